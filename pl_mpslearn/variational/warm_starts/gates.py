"""A user's quantum function as the gates of the circuit optimiser, on one or two wires each.

A gate is one of three things. A *rotation* exp(iθG) = Σ_k exp(iθλ_k) P_k has one angle, and the
eigenvalues and projectors of its generator. A *fixed* gate is the same with λ = 0 and itself for P.
A *free* gate, such as a ``SpecialUnitary``, has the entries of its matrix for parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import torch
from pennylane.operation import Channel, Operator

from ...states.pauli import HADAMARD
from ...templates.prep import MPSTreePrep
from .recording import Traced

_IGNORED = (qml.Barrier, qml.GlobalPhase, qml.Identity, qml.Snapshot, qml.WireCut)
#: On three wires or more, these are simulated as they are, if no weight has acted before them.
_PREPARATIONS = (MPSTreePrep, qml.MPSPrep, qml.QubitUnitary, qml.StatePrep)
#: On three wires or more, PennyLane does not decompose these differentiably.
_MATRICES = (qml.QubitUnitary, qml.SpecialUnitary)
#: The real numbers of a free gate. Derived: a complex 4×4 matrix.
_ENTRIES = 32
_SWAPPED = [0, 2, 1, 3]
#: The eigenvectors of Z, X and Y. In one of these frames most two-wire gates are controlled.
_FRAMES = [np.eye(2), HADAMARD, np.array([[1, 1], [1j, -1j]]) / 2**0.5]


class _SpectralGate(NamedTuple):
    """Σ_k exp(iθλ_k) P_k for the eigenvalues λ, and 4×4 terms P as the optimiser lays them out."""

    eigenvalues: np.ndarray
    terms: np.ndarray
    controlled: bool = False


class AnsatzGates:
    """The gates that some operators come to, as functions of one vector of parameters.

    Attributes:
        preparation: The operators of a state preparation that precedes the gates, on the places.
        wires: (gates, 2), the places of each gate in the chain.
        controlled: (gates,), as the optimiser takes it.
        starts, counts: (gates,), which parameters are each gate's. Those of a trainable
            preparation come before them all.
        real: Whether every gate is real at all parameters.
    """

    def __init__(self, operators: Iterable[Operator], labels: Sequence[Hashable]) -> None:
        self._chain, place = list(range(len(labels))), dict(zip(labels, range(len(labels))))
        self._known: dict[Any, list[tuple[bool, _SpectralGate]] | None] = {}
        self._rows: list[tuple[int, int, int, _SpectralGate]] = []
        self.preparation: list[Operator] = []
        self.parameters: list[Any] = []
        self._fixed: list[Operator] | None = []  # The operators so far, while none has a weight.
        for operator in operators:
            _check_wires(operator, place)
            self._add(operator if list(labels) == self._chain else operator.map_wires(place))
        if not self._rows:  # The optimiser needs a gate.
            self._rows.append((0, 0, 0, _fixed_gate(np.eye(2))))

        first, second, counts, gates = zip(*self._rows)
        self.wires, self.counts = np.column_stack([first, second]), np.array(counts)
        total = sum(parameter.numel() for parameter in self.parameters)
        self.starts = total - self.counts[::-1].cumsum()[::-1]
        self.controlled = np.array([gate.controlled for gate in gates])
        n_terms = max(len(gate.eigenvalues) for gate in gates)
        self._eigenvalues = np.zeros((len(gates), n_terms))
        self._terms = np.zeros((len(gates), n_terms, 16), complex)
        for index, (eigenvalues, terms, _) in enumerate(gates):
            self._eigenvalues[index, : len(terms)] = eigenvalues
            self._terms[index, : len(terms)] = terms.reshape(-1, 16)
        # An angle such as 1 or π would make some complex gates look real.
        generic = np.exp(1j * np.euler_gamma * self._eigenvalues)[:, None] @ self._terms
        self.real = bool(np.abs(generic.imag).max() < 1e-12 and self.counts.max() < _ENTRIES)
        del self._known, self._rows, self._fixed

    def take_parameters(self) -> list[Any]:
        """The traced tensors whose entries are the parameters. They are not kept."""
        parameters, self.parameters = self.parameters, []
        return parameters

    def select(self, gates: np.ndarray) -> SomeGates:
        """The matrices of some gates, as a function of their own parameters."""
        counts = self.counts[gates]
        starts = np.cumsum(counts) - counts
        rows = np.arange(counts.sum()) + np.repeat(self.starts[gates] - starts, counts)
        return SomeGates(rows, counts, self._eigenvalues[gates], self._terms[gates])

    def _add(self, operator: Operator) -> None:
        if isinstance(operator, _IGNORED):
            return
        _check_operator(operator)
        traced = _traced_parameters(operator)
        if self._add_preparation(operator, traced):
            return
        if len(operator.wires) <= 2 and operator.has_matrix and self._add_small(operator, traced):
            if traced:
                self._fixed = None
            elif self._fixed is not None:
                self._fixed.append(operator)
            return
        for part in _decompose(operator, bool(traced)):
            self._add(part)

    def _add_preparation(self, operator: Operator, traced: list[Any]) -> bool:
        if self._fixed is None or len(operator.wires) <= 2:
            return False
        if isinstance(operator, _PREPARATIONS) and not traced:
            self._fixed.append(operator)
            self.preparation, self._rows = list(self._fixed), []
            return True
        is_tree = isinstance(operator, MPSTreePrep) and list(operator.wires) == self._chain
        if is_tree and not self._fixed:
            blank = qml.ops.functions.bind_new_parameters(operator, [np.zeros(traced[0].shape)])
            self.preparation, self.parameters, self._fixed = [blank], traced, None
            return True
        return False

    def _add_small(self, operator: Operator, traced: list[Any]) -> bool:
        """Add an operator on one or two wires. Returns ``False`` if it should be decomposed."""
        _check_wires(operator, self._chain)  # A decomposition may bring wires of its own.
        places = operator.wires.tolist()
        lower, higher, swapped = min(places), max(places), places[0] > places[-1]
        has_angle = len(traced) == len(operator.data) == 1 and traced[0] is operator.data[0]
        is_simple = not traced or (has_angle and operator.has_generator)
        if is_simple and (parts := self._parts_of(operator, bool(traced), swapped)):
            for is_frame, gate in parts:
                count = 0 if is_frame else len(traced)
                self._rows.append((lower, lower if is_frame else higher, count, gate))
            self.parameters += traced
            return True
        are_angles = all(qml.math.ndim(item) == 0 for item in operator.data)
        if are_angles and not isinstance(operator, qml.ops.Exp) and operator.has_decomposition:
            return False
        _unitary_matrix(operator)
        matrix = operator.matrix().to(torch.complex128)
        matrix = matrix[_SWAPPED][:, _SWAPPED] if swapped else matrix
        padded = torch.nn.functional.pad(matrix, (0, 4 - len(matrix)) * 2)
        self.parameters.append(torch.stack([padded.real, padded.imag], -1))
        self._rows.append((lower, higher, _ENTRIES, _fixed_gate(np.zeros((4, 4)))))
        return True

    def _parts_of(self, operator: Operator, rotates: bool, swapped: bool) -> Any:
        """The gate, and any changes of frame around it. Plain operators are worked out once."""
        options = list(operator.hyperparameters.values())
        is_plain = (rotates or not operator.data) and all(isinstance(o, str) for o in options)
        key = (type(operator), len(operator.wires), swapped, *options) if is_plain else object()
        if key not in self._known:
            gate = _rotation(operator) if rotates else _fixed_gate(_unitary_matrix(operator))
            is_pair = gate is not None and len(operator.wires) == 2
            self._known[key] = gate and (
                _as_controlled(gate, swapped) if is_pair else [(False, gate)]
            )
        return self._known[key]


class SomeGates:
    """The matrices of some gates, and the gradient of the loss in their parameters.

    Attributes:
        rows: The places of those parameters among all.
    """

    def __init__(
        self, rows: np.ndarray, counts: np.ndarray, eigenvalues: np.ndarray, terms: np.ndarray
    ) -> None:
        self.rows, self._rotations, self._free = rows, counts == 1, counts == _ENTRIES
        self._is_angle = np.repeat(self._rotations, counts)
        self._fixed = terms[:, 0].copy()
        self._rates, self._terms = 1j * eigenvalues[self._rotations], terms[self._rotations]

    def __call__(self, parameters: np.ndarray) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
        """The (gates, 4, 4) matrices, and the function from their environments to the gradient."""
        phases = np.exp(self._rates * parameters[self._is_angle, None])
        matrices = self._fixed.copy()
        matrices[self._rotations] = (phases[:, None] @ self._terms)[:, 0]
        matrices[self._free] = parameters[~self._is_angle].view(complex).reshape(-1, 16)

        def pull_back(environments: np.ndarray) -> np.ndarray:
            environments, gradient = environments.reshape(-1, 16), np.empty(len(parameters))
            traces = (self._terms @ environments[self._rotations, :, None])[..., 0]
            gradient[self._is_angle] = (self._rates * phases * traces).real.sum(axis=1)
            gradient[~self._is_angle] = environments[self._free].conj().view(float).ravel()
            return -2 * gradient

        return matrices.reshape(-1, 4, 4), pull_back


def _decompose(operator: Operator, has_weights: bool) -> Sequence[Operator]:
    """PennyLane's decomposition, except where that loses the weights or does not exist."""
    if isinstance(operator, qml.ops.Exp) and (terms := operator.base.pauli_rep):
        # exp(z Σ c P) = Π PauliRot(2i z c, P), if the words commute.
        if all(a.commutes_with(b) for a, b in combinations(terms, 2)):
            angles = [qml.math.real(2j * operator.coeff * c) for c in terms.values()]
            words = [("".join(word.values()), list(word)) for word in terms]
            return [qml.PauliRot(angle, *word) for angle, word in zip(angles, words) if word[0]]
    elif operator.has_decomposition and not (has_weights and isinstance(operator, _MATRICES)):
        return operator.decomposition()
    raise ValueError(
        f"ansatz holds {operator.name} on {len(operator.wires)} wires, which has no differentiable "
        "decomposition. Write it with gates on one or two wires, or with qml.TrotterProduct."
    )


