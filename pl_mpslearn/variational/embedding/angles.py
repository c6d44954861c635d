"""From the fitted gates of many rows to CNOTs and angles, and from those back to amplitudes."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._kernels import kernel
from ...states.pauli import SIGMA
from ...synthesis.gates import CNOT, RX, RY, RZ, euler_angles, is_real, rotation_matrices, ry_angles
from ...synthesis.optimizer.rows import KIND, LOCAL, RowFit

#: Rows that are simulated together. Derived: 11 wires of them fill half of a 1 MB cache.
_SIMULATED_ROWS = 32
_CNOT = np.eye(4)[[0, 1, 3, 2]]
_ry = partial(rotation_matrices, RY)


def count_cnots(layout: np.ndarray) -> int:
    """Two for each entangling gate, but one where neither wire has been entangled before."""
    entangled, total = set[int](), 0
    for pair in layout[layout[:, KIND] != LOCAL, :2].tolist():
        total += 1 if entangled.isdisjoint(pair) else 2
        entangled.update(pair)
    return total


def compile_rows(fit: RowFit, n_wires: int) -> tuple[np.ndarray, np.ndarray]:
    """The (kind, first wire, second wire) of each gate, and the angles as (rows, rotations).

    The gates depend on the layout alone.
    """
    writer = _Writer(fit.real, len(fit.infidelities), max(n_wires, 2))
    # w − i(xX + yY + zZ) for each quaternion (w, x, y, z).
    rotations = np.tensordot(fit.quaternions * [1, -1j, -1j, -1j], SIGMA, 1)
    for (a, b, kind, _), factors in zip(fit.layout.tolist(), rotations):
        if kind == LOCAL:
            writer.rotate(a, b, factors[0])
        elif fit.real:
            # The outer Euler rotations of each quaternion are RYs of its own wire. The middle ones
            # are ZY and YX, which between two CNOTs are RYs of the other wire.
            first, middle, last = euler_angles(factors[0])
            writer.rotate(a, b, _ry(first))
            writer.entangle(a, b, (RY, RY), middle[::-1])
            writer.rotate(a, b, _ry(last))
        else:
            writer.rotate(a, b, factors[0])
            writer.entangle(a, b, (RX, RZ), ry_angles(factors[1]))
            writer.rotate(a, b, factors[2])
    for wire in range(n_wires):
        writer.flush(wire)
    return np.array(writer.gates), np.column_stack(writer.angles)


class _Writer:
    """Collects gates, and joins all the rotations of a wire from one CNOT to the next."""

    def __init__(self, real: bool, n_rows: int, n_wires: int) -> None:
        self.gates: list[tuple[int, int, int]] = []
        self.angles: list[np.ndarray] = []
        self._real, self._entangled = real, set[int]()
        self._waiting = np.tile(np.eye(2, dtype=complex), (n_wires, n_rows, 1, 1))

    def rotate(self, a: int, b: int, matrices: np.ndarray) -> None:
        self._waiting[[a, b]] = matrices @ self._waiting[[a, b]]

    def entangle(self, a: int, b: int, kinds: tuple[int, int], angles: np.ndarray) -> None:
        """Add a CNOT, a rotation of each of its wires, and the CNOT again."""
        if self._entangled.isdisjoint((a, b)):
            on_a, on_b = map(rotation_matrices, kinds, angles)
            state = self._waiting[a, :, :, :1] * self._waiting[b, :, None, :, 0]
            state = on_a @ (state.reshape(-1, 4) @ _CNOT).reshape(-1, 2, 2) @ on_b.mT
            self._prepare_pair(a, b, (state.reshape(-1, 4) @ _CNOT).reshape(-1, 2, 2))
        else:
            self.flush(a)
            self.flush(b)
            self.gates.append((CNOT, a, b))
            self._add(kinds[0], a, angles[0])
            self._add(kinds[1], b, angles[1])
            self.gates.append((CNOT, a, b))
        self._entangled.update((a, b))

    def flush(self, wire: int) -> None:
        """Write out the rotation that waits on a wire."""
        if self._real:
            self._add(RY, wire, ry_angles(self._waiting[wire]))
        else:
            first, middle, last = euler_angles(self._waiting[wire])
            if wire in self._entangled:  # On 0 it would only be a phase.
                self._add(RZ, wire, first)
            self._add(RY, wire, middle)
            self._add(RZ, wire, last)
        self._waiting[wire] = np.eye(2)

    def _prepare_pair(self, a: int, b: int, states: np.ndarray) -> None:
        """Make (rows, 2, 2) states from zeros with one CNOT, by their Schmidt decomposition."""
        left, values, right = np.linalg.svd(states.real if self._real else states)
        bases = np.array([left, right.mT])
        if self._real:  # A reflection is no RY, so its sign moves into the second Schmidt value.
            signs = np.sign(np.linalg.det(bases))
            bases[..., 1] *= signs[..., None]
            values[:, 1] *= signs.prod(axis=0)
        self._add(RY, a, 2 * np.arctan2(values[:, 1], values[:, 0]))
        self.gates.append((CNOT, a, b))
        self._waiting[[a, b]] = bases

    def _add(self, kind: int, wire: int, angles: np.ndarray) -> None:
        self.gates.append((kind, wire, wire))
        self.angles.append(angles)


def simulate_rows(gates: np.ndarray, angles: np.ndarray, n_wires: int) -> np.ndarray:
    """The amplitudes that the gates make from each row of angles, in double precision."""
    generators = (-1j * SIGMA).real.copy() if is_real(gates) else -1j * SIGMA
    states = np.empty((len(angles), 2**n_wires), generators.dtype)
    for start in range(0, len(angles), _SIMULATED_ROWS):
        halves = np.ascontiguousarray(angles[start : start + _SIMULATED_ROWS].T / 2)
        block = np.zeros((2**n_wires, halves.shape[1]), generators.dtype)
        block[0] = 1.0
        _run_gates(block, gates, generators, np.cos(halves), np.sin(halves))
        states[start : start + _SIMULATED_ROWS] = block.T
    return states


@kernel()
def _run_gates(
    states: np.ndarray, gates: np.ndarray, generators: np.ndarray, cos: np.ndarray, sin: np.ndarray
) -> None:
    """Apply the gates to (amplitudes, rows) in place. A rotation is cos + sin · generator."""
    size, rotation = len(states), 0
    for gate in range(len(gates)):
        kind, control, flip = gates[gate, 0], size >> 1 + gates[gate, 1], size >> 1 + gates[gate, 2]
        for i in range(size):
            if kind == CNOT and i & control and not i & flip:
                _exchange(states[i], states[i | flip])
            elif kind != CNOT and not i & flip:
                _rotate(states[i], states[i | flip], generators[kind], cos[rotation], sin[rotation])
        rotation += kind != CNOT


@kernel(forceinline=True)
def _exchange(upper: np.ndarray, lower: np.ndarray) -> None:
    for row in range(len(upper)):
        upper[row], lower[row] = lower[row], upper[row]


@kernel(forceinline=True)
def _rotate(
    upper: np.ndarray, lower: np.ndarray, generator: np.ndarray, cos: np.ndarray, sin: np.ndarray
) -> None:
    g00, g01, g10, g11 = generator[0, 0], generator[0, 1], generator[1, 0], generator[1, 1]
    for row in range(len(upper)):
        x, y = upper[row], lower[row]
        upper[row] = cos[row] * x + sin[row] * (g00 * x + g01 * y)
        lower[row] = cos[row] * y + sin[row] * (g10 * x + g11 * y)
