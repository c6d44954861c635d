"""The overlap of a circuit with a target, by the cheapest of three contractions."""

from __future__ import annotations

import math

import numpy as np

from ..._checks import MAX_ARRAY_BYTES
from ...states import mps
from ...states.mps import Tensors
from .evolution import EvolvedOverlap, EvolvingMPS, mps_loss
from .network import Fused, GateOverlap, Gates, fuse, run_leaders
from .state_vector import VectorOverlap
from .target import Target
from .transverse import Boundary, TransverseOverlap

#: Boundaries are kept at every so many cuts. Arbitrary.
_STRIDE = 8
#: CPU seconds to plan a contraction, and for each gate of it. Arbitrary.
_PLAN_WORK, _GATE_WORK = 2.5e-4, 3e-6
#: All the cuts of an evolution may together lose this part of what the circuit may. Arbitrary.
_CUT_SHARE = 0.02
#: An evolving state's bond is at most the target's times the first, plus the second. Arbitrary.
_BOND_FACTOR, _SPARE_BOND = 1.5, 8
#: The bond and cutoff at which an evolution counts as exact. Derived: an eigenvalue's rounding.
_EXACT = (512, 1e-14)
#: The same for a state that only has to show where it is wrong. Arbitrary.
_ROUGH = (16, 1e-8)
#: A loss that has to be exact may take this many CPU seconds before it is evolved. Arbitrary.
_EXACT_WORK = 2.0
#: Each of its cuts may then lose this part of the allowed loss. Arbitrary.
_JUDGED_CUT = 1e-9


