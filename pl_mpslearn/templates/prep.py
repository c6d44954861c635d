"""The template that prepares a tree.

A simulator that applies it natively calls ``op._blocks()``: the :class:`Block` objects, leaves
first, with the weights worked in. Their ``positions`` index ``op.wires``. They describe the
template's action on wires in :math:`|0\\rangle`; on other wires, use the decomposition.
"""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operation, Operator

from .. import _checks
from ..simulation.autodiff import torch_transforms_active
from ..states.block import Block, complete
from ..states.tree import TreeState, check_state
from . import rotations
from .rotations import BlockRotation
from .unitary import BlockUnitary, block_unitary, controlled_unitary


class _Tree:
    """A state's blocks as a hyperparameter, which PennyLane compares, hashes, prints and copies.

    As data the matrices would be offered to every gradient method, and none can handle them.
    """

    def __init__(self, blocks: tuple[Block, ...]) -> None:
        self.blocks = blocks

    @cached_property
    def digest(self) -> str:
        content = hashlib.sha256()
        for block in self.blocks:
            content.update(repr((block.positions, block.width)).encode())
            content.update(block.isometry.tobytes())
        return content.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Tree) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Tree({self.digest[:16]})"

    def __deepcopy__(self, memo: Any) -> _Tree:
        return self


class MPSTreePrep(Operation):
    r"""Prepare a :class:`TreeState` from :math:`|0\dots0\rangle`, with no work wires.

    The circuit is one unitary for each block, from the root down. With ``weights``, Pauli
    rotations come before each unitary, one for each direction in which the block can change the
    state. They are differentiable by backpropagation, the adjoint method and parameter shifts.

    Args:
        state: The tree to prepare.
        weights: Rotation angles of shape ``MPSTreePrep.shape(state)``, or a batch of them.
            Zeros give ``state`` exactly.
        wires: The wires to act on, in the order of ``state.wires``, which is the default.

    Raises:
        TypeError: If ``state`` is no :class:`TreeState`, or ``weights`` are complex.
        ValueError: If ``weights`` or ``wires`` do not fit the state.

    **Example**

    >>> state = plm.from_vector([1, 0, 0, 0, 0, 0, 0, 1])
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(weights=None):
    ...     plm.MPSTreePrep(state, weights)
    ...     return qml.expval(qml.Z(0) @ qml.Z(2))
    >>> print(f"{circuit():.3f}")
    1.000
    >>> weights = torch.zeros(plm.MPSTreePrep.shape(state), requires_grad=True)
    >>> circuit(weights).backward()
    >>> weights.grad.shape
    torch.Size([14])
    """

    grad_method = None
    resource_keys = {"shapes", "weighted"}

    def __init__(self, state: TreeState, weights: Any = None, wires: Any = None) -> None:
        tree, data, wires = _checked_arguments(state, weights, wires)
        self._hyperparameters = {"state": tree}
        super().__init__(*data, wires=wires)

    @staticmethod
    def shape(state: TreeState) -> tuple[int]:
        """Count the rotation angles of ``state``.

        Returns:
            The shape of ``weights``, without a batch axis.
        """
        return (_size(check_state(state).blocks),)

    @property
    def ndim_params(self) -> tuple[int, ...]:
        """The number of axes of ``weights``, if there are any, without broadcasting."""
        return (1,) * len(self.data)

    @property
    def resource_params(self) -> dict[str, Any]:
        """What graph decomposition needs to count gates."""
        shapes = Counter((len(b.positions), b.width) for b in self.hyperparameters["state"].blocks)
        return {"shapes": tuple(sorted(shapes.items())), "weighted": bool(self.data)}

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> MPSTreePrep:
        if qml.capture.enabled():
            return cls(dict(metadata[1])["state"], *data, wires=metadata[0])  # type: ignore[misc]
        # Transforms put placeholders in the data, so the weights are not checked again.
        op = cls.__new__(cls)
        op._hyperparameters = dict(metadata[1])
        Operation.__init__(op, *data, wires=metadata[0])
        return op

    @classmethod
    def _primitive_bind_call(cls, state: Any, weights: Any = None, wires: Any = None) -> Any:
        tree, data, wires = _checked_arguments(state, weights, wires)
        return super()._primitive_bind_call(*data, wires=wires, state=tree)

    def __repr__(self) -> str:
        return f"MPSTreePrep(wires={self.wires.tolist()})"

    @staticmethod
    def compute_decomposition(*weights: Any, wires: Any, state: _Tree) -> list[Operator]:
        """Return the blocks' gates, from the root down."""
        return _gates(state, weights, wires)

    def _controlled(self, wire: Any) -> Operator:
        return _ControlledTreePrep(self, wire)

    def _blocks(self) -> tuple[Block, ...]:
        blocks = self.hyperparameters["state"].blocks
        if not self.data:
            return blocks
        angles = np.asarray(qml.math.to_numpy(self.data[0]), float)
        isometries, _ = rotations.RotatedBlocks(blocks)(angles)
        return tuple(replace(block, isometry=v) for block, v in zip(blocks, isometries))


