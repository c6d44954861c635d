"""Inputs on which PennyLane's own routines, trusted blindly, give a wrong result or none."""

import numpy as np
import pennylane as qml
import pytest
import torch
from pennylane.tape import QuantumScript

import pl_mpslearn as plm
from tests.device import circuits as c
from tests.oracles import dense, random_tensors


def run(ops, *measurements, shots=None, **options):
    device = qml.device("mpslearn.mps", seed=0, **options)
    return qml.execute([QuantumScript(ops, measurements, shots=shots)], device)[0]


def ghz(wires):
    return [qml.H([wires[0]]), *(qml.CNOT(pair) for pair in zip(wires, wires[1:]))]


def test_entropies_go_by_label():
    ops = [qml.H(0), qml.CNOT([0, 2]), qml.X(1)]
    assert run(ops, qml.mutual_info([2], [0, 1])) == pytest.approx(2 * np.log(2))
    assert run(ops, qml.mutual_info([1], [2, 0])) == pytest.approx(0, abs=1e-12)
    assert run(ghz([0, 1]), qml.vn_entropy([1])) == pytest.approx(np.log(2))
    assert run(ghz("ab"), qml.vn_entropy(["b"], log_base=2)) == pytest.approx(1)


@pytest.mark.parametrize("part", [range(20), range(20, 40), range(5, 35), range(0, 40, 2)])
def test_the_entropy_of_many_wires(part):
    entropy, purity = run(ghz(range(40)), qml.vn_entropy(part), qml.purity(part), wires=44)
    assert (entropy, purity) == pytest.approx((np.log(2), 0.5))


def test_the_entropy_of_any_wires_agrees_with_a_dense_vector():
    rng, vector = np.random.default_rng(0), dense(random_tensors(9, 5, 0))
    parts = [rng.choice(9, size, replace=False).tolist() for size in range(1, 9)] + [[3, 4, 5]]
    ours = run([qml.StatePrep(vector, range(9))], *map(qml.vn_entropy, parts))
    for part, value in zip(parts, ours):
        matrix = np.moveaxis(vector.reshape([2] * 9), part, range(len(part)))
        weights = np.linalg.svd(matrix.reshape(2 ** len(part), -1), compute_uv=False) ** 2
        assert value == pytest.approx(-weights @ np.log(weights + 1e-300))


@pytest.mark.parametrize("n", [7, 13, 23, 24, 200])
@pytest.mark.parametrize("work_wires", [[], ["work"]])
def test_a_wide_controlled_gate(n, work_wires):
    ops = [*map(qml.X, range(n - 1)), qml.MultiControlledX(range(n), work_wires=work_wires)]
    target = qml.Z(n - 1)
    assert run(ops, qml.expval(target)) == pytest.approx(-1)
    assert run(ops[1:], qml.expval(target)) == pytest.approx(1)
    assert run(ops, qml.sample(), shots=5).all()
    assert plm.from_circuit(ops).expval(target) == pytest.approx(-1)


def test_a_template_that_holds_a_wide_controlled_gate():
    """One round of Grover's search turns the amplitude sin θ into sin 3θ."""
    n, marked = 23, [1, 0] * 11 + [1]
    ops = [*map(qml.H, range(n)), qml.FlipSign(marked, range(n)), qml.GroverOperator(range(n), [n])]
    found = run(ops, qml.expval(qml.Projector(marked, range(n))))
    assert found == pytest.approx(np.sin(3 * np.arcsin(2 ** (-n / 2))) ** 2, rel=1e-6)


class Borrowing(qml.operation.Operation):
    """A CNOT by way of a wire that it does not list."""

    def decomposition(self):
        a, b = self.wires
        return [qml.CNOT([a, "spare"]), qml.CNOT(["spare", b]), qml.CNOT([a, "spare"])]


