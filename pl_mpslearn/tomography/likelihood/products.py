"""The inner loop of the likelihood: for each shot, a product of matrices looked up in tables.

Shot s has the symbol x_k in segment k, and that segment's table has a real matrix T_k[x] for
each symbol. With the row vectors l_0 = 1 and l_{k+1} = l_k T_k[x_k], the model gives the shot
the probability q = |l_m|² if the tables hold amplitudes, and q = tr l_m if l_m is a flat density
matrix. The columns r_m = ∂ log q / ∂ l_m and r_k = T_k[x_k] r_{k+1} run back, and
∂ log q / ∂ T_k[x_k] = l_kᵀ r_{k+1}ᵀ.

Shots are taken a chunk at a time and grouped by symbol, so that a matrix is read once for four
shots. All arrays are flat and in single precision.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import kernel
from ..._simd import LANES, add_first, aligned, load, multiply_add, store, zeros

#: Vectors are brought back to length 1 after this many matrices, well within a float's range.
#: Arbitrary.
_RESCALE = 8
#: The floats that the vectors of a chunk should take, so that they stay in the cache.
#: Arbitrary: 2 MB.
_CHUNK_FLOATS = 2**19
#: The least and most shots of a chunk. Fewer would leave the groups too small. Arbitrary.
_CHUNK_SHOTS = (512, 1024)
#: Lengths and probabilities are kept above this, so that an impossible shot has a finite
#: logarithm. Arbitrary.
_TINY = 1e-30

#: Each thread's memory for tables.
_scratch: dict[int, np.ndarray] = {}
_compiled = kernel()
_inlined = kernel(inline="always")
_index: Any = np.intp  # Orders are stored in 16 bits, and widened for arithmetic.


class TableBuffer:
    """All tables in one array, with their transposes and their gradients, which start at zero.

    A thread's buffers share their memory, since fresh pages cost as much as filling them. So only
    the newest is valid.

    Args:
        shapes: Each table's (symbols, left, right).
    """

    def __init__(self, shapes: Sequence[tuple[int, ...]]) -> None:
        self.shapes = np.array(shapes, np.intp)
        self.starts = np.append(0, np.cumsum(self.shapes.prod(axis=1)))
        # A SIMD load or store may run past the end of the last row, by fewer than LANES entries.
        size = self.starts[-1] + LANES
        memory = _scratch.get(threading.get_ident())
        if memory is None or memory.size < 3 * size:
            memory = _scratch[threading.get_ident()] = np.empty(3 * size, np.float32)
        self.flat = memory[: 3 * size].reshape(3, size)
        self.flat[2], self.flat[:, -LANES:] = 0, 0

    @staticmethod
    def release() -> None:
        """Free the memory of all threads. A buffer that is in use keeps its own."""
        _scratch.clear()

    def views(self, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A table, the transposes of its matrices, and its gradient."""
        count, left, right = self.shapes[index]
        table, transposed, gradient = self.flat[:, self.starts[index] : self.starts[index + 1]]
        shape = (count, left, right)
        return table.reshape(shape), transposed.reshape(count, right, left), gradient.reshape(shape)


class Shots(NamedTuple):
    """The distinct outcomes of a record."""

    tables: np.ndarray  # (segments,), the index of each segment's table
    symbols: np.ndarray  # (segments, rows), uint16
    counts: np.ndarray  # (rows,), float64
    white: np.ndarray  # (rows,), the logarithm of each row's probability under white noise