def _fixed_gate(matrix: np.ndarray) -> _SpectralGate:
    return _SpectralGate(np.zeros(1), np.pad(matrix, (0, 4 - len(matrix)))[None])


def _rotation(operator: Operator) -> _SpectralGate | None:
    """The operator from its generator, or ``None`` if that does not give its matrix."""
    generator = _as_array(qml.matrix(operator.generator(), wire_order=operator.wires))
    values, vectors = np.linalg.eigh(generator)
    distinct = values[np.diff(values, prepend=-np.inf) > 1e-9]
    terms = np.array([(vectors * np.isclose(values, v)) @ vectors.conj().T for v in distinct])
    rebuilt = np.tensordot(np.exp(1j * distinct * _as_array(operator.data[0])), terms, 1)
    if not np.allclose(rebuilt, _as_array(operator.matrix()), atol=1e-9):
        return None
    padding = (0, 4 - len(generator))
    return _SpectralGate(distinct, np.pad(terms, ((0, 0), padding, padding)))


def _as_controlled(gate: _SpectralGate, swapped: bool) -> list[tuple[bool, _SpectralGate]]:
    """A two-wire gate with its lower wire first. Where it can, it is controlled by that wire.

    That halves its cost. It may need a change of frame of that wire, before it and after it.
    """
    terms = gate.terms[:, _SWAPPED][:, :, _SWAPPED] if swapped else gate.terms
    for index, frame in enumerate(_FRAMES):
        wide = np.kron(frame, np.eye(2))
        framed = wide.conj().T @ terms @ wide
        if max(np.abs(framed[:, :2, 2:]).max(), np.abs(framed[:, 2:, :2]).max()) < 1e-12:
            core = (False, _SpectralGate(gate.eigenvalues, framed, True))
            into, back = (True, _fixed_gate(frame.conj().T)), (True, _fixed_gate(frame))
            return [into, core, back] if index else [core]
    return [(False, _SpectralGate(gate.eigenvalues, terms))]


