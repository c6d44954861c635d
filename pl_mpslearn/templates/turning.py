"""What the rotations of many blocks of one shape do to basis states, and its derivative."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..states.observables import sparse_word
from .rotations import words


def turned(angles: np.ndarray, n_wires: int, width: int, n_columns: int) -> np.ndarray:
    """The first columns of Π_k exp(−i θ_k P_k / 2), for each row θ of ``angles``."""
    columns = np.tile(np.eye(2**n_wires, n_columns, dtype=complex), (len(angles), 1, 1))
    cosines, sines = _half_angles(angles)
    for k, (rows, entries) in enumerate(_generators(n_wires, width)):
        columns = cosines[k] * columns + sines[k] * entries * columns[:, rows]
    return columns


def angle_gradients(
    angles: np.ndarray, width: int, columns: np.ndarray, environments: np.ndarray
) -> np.ndarray:
    """The derivative of 2 Re Σ environments ∘ columns by each angle, for :func:`turned` columns.

    This is the adjoint method within a block: both arrays go back through the rotations.
    """
    generators = _generators(columns.shape[1].bit_length() - 1, width)
    pair, gradients = np.array([columns, environments.conj()]), np.empty(angles.shape)
    cosines, sines = _half_angles(angles)
    for k, (rows, entries) in reversed(list(enumerate(generators))):
        moved = entries * pair[:, :, rows]
        gradients[:, k] = (pair[1].conj() * moved[0]).real.sum(axis=(1, 2))
        pair = cosines[k] * pair - sines[k] * moved
    return gradients


def _half_angles(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = angles.T[:, :, None, None] / 2
    return np.cos(half), np.sin(half)


@cache
def _generators(n_wires: int, width: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """−iP for each word P, as the rows that it reads and the factor of each."""
    sparse = map(sparse_word, words(n_wires, width))
    return [(np.arange(len(entries)) ^ flips, -1j * entries[:, None]) for flips, entries in sparse]
