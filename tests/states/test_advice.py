"""Following the advice of a refusal must lead to the right answer."""

import re

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse

import pl_mpslearn as plm
from tests.oracles import dense, random_tensors

VECTOR = dense(random_tensors(10, 2, 0))


@pytest.mark.parametrize("axis", [0, 1])
def test_real_and_imaginary_parts_are_joined(axis):
    vector = np.stack([VECTOR.real, VECTOR.imag], axis)
    with pytest.raises(ValueError, match="real and imaginary") as refusal:
        plm.from_vector(vector)
    assert "reshape" not in str(refusal.value)
    advice = re.search(r"pass (vector.*?)\. If", str(refusal.value))[1]
    assert plm.from_vector(eval(advice)).fidelity(VECTOR) == pytest.approx(1)


def test_a_density_matrix_is_not_flattened():
    vector = np.array([1, 2j, 0, 2]) / 3
    with pytest.raises(ValueError, match="top eigenvector") as refusal:
        plm.from_vector(rho := np.outer(vector, vector.conj()))
    advice = re.search(r"(eigh.*?)\. If", str(refusal.value))[1]
    top = eval(advice, {"eigh": np.linalg.eigh, "vector": rho})
    assert plm.from_vector(top).fidelity(vector) == pytest.approx(1)


def test_a_series_of_amplitudes_is_read_by_label():
    pd = pytest.importorskip("pandas")
    for series in (pd.Series({"10": 0.6, "01": 0.8j}), pd.Series([0, 0.8j, 0.6, 0])[::-1]):
        np.testing.assert_allclose(plm.from_vector(series).to_vector(), [0, 0.8j, 0.6, 0])


def test_a_qiskit_vector_is_warned_of():
    vector = pytest.importorskip("qiskit.quantum_info").Statevector.from_label("01")
    with pytest.warns(UserWarning, match=r"reverse_qargs\(\).data"):
        plm.from_vector(vector)
    assert plm.from_vector(vector.reverse_qargs().data).expval(qml.Z(0)) == pytest.approx(-1)


NUMBER = qml.FermiC(0) * qml.FermiA(0)


@pytest.mark.parametrize(
    ("H", "advice", "convert"),
    [
        (NUMBER, "jordan_wigner", qml.jordan_wigner),
        (NUMBER + 0.0, "jordan_wigner", qml.jordan_wigner),
        (qml.BoseWord({(0, 0): "+", (1, 0): "-"}), "binary_mapping", qml.binary_mapping),
        ("IZ", "string_to_pauli_word", qml.pauli.string_to_pauli_word),
        (qml.expval(qml.Z(1)), "no qml.expval", lambda H: H.obs),
        (scipy.sparse.eye(4), "pauli_decompose", lambda H: qml.pauli_decompose(H.toarray())),
        (np.diag([0, 1]), "qml.Hermitian", lambda H: qml.Hermitian(H, 0)),
    ],
)
def test_each_kind_of_operator_gets_its_own_conversion(H, advice, convert):
    state = plm.from_vector([0, 0, 1, 0])
    with pytest.raises(TypeError, match=advice):
        state.expval(H)
    assert state.expval(convert(H)) == pytest.approx(1)
