"""Bonds chosen by the data: subspace expansion by a score test, and pruning of shot noise.

Across one bond, what the MPS cannot yet express is an m×n matrix M, between what the two
neighbouring sites leave out. At the optimum the gradient of the mean log-likelihood by M is
2 M + noise, where half the noise has independent complex entries of variance 1/N for N shots.
The largest squared singular value of such noise is (√m + √n)² / N. A singular value of M is worth
keeping if its square passes 4/3 of that (Gavish and Donoho's hard threshold).

A search asks at every bond, so two more tests follow. The best value must pass the noise's edge by
more than the best of that many bonds would, and all together must promise a share of K/N.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....states import mps
from ....states.mps import Tensors
from ....states.truncation import svd
from ...likelihood import rates as noise
from ..coordinates import complement
from ..model import CHEAP_BOND, HARD_THRESHOLD, NOISY_BOND, Model
from ..search import MARGIN, Proposal, Search

#: Shot noise costs K shots' worth of fidelity. Growth must promise this share of that. Arbitrary.
_WORTHWHILE = 0.02
#: The rate of white noise above which the score test is muted. Arbitrary.
_MUTED_WHITE = 0.1
#: The rate of white noise with which a distant model starts. Arbitrary.
WHITE_START = 0.02
#: A Schmidt weight above this stays, however few the shots. Arbitrary.
_SURE_WEIGHT = 0.01
#: A cut this many times deeper is tried if it leaves at most this share of K. Arbitrary.
_DEEP_CUT, _DEEP_SHARE = 10, 0.7
#: A pair of sites on more wires has too many symbols. Derived: the likelihood's widest segment.
MAX_PAIR_WIRES = 4


def fit_and_prune(search: Search, start: Model) -> Model:
    """Optimise a model, and drop the Schmidt values that shot noise explains."""
    problem = search.problem
    model = problem.optimize(start)
    while (smaller := _cut(model, problem.shots)).state_parameters < model.state_parameters:
        model = problem.optimize(smaller)
        if model.amplitudes:  # Among their many light vectors one is always at the threshold.
            break
    return model if model.amplitudes else replace(search, winners=[]).improve(model, [SMALLER])


def propose_larger_bond(search: Search, model: Model, cap: int = CHEAP_BOND) -> Iterator[Model]:
    """The Schmidt vectors that pass the score test; up to ``cap``, if there is noise."""
    most = max(search.bonds.most, model.bond)
    if tensors := expand(search, model, most if model.amplitudes else min(most, cap)):
        yield fit_and_prune(search, model._replace(tensors=tensors))


def propose_larger_noisy_bond(search: Search, model: Model) -> Iterator[Model]:
    """The same past the cheap bonds, with the noise on the wires kept."""
    if model.bond >= CHEAP_BOND and not model.amplitudes:
        yield from propose_larger_bond(search, model, NOISY_BOND)


def propose_full_bond(search: Search, model: Model) -> Iterator[Model]:
    """All vectors that there is room for, in a pure-state model too far off for the score test."""
    muted = model.amplitudes and model.rates[noise.WHITE] > _MUTED_WHITE
    if muted and (tensors := expand(search, model, search.bonds.most, untested=True)):
        yield fit_and_prune(search, model._replace(tensors=tensors))


def propose_smaller_bond(search: Search, model: Model) -> Iterator[Model]:
    """A deep cut: a spare bond along many sites gathers the noise of all, and survives pruning.

    A pure-state model has many light vectors that are real, so it is grown again.
    """
    smaller = _cut(model, search.problem.shots / _DEEP_CUT)
    if smaller.state_parameters < _DEEP_SHARE * model.state_parameters:
        smaller = search.problem.optimize(smaller)
        yield replace(search, winners=[]).improve(smaller, [LARGER] if model.amplitudes else [])


def propose_pure_model(search: Search, model: Model) -> Iterator[Model]:
    """A pure state grown past the cheap bonds, where what passes for noise may be entanglement."""
    most, tensors = search.bonds.most, mps.open_ring(model.tensors)
    if model.amplitudes or not most > CHEAP_BOND <= max(t.shape[2] for t in tensors):
        return
    if (search.whole and search.is_noisy(model)) or expand(search, model, most):
        rates = noise.uniform(search.problem.n_wires)
        rates[noise.WHITE] = max(WHITE_START, model.rates[noise.WHITE])
        pure = search.problem.optimize(Model(tensors, rates, None, model.purified))
        yield replace(search, winners=[]).improve(pure, [FULL, LARGER])


SMALLER = Proposal("smaller bond", propose_smaller_bond)
FULL = Proposal("full bond", propose_full_bond)
LARGER = Proposal("larger bond", propose_larger_bond)
PURE_MODEL = Proposal("pure-state model", propose_pure_model)
LARGER_NOISY = Proposal("larger noisy bond", propose_larger_noisy_bond)


def _noise_edge(rows: np.ndarray | int, columns: np.ndarray | int) -> np.ndarray:
    """(√m + √n)², in shots' worth of weight."""
    return (np.sqrt(rows) + np.sqrt(columns)) ** 2


