"""The alternatives that a fitted model is weighed against: other noise, and other phases.

Each set serves twice. Its likeliest mixture is a proposal, and all the mixtures that the shots
allow give the interval of the source's fidelity.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._executors import map_on
from ...states import mps
from .. import environments, outcomes, readout, records
from ..events import apply_word, word_factors
from ..likelihood import rates as noise
from ..mixed import components, noise_factors, one_wire_elements, pauli_sums
from ..phases import WEAK, Phase, find_phases
from ..profile import Alternatives
from ..settings import separating_setting
from .model import Model
from .search import MARGIN, Search

#: The mean numbers of errors of the channels that are mixed; the last is white noise. Arbitrary.
_LEVELS = np.array([0, 0.1, 1, 2.5, 6, np.inf])
#: An error σ does no harm if |⟨σ⟩| is above this. Arbitrary.
_HARMLESS = 0.99
#: A pure-state model's noise is estimated from this many shots, this many at a time. Arbitrary.
FIRST_ORDER_SHOTS, _CHUNK = 20_000, 2048
#: The iterations of expectation maximisation that share their flips among the wires. Arbitrary.
_SHARING_ITERATIONS = 30
#: The errors a shot that are added to a model before its state is fitted anew. Arbitrary.
_ADDED_ERRORS = (0.03, 0.1, 0.2, 0.4, 0.8)
#: The angles by which a phase is rotated. Derived: their mixtures fill 99% of the disc's radius.
ROTATIONS = np.linspace(0, 2 * np.pi, 24, endpoint=False)
#: Local shots count for a hidden phase if this many of them see it. Else all but this many are
#: left out, since they would only see the errors of the fit. Arbitrary.
_SEEING_SHOTS, _FEW_ROWS = 25, 100
#: On up to this many wires no phase is weak, and those seen less than this are examined.
#: Derived: 2 (2/3)ⁿ for a GHZ state of 3 wires.
_FEW_WIRES, _FEW_WIRES_WEAK = 5, 0.7


class NoiseMixture(NamedTuple):
    """Alternative k is the noise Σ_j ``combinations[k, j]`` × the channel with ``factors[j]``."""

    alternatives: Alternatives
    combinations: np.ndarray
    factors: np.ndarray
    #: For each row of the subsample, each alternative's probability over the model's.
    probabilities: np.ndarray


def noise_mixture(search: Search, model: Model, events: Sequence[np.ndarray] = ()) -> NoiseMixture:
    """Shots with no error, with one, with several at each of a few levels, and with ``events``.

    Errors fall on the wires and axes as the model's own do. A channel at the level s strikes m
    times with the probability e^(−s) s^m / m!, so its terms with m = 0 and m = 1 can be taken out
    with the two lowest levels.
    """
    problem, mixed = search.subsample, model._replace(basis_rate=0.0).to_mixed()
    state = mps.right_canonical(mps.to_qubits(mps.open_ring(model.leading_state())))
    # An error that leaves the state as it is must not count as one.
    harmless = np.abs(one_wire_elements(state, state)) > _HARMLESS
    shape = np.where(harmless, 0, mixed._rates + 1e-3 / mixed._rates.size)
    shape /= shape.sum()
    calibration = noise.on_wires(model.rates) - mixed._rates  # The error of the readout's flips.

    def logs(rates: np.ndarray, tensors: mps.Tensors = model.tensors) -> np.ndarray:
        rates = noise.from_wires(calibration + rates)
        return problem.by_row(model._replace(tensors=tensors, rates=rates), local_only=True)[0]

    fitted, counts = problem.by_row(model, local_only=True)
    rows = [logs(level * shape) for level in _LEVELS[:-1]]
    rows += [np.full(len(counts), -problem.n_wires * np.log(2))]
    rows += [logs(0 * shape, apply_word(model.tensors, event)) for event in events]
    factors = [noise_factors(min(level, 1e30) * shape) for level in _LEVELS]
    factors += map(word_factors, events)

    combinations, low, high = np.eye(len(rows)), _LEVELS[1], _LEVELS[2:-1]
    combinations[1, 0] = -np.exp(-low)
    combinations[2 : 2 + len(high), 0] = np.exp(-high) * (high / low - 1)
    combinations[2 : 2 + len(high), 1] = -np.exp(low - high) * high / low
    combinations /= combinations.sum(axis=1, keepdims=True)

    own, *fidelities = pauli_sums(
        mixed._tensors, state, np.array([mixed._noise[1][0], *factors]) / 2
    )
    fidelities = combinations @ fidelities / mixed._with_white(own, problem.n_wires)
    ratios = np.maximum(combinations @ _ratios(rows, fitted), 0)
    alternatives = Alternatives.merge_rows(ratios, counts, fidelities)
    return NoiseMixture(alternatives, combinations, np.array(factors), ratios)


def first_order_noise(search: Search, model: Model) -> tuple[np.ndarray, Alternatives]:
    """The rates of a pure-state model, at a cost of D² a shot, and their alternatives.

    Depolarising noise flips a wire's bit, whatever the basis. With at most one flip a shot,
    p(x) = (1 − f − w) |ψ(x)|² + Σ_i f_i |ψ(x with bit i flipped)|² + w / 2ⁿ, where f = Σ_i f_i.
    """
    problem = search.problem
    record = records.thin(problem.local, FIRST_ORDER_SHOTS, search.rng)
    counts, qubits = record._counts, mps.to_qubits(model.sites())
    chunks = [
        records.select(record, slice(at, at + _CHUNK)) for at in range(0, len(counts), _CHUNK)
    ]
    executor = problem.workers.executor if problem.workers else None
    clean, *flipped, white = np.hstack(map_on(executor, partial(_flip_shares, qubits), chunks))
    flips, shares = np.array(flipped), np.full(len(flipped), 1 / len(flipped))

    def weigh() -> tuple[Alternatives, np.ndarray]:
        rows = np.array([clean, shares @ flips, white])
        alternatives = Alternatives.merge_rows(
            rows / ([0.9, 0.09, 0.01] @ rows), counts, np.ones(3)
        )
        return alternatives, alternatives.best()

    alternatives, weights = weigh()
    without = np.array([weights[0] + weights[1], 0, weights[2]])
    if alternatives.gain(weights) > alternatives.gain(without) + 3 * MARGIN:
        for _ in range(_SHARING_ITERATIONS):
            shares *= flips @ (counts / (weights @ [clean, shares @ flips, white]))
            shares /= shares.sum()
        alternatives, weights = weigh()

    # No flip has the probability e^(−Σ_i 2θ_i), since two of X, Y and Z flip a bit.
    total = np.log1p(weights[1] / max(weights[0], 0.02))
    weights = weights * (weights * record.shots > 1)
    rates = model.rates.copy()
    per_axis = total * (weights[1] > 0) * shares / 2 - readout.as_rates(problem.flips)
    noise.on_wires(rates)[:] = per_axis[:, None]
    rates[noise.WHITE] = max(-np.log1p(-min(weights[2], 0.98)), noise.FLOOR)
    losses = np.array([0, 3 / 2, 1])
    return rates, alternatives._replace(fidelities=1 + losses @ weights - losses)


def _flip_shares(qubits: mps.Tensors, record: records.Record) -> np.ndarray:
    """Each row's probability with no flip, each single flip, and white noise, with a sum of 1."""
    responses, logs = environments.pauli_responses(qubits, record)
    # One of X, Y and Z keeps the bit, and two flip it.
    flipped = np.maximum((np.abs(responses).astype(float) ** 2).sum(axis=1) - 1, 1e-9) / 2
    rows = np.vstack([np.ones(len(logs)), flipped, _ratios([-len(qubits) * np.log(2)], logs[None])])
    return rows / rows.sum(axis=0)


