"""One loop: score each proposal for each candidate, carry out the best, and keep what passes.

Both objectives draw on the same starts and proposals. On few wires both are pursued on one pool,
and the one that was asked for only picks the winner. Neither can then lose at its own measure.
"""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from typing import NamedTuple

from ..._executors import map_on
from ...states import mps
from ...states.mps import Tensors
from ...states.tree import TreeState
from ..blocks.search import LEAST_USEFUL_ALLOWANCE
from ..circuit import Circuit
from ..optimizer.target import Target, real_part
from ..routing.chip import Chip
from .candidates import OBJECTIVES, Candidate, Effort, Goal
from .judge import Judge
from .proposals import PROPOSALS, Context, Proposal, ProposalResult, apply_proposal
from .score import ParetoFront
from .starts import MAX_CNOTS, OPTIMISM, close_trees, growable_starts

logger = logging.getLogger(__name__)

#: Up to this many wires, both objectives make the very same search. Arbitrary: it doubles the time.
SAME_SEARCH_WIRES = 14
#: Each task is charged this part of the work spent so far, so that a search ends. Arbitrary.
_SPENT_SHARE = 0.3
#: Each recent failure of a kind of task multiplies its odds by this. Arbitrary.
_FAILURE = 3.0
#: The work of a task besides its fits. Arbitrary.
_TASK_WORK = 0.01
#: A task with a score within this factor of the best runs beside it. Arbitrary.
_TIED = 1.1
#: A circuit that passes may lose so many layers more than one. Arbitrary.
_SPARE_LAYERS = 3
#: A guess of the infidelity that led to no circuit is divided by this. Arbitrary.
_SECOND_GUESS = 30.0


class Task(NamedTuple):
    """A proposal for a candidate, in the service of one objective."""

    candidate: Candidate
    proposal: Proposal
    objective: str

    def __str__(self) -> str:
        return f"{self.candidate.name}, {self.proposal.name} for {self.objective}"

    @property
    def kind(self) -> tuple[str, str | int]:
        """Growth fares alike for one start, and the rest at about one distance from the goal."""
        if self.proposal.keeps_pattern:
            return self.proposal.name, self.candidate.name
        return self.proposal.name, math.ceil(2 * max(0.0, self.candidate.log_excess))

    def settles(self, other: Task) -> bool:
        """Whether another task is done with this one."""
        replaces = self.proposal.replaces_parent and not other.proposal.keeps_pattern
        return other.candidate is self.candidate and (other.proposal is self.proposal or replaces)


def search(
    state: TreeState | Tensors, chip: Chip, goal: Goal, minimize: str, effort: Effort
) -> list[Circuit]:
    """The best circuit for each objective that is pursued, unless an earlier search did better.

    Raises:
        ValueError: If the state needs too many CNOTs, or no circuit passes ``goal.error``.
    """
    tensors, exact = as_mps(state), goal.max_infidelity <= LEAST_USEFUL_ALLOWANCE
    fitted = bool(tensors) and not exact and len(chip.sites) > 1
    target = Target(tensors, -math.log1p(-goal.max_infidelity)) if fitted else None
    objective = minimize if exact else None
    candidates = close_trees(
        state, tensors, chip, goal.max_infidelity, objective, target, effort.total
    )
    if target is not None:
        candidates += growable_starts(target, chip, effort)

    judge = Judge(state, tensors, target, chip, goal, effort.to_beat)
    objectives = OBJECTIVES if fitted and len(chip.sites) <= SAME_SEARCH_WIRES else (minimize,)
    Search(judge, objectives, effort).run(candidates)
    if judge.passed or effort.to_beat.depth < math.inf:
        return [judge.passed[winner] for winner in map(judge.winner, objectives) if winner]
    if goal.error is not None and not exact:
        lower = Goal(goal.max_infidelity / _SECOND_GUESS, goal.error)
        return search(state, chip, lower, minimize, effort)
    if goal.error is not None and candidates:
        raise ValueError("Not even an exact circuit is within the budget. Pass a larger one.")
    raise ValueError(
        f"state needs more CNOTs than the limit of {MAX_CNOTS:.0e}. Pass a larger "
        "max_infidelity, or build it with a smaller max_width."
    )


def as_mps(state: TreeState | Tensors) -> Tensors:
    """A right-canonical MPS, in real tensors if the state is real."""
    try:
        tensors = mps.right_canonical(state.to_mps()) if isinstance(state, TreeState) else state
    except ValueError:  # Its MPS is past the memory limit, so only its own blocks serve.
        return []
    return real_part(tensors, 0.0) or tensors


