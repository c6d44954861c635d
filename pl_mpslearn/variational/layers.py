"""Layers of two-qubit gates after a tree: where they go, and the circuit that they make."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import torch

from ..simulation.instructions import Gate
from ..states.block import Shape
from ..states.contraction import matrix_shapes
from ..states.tree import TreeState
from ..states.widen import spans
from .isometries import Isometries
from .simulation import BuiltCircuit, Parametrised


def crossing_pairs(state: TreeState, layers: int) -> list[tuple[int, int]]:
    """Neighbours for each layer: bonds that have waited longest first, then the highest cuts."""
    height = np.full(state.n_wires - 1, state.n_layers)  # The lowest layer that spans each bond.
    for block, (start, stop) in zip(state.blocks, spans(state.blocks)):
        height[start : stop - 1] = np.minimum(height[start : stop - 1], block.layer)
    last_used, pairs = np.zeros_like(height), []
    for layer in range(1, layers + 1):
        busy: set[int] = set()
        for bond in np.lexsort((-height, last_used)).tolist():
            if busy.isdisjoint((bond, bond + 1)):
                busy.update((bond, bond + 1))
                pairs.append((bond, bond + 1))
                last_used[bond] = layer
    return pairs


def applied_order(n_blocks: int, n_gates: int) -> list[int]:
    """The tree's blocks are stored from the leaves up, and the layers' gates after them."""
    return [*reversed(range(n_blocks)), *range(n_blocks, n_gates)]


def remove_phases(flat: torch.Tensor, shapes: Sequence[Shape], n_blocks: int) -> torch.Tensor:
    """Give the layers' gates determinant 1: no rotation carries the derivative of a phase."""
    n_gates = len(shapes) - n_blocks
    tree, layers = flat.split([len(flat) - 16 * n_gates, 16 * n_gates])
    layers = layers.view(n_gates, 4, 4)
    layers = layers / torch.linalg.det(layers)[:, None, None] ** 0.25
    return torch.cat([tree, layers.reshape(-1)])


def parametrise(
    blocks: Isometries, n_blocks: int, wires: Sequence[Hashable], any_phase: bool
) -> Parametrised:
    """The tree and its layers as instructions, with the phase of ``circuit()`` unless any will do.

    The parameters are those before the orthonormalisation, so that every value is a circuit.
    """
    shapes, order = blocks.shapes, applied_order(n_blocks, len(blocks.shapes))
    sizes = matrix_shapes(shapes)
    ends = np.cumsum([rows * columns for rows, columns in sizes])

    @torch.enable_grad()
    def build(x: np.ndarray) -> BuiltCircuit:
        pairs = torch.tensor(x.reshape(-1, 2), device=blocks.start.device, requires_grad=True)
        flat = blocks.orthonormalise(pairs)
        flat = flat if any_phase else remove_phases(flat, shapes, n_blocks)
        parts = np.split(flat.numpy(force=True), ends[:-1])
        gates = [Gate(shapes[index][0], parts[index].reshape(sizes[index])) for index in order]

        def gradient(environments: list[np.ndarray]) -> np.ndarray:
            by_entry = 2 * np.concatenate([item.reshape(-1) for item in environments]).conj()
            cotangent = torch.from_numpy(by_entry).to(flat.device)
            (found,) = torch.autograd.grad(flat, pairs, cotangent, retain_graph=True)
            return found.numpy(force=True).reshape(-1)

        return BuiltCircuit(gates, np.argsort(order).tolist(), gradient)

    return Parametrised((blocks.start + blocks.weights).double().reshape(-1), build, wires)
