"""Measurements that are linear in the state's density matrix, as sums of words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import scipy.linalg
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator
from pennylane.ops.qubit import BasisStateProjector
from pennylane.tape import QuantumScript

from ...simulation.expectations import Expectations
from ...states import pauli_basis
from ...states.pauli import Word, word_on_sites
from ..matrices import MATRIX_WIRES, matrix_of, with_arrays
from ..operators import Sites

#: Probabilities of w wires are 2^w words, as an observable's matrix is 4^w. Arbitrary.
_MAX_PROBS_WIRES = 10
_LETTERS = {qml.X: "X", qml.Y: "Y", qml.Z: "Z"}


def is_linear(tape: QuantumScript) -> bool:
    """Whether the tape has no shots, and only measurements that :class:`Readout` takes."""
    measurements = tape.measurements
    return not tape.shots and bool(measurements) and all(map(is_linear_measurement, measurements))


def is_linear_measurement(measurement: MeasurementProcess) -> bool:
    """Whether :class:`Readout` takes it."""
    obs = measurement.obs
    if isinstance(measurement, ExpectationMP) and obs is not None:
        return has_words(obs)
    if isinstance(measurement, ExpectationMP | ProbabilityMP):
        return len(measurement.wires) <= _MAX_PROBS_WIRES and (obs is None or bool(_basis(obs)))
    return False


def has_words(obs: Operator, paulis_only: bool = False) -> bool:
    """Whether an observable is a short sum of words, whose letters may be projectors."""
    if obs.pauli_rep is not None or (isinstance(obs, BasisStateProjector) and not paulis_only):
        return True
    if isinstance(obs, qml.ops.SProd):
        return has_words(obs.base, paulis_only)
    if isinstance(obs, qml.ops.Sum):
        return all(has_words(operand, paulis_only) for operand in obs.operands)
    is_sparse = isinstance(obs, qml.SparseHamiltonian) and not paulis_only
    return (obs.has_matrix or is_sparse) and len(obs.wires) <= MATRIX_WIRES


class _WordCombination(NamedTuple):
    """One measurement: ``matrix`` times the values of the words at ``indices``.

    Attributes:
        place: Where its numbers lie among those of all the measurements.
        sites: Its sites, if it gives probabilities in the computational basis.
    """

    indices: list[int]
    matrix: np.ndarray
    place: slice
    sites: list[int] | None


class Readout:
    """The distinct words of some measurements, and the linear map from their values to results.

    Attributes:
        size: The number of real numbers in the results of one circuit.
    """

    def __init__(self, measurements: Sequence[MeasurementProcess], site_of: Sites) -> None:
        known: dict[Word, int] = {}
        self._rows: list[_WordCombination] = []
        self.size = 0
        for measurement in measurements:
            words, matrix = _expand(measurement, site_of)
            indices = [known.setdefault(word, len(known)) for word in words]
            place = slice(self.size, self.size + math.prod(matrix.shape[:-1]))
            plain = isinstance(measurement, ProbabilityMP) and measurement.obs is None
            sites = [site_of[wire] for wire in measurement.wires] if plain else None
            self._rows.append(_WordCombination(indices, matrix, place, sites))
            self.size = place.stop
        self.words = tuple(known)

    def numbers(self, simulated: Expectations) -> np.ndarray:
        """The numbers of all the results side by side, with a row for each circuit."""
        values, out = cache(simulated.values), []
        for indices, matrix, place, sites in self._rows:
            found = simulated.probabilities(sites) if sites else None
            if found is None:
                found = values()[..., indices] @ matrix.T
            if matrix.ndim == 2:  # Rounding must not make a probability negative.
                found = np.maximum(found, 0)
            out.append(found.reshape(-1, place.stop - place.start))
        return np.hstack(out)

    def weights(self, cotangents: np.ndarray) -> np.ndarray:
        """The weight of each word in Σ cotangent · number. The words' axis is the first."""
        weights = np.zeros((len(self.words), *cotangents.shape[1:]))
        for indices, matrix, place, _ in self._rows:
            np.add.at(weights, indices, np.atleast_2d(matrix).T @ cotangents[place])
        return weights

    def results(self, numbers: Any) -> Any:
        """A tape's result from its numbers, in any framework. Their second axis is the batch's."""
        out = []
        for _, matrix, place, _ in self._rows:
            result = numbers[place if matrix.ndim == 2 else place.start]
            out.append(result.T if result.ndim == 2 else result)
        return out[0] if len(out) == 1 else tuple(out)


def _expand(measurement: MeasurementProcess, site_of: Sites) -> tuple[list[Word], np.ndarray]:
    obs = measurement.obs
    if isinstance(measurement, ExpectationMP) and obs is not None:
        terms = list(_terms(with_arrays(obs), site_of))
        return [word for word, _ in terms], np.array([factor for _, factor in terms], complex).real
    # |b⟩⟨b| = Π (1 ± Z) / 2, so probabilities are the Hadamard transform of the words' values.
    letters = "Z" * len(measurement.wires) if obs is None else _basis(obs)
    pairs = [(site_of[wire], letter) for wire, letter in zip(measurement.wires, letters)]
    words = [tuple(sorted(compress(pairs, mask))) for mask in product((0, 1), repeat=len(pairs))]
    if isinstance(measurement, ProbabilityMP):
        return words, _hadamard(len(words))
    return words, qml.math.to_numpy(measurement.eigvals()) @ _hadamard(len(words))


@cache
def _hadamard(size: int) -> np.ndarray:
    return scipy.linalg.hadamard(size) / size


def _basis(obs: Operator) -> str:
    """The letters of a product of Paulis on distinct wires; empty for any other observable."""
    factors = obs.operands if isinstance(obs, qml.ops.Prod) else [obs]
    letters = "".join(_LETTERS.get(type(factor), "") for factor in factors)
    return letters if len(letters) == len(factors) == len(obs.wires) else ""


def _terms(obs: Operator, site_of: Sites) -> Iterator[tuple[Word, complex]]:
    if obs.pauli_rep is not None:
        for word, factor in obs.pauli_rep.items():
            yield word_on_sites(word, site_of), factor
    elif isinstance(obs, qml.ops.SProd):
        yield from ((word, obs.scalar * factor) for word, factor in _terms(obs.base, site_of))
    elif isinstance(obs, qml.ops.Sum):
        for operand in obs.operands:
            yield from _terms(operand, site_of)
    elif len(obs.wires) > MATRIX_WIRES:  # A projector on a basis state.
        bits = zip(obs.wires, obs.data[0])
        yield tuple(sorted((site_of[wire], str(int(bit))) for wire, bit in bits)), 1
    else:
        traces = pauli_basis.traces(matrix_of(obs).reshape(-1), len(obs.wires)).real
        factors = traces.reshape([4] * len(obs.wires)) / 2 ** len(obs.wires)
        for digits in np.argwhere(factors).tolist():
            pairs = [(site_of[wire], "IXYZ"[d]) for wire, d in zip(obs.wires, digits) if d]
            yield tuple(sorted(pairs)), factors[tuple(digits)]
