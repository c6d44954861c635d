"""Trees for states that are known: Algorithm 2 with exact block states in place of shots."""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from . import mps, ordering, sparse
from .block import Block, BlockTooLarge, check_block_size, choose_isometry
from .inputs import is_vector, read_mps, read_vector
from .mps import Tensors
from .schedule import SCHEDULES, SEQUENTIAL, Node
from .symmetry import fuse_labels, leading_levels, site_labels
from .tree import TreeState, check_state

logger = logging.getLogger(__name__)

#: Cuts that were ours to choose are not worth another sweep below this part of ``max_infidelity``.
#: Arbitrary.
_NEGLIGIBLE = 1e-3
#: A sweep that lost too much is repeated with an allowance this many times smaller: a few sweeps
#: then reach the allowance that is safe for any MPS, and none overshoots by much. Arbitrary.
_TIGHTENING = 4

#: The blocks of one sweep, their infidelity, and the part of it that ``max_width`` did not force.
Sweep = tuple[list[Block], float, float]


class TreeOptions(NamedTuple):
    """What every ``from_…`` function takes."""

    max_width: int | None
    max_infidelity: float
    schedule: str


def from_mps(
    mps: Any,
    *,
    layout: str = "lpr",
    wires: Sequence[Hashable] | None = None,
    max_width: int | None = None,
    max_infidelity: float = 1e-10,
    schedule: str = "tree",
    reorder: bool = False,
) -> TreeState:
    """Build the tree of a known matrix product state, with no shots.

    Each block gets the least width that its part of the state needs. What was cut to meet
    ``max_width`` or allowed by ``max_infidelity`` is in the result's ``truncation_error``.

    Args:
        mps: A list of arrays, open or periodic, in any gauge and of any norm; a quimb or TeNPy
            MPS; or the pair (Γ, λ) that Aer saves, whose qubit i is site i. End tensors of an
            open MPS may lack their outer bond. A site of dimension d takes ⌈log₂ d⌉ wires, and
            its level k is the binary number k on them. TeNPy's spinful fermions have spin up on
            a site's first wire, as ``qml.spin`` has.
        layout: The order of the left, physical and right axes in the arrays.
        wires: A label for each wire. The default is 0, 1, ….
        max_width: The most wires that a block may keep. It wins over ``max_infidelity``.
        max_infidelity: The infidelity that may be spent on narrower blocks.
        schedule: ``"tree"`` for logarithmic depth, or ``"sequential"`` for a staircase.
        reorder: Whether to look for an order of the wires that gives a smaller or a more accurate
            tree. The result's ``wires`` are then in that order, and each label keeps its qubit.

    Returns:
        The normalised :class:`TreeState`, with the global phase of ``mps``.

    Raises:
        TypeError: If ``mps`` is none of these.
        ValueError: If its bonds do not match, it is zero or not finite, or a block would need
            more than 12 wires.

    **Example**

    >>> plm.from_mps(plm.families.ghz(64).tensors)
    TreeState(64 wires, 6 layers, 63 blocks, width 1)
    """
    options = check_options(max_width, max_infidelity, schedule)
    if _checks.flag("reorder", reorder):
        return build_reordered(read_mps(mps, layout), wires, options)
    return build(read_mps(mps, layout), wires, *options)


def from_vector(
    vector: Any,
    *,
    wires: Sequence[Hashable] | None = None,
    max_width: int | None = None,
    max_infidelity: float = 1e-10,
    schedule: str = "tree",
    reorder: bool = False,
) -> TreeState:
    """Build the tree of a state given by its amplitudes, which need not be normalised.

    The options are those of :func:`from_mps`. ``wires[0]`` is the most significant bit.

    Args:
        vector: All ``2**n`` amplitudes, for up to 26 wires. Or, for any number of wires, a scipy
            sparse vector or a mapping from bit strings, as text or tuples, to amplitudes. A sparse
            state that no balanced tree can hold becomes a staircase, with a warning.

    Returns:
        The normalised :class:`TreeState`.

    Raises:
        ValueError: If ``vector`` is none of these, is zero or not finite, or would need a block of
            more than 12 wires.

    **Example**

    >>> state = plm.from_vector(np.arange(16), wires="a b c d".split())
    >>> round(state.fidelity(np.arange(16)), 10)
    1.0
    >>> plm.from_vector({"1100" * 10: 0.8, "0011" * 10: -0.6})
    TreeState(40 wires, 6 layers, 39 blocks, width 1)
    """
    options = check_options(max_width, max_infidelity, schedule)
    reorder = _checks.flag("reorder", reorder)
    if sparse.is_sparse(vector):
        state = sparse.read_sparse(
            vector, None if wires is None else len(_checks.wire_labels(wires))
        )
        return build_sparse(state, wires, options, reorder)
    return _build_dense(read_vector(vector), wires, options, reorder)