class Overlap:
    """The contractions of a circuit that changes, with the boundaries that windows share.

    Between calls, a circuit may change only within a window's contraction, or by edits that stay a
    wire away from the window's ends. Call :meth:`forget` when such a change is kept.

    Attributes:
        initial: What the gates act on, if not on zeros. They are then contracted in time.
        work: About the CPU seconds spent so far on plans and boundaries.
        transverse: Whether the transverse contraction was the cheapest for the last whole circuit.
    """

    def __init__(self, target: Target, initial: Target | None = None) -> None:
        self.target, self.initial, self.work = target, initial, 0.0
        self.transverse = initial is None
        self._lefts: dict[int, Boundary] = {}
        self._rights: dict[int, Boundary] = {}

    def forget(self, window: range | None = None) -> None:
        """Drop the boundaries that depend on the gates of a window; by default, all."""
        window = window or range(self.target.n_wires)
        self._lefts = {cut: b for cut, b in self._lefts.items() if cut <= window.start}
        self._rights = {cut: b for cut, b in self._rights.items() if cut >= window.stop}

    def contraction(
        self, gates: Gates, window: range | None = None, span: range | None = None
    ) -> GateOverlap:
        """The cheapest contraction that covers a part of a circuit; by default, all of it.

        Args:
            gates: The circuit.
            window: Some wires. With :attr:`transverse`, it is enough to cover the gates
                whose higher wire is among them.
            span: Some gates. On the state vector, it is enough to cover those.
        """
        chain = range(self.target.n_wires)
        if self.initial is not None or (window is not None and not self.transverse):
            return self._contraction_in_time(gates, span)
        transverse, contraction, _ = self._transverse(gates, window or chain)
        cheapest = contraction.work < _GATE_WORK * len(gates.wires)  # Than planning another.
        if not cheapest:
            other = self._contraction_in_time(gates, span)
            cheapest = contraction.work <= other.work and 8 * transverse.size <= MAX_ARRAY_BYTES
        if window is None:
            self.transverse = cheapest
        if not cheapest:
            return other
        return self._with_boundaries(transverse, contraction, gates, window or chain)

    def _contraction_in_time(self, gates: Gates, span: range | None) -> GateOverlap:
        """The state vector's contraction of a span of gates, or the evolution of them all."""
        target, count = self.target, len(gates.wires)
        blocks, block_of = _fuse_runs(gates, target.n_wires)
        max_bond = int(_BOND_FACTOR * max(target.bond, (self.initial or target).bond)) + _SPARE_BOND
        cutoff = max(_CUT_SHARE * target.max_loss / (1 + len(blocks.wires)), _EXACT[1])
        vector = VectorOverlap(target, blocks)
        evolution = EvolvedOverlap(target, blocks, max_bond, cutoff)
        self.work += _PLAN_WORK
        if span is None or evolution.work < vector.work:
            inner = evolution if evolution.work < vector.work else vector
            inner.initial = self.initial
            return Fused(inner, gates.wires, block_of, blocks.wires)
        before, during, after = np.split(np.arange(count), [span.start, span.stop])
        blocks, block_of = _fuse_runs(gates.select(during), target.n_wires)
        around = [_fuse_runs(gates.select(part), target.n_wires)[0] for part in (before, after)]
        vector = VectorOverlap(target, blocks, *around)
        contraction = Fused(vector, gates.wires[during], block_of, blocks.wires)
        contraction.gates = during
        return contraction

    def _transverse(
        self, gates: Gates, window: range
    ) -> tuple[TransverseOverlap, GateOverlap, Gates]:
        """A window's contraction of blocks, the same as one of the gates, and the blocks.

        A run of gates on neighbours is fused if it has more bits than the two of one general gate.
        """
        wires = gates.wires
        near = np.flatnonzero((wires[:, 0] <= window.stop) & (wires[:, 1] >= window.start - 1))
        local = gates.select(near)
        self.work += _PLAN_WORK + _GATE_WORK * len(near)
        leaders = run_leaders(local.wires, self.target.n_wires)
        run_bits = np.bincount(leaders, local.bits, minlength=1)[leaders]
        fused = (run_bits > 2) & (np.diff(local.wires[leaders])[:, 0] == 1)
        contraction: GateOverlap
        if fused.any():
            blocks, block_of = fuse(local, np.where(fused, leaders, np.arange(len(near))))
            transverse = TransverseOverlap(self.target, blocks, window)
            contraction = Fused(transverse, local.wires, block_of, blocks.wires)
        else:
            blocks = local
            contraction = transverse = TransverseOverlap(self.target, local, window)
        blocks = blocks.select(transverse.gates)
        contraction.gates = near[contraction.gates]
        return transverse, contraction, blocks

    def _with_boundaries(
        self, transverse: TransverseOverlap, contraction: GateOverlap, gates: Gates, window: range
    ) -> GateOverlap:
        end, n_wires = transverse.left, self.target.n_wires
        self._lefts[0] = self._rights[n_wires] = end
        at = max(cut for cut in self._lefts if cut <= window.start)
        while at < window.start:
            start, at = at, min(at + _STRIDE, window.start)
            part, _, blocks = self._transverse(gates, range(start, at))
            self._lefts[at] = part.carry_right(blocks.matrices, self._lefts[start])
            self.work += part.work / 2
        at = min(cut for cut in self._rights if cut >= window.stop)
        while at > window.stop:
            stop, at = at, max(at - _STRIDE, window.stop)
            part, _, blocks = self._transverse(gates, range(at, stop))
            self._rights[at] = part.carry_left(blocks.matrices, self._rights[stop])
            self.work += part.work / 2
        transverse.left, transverse.right = self._lefts[window.start], self._rights[window.stop]
        return contraction

    def exact_loss(self, gates: Gates) -> float:
        """−log F to the whole of the target. A deep circuit's state is cut very slightly."""
        whole = self.target.whole
        blocks, _ = _fuse_runs(gates, whole.n_wires)
        vector, planner = VectorOverlap(whole, blocks), Overlap(whole)
        vector.initial = self.initial
        parts = [planner._transverse(gates, range(w, w + 1)) for w in range(whole.n_wires)]
        transverse_work = sum(part.work for part, _, _ in parts) / 2
        transverse_work = transverse_work if self.initial is None else math.inf
        self.work += planner.work + min(vector.work, transverse_work, _EXACT_WORK)
        if vector.work <= min(transverse_work, _EXACT_WORK):
            return max(0.0, vector(blocks.matrices)[0])
        if transverse_work > _EXACT_WORK:
            cutoff = max(_JUDGED_CUT * self.target.max_loss, _EXACT[1])
            return max(0.0, mps_loss(whole.tensors, self._evolve(gates, _EXACT[0], cutoff).tensors))
        boundary = parts[0][0].left
        while parts:  # One wire at a time keeps the tape short.
            part, _, inside = parts.pop(0)
            boundary = part.carry_right(inside.matrices, boundary)
        return max(0.0, -2 * boundary.log_norm)

    def state(self, gates: Gates) -> Tensors:
        """The circuit's state, as an MPS that is cut at rounding error."""
        return self._evolve(gates, *_EXACT).tensors

    def loss_profile(self, gates: Gates) -> np.ndarray:
        """Each wire's part of the loss.

        Let F_w be the fidelity between the two reduced states of the wires from w on. By Uhlmann's
        theorem it is ‖Λ E Λ'‖₁², for Schmidt values Λ and Λ' and the overlaps E of their vectors.
        It falls from 1 to F along the chain, and each wire is charged with its step in −log F_w.
        """
        state, target = self._evolve(gates, *_ROUGH), self.target
        overlaps, losses, log_scale = np.ones((1, 1)), [0.0], 0.0
        for wire in reversed(range(target.n_wires)):
            overlaps = mps.transfer(overlaps, target.tensors[wire].T, state.tensors[wire].T)
            weighted = target.spectra[wire][:, None] * overlaps * state.spectra[wire]
            root = np.linalg.norm(weighted, "nuc") + 1e-150
            overlaps, log_scale = overlaps / root, log_scale + math.log(root)
            losses.append(-2 * log_scale)
        self.work += _PLAN_WORK * target.n_wires
        return np.maximum(np.diff(losses), 1e-15)[::-1]

    def _evolve(self, gates: Gates, max_bond: int, cutoff: float) -> EvolvingMPS:
        blocks, _ = _fuse_runs(gates, self.target.n_wires)
        evolution = EvolvedOverlap(self.target, blocks, max_bond, cutoff)
        evolution.initial = self.initial
        state = evolution.forward(blocks.matrices)
        self.work += state.work
        return state


def _fuse_runs(gates: Gates, n_wires: int) -> tuple[Gates, np.ndarray]:
    return fuse(gates, run_leaders(gates.wires, n_wires))
