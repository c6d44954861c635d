"""One measurement of a cell for many shots at once.

Shot ``s`` sees the tensor ``table[index[s]]``, of shape (left, outcomes, right), behind its own
vector ``vectors[:, s]`` on the left bond. The chain to the right is an isometry, so the weight
of an outcome is the squared norm of what comes out on the right bond.
"""

from __future__ import annotations

import numpy as np


def draw(
    table: np.ndarray, index: np.ndarray, vectors: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each shot's outcome, and its vector on the right bond."""
    rows, left = table.shape[:2]
    tabulate = left == 1 or (left <= 4 and rows * left <= len(index))
    return (_by_bisection if tabulate else _by_amplitudes)(table, index, vectors, rng)


def _by_bisection(
    table: np.ndarray, index: np.ndarray, vectors: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Bisect the cumulative weights, which are linear in a shot's left² real density entries."""
    _, left, size, right = table.shape
    columns = np.ascontiguousarray(table.transpose(1, 3, 0, 2))  # (left, right, rows, outcomes)
    forms = np.empty((left**2, len(table), size))
    density = np.empty((left**2, len(index)))
    for a in range(left):
        forms[a * left + a] = _squared(columns[a]).sum(axis=0)
        density[a * left + a] = _squared(vectors[a])
        for b in range(a):
            form = 2 * (columns[a] * columns[b].conj()).sum(axis=0)
            entry = vectors[a] * vectors[b].conj()
            forms[a * left + b], forms[b * left + a] = form.real, -form.imag
            density[a * left + b], density[b * left + a] = entry.real, entry.imag
    cumulative = forms.cumsum(axis=2).reshape(left**2, -1)

    def weight_up_to(at: np.ndarray) -> np.ndarray:
        return np.einsum("fs,fs->s", cumulative.take(at, axis=1, mode="clip"), density)

    at = index * size
    total = weight_up_to(at + (size - 1))
    threshold = total * rng.random(len(index))
    for bit in reversed(range(size.bit_length() - 1)):
        at += (weight_up_to(at + (2**bit - 1)) <= threshold) * 2**bit
    matrices = columns.reshape(left, right, -1)
    vectors = vectors * (1 / np.sqrt(total))
    out = matrices[0].take(at, axis=1, mode="clip") * vectors[0]
    for a in range(1, left):
        out += matrices[a].take(at, axis=1, mode="clip") * vectors[a]
    return at & (size - 1), out


def _by_amplitudes(
    table: np.ndarray, index: np.ndarray, vectors: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    rows, left, size, right = table.shape
    shots, matrices = len(index), table.reshape(rows, left, -1)
    if rows == 1:
        amplitudes = vectors.T @ matrices[0]
    elif rows * 2000 < shots * table[0].size:  # A product for each row beats a copy for each shot.
        amplitudes = np.empty((shots, size * right), complex)
        groups = np.split(np.argsort(index), np.cumsum(np.bincount(index))[:-1])
        for matrix, members in zip(matrices, groups):
            amplitudes[members] = vectors.T[members] @ matrix
    else:
        amplitudes = (vectors.T[:, None] @ matrices[index])[:, 0]
    parts = amplitudes.view(float).reshape(shots, size, -1)
    cumulative = np.einsum("sor,sor->so", parts, parts).cumsum(axis=1)
    total = cumulative[:, -1:]
    outcomes = (cumulative[:, :-1] <= total * rng.random((shots, 1))).sum(axis=1)
    chosen = amplitudes.reshape(shots, size, right)[np.arange(shots), outcomes]
    return outcomes, (chosen * (1 / np.sqrt(total))).T


def _squared(array: np.ndarray) -> np.ndarray:
    return array.real**2 + array.imag**2
