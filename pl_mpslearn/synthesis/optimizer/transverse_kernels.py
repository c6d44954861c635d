"""The compiled loops of :mod:`.transverse`, whose docstring gives the formulas and the axes.

Arrays are flat, with all real parts before any imaginary parts, and are indexed by unsigned
offsets. Both let the compiler turn the loops over ``r`` into vector instructions. A 2×2 matrix is
a tuple in row-major order.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._kernels import kernel
from .network import TINY, compiled

_inlined = kernel(fastmath=True, inline="always")

Matrix = tuple[complex, complex, complex, complex]


@compiled
def _times(a: Matrix, b: Matrix) -> Matrix:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@_inlined
def _corner(factors: np.ndarray, factor: int, k: int) -> tuple[int, int, int]:
    """The gate of a factor, and the first row and column of the 2×2 block that k selects."""
    gate, bits, shift = factors[factor, 0], factors[factor, 1], factors[factor, 2]
    chosen = k >> shift & (1 << bits) - 1
    return gate, 2 * (chosen & 1), 2 * (chosen >> 1 if bits == 2 else chosen)


@_inlined
def _block(matrices: np.ndarray, gate: int, i: int, j: int) -> Matrix:
    top = (matrices[gate, i, j], matrices[gate, i, j + 1])
    return (top[0], top[1], matrices[gate, i + 1, j], matrices[gate, i + 1, j + 1])


@_inlined
def _product(
    factors: np.ndarray, first: int, last: int, k: int, matrices: np.ndarray, prefixes: np.ndarray
) -> Matrix:
    """M[k]. The product of all the factors before each one is left in ``prefixes``."""
    if first < 0:  # Between the two openings of one gate, any value may follow any other.
        return (1 + 0j, 1 + 0j, 1 + 0j, 1 + 0j)
    matrix = (1 + 0j, 0j, 0j, 1 + 0j)
    for factor in range(first, last):
        at = factor - first
        prefixes[at, 0], prefixes[at, 1], prefixes[at, 2], prefixes[at, 3] = matrix
        gate, i, j = _corner(factors, factor, k)
        matrix = _times(_block(matrices, gate, i, j), matrix)
    return matrix


@compiled
def forward(plan: Any, matrices: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, float]:
    """Carry a boundary across the wires. Returns it at norm 1, and the log of its norm."""
    tape = plan.tape
    work = plan.work
    parts = plan.parts
    factors = plan.factors
    prefixes = plan.prefixes
    boundary, log_norm = left, 0.0
    for wire in range(len(plan.wires)):
        row = plan.wires[wire]
        first_step, last_step, order_at, target_at, bond, next_bond, ending, passing = row
        at, size = plan.steps[first_step, 5], ending * bond * passing
        for part in range(parts):
            for k in range(ending):
                for b in range(bond):
                    source = (part * bond + b) * ending * passing
                    place = uint64(at + part * size + (k * bond + b) * passing)
                    for s in range(passing):
                        entry = plan.orders[uint64(order_at + k * passing + s)]
                        tape[place + uint64(s)] = boundary[uint64(source + entry)]

        for step in range(first_step, last_step):
            first, last, closed, values, rest, at = plan.steps[step]
            size_in, size = values * rest << closed, 2 * values * rest
            for r in range(uint64(parts * size)):
                work[r] = 0.0
            for k in range(1 << closed):
                matrix = _product(factors, first, last, k, matrices, prefixes)
                for j in range(values):
                    m0, m1 = (matrix[1], matrix[3]) if j else (matrix[0], matrix[2])
                    x, z0 = uint64(at + ((j << closed) + k) * rest), uint64(j * rest)
                    z1, x_imag, imag = z0 + uint64(values * rest), x + uint64(size_in), uint64(size)
                    for r in range(uint64(rest if parts == 1 else 0)):
                        xr = tape[x + r]
                        work[z0 + r] += m0.real * xr
                        work[z1 + r] += m1.real * xr
                    for r in range(uint64(rest if parts == 2 else 0)):
                        xr, xi = tape[x + r], tape[x_imag + r]
                        work[z0 + r] += m0.real * xr - m0.imag * xi
                        work[z0 + imag + r] += m0.real * xi + m0.imag * xr
                        work[z1 + r] += m1.real * xr - m1.imag * xi
                        work[z1 + imag + r] += m1.real * xi + m1.imag * xr
            at += parts * size_in
            for part in range(2 * parts):  # The axis j moves behind the rest.
                source, place = uint64(part * values * rest), uint64(at + part * values * rest)
                for r in range(uint64(rest if values == 1 else 0)):
                    tape[place + r] = work[source + r]
                for r in range(uint64(rest if values == 2 else 0)):
                    tape[place + r + r] = work[source + r]
                    tape[place + r + r + uint64(1)] = work[source + uint64(rest) + r]

        target = plan.targets[target_at : target_at + 2 * parts * parts * bond * next_bond]
        state = tape[at : at + parts * size].reshape(2 * parts * bond, -1)
        boundary = np.dot(target.reshape(parts * next_bond, -1), state).ravel()
        plan.norms[wire] = np.sqrt(np.dot(boundary, boundary)) + TINY
        scale = 1 / plan.norms[wire]
        for r in range(len(boundary)):
            boundary[r] *= scale
        log_norm += np.log(plan.norms[wire])
    return boundary, log_norm


@compiled
def backward(
    plan: Any, matrices: np.ndarray, right: np.ndarray, environments: np.ndarray
) -> np.ndarray:
    """The transpose of the last :func:`forward`, which also adds to ``environments``."""
    tape, work, back, parts = plan.tape, plan.work, plan.back, plan.parts
    factors, prefixes, boundary = plan.factors, plan.prefixes, right
    for wire in range(len(plan.wires) - 1, -1, -1):
        row = plan.wires[wire]
        first_step, last_step, order_at, target_at, bond, next_bond, ending, passing = row
        target = plan.targets[target_at : target_at + 2 * parts * parts * bond * next_bond]
        height = parts * next_bond
        state = np.dot(target.reshape(height, -1).T, boundary.reshape(height, -1)).ravel()
        scale = 1 / plan.norms[wire]
        for r in range(len(state)):
            back[r] = scale * state[r]

        for step in range(last_step - 1, first_step - 1, -1):
            first, last, closed, values, rest, at = plan.steps[step]
            size_in, size = values * rest << closed, 2 * values * rest
            for part in range(2 * parts):
                place = uint64(part * values * rest)
                for r in range(uint64(rest if values == 1 else 0)):
                    work[place + r] = back[place + r]
                for r in range(uint64(rest if values == 2 else 0)):
                    work[place + r] = back[place + r + r]
                    work[place + uint64(rest) + r] = back[place + r + r + uint64(1)]
            for k in range(1 << closed):
                matrix = _product(factors, first, last, k, matrices, prefixes)
                around = (0j, 0j, 0j, 0j)  # The overlap changes by tr(δM[k]·around).
                for j in range(values):
                    m0, m1 = (matrix[1], matrix[3]) if j else (matrix[0], matrix[2])
                    out, z0 = uint64(((j << closed) + k) * rest), uint64(j * rest)
                    x, x_imag = uint64(at) + out, uint64(at + size_in) + out
                    z1, imag = z0 + uint64(values * rest), uint64(size)
                    e0r = e0i = e1r = e1i = 0.0
                    for r in range(uint64(rest if parts == 1 else 0)):
                        xr, ar, br = tape[x + r], work[z0 + r], work[z1 + r]
                        back[out + r] = m0.real * ar + m1.real * br
                        e0r, e1r = e0r + ar * xr, e1r + br * xr
                    for r in range(uint64(rest if parts == 2 else 0)):
                        xr, xi = tape[x + r], tape[x_imag + r]
                        ar, ai = work[z0 + r], work[z0 + imag + r]
                        br, bi = work[z1 + r], work[z1 + imag + r]
                        back[out + r] = m0.real * ar + m0.imag * ai + m1.real * br + m1.imag * bi
                        back[out + uint64(size_in) + r] = (
                            m0.real * ai - m0.imag * ar + m1.real * bi - m1.imag * br
                        )
                        e0r, e0i = e0r + ar * xr + ai * xi, e0i + ar * xi - ai * xr
                        e1r, e1i = e1r + br * xr + bi * xi, e1i + br * xi - bi * xr
                    e0, e1 = complex(e0r, e0i), complex(e1r, e1i)
                    around = (around[0], around[1], e0, e1) if j else (e0, e1, 0j, 0j)
                for factor in range(last - 1, first - 1, -1):
                    gate, i, j = _corner(factors, factor, k)
                    t = factor - first
                    prefix = (prefixes[t, 0], prefixes[t, 1], prefixes[t, 2], prefixes[t, 3])
                    change = _times(prefix, around)
                    environments[gate, i, j] += change[0]
                    environments[gate, i + 1, j] += change[1]
                    environments[gate, i, j + 1] += change[2]
                    environments[gate, i + 1, j + 1] += change[3]
                    around = _times(around, _block(matrices, gate, i, j))

        size = ending * bond * passing
        boundary = np.empty(parts * size)
        for part in range(parts):
            for k in range(ending):
                for b in range(bond):
                    place = (part * bond + b) * ending * passing
                    source = uint64(part * size + (k * bond + b) * passing)
                    for s in range(passing):
                        entry = plan.orders[uint64(order_at + k * passing + s)]
                        boundary[uint64(place + entry)] = back[source + uint64(s)]
    return boundary


@compiled
def contract(
    plan: Any, matrices: np.ndarray, left: np.ndarray, right: np.ndarray
) -> tuple[float, np.ndarray]:
    """log |overlap| between two boundaries, and the environments of the gates between them."""
    boundary, log_norm = forward(plan, matrices, left)
    overlap, half = TINY + np.dot(boundary, right) + 0j, len(right) // 2 * (plan.parts - 1)
    for i in range(half):
        overlap += 1j * (boundary[half + i] * right[i] - boundary[i] * right[half + i])
    inverse, seed = 1 / overlap.conjugate(), np.empty(len(right))
    for i in range(len(right)):
        seed[i] = inverse.real * right[i]
    for i in range(half):
        seed[i] -= inverse.imag * right[half + i]
        seed[half + i] += inverse.imag * right[i]
    environments = np.zeros((len(matrices), 4, 4), np.complex128)
    backward(plan, matrices, seed, environments)
    return log_norm + np.log(abs(overlap)), environments
