"""One stage for some shots: apply its instructions, measure its finished sites, and go past it.

Each shot has a vector on the bond to the left of the segment, which stands for all that was
measured there. The MPS to the right is an isometry. So an outcome's weight is the squared norm
of vector · segment, with the segment's sites set to that outcome.

To go on past a segment that waits, its unmeasured sites are measured too, and that result is
forgotten when a later stage takes the segment. This is the same as tracing them out, and needs
only a vector for each shot.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...simulation.instructions import Noise
from . import kernels, undoing
from .jumps import Jumps
from .povms import FinalPOVMs
from .segments import DenseSegment, apply_instructions, number_pairs, sort_by_row
from .stages import ScanStage


@dataclass
class Measurer:
    """Runs stages for the shots of ``circuits``, and writes their (sites, shots) ``bits``."""

    jumps: Mapping[Noise, Jumps]
    povms: FinalPOVMs
    circuits: np.ndarray
    bits: np.ndarray
    rng: np.random.Generator

    def run(
        self, stage: ScanStage, segment: DenseSegment, vectors: np.ndarray, onward: bool
    ) -> tuple[DenseSegment, np.ndarray]:
        """Return what remains if the stage waits, and if ``onward``, the vectors on its right."""
        sites = list(stage.sites)
        undoes = undoing.applies(stage, segment, self.povms)
        instructions = stage.instructions[:-1] if undoes else stage.instructions
        segment = apply_instructions(segment, instructions, sites, vectors, self.jumps, self.rng)
        if undoes:
            segment, self.bits[stage.done] = undoing.measure(segment, stage, vectors, self.rng)
            sites = [site for site in sites if site not in stage.done]
        unread = [site for site in sites if site in stage.done]
        rest = [site for site in sites if site not in stage.done]

        # With no left bond, a row's shots share their probabilities.
        if segment.tensors.shape[1] == 1:
            segment = self._project_out(unread, segment, sites, draw=True)
            if onward:
                ends = self._project_out(rest, segment, rest, draw=True)
                vectors = ends.tensors[ends.rows, 0, 0]
            return segment, vectors
        if unread or onward:
            vectors = self._shot_by_shot(segment, sites, vectors)
        if stage.waits:
            segment = self._project_out(unread, segment, sites, draw=False)
        return segment, vectors

    def _shot_by_shot(
        self, segment: DenseSegment, sites: list[int], vectors: np.ndarray
    ) -> np.ndarray:
        tensors, rows = segment
        return kernels.measure(
            np.ascontiguousarray(tensors).reshape(*tensors.shape[:2], -1),
            rows,
            sort_by_row(rows, len(tensors)),
            vectors,
            np.array(sites, np.intp),
            self.povms.rotations,
            self.povms.kinds,
            self.circuits,
            self.rng.random(len(rows)),
            self.bits,
        )

    def _project_out(
        self, gone: list[int], segment: DenseSegment, sites: list[int], draw: bool
    ) -> DenseSegment:
        """Project the sites ``gone`` onto their bits, which are drawn here or known already."""
        (tensors, rows), sites = segment, list(sites)
        _, left, _, right = tensors.shape
        for site in gone:
            kinds = self.povms.kinds[site].take(self.circuits)
            examples, rotated = number_pairs(rows, len(tensors), kinds, self.povms.counts[site])
            stride = right << len(sites) - 1 - sites.index(site)
            flat = np.ascontiguousarray(tensors).reshape(len(tensors), -1)
            halves, probabilities = kernels.branches(
                flat, rows[examples], self.povms.rotations[site], kinds[examples], stride
            )
            if draw:
                self.bits[site] = self.rng.random(len(rows)) < probabilities.take(rotated)
            halves = halves.reshape(2 * len(halves), left, -1, right)
            tensors, rows = DenseSegment(halves, 2 * rotated + self.bits[site]).take(slice(None))
            sites.remove(site)
        return DenseSegment(tensors, rows)
