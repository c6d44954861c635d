"""Checkpoints of format 1, which hold a list of batches and do not say what had been planned.

What a batch measured is in its record. This module adds what only the format can tell: which
interim tests used how much of δ, and what the estimates in the file mean.
"""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml

from ...states.tree import TreeState
from ...synthesis.gates import relabel
from ...tomography.records import Record, join
from ..execution.batches import Limits, batches
from ..requests import Request, Step, same_blocks
from ..result import LearnResult
from .digest import is_controlled
from .journal import Journal, OpenStep

#: The cap of a run that named none. Derived: release 0.1.0's value.
_DEFAULT_CAP = 10_000_000
#: A block was starved if under this part of its shots passed, and under this many an amplitude.
#: Derived: release 0.1.0's values.
_LOW_ACCEPTANCE, _SHOTS_PER_AMPLITUDE = 0.5, 20

#: For each block of a layer, its "block", "gates", "spectrum", "rank" and "acceptance".
SavedLayer = list[dict[str, Any]]


def migrate(content: dict[str, Any]) -> Journal:
    """The journal of such a file. All of its steps are inherited."""
    options, estimates = content["identity"], content["estimates"]
    records = _join_batches(content["batches"])
    cap = options["shots"] or _DEFAULT_CAP
    left = cap - sum(record.shots for record in records)
    limits = Limits(options["max_circuits_per_batch"], options["max_shots_per_circuit"])

    steps, rounds, delta_left = [], iter(_rounds(estimates, options)), 1.0
    layer_shots: list[int] = []
    for record in records:
        request = Request(record.kind, record.blocks, record.bases, record.shots)
        if record.kind == "layer":
            layer_shots.append(record.shots)
            if options["synthesize"] and record.blocks:
                request = replace(request, gates=_gates(record, estimates))
        elif record.kind == "certificate":
            # A test used half of what was left of δ, and one that ended the budget all of it.
            last = options["epsilon"] is None or (record is records[-1] and left == 0)
            share = delta_left if last else delta_left / 2
            claim = _make_claim(
                record, *next(rounds), layer_shots, options["max_width"] is not None
            )
            request = replace(request, delta_share=share, claim=claim)
            delta_left, layer_shots = delta_left - share, []
        steps.append(Step(request, record))

    open_step = _unfinished(steps[-1], options, left, limits) if steps else None
    return Journal(
        entropy=content["entropy"],
        steps=steps[:-1] if open_step else steps,
        open_step=open_step,
        inherited=len(steps),
        n_batches=len(content["batches"]),
        unknown_batch=True,
    )


def _join_batches(parts: Sequence[Record]) -> list[Record]:
    """Pool each run of batches that measured one thing."""
    runs: list[list[Record]] = []
    for part in parts:
        if runs and part.kind == runs[-1][0].kind and same_blocks(part.blocks, runs[-1][0].blocks):
            runs[-1].append(part)
        else:
            runs.append([part])
    return [join(run) for run in runs]


def _unfinished(step: Step, options: dict[str, Any], left: int, limits: Limits) -> OpenStep | None:
    """The last step with the batches that it lacks, if it is of no use without them."""
    request, record = step
    if record.kind == "certificate" and options["epsilon"] is None:
        rows, missing = 1, left  # It was to take the rest of the budget.
    elif record.kind == "calibration":
        shots = np.bincount(record.circuit)
        ones = int(shots[np.bincount(record.circuit, record.bits.mean(axis=1)) > shots / 2].sum())
        rows, missing = 2, record.shots - 2 * ones  # The ones come last, and match the zeros.
    else:
        return None
    if missing <= 0:
        return None
    rest = batches(replace(request, bases=record.bases[:1], shots=missing), limits)
    whole = replace(request, bases=record.bases[[0] * rows], shots=record.shots + missing)
    return OpenStep(whole, [[(rows - 1, shots) for _, shots in batch] for batch in rest], [record])


def _gates(record: Record, estimates: list[Any]) -> np.ndarray:
    """The gates of all blocks of a layer's record, from those of each."""
    layers = (layer for layer in estimates if isinstance(layer, list))
    gates = {id(entry["block"]): entry["gates"] for layer in layers for entry in layer}
    return np.concatenate([relabel(gates[id(b)], b.positions) for b in record.blocks[::-1]])


