"""The state of one block from its Pauli counts, by rank-limited maximum likelihood."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..states import pauli_basis
from ..states.block import complete
from . import readout
from .optimize import maximize

#: The highest rank that is tried. A block keeps at most this many vectors. Arbitrary.
_MAX_RANK = 32
#: No probability is taken as less than this, so that its logarithm is finite. Arbitrary.
_LEAST_PROBABILITY = 1e-13
#: A start's least eigenvalue, and the size of its twist. Real or sparse data put it on a saddle.
#: Arbitrary.
_LEAST_START = 1e-3
#: A column counts as at least this share of the mean weight, since a lighter one may grow.
#: Arbitrary.
_LEAST_COLUMN = 0.05
#: Shot noise costs the log-likelihood 1 for each entry of G. This share of that is worth no
#: iteration, and there are at most this many. Arbitrary.
_TOLERANCE, _MAX_ITERATIONS = 1e-3, 300


class BlockEstimate(NamedTuple):
    """Eigenvalues in falling order, their eigenvectors as columns, and the rank the data need."""

    values: np.ndarray
    vectors: np.ndarray
    rank: int


def estimate_block(
    settings: np.ndarray, counts: np.ndarray, flips: np.ndarray, rank: int, least_rank: int
) -> BlockEstimate:
    """Fit ρ = GG† to a block's counts, doubling or halving the columns of G as the data ask.

    A mixed or more entangled source raises the rank, so that it does not bias the leading
    eigenvectors.

    Args:
        settings: Pauli bases, of shape (settings, k).
        counts: Shape (settings, 2**k).
        flips: Readout error rates, of shape (k, 2).
        rank: The rank to try first.
        least_rank: The rank is not lowered below this.
    """
    size = counts.shape[1]
    if not counts.any():
        return BlockEstimate(np.full(size, 1 / size), np.eye(size, dtype=complex), rank)
    block = _BlockLikelihood(settings, counts, flips)
    factor, value = block.fit(block.linear_start(min(rank, size)))
    raised = False
    while factor.shape[1] < min(size, _MAX_RANK):
        wider, better = block.fit(block.widen(factor))
        if not block.is_significant(better - value, factor, wider):
            break
        factor, value, raised = wider, better, True
    while not raised and factor.shape[1] > least_rank:
        columns = max(least_rank, factor.shape[1] // 2)
        vectors, values, _ = np.linalg.svd(factor, full_matrices=False)
        narrower, worse = block.fit(vectors[:, :columns] * values[:columns])
        if block.is_significant(value - worse, narrower, factor):
            break
        factor, value = narrower, worse
    vectors, values, _ = np.linalg.svd(factor, full_matrices=False)
    spectrum = np.pad(values**2 / np.sum(values**2), (0, size - len(values)))
    return BlockEstimate(spectrum, np.hstack([vectors, block.complement(factor)]), len(values))


class _BlockLikelihood:
    def __init__(self, settings: np.ndarray, counts: np.ndarray, flips: np.ndarray) -> None:
        self.n_wires, self.size, self.shots = settings.shape[1], counts.shape[1], counts.sum()
        self.frequencies = counts / self.shots
        self.response = reduce(np.kron, [readout.response(pair) for pair in flips])
        # A setting sees 2**k Pauli words: its own letter or the identity on each wire.
        self.words = np.zeros((len(settings), 1), np.intp)
        for letters in settings.T.astype(np.intp) + 1:
            choices = letters[:, None, None] * np.arange(2)
            self.words = (4 * self.words[:, :, None] + choices).reshape(len(settings), -1)

    def _sum_by_word(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.words.ravel(), values.ravel(), self.size**2)

    def _matrix(self, coefficients: np.ndarray) -> np.ndarray:
        return pauli_basis.combine(coefficients, self.n_wires).reshape(self.size, self.size)

    def _evaluate(self, factor: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean log-likelihood of GG†, not yet normalised, and its derivative by ρ."""
        traces = pauli_basis.traces((factor @ factor.conj().T).ravel(), self.n_wires)[0].real
        probabilities = np.maximum(traces[self.words] @ self.response.T, 0) + _LEAST_PROBABILITY
        by_word = self._sum_by_word((self.frequencies / probabilities) @ self.response)
        return float(np.vdot(self.frequencies, np.log(probabilities))), self._matrix(by_word)

    def linear_start(self, rank: int) -> np.ndarray:
        """Linear inversion, with words that were rarely seen shrunk toward zero."""
        totals = self.frequencies.sum(axis=1, keepdims=True) + np.zeros(self.size)
        sums = self._sum_by_word(np.linalg.solve(self.response, self.frequencies.T).T)
        means = sums / (self._sum_by_word(totals) + self.size / self.shots)
        values, vectors = np.linalg.eigh(self._matrix(means) / self.size)
        values = np.maximum(values[-rank:], _LEAST_START)
        twist = _LEAST_START * np.exp(1j * np.arange(self.size * rank) ** 2).reshape(
            self.size, rank
        )
        return (vectors[:, -rank:] + twist / np.sqrt(self.size)) * np.sqrt(values / values.sum())

    def fit(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        """Maximise the likelihood less tr ρ, whose optimum has trace 1."""
        # The curvature along a column grows with its weight; this evens it out.
        scale = 1 / np.sqrt(np.linalg.norm(start, axis=0) ** 2 * start.shape[1] + _LEAST_COLUMN)

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            factor = point.view(complex).reshape(start.shape) * scale
            value, by_rho = self._evaluate(factor)
            gradient = 2 * (by_rho @ factor - factor) * scale
            return value - np.vdot(factor, factor).real, gradient.ravel().view(float)

        point = (start / scale).astype(complex).ravel().view(float)
        tolerance = _TOLERANCE * start.size / self.shots
        point, value, _ = maximize(
            objective, point, tolerance=tolerance, iterations=_MAX_ITERATIONS
        )
        return point.view(complex).reshape(start.shape) * scale, value

    def complement(self, factor: np.ndarray) -> np.ndarray:
        """A basis of what ``factor`` leaves out, the directions that the data want most first."""
        outside = complete(factor)[:, factor.shape[1] :]
        by_rho = outside.conj().T @ self._evaluate(factor)[1] @ outside
        return outside @ np.linalg.eigh(by_rho)[1][:, ::-1]

    def widen(self, factor: np.ndarray) -> np.ndarray:
        """``factor`` with up to twice the columns."""
        weight = 1 / np.sqrt(self.shots)  # That of shot noise.
        return np.hstack([factor, np.sqrt(weight) * self.complement(factor)[:, : factor.shape[1]]])

    def is_significant(self, gain: float, narrow: np.ndarray, wide: np.ndarray) -> bool:
        """Akaike's criterion plus two deviations, since a long chain asks this many times."""
        low, high = narrow.shape[1], wide.shape[1]
        parameters = (high - low) * (2 * self.size - high - low)
        return gain * self.shots > parameters + 2 * np.sqrt(parameters) + 2
