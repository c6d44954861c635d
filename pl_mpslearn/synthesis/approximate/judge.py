"""From candidates to circuits: write out their gates, measure them, and keep those that pass."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...states.mps import Tensors
from ...states.tree import TreeState
from ...states.walks import overlap_with_mps
from ..circuit import Circuit
from ..gates import relabel
from ..optimizer import tables
from ..optimizer.fit import FIT_STEPS, Fit
from ..optimizer.layout import Layout
from ..optimizer.overlap import Overlap
from ..optimizer.target import Target
from ..routing.chip import Chip
from .candidates import OBJECTIVES, Candidate, CircuitCost, Effort, Goal
from .starts import ROUNDING

#: A caller's own test is applied from this many times the goal down, to correct it. Arbitrary.
_TESTED = 10.0
#: After a near miss, the goal is lowered by this many times the excess. Arbitrary.
_MARGIN = 1.1
#: A tree is fitted further if one gradient takes less than this part of the work. Arbitrary.
_MAX_GRADIENT_SHARE = 1e-3
#: The most circuits of one proposal that are measured. Arbitrary.
_MAX_CHECKS = 3


class Judge:
    """The circuits that have met the goal, as measured from their gates.

    Attributes:
        target: What layouts are fitted to, or ``None`` if only trees compete.
        passed: The circuit of each candidate that has met the goal.
    """

    def __init__(
        self,
        state: TreeState | Tensors,
        tensors: Tensors,
        target: Target | None,
        chip: Chip,
        goal: Goal,
        to_beat: CircuitCost,
    ) -> None:
        self._state, self._tensors, self._goal = state, tensors, goal
        self.target, self.chip, self.work, self._to_beat = target, chip, 0.0, to_beat
        self.passed: dict[Candidate, Circuit] = {}

    def winner(self, objective: str) -> Candidate | None:
        """The best candidate that has passed."""
        return min(self.passed, key=lambda candidate: candidate.rank(objective), default=None)

    def best_rank(self, objective: str) -> tuple[float, bool]:
        """The least cost so far, and whether that circuit's gates are complex."""
        ranks = (candidate.rank(objective)[:2] for candidate in self.passed)
        return min([(getattr(self._to_beat, objective), True), *ranks])

    def verdict(self, candidate: Candidate) -> str:
        """What became of a candidate, for the log."""
        if candidate in self.passed:
            return "kept, as it meets the goal"
        return "no better than another that does" if candidate.passes else "short of the goal"

    def check(self, candidate: Candidate) -> Candidate:
        """Measure a candidate that might win. Returns it with its goal corrected."""
        layout, target = candidate.layout, self.target
        assert layout is not None and target is not None
        error = self._goal.error
        if candidate.loss > (_TESTED if error else 1) * candidate.goal:
            return candidate
        if (rival := self._better_rival(candidate)) is not None:
            return replace(candidate, goal=max(candidate.goal, rival.goal)) if error else candidate
        circuit, written = self.write(layout)
        loss, allowed = -math.log1p(-min(circuit.infidelity, 1 - ROUNDING)), target.max_loss
        if error is not None:  # It is taken to be proportional to the loss.
            share = error(Overlap(target).state(written.gates))
            allowed = max(loss, ROUNDING) / max(share, 1 / _TESTED)
        spare = allowed - loss
        if spare < 0:
            return replace(
                candidate, goal=max(candidate.loss + _MARGIN * spare, candidate.loss / _TESTED)
            )
        if error is not None:
            candidate = replace(candidate, goal=max(candidate.goal, candidate.loss + spare))
        self.passed[candidate] = circuit
        return candidate

    def check_latest(self, versions: list[Candidate]) -> Candidate:
        """Check the last of some versions. While it only seems to pass, check an earlier one."""
        latest = checked = self.check(versions[-1])
        for _ in range(_MAX_CHECKS):
            earlier = [version for version in versions if version.loss <= checked.goal]
            if checked.passes or not earlier:
                break
            best = min(earlier, key=lambda version: version.cost.cnots)
            checked = self.check(replace(best, goal=checked.goal))
        return checked if checked.passes else latest

    def write(self, layout: Layout) -> tuple[Circuit, Layout]:
        """A layout as CNOTs and rotations with their infidelity, and those gates read back."""
        assert self.target is not None
        gates, overlap, sites = tables.to_table(layout), Overlap(self.target), self.chip.sites
        written = tables.from_table(gates, layout.n_wires)
        infidelity = -math.expm1(-overlap.exact_loss(written.gates))
        self.work += overlap.work
        return self.chip.circuit(relabel(gates, sites), sites, infidelity), written

    def compile(self, plan: Candidate, effort: Effort) -> Candidate:
        """Compile a tree. Its two errors may come to more than their sum, so that is measured."""
        tree, max_infidelity, rng = plan.tree, self._goal.max_infidelity, effort.rng
        assert tree is not None
        given = isinstance(self._state, TreeState) and tree.blocks is self._state.blocks
        max_work = math.inf if given and self.target is None else effort.total
        spare = max(0.0, max_infidelity - tree.truncation)
        for allowance in (spare, spare / 4, 0.0):
            gates, blocks, infidelity = tree.compile(allowance, rng, effort.executor, max_work)
            self.work += tree.work(allowance, max_work)
            if not given:
                infidelity = max(0.0, 1 - abs(overlap_with_mps(blocks, self._tensors)) ** 2)
            passes = infidelity <= max(max_infidelity, ROUNDING)
            if passes or not plan.passes:
                break
        if passes and self._goal.error is not None:
            made = TreeState(tuple(range(len(self.chip.sites))), tuple(blocks))
            passes = self._goal.error(made.to_mps()) <= 1
        circuit = self.chip.circuit(gates, tree.sites, infidelity)
        cost = CircuitCost(circuit.cnot_depth, circuit.cnot_count)
        candidate = replace(plan, cost=cost, loss=infidelity, tree=None)
        if (fit := self._fit_of(circuit, effort)) is not None:
            candidate = replace(plan, work=FIT_STEPS * fit.gradient_work).with_fit(fit)
            if not passes:
                return self.check(candidate)
        if passes:
            self.passed[candidate] = circuit
        return candidate

    def _fit_of(self, circuit: Circuit, effort: Effort) -> Fit | None:
        """A circuit in the form that is fitted, if it keeps to the chain's sites and is cheap."""
        sites, positions = self.chip.sites, np.full(len(self.chip.wires), -1)
        positions[sites] = range(len(sites))
        gates = relabel(circuit._table(), positions.tolist())
        if self.target is None or list(circuit._sites) != sites or (gates[:, 1:3] < 0).any():
            return None
        layout = tables.from_table(gates, len(sites))
        if Overlap(self.target).contraction(layout.gates).work > _MAX_GRADIENT_SHARE * effort.total:
            return None
        return Fit(self.target, layout, effort.rng)

    def _better_rival(self, candidate: Candidate) -> Candidate | None:
        """One that has passed and is at least as good in both objectives."""
        for rival in self.passed:
            if all(rival.rank(objective) <= candidate.rank(objective) for objective in OBJECTIVES):
                return rival
        return None
