"""A tape with linear measurements as a function of its trainable parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...simulation.autodiff import Backward, Function, Packing, call, is_variable
from ...simulation.expectations import Expectations
from ...simulation.fusion import Fusion
from ...simulation.instructions import Controlled, Gate, Instruction, Noise
from ...simulation.state_vector import StateVector
from ..channels import NOISE_NEEDS_SHOTS
from ..compiler import Compiler
from ..matrices import MATRIX_WIRES, parameters, to_array
from . import pieces
from .lowering import lower, variables
from .readouts import Readout

#: The label of a spare wire, which no user's label equals.
_FLAG = object()
_FIRST_ORDER = (
    "mpslearn.mps gives no second derivative where a matrix or a state is trainable, as the blocks "
    "of a TreeAnsatz are. Call ansatz.expval(H) without a device, train the weights of "
    "MPSTreePrep, or use default.qubit."
)


class _Trainable(NamedTuple):
    """An operator that makes its piece from ``values``, once those at ``places`` are filled in."""

    make: Callable[[list[Any]], pieces.Piece]
    values: list[Any]
    places: list[int]


class TapeGates:
    """A tape's gates. The constant ones are compiled now, so later changes to them do not count.

    Attributes:
        variables: The trainable parameters, as the framework's tensors.
        matrices: The operators among whose trainable parameters is a matrix or a state.
    """

    def __init__(self, tape: QuantumScript, compiler: Compiler) -> None:
        self._parts: list[Instruction | _Trainable] = []
        self.variables: list[Any] = []
        self.matrices: list[Operator] = []
        touched: set[int] = set()
        for op in _with_single_controls(lower(tape, pieces.parts_of)):
            values = parameters(op)
            places = [at for at, value in enumerate(values) if is_variable(value)]
            if not (places or pieces.is_quick(op) or op.batch_size):
                self._parts += compiler.flatten([op], touched)
                continue
            sites = [compiler.site_of[wire] for wire in op.wires.labels]
            make = partial(pieces.make_piece, op, sites, touched.isdisjoint(sites), places)
            touched.update(sites)
            arrays = [None if at in places else to_array(v) for at, v in enumerate(values)]
            self._parts += [_Trainable(make, arrays, places)] if places else make(arrays).gates
            self.variables += [values[at] for at in places]
            if places and not pieces.is_quick(op) and pieces.takes_matrix(op):
                self.matrices.append(op)
        self.noisy = any(isinstance(part, Noise) for part in self._parts)

    def at(self, arrays: Sequence[Any]) -> tuple[list[Instruction], set[int], Callable[..., Any]]:
        """The instructions at some values of the variables, and the indices of those that vary.

        The function that follows takes their environments, and gives the variables' gradients.
        """
        instructions: list[Instruction] = []
        made, remaining = [], iter(arrays)
        for part in self._parts:
            if not isinstance(part, _Trainable):
                instructions.append(part)
                continue
            piece = part.make([next(remaining) if v is None else v for v in part.values])
            start = len(instructions)
            instructions += piece.gates
            made.append((piece, range(start, len(instructions)), part.places))

        def gradients(environments: dict[int, np.ndarray]) -> list[Any]:
            out = []
            for piece, indices, places in made:
                found = piece.gradients([environments[index] for index in indices])
                out += [found[at] for at in places]
            return out

        return instructions, {index for _, indices, _ in made for index in indices}, gradients

    def state_vectors(self, n_sites: int) -> np.ndarray | None:
        """The final states of constant gates, unless a channel or a wide control is among them."""
        instructions = self.at([])[0]
        if any(isinstance(item, Noise | Controlled) for item in instructions):
            return None
        phases = [g.matrix.item() for g in instructions if isinstance(g, Gate) and not g.sites]
        return np.prod(phases) * StateVector(Fusion(instructions).instructions, n_sites).amplitudes


class TapeEvaluation:
    """One tape, whose observables are constant.

    Args:
        limits: ``max_bond`` and ``cutoff``.
        report: Takes the weight that a pass discarded, and whether it was a backward one.

    Attributes:
        used_mps: Whether the last forward pass needed an MPS.
    """

    def __init__(
        self,
        tape: QuantumScript,
        compiler: Compiler,
        limits: dict[str, Any],
        report: Callable[[float, bool], None],
    ) -> None:
        self._gates = TapeGates(tape, compiler)
        if self._gates.noisy:
            raise DeviceError(NOISE_NEEDS_SHOTS)
        self._readout = Readout(tape.measurements, compiler.site_of)
        self._shape = self._readout.size, *([tape.batch_size] if tape.batch_size else [])
        self._n_sites, self._limits, self._report = max(len(compiler.site_of), 1), limits, report
        self.used_mps = False

    def results(self, convert: Callable[[np.ndarray], Any] = np.asarray) -> Any:
        """The tape's result. With no trainable gate, ``convert`` gives its numbers their type."""
        if not self._gates.variables:
            numbers = convert(self._forward([])[0])
        else:
            packing = Packing(self._gates.variables)

            def forward(x: np.ndarray) -> tuple[np.ndarray, Backward]:
                values, backward = self._forward(packing.unpack(x))
                return values, lambda cotangent: packing.pack(backward(cotangent))

            first_order = _FIRST_ORDER if self._gates.matrices else None
            numbers = call(Function(forward, np.prod(self._shape), first_order), packing.vector)
        return self._readout.results(numbers.reshape(self._shape))

    def _forward(self, arrays: Sequence[Any]) -> tuple[np.ndarray, Callable[..., Any]]:
        instructions, wanted, gradients = self._gates.at(arrays)
        cones = all(getattr(op, "stays_unitary", False) for op in self._gates.matrices)
        words, keep = self._readout.words, bool(wanted)
        simulated = Expectations(
            instructions, words, self._n_sites, keep=keep, cones=cones, **self._limits
        )
        numbers = np.vstack([self._readout.numbers(part) for part in simulated.parts()])
        self.used_mps = simulated.tensors is not None
        self._report(simulated.discarded, False)

        def backward(cotangent: np.ndarray) -> list[Any]:
            weights = self._readout.weights(cotangent.reshape(self._shape)).T
            environments = simulated.environments(weights, wanted)
            self._report(simulated.discarded, True)
            return gradients(environments)

        return numbers.T.reshape(-1), backward


def _with_single_controls(operators: Sequence[Operator]) -> Iterator[Operator]:
    """A varying gate under many controls gets a single one: a spare wire that holds their AND."""
    for op in operators:
        is_controlled = isinstance(op, qml.ops.Controlled) and not pieces.is_quick(op)
        if not (
            is_controlled and len(op.wires) > MATRIX_WIRES and (variables(op) or op.batch_size)
        ):
            yield op
            continue
        controls, bits = [], []
        while isinstance(op, qml.ops.Controlled):
            controls += op.control_wires
            bits += op.control_values
            op = op.base
        flip = qml.MultiControlledX([*controls, _FLAG], bits)
        yield from (flip, qml.ops.Controlled(op, [_FLAG]), flip)
