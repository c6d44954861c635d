"""Whole trees with all-to-all gates."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest

import pl_mpslearn as plm
from pl_mpslearn.synthesis.approximate import starts
from pl_mpslearn.synthesis.gates import gate_operations
from tests.oracles import dense, infidelity, random_tensors
from tests.synthesis.simulate import prepared


@pytest.mark.parametrize(
    "n, bond, schedule",
    [(1, 1, "tree"), (2, 2, "tree"), (5, 2, "tree"), (12, 2, "tree"), (8, 3, "tree")]
    + [(6, 2, "sequential"), (7, 4, "sequential")],
)
def test_the_gates_prepare_the_state(n, bond, schedule):
    tensors = random_tensors(n, bond, n)
    labels = [f"q{i}" for i in range(n)][::-1]
    circuit = plm.synthesize(plm.from_mps(tensors, schedule=schedule, wires=labels), seed=0)
    assert circuit.wires == tuple(labels)
    assert circuit.placement == dict(zip(labels, labels))
    assert {op.name for op in circuit.operations()} <= {"CNOT", "RX", "RY", "RZ"}
    assert infidelity(prepared(circuit), dense(tensors)) < 1e-10


def test_counts_are_those_of_the_emitted_gates():
    circuit = plm.synthesize(plm.from_mps(random_tensors(16, 2, 0)), seed=0)
    cnots = qml.tape.QuantumScript([op for op in circuit.operations() if op.name == "CNOT"])
    assert circuit.cnot_count == len(cnots) <= 12 * 16
    assert circuit.cnot_depth == cnots.graph.get_depth() <= 32


@pytest.mark.parametrize("family, per_wire", [("ghz", 1), ("w", 2)])
def test_structure_saves_cnots(family, per_wire):
    state = plm.from_mps(getattr(plm.families, family)(30).tensors)
    circuit = plm.synthesize(state, seed=0)
    assert circuit.cnot_count < per_wire * 30
    assert circuit.cnot_depth <= per_wire * 5
    assert circuit.infidelity < 1e-10


def test_a_product_state_has_no_cnot_even_in_a_wide_tree():
    tensors = random_tensors(4, 1, 0)
    basis = np.linalg.qr(np.column_stack([dense(tensors), np.eye(16, 3)]))[0]
    blocks = (plm.Block((0, 1, 2, 3), basis), plm.Block((2, 3), np.eye(4, 1)))
    for state in (plm.from_mps(tensors), plm.TreeState(range(4), blocks)):
        circuit = plm.synthesize(state, seed=0)
        assert (circuit.cnot_count, circuit.cnot_depth) == (0, 0)
        assert infidelity(prepared(circuit), dense(tensors)) < 1e-10


def test_an_allowance_buys_cnots_and_the_infidelity_is_the_true_one(brief):
    tensors = random_tensors(12, 2, 3)
    counts = []
    for allowance in (0, 1e-2, 0.3):
        circuit = plm.synthesize(plm.from_mps(tensors), max_infidelity=allowance, seed=0)
        true = infidelity(prepared(circuit), dense(tensors))
        assert circuit.infidelity == pytest.approx(true, abs=1e-12)
        assert true <= allowance + 1e-12
        counts.append(circuit.cnot_count)
    assert counts[0] > counts[1] > counts[2]


def test_the_result_does_not_depend_on_the_workers():
    state = plm.from_mps(random_tensors(9, 2, 0))
    alone = plm.synthesize(state, seed=4).to_openqasm()
    with ThreadPoolExecutor(3) as pool:
        assert plm.synthesize(state, seed=4, executor=pool).to_openqasm() == alone
    assert plm.synthesize(state, seed=5).to_openqasm() != alone


def test_synthesis_inside_a_quantum_function_queues_nothing():
    state = plm.from_mps(random_tensors(5, 2, 0))
    with qml.queuing.AnnotatedQueue() as queue:
        circuit = plm.synthesize(state, seed=0)
        gate_operations(circuit._table(), circuit.wires, inverse=True)
    assert not queue.queue


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"state": "GHZ"}, TypeError, "TreeState"),
        ({"state": [1, 0, 0]}, ValueError, "Pad it"),
        ({"max_infidelity": float("nan")}, ValueError, "max_infidelity"),
        ({"seed": -1}, ValueError, "seed"),
        ({"executor": 2}, TypeError, "executor"),
        ({"lattice": (2, 2)}, ValueError, "4 sites, and the state has 5"),
        ({"lattice": (-2, -3)}, ValueError, "side of lattice"),
        ({"lattice": (2.5, 4)}, ValueError, "side of lattice"),
        ({"lattice": ()}, ValueError, "at least one side"),
        ({"lattice": "grid"}, TypeError, "shape"),
        ({"lattice": (10**6, 10**6)}, ValueError, "limit"),
    ],
)
def test_bad_input_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        plm.synthesize(**{"state": plm.from_mps(random_tensors(5, 2, 0)), **options})


def test_a_circuit_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(starts, "MAX_CNOTS", 10)
    with pytest.raises(ValueError, match="max_width"):
        plm.synthesize(plm.from_mps(random_tensors(8, 2, 0)))
