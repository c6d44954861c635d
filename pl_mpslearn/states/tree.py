"""The immutable tree of isometries that every part of the package shares."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from . import mps, sparse, walks
from .block import Block, children, discarded, kept, shapes_of
from .inputs import is_vector, read_mps, read_vector
from .ordering import bond_limit

#: V†V may miss the identity by this: far above double rounding, and below single precision's.
#: Derived: the root of double rounding.
_ISOMETRY_GAP = 1e-8
#: Shots are drawn in batches that hold about this many amplitudes at once, or 32 MB. Arbitrary.
_SAMPLING_ENTRIES = 2**21
#: Two orders of up to this many wires are compared as vectors, of 64 MB each. Arbitrary.
_DENSE_OVERLAP_WIRES = 22


@dataclass(frozen=True, eq=False, repr=False)
class TreeState:
    """A pure state as a tree of isometries.

    Get one from :func:`learn`, :func:`from_mps`, :func:`from_vector` or :func:`from_circuit`.

    Attributes:
        wires: The labels in the order of the MPS; ``wires[0]`` is the most significant bit.
        blocks: The :class:`Block` objects in disentangling order, leaves first. The state is
            prepared by applying them in reverse.
        truncation_error: The infidelity to the state that this one was built from.

    Raises:
        ValueError: If ``blocks`` are not isometries that form a tree over ``wires``.

    **Example**

    >>> state = plm.from_vector([1, 0, 0, 0, 0, 0, 0, 1])
    >>> state
    TreeState(3 wires, 2 layers, 2 blocks, width 1)
    >>> round(state.fidelity([1, 0, 0, 0, 0, 0, 0, 0]), 6)
    0.5
    """

    wires: tuple[Hashable, ...]
    blocks: tuple[Block, ...]
    truncation_error: float = 0.0

    def __post_init__(self) -> None:
        wires = _checks.wire_labels(self.wires)
        _check_tree(self.blocks, len(wires))
        blocks: list[Block] = []
        for block, below in zip(self.blocks, children(self.blocks)):
            layer = max((blocks[child].layer + 1 for child in below), default=0)
            labels = tuple(wires[position] for position in block.positions)
            blocks.append(replace(block, layer=layer, wires=labels))
        object.__setattr__(self, "wires", wires)
        object.__setattr__(self, "blocks", tuple(blocks))

    def __repr__(self) -> str:
        error = self.truncation_error
        cut = f", truncation error {error:.2e}" if error > mps.ROUNDING else ""
        return (
            f"TreeState({self.n_wires} wires, {self.n_layers} layers, {len(self.blocks)} blocks, "
            f"width {max(block.width for block in self.blocks)}{cut})"
        )

    @property
    def n_wires(self) -> int:
        """The number of wires."""
        return len(self.wires)

    @property
    def n_layers(self) -> int:
        """The depth of the circuit, counted in blocks."""
        return 1 + max(block.layer for block in self.blocks)

    def to_vector(self, wire_order: Sequence[Hashable] | None = None) -> np.ndarray:
        """Write the state as a dense vector.

        Args:
            wire_order: The labels from the most significant bit to the least; by default
                ``wires``. Any further wires are in :math:`|0\\rangle`.

        Returns:
            The ``2**len(wire_order)`` complex amplitudes.

        Raises:
            ValueError: For more than 26 wires, or if ``wire_order`` lacks one of ``wires``.
        """
        order = self.wires if wire_order is None else _checks.wire_labels(wire_order)
        if missing := [wire for wire in self.wires if wire not in order]:
            raise ValueError(
                f"wire_order must hold all the state's wires, but lacks {missing[:8]}."
            )
        _checks.dense_size("to_vector", len(order), "Use to_mps, expval or sample instead.")
        vector = walks.to_vector(self.blocks)
        if order == self.wires:
            return vector
        axes = [self.wires.index(wire) for wire in order if wire in self.wires]
        out = np.zeros((2,) * len(order), complex)
        own = tuple(slice(None) if wire in self.wires else 0 for wire in order)
        out[own] = vector.reshape((2,) * self.n_wires).transpose(axes)
        return out.reshape(-1)

    def to_mps(self) -> list[np.ndarray]:
        """Write the state as a matrix product state, exactly.

        Returns:
            Left-canonical (left, physical, right) arrays, one for each of ``wires`` in turn.

        Raises:
            ValueError: If a tensor would pass 1 GiB, as it may for a wide and generic tree.
        """
        return walks.to_mps(self.blocks)

    def fidelity(self, other: Any) -> float:
        """Compare the state with another.

        Args:
            other: A :class:`TreeState`, anything that :func:`from_mps` takes in its default
                layout, or anything that :func:`from_vector` takes; it is normalised first. Two
                trees on the same labels are matched by label. Everything else has no labels, and
                is read in the order of ``wires``: after ``reorder=True``, make a tree of it first.

        Returns:
            :math:`|\\langle \\mathrm{self}|\\mathrm{other}\\rangle|^2`.

        Raises:
            ValueError: If ``other`` has another number of wires, or its order is so unlike this
                one that their contraction would pass 1 GiB.
        """
        if isinstance(other, TreeState):
            overlap = self._overlap_with_tree(other)
        elif sparse.is_sparse(other):
            strings = sparse.read_sparse(other, self.n_wires)
            self._check_size(strings.bits.shape[1])
            overlap = sparse.overlap(self.blocks, strings)
        elif is_vector(other):
            vector = read_vector(other)
            self._check_size(mps.wires_for(len(vector)))
            overlap = np.vdot(self.to_vector(), vector)
        else:
            tensors = mps.to_qubits(read_mps(other))
            self._check_size(len(tensors))
            overlap = walks.overlap_with_mps(self.blocks, tensors)
        return min(1.0, float(abs(overlap) ** 2))

    def expval(self, H: Any) -> Any:
        """Contract the tree with a PennyLane observable, or with a list of them.

        Returns:
            The exact expectation value as a float, or an array for a list.

        Raises:
            TypeError: If ``H`` is no observable on qubits.
            ValueError: If it is not Hermitian, acts on other wires, or holds a matrix on more
                than 6 wires.
        """
        from .contraction import expval

        return expval(self.blocks, self.wires, H)

    def sample(self, shots: int, seed: Any = None) -> np.ndarray:
        """Draw samples in the computational basis.

        Returns:
            An int8 array of shape ``(shots, n_wires)``, whose columns are ``wires`` in turn.

        Raises:
            ValueError: If that array would pass 1 GiB.
        """
        shots, rng = _checks.integer("shots", shots), _checks.generator(seed)
        _checks.fits_in_memory("sample", shots * self.n_wires, "Ask for fewer shots at a time.")
        bits = np.empty((shots, self.n_wires), np.int8)
        step = max(
            1, _SAMPLING_ENTRIES // (self.n_layers * max(len(b.isometry) for b in self.blocks))
        )
        for start in range(0, shots, step):
            walks.sample(self.blocks, bits[start : start + step], rng)
        return bits

    def _check_size(self, n_wires: int) -> None:
        if n_wires != self.n_wires:
            raise ValueError(f"other must be a state of {self.n_wires} wires, got {n_wires}.")

    def _overlap_with_tree(self, other: TreeState) -> complex:
        self._check_size(other.n_wires)
        reordered = self.wires != other.wires and set(self.wires) == set(other.wires)
        if reordered and self.n_wires <= _DENSE_OVERLAP_WIRES:
            return complex(np.vdot(self.to_vector(), other.to_vector(self.wires)))
        if not reordered and shapes_of(self.blocks) == shapes_of(other.blocks):
            return walks.overlap_alike(self.blocks, other.blocks)
        narrow, wide = sorted((self, other), key=lambda t: sum(4**b.width for b in t.blocks))
        tensors = narrow.to_mps()
        if reordered:
            order = np.argsort(places_on(narrow, wide.wires))
            try:
                tensors, _ = mps.permute(tensors, order, bond_limit(tensors), must_fit=True)
            except mps.BondTooLarge:
                return mps.permuted_overlap(wide.to_mps(), tensors, order)
        return walks.overlap_with_mps(wide.blocks, tensors)


def check_state(state: Any) -> TreeState:
    """Return ``state`` if it is a :class:`TreeState`; otherwise say how to get one."""
    if isinstance(state, TreeState):
        return state
    advice = (
        "Pass result.state."
        if isinstance(getattr(state, "state", None), TreeState)
        else "Build one with learn, from_mps, from_vector or from_circuit."
    )
    raise TypeError(f"state must be a TreeState, got {type(state).__name__}. {advice}")


def places_on(state: TreeState, wires: Sequence[Hashable]) -> list[int]:
    """The place of each of a state's wires in ``wires``: by label if they match, else in order."""
    place = {wire: index for index, wire in enumerate(wires)}
    return [place[wire] for wire in (state.wires if place.keys() == {*state.wires} else wires)]