def read_state(state: Any) -> tuple[TreeState | Tensors, tuple[Hashable, ...]]:
    """A tree as it is, or anything else as a right-canonical MPS of qubits; and its labels."""
    if isinstance(state, TreeState):
        return state, state.wires
    if hasattr(state, "to_state"):
        raise TypeError(f"state must be a state, got {type(state).__name__}. Pass its to_state().")
    if isinstance(getattr(state, "state", None), TreeState):
        check_state(state)
    if is_vector(state) or sparse.is_sparse(state):
        tensors = mps.right_canonical(from_vector(state, schedule="sequential").to_mps())
        return tensors, tuple(range(len(tensors)))
    try:
        tensors = mps.right_canonical(mps.to_qubits(read_mps(state)))
    except TypeError as error:
        raise TypeError(
            f"state must be a TreeState, a vector or an MPS. As an MPS: {error}"
        ) from error
    except ValueError as error:
        raise ValueError(
            f"state must be a TreeState, or an MPS that from_mps takes as it is: {error}"
        ) from error
    return tensors, tuple(range(len(tensors)))


def check_options(max_width: Any, max_infidelity: Any, schedule: Any) -> TreeOptions:
    """Check the options that every ``from_…`` function takes."""
    return TreeOptions(
        None if max_width is None else _checks.integer("max_width", max_width, 0),
        _checks.fraction("max_infidelity", max_infidelity, allow_zero=True),
        _checks.choice("schedule", schedule, list(SCHEDULES)),
    )


def build(
    tensors: Tensors,
    wires: Any,
    max_width: int | None,
    max_infidelity: float,
    schedule: str | list[Node],
) -> TreeState:
    """Build the tree of a normalised right-canonical MPS."""
    labels = _checks.wire_labels(wires, sum(mps.wires_for(t.shape[1]) for t in tensors))
    sweep = partial(disentangle, tensors, schedule, max_width)
    return TreeState(labels, *_sweep_within(sweep, max_infidelity, len(tensors)))


def _build_dense(vector: np.ndarray, wires: Any, options: TreeOptions, reorder: bool) -> TreeState:
    tensors = mps.from_vector(vector)
    return build_reordered(tensors, wires, options) if reorder else build(tensors, wires, *options)


def build_reordered(tensors: Tensors, wires: Any, options: TreeOptions) -> TreeState:
    """Build the tree of an MPS in a few orders of its wires, and return the best."""
    tensors = mps.to_qubits(tensors)
    labels = _checks.wire_labels(wires, len(tensors))
    orders = ordering.orders_for_mps(tensors)
    if options.max_width is not None:
        runs = [node[:2] for node in SCHEDULES[options.schedule].nodes(len(tensors))]
        orders += ordering.orders_for_mps(tensors, runs=runs, width=options.max_width)

    def build_in(order: np.ndarray) -> TreeState:
        limit = ordering.bond_limit(tensors)
        permuted, _ = mps.permute(tensors, order, limit, must_fit=True)
        return build(permuted, [labels[site] for site in order], *options)

    return _best_order(build_in, orders, options.max_infidelity)


def build_sparse(
    state: sparse.SparseState, wires: Any, options: TreeOptions, reorder: bool = False
) -> TreeState:
    """Build the tree of a sparse state, or a staircase if no balanced tree fits."""
    n_wires = state.bits.shape[1]
    if n_wires <= ordering.DENSE_SITES:
        return _build_dense(state.to_vector(), wires, options, reorder)
    labels = _checks.wire_labels(wires, n_wires)
    orders = [np.arange(n_wires)]
    if reorder:
        orders.append(ordering.order_by_weights(state.couplings()))

    def build_in(order: np.ndarray, schedule: str = options.schedule) -> TreeState:
        permuted = state._replace(bits=state.bits[:, order])
        nodes = SCHEDULES[schedule].nodes(n_wires)
        sweep = partial(sparse.disentangle, permuted, nodes, options.max_width)
        blocks, error = _sweep_within(sweep, options.max_infidelity, n_wires)
        return TreeState(tuple(labels[site] for site in order), blocks, error)

    try:
        return _best_order(build_in, orders, options.max_infidelity)
    except BlockTooLarge as too_large:
        if options.schedule == SEQUENTIAL.name:
            raise
        staircase = partial(build_in, schedule=SEQUENTIAL.name)
        tree = _best_order(staircase, orders, options.max_infidelity)
        _checks.warn(f"No balanced tree holds vector, so the result is a staircase. {too_large}")
        return tree


