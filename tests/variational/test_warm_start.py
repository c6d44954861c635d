import logging
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pennylane as qml
import pytest
import torch

import pl_mpslearn as plm
from pl_mpslearn.states import mps
from pl_mpslearn.synthesis.optimizer import state_vector
from pl_mpslearn.synthesis.optimizer.target import Target
from pl_mpslearn.variational.warm_starts import search
from pl_mpslearn.variational.warm_starts.ansatz import TracedAnsatz
from pl_mpslearn.variational.warm_starts.fit import WeightFit
from pl_mpslearn.variational.warm_starts.weights import WeightForm
from tests.oracles import dense, random_tensors

TREE = plm.from_mps(random_tensors(4, 2, 1))
(TREE_SIZE,) = plm.MPSTreePrep.shape(TREE)


def vector(function, wires):
    tape = qml.tape.make_qscript(function)().copy(measurements=[qml.state()])
    return np.asarray(qml.execute([tape], qml.device("default.qubit", wires=wires))[0])


def fidelity(function, state):
    return abs(np.vdot(vector(function, state.wires), state.to_vector())) ** 2


def brickwork(weights):
    for layer, row in enumerate(weights):
        for wire, angle in enumerate(row):
            qml.RY(angle, wire)
        for wire in range(layer % 2, len(row) - 1, 2):
            qml.CZ([wire, wire + 1])


def planted(function, shape, wires, seed=0):
    weights = np.random.default_rng(seed).uniform(-np.pi, np.pi, shape)
    return weights, plm.from_circuit(partial(function, weights), wires=wires)


def rotations_and_controls(w):
    qml.BasisState(np.array([1, 0, 1, 0]), range(4))
    qml.U3(w[0], w[1], 0.3, 1)
    qml.CRX(w[2], [2, 0])
    qml.IsingXX(w[3], [3, 0])
    qml.IsingXY(-2 * w[0], [2, 1])
    qml.CRot(w[4], w[5], w[1], [1, 3])
    qml.Barrier()
    qml.adjoint(qml.SingleExcitation(w[6], [3, 2]))
    qml.ctrl(qml.RY(w[7], 1), [0, 3], control_values=[0, 1])
    qml.pow(qml.RX(w[2] + 1, 2), 3)
    qml.PauliRot(w[3], "YZ", [1, 0])
    qml.PauliRot(w[4], "XY", [1, 0])
    qml.DoubleExcitation(w[5], range(4))
    qml.CNOT([3, 1])
    qml.GlobalPhase(w[0])


def templates(w):
    qml.StronglyEntanglingLayers(w[:12].reshape(1, 4, 3), wires=[2, 0, 3, 1])
    qml.BasicEntanglerLayers(w[None, 12:16], wires=range(4))
    qml.ApproxTimeEvolution(qml.X(0) @ qml.X(1) + 0.5 * qml.Z(2) @ qml.Y(3), w[0], 2)
    qml.evolve(qml.Z(0) @ qml.Z(1) - w[1] * qml.X(2) @ qml.Y(3) + qml.I(0), w[2])
    qml.AngleEmbedding(np.array([w[3], w[4] / 2]), wires=[1, 2])


def transformed(w):
    angles = np.pi * qml.math.tanh(w)

    for wire in range(4):
        qml.RY(angles[wire], wire)
        qml.CRZ(w[wire] * angles[3 - wire], [wire, (wire + 1) % 4])
        qml.RX(np.sin(w[0]) + np.dot(np.arange(4.0), w**2), wire)


def filled_in_place(w):
    angles = torch.zeros(4, dtype=torch.double)
    for wire in range(4):
        angles[wire] = torch.as_tensor(w[wire]).cos()
    angles += torch.as_tensor(w)
    qml.BasicEntanglerLayers(angles[None], wires=range(4))


def free_matrices(w):
    qml.SpecialUnitary(w[:15], [2, 0])
    qml.SpecialUnitary(w[15:18], 1)
    qml.evolve(w[18] * qml.X(1) @ qml.Y(3) + qml.Z(1), w[19])


def tree_then_layers(w):
    plm.MPSTreePrep(TREE)
    qml.BasicEntanglerLayers(w.reshape(2, 4), wires=range(4))


def trainable_tree(w):
    plm.MPSTreePrep(TREE, w[4:])
    qml.BasicEntanglerLayers(w[None, :4], wires=range(4))


@pytest.mark.parametrize(
    ("function", "size", "as_mps"),
    [
        (rotations_and_controls, 8, False),
        (templates, 16, True),
        (transformed, 4, False),
        (filled_in_place, 4, False),
        (free_matrices, 20, True),
        (tree_then_layers, 8, True),
        (trainable_tree, 4 + TREE_SIZE, False),
        (trainable_tree, 4 + TREE_SIZE, True),
    ],
)
def test_loss_and_gradient_are_those_of_default_qubit(function, size, as_mps, monkeypatch):
    if as_mps:
        monkeypatch.setattr(state_vector, "MAX_WIRES", 0)
    tensors, rng = mps.right_canonical(random_tensors(4, 3, 0)), np.random.default_rng(1)
    traced = pickle.loads(pickle.dumps(TracedAnsatz(function, WeightForm(size), range(4))))
    point, direction = rng.normal(size=(2, size))

    def loss(weights):
        state = vector(partial(function, weights), range(4))
        return -2 * math.log(abs(np.vdot(dense(tensors), state)))

    evaluate, free, _ = WeightFit(traced, Target(tensors, 0.0), point)._restrict(point, None)
    value, gradient = evaluate(point[free])
    difference = (loss(point + 1e-6 * direction) - loss(point - 1e-6 * direction)) / 2e-6
    assert value == pytest.approx(loss(point), abs=1e-8)
    assert gradient @ direction[free] == pytest.approx(difference, rel=1e-5)


