"""Measurements without shots, by contracting a right-canonical MPS."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.exceptions import DeviceError
from pennylane.measurements import (
    DensityMatrixMP,
    ExpectationMP,
    MeasurementProcess,
    MutualInfoMP,
    ProbabilityMP,
    PurityMP,
    StateMP,
    VarianceMP,
    VnEntropyMP,
)
from pennylane.operation import Operator

from .. import _checks
from ..states import mps
from ..states.marginals import Marginals
from ..states.mps import transfer
from ..states.pauli import PAULIS
from ..states.truncation import truncate
from .matrices import matrix_of

_FEWER = "Name fewer wires, or measure Pauli words."


class ExactResults:
    """The exact results of one state."""

    def __init__(self, tensors: mps.Tensors, site_of: Mapping[Hashable, int]) -> None:
        self._tensors, self._site_of = tensors, site_of
        self._marginals = Marginals(tensors)

    def measure(self, measurement: MeasurementProcess) -> Any:
        """The result of a measurement; a probability is taken in the computational basis."""
        wires = measurement.wires
        if isinstance(measurement, ProbabilityMP):
            return self._probabilities(wires)
        if isinstance(measurement, ExpectationMP | VarianceMP):
            return self._statistic(measurement)
        if isinstance(measurement, StateMP) and not isinstance(measurement, DensityMatrixMP):
            return self._vector(wires)
        if isinstance(measurement, PurityMP):
            return np.sum(self._weights(wires) ** 2)
        if isinstance(measurement, VnEntropyMP):
            return _entropy(self._weights(wires), measurement.log_base)
        if isinstance(measurement, MutualInfoMP):  # S(A) + S(B) − S(AB)
            parts = *measurement.raw_wires, wires
            a, b, both = (_entropy(self._weights(part), measurement.log_base) for part in parts)
            return a + b - both
        density = self._density(wires)
        if isinstance(measurement, DensityMatrixMP):
            return density
        return measurement.process_density_matrix(density, wires)

    def _statistic(self, measurement: ExpectationMP | VarianceMP) -> Any:
        """⟨O⟩, or ⟨O²⟩ − ⟨O⟩². A measurement with no observable has a value for each outcome."""
        is_mean = isinstance(measurement, ExpectationMP)
        if (obs := measurement.obs) is None:
            values, weights = measurement.eigvals(), self._probabilities(measurement.wires)
            mean = weights @ values
            return mean if is_mean else weights @ (values - mean) ** 2
        mean = np.float64(self._moment(obs, 1))
        return mean if is_mean else self._moment(obs, 2) - mean**2

    def _weights(self, wires: Sequence[Hashable]) -> np.ndarray:
        sites = {self._site_of[wire] for wire in wires}
        return _schmidt_weights(self._marginals, sites)

    def _moment(self, obs: Operator, power: int) -> float:
        """The expectation value of an observable (power 1) or of its square (power 2)."""
        if (sentence := obs.pauli_rep) is not None:
            sentence = qml.pauli.PauliSentence(
                {word: complex(qml.math.toarray(value)) for word, value in sentence.items()}
            )
            return self._sum(sentence if power == 1 else sentence @ sentence)
        if isinstance(obs, qml.ops.SProd):
            return float(np.real(obs.scalar**power)) * self._moment(obs.base, power)
        if isinstance(obs, qml.ops.Sum) and power == 1:
            return sum(self._moment(term, 1) for term in obs.operands)
        if (factors := self._factors(obs)) is not None:
            environment = self._marginals.environments[min(factors)]
            for site in range(min(factors), max(factors) + 1):
                matrix = np.linalg.matrix_power(factors.get(site, PAULIS["I"]), power)
                environment = transfer(
                    environment, self._tensors[site], matrix @ self._tensors[site]
                )
            return float(environment.trace().real)
        if isinstance(obs, qml.SparseHamiltonian):
            matrix = obs.sparse_matrix()
        elif obs.has_matrix:
            _checks.fits_in_memory(f"The matrix of {obs.name}", 16 * 4 ** len(obs.wires), _FEWER)
            matrix = matrix_of(obs)
        else:
            raise DeviceError(f"Observable {obs.name} is not supported with mpslearn.mps.")
        root = self._root(obs.wires)
        image = matrix @ root
        return float(np.vdot(root if power == 1 else image, image).real)

    def _factors(self, obs: Operator) -> dict[int, np.ndarray] | None:
        """The matrix on each site, for a product of one-wire observables."""
        if isinstance(obs, qml.ops.qubit.BasisStateProjector):
            bits = zip(obs.wires, obs.data[0])
            return {self._site_of[wire]: np.diag(np.eye(2)[int(bit)]) for wire, bit in bits}
        if not isinstance(obs, qml.ops.Prod) or len(obs.operands) != len(obs.wires):
            return None
        if not all(len(op.wires) == 1 and op.has_matrix for op in obs.operands):
            return None
        return {self._site_of[op.wires[0]]: matrix_of(op) for op in obs.operands}

    def _sum(self, sentence: qml.pauli.PauliSentence) -> float:
        words = ({self._site_of[wire]: letter for wire, letter in w.items()} for w in sentence)
        return float(np.real(self._marginals.words(words) @ list(sentence.values())))

    def _probabilities(self, wires: Sequence[Hashable]) -> np.ndarray:
        _checks.dense_size("qml.probs", len(wires), _FEWER)
        return np.sum(np.abs(self._root(wires, coherent=False)) ** 2, axis=1)

    def _root(self, wires: Sequence[Hashable], coherent: bool = True) -> np.ndarray:
        """R with ρ = R R† on the wires: see :meth:`Marginals.root`."""
        _checks.dense_size("This measurement", len(wires), _FEWER)
        return self._marginals.root([self._site_of[wire] for wire in wires], _FEWER, coherent)

    def _density(self, wires: Sequence[Hashable]) -> np.ndarray:
        _checks.fits_in_memory("This density matrix", 16 * 4 ** min(len(wires), 64), _FEWER)
        root = self._root(wires)
        return root @ root.conj().T

    def _vector(self, wires: Sequence[Hashable]) -> np.ndarray:
        _checks.dense_size("qml.state", len(wires), "Use from_circuit(circuit).to_mps().")
        own = {self._site_of[wire] for wire in wires}
        # From both ends, so that no array is larger than the result. Any other site belongs to
        # another circuit of the batch, and is 0 here.
        halves = [np.ones((1, 1, 1), complex)] * 2
        tensors = [t if site in own else t[:, :1] for site, t in enumerate(self._tensors)]
        while tensors:
            if halves[0].shape[1] <= halves[1].shape[1]:
                halves[0] = mps.merge(halves[0], tensors.pop(0))
            else:
                halves[1] = mps.merge(tensors.pop(), halves[1])
        order = np.argsort(np.argsort([self._site_of[wire] for wire in wires]))
        return mps.merge(*halves).reshape([2] * len(wires)).transpose(order).reshape(-1)


def _schmidt_weights(state: Marginals, sites: Collection[int]) -> np.ndarray:
    """The nonzero eigenvalues of the state of some sites, with no density matrix."""
    tensors = state.tensors
    entangled = [site for site, tensor in enumerate(tensors) if tensor.size > 2]
    part = set(entangled).intersection(sites)
    # The other sites have the same weights, and a part that stops short of the end is cheaper.
    if part and entangled[-1] in part:
        part = set(entangled) - part
    if not part:
        return np.ones(1)
    values, vectors = np.linalg.eigh(state.environments[min(part)])
    psi = (np.sqrt(np.abs(values))[:, None] * vectors.conj().T)[:, None]
    # ψ is (other sites, sites of the part, bond). An isometry on either of the first two axes
    # changes no weight, so each is cut down to its rank as it grows.
    for site in range(min(part), max(part) + 1):
        others, own, _ = psi.shape
        needed = 32 * others * own * tensors[site].shape[2]
        advice = "Choose wires that lie together, at one end of the chain if you can."
        _checks.fits_in_memory(f"The entropy of {len(sites)} wires", needed, advice)
        psi = mps.merge(psi, tensors[site]).reshape(others, own, 2, -1)
        if site in part:
            psi = _to_rank(psi.reshape(others, 2 * own, -1).swapaxes(0, 1)).swapaxes(0, 1)
        else:
            psi = _to_rank(psi.swapaxes(1, 2).reshape(2 * others, own, -1))
    return truncate(psi.swapaxes(0, 1).reshape(psi.shape[1], -1)).values ** 2


def _entropy(weights: np.ndarray, base: float | None) -> np.float64:
    """S = −Σ w log w, in nats unless a base is given."""
    return np.float64(abs(weights @ np.log(weights)) / (np.log(base) if base else 1))


def _to_rank(tensor: np.ndarray) -> np.ndarray:
    cut = truncate(tensor.reshape(len(tensor), -1))
    return (cut.values[:, None] * cut.vh).reshape(-1, *tensor.shape[1:])
