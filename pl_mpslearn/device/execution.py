"""One call of the device: each tape goes the way that suits it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.math import Interface
from pennylane.tape import QuantumScript

from ..simulation.mps_state import MPSState
from .batch import TapeBatch
from .compiler import Compiler
from .gradients.evaluation import TapeEvaluation, TapeGates
from .gradients.lowering import has_variables, split_batch
from .gradients.readouts import is_linear
from .matrices import off_the_queue

#: Circuits that differ in their angles go through as vectors up to this many wires, and this many
#: amplitudes in all. Arbitrary.
_VECTOR_WIRES, _VECTOR_AMPLITUDES = 12, 2**22
#: What a decomposition raises when it takes no batch of parameters.
_NO_BATCHES = (ValueError, IndexError, TypeError, NotImplementedError)


@dataclass
class Execution:
    """Runs tapes whose measurements name their wires.

    Args:
        wires: All their wires, in chain order.
        interface: The framework of the results, if the device is to differentiate them.
        by_shifts: Runs tapes that the adjoint method does not take. PennyLane chooses that method
            by the first tape alone.
        report: Takes the discarded weights of some circuits, and whether of a backward pass.
    """

    wires: Sequence[Hashable]
    max_bond: int
    cutoff: float
    readout_prob: float
    rng: np.random.Generator
    interface: Interface | None
    by_shifts: Callable[[Sequence[QuantumScript]], Any]
    report: Callable[[Sequence[float], bool], None]

    def run(self, tapes: Sequence[QuantumScript]) -> tuple[Any, ...]:
        """The result of each tape."""
        self._compiler = Compiler(self.wires)
        self._discarded: list[float] | None = []
        results, singly = {}, True
        for index, tape in enumerate(tapes):
            exact = not (tape.shots or self.readout_prob)
            if self.interface is not None and has_variables(tape):
                if exact and is_linear(tape):
                    results[index], _ = self._evaluate(tape)
                else:
                    (results[index],) = self.by_shifts([tape])
            elif exact and (singly or tape.batch_size) and is_linear(tape):
                # Once a tape needs an MPS, the rest do better together, with their prefixes shared.
                results[index], used_mps = self._evaluate(tape)
                singly = singly and not used_mps
        if rest := [index for index in range(len(tapes)) if index not in results]:
            with off_the_queue():
                results.update(zip(rest, self._together([tapes[index] for index in rest])))
        discarded, self._discarded = self._discarded, None
        self.report(discarded, False)
        return tuple(results[index] for index in range(len(tapes)))

    def _evaluate(self, tape: QuantumScript) -> tuple[Any, bool]:
        """The result of a linear tape, and whether it took an MPS."""
        limits = {"max_bond": self.max_bond, "cutoff": self.cutoff}
        try:
            with off_the_queue():
                evaluation = TapeEvaluation(tape, self._compiler, limits, self._record)
        except _NO_BATCHES:
            if tape.batch_size is None:
                raise
            tapes, stack = split_batch(tape)
            return stack([self._evaluate(single)[0] for single in tapes]), True
        # JAX may call back from another thread, so this must not hold the queue's lock.
        return evaluation.results(self._convert), evaluation.used_mps

    def _together(self, tapes: Sequence[QuantumScript]) -> list[Any]:
        expanded = list(map(self._unbatched, tapes))
        batch = TapeBatch([single for singles, _ in expanded for single in singles], self.wires)
        found = iter(batch.run(MPSState(self.max_bond, self.cutoff), self.readout_prob, self.rng))
        for weight in batch.discarded:
            self._record(weight, False)
        results = [stack([next(found) for _ in singles]) for singles, stack in expanded]
        return list(map(self._convert, results))

    def _unbatched(self, tape: QuantumScript) -> tuple[Sequence[QuantumScript], Callable[..., Any]]:
        """One tape for each circuit of a batch. On few wires it just loads that circuit's state."""
        if tape.batch_size is None:
            return [tape], lambda results: results[0]
        n_wires, site_of = len(self.wires), self._compiler.site_of
        if n_wires <= _VECTOR_WIRES and tape.batch_size << n_wires <= _VECTOR_AMPLITUDES:
            with suppress(*_NO_BATCHES):
                gates = TapeGates(tape, self._compiler)
                if (
                    not gates.variables
                    and (vectors := gates.state_vectors(len(site_of))) is not None
                ):
                    tape = tape.copy(operations=[qml.StatePrep(vectors, list(site_of))])
        return split_batch(tape)

    def _convert(self, result: Any) -> Any:
        """A constant result in the framework of the QNode."""
        if self.interface in (None, Interface.NUMPY, Interface.AUTOGRAD) or isinstance(
            result, dict
        ):
            return result
        if isinstance(result, tuple):
            return tuple(map(self._convert, result))
        like = "torch" if self.interface is Interface.TORCH else "jax"
        return qml.math.asarray(np.asarray(result), like=like)

    def _record(self, weight: float, backward: bool) -> None:
        """Report a pass together with the others, or at once if the call is over."""
        if self._discarded is None:
            self.report([weight], backward)
        else:
            self._discarded.append(weight)
