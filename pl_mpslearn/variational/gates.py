"""A block that depends on torch parameters, as a gate for every device and gradient method."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pennylane as qml
import torch
from pennylane.operation import Operation, Operator

from ..simulation.autodiff import guard, torch_transforms_active
from ..states.block import complete
from ..states.pauli import sparse_words
from ..templates import pauli_rotation, rotations
from ..templates.unitary import BlockUnitary, block_unitary

_FIRST_ORDER = (
    "A tree's blocks have no second derivative by parameter shifts or the adjoint method. Leave "
    "out the device, use backpropagation on default.qubit, or train the weights of MPSTreePrep."
)


def block_gate(isometry: torch.Tensor, wires: Sequence[Hashable]) -> Operator:
    """The gate that applies ``isometry`` when its discarded wires are in :math:`|0\\rangle`."""
    if torch_transforms_active():
        raise RuntimeError(
            "torch.func and forward mode cannot take a tree's blocks to a device. Leave out the "
            "device, or use backward() or torch.autograd.grad."
        )
    unitary = complete(isometry.numpy(force=True))
    if not isometry.requires_grad:
        return block_unitary(unitary, wires)
    columns = isometry.shape[1]
    others = torch.from_numpy(unitary[:, columns:]).to(isometry.device)
    # This subtracts zero, but keeps the gate unitary to first order, as light cones assume.
    others = others - isometry @ (isometry.mH @ others)
    return TrainableBlock(torch.cat([isometry, others], 1), list(wires), columns.bit_length() - 1)


class TrainableBlock(Operation):
    """A unitary whose first ``2**width`` columns are trainable.

    Backpropagation takes the matrix as it is. The adjoint method and parameter shifts cannot, so
    it decomposes into the fixed matrix after Pauli rotations by zero angles, which carry the
    derivative of the columns.
    """

    num_params = 1
    ndim_params = (2,)
    grad_method = None
    resource_keys = {"num_wires", "width"}
    #: Tells mpslearn.mps that no gradient is needed in the directions that leave the unitaries.
    stays_unitary = True

    def __init__(self, unitary: Any, wires: Any, width: int) -> None:
        self._hyperparameters = {"width": width}
        super().__init__(unitary, wires=wires)

    @property
    def resource_params(self) -> dict[str, int]:
        return {"num_wires": len(self.wires), **self.hyperparameters}

    def label(self, decimals: Any = None, base_label: Any = None, cache: Any = None) -> str:
        return str(super().label(decimals, base_label or "U", cache))

    @staticmethod
    def compute_matrix(unitary: Any, width: int) -> Any:
        return unitary

    @staticmethod
    def compute_decomposition(unitary: Any, wires: Any, width: int) -> list[Operator]:
        out = []
        if qml.math.requires_grad(unitary):
            words, rows, entries = _directions(len(wires), width)
            change = unitary.detach().mH @ (unitary - unitary.detach())[:, : 2**width]
            traces = (change[rows, range(2**width)] * change.new_tensor(entries.conj())).sum(1)
            # The angles are only linear in the columns.
            angles = guard(-2 * traces.imag / 2**width, _FIRST_ORDER)
            out = pauli_rotation.rotate(angles, words, wires)
            unitary = unitary.numpy(force=True)
        return [*out, block_unitary(unitary, wires)]


@cache
def _directions(n_wires: int, width: int) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """Orthogonal Pauli words that span every change of an isometry.

    Returns:
        The words, and for each of them and each kept column, the row and value of its one entry.
    """
    discarded = n_wires - width
    inner = ["I" * discarded + "".join(kept) for kept in product("IXYZ", repeat=width)][1:]
    phase = ["Z" + "I" * (n_wires - 1)] if discarded else []
    words = (*rotations.words(n_wires, width), *inner, *phase)
    flips, entries = sparse_words(words)
    rows = np.arange(2**width) ^ flips[:, None]
    return words, rows, np.take_along_axis(entries, rows, axis=1)


@qml.register_resources(
    lambda num_wires, width: (
        pauli_rotation.resources(_directions(num_wires, width)[0])
        | {qml.resource_rep(BlockUnitary, num_wires=num_wires): 1}
    ),
    exact=False,
)
def _to_rotations(unitary: Any, wires: Any, width: int) -> None:
    TrainableBlock.compute_decomposition(unitary, wires, width)


qml.add_decomps(TrainableBlock, _to_rotations)
