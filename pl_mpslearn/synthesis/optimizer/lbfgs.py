"""L-BFGS for circuits.

It is kept beside scipy's, one step of which takes longer than the gradient of a window.
``benchmarks/synthesis.py`` compares them.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .network import compiled

#: Steps that are remembered. Measured: on the panel's states, 40 need as many gradients as 10.
_MEMORY = 12
#: Progress is judged over this many steps. Arbitrary.
_PATIENCE = 20
#: Fits often leave a plateau, so one is given up only if this many times its pace would not do.
#: Arbitrary.
_HOPE = 4.0
#: The length of a step while no curvature is known, as a multiple of the gradient. Arbitrary.
_FIRST_STEP = 0.05
#: A refused step is shortened by the first, at most the second number of times. Arbitrary.
_BACKTRACK, _MAX_BACKTRACKS = 0.3, 8
#: CPU seconds for a step, and for each coordinate of it. Arbitrary: near what fits take.
STEP_WORK, COORDINATE_WORK = 2.2e-5, 2.5e-8


def minimize(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]],
    point: np.ndarray,
    max_evaluations: int,
    least_gain: float = 0.0,
    to_beat: float = math.inf,
) -> tuple[float, np.ndarray, int]:
    """Minimise a function that returns its value and its gradient.

    It stops when the last ``_PATIENCE`` steps gained less than ``least_gain``, or when the value is
    above ``to_beat`` and falls too slowly to pass it.

    Returns:
        The value, the point, and the evaluations used.
    """
    loss, gradient = function(point)
    # For each remembered step: the move, and the change of the gradient. Then their product.
    memory, curvatures = np.empty((_MEMORY, 2, len(point))), np.empty(_MEMORY)
    history, evaluations, stored, scale = [loss], 1, 0, _FIRST_STEP
    while evaluations < max_evaluations:
        if len(history) > _PATIENCE:
            gain = history[-1 - _PATIENCE] - loss
            reach = _HOPE * gain * (max_evaluations - evaluations) / _PATIENCE
            if gain < least_gain or loss - reach > to_beat:
                break
        move, descent = _quasi_newton_step(gradient, memory, curvatures, stored, scale)
        for _ in range(_MAX_BACKTRACKS):
            trial = point + move
            new_loss, new_gradient = function(trial)
            evaluations += 1
            if new_loss < loss + 1e-4 * descent:  # Armijo's condition.
                break
            move, descent = _BACKTRACK * move, _BACKTRACK * descent
        else:
            break
        change = new_gradient - gradient
        if (curvature := move.dot(change)) > 0:
            slot, stored = stored % _MEMORY, stored + 1
            memory[slot, 0], memory[slot, 1], curvatures[slot] = move, change, curvature
            scale = curvature / change.dot(change)
        else:  # Near a saddle, longer steps lead away faster.
            scale *= 2
        point, loss, gradient = trial, new_loss, new_gradient
        history.append(loss)
    return loss, point, evaluations


@compiled
def _quasi_newton_step(
    gradient: np.ndarray, memory: np.ndarray, curvatures: np.ndarray, stored: int, scale: float
) -> tuple[np.ndarray, float]:
    """The two-loop recursion. Returns the step, and its product with the gradient."""
    move, factors, oldest = -gradient, np.empty(_MEMORY), max(0, stored - _MEMORY)
    for age in range(stored - 1, oldest - 1, -1):
        i = age % _MEMORY
        factors[i] = _dot(memory[i, 0], move) / curvatures[i]
        _add(move, -factors[i], memory[i, 1])
    for k in range(len(move)):
        move[k] *= scale
    for age in range(oldest, stored):
        i = age % _MEMORY
        _add(move, factors[i] - _dot(memory[i, 1], move) / curvatures[i], memory[i, 0])
    return move, _dot(move, gradient)


@compiled
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@compiled
def _add(total: np.ndarray, factor: float, term: np.ndarray) -> None:
    for k in range(len(total)):
        total[k] += factor * term[k]
