"""The scan's inner loops, compiled. Indices are unsigned so that the loops can be vectorised."""

from __future__ import annotations

import numpy as np

from ..._kernels import kernel

_compiled = kernel(fastmath=True)
_inlined = kernel(inline="always")
_U = np.uint64

#: The amplitudes of one matrix product: they should stay in the second-level cache. Arbitrary.
_BLOCK_ENTRIES = 2**15
#: But a product needs this many shots to run at full speed. Arbitrary.
_BLOCK_SHOTS = 64
#: A product with fewer multiplications than this is not worth a call to BLAS. Arbitrary.
_BLAS_FROM = 512


@_compiled
def number(codes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the codes below ``count`` that occur: a place of each, and each place's number."""
    lookup = np.full(count, -1)
    for place in range(len(codes)):
        lookup[codes[place]] = place
    examples, used = np.empty(min(count, len(codes)), np.intp), 0
    for code in range(count):
        if lookup[code] >= 0:
            examples[used], lookup[code] = lookup[code], used
            used += 1
    numbers = np.empty(len(codes), np.intp)
    for place in range(len(codes)):
        numbers[place] = lookup[codes[place]]
    return examples[:used], numbers


@_compiled
def apply_one(m: np.ndarray, flat: np.ndarray, stride: int) -> None:
    """Apply a 2×2 matrix, in place, to the qubit whose two values lie ``stride`` apart."""
    m00, m01, m10, m11 = m[0, 0], m[0, 1], m[1, 0], m[1, 1]
    for start in range(0, len(flat), 2 * stride):
        for at in range(start, start + stride):
            a, b = flat[_U(at)], flat[_U(at + stride)]
            flat[_U(at)] = m00 * a + m01 * b
            flat[_U(at + stride)] = m10 * a + m11 * b


@_compiled
def apply_two(m: np.ndarray, flat: np.ndarray, high: int, low: int) -> None:
    """Apply a 4×4 matrix, in place, to the qubits with the strides ``high`` > ``low``."""
    m0 = m[0, 0], m[0, 1], m[0, 2], m[0, 3]
    m1 = m[1, 0], m[1, 1], m[1, 2], m[1, 3]
    m2 = m[2, 0], m[2, 1], m[2, 2], m[2, 3]
    m3 = m[3, 0], m[3, 1], m[3, 2], m[3, 3]
    for outer in range(0, len(flat), 2 * high):
        for start in range(outer, outer + high, 2 * low):
            for at in range(start, start + low):
                i, j, k, n = _U(at), _U(at + low), _U(at + high), _U(at + high + low)
                a, b, c, d = flat[i], flat[j], flat[k], flat[n]
                flat[i] = m0[0] * a + m0[1] * b + m0[2] * c + m0[3] * d
                flat[j] = m1[0] * a + m1[1] * b + m1[2] * c + m1[3] * d
                flat[k] = m2[0] * a + m2[1] * b + m2[2] * c + m2[3] * d
                flat[n] = m3[0] * a + m3[1] * b + m3[2] * c + m3[3] * d


@_inlined
def _rotate(
    m: tuple, source: np.ndarray, a: int, b: int, out: np.ndarray, x: int, y: int, n: int
) -> tuple:
    """Rotate the runs at ``a`` and ``b`` into those at ``x`` and ``y``, and give their weights."""
    zero = one = np.float32(0)
    for i in range(n):
        upper, lower = source[_U(a + i)], source[_U(b + i)]
        upper, lower = m[0] * upper + m[1] * lower, m[2] * upper + m[3] * lower
        out[_U(x + i)], out[_U(y + i)] = upper, lower
        zero += upper.real * upper.real + upper.imag * upper.imag
        one += lower.real * lower.real + lower.imag * lower.imag
    return zero, one


@_compiled
def branches(
    segment: np.ndarray, parents: np.ndarray, rotations: np.ndarray, kinds: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """Rotate a qubit of the flat ``segment[parents[r]]`` by ``rotations[kinds[r]]``, and split it.

    Returns:
        The normalised rest of the row after each bit, (rows, 2, rest), and the probability of a 1.
    """
    size, half = segment.shape[1], segment.shape[1] // 2
    source, out = segment.reshape(-1), np.empty(len(parents) * size, segment.dtype)
    probabilities = np.empty(len(parents))
    for row in range(len(parents)):
        k = kinds[row]
        m = rotations[k, 0, 0], rotations[k, 0, 1], rotations[k, 1, 0], rotations[k, 1, 1]
        zero = one = 0.0
        for start in range(0, half, stride):
            a, x = parents[row] * size + 2 * start, row * size + start
            more = _rotate(m, source, a, a + stride, out, x, x + half, stride)
            zero, one = zero + more[0], one + more[1]
        probabilities[row] = one / (zero + one)
        for bit in range(2):
            weight = one if bit else zero
            scale = np.float32(1 / np.sqrt(weight) if weight > 0 else 0)
            for at in range(row * size + bit * half, row * size + (bit + 1) * half):
                out[_U(at)] *= scale
    return out.reshape(len(parents), 2, half), probabilities


@_compiled
def measure(
    segment: np.ndarray,
    rows: np.ndarray,
    order: np.ndarray,
    vectors: np.ndarray,
    sites: np.ndarray,
    rotations: np.ndarray,
    kinds: np.ndarray,
    circuits: np.ndarray,
    uniforms: np.ndarray,
    bits: np.ndarray,
) -> np.ndarray:
    """Measure every site of ψ = vectors[s] · segment[rows[s]] for each shot s, into ``bits``.

    ``segment`` is (rows, left, physical · right), and ``order`` lists the shots row by row. A bit
    is drawn by the squared norms of the two halves of ψ, and ψ becomes the half that was drawn.

    Returns:
        What remains of each ψ: a unit vector on the right bond.
    """
    _, left, size = segment.shape
    right = size >> len(sites)
    after = np.empty((len(rows), right), segment.dtype)
    block = min(max(_BLOCK_SHOTS, _BLOCK_ENTRIES // size), len(rows))
    inputs = np.empty((block, left), segment.dtype)
    products = np.empty((block, size), segment.dtype)
    psi, first = products.reshape(-1), 0
    while first < len(rows):
        row, count = rows[order[first]], 0
        while count < block and first + count < len(rows) and rows[order[first + count]] == row:
            shot = order[first + count]
            for a in range(left):
                inputs[_U(count), _U(a)] = vectors[_U(shot), _U(a)]
            count += 1
        if count * left * size >= _BLAS_FROM:
            np.dot(inputs[:count], segment[row], products[:count])
        else:
            for s in range(count):
                for b in range(size):
                    entry = np.complex64(0)
                    for a in range(left):
                        entry += inputs[s, a] * segment[row, a, b]
                    products[s, b] = entry
        for s in range(count):
            shot, start, half = order[first + s], s * size, size
            uniform, weight = uniforms[shot], np.float32(1)
            for site in sites:
                half //= 2
                k = kinds[site, circuits[shot]]
                m = (
                    rotations[site, k, 0, 0],
                    rotations[site, k, 0, 1],
                    rotations[site, k, 1, 0],
                    rotations[site, k, 1, 1],
                )
                zero, one = _rotate(m, psi, start, start + half, psi, start, start + half, half)
                # One uniform number serves all the sites: what is left of it is uniform again.
                point = uniform * (np.float64(zero) + one)
                bit = (point >= zero) & (one > 0)
                weight = one if bit else zero
                uniform = (point - zero * bit) / weight
                bits[site, shot] = bit
                start += half * bit
            scale = np.float32(1) / np.sqrt(weight)
            for b in range(right):
                after[_U(shot), _U(b)] = psi[_U(start + b)] * scale
        first += count
    return after
