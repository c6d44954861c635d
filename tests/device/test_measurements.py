import pickle
import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
import torch
from pennylane.tape import QuantumScript
from scipy.stats import unitary_group

import pl_mpslearn as plm
from tests.oracles import dense, random_tensors


def random_gates(n, count, rng):
    """Gates on near and far wires. Late ones avoid some wires, which then sit idle in between."""
    gates = []
    for index in range(count):
        pool = np.arange(n) if index < count // 2 else np.arange(0, n, 2)
        wires = rng.choice(pool, rng.integers(1, 4), replace=False).tolist()
        gates.append(qml.QubitUnitary(unitary_group.rvs(2 ** len(wires), random_state=rng), wires))
    return gates


def preparations():
    tensors = plm.from_mps(random_tensors(4, 2, 0)).to_mps()
    vector, state = dense(tensors), plm.from_mps(tensors)
    ends = [tensors[0][0], *tensors[1:-1], tensors[-1][..., 0]]
    weights = np.random.default_rng(0).normal(size=plm.MPSTreePrep.shape(state))
    for wires in ([0, 1, 2, 3], [5, 4, 2, 1], [3, 0, 5, 1]):
        yield [qml.MPSPrep(ends, wires)], [qml.StatePrep(vector, wires)]
        yield ([qml.StatePrep(vector, wires)],) * 2
        yield ([qml.BasisState(np.array([1, 0, 1, 1]), wires)],) * 2
        yield ([plm.MPSTreePrep(state, weights, wires)],) * 2
        yield ([qml.H(2), qml.CNOT([2, 4]), plm.MPSTreePrep(state, wires=wires)],) * 2


@pytest.mark.parametrize(("ours", "theirs"), list(preparations()))
def test_exact_measurements_agree_with_default_qubit(ours, theirs):
    gates = [*random_gates(6, 5, np.random.default_rng(0)), qml.QFT(range(6)), qml.GlobalPhase(0.3)]
    H = 0.5 * qml.X(0) @ qml.Y(5) - qml.Z(2) + 2 * qml.I(1)
    hermitian = qml.Hermitian(np.array([[1, 2j], [-2j, 0]]), 3) @ qml.Hadamard(1)
    measurements = [qml.expval(H), qml.var(H), qml.expval(hermitian), qml.probs([4, 0, 2])]
    measurements += [qml.probs(op=qml.X(1) @ qml.Y(2)), qml.state(), qml.density_matrix([3, 1])]
    for ours_, theirs_ in zip(
        *(
            qml.execute([QuantumScript(start + gates, measurements)], qml.device(name, wires=6))[0]
            for start, name in ((ours, "mpslearn.mps"), (theirs, "default.qubit"))
        )
    ):
        np.testing.assert_allclose(ours_, theirs_, atol=1e-9)


def test_shot_vectors_statistics_seeds_and_the_tracker():
    def circuit():
        qml.RY(0.8, "a")
        qml.CNOT(["a", "b"])
        H = qml.X("a") @ qml.X("b") + 2 * qml.Z("b")
        return (
            qml.expval(H),
            qml.var(qml.Z("a")),
            qml.probs("b"),
            qml.counts(),
            qml.sample(qml.Y("a")),
        )

    device = qml.device("mpslearn.mps", seed=1)
    copy = pickle.loads(pickle.dumps(device))
    with qml.Tracker(device) as tracker:
        few, many = qml.set_shots(qml.QNode(circuit, device), [10, 20_000])()
    assert few[4].shape == (10,) and set(many[4]) == {1, -1} and set(many[3]) == {"00", "11"}
    assert many[0] == pytest.approx(np.sin(0.8) + 2 * np.cos(0.8), abs=0.04)
    assert many[1] == pytest.approx(np.sin(0.8) ** 2, abs=0.03)
    assert many[2][1] == pytest.approx(np.sin(0.4) ** 2, abs=0.01)
    assert tracker.totals["shots"] == 20_010 * tracker.totals["executions"]
    assert qml.set_shots(qml.QNode(circuit, copy), [10, 20_000])()[1][0] == many[0]


def test_a_long_pauli_word_with_shots():
    word = qml.prod(*(qml.X(wire) for wire in range(80)))
    tape = qml.tape.make_qscript(plm.families.ghz(80))().copy(
        measurements=[qml.expval(word)], shots=50
    )
    assert qml.execute([tape], qml.device("mpslearn.mps", seed=0))[0] == 1


def test_gradients_broadcasting_and_mid_circuit_measurements():
    @qml.qnode(qml.device("mpslearn.mps"))
    def circuit(angle):
        qml.RX(angle, 0)
        qml.cond(qml.measure(0), qml.X)(1)
        return qml.expval(qml.Z(1))

    np.testing.assert_allclose(circuit(np.array([0.1, 0.7])), np.cos([0.1, 0.7]))
    angle = torch.tensor(0.7, requires_grad=True, dtype=torch.double)
    circuit(angle).backward()
    assert angle.grad.item() == pytest.approx(-np.sin(0.7))


def test_a_circuit_too_entangled_is_cut_and_warned_of():
    device = qml.device("mpslearn.mps", max_bond_dim=8, seed=0)
    tape = QuantumScript(random_gates(40, 60, np.random.default_rng(0)), [qml.sample()], shots=5)
    with pytest.warns(UserWarning, match="max_bond_dim"):
        assert len(qml.execute([tape], device)[0]) == 5
    assert device.discarded_weight > 0.1


@pytest.mark.parametrize(
    ("tape", "message"),
    [
        (QuantumScript([qml.BitFlip(0.1, 0)], [qml.probs(0)]), "Noise without shots"),
        (QuantumScript([qml.AmplitudeDamping(0.1, 0), qml.CZ([0, 1])], [qml.probs(0)]), "Noise"),
        (QuantumScript([], [qml.state()], shots=1), "not supported"),
        (QuantumScript([], [qml.probs(range(60))]), "limit"),
    ],
)
def test_the_unsupported_is_refused(tape, message):
    with pytest.raises((qml.exceptions.DeviceError, ValueError), match=message):
        qml.execute([tape], qml.device("mpslearn.mps"))


def test_pennylanes_own_device_suite():
    folder = qml.devices.__path__[0] + "/tests"
    files = [
        f"{folder}/test_{name}.py" for name in ("gates", "gates_with_expval", "wires", "tracker")
    ]
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *files]
    command += ["-k", "not QubitDensityMatrix"]  # A mixed state, which the manual rules out.
    run = subprocess.run(
        [*command, "--device=mpslearn.mps"], capture_output=True, text=True, cwd=folder
    )
    assert run.returncode == 0 and " passed" in run.stdout, run.stdout[-2000:]
