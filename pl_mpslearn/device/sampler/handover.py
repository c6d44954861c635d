"""Choosing how many instructions evolve the MPS, and how many are left to the scan.

The more instructions the scan takes, the wider its segments; the fewer, the larger the bonds, and
the more noise has to be followed by trajectories. So the cuts are tried from early to late, each
the first that makes the segments narrower, and the cheapest is kept.

Costs are rough times in nanoseconds, of which only the ratios matter. They are never taken from
the clock, so that a seed fixes the samples.
"""

from __future__ import annotations

import logging
import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

from ... import _checks
from ...simulation.instructions import Controlled, Gate, Instruction, Noise, Preparation
from ...simulation.mps_state import NEGLIGIBLE, MPSState
from ..prefixes import Path
from .jumps import Jumps
from .povms import FinalPOVMs
from .stages import ScanStage, plan_stages

logger = logging.getLogger(__name__)

#: The most sites of a segment, and its most entries (128 MiB). Arbitrary.
_MAX_WIDTH, _MAX_ENTRIES = _checks.MAX_BLOCK_WIRES, 2**24
#: The share of the best plan's time that may go into looking for a better one. Arbitrary.
_SEARCH_SHARE = 0.25
#: A gate on this many sites takes one factorisation. Derived: it has one inner bond.
_QUICK_SITES = 2
#: The time that it takes to plan for one instruction. Arbitrary.
_PLANNING = 2e3
#: The shots of one scan: enough to hide Python's share, and few enough to stay in the cache.
#: Arbitrary.
CHUNK_SHOTS = 2**14
#: Python's share of one stage, of one instruction in it, and of one factorisation of the MPS.
#: Arbitrary.
_STAGE, _INSTRUCTION, _FACTORISATION = 1e5, 2e4, 4e4
#: One complex multiplication and addition in a matrix product, in single precision. Arbitrary.
_PRODUCT = 0.12
#: One pass of a loop over one entry, and one entry through a gate on two sites. Arbitrary.
_PASS, _SMALL_GATE = 1.0, 2.5
#: A shot's share of one stage, and of one site that is measured in it. Arbitrary.
_SHOT, _SHOT_SITE = 15.0, 15.0


class Handover(NamedTuple):
    """The state after ``cut`` instructions, without their noise, and the stages for the rest."""

    cut: int
    state: MPSState
    stages: list[ScanStage]


def hand_over(path: Path, jumps: Mapping[Noise, Jumps], povms: FinalPOVMs, shots: int) -> Handover:
    """The cheapest place for the scan to take over, among those that cost no accuracy."""
    instructions, n_sites = path.instructions, len(povms.counts)
    stages_from = cache(lambda cut: plan_stages(instructions[cut:], n_sites))

    def width(cut: int) -> float:
        stages = stages_from(cut)
        return max(len(stage.sites) for stage in stages) if stages else math.inf

    def fits(limit: int, cut: int) -> bool:
        return width(cut) <= limit

    # These instructions have no form that a segment can take.
    cut = max(
        (at + 1 for at, s in enumerate(instructions) if isinstance(s, Preparation | Controlled)),
        default=0,
    )
    state, limit = path.state(cut), _MAX_WIDTH
    best, least, spent = Handover(cut, state, []), math.inf, 0.0
    while limit >= 1:
        plans = stages_from.cache_info().misses
        at, cut = cut, _first(partial(fits, limit), cut, len(instructions))
        spent += (stages_from.cache_info().misses - plans) * (len(instructions) - cut) * _PLANNING
        evolved = _evolve(path, state, at, cut, n_sites, _SEARCH_SHARE * least - spent)
        if evolved is None:
            break
        spent += _time(evolved) - _time(state)
        state, limit = evolved, int(width(cut)) - 1
        stages, bonds = stages_from(cut) or [], state.bonds(n_sites)
        if limit and max(segment_entries(stage, bonds) for stage in stages) > _MAX_ENTRIES:
            continue
        rows = expected_rows([jumps[s] for s in instructions[:cut] if isinstance(s, Noise)], shots)
        cost = scan_cost(join_stages(stages, bonds), bonds, jumps, povms.variety, shots)
        cost += (rows - 1) * state.work
        if cost < least:
            best, least, spent = Handover(cut, state, stages), cost, 0.0
    logger.debug(
        "The scan takes over after %d of %d instructions, at about %.2g s.",
        best.cut,
        len(instructions),
        least / 1e9,
    )
    return best


def _first(holds: Callable[[int], bool], start: int, stop: int) -> int:
    """The first number from ``start`` to ``stop`` for which a test holds; it is often near."""
    reach = 1
    while start < stop and not holds(min(start + reach - 1, stop)):
        start, reach = start + reach, 8 * reach
    return bisect_left(range(stop), True, min(start, stop), min(start + reach - 1, stop), key=holds)


