"""Gates for any isometry with no search, by cosine–sine splits of one discarded wire at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pennylane as qml
import scipy.linalg

from ...states.block import complete
from ...states.mps import wires_for
from ...templates import shannon
from ..gates import CNOT, RY, RZ, Row, as_table, relabel

_KINDS = {"RY": RY, "RZ": RZ, "Y": RY, "Z": RZ}


UnitaryCompiler = Callable[[np.ndarray], np.ndarray]


def cosine_sine_gates(isometry: np.ndarray, compiler: UnitaryCompiler | None = None) -> np.ndarray:
    """A table that makes ``isometry`` up to a unitary on its kept wires.

    For each value of the wires before it, a discarded wire splits the isometry into
    ``[A cos; B sin] W``: a unitary on the kept wires, a rotation that they control, and two
    isometries of half the height. The first ``W`` is left to the parent. Nearly all CNOTs go to
    unitaries on the kept wires, whose tables come from ``compiler``: by default
    :func:`unitary_gates`.
    """
    n_wires, width = (wires_for(size) for size in isometry.shape)
    kept = list(range(n_wires - width, n_wires))
    rows: list[Row] = []
    compiler = compiler or unitary_gates
    branches = [isometry]
    for wire in range(n_wires - width):
        unitaries, angles, halves = zip(*map(_split, branches))
        if wire:
            _select_unitary(np.array(unitaries), list(range(wire)), kept, rows, compiler)
        _select_rotation(RY, 2 * np.concatenate(angles), [*range(wire), *kept], wire, rows)
        branches = [half for pair in halves for half in pair]
    _select_unitary(np.array(branches), list(range(n_wires - width)), kept, rows, compiler)
    return as_table(rows)


def _split(isometry: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The ``W``, the angles and ``[A, B]`` of one split."""
    half, columns = len(isometry) // 2, isometry.shape[1]
    # Shrinking the halves to squares first keeps the decomposition at twice the kept size.
    (upper, top), (lower, bottom) = np.linalg.qr(isometry[:half]), np.linalg.qr(isometry[half:])
    (a, b), angles, (w, _) = scipy.linalg.cossin(
        complete(np.vstack([top, bottom])), p=columns, q=columns, separate=True
    )
    return w, angles, [upper @ a, lower @ b]


def _select_unitary(
    unitaries: np.ndarray,
    controls: list[int],
    targets: list[int],
    rows: list[Row],
    compiler: UnitaryCompiler,
) -> None:
    """Append the gates of ``unitaries[c]`` on ``targets``, where ``controls`` read c."""
    if not controls:
        if targets:
            rows += relabel(compiler(unitaries[0]), targets).tolist()
        return
    # A ⊕ B = (V ⊕ V)(D ⊕ D†)(W ⊕ W) for each value of the other controls.
    first, second = np.split(unitaries, 2)
    phases, vectors = map(np.array, zip(*map(shannon.eigenbasis, first @ second.conj().mT)))
    before = np.exp(0.5j * phases)[:, :, None] * (vectors.conj().mT @ second)
    if targets:
        _select_unitary(before, controls[1:], targets, rows, compiler)
    _select_rotation(RZ, -phases.ravel(), controls[1:] + targets, controls[0], rows)
    _select_unitary(vectors if targets else vectors * before, controls[1:], targets, rows, compiler)


def unitary_gates(unitary: np.ndarray) -> np.ndarray:
    """The table of a unitary's Shannon decomposition, up to its phase."""
    rows: list[Row] = []
    wires = range(wires_for(len(unitary)))
    with qml.QueuingManager.stop_recording():
        operations = shannon.gates(unitary, wires)[:-1]  # The last is a global phase.
    for op in operations:
        on = op.wires.tolist()
        if op.name == "CNOT":
            rows.append((CNOT, on[0], on[1], 0.0))
        elif op.name == "SelectPauliRot":
            kind = _KINDS[op.hyperparameters["rot_axis"]]
            _select_rotation(kind, np.asarray(op.data[0]), on[:-1], on[-1], rows)
        else:
            rows.append((_KINDS[op.name], on[0], on[0], float(op.data[0])))
    return as_table(rows)


def _select_rotation(
    kind: int, angles: np.ndarray, controls: Sequence[int], target: int, rows: list[Row]
) -> None:
    """Append a rotation by ``angles[c]``, where ``controls`` read c, along a Gray code.

    Terms that vanish are skipped, and so are the CNOTs that only they need.
    """
    terms = np.asarray(angles, float)
    for axis in range(len(controls)):  # The Walsh–Hadamard transform.
        terms = np.array([[0.5, 0.5], [0.5, -0.5]]) @ terms.reshape(2**axis, 2, -1)
    terms = terms.ravel()
    codes = [i ^ i >> 1 for i in range(len(terms)) if abs(terms[i ^ i >> 1]) > 1e-14]
    parity = 0
    for code in [*codes, None]:
        change, parity = parity ^ (code or 0), code or 0
        rows += [
            (CNOT, c, target, 0.0) for bit, c in enumerate(controls[::-1]) if change >> bit & 1
        ]
        if code is not None:
            rows.append((kind, target, target, float(terms[code])))
