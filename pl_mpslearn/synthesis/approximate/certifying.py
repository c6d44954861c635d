"""Circuits whose inverse gives the highest certificate when every CNOT costs some fidelity."""

from __future__ import annotations

import math

import numpy as np

from ...states import mps
from ...states.mps import Tensors
from ...states.tree import TreeState
from ..api import work_for
from ..circuit import Circuit
from ..optimizer.fit import Fit
from ..optimizer.layout import Layout
from ..optimizer.overlap import Overlap
from ..optimizer.target import Target
from ..routing.chip import Chip
from . import starts
from .candidates import Candidate, Effort, Goal
from .judge import Judge
from .pruning import prune
from .score import PRUNED
from .search import Search

#: The part of the work of :func:`synthesize` for this search, and for each pruning. Arbitrary.
_WORK_SHARE, _PRUNE_SHARE = 0.3, 0.05
#: Even on a clean device a CNOT is charged this much, so that the search has a scale. Arbitrary.
_LEAST_PRICE = 1e-6
#: Waiting has its own noise, so a layer is charged as this part of a CNOT. Arbitrary.
_IDLING = 0.05


class _PricedSearch(Search):
    """A search that only builds and grows, and in which any loss can be paid for in CNOTs."""

    price: float

    def cost_to_beat(self, objective: str) -> float:
        costs = (c.cost.cnots + max(0.0, c.loss - c.goal) / self.price for c in self.pool)
        return min(costs, default=math.inf)

    def admit(self, candidate: Candidate) -> None:
        super().admit(candidate)
        self.waiting = [task for task in self.waiting if task.proposal.keeps_pattern]


def certifying_circuits(
    state: TreeState, cnot_error: float, rng: np.random.Generator
) -> list[tuple[Circuit, Tensors]]:
    """Up to three circuits, each with the MPS that it makes, best F·(1 − cnot_error)^CNOTs first.

    The others would be the best at a third of the error and at three times it.
    """
    price, count = max(_LEAST_PRICE, -math.log1p(-cnot_error)), state.n_wires
    tensors, chip = mps.right_canonical(state.to_mps()), Chip.choose(state.wires, None, None)
    effort = Effort(_WORK_SHARE * work_for(count), rng)
    # A loss like that of a CNOT on every eighth wire is small beside what the gates will cost.
    target = Target(tensors, price * max(1.0, count / 8))

    goal = Goal(-math.expm1(-target.max_loss))
    trees = starts.close_trees(
        tensors, tensors, chip, goal.max_infidelity, None, target, effort.total
    )
    candidates = [plan for plan in trees if plan.tree is not None and plan.tree.width <= 2]
    if count > 1:
        candidates += starts.growable_starts(target, chip, effort)
    judge = Judge(tensors, tensors, target, chip, goal, effort.to_beat)
    search = _PricedSearch(judge, ("cnots",), effort)
    search.price = price
    search.run(candidates)

    def penalty(layout: Layout, loss: float, share: float = 1.0) -> float:
        return loss + price * (share * layout.cnots + _IDLING * layout.depth)

    seen = [(c.layout, c.loss) for c in search.pool if c.layout is not None]
    trade_offs = []
    for layout, _ in dict.fromkeys(
        min(seen, key=lambda c: penalty(c[0], c[1], s)) for s in (1, PRUNED)
    ):
        fit, by_count = Fit(target, layout, effort.rng), {}
        for max_price in (price / 3, price, 3 * price):
            fit.max_work = fit.work + _PRUNE_SHARE * work_for(count)
            prune(fit, math.inf, max_price=max_price)
            by_count[fit.layout.cnots] = (fit.layout, fit.loss)
        trade_offs.append(list(by_count.values()))
    best = min(trade_offs, key=lambda found: min(penalty(*pair) for pair in found))
    written = [judge.write(layout) for layout, _ in best]
    pairs = [(circuit, Overlap(target).state(layout.gates)) for circuit, layout in written]
    return sorted(pairs, key=lambda p: (p[0].infidelity - 1) * math.exp(-price * p[0].cnot_count))
