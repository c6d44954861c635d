"""What one wire's outcomes are: their numbers, their bras, and their effects under readout error.

A wire has a few *settings*: X, Y and Z, or one for each circuit if the record holds unitaries.
Bit b in setting a is the wire's *symbol* 2a + b.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._kernels import kernel
from ..states.pauli import SIGMA
from . import readout
from .records import Record

#: Rows are the bras of the bits 0 and 1 in X, then Y, then Z.
_PAULI_BRAS = np.array([[1, 1], [1, -1], [1, -1j], [1, 1j], [2**0.5, 0], [0, 2**0.5]]) / 2**0.5


def settings(record: Record) -> np.ndarray:
    """Each wire's setting in each circuit, of shape (circuits, n_wires)."""
    if record.unitaries is None:
        return record.bases
    return np.broadcast_to(np.arange(len(record.bases))[:, None], record.bases.shape)


def alphabet(record: Record) -> int:
    """The number of symbols of one wire."""
    return len(_PAULI_BRAS) if record.unitaries is None else 2 * len(record.unitaries)


def bras(record: Record, position: int) -> np.ndarray:
    """⟨x| for each symbol x of a wire, of shape (alphabet, 2)."""
    if record.unitaries is None:
        return _PAULI_BRAS
    return record.unitaries[:, position].reshape(-1, 2)


def effects(record: Record, position: int, flips: np.ndarray) -> np.ndarray:
    """The (alphabet, 4) matrix from a wire's ⟨1⟩, ⟨X⟩, ⟨Y⟩, ⟨Z⟩ to each symbol's probability."""
    zero = bras(record, position)[::2]
    axes = np.einsum("sa,pab,sb->sp", zero, SIGMA[1:], zero.conj()).real
    response = readout.response(flips)
    by_axis = axes[:, None, :] * response[:, 1:]
    return np.hstack([np.tile(response[:, :1], (len(axes), 1)), by_axis.reshape(-1, 3)])


def axes(record: Record, position: int) -> np.ndarray:
    """The Bloch vector along which each circuit measures a wire, of shape (circuits, 3)."""
    if record.unitaries is None:
        return np.eye(3)[record.bases[:, position]]
    return 2 * effects(record, position, np.zeros(2))[::2, 1:]


def spans_pairs(record: Record) -> bool:
    """Whether the settings fix the state of each pair of neighbours."""
    wires = (axes(record, position) for position in range(record.bases.shape[1]))
    pairs = ((a[:, :, None] * b[:, None]).reshape(-1, 9) for a, b in pairwise(wires))
    return all(np.linalg.matrix_rank(pair.T @ pair, hermitian=True) == 9 for pair in pairs)


def symbols(record: Record, groups: Sequence[Sequence[int]]) -> np.ndarray:
    """For each group of wires and each row, the number whose digits are those wires' symbols.

    Returns:
        An array of shape (groups, rows), in 16 bits: that holds six wires in Pauli bases.
    """
    positions = np.array([position for group in groups for position in group], np.intp)
    ends = np.cumsum([len(group) for group in groups])
    columns = np.ascontiguousarray(settings(record).T, np.uint16)
    circuit = np.ascontiguousarray(record._circuit, np.intp)
    packed = np.ascontiguousarray(record._packed.T)
    return _digits(columns, circuit, packed, positions, ends, alphabet(record))


@kernel()
def _digits(
    settings: np.ndarray,
    circuit: np.ndarray,
    packed: np.ndarray,
    positions: np.ndarray,
    ends: np.ndarray,
    base: int,
) -> np.ndarray:
    out = np.zeros((len(ends), len(circuit)), np.uint16)
    start = 0
    for group, stop in enumerate(ends):
        number, by_circuit = out[group], np.zeros(settings.shape[1], np.uint16)
        for position in positions[start:stop]:
            byte, shift = packed[position // 8], 7 - position % 8
            for row in range(len(number)):
                number[row] = base * number[row] + (byte[row] >> shift & 1)
            for index in range(len(by_circuit)):
                by_circuit[index] = base * by_circuit[index] + 2 * settings[position, index]
        for row in range(len(number)):
            number[row] += by_circuit[circuit[row]]
        start = stop
    return out
