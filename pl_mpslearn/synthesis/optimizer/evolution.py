"""⟨target|circuit⟩ for a deep circuit, by evolving truncated MPS. The cost is linear in depth.

Zeros are evolved forward through the gates, and the target backward. Each gate's environment is
read between the two. Both are held as right isometries B with their Schmidt values λ, as in
Hastings, J. Math. Phys. 50, 095207 (2009). A gate then changes only its own two tensors,

    θ = M·B₁B₂,    V = the leading eigenvectors of θ†λ²θ,    B₁ ← θV,    B₂ ← V†,

so no centre has to be moved, and going back through the forward state only restores old tensors.
The weight that is cut is not made up for: it counts as lost fidelity.

:mod:`..simulation.adjoint` does the same job for the device, on an ``MPSState``. That one takes
SVDs and moves a centre, to cut at 1e-20 and say what it lost. A fit needs neither, and
``benchmarks/synthesis.py`` measures what it saves.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...states.mps import Tensors, merge, transfer
from .network import TINY, Gates
from .target import Target

_SWAP = np.eye(4)[[0, 2, 1, 3]]
#: CPU seconds for one cut of a complex matrix of side d: the first, plus the second times d^2.5.
#: Measured: benchmarks/synthesis.
_CALL_WORK, _CUT_WORK = 5e-5, 2.5e-8


class EvolvingMPS:
    """An MPS as right isometries, with the Schmidt values on the left of each.

    Attributes:
        work: About the CPU seconds of the gates so far.
    """

    def __init__(self, tensors: Tensors, spectra: Tensors, max_bond: int, cutoff: float) -> None:
        self.tensors, self.spectra = list(tensors), list(spectra)
        self._max_bond, self._cutoff, self.work = max_bond, cutoff, 0.0

    def apply(self, matrix: np.ndarray, lower: int, higher: int) -> np.ndarray:
        """Apply a gate to one wire or to neighbours. Returns their joint tensor before it."""
        if lower == higher:
            before = self.tensors[lower]
            self.tensors[lower] = matrix[:2, :2] @ before
            return before
        before = merge(self.tensors[lower], self.tensors[higher])
        left, _, right = before.shape
        theta = (matrix @ before).reshape(left, 2, 2 * right)
        weighted = (self.spectra[lower][:, None, None] * theta).reshape(2 * left, -1)
        weights, vectors = np.linalg.eigh(weighted.conj().T @ weighted)
        negligible = np.count_nonzero(np.cumsum(np.abs(weights)) <= self._cutoff)
        rank = max(1, min(2 * right - negligible, 2 * left, self._max_bond))
        vectors = vectors[:, : -rank - 1 : -1]
        self.tensors[lower] = (theta.reshape(2 * left, -1) @ vectors).reshape(left, 2, rank)
        self.tensors[higher] = vectors.conj().T.reshape(rank, 2, right)
        self.spectra[higher] = np.sqrt(np.abs(weights[: -rank - 1 : -1]))
        self.work += _cut_work(2 * right)
        return before


def _cut_work(side: float) -> float:
    return _CALL_WORK + _CUT_WORK * side**2.5


class EvolvedOverlap:
    """The :class:`GateOverlap` of all the gates. Each may cut the weight ``cutoff``.

    Attributes:
        initial: What the gates act on, if not on zeros. They must then not be promised real.
        undone: After a call, the target with all the gates undone.
    """

    initial: Target | None = None

    def __init__(self, target: Target, gates: Gates, max_bond: int, cutoff: float) -> None:
        self._target, self._limits = target, (max_bond, cutoff)
        self._real = gates.real and target.real
        self.gates, self._wires = np.arange(len(gates.wires)), gates.wires
        self._order: list[tuple[int, int, int]] = []
        cuts = np.maximum(2 * np.diff(gates.wires) - 1, 0).sum()
        self.work = 2.5 * (cuts + 1) * _cut_work(max_bond)  # A guess, until the first call.

    def forward(self, matrices: np.ndarray, tape: list[Tensors] | None = None) -> EvolvingMPS:
        """The circuit's state. ``tape`` gets the tensors that each gate replaced."""
        n_wires = self._target.n_wires
        self._order = self._order or _sweep_order(self._wires, n_wires)
        state = EvolvingMPS([np.eye(2, 1)[None]] * n_wires, [np.ones(1)] * n_wires, *self._limits)
        if self.initial is not None:
            state = EvolvingMPS(self.initial.tensors, self.initial.spectra, *self._limits)
        matrices = matrices.real if self._real else matrices
        for gate, lower, higher in self._order:
            if tape is not None:
                tape.append(state.tensors[lower : higher + 1])
            state.apply(matrices[gate] if gate >= 0 else _SWAP, lower, higher)
        return state

    def __call__(self, matrices: np.ndarray) -> tuple[float, np.ndarray]:
        tape: list[Tensors] = []
        ket, target = self.forward(matrices, tape), self._target
        tensors = [tensor.real for tensor in target.tensors] if self._real else target.tensors
        bra = EvolvingMPS(tensors, target.spectra, *self._limits)
        loss, sides = mps_loss(bra.tensors, ket.tensors), _Sides(bra.tensors, ket.tensors)
        environments = np.zeros_like(matrices)
        matrices = matrices.real if self._real else matrices
        for (gate, lower, higher), restored in zip(reversed(self._order), reversed(tape)):
            left, right = sides.around(lower, higher)
            matrix = matrices[gate] if gate >= 0 else _SWAP
            after = bra.apply(matrix.conj().T, lower, higher)
            ket.tensors[lower : higher + 1] = restored
            if gate >= 0:
                before = merge(*restored) if lower < higher else restored[0]
                size = before.shape[1]
                joined = (left @ before.reshape(len(before), -1)).reshape(-1, len(right)) @ right
                around = (after.conj() @ joined.reshape(after.shape).mT).sum(axis=0)
                overlap = (around * matrix[:size, :size]).sum()
                environments[gate, :size, :size] = around / (overlap + TINY)
        self.undone = bra.tensors
        self.work = 1.25 * (ket.work + bra.work) / (1 + self._real)
        return loss, environments


