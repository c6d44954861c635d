"""A segment of the MPS for many shots at once.

A segment's tensor depends only on what happened inside it, so shots with the same history there
share one row of a stack of tensors.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...simulation.instructions import Gate, Noise, act, join
from . import kernels
from .jumps import Jumps

#: The scan's numbers. They are twice as quick as doubles, and err by 1e-7 in an amplitude, which
#: it would take some 1e12 shots to see. Derived: the square of that.
SINGLE = np.complex64
#: Pairs are numbered by a look-up array, and not by sorting, if it has this few entries a shot.
#: Arbitrary.
_LOOKUP_ENTRIES = 32


class DenseSegment(NamedTuple):
    """Distinct (left, physical, right) tensors, and the row of each shot."""

    tensors: np.ndarray
    rows: np.ndarray

    def take(self, shots: np.ndarray | slice) -> DenseSegment:
        """The segment of some of the shots, without the rows that they do not use."""
        rows = self.rows[shots]
        if len(self.tensors) == 1:
            return DenseSegment(self.tensors, np.zeros_like(rows))
        examples, renumbered = number_pairs(rows, len(self.tensors), rows, 1)
        return DenseSegment(self.tensors[rows[examples]], renumbered)


def number_pairs(
    first: np.ndarray, first_count: int, second: np.ndarray, second_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Number the pairs that occur, in ascending order: a shot that has each, and each shot's.

    The counts are bounds on the values; with a count of 1, the values are ignored.
    """
    codes = first if second_count == 1 else first * second_count + second
    if first_count * second_count <= _LOOKUP_ENTRIES * len(codes):
        return kernels.number(codes, first_count * second_count)
    _, examples, numbers = np.unique(codes, return_index=True, return_inverse=True)
    return examples, numbers


def sort_by_row(rows: np.ndarray, count: int) -> np.ndarray:
    """The shots in order of their rows. NumPy sorts numbers of up to 16 bits in linear time."""
    if count == 1:
        return np.arange(len(rows))
    return np.argsort(rows.astype(np.min_scalar_type(count)), kind="stable")


def number_histories(parts: Sequence[DenseSegment]) -> tuple[np.ndarray, np.ndarray]:
    """As :func:`number_pairs`, for the combinations of rows that shots have in several segments."""
    examples, rows = np.zeros(1, np.intp), np.zeros_like(parts[0].rows)
    for part in parts:
        if len(part.tensors) > 1:
            examples, rows = number_pairs(rows, len(examples), part.rows, len(part.tensors))
    return examples, rows


def merge(parts: Sequence[DenseSegment], examples: np.ndarray) -> np.ndarray:
    """Join neighbouring segments, with one row for each of the shots ``examples``."""
    out, *others = (t if len(t) == 1 else t[rows[examples]] for t, rows in parts)
    for tensors in others:
        out = join(out, tensors)
        if tensors.shape[2] == 1:  # A long run of finished segments would underflow.
            out = normalise(out)
    return out


def apply_matrix(matrix: np.ndarray, tensors: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Apply a matrix to some qubits of every row. ``tensors`` may be overwritten."""
    matrix = np.ascontiguousarray(matrix, SINGLE)
    if len(axes) > 2:
        return np.ascontiguousarray(act(matrix, tensors, axes))
    strides = [tensors[0, 0].size >> axis + 1 for axis in axes]
    kernel = kernels.apply_one if len(axes) == 1 else kernels.apply_two
    kernel(matrix, tensors.reshape(-1), *strides)
    return tensors


def normalise(tensors: np.ndarray) -> np.ndarray:
    """Scale each row to norm 1."""
    parts = np.ascontiguousarray(tensors).reshape(len(tensors), -1).view(np.float32)
    norms = np.sqrt(np.einsum("ra,ra->r", parts, parts))
    return tensors * (1 / np.maximum(norms, np.finfo(np.float32).tiny))[:, None, None, None]


def apply_instructions(
    segment: DenseSegment,
    instructions: Sequence[Gate | Noise],
    sites: list[int],
    vectors: np.ndarray,
    jumps: Mapping[Noise, Jumps],
    rng: np.random.Generator,
) -> DenseSegment:
    """Apply instructions to a segment of ``sites``, which has each shot's vector on its left.

    A shot that may jump gets a row of its own first.
    """
    if not instructions:
        return segment
    shots = len(segment.rows)
    candidates = [jumps[s].candidates(shots, rng) for s in instructions if isinstance(s, Noise)]
    tensors, rows = _with_own_rows(segment, candidates)
    remaining = iter(candidates)
    for instruction in instructions:
        axes = [sites.index(site) for site in instruction.sites]
        if isinstance(instruction, Gate):
            tensors = apply_matrix(instruction.matrix, tensors, axes)
            continue
        channel, struck = jumps[instruction], next(remaining)
        before = tensors[rows[struck]]
        if not channel.idle:
            tensors = apply_matrix(channel.kraus[0], tensors, axes)
        if len(struck):
            densities = partial(_densities, vectors[struck], before, axes)
            chosen = channel.choose(len(struck), densities, rng)
            after = act(channel.kraus[chosen].astype(SINGLE), before, axes)
            tensors[rows[struck]] = after if channel.mixture else normalise(after)
    return DenseSegment(tensors, rows)


def _with_own_rows(segment: DenseSegment, candidates: Sequence[np.ndarray]) -> DenseSegment:
    """A copy of the segment in which no candidate shares its row."""
    if not candidates:
        return DenseSegment(segment.tensors.copy(), segment.rows)
    count = len(segment.tensors)
    struck = np.unique(np.concatenate(candidates))
    rows = segment.rows.copy()
    rows[struck] = count + np.arange(len(struck))
    parents, rows = DenseSegment(np.append(np.arange(count), segment.rows[struck]), rows).take(
        slice(None)
    )
    return DenseSegment(np.ascontiguousarray(segment.tensors[parents]), rows)


def _densities(vectors: np.ndarray, tensors: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """For each ψ = vector · tensor, the unnormalised density matrix of some of its qubits."""
    count, left, size, right = tensors.shape
    psi = vectors[:, None] @ tensors.reshape(count, left, -1)
    qubits = psi.reshape(count, *[2] * (size.bit_length() - 1), right)
    root = np.moveaxis(qubits, [1 + axis for axis in axes], range(1, 1 + len(axes)))
    root = root.reshape(count, 2 ** len(axes), -1)
    return root @ root.conj().swapaxes(1, 2)
