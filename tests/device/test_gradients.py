"""Adjoint gradients against backpropagation on default.qubit, and differences at 100 wires."""

import numpy as np
import pennylane as qml
import pytest
import torch
from scipy.stats import unitary_group

import pl_mpslearn as plm
from pl_mpslearn.device.matrices import ROTATIONS
from tests.simulation.routes import ROUTES, force
from tests.variational.cases import heisenberg, irregular_tree, ising, random_hamiltonian

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch):
    force(request.param, monkeypatch)


def flat(results):
    results = results if isinstance(results, (tuple, list)) else [results]
    return qml.math.concatenate([qml.math.reshape(item, (-1,)) for item in results])


def value_and_gradients(circuit, device, arrays, **options):
    leaves = [torch.tensor(array, requires_grad=True) for array in arrays]
    values = flat(qml.QNode(circuit, device, **options)(*leaves))
    loss = values @ torch.cos(torch.arange(len(values), dtype=torch.double))
    return values.detach(), *torch.autograd.grad(loss, leaves, materialize_grads=True)


def assert_agrees(circuit, *arrays, wires=None, adjoint=True, routes=(None,), **options):
    reference = qml.device("default.qubit", wires=wires)
    expected = value_and_gradients(circuit, reference, arrays, diff_method="backprop")
    for route in routes:
        device = qml.device("mpslearn.mps", wires=wires)
        with pytest.MonkeyPatch.context() as patch, qml.Tracker(device) as tracker:
            force(route, patch)
            found = value_and_gradients(circuit, device, arrays, **options)
        assert ("vjps" in tracker.totals) == adjoint
        for a, b in zip(found, expected):
            np.testing.assert_allclose(
                a.resolve_conj(), b.resolve_conj(), 0, 1e-9, err_msg=route or ""
            )


#: Wires, parameters, and the gate.
GATES = [(kind.num_wires, 1, kind) for kind in sorted(ROTATIONS, key=str) if kind.num_wires] + [
    (1, 3, qml.Rot),
    (1, 3, qml.U3),
    (2, 3, qml.CRot),
    (2, 1, qml.PSWAP),
    (3, 1, qml.MultiRZ),
    (1, 1, qml.GlobalPhase),
    (3, 1, lambda x, wires: qml.PauliRot(x, "YIX", wires)),
    (2, 1, lambda x, wires: qml.adjoint(qml.IsingXY(x, wires))),
    (3, 1, lambda x, wires: qml.ctrl(qml.RY(x, wires[:1]), wires[1:], [0, 1])),
    (2, 1, lambda x, wires: qml.evolve(qml.X(wires[:1]) @ qml.Z(wires[1:]) + qml.Y(wires[1:]), x)),
    (1, 3, lambda *x, wires: qml.SpecialUnitary(torch.stack(x), wires)),
    (2, 0, qml.CNOT),
    (3, 0, qml.Toffoli),
    (1, 0, qml.Hadamard),
]


@pytest.mark.parametrize("scale", [0, 1], ids=["zero angles", "random angles"])
@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_with_far_gates(seed, scale):
    labels = ["a", 3, "q1", -1, "b", 0, 7]

    def circuit(angles):
        rng, remaining = np.random.default_rng(seed), iter(angles)
        for wire in labels[:-1]:
            qml.QubitUnitary(unitary_group.rvs(2, random_state=rng), [wire])
        for index in rng.permutation(len(GATES))[: len(GATES) if seed == 0 else 12]:
            size, count, gate = GATES[index]
            wires = [labels[i] for i in rng.choice(len(labels), size, replace=False)]
            gate(*[next(remaining) for _ in range(count)], wires=wires)
        matrix = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
        return (
            qml.expval(random_hamiltonian(labels, seed)),
            qml.probs(wires=["b", "a", -1]),
            qml.probs(op=qml.Y(0) @ qml.X(3)),
            qml.expval(2 * qml.Hermitian(matrix + matrix.conj().T, [7, 3]) + qml.H("a")),
        )

    angles = np.random.default_rng(seed).normal(size=sum(count for _, count, _ in GATES))
    assert_agrees(circuit, scale * angles, wires=labels, routes=ROUTES)


def layers(angles):
    for layer, row in enumerate(angles):
        for wire, angle in enumerate(row):
            qml.RY(angle, wire)
        for wire in range(layer % 2, len(row) - 1, 2):
            qml.CNOT([wire, wire + 1])


