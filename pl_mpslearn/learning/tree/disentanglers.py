"""Algorithms 1 and 3: from a block's estimated state to the unitary that frees its first wires."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...states.block import Block, children
from ...states.mps import wires_for
from ...synthesis import realised_isometry, synthesize_block
from ...synthesis.blocks.trees import absorb_children
from ...synthesis.gates import as_table, relabel
from ..run import Run
from .supports import Support
from .tree_estimate import BlockState, TreeEstimate

#: Gates may miss their block by this many shots' worth of infidelity: far below shot noise.
#: Arbitrary.
_SYNTHESIS_ERROR = 0.1


class Synthesized(NamedTuple):
    """Gates on chain positions, and the block that they really make."""

    block: Block
    gates: np.ndarray


def disentanglers(
    run: Run, tree: TreeEstimate, supports: list[Support], states: list[BlockState]
) -> tuple[tuple[Block, ...], np.ndarray | None]:
    """The blocks of the layer above ``tree`` and, with ``synthesize``, their gates."""
    if stored := run.unfinished.layer_above(tree, [support.positions for support in supports]):
        return stored
    found = [disentangler(*pair) for pair in zip(supports, states)]
    blocks = tuple(block for block in found if block is not None)
    if not run.options.synthesize:
        return blocks, None
    seeds = run.rng().integers(2**32, size=len(blocks)).tolist()
    errors = [_SYNTHESIS_ERROR / max(1, states[0].shots)] * len(blocks)
    made = run.remember(Synthesized, lambda: run.map(_synthesize, blocks, errors, seeds))
    return _concatenate(made)


def synthesize_layers(
    run: Run, blocks: tuple[Block, ...], shots: int
) -> tuple[tuple[Block, ...], np.ndarray | None]:
    """Several layers of blocks as the device gets them and, with ``synthesize``, their gates."""
    if not run.options.synthesize:
        return blocks, None

    def compute() -> list[Synthesized]:
        made: list[Synthesized] = []
        seeds = run.rng().integers(2**32, size=len(blocks)).tolist()
        for block, below, seed in zip(blocks, children(blocks), seeds):
            # Gates make a block only up to a unitary on its kept wires.
            gauges = [
                (blocks[c], made[c].block.isometry.conj().T @ blocks[c].isometry) for c in below
            ]
            target = Block(block.positions, absorb_children(block, gauges))
            made.append(_synthesize(target, _SYNTHESIS_ERROR / shots, seed))
        return made

    return _concatenate(run.remember(Synthesized, compute))


def _concatenate(made: list[Synthesized]) -> tuple[tuple[Block, ...], np.ndarray]:
    parts = [as_table([]), *(item.gates for item in reversed(made))]
    return tuple(item.block for item in made), np.concatenate(parts)


def disentangler(support: Support, state: BlockState) -> Block | None:
    """Algorithms 1 and 3: keep the leading eigenvectors, on as few wires as hold them.

    Algorithm 1 keeps D² of them, and Algorithm 3 those above η; ``support`` says which. They are
    the first columns of U†, which is completed when it is sent to a device. A block that
    needs all of its wires gives ``None``.
    """
    leading = max(1, int(np.sum(state.spectrum > support.thresholds)))
    width = int(np.clip(wires_for(leading), support.least_width, support.most_width))
    if width >= len(support.positions):
        return None
    return Block(tuple(support.positions), state.vectors[:, : 2**width])


def _synthesize(block: Block, max_infidelity: float, seed: int) -> Synthesized:
    gates = synthesize_block(block.isometry, max_infidelity=max_infidelity, seed=seed)
    isometry = realised_isometry(gates, len(block.positions), block.width)
    return Synthesized(Block(block.positions, isometry), relabel(gates, block.positions))
