"""Measurements without shots, by contracting a right-canonical chain."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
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
from ..engine.steps import PAULIS
from ..states import mps as chain
from .matrices import matrix_of
from .prefixes import common_length
from .schmidt import entropy, schmidt_weights

_FEWER = "Name fewer wires, or measure Pauli words."


class ExactResults:
    """The exact results of one state."""

    def __init__(self, tensors: chain.Tensors, site_of: Mapping[Hashable, int]) -> None:
        self._tensors, self._site_of = tensors, site_of

    def measure(self, measurement: MeasurementProcess) -> Any:
        """The result of a measurement; a probability is taken in the computational basis."""
        wires, obs = measurement.wires, measurement.obs
        if isinstance(measurement, ProbabilityMP):
            return self._probabilities(wires)
        if isinstance(measurement, ExpectationMP | VarianceMP):
            if obs is None:
                values, weights = measurement.eigvals(), self._probabilities(wires)
                mean = weights @ values
                is_mean = isinstance(measurement, ExpectationMP)
                return mean if is_mean else weights @ (values - mean) ** 2
            mean = np.float64(self._moment(obs, 1))
            return (
                mean if isinstance(measurement, ExpectationMP) else self._moment(obs, 2) - mean**2
            )
        if isinstance(measurement, StateMP) and not isinstance(measurement, DensityMatrixMP):
            return self._vector(wires)
        if isinstance(measurement, PurityMP):
            return np.sum(self._weights(wires) ** 2)
        if isinstance(measurement, VnEntropyMP):
            return entropy(self._weights(wires), measurement.log_base)
        if isinstance(measurement, MutualInfoMP):  # S(A) + S(B) − S(AB)
            parts = *measurement.raw_wires, wires
            a, b, both = (entropy(self._weights(part), measurement.log_base) for part in parts)
            return a + b - both
        density = self._density(wires)
        if isinstance(measurement, DensityMatrixMP):
            return density
        return measurement.process_density_matrix(density, wires)

    @cached_property
    def _environments(self) -> list[np.ndarray]:
        """The (bra, ket) matrix of everything to the left of each site."""
        out = [np.ones((1, 1), complex)]
        for tensor in self._tensors[:-1]:
            out.append(_transfer(out[-1], tensor, tensor))
        return out

    def _weights(self, wires: Sequence[Hashable]) -> np.ndarray:
        sites = {self._site_of[wire] for wire in wires}
        return schmidt_weights(self._tensors, self._environments, sites)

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
            environment = self._environments[min(factors)]
            for site in range(min(factors), max(factors) + 1):
                matrix = np.linalg.matrix_power(factors.get(site, PAULIS["I"]), power)
                environment = _transfer(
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
        """Words are taken in sorted order, so that each reuses the start of the one before."""
        total, terms = 0j, []
        for word, coefficient in sentence.items():
            letters = {self._site_of[wire]: letter for wire, letter in word.items()}
            if not letters:
                total += coefficient
            elif coefficient:
                span = range(min(letters), max(letters) + 1)
                terms.append(
                    (span.start, "".join([letters.get(s, "I") for s in span]), coefficient)
                )
        previous, path = (-1, ""), []
        for start, text, coefficient in sorted(terms, key=lambda term: term[:2]):
            if start != previous[0]:
                previous, path = (start, ""), [self._environments[start]]
            shared = common_length(text, previous[1])
            del path[shared + 1 :]
            for site, letter in enumerate(text[shared:], start + shared):
                tensor = self._tensors[site]
                path.append(_transfer(path[-1], tensor, PAULIS[letter] @ tensor))
            total += coefficient * path[-1].trace()
            previous = start, text
        return float(total.real)

    def _opened(self, wires: Sequence[Hashable], coherent: bool) -> np.ndarray:
        """Amplitudes of shape (2^wires, rest), where the rest stands for the other wires.

        Unless ``coherent``, the rest has its own basis for each outcome, which keeps it small.
        """
        sites = [self._site_of[wire] for wire in wires]
        values, vectors = np.linalg.eigh(self._environments[min(sites)])
        factor = (np.sqrt(np.abs(values))[:, None] * vectors.conj().T)[:, None]
        for site in range(min(sites), max(sites) + 1):  # (rest, outcomes, bond)
            tensor = self._tensors[site]
            needed = 32 * factor[..., 0].size * tensor.shape[2]
            _checks.fits_in_memory(f"Measuring {len(sites)} wires exactly", needed, _FEWER)
            factor = chain.merge(factor, tensor)
            if site in sites:
                continue
            rest, size, bond = factor.shape
            factor = factor.reshape(rest, -1, 2, bond).transpose(0, 2, 1, 3)
            factor = factor.reshape(2 * rest, -1, bond)
            if not coherent and 2 * rest > bond:
                factor = np.asarray(np.linalg.qr(factor.swapaxes(0, 1), mode="r")).swapaxes(0, 1)
            elif 2 * rest > factor[0].size:
                factor = np.asarray(np.linalg.qr(factor.reshape(2 * rest, -1), mode="r"))
                factor = factor.reshape(-1, size // 2, bond)
        qubits = factor.reshape(len(factor), *[2] * len(sites), -1)
        order = 1 + np.argsort(np.argsort(sites))
        return qubits.transpose(*order, 0, -1).reshape(2 ** len(sites), -1)

    def _probabilities(self, wires: Sequence[Hashable]) -> np.ndarray:
        _checks.dense_size("qml.probs", len(wires), _FEWER)
        return np.sum(np.abs(self._opened(wires, coherent=False)) ** 2, axis=1)

    def _root(self, wires: Sequence[Hashable]) -> np.ndarray:
        _checks.dense_size("This measurement", len(wires), _FEWER)
        return self._opened(wires, coherent=True)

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
                halves[0] = chain.merge(halves[0], tensors.pop(0))
            else:
                halves[1] = chain.merge(tensors.pop(), halves[1])
        order = np.argsort(np.argsort([self._site_of[wire] for wire in wires]))
        return chain.merge(*halves).reshape([2] * len(wires)).transpose(order).reshape(-1)


def _transfer(environment: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    bond = ket.shape[2]
    return bra.reshape(-1, bond).conj().T @ chain.absorb(environment, ket).reshape(-1, bond)