@pytest.mark.parametrize("scale", [0, 0.4])
@pytest.mark.parametrize("use", ["first", "shuffled", "after gates", "undone"])
def test_the_weights_of_the_template(use, scale):
    state, rng = irregular_tree(6, 3), np.random.default_rng(0)

    def circuit(weights, angles):
        if use in ("after gates", "undone"):
            layers(angles)
        template = qml.adjoint(plm.MPSTreePrep) if use == "undone" else plm.MPSTreePrep
        template(state, weights, [4, 1, 5, 0, 3, 2] if use == "shuffled" else None)
        layers(angles)
        return qml.expval(heisenberg(6))

    weights = scale * rng.normal(size=plm.MPSTreePrep.shape(state))
    assert_agrees(circuit, weights, rng.normal(size=(2, 6)), routes=ROUTES)


def test_matrices_and_states_as_parameters():
    rng = np.random.default_rng(0)

    def circuit(vector, matrix, angle):
        qml.AmplitudeEmbedding(vector, [3, 0, 2], normalize=True, pad_with=0)
        qml.StatePrep(np.array([0.6, 0, 0, 0.8j]), [1, 4])
        qml.QubitUnitary(matrix, [2, 1])
        qml.IsingXX(angle, [0, 4])
        qml.ControlledQubitUnitary(matrix, [0, 4, 3], control_values=[0])
        qml.adjoint(qml.ControlledQubitUnitary(matrix, [2, 1, 3, 0], control_values=[1, 0]))
        return qml.expval(ising(5))

    assert_agrees(
        circuit, rng.normal(size=5), unitary_group.rvs(4, random_state=rng), np.array(0.0)
    )


def test_wide_gates_wide_observables_and_measurements_in_mid_circuit():
    def circuit(angles, more):
        layers(angles)
        qml.MultiControlledX(range(8))
        qml.ctrl(qml.RX(more[0], 3), [0, 1, 2, 4, 5, 6, 7])
        qml.MultiRZ(more[1], range(8))
        qml.ctrl(qml.GlobalPhase(more[0]), range(7), [1, 0, 1, 1, 0, 1, 1])
        qml.ctrl(qml.BasicEntanglerLayers, range(6))(more[None, :2], [7, 6])
        outcome = qml.measure(2)
        qml.cond(outcome, qml.RY)(more[2], 5)
        return (
            qml.expval(qml.Projector([0, 1, 0, 0, 1, 0, 0], [7, 6, 5, 4, 3, 1, 0])),
            qml.expval(outcome),
            qml.expval(qml.X(5)),
        )

    rng = np.random.default_rng(0)
    assert_agrees(circuit, rng.normal(1.5, size=(2, 8)), rng.normal(size=3))


def test_the_time_and_the_factors_of_an_evolution():
    def circuit(angles, time, factors):
        layers(angles)
        H = qml.dot(factors, [qml.X(0) @ qml.Y(2), qml.Z(2), qml.I(1)])
        qml.TrotterProduct(H, time, n=2, order=2)
        qml.evolve(0.5 * qml.X(0) + 0.2 * qml.Z(0) @ qml.Z(1), time)
        return qml.expval(ising(3))

    assert_agrees(circuit, np.arange(6.0).reshape(2, 3), np.array(0.7), np.array([0.3, -1, 2]))


def test_a_backward_pass_belongs_to_its_own_forward_pass():
    @qml.qnode(qml.device("mpslearn.mps"))
    def circuit(x):
        qml.RX(x, 0)
        return qml.apply(measurement)

    measurement = qml.expval(qml.Z(0))
    angles = torch.tensor([0.3, 1.1], dtype=torch.double, requires_grad=True)
    for value in [circuit(angle) for angle in angles]:
        value.backward(retain_graph=True)
    np.testing.assert_allclose(angles.grad, -np.sin([0.3, 1.1]))


def test_layers_after_a_given_chain_whose_own_tensors_are_refused(route):
    rng = np.random.default_rng(0)
    tensors = [rng.normal(size=shape) for shape in ((2, 2), (2, 2, 2), (2, 2))]
    vector = np.einsum("ia,ajb,bk->ijk", *tensors).reshape(-1)

    def circuit(angles, tensors):
        if tensors is None:
            qml.StatePrep(vector, range(3), normalize=True)
        else:
            qml.MPSPrep(tensors, range(3))
        layers(angles)
        return qml.expval(heisenberg(3))

    angles = qml.numpy.array(rng.normal(size=(2, 3)))
    ours, dense = (
        qml.QNode(circuit, qml.device(name)) for name in ("mpslearn.mps", "default.qubit")
    )
    expected = qml.grad(dense, 0)(angles, None)
    np.testing.assert_allclose(qml.grad(ours, 0)(angles, tensors), expected, atol=1e-10)
    with pytest.raises(qml.exceptions.DeviceError, match="MPSPrep.*MPSTreePrep"):
        qml.grad(ours, 1)(angles, list(map(qml.numpy.array, tensors)))


