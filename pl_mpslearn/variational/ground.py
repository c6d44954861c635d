"""A tree of low energy from a Hamiltonian alone: DMRG, then an order and a tree, then L-BFGS.

See ``docs/notes/ground_states.md``.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._executors import map_on
from .._progress import progress_bar, show
from ..simulation.dmrg import lowest_state
from ..simulation.hamiltonian import Hamiltonian
from ..states import mps, ordering, walks
from ..states.build import disentangle
from ..states.mps import Tensors
from ..states.schedule import TREE, Node
from ..states.symmetry import Sector, allowed_entries
from ..states.tree import TreeState
from . import lbfgs
from .ansatz import TreeAnsatz
from .starts import Start, read_start

logger = logging.getLogger(__name__)

#: The bond at which starts and orders are compared, and the least of the last DMRG. Arbitrary.
_TRIAL_BOND, _FINAL_BOND = 16, 32
#: An MPS on its way to a tree's order may double its bonds, or raise them to this number over its
#: length, which spares a short one any cut. Arbitrary.
_PERMUTED_WORK = 2**11
#: A block may drop this weight, which is below the error of DMRG, to be narrower. Arbitrary.
_NEGLIGIBLE = 1e-11
#: A later tree must lose this share less energy than an earlier one to replace it. Arbitrary.
_CLEAR_GAIN = 0.05
#: Energies that differ by less than this share of the scale of H are equal. Arbitrary.
_SAME_ENERGY = 1e-7
#: L-BFGS takes at most this many steps, and ends when ten gain less than this share of the energy
#: above DMRG's. Arbitrary.
_MAX_STEPS, _STALLED = 300, 2e-3
#: The most products in all its contractions. Derived: about half a minute's worth.
_MAX_PRODUCTS = 5e9


class _Solution(NamedTuple):
    """An MPS with site ``order[k]`` of the Hamiltonian at place k, and its energy."""

    order: np.ndarray
    tensors: Tensors
    energy: float

    def permute(self, order: np.ndarray) -> Tensors:
        """The tensors with the one at ``order[k]`` moved to place k."""
        bond = max(tensor.shape[2] for tensor in self.tensors)
        return mps.permute(self.tensors, order, max(2 * bond, _PERMUTED_WORK // len(order)))[0]


def ground_state(
    H: Any,
    *,
    width: int = 3,
    start: Any = None,
    reorder: bool = True,
    seed: Any = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> TreeState:
    """Find a tree of low energy for a Hamiltonian, with no device.

    DMRG finds an MPS with bonds of ``max(32, 2 * 2**width)``. That is cut to a tree of logarithmic
    depth, whose energy is then minimised. As with any variational method, the energy is an upper
    bound. If the result's ``truncation_error`` is not small, a greater width will do better.

    Args:
        H: A PennyLane observable: any Hermitian Pauli sum.
        width: The most wires that a block keeps, up to 6. A cut then carries a bond of
            ``2**width``.
        start: Bits for the sorted wires of ``H``, such as ``qml.qchem.hf_state``, or a state. Each
            sum of Zs that ``H`` conserves keeps its value exactly, if it has one in ``start``: for
            a molecule, the number of electrons of each spin. Without a start, all sectors compete.
        reorder: Whether to choose the order of the wires. If not, it is that of a
            :class:`TreeState` in ``start``, or else sorted.
        seed: Seeds the starts of DMRG and the search for an order.
        executor: A ``concurrent.futures.Executor`` for rival starts. The result does not depend
            on it.
        progress: Whether to show a progress bar. By default long runs in a terminal show one.

    Returns:
        A :class:`TreeState` on the wires of ``H``, in the order found; it is real if ``H`` and
        ``start`` are. Its ``truncation_error`` is its infidelity to the DMRG state.

    Raises:
        TypeError: If ``H`` is no observable on qubits, or ``start`` is no state.
        ValueError: If ``H`` is not Hermitian, ``start`` does not fit its wires, or ``width`` needs
            a block of more than 12 wires.

    **Example**

    >>> H = qml.spin.fermi_hubbard("chain", [4], hopping=1, coulomb=4)
    >>> half_filled = plm.ground_state(H, width=4, start=[1, 0, 0, 1, 1, 0, 0, 1])
    >>> print(f"{half_filled.expval(H):.5f}")
    -1.95315
    """
    width, reorder = _checks.integer("width", width, 0), _checks.flag("reorder", reorder)
    rng, executor = _checks.generator(seed), _checks.executor(executor)
    problem = read_start(H, start, rng)
    width = min(width, len(problem.wires) // 2)
    if 2 * width > _checks.MAX_BLOCK_WIRES:
        raise ValueError(
            f"width={width} needs blocks of {2 * width} wires, and the limit is "
            f"{_checks.MAX_BLOCK_WIRES}. Pass width={_checks.MAX_BLOCK_WIRES // 2} or less."
        )
    with progress_bar("ground state", progress) as bar:
        show(bar, "comparing starts")
        rough = _compare_starts(problem, reorder, rng, executor)
        show(bar, f"DMRG from {rough.energy:.8g}")
        solution = _converge(problem, rough, max(_FINAL_BOND, 2 * 2**width), reorder, rng)
        show(bar, f"choosing a tree for {solution.energy:.8g}")
        trees = _cut_to_trees(problem, solution, width, reorder, rng)
        tree, tensors = _choose_tree(problem, trees, solution.energy)
        tree = _minimize(problem, tree, solution.energy, lambda energy: show(bar, f"{energy:.8g}"))
    if _is_better_start(problem, start, tree, width):
        logger.info("The start is lower than the tree that was found, and is kept.")
        tree = TreeState(tuple(range(start.n_wires)), start.blocks)
        tensors = solution.permute(np.argsort(solution.order))
    infidelity = max(0.0, 1 - abs(walks.overlap_with_mps(tree.blocks, tensors)) ** 2)
    label_of: dict[Hashable, Hashable] = dict(enumerate(problem.wires))
    return TreeState(tuple(label_of[site] for site in tree.wires), tree.blocks, infidelity)


def _is_better_start(problem: Start, start: Any, tree: TreeState, width: int) -> bool:
    """Whether ``start`` is itself an answer, and a lower one than ``tree``."""
    if not isinstance(start, TreeState) or max(block.width for block in start.blocks) > width:
        return False
    hamiltonian, tensors = problem.hamiltonian, problem.states[0]
    if not _affordable_steps(hamiltonian, tree) or not _affordable_steps(hamiltonian, start):
        return False
    if problem.sector.weight_outside(tensors) > _NEGLIGIBLE:
        return False
    energy = TreeState(tuple(range(start.n_wires)), start.blocks).expval(hamiltonian.sentence)
    return bool(energy < tree.expval(hamiltonian.sentence))


def _compare_starts(
    problem: Start, reorder: bool, rng: np.random.Generator, executor: Executor | None
) -> _Solution:
    """Run DMRG at a small bond from each start, in the given order and in that of the couplings."""
    orders = [np.arange(len(problem.wires))]
    if reorder:
        by_couplings = ordering.order_by_weights(problem.hamiltonian.couplings(), seed=rng)
        orders += [by_couplings] if (by_couplings != orders[0]).any() else []
    jobs = [
        (problem.hamiltonian, problem.sector, tensors, order, _TRIAL_BOND)
        for order in orders
        for tensors in problem.states
    ]
    solutions = map_on(executor, _run_dmrg, *zip(*jobs))
    good = min(s.energy for s in solutions) + _SAME_ENERGY * problem.hamiltonian.scale
    return next(solution for solution in solutions if solution.energy <= good)


def _converge(
    problem: Start, rough: _Solution, bond: int, reorder: bool, rng: np.random.Generator
) -> _Solution:
    """Run DMRG at the full bond, in the order that suits the rough state."""
    hamiltonian = problem.hamiltonian.permute(rough.order)
    sector = problem.sector.permute(rough.order)
    given = np.arange(len(rough.order))
    order = ordering.orders_for_mps(rough.tensors, seed=rng)[0] if reorder else given
    solution = _run_dmrg(hamiltonian, sector, rough.tensors, order, bond)
    if solution.energy > rough.energy + _SAME_ENERGY * hamiltonian.scale:
        unmoved = _run_dmrg(hamiltonian, sector, rough.tensors, given, bond)
        solution = min(solution, unmoved, key=lambda candidate: candidate.energy)
    return solution._replace(order=rough.order[solution.order])


def _run_dmrg(
    hamiltonian: Hamiltonian, sector: Sector, start: Tensors, order: np.ndarray, bond: int
) -> _Solution:
    permuted = [np.real_if_close(t, 1e-12) for t in mps.permute(start, order, 2 * bond)[0]]
    tensors, energy = lowest_state(
        hamiltonian.permute(order), permuted, sector.permute(order), bond
    )
    return _Solution(order, tensors, energy)


def _cut_to_trees(
    problem: Start, solution: _Solution, width: int, reorder: bool, rng: np.random.Generator
) -> Iterator[tuple[TreeState, Tensors]]:
    """Trees on the sites of the Hamiltonian, each with the MPS in its own order.

    An even split is often the worst cut of a state, so the root's is also moved off the centre.
    """
    n_sites = len(solution.order)
    for shift in range(3 if n_sites > 2 * width + 2 else 1):
        nodes = _halve_after(n_sites, (n_sites + 1) // 2 - shift)
        orders = [np.arange(n_sites)]
        if reorder:
            runs = [node[:2] for node in nodes]
            found = ordering.orders_for_mps(solution.tensors, runs=runs, width=width, seed=rng)
            orders.append(found[0])
        for order in orders:
            tensors = solution.permute(order)
            sites = solution.order[order]
            charges = problem.sector.charges[:, sites]
            blocks, error, _ = disentangle(tensors, nodes, width, _NEGLIGIBLE, charges)
            yield TreeState(tuple(sites.tolist()), tuple(blocks), error), tensors


def _halve_after(n_sites: int, cut: int) -> list[Node]:
    """The nodes of two balanced trees, over the first ``cut`` sites and the rest, and a root."""
    if not 0 < cut < n_sites:
        return TREE.nodes(n_sites)
    left = TREE.nodes(cut)
    right = [
        Node(start + cut, stop + cut, level) for start, stop, level in TREE.nodes(n_sites - cut)
    ]
    return [*left, *right, Node(0, n_sites, 1 + max(left[-1].level, right[-1].level))]


def _choose_tree(
    problem: Start, trees: Iterator[tuple[TreeState, Tensors]], goal: float
) -> tuple[TreeState, Tensors]:
    """The first tree, unless a later one is clearly nearer to the energy ``goal``."""
    hamiltonian, best, least = problem.hamiltonian, None, np.inf
    for tree, tensors in trees:
        if _affordable_steps(hamiltonian, tree):
            excess = tree.expval(hamiltonian.sentence) - goal
        else:
            excess = tree.truncation_error * hamiltonian.scale
        kept = excess < (1 - _CLEAR_GAIN) * least
        logger.info("%r in the order %s loses %.3g; kept: %s.", tree, tree.wires, excess, kept)
        if kept:
            best, least = (tree, tensors), excess
        if least < _SAME_ENERGY * hamiltonian.scale:
            break
    assert best is not None
    return best


def _affordable_steps(hamiltonian: Hamiltonian, tree: TreeState) -> int:
    """Each word passes through each of the largest blocks; fewer than ten steps count as none."""
    products = len(hamiltonian.words) * max(b.isometry.size * 2**b.width for b in tree.blocks)
    steps = min(_MAX_STEPS, int(_MAX_PRODUCTS / max(products, 1)))
    return steps if steps >= lbfgs.WINDOW else 0


def _minimize(
    problem: Start, tree: TreeState, goal: float, report: Callable[[float], None]
) -> TreeState:
    """Lower the energy of a tree, changing only the entries that keep its sector and reality."""
    steps, H = _affordable_steps(problem.hamiltonian, tree), problem.hamiltonian.sentence
    if not steps:
        logger.info("The tree is too wide to train with this Hamiltonian, and stays as it was cut.")
        return tree
    excess = tree.expval(H) - goal
    if excess < _SAME_ENERGY * problem.hamiltonian.scale:
        return tree
    ansatz = TreeAnsatz(tree)
    allowed = allowed_entries(tree.blocks, problem.sector.charges[:, np.array(tree.wires)])
    real = problem.hamiltonian.is_real and not any(b.isometry.imag.any() for b in tree.blocks)
    space = ansatz._geometry()
    space.restrict(np.column_stack([allowed, allowed & (not real)]))
    objective = lbfgs.Objective(lambda: ansatz.expval(H), space.weights, steps, report)
    lbfgs.minimize(objective, space, tolerance=_STALLED * excess)
    logger.info("L-BFGS reached %.10g in %d steps.", objective.lowest, len(objective.energies))
    return ansatz.to_state()