def _rounds(
    estimates: list[Any], options: dict[str, Any]
) -> list[tuple[list[SavedLayer], list[Any]]]:
    """For each round that got so far, its layers and its (tree, MPS) fits."""
    rounds: list[tuple[list[SavedLayer], list[Any]]] = []
    layers: list[SavedLayer] = []
    for estimate in estimates:
        if isinstance(estimate, tuple):
            rounds.append((layers, estimate[0]))
            layers = []
        elif options["refine"] and len(layers) == 1 and _same_layer(layers[0], estimate):
            layers = [estimate]  # The first layer was topped up.
        else:
            layers.append(estimate)
            if not options["refine"] and _discarded(layers) == options["n_wires"]:
                rounds.append((layers, []))
                layers = []
    return rounds


def _same_layer(first: SavedLayer, second: SavedLayer) -> bool:
    return len(first) == len(second) and all(
        len(a["spectrum"]) == len(b["spectrum"])
        and (not a["block"] or not b["block"] or a["block"].positions == b["block"].positions)
        for a, b in zip(first, second)
    )


def _discarded(layers: list[SavedLayer]) -> int:
    blocks = (entry["block"] for layer in layers for entry in layer if entry["block"])
    return sum(len(block.discarded_wires) for block in blocks)


def _starved(layer: SavedLayer, shots: int) -> bool:
    least_rank = 1 if len(layer) == 1 else 2  # Only the root has no cut.
    for entry in layer:
        amplitudes = max(entry["rank"], least_rank) * len(entry["spectrum"])
        if entry["acceptance"] < min(_LOW_ACCEPTANCE, _SHOTS_PER_AMPLITUDE * amplitudes / shots):
            return True
    return False


def _make_claim(
    record: Record, layers: list[SavedLayer], fits: list[Any], layer_shots: list[int], closest: bool
) -> LearnResult:
    """The result that a certificate's record speaks for. Its state is the one that was undone."""
    plain = TreeState(tuple(range(record.bases.shape[1])), record.blocks)
    matching = (fit for fit in fits if same_blocks(fit[0].blocks, record.blocks))
    state, mps = next(matching, (plain, None))
    return LearnResult(
        state=state,
        certificate=None,
        shots=0,
        circuits=0,
        converged=not (closest and any(map(_starved, layers, layer_shots))),
        mps=mps,
        records=(),
        spectra=tuple(tuple(entry["spectrum"] for entry in layer) for layer in layers),
        acceptance=tuple(float(np.mean([e["acceptance"] for e in layer])) for layer in layers),
    )


def version1_digest(operations: Sequence[Any], wires: Sequence[Hashable]) -> str:
    """The digest that such a file holds: of the operators as PennyLane 0.45 held them."""
    digest = hashlib.sha256()

    def feed(value: Any) -> None:
        if isinstance(value, qml.operation.Operator):
            parts = getattr(value, "operands", ())
            feed([value.name, list(value.wires), _data(value), _settings(value), parts])
        elif isinstance(value, dict):
            feed(sorted(value.items(), key=lambda item: repr(item[0])))
        elif isinstance(value, (list, tuple, qml.wires.Wires)):
            digest.update(b"[")
            for item in value:
                feed(item)
            digest.update(b"]")
        elif isinstance(value, (np.ndarray, np.number, int, float, complex)):
            digest.update(repr(np.shape(value)).encode())
            digest.update((np.asarray(value, complex).round(10) + 0).tobytes())
        else:
            text = repr(value)
            digest.update((type(value).__name__ if " at 0x" in text else text).encode())

    feed([*operations, wires])
    return digest.hexdigest()


def _data(op: Any) -> Any:
    """The ``data`` of PennyLane 0.45, where control values were no part of it."""
    return _data(op.base) if is_controlled(op) else op.data


def _settings(op: Any) -> dict[str, Any]:
    """The ``hyperparameters`` of PennyLane 0.45, rebuilt where later ones differ."""
    if is_controlled(op):
        return {
            "base": op.base,
            "control_values": [bool(value) for value in op.control_values],
            "control_wires": op.control_wires,
            "work_wires": op.work_wires,
            "work_wire_type": op.work_wire_type,
        }
    if isinstance(op, qml.QubitUnitary):
        return {}
    if isinstance(op, (qml.Identity, qml.MultiRZ)):
        return {"n_wires" if isinstance(op, qml.Identity) else "num_wires": len(op.wires)}
    return {name: v for name, v in op.hyperparameters.items() if "id" not in name.split("_")}
