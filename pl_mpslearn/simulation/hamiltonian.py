"""A Hamiltonian on the sites of an MPS: its MPO, its energies, and what it conserves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from pennylane.pauli import PauliSentence, PauliWord

from ..states.mps import Tensors
from ..states.observables import PauliSums
from ..states.pauli import Word
from ..states.symmetry import conserved_charges
from .mpo import pauli_sum_mpo


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """Σ coefficients[k] · words[k] on ``n_sites`` qubits, with real coefficients."""

    words: tuple[Word, ...]
    coefficients: np.ndarray
    n_sites: int

    @classmethod
    def read(cls, H: Any, wires: Sequence[Hashable], name: str = "H") -> Hamiltonian:
        """Check the PennyLane observable that a user passed as ``name``. Site i is ``wires[i]``."""
        if isinstance(H, (list, tuple)):
            raise TypeError(f"{name} must be one observable, got a list. Add them with qml.sum.")
        terms = PauliSums(H, wires, name)
        return cls(terms.words, terms.coefficients.numpy(force=True), len(wires))

    def permute(self, order: Sequence[int] | np.ndarray) -> Hamiltonian:
        """The same operator with site ``order[k]`` at place k. Jordan–Wigner strings move along."""
        places = np.argsort(order).tolist()
        words = (tuple(sorted((places[s], letter) for s, letter in word)) for word in self.words)
        return Hamiltonian(tuple(words), self.coefficients, self.n_sites)

    @cached_property
    def sentence(self) -> PauliSentence:
        """The operator as a PennyLane observable, whose wires are the sites."""
        terms = zip(self.words, self.coefficients.tolist())
        return PauliSentence({PauliWord(dict(word)): coefficient for word, coefficient in terms})

    @cached_property
    def charges(self) -> np.ndarray:
        """The :func:`.conserved_charges`."""
        return conserved_charges(self.words, self.coefficients, self.n_sites)

    @cached_property
    def scale(self) -> float:
        """The standard deviation of the spectrum, √Σc² without the constant, or 1 if that is 0."""
        varying = [len(word) > 0 for word in self.words]
        return float(np.linalg.norm(self.coefficients[varying])) or 1.0

    @cached_property
    def is_real(self) -> bool:
        """Whether the matrix is real: every word has an even number of Ys."""
        return not self.coefficients[self._y_counts % 2 == 1].any()

    @cached_property
    def _y_counts(self) -> np.ndarray:
        return np.array([sum(letter == "Y" for _, letter in word) for word in self.words], int)

    @cached_property
    def mpo(self) -> Tensors:
        """The (left, out, in, right) tensors, which are real if the matrix is."""
        if not self.coefficients.any():
            return [np.zeros((1, 2, 2, 1))] * self.n_sites
        if not self.is_real:
            return list(pauli_sum_mpo(self.words, self.coefficients, self.n_sites))
        # Y = iJ with J real. The factors of i go to the coefficients, and J takes the place of Y.
        signed = self.coefficients * (-1.0) ** (self._y_counts // 2)
        return [site.real + site.imag for site in pauli_sum_mpo(self.words, signed, self.n_sites)]

    def energy(self, tensors: Tensors) -> float:
        """⟨ψ|H|ψ⟩ for a normalised MPS of qubits, in O(n·(D³w + D²w²)) for an MPO of bond w."""
        environment = np.ones((1, 1, 1))
        for tensor, operator in zip(tensors, self.mpo, strict=True):
            environment = transfer_mpo(environment, tensor, operator)
        return float(environment.real.item())

    def couplings(self) -> np.ndarray:
        """A weight for each pair of sites: Σ|c| over the words that entangle them.

        A word that flips several sites couples only those, as its Zs are Jordan–Wigner strings.
        """
        weights = np.zeros((self.n_sites, self.n_sites))
        for word, coefficient in zip(self.words, np.abs(self.coefficients)):
            flipped = [site for site, letter in word if letter != "Z"]
            for pair in combinations(flipped if flipped[1:] else [site for site, _ in word], 2):
                weights[pair] += coefficient
        return weights + weights.T


def transfer_mpo(environment: np.ndarray, tensor: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """Carry a (bra, MPO, ket) environment across one site."""
    with_ket = np.tensordot(environment, tensor, 1)  # (bra, MPO, in, ket)
    with_operator = np.tensordot(with_ket, operator, ([1, 2], [0, 2]))  # (bra, ket, out, MPO)
    return np.tensordot(tensor.conj(), with_operator, ([0, 1], [0, 2])).transpose(0, 2, 1)
