"""How strongly each two wires belong together, by their connected correlations.

A shot reads s = ±1 on a wire along an axis u. With r the wire's Bloch vector, x = (s − r·u) u is a
centred sample of its three Paulis. For two wires and for three,

    C_ab = Σ x_a x_b / Σ u_a² u_b²,      C_abc = Σ x_a x_b x_c / Σ u_a² u_b² u_c²,

summed over shots, estimate the connected correlations. The strength of a group is Σ C², which no
rotation of single wires changes. Triples matter where pairs say nothing, as in a cluster state.
Correlations that need four wires or more are not seen.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...states.ordering import anneal, order_by_weights
from ...tomography import outcomes, records
from ...tomography.records import Record

#: Pairs are read from at most this many bits, which bounds the samples at 250 MB. Arbitrary.
_PAIR_BITS = 10**7
#: Triples cost 9 n³ operations a shot. They get this many, about half a second's worth. Arbitrary.
_TRIPLE_OPERATIONS = 3e10
#: The fewest shots for triples, and the most. Derived: with the fewest, a strength of 1 gives
#: χ² = 27 + 2500/27, past the threshold for the triples of 1,000 wires. The most is arbitrary.
_TRIPLE_SHOTS = (2500, 20_000)
#: Shot noise alone passes for a correlation this often, among all pairs and among all triples.
#: A false triple does more harm, since it comes from fewer shots and so is stronger. Arbitrary.
_FALSE_PAIRS, _FALSE_TRIPLES = 1, 0.05
#: Sites are far apart beyond this distance, and each gets this many moves to join them. Arbitrary.
_FAR, _JOINING_MOVES = 8, 40


class _CentredSamples(NamedTuple):
    """Centred samples, with the three Paulis of each wire side by side."""

    values: np.ndarray  # x, of shape (rows, 3 n)
    counts: np.ndarray  # (rows,)
    exposure: np.ndarray  # u², of shape (circuits, 3 n)
    shots: np.ndarray  # (circuits,)
    variance: np.ndarray  # Of s − r·u along each Pauli, of shape (3 n,)


def correlation_weights(
    record: Record, site_wires: int, rng: np.random.Generator, *, triples: bool = True
) -> np.ndarray:
    """For each two sites, the root of the strength of all pairs and triples with a wire in both.

    Groups that do not stand out from shot noise count as zero. The root gives a weak link its
    due: to break one costs more than to stretch a strong one, which a larger bond can span.
    """
    n_wires = record.bases.shape[1]
    weights = _pair_weights(_centre(records.thin(record, _PAIR_BITS // n_wires, rng)))
    if triples and n_wires > 2:
        rows = int(np.clip(_TRIPLE_OPERATIONS / (9 * n_wires**3), *_TRIPLE_SHOTS))
        weights += _triple_weights(_centre(records.thin(record, rows, rng)))
    n_sites = n_wires // site_wires
    weights = weights.reshape(n_sites, site_wires, n_sites, site_wires).sum(axis=(1, 3))
    return np.sqrt(weights + weights.T) * (1 - np.eye(n_sites))


def order_by_correlations(weights: np.ndarray) -> np.ndarray:
    """The order with the least :func:`spread`.

    The annealing draws pairs by their weight, and can overlook a weak link that joins two long
    stretches. So it is repeated with moves for the pairs that it left far apart.
    """
    order = order_by_weights(weights)
    first, second = np.nonzero(np.triu(weights))
    pair_weights, places = weights[first, second], np.argsort(order)
    parted = weights * (np.abs(places[:, None] - places) > _FAR)
    if not parted.any():
        return order

    def cost(order: np.ndarray) -> float:
        places = np.argsort(order)
        return float(pair_weights @ np.log1p(np.abs(places[first] - places[second])))

    return anneal(cost, order, _JOINING_MOVES * len(order), attraction=parted)


def spread(weights: np.ndarray, order: np.ndarray) -> float:
    """Σ weight · log(1 + distance) over pairs, which is what ``order_by_weights`` lowers."""
    places = np.argsort(order)
    return float(np.sum(weights * np.log1p(np.abs(places[:, None] - places)))) / 2


def _centre(record: Record) -> _CentredSamples:
    n_circuits, n_wires = record.bases.shape
    circuit, counts = record._circuit, record._counts.astype(np.float32)
    shots = np.bincount(circuit, counts, n_circuits)
    values = np.empty((n_wires, 3, len(counts)), np.float32)
    exposure, variance = np.empty((n_circuits, n_wires, 3), np.float32), np.empty((n_wires, 3))
    for wire in range(n_wires):
        axes = outcomes.axes(record, wire).round(12)
        signs = 1.0 - 2.0 * records.column(record, wire)
        sums = np.bincount(circuit, signs * counts, n_circuits)
        bloch = np.linalg.lstsq((axes.T * shots) @ axes, axes.T @ sums, rcond=None)[0]
        residuals = signs - (axes @ bloch)[circuit]
        values[wire] = axes.T[:, circuit] * residuals
        exposure[:, wire] = axes**2
        squares = np.bincount(circuit, residuals**2 * counts, n_circuits)
        # One shot's worth is added: a rare outcome that was never seen is still possible.
        variance[wire] = (squares @ axes**2 + 1) / (shots @ axes**2 + 1)
    flat = np.ascontiguousarray(values.reshape(3 * n_wires, -1).T)
    squared_axes = exposure.reshape(n_circuits, -1)
    return _CentredSamples(
        flat, counts, squared_axes, shots.astype(np.float32), variance.astype(np.float32).ravel()
    )


def _pair_weights(samples: _CentredSamples) -> np.ndarray:
    """The strength of each pair, above the diagonal."""
    n_wires = len(samples.variance) // 3
    moments = _moments(samples, slice(None), None)
    return _strengths(moments[None], level=_FALSE_PAIRS / math.comb(n_wires, 2))


def _triple_weights(samples: _CentredSamples) -> np.ndarray:
    """Above the diagonal, for each pair the summed strength of the triples that it is in."""
    n_wires = len(samples.variance) // 3
    weights = np.zeros((n_wires, n_wires))
    for first in range(n_wires - 2):
        later = slice(3 * first + 3, None)
        moments = np.array([_moments(samples, later, 3 * first + pauli) for pauli in range(3)])
        strengths = _strengths(moments, level=_FALSE_TRIPLES / math.comb(n_wires, 3))
        weights[first + 1 :, first + 1 :] += strengths
        weights[first, first + 1 :] += strengths.sum(axis=0) + strengths.sum(axis=1)
    return weights


def _moments(samples: _CentredSamples, columns: slice, third: int | None) -> np.ndarray:
    """For each two of ``columns``, and a ``third``: Σ x x x, its variance if C = 0, and Σ u²u²u².

    Rare outcomes give a sum heavy tails. So its variance is the larger of the one that
    independent wires would give, and the sum of its squared terms.
    """
    values, exposure = samples.values[:, columns], samples.exposure[:, columns]
    factor, counts, shots = np.ones(len(values), np.float32), samples.counts, samples.shots
    expected = np.outer(samples.variance[columns], samples.variance[columns])
    if third is not None:
        rows = np.flatnonzero(samples.values[:, third])  # In Pauli bases, one in three.
        values, factor, counts = values[rows], samples.values[rows, third], counts[rows]
        shots, expected = shots * samples.exposure[:, third], expected * samples.variance[third]
    sums = (values.T * (counts * factor)) @ values
    squares = _gram(values**2, counts * factor**2)
    seen = _gram(exposure, shots)
    return np.array([sums, np.maximum(squares, expected * seen), seen])


def _gram(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ_rows weight · column_i · column_j, in the form whose symmetry BLAS uses."""
    scaled = columns * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def _strengths(moments: np.ndarray, level: float) -> np.ndarray:
    """Σ C² less its bias for each two wires above the diagonal, or 0 if χ² does not stand out.

    ``moments`` holds those of :func:`_moments` for each Pauli of a third wire, or just once.
    ``level`` is the probability that shot noise passes the test.
    """
    sums, variance, seen = moments.swapaxes(0, 1)
    n_wires = sums.shape[1] // 3

    def by_wires(cells: np.ndarray) -> np.ndarray:
        rows = cells.sum(axis=0).reshape(n_wires, 3, -1).sum(axis=1)
        return rows[:, 0::3] + rows[:, 1::3] + rows[:, 2::3]

    chi_squared = by_wires(sums**2 / np.maximum(variance, np.finfo(np.float32).tiny))
    threshold = chdtri(9 * len(sums), level)
    strengths = by_wires((sums**2 - variance) / np.maximum(seen, 1) ** 2)
    return np.triu(np.maximum(strengths, 0) * (chi_squared > threshold), 1)
