"""Samples against exact probabilities."""

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import fractional_matrix_power

from pl_mpslearn.device.sampler import handover, scan
from tests.device import circuits as c


@pytest.fixture(params=["chosen", "evolved", "cramped"], autouse=True)
def _hand_over(request, monkeypatch):
    """Small circuits are mostly swept whole, so also force them through the MPS."""
    if request.param == "evolved":
        monkeypatch.setattr(handover, "_MAX_WIDTH", 1)
    if request.param == "cramped":  # So little memory that the shots are sliced and part ways.
        monkeypatch.setattr(scan, "_SLICE_ENTRIES", 2**13)
        monkeypatch.setattr(scan, "_WAITING_ENTRIES", 2**16)


def check(tapes, n, reference="default.qubit", **options):
    results = qml.execute(tapes, qml.device("mpslearn.mps", seed=0, **options))
    for tape, samples in zip(tapes, results):
        flip = options.get("readout_prob")
        flips = [qml.BitFlip(flip, wire) for wire in range(n)] if flip else []
        exact = c.exact_probabilities(tape.operations + flips, range(n), reference)
        assert c.p_value(samples, exact) > 1e-4
        assert c.p_value(samples[:, ::-1], exact) < 1e-4


@pytest.mark.parametrize("seed", [0, 1, 3, 5])
def test_far_gates_and_idle_wires(seed):
    rng = np.random.default_rng(seed)
    check(c.pauli_tapes(c.scattered(range(9), 4 + 4 * seed, rng), [0, 5], 9, 2, 20000, rng), 9)


@pytest.mark.parametrize("layers", range(4))
def test_poor_disentanglers(layers):
    rng = np.random.default_rng(layers)
    tree, alive = c.poor_tree(12, layers, rng)
    check(c.pauli_tapes(c.staircase(12, rng) + tree, alive, 12, 3, 40000, rng), 12)


@pytest.mark.parametrize("readout_prob", [None, 0.05])
def test_noise_agrees_with_default_mixed(readout_prob):
    rng, ops = np.random.default_rng(0), []
    for gate in c.scattered(range(5), 8, rng):
        ops += [gate, qml.DepolarizingChannel(0.05, gate.wires[0])]
    ops[5:5] = [qml.PauliError("XY", 0.7, [3, 1]), qml.PhaseDamping(0.3, 2), qml.BitFlip(0.1, 0)]
    tapes = c.pauli_tapes(ops, range(5), 5, 2, 30000, rng)
    check(tapes, 5, "default.mixed", readout_prob=readout_prob)


@pytest.mark.parametrize("wrong", [0.02, 1.0])
def test_wide_gates_that_nearly_undo_the_state_or_do_not(wrong, monkeypatch):
    """The middle gate has a left bond, and leaves wires on both sides of those that it ends."""
    monkeypatch.setattr(handover, "_SEARCH_SHARE", 0.0)
    rng, wires = np.random.default_rng(0), range(3, 9)
    inner = c.haar(6, rng)
    source = [qml.QubitUnitary(c.haar(4, rng), [0, 1, 2, 3]), qml.RY(1.0, 8), qml.CNOT([8, 9])]
    source += [qml.QubitUnitary(inner, wires)]
    vector = qml.device("default.qubit").execute(qml.tape.QuantumScript(source, [qml.state()]))
    ops = [qml.StatePrep(vector, range(10))]
    ops += [
        qml.QubitUnitary(fractional_matrix_power(c.haar(6, rng), wrong) @ inner.T.conj(), wires)
    ]
    ops += [qml.QubitUnitary(c.haar(4, rng), [2, 3, 8, 9])]
    check(c.pauli_tapes(ops, [0, 8], 10, 2, 20000, rng), 10)


def test_a_long_chain_gives_no_impossible_outcome():
    """In the X basis a GHZ state has even parity, which single precision must not spoil."""
    ops = [qml.H(0), *(qml.CNOT([i, i + 1]) for i in range(299)), *map(qml.H, range(300))]
    tape = qml.tape.QuantumScript(ops, [qml.sample(wires=range(300), dtype=np.int8)], shots=10000)
    samples = qml.device("mpslearn.mps", seed=0).execute(tape)
    assert not (samples.sum(axis=1) % 2).any() and abs(samples.mean() - 0.5) < 2e-3
