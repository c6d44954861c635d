"""The training loop for energies."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from tqdm.auto import tqdm

from .. import _checks
from .ansatz import TreeAnsatz
from .lbfgs import descend

#: Adam moves each weight by about its rate: a hundred steps can then turn a gate right round.
_ADAM_RATE = 0.02
#: A run that ends sooner shows no progress bar.
_QUIET_SECONDS = 2


@dataclass(frozen=True, eq=False, repr=False)
class EnergyResult:
    """What :func:`minimize_energy` returns.

    Attributes:
        energy: The energy of the trained ansatz. With shots it is an estimate from fresh ones.
        history: The energy at each step, beginning with the start's. With the default optimiser
            and no shots it is the lowest so far.
    """

    energy: float
    history: np.ndarray

    def __repr__(self) -> str:
        return (
            f"EnergyResult(energy {self.energy:.10g}, from {self.history[0]:.10g} "
            f"in {len(self.history)} steps)"
        )


def minimize_energy(
    ansatz: TreeAnsatz,
    H: Any,
    *,
    steps: int,
    device: Any = None,
    optimizer: Any = None,
    progress: bool | None = None,
    **qnode_options: Any,
) -> EnergyResult:
    """Lower the energy of ``ansatz`` in place.

    Args:
        ansatz: The :class:`TreeAnsatz` to train.
        H: A PennyLane observable.
        steps: The number of evaluations of the energy and its gradient.
        device: A PennyLane device to run on. Without one the ansatz is contracted.
        optimizer: A torch optimiser over ``ansatz.parameters()``, or a function that makes one
            from them. The default is L-BFGS in the metric of the state, and Adam with shots.
        progress: Whether to show a progress bar. By default long runs in a terminal show one.
        **qnode_options: Passed to ``qml.QNode``, such as ``shots`` and ``diff_method``.

    Returns:
        The final energy and that of each step. The trained weights are in ``ansatz``.

    Raises:
        TypeError: If ``ansatz``, ``H`` or ``optimizer`` is of the wrong kind.
        ValueError: If ``ansatz`` is frozen or has no parameters, if ``optimizer`` trains other
            ones, or for what :meth:`TreeAnsatz.expval` refuses.

    **Example**

    >>> H = -sum(qml.Z(i) @ qml.Z(i + 1) for i in range(7)) - sum(qml.X(i) for i in range(8))
    >>> ansatz = plm.TreeAnsatz(plm.from_vector(np.ones(256)), width=2)
    >>> result = plm.minimize_energy(ansatz, H, steps=100)
    >>> print(f"{result.history[0]:.2f} -> {result.energy:.2f}")
    -8.00 -> -9.84
    """
    if not isinstance(ansatz, TreeAnsatz):
        raise TypeError(
            f"ansatz must be a TreeAnsatz, got {type(ansatz).__name__}. Pass TreeAnsatz(state)."
        )
    if isinstance(H, (list, tuple)):
        raise TypeError("H must be one observable, got a list. Add its terms with qml.sum.")
    steps = _checks.integer("steps", steps)
    (weights,) = ansatz.parameters()
    if not weights.numel():
        raise ValueError("ansatz has no parameters. Synthesise a wider tree.")
    if not weights.requires_grad:
        raise ValueError("ansatz is frozen. Call ansatz.requires_grad_() first.")
    if qnode_options.get("shots") is not None:
        qnode_options["shots"] = _checks.integer("shots", qnode_options["shots"])
    sampled = bool(qnode_options.get("shots", getattr(device, "shots", None)))
    optimizer = None if optimizer is None else _checked_optimizer(optimizer, weights)
    hidden = None if progress is None else not _checks.flag("progress", progress)

    with tqdm(
        total=steps, unit="step", disable=hidden, delay=0 if progress else _QUIET_SECONDS
    ) as bar:
        run = _Run(lambda: ansatz.expval(H, device, **qnode_options), weights, steps, bar)
        if optimizer is None and not sampled:
            run.by_lbfgs(ansatz)
            history = np.minimum.accumulate(run.energies)
            return EnergyResult(float(history[-1]), history)
        if optimizer is None:
            optimizer = torch.optim.Adam([weights], lr=_ADAM_RATE)
            # The rate falls to zero, so that the noise of the last gradients does not remain.
            decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
            run.by_torch(optimizer, decay.step)
        else:
            run.by_torch(optimizer, lambda: None)
    with torch.no_grad():
        return EnergyResult(run.energy().item(), np.array(run.energies))


class _OutOfSteps(Exception):
    pass


class _Run:
    """Counts the evaluations of one run, and remembers the best."""

    def __init__(
        self, energy: Callable[[], torch.Tensor], weights: torch.nn.Parameter, steps: int, bar: Any
    ) -> None:
        self.energy, self.weights, self.steps, self.bar = energy, weights, steps, bar
        self.energies: list[float] = []
        self.lowest, self.best = math.inf, weights.detach().clone()

    def evaluate(self) -> tuple[float, torch.Tensor]:
        if len(self.energies) == self.steps:
            raise _OutOfSteps
        with torch.enable_grad():
            energy = self.energy()
            # On a device, a multiple of the identity does not depend on the weights.
            (gradient,) = torch.autograd.grad(energy + 0 * self.weights.sum(), self.weights)
        self.energies.append(energy.item())
        if self.energies[-1] < self.lowest:
            self.lowest, self.best = self.energies[-1], self.weights.detach().clone()
        self.bar.set_postfix(energy=f"{self.energies[-1]:.8g}", refresh=False)
        self.bar.update()
        return self.energies[-1], gradient

    @torch.no_grad()
    def by_lbfgs(self, ansatz: TreeAnsatz) -> None:
        try:
            with suppress(_OutOfSteps):
                descend(self.evaluate, ansatz._geometry())
        finally:  # An interrupted run must not be left at a trial point either.
            self.weights.copy_(self.best)

    def by_torch(self, optimizer: torch.optim.Optimizer, after_step: Callable[[], None]) -> None:
        def closure() -> Any:
            energy, self.weights.grad = self.evaluate()
            return torch.tensor(energy, dtype=torch.double)

        try:
            while len(self.energies) < self.steps:
                optimizer.step(closure)
                after_step()
        except _OutOfSteps:  # In the middle of a line search.
            self.weights.detach().copy_(self.best)


def _checked_optimizer(optimizer: Any, weights: torch.nn.Parameter) -> torch.optim.Optimizer:
    made = optimizer([weights]) if callable(optimizer) else optimizer
    if not isinstance(made, torch.optim.Optimizer):
        raise TypeError(
            "optimizer must be a torch optimiser, such as torch.optim.Adam(ansatz.parameters()), "
            f"or a function that makes one; got {type(made).__name__}."
        )
    if not any(item is weights for group in made.param_groups for item in group["params"]):
        raise ValueError("optimizer trains other parameters. Make it from ansatz.parameters().")
    return made
