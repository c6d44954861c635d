"""Which reduced states a set of words needs, found by following their light cones backwards.

An *edge* is a site as one gate leaves it. The state of some edges follows from that of the edges
before the latest of their gates, since gates that lead to none of them cancel. So each set of
edges has one parent, and the sets form a tree whose root is empty. Cones that meet share the rest.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..states.pauli import PAULIS, Word
from .axes import Slot, slot
from .instructions import PassCost

#: Each gate keeps its ancestors as a bit mask, which for this many takes 64 MB in all. Arbitrary.
_MAX_GATES = 2**15
#: Rough costs in nanoseconds: of a node, of each entry of its state, and of each entry of a gate's
#: transfer matrix. Arbitrary.
_NODE_COST, _STATE_COST, _MATRIX_COST = 10_000, 3, 40
#: No other order is tried once a plan costs at most this many times its overhead. Arbitrary.
_GOOD_ENOUGH = 5
#: The most entries of all transfer matrices together, which are made as complex arrays. Arbitrary.
_MAX_MATRIX_ENTRIES = 2**23

_DIGITS = {letter: digit for digit, letter in enumerate(PAULIS)}
ConeEdges = tuple[tuple[int, int], ...]  # Pairs of a site and a gate, by ascending site.
TransferRows = tuple[int, tuple[bool, ...]]


class ConeNode(NamedTuple):
    """One reduced state: its parent's, under some rows of one gate's transfer matrix.

    Attributes:
        depth: The number of nodes above it.
        rows: The gate, and for each of its sites whether it is kept or traced out.
        words: The indices of the words that are read here, at the state's ``entries``.
    """

    depth: int
    rows: TransferRows
    inputs: Slot
    words: np.ndarray
    entries: np.ndarray


class ConePlan(NamedTuple):
    """The nodes in depth-first order, and the cost of one pass."""

    nodes: list[ConeNode]
    cost: PassCost


@lru_cache(maxsize=8)
def plan_cones(
    gates: tuple[tuple[int, ...], ...], words: tuple[Word, ...], max_sites: int
) -> ConePlan | None:
    """The plan for gates on the given sites, unless an array would span more than ``max_sites``."""
    if len(gates) > _MAX_GATES or any(letter not in PAULIS for w in words for _, letter in w):
        return None
    circuit, plans = _GateGraph(gates), []
    # Of the gates that widen a cone least, undo the latest, or the narrowest, or the earliest.
    # These suit staircases, deep brickwork, and a staircase after a tree.
    spans = [sites[-1] - sites[0] for sites in gates]
    for ranks in ([-layer for layer in circuit.layers], spans, circuit.layers):
        if found := _follow(circuit, words, ranks, max_sites):
            plans.append(found)
            if found.cost.each() < _GOOD_ENOUGH * found.cost.overhead:
                break
    return min(plans, key=lambda found: found.cost.each(), default=None)


def _follow(
    circuit: _GateGraph, words: Sequence[Word], ranks: Sequence[int], max_sites: int
) -> ConePlan | None:
    """Follow each cone back until it meets one that is known."""
    children: dict[ConeEdges, list[tuple[ConeEdges, int]]] = defaultdict(list)
    known: set[ConeEdges] = {()}
    read = {}
    for sites, indices in _by_support(words).items():
        edges: ConeEdges = tuple((site, circuit.last[site]) for site in sites)
        read[edges] = indices
        while edges not in known:
            if len(edges) > max_sites:
                return None
            known.add(edges)
            gate, parent = circuit.step_back(edges, ranks)
            children[parent].append((edges, gate))
            edges = parent
    used = {gate for below in children.values() for _, gate in below}
    sizes = [len(circuit.gates[gate]) + len(circuit.inputs[gate]) for gate in used]
    entries = sum(4**size for size in sizes)
    if max(sizes, default=0) > max_sites or entries > _MAX_MATRIX_ENTRIES:
        return None
    states = sum(4 ** len(edges) for edges in known)
    work = _STATE_COST * states + _MATRIX_COST * entries
    cost = PassCost(_NODE_COST * len(known), work, states + entries)
    return ConePlan(circuit.nodes(children, read, words), cost)


def _by_support(words: Sequence[Word]) -> dict[tuple[int, ...], list[int]]:
    """The indices of the words, under the widest sets of sites that hold them."""
    out: dict[tuple[int, ...], list[int]] = {}
    holders: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    for index in sorted(range(len(words)), key=lambda index: -len(words[index])):
        if not (sites := tuple(site for site, _ in words[index])):
            continue
        holder = next((wide for wide in holders[sites[0]] if set(wide).issuperset(sites)), sites)
        if holder not in out:
            out[holder] = []
            for site in holder:
                holders[site].append(holder)
        out[holder].append(index)
    return out


class _GateGraph:
    """Which gate feeds which."""

    def __init__(self, gates: Sequence[tuple[int, ...]]) -> None:
        self.gates = gates
        self.last: dict[int, int] = {}
        self.inputs: list[ConeEdges] = []
        self.ancestors: list[int] = []
        self.layers: list[int] = []
        for gate, sites in enumerate(gates):
            inputs = tuple((site, self.last[site]) for site in sites if site in self.last)
            self.inputs.append(inputs)
            self.ancestors.append(self._union(g for _, g in inputs) | _mask(g for _, g in inputs))
            self.layers.append(1 + max((self.layers[g] for _, g in inputs), default=0))
            self.last.update(dict.fromkeys(sites, gate))

    def step_back(self, edges: ConeEdges, ranks: Sequence[int]) -> tuple[int, ConeEdges]:
        """The gate to undo next, and the edges before it."""
        gates = [gate for _, gate in edges]
        earlier = self._union(gates)
        free = [gate for gate in dict.fromkeys(gates) if not earlier >> gate & 1]
        gate = min(free, key=lambda g: (len(self.inputs[g]) - gates.count(g), ranks[g]))
        others = [edge for edge in edges if edge[1] != gate]
        return gate, tuple(sorted([*others, *self.inputs[gate]]))

    def nodes(
        self,
        children: dict[ConeEdges, list[tuple[ConeEdges, int]]],
        read: dict[ConeEdges, list[int]],
        words: Sequence[Word],
    ) -> list[ConeNode]:
        """Walk down from the root, keeping track of which site each axis stands for."""
        out = []
        stack: list[tuple[int, list[int], ConeEdges, int]] = [(0, [], *c) for c in children[()]]
        while stack:
            depth, above, edges, gate = stack.pop()
            inputs = [above.index(site) for site, _ in self.inputs[gate]]
            others = [site for axis, site in enumerate(above) if axis not in inputs]
            outputs = [site for site, source in edges if source == gate]
            at = min(inputs) if inputs else bisect_left(others, outputs[0])
            axes = others[:at] + outputs + others[at:]
            strides = {site: 4**power for power, site in enumerate(reversed(axes))}
            indices = read.get(edges, [])
            entries = [sum(strides[s] * _DIGITS[letter] for s, letter in words[i]) for i in indices]
            rows = gate, tuple(site in outputs for site in self.gates[gate])
            place = slot(tuple(inputs), at, len(above), levels=4)
            out.append(ConeNode(depth, rows, place, np.array(indices), np.array(entries)))
            stack += [(depth + 1, axes, *child) for child in children[edges]]
        return out

    def _union(self, gates: Iterable[int]) -> int:
        mask = 0
        for gate in gates:
            mask |= self.ancestors[gate]
        return mask


def _mask(gates: Iterable[int]) -> int:
    return sum(1 << gate for gate in set(gates))
