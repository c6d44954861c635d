"""Operators as NumPy arrays, by routes that avoid the faults of PennyLane's own."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
import scipy.sparse
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator

from .. import _checks


def matrix_of(op: Operator) -> np.ndarray:
    """The dense matrix of an operator on qubits, in the order of ``op.wires``."""
    op = in_pairs(op)
    return on_qubits(op, dense(op.matrix() if op.has_matrix else op.sparse_matrix()))


def on_qubits(op: Operator, matrix: Any) -> np.ndarray:
    """One of an operator's matrices as a complex array, once it is known to fit its wires."""
    array = _checks.numeric_array(f"The matrix of {op.name}", matrix)
    if array.shape != (2 ** len(op.wires),) * 2:
        raise DeviceError(
            f"{op.name} is not supported with mpslearn.mps, which simulates qubits: its matrix "
            f"has the shape {array.shape}, on {len(op.wires)} wires."
        )
    return array


def dense(array: Any) -> Any:
    """A sparse array as a dense one; any other as it is."""
    return array.toarray() if scipy.sparse.issparse(array) else array


def with_arrays(op: Operator) -> Operator:
    """The operator with NumPy parameters, so that its matrix is computed in double precision."""
    if all(type(value) in (float, np.ndarray, np.float64, int) for value in op.data):
        return op
    parts, _ = qml.pytrees.flatten(op, lambda part: isinstance(part, qml.ControlledQubitUnitary))
    if any(isinstance(part, qml.ControlledQubitUnitary) for part in parts):
        return with_data(op, lambda value: qml.math.unwrap([value])[0])
    (tape,), _ = qml.transforms.convert_to_numpy_parameters(qml.tape.QuantumScript([op]))
    return tape.operations[0]


def with_data(op: Operator, change: Callable[[Any], Any]) -> Operator:
    """The operator with ``change`` applied to each of its parameters.

    PennyLane's ``bind_new_parameters`` forgets a ``ControlledQubitUnitary``'s control values.
    """
    leaves, structure = qml.pytrees.flatten(op)
    return qml.pytrees.unflatten([change(leaf) for leaf in leaves], structure)


def in_pairs(op: Operator) -> Operator:
    """The same operator, with each long product of overlapping factors nested in pairs.

    PennyLane orders a product's matrix by groups of overlapping factors, and labels it by
    ``op.wires``. For A(0) B(1) C(0, 2) the two differ; for two factors they cannot.
    """
    if not isinstance(op, qml.ops.CompositeOp | qml.ops.SymbolicOp) or op.pauli_rep is not None:
        return op
    leaves, structure = qml.pytrees.flatten(op, _is_tangled)
    if not any(map(_is_tangled, leaves)):
        return op
    paired = [reduce(qml.ops.Prod, map(in_pairs, p)) if _is_tangled(p) else p for p in leaves]
    return qml.pytrees.unflatten(paired, structure)


def _is_tangled(part: Any) -> bool:
    return isinstance(part, qml.ops.Prod) and len(part) > 2 and part.has_overlapping_wires
