"""Running tapes on a device, here or on an executor."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from ..._executors import map_on
from ...device import MPSDevice
from .plugins import unwrap

#: How devices say that they do not take a measurement.
_REFUSALS = (NotImplementedError, qml.exceptions.DeviceError, qml.exceptions.QuantumFunctionError)
#: A batch is cut into at most this many lots, of at least this many tapes: enough work to be
#: worth sending to a worker. Arbitrary.
_MOST_LOTS, _LEAST_LOT_TAPES = 12, 14
#: ``mpslearn.mps`` evolves the source once a lot, which can cost as much as the first many shots.
#: Shots behind disentanglers are several times dearer, so a batch is halved from the second on.
#: Arbitrary.
_MPS_LOT_SHOTS, _MPS_SPLIT_SHOTS = 100_000, 10_000


class _Simulated(NamedTuple):
    """What a simulator gave for one lot of tapes, and the weight that it truncated."""

    results: list[Any]
    discarded_weight: float
    tracker: Any


class _TrackerLog(qml.Tracker):
    """Stands in for the user's tracker on a worker, and repeats every call to it afterward."""

    def __init__(self, active: bool) -> None:
        super().__init__()
        self.active = active
        self._calls: list[tuple[str, dict[str, Any]]] = []

    def update(self, **entries: Any) -> None:
        self._calls.append(("update", entries))

    def record(self) -> None:
        self._calls.append(("record", {}))

    def replay(self, tracker: qml.Tracker) -> None:
        for method, entries in self._calls:
            getattr(tracker, method)(**entries)


def cannot_sample(device: Any, error: Exception) -> ValueError:
    """The error for a device that refused a source."""
    reason = str(error) or "It does not take shots."
    if not isinstance(error, qml.exceptions.WireError):
        uses = {"default.mixed": "any noise", "mpslearn.mps": "many wires"}
        others = (f"{name!r} for {use}" for name, use in uses.items() if name != device.name)
        reason += f" Try {', or '.join(others)}."
    return ValueError(f"device {device.name!r} cannot sample this source. {reason}")


def execute(
    tapes: Sequence[Any],
    device: Any,
    seed: np.random.SeedSequence | None,
    executor: Executor | None,
) -> list[Any]:
    """Return each tape's samples, or its counts.

    PennyLane's simulators draw from a NumPy generator. Those get their streams from ``seed`` and
    may run on ``executor``. Any other device gets the whole batch in one call, from this process.
    """
    with qml.QueuingManager.stop_recording():
        try:
            return _execute(tapes, device, seed, executor)
        except _REFUSALS as error:  # Some devices admit only now what they cannot measure.
            if not isinstance(error, NotImplementedError) and "sampl" not in str(error).lower():
                raise
            counts = [qml.counts(wires=tapes[0].measurements[0].wires)]
            try:
                counting = [tape.copy(measurements=counts) for tape in tapes]
                return _execute(counting, device, seed, executor)
            except _REFUSALS:
                raise cannot_sample(device, error) from error


def _execute(
    tapes: Sequence[Any],
    device: Any,
    seed: np.random.SeedSequence | None,
    executor: Executor | None,
) -> list[Any]:
    seedable = isinstance(vars(device).get("_rng"), np.random.Generator)
    if seed is None or not seedable or getattr(device, "_prng_key", None) is not None:
        return list(qml.execute(tapes, device, diff_method=None, cache=False))

    # Preprocessing records operators in a global queue, so it stays on this thread.
    size = _lot_size(device, tapes)
    lots = [preprocess(device, tapes[at : at + size]) for at in range(0, len(tapes), size)]
    batches, finishes = zip(*lots)
    devices = [device if executor is None else _clone(device) for _ in lots]
    parts = map_on(executor, _simulate, devices, batches, seed.spawn(len(lots)))

    if executor is not None:
        for part in parts:
            part.tracker.replay(device.tracker)
    if isinstance(device, MPSDevice):
        device._discarded_weight = max(part.discarded_weight for part in parts)
    return [samples for finish, part in zip(finishes, parts) for samples in finish(part.results)]


def _lot_size(device: Any, tapes: Sequence[Any]) -> int:
    """The tapes that share one random stream. The number of workers must play no part in this."""
    if isinstance(unwrap(device), MPSDevice):
        shots = sum(tape.shots.total_shots for tape in tapes)
        pairs = math.ceil(shots / (2 * _MPS_LOT_SHOTS))  # An odd lot would leave a worker idle.
        lots = min(_MOST_LOTS, 2 * pairs) if shots >= _MPS_SPLIT_SHOTS else 1
        return math.ceil(len(tapes) / lots)
    return max(_LEAST_LOT_TAPES, math.ceil(len(tapes) / _MOST_LOTS))


def preprocess(device: Any, tapes: Sequence[Any]) -> tuple[Any, Any]:
    """The tapes as the device runs them, and the function that turns their results back."""
    config = device.setup_execution_config(circuit=tapes[0])
    return device.preprocess_transforms(config)(tuple(tapes))


def _simulate(device: Any, tapes: Sequence[Any], seed: np.random.SeedSequence) -> _Simulated:
    # In place, because lightning's state vector holds the same generator.
    stream = device._rng.bit_generator
    before, stream.state = stream.state, type(stream)(seed).state
    try:
        results = device.execute(tapes, device.setup_execution_config(circuit=tapes[0]))
    finally:
        stream.state = before
    # With mid-circuit measurements, a result is a tuple that postprocessing turns into samples.
    results = [item.astype(np.int8) if isinstance(item, np.ndarray) else item for item in results]
    return _Simulated(results, getattr(device, "discarded_weight", 0.0), device.tracker)


def _clone(device: Any) -> Any:
    """A copy that shares nothing that changes, and that can be pickled."""
    clone = copy.copy(unwrap(device))  # Its transforms have been applied already.
    clone._rng, clone.tracker = copy.deepcopy(clone._rng), _TrackerLog(device.tracker.active)
    if hasattr(clone, "_statevector"):
        clone._statevector = None
    return clone
