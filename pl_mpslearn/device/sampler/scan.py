"""Taking a chunk of shots through the stages, within a bound on memory.

How many rows a segment will have is not known beforehand: one, behind a perfect inverse, and one
for each shot behind a poor one. So shots stay together, and share their rows, until those grow
too many. How they are then grouped changes no shot's probabilities.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import mul
from typing import NamedTuple

import numpy as np

from ...simulation.instructions import Noise, join
from .jumps import Jumps
from .measuring import Measurer
from .povms import FinalPOVMs
from .segments import SINGLE, DenseSegment, merge, number_histories, sort_by_row
from .stages import ScanStage

#: A stage works on this many entries at a time (16 MiB), so that they stay in the cache. Arbitrary.
_SLICE_ENTRIES = 2**21
#: Shots part ways when the segments that wait for them hold more entries than this (256 MiB).
#: Arbitrary.
_WAITING_ENTRIES = 2**25


class _Waiting(NamedTuple):
    """A segment, the vectors on its left, and the entries that it and those below it hold."""

    segment: DenseSegment
    vectors: np.ndarray
    entries: int


class _Result(NamedTuple):
    """What a stage left of the shots ``members``: see :meth:`Measurer.run`."""

    members: np.ndarray
    segment: DenseSegment
    vectors: np.ndarray


@dataclass
class _ScanState:
    """Where some shots stand between two stages. ``bits`` is (sites, shots)."""

    circuits: np.ndarray
    trajectories: np.ndarray
    bits: np.ndarray
    vectors: np.ndarray
    stack: list[_Waiting]

    @property
    def entries(self) -> int:
        """What the stack holds beyond the needs of one shot."""
        return self.stack[-1].entries if self.stack else 0

    def take(self, members: np.ndarray) -> _ScanState:
        bits, vectors = self.bits.take(members, axis=1), self.vectors[members]
        own = _ScanState(self.circuits[members], self.trajectories[members], bits, vectors, [])
        for segment, vectors, _ in self.stack:
            own.push(segment.take(members), vectors[members])
        return own

    def push(self, segment: DenseSegment, vectors: np.ndarray) -> None:
        entries = segment.tensors[1:].size + vectors[1:].size
        self.stack.append(_Waiting(segment, vectors, self.entries + entries))

    def pop(self, count: int) -> list[DenseSegment]:
        """Take the top segments, and go back to the vectors on their left."""
        if not count:
            return []
        self.stack, top = self.stack[:-count], self.stack[-count:]
        self.vectors = top[0].vectors
        return [waiting.segment for waiting in top]

    def advance(self, stage: ScanStage, result: _Result) -> None:
        if stage.waits:
            self.push(result.segment, self.vectors)
        self.vectors = result.vectors


@dataclass
class Scan:
    """The stages of a circuit, and the right-canonical MPS that they start from."""

    stages: Sequence[ScanStage]
    tensors: Sequence[np.ndarray]
    jumps: Mapping[Noise, Jumps]
    povms: FinalPOVMs
    rng: np.random.Generator

    def sample(self, trajectories: np.ndarray, circuits: np.ndarray) -> np.ndarray:
        """Return (sites, shots) bits, given each shot's row of the MPS and its circuit."""
        bits = np.empty((len(self.tensors), len(circuits)), np.uint8)
        vectors = np.ones((len(circuits), 1), SINGLE)
        self._from(0, _ScanState(circuits, trajectories, bits, vectors, []))
        self.povms.flip(bits, circuits, self.rng)
        return bits

    def _from(self, first: int, shots: _ScanState) -> np.ndarray:
        for at, stage in enumerate(self.stages[first:], first):
            if shots.entries > _WAITING_ENTRIES:
                for members in np.array_split(np.arange(len(shots.circuits)), 2):
                    shots.bits[:, members] = self._from(at, shots.take(members))
                break
            for result in self._results(at, shots):
                if len(result.members) == len(shots.circuits):
                    shots.advance(stage, result)
                    break
                own = shots.take(result.members)
                own.advance(stage, result)
                shots.bits[:, result.members] = self._from(at + 1, own)
            else:  # Every group has gone to the end on its own.
                break
        return shots.bits

    def _results(self, at: int, shots: _ScanState) -> Iterator[_Result]:
        """Run a stage slice by slice, and yield its results in as few groups as memory allows."""
        stage = self.stages[at]
        # A stage that takes this segment starts from the vectors on its left.
        onward = at + 1 < len(self.stages) and not self.stages[at + 1].pops
        parts = shots.pop(stage.pops) + self._load(stage.fresh, shots.trajectories)
        examples, rows = number_histories(parts)
        slices = self._slices(stage, parts, rows, len(examples))
        if not slices:
            measurer = Measurer(self.jumps, self.povms, shots.circuits, shots.bits, self.rng)
            segment = DenseSegment(merge(parts, examples), rows)
            yield _Result(
                np.arange(len(rows)), *measurer.run(stage, segment, shots.vectors, onward)
            )
            return
        group: list[_Result] = []
        for members in slices:
            low, high = rows[members[[0, -1]]]
            segment = DenseSegment(merge(parts, examples[low : high + 1]), rows[members] - low)
            bits = np.empty((len(shots.bits), len(members)), np.uint8)
            measurer = Measurer(self.jumps, self.povms, shots.circuits[members], bits, self.rng)
            segment, vectors = measurer.run(stage, segment, shots.vectors[members], onward)
            for site in stage.done:
                shots.bits[site, members] = bits[site]
            kept = (
                segment if stage.waits else DenseSegment(segment.tensors[:0].copy(), segment.rows)
            )
            group.append(_Result(members, kept, vectors))
            entries = sum(result.segment.tensors.size for result in group)
            if entries > _WAITING_ENTRIES // 2 or members is slices[-1]:
                together, group = _concatenate(group), []
                yield together

    def _load(self, sites: range, trajectories: np.ndarray) -> list[DenseSegment]:
        """The segments of fresh sites: one for them all, if no shot has a row of its own."""
        tensors = [self.tensors[site] for site in sites]
        if tensors and all(len(tensor) == 1 for tensor in tensors):
            tensors = [reduce(join, tensors)]
        return [DenseSegment(tensor, trajectories) for tensor in tensors]

    def _slices(
        self, stage: ScanStage, parts: Sequence[DenseSegment], rows: np.ndarray, count: int
    ) -> list[np.ndarray]:
        """Cut the shots, in order of their ``count`` rows, into slices; none if all fit in one."""
        shapes = [part.tensors.shape[1:] for part in parts]
        left = shapes[0][0]
        # The largest tensor on the way to the segment: a part, or the product of the first few.
        physicals = accumulate((physical for _, physical, _ in shapes), mul)
        products = [left * physical * shape[2] for physical, shape in zip(physicals, shapes)]
        size = max(*products, *map(math.prod, shapes))
        # A row is copied for each POVM that its shots have, and for each shot that may jump.
        projected = stage.sites if left == 1 else stage.done if stage.waits else []
        copies = min(math.prod(self.povms.variety[site] for site in projected), len(rows))
        rate = sum(
            self.jumps[instruction].rate
            for instruction in stage.instructions
            if isinstance(instruction, Noise)
        )
        if (min(count * copies + rate * len(rows), len(rows)) - 1) * size <= _SLICE_ENTRIES:
            return []
        order = sort_by_row(rows, count)
        place_in_row = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
        new_rows = np.where(place_in_row < copies, 1.0, min(rate, 1.0))
        numbers = new_rows.cumsum() * size // _SLICE_ENTRIES
        return np.split(order, np.flatnonzero(np.diff(numbers)) + 1)


def _concatenate(group: Sequence[_Result]) -> _Result:
    """One result for several, with its shots in ascending order."""
    members = np.concatenate([result.members for result in group])
    order = np.argsort(members)
    offsets = np.cumsum([0] + [len(result.segment.tensors) for result in group])
    rows = np.concatenate([result.segment.rows + at for result, at in zip(group, offsets)])
    tensors = np.concatenate([result.segment.tensors for result in group])
    vectors = np.concatenate([result.vectors for result in group])
    return _Result(members[order], DenseSegment(tensors, rows[order]), vectors[order])
