"""The fitted model of a source's density matrix."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import torch

from .. import _checks
from ..states import mps, pauli_basis, sparse, walks
from ..states.build import TreeOptions, build_sparse
from ..states.inputs import is_vector, read_mps, read_vector
from ..states.marginals import Marginals
from ..states.mps import Tensors, transfer
from ..states.observables import PauliSums
from ..states.pauli import SIGMA
from ..states.tree import TreeState, mps_on
from .likelihood.network import doubled

#: The most wires of a dense density matrix (256 MiB). Arbitrary.
MAX_DENSITY_WIRES = 12
#: Schmidt weights below this are dropped from a state before its fidelity is taken. Arbitrary.
_NEGLIGIBLE_WEIGHT = 1e-11
#: This bond holds any tree of width 2 to well within the interval of a fidelity. Arbitrary.
_LEAST_TREE_BOND = 12


@dataclass(frozen=True, eq=False, repr=False)
class MixedState:
    r"""A positive model of the density matrix ρ that a source prepares.

    .. math:: \rho = (1 - w)\, \mathcal N(\operatorname{tr}_a |\psi\rangle\langle\psi|) + w / 2^n

    Here ψ is an MPS, perhaps with an ancilla a that makes a general mixture of it, 𝒩 is Pauli
    noise, on each wire alone or on several together, and w is the weight of white noise. The data
    choose which parts are there. Get one from :attr:`LearnResult.mixed`.

    Attributes:
        wires: The labels in chain order.

    **Example**

    >>> def source():
    ...     plm.families.w(4)()
    ...     qml.DepolarizingChannel(0.1, wires=2)
    >>> mixed = plm.learn(source, qml.device("default.mixed"), shots=20_000, seed=0).mixed
    >>> round(mixed.fidelity(plm.families.w(4)), 1), int(mixed.errors.argmax())
    (0.9, 2)
    """

    wires: tuple[Hashable, ...]
    # A normalised right-canonical MPS: a qubit for each wire, then the ancilla.
    _tensors: list[np.ndarray]
    # (n_wires, 3): each wire's rates θ of X, Y and Z errors, as the likelihood defines them.
    _rates: np.ndarray
    _white: float
    # Correlated noise, in the place of those rates, which then only say where it strikes: the
    # weights of a sum of channels, and the (channels, n_wires, 4) factors by which each multiplies
    # I, X, Y and Z on each wire. The sum is a positive map, though some weights are negative.
    _channels: tuple[np.ndarray, np.ndarray] | None = None

    def __post_init__(self) -> None:
        wires, shapes = _checks.wire_labels(self.wires), [t.shape for t in self._tensors]
        bonds = [1, *(shape[-1] for shape in shapes)]
        expected = [(left, 2, right) for left, right in zip(bonds, bonds[1:-1])]
        if len(shapes) != len(wires) + 1 or shapes[:-1] != expected or bonds[-1] != 1:
            raise ValueError("The fields do not form a mixed state: its tensors are no MPS.")
        if self._rates.shape != (len(wires), 3) or min(self._rates.min(), self._white) < 0:
            raise ValueError("The fields do not form a mixed state: its noise is not positive.")
        object.__setattr__(self, "wires", wires)

    def __repr__(self) -> str:
        bond, rank = max(tensor.shape[2] for tensor in self._tensors), len(self._tensors[-1])
        parts = [f"{len(self.wires)} wires", f"bond {bond}"]
        parts += [f"mixture of {rank}"] * (rank > 1)
        noise = "correlated noise" if self._channels else "noise on wires"
        parts += [noise] * self._has_noise
        return f"MixedState({', '.join(parts)}, lost fidelity {self.errors.sum():.3g})"

    def fidelity(self, state: Any) -> float:
        """Return ⟨φ|ρ|φ⟩ for a pure state φ.

        Args:
            state: Anything that :meth:`TreeState.fidelity` takes, matched in the same way.

        Raises:
            ValueError: If the state has another number of wires.
        """
        return self._fidelity(mps.compress(self._as_mps(state), None, _NEGLIGIBLE_WEIGHT)[0])

    def _fidelity_with_tree(self, state: TreeState) -> float:
        """The same for a tree near the model, whose truncation has left it many light bonds."""
        bond = max(_LEAST_TREE_BOND, *(tensor.shape[2] for tensor in self._tensors))
        tensors = walks.to_mps(state.blocks, 2 * bond)
        return self._fidelity(mps.compress(tensors, bond, _NEGLIGIBLE_WEIGHT)[0])

    def _fidelity(self, target: Tensors) -> float:
        if self._has_noise:
            weights, factors = self._noise
            value = weights @ pauli_sums(self._tensors, target, factors / 2)
        else:
            environment = np.ones((1, 1), complex)
            for bra, ket in zip(target, self._tensors):
                environment = transfer(environment, bra, ket)
            value = float(np.linalg.norm(environment)) ** 2
        return float(np.clip(self._with_white(value, len(self.wires)), 0, 1))

    def expval(self, H: Any) -> Any:
        """Return tr(Hρ) for a Pauli sum, or an array for a list of them.

        Raises:
            ValueError: If ``H`` acts on other wires, or is not Hermitian.
        """
        sums = PauliSums(H, self.wires)
        words = [dict(word) for word in sums.words]
        noisy = self._marginals.words(words) * [self._word_factor(word) for word in words]
        values = sums.combine(torch.from_numpy(noisy)).numpy(force=True)
        return float(values) if sums.single else values

    def purity(self, wires: Sequence[Hashable] | None = None) -> float:
        """Return tr ρ² of any number of ``wires``, or of them all.

        Raises:
            ValueError: If a wire is not the state's.
        """
        sites = range(len(self.wires)) if wires is None else self._sites(wires)
        weights, factors = self._noise
        pairs = np.tile([1.0, 0, 0, 0], (len(weights), len(self.wires), 1))
        without_white = 0.0
        for weight, own in zip(weights, factors):
            pairs[:, sites] = own[sites] * factors[:, sites] / 2
            without_white += weight * weights @ pauli_sums(self._tensors, self._tensors, pairs)
        return self._with_white(self._with_white(without_white, len(sites)), len(sites))

    def density_matrix(self, wires: Sequence[Hashable]) -> np.ndarray:
        """Return the state of at most 12 ``wires``; ``wires[0]`` is the most significant bit.

        Raises:
            ValueError: If a wire is not the state's, or there are too many.
        """
        sites = self._sites(wires)
        if len(sites) > MAX_DENSITY_WIRES:
            raise ValueError(
                f"wires holds {len(sites)} wires, and the limit for a density matrix is "
                f"{MAX_DENSITY_WIRES}. Use purity, expval or fidelity, which take any number."
            )
        size = 2 ** len(sites)
        return pauli_basis.combine(self._pauli_values(sites), len(sites)).reshape(size, size) / size

    @cached_property
    def errors(self) -> np.ndarray:
        """Each wire's part of the fidelity that ρ has lost; they add up to 1 − ⟨φ|ρ|φ⟩.

        Here φ is the model's leading pure state. An error that has spread through entangling
        gates may show on a neighbour, and noise that belongs to no wire is shared among all.
        """
        weights, (leading, *others) = components(self._tensors)
        # An error σ on wire i costs 1 − ⟨σ⟩²: it does no harm where φ is its eigenstate.
        harm = 1 - np.abs(one_wire_elements(leading, leading)) ** 2
        local = (self._rates * harm).sum(axis=1)
        # The rest of a mixture goes to the wires whose errors lead from φ to it, if any do.
        reach = np.zeros(len(self.wires))
        for weight, other in zip(weights[1:], others):
            reach += weight * (np.abs(one_wire_elements(other, leading)) ** 2).sum(axis=1)
        reach += max(1 - weights[0] - reach.sum(), np.finfo(float).eps) / len(self.wires)
        mixture = -np.log(weights[0]) * reach / reach.sum()
        parts = np.maximum(local + mixture + self._white / len(self.wires), 0)
        return parts * (1 - self._fidelity(leading)) / (parts.sum() or 1)

    def _pauli_values(self, sites: Sequence[int]) -> np.ndarray:
        """tr(Pρ) for every Pauli word on ``sites``."""
        root = self._marginals.root(sites, "Name fewer wires.")
        values = pauli_basis.traces((root @ root.conj().T).ravel(), len(sites))[0].real
        values *= sum(w * reduce(np.kron, own[list(sites)]) for w, own in zip(*self._noise))
        values[1:] *= 1 - self._white
        return values

    @cached_property
    def _marginals(self) -> Marginals:
        return Marginals(self._tensors)

    @property
    def _has_noise(self) -> bool:
        return bool(self._channels or self._rates.any())

    @cached_property
    def _noise(self) -> tuple[np.ndarray, np.ndarray]:
        """𝒩 as a sum of channels, in the form of ``_channels``."""
        return self._channels or (np.ones(1), noise_factors(self._rates)[None])

    def _word_factor(self, word: dict[int, str]) -> float:
        weights, factors = self._noise
        own = factors[:, list(word), ["IXYZ".index(letter) for letter in word.values()]]
        return float(weights @ own.prod(axis=1)) * (1 - self._white) if word else 1.0

    def _with_white(self, overlap: Any, n_wires: int) -> float:
        """tr(ρσ) on ``n_wires``, from its value without white noise."""
        return float((1 - self._white) * overlap + self._white * 0.5**n_wires)

    def _as_mps(self, state: Any) -> Tensors:
        """A pure state as an MPS of qubits in our order."""
        if sparse.is_sparse(state):
            strings = sparse.read_sparse(state, len(self.wires))
            tensors = build_sparse(strings, None, TreeOptions(None, 0.0, "sequential")).to_mps()
        elif isinstance(state, TreeState):
            tensors = mps_on(state, self.wires)
        elif is_vector(state):
            tensors = mps.from_vector(read_vector(state))
        else:
            tensors = mps.to_qubits(read_mps(state))
        if len(tensors) != len(self.wires):
            raise ValueError(f"state must have {len(self.wires)} wires, got {len(tensors)}.")
        return tensors

    def _sites(self, wires: Any) -> list[int]:
        single = isinstance(wires, Hashable) and wires in self.wires
        labels = _checks.wire_labels([wires] if single else wires)
        if foreign := [wire for wire in labels if wire not in self.wires]:
            raise ValueError(
                f"wires must be among the state's, which begin {list(self.wires[:8])}; "
                f"got {foreign[:8]}."
            )
        return [self.wires.index(wire) for wire in labels]


def components(purification: Tensors) -> tuple[np.ndarray, list[Tensors]]:
    """The eigenvalues of an MPS without its last site, falling, and their eigenvectors."""
    (*sites, last, _), spectra = mps.compress(purification)
    return spectra[-2] ** 2, [[*sites, last[:, :, [k]]] for k in range(last.shape[2])]


def noise_factors(rates: np.ndarray) -> np.ndarray:
    """The factors by which rates of X, Y and Z errors multiply I, X, Y and Z, on the last axis."""
    return np.exp(-2 * rates @ pauli_basis.anticommuting(1).T)


def pauli_sums(first: Tensors, second: Tensors, weights: np.ndarray) -> np.ndarray:
    """Σ_P Π_i weights[k, i, P_i] ⟨P⟩_first ⟨P⟩_second for each k; further sites are traced out.

    With weights of 1/2 this is tr(ρσ). Each MPS must be right-canonical beyond the weights.
    """
    largest = max(tensor.shape[2] for tensor in (*first, *second))
    size = (104 + 24 * len(weights)) * largest**4
    _checks.fits_in_memory("A noisy overlap at this bond", size, "Lower the bond.")
    environments = np.ones((len(weights), 1, 1))
    for a, b, own in zip(first, second, weights.transpose(1, 2, 0)[..., None, None]):
        ours = doubled(a)
        terms = zip(own, ours, ours if b is a else doubled(b))
        environments = sum(w * (x.T @ environments @ y) for w, x, y in terms if w.any())
    left, right = (np.eye(int(np.sqrt(size))).ravel() for size in environments.shape[1:])
    return left @ environments @ right


def one_wire_elements(bra: Tensors, ket: Tensors) -> np.ndarray:
    """⟨bra|σ_i|ket⟩ for σ = X, Y and Z on each wire, of shape (n_wires, 3)."""
    rights = [np.ones((1, 1), complex)]
    for a, b in zip(mps.mirror(bra[1:]), mps.mirror(ket[1:])):
        rights.append(transfer(rights[-1], a, b))
    left, out = np.ones((1, 1), complex), []
    for a, b, right in zip(bra, ket, reversed(rights)):
        out.append([np.sum(transfer(left, a, p @ b) * right) for p in SIGMA[1:]])
        left = transfer(left, a, b)
    return np.array(out)
