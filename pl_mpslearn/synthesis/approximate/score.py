"""The one score of the search: the work that a task is expected to take for each gain in cost.

    score = work · odds / gain,    gain = log(cost to beat / cost at which the goal should be met).

Losses are compared by their log excess f = log(loss / goal). The odds against a win grow with the
*miss*, the f that is expected to remain at the cost to beat, and with the *lag*, the distance in f
to the Pareto front at the candidate's own cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .candidates import MAX_LOG_EXCESS, Candidate

#: The loss falls as about this power of the cost. Measured: on the panel, from 1 for the image to
#: 4 for the random state.
_POWER = 2.5
#: Pruning leaves about this part of the CNOTs of a pattern. Measured: on the panel, 0.5 to 0.85.
PRUNED = 0.65
#: A miss of this size doubles the odds. Arbitrary.
_EVEN_MISS = 0.4
#: A tree that is sure to pass often has the fewest CNOTs, and seldom the least depth. Arbitrary.
_TREE_ODDS = {"depth": 3.0, "cnots": 0.2}
#: A task should lower f by this much, and reach the goal if it is repeated so often. Arbitrary.
_LEAST_PROGRESS, _TASKS_TO_GOAL = 0.06, 8
#: The least gain, and the most for growth and for any other task. Arbitrary.
_LEAST_GAIN, _MOST_GROWTH_GAIN, _MOST_GAIN = 0.18, 2.0, 0.5


class ParetoFront:
    """The least log excess that is known at each cost, in one objective.

    Attributes:
        to_beat: The cost to beat, or infinity.
    """

    def __init__(self, pool: Sequence[Candidate], objective: str, to_beat: float) -> None:
        self._objective, self.to_beat = objective, max(to_beat, 1.0)
        self._costs, self._excesses = [0.0], [1e3]
        for cost, excess in sorted((self._cost(c), max(0.0, c.log_excess)) for c in pool):
            if excess < self._excesses[-1]:
                self._costs.append(cost)
                self._excesses.append(excess)

    def lag(self, candidate: Candidate) -> float:
        """Its log excess above the front, which is negative if it is ahead."""
        least = np.interp(self._cost(candidate), self._costs, self._excesses)
        return max(0.0, candidate.log_excess) - float(least)

    def prospects(self, candidate: Candidate, growing: bool, afresh: bool) -> tuple[float, float]:
        """The odds against a win, and its gain, if a candidate grows or if it is improved."""
        room = max(self.to_beat - 1, 0.5) / self._cost(candidate)  # The factor that it may grow by.
        forecast = self._by_layers if growing and room > 1 else self._by_power_law
        miss, cost = forecast(candidate, room)
        odds = 1 + (max(0.0, miss) / _EVEN_MISS) ** 2  # A long tail: a loss may fall all at once.
        odds *= math.exp((1 if afresh else 2) * max(0.0, self.lag(candidate)))
        odds *= _TREE_ODDS[self._objective] if candidate.is_last_resort else 1
        gain = max(math.log(self.to_beat / cost), _LEAST_GAIN)
        return odds, min(gain, _MOST_GROWTH_GAIN if growing else _MOST_GAIN)

    def progress(self, parent: Candidate, child: Candidate) -> float:
        """What a task has gained, in units of the least that is worth repeating."""
        if child.passes:
            cost = max(0.5, getattr(child.cost, self._objective))
            return max(0.0, _POWER * math.log(self.to_beat / cost)) / _LEAST_PROGRESS
        closed = min(parent.log_excess - child.log_excess, -self.lag(child))
        return max(0.0, closed) / (_LEAST_PROGRESS + child.log_excess / _TASKS_TO_GOAL)

    def _by_layers(self, candidate: Candidate, room: float) -> tuple[float, float]:
        """The miss, and the cost at the goal, if each new layer lowers f by the last rate."""
        depth = max(1.0, candidate.cost.depth)
        miss = min(candidate.log_excess, MAX_LOG_EXCESS) - candidate.rate * depth * (room - 1)
        return miss, self._cost(candidate) * (1 + candidate.missing_layers / depth)

    def _by_power_law(self, candidate: Candidate, room: float) -> tuple[float, float]:
        """The same if loss ∝ cost^(−power), for a candidate that may have to shed gates."""
        excess = candidate.log_excess
        own = excess if excess > 0 else excess / 2  # Only half of what it has to spare is trusted.
        miss = own + _POWER * max(0.0, -math.log(room))
        return miss, self._cost(candidate) * math.exp(max(0.0, excess) / _POWER)

    def _cost(self, candidate: Candidate) -> float:
        is_dense = self._objective == "cnots" and not candidate.is_lean
        return max(0.5, getattr(candidate.cost, self._objective) * (PRUNED if is_dense else 1))