def test_an_ansatz_that_is_undone_and_a_users_own_matrix(route):
    class Given(qml.operation.Operation):
        @staticmethod
        def compute_matrix(matrix):
            return matrix

    ansatz = plm.TreeAnsatz(plm.from_vector(np.arange(16) ** 2 + 1j), width=1)
    (weights,), found = ansatz.parameters(), []

    def undone():
        layers(np.arange(8.0).reshape(2, 4))
        qml.adjoint(ansatz.circuit, lazy=False)()
        return qml.expval(qml.Z(0))

    for name in ("mpslearn.mps", "default.qubit"):
        found += torch.autograd.grad(qml.QNode(undone, qml.device(name))(), weights)
    np.testing.assert_allclose(*found, atol=1e-10)

    def given(matrix):
        layers(np.arange(8.0).reshape(2, 4))
        Given(matrix, [2, 3])
        return qml.expval(qml.Z(0))

    assert_agrees(given, unitary_group.rvs(4, random_state=0))


def test_an_operator_whose_matrix_is_written_in_numpy():
    class Turn(qml.operation.Operation):
        @staticmethod
        def compute_matrix(x):
            return np.array([[np.cos(x), -np.sin(x)], [np.sin(x), np.cos(x)]])

    @qml.qnode(qml.device("mpslearn.mps"))
    def circuit(x):
        Turn(x, 0)
        return qml.expval(qml.Z(0))

    assert qml.grad(circuit)(qml.numpy.array(0.3)) == pytest.approx(-2 * np.sin(0.6), abs=1e-10)


def test_a_hundred_wires_against_differences():
    n, rng = 100, np.random.default_rng(0)
    state = plm.from_mps(plm.families.random_mps(n, 2, seed=0).tensors)
    sizes = plm.MPSTreePrep.shape(state), (2, n)
    H, string = ising(n), qml.prod(*map(qml.Z, range(40, 56)))

    @qml.qnode(qml.device("mpslearn.mps"))
    def local(weights, angles):
        plm.MPSTreePrep(state, weights)
        layers(angles)
        return qml.expval(H)

    @qml.qnode(qml.device("mpslearn.mps"))
    def on_the_chain(first, angles):
        plm.MPSTreePrep(state)
        qml.IsingXX(first[0], [3, 90])
        layers(angles)
        return qml.expval(H + string)

    for circuit in (local, on_the_chain):
        point, direction = ([rng.normal(size=size) for size in sizes] for _ in range(2))
        leaves = [torch.tensor(array, requires_grad=True) for array in point]
        gradients = torch.autograd.grad(circuit(*leaves), leaves)
        slope = sum(np.sum(g.numpy() * d) for g, d in zip(gradients, direction))
        up, down = (circuit(*[p + h * d for p, d in zip(point, direction)]) for h in (1e-6, -1e-6))
        assert abs(slope) > 0.1 and slope == pytest.approx((up - down) / 2e-6, abs=1e-6)


def test_a_cut_in_the_backward_pass_is_reported():
    device = qml.device("mpslearn.mps", max_bond_dim=2)

    @qml.qnode(device)
    def circuit(angles):
        layers(angles)
        return qml.expval(heisenberg(8))

    angles = torch.tensor(np.random.default_rng(0).normal(size=(2, 8)), requires_grad=True)
    energy = circuit(angles)
    assert device.discarded_weight < 1e-20
    with qml.Tracker(device) as tracker, pytest.warns(UserWarning, match="backward.*max_bond_dim"):
        energy.backward()
    assert tracker.history["discarded_weight"] == [device.discarded_weight]
    assert device.discarded_weight > 1e-3


def test_a_trainable_batch_in_a_torch_model(route):
    def circuit(inputs, weights):
        qml.AngleEmbedding(inputs, range(4))
        qml.StronglyEntanglingLayers(weights, range(4))
        return [qml.expval(qml.Z(wire)) for wire in range(4)]

    gradients = []
    for name in ("mpslearn.mps", "default.qubit"):
        torch.manual_seed(0)
        layer = qml.qnn.TorchLayer(qml.QNode(circuit, qml.device(name)), {"weights": (1, 4, 3)})
        model = torch.nn.Sequential(torch.nn.Linear(3, 4), layer)
        model(torch.randn(5, 3)).square().sum().backward()
        gradients.append(torch.cat([p.grad.flatten() for p in model.parameters()]))
    np.testing.assert_allclose(*gradients, atol=1e-5)


def test_trainable_coefficients_keep_the_adjoint_method():
    def circuit(angles, factors):
        layers(angles)
        H = qml.Hamiltonian(factors, [qml.Z(0) @ qml.X(2), qml.X(1), qml.I(0)])
        return qml.expval(H), qml.expval(factors[0] * qml.Z(1)), qml.probs(wires=[2])

    assert_agrees(circuit, np.arange(6.0).reshape(2, 3), np.array([0.3, -1.0, 2.0]))


