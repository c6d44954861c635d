"""The PennyLane device."""

from __future__ import annotations

import copy
import threading
from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any

import pennylane as qml
from pennylane.devices import Device, ExecutionConfig, preprocess
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.exceptions import DeviceError, WireError
from pennylane.measurements import MeasurementProcess, SampleMeasurement, StateMeasurement
from pennylane.tape import QuantumScript
from pennylane.transforms.core import CompilePipeline

from .. import _checks
from ..engine.chain import CUTOFF, MAX_BOND, NEGLIGIBLE, Chain
from .batch import Batch, gate_wires
from .sources import natural_order

#: Decomposing goes through PennyLane's queue, which all threads of a process share.
_ONE_AT_A_TIME = threading.RLock()


@simulator_tracking
@single_tape_support
class MPSDevice(Device):
    """A matrix-product-state simulator with shots: ``qml.device("mpslearn.mps")``.

    It runs circuits of any number of wires whose entanglement along the chain is low. Circuits
    of one batch share the work of a common prefix. Pauli channels, and other mixtures of
    unitaries, are sampled by trajectories.

    Args:
        wires: A number of wires, or their labels in chain order. Without it, integer labels are
            sorted and others come in order of first use.
        seed: A whole number or a NumPy generator, for samples that can be repeated.
        max_bond_dim: The largest bond dimension. A state that needs more is truncated, with a
            warning.
        cutoff: The Schmidt weight that one cut may drop to keep a bond small.
        readout_prob: The chance that each measured bit is flipped.
        shots: Default shots. PennyLane deprecates this in favour of ``qml.set_shots``.

    **Example**

    >>> dev = qml.device("mpslearn.mps", wires=100, seed=0)
    >>> @qml.set_shots(1000)
    ... @qml.qnode(dev)
    ... def ghz():
    ...     qml.Hadamard(0)
    ...     for wire in range(99):
    ...         qml.CNOT([wire, wire + 1])
    ...     return qml.counts(wires=[0, 50, 99])
    >>> sorted(map(str, ghz()))
    ['000', '111']
    >>> dev.discarded_weight < 1e-20
    True
    """

    def __init__(
        self,
        wires: Any = None,
        *,
        seed: Any = None,
        max_bond_dim: int = MAX_BOND,
        cutoff: float = CUTOFF,
        readout_prob: float | None = None,
        shots: Any = None,
    ) -> None:
        if isinstance(wires, Number):
            wires = range(_checks.integer("wires", wires))
        super().__init__(None if wires is None else _checks.wire_labels(wires), shots)
        self._rng = _checks.generator(seed)
        self._max_bond_dim = _checks.integer("max_bond_dim", max_bond_dim)
        self._cutoff = _checks.fraction("cutoff", cutoff, allow_zero=True)
        self._readout_prob = _probability("readout_prob", readout_prob)
        self._discarded_weight = 0.0

    @property
    def name(self) -> str:
        """The name under which PennyLane finds the device."""
        return "mpslearn.mps"

    @property
    def discarded_weight(self) -> float:
        """The most Schmidt weight that truncation dropped from a circuit of the last batch.

        It is summed over all cuts, and while small it estimates the infidelity.
        ``qml.Tracker`` records it for every circuit, as ``"discarded_weight"``.
        """
        return self._discarded_weight

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        """Choose deferral for mid-circuit measurements, the one method that is supported."""
        config = config or ExecutionConfig()
        if config.mcm_config.mcm_method not in (None, "deferred"):
            raise DeviceError(
                f"mcm_method={config.mcm_config.mcm_method!r} is not supported with "
                f"{self.name}. Use 'deferred'."
            )
        return replace(config, mcm_config=replace(config.mcm_config, mcm_method="deferred"))

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> CompilePipeline:
        """Defer mid-circuit measurements and expand broadcasting.

        Gates are decomposed in :meth:`execute`, where a batch's shared operators are seen once.
        """
        pipeline = CompilePipeline()
        pipeline.add_transform(_deferred, self.wires, self.name)
        pipeline.add_transform(qml.transforms.broadcast_expand)
        return pipeline

    def execute(self, circuits: Any, execution_config: ExecutionConfig | None = None) -> Any:
        """Run a tape or a batch of tapes."""
        with _ONE_AT_A_TIME, qml.QueuingManager.stop_recording():
            tapes = [self._explicit(tape) for tape in circuits]
            batch = Batch(tapes, self._chain(tapes))
            start = Chain(self._max_bond_dim, self._cutoff)
            results = batch.run(start, self._readout_prob, self._rng)
        self._discarded_weight = max(batch.discarded, default=0.0)
        if self.tracker.active:
            for weight in batch.discarded:
                self.tracker.update(discarded_weight=weight)
        if self._discarded_weight > NEGLIGIBLE:
            _checks.warn(
                f"{self.name} truncated the state and discarded a weight of "
                f"{self._discarded_weight:.2g}, so its results are approximate. Raise "
                f"max_bond_dim={self._max_bond_dim} or lower cutoff={self._cutoff:g}, or order "
                "the wires so that entangled ones are close."
            )
        return results

    def _explicit(self, tape: QuantumScript) -> QuantumScript:
        """Check the measurements, and name all the wires in those that name none."""
        for measurement in tape.measurements:
            if not isinstance(measurement, SampleMeasurement if tape.shots else StateMeasurement):
                raise DeviceError(
                    f"Measurement {measurement} is not supported with {self.name} "
                    f"{'with' if tape.shots else 'without'} shots."
                )
        return _with_wires(tape, self.wires)

    def _chain(self, tapes: Sequence[QuantumScript]) -> list[Hashable]:
        used = dict.fromkeys(gate_wires(tapes))
        for tape in tapes:
            for measurement in tape.measurements:
                used.update(dict.fromkeys(measurement.wires.labels))
        if self.wires is None:
            return natural_order(used)
        chain = [wire for wire in self.wires if wire in used]
        if len(chain) < len(used):
            raise WireError(
                f"Cannot run circuit(s) on {self.name} as they contain wires not found on the "
                f"device: {set(used).difference(chain)}"
            )
        return chain