def test_a_long_brickwork_is_recovered_from_its_shape(caplog):
    _, state = planted(brickwork, (4, 30), range(30))
    with caplog.at_level(logging.INFO, "pl_mpslearn"):
        start = plm.warm_start(brickwork, state, (4, 30), seed=0)
    made = plm.from_circuit(partial(brickwork, start.weights), wires=range(30))
    assert start.fidelity == pytest.approx(made.fidelity(state), abs=1e-9)
    assert start.fidelity > 0.999 and "Starts" in caplog.text
    assert repr(start).startswith("WarmStart(120 weights, fidelity ")


@pytest.mark.parametrize("squash", [False, True])
def test_a_window_moves_only_its_own_weights_and_tracks_the_whole_loss(squash):
    def function(weights):
        brickwork(3 * torch.tanh(weights[1:].reshape(3, 24)) if squash else weights[1:].view(3, 24))
        qml.RY(weights[0], 0)
        qml.RY(weights[0], 12)

    traced = TracedAnsatz(function, WeightForm(73), range(24))
    target = Target(mps.right_canonical(random_tensors(24, 2, 0)), 0.0)
    fit = WeightFit(traced, target, start := np.random.default_rng(0).normal(size=73))
    assert fit.attempt(start, range(8, 14), 10) and fit.attempt(fit.point, range(12, 18), 10)
    moved = np.flatnonzero(fit.point != start)
    assert set((moved - 1) % 24) == set(range(8, 18)) and 0 not in moved
    assert fit.loss == pytest.approx(WeightFit(traced, target, fit.point).loss)


def test_shared_weights_far_gates_and_any_labels():
    wires = ["b", (0, 1), 7, "a"]

    def ansatz(gammas, betas):
        for wire in wires:
            qml.Hadamard([wire])
        for gamma, beta in zip(gammas, betas):
            for pair in zip(wires, wires[1:] + wires[:1]):
                qml.IsingZZ(100 * gamma, pair)
            for wire in wires:
                qml.RX(beta, [wire])

    order = [wires[at] for at in (2, 0, 3, 1)]
    state = plm.from_circuit(partial(ansatz, [0.011, -0.004], [0.7, 2.1]), wires=order)
    start = plm.warm_start(ansatz, state, {"gammas": 2, "betas": (2,)}, seed=0)
    assert start.fidelity > 1 - 1e-6
    assert start.fidelity == pytest.approx(fidelity(partial(ansatz, **start.weights), state))


def test_an_ansatz_that_cannot_make_the_state_gets_its_best_fidelity():
    state = plm.from_vector([0.8, 0, 0, 0, 0, 0, 0, 0.6])
    start = plm.warm_start(lambda w: [qml.RY(w[i], i) for i in range(2)], state, 3, seed=0)
    assert start.fidelity == pytest.approx(0.64) and start.weights[2] == 0
    assert plm.warm_start(lambda w: qml.RZ(w, 0), [0, 1], (), seed=0).fidelity < 1e-20


def test_a_gate_that_is_real_at_whole_angles_is_still_complex():
    def ansatz(w):
        qml.Hadamard(0)
        qml.evolve(np.pi * qml.Z(0), w)

    assert plm.warm_start(ansatz, [1, -1], 0.3, seed=0).weights == pytest.approx(0.5, abs=1e-4)
    assert not TracedAnsatz(ansatz, WeightForm(()), [0]).gates.real


def test_a_costly_gradient_is_warned_of(monkeypatch):
    monkeypatch.setattr(search, "_WORK", 1e-4)
    with pytest.warns(UserWarning, match="One gradient"):
        start = plm.warm_start(brickwork, TREE, (2, 4), seed=0)
    assert start.fidelity == pytest.approx(fidelity(partial(brickwork, start.weights), TREE))


def test_layers_after_a_tree_keep_its_state():
    def ansatz(weights):
        plm.MPSTreePrep(TREE)
        qml.StronglyEntanglingLayers(weights, wires=range(4))

    assert fidelity(partial(ansatz, np.zeros((4, 4, 3))), TREE) < 0.5
    start = plm.warm_start(ansatz, TREE, (4, 4, 3), seed=0)
    assert start.fidelity == pytest.approx(fidelity(partial(ansatz, start.weights), TREE))
    assert start.fidelity > 0.9999


