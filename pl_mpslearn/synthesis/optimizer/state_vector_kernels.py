"""The compiled loops of :mod:`.state_vector`. Their arrays are all real or all complex."""

from __future__ import annotations

import numpy as np
from numba import uint64

from .network import TINY, compiled


@compiled
def apply_gates(vector: np.ndarray, wires: np.ndarray, matrices: np.ndarray, n_wires: int) -> None:
    """Apply gates in place."""
    for gate in range(len(wires)):
        _apply_gate(vector, matrices[gate], wires[gate, 0], wires[gate, 1], n_wires)


@compiled
def contract(
    wires: np.ndarray, matrices: np.ndarray, bra: np.ndarray, ket: np.ndarray, n_wires: int
) -> tuple[complex, np.ndarray]:
    """bra·gates·ket and its derivatives in each gate. ``bra`` becomes bra·gates."""
    environments = np.zeros_like(matrices)
    apply_gates(ket, wires, matrices, n_wires)
    overlap, moved = TINY + np.dot(bra, ket), np.empty((4, 4), ket.dtype)
    for gate in range(len(wires) - 1, -1, -1):
        a, b = wires[gate, 0], wires[gate, 1]
        for entry in range(16):
            moved[entry >> 2, entry & 3] = np.conj(matrices[gate, entry & 3, entry >> 2])
        _apply_gate(ket, moved, a, b, n_wires)
        _gate_environment(bra, ket, a, b, n_wires, environments[gate])
        for entry in range(16):
            moved[entry >> 2, entry & 3] = matrices[gate, entry & 3, entry >> 2]
        _apply_gate(bra, moved, a, b, n_wires)
    return overlap, environments


@compiled
def _apply_gate(vector: np.ndarray, matrix: np.ndarray, a: int, b: int, n_wires: int) -> None:
    """Apply a gate to the wires a ≤ b in place."""
    far, near = uint64(1 << n_wires - 1 - a), uint64(1 << n_wires - 1 - b)
    m00, m01, m02, m03 = matrix[0, 0], matrix[0, 1], matrix[0, 2], matrix[0, 3]
    m10, m11, m12, m13 = matrix[1, 0], matrix[1, 1], matrix[1, 2], matrix[1, 3]
    m20, m21, m22, m23 = matrix[2, 0], matrix[2, 1], matrix[2, 2], matrix[2, 3]
    m30, m31, m32, m33 = matrix[3, 0], matrix[3, 1], matrix[3, 2], matrix[3, 3]
    for outer in range(uint64(0), uint64(len(vector)), far + far):
        if a == b:
            for i in range(outer, outer + far):
                x0, x1 = vector[i], vector[i + far]
                vector[i], vector[i + far] = m00 * x0 + m01 * x1, m10 * x0 + m11 * x1
            continue
        for middle in range(outer, outer + far, near + near):
            for i in range(middle, middle + near):
                x0, x1 = vector[i], vector[i + near]
                x2, x3 = vector[i + far], vector[i + far + near]
                vector[i] = m00 * x0 + m01 * x1 + m02 * x2 + m03 * x3
                vector[i + near] = m10 * x0 + m11 * x1 + m12 * x2 + m13 * x3
                vector[i + far] = m20 * x0 + m21 * x1 + m22 * x2 + m23 * x3
                vector[i + far + near] = m30 * x0 + m31 * x1 + m32 * x2 + m33 * x3


@compiled
def _gate_environment(
    bra: np.ndarray, ket: np.ndarray, a: int, b: int, n_wires: int, out: np.ndarray
) -> None:
    """Write ∂(bra·M·ket)/∂M for a gate on the wires a ≤ b to ``out``. Nothing is conjugated."""
    far, near = uint64(1 << n_wires - 1 - a), uint64(1 << n_wires - 1 - b)
    e00 = e01 = e02 = e03 = e10 = e11 = e12 = e13 = 0 * ket[0]
    e20 = e21 = e22 = e23 = e30 = e31 = e32 = e33 = 0 * ket[0]
    for outer in range(uint64(0), uint64(len(ket)), far + far):
        if a == b:
            for i in range(outer, outer + far):
                x0, x1, y0, y1 = ket[i], ket[i + far], bra[i], bra[i + far]
                e00, e01, e10, e11 = e00 + y0 * x0, e01 + y0 * x1, e10 + y1 * x0, e11 + y1 * x1
            continue
        for middle in range(outer, outer + far, near + near):
            for i in range(middle, middle + near):
                x0, x1, x2, x3 = ket[i], ket[i + near], ket[i + far], ket[i + far + near]
                y0, y1, y2, y3 = bra[i], bra[i + near], bra[i + far], bra[i + far + near]
                e00, e01, e02, e03 = e00 + y0 * x0, e01 + y0 * x1, e02 + y0 * x2, e03 + y0 * x3
                e10, e11, e12, e13 = e10 + y1 * x0, e11 + y1 * x1, e12 + y1 * x2, e13 + y1 * x3
                e20, e21, e22, e23 = e20 + y2 * x0, e21 + y2 * x1, e22 + y2 * x2, e23 + y2 * x3
                e30, e31, e32, e33 = e30 + y3 * x0, e31 + y3 * x1, e32 + y3 * x2, e33 + y3 * x3
    out[0, 0], out[0, 1], out[0, 2], out[0, 3] = e00, e01, e02, e03
    out[1, 0], out[1, 1], out[1, 2], out[1, 3] = e10, e11, e12, e13
    out[2, 0], out[2, 1], out[2, 2], out[2, 3] = e20, e21, e22, e23
    out[3, 0], out[3, 1], out[3, 2], out[3, 3] = e30, e31, e32, e33
