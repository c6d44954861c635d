"""Knowing a tape again, so that a backward pass need not repeat the forward pass before it."""

from __future__ import annotations

from collections.abc import Hashable

from pennylane.tape import QuantumScript

from ...templates import MPSTreePrep
from .pieces import angles_of, is_rotation
from .trees import weights_of


def tape_key(tape: QuantumScript) -> Hashable | None:
    """A key that a tape shares with its NumPy copy; ``None`` unless it trains angles alone.

    PennyLane rebuilds operators for the backward pass, but leaves those with NumPy data alone.
    """
    trainable, offset = set(tape.trainable_params), 0
    parts: list[Hashable] = []
    for op in tape.operations:
        if is_rotation(op):
            word = op.hyperparameters.get("pauli_word")
            parts.append((type(op), op.wires.labels, word, angles_of(op)))
        elif isinstance(op, MPSTreePrep):
            parts.append((op.hyperparameters["state"], op.wires.labels, weights_of(op).tobytes()))
        elif trainable.isdisjoint(range(offset, offset + len(op.data))):
            parts.append(id(op))
        else:
            return None
        offset += len(op.data)
    if not trainable or max(trainable) >= offset:
        return None
    return *parts, *map(id, tape.measurements), frozenset(trainable)
