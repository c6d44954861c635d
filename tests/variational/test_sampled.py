import numpy as np
import pennylane as qml
import pytest
import torch
from pennylane import X, Y, Z

import pl_mpslearn as plm
from pl_mpslearn.simulation.hamiltonian import Hamiltonian
from pl_mpslearn.variational.meter import EnergyMeter
from tests.variational.cases import ising

H = ising(3)
GROUND = np.linalg.eigh(qml.matrix(H, range(3)))


@pytest.fixture(scope="module")
def circuit():
    return plm.synthesize(plm.from_vector(GROUND.eigenvectors[:, 0]), lattice=(4,), seed=0)


def test_the_meter_is_unbiased_and_its_error_bar_is_the_spread():
    def prepare():
        qml.Rot(0.3, 1.1, 0.7, "a"), qml.RX(0.8, "b"), qml.CNOT(["a", "b"])

    observable = 2 * qml.I("a") + X("a") @ Y("b") - 0.5 * Y("b") + 3 * Z("a") @ Z("b") + Y("a")
    device = qml.device("default.qubit", seed=0)
    exact = qml.QNode(lambda: (prepare(), qml.expval(observable))[1], device)()
    meter = EnergyMeter(prepare, Hamiltonian.read(observable, ["b", "a"]), ["b", "a"], device, 150)
    with qml.Tracker(device) as tracker:
        values, errors = np.array([meter.measure(400) for _ in range(60)]).T
    assert meter.shots == tracker.totals["shots"] <= 24_000 and max(tracker.history["shots"]) <= 150
    assert abs(values.mean() - exact) < 3 * errors.mean() / np.sqrt(60)
    assert values.std() == pytest.approx(errors.mean(), rel=0.25)


def test_a_perturbed_circuit_recovers_within_its_budget(circuit, capsys):
    ansatz, device = plm.TreeAnsatz(circuit), qml.device("default.qubit", seed=0)
    (weights,) = ansatz.parameters()
    weights.detach().add_(torch.tensor(np.random.default_rng(0).normal(0, 0.2, weights.shape)))
    with qml.Tracker(device) as tracker:
        result = plm.minimize_energy(ansatz, H, device=device, max_shots=2e4, progress=True)
    assert "at most 20,000 shots" in capsys.readouterr().err
    assert result.shots == tracker.totals["shots"] <= 20_000
    assert ansatz.expval(H).item() == pytest.approx(GROUND.eigenvalues[0], abs=1e-6)
    assert abs(result.energy - GROUND.eigenvalues[0]) < 3 * result.stderr
    assert result.energy < result.history[0] and "±" in repr(result)


def test_offsets_that_only_the_device_knows_are_undone(circuit):
    offsets = np.random.default_rng(0).choice([-0.35, 0.35], len(circuit.weights))

    @qml.transform
    def miscalibrate(tape):
        angles = np.array(tape.get_parameters(trainable_only=False)[: len(offsets)])
        shifted = tape.bind_new_parameters(angles + offsets, range(len(offsets)))
        return [shifted], lambda results: results[0]

    ansatz, device = plm.TreeAnsatz(circuit), miscalibrate(qml.device("mpslearn.mps", seed=0))

    @torch.no_grad()
    def excess():
        return ansatz.expval(H, device).item() - GROUND.eigenvalues[0]

    before = excess()
    result = plm.minimize_energy(ansatz, H, device=device, max_shots=1e6, seed=0)
    assert before > 0.2 and excess() < before / 10 and result.shots <= 1e6


def test_a_budget_that_cannot_work_is_refused_before_a_shot(circuit):
    ansatz, device = plm.TreeAnsatz(circuit), qml.device("default.qubit")
    with pytest.raises(TypeError, match="needs a device"):
        plm.minimize_energy(ansatz, H, max_shots=1000)
    with qml.Tracker(device) as tracker, pytest.raises(ValueError, match="at least 334"):
        plm.minimize_energy(ansatz, H, device=device, max_shots=333)
    assert not tracker.totals
    assert plm.minimize_energy(ansatz, H, device=device, max_shots=334).shots <= 334