def vector_on(state: TreeState, wires: Sequence[Hashable]) -> np.ndarray:
    """A state's amplitudes, with its wires moved to their :func:`places_on` ``wires``."""
    return state.to_vector(wires if set(wires) == set(state.wires) else None)


def mps_on(state: TreeState, wires: Sequence[Hashable]) -> mps.Tensors:
    """The same as an MPS. For many wires, a far larger bond there raises ``BondTooLarge``."""
    if set(wires) != set(state.wires) or tuple(wires) == state.wires:
        return state.to_mps()
    if state.n_wires <= _checks.MAX_DENSE_WIRES:
        return mps.from_vector(state.to_vector(wires))
    tensors, order = state.to_mps(), np.argsort(places_on(state, wires))
    return mps.permute(tensors, order, bond_limit(tensors), must_fit=True)[0]


def _is_isometry(matrix: np.ndarray) -> bool:
    if not matrix.imag.any():
        matrix = np.ascontiguousarray(matrix.real)  # A quarter of the arithmetic.
    return bool(np.abs(matrix.conj().T @ matrix - np.eye(matrix.shape[1])).max() < _ISOMETRY_GAP)


def _check_tree(blocks: Sequence[Block], n_wires: int) -> None:
    alive = list(range(n_wires))
    for index, (block, below) in enumerate(zip(blocks, children(blocks))):
        size, isometry = len(block.positions), block.isometry
        at = bisect_left(alive, block.positions[0]) if size else 0
        taken = {position for child in below for position in kept(blocks[child])}
        if not 0 < size <= _checks.MAX_BLOCK_WIRES:
            problem = f"has {size} wires; the limit is {_checks.MAX_BLOCK_WIRES}"
        elif tuple(alive[at : at + size]) != block.positions:
            problem = "does not act on neighbours among the wires still in use"
        elif not taken <= set(block.positions):
            problem = "takes only some of a child's kept wires"
        elif isometry.ndim != 2 or isometry.shape != (2**size, 2 ** min(block.width, size)):
            problem = f"has an array of shape {isometry.shape} for {size} wires"
        elif not _is_isometry(isometry):
            problem = "is not an isometry"
        else:
            del alive[at : at + len(discarded(block))]
            continue
        raise ValueError(f"blocks do not form a tree: block {index} {problem}.")
    if alive:
        raise ValueError(f"blocks do not form a tree: no block ends position {alive[0]}.")
