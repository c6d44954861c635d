"""PennyLane's gradient transforms, given only tapes on which they are right.

Parameter shifts hold for rotations and for measurements that are linear in the state. Anything
else is rewritten in those terms, or refused. A refusal waits for the backward pass, since a
circuit may be run with trainable parameters for its value alone.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.exceptions import DeviceError
from pennylane.measurements import ExpectationMP, ProbabilityMP, SampleMP, VarianceMP
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript
from pennylane.transforms.core import CompilePipeline, Transform

from ...simulation.autodiff import Packing, guard, is_variable, torch_transforms_active
from ..channels import channel_derivative
from ..matrices import ROTATIONS, in_pairs, off_the_queue, parameters, to_array, with_parameters
from ..operators import decomposition
from .lowering import has_variables, lower, rebuildable, split_batch, variables
from .measurements import MAX_STATE_WIRES, all_words, linearise

#: A gate that has only a matrix is shifted along each of its 4^w Pauli words. Arbitrary.
_MAX_MATRIX_WIRES = 5
#: Their own decompositions have wrong gradients, or no second derivative.
_BY_MATRIX = (qml.QubitUnitary, qml.SpecialUnitary, qml.ops.Exp)
_WRAPPERS = (qml.ops.Adjoint, qml.ops.Controlled, qml.ops.Pow)
_FIXED: Any = 0.0, [], []
_ADJOINT = "Leave out the shots and diff_method, and measure expectation values."


class CheckedTransform(Transform):
    """The gradient transform ``method``, for derivatives up to ``order``."""

    def __new__(cls, *_: Any) -> CheckedTransform:
        return object.__new__(cls)

    def __init__(
        self, method: Transform, order: int, defer: Callable[[QuantumScript], QuantumScript]
    ) -> None:
        super().__init__(method.tape_transform, expand_transform=self._prepare)
        self._method, self._order, self._defer = method, order, defer
        self._shifts = method is qml.gradients.param_shift
        self._constants: list[Operator] = []  # Under jax.jit these still look trainable.

    def __eq__(self, other: object) -> bool:
        return other is self or other is self._method

    def __hash__(self) -> int:
        return hash(self._method)

    def __call__(self, tapes: Any, **options: Any) -> Any:
        """The tapes of the gradient, at the backward pass."""
        if self._shifts:
            single = isinstance(tapes, QuantumScript)
            tapes = _shiftable(tapes) if single else tuple(map(_shiftable, tapes))
        return self._method(tapes, **options)

    @off_the_queue()
    def _prepare(self, tape: QuantumScript, **options: Any) -> Any:
        """The tapes of the forward pass."""
        if torch_transforms_active():
            raise DeviceError(
                "torch.func and forward mode work on mpslearn.mps only with the adjoint method. "
                f"{_ADJOINT} Or use backward() or torch.autograd.grad."
            )
        pipeline = CompilePipeline(linearise)
        if has_variables(tape):
            tape = self._defer(tape)
            pipeline.add_transform(qml.transform(split_batch))
        if self._shifts:
            pipeline.add_transform(qml.transform(self._lower))
        elif self._method.expand_transform:
            pipeline.add_transform(qml.transform(self._method.expand_transform), **options)
        gates, measurements = self._copies(tape.operations), list(map(copy.copy, tape.measurements))
        for measurement in measurements:
            if measurement.obs is not None:
                measurement.obs = _snapshot(measurement.obs, iter(variables(measurement.obs)))
        tapes, finish = pipeline([tape.copy(operations=gates, measurements=measurements)])
        return tapes, lambda results: finish(results)[0]

    def _copies(self, gates: Sequence[Operator]) -> list[Operator]:
        """Gates whose parameters cannot change before the backward pass, in double precision."""
        traced = [value for op in gates for value in variables(op)]
        # Under jax.jit nothing changes in place, and JAX itself refuses a second derivative.
        if traced and not any(map(qml.math.is_abstract, traced)):
            packing = Packing(traced)
            vector = packing.vector
            if self._order == 1:
                vector = guard(vector, "A second derivative needs max_diff=2.", check=_finite)
            traced = packing.unpack(vector)
        remaining = iter(traced)
        return [rebuildable(_snapshot(op, remaining)) for op in gates]

    def _lower(self, tape: QuantumScript) -> Any:
        gates, measurements = list(map(rebuildable, lower(tape, self._parts))), []
        for measurement in tape.measurements:
            if variables(measurement.obs):
                message = f"{measurement} has no shift rule for its observable. {_ADJOINT}"
                trap, constant = _refusing(measurement.obs, message)
                gates.append(trap)
                measurement = type(measurement)(obs=constant)
            measurements.append(measurement)
        lowered = QuantumScript(gates, measurements, shots=tape.shots)
        return [lowered], lambda results: results[0]

    def _parts(self, op: Operator, _: Any) -> Sequence[Operator] | None:
        """What stands for a trainable operator, or ``None`` if it has a shift rule."""
        if any(op is constant for constant in self._constants):
            return None
        base = op
        while isinstance(base, _WRAPPERS) and type(base) not in ROTATIONS:
            base = base.base
        if isinstance(op, Channel):
            scalar = not any(map(np.shape, op.data))
            if scalar and (op.grad_method == "A" or self._order == 1):
                return None
        elif not isinstance(base, _BY_MATRIX):
            if _has_shift_rule(op):
                return None
            if (base if isinstance(op, qml.ops.Controlled) else op).has_decomposition:
                return decomposition(op)
        message = f"{op.name} has no shift rule for derivatives of order {self._order}. "
        message += "Use default.mixed." if isinstance(op, Channel) else _ADJOINT
        parts = (_linearised(op) if self._order == 1 else None) or _refusing(op, message)
        self._constants.append(parts[-1])
        return parts


def _snapshot(op: Operator, traced: Iterator[Any]) -> Operator:
    """The operator with copies of its constants, and the next ``traced`` values for the rest."""
    values = parameters(op)
    if all(isinstance(value, float | int) for value in values):
        return op
    return with_parameters(op, [next(traced) if is_variable(v) else to_array(v) for v in values])


def _has_shift_rule(op: Operator) -> bool:
    if type(op) in ROTATIONS:
        return True
    if isinstance(op, qml.ops.Controlled):
        return type(op.base) in ROTATIONS and op.base.num_wires is not None
    return not isinstance(op, qml.ops.SymbolicOp) and getattr(op, "grad_method", None) == "A"


def _linearised(op: Operator) -> list[Operator] | None:
    """Rotations by zero that carry the derivative of a matrix U = U₀ exp(−i Σ θ P / 2), and U₀."""
    if not op.has_matrix or len(op.wires) > _MAX_MATRIX_WIRES:
        return None
    try:
        matrix = in_pairs(op).matrix()
    except (RuntimeError, TypeError, ValueError, AttributeError):  # It is written in NumPy.
        return None
    if not is_variable(matrix):
        return None
    matrix = matrix + 0j
    fixed, (words, paulis) = qml.math.detach(matrix), all_words(len(op.wires))
    change = qml.math.conj(fixed).T @ (matrix - fixed)
    paulis = qml.math.cast_like(qml.math.convert_like(paulis, change), change)
    angles = -2 * qml.math.imag(qml.math.sum(paulis * change.T, axis=(1, 2))) / len(matrix)
    rotations = [qml.PauliRot(angles[at], words[at], op.wires) for at in range(1, len(words))]
    return [*rotations, qml.QubitUnitary(fixed, op.wires)]


def _refusing(op: Operator, message: str) -> list[Operator]:
    """A rotation by zero whose gradient raises the message, and the operator as a constant."""

    def refuse(_: np.ndarray) -> np.ndarray:
        raise DeviceError(message)

    trap = qml.RZ(0 * guard(Packing(variables(op)).vector, check=refuse)[0], op.wires[:1])
    values = [qml.math.detach(v) if is_variable(v) else v for v in parameters(op)]
    return [trap, with_parameters(op, values)]


def _finite(gradient: np.ndarray) -> np.ndarray:
    if not np.isfinite(gradient).all():
        raise DeviceError(
            "A gate's decomposition has no derivative at these parameters, as happens for a "
            f"StatePrep with a zero entry. {_ADJOINT}"
        )
    return gradient


class _ShiftedChannel(Channel):
    """A channel whose k-th parameter is 0, or ±1 to pick one side of its k-th derivative."""

    grad_method = "A"

    def __init__(self, *sides: float, wires: Any, kraus: Any, derivatives: Any) -> None:
        self._hyperparameters = {"kraus": kraus, "derivatives": derivatives}
        self.grad_recipe = [[[scale, 0, 1], [-scale, 0, -1]] for scale, _, _ in derivatives]
        super().__init__(*sides, wires=wires)

    @staticmethod
    def compute_kraus_matrices(*sides: float, kraus: Any, derivatives: Any) -> Any:
        for side, (_, plus, minus) in zip(sides, derivatives):
            if side:
                return plus if side > 0 else minus
        return kraus


@off_the_queue()
def _shiftable(tape: QuantumScript) -> QuantumScript:
    """Give every channel a shift rule, where PennyLane would take differences of shot noise."""
    for measurement in tape.measurements:
        obs = measurement.obs
        if isinstance(measurement, VarianceMP) and isinstance(obs, qml.Hermitian | qml.Projector):
            continue  # These alone PennyLane squares.
        if not isinstance(measurement, ExpectationMP | ProbabilityMP | SampleMP):
            raise DeviceError(
                f"mpslearn.mps has no gradient of {measurement}. It has one for variances of Pauli "
                f"sums, and for the reduced state of up to {MAX_STATE_WIRES} wires with its purity "
                "and entropies. Without shots, diff_method='finite-diff' takes any real result."
            )
    gates, start = [], 0
    for op in tape.operations:
        trainable = [start + at in tape.trainable_params for at in range(len(op.data))]
        start += len(op.data)
        if isinstance(op, Channel) and op.grad_method != "A" and any(trainable):
            derivatives = [
                channel_derivative(partial(_moved_kraus, op, at), op.name) if wanted else _FIXED
                for at, wanted in enumerate(trainable)
            ]
            options = {"kraus": _moved_kraus(op, 0, 0.0), "derivatives": derivatives}
            op = _ShiftedChannel(*[0.0] * len(trainable), wires=op.wires, **options)
        gates.append(op)
    return tape.copy(operations=gates, trainable_params=tape.trainable_params)


def _moved_kraus(op: Channel, at: int, step: float) -> np.ndarray:
    values = [float(to_array(value)) for value in op.data]
    values[at] += step
    with np.errstate(invalid="ignore"):
        kraus = np.array(with_parameters(op, values).kraus_matrices(), complex)
    if not np.isfinite(kraus).all():
        raise ValueError(f"{op.name} is no channel at the parameters {values}.")
    return kraus
