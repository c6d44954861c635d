"""Independent noise on the wires, resolved as finely as the shots allow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....states import mps
from ...likelihood import rates as noise
from ..alternatives import first_order_noise
from ..model import NOISY_BOND, Model
from ..search import MARGIN, Proposal, Search
from .bonds import fit_and_prune
from .correlated import propose_correlated_noise

#: A pure-state model that loses this much, beyond this multiple of K/N, is tried with noise.
#: Arbitrary.
_NOTABLE_LOSS, _SHOT_LOSS_MULTIPLE = 0.02, 3
#: The total rates at which a narrow kind of error is tried. Arbitrary.
_TRIED_RATES = (0.01, 0.1)


def propose_noise_on_wires(search: Search, model: Model) -> Iterator[Model]:
    """A pure-state model cut to a bond at which noise can be afforded, if it shows enough of it."""
    if model.amplitudes and not model.purified:
        rates, _ = search.once(first_order_noise, model)
        shot_loss = model.state_parameters / search.problem.shots
        if noise.on_wires(rates).sum() > _NOTABLE_LOSS + _SHOT_LOSS_MULTIPLE * shot_loss:
            yield fit_and_prune(search, Model(mps.compress(model.tensors, NOISY_BOND)[0], rates))


def propose_uneven_noise(search: Search, model: Model) -> Iterator[Model]:
    """A rate for each wire, and then one for each of its axes, if the source is noisy."""
    if model.amplitudes or not model.penalty or not search.is_noisy(model):
        return
    index = np.arange(3 * search.problem.n_wires).reshape(-1, 3)
    for labels in (index // 3, index):
        if (finer := _split_rates(model, labels)).n_rates > model.n_rates:
            model = search.problem.optimize(finer)
            yield model


def propose_narrow_noise(search: Search, model: Model) -> Iterator[Model]:
    """A rate of their own for the likeliest few errors.

    A shared rate stays at zero where most errors would be seen and are not: beside one bad wire,
    or when a GHZ state only dephases.
    """
    if model.amplitudes or not model.penalty:
        return
    problem = search.subsample
    value, _, by_rate = problem.evaluate(model, local_only=True)
    gradient = noise.on_wires(by_rate)
    needed = (MARGIN + 2 + np.log(gradient.size)) / problem.local.shots  # The best of many.
    for mask in _masks(gradient):
        finer = _split_rates(model, mask)
        derivative = gradient[mask].mean() * (finer.n_rates > model.n_rates)
        for total in _TRIED_RATES:
            # The likelihood is concave in a rate, so the last derivative bounds every later gain.
            if derivative * _TRIED_RATES[-1] < needed:
                break
            start = finer._replace(rates=model.rates.copy())
            noise.on_wires(start.rates)[mask] += total / mask.sum()
            gain = problem.value(start, local_only=True) - value
            if gain > needed:
                yield search.problem.optimize(start)
                return
            derivative = gain / total


def propose_noise_for_bonds(search: Search, model: Model) -> Iterator[Model]:
    """The fit at the first bond with all the richer noise, which later bonds may have imitated."""
    if narrow := narrow_rival(search, model):
        richer = [propose_uneven_noise, propose_correlated_noise]
        proposals = [Proposal("narrow fit's noise", rivals, distant=True) for rivals in richer]
        yield replace(search, winners=[]).improve(narrow, proposals)


def narrow_rival(search: Search, model: Model) -> Model | None:
    """The best fit at the first bond, if the model is wider than that and still noisy."""
    first = search.winners[0].bond
    wider = (model.is_ring or model.bond > first) and not (model.amplitudes or model.purified)
    if not (wider and search.is_noisy(model)):
        return None
    *_, narrow = (m for m in search.winners if m.bond <= first and not (m.is_ring or m.purified))
    return search.problem.optimize(narrow.without_correlations())


def _masks(gradient: np.ndarray) -> list[np.ndarray]:
    """The wire, the axis and the single rate with the largest gradient, each as (n_wires, 3)."""
    wire, axis, single = np.zeros((3, *gradient.shape), bool)
    wire[gradient.sum(axis=1).argmax()] = True
    axis[:, gradient.sum(axis=0).argmax()] = True
    single.flat[gradient.argmax()] = True
    return [wire, axis, single]


def _split_rates(model: Model, labels: np.ndarray) -> Model:
    """The model in which two rates are tied only if they were, and have the same label."""
    assert model.groups is not None
    _, groups = np.unique(model.groups * (labels.size + 1) + labels, return_inverse=True)
    return model._replace(groups=groups.reshape(labels.shape))
