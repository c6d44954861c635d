"""One layout of gates, fitted to many dense vectors at once, with angles of their own for each.

A gate is a product of *factors* F = (Σ p_i A_i)(Σ q_j B_j). Here p and q are unit quaternions, and
A and B are commuting copies of (1, −iX, −iY, −iZ) among the Pauli words of two wires. The overlap
is bilinear in p and q, so given the environment, the best factor is the top singular pair of a 4×4
matrix. A real gate is one factor, as SO(4) = SU(2) × SU(2) / ±1, and that step is its polar
decomposition. A sweep takes the step for each gate in turn, and overshoots it (successive
over-relaxation). ``docs/notes/embedding.md`` has the details.

It is kept beside :mod:`.state_vector` with L-BFGS because the same arithmetic serves every row, so
sixteen rows fill a SIMD vector. ``benchmarks/embedding.py`` compares the two.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..._simd import LANES, aligned
from ...states.pauli import dense_word
from ..gates import Pair
from . import rows_kernels as kernels

#: A layout has a row (first wire, second wire, kind, stage) for each gate, in the order applied.
#: The gates join the fit stage by stage.
KIND, STAGE = 2, 3
#: A ``LOCAL`` gate has no CNOT, and starts by freeing both wires. A ``LAYER`` gate starts by
#: freeing its first wire, that is, by taking it to 0. An ``INSERTED`` one starts as the identity.
LOCAL, LAYER, INSERTED = range(3)

#: For each factor, the words that stand for Y and Z in its two quaternions. With Y alone, a
#: quaternion is one rotation. Between two CNOTs, the rotations of one wire are ZY, YX, XX and ZZ.
_REAL_LOCAL, _REAL_GATE = [("YI", "IY")], [("ZY YI", "YX IY")]
_COMPLEX_LOCAL = [("YI ZI", "IY IZ"), ("", ""), ("", "")]
_COMPLEX_GATE = [("YI ZI", "IY IZ"), ("XX", "ZZ"), ("YI ZI", "IY IZ")]

#: How far each step overshoots, from 1 for none to 2. Arbitrary: 1.5 to 1.85 do alike on images.
_RELAXATION = 1.7
#: Sweeps after a layer joins, after one gate does, and at the end. Arbitrary.
_LAYER_SWEEPS, _GATE_SWEEPS, FINAL_SWEEPS = 25, 6, 120
#: Passes over the factors of a complex gate when it starts. Arbitrary.
_START_PASSES = 100


class RowFit:
    """The gates of a layout for each of some unit vectors, in single precision.

    The arithmetic of a row does not depend on the other rows.

    Attributes:
        layout: The gates so far.
        real: Whether the vectors, and so the gates, are real.
        infidelities: Of each row after the last sweep, to about 1e-6.
    """

    def __init__(self, vectors: np.ndarray) -> None:
        self.layout, self.real = np.zeros((0, 4), np.int64), np.isrealobj(vectors)
        self._n_rows, self._words = len(vectors), _words(self.real)
        if vectors.shape[1] == 2:  # Gates have two wires, so one wire gets an idle partner.
            vectors = np.kron(vectors, [1, 0])
        self._n_wires = int(math.log2(vectors.shape[1]))
        parts = vectors if self.real else np.hstack([vectors.real, vectors.imag])
        n_batches, size = math.ceil(len(parts) / LANES), self._words.shape[-2]
        self._targets = _lanes(n_batches, parts.shape[1])
        self._targets[:] = np.resize(parts, (n_batches, LANES, parts.shape[1])).mT
        self._points = _lanes(n_batches, 0, self._words.shape[1], 2, 4)
        self._gates = _lanes(n_batches, 0, size, size)
        self.infidelities = np.ones(len(vectors))

    @property
    def quaternions(self) -> np.ndarray:
        """(gates, factors, 2, rows, 4), in double precision and of length 1."""
        points = self._points.transpose(1, 2, 3, 0, 5, 4).astype(float)
        points = points.reshape(*points.shape[:3], -1, 4)[..., : self._n_rows, :]
        return points / np.linalg.norm(points, axis=-1, keepdims=True)

    def grow_to(self, layout: np.ndarray) -> RowFit:
        """A copy that has fitted, one after another, the stages that this one lacks."""
        fit = self
        for stage in range(self.layout[:, STAGE].max(initial=-1) + 1, layout[:, STAGE].max() + 1):
            fit = fit._add_stage(layout[layout[:, STAGE] <= stage], stage)
        return fit

    def sweep(self, count: int) -> None:
        """Fit all the gates further."""
        strides, words = self._strides(self.layout[:, :2]), self._words[self.layout[:, KIND]]
        (vectors, work), overlaps = self._work_arrays(), []
        for target, points, gates in zip(self._targets, self._points, self._gates):
            kernels.sweep(target, strides, words, points, gates, _steps(count), vectors, work)
            overlaps.append(np.einsum("ir,ir->r", target, vectors[1], dtype=float))
        self.infidelities = 1 - np.concatenate(overlaps)[: self._n_rows] ** 2

    def insertion_gains(self, places: Sequence[tuple[int, Pair]]) -> np.ndarray:
        """The mean fidelity that one more gate would gain, if the others stayed as they are.

        Args:
            places: The index of the gate that it would precede, ascending, and its wires.
        """
        strides = self._strides(self.layout[:, :2])
        new_strides = self._strides(np.array([pair for _, pair in places])).tolist()
        ((bra, ket), work), gains = self._work_arrays(), np.zeros(len(places))
        for target, gates in zip(self._targets, self._gates):
            kernels.pull_back(target, strides, gates, bra, ket)
            points, new_gates = (array[0] for array in self._identities(1, len(places)))
            environments, passed = np.empty_like(new_gates), 0
            for index, (at, _) in enumerate(places):
                for gate in range(passed, at):
                    kernels.apply_gate(bra, gates[gate], *strides[gate], False)
                    kernels.apply_gate(ket, gates[gate], *strides[gate], False)
                kernels.correlate(bra, ket, *new_strides[index], work[0])
                kernels.fit_gate(self._words[INSERTED], points[index], new_gates[index], 1.0, work)
                environments[index], passed = work[0], at
            after = np.einsum("gijr,gijr->gr", environments, new_gates)
            gains += (after**2 - np.einsum("giir->gr", environments) ** 2).mean(axis=1)
        return gains / len(self._targets)

    def _add_stage(self, layout: np.ndarray, stage: int) -> RowFit:
        fit, old = copy.copy(self), layout[:, STAGE] < stage
        fit.layout = layout
        fit._points, fit._gates = self._identities(len(self._targets), len(layout))
        fit._points[:, old], fit._gates[:, old] = self._points, self._gates
        if layout[~old, KIND][0] == INSERTED:
            fit.sweep(_GATE_SWEEPS)
        else:
            fit._disentangle(int(np.count_nonzero(~old)))
            fit.sweep(_LAYER_SWEEPS)
        return fit

    def _disentangle(self, count: int) -> None:
        """Start the first gates from a truncation of what the others leave of each vector.

        From the last of them back, each takes 00 and 01 to the two leading eigenvectors of the
        density matrix of its wires. For a layer along a path, that is the MPS of bond 2.
        """
        strides, ((bra, ket), work) = self._strides(self.layout[:, :2]), self._work_arrays()
        steps = _steps(1 if self.real else _START_PASSES)
        for target, points, gates in zip(self._targets, self._points, self._gates):
            kernels.pull_back(target, strides[count:], gates[count:], bra, ket)
            for index in reversed(range(count)):
                kind, gate = self.layout[index, KIND], gates[index]
                kept = np.arange(len(gate))[:, None] % 4 < (1 if kind == LOCAL else 2)
                kernels.correlate(bra, bra, *strides[index], work[0])
                work[0] = _eigenvectors(work[0]) * kept
                for step in steps:
                    kernels.fit_gate(self._words[kind], points[index], gate, step, work)
                kernels.apply_gate(bra, gate * kept, *strides[index], True)

    def _identities(self, n_batches: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The points and the matrices of so many gates that do nothing."""
        points = _lanes(n_batches, count, *self._points.shape[2:-1])
        gates = _lanes(n_batches, count, *self._gates.shape[2:-1])
        points[..., 0, :], gates[:] = 1.0, np.eye(gates.shape[2])[..., None]
        return points, gates

    def _strides(self, pairs: np.ndarray) -> np.ndarray:
        return LANES << (self._n_wires - 1 - pairs)

    def _work_arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return _lanes(2, self._targets.shape[1]), _lanes(5, *self._gates.shape[2:-1])


