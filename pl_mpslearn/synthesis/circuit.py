"""The result of synthesis: a list of CNOTs and rotations, with its angles as one array."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from .. import _checks
from .gates import CNOT, RX, RY, RZ, Pair, cnot_pairs, depth, operators
from .routing.coupling import Edges
from .routing.lattice import are_neighbours, check_lattice

_QASM = {RX: "rx", RY: "ry", RZ: "rz"}


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """CNOTs and one-qubit rotations that prepare a state from zeros, up to a global phase.

    Get one from :func:`synthesize`.

    Attributes:
        wires: The state's wires in chain order or, on a lattice, all row-major site numbers or, on
            a device's graph, all of its qubits. Spare ones stay at 0.
        weights: The angle of every rotation, in the order applied. Read-only.
        infidelity: One minus the fidelity between these gates' state and the one asked for.
        lattice: The lattice's shape, or ``None``.
        coupling: The working links of the chip, or ``None``. With neither, any two wires may
            share a gate.
        energy_error: The energy of these gates' state, less that of the one asked for. It is
            ``None`` unless :func:`synthesize` had a ``hamiltonian``.
        weight_outside_sector: Likewise, the probability that a sum of Zs which the Hamiltonian
            conserves, such as a number of electrons, is not what it was in the state.

    **Example**

    >>> circuit = plm.synthesize(plm.from_vector([1, 0, 0, 1]), seed=0)
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def parity(weights):
    ...     circuit.operations(weights)
    ...     return qml.expval(qml.Z(0) @ qml.Z(1))
    >>> weights = torch.tensor(circuit.weights, requires_grad=True)
    >>> round(parity(weights).item(), 6)
    1.0
    """

    wires: tuple[Hashable, ...]
    weights: np.ndarray
    infidelity: float
    lattice: tuple[int, ...] | None
    # A gate table without its angles; its wires are indices into ``wires``.
    _gates: np.ndarray
    # The state's wires in chain order, and for each its index into ``wires``.
    _state_wires: tuple[Hashable, ...]
    _sites: tuple[int, ...]
    coupling: Edges | None = None
    energy_error: float | None = None
    weight_outside_sector: float | None = None

    def __post_init__(self) -> None:
        try:
            for name, value in self._checked().items():
                object.__setattr__(self, name, value)
        except TypeError as error:
            raise ValueError(f"The fields do not form a circuit: {error}") from error

    def _checked(self) -> dict[str, Any]:
        wires, labels = _checks.wire_labels(self.wires), _checks.wire_labels(self._state_wires)
        sites = tuple(_checks.integer("A site", site, 0) for site in self._sites)
        lattice = None if self.lattice is None else check_lattice(self.lattice, len(labels))
        coupling = None if self.coupling is None else tuple((a, b) for a, b in self.coupling)
        gates, weights = np.array(self._gates), np.array(self.weights)
        if gates.dtype.kind not in "iu" or gates.ndim != 2 or gates.shape[1] != 3:
            raise ValueError(f"gates must be integers of shape (count, 3), got {gates.shape}.")
        gates = gates.astype(np.int64)
        kinds, first, second = gates.T
        joins, in_order = kinds == CNOT, tuple(range(len(wires)))
        if (gates < 0).any() or (kinds > RZ).any() or (gates[:, 1:] >= len(wires)).any():
            problem = "a gate has an unknown kind or wire"
        elif ((first != second) != joins).any():
            problem = "a CNOT needs two wires, and a rotation one"
        elif weights.dtype.kind not in "iuf" or not np.isfinite(weights).all():
            problem = "weights must be finite real numbers"
        elif weights.shape != (np.sum(~joins),):
            problem = f"weights has shape {weights.shape} for {np.sum(~joins)} rotations"
        elif not 0 <= self.infidelity <= 1:
            problem = f"infidelity is {self.infidelity}"
        elif not len(labels) == len(sites) == len(set(sites)) or max(sites) >= len(wires):
            problem = "each wire of the state needs a site of its own"
        elif lattice is not None and coupling is not None:
            problem = "it has both a lattice and a coupling"
        elif coupling is not None and not _on_edges(cnot_pairs(gates), wires, coupling):
            problem = "a CNOT joins qubits that are not coupled"
        elif (lattice, coupling) == (None, None) and (labels, sites) != (wires, in_order):
            problem = "without a lattice or a coupling, wires must be those of the state"
        elif lattice is not None and wires != tuple(range(math.prod(lattice))):
            problem = "wires must be the lattice's site numbers"
        elif lattice is not None and not are_neighbours(first[joins], second[joins], lattice):
            problem = "a CNOT joins sites that are not neighbours"
        else:
            weights = weights.astype(float)
            gates.setflags(write=False)
            weights.setflags(write=False)
            return {
                "wires": wires,
                "weights": weights,
                "infidelity": float(self.infidelity),
                "lattice": lattice,
                "_gates": gates,
                "_state_wires": labels,
                "_sites": sites,
                "coupling": coupling,
            }
        raise ValueError(f"The fields do not form a circuit: {problem}.")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Through the constructor, so that a copy is read-only too.
        return Circuit, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def __repr__(self) -> str:
        where = f" on a {'×'.join(map(str, self.lattice))} lattice" if self.lattice else ""
        where += f" on {len(self.wires)} coupled qubits" if self.coupling else ""
        error = f", infidelity {self.infidelity:.2e}" if self.infidelity > 1e-12 else ""
        if self.energy_error is not None:
            error += f", energy error {self.energy_error:.2e}"
            error += f", {self.weight_outside_sector:.1e} outside the sector"
        return (
            f"Circuit({len(self._sites)} wires{where}, {self.cnot_count} CNOTs at depth "
            f"{self.cnot_depth}{error})"
        )

    @property
    def cnot_count(self) -> int:
        """The number of CNOTs, those that route included."""
        return len(self._gates) - len(self.weights)

    @property
    def cnot_depth(self) -> int:
        """The number of layers of CNOTs; rotations count for nothing."""
        return depth(cnot_pairs(self._gates))

    @property
    def placement(self) -> dict[Hashable, Hashable]:
        """For each of the state's wires, in chain order, the circuit's wire that ends up as it."""
        return {wire: self.wires[site] for wire, site in zip(self._state_wires, self._sites)}

    def operations(self, weights: Any = None) -> list[Operator]:
        """Return the gates as PennyLane operators; inside a QNode they are queued too.

        Args:
            weights: Angles to use in place of :attr:`weights`, of the same shape, in any
                interface. A leading axis is a batch.

        Returns:
            ``CNOT``, ``RX``, ``RY`` and ``RZ`` operators on :attr:`wires`, in the order applied.

        Raises:
            TypeError: If ``weights`` are not real.
            ValueError: If ``weights`` have another shape, or are not finite.
        """
        angles = self.weights.tolist() if weights is None else self._angles(weights)
        return operators(self._gates, angles, self.wires)

    def __call__(self, weights: Any = None) -> None:
        """Apply the gates inside a quantum function, as :meth:`operations` does."""
        self.operations(weights)

    def to_openqasm(self) -> str:
        """Write the gates out for other software.

        Returns:
            An OpenQASM 2 program with no measurement, in which ``q[i]`` is ``wires[i]``.
        """
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{len(self.wires)}];"]
        # 17 digits give back the same double, and the grammar's reals need their decimal point.
        lines += [
            f"cx q[{a:.0f}],q[{b:.0f}];"
            if kind == CNOT
            else f"{_QASM[kind]}({angle:#.17g}) q[{a:.0f}];"
            for kind, a, b, angle in self._table().tolist()
        ]
        return "\n".join(lines) + "\n"

    def _table(self) -> np.ndarray:
        angles = np.zeros(len(self._gates))
        angles[self._gates[:, 0] != CNOT] = self.weights
        return np.column_stack([self._gates, angles])

    def _angles(self, weights: Any) -> Any:
        """Check ``weights``, and return something that yields one rotation's angle at a time."""
        if isinstance(weights, (list, tuple)):
            plain = qml.math.get_interface(*weights) == "numpy"
            weights = np.asarray(weights) if plain else qml.math.stack(weights)
        shape = tuple(getattr(weights, "shape", ()))
        if len(shape) not in (1, 2) or shape[-1] != len(self.weights):
            raise ValueError(
                f"weights must have shape {self.weights.shape}, or a batch axis before that; got "
                f"{shape}. Start from circuit.weights."
            )
        kind = qml.math.get_dtype_name(weights)
        if "float" not in kind and "int" not in kind:
            raise TypeError(f"weights must be real angles, got {kind}.")
        if not qml.math.is_abstract(weights) and not qml.math.all(qml.math.isfinite(weights)):
            raise ValueError("weights holds NaN or infinity; every angle must be finite.")
        if kind != "float64" and qml.math.get_interface(weights) in ("numpy", "torch"):
            weights = qml.math.cast(weights, "float64")
        return qml.math.T(weights) if len(shape) == 2 else weights


def _on_edges(pairs: list[Pair], wires: tuple[Hashable, ...], edges: Edges) -> bool:
    linked = set(map(frozenset, edges))
    return all(frozenset((wires[a], wires[b])) in linked for a, b in set(pairs))
