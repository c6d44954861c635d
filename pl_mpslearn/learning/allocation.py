"""How a round's shots go to its layers and its trial, as the data come in."""

from __future__ import annotations

from collections.abc import Sequence

from . import budget
from .ascent import BlockState
from .run import Run
from .supports import Support

#: The trial's part of a round. It has little to decide when the source looks ordinary.
_TRIAL_ORDINARY, _TRIAL_OTHERWISE = 0.01, 0.08
#: A top-up of less than one part in this many is not worth a batch of its own.
_LEAST_TOP_UP_PARTS = 20


class Allocation:
    """The shots of one round, up to its certificate.

    Each layer opens with its share of what is left. The first layer's opening is also a survey:
    if the source looks ordinary, the upper layers only have to guide the joint fit, and the
    first is topped up with what they do not need.

    Args:
        run: The run.
        end: Its total once these shots are spent.
        limit: The total up to which a layer may go that would otherwise have no shots at all.

    Attributes:
        ordinary: Whether the survey showed a pure open chain of the expected bond.
        width_cap: The most wires that the next layer's blocks may keep.
    """

    def __init__(self, run: Run, end: int, limit: int) -> None:
        self._run, self._plan, self._shots = run, run.plan, end - run.round_start
        self.end, self._limit = end, limit
        self._floor = budget.layer_floor(run.plan, self._shots)
        self.ordinary = False
        self.width_cap = run.plan.width_cap

    def opening(self, layer: int, stored: int) -> int:
        """The shots of a layer's first request, beyond those ``stored`` in a checkpoint."""
        share = budget.layer(self._plan, layer, self._left_for_layers() + stored, self._floor)
        missing = min(share - stored, self._limit - self._run.spent)
        worthwhile = self._floor if stored else self._plan.least_circuit_shots
        return missing if missing >= worthwhile else 0

    def top_up(self, layer: int, supports: Sequence[Support], states: Sequence[BlockState]) -> int:
        """Further shots for a layer, in view of what its opening showed."""
        plan = self._plan
        if layer > 0 or not plan.refine or plan.closest:
            return 0
        self.ordinary = all(state.rank <= s.open_rank for state, s in zip(states, supports))
        spare = self._left_for_layers() - budget.upper_layers(plan, self._shots)
        worthwhile = max(self._floor, self._shots // _LEAST_TOP_UP_PARTS)
        return spare if self.ordinary and spare >= worthwhile else 0

    def _left_for_layers(self) -> int:
        return self.end - self._run.spent - self._trial_reserve()

    def _trial_reserve(self) -> int:
        if not self._plan.refine:
            return 0
        spare = max(0, self._shots - budget.least_layers(self._plan))
        return int(spare * (_TRIAL_ORDINARY if self.ordinary else _TRIAL_OTHERWISE))
