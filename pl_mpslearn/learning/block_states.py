"""Tomography of a layer: all of its blocks are measured in the same shots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..tomography.blocks import estimate_block
from ..tomography.records import block_counts
from ..tomography.settings import layer_bases
from . import budget
from .allocation import Allocation
from .ascent import Ascent, BlockState
from .requests import Request
from .run import Run, Steps
from .supports import Support

#: A usable estimate takes ten shots for each real parameter, so twenty for each amplitude.
_SHOTS_PER_AMPLITUDE = 20


class LayerStates(NamedTuple):
    """The estimate of each block, and the randomness that is left for their synthesis."""

    estimates: list[BlockState]
    rng: np.random.Generator


def block_tomography(
    run: Run, ascent: Ascent, supports: list[Support], allocation: Allocation, layer: int
) -> Steps[LayerStates]:
    """Estimate each block's state behind ``ascent``, from as many shots as ``allocation`` gives."""
    states = yield from _measure(run, ascent, supports, allocation.opening(layer))
    if more := allocation.top_up(layer, supports, states.estimates):
        states = yield from _measure(run, ascent, supports, more)
    return states


def _measure(run: Run, ascent: Ascent, supports: list[Support], shots: int) -> Steps[LayerStates]:
    plan, rng, discarded = run.plan, run.rng(), ascent.discarded
    groups = [support.positions for support in supports]
    widest = max(map(len, groups))
    one_block = widest + len(discarded) == plan.n_wires
    circuits = budget.circuits(widest, shots, plan.fits_across_blocks and not one_block)
    bases = layer_bases(plan.n_wires, groups, discarded, circuits, rng)
    yield from run.measure(Request("layer", ascent.blocks, bases, shots, ascent.gates))
    return LayerStates(run.remember(BlockState, lambda: _estimates(run, ascent, supports)), rng)


def _estimates(run: Run, ascent: Ascent, supports: list[Support]) -> list[BlockState]:
    # Earlier passes count too, if they had the same blocks: every first layer has none.
    record = run.records[-1] if ascent.blocks else run.pooled(())
    flips = run.flips
    tables = [block_counts(record, s.positions, s.postselected) for s in supports]
    own_flips = [flips[support.positions] for support in supports]
    return run.map(_estimate, supports, tables, own_flips, [record.shots] * len(supports))


def _estimate(
    support: Support, table: tuple[np.ndarray, np.ndarray], flips: np.ndarray, shots: int
) -> BlockState:
    settings, counts = table
    spectrum, vectors, rank = estimate_block(
        settings, counts, flips, support.first_rank, support.least_rank
    )
    return BlockState(
        spectrum,
        vectors[:, : 2**support.most_width],
        rank,
        shots,
        accepted=int(counts.sum()),
        needed=_SHOTS_PER_AMPLITUDE * support.first_rank * len(spectrum),
    )
