"""The two ways to weights: a search from nothing, and the least move from given values.

The search is one loop with one score, the loss −log F. A minimisation from random weights leaves a
few *defects*, stretches of wires that are caught in a local minimum. Each round redraws the weights
of some windows where the loss lies, and refits those alone. Where that gains nothing, or weights
are shared by all wires, it moves or redraws all of them. See ``docs/notes/warm_start.md``.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ... import _checks
from ..._executors import map_on
from ...states.mps import Tensors
from ...synthesis.optimizer.target import Target
from .ansatz import TracedAnsatz
from .fit import WeightFit

logger = logging.getLogger(__name__)

#: The search ends at a loss of the first for each wire, or of the second in all. Arbitrary.
_GOAL_PER_WIRE, _GOAL = 1e-5, 5e-4
#: Its work in about CPU seconds, up to the second number of wires; it then grows with them.
#: Arbitrary.
_WORK, _WORK_WIRES = 30.0, 48
#: It also ends after so many rounds that together gained less than this part. Arbitrary.
_PATIENCE, _PROGRESS = 10, 0.03
#: Gradients for one proposal, and for the last minimisation. Arbitrary.
_STEPS, _FINAL_STEPS = 300, 1000
#: A minimisation has settled when twenty steps gain less than this part of the loss. Arbitrary.
_SETTLED = 1e-3
#: The spread in radians of each fresh start, and of each move of all weights. Arbitrary.
_STARTS, _MOVES = (0.01, 0.1, 0.5, 2.0), (0.3, 1.0)
#: Redrawn windows as (wires to each side, spread in radians), and their margin. Arbitrary.
_WINDOWS, _MARGIN = ((1, 2.0), (1, 2.0), (3, 0.5)), 3
#: A round has a window for this many wires, and at least the second number of them. Arbitrary.
_WIRES_PER_WINDOW, _LEAST_WINDOWS = 8, 4
#: A loss below this is exact. Derived: the rounding of a contraction of thousands of gates.
_EXACT = 1e-10

#: The pulls toward given weights that are tried, in loss for a squared radian. Arbitrary.
_STIFFNESSES = (1e-2, 2e-3, 4e-4, 8e-5, 1e-5, 1e-6, 1e-8)
#: The kept one has the least loss · distance^(2 · this). Arbitrary: at 1 or less, fits to learned
#: states follow their shot noise, and correct a device less well.
_DISTANCE_POWER = 1.5
#: Moves of up to about this many radians a weight cost nothing there. Arbitrary.
_FREE_MOVE = 0.02


def search(
    ansatz: TracedAnsatz,
    tensors: Tensors,
    rng: np.random.Generator,
    executor: Executor | None,
    report: Callable[[float], None],
) -> np.ndarray:
    """The best weights found. ``report`` takes each round's loss."""
    n_wires = len(tensors)
    goal, max_work = min(_GOAL_PER_WIRE * n_wires, _GOAL), _WORK * max(1, n_wires / _WORK_WIRES)
    target = Target(tensors, goal)
    starts = [_draw(ansatz, size, rng) for size in _STARTS]
    if not ansatz.parameters.is_affine:  # Random weights may lie outside its domain.
        starts.append(ansatz.probe * ansatz.used)
    share = max_work / 2 / len(starts)
    results = map_on(executor, partial(_minimize_start, ansatz, target, share), starts)
    logger.info(
        "Starts of spread %s reached the losses %s.", _STARTS, np.round([r[0] for r in results], 4)
    )
    fit = WeightFit(ansatz, target, min(results, key=lambda result: result[0])[1])
    fit.max_work = max_work - sum(work for _, _, work in results)
    _warn_if_costly(fit, max_work)

    losses = [fit.loss]
    while fit.loss > target.goal and fit.work < fit.max_work:
        if len(losses) > _PATIENCE and fit.loss > (1 - _PROGRESS) * losses[-1 - _PATIENCE]:
            break
        report(fit.loss)
        kept = _run_round(fit, rng)
        losses.append(fit.loss)
        logger.info("Round %d kept %s: loss %.3g.", len(losses) - 1, kept or "nothing", fit.loss)

    final = WeightFit(ansatz, Target(tensors, min(goal, fit.loss / 10)), fit.point)
    final.max_work = max_work / 4
    final.attempt(final.point, None, _FINAL_STEPS, max(_SETTLED * final.loss, _EXACT))
    return final.point