def test_many_probabilities_fall_to_parameter_shifts(caplog):
    def circuit(angles):
        layers(angles)
        return qml.probs(), qml.var(qml.Z(0) + qml.X(1))

    with caplog.at_level("INFO", "pl_mpslearn"):
        assert_agrees(circuit, np.array([[0.3, 0.8]]), wires=11, adjoint=False)
    assert "param_shift> and not the adjoint method, since a ProbabilityMP" in caplog.text
    with pytest.raises(qml.exceptions.QuantumFunctionError, match="does not support adjoint"):
        qml.QNode(circuit, qml.device("mpslearn.mps", wires=11), diff_method="adjoint")([[0.1]])


def test_a_batch_of_mixed_kinds_and_second_derivatives():
    x = torch.tensor(0.4, dtype=torch.double, requires_grad=True)
    device = qml.device("mpslearn.mps")
    kinds = qml.expval(qml.Z(0)), qml.var(qml.Z(0)), qml.probs(range(11))
    tapes = [qml.tape.QuantumScript([qml.Rot(x, x, x, 0)], [kind]) for kind in kinds]
    mean, variance, probabilities = qml.execute(tapes, device, diff_method="best")
    (mean + variance + probabilities[0]).backward()
    assert x.grad == pytest.approx(-1.5 * np.sin(0.4) + np.sin(0.8))

    @qml.qnode(device, max_diff=2)
    def circuit(x):
        qml.RX(x, 0)
        return qml.expval(qml.Z(0))

    assert torch.autograd.functional.hessian(circuit, x) == pytest.approx(-np.cos(0.4))


def small_circuit(name):
    state = plm.from_vector([1, 2, 0, 1j])

    @qml.qnode(qml.device(name))
    def circuit(x):
        plm.MPSTreePrep(state, x[2:])
        qml.IsingXY(x[0], [1, 2])
        qml.RX(x[1], 0)
        return qml.expval(qml.Z(0) @ qml.X(1)), qml.probs(wires=[2, 0])

    return lambda x: flat(circuit(x)), np.linspace(0.1, 1, 2 + plm.MPSTreePrep.shape(state)[0])


def reference_jacobian(x):
    return qml.jacobian(small_circuit("default.qubit")[0])(qml.numpy.array(x))


def test_autograd():
    circuit, x = small_circuit("mpslearn.mps")
    found = qml.jacobian(circuit)(qml.numpy.array(x))
    np.testing.assert_allclose(found, reference_jacobian(x), atol=1e-10)


@pytest.mark.parametrize(
    "mode", ["jacrev", "jacfwd", "jit jacrev", "jacrev jit", "jacfwd jit", "jit vmap jacrev"]
)
def test_jax(mode, jax):
    function, x = small_circuit("mpslearn.mps")
    for name in reversed(mode.split()):
        function = getattr(jax, name)(function)
    found = function(jax.numpy.array([x, x] if "vmap" in mode else x))
    found = found[1] if "vmap" in mode else found
    np.testing.assert_allclose(found, reference_jacobian(x), atol=1e-10)


def test_forward_mode_of_a_jitted_qnode_with_a_large_tree(jax):
    state = plm.from_mps(plm.families.random_mps(28, 2, seed=0))
    circuit = plm.as_qnode(state, qml.device("mpslearn.mps"), ising(28))
    x, direction = np.random.default_rng(0).normal(size=(2, *plm.MPSTreePrep.shape(state)))
    assert len(x) > 500
    up, down = (circuit(x + step * direction) for step in (1e-6, -1e-6))
    gradient = jax.jacfwd(jax.jit(circuit))(x)
    assert gradient @ direction == pytest.approx((up - down) / 2e-6, abs=1e-6)


def test_jax_maps_a_gradient_over_a_batch(jax):
    function, x = small_circuit("mpslearn.mps")
    found = jax.vmap(jax.grad(lambda x: function(x)[0]))(jax.numpy.array([0 * x, x]))
    np.testing.assert_allclose(found, [reference_jacobian(y)[0] for y in (0 * x, x)], atol=1e-10)


def test_the_device_api_differentiates_numpy_tapes():
    gates = [qml.RY(0.3, 0), qml.CRX(0.5, [0, 1])]
    tape = qml.tape.QuantumScript(gates, [qml.expval(2.0 * qml.Z(0)), qml.probs(0)])
    device, sine = qml.device("mpslearn.mps"), np.sin(0.3)
    of_mean, of_probabilities = device.compute_derivatives(tape)
    np.testing.assert_allclose(of_mean, [-2 * sine, 0, np.cos(0.3)], atol=1e-12)
    np.testing.assert_allclose(of_probabilities[0], [-sine / 2, sine / 2])
    product = device.compute_vjp(tape, (1.0, np.array([0, 2.0])))
    np.testing.assert_allclose(product, [-sine, 0, np.cos(0.3)], atol=1e-12)