class Search:
    """The pool of candidates, the tasks that wait, and the work spent."""

    def __init__(self, judge: Judge, objectives: tuple[str, ...], effort: Effort) -> None:
        self.judge, self.objectives, self.effort, self.spent = judge, objectives, effort, 0.0
        self.pool: list[Candidate] = []
        self.waiting: list[Task] = []
        self._failures: dict[tuple[str, str | int], float] = defaultdict(float)

    def run(self, starts: list[Candidate]) -> None:
        """Search from some starts until no task is worth its work."""
        for candidate in starts:
            self.admit(self.judge.check(candidate) if candidate.is_fitted else candidate)
        while True:
            fronts = {
                objective: ParetoFront(self.pool, objective, self.cost_to_beat(objective))
                for objective in self.objectives
            }
            if not (tasks := self._best_tasks(fronts) or self._last_tasks()[:1]):
                return
            for task, outcome in zip(tasks, self._carry_out(tasks)):
                self._settle(task, outcome, fronts[task.objective])
            self.effort.report(self.spent / (self.spent + self.effort.total / 4))

    def cost_to_beat(self, objective: str) -> float:
        """The least cost so far, or what a tree that is sure to pass should cost."""
        plans = (task.candidate for task in self.waiting if task.candidate.is_last_resort)
        estimates = (getattr(plan.cost, objective) / OPTIMISM for plan in plans)
        return min([self.judge.best_rank(objective)[0], *estimates])

    def admit(self, candidate: Candidate) -> None:
        """Take a candidate into the pool, with a task for every proposal that applies to it."""
        if candidate.is_fitted:
            self.pool.append(candidate)
        for proposal in PROPOSALS.values():
            if proposal.applies(candidate):
                served = (name for name in self.objectives if name in proposal.objectives)
                self.waiting += [Task(candidate, proposal, objective) for objective in served]

    def _best_tasks(self, fronts: dict[str, ParetoFront]) -> list[Task]:
        """The task with the least score, and one for another candidate if it nearly ties."""
        tasks = filter(self._can_help, self.waiting)
        scores = {task: self._score(task, fronts[task.objective]) for task in tasks}
        limit, chosen = _TIED * min(scores.values(), default=0.0), dict[Candidate, Task]()
        for task in sorted(scores, key=scores.__getitem__):
            if scores[task] <= limit < math.inf and not (chosen and task.candidate.tree):
                chosen.setdefault(task.candidate, task)
        best = list(chosen.values())[:2]
        for task in best:
            logger.info("%s: chosen of %d tasks, score %.3g", task, len(scores), scores[task])
        return best

    def _can_help(self, task: Task) -> bool:
        """Whether a task could win, at once or by shedding gates. Real gates win ties."""
        candidate, proposal, objective = task
        if not proposal.scored or self.judge.target is None:
            return False
        if objective == "cnots":
            return proposal.layers >= 0 or not candidate.is_lean  # Lean gates form no layers.
        depth = candidate.cost.depth + proposal.layers
        if candidate.passes:  # It has loss to spare, so it may end shallower still.
            depth -= _SPARE_LAYERS if proposal.layers < 0 else 1
        return (depth, not candidate.real) < self.judge.best_rank(objective)

    def _score(self, task: Task, front: ParetoFront) -> float:
        """Work · odds / gain, or infinity if the gain is not worth that and the work so far."""
        candidate, proposal, _ = task
        growing = proposal.layers > 0 or not candidate.is_fitted
        odds, gain = front.prospects(candidate, growing, afresh=growing and not proposal.local)
        if proposal.layers >= 0:  # Layers are dropped until that fails.
            odds *= _FAILURE ** self._failures[task.kind]
        work = proposal.work(candidate, self.effort.total) + _TASK_WORK
        work *= proposal.repetitions(candidate) * odds
        worth = gain * (1 + gain) * self.effort.total
        return work / gain if work + _SPENT_SHARE * self.spent <= worth else math.inf

    def _last_tasks(self) -> list[Task]:
        """Whatever their score: trees that might win, and then what a winner can still shed."""
        trees, shedding = [], []
        has_time = self.spent < self.effort.total / 2
        for task in self.waiting:
            candidate, proposal, objective = task
            if candidate.is_last_resort and self._is_cheapest(candidate, objective):
                trees.append(task)
            drops = proposal.layers < 0 and objective == "depth" and has_time
            prunes = not proposal.scored and not candidate.pruned
            if (drops or prunes) and candidate is self.judge.winner(objective):
                shedding.append(task)
        return sorted(trees, key=lambda task: task.candidate.rank(task.objective)) + shedding

    def _is_cheapest(self, candidate: Candidate, objective: str) -> bool:
        return candidate.rank(objective)[0] < self.judge.best_rank(objective)[0]

    def _carry_out(self, tasks: list[Task]) -> list[ProposalResult | None]:
        """The outcome of each proposal. Trees come later, as their blocks use the executor."""
        fitted = [task for task in tasks if task.candidate.tree is None]
        names = [task.proposal.name for task in fitted]
        candidates = [task.candidate for task in fitted]
        contexts = [self._context(task) for task in fitted]
        executor = self.effort.executor if len(fitted) > 1 else None
        outcomes = iter(map_on(executor, apply_proposal, names, candidates, contexts))
        return [next(outcomes) if task in fitted else None for task in tasks]

    def _context(self, task: Task) -> Context:
        assert self.judge.target is not None
        max_depth = self.cost_to_beat("depth") - 1 if task.objective == "depth" else math.inf
        links, seed = self.judge.chip.fitted_links(), int(self.effort.rng.integers(2**63))
        return Context(self.judge.target, links, self.effort.total, max_depth, seed)

    def _settle(self, task: Task, outcome: ProposalResult | None, front: ParetoFront) -> None:
        """Judge and admit what a task has made, and count its work and its failure."""
        parent = task.candidate
        judged = self.judge.work
        if outcome is None:
            child, work = self.judge.compile(parent, self.effort), 0.0
        else:
            child, work = self.judge.check_latest(outcome.versions), outcome.work
        work += self.judge.work - judged + _TASK_WORK
        self.spent += work
        progress = front.progress(parent, child)
        self._failures[task.kind] = max(0.0, self._failures[task.kind] + 1 - progress)
        if child.passes and progress > 1:  # Below a new winner, old failures say little.
            self._failures.clear()
        self.waiting = [other for other in self.waiting if not task.settles(other)]
        if not (child.pruned and child.passes) or child in self.judge.passed:  # Else it is spent.
            self.admit(child)
        logger.info(
            "%s: depth %d, %d CNOTs, loss %.3g of %.3g, work %.2f; %s",
            *(task, *child.cost, child.loss, child.goal),
            *(work, self.judge.verdict(child)),
        )
