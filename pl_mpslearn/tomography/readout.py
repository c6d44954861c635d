"""Independent readout flips: measuring them, what they do, and undoing them in an estimate."""

from __future__ import annotations

import numpy as np

from .records import Record, column

#: At a flip rate of 0.5 a wire says nothing, and its confusion matrix has no inverse.
#: Arbitrary, below that.
_MAX_FLIP = 0.45


def flip_rates(record: Record, unbiased: bool = False) -> np.ndarray:
    """Each wire's probabilities that 0 reads 1 and that 1 reads 0, from a calibration record.

    Half an error is added, since none seen is not none possible. Over many wires those halves add
    up, so an estimate for the whole chain asks for ``unbiased`` rates.
    """
    n_circuits, n_wires = record.bases.shape
    # A hardware limit may split the two circuits into more. Zeros come first, and have the
    # smaller half of the shots.
    ends = np.cumsum(np.bincount(record._circuit, record._counts, n_circuits))
    prepared = (ends > record.shots // 2)[record._circuit].astype(np.intp)
    totals = np.bincount(prepared, record._counts, 2)
    wrong = [
        np.bincount(prepared, record._counts * (column(record, position) != prepared), 2)
        for position in range(n_wires)
    ]
    prior = 0.0 if unbiased else 0.5
    return np.minimum((np.array(wrong) + prior) / (totals + 2 * prior), _MAX_FLIP)


def response(flips: np.ndarray) -> np.ndarray:
    """The 2×2 matrix that takes (⟨1⟩, ⟨σ⟩) of a wire to the probabilities of reading 0 and 1.

    ``flips`` holds the probabilities that a 0 reads 1 and that a 1 reads 0.
    """
    confusion = np.array([[1 - flips[0], flips[1]], [flips[0], 1 - flips[1]]])
    return confusion @ np.array([[0.5, 0.5], [0.5, -0.5]])


def as_rates(flips: np.ndarray) -> np.ndarray:
    """For each wire, the rate θ of each of X, Y and Z errors that its readout error contains.

    Flips f₀ and f₁ take ⟨σ⟩ to (1 − f₀ − f₁)⟨σ⟩ + f₁ − f₀. That is a decay of |f₁ − f₀| after
    depolarising noise that shrinks ⟨σ⟩ by e^(−4θ).
    """
    return -np.log((1 - flips.sum(axis=1)) / (1 - np.abs(flips[:, 0] - flips[:, 1]))) / 4


def loss_variance(flips: np.ndarray, calibration_shots: int) -> float:
    """The variance that calibrating ``flips`` adds to a source's lost fidelity.

    A mean flip rate f looks like errors at the total rate 3f/2. Each wire's f is the mean of
    ``calibration_shots`` readings, and half a flip is added, since none seen is not none possible.
    """
    mean = flips.mean(axis=1) + 0.5 / calibration_shots
    return float((3 / 2) ** 2 * np.sum(mean * (1 - mean)) / calibration_shots)


def corrected_zero_rate(record: Record, flips: np.ndarray) -> float:
    """The probability of all zeros before the readout, by the inverse confusion matrices."""
    weights = record._counts / record.shots
    for position, (up, down) in enumerate(flips):
        weights = (
            weights * (np.array([1 - down, -down]) / (1 - up - down))[column(record, position)]
        )
    return float(np.clip(weights.sum(), 0, 1))