def _best_order(
    build_in: Callable[[np.ndarray], TreeState], orders: list[np.ndarray], max_infidelity: float
) -> TreeState:
    """The most accurate tree; among those within ``max_infidelity``, the first of least size."""
    scored, refusals = [], []
    for order in dict.fromkeys(map(tuple, orders)):
        try:
            tree = build_in(np.array(order))
        except (BlockTooLarge, mps.BondTooLarge) as refusal:
            refusals.append(refusal)
            continue
        size = sum(block.isometry.size for block in tree.blocks)
        logger.info("The order %s gives %r, with %d entries.", tree.wires, tree, size)
        scored.append((round(max(tree.truncation_error, max_infidelity), 12), size, tree))
    if not scored:
        raise next(refusal for refusal in refusals if isinstance(refusal, BlockTooLarge))
    return min(scored, key=lambda entry: entry[:2])[2]


def _sweep_within(
    sweep: Callable[[float], Sweep], max_infidelity: float, n_sites: int
) -> tuple[tuple[Block, ...], float]:
    """Most blocks spend little of what they are allowed, so start generous and tighten."""
    allowance, safe = max_infidelity, max_infidelity / (2 * n_sites)
    while True:
        blocks, error, chosen = sweep(allowance)
        if error <= max_infidelity or chosen <= _NEGLIGIBLE * max_infidelity or allowance <= safe:
            return tuple(blocks), error
        allowance = max(allowance / _TIGHTENING, safe)


def disentangle(
    tensors: Tensors,
    schedule: str | list[Node],
    max_width: int | None,
    allowance: float,
    charges: np.ndarray | None = None,
) -> Sweep:
    """Sweep once along the MPS, letting each block drop a weight of ``allowance``.

    The projections are nested, so the fidelity is exactly the product of the weights kept.
    ``schedule`` may list the nodes of any binary tree over the sites, children first. With
    ``charges``, for an MPS of qubits, every kept level has a definite charge.
    """
    charges = np.zeros((0, len(tensors)), int) if charges is None else charges
    blocks: list[Block] = []
    stack: list[_Subtree] = []  # The last one holds the norm.
    n_sites = n_wires = 0
    log_fidelity = chosen = 0.0
    nodes = SCHEDULES[schedule].nodes(len(tensors)) if isinstance(schedule, str) else schedule
    for node in nodes:
        if node.stop > n_sites:
            tensor = mps.pad_levels(tensors[n_sites])
            if stack:
                left, carry = mps.orthogonalize(stack[-1].tensor)
                stack[-1], tensor = stack[-1]._replace(tensor=left), mps.absorb(carry, tensor)
            size = mps.wires_for(tensor.shape[1])
            positions = tuple(range(n_wires, n_wires + size))
            stack.append(_Subtree(n_sites, positions, tensor, site_labels(charges, n_sites)))
            n_sites, n_wires = n_sites + 1, n_wires + size
        start, positions, tensor, labels = stack.pop()
        if start > node.start:
            start, before, left, left_labels = stack.pop()
            positions, labels = before + positions, fuse_labels(left_labels, labels)
            check_block_size(len(positions), left.shape[0] * tensor.shape[2])
            tensor = mps.merge(left, tensor)
        check_block_size(len(positions))

        matrix = tensor.transpose(1, 0, 2).reshape(tensor.shape[1], -1)
        if len(charges):
            vectors, levels = leading_levels(matrix, labels, 2 * min(matrix.shape))
            values = np.linalg.norm(vectors.conj().T @ matrix, axis=1)
        else:
            vectors, values, _ = mps.svd(matrix)
            levels = labels = labels[:1]
        isometry, lost, forced = choose_isometry(vectors, values, max_width, allowance)
        if isometry is not None:
            log_fidelity += np.log1p(-lost)
            chosen += 0.0 if forced else lost
            blocks.append(Block(positions, isometry))
            tensor = blocks[-1].isometry.conj().T @ tensor
            tensor, labels = tensor / np.linalg.norm(tensor), levels[: isometry.shape[1]]
            positions = positions[len(positions) - blocks[-1].width :]
        stack.append(_Subtree(start, positions, tensor, labels))
    blocks[-1] = replace(blocks[-1], isometry=blocks[-1].isometry * stack[0].tensor.item())
    return blocks, float(-np.expm1(log_fidelity)) + 0.0, chosen


class _Subtree(NamedTuple):
    """A finished run from site ``start``: its kept positions, their tensor and their labels."""

    start: int
    positions: tuple[int, ...]
    tensor: np.ndarray
    labels: np.ndarray