def _probability(name: str, value: Any) -> float:
    if isinstance(value, Number) and not isinstance(value, bool) and value == 1:
        return 1.0
    return 0.0 if value is None else _checks.fraction(name, value, allow_zero=True)


def _names_no_wires(measurement: MeasurementProcess) -> bool:
    return measurement.obs is None and measurement.mv is None and not measurement.wires


def _with_wires(tape: QuantumScript, wires: Any) -> QuantumScript:
    if not any(map(_names_no_wires, tape.measurements)):
        return tape
    if wires is None:  # The columns are those of default.qubit.
        standard = set(tape.op_wires) == set(range(len(tape.op_wires)))
        wires = sorted(tape.op_wires) if standard else list(tape.op_wires)
        wires += [wire for wire in tape.wires if wire not in tape.op_wires]
        if standard and set(wires) == set(range(len(wires))):
            wires.sort()
    if not wires:
        raise DeviceError("The circuit has no wires to measure. Give the device some with wires=.")
    measurements = [copy.copy(measurement) for measurement in tape.measurements]
    for measurement in filter(_names_no_wires, measurements):
        measurement._wires = qml.wires.Wires(wires)
    return tape.copy(measurements=measurements)


@qml.transform
def _deferred(tape: QuantumScript, wires: Any, name: str) -> Any:
    """Defer measurements, at almost no cost for a tape that has none."""
    if not any(issubclass(kind, qml.ops.MidMeasure) for kind in set(map(type, tape.operations))):
        return (tape,), preprocess.null_postprocessing
    tapes, finish = qml.defer_measurements(_with_wires(tape, wires), allow_postselect=False)
    if wires is not None and (lacking := set(tapes[0].wires) - {*tape.wires, *wires}):
        raise WireError(
            f"Deferring the mid-circuit measurements needs the wires {sorted(lacking)} too. "
            f"Create {name} with them, or without wires."
        )
    return tapes, finish