def log_likelihood(
    buffer: TableBuffer,
    shots: Shots,
    squared: bool,
    log_scale: float,
    log_white: float,
    backward: bool = True,
) -> tuple[np.ndarray, float]:
    """log p for each row, with p = e^log_scale q + e^log_white u and u that of white noise.

    With ``backward``, the gradient of Σ_s log p_s by each table is added to that in ``buffer``.

    Returns:
        Those logarithms, and the shots that the first term explains, Σ_s e^log_scale q / p.
    """
    alphabets, lefts, rights = buffer.shapes[shots.tables].T
    bonds = np.append(lefts[0], rights)
    strides = -(-bonds // LANES) * LANES
    chunk = int(np.clip(_CHUNK_FLOATS // strides.sum(), *_CHUNK_SHOTS))
    chunk = min(chunk, len(shots.counts))
    layout = (buffer.starts[shots.tables], bonds, strides, int(alphabets.max()), chunk)
    options = (squared, log_scale, log_white, backward)
    out = np.empty(len(shots.counts))
    return out, _sum_chunks(*buffer.flat, *layout, *shots[1:], *options, out)


@_compiled
def _sum_chunks(
    tables: np.ndarray,
    transposed: np.ndarray,
    gradients: np.ndarray,
    starts: np.ndarray,
    bonds: np.ndarray,
    strides: np.ndarray,
    alphabet: int,
    chunk: int,
    symbols: np.ndarray,
    counts: np.ndarray,
    white: np.ndarray,
    squared: bool,
    log_scale: float,
    log_white: float,
    backward: bool,
    out: np.ndarray,
) -> float:
    segments = len(symbols)
    offsets = np.zeros(segments + 2, np.intp)  # Where l_k begins in ``lefts``.
    for k in range(segments + 1):
        offsets[k + 1] = offsets[k] + strides[k] * chunk
    lefts = aligned(offsets[-1])
    rights, earlier = aligned(strides.max() * chunk), aligned(strides.max() * chunk)
    orders = np.empty((segments, chunk), np.uint16)
    ends = np.empty((segments, chunk), np.uint16)
    scales = np.empty((segments // _RESCALE + 1, chunk), np.float32)
    tally, logs = np.zeros(alphabet, np.intp), np.empty(chunk)
    for shot in range(chunk):
        lefts[shot * LANES] = 1
    explained = 0.0
    diagonal = 1 if squared else int(math.sqrt(bonds[-1])) + 1  # The step between its entries.

    for first in range(0, len(counts), chunk):
        size = min(chunk, len(counts) - first)
        logs[:] = 0
        for k in range(segments):
            row, order, end = symbols[k, first : first + size], orders[k], ends[k]
            _group(row, tally, order, end)
            vectors, after = lefts[offsets[k] :], lefts[offsets[k + 1] :]
            _multiply(vectors, tables[starts[k] :], bonds[k], bonds[k + 1], row, order, end, after)
            if k % _RESCALE == _RESCALE - 1:
                _normalise(after, bonds[k + 1], scales[k // _RESCALE, :size], logs)

        for shot in range(size):
            at, weight = shot * strides[-1], counts[first + shot]
            last, probability = offsets[-2] + at, 0.0
            for i in range(0, bonds[-1], diagonal):
                probability += np.float64(lefts[last + i]) ** 2 if squared else lefts[last + i]
            probability = max(probability, _TINY)
            model = math.log(probability) + logs[shot] * (2 if squared else 1) + log_scale
            noise = white[first + shot] + log_white
            lesser = math.exp(-abs(model - noise))
            share = (1.0 if model > noise else lesser) / (1 + lesser)
            out[first + shot] = max(model, noise) + math.log(1 + lesser)
            explained += weight * share
            factor = weight * share / probability if probability > _TINY else 0.0
            for i in range(at, at + bonds[-1], LANES):
                store(rights, i, zeros())
            for i in range(0, bonds[-1], diagonal):
                rights[at + i] = factor * (2 * lefts[last + i] if squared else 1)

        if not backward:
            continue
        for k in range(segments - 1, -1, -1):
            row, order, end = symbols[k, first : first + size], orders[k], ends[k]
            left, right = bonds[k], bonds[k + 1]
            if k % _RESCALE == _RESCALE - 1:
                _scale(rights, right, scales[k // _RESCALE, :size])
            vectors = lefts[offsets[k] :]
            _add_outer(vectors, rights, left, right, row, order, end, gradients[starts[k] :])
            if k:
                _multiply(rights, transposed[starts[k] :], right, left, row, order, end, earlier)
                rights, earlier = earlier, rights
    return explained


@_inlined
def _stride(bond: int) -> int:
    return (bond + LANES - 1) // LANES * LANES


@_compiled
def _group(symbols: np.ndarray, tally: np.ndarray, order: np.ndarray, ends: np.ndarray) -> None:
    """A counting sort: ``order`` lists the shots by symbol, and group g stops at ``ends[g]``."""
    groups = 0
    for symbol in symbols:
        if tally[symbol] == 0:
            ends[groups] = symbol  # Until the sizes are known, a group is noted by its symbol.
            groups += 1
        tally[symbol] += 1
    start = 0
    for symbol in ends[:groups]:
        start, tally[symbol] = start + tally[symbol], start
    for shot, symbol in enumerate(symbols):
        order[np.uintp(tally[symbol])] = shot
        tally[symbol] += 1
    for group, symbol in enumerate(ends[:groups]):
        ends[group], tally[symbol] = tally[symbol], 0


@_compiled
def _multiply(
    vectors: np.ndarray,
    table: np.ndarray,
    left: int,
    right: int,
    symbols: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    out: np.ndarray,
) -> None:
    """``out[s] = vectors[s] @ table[symbols[s]]``, for four shots and one SIMD vector at once."""
    stride, out_stride = _stride(left), _stride(right)
    start = group = 0
    while start < len(symbols):
        stop, matrix = _index(ends[group]), symbols[order[start]] * left * right
        for at in range(start, stop, 4):
            # A group's last shot stands in for those that it lacks.
            a, b = _index(order[at]), _index(order[min(at + 1, stop - 1)])
            c, d = _index(order[min(at + 2, stop - 1)]), _index(order[min(at + 3, stop - 1)])
            for j in range(0, right, LANES):
                sum_a = sum_b = sum_c = sum_d = zeros()
                for i in range(left):
                    row = load(table, matrix + i * right + j)
                    sum_a = multiply_add(vectors, a * stride + i, row, sum_a)
                    sum_b = multiply_add(vectors, b * stride + i, row, sum_b)
                    sum_c = multiply_add(vectors, c * stride + i, row, sum_c)
                    sum_d = multiply_add(vectors, d * stride + i, row, sum_d)
                store(out, a * out_stride + j, sum_a)
                store(out, b * out_stride + j, sum_b)
                store(out, c * out_stride + j, sum_c)
                store(out, d * out_stride + j, sum_d)
        start, group = stop, group + 1


@_compiled
def _add_outer(
    lefts: np.ndarray,
    rights: np.ndarray,
    left: int,
    right: int,
    symbols: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """``gradient[symbols[s]] += outer(lefts[s], rights[s])``, four rows of a matrix at once."""
    left_stride, right_stride = _stride(left), _stride(right)
    start = group = 0
    while start < len(symbols):
        stop, matrix = _index(ends[group]), symbols[order[start]] * left * right
        for i in range(0, left, 4):
            for j in range(0, right, LANES):
                sum_0 = sum_1 = sum_2 = sum_3 = zeros()
                for at in range(start, stop):
                    shot = _index(order[np.uintp(at)])
                    row, entry = load(rights, shot * right_stride + j), shot * left_stride + i
                    sum_0 = multiply_add(lefts, entry, row, sum_0)
                    sum_1 = multiply_add(lefts, entry + 1, row, sum_1)
                    sum_2 = multiply_add(lefts, entry + 2, row, sum_2)
                    sum_3 = multiply_add(lefts, entry + 3, row, sum_3)
                corner = matrix + i * right + j
                add_first(gradient, corner, sum_0, right - j)
                if i + 1 < left:
                    add_first(gradient, corner + right, sum_1, right - j)
                if i + 2 < left:
                    add_first(gradient, corner + 2 * right, sum_2, right - j)
                if i + 3 < left:
                    add_first(gradient, corner + 3 * right, sum_3, right - j)
        start, group = stop, group + 1


@_compiled
def _normalise(vectors: np.ndarray, bond: int, scales: np.ndarray, logs: np.ndarray) -> None:
    """Bring each vector to length 1, noting the factor, and adding to ``logs`` what it lost."""
    for shot in range(len(scales)):
        squares = _TINY**2
        for entry in vectors[shot * _stride(bond) : shot * _stride(bond) + bond]:
            squares += np.float64(entry) ** 2
        scales[shot] = 1 / math.sqrt(squares)
        logs[shot] -= math.log(np.float64(scales[shot]))
    _scale(vectors, bond, scales)


@_compiled
def _scale(vectors: np.ndarray, bond: int, scales: np.ndarray) -> None:
    for shot in range(len(scales)):
        for at in range(shot * _stride(bond), (shot + 1) * _stride(bond), LANES):
            store(vectors, at, multiply_add(scales, shot, load(vectors, at), zeros()))
