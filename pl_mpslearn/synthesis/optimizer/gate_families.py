"""The kinds of gate that a layout is made of, with their matrices and the chain rule.

==================  ======  =====================================================================
Kind                CNOTs   Gate, for the parameters p
==================  ======  =====================================================================
``ROTATION``        0       [[a, −b*], [b, a*]] with (a, b) ∝ (p₀ + ip₂, p₁ + ip₃)
``REAL_ROTATION``   0       The same with p₂ = p₃ = 0, which is an RY
``CZ``              1       No parameters
``EXCHANGE``        3       exp(−ip₀·SWAP), which keeps SU(2)
``HOPPING``         2       Any SU(2) matrix on the span of 01 and 10, which keeps U(1)
``XXZ``             3       That, followed by exp(−ip₃·ZZ): any gate that keeps U(1), up to RZs
==================  ======  =====================================================================

A *family* is the kinds that one layout uses: CZs with either rotation, or those with one symmetric
kind. A kind after ``CZ`` has at most four parameters, each with a generator G such that G³ = G.
A rotation's coordinates may have any length. They have no singular place, as Euler's angles do.
"""

from __future__ import annotations

import numpy as np

from ...states.pauli import SIGMA
from .network import compiled, multiply

ROTATION, REAL_ROTATION, CZ, EXCHANGE, HOPPING, XXZ = range(6)
#: For each kind, its parameters (four at most), its CNOTs, and whether its matrix is real.
PARAMETERS = np.array([4, 2, 0, 1, 3, 4])
CNOTS = np.array([0, 0, 1, 3, 2, 3])
IS_REAL = np.array([False, True, True, False, False, False])

#: A symmetric gate is a product of factors exp(−ipG) = 1 − G² + G² cos p − iG sin p. These are the
#: Gs: X, Y and Z on the span of 01 and 10, then ZZ; or else SWAP.
_GENERATORS = np.zeros((len(PARAMETERS), 4, 4, 4), complex)
_GENERATORS[HOPPING : XXZ + 1, :3, 1:3, 1:3] = SIGMA[1:]
_GENERATORS[XXZ, 3] = np.diag([1, -1, -1, 1])
_GENERATORS[EXCHANGE, 0] = np.eye(4)[[0, 2, 1, 3]]
_SQUARES = _GENERATORS @ _GENERATORS


def used_parameters(kinds: np.ndarray) -> np.ndarray:
    """Which entries of a (gates, 4) array of parameters are in use."""
    return np.arange(4) < PARAMETERS[kinds, None]


def quaternion_matrices(parameters: np.ndarray) -> np.ndarray:
    """The 2×2 matrices of rotations."""
    column = parameters[..., :2] + 1j * parameters[..., 2:]
    column = column / np.linalg.norm(column, axis=-1, keepdims=True)
    return np.stack([column, column[..., ::-1].conj() * [-1, 1]], axis=-1)


def rotation_parameters(matrices: np.ndarray) -> np.ndarray:
    """The parameters of 2×2 matrices in SU(2)."""
    return np.concatenate([matrices[..., 0].real, matrices[..., 0].imag], axis=-1)


@compiled
def _quaternion(point: np.ndarray, at: int, kind: int) -> tuple[complex, complex, float]:
    """A rotation's first column, and one over the length of its coordinates."""
    a, b = point[at] + 0j, point[at + 1] + 0j
    if kind == ROTATION:
        a, b = a + 1j * point[at + 2], b + 1j * point[at + 3]
    scale = 1 / np.sqrt(a.real * a.real + a.imag * a.imag + b.real * b.real + b.imag * b.imag)
    return a * scale, b * scale, scale


@compiled
def _fill_factor(kind: int, index: int, angle: float, out: np.ndarray) -> None:
    cos, sin = np.cos(angle), np.sin(angle)
    for i in range(4):
        for j in range(4):
            generator, square = _GENERATORS[kind, index, i, j], _SQUARES[kind, index, i, j]
            out[i, j] = (i == j) + (cos - 1) * square - 1j * sin * generator


@compiled
def _fill_products(kind: int, point: np.ndarray, at: int, products: np.ndarray) -> None:
    """``products[k]`` becomes the product of the first k + 1 factors. The last entry is scratch."""
    _fill_factor(kind, 0, point[at], products[0])
    for k in range(1, PARAMETERS[kind]):
        _fill_factor(kind, k, point[at + k], products[4])
        multiply(products[4], products[k - 1], products[k])


@compiled
def gate_matrices(kinds: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The (gates, 4, 4) matrices, from the free parameters of one gate after another."""
    matrices, at = np.zeros((len(kinds), 4, 4), np.complex128), 0
    products = np.empty((5, 4, 4), np.complex128)
    for gate in range(len(kinds)):
        kind = kinds[gate]
        if kind <= REAL_ROTATION:
            a, b, _ = _quaternion(point, at, kind)
            matrices[gate, 0, 0], matrices[gate, 0, 1] = a, -b.conjugate()
            matrices[gate, 1, 0], matrices[gate, 1, 1] = b, a.conjugate()
        elif kind == CZ:
            for i in range(4):
                matrices[gate, i, i] = -1.0 if i == 3 else 1.0
        else:
            _fill_products(kind, point, at, products)
            for i in range(4):
                for j in range(4):
                    matrices[gate, i, j] = products[PARAMETERS[kind] - 1, i, j]
        at += PARAMETERS[kind]
    return matrices


@compiled
def loss_gradient(kinds: np.ndarray, point: np.ndarray, environments: np.ndarray) -> np.ndarray:
    """The gradient of −log F in the free parameters, from the gates' environments."""
    gradient, at = np.empty(len(point)), 0
    products, scratch = np.empty((5, 4, 4), np.complex128), np.empty((3, 4, 4), np.complex128)
    for gate in range(len(kinds)):
        kind = kinds[gate]
        if kind <= REAL_ROTATION:
            a, b, scale = _quaternion(point, at, kind)
            # The overlap is linear in the rotation, so along the rotation itself log grows by 1.
            along_a = environments[gate, 0, 0].conjugate() + environments[gate, 1, 1] - a
            along_b = environments[gate, 1, 0].conjugate() - environments[gate, 0, 1] - b
            gradient[at], gradient[at + 1] = -2 * scale * along_a.real, -2 * scale * along_b.real
            if kind == ROTATION:
                gradient[at + 2] = -2 * scale * along_a.imag
                gradient[at + 3] = -2 * scale * along_b.imag
        elif kind != CZ:
            # M = S·P after factor k, so that ∂M/∂p = S(−iG)P. ``carried`` is Eᵀ·S.
            _fill_products(kind, point, at, products)
            carried, spare, moved = scratch[0], scratch[1], scratch[2]
            for i in range(4):
                for j in range(4):
                    carried[i, j] = environments[gate, j, i]
            for k in range(PARAMETERS[kind] - 1, -1, -1):
                multiply(products[k], carried, moved)
                trace = 0j
                for i in range(4):
                    for j in range(4):
                        trace += _GENERATORS[kind, k, i, j] * moved[j, i]
                gradient[at + k] = -2 * trace.imag
                _fill_factor(kind, k, point[at + k], moved)
                multiply(carried, moved, spare)
                carried, spare = spare, carried
        at += PARAMETERS[kind]
    return gradient
