"""One circuit on its way to a target, with the work that it has cost."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..gates import Pair
from . import gate_families, lbfgs
from .layout import Layout
from .network import GateOverlap, Gates
from .overlap import Overlap
from .state_vector import MAX_WIRES
from .target import Target

#: A fit has settled when twenty steps gain less than this part of its loss or goal. Arbitrary.
_SETTLED = 1e-3
#: About the gradients in which a whole circuit converges. It is checked this often, and goes on
#: while log(loss) fell by this much for each unit of 1 + log(loss / goal). Arbitrary.
FIT_STEPS, _STAGE_STEPS, _STAGE_GAIN = 1000, 200, 0.012
#: A symmetric circuit has few parameters, and is checked this often. Measured: on Heisenberg chains
#: of 32 wires, it is then within 5% of its last loss.
_SYMMETRIC_STEPS = 40
#: The same for a window, as a part of one wire's share of the loss. Arbitrary.
_WINDOW_SETTLED = 2e-3
#: A refit reaches this many wires past an edit or, on the state vector, gates. Arbitrary.
_MARGIN, _GATE_MARGIN = 4, 48
#: An edit needs at least this many gradients to be of use. Arbitrary.
_LEAST_STEPS = 20
#: A new CZ takes the least harmful of this many random frames. Arbitrary.
_FRAMES = 16


class Fit:
    """A layout that changes only by fitted steps.

    Work is counted and never clocked, so that a seed fixes the result. Its unit is about a CPU
    second.

    Attributes:
        layout: The present circuit.
        loss: Its −log F to the truncated target.
        gradient_work: The work of one gradient of all its gates.
        max_work: Once :attr:`work` is past this, a fit takes only its first gradient.
    """

    def __init__(self, target: Target, layout: Layout, rng: np.random.Generator) -> None:
        self.target, self.overlap, self.rng = target, Overlap(target), rng
        self.max_work, self._work = math.inf, 0.0
        self.restart(layout, 1)

    @property
    def work(self) -> float:
        """What has been spent so far."""
        return self._work + self.overlap.work

    @property
    def exhausted(self) -> bool:
        """Whether :attr:`max_work` leaves too little for another edit."""
        return self.work + _LEAST_STEPS * self.edit_work >= self.max_work

    @property
    def edit_work(self) -> float:
        """About the work of one gradient after a local edit."""
        n_wires, share = self.target.n_wires, 1.0
        if self.overlap.transverse:
            share = (2 + 2 * _MARGIN) / n_wires
        elif n_wires <= MAX_WIRES:
            share = 2 * _GATE_MARGIN / len(self.layout.kinds)
        return min(1.0, share) * self.gradient_work

    def restart(self, layout: Layout, steps: int) -> None:
        """Take another layout, and fit all its gates with at most so many gradients."""
        self.overlap.forget()
        contraction = self.overlap.contraction(layout.gates)
        loss, self.layout = self._minimize(layout, contraction, steps, _SETTLED * self.target.goal)
        self.gradient_work = contraction.work + _step_work(layout.kinds)
        self.loss = max(0.0, loss)

    def converge(self, layout: Layout) -> None:
        """Take another layout, and fit it for as long as that brings it nearer to the goal."""
        steps = _SYMMETRIC_STEPS if layout.symmetric else _STAGE_STEPS
        self.restart(layout, steps)
        while self.work < self.max_work and self.loss > self.target.goal:
            before = self.loss
            self.polish(steps)
            log_excess = math.log(before / self.target.goal)
            if self.loss > before * math.exp(-_STAGE_GAIN * (1 + log_excess)):
                return

    def polish(self, steps: int) -> None:
        """Fit all the gates further."""
        self.restart(self.layout, steps)

    def rise(self, layout: Layout, wires: Sequence[int], steps: int) -> float:
        """How much more a layout that differs only on some wires loses, after a short fit."""
        window, span = self._window(wires, 1), self._span(layout, _GATE_MARGIN // 4)
        contraction = self.overlap.contraction(layout.gates, window, span)
        return self._minimize(layout, contraction, steps)[0] - self.loss

    def attempt(self, layout: Layout, wires: Sequence[int], max_rise: float, steps: int) -> float:
        """Fit a layout that differs only on some wires, and keep it if it loses little enough.

        Returns:
            The rise in the loss. The layout was kept if that is at most ``max_rise``.
        """
        window = self._window(wires, _MARGIN)
        least_gain = _WINDOW_SETTLED * max(self.loss / layout.n_wires, max_rise)
        contraction = self.overlap.contraction(layout.gates, window, self._span(layout))
        loss, layout = self._minimize(layout, contraction, steps, least_gain, self.loss + max_rise)
        rise = loss - self.loss
        if rise <= max_rise:
            changed = [window.start, window.stop - 1, *layout.wires[contraction.gates, 1].tolist()]
            self.layout, self.loss = layout, max(0.0, loss)
            self.overlap.forget(self._window(changed, 0))
        return rise

    def without_entangler(self, gate: int) -> Layout:
        """The layout without a two-wire gate. A CZ leaves the phases that best stand in for it."""
        layout = self.layout
        if layout.kinds[gate] != gate_families.CZ:
            return layout.without_entangler(gate)
        diagonal = np.diag(self._environment(layout.gates, gate, layout.wires[gate])).reshape(2, 2)
        quarters = np.arange(0, 4, 1 + layout.real)
        phases = np.column_stack([np.ones(len(quarters)), 1j**quarters])
        overlaps = np.abs(phases @ diagonal @ phases.T)
        best = np.unravel_index(np.argmax(overlaps), overlaps.shape)
        return layout.without_entangler(gate, quarters[list(best)].tolist())

    def with_cz(self, layout: Layout, at: int, pair: Pair, wires: Sequence[int]) -> Layout:
        """A layout that differs only on some wires, with one more CZ in frames that do little harm.

        In the frames U and V it is 1 − 2|u⟩⟨u| ⊗ |v⟩⟨v|, for ⟨u| = ⟨1|U and ⟨v| = ⟨1|V.
        """
        gates = Gates(  # An identity holds the CZ's place.
            np.insert(layout.gates.wires, at, pair, 0),
            np.insert(layout.gates.controlled, at, False),
            np.insert(layout.gates.matrices, at, np.eye(4), 0),
            layout.real,
        )
        frames = layout.random_rotations((_FRAMES, 2), self.rng)
        bras = np.einsum("fi,fj->fij", frames[:, 0, 1], frames[:, 1, 1]).reshape(-1, 4)
        weights = np.einsum("fi,ij,fj->f", bras.conj(), self._environment(gates, at, wires), bras)
        return layout.with_cz(at, pair, self.rng, frames=frames[np.argmax(abs(1 - 2 * weights))])

    def _environment(self, gates: Gates, gate: int, wires: Sequence[int]) -> np.ndarray:
        contraction = self.overlap.contraction(gates, self._window(wires, 1), range(gate, gate + 1))
        _, environments = contraction(gates.matrices[contraction.gates])
        self._work += contraction.work
        return environments[np.searchsorted(contraction.gates, gate)]

    def _window(self, wires: Sequence[int], margin: int) -> range:
        return range(max(0, min(wires) - margin), min(self.target.n_wires, max(wires) + 1 + margin))

    def _span(self, edited: Layout, margin: int = _GATE_MARGIN) -> range | None:
        """The gates around those that an edit has added or removed; ``None`` if there are none."""
        old, new = self.layout.wires, edited.wires
        count = min(len(old), len(new))
        differ = (old[:count] != new[:count]).any(axis=1)
        if len(old) == len(new) and not differ.any():
            return None
        differ_from_end = (old[::-1][:count] != new[::-1][:count]).any(axis=1)
        first = int(np.argmax(np.append(differ, True)))
        last = len(new) - int(np.argmax(np.append(differ_from_end, True)))
        return range(max(0, min(first, last) - margin), max(first, last) + margin)

    def _minimize(
        self,
        layout: Layout,
        contraction: GateOverlap,
        steps: int,
        least_gain: float = 0.0,
        to_beat: float = math.inf,
    ) -> tuple[float, Layout]:
        kinds = layout.kinds[contraction.gates]
        start = layout.parameters[contraction.gates][gate_families.used_parameters(kinds)]
        step_work = _step_work(kinds)

        def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            loss, environments = contraction(gate_families.gate_matrices(kinds, point))
            self._work += contraction.work + step_work
            return loss, gate_families.loss_gradient(kinds, point, environments)

        steps = int(
            min(steps, max(1, (self.max_work - self.work) / (contraction.work + step_work)))
        )
        loss, point, _ = lbfgs.minimize(loss_and_gradient, start, steps, least_gain, to_beat)
        return loss, layout.with_point(contraction.gates, point)


def _step_work(kinds: np.ndarray) -> float:
    return lbfgs.STEP_WORK + lbfgs.COORDINATE_WORK * int(gate_families.PARAMETERS[kinds].sum())
