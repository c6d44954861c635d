"""The same state as a full tree of a greater width, with room to train."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import _checks
from .block import Block, children, complete
from .tree import TreeState


@dataclass(eq=False)
class _OpenSpan:
    """Positions ``start`` to ``stop - 1``, with the old blocks inside that are still unplaced."""

    start: int
    stop: int
    inside: list[int]
    own: list[int] = field(default_factory=list)


def widen(state: TreeState, width: int) -> TreeState:
    """Give every run of wires in a binary tree a block that keeps ``width`` wires, or more.

    A run keeps no more wires than it has or than lie outside it, unless it did before. Separate
    factors are joined. The new columns carry no weight, so the state stays as it is. They are
    generic, because columns of a special form can make the start a saddle point.
    """
    rng = np.random.default_rng(0)
    blocks: list[Block] = []
    # Finished runs as (kept positions, the embedding of the old kept wires in them).
    stack: list[tuple[tuple[int, ...], np.ndarray]] = []
    for run in _runs(state.blocks, state.n_wires):
        size = run.stop - run.start
        if size == 1:
            positions: tuple[int, ...] = (run.start,)
            embedding = np.eye(2)
        else:
            (after, right), (before, left) = stack.pop(), stack.pop()
            positions = before + after
            if len(positions) > _checks.MAX_BLOCK_WIRES:
                raise ValueError(
                    f"width={width} needs a block of {len(positions)} wires, and the limit is "
                    f"{_checks.MAX_BLOCK_WIRES}. Pass a smaller width."
                )
            embedding = np.kron(left, right)
        for index in reversed(run.own):
            embedding = embedding @ state.blocks[index].isometry
        old = embedding.shape[1]
        kept = max(old.bit_length() - 1, min(width, size, state.n_wires - size))
        if kept < len(positions):
            blocks.append(Block(positions, complete(embedding, 2**kept, rng)))
            positions, embedding = positions[len(positions) - kept :], np.eye(2**kept, old)
        stack.append((positions, embedding))
    return TreeState(state.wires, tuple(blocks), state.truncation_error)


def spans(blocks: Sequence[Block]) -> list[tuple[int, int]]:
    """For each block, the first position below it and one past the last."""
    out: list[tuple[int, int]] = []
    for block, below in zip(blocks, children(blocks)):
        ends = [block.positions[0], block.positions[-1] + 1, *(e for c in below for e in out[c])]
        out.append((min(ends), max(ends)))
    return out


def _runs(blocks: Sequence[Block], n_wires: int) -> list[_OpenSpan]:
    """Halve the sites as evenly as the old blocks allow; children come before parents."""
    extent = spans(blocks)
    # Spans nest, so one pass finds the blocks directly within each, finished factors included.
    within: dict[int, list[int]] = {index: [] for index in range(-1, len(blocks))}
    path: list[int] = []
    for index in sorted(range(len(blocks)), key=lambda i: (extent[i][0], -extent[i][1], -i)):
        while path and extent[path[-1]][1] <= extent[index][0]:
            path.pop()
        within[path[-1] if path else -1].append(index)
        path.append(index)

    out, todo = [], [_OpenSpan(0, n_wires, within[-1])]
    while todo:
        run = todo.pop()
        out.append(run)
        size, middle = run.stop - run.start, (run.start + run.stop + 1) // 2
        while across := [
            i for i in run.inside if size == 1 or extent[i][0] < middle < extent[i][1]
        ]:
            # A block across the middle is this run's own if the rest is finished factors.
            covered = [i for i in run.inside if i == across[0] or blocks[i].width == 0]
            if sum(extent[i][1] - extent[i][0] for i in covered) < size:
                ends = (end for end in extent[across[0]] if run.start < end < run.stop)
                middle = min(ends, key=lambda end: abs(2 * end - run.start - run.stop))
                break
            run.own.append(across[0])
            run.inside = [i for i in run.inside if i != across[0]] + within[across[0]]
        if size > 1:
            for start, stop in ((run.start, middle), (middle, run.stop)):
                todo.append(
                    _OpenSpan(start, stop, [i for i in run.inside if start <= extent[i][0] < stop])
                )
    return out[::-1]
