from dataclasses import replace
from functools import reduce

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse

import pl_mpslearn as plm
from pl_mpslearn.states.mps import merge, right_canonical
from pl_mpslearn.tomography.events import word_factors
from pl_mpslearn.tomography.mixed import noise_factors
from tests.oracles import dense, random_tensors

WIRES = ("a", 3, (0, 1), "d", 0)
PAULIS = [qml.matrix(op(0)) for op in (qml.X, qml.Y, qml.Z)]


def case(rank, rate, white):
    """A model, and its density matrix built gate by gate."""
    tensors = random_tensors(6, 3, 0)
    tensors[-1] = np.random.default_rng(0).normal(size=(3, rank, 1)) + 0j
    tensors, rates = right_canonical(tensors), np.random.default_rng(1).uniform(0, rate, (5, 3))
    root = reduce(merge, tensors).reshape(32, rank)
    rho = root @ root.conj().T
    for (wire, axis), theta in np.ndenumerate(rates):
        error = qml.math.expand_matrix(PAULIS[axis], [wire], range(5))
        probability = -np.expm1(-2 * theta) / 2
        rho = (1 - probability) * rho + probability * error @ rho @ error
    return plm.MixedState(WIRES, tensors, rates, white), (1 - white) * rho + white * np.eye(32) / 32


@pytest.mark.parametrize("parts", [(1, 0, 0), (1, 0.1, 0), (3, 0, 0.2), (2, 0.1, 0.1)])
def test_every_method_matches_the_dense_matrix(parts, tmp_path):
    mixed, rho = case(*parts)
    plm.save(mixed, tmp_path / "mixed.npz")
    mixed = plm.load(tmp_path / "mixed.npz")
    np.testing.assert_allclose(mixed.density_matrix(WIRES), rho, atol=1e-12)
    part = qml.math.reduce_dm(rho, [4, 0, 2])
    np.testing.assert_allclose(mixed.density_matrix([0, "a", (0, 1)]), part, atol=1e-12)
    assert mixed.purity([0, "a", (0, 1)]) == pytest.approx(np.vdot(part, part).real)
    assert mixed.purity() == pytest.approx(np.vdot(rho, rho).real)

    tensors = random_tensors(5, 2, 7)
    vector = dense(tensors)
    backward = plm.from_vector(vector.reshape([2] * 5).T.ravel(), wires=WIRES[::-1])
    strings = {format(index, "05b"): amplitude for index, amplitude in enumerate(vector)}
    column = scipy.sparse.csc_array(vector[:, None])
    for state in (tensors, vector, plm.from_mps(tensors), backward, strings, column):
        assert mixed.fidelity(state) == pytest.approx(np.vdot(vector, rho @ vector).real)

    H = [0.5 * qml.X("a") @ qml.Y(0) - qml.Z(3) + 2 * qml.I("d"), qml.Projector([1], "d")]
    expected = [np.trace(qml.matrix(h, WIRES) @ rho).real for h in H]
    np.testing.assert_allclose(mixed.expval(H), expected)
    assert mixed.expval(H[0]) == pytest.approx(expected[0])
    assert mixed.errors.min() >= 0
    assert mixed.errors.sum() == pytest.approx(1 - np.linalg.eigvalsh(rho)[-1], abs=0.02)


def test_correlated_noise_matches_the_dense_matrix(tmp_path):
    (plain, noisy), (_, clean) = case(1, 0.1, 0), case(1, 0, 0)
    word = qml.matrix(qml.X(0) @ qml.Z(3), range(5))
    factors = np.array([noise_factors(plain._rates), word_factors(np.array([1, 0, 0, 3, 0]))])
    plm.save(replace(plain, _channels=(np.array([0.7, 0.3]), factors)), tmp_path / "mixed.npz")
    mixed, rho = plm.load(tmp_path / "mixed.npz"), 0.7 * noisy + 0.3 * word @ clean @ word
    vector, H = dense(random_tensors(5, 2, 7)), qml.Y("a") @ qml.X(3)
    np.testing.assert_allclose(mixed.density_matrix(WIRES), rho, atol=1e-12)
    assert mixed.purity() == pytest.approx(np.vdot(rho, rho).real)
    assert mixed.fidelity(vector) == pytest.approx(np.vdot(vector, rho @ vector).real)
    assert mixed.expval(H) == pytest.approx(np.trace(qml.matrix(H, WIRES) @ rho).real)


def test_fidelity_matches_labels_and_bit_strings_past_the_size_of_a_vector():
    amplitudes = {"10" * 20: 0.6, "0111" * 10: 0.8}
    tensors = right_canonical([*plm.from_vector(amplitudes).to_mps(), np.ones((1, 1, 1))])
    mixed = plm.MixedState(tuple(range(40)), tensors, np.zeros((40, 3)), 0.25)
    order = np.random.default_rng(0).permutation(40).tolist()
    other = {"10" * 20: 0.8, "0111" * 10: 0.6}
    shuffled = {"".join(bits[wire] for wire in order): value for bits, value in other.items()}
    for state in (other, plm.from_vector(shuffled, wires=order)):
        assert mixed.fidelity(state) == pytest.approx(0.75 * 0.96**2)


def test_an_error_that_does_no_harm_is_not_counted():
    zeros = [np.array([1.0, 0]).reshape(1, 2, 1)] * 3 + [np.ones((1, 1, 1))]
    mixed = plm.MixedState((0, 1, 2), zeros, np.array([[0, 0, 0.3], [0.1, 0, 0], [0, 0, 0]]), 0.0)
    np.testing.assert_allclose(mixed.errors, [0, -np.expm1(-0.2) / 2, 0], atol=1e-12)


def test_wrong_arguments_are_named():
    mixed, _ = case(1, 0.1, 0)
    for call, message in [
        (lambda: mixed.purity(["z"]), r"got \['z'\]"),
        (lambda: mixed.fidelity([1, 0]), "must have 5 wires"),
        (lambda: mixed.fidelity({"01": 1}), "must have 5 wires"),
        (lambda: mixed.expval(qml.Z(9)), "acts on"),
        (lambda: plm.MixedState(WIRES, mixed._tensors, -mixed._rates, 0.0), "not positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
