"""The template as one gate for each block, so that it is never written out as a chain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pennylane as qml

from ...states.block import complete
from ...templates import MPSTreePrep, rotations, turning
from .pieces import Order, Piece


def weights_of(op: MPSTreePrep) -> np.ndarray:
    """The template's weights from any interface; empty if it has none."""
    return np.asarray(qml.math.to_numpy(op.data[0]) if op.data else [], float)


def tree(op: MPSTreePrep, sites: Sequence[int], fresh: bool) -> Piece:
    """The blocks from the root down: isometries if the sites are ``fresh``, and else unitaries."""
    blocks = op.hyperparameters["state"].blocks
    inputs = [block.width if fresh else len(block.positions) for block in blocks]
    orders = [Order([sites[p] for p in b.positions], k) for b, k in zip(blocks, inputs)]
    matrices = [complete(b.isometry) if op.data or not fresh else b.isometry for b in blocks]
    weights = weights_of(op)
    sizes = [rotations.count(len(block.positions), block.width) for block in blocks]
    starts = np.cumsum([0, *sizes])

    shapes = defaultdict(list)  # Blocks of one shape are turned together.
    for index, block in enumerate(blocks if op.data else ()):
        shapes[len(block.positions), block.width].append(index)
    groups = []
    for (n_wires, width), members in shapes.items():
        places = starts[members, None] + np.arange(sizes[members[0]])
        unitaries = np.array([matrices[index] for index in members])
        columns = turning.turned(weights[places], n_wires, width, 2 ** inputs[members[0]])
        groups.append((members, places, width, unitaries, columns))
        for index, matrix in zip(members, unitaries @ columns):
            matrices[index] = matrix

    def gradients(environments: Sequence[np.ndarray]) -> list[np.ndarray]:
        found = [order.back(item) for order, item in zip(orders, reversed(environments))]
        gradient = np.zeros_like(weights)
        for members, places, width, unitaries, columns in groups:
            inner = unitaries.mT @ np.array([found[index] for index in members])
            gradient[places] = turning.angle_gradients(weights[places], width, columns, inner)
        return [gradient]

    return Piece([order.gate(matrix) for order, matrix in zip(orders, matrices)][::-1], gradients)
