"""The score, the symmetry finder and each proposal of the search, one at a time."""

import logging
import math
from functools import partial, reduce

import numpy as np
import pytest
from scipy.stats import unitary_group

import pl_mpslearn as plm
from pl_mpslearn.states import mps
from pl_mpslearn.states.pauli import SIGMA
from pl_mpslearn.synthesis.approximate import brickwork, symmetry
from pl_mpslearn.synthesis.approximate.candidates import Candidate, CircuitCost, Effort, Goal
from pl_mpslearn.synthesis.approximate.proposals import PROPOSALS, Context, apply_proposal
from pl_mpslearn.synthesis.approximate.score import ParetoFront
from pl_mpslearn.synthesis.approximate.search import search
from pl_mpslearn.synthesis.optimizer.fit import Fit
from pl_mpslearn.synthesis.optimizer.gate_families import EXCHANGE, XXZ
from pl_mpslearn.synthesis.optimizer.target import Target
from pl_mpslearn.synthesis.routing.chip import Chip
from tests.oracles import dense, infidelity, random_tensors
from tests.synthesis.optimizer.reference import dense_loss, random_target
from tests.synthesis.simulate import prepared

N = 8


def on_wires(*placed):
    return reduce(np.kron, [dict(placed).get(wire, np.eye(2)) for wire in range(N)])


def dimerised_chain(anisotropy=1.0, noise=0.0):
    """An XXZ ground state whose axis points anywhere, as a vector."""
    hamiltonian = sum(
        (0.6 if wire % 2 else 1) * weight * on_wires((wire, pauli), (wire + 1, pauli))
        for wire in range(N - 1)
        for pauli, weight in zip(SIGMA[1:], (1, 1, anisotropy))
    )
    rotation = reduce(np.kron, [unitary_group.rvs(2, random_state=0)] * N)
    vector = rotation @ np.linalg.eigh(hamiltonian)[1][:, 0]
    vector = vector + noise * np.random.default_rng(0).normal(size=2**N)
    return vector / np.linalg.norm(vector)


def target_of(vector, max_loss=0.01):
    return Target(mps.right_canonical(mps.split(vector.reshape(1, -1, 1), [2] * N)), max_loss)


def test_the_spin_covariance():
    target = random_target(N, 3, 0)
    vector = dense(target.tensors)
    moved = np.array([sum(on_wires((w, pauli)) for w in range(N)) @ vector for pauli in SIGMA[1:]])
    means = (moved @ vector.conj()).real
    expected = (moved.conj() @ moved.T).real - np.outer(means, means)
    assert np.allclose(symmetry.spin_covariance(target), expected)
    assert symmetry.find_symmetry(target)[0] == {}


@pytest.mark.parametrize(
    "anisotropy, noise, kind",
    [(1.0, 0.0, EXCHANGE), (1.0, 0.002, EXCHANGE), (0.0, 0.002, XXZ)],
)
def test_a_symmetry_is_found_on_any_axis_and_its_gates_reach_the_state(anisotropy, noise, kind):
    target = target_of(dimerised_chain(anisotropy, noise))
    found, frame = symmetry.find_symmetry(target)
    assert kind in found.values() and (noise or len(found) == 1)
    fit = Fit(target, symmetry.pair_product(target, 0, frame), np.random.default_rng(0))
    of_pairs = fit.loss
    symmetry.add_two_layers(fit, 7, kind, 0)
    assert fit.loss < of_pairs / 5 < 0.06 and fit.layout.depth == 7


def candidate_at(depth, loss, **fields):
    return Candidate("", CircuitCost(depth, 10 * depth), loss, goal=0.01, is_fitted=True, **fields)


def test_the_front_is_interpolated_between_the_best_candidates():
    pool = [candidate_at(4, 0.16), candidate_at(6, 0.2), candidate_at(8, 0.04)]
    lags = [ParetoFront(pool, "depth", 20).lag(candidate) for candidate in pool]
    assert lags == pytest.approx([0, math.log(0.2 / 0.08), 0])


def test_the_gain_is_that_of_the_depth_at_which_the_rate_meets_the_goal():
    grower = candidate_at(6, 0.01 * math.e**2, rate=0.5)
    assert ParetoFront([grower], "depth", 40).prospects(grower, True, True) == pytest.approx(
        (1, math.log(40 / 10))
    )
    odds, _ = ParetoFront([grower], "depth", 9).prospects(grower, True, True)
    assert odds == pytest.approx(1 + (1 / 0.4) ** 2)  # At depth 8, the loss is still e × goal.


def test_progress_is_a_saving_or_a_step_ahead_of_the_front():
    parent, rival = candidate_at(6, 0.03), candidate_at(6, 0.02)
    front = ParetoFront([parent, rival], "depth", 7)
    assert front.progress(parent, rival) == 0 == front.progress(parent, candidate_at(7, 0.001))
    assert front.progress(parent, candidate_at(6, 0.015)) > 1
    assert front.progress(parent, candidate_at(6, 0.01)) > 1


@pytest.mark.parametrize("name", sorted(set(PROPOSALS) - {"compile"}))
def test_each_proposal_does_what_its_name_says(name):
    target, rng = random_target(N, 3, 0), np.random.default_rng(0)
    layers = brickwork.bricks(range(N), "01")
    layout = brickwork.fresh_layout(N, [*layers, layers[0]], rng, real=name == "relax")
    fit = Fit(target, layout, rng)
    fit.polish(1 if name == "build" else 200)
    spare = name in ("drop a layer", "prune", "trade")
    goal, growth = fit.loss * (1.5 if spare else 0.2), partial(brickwork.fit_layers, layers=layers)
    parent = Candidate("", CircuitCost.of(layout), fit.loss, goal, layout, growth=growth)
    parent = parent if name == "build" else PROPOSALS["grow"].child(parent, fit)
    assert PROPOSALS[name].applies(parent)
    child = apply_proposal(name, parent, Context(target, None, 4.0, 4, seed=0)).versions[-1]
    assert child.loss == pytest.approx(dense_loss(child.layout.gates, target.tensors), abs=1e-9)
    if name in ("prune", "trade"):
        assert child.cost.cnots < parent.cost.cnots and child.passes
    else:
        assert child.cost.depth == parent.cost.depth + PROPOSALS[name].layers
        assert spare or child.loss < fit.loss * (1 if name == "edit" else 0.95)


def test_a_callers_own_test_replaces_the_infidelity_and_the_search_is_logged(caplog):
    tensors = mps.right_canonical(random_tensors(N, 2, 0))
    goal = Goal(1e-3, lambda made: infidelity(dense(made), dense(tensors)) / 0.05)
    chip, effort = Chip.choose(tuple(range(N)), N, None), Effort(2.0, np.random.default_rng(0))
    with caplog.at_level(logging.INFO, "pl_mpslearn"):
        front = search(tensors, chip, goal, "depth", effort)
    assert all(infidelity(prepared(circuit), dense(tensors)) <= 0.05 for circuit in front)
    assert front[0].infidelity > 5e-3 and "kept, as it meets the goal" in caplog.text


@pytest.mark.parametrize("allowed", [0.02, 1e-10])
def test_a_real_state_gets_real_gates(brief, allowed):
    tensors = [tensor.real for tensor in random_tensors(N, 2, 3)]
    tensors[0] = 1j * tensors[0]
    circuit = plm.synthesize(tensors, max_infidelity=allowed, minimize="cnots", seed=0)
    assert {op.name for op in circuit.operations()} == {"RY", "CNOT"}
    assert circuit.cnot_count <= 2 * N - 3
    assert infidelity(prepared(circuit), dense(tensors)) <= allowed
