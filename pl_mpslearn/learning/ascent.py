"""What one pass through the layers has found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..states.block import Block
from ..tomography.records import discarded_positions

#: Post-selection is blamed for a lack of shots only if it kept less than this part of them.
_LOW_ACCEPTANCE = 0.5


class BlockState(NamedTuple):
    """The estimate σ̂ of one block's state.

    Attributes:
        spectrum: Its eigenvalues, falling.
        vectors: As columns, the eigenvectors that the block could keep.
        rank: The rank that the data need.
        shots: The shots that were taken.
        accepted: Those that passed post-selection.
        needed: About how many must pass for a usable estimate.
    """

    spectrum: np.ndarray
    vectors: np.ndarray
    rank: int
    shots: int
    accepted: int
    needed: int

    @property
    def acceptance(self) -> float:
        """The fraction of shots that passed post-selection."""
        return self.accepted / self.shots if self.shots else 1.0

    @property
    def starved(self) -> bool:
        """Whether post-selection left too few shots."""
        return self.acceptance < _LOW_ACCEPTANCE and self.accepted < self.needed


class Ascent(NamedTuple):
    """The layers of a pass so far.

    Attributes:
        blocks: The disentanglers, in order.
        gates: With ``synthesize``, the same as one table of gates; see :class:`Request`.
        states: For each layer, the estimates that they were made from.
    """

    blocks: tuple[Block, ...] = ()
    gates: np.ndarray | None = None
    states: tuple[tuple[BlockState, ...], ...] = ()

    def extended(
        self, blocks: tuple[Block, ...], gates: np.ndarray | None, states: Sequence[BlockState]
    ) -> Ascent:
        """This pass with one more layer."""
        if gates is not None and self.gates is not None:
            gates = np.concatenate([gates, self.gates])  # Preparation runs from the root down.
        return Ascent(self.blocks + blocks, gates, (*self.states, tuple(states)))

    @property
    def discarded(self) -> list[int]:
        """The positions that should read 0."""
        return discarded_positions(self.blocks)

    @property
    def spectra(self) -> tuple[tuple[np.ndarray, ...], ...]:
        """For each layer, the eigenvalues of each block."""
        return tuple(tuple(state.spectrum for state in layer) for layer in self.states)

    @property
    def acceptance(self) -> tuple[float, ...]:
        """For each layer, the mean fraction of shots that passed post-selection."""
        return tuple(float(np.mean([s.acceptance for s in layer])) for layer in self.states)

    @property
    def starvation(self) -> str | None:
        """In words, the first block that post-selection left too few shots, if any."""
        for number, layer in enumerate(self.states, 1):
            for state in layer:
                if state.starved:
                    return (
                        f"{state.accepted} of {state.shots} shots survived post-selection in "
                        f"layer {number}, where a block needs about {state.needed}"
                    )
        return None
