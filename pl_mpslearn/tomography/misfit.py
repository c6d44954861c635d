"""Whether a model fits shots that it has not seen.

A *view* is a few wires. For shot s let r_s be its outcome there as a one-hot vector, less the
model's probabilities. Within a group of m shots that were measured alike, U = ‖Σ r_s‖² − Σ ‖r_s‖²
has the mean m(m − 1) d², where d is the Euclidean distance between the true probabilities and the
model's. That holds however few shots a group has. Groups are first the view's own settings, and
then whole circuits, which shows drift and bits that belong to other wires.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from . import outcomes, records
from .mixed import MixedState
from .records import Record

#: With enough shots any model fails. A distance below this moves no probability by more than
#: 0.04. Arbitrary.
_TOLERATED_DISTANCE = 0.05
#: A model fitted to N shots is itself off by a d² of up to this over N, on three wires. Arbitrary.
_FIT_ERROR = 20
#: The probability that a model which is right is called a misfit. Arbitrary.
_FALSE_ALARM = 1e-3
#: The least tr Σ² of a shot's covariance Σ. Two rare outcomes that coincide are no evidence.
#: Arbitrary.
_LEAST_SPREAD = 0.02
#: The wires of a view of neighbours. Arbitrary.
_NEIGHBOURS = 3


class Misfit(NamedTuple):
    """The view that the model fits worst, and the distance d there."""

    positions: tuple[int, ...]
    distance: float


def find_misfit(
    model: MixedState, flips: np.ndarray, held_out: Record, fitted_shots: int
) -> Misfit | None:
    """The worst view among those that fail, or ``None`` if none does."""
    if not len(held_out._counts):
        return None
    views = list(_views(len(flips)))
    tolerated = _TOLERATED_DISTANCE**2 + _FIT_ERROR / fitted_shots
    settings, found = outcomes.settings(held_out), []
    for view in views:
        counts = _counts(held_out, view)
        probabilities = _probabilities(model, flips, held_out, view)
        alike = settings[:, view] @ (int(settings.max()) + 1) ** np.arange(len(view))
        _, first, group = np.unique(alike, return_index=True, return_inverse=True)
        pooled = np.array([np.bincount(group, column) for column in counts.T]).T
        found.append([_moments(pooled, probabilities[first]), _moments(counts, probabilities)])

    # A fault may be large in one view, or small in all runs of neighbours.
    moments, least = np.array(found), _FALSE_ALARM / (2 * len(views) + 2)
    runs = np.array([len(view) == len(views[0]) for view in views])
    failed = _p_values(moments, tolerated) < least
    failed[runs] |= _p_values(moments[runs].sum(axis=0), tolerated) < least
    if not failed.any():
        return None
    squared = failed * moments[..., 0] / np.maximum(moments[..., 1], 1)
    return Misfit(tuple(views[squared.max(axis=1).argmax()]), float(np.sqrt(squared.max())))


def _views(n_wires: int) -> Iterator[list[int]]:
    """Runs of neighbours, and pairs at distances that double."""
    size = min(_NEIGHBOURS, n_wires)
    for start in sorted({*range(0, n_wires - size, _NEIGHBOURS - 1), n_wires - size}):
        yield list(range(start, start + size))
    distance = _NEIGHBOURS
    while distance < n_wires:
        yield from ([at, at + distance] for at in range(0, n_wires - distance, distance))
        distance *= 2


def _counts(record: Record, view: list[int]) -> np.ndarray:
    """Each circuit's counts of the view's outcomes."""
    index = record._circuit
    for position in view:
        index = 2 * index + records.column(record, position)
    counts = np.bincount(index, record._counts, len(record.bases) << len(view))
    return counts.reshape(len(record.bases), -1)


def _probabilities(
    model: MixedState, flips: np.ndarray, record: Record, view: list[int]
) -> np.ndarray:
    """Each circuit's probabilities of the view's outcomes under the model."""
    settings, circuits = outcomes.settings(record), len(record.bases)
    probabilities = np.broadcast_to(model._pauli_values(view), (circuits, 1, 4 ** len(view)))
    for position in view:  # (circuits, outcomes so far, words to come)
        effects = outcomes.effects(record, position, flips[position]).reshape(-1, 1, 2, 4)
        by_letter = probabilities.reshape(circuits, probabilities.shape[1], 4, -1)
        probabilities = (effects[settings[:, position]] @ by_letter).reshape(
            circuits, -1, by_letter.shape[3]
        )
    return probabilities[:, :, 0]


def _moments(counts: np.ndarray, probabilities: np.ndarray) -> list[float]:
    """Summed over groups: U, m(m − 1), the mean of Σ‖r‖², and the variance of U under the model."""
    shots, square = counts.sum(axis=1), (probabilities**2).sum(axis=1)
    pairs = shots * (shots - 1)
    singles = shots * (1 + square) - 2 * (counts * probabilities).sum(axis=1)
    statistic = ((counts - shots[:, None] * probabilities) ** 2).sum() - singles.sum()
    spread = np.maximum(square - 2 * (probabilities**3).sum(axis=1) + square**2, _LEAST_SPREAD)
    mean = (shots > 1) * shots @ np.maximum(1 - square, np.sqrt(_LEAST_SPREAD))
    return [statistic, pairs.sum(), mean, 2 * pairs @ spread]


def _p_values(moments: np.ndarray, tolerated: float) -> np.ndarray:
    """The probability of so large a U if d² were just the tolerated one.

    U plus the mean of Σ‖r‖² is close to a scaled χ² with that mean and U's variance.
    """
    statistic, pairs, mean, variance = np.moveaxis(moments, -1, 0)
    excess = np.maximum(mean + statistic - tolerated * pairs, 0)
    with np.errstate(invalid="ignore"):  # Groups of single shots say nothing.
        probability = scipy.special.gammaincc(mean**2 / variance, excess * mean / variance)
    return np.where(pairs > 0, probability, 1.0)
