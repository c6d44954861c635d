"""The three contractions, fusion and windows, against dense vectors."""

import numpy as np
import pytest
from scipy.linalg import expm

from pl_mpslearn.states import mps
from pl_mpslearn.synthesis.optimizer import overlap, state_vector
from pl_mpslearn.synthesis.optimizer.evolution import EvolvedOverlap
from pl_mpslearn.synthesis.optimizer.layout import Layout
from pl_mpslearn.synthesis.optimizer.network import Fused, fuse, run_leaders
from pl_mpslearn.synthesis.optimizer.overlap import Overlap
from pl_mpslearn.synthesis.optimizer.state_vector import VectorOverlap
from pl_mpslearn.synthesis.optimizer.target import Target
from pl_mpslearn.synthesis.optimizer.transverse import TransverseOverlap
from tests.oracles import dense, infidelity, random_tensors
from tests.synthesis.optimizer.reference import (
    dense_loss,
    random_gates,
    random_layout,
    random_target,
    vector_of,
)


def fused(target, gates):
    blocks, block_of = fuse(gates, run_leaders(gates.wires, target.n_wires))
    return Fused(VectorOverlap(target, blocks), gates.wires, block_of, blocks.wires)


CONTRACTIONS = {
    "transverse": lambda target, gates: TransverseOverlap(target, gates, range(target.n_wires)),
    "state vector": VectorOverlap,
    "evolution": lambda target, gates: EvolvedOverlap(target, gates, 64, 1e-15),
    "fused": fused,
}


def check(contraction, gates, target):
    loss, environments = contraction(gates.matrices[contraction.gates])
    assert loss == pytest.approx(dense_loss(gates, target.tensors), abs=1e-7)
    rng, tangent = np.random.default_rng(0), np.zeros_like(gates.matrices)
    for gate in contraction.gates:  # A direction that keeps each gate's form.
        step = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)) * (not gates.real)
        step *= np.kron(
            [np.diag([1, 0]), np.eye(2), np.ones((2, 2))][gates.bits[gate]], [[1] * 2] * 2
        )
        tangent[gate] = step - step.conj().T
    up, down = (
        dense_loss(gates._replace(matrices=expm(size * tangent) @ gates.matrices), target.tensors)
        for size in (1e-6, -1e-6)
    )
    change = -2 * np.sum(environments * (tangent @ gates.matrices)[contraction.gates]).real
    assert change == pytest.approx((up - down) / 2e-6, rel=1e-4)


@pytest.mark.parametrize("name", CONTRACTIONS)
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("n, count, bond", [(2, 0, 1), (2, 3, 2), (7, 8, 3)])
def test_the_loss_and_the_environments_with_far_gates(name, real, n, count, bond):
    target, gates = random_target(n, bond, n, real=real), random_gates(n, count, n, real=real)
    assert target.real == real
    check(CONTRACTIONS[name](target, gates), gates, target)


def test_every_window_gives_the_loss_of_the_whole_circuit(monkeypatch):
    monkeypatch.setattr(state_vector, "MAX_WIRES", 0)
    target, gates = random_target(11, 3, 0), random_gates(11, 14, 1, reach=2)
    windows = Overlap(target)
    for start in (4, 0, 8, 2, 6):
        contraction = windows.contraction(gates, range(start, start + 3))
        assert len(contraction.gates) < len(gates.wires) / 2
        check(contraction, gates, target)


def test_the_work_of_a_deep_circuit_is_linear_in_its_depth():
    target, rng, work = random_target(24, 2, 0, 0.01), np.random.default_rng(0), []
    for depth in (40, 80):
        pairs = [(wire, wire + 1) for layer in range(depth) for wire in range(layer % 2, 23, 2)]
        work.append(Overlap(target).contraction(Layout.random(24, pairs, rng).gates).work)
    assert work[1] == pytest.approx(2 * work[0], rel=0.05) and work[1] < 1


@pytest.mark.parametrize("wires, work", [(22, 2.0), (0, 2.0), (0, 0.0)])
def test_the_exact_loss_is_to_the_whole_state_by_every_route(monkeypatch, wires, work):
    monkeypatch.setattr(state_vector, "MAX_WIRES", wires)
    monkeypatch.setattr(overlap, "_EXACT_WORK", work)
    tensors, gates = mps.right_canonical(random_tensors(8, 8, 0)), random_gates(8, 9, 0)
    target = Target(tensors, 1.0)
    assert target.bond < 8
    assert Overlap(target).exact_loss(gates) == pytest.approx(dense_loss(gates, tensors), abs=1e-9)


def test_an_overlap_below_the_range_of_a_float():
    n, angle = 600, 1.4
    layout = Layout.of_czs(np.zeros((0, 2)), np.tile([np.cos(angle), np.sin(angle), 0, 0], (n, 1)))
    zeros = Target([np.eye(2, 1, dtype=complex)[None]] * n, 0.1)
    for name in ("transverse", "evolution"):
        loss, _ = CONTRACTIONS[name](zeros, layout.gates)(layout.gates.matrices)
        assert loss == pytest.approx(-2 * n * np.log(np.cos(angle)))


def test_a_real_state_is_found_in_any_gauge():
    rng, tensors = np.random.default_rng(0), [t.real for t in random_tensors(6, 3, 0)]
    gauge = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    tensors[2:4] = np.exp(0.7j) * tensors[2] @ gauge, mps.absorb(np.linalg.inv(gauge), tensors[3])
    target = Target(mps.right_canonical(tensors), 1e-6)
    assert target.real and target.bond == 3
    assert infidelity(dense(target.tensors), dense(tensors)) < 1e-12


def test_the_profile_finds_the_wire_that_is_wrong():
    layout, rng = random_layout(10, 12, 2, reach=1), np.random.default_rng(0)
    state = Overlap(random_target(10, 1, 0)).state(layout.gates)
    assert infidelity(dense(state), vector_of(layout.gates, 10)) < 1e-12
    last = np.flatnonzero(layout.wires[:, 0] == 3)[-1:]
    wrong = layout.with_point(last, layout.parameters[last[0]] + 0.2 * rng.normal(size=4)).gates
    profile = Overlap(Target(mps.right_canonical(state), 1e-9)).loss_profile(wrong)
    assert profile[4:].sum() < 1e-3 * profile.sum()
    assert profile.sum() == pytest.approx(dense_loss(wrong, state), rel=1e-2)


@pytest.mark.parametrize("real", [False, True])
def test_a_span_of_gates_on_the_state_vector_gives_the_loss_of_the_whole_circuit(real):
    target, gates = random_target(7, 3, 0, real=real), random_gates(7, 30, 0, real=real)
    windows = Overlap(target)
    windows.contraction(gates)
    for span in (range(0, 3), range(30, 34), range(50, 200)):
        contraction = windows.contraction(gates, range(2, 4), span)
        assert contraction.gates.tolist() == [gate for gate in span if gate < len(gates.wires)]
        check(contraction, gates, target)
