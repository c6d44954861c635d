"""Pauli words on a chain: their expectation values, and a weighted sum of them as an operator."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..states import mps as chain
from ..states.mps import Tensors
from ..states.truncation import truncate
from .steps import PAULIS

#: Pairs of a site and a letter, by ascending site. The empty word is the identity.
Word = tuple[tuple[int, str], ...]
#: "0" and "1" are projectors: one on many sites would be exponentially many Pauli words.
LETTERS = {**PAULIS, "0": np.diag([1 + 0j, 0]), "1": np.diag([0j, 1])}

_INDEX = {letter: index for index, letter in enumerate(LETTERS)}
_MATRICES = np.array(list(LETTERS.values()))


def word_values(tensors: Tensors, words: Sequence[Word]) -> np.ndarray:
    """⟨ψ|word|ψ⟩ for a normalised right-canonical chain. Words that start alike share the work."""
    values, lefts = np.ones(len(words)), [np.ones((1, 1), complex)]
    path: list[tuple[str, np.ndarray]] = []  # The last word's letters, and the matrix after each.
    for index in sorted(range(len(words)), key=words.__getitem__):
        if not (letters := dict(words[index])):
            continue
        start = min(letters)
        while len(lefts) <= start:
            tensor, path = tensors[len(lefts) - 1], []
            lefts.append(transfer(lefts[-1], tensor, tensor))
        matrix = lefts[start]
        for depth, site in enumerate(range(start, max(letters) + 1)):
            letter = letters.get(site, "I")
            if depth >= len(path) or path[depth][0] != letter:
                ket = LETTERS[letter] @ tensors[site]
                path[depth:] = [(letter, transfer(matrix, tensors[site], ket))]
            matrix = path[depth][1]
        values[index] = matrix.trace().real
    return values


def transfer(left: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Carry a (bra, ket) matrix across one site, from its left bond to its right."""
    pushed = chain.absorb(left, ket).reshape(-1, ket.shape[2])
    return bra.reshape(-1, bra.shape[2]).conj().T @ pushed


def sum_operator(words: Sequence[Word], weights: np.ndarray, n_sites: int) -> Iterator[np.ndarray]:
    """Σ weight · word as (left, out, in, right) tensors, with the least bonds.

    At each bond the sum is Σ_a (operator a on the left) ⊗ Σ_e carry[a, e] (ending e), where an
    ending is what is left of a word. An SVD at each site keeps the operators a independent.
    """
    scale = np.abs(weights).max()
    starting: dict[int, list[tuple[Word, float]]] = defaultdict(list)
    for word, weight in zip(words, weights / scale):
        if weight:
            starting[word[0][0] if word else 0].append((word, weight))
    last_start = max(starting)
    carry: dict[Word | None, np.ndarray] = {None: np.ones(1)}  # None: words yet to start.
    for site in range(n_sites):
        entries = [(word, weight * carry[None]) for word, weight in starting[site]]
        entries += [item for item in carry.items() if item[0] is not None or site < last_start]
        rests: dict[Word | None, np.ndarray] = {}
        for word, column in entries:
            letter, rest = (word[0][1], word[1:]) if word and word[0][0] == site else ("I", word)
            if rest not in rests:
                rests[rest] = np.zeros((len(column), len(LETTERS)))
            rests[rest][:, _INDEX[letter]] += column
        u, values, vh, *_ = truncate(np.array(list(rests.values())).reshape(len(rests), -1).T)
        carry = dict(zip(rests, vh.T * values))
        if site == n_sites - 1:
            u = scale * u @ carry[()][:, None]
        yield np.einsum("alb,loi->aoib", u.reshape(-1, len(LETTERS), u.shape[1]), _MATRICES)
