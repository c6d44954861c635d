"""Chips whose gates have known errors, and edges in other number types."""

import re
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch

import pl_mpslearn as plm
from pl_mpslearn.synthesis.routing.subgraphs import best_placement
from tests.oracles import dense, infidelity, random_tensors
from tests.synthesis.simulate import prepared

pytestmark = pytest.mark.usefixtures("brief")
EDGES = [(3, 2), (2, 5), (5, 0)]


def links_of(circuit):
    return [op.wires.labels for op in circuit.operations() if op.name == "CNOT"]


@pytest.mark.parametrize(
    "convert",
    [
        lambda edges: np.array(edges, float),
        torch.tensor,
        lambda edges: [tuple(torch.tensor(edge, dtype=torch.float32)) for edge in edges],
        lambda edges: nx.Graph([(float(a), np.uint8(b)) for a, b in edges]),
        pd.DataFrame,
    ],
)
def test_whole_numbers_of_any_type_are_the_chips_qubit_numbers(convert):
    text = plm.synthesize(plm.families.ghz(4), coupling=convert(EDGES), seed=0).to_openqasm()
    used = {frozenset(map(int, pair)) for pair in re.findall(r"cx q\[(\d+)\],q\[(\d+)\]", text)}
    assert used == set(map(frozenset, EDGES)) and "qreg q[6];" in text


@pytest.mark.parametrize("name", ["FakeSherbrooke", "FakeTorino"])
def test_no_dead_link_of_a_backend_is_used(name):
    backend = getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), name)()
    gate = "ecr" if "ecr" in backend.target else "cz"
    errors = {frozenset(pair): entry.error for pair, entry in backend.target[gate].items()}
    assert max(errors.values()) == 1
    circuit = plm.synthesize(plm.families.ghz(40), coupling=backend, seed=0)
    assert max(errors[frozenset(link)] for link in links_of(circuit)) < 0.1
    assert circuit.infidelity < 1e-10 and circuit.wires == tuple(range(backend.num_qubits))


def test_a_target_with_no_map_links_all_pairs():
    transpiler, gates = (
        pytest.importorskip(f"qiskit.{x}") for x in ("transpiler", "circuit.library")
    )
    target = transpiler.Target(num_qubits=8)
    target.add_instruction(gates.CXGate())
    assert plm.synthesize(plm.families.ghz(8), coupling=target, seed=0).cnot_depth == 3


@pytest.mark.parametrize("allowed", [1e-10, 0.02])
def test_the_state_is_right_on_the_good_part_of_a_graph(allowed):
    ring = nx.cycle_graph("abcdefgh")
    nx.set_edge_attributes(ring, 0.02, "error")
    nx.set_edge_attributes(ring, dict.fromkeys(pairwise("ghab"), 0.01), "error")
    tensors = random_tensors(4, 2, 0)
    state = plm.from_mps(tensors, wires=list("bcde"))
    circuit = plm.synthesize(state, coupling=ring, max_infidelity=allowed, seed=0)
    assert set(circuit.placement.values()) == set("ghab")
    assert infidelity(prepared(circuit), dense(tensors)) <= allowed


@pytest.mark.parametrize("seed", range(5))
def test_the_placement_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    chip = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))
    pattern = nx.Graph([(0, 1), (1, 2), (1, 5), (5, 9), (3, 7)])
    for graph, name, draw in (
        (chip, "loss", rng.random),
        (pattern, "gates", lambda: rng.integers(1, 9)),
    ):
        for data in [*graph.nodes.values(), *graph.edges.values()]:
            data[name] = draw()

    def loss(place):
        on_links = sum(
            n * chip[place[a]][place[b]]["loss"] for a, b, n in pattern.edges(data="gates")
        )
        return on_links + sum(
            n * chip.nodes[place[a]]["loss"] for a, n in pattern.nodes(data="gates")
        )

    every = nx.isomorphism.GraphMatcher(chip, pattern).subgraph_monomorphisms_iter()
    least = min(loss({site: qubit for qubit, site in found.items()}) for found in every)
    assert loss(best_placement(pattern, chip)) == pytest.approx(least)


@pytest.mark.parametrize(
    "error, message",
    [(1.0, "at most 2 qubits, without its 1 dead"), (-0.1, "probability"), ("1%", "probability")],
)
def test_dead_links_and_bad_rates_are_named(error, message):
    line = nx.path_graph(4)
    line[1][2]["error"] = error
    with pytest.raises(ValueError, match=message):
        plm.synthesize(plm.families.ghz(4), coupling=line)
