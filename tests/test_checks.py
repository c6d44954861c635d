import numpy as np
import pytest
from scipy.linalg import hadamard
from scipy.stats import unitary_group

from pl_mpslearn._checks import nearest_unitary


@pytest.mark.parametrize("decimals", [2, 3, 4, 5, 8])
@pytest.mark.parametrize("size", [2, 8, 256])
def test_a_typed_unitary_is_mended(size, decimals):
    for exact in (unitary_group.rvs(size, random_state=size), hadamard(size) / size**0.5):
        mended = nearest_unitary("U", exact.round(decimals))
        np.testing.assert_allclose(mended @ mended.conj().T, np.eye(size), atol=1e-12)
        np.testing.assert_allclose(mended, exact, atol=2 * 10.0**-decimals)


@pytest.mark.parametrize(
    "matrix",
    [
        np.diag([0] + [1] * 255),
        0.9 * np.eye(256),
        hadamard(2),
        np.diag([1, 0.99**0.5]),
        [[0, 0]] * 2,
    ],
)
def test_more_than_rounding_is_refused_with_the_gap(matrix):
    with pytest.raises(ValueError, match="U is not unitary.* from the nearest"):
        nearest_unitary("U", np.array(matrix, complex))