def _cut(model: Model, shots: float) -> Model:
    """Keep each Schmidt value that would pass the score test if it were the last one added."""
    if model.is_ring:
        return model
    tensors, spectra = mps.compress(model.tensors)
    kept = [1]
    for a, b, values in zip(tensors, tensors[1:], spectra):
        before = np.arange(len(values))
        edge = _noise_edge(a[:, :, 0].size - before, b[0].size - before)
        real = values**2 >= np.minimum(HARD_THRESHOLD * edge / shots, _SURE_WEIGHT)
        kept.append(max(1, int(np.logical_and.accumulate(real).sum())))
    sliced = [t[:left, :, :right] for t, left, right in zip(tensors, kept, [*kept[1:], 1])]
    return model._replace(tensors=mps.compress(sliced)[0])


def expand(search: Search, model: Model, max_bond: int, untested: bool = False) -> Tensors | None:
    """The MPS with the Schmidt vectors that pass the score test, if any do."""
    if model.is_ring:
        return None
    tensors, spectra = mps.compress(model.tensors)
    n_sites, shots = len(tensors) - model.purified, search.problem.local.shots
    room = {
        site: min(max_bond, a[:, :, 0].size, b[0].size) - a.shape[2]
        for site, (a, b) in enumerate(zip(tensors, tensors[1:n_sites]))
    }
    too_wide = 2 * mps.wires_for(tensors[0].shape[1]) > MAX_PAIR_WIRES
    if too_wide or max(room.values(), default=0) <= 0:
        return None

    additions, excess = {}, [0.0]
    for site, gradient in search.once(_pair_gradients, model):
        if room[site] <= 0:
            continue
        a, b, right_values = tensors[site], tensors[site + 1], spectra[site + 1]
        left = complement(a.reshape(-1, a.shape[2]))
        centre = (b * right_values).reshape(len(b), -1) / spectra[site][:, None]
        right = complement(centre.conj().T)
        whitened = (gradient / right_values).reshape(len(left), len(right))
        u, values, vh = svd(left.conj().T @ whitened @ right / 2)
        weights, edge = values**2 * shots, _noise_edge(left.shape[1], right.shape[1])
        # Small matrices stray further past the edge.
        passed = int(np.sum(weights > max(HARD_THRESHOLD * edge, edge + MARGIN)))
        excess += (weights[: min(passed, room[site])] - edge).tolist()
        if count := min(len(values) if untested else passed, room[site]):
            columns = (left @ u[:, :count]).reshape(*a.shape[:2], count)
            rows = values[:count, None] * vh[:count] @ right.conj().T
            additions[site] = columns, rows.reshape(count, *b.shape[1:]) / right_values
    significant = max(excess) / 2 > MARGIN + np.log(len(tensors))  # The best of many bonds.
    if not (untested or (significant and sum(excess) > _WORTHWHILE * model.state_parameters)):
        return None

    for site, (columns, rows) in sorted(additions.items()):
        new_left = len(tensors[site]) - len(columns)
        columns = np.pad(columns, ((0, new_left), (0, 0), (0, 0)))
        tensors[site] = np.concatenate([tensors[site], columns], axis=2)
        tensors[site + 1] = np.concatenate([tensors[site + 1], rows])
    return tensors


def _pair_gradients(search: Search, model: Model) -> list[tuple[int, np.ndarray]]:
    """For each site but the last, the gradient by its tensor merged with the next one's."""
    tensors, n_sites = mps.compress(model.tensors)[0], len(model.tensors) - model.purified
    gradients: list[tuple[int, np.ndarray]] = []
    for shift in (0, 1)[: n_sites - 1]:
        firsts = range(shift, n_sites - 1, 2)
        pairs = [mps.merge(*tensors[site : site + 2]) for site in firsts]
        merged = model._replace(tensors=[*tensors[:shift], *pairs, *tensors[firsts[-1] + 2 :]])
        gradients += zip(firsts, search.problem.evaluate(merged, local_only=True).by_site[shift:])
    return gradients
