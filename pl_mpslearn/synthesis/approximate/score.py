"""The one score of the search: the work that a task is expected to take for each gain in cost.

    score = work · odds / gain,    gain = log(cost to beat / cost at which the goal should be met).

Losses are compared in *folds*, f = log(loss / goal). The odds against a win grow with the *miss*,
the folds that are expected to remain at the cost to beat, and with the *lag*, the folds above the
least that are known at the candidate's own cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .candidates import MOST_FOLDS, Candidate

#: Gates are worth about so many folds for a factor of e in their cost. Measured: on the panel,
#: from 1 for the image to 4 for the random state.
_POWER = 2.5
#: Pruning leaves about this part of the CNOTs of a pattern. Measured: on the panel, 0.5 to 0.85.
PRUNED = 0.65
#: A miss of this many folds doubles the odds. Arbitrary.
_EVEN_MISS = 0.4
#: A tree that is sure to pass often has the fewest CNOTs, and seldom the least depth. Arbitrary.
_TREE_ODDS = {"depth": 3.0, "cnots": 0.2}
#: A task should gain so many folds, and reach the goal if it is repeated so often. Arbitrary.
_LEAST_PROGRESS, _TASKS_TO_GOAL = 0.06, 8
#: The range of the gain. Arbitrary.
_LEAST_GAIN, _MOST_GAIN = 0.18, 2.0


class Front:
    """The least folds that are known at each cost, in one aim.

    Attributes:
        bar: The cost to beat, or infinity.
    """

    def __init__(self, pool: Sequence[Candidate], aim: str, bar: float) -> None:
        self._aim, self.bar = aim, max(bar, 1.0)
        self._costs, self._folds = [0.0], [1e3]
        for cost, folds in sorted((self._cost(c), max(0.0, c.folds)) for c in pool):
            if folds < self._folds[-1]:
                self._costs.append(cost)
                self._folds.append(folds)

    def lag(self, candidate: Candidate) -> float:
        """Its folds above the front, which are negative if it is ahead."""
        least = np.interp(self._cost(candidate), self._costs, self._folds)
        return max(0.0, candidate.folds) - float(least)

    def prospects(self, candidate: Candidate, growing: bool, afresh: bool) -> tuple[float, float]:
        """The odds against a win, and its gain, if a candidate grows or if it is improved."""
        cost, folds = self._cost(candidate), candidate.folds
        room = max(self.bar - 1, 0.5) / cost  # The factor by which it may still grow.
        if growing and room > 1:
            depth = max(1.0, candidate.cost.depth)
            miss = min(folds, MOST_FOLDS) - candidate.rate * depth * (room - 1)
            predicted = cost * (1 + candidate.missing_layers / depth)
        else:
            miss = max(folds, folds / 2) + _POWER * max(0.0, -math.log(room))
            predicted = cost * math.exp(max(0.0, folds) / _POWER)
        odds = 1 + (max(0.0, miss) / _EVEN_MISS) ** 2  # A long tail: a loss may fall all at once.
        odds *= math.exp((1 if afresh else 2) * max(0.0, self.lag(candidate)))
        odds *= _TREE_ODDS[self._aim] if candidate.is_last_resort else 1
        most = _MOST_GAIN if growing else _MOST_GAIN / 4
        return odds, min(max(math.log(self.bar / predicted), _LEAST_GAIN), most)

    def progress(self, parent: Candidate, child: Candidate) -> float:
        """What a task has gained, in units of the least that is worth repeating."""
        if child.passes:
            saved = _POWER * math.log(self.bar / max(0.5, getattr(child.cost, self._aim)))
            return max(0.0, saved) / _LEAST_PROGRESS
        closed = min(parent.folds - child.folds, -self.lag(child))
        return max(0.0, closed) / (_LEAST_PROGRESS + child.folds / _TASKS_TO_GOAL)

    def _cost(self, candidate: Candidate) -> float:
        is_dense = self._aim == "cnots" and not candidate.is_lean
        return max(0.5, getattr(candidate.cost, self._aim) * (PRUNED if is_dense else 1))
