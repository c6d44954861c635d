"""L-BFGS with a metric that changes along the way, which scipy's and torch's do not take.

The metric is why this routine stands beside theirs: ``benchmarks/training.py`` runs all three on
the same trees, and ``docs/training.md`` has the figures.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import torch

from .geometry import Flat

#: The number of past steps that shape the inverse Hessian. Arbitrary.
_MEMORY = 20
#: The metric is measured again after this many steps. Arbitrary.
_REFRESH = 5
#: The most that one weight changes in a step. Arbitrary.
_MAX_STEP = 0.5
#: The same for the first step, which knows no curvature and must not spoil a good start. Arbitrary.
_FIRST_STEP = 0.05
#: The size of the random push off a saddle: far above rounding, and far below a step. Arbitrary.
_KICK = 0.01
#: Armijo's rule: a step must gain this share of what the gradient promises. Arbitrary, as usual.
_ENOUGH_GAIN = 1e-4
#: A refused step shrinks by a factor in this range, this many times at most. Arbitrary.
_LEAST_SHRINK, _MOST_SHRINK, _TRIALS = 0.5, 0.05, 8
#: A tolerance applies to the gain of this many steps. Arbitrary.
WINDOW = 10

Secant = tuple[torch.Tensor, torch.Tensor, float]  # A step, its change of gradient, their product.


class OutOfSteps(Exception):
    """An :class:`Objective` was called once too often."""


class Objective:
    """An energy with its gradient, for ``steps`` calls. It remembers the energies and best weights.

    ``report`` is told each energy.
    """

    def __init__(
        self,
        energy: Callable[[], torch.Tensor],
        weights: torch.nn.Parameter,
        steps: int,
        report: Callable[[float], Any],
    ) -> None:
        self._energy, self._report, self.weights, self.steps = energy, report, weights, steps
        self.energies: list[float] = []
        self.lowest, self.best = math.inf, weights.detach().clone()

    def __call__(self) -> tuple[float, torch.Tensor]:
        if len(self.energies) == self.steps:
            raise OutOfSteps
        with torch.enable_grad():
            energy = self._energy()
            # On a device, a multiple of the identity does not depend on the weights.
            (gradient,) = torch.autograd.grad(energy + 0 * self.weights.sum(), self.weights)
        self.energies.append(energy.item())
        if self.energies[-1] < self.lowest:
            self.lowest, self.best = self.energies[-1], self.weights.detach().clone()
        self._report(self.energies[-1])
        return self.energies[-1], gradient


@torch.no_grad()
def minimize(objective: Objective, space: Flat, tolerance: float | None = None) -> None:
    """Lower the energy until the steps run out, and leave the weights at the lowest.

    Where no step leads down, the point may be a saddle, such as an excited eigenstate, so the
    search starts again from a nearby random point. With a ``tolerance`` it ends there instead, or
    when ``WINDOW`` steps together gain less than that.
    """
    weights, rng = space.weights, torch.Generator().manual_seed(0)
    try:
        with suppress(OutOfSteps):
            space.move(weights.detach().clone())
            if space.starts_near_a_saddle():
                objective()
            else:
                _converge(objective, space, tolerance or 0.0)
            while tolerance is None:
                noise = torch.randn(weights.shape, generator=rng).to(weights)
                space.move(weights + _KICK * space.tangent(noise))
                _converge(objective, space, 0.0)
    finally:  # An interrupted run must not be left at a trial point either.
        weights.copy_(objective.best)


def _converge(evaluate: Objective, space: Flat, tolerance: float) -> None:
    energy, gradient = evaluate()
    gradient = space.tangent(gradient)
    pairs: deque[Secant] = deque(maxlen=_MEMORY)
    rounding, count = torch.finfo(gradient.dtype).eps, 0
    reach = _FIRST_STEP  # The length of a step while no curvature is known.
    recent = deque([math.inf], maxlen=WINDOW)
    while recent[0] - energy >= tolerance:
        recent.append(energy)
        if count % _REFRESH == 0:
            space.measure(gradient)
        count += 1
        direction = -space.tangent(_inverse_hessian(gradient, pairs, space))
        point, derivative = space.weights.detach().clone(), _dot(gradient, direction)
        if not derivative < -rounding * abs(energy):
            return
        largest = float(direction.abs().max())
        size = min(1.0, _MAX_STEP / largest) if pairs else reach / largest
        for _ in range(_TRIALS):
            space.move(point + size * direction)
            new_energy, new_gradient = evaluate()
            rise = new_energy - energy
            if rise <= _ENOUGH_GAIN * size * derivative:
                break
            # The minimum of the parabola through what is known, within reason.
            lowest = -size * derivative / (2 * (rise - size * derivative))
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


def _inverse_hessian(vector: torch.Tensor, pairs: deque[Secant], space: Flat) -> torch.Tensor:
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
