"""Matrices on a few wires in the Pauli basis, by a transform of one wire at a time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from .pauli import SIGMA

#: Row P holds P[y', y] at column (y, y'), so that it takes a flat 2×2 matrix ρ to tr(Pρ).
_TRACES = SIGMA.transpose(0, 2, 1).reshape(4, 4)


def each_wire(matrices: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """Apply a Kronecker product to the first axis of ``array``, which then comes last."""
    for matrix in matrices:
        array = array.reshape(matrix.shape[1], -1).T @ matrix.T
    return array.reshape(-1, int(np.prod([len(matrix) for matrix in matrices])))


def paired_factors(matrices: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The same Kronecker product in half as many factors, which BLAS applies faster."""
    return [reduce(np.kron, matrices[i : i + 2]) for i in range(0, len(matrices), 2)]


@cache
def _transform(n_wires: int) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], list[np.ndarray]]:
    axes = [axis for wire in range(n_wires) for axis in (wire, wire + n_wires)]
    interleaved = np.arange(4**n_wires).reshape((2,) * 2 * n_wires).transpose(axes).reshape(-1)
    factors = paired_factors([_TRACES] * n_wires)
    return interleaved, np.argsort(interleaved), factors, [f.conj().T for f in factors]


def traces(matrices: np.ndarray, n_wires: int) -> np.ndarray:
    """tr(Pρ) for every Pauli word P: shape (4**k, m), flat matrices in columns, to (m, 4**k)."""
    interleaved, _, factors, _ = _transform(n_wires)
    return each_wire(factors, matrices[interleaved])


def combine(coefficients: np.ndarray, n_wires: int) -> np.ndarray:
    """Σ c_P P, the adjoint of :func:`traces`: shape (4**k, m) to flat matrices, (m, 4**k)."""
    _, restored, _, adjoints = _transform(n_wires)
    return each_wire(adjoints, coefficients)[:, restored]


@cache
def anticommuting(n_wires: int) -> np.ndarray:
    """A[P, 3i + a] = 1 if the word P anticommutes with X, Y or Z (a = 0, 1, 2) on wire i."""
    letters = np.indices((4,) * n_wires).reshape(n_wires, 4**n_wires).T[:, :, None]
    return ((letters != 0) & (letters != np.arange(1, 4))).reshape(4**n_wires, -1).astype(float)
