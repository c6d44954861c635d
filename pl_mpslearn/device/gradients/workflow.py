"""When the adjoint method applies, and what PennyLane must do to a tape before it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pennylane as qml
from pennylane.devices import ExecutionConfig, preprocess
from pennylane.math import Interface
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...templates import MPSTreePrep
from .. import operators
from .pieces import SMALL_GATE, is_rotation
from .readouts import is_linear

#: A Jacobian for JAX needs a tree as one rotation for each weight. Past this many, JAX takes
#: minutes to trace them, and parameter shifts would take far longer.
_FEW_TREE_WEIGHTS = 500
_JAX = (Interface.JAX, Interface.JAX_JIT)


def supports_adjoint(config: ExecutionConfig, tape: QuantumScript | None) -> bool:
    """Whether to use the adjoint method. Where not, ``"best"`` falls to parameter shifts."""
    if config.gradient_method not in ("adjoint", "best") or config.derivative_order > 1:
        return False
    if config.gradient_method == "best" and config.gradient_keyword_arguments:
        return False  # They are meant for parameter shifts.
    if tape is None:
        return True
    observables = [item.obs for item in tape.measurements if item.obs is not None]
    return is_linear(tape) and not any(map(_has_trainable_matrix, observables))


def adjoint_config(config: ExecutionConfig, tape: QuantumScript | None) -> ExecutionConfig:
    """Choose vector-Jacobian products, unless JAX may need the Jacobian itself."""
    if config.use_device_gradient:  # PennyLane asks twice.
        return config
    products = config.use_device_jacobian_product or not (
        config.interface in _JAX and tape is not None and _may_need_jacobian(tape, config)
    )
    return replace(
        config,
        gradient_method="adjoint",
        use_device_gradient=True,
        use_device_jacobian_product=products,
        grad_on_execution=bool(config.grad_on_execution),
        # Rebuilding every operator is slow. And under jax.jit, PennyLane takes products only from
        # a device that reads the parameters for itself.
        convert_to_numpy=not (products and config.interface in (Interface.TORCH, *_JAX)),
    )


@qml.transform
def differentiable(tape: QuantumScript, config: ExecutionConfig) -> Any:
    """Decompose the trainable operators that the engine cannot differentiate as they are."""
    if not supports_adjoint(config, tape):
        return qml.gradients.param_shift.expand_transform(tape)
    # PennyLane's Jacobians for JAX have no room for a parameter that is an array.
    arrays = config.use_device_jacobian_product or config.interface not in _JAX
    gates = list(_decomposed(tape.operations, set(), arrays))
    if len(gates) != len(tape.operations) or any(a is not b for a, b in zip(gates, tape)):
        tape = tape.copy(operations=gates)
        tape.trainable_params = qml.math.get_trainable_indices(tape.get_parameters(False))
    if any(_is_trainable(item.obs) for item in tape.measurements if item.obs is not None):
        return qml.transforms.split_to_single_terms(tape)
    return (tape,), preprocess.null_postprocessing


def _is_trainable(op: Operator) -> bool:
    return any(map(qml.math.requires_grad, op.data))


def _has_trainable_matrix(obs: Operator) -> bool:
    """Whether anything in an observable is trainable, apart from the factors of its terms."""
    if obs.pauli_rep is not None or not _is_trainable(obs):
        return False
    if isinstance(obs, qml.ops.SProd):
        return _has_trainable_matrix(obs.base)
    return not isinstance(obs, qml.ops.Sum) or any(map(_has_trainable_matrix, obs.operands))


def _decomposed(
    ops: Sequence[Operator], touched: set[Hashable], arrays: bool
) -> Iterator[Operator]:
    for op in ops:
        if isinstance(op, qml.ops.Evolution):
            op = _with_all_its_data(op)
        if is_rotation(op) or not _is_trainable(op) or _stays_whole(op, touched, arrays):
            touched.update(op.wires.labels)
            yield op
        else:
            with qml.QueuingManager.stop_recording():
                parts = operators.decomposition(op)
            yield from _decomposed(parts, touched, arrays)


@qml.QueuingManager.stop_recording()
def _with_all_its_data(op: qml.ops.Evolution) -> Operator:
    """An evolution hides the factors of its generator, so they get no gradient and break copies."""
    terms = op.base.pauli_rep
    if terms is None or len(terms) != 1:
        return qml.ops.Exp(op.base, -1j * op.param) if op.base.data else op
    ((word, factor),) = terms.items()
    angle = op.param * qml.math.real(factor)
    if not word:
        return qml.GlobalPhase(angle)
    return qml.PauliRot(2 * angle, "".join(word.values()), list(word))


def _stays_whole(op: Operator, touched: set[Hashable], arrays: bool) -> bool:
    if isinstance(op, qml.ops.Controlled):
        return op.has_matrix and _stays_whole(op.base, touched, arrays)
    if isinstance(op, (qml.GlobalPhase, qml.MPSPrep)) or not op.has_decomposition:
        return True
    if not arrays and any(op.ndim_params):
        return False
    if isinstance(op, qml.StatePrep):
        return touched.isdisjoint(op.wires.labels)
    is_matrix = qml.math.shape(op.data[0])[-2:] == (2 ** len(op.wires),) * 2
    return isinstance(op, MPSTreePrep) or (
        op.has_matrix and (len(op.wires) <= SMALL_GATE or is_matrix)
    )


def _may_need_jacobian(tape: QuantumScript, config: ExecutionConfig) -> bool:
    """JAX cannot run a custom product in forward mode, and its tracers show the mode in use.

    Inside a function that is jitted first they do not, and a Jacobian serves both modes.
    """
    values, kinds = tape.get_parameters(trainable_only=False), set()
    traced = [value for value in values if qml.math.requires_grad(value)]
    for value in traced:
        while (name := type(value).__name__).endswith("Tracer"):
            kinds.add(name)
            value = getattr(value, "primal", getattr(value, "val", None))
    if "JVPTracer" in kinds:
        return True
    if "BatchTracer" in kinds and config.interface is Interface.JAX:
        return False  # Without jit, only the products can be mapped.
    if "LinearizeTracer" in kinds and "BatchTracer" not in kinds:
        return False
    trees = [op for op in tape.operations if isinstance(op, MPSTreePrep) and _is_trainable(op)]
    return sum(qml.math.size(tree.data[0]) for tree in trees) <= _FEW_TREE_WEIGHTS
