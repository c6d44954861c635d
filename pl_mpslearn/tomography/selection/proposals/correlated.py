"""Noise that strikes several wires together, or varies from shot to shot or circuit to circuit.

Independent rates count an event on several wires several times, and so lose too much fidelity.
These proposals keep the state, and explain the same shots with other noise.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....states import mps
from ... import environments, readout, records
from ...events import find_events
from ...likelihood import rates as noise
from ..alternatives import NoiseMixture, noise_mixture
from ..model import Model
from ..problem import Problem
from ..search import MARGIN, Search

#: What the free weights of the levels cost. Arbitrary: about two of them leave zero.
_LEVEL_PARAMETERS = 2
#: Pauli words that strike as one are sought in this many rows. Arbitrary.
_EVENT_ROWS = 12_000
#: The rounds of expectation maximisation that free the state from those words. Arbitrary.
_REFITS = 2
#: Errors of the bases must make this share of the noise, since s is not exact. Arbitrary.
_BASIS_SHARE = 0.25
#: Errors of the bases are estimated from the first circuits, up to this many bits. Arbitrary.
_BASIS_BITS = 10**6


def propose_correlated_noise(search: Search, model: Model) -> Iterator[Model]:
    """The number of errors in a shot with a free distribution, then Pauli words that recur."""
    if model.amplitudes or model.basis_rate:
        return
    mixture, subsample = search.once(noise_mixture, model), search.subsample
    yield (rival := _with_mixture(search, model, mixture, []))
    qubits = len(model.tensors) == subsample.n_wires and not model.purified
    if not qubits or search.problem.score(rival) < search.problem.score(model):
        return
    part = subsample.thin(_EVENT_ROWS, search.rng)
    logs = part.by_row(model, local_only=True)[0]
    if not (events := find_events(model.sites(), noise.on_wires(model.rates), part.local, logs)):
        return

    # The state has bent toward the events. It is fitted again to the shots that they spared.
    mixture, refit = noise_mixture(search, model, events), model
    for _ in range(_REFITS if subsample is search.problem else 0):
        shares = mixture.alternatives.best()[:, None] * mixture.probabilities
        spared = shares[: -len(events)].sum(axis=0) / shares.sum(axis=0)
        local = records.with_counts(subsample.local, subsample.local._counts * spared)
        refit = Problem([local, *subsample.upper], subsample.flips, subsample.workers).optimize(
            refit
        )
        refit = refit._replace(value=subsample.value(refit))
        mixture = noise_mixture(search, refit, events)
    yield _with_mixture(search, refit, mixture, events)


def _with_mixture(
    search: Search, model: Model, mixture: NoiseMixture, events: list[np.ndarray]
) -> Model:
    """The model with the likeliest weights of this mixture as its noise."""
    own, rates = mixture.alternatives, model.rates.copy()
    rates[noise.WHITE] = noise.FLOOR  # The mixture's last level takes its place.
    weights = own.best()
    for word, weight in zip(events[::-1], weights[::-1]):  # So that its wires take the blame.
        noise.on_wires(rates)[:] += weight / np.count_nonzero(word) * np.eye(4)[word, 1:]
    rival = model._replace(
        rates=rates,
        value=model.value + own.gain(weights) / search.problem.shots,
        channels=(weights @ mixture.combinations, mixture.factors),
        extra_parameters=_LEVEL_PARAMETERS + np.count_nonzero(events) * np.log(len(rates)),
    )
    own = own._replace(fidelities=own.fidelities / (own.fidelities @ weights))
    search.remember(noise_mixture, rival, mixture._replace(alternatives=own))
    return rival


def propose_basis_errors(search: Search, model: Model) -> Iterator[Model]:
    """Each circuit's unitaries are off by small rotations of their own, of variance v on each axis.

    On average they look like noise at the rate v/4, but a circuit's shots share them. Let s be a
    shot's gradient by those angles. Over the pairs of shots within circuits, U = Σ s·s′ has the
    mean v V, where V = Σ (s·s′)², and for v = 0 the variance 2V. Pauli bases use the same three
    unitaries throughout, so what varies among their circuits is the source.
    """
    problem, local = search.problem, search.problem.local
    if local.unitaries is None or model.amplitudes or model.purified or not search.is_noisy(model):
        return
    record = records.select(local, slice(_BASIS_BITS // problem.n_wires))
    responses, _ = environments.pauli_responses(mps.to_qubits(model.sites()), record)
    responses = responses.reshape(-1, len(record._counts)).astype(complex)
    rates = np.maximum(noise.on_wires(model.rates) + readout.as_rates(problem.flips)[:, None], 0)
    gradients = responses.imag / (1 + rates.ravel() @ np.abs(responses) ** 2)
    products = squares = 0.0
    for circuit in np.unique(record._circuit):
        own = gradients[:, record._circuit == circuit]
        counts = record._counts[record._circuit == circuit]
        lengths = (own**2).sum(axis=0)
        products += np.sum((own @ counts) ** 2) - lengths @ counts
        squares += np.sum(((own * counts) @ own.T) ** 2) - lengths**2 @ counts
    mean = noise.on_wires(model.rates).mean()
    if products / 4 > _BASIS_SHARE * mean * squares > 0:
        rate = min(products / squares / 4, mean)
        value = model.value + products**2 / (4 * squares) / problem.shots
        yield model._replace(value=value, basis_rate=rate, extra_parameters=1 + MARGIN)