def test_a_decomposition_with_a_wire_of_its_own():
    ops, bell = [qml.H(0), Borrowing([0, 1])], np.array([1, 0, 0, 1]) / np.sqrt(2)
    np.testing.assert_allclose(run(ops, qml.state()), bell, atol=1e-12)
    assert run(ops, qml.expval(qml.X(0) @ qml.X(1))) == pytest.approx(1)
    assert set(run(ops, qml.counts(), shots=50)) == {"00", "11"}
    assert plm.from_circuit(ops).fidelity(bell) == pytest.approx(1)


def test_a_sparse_hamiltonian_with_shots_gets_advice():
    H = qml.SparseHamiltonian(qml.Z(0).sparse_matrix(), [0])
    for obs in H, 2 * H + qml.X(1):
        with pytest.raises(qml.exceptions.DeviceError, match="SparseHamiltonian.*Pauli words"):
            run([qml.H(0)], qml.expval(obs), shots=10)


U = c.haar(2, np.random.default_rng(0))
FORMS = {
    "plain": lambda m: qml.QubitUnitary(m, [1, 0]),
    "controlled": lambda m: qml.ControlledQubitUnitary(m, [2, 0, 1], control_values=[0]),
    "nested": lambda m: qml.adjoint(qml.QubitUnitary(m, [0, 1]) @ qml.RX(0.3, 1)),
    "diagonal": lambda m: qml.H(0) @ qml.DiagonalQubitUnitary(m[0], [0, 1]) @ qml.H(0),
}


@pytest.mark.parametrize("decimals", [3, 4, 5, "single"])
@pytest.mark.parametrize("form", FORMS)
def test_a_rounded_unitary_gives_way_to_the_nearest(form, decimals):
    exact = U / np.abs(U) if form == "diagonal" else U
    op = FORMS[form](exact.astype(np.complex64) if decimals == "single" else exact.round(decimals))
    wires = sorted(op.wires)
    vector = qml.matrix(FORMS[form](exact), wire_order=wires)[:, 0]
    state = run([op], qml.state())
    assert np.linalg.norm(state) == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(state, vector, atol=2e-3)
    assert plm.from_circuit(op).fidelity(vector) > 1 - 1e-5
    for name in "default.qubit", "lightning.qubit":
        certificate = plm.certify(plm.from_vector(vector), op, qml.device(name), shots=200)
        assert certificate.estimate == 1


def test_a_rounded_unitary_and_state_vector_can_be_learned():
    source = [qml.StatePrep([0.70711, 0.70711], 0), qml.QubitUnitary(U.round(3), [0, 1])]
    result = plm.learn(source, qml.device("default.qubit"), shots=3000, seed=0)
    assert result.state.fidelity(U[:, 0] + U[:, 2]) > 0.98


@pytest.mark.parametrize("form", FORMS)
def test_a_gap_that_rounding_does_not_explain_is_stated(form):
    op = FORMS[form](1.01 * (U / np.abs(U) if form == "diagonal" else U))
    for call in (
        lambda: run([op], qml.probs(0)),
        lambda: plm.from_circuit(op),
        lambda: plm.learn(op, qml.device("default.qubit"), shots=1000),
    ):
        with pytest.raises(
            (ValueError, qml.exceptions.DeviceError), match=r"not unitary.*0\.0[12]"
        ):
            call()


def test_an_angle_that_is_not_finite_is_a_bad_value():
    with pytest.raises(ValueError, match="RX holds NaN"):
        run([qml.RX(np.nan, 0)], qml.sample(), shots=1)


def test_control_values_survive_a_torch_matrix():
    op = qml.ControlledQubitUnitary(torch.tensor(U), [2, 0, 1], control_values=[0])
    vector = np.kron(U[:, 0], [1, 0])
    assert plm.from_circuit(op).fidelity(vector) == pytest.approx(1)
    assert plm.from_circuit(qml.adjoint(op)).fidelity(
        np.kron(U[0].conj(), [1, 0])
    ) == pytest.approx(1)
    assert (
        plm.certify(plm.from_vector(vector), op, qml.device("default.qubit"), shots=50).estimate
        == 1
    )