if MPSTreePrep._primitive is not None:  # Program capture passes the tree as a keyword.

    @MPSTreePrep._primitive.def_impl
    def _from_primitive(*args: Any, state: _Tree, n_wires: int) -> MPSTreePrep:
        wires = [wire if qml.math.is_abstract(wire) else int(wire) for wire in args[-n_wires:]]
        return type.__call__(MPSTreePrep, state, *args[:-n_wires], wires=wires)


@qml.ops.functions.bind_new_parameters.register
def _with_weights(op: MPSTreePrep, params: Any) -> MPSTreePrep:
    # The default copies the operator, and with it a batch size that no longer holds.
    return MPSTreePrep._unflatten(params, op._flatten()[1])


class _ControlledTreePrep(qml.ops.ControlledOp):
    """The template under one control, whose blocks keep their own decomposition."""

    def decomposition(self) -> list[Operator]:
        tree = self.base.hyperparameters["state"]
        return _gates(tree, self.data, self.base.wires, control=self.control_wires)


def _size(blocks: tuple[Block, ...]) -> int:
    return sum(rotations.count(len(block.positions), block.width) for block in blocks)


def _split(blocks: tuple[Block, ...], weights: Any) -> list[Any]:
    ends = np.cumsum([0] + [_size((block,)) for block in blocks]).tolist()
    return [weights[..., start:stop] for start, stop in zip(ends, ends[1:])]


def _checked_arguments(state: Any, weights: Any, wires: Any) -> tuple[_Tree, tuple[Any, ...], Any]:
    if isinstance(state, _Tree):  # PennyLane rebuilds an operator from its hyperparameters.
        tree = state
    else:
        tree = _Tree(check_state(state).blocks)
        wires = state.wires if wires is None else _checks.wire_labels(wires, state.n_wires)
    return tree, () if weights is None else (_checked_weights(weights, _size(tree.blocks)),), wires


def _checked_weights(weights: Any, size: int) -> Any:
    if isinstance(weights, (list, tuple)):
        weights = qml.math.stack(weights) if len(weights) else np.zeros(0)
    shape = tuple(qml.math.shape(weights))
    if len(shape) not in (1, 2) or shape[-1] != size:
        raise ValueError(
            f"weights must have shape ({size},), which MPSTreePrep.shape(state) returns, or "
            f"(batch, {size}); got {shape}. To choose wires, pass them as wires=."
        )
    if not (qml.math.is_abstract(weights) or torch_transforms_active()):
        values = qml.math.to_numpy(qml.math.detach(weights))
        _checks.numeric_array("weights", values)
        if np.iscomplexobj(values):
            raise TypeError("weights must be real angles, got complex numbers.")
    return weights


def _gates(tree: _Tree, data: tuple[Any, ...], wires: Any, **control: Any) -> list[Operator]:
    """The gates from the root down, under the arguments of ``qml.ctrl`` if there are any."""
    angles = _split(tree.blocks, data[0]) if data else [None] * len(tree.blocks)
    labels, out = list(wires), []
    for block, part in zip(reversed(tree.blocks), reversed(angles)):
        own = [labels[position] for position in block.positions]
        if part is not None and block.width < len(own):
            rotation = BlockRotation(part, own, block.width)
            out.append(qml.ctrl(rotation, **control) if control else rotation)
        matrix = complete(block.isometry)
        out += (
            controlled_unitary(matrix, own, **control) if control else [block_unitary(matrix, own)]
        )
    return out


def _resources(shapes: Any, weighted: bool, **control: Any) -> dict[Any, int]:
    def under_control(gate: type, **params: Any) -> Any:
        if control:
            return qml.decomposition.controlled_resource_rep(gate, params, **control)
        return qml.resource_rep(gate, **params)

    counts: Counter[Any] = Counter()
    for (size, width), number in shapes:
        counts[qml.resource_rep(BlockUnitary, num_wires=size)] += number * (2 if control else 1)
        if control:
            counts[under_control(qml.GlobalPhase)] += number
            for k in range(1, size + 1):
                counts[under_control(qml.MultiRZ, num_wires=k)] += number * math.comb(size, k)
        if weighted and width < size:
            counts[under_control(BlockRotation, num_wires=size, width=width)] += number
    return dict(counts)


@qml.register_resources(_resources)
def _to_blocks(*weights: Any, wires: Any, state: _Tree) -> None:
    _gates(state, weights, wires)


@qml.register_resources(
    lambda base_class, base_params, **control: _resources(**base_params, **control)
)
def _to_controlled_blocks(*weights: Any, wires: Any, base: MPSTreePrep, **options: Any) -> None:
    control = {name: options[name] for name in ("control_values", "work_wires", "work_wire_type")}
    tree = base.hyperparameters["state"]
    _gates(tree, weights, base.wires, control=options["control_wires"], **control)


qml.add_decomps(MPSTreePrep, _to_blocks)
qml.add_decomps("C(MPSTreePrep)", _to_controlled_blocks)