def _warn_if_costly(fit: WeightFit, max_work: float) -> None:
    """For a new fit, whose work is that of one gradient."""
    if fit.work * _STEPS > max_work:
        _checks.warn(
            f"One gradient of this ansatz takes about {fit.work:.2g} s, so warm_start can afford "
            "few, and better weights are likely. Pass its weights back to go on, or order the "
            "state's wires so that the gates join near ones."
        )


def _draw(ansatz: TracedAnsatz, size: float, rng: np.random.Generator) -> np.ndarray:
    """Gaussian weights. Those of a preparation stay small, since zeros already make a state."""
    sizes = np.where(ansatz.spans[:, 0] <= ansatz.spans[:, 1], size, min(size, _STARTS[0]))
    return ansatz.used * ansatz.scales * sizes * rng.normal(size=len(sizes))


def _minimize_start(
    ansatz: TracedAnsatz, target: Target, max_work: float, start: np.ndarray
) -> tuple[float, np.ndarray, float]:
    fit = WeightFit(ansatz, target, start)
    fit.max_work = max_work
    fit.attempt(start, None, _STEPS, _SETTLED * target.goal)
    return fit.loss, fit.point, fit.work


def _run_round(fit: WeightFit, rng: np.random.Generator) -> list[str]:
    """Try windows, then proposals for all the weights. Returns the names of those kept."""
    ansatz, n_wires, before, kept = fit.ansatz, fit.target.n_wires, fit.loss, []
    lowest, highest = ansatz.spans.T
    count, n_skipped = max(_LEAST_WINDOWS, n_wires // _WIRES_PER_WINDOW), 0
    for wire in np.sort(rng.choice(n_wires, count, p=fit.loss_profile())).tolist():
        reach, size = _WINDOWS[rng.integers(len(_WINDOWS))]
        inside = (wire - reach <= lowest) & (lowest <= highest) & (highest <= wire + reach)
        window = range(max(0, wire - reach - _MARGIN), min(n_wires, wire + reach + _MARGIN + 1))
        start = fit.point + inside * _draw(ansatz, size, rng)
        if not inside.any():
            n_skipped += 1
        elif fit.attempt(start, window, _STEPS, _SETTLED * fit.loss):
            kept.append(f"a window at wire {wire}")
    fit.attempt(fit.point, None, _STEPS // 3, _SETTLED * fit.loss)

    for _ in range(n_skipped + (fit.loss > (1 - _PROGRESS) * before)):
        if rng.random() < 0.5:
            name, start = "a fresh start", _draw(ansatz, rng.choice(_STARTS[1:]), rng)
        else:
            name, start = "a move", fit.point + _draw(ansatz, rng.choice(_MOVES), rng)
        if fit.attempt(start, None, _STEPS, _SETTLED * fit.loss):
            kept.append(name)
    return kept


def refine(
    ansatz: TracedAnsatz,
    tensors: Tensors,
    given: np.ndarray,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> np.ndarray:
    """Weights near the given ones, at the corner of the L-curve of loss against distance.

    It minimises loss + μ‖w − w₀‖² for ever weaker pulls μ. If the ansatz can make the state, the
    loss goes to zero with μ and the last is kept. If it cannot, or the state holds shot noise, a
    weak pull buys little loss with a long move, and an earlier one is kept (Regińska's rule).
    """
    fit = WeightFit(ansatz, Target(tensors, _EXACT), given)
    fit.max_work = _WORK * max(1, len(tensors) / _WORK_WIRES)
    _warn_if_costly(fit, fit.max_work)
    radian = np.median(ansatz.scales[ansatz.used])
    free_distance = _FREE_MOVE**2 * np.count_nonzero(ansatz.used)

    def score(loss: float, point: np.ndarray) -> float:
        distance = np.sum(((point - given) / radian) ** 2)
        return math.log(max(loss, _EXACT)) + _DISTANCE_POWER * math.log(distance + free_distance)

    best, loss = (math.inf, given), fit.loss
    point = given + _draw(ansatz, _STARTS[0], rng)  # The given weights may be a saddle.
    for stiffness in _STIFFNESSES:
        if loss < _EXACT or fit.work > fit.max_work:
            break
        report(loss)
        least_gain = _SETTLED * min(loss, stiffness * free_distance)
        anchor = given, stiffness / radian**2
        loss, point, _ = fit.minimize(point, None, _FINAL_STEPS // 2, least_gain, anchor=anchor)
        if loss < fit.loss and score(loss, point) < best[0]:
            best = score(loss, point), point
        logger.info(
            "A pull of %.0e gives the loss %.3g at a distance of %.3g%s.",
            stiffness,
            loss,
            np.linalg.norm(point - given),
            ", the best trade so far" if best[1] is point else "",
        )
    return best[1]
