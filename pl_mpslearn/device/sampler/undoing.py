"""Measuring behind a wide gate that mostly leaves zeros, as the inverse of a circuit does.

Write the gate as blocks Uₒ, one for each outcome o of the sites that it finishes. A shot reads
zeros with the chance ‖U₀ ψ‖² / ‖ψ‖², which takes one block. Only the few other shots need the
whole gate, and for their own ψ alone, not for every vector on the left bond.
"""

from __future__ import annotations

import numpy as np

from ...engine.steps import Gate
from .endings import Endings
from .stages import Stage
from .tables import SINGLE, Table, normalised

#: A narrower gate is so cheap that it is applied whole.
_WIDE_SITES = 6
#: The most amplitudes that go through the gate at a time.
_SLICE_ENTRIES = 2**22
#: Above the weight that single precision gives an impossible outcome (1e-13), and far below the
#: chance that its rounding sends a shot past the test for zeros (1e-7).
_ROUNDING = 1e-10


def wide_gate(stage: Stage, table: Table, endings: Endings) -> Gate | None:
    """The stage's last step, if it is a gate for :func:`measured`."""
    if len(stage.sites) < _WIDE_SITES or table.tensors.shape[1] == 1 or not stage.steps:
        return None
    last, plain = stage.steps[-1], all(endings.counts[site] == 1 for site in stage.done)
    return last if plain and isinstance(last, Gate) and last.sites == (*stage.sites,) else None


def measured(
    table: Table, gate: Gate, stage: Stage, vectors: np.ndarray, rng: np.random.Generator
) -> tuple[Table, np.ndarray]:
    """Apply the gate and measure ``stage.done``: what remains, and the (done, shots) bits."""
    count, done = len(stage.sites), [stage.sites.index(site) for site in stage.done]
    blocks = np.moveaxis(gate.matrix.reshape(*[2] * count, -1), done, range(len(done)))
    blocks = blocks.astype(SINGLE, order="C").reshape(2 ** len(done), -1, 2**count)
    outcomes, rows = np.zeros_like(table.rows), np.empty_like(table.rows)
    remains: list[np.ndarray] = []
    for row, tensor in enumerate(table.tensors):
        members = np.flatnonzero(table.rows == row)
        own, zeros = vectors[members], _times(blocks[0], tensor)
        missed = rng.random(len(own)) * _weights(own, tensor) >= _weights(own, zeros)
        outcomes[members[missed]] = _outcomes(blocks, tensor, own[missed], rng)
        seen, numbers = np.unique(outcomes[members], return_inverse=True)
        rows[members] = len(remains) + numbers
        remains += [_times(blocks[outcome], tensor) if outcome else zeros for outcome in seen]
    bits = outcomes >> np.arange(len(done))[::-1, None] & 1
    return Table(normalised(np.array(remains)), rows), bits


def _times(matrix: np.ndarray, tensors: np.ndarray) -> np.ndarray:
    """Multiply the middle axis of (any, physical, right) by a matrix, in one product."""
    return np.tensordot(matrix, tensors, (1, 1)).swapaxes(0, 1)


def _weights(vectors: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """‖v · tensor‖² for each v."""
    flat = tensor.reshape(len(tensor), -1)
    if len(vectors) < len(flat):
        return np.sum(np.abs(vectors @ flat) ** 2, axis=1)
    return np.einsum("sa,sa->s", vectors @ (flat @ flat.conj().T), vectors.conj()).real


def _outcomes(
    blocks: np.ndarray,
    tensor: np.ndarray,
    vectors: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw the outcomes of the shots that did not read zeros."""
    gate, left = blocks.reshape(-1, blocks.shape[2]), len(tensor)
    gate_first = len(vectors) > left  # So many shots are cheaper through the turned tensor.
    flat = (_times(gate, tensor) if gate_first else tensor).reshape(left, -1)
    out = np.empty(len(vectors), np.intp)
    step = max(1, _SLICE_ENTRIES // flat.shape[1])
    for start in range(0, len(vectors), step):
        psi = (vectors[start : start + step] @ flat).reshape(-1, *tensor.shape[1:])
        psi = psi if gate_first else _times(gate, psi)
        weights = np.sum(np.abs(psi.reshape(len(psi), len(blocks), -1)) ** 2, axis=2, dtype=float)
        # A shot that is here only by rounding has no weight elsewhere, and reads zeros after all.
        weights[:, 0] = _ROUNDING * weights.sum(axis=1)
        bounds = weights.cumsum(axis=1)
        points = bounds[:, -1:] * rng.random((len(psi), 1))
        out[start : start + step] = (bounds[:, :-1] <= points).sum(axis=1)
    return out
