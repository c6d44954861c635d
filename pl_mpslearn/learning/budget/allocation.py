"""How a round's shots are divided among its layers, and what is held back for after the fit.

Of M layers, layer j has b_j blocks. Beyond the least that any layer needs, its pilot shots go by

    w_j = 0.8 · b_j^1.5 / Σ_k b_k^1.5 + 0.2 / M,

as a share of what is left for it and those above (:func:`layer_share`). Where the tree is the
result, that is all. With a joint fit, which is the default, the upper layers only guide the fit.
The first layer is then topped up until they are left with 600 (M − 1) shots together, but no less
than 5% of the round and no more than 30% (:func:`upper_layers_share`).

The paper instead gives every block the copies that its theorem asks for.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..options import Options
from ..run import Run
from ..tree.supports import Support
from ..tree.tree_estimate import BlockState, TreeEstimate
from . import shot_counts

#: Low layers have more blocks, and weaker eigenvalues to resolve, so shots go by this power of
#: the number of blocks. An even part keeps the top of a long chain from starving. Arbitrary.
_BLOCKS_POWER, _UNEVEN_PART, _EVEN_PART = 1.5, 0.8, 0.2
#: The shots that let an upper layer guide a joint fit. Arbitrary.
_GUIDE_SHOTS = 600
#: The part of a round that is held back for trials and probes: none if the ranks are as expected,
#: and most in Algorithm 4, whose plain tree is a serious candidate. Arbitrary.
_RESERVE, _CLOSEST_RESERVE = 0.03, 0.08
#: A tree that guides a fit stops once less than this part of the shots passes its blocks. The next
#: layer would keep about a third, and the one above a tenth: the errors of its gates, and what
#: its narrow blocks cut off, would cost more than those layers tell. Arbitrary.
_LEAST_PASSING = 0.6


def layer_share(options: Options, index: int, available: int, floor: int) -> int:
    """A layer's part of the shots left for it and those above, of which each gets ``floor``."""
    weights = np.array([len(nodes) for nodes in options.layers]) ** _BLOCKS_POWER
    weights = (_UNEVEN_PART * weights / weights.sum() + _EVEN_PART / len(weights))[index:]
    spare = available - shot_counts.least_layer(options) * len(weights)
    share = shot_counts.least_layer(options) + int(weights[0] / weights.sum() * spare)
    return max(floor, min(share, available - floor * (len(weights) - 1)))


def upper_layers_share(options: Options, available: int) -> int:
    """What the layers above the first need when they only guide a joint fit.

    They give its start and its long-range phases. Every other parameter is seen best by the first
    layer, whose shots discard nothing.
    """
    count = len(options.layers) - 1
    if count == 0:
        return 0
    enough = _GUIDE_SHOTS * count
    least, most = (part * available for part in shot_counts.GUIDE_PARTS)
    return int(
        max(np.clip(enough, least, most), shot_counts.layer_floor(options, available) * count)
    )


class Allocation:
    """The shots of one round, up to its certificate.

    Each layer begins with pilot shots: its share of what is left. The first's also show the ranks.
    Where a joint fit follows, the upper layers only have to guide it, and the first is topped up
    with what they do not need: it has no gates, and discards nothing.

    Args:
        run: The run.
        end: Its total once these shots are spent.
        limit: The total up to which a layer may go that would otherwise have no shots at all.

    Attributes:
        ranks_as_expected: Whether the pilot shots showed a pure open MPS of the expected bond.
        surveyed: The shots of the first layer that were taken to choose the order.
    """

    def __init__(self, run: Run, end: int, limit: int) -> None:
        self._run, self._options, self._shots = run, run.options, end - run.round_start
        self.end, self._limit = end, limit
        self._floor = shot_counts.layer_floor(run.options, self._shots)
        self.ranks_as_expected, self.surveyed = False, 0

    def pilot_shots(self, layer: int, stored: int) -> int:
        """The shots of a layer's first request, beyond those ``stored`` in a checkpoint."""
        stored += self.surveyed if layer == 0 else 0
        share = layer_share(self._options, layer, self._left_for_layers() + stored, self._floor)
        missing = min(share - stored, self._limit - self._run.spent)
        worthwhile = self._floor if stored else self._options.least_circuit_shots
        return missing if missing >= worthwhile else 0

    def survey(self, stored: int) -> int:
        """The part of the first layer's pilot shots that is taken before the order is chosen.

        Its settings are random for the blocks of a new order. A joint fit does not mind that. A
        plain tree does, and takes half of its shots afterward.
        """
        pilot = self.pilot_shots(0, stored)
        if self._options.tree_only_guides or pilot < 2 * self._floor:
            return pilot
        return (pilot - stored) // 2 if pilot - stored >= 2 * self._floor else 0

    def top_up(self, layer: int, supports: Sequence[Support], states: Sequence[BlockState]) -> int:
        """Further shots for a layer, in view of what its pilot shots showed."""
        options = self._options
        if layer > 0 or not options.tree_only_guides:
            return 0
        self.ranks_as_expected = all(
            state.rank <= s.open_rank for state, s in zip(states, supports)
        )
        spare = self._left_for_layers()
        spare -= upper_layers_share(options, self._shots) if self._enough_pass(states) else 0
        return spare if spare >= self._floor else 0

    def continues_above(self, tree: TreeEstimate) -> bool:
        """Whether the layer above ``tree`` is worth its shots."""
        return not (self._options.tree_only_guides and tree.states) or self._enough_pass(
            tree.states[-1]
        )

    def unused(self) -> int:
        """What a tree that stopped early has left, if that is worth a batch."""
        left = self._left_for_layers()
        return left if left >= self._floor else 0

    def _enough_pass(self, states: Sequence[BlockState]) -> bool:
        """Whether enough shots pass the blocks of a layer."""
        passing = [state.passing(self._options.width_cap) for state in states]
        return bool(np.mean(passing) >= _LEAST_PASSING)

    def _left_for_layers(self) -> int:
        return self.end - self._run.spent - self._reserve()

    def _reserve(self) -> int:
        options = self._options
        if not options.refine or self.ranks_as_expected:
            return 0
        spare = max(0, self._shots - shot_counts.least_layers(options))
        return int(spare * (_CLOSEST_RESERVE if options.closest else _RESERVE))
