"""The order that suits a set of shots: a loop over named proposals, with one score.

The score is the log-likelihood of a quick fit in that order, less Akaike's 2 for each of its K
complex parameters. A poor order needs a larger K, and so as many times more shots, or cannot be
fitted at all. An order lists the old site at each new place.
"""

from __future__ import annotations

import logging
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ...states import mps
from ...states.mps import Tensors
from ...states.ordering import anneal, order_by_weights, schmidt_values
from ...tomography import records
from ...tomography.likelihood import Workers
from ...tomography.records import Record
from ...tomography.selection import fit_pure
from .correlations import correlation_weights, order_by_correlations, spread

logger = logging.getLogger(__name__)

#: A quick fit takes at most this many distinct outcomes, and this bond. Its start takes this
#: many. Arbitrary.
_FIT_ROWS, _FIT_BOND, _START_ROWS = 25_000, 8, 4000
#: An order is fitted only if it spreads the correlations at most this many times as far as the
#: order that they suggest. A shuffled one spreads them two to four times as far. Arbitrary.
PLAUSIBLE_SPREAD = 1.15
#: Correlations rule no order out unless they reach this share of the sites. What they miss may be
#: entangled in groups of four or more. Arbitrary.
_LEAST_CORRELATED = 0.9
#: The given order is as good as one that scores more by this, and by this share of K: two fits of
#: one state differ by about so much. Arbitrary.
_TIE, _TIE_SHARE = 5, 0.2
#: A fitted state is searched for a better order this many wires at a time, with this many moves.
#: Arbitrary.
_WINDOW_WIRES, _WINDOW_MOVES = 6, 150
#: A window is changed if that saves this many parameters' worth of loss. Arbitrary.
_LEAST_SAVING = 2


class Scored(NamedTuple):
    """An order of the sites, the MPS that was fitted in it, its K, and its score."""

    name: str
    order: np.ndarray
    tensors: Tensors
    parameters: int
    score: float


