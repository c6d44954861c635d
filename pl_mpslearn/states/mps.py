"""Algebra of open matrix product states: lists of (left, physical, right) arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import opt_einsum

from .. import _checks
from .truncation import ROUNDING, Truncation, truncate
from .truncation import svd as svd

Tensors = list[np.ndarray]

#: An MPS is permuted as a vector if that has at most this many times its entries. Arbitrary.
_DENSE_RATIO = 64
#: The weight that a swap drops, lest rounding noise fill its bond. Derived: ROUNDING², for each
#: of the 10⁴ swaps that shuffle some hundred sites.
_SWAP_ROUNDING = 1e-24


class BondTooLarge(ValueError):
    """An MPS needs a larger bond than was allowed."""


def wires_for(dimension: int) -> int:
    """The fewest wires that hold ``dimension`` levels."""
    return (dimension - 1).bit_length()


def merge(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Join two neighbouring tensors into one, the left one most significant."""
    joined = left.reshape(-1, left.shape[2]) @ right.reshape(right.shape[0], -1)
    return joined.reshape(left.shape[0], -1, right.shape[2])


def absorb(matrix: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Multiply ``matrix`` into the left bond of ``tensor``."""
    return (matrix @ tensor.reshape(tensor.shape[0], -1)).reshape(-1, *tensor.shape[1:])


def orthogonalize(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split a tensor into a left isometry and the matrix that follows it."""
    q, r = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]))
    return q.reshape(*tensor.shape[:2], -1), r


def mirror(tensors: Sequence[np.ndarray]) -> Tensors:
    """The same MPS read from its other end."""
    return [tensor.transpose(2, 1, 0) for tensor in reversed(tensors)]


def open_ring(tensors: Sequence[np.ndarray]) -> Tensors:
    """Make a periodic MPS an open one, by carrying its closing bond along."""
    eye = np.eye(len(tensors[0]))
    if len(eye) == 1:
        return list(tensors)
    out = [np.kron(eye[:, None, :], tensor) for tensor in tensors]
    out[0] = absorb(eye.reshape(1, -1), out[0])
    out[-1] = out[-1] @ eye.reshape(-1, 1)
    return out


def left_canonical(tensors: Sequence[np.ndarray]) -> Tensors:
    """Normalise an MPS and make every tensor a left isometry, keeping the global phase.

    The scale is dropped at each site, so a norm beyond the range of a float does no harm.
    """
    out, carry = [], np.ones((1, 1), complex)
    for site, tensor in enumerate(tensors):
        tensor = tensor / (np.abs(tensor).max() or 1.0)
        product = absorb(carry, tensor)
        size = np.abs(product).max()
        if size <= ROUNDING * absorb(np.abs(carry), np.abs(tensor)).max():
            raise ValueError(
                f"mps is the zero state: its amplitudes all vanish by site {site}. "
                "Pass a state that can be normalised."
            )
        isometry, carry = orthogonalize(product / size)
        out.append(isometry)
    out[-1] = out[-1] * (carry[0, 0] / abs(carry[0, 0]))
    return out


def right_canonical(tensors: Sequence[np.ndarray]) -> Tensors:
    """Normalise an MPS and make every tensor a right isometry."""
    return mirror(left_canonical(mirror(left_canonical(tensors))))


def move_centre(tensors: Tensors, centre: int, target: int) -> None:
    """Move the orthogonality centre of an MPS, in place."""
    for site in range(centre, target):
        tensors[site], carry = orthogonalize(tensors[site])
        tensors[site + 1] = absorb(carry, tensors[site + 1])
    for site in range(centre, target, -1):
        isometry, carry = orthogonalize(tensors[site].transpose(2, 1, 0))
        tensors[site] = isometry.transpose(2, 1, 0)
        tensors[site - 1] = tensors[site - 1] @ carry.T


def compress(
    tensors: Sequence[np.ndarray], max_bond: int | None = None, min_weight: float = 0.0
) -> tuple[Tensors, list[np.ndarray]]:
    """Cut bonds to ``max_bond`` and drop Schmidt weights below ``min_weight``.

    Returns:
        The normalised left-canonical MPS in its Schmidt gauge, and the Schmidt values on the
        right of each site.
    """
    out, spectra, carry = [], [], np.ones((1, 1), complex)
    for tensor in mirror(left_canonical(mirror(tensors))):
        tensor = absorb(carry, tensor)
        cut = truncate(tensor.reshape(-1, tensor.shape[2]), max_bond, min_weight=min_weight)
        out.append(cut.u.reshape(*tensor.shape[:2], -1))
        spectra.append(cut.values / np.linalg.norm(cut.values))
        carry = spectra[-1][:, None] * cut.vh
    out[-1] = out[-1] * carry[0, 0]
    return out, spectra


