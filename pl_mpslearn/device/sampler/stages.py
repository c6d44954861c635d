"""The plan of a scan that applies a circuit's last instructions while it samples, left to right.

A stage takes a run of the MPS as one dense tensor, a segment. It applies instructions to it, and
measures the sites that have no instruction left. What remains waits on a stack until a later stage
reaches back for it. Bonds never grow, since a segment is never split again.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ... import _checks
from ...simulation.instructions import Gate, Instruction, Noise
from .segments import SINGLE


@dataclass(eq=False)
class ScanStage:
    """Merge ``pops`` waiting segments and the sites ``fresh`` into one that begins at ``start``.

    Attributes:
        sites: The segment's unmeasured sites, ascending.
        done: Those of them that are measured after ``instructions``.
        waits: Whether a later stage takes the segment.
    """

    start: int
    pops: int
    fresh: range
    sites: list[int]
    instructions: list[Gate | Noise] = field(default_factory=list)
    done: list[int] = field(default_factory=list)
    waits: bool = False

    @cached_property
    def blocks(self) -> np.ndarray:
        """The last gate, on all the sites, as (outcome of ``done``, other sites, input)."""
        gate, done = self.instructions[-1], [self.sites.index(site) for site in self.done]
        assert isinstance(gate, Gate)
        qubits = gate.matrix.reshape(*[2] * len(self.sites), -1)
        qubits = np.moveaxis(qubits, done, range(len(done))).astype(SINGLE, order="C")
        return qubits.reshape(2 ** len(done), -1, len(gate.matrix))


def plan_stages(instructions: Sequence[Instruction], n_sites: int) -> list[ScanStage] | None:
    """The stages of a scan, or ``None`` if a segment would hold too many sites."""
    # An instruction is due once the scan has reached its sites, and those of every instruction that
    # it follows.
    ready, times = list(range(n_sites)), []
    last: dict[int, int] = {}
    for index, instruction in enumerate(instructions):
        times.append(max([ready[site] for site in instruction.sites]))
        for site in instruction.sites:
            ready[site], last[site] = times[-1], index
    stages: list[ScanStage] = []
    stack: list[ScanStage] = []

    def load(stop: int) -> None:
        for site in range(stack[-1].fresh.stop if stack else 0, stop):
            done = [] if site in last else [site]
            stack.append(ScanStage(site, 0, range(site, site + 1), [site], [], done))
            stages.append(stack[-1])

    for index in sorted(range(len(instructions)), key=times.__getitem__):
        instruction = instructions[index]
        assert isinstance(instruction, Gate | Noise)
        load(instruction.sites[-1] + 1)
        if stack[-1].start > instruction.sites[0]:
            _reach_back(stages, stack, instruction.sites[0])
            if len(stack[-1].sites) > _checks.MAX_BLOCK_WIRES:
                return None
        stack[-1].instructions.append(instruction)
        stack[-1].done += [site for site in instruction.sites if last[site] == index]
    load(n_sites)
    return stages


def _reach_back(stages: list[ScanStage], stack: list[ScanStage], site: int) -> None:
    """Open a stage that takes every segment from the one that holds ``site`` on."""
    stop = stack[-1].fresh.stop
    new = ScanStage(stop, 0, range(stop, stop), [])
    while new.start > site:
        segment = stack.pop()
        if new.pops or segment.done:
            segment.waits = True
            new.pops += 1
        else:  # It measures nothing, so it needs no stage of its own.
            stages.pop()
            new.pops, new.fresh = segment.pops, range(segment.fresh.start, stop)
            new.instructions = segment.instructions + new.instructions
        new.start = segment.start
        new.sites = [s for s in segment.sites if s not in segment.done] + new.sites
    stack.append(new)
    stages.append(new)
