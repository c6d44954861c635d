"""What the search is asked for, and the circuits that it holds on the way."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...states.mps import Tensors
from ..blocks.trees import PlacedTree
from ..gates import Pair
from ..optimizer.fit import Fit
from ..optimizer.layout import Layout

AIMS = ("depth", "cnots")
#: Local edits seldom divide a loss by more than this. Arbitrary.
_NEAR = 8.0
#: A pruning that ran out of work is taken up again if it left less than this part. Arbitrary.
_FRUITFUL = 0.85
#: Growth is judged as if a candidate lacked at most so many folds. A tight goal is often met at
#: once, by the circuit that made the state. Arbitrary.
MOST_FOLDS = 4.0
#: The folds that a layer gains until more is known, and the least that is assumed. Measured: the
#: first on the panel's random state. The second only keeps predictions finite.
_FIRST_RATE, _LEAST_RATE = 0.4, 0.01
#: Up to this many wires no circuit counts as shallow. Derived: a state vector soon costs less.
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
    """A circuit's cost in each aim."""

    depth: float
    cnots: float

    @classmethod
    def of(cls, layout: Layout) -> CircuitCost:
        """That of a layout."""
        return cls(layout.depth, layout.cnots)

    def ranked(self, aim: str, real: bool) -> tuple[float, bool, float]:
        """The cost in one aim. Ties go to real gates, and then to the other aim."""
        first, second = self if aim == "depth" else self[::-1]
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
        loss: Its −log F to the target's thin copy; for a plan, the least that it can have.
        goal: The loss at which it is thought to be close enough.
        layout: Its gates, unless it is a tree that is not compiled, or that cannot be fitted.
        tree: The blocks of a plan that is to be compiled.
        growth: Refits it at about some depth, if it can get deeper.
        origin: The proposal that made it, or ``None`` for a plan.
        work: About the work of fitting all its gates afresh, or of compiling its tree.
        shallow: Whether it is contracted along the chain, so that two layers double that work.
        rate: The folds that each layer gained when it last grew.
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
    origin: str | None = None
    work: float = 0.0
    shallow: bool = True
    rate: float = _FIRST_RATE
    edit_work: float = 0.0
    pruned: bool = False

    def after(self, fit: Fit, proposal: str) -> Candidate:
        """What a proposal has made of it."""
        layout, rate = fit.layout, self.rate
        if proposal in ("grow", "deepen"):  # The old rate counts as that of one more layer.
            gained = math.log(self.loss / max(fit.loss, self.goal))
            rate = (gained + rate) / (max(1, layout.depth - self.cost.depth) + 1)
            # A loss above 1 says little: a quench gains nothing until its light cone is filled.
            rate = max(rate, _FIRST_RATE if fit.loss > 1 else _LEAST_RATE)
        cut_short = fit.exhausted and layout.cnots < _FRUITFUL * self.cost.cnots
        return Candidate(
            "relaxed " * (proposal == "relax") + self.name,
            CircuitCost.of(layout),
            fit.loss,
            self.goal,
            layout,
            growth=self.growth if proposal in ("start", "compile", "grow") else None,
            origin=proposal,
            work=fit.work if proposal in ("build", "grow", "relax") else self.work,
            shallow=fit.overlap.shallow and not layout.symmetric and layout.n_wires > _FEW_WIRES,
            rate=rate,
            edit_work=fit.edit_work,
            pruned=proposal in ("trade", "prune") and not cut_short,
        )

    def rank(self, aim: str) -> tuple[float, bool, float]:
        """Its cost, in the order in which an aim compares it."""
        return self.cost.ranked(aim, self.real)

    @property
    def is_fitted(self) -> bool:
        """Whether it has a layout whose loss is known."""
        return self.layout is not None and self.origin is not None

    @property
    def passes(self) -> bool:
        """Whether it seems close enough."""
        return self.loss <= self.goal

    @property
    def folds(self) -> float:
        """log(loss / goal), from −1 up, since more to spare says little more."""
        return math.log(max(self.loss / self.goal, 1 / math.e))

    @property
    def missing_layers(self) -> float:
        """The layers that it lacks, at its last rate."""
        return min(max(0.0, self.folds), MOST_FOLDS) / self.rate

    @property
    def is_last_resort(self) -> bool:
        """Whether it is a tree that will pass once it is compiled."""
        return self.tree is not None and self.passes

    @property
    def is_lean(self) -> bool:
        """Whether its gates were chosen one by one, and not by a pattern."""
        return self.tree is not None or self.origin in ("compile", "trade", "prune")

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
