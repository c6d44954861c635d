"""Gate tables: circuits of CNOTs and rotations as plain arrays.

A table has a row ``(kind, first wire, second wire, angle)`` for each gate, in the order applied.
A CNOT's wires are its control and target and its angle is 0; a rotation names its wire twice.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ..states.pauli import SIGMA

CNOT, RX, RY, RZ = range(4)
_ROTATIONS = {RX: qml.RX, RY: qml.RY, RZ: qml.RZ}

Row = tuple[int, int, int, float]
Pair = tuple[int, int]


def as_table(rows: Sequence[Row]) -> np.ndarray:
    """The table of a list of rows, which may be empty."""
    return np.array(rows, float).reshape(-1, 4)


def relabel(gates: np.ndarray, wires: Sequence[int]) -> np.ndarray:
    """The same table with ``wires[i]`` in the place of wire ``i``."""
    out = gates.copy()
    out[:, 1:3] = np.asarray(wires)[gates[:, 1:3].astype(int)]
    return out


def rotation_matrices(kinds: Any, angles: np.ndarray) -> np.ndarray:
    """The 2×2 matrices of rotations; ``kinds`` and ``angles`` broadcast."""
    half = angles[..., None, None] / 2
    return np.cos(half) * SIGMA[0] - 1j * np.sin(half) * SIGMA[kinds]


def euler_angles(unitaries: np.ndarray) -> np.ndarray:
    """α, β and γ along a first axis, such that each 2×2 unitary is RZ(γ) RY(β) RZ(α).

    That holds exactly in SU(2), and else up to a phase.
    """
    roots = np.sqrt(np.linalg.det(unitaries))
    top, bottom = unitaries[..., 0, 0] / roots, unitaries[..., 1, 0] / roots
    total, difference = -np.angle(top), np.angle(bottom)
    return np.array([total - difference, 2 * np.arctan2(abs(bottom), abs(top)), total + difference])


def ry_angles(matrices: np.ndarray) -> Any:
    """The angle of a real rotation, or of each of a stack."""
    return 2 * np.arctan2(matrices[..., 1, 0].real, matrices[..., 0, 0].real)


@cache
def _cnot_permutation(n_wires: int, control: int, target: int) -> np.ndarray:
    rows = np.arange(2**n_wires)
    return rows ^ ((rows >> (n_wires - 1 - control) & 1) << (n_wires - 1 - target))


def realised_isometry(gates: np.ndarray, n_wires: int, width: int) -> np.ndarray:
    """What a table does to its last ``width`` wires when the others enter as 0."""
    columns = np.eye(2**n_wires, 2**width, dtype=complex)
    layout = gates[:, :3].astype(int)
    matrices = rotation_matrices(layout[:, 0], gates[:, 3])
    for (kind, first, second), matrix in zip(layout.tolist(), matrices):
        if kind == CNOT:
            columns = columns[_cnot_permutation(n_wires, first, second)]
        else:
            columns = (matrix @ columns.reshape(2**first, 2, -1)).reshape(columns.shape)
    return columns


def cnot_pairs(gates: np.ndarray) -> list[Pair]:
    """The control and target of each CNOT."""
    return [(a, b) for a, b in gates[gates[:, 0] == CNOT, 1:3].astype(int).tolist()]


def depth(pairs: Iterable[tuple[Hashable, Hashable]]) -> int:
    """The number of layers that two-wire gates take when each runs as early as it can."""
    busy: dict[Hashable, int] = {}
    for a, b in pairs:
        busy[a] = busy[b] = max(busy.get(a, 0), busy.get(b, 0)) + 1
    return max(busy.values(), default=0)


def is_real(gates: np.ndarray) -> bool:
    """Whether all the gates are CNOTs and RYs."""
    return bool(np.isin(gates[:, 0], (CNOT, RY)).all())


def matchings(links: Iterable[Pair]) -> list[list[Pair]]:
    """Links in layers of disjoint pairs, each in the first with room: a greedy edge colouring."""
    layers: list[list[Pair]] = []
    busy: list[set[int]] = []
    for link in links:
        free = next((at for at, wires in enumerate(busy) if wires.isdisjoint(link)), len(busy))
        if free == len(busy):
            layers.append([])
            busy.append(set())
        layers[free].append(link)
        busy[free].update(link)
    return layers


def operators(
    layout: np.ndarray, angles: Iterable[Any], wires: Sequence[Hashable]
) -> list[Operator]:
    """The operators of a table's first three columns, given an angle for each rotation."""
    remaining = iter(angles)
    return [
        qml.CNOT([wires[first], wires[second]])
        if kind == CNOT
        else _ROTATIONS[kind](next(remaining), [wires[first]])
        for kind, first, second in layout.astype(int).tolist()
    ]


def gate_operations(
    gates: np.ndarray, wires: Sequence[Hashable], *, inverse: bool = False
) -> list[Operator]:
    """A table, or its inverse, as plain operators. Nothing is queued."""
    if inverse:
        gates = gates[::-1] * [1, 1, 1, -1]
    with qml.QueuingManager.stop_recording():
        return operators(gates[:, :3], gates[gates[:, 0] != CNOT, 3].tolist(), wires)
