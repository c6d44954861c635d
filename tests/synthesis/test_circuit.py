"""What a Circuit does once it is made: train, export, invert, copy and save."""

import pickle
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
import torch

import pl_mpslearn as plm
from pl_mpslearn.synthesis.gates import gate_operations
from tests.oracles import dense, infidelity, random_tensors

TENSORS = random_tensors(3, 2, 0)
H = qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(2)


@pytest.fixture(scope="module")
def circuit():
    return plm.synthesize(plm.from_mps(TENSORS), seed=0)


@pytest.fixture(scope="module")
def routed():
    return plm.synthesize(plm.from_mps(TENSORS, wires=["a", 1, (2, 3)]), lattice=(2, 3), seed=0)


def energy(circuit, device="default.qubit", **options):
    @qml.qnode(qml.device(device, wires=3, seed=0), **options)
    def node(weights):
        circuit.operations(weights)
        return qml.expval(H)

    return node


@pytest.mark.parametrize(
    "device, method, shots, tolerance",
    [
        ("default.qubit", "backprop", None, 1e-7),
        ("lightning.qubit", "adjoint", None, 1e-7),
        ("lightning.qubit", "parameter-shift", 20_000, 0.03),
    ],
)
def test_gradients_match_finite_differences(circuit, device, method, shots, tolerance):
    weights = torch.tensor(circuit.weights, requires_grad=True)
    energy(circuit, device, diff_method=method, shots=shots)(weights).backward()
    steps, exact = 1e-5 * np.eye(len(weights)), energy(circuit)
    slopes = (exact(circuit.weights + steps) - exact(circuit.weights - steps)) / 2e-5
    assert np.abs(slopes).max() > 0.1
    assert np.abs(weights.grad.numpy() - slopes).max() < tolerance


def test_weights_in_any_form_give_the_state(circuit):
    expected = np.vdot(dense(TENSORS), qml.matrix(H, range(3)) @ dense(TENSORS)).real
    tensor = torch.tensor(circuit.weights)
    for weights in (None, circuit.weights.tolist(), tensor.float(), list(tensor)):
        assert float(energy(circuit)(weights)) == pytest.approx(expected, abs=1e-5)
    slopes = qml.grad(energy(circuit))(qml.numpy.array(circuit.weights))
    assert np.abs(slopes).max() > 0.1


def test_bad_weights_are_refused(circuit):
    with pytest.raises(ValueError, match="shape"):
        circuit.operations(circuit.weights[1:])
    with pytest.raises(ValueError, match="NaN"):
        circuit.operations(torch.tensor(circuit.weights) * np.nan)
    with pytest.raises(TypeError, match="real"):
        circuit.operations(circuit.weights * 1j)


def test_the_inverse_returns_to_zeros(routed):
    inverse = gate_operations(routed._table(), routed.wires, inverse=True)
    tape = qml.tape.QuantumScript(routed.operations() + inverse)
    assert np.allclose(qml.matrix(tape, wire_order=routed.wires), np.eye(64))


def test_qiskit_reads_the_export_back(circuit, routed):
    qasm2, info = (pytest.importorskip(f"qiskit.{name}") for name in ("qasm2", "quantum_info"))
    for ours in (circuit, routed):
        theirs = qasm2.loads(ours.to_openqasm(), strict=True)
        assert theirs.count_ops()["cx"] == ours.cnot_count
        vector = info.Statevector(theirs).reverse_qargs().data
        sites = list(ours.placement.values())
        vector = np.moveaxis(vector.reshape((2,) * len(ours.wires)), sites, range(3))
        assert infidelity(vector.reshape(8, -1)[:, 0], dense(TENSORS)) < 1e-10


def test_copies_are_equal_and_read_only(routed, tmp_path):
    plm.save(routed, tmp_path / "circuit.npz")
    for copy in (pickle.loads(pickle.dumps(routed)), plm.load(tmp_path / "circuit.npz")):
        assert (copy.to_openqasm(), copy.placement) == (routed.to_openqasm(), routed.placement)
        assert repr(copy).startswith("Circuit(3 wires on a 2×3 lattice, ")
        with pytest.raises(ValueError, match="read-only"):
            copy.weights[0] = 0


@pytest.mark.parametrize(
    "fields",
    [
        {"weights": np.zeros(2)},
        {"infidelity": float("nan")},
        {"infidelity": "small"},
        {"lattice": None},
        {"lattice": (3, 3)},
        {"_sites": (0, 0, 1)},
        {"_gates": np.zeros(3)},
        {"_gates": np.array([[0, 0, 6]]), "weights": np.zeros(0)},
        {"_gates": np.array([[0, 2, 3]]), "weights": np.zeros(0)},
        {"_gates": np.array([[1, 0, 1]]), "weights": np.zeros(1)},
    ],
)
def test_inconsistent_fields_are_refused(routed, fields):
    with pytest.raises(ValueError):
        replace(routed, **fields)


@pytest.mark.parametrize("convert", [list, np.array, torch.tensor])
def test_a_vector_is_compiled_and_the_circuit_is_called_like_a_template(convert):
    vector = np.array([3.0, 1, 1, 2, 0, 0, -1, 0])
    circuit = plm.synthesize(convert(vector), seed=0)

    @qml.qnode(qml.device("default.qubit", wires=3))
    def probabilities(*weights):
        circuit(*weights)
        return qml.probs()

    np.testing.assert_allclose(probabilities(), vector**2 / 16, atol=1e-9)
    assert probabilities(0 * circuit.weights)[0] == pytest.approx(1)
    assert plm.from_circuit(circuit, wires=range(3)).fidelity(vector) > 1 - 1e-9
