"""A trainable subspace, which is a class of a classifier whose rank is above 1."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import count, islice

import numpy as np
import torch

from ..states.block import Block, Shape, kept
from ..states.contraction import unflatten
from ..states.tree import TreeState
from .gates import block_gate
from .isometries import Isometries


class TreeSubspace(torch.nn.Module):
    """The span of the ``rank`` states that a tree makes from the inputs 0, 1, … on its free wires.

    Attributes:
        wires: The wires that :meth:`circuit` acts on.
        free_wires: The ⌈log₂ rank⌉ of them that the root keeps.
        rank: The dimension of the subspace.
    """

    def __init__(self, blocks: Sequence[Block], wires: Sequence[Hashable], rank: int) -> None:
        super().__init__()
        self.wires, self.rank = tuple(wires), rank
        self.free_wires = tuple(self.wires[position] for position in kept(blocks[-1]))
        self._blocks = Isometries(blocks)

    def circuit(self) -> None:
        """Queue the gates in a QNode. All but the free wires must be in |0⟩ before them."""
        for (positions, _), isometry in reversed(list(zip(*self._isometries(exact=True)))):
            block_gate(isometry, [self.wires[position] for position in positions])

    def to_state(self) -> TreeState:
        """Write the subspace as one state, which can be saved and synthesised.

        Returns:
            Σ_j |v_j⟩|j⟩ / √rank for an orthonormal basis v, with j on added wires at the end.
        """
        shapes, isometries = self._isometries(exact=True)
        blocks = [Block(at, item.numpy(force=True)) for (at, _), item in zip(shapes, isometries)]
        n_wires, n_free = len(self.wires), len(self.free_wires)
        pairs = np.diag(np.arange(2**n_free) < self.rank).reshape(-1, 1) / np.sqrt(self.rank)
        blocks.append(Block((*kept(blocks[-1]), *range(n_wires, n_wires + n_free)), pairs))
        names = (name for name in map("reference{}".format, count()) if name not in self.wires)
        return TreeState((*self.wires, *islice(names, n_free)), tuple(blocks))

    def extra_repr(self) -> str:
        """Describe the subspace when it is printed."""
        return (
            f"{len(self.wires)} wires, rank {self.rank}, {self._blocks.weights.numel()} parameters"
        )

    def _isometries(self, exact: bool = False) -> tuple[Sequence[Shape], list[torch.Tensor]]:
        return self._blocks.shapes, unflatten(self._blocks(exact), self._blocks.shapes)

    def _tree(self, purpose: str) -> tuple[Sequence[Shape], list[torch.Tensor]]:
        """As for an ansatz. The root's columns past the rank are zero, and add no weight."""
        shapes, (*below, root) = self._isometries()
        return shapes, [
            *below,
            root * (torch.arange(root.shape[1], device=root.device) < self.rank),
        ]
