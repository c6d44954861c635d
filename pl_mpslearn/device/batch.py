"""Running a batch of tapes, with the work that they share done once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from pennylane.exceptions import DeviceError
from pennylane.measurements import ProbabilityMP
from pennylane.tape import QuantumScript

from ..simulation.instructions import Instruction
from ..simulation.mps_state import MPSState
from .channels import NOISE_NEEDS_SHOTS
from .compiler import Compiler, Program
from .exact import ExactResults
from .prefixes import Path, paths
from .sampler import Sampler
from .shot_groups import ShotGroup, add_results, shot_groups


class _Job(NamedTuple):
    """A circuit that serves tape ``tape``: one group, or the exact measurements ``indices``."""

    tape: int
    program: Program
    group: ShotGroup | None = None
    indices: Sequence[int] = ()


class TapeBatch:
    """Tapes whose measurements all name their wires, on an MPS that holds every wire."""

    def __init__(self, tapes: Sequence[QuantumScript], wires: Sequence[Hashable]) -> None:
        self._tapes = tapes
        self._compiler = Compiler(wires)
        self._results: list[list[list[Any]]] = [
            [[None] * len(tape.measurements) for _ in range(tape.shots.num_copies or 1)]
            for tape in tapes
        ]
        #: For each tape, the weight that truncation dropped.
        self.discarded = [0.0] * len(tapes)

    @property
    def _n_sites(self) -> int:
        return max(len(self._compiler.site_of), 1)

    def run(
        self, start: MPSState, readout_prob: float, rng: np.random.Generator
    ) -> tuple[Any, ...]:
        """Return the result of each tape, in PennyLane's nesting."""
        groups: dict[tuple[Instruction, ...], list[_Job]] = defaultdict(list)
        for index in range(len(self._tapes)):
            for job in self._jobs(index, readout_prob):
                groups[job.program.instructions].append(job)
        for path in paths(groups, start):
            if sampled := [job for job in groups[path.instructions] if job.group]:
                self._sample(path, sampled, readout_prob, rng)
            if exact := [job for job in groups[path.instructions] if not job.group]:
                self._contract(path, exact)
        nested = [[row[0] if len(row) == 1 else tuple(row) for row in r] for r in self._results]
        return tuple(
            tuple(rows) if tape.shots.has_partitioned_shots else rows[0]
            for tape, rows in zip(self._tapes, nested)
        )

    def _jobs(self, index: int, readout_prob: float) -> Iterator[_Job]:
        tape, compiled = self._tapes[index], self._compiler.compile
        if tape.shots:
            for group in shot_groups(tape.measurements, tape.shots.total_shots):
                yield _Job(index, compiled(tape.operations + group.rotations), group)
            return
        program = compiled(tape.operations)
        if readout_prob or program.noisy:
            raise DeviceError(NOISE_NEEDS_SHOTS)
        plain = []
        for at, measurement in enumerate(tape.measurements):
            if isinstance(measurement, ProbabilityMP) and measurement.obs is not None:
                rotated = compiled(tape.operations + list(measurement.diagonalizing_gates()))
                yield _Job(index, rotated, indices=[at])
            else:
                plain.append(at)
        if plain:
            yield _Job(index, program, indices=plain)

    def _contract(self, path: Path, jobs: Sequence[_Job]) -> None:
        state = path.state(len(path.instructions))
        shared = [tensor[0] for tensor in state.right_canonical(self._n_sites)]
        for job in jobs:
            exact = ExactResults(job.program.finish(shared), self._compiler.site_of)
            measurements = self._tapes[job.tape].measurements
            for at in job.indices:
                self._results[job.tape][0][at] = exact.measure(measurements[at])
            self._report(job, state.discarded.item())

    def _sample(
        self, path: Path, jobs: Sequence[_Job], readout_prob: float, rng: np.random.Generator
    ) -> None:
        shots = [self._tapes[job.tape].shots.total_shots for job in jobs]
        sampler = Sampler(path, self._n_sites, [job.program.finals for job in jobs], shots)
        chunks, chunk = sampler.chunks(rng), np.empty((0, 0), np.uint8)
        for job, count in zip(jobs, shots):
            assert job.group is not None
            sites = [self._compiler.site_of[wire] for wire in job.group.basis]
            bits, filled = np.empty((count, len(sites)), np.uint8), 0
            while filled < count:
                chunk = chunk if chunk.shape[1] else next(chunks)
                part, chunk = chunk[sites, : count - filled], chunk[:, count - filled :]
                if readout_prob:
                    part ^= rng.random(part.shape) < readout_prob
                bits[filled : filled + part.shape[1]] = part.T
                filled += part.shape[1]
            add_results(job.group, bits, self._tapes[job.tape].shots, self._results[job.tape])
        for job in jobs:
            self._report(job, sampler.discarded)

    def _report(self, job: _Job, discarded: float) -> None:
        self.discarded[job.tape] = max(self.discarded[job.tape], float(discarded))
