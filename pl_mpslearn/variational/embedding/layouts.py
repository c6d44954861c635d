"""The choice of the one layout for all rows, made on a sample of them.

A layout has two parts. *Layers* each sweep a spanning tree of the wires from its centre outward:
on a path, two staircases back to back. What is left of the budget goes to single gates, each
*inserted* at the place and on the pair of wires where it gains the most. The proposals are two
orders of the wires, then two numbers of layers, and the one score is the sample's mean infidelity.
"""

from __future__ import annotations

import logging
from concurrent.futures import Executor
from functools import partial
from itertools import combinations
from typing import NamedTuple

import networkx as nx
import numpy as np

from ..._executors import map_on
from ...states import ordering
from ...synthesis.gates import Pair
from ...synthesis.optimizer.rows import FINAL_SWEEPS, INSERTED, LAYER, LOCAL, STAGE, RowFit
from ...synthesis.routing.chip import Chip
from .angles import count_cnots

logger = logging.getLogger(__name__)

#: So many of the most promising places for a gate are fitted before one is chosen. Arbitrary.
_TRIALS = 6
#: A sample counts as exact below this infidelity. Derived: a few times the fit's rounding.
_EXACT = 2e-6
#: Wires leave the qubits of their own labels only to cut the infidelity by this factor. Arbitrary.
_WORTH_MOVING = 0.8
#: The order is judged on rows that hold this many amplitudes in all, or on one row. Arbitrary.
_ORDERING_AMPLITUDES = 2**15


class FittedLayout(NamedTuple):
    """A layout on the data's wires, and the wire that it needs at each position of the chip."""

    infidelity: float
    layout: np.ndarray
    order: list[int]


def choose_layout(
    sample: np.ndarray,
    cnots: int,
    chip: Chip,
    is_whole: bool,
    rng: np.random.Generator,
    executor: Executor | None,
) -> FittedLayout:
    """The best layout found of at most so many CNOTs.

    Args:
        sample: Unit vectors.
        cnots: The budget.
        chip: Which positions are linked.
        is_whole: Whether the sample is all the data, so that an exact fit may end the growth.
        rng: For the order.
        executor: For rival layouts.
    """
    n_wires = len(chip.sites)
    # A CNOT brings two real angles, so this is four for each amplitude: more can gain nothing.
    cnots = min(cnots, 2 ** (n_wires + 1)) if n_wires > 2 else min(cnots, n_wires - 1)
    links = chip.links(chip.sites) or list(combinations(range(n_wires), 2))
    tree = _edges_from_centre(chip.backbone()) if n_wires > 1 else []
    n_layers = (cnots + 1) // (2 * len(tree)) if tree else 0
    propose = partial(_propose, sample, tree, links, is_whole)

    given = list(range(n_wires))
    order = _order_wires(sample, rng) if n_wires > 2 else given
    if order != given:
        trial_cnots = max(1, min(n_layers, 2)) * 2 * len(tree) - 1
        trial = partial(propose, trial_cnots, max(1, min(n_layers, 2)))
        kept, moved = map(_log, map_on(executor, trial, [given, order]))
        factor = _WORTH_MOVING if chip.in_place else 1.0
        order = order if moved.infidelity + _EXACT < factor * kept.infidelity else given
    counts = [n_layers, n_layers - 1] if n_layers else [0]
    proposals = map(_log, map_on(executor, partial(propose, cnots, order=order), counts))
    best = min(proposals, key=lambda p: (max(p.infidelity, _EXACT), count_cnots(p.layout)))
    logger.info("Kept the layout of the least infidelity, %.3g.", best.infidelity)
    return best


def _log(proposal: FittedLayout) -> FittedLayout:
    layout = proposal.layout
    logger.info(
        "Order %s, %d CNOTs with %d inserted gates: infidelity %.3g on the sample.",
        proposal.order,
        count_cnots(layout),
        np.count_nonzero(layout[:, 2] == INSERTED),
        proposal.infidelity,
    )
    return proposal


