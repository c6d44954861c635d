"""A segment's matrix for each of its symbols, in the two forms that a model can take.

The segment's tensor has a matrix A_y for each bitstring y on its alive wires. A gradient ``g`` of
a complex array means dL = Re⟨g, dx⟩.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...states import pauli_basis
from .. import outcomes
from ..records import Record
from .network import doubled, doubled_gradient
from .rates import GATE_NOISE, REJECT
from .segments import Segment

#: A table, the transposes of its matrices, and its gradient.
Views = tuple[np.ndarray, np.ndarray, np.ndarray]


class AmplitudeTable:
    """T[x] = Σ_y ⟨x|y⟩ A_y, at a cost of D² a shot. It holds no noise on the wires.

    Complex vectors are held as (re, im) pairs, so the real rows of T are those of T and iT in turn.
    """

    def __init__(self, segment: Segment, record: Record, flips: np.ndarray) -> None:
        self._node = segment.node
        bras = [outcomes.bras(record, position) for position in segment.alive]
        self._bras = [
            f.astype(np.complex64) for f in pauli_basis.paired_factors(bras) or [np.eye(1)]
        ]

    def shape(self, values: list[np.ndarray]) -> tuple[int, int, int]:
        """The table's (symbols, left, right)."""
        left, _, right = values[self._node].shape
        return math.prod(map(len, self._bras)), 2 * left, 2 * right

    def fill(self, views: Views, values: list[np.ndarray], rates: np.ndarray) -> None:
        """Write the table and its transposes, which are the real forms of T†."""
        matrices = values[self._node].transpose(1, 0, 2).astype(np.complex64)
        conjugates = [bras.conj() for bras in self._bras]
        _kron_into(self._bras, _with_imaginary_rows(matrices), views[0].view(np.complex64))
        _kron_into(
            conjugates, _with_imaginary_rows(matrices.conj().mT), views[1].view(np.complex64)
        )

    def backward(self, views: Views, gradients: list[np.ndarray], by_rate: np.ndarray) -> None:
        """Add the table's gradient to that of its node."""
        rows = _kron_transposed([bras.conj() for bras in self._bras], views[2].view(np.complex64))
        gradients[self._node] += (rows[:, ::2] - 1j * rows[:, 1::2]).transpose(1, 0, 2)


class DensityTable:
    """T[x] = Σ_P E[x, P] λ_P W_P, at a cost of D⁴ a shot.

    W_P = Σ_yz P_zy A_y ⊗ A*_z is the transfer matrix of the Pauli word P, noise shrinks it by
    λ_P, and E holds the effects of the readout. A subtree has one more symbol, "rejected", whose
    matrix is the transfer matrix of all its wires less that of being accepted.
    """

    def __init__(self, segment: Segment, record: Record, flips: np.ndarray) -> None:
        self._segment, self._n_discarded = segment, len(segment.discarded)
        effects = [outcomes.effects(record, at, flips[at]) for at in segment.alive]
        self._effects = [
            f.astype(np.float32) for f in pauli_basis.paired_factors(effects) or [np.eye(1)]
        ]
        self._count = math.prod(map(len, self._effects))
        self._zeros_read = np.prod(1 - flips[segment.discarded, 0])
        self._anticommuting = pauli_basis.anticommuting(len(segment.alive))
        own = 3 * np.array(segment.alive, np.intp)[:, None] + np.arange(3)
        self._rates = np.full(own.size, GATE_NOISE) if segment.behind else own.ravel()

    def shape(self, values: list[np.ndarray]) -> tuple[int, int, int]:
        """The table's (symbols, left, right)."""
        left, _, right = values[self._segment.node].shape
        return self._count + (self._segment.total is not None), left**2, right**2

    def fill(self, views: Views, values: list[np.ndarray], rates: np.ndarray) -> None:
        """Write the table and its transposes."""
        table, transposed, _ = views
        exponents = 2 * self._anticommuting @ rates[self._rates] + self._n_discarded * rates[REJECT]
        self._shrink = self._zeros_read * np.exp(-exponents)[:, None, None]
        self._tensor = values[self._segment.node]
        self._words = doubled(self._tensor) * self._shrink
        words = self._words.astype(np.float32)
        _kron_into(self._effects, words, table[: self._count])
        _kron_into(self._effects, np.ascontiguousarray(words.mT), transposed[: self._count])
        if self._segment.total is not None:
            table[-1] = values[self._segment.total][:, 0] - self._words[0]
            transposed[-1] = table[-1].T

    def backward(self, views: Views, gradients: list[np.ndarray], by_rate: np.ndarray) -> None:
        """Add the table's gradient to those of its nodes and of the rates."""
        by_word = _kron_transposed(self._effects, views[2][: self._count]).astype(float)
        if self._segment.total is not None:
            gradients[self._segment.total][:, 0] += views[2][-1]
            by_word[0] -= views[2][-1]
        by_exponent = -(by_word * self._words).sum(axis=(1, 2))
        np.add.at(by_rate, self._rates, 2 * by_exponent @ self._anticommuting)
        by_rate[REJECT] += self._n_discarded * by_exponent.sum()
        gradients[self._segment.node] += doubled_gradient(self._tensor, by_word * self._shrink)


def _with_imaginary_rows(matrices: np.ndarray) -> np.ndarray:
    """Each row of a stack of matrices, followed by i times that row."""
    return np.stack([matrices, 1j * matrices], axis=2).reshape(len(matrices), -1, matrices.shape[2])


def _kron_into(factors: Sequence[np.ndarray], array: np.ndarray, out: np.ndarray) -> None:
    """Apply the Kronecker product of ``factors`` to the first axis of ``array``."""
    before = len(array)
    for factor in factors[:0:-1]:
        before //= factor.shape[1]
        array = factor @ array.reshape(before, factor.shape[1], -1)
    first = factors[0]
    np.matmul(first, array.reshape(first.shape[1], -1), out=out.reshape(len(first), -1))


def _kron_transposed(factors: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """Apply the transpose of that product."""
    before, shape = 1, array.shape[1:]
    for factor in factors:
        array = factor.T @ array.reshape(before, len(factor), -1)
        before *= factor.shape[1]
    return array.reshape(before, *shape)