def test_values_move_as_little_as_they_can():
    def ansatz(w):
        qml.RY(w[0], 0)
        qml.RY(2 * w[1], 0)

    state, given = [math.cos(0.5), math.sin(0.5)], np.array([4 * np.pi + 0.1, 0.2, 9.0])
    start = plm.warm_start(ansatz, state, given, seed=0)
    np.testing.assert_allclose(start.weights - given, [0.1, 0.2, 0], atol=1e-3)
    assert start.fidelity > 1 - 1e-8
    exact = np.array([0.4, 0.3])
    np.testing.assert_array_equal(plm.warm_start(ansatz, state, exact).weights, exact)
    assert plm.warm_start(ansatz, [0, 1], [0.0, 0.0], seed=0).fidelity > 1 - 1e-8  # From a saddle.


def test_a_fit_to_a_miscalibrated_state_corrects_it():
    ideal, wanted = planted(brickwork, (3, 6), range(6))
    offsets = np.random.default_rng(1).normal(0, 0.15, ideal.shape)
    made = plm.from_circuit(partial(brickwork, ideal + offsets), wires=range(6))
    sent = 2 * ideal - plm.warm_start(brickwork, made, ideal, seed=0).weights
    assert (
        made.fidelity(wanted) < 0.97
        and fidelity(partial(brickwork, sent + offsets), wanted) > 0.999
    )


def test_weights_come_back_in_the_form_given():
    def fit(weights, ansatz=lambda w: qml.RY(w[0], 0)):
        start = plm.warm_start(ansatz, [3, 4], weights, seed=0)
        assert start.fidelity > 1 - 1e-6
        return start.weights

    single = fit(torch.nn.Parameter(torch.ones(1)))
    assert type(single) is torch.nn.Parameter and single.dtype == torch.float32
    assert fit(torch.ones(1)).requires_grad is False
    assert fit(qml.numpy.ones(1, requires_grad=True)).requires_grad
    assert fit(np.array([1])).dtype == float and fit([1.5]) == [pytest.approx(1.8546, abs=1e-3)]
    assert isinstance(fit(1.0, lambda w: qml.RY(w, 0)), float)
    assert fit({"a": 1, "b": [2, 3]}, lambda w: qml.RY(w["a"], 0))["a"].shape == ()
    first, second = fit((np.ones(2), torch.ones(1, 1)), lambda a, b: qml.RY(a[0] + b[0, 0], 0))
    assert first.shape == (2,) and torch.is_tensor(second)
    shapes = qml.SimplifiedTwoDesign.shape(1, 2)
    assert [w.shape for w in fit(shapes, lambda w: qml.RY(w[0][0], 0))] == shapes


def test_the_weights_go_into_a_torch_layer():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(inputs, weights):
        brickwork(weights)
        return qml.probs(range(3))

    shapes, (_, state) = {"weights": (2, 3)}, planted(brickwork, (2, 3), range(3))
    start = plm.warm_start(partial(circuit, None), state, shapes, seed=0)
    layer = qml.qnn.TorchLayer(
        circuit, shapes, {k: torch.tensor(w) for k, w in start.weights.items()}
    )
    np.testing.assert_allclose(
        layer(torch.zeros(1)).detach(), abs(state.to_vector()) ** 2, atol=1e-3
    )


def test_a_seed_fixes_the_result_with_any_executor(capsys):
    run = partial(
        plm.warm_start, brickwork, planted(brickwork, (2, 5), range(5))[1], (2, 5), seed=3
    )
    with ThreadPoolExecutor(2) as executor, torch.no_grad(), qml.queuing.AnnotatedQueue() as queue:
        np.testing.assert_array_equal(run(executor=executor, progress=True).weights, run().weights)
    assert "fidelity" in capsys.readouterr().err and not queue


@pytest.mark.parametrize(
    ("ansatz", "weights", "message"),
    [
        (lambda w: qml.RY(w[0], "x"), 1, "wire 'x'"),
        (lambda w: qml.BitFlip(0.1, 0), 1, "unitary gates"),
        (lambda w: qml.cond(qml.measure(0), qml.RY)(w[0], 1), 1, "unitary gates"),
        (lambda w: qml.QubitUnitary(w, 0), (2, 2), "SpecialUnitary"),
        (lambda w: qml.SpecialUnitary(w, range(3)), 63, "no differentiable decomposition"),
        (lambda w: qml.RY(w, 0), 3, "batch of 3"),
        (lambda w: qml.RY(0.3, 0), 1, "No gate"),
        (lambda w: [qml.RY(w[0], 0), qml.RY(w[1].item(), 1)], 2, "differentiable"),
        (lambda w: qml.RY(w[0] + np.random.default_rng().random(), 0), 1, "same gates"),
        (lambda inputs, w: None, {"w": 2}, "functools.partial"),
        (lambda w: None, {"a": 2, "b": np.ones(2)}, "mixes"),
        (lambda w: None, [0.1, np.nan], "NaN"),
        (lambda w: None, (0, 3), "at least one"),
        ("layers", 1, "quantum function"),
    ],
)
def test_bad_input_is_refused(ansatz, weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plm.warm_start(ansatz, np.ones(8), weights)
