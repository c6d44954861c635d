"""The plan of a sweep that applies a circuit's last steps while it samples, left to right.

A stage takes a run of the chain as one dense cell, applies steps to it, and measures the sites
that have no step left. What remains of the cell waits on a stack until a later stage reaches
back for it. Bonds never grow, since a cell is never split again.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ... import _checks
from ...engine.steps import Noise, Step

#: The most entries of one cell, and of all the cells of a chunk of shots.
CELL_ENTRIES, _CHUNK_ENTRIES = 2**18, 2**22
#: Enough shots to hide Python's overhead, and few enough to stay in the cache.
_CHUNK_SHOTS = 2**14
#: Neighbouring stages with small bonds are joined up to this many sites.
_JOINED_SITES = 4


@dataclass(eq=False)
class Stage:
    """Merge ``pops`` waiting cells and the sites ``fresh`` into a cell that begins at ``start``.

    Attributes:
        sites: The cell's unmeasured sites, ascending.
        done: Those of them that are measured after ``steps``.
        waits: Whether a later stage takes the cell.
    """

    start: int
    pops: int
    fresh: range
    sites: list[int]
    steps: list[Step] = field(default_factory=list)
    done: list[int] = field(default_factory=list)
    waits: bool = False


def plan(steps: Sequence[Step], n_sites: int) -> list[Stage] | None:
    """The stages of a sweep, or ``None`` if a cell would hold too many sites."""
    ready, times = list(range(n_sites)), []
    last: dict[int, int] = {}
    for index, step in enumerate(steps):
        times.append(max([ready[site] for site in step.sites]))
        for site in step.sites:
            ready[site], last[site] = times[-1], index
    stages: list[Stage] = []
    stack: list[Stage] = []

    def load(stop: int) -> None:
        for site in range(stack[-1].fresh.stop if stack else 0, stop):
            done = [] if site in last else [site]
            stack.append(Stage(site, 0, range(site, site + 1), [site], [], done))
            stages.append(stack[-1])

    for index in sorted(range(len(steps)), key=times.__getitem__):
        step = steps[index]
        load(step.sites[-1] + 1)
        if stack[-1].start > step.sites[0]:
            _reach_back(stages, stack, step.sites[0])
            if len(stack[-1].sites) > _checks.MAX_BLOCK_WIRES:
                return None
        stack[-1].steps.append(step)
        stack[-1].done += [site for site in step.sites if last[site] == index]
    load(n_sites)
    return stages


def _reach_back(stages: list[Stage], stack: list[Stage], site: int) -> None:
    """Open a stage that takes every cell from the one that holds ``site`` on."""
    stop = stack[-1].fresh.stop
    new = Stage(stop, 0, range(stop, stop), [])
    while new.start > site:
        cell = stack.pop()
        if new.pops or cell.done:
            cell.waits = True
            new.pops += 1
        else:  # It measures nothing, so it needs no stage of its own.
            stages.pop()
            new.pops, new.fresh = cell.pops, range(cell.fresh.start, stop)
            new.steps = cell.steps + new.steps
        new.start = cell.start
        new.sites = [s for s in cell.sites if s not in cell.done] + new.sites
    stack.append(new)
    stages.append(new)


def joined(stages: Sequence[Stage], bonds: Sequence[int]) -> list[Stage]:
    """Join small stages that follow each other, so that one draw serves several sites."""
    out = list(stages[:1])
    for b in stages[1:]:
        a = out[-1]
        start, sites = min(a.start, b.start), sorted({*a.sites, *b.sites})
        small = len(sites) <= _JOINED_SITES and max(bonds[start], bonds[b.fresh.stop]) <= 4
        if small and (b.pops or not b.waits):
            pops, fresh = a.pops + max(b.pops - 1, 0), range(a.fresh.start, b.fresh.stop)
            out[-1] = Stage(start, pops, fresh, sites, a.steps + b.steps, a.done + b.done, b.waits)
        else:
            out.append(b)
    return out


def entries(stage: Stage, bonds: Sequence[int]) -> int:
    """The size of the largest tensor on the way to a stage's cell."""
    inner = max(bonds[stage.fresh.start : stage.fresh.stop + 1])
    return bonds[stage.start] * inner << len(stage.sites)


def _rows(stages: Sequence[Stage], variants: int, trajectories: int) -> list[int]:
    """For each stage, the most distinct cells that a chunk can have."""
    out: list[int] = []
    stack: list[int] = []
    for stage in stages:
        rows = trajectories * min(variants, 3 ** len(stage.done))
        for _ in range(stage.pops):
            rows *= stack.pop()
        for step in stage.steps:
            if isinstance(step, Noise):
                rows = min(rows * len(step.matrices), _CHUNK_SHOTS)
        out.append(min(rows, _CHUNK_SHOTS))
        if stage.waits:
            stack.append(min(rows << len(stage.done), _CHUNK_SHOTS))
    return out


def chunk_size(stages: Sequence[Stage], bonds: Sequence[int], variants: int, rows: int) -> int:
    """How many shots to sweep at a time, for ``variants`` endings and ``rows`` trajectories."""
    shots, waiting = _CHUNK_SHOTS, [0]
    for stage, count in zip(stages, _rows(stages, variants, rows)):
        del waiting[len(waiting) - stage.pops :]
        size, left = entries(stage, bonds), bonds[stage.start]
        # Many endings may each have gates of their own, which _rows does not foresee.
        per_shot = size if count * variants * size > _CHUNK_ENTRIES else size // left
        shots = min(shots, _CHUNK_ENTRIES // (per_shot + waiting[-1]))
        if stage.waits:
            waiting.append(waiting[-1] + left + (size >> len(stage.done)))
    return max(shots, 1)


def cost(stages: Sequence[Stage], bonds: Sequence[int], variants: int, shots: int) -> float:
    """A rough time for the sweep in nanoseconds, good enough to compare two plans."""
    chunk = min(shots, chunk_size(stages, bonds, variants, 1))
    total = 0.0
    for stage, rows in zip(stages, _rows(stages, variants, 1)):
        size, left = entries(stage, bonds), bonds[stage.start]
        per_entry = 15 + sum(4 + 2 ** len(step.sites) / 4 for step in stage.steps)
        per_shot = 30 + 3 * left**2 * len(stage.sites) if left <= 4 else size * (0.3 + 10 / left)
        total += 1e5 + 2e4 * len(stage.steps) + min(rows, chunk) * size * per_entry
        total += chunk * per_shot
    return total * shots / chunk
