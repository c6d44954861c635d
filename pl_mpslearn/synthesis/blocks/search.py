"""Choose the CNOTs of one block: few where it has structure, else as many as its parameters ask."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, cycle, islice
from typing import Any

import numpy as np

from ... import _checks
from ...states.mps import wires_for
from ..gates import Pair, as_table, cnot_pairs, matchings, realised_isometry
from ..routing.paths import bridged, connects
from .cosine_sine import cosine_sine_gates, unitary_gates
from .pattern import LEAST_LOSS, Pattern, UnitaryPattern

#: Wider blocks get the cosine–sine construction. Arbitrary.
MAX_SEARCH_WIRES = 6
#: Growing a pattern tries every link for each CNOT, so it stops here. Arbitrary.
_MAX_GREEDY_CNOTS = 8
#: Widths at which fitting that construction's unitaries saves CNOTs in reasonable time. Arbitrary.
_FITTED_WIDTHS = (3, 4)
#: A generic block loses more than this with one CNOT too few, so a smaller allowance buys nothing.
#: Arbitrary.
LEAST_USEFUL_ALLOWANCE = 1e-9
#: The CPU seconds of a search are about this times the square of the CNOTs, plus the second.
#: Arbitrary.
_WORK_PER_SQUARE, _LEAST_WORK = 4e-5, 0.02
#: Bisecting for the shortest pattern within an allowance takes this many times longer. Arbitrary.
_BISECTION_WORK = 4
#: Patterns of more CNOTs than the first start with one in thirty to spare, since right at the
#: bound most starts fail. Those of more than the second are too slow to retry at the same length.
#: Arbitrary.
_SHORT_PATTERN, _LONG_PATTERN = 15, 60
#: A basis with no larger imaginary part counts as real. Derived: the root of a negligible loss.
_REAL = 1e-12


def synthesize_block(isometry: np.ndarray, *, max_infidelity: float, seed: Any) -> np.ndarray:
    """A gate table that makes ``isometry`` up to a unitary on its kept wires.

    No state in the isometry's range loses more than ``max_infidelity``.
    """
    return block_gates(np.asarray(isometry, complex), None, max_infidelity, seed)[0]


def block_gates(
    target: np.ndarray,
    links: Sequence[Pair] | None,
    allowance: float,
    seed: Any,
    max_work: float = math.inf,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Find gates whose range holds the columns of ``target``, and multiply them back.

    Args:
        target: An isometry whose columns are scaled by the amplitudes with which they are used.
        links: The pairs of wires that a CNOT may join, or ``None`` for all.
        allowance: The squared norm of ``target`` that may be left outside the range.
        seed: Seeds the starting angles.
        max_work: Searches that :func:`block_work` puts above this are left out.

    Returns:
        The gate table, the isometry that it makes, and the squared norm left outside.
    """
    n_wires, width = (wires_for(size) for size in target.shape)
    if block_work(n_wires, width, allowance) > max_work:
        allowance = min(allowance, LEAST_USEFUL_ALLOWANCE)
    allowance = max(allowance, 100 * LEAST_LOSS)
    for gates in _candidates(target, links, allowance, max_work, _checks.generator(seed)):
        made = realised_isometry(gates, n_wires, width)
        loss = float(np.linalg.norm(target - made @ (made.conj().T @ target)) ** 2)
        if loss <= allowance:
            return gates, made, loss
    raise RuntimeError(f"The gates of a block of {n_wires} wires miss it by {loss:.1e}.")


def block_work(n_wires: int, width: int, allowance: float) -> float:
    """About the CPU seconds of the search for a block with no structure."""
    work = _LEAST_WORK + _WORK_PER_SQUARE * parameter_bound(n_wires, width, 2**width) ** 2
    return work * (_BISECTION_WORK if allowance > LEAST_USEFUL_ALLOWANCE and n_wires > 2 else 1)


