"""The circuits that a learner sends, on the states that the manual learns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

import pl_mpslearn as plm
from pl_mpslearn.states.block import complete


def quench(n: int, steps: int, angle: float = 1.0) -> list[Any]:
    """A Néel state, then steps of IsingXY on the even pairs and the odd pairs."""
    pairs = [[wire, wire + 1] for first in (0, 1) for wire in range(first, n - 1, 2)]
    flips = [qml.X(wire) for wire in range(1, n, 2)]
    return flips + [qml.IsingXY(angle, pair) for _ in range(steps) for pair in pairs]


def inverse(blocks: Any) -> list[Any]:
    """The unitaries that undo some blocks of a tree."""
    return [qml.QubitUnitary(complete(b.isometry).conj().T, b.positions) for b in blocks]


def first_layers(state: plm.TreeState, count: int) -> tuple[list[Any], list[int]]:
    """The inverse of a tree's first layers, and the wires that they keep."""
    blocks = [block for block in state.blocks if block.layer < count]
    gone = {wire for block in blocks for wire in block.discarded_wires}
    return inverse(blocks), [wire for wire in state.wires if wire not in gone]


def settings(head: list[Any], n: int, turned: Any, count: int, shots: int) -> list[QuantumScript]:
    """Tapes that run ``head``, and read the wires ``turned`` in random Pauli bases."""
    rng, sample = np.random.default_rng(0), qml.sample(wires=range(n))
    turns = [([qml.RY(-np.pi / 2, w)], [qml.RX(np.pi / 2, w)], []) for w in turned]
    tails = ([op for own in turns for op in own[rng.integers(3)]] for _ in range(count))
    return [QuantumScript(head + tail, [sample], shots=shots // count) for tail in tails]
