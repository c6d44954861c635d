"""The sums of Zs that a Hamiltonian conserves, and the sectors in which they have fixed values.

A charge is Q = Σ_i q_i n_i with whole q_i, where n_i = (1 − Z_i)/2 is the bit on site i: a number
of electrons, or a magnetisation. A state lies in a sector exactly if each level of each of its
bonds can be given a definite charge, the level's label.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np
import scipy.linalg
import scipy.sparse

from .block import Block
from .marginals import Marginals
from .mps import Tensors, transfer

#: A commutator below this share of the largest is zero. Derived: the root of the rounding of its
#: Gram matrix, with a margin.
_COMMUTES = 1e-6
#: The largest denominator of a ratio of two sites' charges. Arbitrary.
_MAX_DENOMINATOR = 2**12
#: A state has a value of a charge if less than this weight has other values. Arbitrary.
_MAX_LEAK = 0.25


def conserved_charges(
    words: Sequence[Sequence[tuple[int, str]]], coefficients: np.ndarray, n_sites: int
) -> np.ndarray:
    """A basis q, of shape (charges, sites), of all Q that commute with Σ coefficient · word.

    [Z, X] = 2iY and [Z, Y] = −2iX, so each word of [Q, H] gives a linear equation for q. The basis
    is in echelon form: for a molecule, the numbers of electrons with spin up and with spin down.
    """
    equations: dict[tuple[tuple[int, str], ...], int] = {}
    rows, columns, entries = [], [], []
    for word, coefficient in zip(words, coefficients):
        for place, (site, letter) in enumerate(word):
            if letter != "Z":
                image = (*word[:place], (site, "Y" if letter == "X" else "X"), *word[place + 1 :])
                rows.append(equations.setdefault(image, len(equations)))
                columns.append(site)
                entries.append(coefficient if letter == "X" else -coefficient)
    system = scipy.sparse.csr_array((entries, (rows, columns)), (len(equations), n_sites), float)
    squares, vectors = np.linalg.eigh((system.T @ system).toarray())
    return _whole_echelon_form(vectors[:, squares <= _COMMUTES**2 * squares[-1]].T)


def _whole_echelon_form(basis: np.ndarray) -> np.ndarray:
    """The reduced row echelon form of a rational subspace, each row scaled to whole numbers."""
    whole = np.zeros(basis.shape, int)
    if not len(basis):
        return whole
    pivots = np.sort(scipy.linalg.qr(basis.round(9), mode="r", pivoting=True)[1][: len(basis)])
    for index, row in enumerate(np.linalg.solve(basis[:, pivots], basis)):
        ratios = (Fraction(x).limit_denominator(_MAX_DENOMINATOR) for x in np.unique(row.round(6)))
        whole[index] = np.rint(row * math.lcm(*(ratio.denominator for ratio in ratios)))
    return whole


@dataclass(frozen=True, eq=False)
class Sector:
    """The span of the bit strings b with ``charges @ b == values``; everything, with no charges.

    Attributes:
        charges: Whole numbers of shape (charges, sites).
        values: Whole numbers of shape (charges,).
    """

    charges: np.ndarray
    values: np.ndarray

    @classmethod
    def of_state(cls, tensors: Tensors, charges: np.ndarray) -> Sector:
        """The sector of those ``charges`` that are nearly sharp in a right-canonical MPS.

        Their sum is tried too: a state may have a number of electrons but no definite spin.
        """
        occupations = Marginals(tensors).occupations()
        if np.allclose(occupations, bits := np.rint(occupations).astype(int), rtol=0):
            return cls(charges, charges @ bits)
        if len(charges) > 1:
            charges = np.vstack([charges, charges.sum(axis=0)])
        values = np.rint(charges @ occupations).astype(int)
        leaks = [cls(q[None], v[None]).weight_outside(tensors) for q, v in zip(charges, values)]
        sharp = np.array(leaks) < _MAX_LEAK
        if len(sharp) > 1 and sharp.all():
            sharp[-1] = False
        return cls(charges[sharp], values[sharp])

    def permute(self, order: Sequence[int] | np.ndarray) -> Sector:
        """The same sector with site ``order[k]`` at place k."""
        return Sector(self.charges[:, order], self.values)

    def reachable(self, labels: np.ndarray, n_sites: int) -> np.ndarray:
        """Whether the later sites could bring each label of the first ``n_sites`` to ``values``."""
        missing = self.values - labels
        least, most = self._remaining[:, n_sites]
        return np.asarray(((least <= missing) & (missing <= most)).all(axis=-1))

    @cached_property
    def _remaining(self) -> np.ndarray:
        """The least and the most charge from each site on, with shape (2, sites + 1, charges)."""
        by_site = np.pad(self.charges.T, ((0, 1), (0, 0)))
        extremes = np.stack([np.minimum(by_site, 0), np.maximum(by_site, 0)])
        return extremes[:, ::-1].cumsum(axis=1)[:, ::-1]

    def weight_outside(self, tensors: Tensors) -> float:
        """1 − ⟨ψ|P|ψ⟩ for a normalised MPS of qubits, where P projects on the sector."""

        def through_level(environment: np.ndarray, site: int, bit: int) -> np.ndarray:
            level = tensors[site][:, bit : bit + 1]
            return transfer(environment, level, level)

        return max(0.0, 1.0 - self.contract(np.ones((1, 1)), through_level))

    def contract(
        self, boundary: np.ndarray, through_level: Callable[[np.ndarray, int, int], np.ndarray]
    ) -> float:
        """A real network from left to right, summed over the bit strings of the sector.

        ``through_level(environment, site, bit)`` carries an environment across one site. One is
        kept for each charge that the sites so far can hold.
        """
        environments = {(0,) * len(self.values): boundary}
        for site, own_charge in enumerate(self.charges.T):
            following: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(()))
            for label, environment in environments.items():
                for bit in (0, 1):
                    charge = label + bit * own_charge
                    if self.reachable(charge, site + 1):
                        key = tuple(charge.tolist())
                        following[key] = following[key] + through_level(environment, site, bit)
            environments = following
        return sum(environment.real.item() for environment in environments.values())


def fuse_labels(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The labels, of shape (levels, charges), of two legs joined, the left one most significant."""
    return (left[:, None] + right[None]).reshape(len(left) * len(right), left.shape[1])