def _order_wires(sample: np.ndarray, rng: np.random.Generator) -> list[int]:
    """The order in which the rows, as MPS, have the least bonds on average."""
    n_wires = sample.shape[1].bit_length() - 1
    rows = sample[: max(1, _ORDERING_AMPLITUDES >> n_wires)][:16].reshape(-1, *[2] * n_wires)

    def mean_bond(wires: tuple[int, ...]) -> float:
        bonds = [ordering.effective_bond(ordering.schmidt_values(row, wires)) for row in rows]
        return float(np.mean(bonds))

    # The logarithm of a bond is an entropy, so these are mutual informations.
    alone = np.log([mean_bond((wire,)) for wire in range(n_wires)])
    information = np.zeros((n_wires, n_wires))
    for a, b in combinations(range(n_wires), 2):
        shared = alone[a] + alone[b] - np.log(mean_bond((a, b)))
        information[a, b] = information[b, a] = max(shared, 0.0)
    order = ordering.order_by_weights(information, seed=rng)
    if rows.size <= _ORDERING_AMPLITUDES:
        order = ordering.order_by_cuts(mean_bond, order, attraction=information, seed=rng)
    return order.tolist()


def _edges_from_centre(tree: list[Pair]) -> list[Pair]:
    """Each edge as (child, parent), nearest to the centre first."""
    graph = nx.Graph(tree)
    edges = nx.bfs_edges(graph, max(nx.center(graph)), sort_neighbors=sorted)
    return [(child, parent) for parent, child in edges]


def _propose(
    sample: np.ndarray,
    tree: list[Pair],
    links: list[Pair],
    is_whole: bool,
    cnots: int,
    n_layers: int,
    order: list[int],
) -> FittedLayout:
    """Fit so many layers, then insert gates while the CNOTs last."""
    fit = RowFit(sample)

    def is_finished() -> bool:
        return is_whole and fit.infidelities.max() < _EXACT

    if n_layers == 0:
        starts = [max(0, min(wire, len(order) - 2)) for wire in range(0, len(order), 2)]
        fit = fit.grow_to(np.array([(wire, wire + 1, LOCAL, 0) for wire in starts]))
    for stage in range(n_layers):
        if not is_finished():
            layer = [(order[child], order[parent], LAYER, stage) for child, parent in tree]
            fit = fit.grow_to(np.vstack([layer, fit.layout]))
    pairs = [(order[a], order[b]) for a, b in links]
    while not is_finished() and (longer := _insert_gate(fit, pairs, cnots)):
        fit = longer
    fit.sweep(FINAL_SWEEPS)
    return FittedLayout(float(fit.infidelities.mean()), fit.layout, order)


def _insert_gate(fit: RowFit, pairs: list[Pair], cnots: int) -> RowFit | None:
    """The fit with the one more gate that gains the most for each CNOT; ``None`` if none fits."""
    layout, spent = fit.layout, count_cnots(fit.layout)
    if spent >= cnots:
        return None
    # A gate commutes with those on other wires, so it need only be tried just after one on its own.
    places = [(0, pair) for pair in pairs]
    for at, (a, b) in enumerate(layout[:, :2].tolist(), 1):
        places += [(at, pair) for pair in pairs if a in pair or b in pair]
    trials, stage = [], layout[:, STAGE].max() + 1
    for index in np.argsort(-fit.insertion_gains(places), kind="stable") if places else ():
        at, pair = places[index]
        longer = np.insert(layout, at, (*pair, INSERTED, stage), axis=0)
        if count_cnots(longer) <= cnots:
            trials.append(fit.grow_to(longer))
        if len(trials) == _TRIALS:
            break

    def gain_per_cnot(trial: RowFit) -> float:
        gain = fit.infidelities.mean() - trial.infidelities.mean()
        return gain / (count_cnots(trial.layout) - spent)

    return max(trials, key=gain_per_cnot, default=None)
