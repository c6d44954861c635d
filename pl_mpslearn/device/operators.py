"""One PennyLane operator in, simulator instructions out."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.exceptions import DeviceError
from pennylane.operation import Channel, Operator

from .. import _checks
from ..simulation.axes import permute_qubits
from ..simulation.instructions import Controlled, Gate, Instruction, Preparation
from ..states import mps, walks
from ..states.inputs import read_mps, read_vector
from ..templates import MPSTreePrep
from .channels import channel_instruction
from .matrices import MATRIX_WIRES, dense, matrix_of, on_qubits
from .rounding import nearest_unitary, without_rounding

_GIVEN_AS_MATRIX = (qml.QubitUnitary, qml.ControlledQubitUnitary, qml.DiagonalQubitUnitary)
_IDLE = (qml.Identity, qml.Barrier, qml.WireCut, qml.Snapshot)
#: Where the operators live whose class, wires and parameters say all about them.
_PLAIN_MODULES = ("pennylane.ops.qubit.", "pennylane.ops.channel")
#: The matrix of a wider operator is too large to serve as a key. Arbitrary.
_KEYED_WIRES = 4

Sites = Mapping[Hashable, int]


def is_preparation(op: Operator) -> bool:
    """Whether the operator can be loaded as tensors, provided that its wires are untouched."""
    return isinstance(op, (qml.MPSPrep, qml.StatePrep, MPSTreePrep))


def value_key(op: Operator) -> Hashable | None:
    """A key that only equal operators share, for the plain gates and channels of PennyLane.

    PennyLane's own hashes are slow, and abbreviate large arrays.
    """
    kind = type(op)
    plain = kind.__module__.startswith(_PLAIN_MODULES) and not op.hyperparameters
    if not (plain or kind in (qml.CNOT, qml.CZ)) or len(op.wires) > _KEYED_WIRES:
        return None
    values: list[Hashable] = []
    for value in op.data:
        if type(value) is np.ndarray:
            values.append((value.dtype, value.shape, value.tobytes()))
        elif type(value) in (float, np.float64, int):
            values.append(value)
        else:
            return None
    return kind, op.wires.labels, *values


def preparation(op: Operator, site_of: Sites) -> Preparation:
    """Load an ``MPSPrep``, an ``MPSTreePrep`` or a ``StatePrep``. Work wires stay at 0."""
    if isinstance(op, (qml.MPSPrep, MPSTreePrep)):
        sites = [site_of[wire] for wire in op.hyperparameters.get("input_wires", op.wires)]
        tensors = read_mps(op.data) if isinstance(op, qml.MPSPrep) else walks.to_mps(op._blocks())
        if len(tensors) != len(sites):
            raise ValueError(f"MPSPrep has {len(tensors)} tensors for {len(sites)} wires.")
        if sites[0] > sites[-1]:
            sites, tensors = sites[::-1], mps.mirror(tensors)
        return Preparation(tuple(sites), mps.left_canonical(tensors))
    sites = [site_of[wire] for wire in op.wires]
    vector = read_vector(dense(op.data[0])).reshape([2] * len(sites)).transpose(np.argsort(sites))
    tensors = mps.split(vector.reshape(1, -1, 1), [2] * len(sites))
    return Preparation(tuple(sorted(sites)), tensors)


def native_instructions(op: Operator, site_of: Sites) -> list[Instruction] | None:
    """The instructions of an operator that is applied whole, or ``None`` to decompose it."""
    if isinstance(op, _IDLE):
        return []
    if isinstance(op, qml.GlobalPhase):
        return [Gate((), np.exp(-1j * _checks.numeric_array(op.name, op.data[0])).reshape(1, 1))]
    sites = [site_of[wire] for wire in op.wires]
    fits = len(sites) <= _checks.MAX_BLOCK_WIRES
    if isinstance(op, Channel):
        return _channel(op, sites) if fits else None
    whole = op.has_matrix and (len(sites) <= MATRIX_WIRES or isinstance(op, _GIVEN_AS_MATRIX))
    if not (whole and fits):
        if isinstance(op, qml.ops.Controlled):
            return _controlled(op, site_of)
        if not fits or op.has_decomposition or not (op.has_matrix or op.has_sparse_matrix):
            return None
    return [Ascending(sites).gate(unitary_of(op))]


def decomposition(op: Operator) -> Sequence[Operator]:
    """The operator's decomposition, or an error that says that the device cannot run it."""
    if isinstance(op, qml.ops.Controlled) and isinstance(op.base, qml.GlobalPhase):
        # On the last control, exp(−iφ|b⟩⟨b|) = exp(−iφ/2) exp(∓iφZ/2).
        (*others, last), (*bits, bit), (angle,) = op.control_wires, op.control_values, op.data
        parts = [qml.PauliRot(angle, "I", [last]), qml.RZ(-angle if bit else angle, [last])]
        return [qml.ops.Controlled(part, others, bits) for part in parts] if others else parts
    if isinstance(op, qml.ops.Controlled):
        # PennyLane's own is wrong for some numbers of controls, and too wide to be checked.
        control = op.control_wires, op.control_values
        return [qml.ops.Controlled(part, *control) for part in decomposition(op.base)]
    if not op.has_decomposition:
        raise DeviceError(
            f"Operator {op.name} on {len(op.wires)} wires is not supported with mpslearn.mps: it "
            f"needs a decomposition, or a matrix on at most {_checks.MAX_BLOCK_WIRES} wires."
        )
    return op.decomposition()


