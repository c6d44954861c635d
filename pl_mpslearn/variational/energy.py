"""The training loop for energies."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qml
import torch
from pennylane.pauli import PauliWord

from .. import _checks
from .._progress import progress_bar, show
from ..simulation.hamiltonian import Hamiltonian
from ..templates.qnode import check_device
from . import lbfgs
from .ansatz import TreeAnsatz
from .meter import EnergyMeter, MeasuredEnergy
from .sampled import BudgetedRun, least_budget

logger = logging.getLogger(__name__)

#: The default of ``steps``, and the simulator's steps under ``max_shots``. Arbitrary.
_STEPS = 200
#: Adam moves each weight by about its rate. Derived: 100 steps then rotate a gate by about π/2.
_ADAM_RATE = 0.02
#: A charge whose mean is this near a whole number is taken to have that value, and has drifted
#: when its mean is further from it by the second number. Arbitrary.
_NEARLY_WHOLE, _DRIFT = 0.1, 0.05


@dataclass(frozen=True, eq=False, repr=False)
class EnergyResult:
    """What :func:`minimize_energy` returns.

    Attributes:
        energy: The energy of the trained ansatz. With shots it is an estimate from fresh ones.
        history: The energy at each step, beginning with the start's. With the default optimiser
            and no shots it is the lowest so far.
        shots: All the shots that the run spent.
        stderr: The standard error of ``energy``, which is 0 without shots.
    """

    energy: float
    history: np.ndarray
    shots: int = 0
    stderr: float = 0.0

    def __repr__(self) -> str:
        if not self.shots:
            energies = f"{self.energy:.10g}, from {self.history[0]:.10g}"
            return f"EnergyResult(energy {energies} in {len(self.history)} steps)"
        measured = MeasuredEnergy(self.energy, self.stderr)
        return (
            f"EnergyResult(energy {measured}, from {self.history[0]:.8g} "
            f"in {len(self.history)} steps and {self.shots:,} shots)"
        )


def minimize_energy(
    ansatz: TreeAnsatz,
    H: Any,
    *,
    steps: int = _STEPS,
    device: Any = None,
    optimizer: Any = None,
    max_shots: int | None = None,
    seed: Any = None,
    progress: bool | None = None,
    **qnode_options: Any,
) -> EnergyResult:
    """Lower the energy of ``ansatz`` in place.

    It warns if a sum of Zs that ``H`` conserves, such as the number of electrons, has drifted;
    :func:`ground_state` keeps those fixed. With shots, an ansatz that ends measurably above its
    start is put back there, with a warning.

    Args:
        ansatz: The :class:`TreeAnsatz` to train.
        H: A PennyLane observable.
        steps: The number of evaluations of the energy and its gradient. With ``max_shots``,
            the most proposals that the device tries.
        device: A PennyLane device to run on. Without one the ansatz is contracted.
        optimizer: A torch optimiser over ``ansatz.parameters()``, or a function that makes one
            from them. The default is L-BFGS in the metric of the state, and Adam with shots.
        max_shots: A cap on all shots together. The circuit is then optimised in simulation, and the
            device measures the result. Only if the device falls short of the simulation are more
            shots spent, to find and undo its offsets. The bill is logged first, and printed with
            a progress bar. No gradient runs on the device, and ``shots`` only limits one circuit.
        seed: Seeds the directions that ``max_shots`` probes. The device draws its own samples.
        progress: Whether to show a progress bar. By default long runs in a terminal show one.
        **qnode_options: Passed to ``qml.QNode``, such as ``shots`` and ``diff_method``.

    Returns:
        The final energy with its error bar, that of each step, and the shots spent.
        The trained weights are in ``ansatz``.

    Raises:
        TypeError: If ``ansatz``, ``H`` or ``optimizer`` is of the wrong kind, or ``max_shots``
            comes without a device.
        ValueError: If ``ansatz`` is frozen or has no parameters, if ``optimizer`` trains other
            ones, if ``max_shots`` is too small to measure ``H``, or for what
            :meth:`TreeAnsatz.expval` refuses.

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
    if max_shots is not None:
        max_shots = _checks.integer("max_shots", max_shots)
        if device is None:
            raise TypeError('max_shots needs a device, such as device=qml.device("default.qubit").')
    optimizer = None if optimizer is None else _checked_optimizer(optimizer, weights)
    rng = _checks.generator(seed)

    training = _Training(ansatz, H, device, optimizer, progress, qnode_options)
    before = training.charges()
    if max_shots is not None:
        result = training.run_within(max_shots, steps, rng)
    elif qnode_options.get("shots", getattr(device, "shots", None)):
        result = training.run_sampled(steps)
    else:
        result = training.run_exact(steps)
    training.warn_of_drift(before)
    logger.info("%r", result)
    return result


