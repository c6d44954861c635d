"""The Pauli rotations that move a block, which every gradient method can differentiate."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operation, Operator

from ..states.block import Block, complete
from ..states.pauli import dense_word, sparse_words
from .pauli_rotation import resources, rotate

#: Up to here all of a block's rotations fit in a few MB as matrices. Arbitrary.
_MAX_MATRIX_WIRES = 5


def count(n_wires: int, width: int) -> int:
    """The number of :func:`words`, which is the real dimension of the set of kept subspaces."""
    return 2 * (2 ** (n_wires - width) - 1) * 4**width


@cache
def words(n_wires: int, width: int) -> tuple[str, ...]:
    """The fewest Pauli words that rotate a block's kept subspace in every direction.

    The discarded wires enter as 0, so only their pattern of flips matters, and a phase of 1 or i.
    A rotation within the subspace is left out, because the parent block can make it.
    """
    patterns = ["".join(letters) for letters in product("IX", repeat=n_wires - width)][1:]
    return tuple(
        pattern.replace("X", letter, 1) + "".join(kept)
        for pattern in patterns
        for letter in "XY"
        for kept in product("IXYZ", repeat=width)
    )


@cache
def _matrices(n_wires: int, width: int) -> np.ndarray:
    return np.array([dense_word(word) for word in words(n_wires, width)])


class RotatedBlocks:
    """A tree's blocks as functions of its angles: U Π_k exp(−i θ_k P_k / 2) for a block's U."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        shapes = [(len(block.positions), block.width) for block in blocks]
        starts = np.cumsum([0, *(count(*shape) for shape in shapes)])
        members = defaultdict(list)  # Blocks of one shape are rotated together.
        for index, shape in enumerate(shapes):
            members[shape].append(index)
        self._groups = []
        for shape, indices in members.items():
            places = starts[indices, None] + np.arange(count(*shape))
            unitaries = np.array([complete(blocks[index].isometry) for index in indices])
            self._groups.append((shape, indices, places, unitaries))

    def __call__(
        self, angles: np.ndarray, whole: bool = False
    ) -> tuple[list[np.ndarray], Callable[[Sequence[np.ndarray]], np.ndarray]]:
        """Each block's isometry V, or its ``whole`` unitary. ``angles`` may be a batch.

        Returns:
            The matrices, and the function from their E in df = 2 Re Σ E ∘ dV to the gradient.
        """
        matrices, rotated = dict[int, np.ndarray](), []
        for (n_wires, width), indices, places, unitaries in self._groups:
            n_columns = 2 ** (n_wires if whole else width)
            rotated.append(_rotate_columns(angles[..., places], n_wires, width, n_columns))
            matrices.update(zip(indices, np.moveaxis(unitaries @ rotated[-1], -3, 0)))

        def gradient(environments: Sequence[np.ndarray]) -> np.ndarray:
            out = np.zeros(angles.shape)
            for ((_, width), indices, places, unitaries), columns in zip(self._groups, rotated):
                inner = unitaries.mT @ np.stack([environments[at] for at in indices], axis=-3)
                out[..., places] = _angle_gradients(angles[..., places], width, columns, inner)
            return out

        return [matrices[index] for index in sorted(matrices)], gradient


def _rotate_columns(angles: np.ndarray, n_wires: int, width: int, n_columns: int) -> np.ndarray:
    """The first columns of Π_k exp(−i θ_k P_k / 2), for θ along the last axis of ``angles``."""
    cosines, sines = _half_angles(angles)
    # The axes are (row, column, block), so that NumPy's inner loops are long.
    columns = np.eye(2**n_wires, n_columns, dtype=complex)[:, :, None].repeat(sines.shape[1], 2)
    for (rows, entries), cosine, sine in zip(_generators(n_wires, width), cosines, sines):
        columns = cosine * columns + sine * entries * columns[rows]
    return columns.transpose(2, 0, 1).reshape(*angles.shape[:-1], -1, n_columns)


def _angle_gradients(
    angles: np.ndarray, width: int, columns: np.ndarray, environments: np.ndarray
) -> np.ndarray:
    """The derivative of 2 Re Σ environments ∘ columns by each angle, after rotating them.

    Its k-th entry is Re tr(−iP_k M_k), where M_k is columns · environmentsᵀ taken back through
    the later rotations. Both factors go back side by side, as in the adjoint method.
    """
    size, half = columns.shape[-2:]
    generators = _generators(size.bit_length() - 1, width)
    pair = np.concatenate([columns, environments.conj()], axis=-1).reshape(-1, size, 2 * half)
    pair = pair.transpose(1, 2, 0).copy()
    cosines, sines = _half_angles(angles)
    gradients = np.empty(sines.shape)
    for k, (rows, entries) in reversed(list(enumerate(generators))):
        moved = entries * pair[rows]
        gradients[k] = np.einsum("rcb,rcb->b", pair[:, half:].conj(), moved[:, :half]).real
        pair *= cosines[k]
        pair -= sines[k] * moved
    return gradients.T.reshape(angles.shape)


def _half_angles(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cosines and sines as (word, block)."""
    blocks = math.prod(angles.shape[:-1])
    half = np.ascontiguousarray(angles.reshape(blocks, angles.shape[-1]).T) / 2
    return np.cos(half).astype(complex), np.sin(half).astype(complex)


@cache
def _generators(n_wires: int, width: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """−iP for each word P, as the rows that it reads and the factor of each."""
    rows = np.arange(2**n_wires)
    sparse = zip(*sparse_words(words(n_wires, width)))
    return [(rows ^ flips, -1j * entries[:, None, None]) for flips, entries in sparse]


class BlockRotation(Operation):
    """A block's rotations as one gate, so that backpropagation keeps one state for all of them."""

    num_params = 1
    ndim_params = (1,)
    grad_method = None
    resource_keys = {"num_wires", "width"}

    def __init__(self, angles: Any, wires: Any, width: int) -> None:
        self._hyperparameters = {"width": width}
        super().__init__(angles, wires=wires)

    @property
    def resource_params(self) -> dict[str, int]:
        return {"num_wires": len(self.wires), **self.hyperparameters}

    @property
    def has_matrix(self) -> bool:
        return len(self.wires) <= _MAX_MATRIX_WIRES

    def matrix(self, wire_order: Any = None) -> Any:
        if not self.has_matrix:
            raise qml.exceptions.MatrixUndefinedError
        paulis = _matrices(len(self.wires), self.hyperparameters["width"])
        half = self.data[0][..., None, None] / 2
        if qml.math.get_interface(half) == "torch":
            half = half.double()
        identity, paulis = (
            qml.math.convert_like(array, half) for array in (np.eye(paulis.shape[1]), paulis)
        )
        factors = qml.math.cos(half) * identity - 1j * qml.math.sin(half) * paulis
        while factors.shape[-3] % 2 == 0:
            factors = factors[..., 1::2, :, :] @ factors[..., ::2, :, :]
        matrix = factors[..., 0, :, :]
        for index in range(1, factors.shape[-3]):
            matrix = factors[..., index, :, :] @ matrix
        return qml.math.expand_matrix(matrix, self.wires, wire_order)

    @staticmethod
    def compute_decomposition(angles: Any, wires: Any, width: int) -> list[Operator]:
        return rotate(angles, words(len(wires), width), wires)


@qml.register_resources(lambda num_wires, width: resources(words(num_wires, width)))
def _to_rotations(angles: Any, wires: Any, width: int) -> None:
    BlockRotation.compute_decomposition(angles, wires, width)


qml.add_decomps(BlockRotation, _to_rotations)
