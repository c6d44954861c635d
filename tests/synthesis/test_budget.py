"""A budget in energy, and other orders of the wires."""

from itertools import pairwise

import numpy as np
import pennylane as qml
import pytest

import pl_mpslearn as plm
from pl_mpslearn.simulation.hamiltonian import Hamiltonian
from pl_mpslearn.synthesis.budget import Budget
from tests.oracles import dense, infidelity, random_tensors
from tests.synthesis.simulate import prepared

pytestmark = pytest.mark.usefixtures("brief")

HUBBARD = qml.spin.fermi_hubbard("chain", [3], hopping=1, coulomb=4)
MATRIX = qml.matrix(HUBBARD, wire_order=range(6))
BITS = (np.arange(64)[:, None] >> np.arange(5, -1, -1)) & 1


def eigenstate(up, down, level=0):
    inside = (BITS[:, ::2].sum(axis=1) == up) & (BITS[:, 1::2].sum(axis=1) == down)
    vector = np.zeros(64)
    vector[inside] = np.linalg.eigh(MATRIX[np.ix_(inside, inside)].real)[1][:, level]
    return vector, inside


def energy(vector):
    return np.vdot(vector, MATRIX @ vector).real / np.vdot(vector, vector).real


@pytest.mark.parametrize(
    "options",
    [{"minimize": "cnots"}, {"coupling": [(0, 1), (1, 2), (1, 3), (3, 4), (4, 5), (4, 6)]}],
)
def test_the_energy_keeps_to_its_budget_inside_the_sector(options, tmp_path):
    vector, inside = eigenstate(2, 1)
    labels = list("fedcba")
    state = plm.from_vector(vector, wires=labels)
    H = qml.map_wires(HUBBARD, dict(enumerate(labels)))
    circuit = plm.synthesize(state, hamiltonian=H, max_energy_error=0.05, seed=0, **options)
    made = prepared(circuit)
    assert circuit.energy_error == pytest.approx(energy(made) - energy(vector), abs=1e-9)
    assert circuit.weight_outside_sector == pytest.approx(np.sum(abs(made[~inside]) ** 2), abs=1e-9)
    assert abs(circuit.energy_error) <= 0.05 and energy(made * inside) - energy(vector) <= 0.05
    assert circuit.cnot_count < plm.synthesize(state, seed=0, **options).cnot_count
    plm.save(circuit, tmp_path / "circuit")
    assert "energy error" in repr(plm.load(tmp_path / "circuit"))


def test_a_lower_sector_cannot_pay_for_an_error():
    (ground, _), (excited, _), (lower, _) = eigenstate(2, 2), eigenstate(2, 2, 1), eigenstate(1, 1)
    rise, fall = energy(excited) - energy(ground), energy(ground) - energy(lower)
    leak = 0.005
    mixed = np.sqrt(1 - leak - leak * fall / rise) * ground
    mixed += np.sqrt(leak * fall / rise) * excited + np.sqrt(leak) * lower
    assert energy(mixed) == pytest.approx(energy(ground))
    target, made = (plm.from_vector(v).to_mps() for v in (ground, mixed))
    target = plm.states.mps.right_canonical(target)
    budget = Budget(target, 1.0, 0.001, Hamiltonian.read(HUBBARD, range(6)))
    assert budget.share_used(made) == pytest.approx(leak * fall / (1 - leak) / 0.001)


def test_a_state_that_is_no_eigenstate_keeps_both_budgets():
    vector = dense(random_tensors(6, 2, 1))
    options = {"hamiltonian": HUBBARD, "max_energy_error": 0.02, "max_infidelity": 0.01}
    made = prepared(plm.synthesize(vector, seed=0, **options))
    assert abs(energy(made) - energy(vector)) <= 0.02 and infidelity(made, vector) <= 0.01


def test_a_hamiltonian_alone_only_reports():
    circuit = plm.synthesize(plm.families.w(6), hamiltonian=HUBBARD, seed=0)
    assert circuit.infidelity < 1e-10 and abs(circuit.energy_error) < 1e-4


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"max_energy_error": 0.1}, ValueError, "hamiltonian="),
        ({"hamiltonian": HUBBARD, "max_energy_error": 0}, ValueError, "above 0"),
        ({"hamiltonian": HUBBARD, "max_energy_error": "1 mHa"}, TypeError, "max_energy_error"),
        ({"hamiltonian": qml.Z(9)}, ValueError, "state's wires"),
        ({"hamiltonian": MATRIX}, TypeError, "hamiltonian"),
    ],
)
def test_bad_budgets_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        plm.synthesize(plm.families.w(6), **options)


def nested_pairs():
    """Wire k is entangled with wire 7 − k alone, so the middle bond is 16."""
    gates = [op for k in range(4) for op in (qml.RY(0.8 + k / 4, k), qml.CNOT([k, 7 - k]))]
    return plm.from_circuit(gates, wires=range(8))


@pytest.mark.parametrize("allowed", [None, 0.01])
@pytest.mark.parametrize("chip", [{}, {"lattice": 8}, {"coupling": list(pairwise("abcdefgh"))}])
def test_a_better_order_is_found_and_hidden(chip, allowed):
    state = nested_pairs()
    circuit = plm.synthesize(state, max_infidelity=allowed, seed=0, **chip)
    assert (circuit.cnot_count, circuit.cnot_depth) == (4, 1)
    assert tuple(circuit.placement) == state.wires
    assert infidelity(prepared(circuit), state.to_vector()) <= (allowed or 1e-10)


def test_labels_that_are_a_path_of_the_chip_keep_their_order():
    circuit = plm.synthesize(nested_pairs(), coupling=list(pairwise(range(8))), seed=0)
    assert circuit.placement == {wire: wire for wire in range(8)}
