import numpy as np
import pennylane as qml
import pytest
import torch

import pl_mpslearn as plm
from tests.oracles import random_tensors
from tests.variational.cases import ising


class Pair:
    """A Circuit's interface, with closed forms: cos θ/2 |01⟩ + sin θ/2 |10⟩, up to a phase."""

    wires, weights, placement = (0, 1, 2), np.array([0.4, np.pi]), {0: 2, 1: 0}

    def operations(self, weights=None):
        weights = self.weights if weights is None else weights
        return [qml.RY(weights[0], 2), qml.CNOT([2, 0]), qml.RX(weights[1], 0)]


@pytest.mark.parametrize(
    ("name", "options", "atol"),
    [
        ("default.qubit", {"diff_method": "backprop"}, 1e-12),
        ("lightning.qubit", {"diff_method": "adjoint"}, 1e-6),
        ("lightning.qubit", {"diff_method": "parameter-shift", "shots": 20_000}, 0.03),
    ],
)
def test_angles_train_and_observables_follow_the_placement(name, options, atol):
    ansatz = plm.TreeAnsatz(Pair())
    value = ansatz.expval(qml.Z(1), qml.device(name, wires=3, seed=0), **options)
    (gradient,) = torch.autograd.grad(value, list(ansatz.parameters()))
    np.testing.assert_allclose([value.item(), *gradient], [-np.cos(0.4), np.sin(0.4), 0], atol=atol)


def test_training_restoring_and_refusals():
    ansatz = plm.TreeAnsatz(Pair())
    fresh = plm.TreeAnsatz(Pair())
    device = qml.device("default.qubit")
    assert plm.minimize_energy(ansatz, qml.Z(0), steps=20, device=device).energy < -0.999
    fresh.load_state_dict(ansatz.state_dict())
    assert fresh.expval(qml.Z(0), device) < -0.999 and fresh.expval(qml.Z(0)) < -0.999
    with pytest.raises(ValueError, match="Circuit.*device"):
        ansatz.to_state()
    with pytest.raises(ValueError, match="state's wires"):
        ansatz.expval(qml.Z(2), device)
    with pytest.raises(ValueError, match="apply to a TreeState"):
        plm.TreeAnsatz(Pair(), width=2)


@pytest.mark.parametrize("lattice", [None, (2, 3)])
def test_a_synthesised_circuit_starts_at_its_state_and_goes_down(lattice):
    state, H = plm.from_mps(random_tensors(5, 2, 0), max_width=1), ising(5)
    ansatz = plm.TreeAnsatz(plm.synthesize(state, lattice=lattice, seed=0))
    device = qml.device("lightning.qubit", wires=ansatz.wires)
    result = plm.minimize_energy(ansatz, H, steps=20, device=device)
    assert result.history[0] == pytest.approx(state.expval(H), abs=1e-4)
    assert result.energy < result.history[0] - 1