class _Training:
    """The three ways to train: on exact energies, on sampled gradients, and within a budget."""

    def __init__(
        self,
        ansatz: TreeAnsatz,
        H: Any,
        device: Any,
        optimizer: torch.optim.Optimizer | None,
        progress: bool | None,
        qnode_options: dict[str, Any],
    ) -> None:
        self.ansatz, self.H, self.device = ansatz, H, device
        self.optimizer, self.progress, self.qnode_options = optimizer, progress, qnode_options
        (self.weights,) = ansatz.parameters()
        self.start = self.weights.detach().clone()
        #: The circuit's wire for each wire of H.
        self.placement: dict[Hashable, Hashable] = (
            ansatz._angles.placement if ansatz._angles else {wire: wire for wire in ansatz.wires}
        )
        try:
            self.hamiltonian: Hamiltonian | None = Hamiltonian.read(H, list(self.placement))
        except ValueError:
            if device is None:
                raise
            self.hamiltonian = None  # A device may take a matrix that is too wide for Pauli words.

    def energy(self) -> torch.Tensor:
        return self.ansatz.expval(self.H, self.device, **self.qnode_options)

    def run_exact(self, steps: int) -> EnergyResult:
        energies = self._optimize(self.energy, steps, self.optimizer, self.progress)
        if self.optimizer is None:
            return EnergyResult(min(energies), np.minimum.accumulate(energies))
        with torch.no_grad():
            return EnergyResult(self.energy().item(), np.array(energies))

    def run_sampled(self, steps: int) -> EnergyResult:
        optimizer, decay = self.optimizer, None
        if optimizer is None:
            optimizer = torch.optim.Adam([self.weights], lr=_ADAM_RATE)
            # The rate falls to zero, so that the noise of the last gradients does not remain.
            decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
        with _counting_shots(self.device) as spent:
            energies = self._optimize(self.energy, steps, optimizer, self.progress, decay, spent)
            if self.hamiltonian is None:
                with torch.no_grad():
                    return EnergyResult(self.energy().item(), np.array(energies), spent(), math.nan)
            shots = self.qnode_options.get("shots") or self.device.shots.total_shots
            meter = self._meter(shots)
            end, trained = meter.measure(shots * meter.n_circuits), self.weights.detach().clone()
            self.weights.detach().copy_(self.start)
            start = meter.measure(shots * meter.n_circuits)
            self.weights.detach().copy_(trained)
            advice = "Its gradients were too noisy: pass max_shots= in place of shots=."
            return replace(self._no_worse(end, start, energies, advice), shots=spent())

    def run_within(self, budget: int, steps: int, rng: np.random.Generator) -> EnergyResult:
        with progress_bar("energy", self.progress, total=budget, unit="shot") as bar:
            meter = self._meter(self.qnode_options.get("shots"), bar.update)
            if budget < least_budget(meter):
                raise ValueError(
                    f"max_shots must be at least {least_budget(meter):,} to compare energies of "
                    f"this H, which takes {meter.n_circuits} circuits each; got {budget:,}."
                )
            bill = (
                f"minimize_energy will spend at most {budget:,} shots, in {meter.n_circuits} "
                "circuits for each energy."
            )
            logger.info(bill)
            if not bar.disable:
                bar.write(bill, file=sys.stderr)

            def simulate() -> torch.Tensor:
                return self.ansatz.expval(self.H)

            self._optimize(simulate, _STEPS, self.optimizer, progress=False)
            optimum = self.weights.detach().clone()
            self.weights.detach().copy_(self.start)
            run = BudgetedRun(simulate, self.weights, meter, budget, rng)
            end = run.run(optimum, steps)
        energies = [estimate.value for estimate in run.history]
        advice = "The device differs from its simulation in a way that this budget did not find."
        return replace(self._no_worse(end, run.history[0], energies, advice), shots=meter.shots)

    def _meter(
        self, max_circuit_shots: int | None, report: Callable[[int], Any] = lambda shots: None
    ) -> EnergyMeter:
        check_device(self.device, self.ansatz.wires)
        hamiltonian = self.hamiltonian or Hamiltonian.read(self.H, list(self.placement))
        wires = list(self.placement.values())
        return EnergyMeter(
            self.ansatz.circuit, hamiltonian, wires, self.device, max_circuit_shots, report
        )

    def _no_worse(
        self, end: MeasuredEnergy, start: MeasuredEnergy, energies: list[float], advice: str
    ) -> EnergyResult:
        if end.exceeds(start) and not torch.equal(self.weights, self.start):
            self.weights.detach().copy_(self.start)
            _checks.warn(
                f"Training ended at an energy of {end}, above the start's {start}, so the ansatz "
                f"was put back to its start. {advice}"
            )
            end = start
        return EnergyResult(end.value, np.array(energies), stderr=end.stderr)

    def _optimize(
        self,
        energy: Callable[[], torch.Tensor],
        steps: int,
        optimizer: torch.optim.Optimizer | None,
        progress: bool | None,
        decay: Any = None,
        spent: Callable[[], int] | None = None,
    ) -> list[float]:
        """Evaluate ``energy`` that many times, by L-BFGS or ``optimizer``; return its values."""
        with progress_bar("energy", progress, total=steps, unit="step") as bar:

            def report(value: float) -> None:
                done, text = len(objective.energies), f"energy={value:.8g}"
                if spent is not None:
                    text += f", {spent():,} of about {spent() * steps // done:,} shots"
                    logger.info("Step %d: %s.", done, text)
                show(bar, text, steps=1)

            objective = lbfgs.Objective(energy, self.weights, steps, report)
            if optimizer is None:
                lbfgs.minimize(objective, self.ansatz._geometry())
            else:
                _step_through(objective, optimizer, decay)
        return objective.energies

    def charges(self) -> np.ndarray:
        """The simulated mean of each charge Σ q_i (1 − Z_i)/2 that H conserves."""
        if self.hamiltonian is None or not len(charges := self.hamiltonian.charges):
            return np.zeros(0)
        with torch.no_grad():
            means = self.ansatz.expval([PauliWord({wire: "Z"}) for wire in self.placement])
        return np.asarray(charges @ (1 - means.numpy(force=True)) / 2)

    def warn_of_drift(self, before: np.ndarray) -> None:
        whole = np.rint(before)
        if not (sharp := np.abs(before - whole) < _NEARLY_WHOLE).any():
            return
        after = self.charges()
        drifted = np.flatnonzero(sharp & (np.abs(after - whole) > np.abs(before - whole) + _DRIFT))
        if len(drifted) and self.hamiltonian is not None:
            charge = self.hamiltonian.charges[drifted[0]]
            wires = [wire for wire, weight in zip(self.placement, charge) if weight]
            kind = "number" if set(charge) <= {0, 1} else "weighted number"
            _checks.warn(
                f"Training left the start's symmetry sector: H conserves the {kind} of 1s, or of "
                f"particles, on the wires {wires[:8]}{'…' * (len(wires) > 8)}, and it drifted from "
                f"{abs(round(before[drifted[0]], 2)):g} to {abs(round(after[drifted[0]], 2)):g}. "
                "The energy may be another sector's. ground_state(H, start=...) stays in the "
                "sector; or add a penalty on that number to H."
            )


def _step_through(objective: lbfgs.Objective, optimizer: torch.optim.Optimizer, decay: Any) -> None:
    def closure() -> Any:
        energy, objective.weights.grad = objective()
        return torch.tensor(energy, dtype=torch.double)

    try:
        while len(objective.energies) < objective.steps:
            optimizer.step(closure)
            if decay is not None:
                decay.step()
    except lbfgs.OutOfSteps:  # In the middle of a line search.
        objective.weights.detach().copy_(objective.best)


@contextmanager
def _counting_shots(device: Any) -> Iterator[Callable[[], int]]:
    """A function for the shots since now, by the device's tracker; the user's, if one is active."""
    if device is None:  # expval explains what is missing.
        yield lambda: 0
        return
    original = device.tracker
    if not original.active:
        device.tracker = qml.Tracker()
        device.tracker.active = True
    tracker = device.tracker
    before = tracker.totals.get("shots", 0)
    try:
        yield lambda: int(tracker.totals.get("shots", 0) - before)
    finally:
        device.tracker = original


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