class OrderSearch:
    """Finds and judges orders for one record of local-basis shots.

    Args:
        record: The shots.
        flips: The readout errors, of shape (n_wires, 2).
        site_wires: The wires of a site, which stay together.
        rng: Chooses the shots that are used, and the fits' starts.
        pool: Where to compute.
    """

    def __init__(
        self,
        record: Record,
        flips: np.ndarray,
        site_wires: int,
        rng: np.random.Generator,
        pool: Workers,
    ) -> None:
        self._all, self._flips, self._site_wires = record, flips, site_wires
        self._rng, self._pool = rng, pool
        self._record = records.thin(record, _FIT_ROWS, rng)
        self.shots, self.given = self._record.shots, np.arange(len(flips) // site_wires)

    def choose(self, links: np.ndarray | None = None) -> np.ndarray:
        """The best order of the wires, which is the given one unless another is clearly better.

        ``links`` counts the source's gates between each two wires, and proposes one more order.
        """
        if len(self.given) < 3:
            return self.wire_order(self.given)
        weights = correlation_weights(self._all, self._site_wires, self._rng)
        proposals = {"correlations": order_by_correlations(weights)}
        if links is not None:
            shape = (len(self.given), self._site_wires) * 2
            proposals["gates"] = order_by_weights(links.reshape(shape).sum(axis=(1, 3)))
        proposals["given"] = self.given  # Last, so that it starts from the best state so far.

        limit = PLAUSIBLE_SPREAD * spread(weights, proposals["correlations"])
        if np.mean(weights.any(axis=0)) < _LEAST_CORRELATED:
            limit = np.inf
        scored: list[Scored] = []
        for name, order in proposals.items():
            if spread(weights, order) > limit:
                logger.info("order: %s is not fitted, since it parts correlated wires", name)
            elif not any(np.array_equal(order, other.order) for other in scored):
                scored.append(self.score(name, order, scored[0] if scored else None))
                scored.sort(key=lambda item: -item.score)
        best = self.narrow_bonds(scored[0])

        tie = _TIE + _TIE_SHARE * best.parameters
        for item in scored:
            if np.array_equal(item.order, self.given) and item.score > best.score - tie:
                best = item._replace(name="given")
        logger.info("order: kept %s, which no other beats by %.1f", best.name, tie)
        return self.wire_order(best.order)

    def narrow_bonds(self, fitted: Scored) -> Scored:
        """Exchange nearby sites wherever the fitted state then needs fewer parameters.

        Correlations leave a few neighbours the wrong way round. Windows that do not overlap share
        no cut, so each is annealed alone, and the next pass has its windows across their borders.
        """
        _, order, tensors, parameters, score = fitted
        size = max(2, _WINDOW_WIRES // self._site_wires)
        for offset in (0, size // 2, 0):
            tensors, change, centre = mps.right_canonical(tensors), self.given.copy(), 0
            for start in range(offset, len(order) - 1, size):
                mps.move_centre(tensors, centre, start)
                within, saving = _order_window(tensors[start : start + size], self.shots)
                change[start : start + size], centre = start + within, start
                score += saving
            tensors, order = mps.permute(tensors, change, 2 * _FIT_BOND)[0], order[change]
        if np.array_equal(order, fitted.order):
            return fitted
        logger.info("order: %s scores about %.1f with narrower bonds", fitted.name, score)
        return Scored(f"{fitted.name}, narrowed", order, tensors, parameters, score)

    def score(self, name: str, order: np.ndarray, known: Scored | None = None) -> Scored:
        """Fit an MPS in ``order``, from a ``known`` one if that survives being permuted."""
        guess = None
        if known is not None:
            guess, lost = mps.permute(known.tensors, np.argsort(known.order)[order], 2 * _FIT_BOND)
            guess = guess if lost < 1 / 2 else None
        wires = self.wire_order(order)
        record, flips = records.permute(self._record, wires), self._flips[wires]

        def fit(shots: Record, bond: int, start: Tensors | None) -> Any:
            return fit_pure(shots, flips, self._site_wires, bond, start, self._rng, self._pool)

        if guess is None:  # The long way from a random start is made on few shots.
            guess = fit(records.thin(record, _START_ROWS, self._rng), 2, None).tensors
        model = fit(record, _FIT_BOND, guess)
        parameters = model.state_parameters
        score = model.value * self.shots - 2 * parameters
        logger.info("order: %s scores %.1f, with %d parameters", name, score, parameters)
        return Scored(name, order, model.tensors, parameters, score)

    def wire_order(self, order: np.ndarray) -> np.ndarray:
        """An order of the sites as one of their wires."""
        return (self._site_wires * order[:, None] + np.arange(self._site_wires)).ravel()


def _order_window(window: Tensors, shots: int) -> tuple[np.ndarray, float]:
    """The best order of a few sites that hold the orthogonality centre, and the loss it saves.

    The k-th Schmidt value of a cut costs 2k − 1 parameters if it is fitted, and N times its
    weight if it is not. So N shots lose Σ_k min(2k − 1, N λ_k²) / N to that cut.
    """
    merged = reduce(mps.merge, window)
    amplitudes = merged.reshape(len(merged), *(tensor.shape[1] for tensor in window), -1)

    @cache
    def cut_loss(sites: frozenset[int]) -> float:
        weights = schmidt_values(amplitudes, [0, *(1 + site for site in sites)]) ** 2
        return float(np.minimum(2 * np.arange(len(weights)) + 1, shots * weights).sum())

    def loss(order: np.ndarray) -> float:
        sites = order.tolist()
        return sum(cut_loss(frozenset(sites[:stop])) for stop in range(1, len(sites)))

    present = np.arange(len(window))
    found = anneal(loss, present, _WINDOW_MOVES)
    saving = loss(present) - loss(found)
    return (found, saving) if saving > _LEAST_SAVING else (present, 0.0)
