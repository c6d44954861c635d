"""Compile a tree block by block from the leaves up, and emit it from the root down."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._executors import map_on
from ...states.block import Block, children, kept, shapes_of
from ...states.walks import kept_roots
from ..gates import Pair, as_table, cnot_pairs, relabel
from .search import block_gates, block_work, parameter_bound

#: Every block may have this much work, which is a full search for one of three wires. Derived:
#: from ``block_work``.
_LEAST_BLOCK_WORK = 0.1


class BlockPlacement(NamedTuple):
    """Where a block acts.

    Attributes:
        window: Its sites, with those at which its kept wires enter last.
        order: For each of these sites, which of the block's wires leaves from it.
        links: The pairs within the window that a CNOT may join, or ``None`` for all.
        before: The CNOTs that bring its kept wires in; ``after`` takes its wires on.
    """

    window: list[int]
    order: list[int]
    links: list[Pair] | None
    before: np.ndarray = as_table([])
    after: np.ndarray = as_table([])


class Compiled(NamedTuple):
    """A tree's gates on sites, the blocks that they really make, and their infidelity to it."""

    gates: np.ndarray
    blocks: list[Block]
    infidelity: float


@dataclass(frozen=True)
class PlacedTree:
    """A tree's blocks, each with its place on the chip.

    Attributes:
        sites: Where each position of the MPS ends up.
        truncation: The infidelity of these blocks to the state that is wanted.
    """

    blocks: Sequence[Block]
    placements: Sequence[BlockPlacement]
    sites: Sequence[int]
    truncation: float = 0.0

    @property
    def width(self) -> int:
        """The most wires that a block keeps."""
        return max(block.width for block in self.blocks)

    def estimate(self) -> tuple[int, int]:
        """The depth and the count of CNOTs, if no block has any structure."""
        busy, count = dict.fromkeys(self.sites, 0), 0
        for block, placement in zip(self.blocks, self.placements):
            size = len(placement.window)
            cnots = parameter_bound(size, block.width, 2**block.width)
            steps = [(pair, 1) for pair in cnot_pairs(placement.after)[::-1]]
            steps += [(placement.window, math.ceil(cnots / max(1, size // 2)))]  # type: ignore[list-item]
            steps += [(pair, 1) for pair in cnot_pairs(placement.before)[::-1]]
            for sites, layers in steps:
                busy.update(dict.fromkeys(sites, layers + max(busy[site] for site in sites)))
            count += cnots + len(steps) - 1
        return max(busy.values()), count

    def work(self, allowance: float, max_work: float) -> float:
        """About the CPU seconds of :meth:`compile`, where each block keeps to its share."""
        share, total = max(max_work / len(self.blocks), _LEAST_BLOCK_WORK), 0.0
        for block in self.blocks:
            works = (block_work(len(block.positions), block.width, a) for a in (allowance, 0.0))
            total += next((work for work in works if work <= share), _LEAST_BLOCK_WORK)
        return total

    def compile(
        self,
        allowance: float,
        rng: np.random.Generator,
        executor: Executor | None,
        max_work: float = math.inf,
    ) -> Compiled:
        """Find each block's gates, within an infidelity of ``allowance`` for them all.

        A block's gates G make its isometry V up to the matrix G†V on its kept wires, which moves
        into the parent. At a root that matrix is the overlap with the tree. The infidelity is at
        most the sum of the blocks' losses, and what a layer leaves passes to those above it.
        """
        blocks, below = self.blocks, children(self.blocks)
        roots = kept_roots(shapes_of(blocks), [block.isometry for block in blocks])
        seeds = rng.integers(2**63, size=len(blocks)).tolist()
        layers: dict[int, list[int]] = {}
        for index, block in enumerate(blocks):
            layers.setdefault(block.layer, []).append(index)
        parts: dict[int, np.ndarray] = {}
        realised, left_over = list(blocks), dict[int, np.ndarray]()
        for _, layer in sorted(layers.items()):
            wanted = [
                absorb_children(
                    blocks[index], [(blocks[c], left_over.pop(c)) for c in below[index]]
                )
                for index in layer
            ]
            placements = [self.placements[index] for index in layer]
            results = map_on(
                executor,
                block_gates,
                [
                    _permute_wires(v @ roots[i], placement.order)
                    for i, v, placement in zip(layer, wanted, placements)
                ],
                [placement.links for placement in placements],
                [allowance / (len(blocks) - len(parts))] * len(layer),
                [seeds[index] for index in layer],
                [max(max_work / len(blocks), _LEAST_BLOCK_WORK)] * len(layer),
            )
            for index, isometry, placement, (gates, made, loss) in zip(
                layer, wanted, placements, results
            ):
                made = _permute_wires(made, np.argsort(placement.order).tolist())
                parts[index] = np.vstack(
                    [placement.before, relabel(gates, placement.window), placement.after]
                )
                realised[index] = replace(blocks[index], isometry=made)
                left_over[index] = made.conj().T @ isometry
                allowance -= loss
        fidelity = math.prod(abs(overlap.item()) ** 2 for overlap in left_over.values())
        gates = np.vstack([parts[index] for index in reversed(range(len(blocks)))])
        return Compiled(gates, realised, max(0.0, 1 - fidelity))


def absorb_children(block: Block, left_over: Sequence[tuple[Block, np.ndarray]]) -> np.ndarray:
    """A block's isometry, followed by what each child's gates leave undone on its kept wires."""
    isometry = block.isometry
    for child, matrix in left_over:
        split = isometry.reshape(2 ** block.positions.index(kept(child)[0]), 2**child.width, -1)
        isometry = (matrix @ split).reshape(isometry.shape)
    return isometry


def _permute_wires(isometry: np.ndarray, order: list[int]) -> np.ndarray:
    """An isometry with its wires in another order."""
    axes = isometry.reshape((2,) * len(order) + (-1,))
    return axes.transpose([*order, len(order)]).reshape(isometry.shape)