def unitary_of(op: Operator) -> np.ndarray:
    """The operator's matrix, or the nearest unitary if rounding explains the gap."""
    if op.batch_size:
        return np.array([_or_refused(nearest_unitary, op, matrix) for matrix in matrix_of(op)])
    # A whole matrix shows its own digits, and those inside another operator do not.
    if not isinstance(op, qml.QubitUnitary):
        op = _or_refused(without_rounding, op)
    return _or_refused(nearest_unitary, op, matrix_of(op))


def _or_refused(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except ValueError as error:
        raise DeviceError(f"{error} Such an operator is not supported with mpslearn.mps.") from None


def _controlled(op: qml.ops.Controlled, site_of: Sites) -> list[Instruction] | None:
    """The base's instructions under the controls. They need no work wires."""
    if (instructions := native_instructions(op.base, site_of)) is None:
        return None
    out: list[Instruction] = []
    for instruction in instructions:
        controls = {site_of[w]: int(bit) for w, bit in zip(op.control_wires, op.control_values)}
        if isinstance(instruction, Controlled):
            controls, instruction = controls | instruction.controls, instruction.gate
        if not isinstance(instruction, Gate):
            raise DeviceError(f"A controlled {op.base.name} is not supported with mpslearn.mps.")
        if not instruction.sites:  # Under a control, a global phase is a gate on that control.
            site, bit = controls.popitem()
            instruction = Gate(
                (site,), np.diag(np.where(np.arange(2) == bit, instruction.matrix.item(), 1))
            )
        out.append(Controlled(controls, instruction) if controls else instruction)
    return out


def _channel(op: Channel, sites: list[int]) -> list[Instruction]:
    kraus = [Ascending(sites).forth(on_qubits(op, k)) for k in op.kraus_matrices()]
    return [channel_instruction(tuple(sorted(sites)), np.array(kraus))]


class Ascending:
    """Takes a matrix from the order of an operator's wires to ascending sites, and back.

    Its columns stand for the last ``n_inputs`` wires, by default all.
    """

    def __init__(self, sites: Sequence[int], n_inputs: int | None = None) -> None:
        self.sites, self._axes = tuple(sorted(sites)), list[int]()
        if self.sites != tuple(sites):
            inputs = sites if n_inputs is None else sites[len(sites) - n_inputs :]
            self._axes = [*np.argsort(sites), *(len(sites) + np.argsort(inputs))]

    def forth(self, matrix: np.ndarray) -> np.ndarray:
        return permute_qubits(matrix, self._axes) if self._axes else matrix

    def gate(self, matrix: np.ndarray) -> Gate:
        return Gate(self.sites, self.forth(matrix))

    def back(self, environment: np.ndarray) -> np.ndarray:
        return permute_qubits(environment, np.argsort(self._axes)) if self._axes else environment
