"""Vector-Jacobian products and Jacobians, nested and typed as each interface expects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.math import Interface
from pennylane.tape import QuantumScript

from .evaluation import Evaluator


class _Gradients(tuple):
    """PennyLane's torch interface calls ``np.squeeze`` on these, which fails for mixed shapes."""

    def squeeze(self) -> np.ndarray:
        return np.empty(len(self))


def vjp(
    evaluator: Evaluator, tape: QuantumScript, cotangent: Any, interface: Interface | None
) -> tuple[tuple[Any, ...], float]:
    """Σ cotangent · ∂result for each trainable parameter, and the weight that was discarded.

    ``jax.vmap`` and ``jax.jacobian`` add a leading axis to the parameters, the cotangents or both.
    The products then have that axis too.
    """
    parts = [cotangent] if len(tape.measurements) == 1 else cotangent
    parts = [np.asarray(part, float) for part in parts]
    tapes = qml.transforms.broadcast_expand(tape)[0] if tape.batch_size else [tape]
    rows, discarded = [], 0.0
    for row, single in enumerate(tapes):
        evaluation = evaluator.for_derivatives(single)
        batched = [part.ndim > len(shape) for part, shape in zip(parts, evaluation.shapes)]
        count = max((len(part) for part, extra in zip(parts, batched) if extra), default=1)
        for at in [row] if tape.batch_size else range(count):
            rows.append(evaluation.gradient([p[at] if b else p for p, b in zip(parts, batched)]))
        discarded = max(discarded, evaluation.engine.discarded)
    gradients = map(np.array, zip(*rows)) if tape.batch_size or any(batched) else rows[0]
    typed = _typed(gradients, tape, interface)
    return _Gradients(typed) if interface is Interface.TORCH and len(
        typed
    ) > 1 else typed, discarded


def jacobian(evaluator: Evaluator, tape: QuantumScript, _: None) -> tuple[Any, float]:
    """The derivative for each measurement and parameter, and the weight that was discarded."""
    evaluation, out = evaluator.for_derivatives(tape), []
    for at, shape in enumerate(evaluation.shapes):
        rows = []
        for index in np.ndindex(shape):
            cotangents = [np.zeros(other) for other in evaluation.shapes]
            cotangents[at][index] = 1
            rows.append(_typed(evaluation.gradient(cotangents), tape, None))
        columns = tuple(np.reshape(column, shape + np.shape(column[0])) for column in zip(*rows))
        out.append(columns[0] if len(tape.trainable_params) == 1 else columns)
    return out[0] if len(out) == 1 else tuple(out), evaluation.engine.discarded


def trains_observable(tape: QuantumScript) -> bool:
    """Whether a trainable parameter comes after those of the gates."""
    return max(tape.trainable_params, default=-1) >= sum(len(op.data) for op in tape.operations)


def by_shifts(tape: QuantumScript, execute: Callable, cotangent: Any = None) -> Any:
    """The Jacobian, or its product with a cotangent, of a tape that has no adjoint method.

    PennyLane chooses the method by the first tape of a batch, so the others may be of any kind.
    """
    shifts = qml.gradients.param_shift.tape_transform
    if cotangent is None:
        tapes, finish = shifts(tape)
        return finish(execute(tapes))
    tapes, finish = qml.gradients.vjp(tape, cotangent, shifts)
    products = finish(execute(tapes))
    return () if products is None else tuple(products)


def _typed(gradients: Any, tape: QuantumScript, interface: Interface | None) -> tuple[Any, ...]:
    out = []
    for gradient, value in zip(gradients, tape.get_parameters()):
        kind = np.asarray(value).dtype
        if kind.kind != "c":
            gradient = gradient.real
        elif interface is Interface.TORCH:  # Its gradient by x + iy is ∂f/∂x + i ∂f/∂y.
            gradient = gradient.conj()
        # JAX's callbacks must keep the types.
        keeps_types = interface in (Interface.JAX, Interface.JAX_JIT)
        out.append(np.asarray(gradient, kind) if keeps_types else gradient)
    return tuple(out)
