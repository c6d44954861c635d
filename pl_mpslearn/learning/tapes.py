"""From a batch to its tapes, and from their samples to a record."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml

from ..states.block import complete
from ..states.tree import TreeState
from ..synthesis import gate_operations, synthesize
from ..templates.unitary import block_unitary
from ..tomography import records
from ..tomography.records import Record, Z
from .batches import Batch
from .requests import Request


def with_gates(request: Request) -> Request:
    """``request`` with gates for its blocks. If it has none yet, they must be a whole tree."""
    if request.gates is not None or not request.blocks:
        return request
    state = TreeState(tuple(range(request.bases.shape[1])), request.blocks)
    return replace(request, gates=synthesize(state, seed=0)._table())


class TapeMaker:
    """Writes the tapes of one request. They share operator objects, so a simulator can too."""

    def __init__(self, request: Request, source: list[Any], wires: Sequence[Hashable]) -> None:
        self.request = request
        with qml.QueuingManager.stop_recording():
            self._sample = qml.sample(wires=list(wires))
            if request.kind == "calibration":
                self._prefixes = [[], [qml.PauliX([wire]) for wire in wires]]
            else:
                self._prefixes = [source + _disentanglers(request, wires)]
            used = np.flatnonzero((request.bases != Z).any(axis=0)).tolist()
            self._turns = {
                at: (qml.RY(-np.pi / 2, [wires[at]]), qml.RX(np.pi / 2, [wires[at]])) for at in used
            }

    def tapes(self, batch: Batch) -> list[qml.tape.QuantumScript]:
        """One sampling tape for each circuit of the batch."""
        out = []
        for row, shots in batch:
            bases = self.request.bases[row]
            turns = [self._turns[at][bases[at]] for at in np.flatnonzero(bases != Z).tolist()]
            operations = self._prefixes[row % len(self._prefixes)] + turns
            out.append(qml.tape.QuantumScript(operations, [self._sample], shots=shots))
        return out


def _disentanglers(request: Request, wires: Sequence[Hashable]) -> list[Any]:
    if request.gates is not None:
        return gate_operations(request.gates, wires, inverse=True)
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