def _steps(count: int) -> np.ndarray:
    """The length of each of so many steps. The last does not overshoot."""
    return np.append(np.full(count - 1, _RELAXATION), 1.0)


def _lanes(*shape: int) -> np.ndarray:
    """Aligned zeros with a last axis of rows."""
    size = math.prod(shape) * LANES
    return aligned(size)[:size].reshape(*shape, LANES)


def _eigenvectors(correlations: np.ndarray) -> np.ndarray:
    """Those of a vector's density matrix on two wires, as a gate with the leading one first."""
    density = correlations.transpose(2, 0, 1).astype(float)
    if density.shape[1] == 8:
        real = density[:, :4, :4] + density[:, 4:, 4:]
        density = real + 1j * (density[:, 4:, :4] - density[:, :4, 4:])
    columns = np.linalg.eigh(density)[1][..., ::-1]
    return (columns if np.isrealobj(columns) else _real_form(columns)).transpose(1, 2, 0)


def _real_form(matrices: np.ndarray) -> np.ndarray:
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


@cache
def _words(real: bool) -> np.ndarray:
    """The products A_i B_j as (kind, factor, i, j, row, its column and its sign)."""
    local, gate = (_REAL_LOCAL, _REAL_GATE) if real else (_COMPLEX_LOCAL, _COMPLEX_GATE)
    units = np.array([[list(map(_units, pair)) for pair in kind] for kind in (local, gate, gate)])
    products = units[:, :, 0, :, None] @ units[:, :, 1, None, :]
    products = products.real if real else _real_form(products)
    return np.stack([np.abs(products).argmax(-1), products.sum(-1)], axis=-1).astype(np.int64)


def _units(words: str) -> list[np.ndarray]:
    """1, −iX, −iY and −iZ, given the words for Y and Z. What is not given is zero."""
    y, z, *_ = [-1j * dense_word(word) for word in words.split()] + [np.zeros((4, 4))] * 2
    return [np.eye(4), y @ z, y, z]
