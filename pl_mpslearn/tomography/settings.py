"""Choosing Pauli bases: those of a layer, and the one that best tells two states apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..states import mps
from ..states.mps import Tensors
from .likelihood.network import doubled
from .records import Z

#: This many Pauli words are drawn, from states that are cut to this bond. Arbitrary.
_WORDS, _BOND = 64, 8
#: A word must have expectation values that differ by this much, out of 2. Arbitrary.
_LEAST_DIFFERENCE = 0.1


def layer_bases(
    n_wires: int,
    groups: Sequence[Sequence[int]],
    zeros: Sequence[int],
    circuits: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Choose a basis for every wire in every circuit: an array of shape (circuits, n_wires).

    Each group of k wires runs through its 3^k settings in an order of its own; with one shared
    order, correlations between groups would be seen in few bases. The wires in ``zeros`` are
    read in Z. Any other wire is a group of its own, since its outcomes cost nothing.
    """
    bases = np.full((circuits, n_wires), Z, np.uint8)
    others = sorted(set(range(n_wires)).difference(zeros, *groups))
    for group in [*groups, *([position] for position in others)]:
        size = 3 ** len(group)
        order = np.concatenate([rng.permutation(size) for _ in range(-(-circuits // size))])
        digits = np.unravel_index(rng.permutation(order[:circuits]), (3,) * len(group))
        bases[:, list(group)] = np.transpose(digits)
    return bases


def separating_setting(first: Tensors, second: Tensors) -> str | None:
    """Pauli bases such as ``"XYXX"`` that hold a word P with a large ⟨P⟩_first − ⟨P⟩_second.

    Words are drawn a letter at a time, with the probability ⟨P⟩²_first / 2ⁿ. If none of them tells
    the states apart, then hardly any product of Pauli bases does, and the result is ``None``.
    """
    states = [mps.compress(mps.to_qubits(mps.open_ring(s)), _BOND)[0] for s in (first, second)]
    rng, words = np.random.default_rng(0), np.arange(_WORDS)
    ours, theirs, letters = np.ones((_WORDS, 1)), np.ones((_WORDS, 1)), []
    for a, b in zip(*map(mps.right_canonical, states)):
        ours, theirs = ours @ doubled(a), theirs @ doubled(b)  # (letter, word, bond²)
        weights = np.cumsum((ours**2).sum(axis=2), axis=0)
        letters.append((rng.random(_WORDS) * weights[-1] > weights).sum(axis=0))
        ours, theirs = ours[letters[-1], words], theirs[letters[-1], words]
    differences = np.abs(ours - theirs).ravel()
    if differences.max() < _LEAST_DIFFERENCE:
        return None
    return "".join("ZXYZ"[column[differences.argmax()]] for column in letters)
