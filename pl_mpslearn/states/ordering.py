"""The order of the sites of an MPS, by simulated annealing of a permutation.

An order lists the old site at each new place, so the new labels are ``[wires[i] for i in order]``.
:func:`anneal` is the one search, and only its cost differs:

* :func:`order_by_weights`: Σ weight(i, j) · distance(i, j), for shots, gates and Hamiltonians;
* :func:`order_by_cuts`: a sum over the sets of sites that bonds cut off, for states and datasets;
* :func:`orders_for_mps`: both, for an MPS of any size.

Every cost is a proxy. A caller that can afford it judges a few orders, the given one among them,
by the structure that it will build. See ``docs/notes/ordering.md``.
"""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from . import mps
from .marginals import Marginals
from .mps import Tensors

logger = logging.getLogger(__name__)

#: Sites ``start`` to ``stop - 1`` of an order.
Span = tuple[int, int]

#: Moves tried for each site, when the cost is a sum over pairs and over cuts. Arbitrary.
_PAIR_MOVES, _CUT_MOVES = 400, 100
#: The first and last temperature, as shares of the typical cost of swapping neighbours. Arbitrary.
_HOT, _COLD = 0.5, 1e-3
#: Only this many of the heaviest pairs for each site count, so a move costs O(n). Arbitrary.
_PAIRS_PER_SITE = 16
#: A gain below this share of the cost is a tie, which the earlier order wins. Arbitrary.
_TIE = 1e-9
#: A state of up to this many sites is cut as a vector; two more for a tree, which has fewer
#: large cuts. Derived: a cut then takes a millisecond or a few.
DENSE_SITES = 14
#: An order is dropped if its bonds pass the given order's by this factor. Arbitrary.
_BOND_GROWTH = 4
#: Sweeps of swaps end when one gains less than this share of the cost. Arbitrary.
_SWEEP_GAIN = 1e-3
#: Mutual information is read from an MPS cut to this bond. Derived: it then takes a second.
_INFORMATION_BOND = 256


def anneal(
    cost: Callable[[np.ndarray], float],
    start: Sequence[int] | np.ndarray,
    moves: int,
    *,
    attraction: np.ndarray | None = None,
    seed: int | np.random.Generator = 0,
) -> np.ndarray:
    """The cheapest order met in ``moves`` Metropolis steps. It is never worse than ``start``.

    A move draws two sites, with a probability in proportion to ``attraction[i, j]`` if that is
    given, and makes them neighbours by reversing or rotating a stretch. Or it exchanges them.
    """
    order, rng = np.array(start), np.random.default_rng(seed)
    n_sites = len(order)
    if n_sites < 2:
        return order
    best, lowest = order, cost(order)
    current = lowest
    swaps = [abs(cost(_exchange(order, at, at + 1)) - current) for at in range(n_sites - 1)]
    typical = np.median([swap for swap in swaps if swap > _TIE * abs(current)] or [0.0])
    # Metropolis accepts a rise Δ with probability exp(−Δ/T), that is, if Δ < T·Exp(1).
    allowed_rises = typical * np.geomspace(_HOT, _COLD, moves) * rng.exponential(size=moves)
    pairs = _draw_pairs(attraction, n_sites, moves, rng)
    places = np.argsort(order)
    for pair, allowed, draws in zip(pairs, allowed_rises, rng.random((moves, 2)).tolist()):
        trial = _move(order, places[pair[0]], places[pair[1]], *draws)
        value = cost(trial)
        if value - current <= allowed:
            order, current, places = trial, value, np.argsort(trial)
            if value < lowest - _TIE * abs(lowest):
                best, lowest = trial, value
    logger.info("Annealed %d sites from cost %.6g to %.6g.", n_sites, cost(np.array(start)), lowest)
    return best


