"""States past bond 4, against default.qubit's vectors and from_circuit."""

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import binom

import pl_mpslearn as plm
from benchmarks._sources import best_infidelity, exact_chain
from pl_mpslearn.learning.refinement.fitted_trees import build_tree
from pl_mpslearn.states.schedule import TREE
from tests.learning.helpers import random_source, simulator
from tests.oracles import random_tensors


def quench(n, steps, cat=False):
    gates = [qml.H(0), qml.RZ(2.0, 0), *(qml.CNOT([i, i + 1]) for i in range(n - 1))] if cat else []
    gates += [qml.X(i) for i in range(1, n, 2)]
    pairs = [(i, i + 1) for start in (0, 1) for i in range(start, n - 1, 2)]
    return gates + [qml.IsingXY(1.0, pair) for _ in range(steps) for pair in pairs]


def vector_of(gates, n):
    tape = qml.tape.QuantumScript(gates, [qml.state()])
    return qml.execute([tape], qml.device("default.qubit", wires=n))[0]


def test_a_quench_is_learned_near_the_limit():
    gates = quench(12, 3)
    result = plm.learn(gates, simulator(), shots=60_000, bond_dim=32, seed=1)
    fidelity = result.state.fidelity(vector_of(gates, 12))
    assert 1 - fidelity < 1.5 * best_infidelity(exact_chain(gates), 60_000)
    assert max(tensor.shape[2] for tensor in result.mps) >= 8
    assert sum(r.shots for r in result.records if not r.blocks) > 0.85 * result.shots
    assert "limit       shots" in str(result)


def test_both_intervals_of_a_quench_hold_as_often_as_they_claim():
    gates, seeds = quench(4, 3), 30
    vector, misses = vector_of(gates, 4), np.zeros(2)
    for seed in range(seeds):
        result = plm.learn(gates, simulator(), shots=4000, bond_dim=32, seed=seed)
        intervals = (result.certificate, result.source_fidelity)
        fidelity = result.state.fidelity(vector)
        assert all(i.delta == 0.05 and i.upper - i.lower < 0.06 for i in intervals)
        misses += [not i.lower <= fidelity <= i.upper for i in intervals]
    assert misses.max() <= binom.ppf(0.99, seeds, 0.05)


def test_too_small_a_bond_is_named_as_the_limit():
    result = plm.learn(quench(14, 3), simulator(), shots=15_000, bond_dim=4, seed=0)
    assert result.certificate.upper < 0.95 and "limit       bond" in str(result)
    assert "Raise bond_dim" in str(result) and "Twice the shots" not in str(result)


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_a_phase_across_a_long_entangled_chain_is_found(seed):
    gates = quench(32, 1, cat=True)
    result = plm.learn(gates, simulator(), shots=30_000, seed=seed)
    assert result.state.fidelity(plm.from_circuit(gates, schedule="sequential")) > 0.96
    assert len(result.acceptance) < 5  # The tree stopped, so a probe found it.
    assert "phase" in str(result)


@pytest.mark.parametrize("levels", [2, 4])
def test_a_tree_that_is_too_wide_becomes_two_staircases(levels):
    n_sites = 32 if levels == 2 else 16
    tensors = random_tensors(n_sites, 8, 0, dimension=levels)
    state, staircases = build_tree(tensors, TREE, None, 1e-20, 1e-9)
    assert staircases and state.fidelity(tensors) > 1 - 1e-12
    assert max(len(block.positions) for block in state.blocks) <= 6
    assert state.n_layers <= n_sites // 2


def test_the_budget_follows_the_bond():
    small, large = (plm.bounds.estimate(32, bond, 0.01).shots for bond in (2, 16))
    assert 40 < large / small < 64  # K is n D², less at the ends.
    vector, source = random_source(10, bond=8)
    result = plm.learn(source, simulator(), epsilon=0.03, seed=0)
    assert result.converged and result.state.fidelity(vector) > 0.97
    assert sum(record.kind == "certificate" for record in result.records) <= 3


def test_wide_sites_take_an_explicit_bond():
    source = plm.families.random_mps(4, 3, dimension=8, seed=0)
    result = plm.learn(source, simulator(), wires_per_site=3, bond_dim=3, shots=30_000, seed=0)
    assert result.state.fidelity(source) > 0.985
    np.testing.assert_array_equal([tensor.shape[1] for tensor in result.mps], 8)
