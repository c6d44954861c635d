"""A weighted sum of Pauli words as a matrix product operator (MPO)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..states.pauli import LETTERS, Word
from ..states.truncation import truncate

_INDEX = {letter: index for index, letter in enumerate(LETTERS)}
_MATRICES = np.array(list(LETTERS.values()))


def pauli_sum_mpo(words: Sequence[Word], weights: np.ndarray, n_sites: int) -> Iterator[np.ndarray]:
    """Σ weight · word as (left, out, in, right) tensors, with the least bonds.

    At each bond the sum is Σ_a (operator a on the left) ⊗ Σ_e carry[a, e] (suffix e), where a
    suffix is what is left of a word. An SVD at each site keeps the operators a independent.
    """
    scale = np.abs(weights).max()
    starting: dict[int, list[tuple[Word, float]]] = defaultdict(list)
    for word, weight in zip(words, weights / scale):
        if weight:
            starting[word[0][0] if word else 0].append((word, weight))
    last_start = max(starting)
    carry: dict[Word | None, np.ndarray] = {None: np.ones(1)}  # None: words yet to start.
    for site in range(n_sites):
        entries = [item for item in carry.items() if item[0] is not None or site < last_start]
        entries += [(word, weight * carry[None]) for word, weight in starting[site]]
        rests: dict[Word | None, np.ndarray] = {}
        for rest, column in entries:
            letter = "I"
            if rest and rest[0][0] == site:
                letter, rest = rest[0][1], rest[1:]
            if rest not in rests:
                rests[rest] = np.zeros((len(column), len(LETTERS)))
            rests[rest][:, _INDEX[letter]] += column
        matrix = np.array(list(rests.values())).reshape(len(rests), -1).T
        u, values, vh, *_ = truncate(matrix, blockwise=True)
        carry = dict(zip(rests, vh.T * values))
        if site == n_sites - 1:
            u = scale * u @ carry[()][:, None]
        yield np.einsum("alb,loi->aoib", u.reshape(-1, len(LETTERS), u.shape[1]), _MATRICES)
