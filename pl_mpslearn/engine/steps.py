"""What the simulator executes. A site is the place of a wire along the chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..states.mps import Tensors

PAULIS = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1 + 0j]),
}


@dataclass(frozen=True, eq=False)
class Gate:
    """A unitary on ascending sites; with no site, a global phase."""

    sites: tuple[int, ...]
    matrix: np.ndarray


@dataclass(frozen=True, eq=False)
class Noise:
    """A random unitary on ascending sites. ``matrices[0]`` is the identity, and the likeliest."""

    sites: tuple[int, ...]
    matrices: np.ndarray
    probabilities: np.ndarray

    def strikes(self, shots: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the shots that suffer an error, and the index of the matrix that each gets."""
        errors = self.probabilities[1:]
        struck = rng.choice(shots, rng.binomial(shots, errors.sum()), replace=False)
        return struck, 1 + rng.choice(len(errors), len(struck), p=errors / errors.sum())


@dataclass(frozen=True, eq=False)
class Preparation:
    """A normalised left-canonical chain for sites that nothing has touched, in any order."""

    sites: tuple[int, ...]
    tensors: Tensors


Step = Gate | Noise | Preparation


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
