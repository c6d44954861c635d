"""What the search is asked for, and the circuits that it holds on the way."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...states.mps import Tensors
from ..blocks.trees import PlacedTree
from ..gates import Pair
from ..optimizer.fit import Fit
from ..optimizer.layout import Layout

OBJECTIVES = ("depth", "cnots")
#: Local edits seldom divide a loss by more than this. Arbitrary.
_NEAR = 8.0
#: Growth is judged as if log(loss / goal) were at most this. A tight goal is often met at once,
#: by the circuit that made the state. Arbitrary.
MAX_LOG_EXCESS = 4.0
#: The fall of log(loss) for each layer until more is known, and the least that is assumed.
#: Measured: the first on the panel's random state. The second only keeps predictions finite.
_FIRST_RATE, _LEAST_RATE = 0.4, 0.01
#: Up to this many wires no circuit counts as transverse. Derived: a state vector soon costs less.
_FEW_WIRES = 12
#: The pairs of wires that a CNOT may join, or ``None`` for all.
Links = Sequence[Pair] | None


class Goal(NamedTuple):
    """When a circuit is close enough.

    Attributes:
        max_infidelity: The infidelity that it may have. With ``error``, this is only a first guess.
        error: A test in place of the infidelity. It takes the circuit's state as an MPS, and
            returns the part of some budget that it uses, so that 1 or less passes.
    """

    max_infidelity: float
    error: Callable[[Tensors], float] | None = None


class CircuitCost(NamedTuple):
    """A circuit's cost in each objective."""

    depth: float
    cnots: float

    @classmethod
    def of(cls, layout: Layout) -> CircuitCost:
        """That of a layout."""
        return cls(layout.depth, layout.cnots)

    def ranked(self, objective: str, real: bool) -> tuple[float, bool, float]:
        """The cost in one objective. Ties go to real gates, and then to the other objective."""
        first, second = self if objective == "depth" else self[::-1]
        return first, not real, second


class Effort(NamedTuple):
    """The work that a search may spend, in the units of :class:`Fit`, and who does it.

    Attributes:
        to_beat: The least costs that earlier searches for the same state have reached.
        report: Called with about the part of the search that is done.
    """

    total: float
    rng: np.random.Generator
    executor: Executor | None = None
    report: Callable[[float], object] = lambda done: None
    to_beat: CircuitCost = CircuitCost(math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A circuit, or the plan of one.

    Attributes:
        name: The start that it descends from.
        cost: Its cost; for a plan, a hopeful estimate.
        loss: Its −log F to the truncated target; for a plan, the least that it can have.
        goal: The loss at which it is thought to be close enough.
        layout: Its gates, unless it is a tree that is not compiled, or that cannot be fitted.
        tree: The blocks of a plan that is to be compiled.
        growth: Refits it at about some depth, if it can get deeper.
        is_fitted: Whether it has a layout whose loss is known. Else it is a plan.
        is_lean: Whether its gates were chosen one by one, and not by a pattern.
        work: About the work of fitting all its gates afresh, or of compiling its tree.
        transverse: Whether it is contracted along the chain, so that two layers double that work.
        rate: The fall of log(loss) for each layer when it last grew.
        pruned: Whether it was pruned as far as that pays.
        edit_work: The work of one gradient after a local edit.
    """

    name: str
    cost: CircuitCost
    loss: float
    goal: float
    layout: Layout | None = None
    tree: PlacedTree | None = None
    growth: Callable[[Fit, int], None] | None = None
    is_fitted: bool = False
    is_lean: bool = False
    work: float = 0.0
    transverse: bool = True
    rate: float = _FIRST_RATE
    edit_work: float = 0.0
    pruned: bool = False

    def with_fit(self, fit: Fit) -> Candidate:
        """With the gates and the loss of a fit."""
        layout = fit.layout
        is_long = layout.n_wires > _FEW_WIRES
        return replace(
            self,
            cost=CircuitCost.of(layout),
            loss=fit.loss,
            layout=layout,
            tree=None,
            is_fitted=True,
            transverse=fit.overlap.transverse and not layout.symmetric and is_long,
            edit_work=fit.edit_work,
        )

    def rate_after(self, deeper: Fit) -> float:
        """The ``rate`` once it has grown into this. The old one counts for one more layer."""
        gained = math.log(self.loss / max(deeper.loss, self.goal))
        layers = max(1, deeper.layout.depth - self.cost.depth)
        rate = (gained + self.rate) / (layers + 1)
        # A loss above 1 says little: a quench gains nothing until its light cone is filled.
        return max(rate, _FIRST_RATE if deeper.loss > 1 else _LEAST_RATE)

    def rank(self, objective: str) -> tuple[float, bool, float]:
        """Its cost, in the order in which an objective compares it."""
        return self.cost.ranked(objective, self.real)

    @property
    def passes(self) -> bool:
        """Whether it seems close enough."""
        return self.loss <= self.goal

    @property
    def log_excess(self) -> float:
        """log(loss / goal), from −1 up, since more to spare says little more."""
        return math.log(max(self.loss / self.goal, 1 / math.e))

    @property
    def missing_layers(self) -> float:
        """The layers that it lacks, at its last rate."""
        return min(max(0.0, self.log_excess), MAX_LOG_EXCESS) / self.rate

    @property
    def is_last_resort(self) -> bool:
        """Whether it is a tree that will pass once it is compiled."""
        return self.tree is not None and self.passes

    @property
    def real(self) -> bool:
        """Whether its gates are real."""
        return self.layout is not None and self.layout.real

    @property
    def symmetric(self) -> bool:
        """Whether its gates keep a symmetry."""
        return self.layout is not None and self.layout.symmetric

    @property
    def near(self) -> bool:
        """Whether it has fitted gates, which local edits might take to its goal."""
        return self.is_fitted and self.cost.cnots > 0 and self.loss <= _NEAR * self.goal
