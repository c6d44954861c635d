"""An operator as gates, with the chain rule from their environments to its parameters.

With df = 2 Re Σ E ∘ dG, the gradient by a parameter x + iy is given as ∂f/∂x + i ∂f/∂y.
Parameters may have a leading axis for a batch, and the gates then have it too.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import torch
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator

from ... import _checks
from ...simulation.autodiff import derivative
from ...simulation.instructions import Gate, Rotation
from ...states.block import complete
from ...templates import MPSTreePrep
from ...templates.rotations import RotatedBlocks
from ..matrices import (
    CONSTANTS,
    MATRIX_WIRES,
    dense,
    in_pairs,
    is_rotation,
    off_the_queue,
    with_parameters,
)
from ..operators import Ascending, decomposition, unitary_of
from ..rounding import unit_vector


class Piece(NamedTuple):
    """``gradients`` takes the environments of ``gates``, and gives one array for each parameter."""

    gates: Sequence[Gate]
    gradients: Callable[[Sequence[np.ndarray]], Sequence[Any]]


def is_quick(op: Operator) -> bool:
    """Whether even a constant operator does better as a piece than through the compiler."""
    return type(op) in CONSTANTS or is_rotation(op) or isinstance(op, MPSTreePrep)


def takes_matrix(op: Operator) -> bool:
    """Whether a parameter may be the matrix or the state itself."""
    if isinstance(op, qml.ops.SymbolicOp):
        return takes_matrix(op.base)
    if isinstance(op, qml.ops.CompositeOp):
        return any(map(takes_matrix, op.operands))
    if isinstance(op, qml.StatePrep | qml.DiagonalQubitUnitary):
        return True
    return any(tuple(np.shape(value))[-2:] == (2 ** len(op.wires),) * 2 for value in op.data)


def parts_of(op: Operator, earlier: Sequence[Operator]) -> Sequence[Operator] | None:
    """The decomposition of an operator, or ``None`` if it makes a piece as it is."""
    return None if _is_piece(op, earlier) else decomposition(op)


def _is_piece(op: Operator, earlier: Sequence[Operator]) -> bool:
    if is_rotation(op) or isinstance(op, MPSTreePrep | qml.MPSPrep | qml.GlobalPhase):
        return True
    if isinstance(op, qml.StatePrep):
        return set(op.wires).isdisjoint(wire for other in earlier for wire in other.wires)
    if isinstance(op, qml.ops.Controlled):
        return op.has_matrix and _is_piece(op.base, earlier)
    # An exponential's decomposition drops the terms whose coefficients are 0.
    if isinstance(getattr(op, "base", None), qml.ops.Exp) or isinstance(op, qml.ops.Exp):
        return op.has_matrix
    is_small = len(op.wires) <= MATRIX_WIRES or takes_matrix(op)
    return (op.has_matrix and is_small) or not op.has_decomposition


def make_piece(
    op: Operator, sites: Sequence[int], fresh: bool, trainable: Collection[int], values: list[Any]
) -> Piece:
    """The piece of an operator at NumPy parameters. ``fresh`` says that its sites are still 0."""
    kind: Any = type(op)
    if kind in CONSTANTS:
        return _constant(kind, tuple(sites))
    if is_rotation(op) and all(map(_is_real, values)):
        return _rotation(op, sites, values)
    for value in values:
        _checks.numeric_array(op.name, dense(value))
    if isinstance(op, MPSTreePrep):
        return _tree(op, sites, fresh, *values)
    if isinstance(op, qml.StatePrep):
        return _amplitudes(sites, np.array(dense(values[0]), complex), bool(trainable))
    if not (op.has_matrix or op.has_sparse_matrix) or len(sites) > _checks.MAX_BLOCK_WIRES:
        raise DeviceError(
            f"{op.name} has neither a small matrix nor a decomposition that mpslearn.mps can "
            "differentiate. Make its parameters constants. To train a matrix product state, "
            "use the weights of MPSTreePrep, and for a wide evolution, TrotterProduct."
        )
    return _matrix_gate(op, sites, values, trainable)


def _is_real(angle: Any) -> bool:
    if isinstance(angle, float):
        return angle - angle == 0  # Not for NaN or infinity.
    return np.isrealobj(angle) and bool(np.isfinite(angle).all())


@lru_cache(maxsize=4096)
def _constant(kind: Any, sites: tuple[int, ...]) -> Piece:
    return Piece([Ascending(sites).gate(np.array(kind.compute_matrix(), complex))], lambda _: [])


class _Generator(NamedTuple):
    """K, and exp(iθK) = 1 + Σ (exp(iθw) − 1) projector over its eigenvalues w."""

    matrix: np.ndarray
    identity: np.ndarray
    exponents: np.ndarray
    projectors: np.ndarray

    def exponential(self, angle: Any) -> np.ndarray:
        changes = np.expm1(np.multiply.outer(angle, self.exponents)) @ self.projectors
        return self.identity + changes.reshape(changes.shape[:-1] + self.identity.shape)


@cache
def _generator(kind: type, n_wires: int, word: str | None) -> _Generator:
    with off_the_queue():
        op = kind(0.0, *[word] * bool(word), wires=range(n_wires))
        matrix = qml.matrix(op.generator(), wire_order=range(n_wires)).astype(complex)
    values, vectors = np.linalg.eigh(matrix)
    values = np.round(2 * values) / 2  # All of ROTATIONS have half-integer eigenvalues.
    spaces = [vectors[:, values == value] for value in np.unique(values)]
    projectors = np.array([(space @ space.conj().T).reshape(-1) for space in spaces])
    return _Generator(matrix, np.eye(len(matrix)), 1j * np.unique(values), projectors)


def _rotation(op: Operator, sites: Sequence[int], angles: Sequence[Any]) -> Piece:
    kinds: Any = (qml.RZ, qml.RY, qml.RZ) if type(op) is qml.Rot else (type(op),)
    word, order = op.hyperparameters.get("pauli_word"), Ascending(sites)
    generators = [_generator(kind, len(sites), word) for kind in kinds]
    gates = [
        Rotation(order.sites, order.forth(k.exponential(angle)), order.forth(k.matrix))
        for k, angle in zip(generators, angles)
    ]
    return Piece(gates, lambda found: list(map(Rotation.angle_gradient, gates, found)))


def _amplitudes(sites: Sequence[int], vectors: np.ndarray, trainable: bool) -> Piece:
    """A ``StatePrep`` on fresh wires is a gate with a single column."""
    if trainable:  # The gradient leaves the scaling out, so there must be none.
        for vector in np.atleast_2d(vectors):
            unit_vector(vector)
    order, columns = Ascending(sites, 0), vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    gate = order.gate(columns[..., None])
    return Piece([gate], lambda found: [2 * order.back(found[0])[..., 0].conj()])


def _tree(op: MPSTreePrep, sites: Sequence[int], fresh: bool, weights: Any = None) -> Piece:
    """One gate for each block, so that the tree is never written out as an MPS."""
    blocks = op.hyperparameters["state"].blocks
    inputs = [block.width if fresh else len(block.positions) for block in blocks]
    orders = [Ascending([sites[p] for p in b.positions], k) for b, k in zip(blocks, inputs)]
    if op.data:
        matrices, by_angles = RotatedBlocks(blocks)(np.asarray(weights, float), whole=not fresh)
    else:
        matrices = [block.isometry if fresh else complete(block.isometry) for block in blocks]

    def gradients(environments: Sequence[np.ndarray]) -> list[np.ndarray]:
        found = [order.back(item) for order, item in zip(orders, reversed(environments))]
        return [by_angles(found)] if op.data else []

    return Piece([order.gate(matrix) for order, matrix in zip(orders, matrices)][::-1], gradients)


def _matrix_gate(
    op: Operator, sites: Sequence[int], values: list[Any], trainable: Collection[int]
) -> Piece:
    order = Ascending(sites)
    with off_the_queue():
        op = with_parameters(op, values)
        matrix = unitary_of(op)

    @off_the_queue()
    def gradients(environments: Sequence[np.ndarray]) -> list[Any]:
        environment = order.back(environments[0])
        if type(op) is qml.QubitUnitary or getattr(op, "stays_unitary", False):
            return [2 * environment.conj()]
        found = _by_autograd(op, values, trainable, environment)
        for at in trainable:
            if at not in found:
                found[at] = _by_differences(op, values, at, environment)
        return [found.get(at) for at in range(len(values))]

    return Piece([order.gate(matrix)], gradients)


def _by_autograd(
    op: Operator, values: Sequence[Any], trainable: Collection[int], environment: np.ndarray
) -> dict[int, Any]:
    """The gradients that torch finds, which are none for a matrix that is written in NumPy."""
    with suppress(RuntimeError, TypeError, ValueError, AttributeError), torch.enable_grad():
        leaves: list[Any] = [
            value
            if isinstance(value, int)
            else torch.tensor(np.array(value), requires_grad=at in trainable)
            for at, value in enumerate(values)
        ]
        matrix = in_pairs(with_parameters(op, leaves)).matrix()
        if matrix.dtype in (torch.complex128, torch.float64):
            value = 2 * (matrix * torch.tensor(environment)).sum().real
            found = torch.autograd.grad(value, [leaves[k] for k in trainable], allow_unused=True)
            pairs = [(k, g.numpy(force=True)) for k, g in zip(trainable, found) if g is not None]
            return {k: gradient for k, gradient in pairs if np.isfinite(gradient).all()}
    return {}


def _by_differences(
    op: Operator, values: Sequence[Any], at: int, environment: np.ndarray
) -> np.ndarray:
    def matrix(index: tuple[int, ...], direction: complex, step: float) -> np.ndarray:
        shifted = np.array(values[at])
        shifted[index] += step * direction
        moved = in_pairs(with_parameters(op, [*values[:at], shifted[()], *values[at + 1 :]]))
        return dense(moved.matrix() if moved.has_matrix else moved.sparse_matrix())

    refusal = f"The matrix of {op.name} has no derivative at these parameters."
    gradient = np.zeros_like(values[at])
    for index in np.ndindex(gradient.shape):
        for direction in (1, 1j) if np.iscomplexobj(gradient) else (1,):
            change = derivative(partial(matrix, index, direction), refusal)
            gradient[index] += direction * 2 * np.sum(environment * change).real
    return gradient