def site_labels(charges: np.ndarray, site: int) -> np.ndarray:
    """The labels of a site's levels 0 and 1."""
    return np.outer([0, 1], charges[:, site])


def allowed_entries(blocks: Sequence[Block], charges: np.ndarray) -> np.ndarray:
    """Which entries of a symmetric tree's isometries, laid end to end, conserve ``charges``."""
    # The labels of the wires still in use; those that a block keeps are filed under the last.
    labels = {site: site_labels(charges, site) for site in range(charges.shape[1])}
    masks = []
    for block in blocks:
        rows = reduce(fuse_labels, [labels.pop(site) for site in block.positions if site in labels])
        columns = rows[np.abs(block.isometry).argmax(axis=0)]
        masks.append((rows[:, None] == columns).all(axis=2).reshape(-1))
        if block.width:
            labels[block.positions[-1]] = columns
    return np.concatenate(masks)


def leading_levels(
    factor: np.ndarray, labels: np.ndarray, count: int, min_weight: float = -np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The top eigenvectors of ρ = factor · factor† that have a definite charge, and their labels.

    ρ is diagonalised one label at a time, since a plain SVD would mix the equal weights of a
    multiplet. Weights below the share ``min_weight`` of the largest are left out.
    """
    rows_by_label = defaultdict(list)
    for row, label in enumerate(labels.tolist()):
        rows_by_label[tuple(label)].append(row)
    weights, vectors = np.zeros(len(factor)), np.zeros((len(factor),) * 2, factor.dtype)
    for rows in rows_by_label.values():
        block = factor[rows]
        weights[rows], vectors[np.ix_(rows, rows)] = np.linalg.eigh(block @ block.conj().T)
    top = np.argsort(-weights, kind="stable")[:count]
    top = top[weights[top] >= min_weight * weights[top[0]]]
    return vectors[:, top], labels[top]