def weak_phases(search: Search, model: Model, below: float = WEAK) -> list[Phase]:
    """The phases of the model's leading state that local shots see little of."""
    if model.is_ring:
        return []
    state = mps.compress(model.leading_state())[0] if model.purified else model.tensors
    below = _FEW_WIRES_WEAK if search.problem.n_wires <= _FEW_WIRES else below
    return find_phases(state, search.problem.local, search.rng, below)


def phase_alternatives(
    search: Search, model: Model, below: float = WEAK
) -> list[tuple[Phase, Alternatives]]:
    """For each weak phase, the leading state at each of ``ROTATIONS``, and then the model itself.

    A probability is a + b cos α + c sin α in the angle, so three evaluations give all.
    """
    found = []
    for phase in weak_phases(search, model, below):
        seen = phase.visibility * search.problem.local.shots >= _SEEING_SHOTS or not phase.hidden
        problem = search.subsample if seen else search.problem.thin(_FEW_ROWS, search.rng)
        state = mps.compress(model.leading_state())[0] if model.purified else model.tensors
        angles = 2 * np.pi / 3 * np.arange(3)
        rotated = [model._replace(tensors=phase.rotate(state, a), purified=False) for a in angles]
        fitted, counts = problem.by_row(model)
        rows = _ratios([problem.by_row(other)[0] for other in rotated], fitted)
        rows = (1 + 2 * np.cos(ROTATIONS[:, None] - angles)) / 3 @ rows
        fidelities = 1 - 4 * phase.weight * (1 - phase.weight) * np.sin(ROTATIONS / 2) ** 2
        fidelities /= components(model.tensors)[0][0] if model.purified else 1
        rows, fidelities = np.vstack([rows, np.ones(len(counts))]), np.append(fidelities, 1)
        if not outcomes.spans_pairs(search.problem.local):
            # The state has fitted these few settings' noise at its own angle, and at no other.
            counts = counts * min(1, 2 / _joint_drop(model))
        found.append((phase, Alternatives.merge_rows(rows, counts, fidelities)))
    return found


