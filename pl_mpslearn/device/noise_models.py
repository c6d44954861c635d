"""``qml.add_noise(device, model)``, with the work that the tapes of a batch share done once.

PennyLane's transform builds every channel afresh for every tape, which takes a hundred times
longer than to sample them. This one gives the same tapes. But a noise function that has twice
answered an operator with the same channels, and nothing else, is not asked about it again in that
batch. Any other answer may be a random choice, so it is never reused.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pennylane as qml
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript, make_qscript
from pennylane.transforms.core import CompilePipeline

from .gradients.lowering import split_batch
from .operators import value_key


@dataclass
class _NoiseRule:
    """The noise functions whose conditions an operator meets, and their last answers."""

    functions: list[Callable[..., QuantumScript]]
    answers: list[list[Operator]] = field(default_factory=list)
    settled: bool = False


class _NoisyBatch:
    """Adds a model's noise to the tapes of one batch."""

    def __init__(self, model: qml.NoiseModel, level: Any) -> None:
        self._model, self._level = model, level
        self._rules: dict[Hashable, _NoiseRule] = {}
        # Both are keyed by id. Holding the operator keeps its id from being reused.
        self._known: dict[int, tuple[Operator, list[Operator]]] = {}
        self._parts: dict[int, tuple[Operator, list[Operator]]] = {}

    def __call__(self, tape: QuantumScript) -> Any:
        if tape.batch_size is not None:  # A noise function expects one angle at a time.
            tapes, stack = split_batch(tape)
            noisy, finish = _add_batch_noise(tapes, self)
            return noisy, lambda results: stack(finish(results))
        operations: list[Operator] = []
        for index, op in enumerate(tape.operations):
            if known := self._known.get(id(op)):
                operations += known[1]
                continue
            for part in self._decomposed(op, first=index == 0):
                operations += self._with_noise(part)
        readout = qml.NoiseModel({}, self._model.meas_map, **self._model.metadata)
        tape = tape.copy(operations=operations)
        if readout.meas_map:
            return qml.add_noise(tape, readout, level="device")
        return (tape,), qml.devices.preprocess.null_postprocessing

    def _decomposed(self, op: Operator, first: bool) -> list[Operator]:
        """At the level "user", a model sees the parts of templates and of adjoints."""
        composite = hasattr(qml.templates, op.name) or isinstance(op, qml.ops.Adjoint)
        loaded = first and isinstance(op, qml.operation.StatePrepBase)
        if self._level != "user" or not composite or loaded:
            return [op]
        if id(op) not in self._parts:
            (tape,), _ = qml.add_noise(QuantumScript([qml.Identity(), op]), qml.NoiseModel({}))
            self._parts[id(op)] = op, tape.operations[1:]
        return self._parts[id(op)][1]

    def _with_noise(self, op: Operator) -> list[Operator]:
        if known := self._known.get(id(op)):
            return known[1]
        key = value_key(op) or _Identical(op)
        if (rule := self._rules.get(key)) is None:
            met = [make_qscript(f) for test, f in self._model.model_map.items() if test(op)]
            rule = self._rules[key] = _NoiseRule(met, settled=not met)
        if not rule.settled:
            answers = [f(op, **self._model.metadata).operations for f in rule.functions]
            rule.settled = bool(rule.answers) and all(map(_same_channels, answers, rule.answers))
            rule.answers = answers
        out = [op]
        for answer in rule.answers:  # An answer that holds the operator says where it goes.
            at = next((at for at, own in enumerate(answer) if qml.equal(op, own)), None)
            out = out + answer if at is None else answer[:at] + out + answer[at + 1 :]
        if rule.settled and not isinstance(op, qml.operation.StatePrepBase):
            self._known[id(op)] = op, out
        return out


@dataclass(frozen=True, eq=False)
class _Identical:
    """A key that matches one object alone, and keeps it alive."""

    op: Operator

    def __hash__(self) -> int:
        return id(self.op)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identical) and other.op is self.op


def _same_channels(first: Sequence[Operator], second: Sequence[Operator]) -> bool:
    def same(a: Operator, b: Operator) -> bool:
        if not isinstance(a, Channel):
            return False
        key = value_key(a)
        return qml.equal(a, b, rtol=0, atol=0) if key is None else key == value_key(b)

    return 0 < len(first) == len(second) and all(map(same, first, second))


@qml.transform
def add_noise(tape: QuantumScript, noise_model: qml.NoiseModel, level: Any = "user") -> Any:
    """As ``qml.add_noise``."""
    return _NoisyBatch(noise_model, level)(tape)


@qml.transform
def _add_batch_noise(tape: QuantumScript, batch: _NoisyBatch) -> Any:
    return batch(tape)


@add_noise.register
def _(pipeline: CompilePipeline, noise_model: qml.NoiseModel, level: Any = "user") -> Any:
    """A device builds its pipeline for each batch, so nothing is remembered for longer."""
    if not isinstance(noise_model, qml.NoiseModel):  # PennyLane says what is wrong with it.
        return qml.add_noise(pipeline, noise_model, level)
    return _add_batch_noise(pipeline, _NoisyBatch(noise_model, level))
