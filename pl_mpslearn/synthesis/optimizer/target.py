"""The state to be made: a truncated copy to fit against, and the whole of it to judge by."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...states import mps
from ...states.mps import Tensors

#: Truncation may lose this part of what the circuit may. Time grows with the bond. Arbitrary.
_TRUNCATION_SHARE = 0.06
#: A Schmidt weight below this is rounding. Derived: the square of that of an overlap, 1e-13.
_NOISE_WEIGHT = 1e-26


class Target:
    """A normalised MPS of qubits, for circuits that may have a loss −log F of ``max_loss``.

    The truncated copy drops the least Schmidt values, and an imaginary part that is as small.

    Attributes:
        tensors: The truncated copy, right-canonical in its Schmidt gauge.
        spectra: Its Schmidt values on the left of each wire.
        real: Whether its tensors are real.
        bond: Its largest bond.
        goal: The loss to that copy at which the loss to the whole state should be ``max_loss``.
    """

    def __init__(self, tensors: Tensors, max_loss: float) -> None:
        self.n_wires, self.max_loss, self._given = len(tensors), max_loss, tensors
        allowed = min_weight = _TRUNCATION_SHARE * max_loss
        source = real_part(tensors, allowed / 2) or tensors if max_loss else tensors
        while True:
            mirrored, spectra = mps.compress(mps.mirror(source), None, min_weight)
            self.tensors, self.spectra = mps.mirror(mirrored), spectra[::-1]
            lost = -math.log(abs(mps.overlap(self.tensors, tensors)) ** 2 + 1e-300)
            if lost <= allowed or min_weight < mps.ROUNDING**2:
                break
            min_weight /= 4
        self.real = not any(tensor.imag.any() for tensor in self.tensors)
        self.bond, self.goal = max(map(len, self.spectra)), max_loss - max(lost, 0.0)
        self._real_forms: dict[int, Tensors] = {}

    @cached_property
    def whole(self) -> Target:
        """The same state with nothing dropped."""
        return Target(self._given, 0.0)

    @cached_property
    def vector(self) -> np.ndarray:
        """The truncated copy's amplitudes."""
        return mps.to_vector(self.tensors)

    def real_forms(self, parts: int) -> Tensors:
        """Each conjugate tensor as a real matrix from (part, physical, left) to (part, right)."""
        if parts not in self._real_forms:
            matrices = [t.conj().transpose(2, 1, 0).reshape(t.shape[2], -1) for t in self.tensors]
            self._real_forms[parts] = [
                m.real if parts == 1 else np.block([[m.real, -m.imag], [m.imag, m.real]])
                for m in matrices
            ]
        return self._real_forms[parts]


def real_part(tensors: Tensors, max_lost: float) -> Tensors | None:
    """The nearest real state in real tensors, whatever the gauge; ``None`` if it is not near.

    With the phase that makes ψᵀψ positive, Re ψ holds the weight (1 + ψᵀψ) / 2.
    """
    square = mps.overlap([tensor.conj() for tensor in tensors], tensors)
    if (1 - abs(square)) / 2 > max(max_lost, _NOISE_WEIGHT**0.5):
        return None
    if not any(tensor.imag.any() for tensor in tensors):
        return tensors
    phased = [tensors[0] * np.exp(-0.5j * np.angle(square)), *tensors[1:]]
    doubled = [  # a + ib as the matrix [[a, b], [−b, a]], whose corner is the real part.
        np.concatenate([np.dstack([t.real, t.imag]), np.dstack([-t.imag, t.real])]) for t in phased
    ]
    doubled[0] = doubled[0][:1]
    doubled[-1] = doubled[-1][:, :, :1]
    return mps.right_canonical(mps.compress(doubled, None, _NOISE_WEIGHT)[0])
