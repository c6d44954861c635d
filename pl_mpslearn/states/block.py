"""One isometry of a tree, and the way blocks hang together."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .mps import wires_for

#: A block's positions and width: all of it but the numbers.
Shape = tuple[tuple[int, ...], int]


@dataclass(frozen=True, eq=False, repr=False)
class Block:
    """An isometry from a block's kept wires to all of its wires.

    The kept wires are the last ``width`` of them (the paper's p). The others enter as
    :math:`|0\\rangle` when the state is prepared, and read 0 when it is disentangled.

    Attributes:
        positions: Places of the block's wires along the chain, ascending.
        isometry: Read-only array of shape ``(2**len(wires), 2**width)``.
        layer: 0 for a block with no block below it, else one more than its highest child.
        wires: The labels at ``positions``.
    """

    positions: tuple[int, ...]
    isometry: np.ndarray
    layer: int = 0
    wires: tuple[Hashable, ...] = ()

    def __post_init__(self) -> None:
        isometry = np.array(self.isometry, dtype=np.complex128, order="C")
        isometry.setflags(write=False)
        object.__setattr__(self, "isometry", isometry)
        object.__setattr__(self, "positions", tuple(int(p) for p in self.positions))
        object.__setattr__(self, "wires", self.wires or self.positions)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Through the constructor, so that a copy is read-only too.
        return Block, (self.positions, self.isometry, self.layer, self.wires)

    def __repr__(self) -> str:
        return f"Block(wires={list(self.wires)}, width={self.width}, layer={self.layer})"

    @property
    def width(self) -> int:
        """The number of wires kept for the parent."""
        return wires_for(self.isometry.shape[1])

    @property
    def kept_wires(self) -> tuple[Hashable, ...]:
        """The wires shared with the parent."""
        return self.wires[len(self.wires) - self.width :]

    @property
    def discarded_wires(self) -> tuple[Hashable, ...]:
        """The wires that no later block touches."""
        return self.wires[: len(self.wires) - self.width]


def kept(block: Block) -> tuple[int, ...]:
    """The positions of a block's kept wires."""
    return block.positions[len(block.positions) - block.width :]


def discarded(block: Block) -> tuple[int, ...]:
    """The positions of a block's discarded wires."""
    return block.positions[: len(block.positions) - block.width]


def shapes_of(blocks: Sequence[Block]) -> tuple[Shape, ...]:
    """Each block's positions and width."""
    return tuple((block.positions, block.width) for block in blocks)


def complete(
    isometry: np.ndarray, columns: int | None = None, rng: np.random.Generator | None = None
) -> np.ndarray:
    """Add orthonormal columns to an isometry, by QR, until it has ``columns`` or is a unitary.

    With ``rng`` the added columns are generic; without it they depend on the isometry alone.
    """
    rows, given = isometry.shape
    shape = rows, (rows if columns is None else columns) - given
    extra = np.zeros(shape) if rng is None else rng.normal(size=(*shape, 2)) @ [1, 1j]
    completed = np.linalg.qr(np.hstack([isometry, extra]))[0]
    completed[:, :given] = isometry  # QR gives these columns only up to a phase each.
    return completed


def children(blocks: Sequence[Block]) -> list[list[int]]:
    """For each block, the indices of the blocks whose kept wires it takes, left to right."""
    holder: dict[int, int] = {}
    out = []
    for index, block in enumerate(blocks):
        out.append(list(dict.fromkeys(holder.pop(p) for p in block.positions if p in holder)))
        holder.update(dict.fromkeys(kept(block), index))
    return out
