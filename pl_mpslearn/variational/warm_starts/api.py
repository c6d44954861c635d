""":func:`warm_start` and its result."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml

from ... import _checks
from ..._progress import progress_bar, show
from ...states import mps
from ...states.build import read_state
from ...states.tree import TreeState
from ...synthesis.optimizer.target import Target
from .ansatz import TracedAnsatz
from .fit import exact_loss
from .search import refine, search
from .weights import WeightForm


@dataclass(frozen=True, eq=False, repr=False)
class WarmStart:
    """What :func:`warm_start` found.

    Attributes:
        weights: In the form that was given. Shapes give NumPy arrays of doubles.
        fidelity: Between the state and what the ansatz's gates make at these weights.
    """

    weights: Any
    fidelity: float

    def __repr__(self) -> str:
        return f"WarmStart({WeightForm(self.weights).size} weights, fidelity {self.fidelity:.6g})"


def warm_start(
    ansatz: Callable[..., Any],
    state: Any,
    weights: Any,
    *,
    seed: Any = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> WarmStart:
    """Find weights with which your own ansatz prepares a state from zeros.

    The overlap is contracted classically, so no shot is spent. The search counts its work, which is
    at most about 40 CPU seconds up to 48 wires, and grows in proportion beyond.

    Args:
        ansatz: A quantum function ``ansatz(weights)`` on the state's wires, or a QNode. It may use
            templates, share and transform its weights, and join any wires. It is called a few
            times, with torch tensors, and its measurements are ignored.
        state: A :class:`TreeState`, or a vector or an MPS on the wires 0, 1, ….
        weights: A shape, to search from nothing. Or values, to refine them and move them as little
            as it can. Several arrays come as a list, or as a mapping such as ``TorchLayer``'s
            ``weight_shapes``. They are passed as separate arguments if ``ansatz`` has a parameter
            for each, and else as one.
        seed: Seeds the starts and the restarts.
        executor: A ``concurrent.futures.Executor`` for the first starts. The result does not depend
            on it.
        progress: Whether to show progress. By default long runs in a terminal or notebook do.

    Returns:
        An object with ``weights``, in the form given or as NumPy arrays for shapes, and their
        ``fidelity``, measured from the gates. It is low if the ansatz cannot make the state.

    Raises:
        TypeError: If ``ansatz`` needs other arguments, or ``state`` is no state.
        ValueError: If the ansatz acts on other wires, is not unitary, or is not a differentiable
            function of its weights.

    **Example**

    >>> def ansatz(weights):
    ...     qml.StronglyEntanglingLayers(weights, wires=range(4))
    >>> start = plm.warm_start(ansatz, plm.families.w(4), (3, 4, 3), seed=0)
    >>> start.weights.shape, start.fidelity > 0.9999
    ((3, 4, 3), True)
    """
    rng, executor = _checks.generator(seed), _checks.executor(executor)
    function = _quantum_function(ansatz)
    if not callable(function):
        raise TypeError(
            f"ansatz must be a quantum function of the weights, got {type(ansatz).__name__}. "
            "Pass a function such as lambda weights: qml.BasicEntanglerLayers(weights, wires)."
        )
    state, labels = read_state(state)
    tensors = mps.right_canonical(state.to_mps()) if isinstance(state, TreeState) else state
    form = WeightForm(weights)
    with progress_bar("warm start", progress) as bar:

        def report(loss: float) -> None:
            show(bar, f"fidelity {math.exp(-loss):.6g}")

        traced = TracedAnsatz(function, form, labels)
        # An ansatz that cannot be traced is refused before the search, and checked again after it.
        traced.verify(function, form, labels, traced.probe + rng.uniform(0, 0.09, form.size))
        if form.values is None:
            point = search(traced, tensors, rng, executor, report)
        else:
            point = form.round(refine(traced, tensors, form.values, rng, report))
        traced.verify(function, form, labels, point)
        loss = exact_loss(traced, Target(tensors, 0.0), point)
        report(loss)
    return WarmStart(form.restore(point), float(np.exp(-loss)))


def _quantum_function(ansatz: Any) -> Any:
    """A QNode would run on its device, so its own function takes its place."""
    if isinstance(ansatz, partial):
        return partial(_quantum_function(ansatz.func), *ansatz.args, **ansatz.keywords)
    return ansatz.func if isinstance(ansatz, qml.QNode) else ansatz
