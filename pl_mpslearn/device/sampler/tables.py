"""Carrying out a sweep for a chunk of shots.

A cell's tensor depends only on what happened inside it, so shots with the same history there
share one row of a table. To go on past a cell that waits, its unmeasured sites are measured too,
and that result is forgotten when a later stage takes the cell: this is the same as tracing
them out, and needs only a vector for each shot.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...engine.steps import PAULIS, Gate, Noise, act, join
from .outcomes import draw
from .stages import Stage


class Table(NamedTuple):
    """Distinct (left, physical, right) tensors, and the row of each shot (``None`` if only one)."""

    table: np.ndarray
    rows: np.ndarray | None


class Endings(NamedTuple):
    """The final one-site gates of a stage: each circuit's kind, and by site a matrix a kind."""

    kinds: np.ndarray
    matrices: dict[int, np.ndarray]


def endings(stage: Stage, finals: Sequence[dict[int, Gate]]) -> Endings:
    """Sort circuits into kinds by the final gates on the sites that a stage measures."""
    known: dict[tuple[Gate | None, ...], int] = {}
    kinds = [known.setdefault(tuple(map(f.get, stage.done)), len(known)) for f in finals]
    matrices = {
        site: np.array([gate.matrix if gate else PAULIS["I"] for gate in gates])
        for site, gates in zip(stage.done, zip(*known))
        if any(gates)
    }
    return Endings(np.array(kinds), matrices)


def sample(
    tensors: Sequence[np.ndarray],
    trajectory: np.ndarray | None,
    stages: Sequence[tuple[Stage, Endings]],
    circuit: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Sample a right-canonical chain, given each shot's row and circuit, into (sites, shots)."""
    shots = len(circuit)
    bits = np.empty((len(tensors), shots), np.uint8)
    vectors = np.ones((1, shots), complex)
    stack: list[tuple[Table, np.ndarray]] = []
    for stage, ending in stages:
        parts: list[Table] = []
        for _ in range(stage.pops):
            part, vectors = stack.pop()
            parts.insert(0, part)
        if stage.fresh:
            parts.append(_loaded(tensors[stage.fresh.start : stage.fresh.stop], trajectory))
        cell = parts[0]
        for part in parts[1:]:
            cell = _merged(cell, part)
        for step in stage.steps:
            axes = [stage.sites.index(site) for site in step.sites]
            if isinstance(step, Noise):
                cell = _struck(cell, step, axes, shots, rng)
            elif isinstance(step, Gate):
                cell = Table(act(step.matrix, cell.table, axes), cell.rows)
        cell = _ended(cell, stage, ending, circuit)
        index = np.zeros(shots, np.intp) if cell.rows is None else cell.rows
        outcomes, after = draw(cell.table, index, vectors, rng)
        short = outcomes.astype(np.uint16)
        for site in stage.done:
            bits[site] = short >> (len(stage.sites) - 1 - stage.sites.index(site)) & 1
        if stage.waits:
            stack.append((_projected(cell.table, index, stage, bits), vectors))
        vectors = after
    return bits


def _distinct(
    first: np.ndarray | None, rows: int, second: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of values below ``rows`` and ``count`` that occur, and each shot's pair."""
    codes = second if first is None else first * count + second
    if rows * count > 8 * len(codes):
        pairs, index = np.unique(codes, return_inverse=True)
    else:
        seen = np.zeros(rows * count, bool)
        seen[codes] = True
        pairs, number = np.flatnonzero(seen), np.empty(rows * count, np.intp)
        number[pairs] = np.arange(len(pairs))
        index = number.take(codes)
    return pairs // count, pairs % count, index


def _loaded(tensors: Sequence[np.ndarray], trajectory: np.ndarray | None) -> Table:
    table = tensors[0]
    for tensor in tensors[1:]:
        table = join(table, tensor)
    return Table(table, trajectory if len(table) > 1 else None)


def _merged(left: Table, right: Table) -> Table:
    if left.rows is None or right.rows is None:
        table = join(left.table, right.table)
        index = left.rows if right.rows is None else right.rows
    else:
        a, b, index = _distinct(left.rows, len(left.table), right.rows, len(right.table))
        table = join(left.table[a], right.table[b])
    # A long run of finished cells would underflow.
    return Table(_rescaled(table) if right.table.shape[2] == 1 else table, index)


def _struck(
    cell: Table, noise: Noise, axes: list[int], shots: int, rng: np.random.Generator
) -> Table:
    struck, errors = noise.strikes(shots, rng)
    if not len(struck):
        return cell
    table = cell.table
    index = np.zeros(shots, np.intp) if cell.rows is None else cell.rows.copy()
    rows, errors, new = _distinct(index[struck], len(table), errors, len(noise.matrices))
    index[struck] = len(table) + new
    table = np.concatenate([table, act(noise.matrices[errors], table[rows], axes)])
    if len(table) > shots:  # Some rows have lost all their shots.
        _, used, index = _distinct(None, 1, index, len(table))
        table = table[used]
    return Table(table, index)


def _ended(cell: Table, stage: Stage, ending: Endings, circuit: np.ndarray) -> Table:
    table, index = cell
    count = int(ending.kinds.max()) + 1
    kinds: np.ndarray | int = 0
    if count > 1:
        rows, kinds, index = _distinct(index, len(table), ending.kinds.take(circuit), count)
        table = table[rows]
    for site, matrices in ending.matrices.items():
        table = act(matrices[kinds], table, [stage.sites.index(site)])
    return Table(table, index)


def _projected(table: np.ndarray, index: np.ndarray, stage: Stage, bits: np.ndarray) -> Table:
    """What remains of a cell once its finished sites have been read."""
    count, left, _, right = table.shape
    seen = np.zeros(len(index), np.intp)
    for site in stage.done:
        seen = 2 * seen + bits[site]
    rows, outcomes, index = _distinct(index, count, seen, 2 ** len(stage.done))
    read = [2 + stage.sites.index(site) for site in stage.done]
    qubits = table.reshape(count, left, *[2] * len(stage.sites), right)
    qubits = np.moveaxis(qubits, read, range(1, 1 + len(read)))
    table = qubits[(rows, *(outcomes >> bit & 1 for bit in reversed(range(len(read)))))]
    return Table(_rescaled(table.reshape(len(rows), left, -1, right)), index)


def _rescaled(table: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(table).reshape(len(table), -1).view(float)
    norms = np.sqrt(np.einsum("ra,ra->r", parts, parts))
    return table * (1 / np.maximum(norms, 1e-300))[:, None, None, None]