def _draw_pairs(
    attraction: np.ndarray | None, n_sites: int, count: int, rng: np.random.Generator
) -> list[list[int]]:
    """Pairs of distinct sites. Each site comes first equally often, however weak its links."""
    odds = 1 - np.eye(n_sites)
    odds /= odds.sum()
    if attraction is not None:
        totals = np.maximum(attraction.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        odds = odds + 4 * attraction / totals / n_sites
    drawn = rng.choice(n_sites**2, count, p=odds.reshape(-1) / odds.sum())
    return np.column_stack(np.divmod(drawn, n_sites)).tolist()


def _move(order: np.ndarray, a: int, b: int, kind: float, length: float) -> np.ndarray:
    """Bring the site at place ``a`` beside that at ``b``; ``kind`` and ``length`` are in [0, 1)."""
    if a > b:
        last = len(order) - 1
        return _move(order[::-1], last - a, last - b, kind, length)[::-1]
    if kind < 0.1:
        return _exchange(order, a, b)
    if kind < 0.3:
        return np.concatenate([order[:a], order[a:b][::-1], order[b:]])
    # A stretch that ends in a moves. Its length is log-uniform, as short ones are accepted most.
    if kind < 0.65:
        low, high = a + 1 - min(a + 1, int((a + 3) ** length)), a + 1
        stretch = order[low:high]
    else:
        low, high = a, a + min(b - a, int((b - a + 2) ** length))
        stretch = order[low:high][::-1]
    if kind * 20 % 2 < 1:
        return np.concatenate([order[:low], order[high:b], stretch, order[b:]])
    return np.concatenate([order[:low], order[high : b + 1], stretch[::-1], order[b + 1 :]])


def _exchange(order: np.ndarray, a: int, b: int) -> np.ndarray:
    exchanged = order.copy()
    exchanged[a], exchanged[b] = order[b], order[a]
    return exchanged


def order_by_weights(
    weights: np.ndarray, *, runs: Sequence[Span] | None = None, seed: int | np.random.Generator = 0
) -> np.ndarray:
    """The order that keeps heavy pairs close: least Σ weights[i, j] · log(1 + distance).

    Args:
        weights: A symmetric (n, n) matrix. Its diagonal and its negative entries are ignored.
        runs: The nodes of a tree. Each adds 1 to the distance of the pairs that it separates.
        seed: For the moves.

    Returns:
        The order. It is 0, 1, … unless another is strictly better.
    """
    n_sites = len(weights)
    weights = np.maximum(weights, 0) * (1 - np.eye(n_sites))
    sites = np.arange(n_sites)
    first, second = np.nonzero(np.triu(weights))
    if not len(first):
        return sites
    heaviest = np.argsort(-weights[first, second], kind="stable")[: _PAIRS_PER_SITE * n_sites]
    first, second = first[heaviest], second[heaviest]
    pair_weights = weights[first, second]
    distances = np.log1p(np.abs(sites[:, None] - sites))
    for start, stop in runs or ():
        inside = (start <= sites) & (sites < stop)
        distances += inside[:, None] != inside
    places = np.empty_like(sites)

    def cost(order: np.ndarray) -> float:
        places[order] = sites
        return pair_weights @ distances.take(places[first] * n_sites + places[second])

    start_order = min([sites, _fiedler_order(weights), _greedy_order(weights)], key=cost)
    order = anneal(cost, start_order, _PAIR_MOVES * n_sites, attraction=weights, seed=seed)
    if cost(order) >= (1 - _TIE) * cost(sites):
        return sites
    return order if runs else _orient(order)


def _fiedler_order(weights: np.ndarray) -> np.ndarray:
    """Sort by the second eigenvector of the graph Laplacian, which suits lattices."""
    laplacian = np.diag(weights.sum(axis=1)) - weights
    return np.argsort(np.linalg.eigh(laplacian)[1][:, 1], kind="stable")


def _greedy_order(weights: np.ndarray) -> np.ndarray:
    """Join paths end to end, the heaviest link first, which suits chains with weak links."""
    path_ending_in = {site: [site] for site in range(len(weights))}
    first, second = np.triu_indices(len(weights), 1)
    ranking = np.argsort(-weights[first, second], kind="stable")
    for a, b in zip(first[ranking].tolist(), second[ranking].tolist()):
        left, right = path_ending_in.get(a), path_ending_in.get(b)
        if left and right and left is not right:
            joined = (left if left[-1] == a else left[::-1]) + (
                right if right[0] == b else right[::-1]
            )
            del path_ending_in[a], path_ending_in[b]
            path_ending_in[joined[0]] = path_ending_in[joined[-1]] = joined
    return np.array(next(iter(path_ending_in.values())))


def _orient(order: np.ndarray) -> np.ndarray:
    """Of an order and its mirror image, the one nearer to 0, 1, …."""
    places = np.arange(len(order))
    return order if order @ places >= order[::-1] @ places else order[::-1].copy()


def order_by_cuts(
    cost: Callable[[tuple[int, ...]], float],
    start: Sequence[int] | np.ndarray,
    *,
    runs: Sequence[Span] | None = None,
    attraction: np.ndarray | None = None,
    seed: int | np.random.Generator = 0,
) -> np.ndarray:
    """The order with the least Σ cost(sites of a run). Each set of sites is priced once.

    Args:
        cost: Takes ascending sites. It must be the same for a set and for the other sites.
        start: The order to begin from.
        runs: The nodes of a tree. The default is the sites to the left of each bond of an MPS.
        attraction: As for :func:`anneal`.
        seed: For the moves.
    """
    n_sites = len(start)
    cuts = [(0, stop) for stop in range(1, n_sites)] if runs is None else runs
    everything = 2**n_sites - 1

    @cache
    def cost_of_mask(mask: int) -> float:
        return cost(tuple(site for site in range(n_sites) if mask >> site & 1))

    def total(order: np.ndarray) -> float:
        prefixes = [0]
        for site in order.tolist():
            prefixes.append(prefixes[-1] | 1 << site)
        masks = [prefixes[stop] ^ prefixes[begin] for begin, stop in cuts]
        return sum(cost_of_mask(min(mask, mask ^ everything)) for mask in masks)

    order = anneal(total, start, _CUT_MOVES * n_sites, attraction=attraction, seed=seed)
    return _orient(order) if runs is None else order


def schmidt_values(amplitudes: np.ndarray, sites: Sequence[int]) -> np.ndarray:
    """The Schmidt values between ``sites`` and the rest, for an array with an axis a site."""
    rows = int(np.prod([amplitudes.shape[site] for site in sites]))
    matrix = np.moveaxis(amplitudes, sites, range(len(sites))).reshape(rows, -1)
    if rows**2 > matrix.size:
        matrix = matrix.T
    weights = np.linalg.eigvalsh(matrix @ matrix.conj().T)[::-1]
    return np.sqrt(np.where(weights > mps.ROUNDING * weights[0], weights, 0))


def effective_bond(values: np.ndarray) -> float:
    """(Σ Schmidt values)², the exponential of the Rényi-½ entropy: D for D equal values."""
    return float(values.sum() ** 2)


def orders_for_mps(
    tensors: Tensors,
    *,
    runs: Sequence[Span] | None = None,
    width: int | None = None,
    seed: int | np.random.Generator = 0,
) -> list[np.ndarray]:
    """A few distinct orders for an MPS of qubits, the most promising first, with the given one.

    They lower the sum of :func:`effective_bond` over the bonds or over ``runs``; with ``width``,
    the weight that so many wires cannot keep. A small state is annealed on that sum itself, and a
    large one on the mutual information of its pairs.
    """
    n_sites, given = len(tensors), np.arange(len(tensors))
    narrow = mps.right_canonical(mps.compress(tensors, _INFORMATION_BOND)[0])
    information = Marginals(narrow).mutual_information()
    by_pairs = order_by_weights(information, runs=runs, seed=seed)
    if n_sites <= DENSE_SITES + 2 * (runs is not None):
        amplitudes = np.real_if_close(mps.to_vector(narrow).reshape([2] * n_sites))

        def cost(sites: tuple[int, ...]) -> float:
            if width is None:
                return effective_bond(schmidt_values(amplitudes, sites))
            if min(len(sites), n_sites - len(sites)) <= width:
                return 0.0
            return float(np.sum(schmidt_values(amplitudes, sites)[2**width :] ** 2))

        by_cuts = order_by_cuts(cost, by_pairs, runs=runs, attraction=information, seed=seed)
        orders = [by_cuts, by_pairs, given]
    elif runs is None:
        polished = [_swap_neighbours(narrow, order) for order in (given, by_pairs)]
        orders = [*(order for _, order in sorted(polished, key=lambda pair: pair[0])), given]
    else:
        orders = [by_pairs, given]
    return [np.array(order) for order in dict.fromkeys(map(tuple, orders))]


def bond_limit(tensors: Tensors) -> int:
    """The bond past which a new order of an MPS is not worth pursuing."""
    return _BOND_GROWTH * max(_BOND_GROWTH, *(tensor.shape[2] for tensor in tensors))


def _swap_neighbours(tensors: Tensors, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Swap neighbours wherever that lowers the effective bond between them; also return its sum.

    Pairs alone leave a few neighbours the wrong way round, and such a swap changes only one cut.
    """
    tensors, _ = mps.permute(tensors, start, bond_limit(tensors))
    order, total, lowest = start.copy(), sys.float_info.max, np.inf
    while total < (1 - _SWEEP_GAIN) * lowest:
        lowest, total = total, 0.0
        for at in range(len(order) - 1):
            bond = effective_bond(mps.svd(tensors[at].reshape(-1, tensors[at].shape[2]))[1])
            left, right, cut = mps.swap(tensors[at], tensors[at + 1])
            if effective_bond(cut.values) < (1 - _TIE) * bond:
                tensors[at], tensors[at + 1], bond = left, right, effective_bond(cut.values)
                order = _exchange(order, at, at + 1)
            mps.move_centre(tensors, at, at + 1)
            total += bond
        mps.move_centre(tensors, len(order) - 1, 0)
    return total, order