def coherence(weights: np.ndarray) -> np.ndarray:
    """The mean of e^(iα) over a phase's alternatives, whose weights are on the last axis."""
    return weights @ np.append(np.exp(1j * ROTATIONS), 1)


def rank_alternatives(search: Search, model: Model) -> Alternatives:
    """A mixture's leading state, and the rest of it."""
    problem, weight = search.subsample, components(model.tensors)[0][0]
    fitted, counts = problem.by_row(model)
    pure = model._replace(tensors=model.leading_state(), purified=False)
    (leading,) = _ratios([problem.by_row(pure)[0]], fitted)
    rows = np.array([leading, (1 - weight * leading) / max(1 - weight, 1e-3)])
    return Alternatives.merge_rows(rows, counts, np.array([1 / weight, 0]))


def imitated_noise(search: Search, model: Model) -> tuple[float, str | None]:
    """The share of the fidelity that may be noise which the state imitates, and a setting for it.

    Bases that span each pair of neighbours tell a coherent error from a random one. With others,
    noise is added and the state is fitted anew, as far as the joint confidence region reaches.
    """
    problem = search.problem
    if model.amplitudes or outcomes.spans_pairs(problem.local):
        return 0.0, None
    state, refit = mps.to_qubits(mps.open_ring(model.leading_state())), model
    allowed = _joint_drop(model)
    drops, fidelities = [0.0], [model.to_mixed()._fidelity(state)]
    for errors in _ADDED_ERRORS:
        rates = model.rates.copy()
        noise.on_wires(rates)[:] += errors / (3 * problem.n_wires)
        refit = problem.optimize(refit._replace(rates=rates), hold_rates=True)
        drops.append(max(drops[-1], (model.value - refit.value) * problem.shots))
        fidelities.append(refit.to_mixed()._fidelity(state))
        if drops[-1] > allowed:
            break
    least = np.interp(np.sqrt(allowed), np.sqrt(drops), fidelities, right=0)
    return max(0.0, 1 - least / fidelities[0]), separating_setting(state, refit.leading_state())


def _joint_drop(model: Model) -> float:
    """How far the truth may be below the maximum: half a χ² of 2K degrees, at two deviations."""
    return model.state_parameters + 2 * np.sqrt(model.state_parameters)


def _ratios(logs: Sequence[np.ndarray | float], reference: np.ndarray) -> np.ndarray:
    """Probabilities as multiples of the reference. The cap only keeps them finite."""
    return np.exp(np.minimum(np.array(logs) - reference, 60))
