"""Measurements as functions of the expectation values of constant observables.

Only those are linear in the state, as every gradient route assumes. The functions are computed
in the user's framework, which differentiates them: Σ c ⟨P⟩, ⟨O²⟩ − ⟨O⟩², and all that follows
from ρ = Σ ⟨P⟩ P / 2ⁿ. No coefficient is dropped for being 0 or 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import islice, product
from typing import Any

import numpy as np
import pennylane as qml
from pennylane import measurements as mp
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.tape import QuantumScript

from ...states.observables import sentence
from ...states.pauli import dense_word
from ..matrices import with_arrays
from .lowering import has_variables, variables
from .readouts import has_words, is_linear_measurement

#: The reduced state of w wires takes 4^w expectation values. Arbitrary.
MAX_STATE_WIRES = 4
_OF_THE_STATE = (mp.DensityMatrixMP, mp.PurityMP, mp.VnEntropyMP, mp.MutualInfoMP)

#: Measurements, and the function of their results that stands for another.
_Parts = tuple[list[mp.MeasurementProcess], Callable[[Sequence[Any]], Any]]


def becomes_linear(measurement: mp.MeasurementProcess) -> bool:
    """Whether :func:`linearise` leaves only what the adjoint method takes."""
    if isinstance(measurement, _OF_THE_STATE):
        return len(measurement.wires) <= MAX_STATE_WIRES
    if isinstance(measurement, mp.VarianceMP):
        if measurement.obs is None:
            return is_linear_measurement(qml.probs(wires=measurement.wires))
        return has_words(measurement.obs, paulis_only=True)
    return is_linear_measurement(measurement)


@qml.transform
def linearise(tape: QuantumScript) -> Any:
    """Measure constant observables, and rebuild the tape's results from them."""
    if not has_variables(tape):
        return [tape], lambda results: results[0]
    with qml.QueuingManager.stop_recording():
        expanded = [_expand(measurement, bool(tape.shots)) for measurement in tape.measurements]
    measurements = [part for parts, _ in expanded for part in parts]

    def combine(result: Any) -> Any:
        values = iter([result] if len(measurements) == 1 else result)
        out = tuple(function(list(islice(values, len(parts)))) for parts, function in expanded)
        return out[0] if len(out) == 1 else out

    def finish(results: Any) -> Any:
        (result,) = results
        return tuple(map(combine, result)) if tape.shots.has_partitioned_shots else combine(result)

    return [tape.copy(measurements=measurements)], finish


@cache
def all_words(n_wires: int) -> tuple[list[str], np.ndarray]:
    """Every Pauli word, the identity first, and their matrices."""
    words = ["".join(letters) for letters in product("IXYZ", repeat=n_wires)]
    return words, np.array([dense_word(word) for word in words])


def _expand(measurement: mp.MeasurementProcess, sampled: bool) -> _Parts:
    obs = measurement.obs
    if isinstance(measurement, mp.ExpectationMP) and variables(obs) and _splits(obs):
        return _expectation(obs)
    if isinstance(measurement, mp.VarianceMP) and (obs is None or has_words(obs, paulis_only=True)):
        return _variance(measurement)
    if isinstance(measurement, _OF_THE_STATE) and becomes_linear(measurement) and not sampled:
        return _of_the_state(measurement)
    return [measurement], lambda values: values[0]


def _splits(obs: Operator) -> bool:
    if isinstance(obs, qml.ops.SProd | qml.ops.Sum):
        inner = obs.operands if isinstance(obs, qml.ops.Sum) else [obs.base]
        return all(_splits(op) for op in inner if variables(op))
    return has_words(obs, paulis_only=True)


def _terms(obs: Operator) -> list[tuple[Any, Operator]]:
    """Coefficients and constant observables."""
    if not variables(obs):
        return [(1.0, with_arrays(obs))]
    if obs.pauli_rep is None and isinstance(obs, qml.ops.SProd):
        return [(obs.scalar * factor, op) for factor, op in _terms(obs.base)]
    if obs.pauli_rep is None and isinstance(obs, qml.ops.Sum):
        return [term for operand in obs.operands for term in _terms(operand)]
    return [(factor, word.operation(obs.wires[:1])) for word, factor in sentence(obs).items()]


def _expectation(obs: Operator) -> _Parts:
    factors, observables = zip(*_terms(obs))

    def total(values: Sequence[Any]) -> Any:
        return sum(value * qml.math.real(factor) for factor, value in zip(factors, values))

    return list(map(qml.expval, observables)), total


def _variance(measurement: mp.VarianceMP) -> _Parts:
    if (obs := measurement.obs) is None:
        outcomes = np.array(measurement.eigvals(), float)

        def variance(values: Sequence[Any]) -> Any:
            scale = qml.math.convert_like(outcomes, values[0])
            return values[0] @ scale**2 - (values[0] @ scale) ** 2

        return [qml.probs(wires=measurement.wires)], variance
    terms = sentence(obs if variables(obs) else with_arrays(obs))
    # Products of words that anticommute cancel in the square.
    square = PauliSentence()
    for word, factor in terms.items():
        commuting = {other: c for other, c in terms.items() if word.commutes_with(other)}
        square += PauliSentence({word: factor}) @ PauliSentence(commuting)
    operators = [word.operation(obs.wires[:1]) for word in square]
    second = qml.Hamiltonian([qml.math.real(factor) for factor in square.values()], operators)
    (means, mean), (squares, mean_square) = _expectation(obs), _expectation(second)
    count = len(means)
    return means + squares, lambda values: mean_square(values[count:]) - mean(values[:count]) ** 2


def _of_the_state(measurement: mp.MeasurementProcess) -> _Parts:
    wires = measurement.wires
    words, matrices = all_words(len(wires))

    def result(values: Sequence[Any]) -> Any:
        stacked = qml.math.stack(values, axis=-1) + 0j
        basis = qml.math.cast_like(qml.math.convert_like(matrices, stacked), stacked)
        density = qml.math.tensordot(stacked, basis, axes=1) / 2 ** len(wires)
        if isinstance(measurement, mp.DensityMatrixMP):
            return density
        if isinstance(measurement, mp.PurityMP):
            return qml.math.sum(qml.math.real(stacked) ** 2, axis=-1) / 2 ** len(wires)
        if isinstance(measurement, mp.VnEntropyMP):
            return qml.math.vn_entropy(density, range(len(wires)), measurement.log_base)
        first, second = map(wires.indices, measurement.raw_wires)
        return qml.math.mutual_info(density, first, second, measurement.log_base)

    observables = [PauliWord(dict(zip(wires, word))).operation(wires[:1]) for word in words]
    return list(map(qml.expval, observables)), result
