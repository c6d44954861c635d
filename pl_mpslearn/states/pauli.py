"""The Pauli matrices, and the matrices of Pauli words."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

#: I, X, Y and Z, stacked in this order.
SIGMA = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
#: The same matrices by letter.
PAULIS = dict(zip("IXYZ", SIGMA))
#: "0" and "1" are projectors: one on many sites would be exponentially many Pauli words.
LETTERS = PAULIS | {"0": np.diag([1 + 0j, 0]), "1": np.diag([0j, 1])}
HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

#: Pairs of a site and a letter, by ascending site. The empty word is the identity.
Word = tuple[tuple[int, str], ...]

#: The one entry in each row of each matrix.
_ROW_ENTRIES = {letter: matrix.sum(axis=1) for letter, matrix in LETTERS.items()}


def word_on_sites(letters: Mapping[Hashable, str], site_of: Mapping[Hashable, int]) -> Word:
    """The word that has these letters on these wires."""
    return tuple(sorted([(site_of[wire], letter) for wire, letter in letters.items()]))


def sparse_words(words: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Words of one length: row r of word k holds ``entries[k, r]`` in column ``r ^ flips[k]``.

    Returns:
        ``(flips, entries)``.
    """
    flips = np.zeros(len(words), int)
    entries = np.ones((len(words), 1), complex)
    for letters in zip(*words):
        flips = 2 * flips + [letter in "XY" for letter in letters]
        factors = np.array([_ROW_ENTRIES[letter] for letter in letters])
        entries = (entries[:, :, None] * factors[:, None]).reshape(len(words), -1)
    return flips, entries


def dense_word(word: str) -> np.ndarray:
    """The matrix of a Pauli word, first letter most significant."""
    (flips,), (entries,) = sparse_words([word])
    return np.diag(entries)[:, np.arange(len(entries)) ^ flips]
