"""A user's quantum function, traced once, so that its gates follow from weights in microseconds."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
import scipy.sparse
import torch

from ...synthesis.optimizer.network import Gates, fuse
from .gates import AnsatzGates
from .preparation import InitialState
from .recording import ParameterMap, Traced
from .weights import WeightForm

_ADVICE = (
    "Compute with torch, NumPy or qml.math, and collect weights by qml.math.stack. Do not branch "
    "on them, or pass them to float, math or jax.numpy."
)


class TracedAnsatz:
    """The gates of a quantum function at any weights. It pickles, without the function.

    Attributes:
        gates: The gates as functions of the parameters.
        parameters: The parameters as a function of the weights.
        preparation: What comes before the gates, or ``None`` for zeros.
        block_of: For each gate, the block that the optimiser sees: a run on one wire is one.
        reach: (weights, gates), whether a weight moves a gate.
        spans: (weights, 2), the lowest and the highest wire of those gates; (n, −1) for none.
        used: (weights,), whether it moves anything.
        scales: (weights,), the change in each that rotates its gates by about a radian.
    """

    def __init__(
        self, function: Callable[..., Any], form: WeightForm, labels: Sequence[Hashable]
    ) -> None:
        # Between 0 and 1, the weights suit a square root or an arccos too.
        rng = np.random.default_rng(0)
        self.probe, other = rng.uniform(0.1, 0.9, form.size), 4 * rng.normal(size=form.size)
        if form.values is not None:
            self.probe = form.values + self.probe / 100
        self.n_wires = len(labels)
        with torch.enable_grad():
            weights, self.gates = trace(function, form, labels, self.probe)
            self.parameters = ParameterMap(weights, self.gates.take_parameters(), other)
        self.preparation = None
        if self.gates.preparation:
            self.preparation = InitialState(
                self.gates.preparation, self.n_wires, self.gates.starts[0]
            )
        self._leaders = _leaders(self.gates.wires)
        self.block_of = np.unique(self._leaders, return_inverse=True)[1]

        jacobian = abs(self.parameters.jacobian)
        largest = jacobian.max(axis=0).toarray().ravel() if jacobian.nnz else np.zeros(form.size)
        self.used = largest > 0
        if not self.used.any():
            raise ValueError(
                "No gate of ansatz depends on the weights. It must apply the gates itself, and not "
                f"call a QNode. {_ADVICE}"
            )
        typical = np.median(largest[self.used])
        self.scales = 1 / np.where(self.used & self.parameters.is_affine, largest, typical)
        owners = np.repeat(np.arange(len(self.gates.counts)), self.gates.counts)
        rows, columns = jacobian[self.gates.starts[0] :].nonzero()
        pattern = (np.ones(len(rows), bool), (columns, owners[rows]))
        self.reach = scipy.sparse.csr_array(pattern, shape=(form.size, len(self.gates.counts)))
        self.spans = np.tile([self.n_wires, -1], (form.size, 1))
        np.minimum.at(self.spans[:, 0], columns, self.gates.wires[owners[rows], 0])
        np.maximum.at(self.spans[:, 1], columns, self.gates.wires[owners[rows], 1])

    def blocks(self, point: np.ndarray) -> Gates:
        """The circuit at some weights, without its preparation."""
        matrices = _matrices(self.gates, self.parameters(point))
        real = self.gates.real and self.preparation is None
        gates = Gates(self.gates.wires, self.gates.controlled, matrices, real)
        return fuse(gates, self._leaders)[0]

    def verify(
        self,
        function: Callable[..., Any],
        form: WeightForm,
        labels: Sequence[Hashable],
        point: np.ndarray,
    ) -> None:
        """Call the function anew, and refuse it unless it gives the gates that the trace does."""
        with torch.enable_grad():
            _, gates = trace(function, form, labels, point)
        parts = [item.detach().numpy().ravel() for item in gates.take_parameters()]
        seen, expected = np.concatenate([np.zeros(0), *parts]), self.parameters(point)
        same = np.array_equal(gates.wires, self.gates.wires) and seen.shape == expected.shape
        same = same and np.allclose(seen, expected, atol=1e-6, equal_nan=True)
        pair = same and (_matrices(gates, seen), _matrices(self.gates, expected))
        if not pair or not np.allclose(*pair, atol=1e-6, equal_nan=True):
            raise ValueError(
                "ansatz must be a differentiable function of its weights, with the same gates at "
                f"each call, and it is not. {_ADVICE}"
            )


def trace(
    function: Callable[..., Any], form: WeightForm, labels: Sequence[Hashable], point: np.ndarray
) -> tuple[Traced, AnsatzGates]:
    """Call the function on weights that record. Its measurements are ignored."""
    weights = Traced.start(point)
    try:
        tape = qml.tape.make_qscript(form.call)(function, weights)
    except (RuntimeError, TypeError) as error:
        error.add_note(f"warm_start calls the ansatz with torch tensors. {_ADVICE}")
        raise
    with qml.QueuingManager.stop_recording():
        return weights, AnsatzGates(tape.operations, labels)


def _matrices(gates: AnsatzGates, parameters: np.ndarray) -> np.ndarray:
    everything = gates.select(np.arange(len(gates.wires)))
    return everything(parameters[everything.rows])[0]


def _leaders(wires: np.ndarray) -> np.ndarray:
    """For each gate, the first of its run of one-wire gates; or itself, if it has two wires."""
    leaders, open_runs = np.arange(len(wires)), dict[int, int]()
    for gate, (lower, higher) in enumerate(wires.tolist()):
        if lower == higher:
            leaders[gate] = open_runs.setdefault(lower, gate)
        else:
            open_runs.pop(lower, None)
            open_runs.pop(higher, None)
    return leaders
