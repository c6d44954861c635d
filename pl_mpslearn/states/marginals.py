"""What a few sites of an MPS show: their reduced state, and the values of Pauli words."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import scipy.special

from .. import _checks
from . import mps
from .mps import transfer
from .pauli import LETTERS


class Marginals:
    """Reads a normalised right-canonical MPS. The sites that are asked for must be qubits."""

    def __init__(self, tensors: Sequence[np.ndarray]) -> None:
        self.tensors = tensors

    @cached_property
    def environments(self) -> list[np.ndarray]:
        """The (bra, ket) matrix of everything to the left of each site."""
        out = [np.ones((1, 1), complex)]
        for tensor in self.tensors[:-1]:
            out.append(transfer(out[-1], tensor, tensor))
        return out

    def words(self, words: Iterable[Mapping[int, str]]) -> np.ndarray:
        """⟨P⟩ for each word, given as letters by site.

        Words are taken in sorted order, so that each reuses the start of the one before.
        """
        spelled = []
        for word in words:
            span = range(min(word, default=0), max(word, default=-1) + 1)
            spelled.append((span.start, "".join([word.get(site, "I") for site in span])))
        values = np.empty(len(spelled))
        previous, path = (-1, ""), []
        for index in sorted(range(len(spelled)), key=spelled.__getitem__):
            start, text = spelled[index]
            if start != previous[0]:
                previous, path = (start, ""), [self.environments[start]]
            shared = len(os.path.commonprefix([text, previous[1]]))
            del path[shared + 1 :]
            for site, letter in enumerate(text[shared:], start + shared):
                tensor = self.tensors[site]
                path.append(transfer(path[-1], tensor, LETTERS[letter] @ tensor))
            values[index], previous = path[-1].trace().real, spelled[index]
        return values

    def occupations(self) -> np.ndarray:
        """The probability that each site reads 1."""
        return self.words({site: "1"} for site in range(len(self.tensors)))

    def mutual_information(self) -> np.ndarray:
        """S(i) + S(j) − S(i, j) for every pair of sites, in nats, with a zero diagonal."""
        n_sites = len(self.tensors)
        information = np.zeros((n_sites, n_sites))
        entropies = np.zeros(n_sites)
        opened = np.zeros((0, 2, 2, 1, 1), complex)  # (earlier site, its bra, its ket, bra, ket)
        for site, (tensor, environment) in enumerate(zip(self.tensors, self.environments)):
            left, _, right = tensor.shape
            kets = (opened @ tensor.reshape(left, -1)).reshape(site, 2, 2, left, 2, right)
            pairs = np.tensordot(kets, tensor.conj(), ([3, 5], [0, 2])).transpose(0, 1, 4, 2, 3)
            newest = np.tensordot(tensor.conj(), mps.absorb(environment, tensor), (0, 0))
            newest = newest.transpose(0, 2, 1, 3)
            entropies[site] = _entropy(newest.trace(axis1=2, axis2=3))
            joint = _entropy(pairs.reshape(site, 4, 4))
            information[site, :site] = entropies[site] + entropies[:site] - joint
            passed = tensor.reshape(-1, right).conj().T @ kets.reshape(site, 2, 2, 2 * left, right)
            opened = np.concatenate([passed, newest[None]])
        return np.maximum(information + information.T, 0)

    def root(self, sites: Sequence[int], advice: str, coherent: bool = True) -> np.ndarray:
        """R with ρ = R R† on ``sites``, in their order; its columns stand for the other sites.

        Unless ``coherent``, each row has a basis of its own. That keeps R small, and the diagonal
        of ρ right. ``advice`` ends the error for a request that is too large.
        """
        values, vectors = np.linalg.eigh(self.environments[min(sites)])
        factor = (np.sqrt(np.abs(values))[:, None] * vectors.conj().T)[:, None]
        for site in range(min(sites), max(sites) + 1):  # (rest, outcomes, bond)
            tensor = self.tensors[site]
            needed = 32 * factor[..., 0].size * tensor.shape[2]
            _checks.fits_in_memory(f"The exact state of {len(sites)} wires", needed, advice)
            factor = mps.merge(factor, tensor)
            if site in sites:
                continue
            rest, size, bond = factor.shape
            factor = factor.reshape(rest, -1, 2, bond).transpose(0, 2, 1, 3)
            factor = factor.reshape(2 * rest, -1, bond)
            if not coherent and 2 * rest > bond:
                factor = np.asarray(np.linalg.qr(factor.swapaxes(0, 1), mode="r")).swapaxes(0, 1)
            elif 2 * rest > factor[0].size:
                factor = np.asarray(np.linalg.qr(factor.reshape(2 * rest, -1), mode="r"))
                factor = factor.reshape(-1, size // 2, bond)
        qubits = factor.reshape(len(factor), *[2] * len(sites), -1)
        order = 1 + np.argsort(np.argsort(sites))
        return qubits.transpose(*order, 0, -1).reshape(2 ** len(sites), -1)


def _entropy(states: np.ndarray) -> np.ndarray:
    """The von Neumann entropy of a density matrix, or of each of a stack."""
    return scipy.special.entr(np.maximum(np.linalg.eigvalsh(states), 0)).sum(axis=-1)