def permute(
    tensors: Sequence[np.ndarray],
    order: Sequence[int] | np.ndarray,
    max_bond: int | None = None,
    *,
    must_fit: bool = False,
) -> tuple[Tensors, float]:
    """Put site ``order[k]`` at place k, by swaps of neighbours that cut bonds to ``max_bond``.

    Returns:
        The normalised right-canonical MPS, and an upper bound on its infidelity.

    Raises:
        BondTooLarge: With ``must_fit``, in place of the first cut.
    """
    goals = np.argsort(order).tolist()  # The place that each tensor is bound for.
    places = np.arange(len(goals))
    if places @ goals < places @ goals[::-1]:  # Mirroring is free, and here it saves swaps.
        tensors, goals = mirror(tensors), goals[::-1]
    out, centre, angle = right_canonical(tensors), 0, 0.0
    dimensions = [tensor.shape[1] for tensor in out]
    small = math.prod(dimensions) <= _DENSE_RATIO * sum(tensor.size for tensor in out)
    if small and (must_fit or max_bond is None) and goals != sorted(goals):
        vector = to_vector(out).reshape(dimensions).transpose(np.argsort(goals))
        return right_canonical(split(vector.reshape(1, -1, 1), vector.shape)), 0.0
    for newest in range(1, len(goals)):  # An insertion sort.
        at = newest
        while at and goals[at - 1] > goals[at]:
            move_centre(out, centre, min(max(centre, at - 1), at))
            out[at - 1], out[at], cut = swap(out[at - 1], out[at], max_bond)
            if must_fit and cut.capped:
                raise BondTooLarge(f"Reordering this MPS needs a bond above {max_bond}.")
            goals[at - 1], goals[at] = goals[at], goals[at - 1]
            angle += np.arcsin(np.sqrt(cut.lost))  # Angles obey the triangle inequality.
            centre = at = at - 1
    move_centre(out, centre, 0)
    return out, float(np.sin(min(angle, np.pi / 2)) ** 2)


def swap(
    left: np.ndarray, right: np.ndarray, max_bond: int | None = None
) -> tuple[np.ndarray, np.ndarray, Truncation]:
    """Exchange two neighbours, one of which is the centre. The new left one is the centre."""
    pair = np.tensordot(left, right, 1).transpose(0, 2, 1, 3)
    cut = truncate(pair.reshape(len(pair) * pair.shape[1], -1), max_bond, max_lost=_SWAP_ROUNDING)
    centre = cut.u * cut.values / np.linalg.norm(cut.values)
    return centre.reshape(*pair.shape[:2], -1), cut.vh.reshape(-1, *pair.shape[2:]), cut


def split(tensor: np.ndarray, dimensions: Sequence[int], max_bond: int | None = None) -> Tensors:
    """Split a tensor into sites of the given dimensions; all but the last are left isometries."""
    out = []
    for dimension in dimensions[:-1]:
        left, _, right = tensor.shape
        cut = truncate(tensor.reshape(left * dimension, -1), max_bond)
        out.append(cut.u.reshape(left, dimension, -1))
        tensor = (cut.values[:, None] * cut.vh).reshape(len(cut.values), -1, right)
    return [*out, tensor]


def pad_levels(tensor: np.ndarray) -> np.ndarray:
    """Give a site empty levels until it fills a whole number of wires."""
    missing = 2 ** wires_for(tensor.shape[1]) - tensor.shape[1]
    return np.pad(tensor, ((0, 0), (0, missing), (0, 0))) if missing else tensor


def to_qubits(tensors: Sequence[np.ndarray]) -> Tensors:
    """Rewrite an MPS of any site dimensions with one tensor for each wire."""
    out = []
    for tensor in tensors:
        out += split(pad_levels(tensor), [2] * wires_for(tensor.shape[1]))
    return out


def to_vector(tensors: Sequence[np.ndarray]) -> np.ndarray:
    """The amplitudes of an open MPS."""
    return reduce(merge, tensors).ravel()


def from_vector(vector: np.ndarray) -> Tensors:
    """The normalised right-canonical MPS of the amplitudes of some qubits."""
    return right_canonical(to_qubits([vector.reshape(1, -1, 1)]))


def free_parameters(tensors: Tensors) -> int:
    """The complex parameters K of an MPS: its entries, less a D×D gauge on each bond."""
    return sum(tensor.size - tensor.shape[2] ** 2 for tensor in tensors)


def transfer(environment: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Carry a (bra, ket) matrix across one site."""
    rows = bra.reshape(-1, bra.shape[2])
    return rows.conj().T @ absorb(environment, ket).reshape(len(rows), -1)


def overlap(bra: Sequence[np.ndarray], ket: Sequence[np.ndarray]) -> complex:
    """The inner product of two MPS with equal site dimensions."""
    environment = np.ones((1, 1), complex)
    for a, b in zip(bra, ket, strict=True):
        environment = transfer(environment, a, b)
    return complex(environment[0, 0])


def permuted_overlap(
    bra: Sequence[np.ndarray], ket: Sequence[np.ndarray], order: Sequence[int] | np.ndarray
) -> complex:
    """⟨bra|ket⟩ where site k of ``bra`` meets site ``order[k]`` of ``ket``, by a searched path."""
    operands: list[Any] = []
    for side, tensors, legs in ((1, bra, order), (2, ket, range(len(ket)))):
        for site, (tensor, leg) in enumerate(zip(tensors, legs)):
            bond = side * (len(tensors) + 1) + site
            operands += [tensor.conj() if side == 1 else tensor, [bond, int(leg), bond + 1]]
    path, cost = opt_einsum.contract_path(*operands, [], optimize="random-greedy")
    _checks.fits_in_memory(
        "Comparing two states in such different orders",
        16 * float(cost.largest_intermediate),
        "Build both with the same wires=.",
    )
    return complex(opt_einsum.contract(*operands, [], optimize=path))


def direct_sum(sites: Sequence[np.ndarray]) -> np.ndarray:
    """One site of a sum of MPS: the given tensors, block-diagonal in their two bonds."""
    ends = np.cumsum([(0, 0), *(site.shape[::2] for site in sites)], axis=0)
    summed = np.zeros((ends[-1, 0], sites[0].shape[1], ends[-1, 1]), complex)
    for site, (top, left), (bottom, right) in zip(sites, ends, ends[1:]):
        summed[top:bottom, :, left:right] = site
    return summed
