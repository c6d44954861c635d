"""Hypercubic lattices, and a path through them whose every stretch is compact."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import networkx as nx
import numpy as np

from ... import _checks

#: The most sites of a lattice; each is a wire of the circuit. Arbitrary.
MAX_SITES = 2**20

LatticeShape = tuple[int, ...]
#: A side of a box: its length, and the change in site number for one step along it.
_Side = tuple[int, int]


def check_lattice(lattice: Any, n_wires: int) -> LatticeShape:
    """Return ``lattice`` as a shape with room for ``n_wires``; a bare number is a line."""
    if isinstance(lattice, (str, bytes, set, frozenset, dict)):
        raise TypeError(f"lattice must be a shape such as (rows, columns), got {lattice!r}.")
    several = isinstance(lattice, Iterable) and getattr(lattice, "ndim", 1) > 0
    shape = tuple(
        _checks.integer("Each side of lattice", side)
        for side in (lattice if several else [lattice])
    )
    if not shape:
        raise ValueError("lattice must have at least one side; pass None for all-to-all gates.")
    sites = math.prod(shape)
    if sites < n_wires:
        raise ValueError(
            f"lattice={shape} has {sites} sites, and the state has {n_wires} wires. "
            "Pass a larger lattice."
        )
    if sites > MAX_SITES:
        raise ValueError(
            f"lattice={shape} has {sites} sites, and the limit is {MAX_SITES}. "
            "Pass the part of it that the state should use."
        )
    return shape


def _strides(shape: LatticeShape) -> list[int]:
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def neighbours(site: int, shape: LatticeShape) -> list[int]:
    """The sites next to a row-major site number."""
    return [
        site + step * stride
        for length, stride in zip(shape, _strides(shape))
        for step in (-1, 1)
        if 0 <= site // stride % length + step < length
    ]


def are_neighbours(first: np.ndarray, second: np.ndarray, shape: LatticeShape) -> bool:
    """Whether each site of ``first`` is next to its partner in ``second``."""
    steps = (
        abs(first // s % length - second // s % length) for length, s in zip(shape, _strides(shape))
    )
    return bool(np.all(sum(steps) == 1))


def curve(shape: LatticeShape, count: int) -> list[int]:
    """``count`` sites, each next to the one before, by recursive halving of the lattice.

    This is Hilbert's curve, extended to any sides and dimension. A run of m sites has a diameter
    of order ``q * m**(1/q)``, so a subtree laid along it owns a compact, connected region.
    """
    box = [1] * len(shape)
    while math.prod(box) < count:  # The most cube-like corner with room.
        box[min((a for a in range(len(box)) if box[a] < shape[a]), key=box.__getitem__)] += 1
    sides = sorted(zip(box, _strides(shape)), key=lambda side: (side[0] % 2, -side[0]))
    return list(islice(_fill(0, sides[0], sides[1:]), count))


def curve_graph(path: list[int], shape: LatticeShape) -> nx.Graph:
    """The sites of a path, with every link that the lattice has between them."""
    graph = nx.empty_graph(path)
    graph.add_edges_from((a, b) for a in path for b in neighbours(a, shape) if b in graph)
    return graph


def _fill(start: int, along: _Side, others: list[_Side]) -> Iterator[int]:
    """Visit a box from the corner ``start`` to the corner at the far end of ``along``.

    By a chessboard argument that needs ``along`` to be even or every side to be odd, and each
    cut below keeps it so.
    """
    length, step = along
    others = sorted((side for side in others if side[0] > 1), key=lambda side: -side[0])
    if not others:
        yield from range(start, start + length * step, step)
        return
    (height, up), rest = others[0], others[1:]
    if 2 * length > 3 * height:
        half = _even_half(length)
        yield from _fill(start, (half, step), others)
        yield from _fill(start + half * step, (length - half, step), others)
        return
    # Up one half of the lower part, across the whole upper part, and down the other half.
    low, half = _even_half(height), length // 2
    yield from _fill(start, (low, up), [(half, step), *rest])
    if low < height:
        yield from _fill(start + low * up, along, [(height - low, up), *rest])
    corner = start + (length - 1) * step + (low - 1) * up
    yield from _fill(corner, (low, -up), [(length - half, -step), *rest])


def _even_half(length: int) -> int:
    return 2 * max(1, (length + 1) // 4)