def _traced_parameters(operator: Operator) -> list[Any]:
    """Those of an operator and of any within it, which ``Evolution`` leaves out of its data."""
    is_nested = any(isinstance(item, Operator) for item in operator.hyperparameters.values())
    items = qml.pytrees.flatten(operator)[0] if is_nested else operator.data
    return [item for item in items if isinstance(item, Traced)]


def _as_array(tensor: Any) -> np.ndarray:
    return tensor.numpy(force=True) if torch.is_tensor(tensor) else np.asarray(tensor)


def _unitary_matrix(operator: Operator) -> np.ndarray:
    """The operator's matrix in NumPy, if it is unitary to single precision."""
    matrix = _as_array(operator.matrix())
    if np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() > 1e-4:
        raise ValueError(
            f"ansatz must be unitary at all weights, and its {operator.name} is not. For a "
            "general gate, use qml.SpecialUnitary."
        )
    return matrix


def _check_wires(operator: Operator, labels: Collection[Hashable]) -> None:
    used = [*operator.wires, *(operator.hyperparameters.get("work_wires") or ())]
    if foreign := [wire for wire in used if wire not in labels]:
        raise ValueError(
            f"ansatz acts on the wire {foreign[0]!r}, and the state's wires are {list(labels)}. "
            "Give the state the ansatz's labels with wires=, or use qml.map_wires."
        )


def _check_operator(operator: Operator) -> None:
    if isinstance(operator, (Channel, qml.ops.MidMeasure, qml.ops.Conditional)):
        raise ValueError(
            f"ansatz must be a circuit of unitary gates, and it holds {operator.name}. Leave out "
            "its channels and its mid-circuit measurements."
        )
    if operator.batch_size is not None:
        raise ValueError(
            f"ansatz must prepare one state, and its {operator.name} has a batch of "
            f"{operator.batch_size}. Check the shape of weights."
        )
