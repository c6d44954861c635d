"""What the learner asks of a device, and its translation into batches of tapes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml

from ..states.block import Block, complete
from ..states.tree import TreeState
from ..synthesis import gate_operations, synthesize
from ..templates.unitary import block_unitary
from ..tomography import records
from ..tomography.records import Record, Z

#: Devices return 8 bytes a bit, so this bounds a batch's samples at 160 MB.
_BATCH_BITS = 20_000_000

#: Circuits that differ by less than this differ by rounding, which no number of shots could show.
_ROUNDING = 1e-10

#: For each circuit of a batch, its row of the request's bases and its shots.
Batch = list[tuple[int, int]]


@dataclass(frozen=True)
class Request:
    """Undo ``blocks``, then share ``shots`` evenly among the rows of ``bases``.

    ``gates``, if given, is a table of CNOTs and rotations on chain positions that prepares what
    ``blocks`` prepare. Its inverse is then sent in their place.
    """

    kind: str
    blocks: tuple[Block, ...]
    bases: np.ndarray
    shots: int
    gates: np.ndarray | None = None


def all_zeros(kind: str, state: TreeState, shots: int, gates: np.ndarray | None = None) -> Request:
    """Undo the whole of ``state``, by ``gates`` if given, and read every wire in Z."""
    return Request(kind, state.blocks, np.full((1, state.n_wires), Z, np.uint8), shots, gates)


def same_blocks(ours: Sequence[Block], theirs: Sequence[Block]) -> bool:
    """Whether two lists of blocks are one circuit, up to rounding."""
    return len(ours) == len(theirs) and all(
        a is b or (a.positions == b.positions and same_array(a.isometry, b.isometry))
        for a, b in zip(ours, theirs)
    )


def same_array(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether two arrays are equal, up to rounding."""
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=0, atol=_ROUNDING)


def batches(request: Request, max_circuits: int | None, max_shots: int | None) -> list[Batch]:
    """Split a request to fit the limits of the hardware, and of memory."""
    n_rows, n_wires = request.bases.shape
    room = max(1, _BATCH_BITS // n_wires)
    limit = min(room, max_shots or room)
    out: list[Batch] = [[]]
    used = 0
    for row in range(n_rows):
        shots = (request.shots + row) // n_rows
        pieces = -(-shots // limit)
        for piece in ((shots + index) // pieces for index in range(pieces)):
            if used + piece > room or len(out[-1]) == max_circuits:
                out.append([])
                used = 0
            out[-1].append((row, piece))
            used += piece
    return out


class TapeMaker:
    """Writes the tapes of one request. They share operator objects, so a simulator can too."""

    def __init__(
        self, request: Request, source: list[Any], wires: Sequence[Hashable], synthesized: bool
    ) -> None:
        self._request = request
        with qml.QueuingManager.stop_recording():
            self._sample = qml.sample(wires=list(wires))
            if request.kind == "calibration":
                self._prefixes = [[], [qml.PauliX([wire]) for wire in wires]]
            else:
                self._prefixes = [source + _disentanglers(request, wires, synthesized)]
            used = np.flatnonzero((request.bases != Z).any(axis=0)).tolist()
            self._turns = {
                at: (qml.RY(-np.pi / 2, [wires[at]]), qml.RX(np.pi / 2, [wires[at]])) for at in used
            }

    def tapes(self, batch: Batch) -> list[qml.tape.QuantumScript]:
        """One sampling tape for each circuit of the batch."""
        out = []
        for row, shots in batch:
            bases = self._request.bases[row]
            turns = [self._turns[at][bases[at]] for at in np.flatnonzero(bases != Z).tolist()]
            operations = self._prefixes[row % len(self._prefixes)] + turns
            out.append(qml.tape.QuantumScript(operations, [self._sample], shots=shots))
        return out


def _disentanglers(request: Request, wires: Sequence[Hashable], synthesized: bool) -> list[Any]:
    if request.gates is not None:
        return gate_operations(request.gates, wires, inverse=True)
    if synthesized and request.blocks:
        return synthesize(TreeState(tuple(wires), request.blocks), seed=0)._inverse_operations()
    return [
        block_unitary(complete(block.isometry).conj().T, [wires[at] for at in block.positions])
        for block in request.blocks
    ]


def to_record(request: Request, batch: Batch, samples: Any) -> Record:
    """Check a device's answer to a batch, and keep it."""
    if not hasattr(samples, "__len__") or len(samples) != len(batch):
        got = len(samples) if hasattr(samples, "__len__") else type(samples).__name__
        raise ValueError(f"samples must hold {len(batch)} arrays, one for each tape; got {got}.")
    n_wires, arrays = request.bases.shape[1], []
    for index, ((_, shots), sample) in enumerate(zip(batch, samples)):
        array = np.asarray(sample)
        expected = (shots, n_wires)
        if array.squeeze().shape != tuple(size for size in expected if size > 1):
            raise ValueError(
                f"samples[{index}] must have the shape (shots, wires) = {expected}, got "
                f"{array.shape}. Pass each tape's samples, in the order of the tapes."
            )
        bits = array == 1
        if not (bits | (array == 0)).all():
            raise ValueError(
                f"samples[{index}] must hold only 0 and 1. Eigenvalues ±1 become bits "
                "through (1 - value) / 2."
            )
        arrays.append(bits.reshape(expected))
    bases = request.bases[[row for row, _ in batch]]
    return records.from_samples(request.kind, request.blocks, bases, arrays)
