"""What the simulator executes. A site is the place of a wire along the chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..states.mps import Tensors, split


@dataclass(frozen=True, eq=False)
class Gate:
    """A unitary on ascending sites; with no site, a global phase.

    For a batch of circuits, ``matrix`` may have a leading axis.
    """

    sites: tuple[int, ...]
    matrix: np.ndarray


@dataclass(frozen=True, eq=False)
class Rotation(Gate):
    """A gate that changes only as dG = i · generator · G dθ."""

    generator: np.ndarray

    def angle_gradient(self, environment: np.ndarray) -> np.ndarray:
        """2 Re Σ environment ∘ dG/dθ."""
        return -2 * (environment * (self.generator @ self.matrix)).sum(axis=(-2, -1)).imag


@dataclass(frozen=True, eq=False)
class Controlled:
    """1 + P ⊗ (gate − 1), where P projects each site of ``controls`` onto its bit."""

    controls: dict[int, int]
    gate: Gate

    @property
    def sites(self) -> tuple[int, ...]:
        """The controls and the targets, ascending."""
        return tuple(sorted([*self.controls, *self.gate.sites]))

    def inverse(self) -> Controlled:
        """The instruction that undoes this one."""
        return Controlled(self.controls, Gate(self.gate.sites, self.gate.matrix.conj().T))

    def factors(self) -> dict[int, np.ndarray]:
        """P ⊗ (gate − 1) as an MPO: (left, out, in, right) tensors, by site."""
        count = len(self.gate.sites)
        change = self.gate.matrix - np.eye(2**count)
        by_site = change.reshape([2] * 2 * count).transpose(
            np.arange(2 * count).reshape(2, -1).T.ravel()
        )
        targets = dict(zip(self.gate.sites, split(by_site.reshape(1, -1, 1), [4] * count)))
        out, bond = {}, 1
        for site in self.sites:
            if site in targets:
                out[site] = targets[site].reshape(bond, 2, 2, -1)
            else:
                out[site] = passing(np.diag(np.eye(2)[self.controls[site]]), bond)
            bond = out[site].shape[3]
        return out


@dataclass(frozen=True, eq=False)
class Noise:
    """The channel ρ → Σₖ Kₖ ρ Kₖ† on ascending sites. ``kraus[0]`` is the likeliest operator."""

    sites: tuple[int, ...]
    kraus: np.ndarray


@dataclass(frozen=True, eq=False)
class Preparation:
    """A normalised left-canonical MPS for sites that nothing has touched, in any order."""

    sites: tuple[int, ...]
    tensors: Tensors


Instruction = Gate | Controlled | Noise | Preparation


class PassCost(NamedTuple):
    """A pass over a circuit: rough nanoseconds of Python and of arithmetic, and array entries."""

    overhead: float
    work: float
    entries: int

    def each(self, circuits: int = 1) -> float:
        """The time for each of several circuits that go through together."""
        return self.overhead / circuits + self.work


def is_batched(instruction: Instruction) -> bool:
    """Whether it differs among the circuits of a batch, as only a gate can."""
    return isinstance(instruction, Gate) and instruction.matrix.ndim == 3


def take_circuits(instructions: Sequence[Instruction], rows: int | slice) -> list[Instruction]:
    """One circuit of a batch, or a smaller batch."""
    return [
        replace(item, matrix=item.matrix[rows])
        if isinstance(item, Gate) and is_batched(item)
        else item
        for item in instructions
    ]


def passing(matrix: np.ndarray, bond: int) -> np.ndarray:
    """A one-site matrix as a (left, out, in, right) array that a bond passes through."""
    return np.einsum("lr,oi->loir", np.eye(bond), matrix)


def act(matrix: np.ndarray, tensor: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Apply a matrix, or one for each row, to some qubits of a (rows, left, 2^k, right) array."""
    rows, left, size, right = tensor.shape
    if len(axes) == 1 or axes[-1] - axes[0] == len(axes) - 1:
        shape = [rows, left << axes[0], matrix.shape[-1], -1]
        order = [0, 1, 3, 2]
    else:
        shape = [rows, left, *[2] * (size.bit_length() - 1), right]
        order = [axis for axis in range(len(shape)) if axis - 2 not in axes]
        order += [axis + 2 for axis in axes]
    moved = tensor.reshape(shape).transpose(order)
    # With the gate's axes last, a shared matrix takes one large product, not many small ones.
    lead = (-1,) if matrix.ndim == 2 else (rows, -1)
    product = moved.reshape(*lead, matrix.shape[-1]) @ matrix.swapaxes(-1, -2)
    back = sorted(range(len(order)), key=order.__getitem__)
    return product.reshape(-1, *moved.shape[1:]).transpose(back).reshape(-1, left, size, right)


def join(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Merge two neighbouring (rows, left, physical, right) arrays; a single row is broadcast."""
    bond = right.shape[1]
    if len(right) == 1:
        product = left.reshape(-1, bond) @ right.reshape(bond, -1)
    else:
        product = left.reshape(len(left), -1, bond) @ right.reshape(len(right), bond, -1)
    return product.reshape(-1, left.shape[1], left.shape[2] * right.shape[2], right.shape[3])