def _candidates(
    target: np.ndarray,
    links: Sequence[Pair] | None,
    allowance: float,
    max_work: float,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Tables from the cheapest to the surest."""
    n_wires, width = (wires_for(size) for size in target.shape)
    yield as_table([])
    basis, amplitudes, _ = np.linalg.svd(target, full_matrices=False)
    constructed = bridged(cosine_sine_gates(basis), links)
    if 1 < n_wires <= MAX_SEARCH_WIRES and block_work(n_wires, width, allowance) <= max_work:
        tails = np.append(np.cumsum(amplitudes[::-1] ** 2)[::-1], 0.0)
        rank = max(1, int(np.sum(tails > allowance / 2)))
        search = _PatternSearch(n_wires, width, _rounds(n_wires, width, links), rng)
        subspace = basis[:, :rank], amplitudes[:rank], allowance - tails[rank]
        found = search.run_real_first(*subspace, len(cnot_pairs(constructed)))
        if found is not None:
            yield found
    first = n_wires - width
    # Each of its 2^first unitaries is about as much work as a block that keeps all but one wire.
    if width in _FITTED_WIDTHS and 2**first * block_work(width, width - 1, 0.0) <= max_work:
        inner = links and [(a - first, b - first) for a, b in links if a >= first]
        inner = inner if inner and connects(inner, width) else None
        compiler = partial(_fit_unitary, links=inner, rng=rng)
        yield bridged(cosine_sine_gates(basis, compiler), links)
    yield constructed


def _fit_unitary(
    unitary: np.ndarray, links: Sequence[Pair] | None, rng: np.random.Generator
) -> np.ndarray:
    """A unitary to rounding error, by a fit where that beats its Shannon decomposition."""
    n_wires = wires_for(len(unitary))
    constructed = bridged(unitary_gates(unitary), links)
    bound = math.ceil((4**n_wires - 1 - 3 * n_wires) / 4)
    for count in range(bound + bound // 16 + 1, len(cnot_pairs(constructed)), 4)[:4]:
        pairs = islice(cycle(_rounds(n_wires, 0, links)), count)
        pattern = UnitaryPattern(n_wires, list(pairs))
        loss, angles = pattern.fit(unitary, pattern.random_angles(rng), LEAST_LOSS)
        if loss <= LEAST_LOSS:
            return pattern.table(angles)
    return constructed


def parameter_bound(n_wires: int, width: int, rank: int) -> int:
    """The CNOTs, at four angles each, that a generic subspace of dimension ``rank`` needs."""
    return math.ceil((2 * (2**n_wires - 2**width) * rank - 2 * (n_wires - width)) / 4)


def _first_count(bound: int) -> int:
    return bound + math.ceil(bound / 30) * (bound > _SHORT_PATTERN)


def _rounds(n_wires: int, width: int, links: Sequence[Pair] | None) -> list[Pair]:
    """Every link once, in rounds of disjoint pairs."""
    rounds = matchings(links or ())
    if links is None:  # A round-robin tournament.
        last = n_wires - 1 + n_wires % 2
        for day in range(last):
            pairs = [
                (a, b) for a, b in combinations(range(last), 2) if (a + b - 2 * day) % last == 0
            ]
            rounds.append(pairs + [(day, last)] * (last < n_wires))
    # An opening CNOT adds four parameters only if it joins a discarded wire to a kept one.
    rounds.sort(key=lambda pairs: -sum(a < n_wires - width <= b for a, b in pairs))
    return [pair for pairs in rounds for pair in pairs]


def _has_structure(basis: np.ndarray, n_wires: int, tolerance: float) -> bool:
    """Whether the subspace's projector has at most half its Schmidt rank across some cut."""
    projector = (basis @ basis.conj().T).reshape((2,) * (2 * n_wires))
    for size in range(1, n_wires // 2 + 1):
        for side in combinations(range(n_wires), size):
            axes = [*side, *(wire + n_wires for wire in side)]
            matrix = np.moveaxis(projector, axes, range(2 * size)).reshape(4**size, -1)
            if np.sum(np.linalg.svd(matrix, compute_uv=False)[4**size // 2 :] ** 2) <= tolerance:
                return True
    return False


@dataclass
class _PatternSearch:
    n_wires: int
    width: int
    links: list[Pair]
    rng: np.random.Generator
    real: bool = False

    def run_real_first(
        self, basis: np.ndarray, amplitudes: np.ndarray, allowance: float, ceiling: int
    ) -> np.ndarray | None:
        """As :meth:`run`, but a real subspace gets RYs alone where that takes no more CNOTs."""
        real = None
        if np.abs(basis.imag).max() < _REAL:
            most = _first_count(parameter_bound(self.n_wires, self.width, basis.shape[1]))
            real = replace(self, real=True).run(basis, amplitudes, allowance, min(ceiling, most))
        if real is not None:
            ceiling = len(cnot_pairs(real)) - 1
            if ceiling < 1:  # Without a CNOT, complex rotations do no better than real ones.
                return real
        shorter = self.run(basis, amplitudes, allowance, ceiling)
        return real if shorter is None else shorter

    def run(
        self, basis: np.ndarray, amplitudes: np.ndarray, allowance: float, ceiling: int
    ) -> np.ndarray | None:
        """The shortest table found with at most ``ceiling`` CNOTs."""
        bound = parameter_bound(self.n_wires, self.width, basis.shape[1])
        generous = allowance > LEAST_USEFUL_ALLOWANCE
        # Uneven amplitudes slow a fit down, and matter only where something may be lost.
        target = basis * (amplitudes if generous else amplitudes[0])
        structured = self.n_wires <= 3 or _has_structure(basis, self.n_wires, allowance)
        most = min(bound - 1, ceiling, _MAX_GREEDY_CNOTS) if structured else 0
        best = self._greedy(target, allowance, most)
        if best is not None:
            return best
        count, failures = _first_count(bound), 0
        while best is None and count <= ceiling:
            best = self._attempt(basis * amplitudes[0], count, allowance)
            failures += 1
            if best is None and (failures >= 3 or bound > _LONG_PATTERN):
                count += math.ceil(count * min(failures, 12) / 60)
        if generous or structured:
            too_few, enough = max(most, 0), min(count, ceiling + 1)
            while enough - too_few > 1 + enough // 30:
                middle = (too_few + enough) // 2
                shorter = self._attempt(target, middle, allowance)
                if shorter is None:
                    too_few = middle
                else:
                    best, enough = shorter, middle
        return best

    def _attempt(self, target: np.ndarray, count: int, allowance: float) -> np.ndarray | None:
        """Fit the links in turn, ``count`` CNOTs in all, from one random start."""
        pattern = Pattern(
            self.n_wires, self.width, list(islice(cycle(self.links), count)), self.real
        )
        loss, angles = pattern.fit(target, pattern.random_angles(self.rng), allowance)
        return pattern.table(angles) if loss <= allowance else None

    def _greedy(self, target: np.ndarray, allowance: float, most: int) -> np.ndarray | None:
        """Grow a pattern by whichever CNOT lowers the loss most."""
        options: list[list[Pair]] = [[]]
        for _ in range(max(most, 0) + 1):
            losses = []
            for pairs in options:
                pattern = Pattern(self.n_wires, self.width, pairs, self.real)
                least = math.inf
                for _ in range(4 if self.n_wires == 2 else 2):
                    loss, angles = pattern.fit(
                        target, pattern.random_angles(self.rng), allowance, 40
                    )
                    if loss <= allowance:
                        return pattern.table(angles)
                    least = min(least, loss)
                losses.append(round(least, 5))
            chosen = options[int(np.argmin(losses))]
            # Ties go to the first option, so the links used least come first.
            options = [[*chosen, link] for link in sorted(self.links, key=chosen.count)]
        return None
