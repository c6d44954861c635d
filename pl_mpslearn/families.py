"""Known states, each usable as a source for :func:`~pl_mpslearn.learn` and as tensors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml

from . import _checks
from .states import mps as _mps
from .states.build import from_mps as _from_mps
from .states.pauli import HADAMARD
from .states.tree import TreeState
from .templates import MPSTreePrep

__all__ = ["KnownState", "aklt", "cluster", "ghz", "lpn", "random_mps", "w"]


class KnownState:
    """A state with two faces: call it to queue its circuit, iterate over it for its tensors.

    The functions of this module make these. The circuit acts on wires ``0`` to ``n_wires - 1``.

    Attributes:
        tensors: Its (left, physical, right) arrays, one a site; not always normalised.
        n_wires: The number of wires that the circuit uses.

    **Example**

    >>> ghz = plm.families.ghz(3)
    >>> qml.matrix(ghz, wire_order=range(3))()[:, 0].round(3).real
    array([0.707, 0.   , 0.   , 0.   , 0.   , 0.   , 0.   , 0.707])
    >>> plm.from_mps(ghz).n_layers
    2
    """

    def __init__(
        self, name: str, tensors: list[np.ndarray], gates: Callable[[], None] | None = None
    ) -> None:
        self.tensors = tensors
        self.n_wires = sum(_mps.wires_for(tensor.shape[1]) for tensor in tensors)
        self.__name__ = name
        self._gates = gates

    def __call__(self) -> None:
        if self._gates is None:
            MPSTreePrep(self._tree)
        else:
            self._gates()

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(self.tensors)

    def __repr__(self) -> str:
        return f"KnownState({self.__name__}, {self.n_wires} wires)"

    @cached_property
    def _tree(self) -> TreeState:
        return _from_mps(self.tensors, max_infidelity=1e-24)


def ghz(n: int) -> KnownState:
    """The state :math:`(|0\\dots0\\rangle + |1\\dots1\\rangle)/\\sqrt2` on ``n`` qubits."""
    n = _length(n)
    copy = np.zeros((2, 2, 2))
    copy[0, 0, 0] = copy[1, 1, 1] = 1

    def gates() -> None:
        qml.Hadamard(0)
        for wire in range(n - 1):
            qml.CNOT([wire, wire + 1])

    return KnownState("ghz", _close_ends([copy] * n, [1, 1], [1, 1]), gates)


def w(n: int) -> KnownState:
    """The equal superposition of the ``n`` bitstrings with a single 1."""
    n = _length(n)
    site = np.zeros((2, 2, 2))  # The bond says whether the 1 has been placed.
    site[0, 0, 0] = site[0, 1, 1] = site[1, 0, 1] = 1

    def gates() -> None:
        qml.PauliX(0)
        for wire in range(n - 1):
            qml.CRY(2 * np.arccos(1 / np.sqrt(n - wire)), [wire, wire + 1])
            qml.CNOT([wire + 1, wire])

    return KnownState("w", _close_ends([site] * n, [1, 0], [0, 1]), gates)


def cluster(n: int) -> KnownState:
    """The open cluster state: :math:`|+\\rangle` on ``n`` qubits, then CZ between neighbours."""
    n = _length(n)
    site = np.einsum("lp,pr->lpr", HADAMARD, np.eye(2))

    def gates() -> None:
        for wire in range(n):
            qml.Hadamard(wire)
        for wire in range(n - 1):
            qml.CZ([wire, wire + 1])

    return KnownState("cluster", _close_ends([site] * n, [1, 0], [1, 1]), gates)


def aklt(n: int, *, periodic: bool = False) -> KnownState:
    """The AKLT chain of ``n`` spin-1 sites, each in two wires: learn it with ``wires_per_site=2``.

    Levels 0, 1 and 2 are m = −1, 0 and +1. The open chain is the ground state with total
    magnetisation 0 whose edge spins are fixed and opposite.
    """
    n = _length(n, 2)
    raising, z = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    site = np.stack([-np.sqrt(2) * raising.T, -z, np.sqrt(2) * raising], axis=1) / np.sqrt(3)
    if _checks.flag("periodic", periodic):
        return KnownState("aklt", [site.copy() for _ in range(n)])
    return KnownState("aklt", _close_ends([site] * n, [1, 0], [1, 0]))


def random_mps(
    n: int, bond_dim: int = 2, *, periodic: bool = False, dimension: int = 2, seed: Any = None
) -> KnownState:
    """An MPS of ``n`` sites whose tensors have independent complex Gaussian entries.

    Args:
        n: The number of sites.
        bond_dim: The size of every bond.
        periodic: Whether a bond joins the last site to the first.
        dimension: The levels of a site, held in the fewest wires that fit them.
        seed: Fixes the draw.
    """
    n, bond = _length(n), _checks.integer("bond_dim", bond_dim)
    dimension, rng = _checks.integer("dimension", dimension, 2), _checks.generator(seed)
    _checks.fits_in_memory("random_mps", 16 * n * bond**2 * dimension, "Lower n or bond_dim.")
    edge = bond if _checks.flag("periodic", periodic) else 1
    bonds = [edge] + [bond] * (n - 1) + [edge]
    tensors = [
        rng.normal(size=(left, dimension, right, 2)) @ [1, 1j] / np.sqrt(2 * dimension * right)
        for left, right in zip(bonds, bonds[1:])
    ]
    return KnownState("random_mps", tensors)


def lpn(secret: Sequence[int] | str, tau: float) -> KnownState:
    """The bond-2 state that hides an instance of learning parity with noise.

    The wires are x₁, w₁, …, x_ℓ, w_ℓ. In the computational basis x is uniform, and w_ℓ is the
    parity of x with the secret, flipped with probability ``tau``. Under the LPN assumption, no
    efficient learner finds every such state from computational-basis measurements.

    Args:
        secret: The ℓ bits of the secret, as a sequence or a string such as ``"0110"``.
        tau: The noise rate.
    """
    try:
        bits = [{"0": 0, "1": 1, 0: 0, 1: 1}[bit] for bit in secret]
    except (KeyError, TypeError):
        bits = []
    if not bits:
        raise ValueError(f"secret must be one or more bits, each 0 or 1; got {secret!r}.")
    angle = 2 * np.arcsin(np.sqrt(_checks.fraction("tau", tau, allow_zero=True)))

    def gates() -> None:
        for i, bit in enumerate(bits):
            qml.Hadamard(2 * i)
            if bit:
                qml.CNOT([2 * i, 2 * i + 1])
            if i:
                qml.CNOT([2 * i - 1, 2 * i + 1])
        for i in range(len(bits) - 1):
            qml.Hadamard(2 * i + 1)
        qml.RY(angle, 2 * len(bits) - 1)

    tensors = []  # The bond is the parity so far.
    for i, bit in enumerate(bits):
        gate = HADAMARD if i < len(bits) - 1 else qml.RY.compute_matrix(angle).real
        tensors.append(np.stack([np.eye(2), np.roll(np.eye(2), bit, axis=1)], axis=1) / np.sqrt(2))
        tensors.append(np.einsum("pl,lr->lpr", gate, np.eye(2)))
    return KnownState("lpn", _close_ends(tensors, [1, 0], [1, 1]), gates)


def _length(n: Any, minimum: int = 1) -> int:
    n = _checks.integer("n", n, minimum)
    _checks.fits_in_memory("An MPS of this length", 256 * n, "Lower n.")
    return n


def _close_ends(tensors: list[np.ndarray], left: list[int], right: list[int]) -> list[np.ndarray]:
    out = [tensor.copy() for tensor in tensors]
    out[0] = _mps.absorb(np.array([left]), out[0])
    out[-1] = out[-1] @ np.array(right)[:, None]
    return out
