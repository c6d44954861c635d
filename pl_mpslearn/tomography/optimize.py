"""L-BFGS for a log-likelihood, which stops once further gains are below the shot noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.optimize

#: Takes real parameters; returns the mean log-likelihood of a shot, and its gradient.
LogLikelihood = Callable[[np.ndarray], tuple[float, np.ndarray]]

#: The factor by which the curvature may differ from 2 where Newton's promise is believed.
#: Arbitrary.
_CURVATURE_RANGE = 4
#: The evaluations of one line search, and the steps that L-BFGS remembers. Arbitrary.
_TRIES, _MEMORY = 8, 15


def maximize(
    objective: LogLikelihood,
    start: np.ndarray,
    *,
    tolerance: float,
    iterations: int,
    settled: bool = False,
) -> tuple[np.ndarray, float, float]:
    """Maximise an objective whose curvature is near 2 in every direction.

    The search ends when two steps in a row gain less than ``tolerance`` together, or when one
    gains little and Newton's next, which would gain |g|²/4, promises far less. If ``start`` is
    where a search ``settled`` before, no step is taken unless Newton's promises ``tolerance``.

    Returns:
        The best point, its value, and the gain over ``start``.
    """
    first, first_gradient = objective(start)
    # SciPy's first step has length 1. In these units that is Newton's step, or 1 if it is longer.
    unit = min(float(np.linalg.norm(first_gradient)) / 2, 1.0)
    if not unit > 1e-12 or (settled and unit**2 < tolerance):
        return start, first, 0.0
    values, best, promise = [first], (start, first), unit**2

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, promise
        point = start + unit * step
        value, gradient = objective(point) if step.any() else (first, first_gradient)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e30, np.zeros_like(step)
        if value > best[1]:
            best, promise = (point, value), float(gradient @ gradient) / 4
        return (first - value) / unit**2, -gradient / unit

    def check(_: np.ndarray) -> None:
        values.append(best[1])
        stalled = len(values) > 2 and values[-1] - values[-3] < tolerance
        arrived = (
            promise < tolerance / _CURVATURE_RANGE
            and values[-1] - values[-2] < _CURVATURE_RANGE * tolerance
        )
        if stalled or arrived:
            raise StopIteration

    options = {"maxiter": iterations, "maxls": _TRIES, "ftol": 0, "gtol": 0, "maxcor": _MEMORY}
    scipy.optimize.minimize(
        loss, np.zeros_like(start), jac=True, method="L-BFGS-B", callback=check, options=options
    )
    return *best, best[1] - first
