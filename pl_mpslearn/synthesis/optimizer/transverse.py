"""⟨target|circuit⟩ for a shallow circuit, contracted along the chain: exactly, and with no SVD.

Write a two-wire gate as Σ |i⟩⟨j| ⊗ B_ij. Its lower wire *opens* the bits j and i, and its higher
wire *closes* them by applying the block B_ij. A controlled gate has i = j, and so a single bit.
All that lies left of a cut is then one *boundary*, with an axis for the target's bond and one for
each bit that crosses the cut, in the order opened. It depends on no gate that closes further right.

A boundary crosses a wire in steps, each from one opening to the next:

    z[j', rest, j] = Σ_k M[k][j', j] x[j, k, rest].

Here j and j' are the wire's values at the two openings, k holds the bits closed between them, and
M[k] is the product of the *factors* between them: one-wire gates, and the blocks that k selects.
The first step starts from j = 0, and the last j' is summed with the target's tensor.

The cost doubles with each bit, where that of :mod:`.evolution` is linear in depth. It is kept
because up to about ten bits it is the faster, at depth 7 by a factor of over 100, and because a
window of wires costs nothing for the rest of the chain. ``benchmarks/synthesis.py`` compares them.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from . import transverse_kernels as kernels
from .network import Gates
from .target import Target

#: CPU seconds for a number on the tape, a factor, and a wire. Measured: benchmarks/synthesis.
_NUMBER_WORK, _FACTOR_WORK, _WIRE_WORK = 1.6e-9, 3e-8, 1e-6
#: The bond at which the target's tensors cost as much as the gates. Measured: benchmarks/synthesis.
_EVEN_BOND = 40


class Boundary(NamedTuple):
    """One side of a cut, at norm 1. A right boundary is stored as its conjugate."""

    vector: np.ndarray
    log_norm: float


class _Plan(NamedTuple):
    """What the kernels need to cross a run of wires, with their work arrays."""

    #: 1 for real numbers, 2 for complex ones.
    parts: int
    #: For each wire: its steps, its offsets into the next two, its bonds, and the sizes of the
    #: bits that end on it and of those that pass it.
    wires: np.ndarray
    #: For each wire, the order of the boundary's entries that brings its closing bits to the front.
    orders: np.ndarray
    targets: np.ndarray
    #: For each step: its factors, the bits in k, the sizes of j and the rest, where it is taped.
    steps: np.ndarray
    #: For each factor: its gate, its bits, and how many bits of k come after them.
    factors: np.ndarray
    prefixes: np.ndarray
    norms: np.ndarray
    #: The input of every step, kept for the way back.
    tape: np.ndarray
    work: np.ndarray
    back: np.ndarray


class TransverseOverlap:
    """The :class:`GateOverlap` of a window of wires, in the gates whose higher wire lies in it.

    Attributes:
        left, right: The boundaries at its ends. They start as those of the ends of the chain.
        size: The real numbers on the tape, which is allocated at first use.
    """

    def __init__(self, target: Target, gates: Gates, window: range) -> None:
        self._parts = 1 if gates.real and target.real else 2
        self.left = self.right = Boundary(np.eye(1, self._parts)[0], 0.0)
        self._targets = target.real_forms(self._parts)[window.start : window.stop]
        self._wires: list[tuple[int, ...]] = []
        self._steps: list[tuple[int, ...]] = []
        self._factors: list[tuple[int, int, int]] = []
        self._axes: list[tuple[int, ...]] = []
        self._arrays: _Plan | None = None
        self.size = self._largest = self._products = order_at = target_at = 0

        crossing, events = self._sort_events(gates, window)
        for matrix, on_wire in zip(self._targets, events):
            bond, next_bond = matrix.shape[1] // (2 * self._parts), len(matrix) // self._parts
            first_step = len(self._steps)
            opened, ending = self._add_steps(on_wire, bond << len(crossing))
            passing = [bit for bit in crossing if bit not in ending]
            sizes = (bond, next_bond, 1 << len(ending), 1 << len(passing))
            self._wires.append((first_step, len(self._steps), order_at, target_at, *sizes))
            self._axes.append(tuple(map(crossing.index, ending + passing)))
            order_at, target_at = order_at + (1 << len(crossing)), target_at + matrix.size
            crossing = passing + opened
        numbers = min(self.size, 2**200) * (1 + target.bond / _EVEN_BOND)
        self.work = _NUMBER_WORK * numbers + _FACTOR_WORK * min(self._products, 2**200)
        self.work += _WIRE_WORK * len(window)

    def _sort_events(
        self, gates: Gates, window: range
    ) -> tuple[list[int], list[list[tuple[int, range]]]]:
        """The bits that enter the window, and on each wire (the gate or −1 to open, its bits)."""
        start, stop = window.start, window.stop
        near = np.flatnonzero((gates.wires[:, 0] < stop) & (gates.wires[:, 1] >= start))
        events: list[list[tuple[int, range]]] = [[] for _ in window]
        entering: list[tuple[int, int]] = []
        inside: list[int] = []
        rows = zip(near.tolist(), gates.wires[near].tolist(), gates.bits[near].tolist())
        for gate, (lower, higher), count in rows:
            bits = range(2 * gate, 2 * gate + count)
            if lower < start:
                entering += [(lower, bit) for bit in bits]
            elif count:
                events[lower - start].append((-1, bits))
            if higher < stop:
                events[higher - start].append((len(inside), bits))
                inside.append(gate)
        self.gates = np.array(inside, np.int64)
        return [bit for _, bit in sorted(entering)], events

    def _add_steps(self, events: list[tuple[int, range]], size: int) -> tuple[list[int], list[int]]:
        """Plan one wire, for a boundary of this size. Returns the bits opened, and those closed."""
        opened, ending, waiting, values = list[int](), list[int](), [], 1
        for gate, bits in [*events, (-1, range(1))]:  # The physical leg counts as a last opening.
            if gate >= 0:
                ending += bits
                waiting.append((gate, len(bits), len(ending)))
                continue
            first, closed = len(self._factors), sum(count for _, count, _ in waiting)
            self._factors += [(at, count, len(ending) - end) for at, count, end in waiting]
            self._products += (1 + len(waiting)) << closed
            for span in [(first, len(self._factors), closed), (-1, -1, 0)][: len(bits)]:
                rest = size // values >> span[2]
                self._steps.append((*span, values, rest, self.size))
                self.size += self._parts * size
                self._largest = max(self._largest, size, 2 * values * rest)
                size, values = 2 * values * rest, 2
            opened += bits
            waiting = []
        self.size += self._parts * size
        return opened[:-1], ending

    def __call__(self, matrices: np.ndarray) -> tuple[float, np.ndarray]:
        left, right = self.left, self.right
        log_size, environments = kernels.contract(self._plan, matrices, left.vector, right.vector)
        return -2 * (left.log_norm + log_size + right.log_norm), environments

    def carry_right(self, matrices: np.ndarray, left: Boundary) -> Boundary:
        """The left boundary at the window's right end."""
        vector, log_norm = kernels.forward(self._plan, matrices, left.vector)
        return Boundary(vector, left.log_norm + log_norm)

    def carry_left(self, matrices: np.ndarray, right: Boundary) -> Boundary:
        """The right boundary at the window's left end."""
        plan = self._plan
        plan.tape[:], plan.norms[:] = 0.0, 1.0  # Only environments need the way there.
        vector = kernels.backward(plan, matrices, right.vector, np.zeros_like(matrices))
        norm = np.linalg.norm(vector) + kernels.TINY
        return Boundary(vector / norm, right.log_norm + np.log(norm))

    @property
    def _plan(self) -> _Plan:
        if self._arrays is None:
            # The compiled loops take another path, and round differently, if two arrays lie close
            # together. Slices of one array lie alike in every process.
            spare = self._parts * self._largest
            numbers = np.empty(self.size + 2 * spare)
            self._arrays = _Plan(
                self._parts,
                np.array(self._wires),
                np.concatenate([_order(axes) for axes in self._axes]),
                np.concatenate([matrix.ravel() for matrix in self._targets]),
                np.array(self._steps),
                np.array(self._factors, np.int64).reshape(-1, 3),
                np.empty((len(self._factors), 4), complex),
                np.empty(len(self._wires)),
                numbers[: self.size],
                numbers[self.size : self.size + spare],
                numbers[self.size + spare :],
            )
        return self._arrays


@lru_cache(maxsize=512)
def _order(axes: tuple[int, ...]) -> np.ndarray:
    return np.arange(1 << len(axes)).reshape((2,) * len(axes)).transpose(axes).ravel()
