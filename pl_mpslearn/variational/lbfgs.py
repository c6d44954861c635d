"""L-BFGS with a metric that changes along the way, which scipy's and torch's do not take."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import torch

from .geometry import Flat

#: The number of past steps that shape the inverse Hessian.
_MEMORY = 20
#: The metric is measured again after this many steps.
_REFRESH = 5
#: The most that one weight changes in a step.
_MAX_STEP = 0.5
#: The same for the first step, which knows no curvature and must not spoil a good start.
_FIRST_STEP = 0.05
#: The size of the random push off a saddle: far above rounding, and far below a step.
_KICK = 0.01
#: Armijo's rule, at its usual value: a step must gain this share of what its slope promises.
_ENOUGH_GAIN = 1e-4
#: A refused step shrinks by a factor in this range, this many times at most.
_LEAST_SHRINK, _MOST_SHRINK, _TRIALS = 0.5, 0.05, 8

Pair = tuple[torch.Tensor, torch.Tensor, float]  # A step, its change of gradient, their product.


def descend(evaluate: Callable[[], tuple[float, torch.Tensor]], space: Flat) -> None:
    """Lower the energy that ``evaluate`` returns with its gradient, until it raises an error.

    Where no step leads down, the point may be a saddle, such as an excited eigenstate. The search
    then starts again from a nearby random point.
    """
    weights, rng = space.weights, torch.Generator().manual_seed(0)
    space.move(weights.detach().clone())
    if space.starts_near_a_saddle():
        evaluate()
    else:
        _to_rest(evaluate, space)
    while True:
        noise = torch.randn(weights.shape, generator=rng).to(weights)
        space.move(weights + _KICK * space.tangent(noise))
        _to_rest(evaluate, space)


def _to_rest(evaluate: Callable[[], tuple[float, torch.Tensor]], space: Flat) -> None:
    energy, gradient = evaluate()
    gradient = space.tangent(gradient)
    pairs: deque[Pair] = deque(maxlen=_MEMORY)
    rounding, count = torch.finfo(gradient.dtype).eps, 0
    reach = _FIRST_STEP  # The length of a step while no curvature is known.
    while True:
        if count % _REFRESH == 0:
            space.measure(gradient)
        count += 1
        direction = -space.tangent(_inverse_hessian(gradient, pairs, space))
        point, slope = space.weights.detach().clone(), _dot(gradient, direction)
        if not slope < -rounding * abs(energy):
            return
        largest = float(direction.abs().max())
        size = min(1.0, _MAX_STEP / largest) if pairs else reach / largest
        for _ in range(_TRIALS):
            space.move(point + size * direction)
            new_energy, new_gradient = evaluate()
            rise = new_energy - energy
            if rise <= _ENOUGH_GAIN * size * slope:
                break
            # The minimum of the parabola through what is known, within reason.
            lowest = -size * slope / (2 * (rise - size * slope))
            size *= max(_MOST_SHRINK, min(_LEAST_SHRINK, lowest))
        else:
            space.move(point)
            return
        new_gradient = space.tangent(new_gradient)
        step, change = size * direction, new_gradient - gradient
        if (curvature := _dot(step, change)) > 0:
            pairs.append((step, change, curvature))
        else:
            pairs.clear()
            reach = min(_MAX_STEP, 2 * reach)
        energy, gradient = new_energy, new_gradient


def _inverse_hessian(vector: torch.Tensor, pairs: deque[Pair], space: Flat) -> torch.Tensor:
    """The two-loop recursion."""
    factors = []
    for step, change, curvature in reversed(pairs):
        factors.append(_dot(step, vector) / curvature)
        vector = vector.add(change, alpha=-factors[-1])
    vector = space.precondition(vector)
    if pairs:
        _, change, curvature = pairs[-1]
        vector = vector * (curvature / _dot(change, space.precondition(change)))
    for (step, change, curvature), factor in zip(pairs, reversed(factors)):
        vector = vector.add(step, alpha=factor - _dot(change, vector) / curvature)
    return vector


def _dot(a: torch.Tensor, b: torch.Tensor) -> float:
    return float(a.reshape(-1) @ b.reshape(-1))
