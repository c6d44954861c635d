"""The candidates that a search begins with: trees of isometries, and layouts that can grow."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...states.mps import Tensors
from ...states.tree import TreeState
from ..blocks import schedules
from ..blocks.trees import PlacedTree
from ..optimizer.fit import FIT_STEPS, Fit
from ..optimizer.layout import Layout
from ..optimizer.overlap import Overlap
from ..optimizer.target import Target
from ..routing.chip import Chip
from . import brickwork, symmetry
from .candidates import Candidate, CircuitCost, Effort

#: The most CNOTs that the blocks of one circuit may be expected to need. Arbitrary.
MAX_CNOTS = 5_000_000
#: Below this, an infidelity is the rounding of its own measurement. Derived: 10⁴ gates of 1e-16.
ROUNDING = 1e-12
#: The part of the infidelity that may go to narrower blocks; the rest goes to fewer gates in them.
#: Arbitrary.
_TRUNCATION_SHARE = 0.8
#: A tree's cost is hoped to be this part of its estimate. Derived: a GHZ state's is a half.
OPTIMISM = 0.45
#: The work for each wire of the first brickwork. Those of longer patterns are tried later.
#: Measured: on the panel's random state.
_BRICKWORK_WORK = 2e-3
#: Gradients for a product of states of one or two wires. Arbitrary.
_PRODUCT_STEPS = 300


def close_trees(
    state: TreeState | Tensors,
    tensors: Tensors,
    chip: Chip,
    max_infidelity: float,
    objective: str | None,
    target: Target | None,
    max_work: float,
) -> list[Candidate]:
    """The trees that are close enough to the state, and small enough.

    Args:
        state: The state as it was given.
        tensors: The same as an MPS, or nothing if that would not fit in memory.
        chip: Where the circuit runs.
        max_infidelity: What the circuit may lose.
        objective: That of an exact circuit, or ``None`` if the trees compete with fitted ones.
        target: What those are fitted to.
        max_work: What compiling one tree may take.
    """
    allowed, given = _TRUNCATION_SHARE * max_infidelity, isinstance(state, TreeState)

    def is_usable(tree: PlacedTree) -> bool:
        size = sum(1.5 * block.isometry.size for block in tree.blocks)
        return tree.truncation <= max(max_infidelity, ROUNDING) and size <= MAX_CNOTS

    trees = {"the given tree": schedules.route_tree(state.blocks, chip)} if given else {}  # type: ignore[union-attr]
    if tensors and not (given and objective == "depth" and chip.graph is None):
        middle = schedules.staircase(tensors, chip, allowed, len(tensors) // 2)
        trees["staircase from the middle"] = middle
        if not is_usable(middle) or (objective != "depth" and middle.width > 1):
            trees["staircase from an end"] = schedules.staircase(tensors, chip, allowed, 0)
        if objective is None or not given:
            trees["halving tree"] = schedules.halving_tree(tensors, chip, allowed)
        if chip.graph is not None and len(tensors) > 2:
            trees["the chip's tree"] = schedules.chip_tree(tensors, chip, allowed)
    goal = target.goal if target else 1.0
    usable = ((name, tree) for name, tree in trees.items() if is_usable(tree))
    return [_plan_tree(name, tree, goal, goal, max_work) for name, tree in usable]


def _plan_tree(name: str, tree: PlacedTree, loss: float, goal: float, max_work: float) -> Candidate:
    """A tree that is yet to be compiled."""
    cost = CircuitCost(*(OPTIMISM * n for n in tree.estimate()))
    return Candidate(
        name, cost, loss, goal, tree=tree, is_lean=True, work=tree.work(goal, max_work)
    )


def growable_starts(target: Target, chip: Chip, effort: Effort) -> Iterator[Candidate]:
    """All the starts that can grow."""
    yield from _narrow_trees(target, chip, effort.total)
    yield from _from_a_product(target, chip, effort.rng)
    yield from _from_pairs(target, chip, effort.rng)


def _narrow_trees(target: Target, chip: Chip, max_work: float) -> Iterator[Candidate]:
    """Trees of width 1 that fall short, and can grow bricks at their end.

    They hold order that spans the chain. No gradient leads from a product state to the second
    branch of a cat state.
    """
    tensors, links = target.tensors, chip.fitted_links()
    growth = partial(brickwork.add_last_layers, links=links)
    trees = {"narrow staircase": schedules.staircase(tensors, chip, 0.0, len(tensors) // 2, 1)}
    if links is None:
        trees["narrow tree"] = schedules.halving_tree(tensors, chip, 0.0, max_width=1)
    for name, tree in trees.items():
        loss = -math.log(max(1 - tree.truncation, 1e-300))
        if loss > target.goal:
            yield replace(_plan_tree(name, tree, loss, target.goal, max_work), growth=growth)


def _from_a_product(target: Target, chip: Chip, rng: np.random.Generator) -> Iterator[Candidate]:
    """The closest product state, which grows into each brickwork; and the MERAs."""
    n_wires = target.n_wires
    product = _fit_start(target, brickwork.fresh_layout(n_wires, [], rng, target.real), rng)
    patterns = [(digits, product) for digits in brickwork.BRICKWORKS[: 4 if target.real else None]]
    if product.layout is not None and target.real:  # Single CZs gain most from complex rotations.
        layout = product.layout.with_complex_rotations()
        relaxed = replace(product, name="relaxed ", layout=layout)
        patterns += [(digits, relaxed) for digits in brickwork.BRICKWORKS[:2]]
    for digits, start in patterns:
        growth = partial(brickwork.fit_layers, layers=brickwork.brickwork(chip.backbone(), digits))
        work = _BRICKWORK_WORK * n_wires * (len(digits) / 2) ** 2
        yield replace(start, name=f"{start.name}brickwork {digits}", growth=growth, work=work)
    for levels in brickwork.MERAS if chip.fitted_links() is None and target.n_wires > 4 else ():
        layout = brickwork.fresh_layout(n_wires, brickwork.mera(n_wires, *levels), rng, target.real)
        name, goal = f"MERA {' '.join(levels)}", target.goal
        work = FIT_STEPS * Overlap(target).contraction(layout.gates).work
        yield Candidate(name, CircuitCost.of(layout), goal, goal, layout, work=work)


def _from_pairs(target: Target, chip: Chip, rng: np.random.Generator) -> Iterator[Candidate]:
    """Circuits that keep the state's symmetry, if it has one."""
    n_wires = target.n_wires
    kinds, frame = symmetry.find_symmetry(target)
    if kinds and n_wires > 2 and all(b == a + 1 for a, b in chip.backbone()):
        pairs = [_fit_start(target, symmetry.pair_product(target, p, frame), rng) for p in (0, 1)]
        parity = int(pairs[1].loss < pairs[0].loss)
        for name, kind in kinds.items():
            growth = partial(symmetry.add_two_layers, kind=kind, parity=parity)
            yield replace(pairs[parity], name=name, growth=growth)


def _fit_start(target: Target, layout: Layout, rng: np.random.Generator) -> Candidate:
    fit = Fit(target, layout, rng)
    fit.polish(_PRODUCT_STEPS)
    plan = Candidate("", CircuitCost.of(layout), math.inf, target.goal, work=fit.work)
    return replace(plan.with_fit(fit), transverse=False)
