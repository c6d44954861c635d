"""What every contraction of ⟨target|circuit⟩ takes and gives, and the fusion of runs of gates.

The *environment* of a gate M is E[i, j] = ∂ log⟨target|circuit⟩ / ∂M[i, j]. The loss −log F
therefore changes by −2 Re Σ E[i, j] δM[i, j].
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ..._kernels import kernel

# Without forceinline, which compiled copy of a callee runs depends on what a process loaded first.
# The copies round differently, so a seed would not fix the result across workers.
compiled = kernel(fastmath=True, forceinline=True)

#: Keeps logarithms finite where the circuit is orthogonal to the target. Arbitrary.
TINY = 1e-100
#: CPU seconds to fuse one gate and carry its environment back. Arbitrary.
_FUSION_WORK = 2.5e-7


class Gates(NamedTuple):
    """Unitaries on one or two wires, in the order in which they act on zeros.

    Attributes:
        wires: (gates, 2), the lower wire first. A one-wire gate names its wire twice.
        controlled: (gates,), whether a two-wire gate keeps the value of its lower wire, as CZ does.
            Only its two diagonal blocks are then sure to get an environment.
        matrices: (gates, 4, 4) and complex, with the lower wire most significant. A one-wire gate
            fills ``[:2, :2]``.
        real: A promise that the matrices are real and will stay so, which saves time.
    """

    wires: np.ndarray
    controlled: np.ndarray
    matrices: np.ndarray
    real: bool = False

    @property
    def bits(self) -> np.ndarray:
        """log₂ of each gate's operator Schmidt rank, at most: 0, 1 or 2."""
        return (self.wires[:, 0] != self.wires[:, 1]) * (2 - self.controlled)

    def select(self, indices: np.ndarray) -> Gates:
        """Some of the gates."""
        parts = (self.wires[indices], self.controlled[indices], self.matrices[indices])
        return Gates(*parts, self.real)


class GateOverlap(Protocol):
    """The loss of a circuit as a function of some of its gates.

    Attributes:
        gates: The indices of those gates in the circuit, ascending.
        work: About the CPU seconds of one call.
    """

    gates: np.ndarray
    work: float

    def __call__(self, matrices: np.ndarray) -> tuple[float, np.ndarray]:
        """−log F of the whole circuit with these gates' matrices, and their environments."""


class Fused:
    """A contraction of blocks, seen as a contraction of the gates that they are made of.

    Args:
        inner: The contraction of the blocks from :func:`fuse`.
        wires: The wires of the gates that were fused.
        block_of: The block of each of these gates.
        block_wires: The wires of the blocks.
    """

    def __init__(
        self, inner: GateOverlap, wires: np.ndarray, block_of: np.ndarray, block_wires: np.ndarray
    ) -> None:
        self.inner = inner
        self.gates = np.flatnonzero(np.isin(block_of, inner.gates))
        self.work = inner.work + _FUSION_WORK * len(self.gates)
        self._sides = _sides(wires, block_wires[block_of])[self.gates]
        self._block_of = np.searchsorted(inner.gates, block_of[self.gates])

    def __call__(self, matrices: np.ndarray) -> tuple[float, np.ndarray]:
        blocks = _multiply_runs(matrices, self._sides, self._block_of, len(self.inner.gates))
        loss, environments = self.inner(blocks)
        self.work = self.inner.work + _FUSION_WORK * len(self.gates)
        return loss, _split_environments(
            matrices, self._sides, self._block_of, blocks, environments
        )


def fuse(gates: Gates, leaders: np.ndarray) -> tuple[Gates, np.ndarray]:
    """Multiply the gates that share a leader. Returns the blocks, and the block of each gate."""
    firsts, block_of, sizes = np.unique(leaders, return_inverse=True, return_counts=True)
    wires = gates.wires[firsts]
    sides = _sides(gates.wires, wires[block_of])
    matrices = _multiply_runs(gates.matrices, sides, block_of, len(firsts))
    return Gates(wires, gates.controlled[firsts] & (sizes == 1), matrices, gates.real), block_of


