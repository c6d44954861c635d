"""Measuring behind a wide gate that mostly leaves zeros, as the inverse of a circuit does.

Write the gate as blocks Uₒ, one for each outcome o of the sites that it finishes. A shot reads
zeros with the probability ‖U₀ ψ‖² / ‖ψ‖², which takes one block. Only the few other shots need the
whole gate, and each for one vector alone: the gate does not touch the right bond, so they measure
that first, and forget the result afterwards.
"""

from __future__ import annotations

import numpy as np

from ...simulation.instructions import Gate
from .povms import FinalPOVMs
from .segments import DenseSegment, normalise
from .stages import ScanStage

#: A narrower gate is so cheap that it is applied whole. Arbitrary.
_WIDE_SITES = 6
#: The most amplitudes that go through the gate at a time. Arbitrary.
_SLICE_ENTRIES = 2**22
#: Derived: above the weight that single precision gives an impossible outcome (1e-13), and far
#: below the probability that its rounding sends a shot past the test for zeros (1e-7).
_ROUNDING = 1e-10


def applies(stage: ScanStage, segment: DenseSegment, povms: FinalPOVMs) -> bool:
    """Whether the stage's last instruction is a gate for :func:`measure`."""
    if len(stage.sites) < _WIDE_SITES or segment.tensors.shape[1] == 1 or not stage.instructions:
        return False
    last, plain = stage.instructions[-1], all(povms.counts[site] == 1 for site in stage.done)
    return plain and isinstance(last, Gate) and list(last.sites) == stage.sites


def measure(
    segment: DenseSegment, stage: ScanStage, vectors: np.ndarray, rng: np.random.Generator
) -> tuple[DenseSegment, np.ndarray]:
    """Apply the last gate and measure ``stage.done``: what remains, and the (done, shots) bits."""
    blocks, (_, left, size, right) = stage.blocks, segment.tensors.shape
    outcomes, rows = np.zeros_like(segment.rows), np.empty_like(segment.rows)
    remains: list[np.ndarray] = []
    for row, tensor in enumerate(segment.tensors):
        members = np.flatnonzero(segment.rows == row)
        own, columns = vectors[members], tensor.swapaxes(0, 1).reshape(size, -1)
        zeros = (blocks[0] @ columns).reshape(-1, left, right).swapaxes(0, 1).copy()
        missed = rng.random(len(own)) * _weights(own, tensor) >= _weights(own, zeros)
        outcomes[members[missed]] = _outcomes(blocks, tensor, zeros, own[missed], rng)
        seen, numbers = np.unique(outcomes[members], return_inverse=True)
        rows[members] = len(remains) + numbers
        others = blocks[seen[seen > 0]].reshape(-1, size) @ columns
        remains += [zeros] if seen[0] == 0 else []
        remains += list(others.reshape(-1, zeros.shape[1], left, right).swapaxes(1, 2))
    bits = outcomes >> np.arange(len(stage.done))[::-1, None] & 1
    return DenseSegment(normalise(np.array(remains)), rows), bits


def _weights(vectors: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """‖v · tensor‖² for each v."""
    flat = tensor.reshape(len(tensor), -1)
    if len(vectors) < len(flat):
        return _squares(vectors @ flat, (len(vectors), -1, 1))[:, 0]
    return np.einsum("sa,sa->s", vectors @ (flat @ flat.conj().T), vectors.conj()).real


def _outcomes(
    blocks: np.ndarray,
    tensor: np.ndarray,
    zeros: np.ndarray,
    vectors: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw the outcomes of the shots that did not read zeros."""
    left, size, right = tensor.shape
    out = np.empty(len(vectors), np.intp)
    step = max(1, _SLICE_ENTRIES // (size * right))
    for start in range(0, len(vectors), step):
        own = vectors[start : start + step]
        psi, shape = own @ tensor.reshape(left, -1), (len(own), -1, right)
        elsewhere = _squares(psi, shape) - _squares(own @ zeros.reshape(left, -1), shape)
        bond = _draw(elsewhere.clip(min=0), rng)
        rotated = psi.reshape(shape)[np.arange(len(own)), :, bond] @ blocks.reshape(size, size).T
        weights = _squares(rotated, (len(own) * len(blocks), -1, 1)).reshape(len(own), -1)
        # A shot that is here only by rounding has no weight elsewhere, and reads zeros after all.
        weights[:, 0] = _ROUNDING * weights.sum(axis=1)
        out[start : start + step] = _draw(weights, rng)
    return out


def _squares(amplitudes: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    """Give amplitudes a shape, and sum their squares over its middle axis."""
    parts = amplitudes.reshape(shape).view(np.float32)
    sums = np.einsum("sab,sab->sb", parts, parts, dtype=float)
    return sums[:, ::2] + sums[:, 1::2]


def _draw(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a column of each row, by its weight."""
    bounds = weights.cumsum(axis=1)
    return (bounds[:, :-1] < bounds[:, -1:] * rng.random((len(weights), 1))).sum(axis=1)
