"""Whole circuits at a given fidelity."""

import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest

import pl_mpslearn as plm
from pl_mpslearn.synthesis import certifying_circuits
from tests.oracles import dense, infidelity, random_tensors
from tests.synthesis.simulate import prepared

pytestmark = pytest.mark.usefixtures("brief")


def checked(state, vector, allowed, **options):
    circuit = plm.synthesize(state, max_infidelity=allowed, seed=0, **options)
    assert circuit.infidelity == pytest.approx(infidelity(prepared(circuit), vector), abs=1e-11)
    assert circuit.infidelity <= max(allowed, 1e-12)
    return circuit


def two_layers(n, seed):
    rng, gates = np.random.default_rng(seed), []
    for layer in range(3):
        gates += [qml.Rot(*rng.uniform(0, 6, 3), wire) for wire in range(n)]
        gates += [qml.CNOT([wire, wire + 1]) for wire in range(layer, n - 1, 2) if layer < 2]
    return plm.from_circuit(gates)


def test_each_goal_wins_by_its_own_measure():
    tensors = random_tensors(12, 2, 5)
    shallow = checked(tensors, dense(tensors), 0.01, lattice=(12,))
    frugal = checked(tensors, dense(tensors), 0.01, lattice=(12,), minimize="cnots")
    # The exact staircase has 21 CNOTs, at depth 11 from the middle.
    assert shallow.cnot_depth <= min(7, frugal.cnot_depth)
    assert frugal.cnot_count <= min(20, shallow.cnot_count)


@pytest.mark.parametrize("minimize, cnots, depth", [("depth", 21, 11), ("cnots", 21, 11)])
def test_an_exact_circuit_on_a_line_is_a_staircase(minimize, cnots, depth):
    tensors = random_tensors(12, 2, 5)
    circuit = checked(plm.from_mps(tensors), dense(tensors), 0, lattice=12, minimize=minimize)
    assert (circuit.cnot_count, circuit.cnot_depth) == (cnots, depth)


def test_a_shallow_circuit_is_found_again():
    rng, n = np.random.default_rng(0), 10
    gates = [qml.Hadamard(wire) for wire in range(n)]
    gates += [qml.IsingZZ(rng.uniform(1, 2), [wire, wire + 1]) for wire in range(n - 1)]
    state = plm.from_circuit(gates)
    assert checked(state, state.to_vector(), 1e-4).cnot_depth == 3


def test_a_dressed_cat_state_keeps_both_branches():
    n = 12
    gates = qml.tape.make_qscript(plm.families.ghz(n))().operations
    gates += [qml.IsingXX(0.2, [wire, wire + 1]) for wire in range(1, n - 1, 2)]
    state = plm.from_circuit(gates)
    assert checked(state, state.to_vector(), 0.005).cnot_depth <= 9


def test_the_infidelity_is_to_the_whole_of_a_state_of_high_bond():
    rng = np.random.default_rng(0)
    vector = dense(random_tensors(12, 2, 1)) + 3e-4 * rng.normal(size=2**12)
    vector /= np.linalg.norm(vector)
    tensors = plm.from_vector(vector, schedule="sequential").to_mps()
    assert max(map(len, tensors)) == 64
    assert checked(tensors, vector, 0.02).cnot_depth <= 7


def test_a_state_that_no_shallow_circuit_holds_still_gets_one_close_enough():
    tensors = random_tensors(8, 8, 0)
    assert checked(tensors, dense(tensors), 1e-4).cnot_count > 60


def test_rings_qudits_and_other_libraries():
    ring = random_tensors(5, 2, 0, periodic=True)
    checked(ring, dense(ring), 0.05)
    aklt = plm.families.aklt(3)
    checked(aklt, plm.from_mps(aklt).to_vector(), 0.02)
    qtn = pytest.importorskip("quimb.tensor")
    mps = qtn.MPS_rand_state(5, 3, seed=0)
    checked(mps, np.ravel(mps.to_dense()), 1e-10, minimize="cnots")


@pytest.mark.parametrize("minimize", ["depth", "cnots"])
@pytest.mark.parametrize("n, bond", [(1, 1), (2, 2), (3, 2), (4, 1)])
def test_the_smallest_states(n, bond, minimize):
    tensors = random_tensors(n, bond, 0)
    circuit = checked(tensors, dense(tensors), 1e-3, minimize=minimize)
    assert circuit.cnot_count <= (2 * n - 3 if bond > 1 else 0)


def test_the_result_does_not_depend_on_the_workers():
    def program(**options):
        state = random_tensors(6, 2, 0)
        return plm.synthesize(state, max_infidelity=0.01, seed=4, **options).to_openqasm()

    spawn, alone = multiprocessing.get_context("spawn"), program()
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, mp_context=spawn)):
        with pool:
            assert program(executor=pool) == alone


def test_progress_is_shown_when_asked_for(capsys):
    for progress in (False, True):
        plm.synthesize(random_tensors(4, 2, 0), max_infidelity=0.1, progress=progress)
        assert ("synthesis: 100%" in capsys.readouterr().err) == progress


def test_certifying_circuits_have_no_more_cnots_than_the_source():
    state = two_layers(12, 0)
    found = certifying_circuits(state, 0.005, np.random.default_rng(0))
    scores = [(1 - circuit.infidelity) * 0.995**circuit.cnot_count for circuit, _ in found]
    assert scores == sorted(scores, reverse=True) and scores[0] >= 0.995**11 - 1e-5
    for circuit, tensors in found:
        assert circuit.wires == state.wires and circuit.cnot_count <= 11
        assert infidelity(prepared(circuit), dense(tensors)) < 1e-12
        assert circuit.infidelity == pytest.approx(1 - state.fidelity(tensors), abs=1e-10)


def test_certifying_circuits_keep_order_that_spans_the_chain():
    state = plm.from_mps(plm.families.ghz(16))
    (circuit, _), *_ = certifying_circuits(state, 0.005, np.random.default_rng(0))
    assert (circuit.cnot_count, circuit.cnot_depth) == (15, 4) and circuit.infidelity < 1e-6


def test_on_few_wires_both_objectives_make_the_same_search(caplog):
    tensors, circuits, logs = random_tensors(8, 3, 0), {}, {}
    for objective in ("depth", "cnots"):
        caplog.clear()
        with caplog.at_level(logging.INFO, "pl_mpslearn.synthesis.approximate"):
            circuits[objective] = plm.synthesize(
                tensors, max_infidelity=0.02, minimize=objective, seed=0
            )
        logs[objective] = caplog.messages
    assert logs["depth"] == logs["cnots"] != []
    assert circuits["cnots"].cnot_count <= circuits["depth"].cnot_count
    assert circuits["depth"].cnot_depth <= circuits["cnots"].cnot_depth