@compiled
def run_leaders(wires: np.ndarray, n_wires: int) -> np.ndarray:
    """For each gate, the first of its run: the gates that follow that one within its wires."""
    latest, leaders = np.full(n_wires, -1), np.empty(len(wires), np.int64)
    for gate in range(len(wires)):
        a, b = wires[gate, 0], wires[gate, 1]
        if latest[a] < 0 or latest[a] != latest[b]:
            latest[a] = latest[b] = gate
        leaders[gate] = latest[a]
    return leaders


#: Where a gate lies in its block: on both wires, on the lower one, or on the higher one. A block of
#: one wire counts as the higher, which leaves its matrix in ``[:2, :2]``.
_BOTH, _LOWER, _HIGHER = range(3)


def _sides(wires: np.ndarray, block_wires: np.ndarray) -> np.ndarray:
    single = np.where(wires[:, 0] == block_wires[:, 1], _HIGHER, _LOWER)
    return np.where(wires[:, 0] == wires[:, 1], single, _BOTH)


@compiled
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """Write the product of two 4×4 matrices to ``out``, which must be neither."""
    for i in range(4):
        a0, a1, a2, a3 = a[i, 0], a[i, 1], a[i, 2], a[i, 3]
        for j in range(4):
            out[i, j] = a0 * b[0, j] + a1 * b[1, j] + a2 * b[2, j] + a3 * b[3, j]


@compiled
def _act(matrix: np.ndarray, side: int, conjugate: bool, transpose: bool, on: np.ndarray) -> None:
    """Multiply a 4×4 matrix in place, from the left, by a gate or its conjugate or transpose."""
    m = matrix.T if transpose else matrix[:, :]
    for j in range(4):
        x = (on[0, j], on[1, j], on[2, j], on[3, j])
        if conjugate:  # m* x = (m x*)*.
            x = (x[0].conjugate(), x[1].conjugate(), x[2].conjugate(), x[3].conjugate())
        for i in range(4):
            if side == _BOTH:
                y = m[i, 0] * x[0] + m[i, 1] * x[1] + m[i, 2] * x[2] + m[i, 3] * x[3]
            elif side == _LOWER:
                y = m[i >> 1, 0] * x[i & 1] + m[i >> 1, 1] * x[2 + (i & 1)]
            else:
                y = m[i & 1, 0] * x[i & 2] + m[i & 1, 1] * x[(i & 2) + 1]
            on[i, j] = y.conjugate() if conjugate else y


@compiled
def _multiply_runs(
    matrices: np.ndarray, sides: np.ndarray, block_of: np.ndarray, n_blocks: int
) -> np.ndarray:
    blocks = np.zeros((n_blocks, 4, 4), np.complex128)
    for block in range(n_blocks):
        for i in range(4):
            blocks[block, i, i] = 1.0
    for gate in range(len(matrices)):
        _act(matrices[gate], sides[gate], False, False, blocks[block_of[gate]])
    return blocks


@compiled
def _split_environments(
    matrices: np.ndarray,
    sides: np.ndarray,
    block_of: np.ndarray,
    blocks: np.ndarray,
    outer: np.ndarray,
) -> np.ndarray:
    """A block B = S·M·P with environment E gives M the environment Sᵀ E Pᵀ.

    From the last gate back, ``outer`` is turned into Sᵀ E and ``blocks`` into P.
    """
    environments = np.zeros((len(matrices), 4, 4), np.complex128)
    for gate in range(len(matrices) - 1, -1, -1):
        side, after, before = sides[gate], outer[block_of[gate]], blocks[block_of[gate]]
        _act(matrices[gate], side, True, True, before)
        for i in range(4):
            for j in range(4):
                if side == _BOTH:
                    row, column = i, j
                elif side == _LOWER and i & 1 == j & 1:
                    row, column = i >> 1, j >> 1
                elif side == _HIGHER and i & 2 == j & 2:
                    row, column = i & 1, j & 1
                else:
                    continue
                total = after[i, 0] * before[j, 0] + after[i, 1] * before[j, 1]
                total += after[i, 2] * before[j, 2] + after[i, 3] * before[j, 3]
                environments[gate, row, column] += total
        _act(matrices[gate], side, False, True, after)
    return environments
