"""Whether the order of the wires is what limits a result that was learned in the given order."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...states import mps
from ...states.mps import Tensors, free_parameters
from ...states.ordering import bond_limit
from ...tomography.likelihood import Workers
from ...tomography.records import Record, join, split
from ..result import LearnResult
from .correlations import correlation_weights, order_by_correlations, spread
from .search import PLAUSIBLE_SPREAD, OrderSearch, Scored

#: The limits of a result whose model explains its shots.
_EXPLAINED = ("shots", "inverse")
#: The order is the limit if another saves this share of such a model's parameters, or else gains
#: this share of −ln F in the score of a shot. Arbitrary.
_LIMITING_SHARE = 0.25
#: Two fits found one state if they differ by less than this multiple of their losses. Arbitrary.
_SAME_STATE = 3
#: A plain tree has no diagnosis, and is looked into if it certifies less than this. Arbitrary.
_POOR_FIDELITY = 0.9
#: On more wires, triples could cost more than the fit did, and only pairs are read. Arbitrary.
_MAX_TRIPLE_WIRES = 200


def note_poor_order(
    result: LearnResult, site_wires: int, rng: np.random.Generator, pool: Workers
) -> LearnResult:
    """``result``, whose ``limit`` row names the order if another would do much better."""
    local = [record for record in result.records if record.kind == "layer" and not record.blocks]
    n_wires = result.state.n_wires
    if not local or n_wires < 3 * site_wires or _is_narrow_and_pure(result):
        return result

    record = join(local)
    found = _closer_order(record, site_wires, rng)
    if found is None:
        return result

    flips = np.zeros((n_wires, 2)) if result.readout_flips is None else result.readout_flips
    search = OrderSearch(record, flips, site_wires, rng, pool)
    better = search.narrow_bonds(search.score("correlations", found))
    if result._limit in _EXPLAINED and result.mps is not None:
        limits = _is_same_state_with_less(better, result.mps, _loss(result), search.shots)
    else:
        given = search.score("given", search.given, better)
        gain = (better.score - given.score) / search.shots
        limits = gain > _LIMITING_SHARE * min(1, _loss(result))
        # A quick fit may span this order with a bond that the result was not allowed.
        narrower = better.parameters <= (1 - _LIMITING_SHARE) * given.parameters
        limits |= gain > 0 and narrower and result._limit in ("bond", None)
    if not limits:
        return result
    advice = "order: wires that are far apart in this order are entangled. Pass reorder=True"
    others = [row for row in result._notes if row[0] != "limit" or result._limit == "bases"]
    return replace(result, _limit="order", _notes=(("limit", advice), *others))


def _closer_order(record: Record, site_wires: int, rng: np.random.Generator) -> np.ndarray | None:
    """An order that keeps the correlations much closer than the given one, if there is one.

    Half of the shots propose it and the others test it. Where all pairs are weakly correlated, as
    in a W state, those that happen to stand out would suggest an order by themselves.
    """
    n_wires = record.bases.shape[1]
    given = np.arange(n_wires // site_wires)
    halves = (
        correlation_weights(half, site_wires, rng, triples=n_wires <= _MAX_TRIPLE_WIRES)
        for half in split(record, 1 / 2, rng)
    )
    weights = next(halves)
    if spread(weights, given) <= PLAUSIBLE_SPREAD * _least_spread(weights):
        return None
    found, fresh = order_by_correlations(weights), next(halves)
    if spread(fresh, given) <= PLAUSIBLE_SPREAD * spread(fresh, found):
        return None
    return found


def _is_same_state_with_less(better: Scored, tensors: Tensors, loss: float, shots: int) -> bool:
    """Whether a fit to ``shots`` in another order finds ``tensors`` with far fewer parameters."""
    if better.parameters > (1 - _LIMITING_SHARE) * free_parameters(tensors):
        return False
    ours = mps.left_canonical(mps.open_ring(tensors))
    theirs, _ = mps.permute(better.tensors, np.argsort(better.order), bond_limit(ours))
    infidelity = 1 - abs(mps.overlap(ours, theirs)) ** 2
    return bool(infidelity < _SAME_STATE * (loss + better.parameters / shots))


def _is_narrow_and_pure(result: LearnResult) -> bool:
    """Whether the result leaves nothing for another order to gain."""
    if result.source_fidelity is None:
        return _loss(result) < -math.log(_POOR_FIDELITY)
    narrow = result.mps is not None and max(tensor.shape[2] for tensor in result.mps) <= 2
    return narrow and result._limit in _EXPLAINED


def _loss(result: LearnResult) -> float:
    """−ln F of the source, or else of the certificate."""
    fidelity = result.source_fidelity or result.certificate
    assert fidelity is not None
    return -math.log(max(fidelity.estimate, np.finfo(float).tiny))


def _least_spread(weights: np.ndarray) -> float:
    """A bound that needs no search: the heaviest pairs at the shortest distances."""
    first, second = np.triu_indices(len(weights), 1)
    return float(np.sort(weights[first, second])[::-1] @ np.log1p(np.sort(second - first)))
