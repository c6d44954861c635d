"""A tree's isometries as one flat complex tensor, so that a gradient flows through one gather."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from ..block import Block, Shape


def flatten(blocks: Sequence[Block]) -> torch.Tensor:
    """The entries of every isometry in one tensor."""
    return torch.from_numpy(np.concatenate([block.isometry.reshape(-1) for block in blocks]))


def matrix_shapes(shapes: Sequence[Shape]) -> list[tuple[int, int]]:
    """The rows and columns of each isometry."""
    return [(2 ** len(positions), 2**width) for positions, width in shapes]


def unflatten(flat: torch.Tensor, shapes: Sequence[Shape]) -> list[torch.Tensor]:
    """The isometries that :func:`flatten` joined."""
    sizes = matrix_shapes(shapes)
    parts = flat.split([rows * columns for rows, columns in sizes])
    return [part.view(size) for part, size in zip(parts, sizes)]
