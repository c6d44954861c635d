"""One PennyLane operator in, simulator steps out."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qml
import scipy.sparse
from pennylane.exceptions import DeviceError
from pennylane.operation import Channel, Operator

from .. import _checks
from ..engine.steps import PAULIS, Gate, Noise, Preparation, Step
from ..states import mps as chain
from ..states import walks
from ..states.inputs import read_mps, read_vector
from ..templates import MPSTreePrep

#: Up to this many wires, a gate's matrix is preferred to its decomposition.
_SMALL_GATE = 6
_GIVEN_AS_MATRIX = (qml.QubitUnitary, qml.ControlledQubitUnitary, qml.DiagonalQubitUnitary)
_IDLE = (qml.Identity, qml.Barrier, qml.WireCut, qml.Snapshot)
#: Loose enough for matrices in single precision.
_UNITARY_TOLERANCE = 1e-4

Sites = Mapping[Hashable, int]


def is_preparation(op: Operator) -> bool:
    """Whether the operator can be loaded as tensors, provided that its wires are untouched."""
    return isinstance(op, (qml.MPSPrep, qml.StatePrep, MPSTreePrep))


def preparation(op: Operator, site_of: Sites) -> Preparation:
    """Load an ``MPSPrep``, an ``MPSTreePrep`` or a ``StatePrep``. Work wires stay at 0."""
    if isinstance(op, (qml.MPSPrep, MPSTreePrep)):
        sites = [site_of[wire] for wire in op.hyperparameters.get("input_wires", op.wires)]
        tensors = read_mps(op.data) if isinstance(op, qml.MPSPrep) else walks.to_mps(op._blocks())
        if len(tensors) != len(sites):
            raise ValueError(f"MPSPrep has {len(tensors)} tensors for {len(sites)} wires.")
        if sites[0] > sites[-1]:
            sites, tensors = sites[::-1], chain.mirror(tensors)
        return Preparation(tuple(sites), chain.left_canonical(tensors))
    sites = [site_of[wire] for wire in op.wires]
    vector = read_vector(_dense(op.data[0])).reshape([2] * len(sites)).transpose(np.argsort(sites))
    tensors = chain.split(vector.reshape(1, -1, 1), [2] * len(sites))
    return Preparation(tuple(sorted(sites)), tensors)


def native_steps(op: Operator, site_of: Sites) -> list[Step] | None:
    """The steps of an operator that is applied whole, or ``None`` if it has to be decomposed."""
    if isinstance(op, _IDLE):
        return []
    if isinstance(op, qml.GlobalPhase):
        return [Gate((), np.exp(-1j * _checks.numeric_array(op.name, op.data[0])).reshape(1, 1))]
    sites = [site_of[wire] for wire in op.wires]
    if len(sites) > _checks.MAX_BLOCK_WIRES:
        return None
    if isinstance(op, Channel):
        return _channel(op, sites)
    if len(sites) > _SMALL_GATE and op.has_decomposition and not isinstance(op, _GIVEN_AS_MATRIX):
        return None
    if not op.has_matrix and (op.has_decomposition or not op.has_sparse_matrix):
        return None
    matrix = _dense(op.matrix() if op.has_matrix else op.sparse_matrix())
    matrix = _checks.numeric_array(f"The matrix of {op.name}", matrix)
    if not is_unitary(matrix):
        raise DeviceError(
            f"{op.name} on wires {op.wires.tolist()} is not unitary, and so is not supported "
            "with mpslearn.mps. Pass a unitary matrix."
        )
    return [Gate(tuple(sorted(sites)), ascending(matrix, sites))]


def decomposition(op: Operator) -> Sequence[Operator]:
    """The operator's decomposition, or an error that says that the device cannot run it."""
    if not op.has_decomposition:
        raise DeviceError(
            f"Operator {op.name} on {len(op.wires)} wires is not supported with mpslearn.mps: it "
            f"needs a decomposition, or a matrix on at most {_checks.MAX_BLOCK_WIRES} wires."
        )
    return op.decomposition()


def _channel(op: Channel, sites: list[int]) -> list[Step]:
    kraus = np.array([_checks.numeric_array(op.name, k) for k in op.kraus_matrices()])
    if len(sites) == 1:
        # Some Pauli channels, such as phase damping, come with Kraus operators that hide it.
        paulis = np.array(list(PAULIS.values()))
        parts = np.einsum("pab,kba->kp", paulis, kraus) / 2
        process = parts.conj().T @ parts
        if np.abs(process - np.diag(process.diagonal())).max() < 1e-12:
            kraus = np.sqrt(process.diagonal().real)[:, None, None] * paulis
    weights = np.sum(np.abs(kraus) ** 2, axis=(1, 2)) / kraus.shape[1]
    # PennyLane adds 1e-14 to a probability before it takes the root.
    likely = [k for k in np.argsort(-weights, kind="stable") if weights[k] > 1e-13]
    unitaries = np.array([ascending(kraus[k] / np.sqrt(weights[k]), sites) for k in likely])
    if not all(map(is_unitary, unitaries)):
        raise DeviceError(
            f"{op.name} is not supported with mpslearn.mps, which samples only channels that are "
            "mixtures of unitaries, such as Pauli channels. Use default.mixed."
        )
    ordered, first = tuple(sorted(sites)), unitaries[0]
    steps: list[Step] = [] if np.allclose(first, np.eye(len(first)), 0) else [Gate(ordered, first)]
    if len(likely) > 1:
        probabilities = weights[likely] / weights[likely].sum()
        steps.append(Noise(ordered, unitaries @ first.conj().T, probabilities))
    return steps


def _dense(array: Any) -> Any:
    return array.toarray() if scipy.sparse.issparse(array) else array


def is_unitary(matrix: np.ndarray) -> bool:
    """Whether ``matrix`` is unitary, to within what single precision loses."""
    if len(matrix) <= 64:
        error = matrix.conj().T @ matrix - np.eye(len(matrix))
    else:  # A full product would cost more than applying the gate.
        probe = np.exp(1j * np.arange(len(matrix)) ** 2)
        error = (matrix @ probe).conj() @ matrix - probe.conj()
    return bool(np.abs(error).max() < _UNITARY_TOLERANCE)


def ascending(matrix: np.ndarray, sites: list[int]) -> np.ndarray:
    """Reorder a matrix's qubits so that their sites ascend."""
    if sites == sorted(sites):
        return matrix
    order = np.argsort(sites)
    tensor = matrix.reshape([2] * (2 * len(sites))).transpose(*order, *(order + len(sites)))
    return tensor.reshape(matrix.shape)
