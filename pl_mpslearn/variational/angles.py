"""The rotation angles of a synthesised circuit, as trainable parameters."""

from __future__ import annotations

import zlib
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml
import torch

from ..simulation.autodiff import guard
from ..simulation.instructions import Gate, Rotation
from ..states.pauli import PAULIS
from .isometries import Offsets
from .simulation import BuiltCircuit, Parametrised
from .unrouting import unrouted

#: A rotation is exp(iθK), for this K.
_GENERATORS = {f"R{letter}": -PAULIS[letter] / 2 for letter in "XYZ"}
#: A CNOT on ascending sites, by whether its control comes first.
_CNOTS = {
    True: np.eye(4, dtype=complex)[[0, 1, 3, 2]],
    False: np.eye(4, dtype=complex)[[0, 3, 2, 1]],
}


def is_circuit(value: Any) -> bool:
    """Whether ``value`` has the interface of a :class:`Circuit`."""
    return all(hasattr(value, name) for name in ("operations", "weights", "placement"))


class Angles(Offsets):
    """A circuit whose angles are ``start + weights``."""

    def __init__(self, circuit: Any) -> None:
        with qml.QueuingManager.stop_recording():
            gates = circuit.operations()
        place = {wire: index for index, wire in enumerate(circuit.wires)}
        layout = [zlib.crc32(f"{op.name}{[place[w] for w in op.wires]}".encode()) for op in gates]
        super().__init__(torch.from_numpy(np.array(circuit.weights, float)), layout)
        self.circuit = circuit
        #: The circuit's wire for each wire of the state.
        self.placement: dict[Hashable, Hashable] = dict(circuit.placement or zip(place, place))

    def forward(self) -> torch.Tensor:
        """The present angles, in double precision."""
        return (self.start + self.weights).double()

    def queue(self, first_order: str | None = None) -> None:
        """Queue the gates. With the message ``first_order``, second derivatives are refused."""
        with qml.QueuingManager.stop_recording():
            gates = self.circuit.operations(guard(self(), first_order) if first_order else self())
        if qml.QueuingManager.recording():
            for gate in gates:
                qml.apply(gate)

    def parametrised(self) -> Parametrised:
        """The circuit for the simulator, without its routing."""
        return Parametrised(self(), self._gates, list(self.placement))

    def _gates(self, angles: np.ndarray) -> BuiltCircuit:
        cnots, sites, generators = self._unrouted
        half = angles[:, None, None] / 2
        matrices = np.cos(half) * PAULIS["I"] + 2j * np.sin(half) * generators
        rotations = map(Rotation, sites, matrices, generators)
        gates = [cnot or next(rotations) for cnot in cnots]

        def gradient(environments: list[np.ndarray]) -> np.ndarray:
            stack = np.reshape(environments, matrices.shape)
            return -2 * np.sum(stack * (generators @ matrices), axis=(1, 2)).imag

        return BuiltCircuit(
            gates, [index for index, cnot in enumerate(cnots) if not cnot], gradient
        )

    @cached_property
    def _unrouted(self) -> tuple[list[Gate | None], list[tuple[int, ...]], np.ndarray]:
        """Each CNOT, or ``None`` for a rotation; then the rotations' sites and generators."""
        with qml.QueuingManager.stop_recording():
            operations = self.circuit.operations()
        gates = unrouted([op.wires.labels for op in operations], list(self.placement.values()))
        cnots = [Gate(tuple(sorted(g)), _CNOTS[g[0] < g[1]]) if g[1:] else None for g in gates]
        generators = [_GENERATORS[op.name] for op in operations if op.name != "CNOT"]
        return cnots, [g for g in gates if len(g) == 1], np.reshape(generators, (-1, 2, 2))
