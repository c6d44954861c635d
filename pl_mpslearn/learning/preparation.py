"""Faults of a source that a device would sample from without complaint, or fail on obscurely."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml

from ..device.operators import is_unitary

#: Single-precision input is within this of a unit norm.
_TOLERANCE = 1e-4
#: A sum on more wires is taken for a Hamiltonian, and its matrix is never formed.
_MAX_SUM_WIRES = 8


def check_preparation(operations: Sequence[Any]) -> list[Any]:
    """Refuse operators, with NumPy parameters, that do not prepare a state."""
    for op in operations:
        arrays = [data for data in op.data if isinstance(data, (np.ndarray, float))]
        if not all(np.isfinite(array).all() for array in arrays):
            raise ValueError(f"source holds NaN or infinity in a {op.name} operator.")
        if isinstance(op, qml.StatePrep) and arrays:
            if abs((norm := np.linalg.norm(arrays[0])) - 1) > _TOLERANCE:
                raise ValueError(
                    f"source's {op.name} must have norm 1, got {norm:.6g}. Pass normalize=True."
                )
        elif isinstance(op, qml.ops.Sum) or (isinstance(op, qml.QubitUnitary) and arrays):
            _check_unitary(op)
        elif isinstance(op, qml.ops.MidMeasure) and op.postselect is not None:
            raise ValueError(
                f"source postselects on wire {op.wires[0]!r}, which loses shots. "
                "Correct the other outcome with qml.cond instead."
            )
    return list(operations)


def _check_unitary(op: Any) -> None:
    hamiltonian = isinstance(op, qml.ops.Sum) and len(op.wires) > _MAX_SUM_WIRES
    if hamiltonian or not is_unitary(op.matrix()):
        raise ValueError(
            f"source must hold gates and channels, but its {op.name} on {len(op.wires)} wires is "
            "not unitary. Pass the circuit that prepares the state."
        )
