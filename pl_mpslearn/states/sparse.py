"""States given as a few bit strings with their amplitudes, such as Slater determinants.

Such a state goes straight to a tree. An MPS on the way would need bonds as large as the number of
strings, where a node here only needs a matrix from its inputs to the distinct strings outside it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import _checks
from . import mps
from .block import Block, check_block_size, choose_isometry
from .schedule import Node
from .truncation import blockwise_svd


class SparseState(NamedTuple):
    """Σ_k amplitudes[k] |bits[k]⟩, normalised, with distinct rows of ``bits``."""

    bits: np.ndarray
    amplitudes: np.ndarray

    def to_vector(self) -> np.ndarray:
        """The dense vector, with the first bit most significant."""
        n_wires = self.bits.shape[1]
        vector = np.zeros(2**n_wires, complex)
        vector[self.bits @ 2 ** np.arange(n_wires)[::-1]] = self.amplitudes
        return vector

    def couplings(self) -> np.ndarray:
        """For each pair of wires, the size of the covariance of their bits."""
        probabilities = np.abs(self.amplitudes) ** 2
        centred = self.bits - probabilities @ self.bits
        return np.abs(centred.T * probabilities @ centred)


def is_sparse(value: Any) -> bool:
    """Whether a state is given as a mapping or as a scipy sparse vector."""
    return isinstance(value, Mapping) or scipy.sparse.issparse(value)


def read_sparse(vector: Any, n_wires: int | None = None) -> SparseState:
    """Check a mapping or a scipy sparse vector. Whole numbers as keys need ``n_wires``."""
    if not scipy.sparse.issparse(vector):  # SciPy's DOK format is a mapping too.
        return from_entries(vector, list(vector.values()), n_wires)
    size = max(vector.shape)
    if sorted(vector.shape)[:-1] not in ([], [1]) or size < 2 or size & (size - 1):
        raise ValueError(
            f"vector must be one row or column of 2^n amplitudes, got shape {vector.shape}."
        )
    entries = vector.tocoo()
    indices = entries.coords[vector.shape.index(size)]
    return from_entries(indices.tolist(), entries.data, mps.wires_for(size))


def from_entries(keys: Iterable[Any], values: Any, n_wires: int | None = None) -> SparseState:
    """The state with the given amplitude for each key. Those of equal keys add up."""
    rows = [_read_key(key, n_wires) for key in keys]
    if len(lengths := sorted(set(map(len, rows)))) > 1:
        raise ValueError(f"vector's bit strings must have one length, got lengths {lengths}.")
    amplitudes = _checks.numeric_array("vector", values)
    if amplitudes.shape != (len(rows),):
        raise ValueError(f"vector must have one number for each key, got shape {amplitudes.shape}.")
    summed: dict[str, complex] = {}
    for row, amplitude in zip(rows, amplitudes / (np.abs(amplitudes).max(initial=0) or 1)):
        summed[row] = summed.get(row, 0) + amplitude
    summed = {row: amplitude for row, amplitude in summed.items() if amplitude}
    if not summed:
        raise ValueError("vector is the zero state. Pass a state that can be normalised.")
    bits = np.frombuffer("".join(summed).encode(), np.uint8).reshape(len(summed), -1) - ord("0")
    amplitudes = np.array(list(summed.values()))
    if not amplitudes.imag.any():
        amplitudes = amplitudes.real
    return SparseState(bits, amplitudes / np.linalg.norm(amplitudes))


def _read_key(key: Any, n_wires: int | None) -> str:
    text = ""
    if isinstance(key, str):
        text = key.replace(" ", "").replace("_", "")
    elif isinstance(key, tuple) and all(bit in (0, 1) for bit in key):
        text = "".join("1" if bit else "0" for bit in key)
    elif isinstance(key, Integral) and n_wires and 0 <= int(key) < 2**n_wires:
        text = format(int(key), f"0{n_wires}b")
    if not text or text.strip("01"):
        raise ValueError(
            "vector's keys must be bit strings, such as '1100' or (1, 1, 0, 0), or whole numbers "
            f"below 2^n with n labels in wires=; got {key!r}. For determinants that are given by "
            "spin, see the manual's page on chemistry."
        )
    return text


def disentangle(
    state: SparseState, nodes: Sequence[Node], max_width: int | None, allowance: float
) -> tuple[list[Block], float, float]:
    """What :func:`.build.disentangle` does for an MPS, with the same results returned.

    A node's matrix allows for the cuts in other subtrees only through the norm that each string
    keeps there. The infidelity is exact all the same, since the root meets every cut.
    """
    blocks: list[Block] = []
    stack: list[_SparseSubtree] = []
    chosen = 0.0
    for node in nodes:
        if not stack or node.stop > stack[-1].stop:
            site = node.stop - 1
            stack.append(_SparseSubtree(site, node.stop, (site,), state.bits[:, site], np.eye(2)))
        subtree = stack.pop()
        if subtree.start > node.start:
            subtree = _join(stack.pop(), subtree)
        amplitudes = state.amplitudes
        for other in stack:
            amplitudes = amplitudes * np.linalg.norm(other.coordinates, axis=1)[other.patterns]
        outside = np.packbits(np.delete(state.bits, slice(node.start, node.stop), axis=1), axis=1)
        columns = _number_rows(outside)
        _checks.fits_in_memory(
            "A block of this state",
            16 * 2 ** len(subtree.positions) * (columns.max() + 1),
            "Pass a smaller max_width, or leave out the smallest amplitudes.",
        )
        entries = scipy.sparse.csr_array((amplitudes, (columns, subtree.patterns)))
        matrix = (entries @ subtree.coordinates[: entries.shape[1]]).T
        isometry, lost, forced = choose_isometry(*_left_vectors(matrix), max_width, allowance)
        if isometry is not None:
            chosen += 0.0 if forced else lost
            blocks.append(Block(subtree.positions, isometry))
            subtree = subtree._replace(
                positions=subtree.positions[len(subtree.positions) - blocks[-1].width :],
                coordinates=subtree.coordinates @ isometry.conj(),
            )
        stack.append(subtree)
    overlap = state.amplitudes @ stack[0].coordinates[stack[0].patterns, 0]
    phase = np.exp(1j * np.angle(overlap))
    blocks[-1] = Block(blocks[-1].positions, blocks[-1].isometry * np.real_if_close(phase))
    infidelity = float(1 - abs(overlap) ** 2)
    return blocks, infidelity if infidelity > len(nodes) * mps.ROUNDING else 0.0, chosen


class _SparseSubtree(NamedTuple):
    """Sites ``start`` to ``stop - 1``, of which ``positions`` are kept.

    On these sites, string k is the vector ``coordinates[patterns[k]]`` of the kept wires.
    """

    start: int
    stop: int
    positions: tuple[int, ...]
    patterns: np.ndarray
    coordinates: np.ndarray


def _join(left: _SparseSubtree, right: _SparseSubtree) -> _SparseSubtree:
    positions = left.positions + right.positions
    pairs = np.column_stack([left.patterns, right.patterns])
    distinct, patterns = np.unique(pairs, axis=0, return_inverse=True)
    check_block_size(len(positions), len(distinct))
    products = left.coordinates[distinct[:, 0], :, None] * right.coordinates[distinct[:, 1], None]
    coordinates = products.reshape(len(distinct), -1)
    return _SparseSubtree(left.start, right.stop, positions, patterns.reshape(-1), coordinates)


def _left_vectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Left singular vectors and values. Empty rows give spare vectors, with no QR."""
    vectors, values, _ = blockwise_svd(matrix)
    empty = np.flatnonzero(~vectors.any(axis=1))[: len(values)]
    return np.hstack([vectors, np.arange(len(matrix))[:, None] == empty]), values


def _number_rows(rows: np.ndarray) -> np.ndarray:
    """A number from 0 for each row, the same for equal rows."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])


def overlap(blocks: Sequence[Block], state: SparseState) -> complex:
    """⟨tree|state⟩: each string is carried up the tree as a product of vectors."""
    # For the kept wires of each finished subtree, filed under the last: a vector for each string.
    vectors = {site: np.eye(2)[bits] for site, bits in enumerate(state.bits.T)}
    amplitudes = state.amplitudes
    for block in blocks:
        product = np.ones((len(amplitudes), 1))
        for factor in (vectors.pop(site) for site in block.positions if site in vectors):
            product = (product[:, :, None] * factor[:, None]).reshape(len(product), -1)
        product = product @ block.isometry.conj()
        if block.width:
            vectors[block.positions[-1]] = product
        else:
            amplitudes = amplitudes * product[:, 0]
    return complex(amplitudes.sum())
