"""Samples against exact probabilities."""

import numpy as np
import pennylane as qml
import pytest

from pl_mpslearn.device.sampler import handover
from tests.device import circuits as c


@pytest.fixture(params=["chosen", "evolved"], autouse=True)
def _hand_over(request, monkeypatch):
    """Small circuits are mostly swept whole, so also force them through the MPS."""
    if request.param == "evolved":
        monkeypatch.setattr(handover, "_WIDTHS", (1,))


def check(tapes, n, reference="default.qubit", **options):
    results = qml.execute(tapes, qml.device("mpslearn.mps", seed=0, **options))
    for tape, samples in zip(tapes, results):
        flip = options.get("readout_prob")
        flips = [qml.BitFlip(flip, wire) for wire in range(n)] if flip else []
        exact = c.exact_probabilities(tape.operations + flips, range(n), reference)
        assert c.p_value(samples, exact) > 1e-4
        assert c.p_value(samples[:, ::-1], exact) < 1e-4


@pytest.mark.parametrize("seed", range(6))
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
