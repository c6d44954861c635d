"""Sampling circuits that differ only in their final one-site gates.

The first steps of the circuit evolve a matrix product state, once. The rest are applied during
the sweep that samples it. Where to hand over is chosen by estimated cost, and never by the
clock, so that a seed fixes the samples.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from ... import _checks
from ...engine.chain import BATCH_BYTES, Chain, TooManyTrajectories
from ...engine.steps import Gate, Noise, Preparation, Step
from ..prefixes import Route
from . import stages as planning
from . import tables

#: The widest cells of the sweeps that are compared. A narrower sweep starts later.
_WIDTHS = (_checks.MAX_BLOCK_WIRES, 8, 6, 4, 3, 2, 1)
#: Python's share of one matrix factorisation, in nanoseconds.
_CALL = 4e4


class Sampler:
    """Samples a route, with ``shots[i]`` shots for the ending ``finals[i]``.

    Attributes:
        discarded: The weight that truncation has dropped, averaged over the shots drawn so far.
    """

    def __init__(
        self, route: Route, n_sites: int, finals: Sequence[dict[int, Gate]], shots: Sequence[int]
    ) -> None:
        self._n_sites, self._ends, self._variants = n_sites, np.cumsum(shots), len(finals)
        cut, state, stages = _hand_over(route, n_sites, len(finals), sum(shots))
        self._stages = [(stage, tables.endings(stage, finals)) for stage in stages]
        first = next((i for i in range(cut) if isinstance(route.steps[i], Noise)), cut)
        self._noisy = route.steps[first:cut]
        self._state = route.state(first) if self._noisy else state
        # An error can raise the bonds above those of the likeliest trajectory.
        self._batch = max(1, BATCH_BYTES // (4 * state.nbytes + 1))
        self.discarded = self._state.discarded.item()

    def chunks(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield all the shots in order, as arrays of shape (sites, some shots)."""
        total = int(self._ends[-1])
        if not self._noisy:
            yield from self._sweeps(self._state, None, range(total), rng)
            return
        channels = [step for step in self._noisy if isinstance(step, Noise)]
        size = max(1, min(2**17, 2**24 // max(len(channels), self._n_sites)))
        dropped = 0.0
        for start in range(0, total, size):
            shots = min(size, total - start)
            patterns, pattern_of = _error_patterns(channels, shots, rng)
            bits = np.empty((self._n_sites, shots), np.uint8)
            for first, stop, state in self._trajectories(patterns):
                members = np.flatnonzero((first <= pattern_of) & (pattern_of < stop))
                rows = pattern_of[members] - first
                bits[:, members] = np.hstack(list(self._sweeps(state, rows, start + members, rng)))
                dropped += float(np.broadcast_to(state.discarded, stop - first)[rows].sum())
            self.discarded = dropped / (start + shots)
            yield bits

    def _trajectories(self, patterns: np.ndarray) -> Iterator[tuple[int, int, Chain]]:
        """Evolve one row for each pattern of errors, as many at a time as fit."""
        first = 0
        while first < len(patterns):
            batch = patterns[first : first + self._batch]
            state, columns = self._state.copy(), iter(batch.T)
            try:
                for step in self._noisy:
                    if not isinstance(step, Noise):
                        state.run(step)
                    elif (errors := next(columns)).any():
                        state.apply(step.matrices[errors], step.sites)
                state.tensors = state.right_canonical(self._n_sites)
            except TooManyTrajectories:
                self._batch = max(1, len(batch) // 4)
                continue
            yield first, first + len(batch), state
            first += len(batch)

    def _sweeps(
        self,
        state: Chain,
        rows: np.ndarray | None,
        shots: range | np.ndarray,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        tensors = state.right_canonical(self._n_sites) if rows is None else state.tensors
        bonds = [tensor.shape[1] for tensor in tensors] + [1]
        stages = [stage for stage, _ in self._stages]
        most = planning.chunk_size(stages, bonds, self._variants, max(map(len, tensors)))
        size = math.ceil(len(shots) / math.ceil(len(shots) / most))
        for start in range(0, len(shots), size):
            numbers = shots[start : start + size]
            if isinstance(numbers, range):
                numbers = np.arange(numbers.start, numbers.stop)
            circuit = np.searchsorted(self._ends, numbers, side="right")
            if rows is None:
                yield tables.sample(tensors, None, self._stages, circuit, rng)
                continue
            used, trajectory = np.unique(rows[start : start + size], return_inverse=True)
            needed = [tensor[used] if len(tensor) > 1 else tensor for tensor in tensors]
            yield tables.sample(needed, trajectory, self._stages, circuit, rng)


def _error_patterns(
    channels: Sequence[Noise], shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw every shot's errors: the distinct patterns, and the pattern of each shot."""
    errors = np.zeros((shots, len(channels)), np.uint16)
    for column, channel in enumerate(channels):
        struck, kinds = channel.strikes(shots, rng)
        errors[struck, column] = kinds
    keys = errors.view(f"V{errors[0].nbytes}")[:, 0]
    _, examples, pattern_of = np.unique(keys, return_index=True, return_inverse=True)
    return errors[examples], pattern_of


def _hand_over(
    route: Route, n_sites: int, variants: int, shots: int
) -> tuple[int, Chain, list[planning.Stage]]:
    """Choose how many steps to evolve: the count, the state after them, and the sweep."""
    steps = route.steps
    plan = cache(lambda cut: planning.plan(steps[cut:], n_sites))

    def width(cut: int) -> float:
        stages = plan(cut)
        return max(len(stage.sites) for stage in stages) if stages else math.inf

    cut = sum(isinstance(step, Preparation) for step in steps)
    state, spent, least = route.state(cut), 0.0, math.inf
    best: tuple[int, Chain, list[planning.Stage]] = cut, state, []
    for limit in _WIDTHS:
        if least < math.inf and width(cut) <= limit:
            continue
        at, cut = cut, bisect_left(range(len(steps)), True, cut, key=lambda c: width(c) <= limit)
        rows, before, wasted = _expected_trajectories(steps[:cut], shots), state, 0.0
        for state in route.walk(cut, before, at):
            wasted = (state.calls - before.calls) * _CALL + state.work - before.work
            # A later start must not cost accuracy, nor much time in finding out.
            if least < math.inf and (state.capped > before.capped or spent + wasted > least / 4):
                return best
        spent += wasted
        bonds = state.bonds(n_sites)
        stages = planning.joined(plan(cut) or [], bonds)
        if limit > 1 and max(planning.entries(s, bonds) for s in stages) > planning.CELL_ENTRIES:
            continue
        cost = planning.cost(stages, bonds, variants, shots) + (rows - 1) * state.work
        if cost < least:
            best = cut, state, stages
            least, spent = cost, 0.0
    return best


def _expected_trajectories(steps: Sequence[Step], shots: int) -> float:
    """Roughly how many patterns of errors the shots have: only single errors come twice."""
    channels = [step for step in steps if isinstance(step, Noise)]
    mean = sum(1 - channel.probabilities[0] for channel in channels)
    single = min(shots * mean * math.exp(-mean), sum(len(c.matrices) - 1 for c in channels))
    return 1 + single + shots * (1 - math.exp(-mean) * (1 + mean))
