"""An ansatz that opens with a state preparation, such as ``MPSTreePrep``, and goes on with gates.

Written as gates, a tree would be hundreds of far CNOTs a block. So it is the state that the
contraction starts from. If it has weights, their gradient is that of its overlap with the target
once the gates are undone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from pennylane.operation import Operator

from ...device import from_circuit
from ...states import mps, walks
from ...states.block import Block, shapes_of
from ...states.contraction import overlap as network
from ...states.mps import Tensors
from ...synthesis.optimizer.target import Target
from ...templates.rotations import RotatedBlocks

#: CPU seconds for the gradient of a trainable tree, and for each of its blocks. Arbitrary.
_TREE_WORK, _BLOCK_WORK = 5e-3, 1e-3


class InitialState:
    """The state that some operators make, as a function of the angles of a trainable tree.

    Attributes:
        size: The number of those angles, which is 0 for any other preparation.
        work: About the CPU seconds of a state and its gradient.
    """

    def __init__(self, operators: list[Operator], n_wires: int, size: int) -> None:
        self.size, self.work = size, 0.0
        if not size:
            tensors = from_circuit(operators, wires=range(n_wires), schedule="sequential").to_mps()
            self._fixed = Target(mps.right_canonical(tensors), 0.0)
            return
        self._blocks = operators[0].hyperparameters["state"].blocks
        self._rotated = RotatedBlocks(self._blocks)
        self.work = _TREE_WORK + _BLOCK_WORK * len(self._blocks)

    def __call__(self, angles: np.ndarray) -> tuple[Target, Callable[[Tensors], np.ndarray]]:
        """The state, and the function from the undone target to the gradient of −log F."""
        if not self.size:
            return self._fixed, lambda undone: np.zeros(0)
        isometries, gradient = self._rotated(angles)
        blocks = [replace(block, isometry=v) for block, v in zip(self._blocks, isometries)]

        def pull_back(undone: Tensors) -> np.ndarray:
            return -gradient(_block_environments(blocks, undone))

        return Target(mps.right_canonical(walks.to_mps(blocks)), 0.0), pull_back


@torch.enable_grad()
def _block_environments(blocks: list[Block], undone: Tensors) -> list[np.ndarray]:
    """∂ log⟨undone|tree⟩ / ∂V for each isometry V. ``undone`` may be one site that holds all."""
    shapes = shapes_of(blocks)
    isometries = [torch.tensor(block.isometry, requires_grad=True) for block in blocks]
    bra = [torch.tensor(tensor.conj(), dtype=torch.complex128) for tensor in undone]
    if len(bra) == 1:
        overlap = bra[0].reshape(-1) @ walks.amplitudes(shapes, isometries)
    else:
        tree = network.tree_vertices("ket", shapes, isometries, range(len(bra)))
        overlap, _ = network.contract_scaled(tree, network.mps_vertices(bra))
    gradients = torch.autograd.grad((overlap.abs() + 1e-100).log(), isometries)
    return [gradient.conj().resolve_conj().numpy() for gradient in gradients]
