"""The adjoint method on a dense vector, for circuits of a few sites and batches of them.

With H|ψ⟩ as the bra, both it and the ket go back through the gates, so no state is kept.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from ..states import mps
from ..states.pauli import Word, sparse_words
from .axes import pairing, slot, sum_shared, times
from .instructions import Gate, Instruction, PassCost, Preparation

#: Rough costs in nanoseconds: of a gate, of each amplitude that it acts on, and of each amplitude
#: for each word. Arbitrary.
_GATE_COST, _AMPLITUDE_COST, _WORD_COST = 15_000, 12, 3


def vector_cost(instructions: Sequence[Instruction], n_words: int, n_sites: int) -> PassCost | None:
    """The cost of one pass over a fused circuit, if it holds only gates and preparations."""
    if not all(isinstance(item, Gate | Preparation) for item in instructions):
        return None
    each = _AMPLITUDE_COST * len(instructions) + _WORD_COST * n_words
    return PassCost(_GATE_COST * (len(instructions) + n_sites), each * 2**n_sites, 4 * 2**n_sites)


class StateVector:
    """The state after a fused circuit, on ``n_sites`` sites, with the words to measure in it.

    Attributes:
        amplitudes: The state, with site 0 as its most significant bit.
    """

    def __init__(
        self, instructions: Sequence[Instruction], n_sites: int, words: tuple[Word, ...] = ()
    ) -> None:
        self._words, self._n_sites = words, n_sites
        idle = set(range(n_sites)).difference(*(item.sites for item in instructions))
        gates = [*map(_as_gate, instructions), *(Gate((site,), np.eye(2, 1)) for site in idle)]
        # Each gate brings its sites to the front, and leaves them there.
        vector, self._applied = np.ones(1, complex), []
        sites: list[int] = []
        for gate in gates:
            place = slot(tuple(sites.index(s) for s in gate.sites if s in sites), 0, len(sites))
            vector = times(gate.matrix, place.gather(vector))
            vector = vector.reshape(*vector.shape[:-3], -1)
            sites = [*gate.sites, *(site for site in sites if site not in gate.sites)]
            self._applied.append((gate.matrix, place))
        self._sorting = slot(tuple(map(sites.index, range(n_sites))), 0, n_sites)
        self.amplitudes = self._sorting.gather(vector)[..., 0, :, 0]

    def values(self) -> np.ndarray:
        """The expectation value of each word."""
        psi = self.amplitudes
        values = np.empty((*psi.shape[:-1], len(self._words)))
        for indices, columns, entries in _group_by_flips(self._words, self._n_sites):
            values[..., indices] = ((psi.conj() * psi[..., columns]) @ entries.T).real
        return values

    def probabilities(self, sites: Sequence[int]) -> np.ndarray:
        """The probability of each outcome on ``sites``."""
        weights = slot(tuple(sites), 0, self._n_sites).gather(np.abs(self.amplitudes) ** 2)
        return weights.sum(axis=(-3, -1))

    def environments(self, weights: np.ndarray, wanted: Collection[int]) -> dict[int, np.ndarray]:
        """For the wanted gates, E with d⟨Σ weight · word⟩ = 2 Re Σ E ∘ dG."""
        image = np.zeros_like(self.amplitudes)
        for indices, columns, entries in _group_by_flips(self._words, self._n_sites):
            image += (weights[..., indices] @ entries) * self.amplitudes[..., columns]
        return self.overlap_environments(image, wanted)

    def overlap_environments(
        self, bra: np.ndarray, wanted: Collection[int]
    ) -> dict[int, np.ndarray]:
        """For the wanted gates, E with d⟨bra|ψ⟩ = Σ E ∘ dG."""
        ket, row = (
            self._sorting.scatter(vector[..., None, :, None])
            for vector in (self.amplitudes, bra.conj())
        )
        out = {}
        for index in reversed(range(min(wanted), len(self._applied))):
            matrix, place = self._applied[index]
            shape = *ket.shape[:-1], 1, matrix.shape[-2], -1
            before, outer = times(matrix.conj().mT, ket.reshape(shape)), row.reshape(shape)
            if index in wanted:
                out[index] = sum_shared(pairing(outer, before), matrix)
            ket, row = place.scatter(before), place.scatter(times(matrix.mT, outer))
        return out


def _as_gate(item: Instruction) -> Gate:
    if isinstance(item, Preparation):
        return Gate(item.sites, mps.to_vector(item.tensors)[:, None])
    assert isinstance(item, Gate)
    return item


@lru_cache(maxsize=2)
def _group_by_flips(
    words: tuple[Word, ...], n_sites: int
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Words that flip the same sites: their indices, and each row's one column and entries."""
    texts = ["".join(word.get(site, "I") for site in range(n_sites)) for word in map(dict, words)]
    flips, entries = sparse_words(texts)
    groups = {own: np.flatnonzero(flips == own) for own in dict.fromkeys(flips.tolist())}
    return [(at, np.arange(2**n_sites) ^ own, entries[at]) for own, at in groups.items()]
