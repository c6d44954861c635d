"""Where a circuit runs: all pairs linked, a lattice, or a device's graph."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from ...states.pauli import HADAMARD
from ..circuit import Circuit
from ..gates import CNOT, Pair, relabel, rotation_matrices
from .coupling import Coupling, read_coupling
from .lattice import LatticeShape, check_lattice, curve, curve_graph
from .paths import bridged
from .subgraphs import best_placement, chain_sites

logger = logging.getLogger(__name__)

#: While there is room elsewhere, the search avoids links with this many times the median loss.
#: Arbitrary.
_POOR_LINK = 3
#: Rotations that agree to this many decimals take the same pulses. Arbitrary.
_DECIMALS = 7


@dataclass(frozen=True)
class Chip:
    """The circuit's wires, and the place of the state among them. A site is an index into them.

    Attributes:
        state_wires: The state's labels in chain order.
        graph: The sites that may be used and their links, or ``None`` if all pairs are linked.
        sites: A site for each position of the chain. Together they are connected.
        in_place: Whether each wire sits on the qubit of its own label, where it is to stay.
    """

    state_wires: tuple[Hashable, ...]
    wires: tuple[Hashable, ...]
    graph: nx.Graph | None
    sites: list[int]
    lattice: LatticeShape | None = None
    coupling: Coupling | None = None
    in_place: bool = False

    @classmethod
    def choose(cls, labels: tuple[Hashable, ...], lattice: Any, coupling: Any) -> Chip:
        """Check the options of :func:`synthesize`, and lay the chain out."""
        count = len(labels)
        if lattice is not None and coupling is not None:
            raise ValueError("lattice and coupling both say which wires are linked. Pass only one.")
        if lattice is not None:
            shape = check_lattice(lattice, count)
            path = curve(shape, count)
            wires = tuple(range(math.prod(shape)))
            return cls(labels, wires, curve_graph(path, shape), path, lattice=shape)
        if coupling is None:
            return cls(labels, labels, None, list(range(count)))

        chip = read_coupling(coupling)
        index = {qubit: site for site, qubit in enumerate(chip.qubits)}
        sites = [index.get(label, -1) for label in labels]
        # Labels that are a path of the chip stay there, unless error rates say where to go.
        if sites[0] in chip.graph and nx.is_path(chip.graph, sites) and not chip.has_errors:
            graph = _part(chip.graph, nx.node_connected_component(chip.graph, sites[0]))
            return cls(labels, chip.qubits, graph, sites, coupling=chip, in_place=True)
        graph = _largest_part(chip.graph)
        if len(graph) < count:
            dead = f", without its {chip.n_dead} dead links" if chip.n_dead else ""
            raise ValueError(
                f"coupling connects at most {len(graph)} qubits{dead}, and the state has {count} "
                "wires. Pass a larger graph."
            )
        good = _without_poor_links(graph)
        if chip.has_errors and len(good) >= count:
            sites = chain_sites(good, count)
            if nx.is_path(good, sites):
                return cls(labels, chip.qubits, good, sites, coupling=chip)
        return cls(labels, chip.qubits, graph, chain_sites(graph, count), coupling=chip)

    def links(self, sites: Sequence[int]) -> list[Pair] | None:
        """Which of some sites are linked, as indices into them; ``None`` if all pairs are."""
        if self.graph is None:
            return None
        index = {site: at for at, site in enumerate(sites)}
        ends = (
            (at, index.get(other, -1)) for site, at in index.items() for other in self.graph[site]
        )
        pairs = sorted((a, b) for a, b in ends if a < b)
        return None if len(pairs) == math.comb(len(sites), 2) else pairs

    def backbone(self) -> list[Pair]:
        """Links that connect all positions and span as little of the chain as they can."""
        links = self.links(self.sites)
        if links is None:
            return list(pairwise(range(len(self.sites))))
        spans = nx.Graph((a, b, {"weight": b - a}) for a, b in links)
        return [(min(edge), max(edge)) for edge in nx.minimum_spanning_tree(spans).edges]

    def fitted_links(self) -> list[Pair] | None:
        """Where a fitted circuit may put a gate; ``None`` for anywhere.

        A chip's other links join distant parts of the chain, which cost much to fit and seldom
        help. Without them, any chip with a long enough path gets the very circuit of a line.
        """
        return None if self.links(self.sites) is None else sorted(self.backbone())

    def circuit(self, gates: np.ndarray, sites: Sequence[int], infidelity: float) -> Circuit:
        """The circuit of a gate table on sites, in which the chain ends up at ``sites``."""
        if self.graph is not None:
            gates = bridged(gates, list(self.graph.edges))
        weights, layout = gates[gates[:, 0] != CNOT, 3], gates[:, :3].astype(int)
        places = (self.state_wires, tuple(sites))
        edges = self.coupling.edges if self.coupling else None
        return Circuit(self.wires, weights, infidelity, self.lattice, layout, *places, edges)

    def move_to_best_qubits(self, circuit: Circuit) -> Circuit:
        """The same gates, where the product of their fidelities is the highest that is found."""
        if self.coupling is None or not self.coupling.has_errors:
            return circuit
        place = best_placement(_native_gate_counts(circuit), self.coupling.graph)
        sites = tuple(place[site] for site in circuit._sites)
        logger.info("Placed the wires on the qubits %s.", [self.wires[site] for site in sites])
        moved = [place.get(site, site) for site in range(len(self.wires))]
        return replace(circuit, _gates=relabel(circuit._gates, moved), _sites=sites)


def _native_gate_counts(circuit: Circuit) -> nx.Graph:
    """The CZs on each link and the pulses on each site, as the attribute ``gates``.

    A CNOT is a CZ between Hadamards on its target, and the rotations between two CZs merge.
    """
    pattern = nx.Graph()
    pattern.add_nodes_from(circuit._sites, gates=0)
    pending: dict[int, np.ndarray] = defaultdict(lambda: np.eye(2))

    def count_pulses(site: int, rotation: np.ndarray) -> None:
        # RZ is free. The probability of a flip is 0 with no pulse, ½ with √X and 1 with X.
        flip = round(abs(rotation[0, 1]) ** 2, _DECIMALS)
        pulses = {0: 0, 0.5: 1, 1: 1}.get(flip, 2)
        pattern.nodes[site]["gates"] = pattern.nodes[site].get("gates", 0) + pulses

    matrices = rotation_matrices(circuit._gates[:, 0], circuit._table()[:, 3])
    for (kind, a, b), matrix in zip(circuit._gates.tolist(), matrices):
        if kind == CNOT:
            pattern.add_edge(a, b, gates=pattern.get_edge_data(a, b, {"gates": 0})["gates"] + 1)
            count_pulses(a, pending[a])
            count_pulses(b, HADAMARD @ pending[b])
            pending[a], pending[b] = np.eye(2), HADAMARD
        else:
            pattern.add_node(a)
            pending[a] = matrix @ pending[a]
    for site, rotation in pending.items():
        count_pulses(site, rotation)
    return pattern


def _part(graph: nx.Graph, sites: set[int]) -> nx.Graph:
    return nx.Graph(graph.edges(sorted(sites), data=True))


def _largest_part(graph: nx.Graph) -> nx.Graph:
    return _part(graph, max(nx.connected_components(graph), key=len, default=set()))


def _without_poor_links(graph: nx.Graph) -> nx.Graph:
    limit = _POOR_LINK * np.median([loss for _, _, loss in graph.edges(data="loss")])
    good = [edge for edge in graph.edges(data=True) if edge[2]["loss"] <= limit]
    return _largest_part(nx.Graph(good))
