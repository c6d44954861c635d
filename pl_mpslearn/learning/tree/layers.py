"""Algorithm 2 of Lin, Chia and Hung (arXiv:2510.07798), which with Algorithm 3 is their 4."""

from __future__ import annotations

import logging

from ..budget.allocation import Allocation
from ..run import Run, Stage
from .block_states import block_tomography
from .disentanglers import disentanglers
from .supports import layer_supports
from .tree_estimate import TreeEstimate

logger = logging.getLogger(__name__)


def learn_tree(run: Run, allocation: Allocation) -> Stage[TreeEstimate]:
    """Disentangle the state, one layer at a time from the leaves to the root.

    The comments give the lines of Algorithm 2. Its first layer (lines 5 to 13) and its last
    tomography (line 25) are passes of this same loop. The root's block keeps no wire, so its
    isometry is the top eigenvector ψ̂, and all blocks together are the state φ̂ of line 26.
    """
    tree = TreeEstimate()
    # Lines 1 to 4 and 14: the width p, and the layers j = 1 … M. Halving the chain until blocks
    # fit takes the place of ℓ₁, s₁ and k₁.
    for layer, nodes in enumerate(run.options.layers):
        # Lines 15 and 17: a block's support B_i^j is the wires that its children kept.
        supports = layer_supports(run.options, nodes, tree.discarded)
        if not supports:
            continue
        if not allocation.continues_above(tree):  # Not in the paper: too few copies would survive.
            logger.info("layer %d: left out, since too few shots pass the one below", layer + 1)
            return tree

        # Line 18: tomography of each σ_i^j. Fresh copies go through U^1 … U^(j−1), and
        # P^1 … P^(j−1) keep those in which the discarded wires read 0.
        states = yield from block_tomography(run, tree, supports, allocation, layer)

        # Lines 19 and 20: U_i^j rotates the leading eigenvectors onto the last p wires.
        blocks, gates = disentanglers(run, tree, supports, states)

        # Lines 22 and 23: U^j and P^j apply to every later copy. ``execution/tapes.py`` sends the
        # gates, and ``records.block_counts`` drops the shots.
        tree = tree.with_layer(blocks, gates, states)
        ranks, passed = [state.rank for state in states], tree.acceptance[-1]
        logger.info(
            "layer %d: %d shots, %.3f passed, ranks %s", layer + 1, states[0].shots, passed, ranks
        )
    return tree
