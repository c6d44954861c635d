"""Checking a source and a device, and running sampling tapes, here or on an executor."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from .. import _checks
from ..device.sources import chain_order, read_source
from .preparation import check_preparation


class Source(NamedTuple):
    """A checked source.

    Attributes:
        operations: What the device runs.
        wires: The chain order.
        given: The operators before any rounding was mended; a checkpoint knows them.
    """

    operations: list[Any]
    wires: tuple[Hashable, ...]
    given: list[Any]


def prepare(source: Any, device: Any, wires: Any) -> Source:
    """Read a source, and check that the device takes it."""
    if device is not None:
        check_device(device)
    given = read_source(source)
    labels = chain_order(given, wires, None if device is None else device.wires)
    with qml.QueuingManager.stop_recording():
        sample = qml.sample(wires=list(labels))
        probe = qml.tape.QuantumScript(given, [sample], shots=1)
        (probe,), _ = qml.transforms.convert_to_numpy_parameters(probe)
        given = list(probe.operations)
        operations = check_preparation(given)
        if device is not None:
            try:  # On a copy, since some transforms empty the tape that they are given.
                _preprocess(device, [qml.tape.QuantumScript(list(operations), [sample], shots=1)])
            except (qml.exceptions.DeviceError, qml.exceptions.WireError) as error:
                raise _cannot_sample(device, error) from error
    return Source(operations, labels, given)


def _cannot_sample(device: Any, error: Exception) -> ValueError:
    reason = str(error) or "It does not take shots."
    if not isinstance(error, qml.exceptions.WireError):
        uses = {"default.mixed": "any noise", "mpslearn.mps": "many wires"}
        others = (f"{name!r} for {use}" for name, use in uses.items() if name != device.name)
        reason += f" Try {', or '.join(others)}."
    return ValueError(f"device {device.name!r} cannot sample this source. {reason}")


def check_device(device: Any) -> None:
    """Refuse what is no device, and warn of one that repeats its samples."""
    if not isinstance(device, qml.devices.Device):
        advice = f" Pass qml.device({device!r})." if isinstance(device, str) else ""
        raise TypeError(f"device must be a PennyLane device, got {type(device).__name__}.{advice}")
    run_options = getattr(device, "run_args", None) or getattr(device, "_kwargs", None) or {}
    if run_options.get("seed_simulator") is not None:
        _checks.warn(
            "This device has seed_simulator set, so every call repeats the same random numbers "
            "and the certificate's shots are not independent. Remove seed_simulator."
        )


def shot_range(device: Any) -> tuple[int, int | None]:
    """The least and the most shots that a device declares for a circuit."""
    return 1, None


def execute(
    tapes: Sequence[Any],
    device: Any,
    seed: np.random.SeedSequence | None,
    executor: Executor | None,
) -> list[Any]:
    """Return each tape's samples.

    PennyLane's simulators draw from a NumPy generator. Those get their streams from ``seed`` and
    may run on ``executor``. Any other device gets the whole batch in one call, from this process.
    """
    seedable = isinstance(vars(device).get("_rng"), np.random.Generator)
    with qml.QueuingManager.stop_recording():
        if seed is None or not seedable or getattr(device, "_prng_key", None) is not None:
            try:
                return list(qml.execute(tapes, device, diff_method=None, cache=False))
            except NotImplementedError as error:  # default.tensor admits it only now.
                raise _cannot_sample(device, error) from error
        # Preprocessing records operators in a global queue, so it stays on this thread.
        size = _lot_size(tapes)
        lots = [_preprocess(device, tapes[at : at + size]) for at in range(0, len(tapes), size)]
        batches, seeds = [batch for batch, _ in lots], seed.spawn(len(lots))
        if executor is None:
            results = list(map(_simulate, [device] * len(lots), batches, seeds))
        else:
            results = list(executor.map(_simulate, [_clone(device) for _ in lots], batches, seeds))
            _track(device.tracker, batches)
        return [samples for (_, finish), part in zip(lots, results) for samples in finish(part)]


def _lot_size(tapes: Sequence[Any]) -> int:
    """The tapes that share one random stream. The number of workers must play no part in this.

    Past the reach of a state vector, a simulator shares work within a lot, so lots are larger.
    """
    return max(14 if len(tapes[0].measurements[0].wires) <= 30 else 41, -(-len(tapes) // 12))


def _preprocess(device: Any, tapes: Sequence[Any]) -> tuple[Any, Any]:
    config = device.setup_execution_config(circuit=tapes[0])
    return device.preprocess_transforms(config)(tuple(tapes))


def _simulate(device: Any, tapes: Sequence[Any], seed: np.random.SeedSequence) -> Any:
    # In place, because lightning's state vector holds the same generator.
    stream = device._rng.bit_generator
    before, stream.state = stream.state, type(stream)(seed).state
    try:
        results = device.execute(tapes, device.setup_execution_config(circuit=tapes[0]))
    finally:
        stream.state = before
    # With mid-circuit measurements, a result is a tuple that postprocessing turns into samples.
    return [item.astype(np.int8) if isinstance(item, np.ndarray) else item for item in results]


def _clone(device: Any) -> Any:
    """A copy that shares nothing that changes, and that can be pickled."""
    while hasattr(device, "original_device"):  # Its transforms have been applied already.
        device = device.original_device
    clone = copy.copy(device)
    clone._rng, clone.tracker = copy.deepcopy(device._rng), qml.Tracker()
    if hasattr(clone, "_statevector"):
        clone._statevector = None
    return clone


def _track(tracker: Any, batches: Sequence[Sequence[Any]]) -> None:
    if tracker.active:
        for batch in batches:
            tracker.update(batches=1)
            for tape in batch:
                tracker.update(simulations=1, executions=1, shots=tape.shots.total_shots)
            tracker.record()
