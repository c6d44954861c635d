"""Carrying out the stages for a chunk of shots.

Each shot has a vector on the bond to the left of the segment at hand, which stands for all that
was measured there. The chain to the right is an isometry. So an outcome's weight is the squared
norm of vector · segment, with the segment's sites set to that outcome.

To go on past a segment that waits, its unmeasured sites are measured too, and that result is
forgotten when a later stage takes the segment. This is the same as tracing them out, and needs
only a vector for each shot.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...engine.steps import Noise, join
from . import kernels, undoing
from .endings import Endings
from .jumps import Jumps
from .stages import Stage
from .stepping import stepped
from .tables import SINGLE, Table, distinct, histories, merged

#: Shots part company when their rows and vectors would have more entries than this (64 MiB).
_CHUNK_ENTRIES = 2**23


class _Waiting(NamedTuple):
    """A segment, the vectors on its left, and the entries that it and those below it hold."""

    table: Table
    vectors: np.ndarray
    entries: int


@dataclass
class _Shots:
    """Where some shots stand between two stages. ``bits`` is (sites, shots)."""

    circuits: np.ndarray
    trajectories: np.ndarray
    bits: np.ndarray
    vectors: np.ndarray
    stack: list[_Waiting]

    def take(self, members: np.ndarray) -> _Shots:
        own = _Shots(
            self.circuits[members],
            self.trajectories[members],
            self.bits.take(members, axis=1),
            self.vectors[members],
            [],
        )
        for table, vectors, _ in self.stack:
            own.push(table.take(members), vectors[members])
        return own

    def push(self, table: Table, vectors: np.ndarray) -> None:
        entries = table.tensors[1:].size + vectors[1:].size
        self.stack.append(_Waiting(table, vectors, self.entries + entries))

    @property
    def entries(self) -> int:
        """What the stack holds beyond the needs of one shot."""
        return self.stack[-1].entries if self.stack else 0


class Scan:
    """The stages of a circuit, for any number of chunks."""

    def __init__(
        self, stages: Sequence[Stage], jumps: Mapping[Noise, Jumps], endings: Endings
    ) -> None:
        self._stages, self._jumps, self._endings = stages, jumps, endings

    def sample(
        self,
        tensors: Sequence[np.ndarray],
        trajectories: np.ndarray,
        circuits: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Sample a right-canonical chain, given each shot's row and circuit: (sites, shots)."""
        bits = np.empty((len(tensors), len(circuits)), np.uint8)
        vectors = np.ones((len(circuits), 1), SINGLE)
        return self._from(0, tensors, _Shots(circuits, trajectories, bits, vectors, []), rng)

    def _from(
        self, first: int, tensors: Sequence[np.ndarray], shots: _Shots, rng: np.random.Generator
    ) -> np.ndarray:
        for at, stage in enumerate(self._stages[first:], first):
            below = len(shots.stack) - stage.pops
            parts = [waiting.table for waiting in shots.stack[below:]]
            parts += _loaded([tensors[site] for site in stage.fresh], shots.trajectories)
            examples, rows = histories(parts)
            if shots.entries + self._growth(stage, parts, len(examples)) > _CHUNK_ENTRIES:
                for members in _halves(rows, len(examples)):
                    shots.bits[:, members] = self._from(at, tensors, shots.take(members), rng)
                break
            if stage.pops:
                shots.vectors = shots.stack[below].vectors
                del shots.stack[below:]
            # A stage that takes this segment starts from the vectors on its left.
            onward = at + 1 < len(self._stages) and not self._stages[at + 1].pops
            self._run(stage, Table(merged(parts, examples), rows), shots, onward, rng)
        return shots.bits

    def _growth(self, stage: Stage, parts: Sequence[Table], rows: float) -> float:
        """About how many more entries a stage needs for these shots than for one."""
        shots = len(parts[0].rows)
        rows += shots * sum(self._jumps[s].rate for s in stage.steps if isinstance(s, Noise))
        left, right = parts[0].tensors.shape[1], parts[-1].tensors.shape[3]
        if stage.waits or left == 1:
            for site in stage.sites if left == 1 else stage.done:
                rows = min(rows * self._endings.variety[site], shots)
        return (min(rows, shots) - 1) * (left * right << len(stage.sites))

    def _run(
        self, stage: Stage, table: Table, shots: _Shots, onward: bool, rng: np.random.Generator
    ) -> None:
        """Apply a stage's steps, measure its finished sites, and move the vectors past it."""
        vectors, sites = shots.vectors, list(stage.sites)
        last = undoing.wide_gate(stage, table, self._endings)
        steps = stage.steps if last is None else stage.steps[:-1]
        table = stepped(table, steps, sites, vectors, self._jumps, rng)
        if last is not None:
            table, shots.bits[stage.done] = undoing.measured(table, last, stage, vectors, rng)
            sites = [site for site in sites if site not in stage.done]
        unread = [site for site in sites if site in stage.done]

        # Without a left bond the vectors play no part, and a row's shots share their chances.
        shared = table.tensors.shape[1] == 1
        if not shared and (unread or onward):
            shots.vectors = self._measure(table, sites, shots, rng)
        if shared or stage.waits:
            table = self._without(unread, table, sites, shots, rng if shared else None)
        if stage.waits:
            shots.push(table, vectors)
        if shared and onward:
            rest = [site for site in sites if site not in unread]
            table = self._without(rest, table, rest, shots, rng)
            shots.vectors = table.tensors[table.rows, 0, 0]

    def _measure(
        self, table: Table, sites: list[int], shots: _Shots, rng: np.random.Generator
    ) -> np.ndarray:
        tensors, rows = table
        return kernels.measure(
            np.ascontiguousarray(tensors).reshape(*tensors.shape[:2], -1),
            rows,
            np.arange(len(rows)) if len(tensors) == 1 else _by_row(rows, len(tensors)),
            shots.vectors,
            np.array(sites, np.intp),
            self._endings.turns,
            self._endings.kinds,
            shots.circuits,
            rng.random(len(rows)),
            shots.bits,
        )

    def _without(
        self,
        gone: list[int],
        table: Table,
        sites: list[int],
        shots: _Shots,
        rng: np.random.Generator | None,
    ) -> Table:
        """Project out the sites ``gone``: on bits that ``rng`` draws, or else on those known."""
        (tensors, rows), sites, endings = table, list(sites), self._endings
        _, left, _, right = tensors.shape
        for site in gone:
            kinds = endings.kinds[site].take(shots.circuits)
            examples, turned = distinct(rows, len(tensors), kinds, endings.counts[site])
            stride = right << len(sites) - 1 - sites.index(site)
            flat = np.ascontiguousarray(tensors).reshape(len(tensors), -1)
            halves, chances = kernels.branches(
                flat, rows[examples], endings.turns[site], kinds[examples], stride
            )
            if rng is not None:
                shots.bits[site] = rng.random(len(rows)) < chances.take(turned)
            halves = halves.reshape(2 * len(halves), left, -1, right)
            tensors, rows = Table(halves, 2 * turned + shots.bits[site]).take(slice(None))
            sites.remove(site)
        return Table(tensors, rows)


def _loaded(tensors: Sequence[np.ndarray], trajectories: np.ndarray) -> list[Table]:
    """The tables of some neighbouring sites: one for them all, if no shot has a row of its own."""
    if tensors and all(len(tensor) == 1 for tensor in tensors):
        tensors = [reduce(join, tensors)]
    return [Table(tensor, trajectories) for tensor in tensors]


def _by_row(rows: np.ndarray, count: int) -> np.ndarray:
    """The shots in order of their rows. NumPy sorts 16-bit numbers in linear time."""
    return np.argsort(rows.astype(np.min_scalar_type(count)), kind="stable")


def _halves(rows: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Split shots in two, keeping together those that share a row if there are several rows."""
    first = rows < count // 2 if count > 1 else np.arange(len(rows)) < len(rows) // 2
    return map(np.flatnonzero, (first, ~first))
