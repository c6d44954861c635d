"""The loss −log F as a function of the user's weights, and its minimisation in a window."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...synthesis.optimizer import lbfgs
from ...synthesis.optimizer.network import Fused
from ...synthesis.optimizer.overlap import Overlap
from ...synthesis.optimizer.target import Target
from .ansatz import TracedAnsatz

#: CPU seconds for the chain rule of one gradient, and for each gate of it. Without an affine map
#: it takes the third number of times as long. Arbitrary.
_RULE_WORK, _GATE_WORK, _REPLAY_FACTOR = 6e-5, 3e-7, 4


class WeightFit:
    """Weights that change only when a minimisation lowers their loss.

    Work is counted and never clocked, so that a seed fixes the result.

    Attributes:
        point: The weights, as one vector.
        loss: Their −log F to the truncated target.
        max_work: Once :attr:`work` is past this, no more steps are taken.
    """

    def __init__(self, ansatz: TracedAnsatz, target: Target, point: np.ndarray) -> None:
        self.ansatz, self.target, self.overlap = ansatz, target, Overlap(target)
        self.point, self.loss, self._work = point, math.inf, 0.0
        self.max_work = math.inf
        self.attempt(point, None, 1)

    @property
    def work(self) -> float:
        """About the CPU seconds spent so far."""
        return self._work + self.overlap.work

    def attempt(
        self, start: np.ndarray, window: range | None, steps: int, least_gain: float = 0.0
    ) -> bool:
        """Minimise from weights that differ only within a window. Returns whether that was kept."""
        if self.work > self.max_work:
            return False
        loss, point, whole = self.minimize(start, window, steps, least_gain, self.loss)
        if not loss < self.loss:
            return False
        self.point, self.loss = point, max(loss, 0.0)
        self.overlap.forget(None if whole else window)
        return True

    def minimize(
        self,
        start: np.ndarray,
        window: range | None,
        steps: int,
        least_gain: float = 0.0,
        to_beat: float = math.inf,
        anchor: tuple[np.ndarray, float] | None = None,
    ) -> tuple[float, np.ndarray, bool]:
        """L-BFGS on the weights that lie within a window's contraction.

        Args:
            anchor: Weights w₀ and a stiffness μ, to add μ‖w − w₀‖² while it minimises.

        Returns:
            The loss without that term, the weights, and whether all gates were contracted.
        """
        if not np.isfinite(self.ansatz.parameters(start)).all():
            return math.inf, start, True
        function, free, whole = self._restrict(start, window)
        scales = self.ansatz.scales[free]
        centre, stiffness = (anchor[0][free], anchor[1]) if anchor else (start[free], 0.0)

        def penalised(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            if self.work > self.max_work:  # The line search then fails, which ends it.
                return math.inf, np.zeros(len(free))
            shift = scaled * scales
            loss, gradient = function(centre + shift)
            return loss + stiffness * shift.dot(shift), (gradient + 2 * stiffness * shift) * scales

        first = (start[free] - centre) / scales
        loss, scaled, _ = lbfgs.minimize(penalised, first, steps, least_gain, to_beat)
        point, shift = start.copy(), scaled * scales
        point[free] = centre + shift
        return loss - stiffness * shift.dot(shift), point, whole

    def _restrict(
        self, point: np.ndarray, window: range | None
    ) -> tuple[Callable[[np.ndarray], tuple[float, np.ndarray]], np.ndarray, bool]:
        """The loss and its gradient, as a function of the weights that move no gate outside."""
        ansatz, preparation = self.ansatz, self.ansatz.preparation
        blocks, n_prepared = ansatz.blocks(point), ansatz.gates.starts[0]
        if preparation is not None:
            self.overlap.initial, _ = preparation(ansatz.parameters(point)[:n_prepared])
        inner: Any = self.overlap.contraction(blocks, window)
        contraction = Fused(inner, ansatz.gates.wires, ansatz.block_of, blocks.wires)
        outside = np.ones(len(ansatz.block_of))
        outside[contraction.gates] = 0
        free = np.flatnonzero(ansatz.used & (ansatz.reach @ outside == 0))
        gates = ansatz.gates.select(contraction.gates)
        rows = np.concatenate([np.arange(n_prepared), gates.rows])
        parameters_of = ansatz.parameters.restrict(rows, free, point)
        rule_work = _RULE_WORK + _GATE_WORK * len(contraction.gates)
        rule_work *= 1 if ansatz.parameters.is_affine else _REPLAY_FACTOR
        rule_work += lbfgs.STEP_WORK + lbfgs.COORDINATE_WORK * len(free)
        rule_work += preparation.work if preparation else 0.0

        def function(weights: np.ndarray) -> tuple[float, np.ndarray]:
            self._work += contraction.work + rule_work
            parameters, to_weights = parameters_of(weights)
            if not np.isfinite(parameters).all():  # A step has left the domain of the ansatz.
                return math.inf, np.zeros(len(weights))
            matrices, to_parameters = gates(parameters[n_prepared:])
            if preparation is not None:
                inner.inner.initial, to_angles = preparation(parameters[:n_prepared])
            loss, environments = contraction(matrices)
            gradient = to_parameters(environments)
            if preparation is not None:
                gradient = np.concatenate([to_angles(inner.inner.undone), gradient])
            return loss, to_weights(gradient)

        return function, free, not outside.any()

    def loss_profile(self) -> np.ndarray:
        """The share of the loss that lies on each wire. After a preparation it is not known."""
        shares = np.ones(self.target.n_wires)
        if self.ansatz.preparation is None:
            shares = self.overlap.loss_profile(self.ansatz.blocks(self.point))
        return shares / shares.sum()


def exact_loss(ansatz: TracedAnsatz, target: Target, point: np.ndarray) -> float:
    """−log F to the whole of the target."""
    initial = None
    if ansatz.preparation is not None:
        initial, _ = ansatz.preparation(ansatz.parameters(point)[: ansatz.gates.starts[0]])
    return Overlap(target, initial).exact_loss(ansatz.blocks(point))
