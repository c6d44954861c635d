"""On ``qiskit.remote``, each wire starts on one qubit, and is read on one, in every circuit.

The plugin transpiles each circuit alone. Its layout may then differ from circuit to circuit, and
routing leaves a wire on whichever qubit the last SWAP took it to. A calibration would measure the
readout of other qubits than the layers use, and a certificate would speak for yet others.

So the source is transpiled once. Where its wires start and end is kept for the whole run, and a
circuit whose routing ends elsewhere swaps them back before it measures. Qiskit is imported only
when such a device is met.
"""

from __future__ import annotations

import copy
import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pennylane as qml
import rustworkx as rx

from ... import _checks
from . import plugins
from .running import preprocess
from .source import prepare

logger = logging.getLogger(__name__)


def pin_qubits(device: Any, source: Any, wires: Any, *, resumable: bool = False) -> Any:
    """A copy of a ``qiskit.remote`` device that keeps wires on their qubits; any other as it is."""
    if not plugins.is_qiskit_remote(device):
        return device
    from pennylane_qiskit.converter import circuit_to_qiskit

    checked = prepare(source, device, wires)
    with qml.QueuingManager.stop_recording():
        tape = qml.tape.QuantumScript(list(checked.operations), [checked.measurement], shots=1)
        (tape,), _ = preprocess(device, [tape])
    circuit = circuit_to_qiskit(tape, len(device.wires), diagonalize=False, measure=False)

    pinned = copy.copy(device)
    pinned.compile_circuits = transpiler = _PinnedTranspiler(device, circuit, checked.wires)
    if resumable and transpiler.chose_qubits:
        _checks.warn(
            "This device has no initial_layout, so a run that is resumed after the backend was "
            "calibrated again may go on with other qubits. Create it with "
            f"initial_layout={transpiler.start}, which is what this run uses."
        )
    return pinned


def warn_if_wires_move(device: Any) -> None:
    """Warn of a device whose circuits Qiskit routes one by one, out of our reach."""
    if plugins.is_routed_by_qiskit(device) and not isinstance(
        getattr(device, "compile_circuits", None), _PinnedTranspiler
    ):
        _checks.warn(
            "Qiskit lays out and routes each of these circuits alone, so a wire may be on other "
            "qubits in the calibration, the layers and the certificate, and readout errors are "
            "then taken for the source's. plm.learn on 'qiskit.remote' keeps each wire on its "
            "qubit, and takes a checkpoint too. Otherwise give the device an initial_layout on "
            "which the source needs no SWAP, and do not rely on corrected_fidelity."
        )


class _PinnedTranspiler:
    """Takes the place of the device's ``compile_circuits``.

    Attributes:
        start: The qubit on which each wire of the device starts.
        end: The qubit on which it is read: where the source's own routing leaves it.
        chose_qubits: Whether ``start`` was left to the transpiler.
    """

    def __init__(self, device: Any, source: Any, chain: Sequence[Any]) -> None:
        self._backend = device.compile_backend
        # With one seed, the source is routed alike in every circuit that adds only rotations.
        self._arguments = {"seed_transpiler": 0} | device._transpile_args
        layout = self._arguments.pop("initial_layout", None)
        self.chose_qubits = layout is None and plugins.is_routed_by_qiskit(device)
        if self.chose_qubits:  # Neighbours in the chain meet in the disentanglers.
            linked = source.copy()
            linked.barrier()
            for pair in pairwise(chain):
                linked.cx(*pair)
            layout = _layouts(self._transpile(linked))[0]
        self.start, self.end = _layouts(self._transpile(source, initial_layout=layout))
        logger.info("qubits: the wires start on %s, and are read on %s", self.start, self.end)

    def __call__(self, circuits: Sequence[Any]) -> list[Any]:
        return [self._compile(circuit) for circuit in circuits]

    def _compile(self, circuit: Any) -> Any:
        gates = circuit.remove_final_measurements(inplace=False)
        # One-qubit gates alone, as in a calibration, can run where they are read.
        layout = self.start if gates.num_nonlocal_gates() else self.end
        routed = self._transpile(gates, initial_layout=layout, scheduling_method=None)

        whole = type(circuit)(*routed.qregs, *circuit.cregs, name=circuit.name)
        whole.compose(routed, inplace=True)
        for pair in self._swaps(_layouts(routed)[1], routed.num_qubits):
            whole.swap(*pair)
        whole.measure(self.end, circuit.clbits)
        # This only writes the SWAPs in the backend's gates. Level 2 would drop them again.
        in_place = list(range(whole.num_qubits))
        return self._transpile(whole, initial_layout=in_place, optimization_level=0)

    def _transpile(self, circuit: Any, **changes: Any) -> Any:
        from qiskit import transpile

        return transpile(circuit, backend=self._backend, **(self._arguments | changes))

    def _swaps(self, places: list[int], n_qubits: int) -> list[tuple[int, int]]:
        """SWAPs that take each wire from its place to ``end``, on links that work."""
        if places == self.end:
            return []
        edges = self._arguments.get("coupling_map") or self._backend.coupling_map
        graph = rx.generators.complete_graph(n_qubits)
        if edges is not None:
            dead = _dead_links(self._backend.target)
            graph.clear_edges()
            graph.add_edges_from_no_data([(a, b) for a, b in edges if (a, b) not in dead])
            if not all(rx.has_path(graph, a, b) for a, b in zip(places, self.end) if a != b):
                graph.add_edges_from_no_data(list(dead))  # The user's layout needs them.
        return list(rx.graph_token_swapper(graph, dict(zip(places, self.end)), seed=0))


def _layouts(transpiled: Any) -> tuple[list[int], list[int]]:
    """The qubits on which the wires of a transpiled circuit start, and those on which they end."""
    layout, in_place = transpiled.layout, list(range(transpiled.num_qubits))
    if layout is None:
        return in_place, in_place
    return layout.initial_index_layout(filter_ancillas=True), layout.final_index_layout()


def _dead_links(target: Any) -> set[tuple[int, int]]:
    """The links that a backend marks with an error of 1."""
    return {
        qubits
        for gate in target.values()
        for qubits, properties in gate.items()
        if qubits and len(qubits) == 2 and getattr(properties, "error", None) == 1
    }
