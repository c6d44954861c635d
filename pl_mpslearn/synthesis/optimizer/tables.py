"""Layouts from and to gate tables, and symmetric gates as single CNOTs."""

from __future__ import annotations

import numpy as np

from ...states.pauli import HADAMARD
from ..gates import (
    CNOT,
    RX,
    RY,
    RZ,
    Row,
    as_table,
    euler_angles,
    is_real,
    rotation_matrices,
    ry_angles,
)
from . import gate_families
from .layout import Layout

_QUARTER = np.pi / 2


def from_table(gates: np.ndarray, n_wires: int) -> Layout:
    """The same state as a gate table, in CZs and rotations. RYs and CNOTs give a real layout.

    A CNOT is RY(π/2)·CZ·RY(−π/2) on its target.
    """
    into = rotation_matrices(RY, np.array(-_QUARTER))
    products, latest = [np.eye(2, dtype=complex)] * n_wires, list(range(n_wires))
    rows, pairs = gates[:, :3].astype(int), []
    for (kind, a, b), matrix in zip(rows.tolist(), rotation_matrices(rows[:, 0], gates[:, 3])):
        products[latest[b]] = (into if kind == CNOT else matrix) @ products[latest[b]]
        if kind == CNOT:
            pairs.append(sorted((a, b)))
            for wire in pairs[-1]:
                latest[wire] = len(products)
                products.append(into.T if wire == b else np.eye(2))
    real = is_real(rows)
    return Layout.of_czs(
        np.array(pairs), gate_families.rotation_parameters(np.array(products)), real
    )


def as_czs(layout: Layout) -> Layout:
    """The same state in CZs and rotations alone."""
    if not layout.symmetric:
        return layout
    rows: list[Row] = []
    gates = zip(layout.kinds.tolist(), layout.wires.tolist(), layout.gates.matrices)
    for kind, (a, b), matrix in gates:
        if kind < gate_families.CZ:
            rows += _euler_rows(matrix[:2, :2], a)
        elif kind == gate_families.CZ:
            rows += [(RY, b, b, _QUARTER), (CNOT, a, b, 0.0), (RY, b, b, -_QUARTER)]
        elif kind in (gate_families.EXCHANGE, gate_families.HOPPING, gate_families.XXZ):
            rows += _conserving_rows(matrix, a, b, gate_families.CNOTS[kind])
        else:
            raise NotImplementedError(f"Gates of kind {kind} have no decomposition into CNOTs.")
    return from_table(as_table(rows), layout.n_wires)


def _conserving_rows(matrix: np.ndarray, a: int, b: int, cnots: int) -> list[Row]:
    """A gate 1 ⊕ U ⊕ 1, up to its phase. With two CNOTs, U must have determinant 1.

    RZ(θ) on the span of 01 and 10 is RZ(θ/2) ⊗ RZ(−θ/2). Between two of them is left
    exp(−iβ(XX + YY)/4 − iφZZ), whose three CNOTs are those of Vatan and Williams, PRA 69, 032315.
    """
    inner = matrix[1:3, 1:3] / matrix[0, 0]
    phase = np.angle(np.linalg.det(inner)) / 2
    first, middle, last = euler_angles(inner * np.exp(-1j * phase))
    first, last = first - _QUARTER, last + _QUARTER  # These make the RY between them an RX.
    if cnots == 2:
        core = [(RX, a, a, _QUARTER), (RX, b, b, _QUARTER), (CNOT, a, b, 0.0)]
        core += [(RX, a, a, middle / 2), (RZ, b, b, middle / 2), (CNOT, a, b, 0.0)]
        core += [(RX, a, a, -_QUARTER), (RX, b, b, -_QUARTER)]
    else:
        core = [(RZ, b, b, -_QUARTER), (CNOT, b, a, 0.0), (RZ, a, a, _QUARTER + phase)]
        core += [(RY, b, b, -_QUARTER - middle / 2), (CNOT, a, b, 0.0)]
        core += [(RY, b, b, _QUARTER + middle / 2), (CNOT, b, a, 0.0), (RZ, a, a, _QUARTER)]
    before = [(RZ, a, a, first / 2), (RZ, b, b, -first / 2)]
    return [*before, *core, (RZ, a, a, last / 2), (RZ, b, b, -last / 2)]


def to_table(layout: Layout) -> np.ndarray:
    """The same state as a gate table, with each lower wire in control.

    Which rows it has depends on the kinds and wires alone. A real layout has two RYs a CNOT, and
    any other has four angles: each rotation is split as RZ·RY·RZ, and its last RZ passes through
    the next CZ. Into a CNOT's target, the H of CZ = H·CNOT·H turns that into RX·RY·RX.
    """
    layout, rows = as_czs(layout), list[Row]()
    matrices = layout.gates.matrices[:, :2, :2]
    waiting = list(matrices[: layout.n_wires])
    for gate, (a, b) in zip(layout.entanglers.tolist(), layout.wires[layout.entanglers].tolist()):
        if layout.real:
            rows += [
                (RY, a, a, ry_angles(waiting[a])),
                (RY, b, b, ry_angles(waiting[b]) + _QUARTER),
            ]
            passed = [np.eye(2), rotation_matrices(RY, np.array(-_QUARTER))]
        else:
            first, middle, last = euler_angles(waiting[a])
            rows += [(RZ, a, a, first), (RY, a, a, middle)]
            passed = [rotation_matrices(RZ, np.array(last))]
            first, middle, last = euler_angles(waiting[b] @ HADAMARD)
            rows += [(RX, b, b, first), (RY, b, b, -middle)]
            passed.append(rotation_matrices(RZ, np.array(last)) @ HADAMARD)
        rows.append((CNOT, a, b, 0.0))
        waiting[a], waiting[b] = matrices[gate + 1] @ passed[0], matrices[gate + 2] @ passed[1]
    for wire, matrix in enumerate(waiting):
        rows += [(RY, wire, wire, ry_angles(matrix))] if layout.real else _euler_rows(matrix, wire)
    # An RZ that opens a wire is only a phase.
    openers = {row[1]: index for index, row in reversed(list(enumerate(rows)))}
    idle = {index for index in openers.values() if rows[index][0] == RZ}
    return as_table([row for index, row in enumerate(rows) if index not in idle])


def _euler_rows(unitary: np.ndarray, wire: int) -> list[Row]:
    return [(kind, wire, wire, angle) for kind, angle in zip((RZ, RY, RZ), euler_angles(unitary))]