def _evolve(
    path: Path, start: MPSState, at: int, cut: int, n_sites: int, budget: float
) -> MPSState | None:
    """Go on from ``at`` to ``cut``; on a finite budget, give up at its end or at any loss."""
    for state, done in path.evolve(cut, start, at):
        if budget == math.inf:
            continue
        lossy = state.capped > start.capped and state.discarded.item() > NEGLIGIBLE / 2
        if lossy or _time(state) - _time(start) > budget:
            return None
        if done < cut and _may_overflow(path.instructions[done], state, n_sites):
            return None
    return state


def _may_overflow(instruction: Instruction, state: MPSState, n_sites: int) -> bool:
    """Whether a wide gate can need more than the largest bond: to find out would take long."""
    if len(instruction.sites) <= _QUICK_SITES:
        return False
    bonds = state.bonds(n_sites)
    entries = bonds[instruction.sites[0]] * bonds[instruction.sites[-1] + 1] << len(
        instruction.sites
    )
    return entries > state.max_bond**2


def _time(state: MPSState) -> float:
    return state.calls * _FACTORISATION + state.work


def segment_entries(stage: ScanStage, bonds: Sequence[int]) -> int:
    """The size of the largest tensor on the way to a stage's segment."""
    inner = max(bonds[stage.fresh.start : stage.fresh.stop + 1])
    return bonds[stage.start] * inner << len(stage.sites)


def _shot_cost(stage: ScanStage, bonds: Sequence[int]) -> float:
    """ψ = vector · segment, and two passes over ψ as its halves are measured."""
    left, amplitudes = bonds[stage.start], bonds[stage.fresh.stop] << len(stage.sites)
    return _SHOT + _SHOT_SITE * len(stage.sites) + amplitudes * (left * _PRODUCT + 2 * _PASS)


def join_stages(stages: Sequence[ScanStage], bonds: Sequence[int]) -> list[ScanStage]:
    """Join stages that only measure, where that costs less: it may skip a large bond."""
    out = list(stages[:1])
    for b in stages[1:]:
        a = out[-1]
        if not any(stage.pops or stage.waits or stage.instructions for stage in (a, b)):
            sites = a.sites + b.sites
            both = ScanStage(a.start, 0, range(a.start, b.fresh.stop), sites, [], sites)
            if _shot_cost(both, bonds) < _shot_cost(a, bonds) + _shot_cost(b, bonds):
                out[-1] = both
                continue
        out.append(b)
    return out


def scan_cost(
    stages: Sequence[ScanStage],
    bonds: Sequence[int],
    jumps: Mapping[Noise, Jumps],
    variety: Sequence[int],
    shots: int,
) -> float:
    """The time of a scan, if every outcome occurs. ``variety`` counts each site's POVMs."""
    chunk, total = min(shots, CHUNK_SHOTS), 0.0
    stack: list[float] = []
    for stage in stages:
        rows = 1.0
        for _ in range(stage.pops):
            rows = min(rows * stack.pop(), chunk)
        per_entry = 4 * _PASS + _PRODUCT * bonds[stage.fresh.start]  # Merging and projecting.
        for instruction in stage.instructions:
            if isinstance(instruction, Noise):
                rows += chunk * jumps[instruction].rate
            if isinstance(instruction, Gate) or not jumps[instruction].idle:
                per_entry += _SMALL_GATE + _PRODUCT * 2 ** len(instruction.sites)
        size = segment_entries(stage, bonds)
        total += (
            _STAGE + _INSTRUCTION * len(stage.instructions) + min(rows, chunk) * size * per_entry
        )
        if bonds[stage.start] > 1:
            total += chunk * _shot_cost(stage, bonds)
        else:  # Each site that is measured multiplies the rows, and halves them in size.
            own = rows
            for site in stage.done:
                own = min(own * variety[site], chunk)
                total += 3 * (own * size * _PASS + chunk * _SHOT_SITE)
                own, size = 2 * own, size // 2
        if stage.waits:
            stack.append(min(rows * math.prod(2 * variety[site] for site in stage.done), chunk))
    return total * shots / chunk


def expected_rows(channels: Sequence[Jumps], shots: int) -> float:
    """Roughly how many histories of jumps the shots have: only single jumps come twice."""
    mean = sum(channel.rate for channel in channels)
    none, one = math.exp(-mean), mean * math.exp(-mean)  # Poisson's probabilities.
    kinds = sum(len(channel.kraus) - 1 for channel in channels)
    return 1 + min(shots * one, kinds) + shots * (1 - none - one)
