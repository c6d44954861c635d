r"""The likelihood of every shot of a run, under one MPS and its noise.

The model of the source is

    ρ = (1 − w) N(|ψ⟩⟨ψ|) / ⟨ψ|ψ⟩ + w 1 / 2ⁿ,

where ψ is an MPS, N is Pauli noise on each wire, and w is the weight of white noise. If the last
bond of ψ is open it is traced out, which gives a general mixture. A shot with the outcome x, taken
behind the disentanglers U, has the probability p = tr(E_x U ρ U†), where E_x is the product of its
wires' effects. Behind U, two more rates take the place of N: see ``rates``. The log-likelihood is
the mean of log p over the shots.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import records
from ..records import Record
from . import rates as noise
from .shard import Evaluation, Shard
from .workers import Workers

#: Each shard builds its own tables, so their number grows as the root of the rows: two from this
#: many on, four from four times as many, and so on. Arbitrary.
_ROWS_FOR_TWO = 100_000
#: A shard of unitaries has tables for each of its circuits, so it holds at most this many.
#: Arbitrary.
_MAX_UNITARY_CIRCUITS = 128


class Likelihood:
    """The mean log-likelihood of a shot, with its gradient.

    Args:
        layers: Layer records, of which the first, and only the first, has no blocks.
        flips: Known readout error rates, of shape (n_wires, 2).
        workers: Where to compute.

    Attributes:
        shots: The number of shots in the records.
        exposure: For each noise rate, how many errors a unit of it causes in an average shot.
    """

    def __init__(
        self, layers: Sequence[Record], flips: np.ndarray, workers: Workers | None = None
    ) -> None:
        self.shots, self._local_shots = sum(record.shots for record in layers), layers[0].shots
        self.exposure = _exposure(layers, len(flips)) / self.shots
        self._workers = workers or Workers()
        first, *others = _parts(layers[0])
        self._shards = [Shard([first, *layers[1:]], flips), *(Shard([p], flips) for p in others)]

    def __call__(
        self,
        sites: Sequence[np.ndarray],
        rates: np.ndarray,
        amplitudes: bool = False,
        local_only: bool = False,
    ) -> Evaluation:
        """The value and its gradients.

        Args:
            sites: The MPS; a site may hold several wires.
            rates: The noise.
            amplitudes: Leave out N, so that a shot costs D² and not D⁴. Behind disentanglers only
                accepted shots then count, with their probability given that they were accepted.
            local_only: Use only the shots without disentanglers.
        """
        arguments = (list(sites), rates, amplitudes, local_only)
        parts = self._workers.map(Shard.evaluate, self._shards, arguments)
        shots = self._local_shots if local_only else self.shots
        self._workers.on_evaluation(max(site.shape[2] for site in sites), shots)
        values, by_sites, by_rates = zip(*parts)
        by_site = [sum(gradients) / shots for gradients in zip(*by_sites)]
        return Evaluation(sum(values) / shots, by_site, np.sum(by_rates, axis=0) / shots)

    def by_row(
        self,
        sites: Sequence[np.ndarray],
        rates: np.ndarray,
        amplitudes: bool = False,
        local_only: bool = False,
    ) -> np.ndarray:
        """Each distinct outcome's log-probability and count, of shape (2, rows).

        The rows come in an order that only ``amplitudes`` and ``local_only`` change.
        """
        arguments = (list(sites), rates, amplitudes, local_only)
        return np.hstack(self._workers.map(Shard.by_row, self._shards, arguments))


def _parts(record: Record) -> list[Record]:
    """Cut a record into shards. Only its size decides how, so any executor gives one result."""
    rows = len(record._counts)
    count = 2 ** max(0, math.floor(1 + math.log(rows / _ROWS_FOR_TWO, 4)))
    if record.unitaries is None:
        edges = np.linspace(0, rows, count + 1).astype(int)
        return [records.select(record, slice(a, b)) for a, b in zip(edges, edges[1:]) if a < b]
    circuits = len(record.bases)
    size = min(_MAX_UNITARY_CIRCUITS, -(-circuits // count))
    parts = []
    for first in range(0, circuits, size):
        part = records.select(record, np.flatnonzero(record._circuit // size == first // size))
        own = slice(first, first + size)
        part = replace(part, bases=record.bases[own], unitaries=record.unitaries[own])
        parts.append(replace(part, _circuit=part._circuit - first))
    return [part for part in parts if len(part._counts)]


def _exposure(layers: Sequence[Record], n_wires: int) -> np.ndarray:
    exposure = noise.uniform(n_wires, 0.0)
    noise.on_wires(exposure)[:] = layers[0].shots
    for record in layers[1:]:
        discarded = len(records.discarded_positions(record.blocks))
        exposure[noise.GATE_NOISE] += 3 * (n_wires - discarded) * record.shots
        exposure[noise.REJECT] += discarded * record.shots
    exposure[noise.WHITE] = sum(record.shots for record in layers)
    return exposure