class _Sides:
    """The overlaps of two MPS to the left and to the right of a place that moves along them."""

    def __init__(self, bra: Tensors, ket: Tensors) -> None:
        self._bra, self._ket = bra, ket
        self._lefts, self._rights = [np.ones((1, 1))], [np.ones((1, 1))]

    def around(self, lower: int, higher: int) -> tuple[np.ndarray, np.ndarray]:
        """(bra, ket) on the left and (ket, bra) on the right. The wires between may then change."""
        last = len(self._bra) - 1
        del self._lefts[lower + 1 :], self._rights[last - higher + 1 :]
        for wire in range(len(self._lefts) - 1, lower):
            self._lefts.append(_transfer(self._lefts[-1], self._bra[wire], self._ket[wire])[0])
        for wire in range(last + 1 - len(self._rights), higher, -1):
            self._rights.append(
                _transfer(self._rights[-1], self._bra[wire].T, self._ket[wire].T)[0]
            )
        return self._lefts[-1], self._rights[-1].T


def _transfer(overlaps: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> tuple[np.ndarray, float]:
    """Carry overlaps across one wire. Returns them at norm 1, and their norm."""
    overlaps = transfer(overlaps, bra, ket)
    norm = math.sqrt(np.vdot(overlaps, overlaps).real) + TINY
    return overlaps / norm, norm


def mps_loss(bra: Tensors, ket: Tensors) -> float:
    """−log |⟨bra|ket⟩|², also where the overlap is below the range of a float."""
    overlaps, loss = np.ones((1, 1)), 0.0
    for ours, theirs in zip(bra, ket):
        overlaps, norm = _transfer(overlaps, ours, theirs)
        loss -= 2 * math.log(norm)
    return loss


def _sweep_order(wires: np.ndarray, n_wires: int) -> list[tuple[int, int, int]]:
    """(gate, lower, higher) on neighbours, in sweeps to and fro. Far gates get SWAPs, as gate −1.

    A sweep applies each gate that is ready when it passes, so the next gate is seldom far away.
    """
    queues: list[deque[tuple[int, int, int]]] = [deque() for _ in range(n_wires)]
    for gate, (lower, higher) in enumerate(wires.tolist()):
        swaps = [(-1, wire, wire + 1) for wire in range(lower, higher - 1)]
        for step in [*swaps, (gate, max(lower, higher - 1), higher), *reversed(swaps)]:
            for wire in {step[1], step[2]}:
                queues[wire].append(step)
    order, sweep = [], list(range(n_wires))
    while sweep := [wire for wire in sweep if queues[wire]]:
        for wire in sweep:
            while queues[wire]:
                step = queues[wire][0]
                if queues[step[1]][0] is not queues[step[2]][0]:
                    break
                order.append(step)
                for own in {step[1], step[2]}:
                    queues[own].popleft()
        sweep.reverse()
    return order
