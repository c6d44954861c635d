"""Gate families, edits, gate tables and fits, against dense vectors."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from pl_mpslearn.states.pauli import SIGMA
from pl_mpslearn.synthesis import realised_isometry
from pl_mpslearn.synthesis.gates import CNOT, RY, cnot_pairs, depth
from pl_mpslearn.synthesis.optimizer import gate_families, lbfgs, state_vector, tables
from pl_mpslearn.synthesis.optimizer.fit import Fit
from pl_mpslearn.synthesis.optimizer.gate_families import EXCHANGE, HOPPING, XXZ
from pl_mpslearn.synthesis.optimizer.layout import Layout
from pl_mpslearn.synthesis.optimizer.state_vector import VectorOverlap
from tests.oracles import infidelity
from tests.synthesis.optimizer.reference import (
    dense_loss,
    random_layout,
    random_pairs,
    random_target,
    vector_of,
)


def symmetric_layout(seed):
    rng = np.random.default_rng(seed)
    kinds = np.resize(range(gate_families.CZ + 1, len(gate_families.PARAMETERS)), 6)
    parameters = rng.normal(size=(6, 4)) * gate_families.used_parameters(kinds)
    start = random_layout(5, 2, seed)
    return start.with_gates(len(start.kinds), kinds, random_pairs(5, 6, rng), parameters)


def clifford_layout():
    """Euler's angles are singular at these rotations."""
    rng = np.random.default_rng(0)
    options = np.array([*np.eye(4), [1, 1, 0, 0], [1, 0, 0, 1], [1, 0, 1, 0]])
    return Layout.of_czs(random_pairs(5, 10, rng), rng.choice(options, 25))


LAYOUTS = {
    "complex": lambda: random_layout(5, 10, 0),
    "real": lambda: random_layout(5, 10, 0, real=True),
    "symmetric": lambda: symmetric_layout(0),
}


@pytest.mark.parametrize("family", LAYOUTS)
def test_the_gradient_in_each_family(family):
    layout, target = LAYOUTS[family](), random_target(5, 3, 0)
    point = 1.3 * layout.parameters[gate_families.used_parameters(layout.kinds)]
    matrices = gate_families.gate_matrices(layout.kinds, point)
    gradient = gate_families.loss_gradient(
        layout.kinds, point, VectorOverlap(target, layout.gates)(matrices)[1]
    )
    every = np.arange(len(layout.kinds))
    for step in 1e-6 * np.random.default_rng(0).normal(size=(3, len(point))):
        up, down = (
            dense_loss(layout.with_point(every, point + move).gates, target.tensors)
            for move in (step, -step)
        )
        assert (up - down) / 2 == pytest.approx(gradient @ step, rel=1e-5)


@pytest.mark.parametrize("kind, axes", [(EXCHANGE, [1, 2, 3]), (HOPPING, [3]), (XXZ, [3])])
def test_symmetric_gates_commute_with_the_total_spin(kind, axes):
    point = np.random.default_rng(0).normal(size=gate_families.PARAMETERS[kind])
    (gate,) = gate_families.gate_matrices(np.array([kind]), point)
    for axis in (1, 2, 3):
        spin = np.kron(SIGMA[axis], np.eye(2)) + np.kron(np.eye(2), SIGMA[axis])
        assert np.allclose(gate @ spin, spin @ gate) == (axis in axes)


@pytest.mark.parametrize("make", [*LAYOUTS.values(), clifford_layout])
def test_a_gate_table_is_the_same_state_at_the_same_cost(make):
    layout = make()
    table, expected = tables.to_table(layout), vector_of(layout.gates, 5)
    assert (len(cnot_pairs(table)), depth(cnot_pairs(table))) == (layout.cnots, layout.depth)
    assert infidelity(realised_isometry(table, 5, 0)[:, 0], expected) < 1e-12
    again = tables.from_table(table, 5)
    assert infidelity(vector_of(again.gates, 5), expected) < 1e-12 and again.real == layout.real
    if layout.real:
        assert set(table[:, 0]) == {CNOT, RY} and len(table) == 3 * layout.cnots + 5
    assert len(table) <= 5 * layout.cnots + 3 * 5


@pytest.mark.parametrize("real", [False, True])
def test_edits_that_should_keep_the_state_nearly_do(real):
    layout, rng = random_layout(5, 8, 1, real=real), np.random.default_rng(0)
    state = vector_of(layout.gates, 5)
    for edited in (layout.with_cz(5, (1, 3), rng), layout.with_cz(20, (0, 2), rng, count=2)):
        assert infidelity(vector_of(edited.gates, 5), state) < 0.1
        assert edited.cnots > 8 and not (real and edited.gates.matrices.imag.any())
    for gate in () if real else layout.entanglers:
        assert infidelity(vector_of(layout.without_entangler(gate).gates, 5), state) < 0.5 + 1e-12


def test_the_loss_stays_true_through_edits_in_windows(monkeypatch):
    monkeypatch.setattr(state_vector, "MAX_WIRES", 0)
    target, rng = random_target(13, 2, 0), np.random.default_rng(0)
    fit = Fit(target, random_layout(13, 14, 0, reach=2), rng)
    fit.polish(50)
    before = fit.loss
    for wire in (0, 11, 5, 1, 11, 0, 10):  # Repeated pairs make runs, which are fused.
        longer = fit.layout.with_cz(len(fit.layout.kinds), (wire, wire + 1), rng, count=2)
        fit.attempt(longer, (wire, wire + 1), 0.0, 40)
        assert fit.loss == pytest.approx(dense_loss(fit.layout.gates, target.tensors), abs=1e-9)
    assert fit.loss < 0.8 * before


def test_lbfgs_finds_the_end_of_rosenbrocks_valley():
    loss, point, used = lbfgs.minimize(lambda x: (rosen(x), rosen_der(x)), np.zeros(6), 300)
    assert loss < 1e-12 and np.allclose(point, 1) and used <= 310
