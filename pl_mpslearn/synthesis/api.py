""":func:`synthesize`: its options, the orders of the wires that it tries, and its progress."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._progress import progress_bar
from ..simulation.hamiltonian import Hamiltonian
from ..states.build import read_state
from ..states.mps import Tensors
from ..states.tree import TreeState
from .approximate.candidates import CircuitCost, Effort
from .approximate.search import as_mps, search
from .budget import Budget
from .circuit import Circuit
from .gates import is_real
from .orders import promising_orders, restore_order
from .parities import choose_tapering
from .routing.chip import Chip

#: The scale of a search's work, in about CPU seconds, between these numbers of wires. Below them it
#: is in proportion to the wires, and above them to this power of the wires. Arbitrary.
WORK, _FEW_WIRES, _MANY_WIRES, _MANY_POWER = 20.0, 12, 64, 0.75
#: The default infidelity. Arbitrary: far below any device's error, and far above rounding.
_EXACT = 1e-10
#: Each later form of the state gets this many times less work than the one before. Arbitrary.
_LATER_FORMS = 3
_BAR_FORMAT = "{l_bar}{bar}| {elapsed}"


def synthesize(
    state: Any,
    *,
    max_infidelity: float | None = None,
    hamiltonian: Any = None,
    max_energy_error: float | None = None,
    minimize: str = "depth",
    lattice: Sequence[int] | None = None,
    coupling: Any = None,
    seed: Any = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Circuit:
    """Find a shallow circuit of CNOTs and one-qubit rotations that prepares a state.

    By default the circuit is exact, and is compiled block by block. With a ``max_infidelity``
    above 1e-9, brickworks, MERAs, symmetric circuits, trees and staircases compete, with all their
    gates fitted together. That search counts its work. It takes 2 to 20 CPU seconds up to 64 wires,
    and nearly in proportion beyond. A deep circuit that is about to win may take a minute or two.

    Where another order of the wires holds the state with less entanglement, that one is searched.
    The labels keep their meaning: on a chip, read ``placement``.

    Args:
        state: A :class:`TreeState`, or what :func:`from_vector` or :func:`from_mps` takes with
            its default options.
        max_infidelity: The infidelity to ``state`` that may be spent on a shorter circuit. By
            default it is 1e-10, or unlimited if there is a ``max_energy_error``.
        hamiltonian: An observable on the state's wires. The circuit then reports its
            ``energy_error``, and its ``weight_outside_sector`` of the sums of Zs that it conserves.
        max_energy_error: How far the circuit's energy may lie from the state's, in the units of
            ``hamiltonian``; 1.6e-3 is chemical accuracy. The part of the circuit's state inside the
            sector keeps to this too, and at most 1% of the weight leaves the sector.
        minimize: ``"depth"`` for the fewest layers of CNOTs, or ``"cnots"`` for the fewest CNOTs.
            On up to 14 wires both make the same search, and pick from what it finds.
        lattice: The sides of a line ``(n,)``, a grid ``(rows, columns)`` or a lattice of more
            dimensions. CNOTs then join neighbours only.
        coupling: A chip, in place of ``lattice``: a list of edges, a networkx graph, or a Qiskit
            backend or ``Target``. CNOTs then lie on its edges, in either direction. If it has
            error rates, which a graph holds as ``error`` on its edges and nodes, dead links are
            never used and the circuit goes on the best qubits.
        seed: Seeds the fits.
        executor: A ``concurrent.futures.Executor`` for rival layouts and for the blocks of a layer.
            The result does not depend on it.
        progress: Whether to show a progress bar. By default long runs in a terminal or notebook do.

    Returns:
        The best :class:`Circuit` found. Its ``infidelity`` is measured from its gates, and is at
        most ``max_infidelity``, up to rounding. Its ``placement`` says where each wire ends up.

    Raises:
        TypeError: If ``state`` is no state, or an option has the wrong type.
        ValueError: If the lattice or graph is too small, an option is out of range, or the state
            needs more than 5 million CNOTs.

    **Example**

    >>> plm.synthesize(plm.from_mps(plm.families.ghz(64).tensors), seed=0)
    Circuit(64 wires, 63 CNOTs at depth 6)
    >>> state = plm.families.random_mps(8, 2, seed=0)
    >>> line = [(qubit, qubit + 1) for qubit in range(9)]
    >>> circuit = plm.synthesize(state, max_infidelity=0.05, coupling=line, seed=0)
    >>> circuit.cnot_depth <= 4 and circuit.infidelity <= 0.05
    True
    """
    max_infidelity, max_energy_error = _check_budgets(max_infidelity, hamiltonian, max_energy_error)
    minimize = _checks.choice("minimize", minimize, ("depth", "cnots"))
    rng, executor = _checks.generator(seed), _checks.executor(executor)
    state, labels = read_state(state)
    chip = Chip.choose(labels, lattice, coupling)
    budget = Budget(as_mps(state), max_infidelity, max_energy_error)
    if hamiltonian is not None:
        budget = replace(budget, hamiltonian=Hamiltonian.read(hamiltonian, labels, "hamiltonian"))
        if not budget.tensors:
            raise ValueError(
                "hamiltonian needs the state as an MPS, and that is past the memory limit. Leave "
                "it out, or build the state with a smaller max_width."
            )
    with progress_bar("synthesis", progress, total=1, bar_format=_BAR_FORMAT) as bar:

        def report(done: float) -> None:  # The search of each form counts from zero.
            bar.update(max(0.0, done - bar.n))

        effort = Effort(work_for(len(labels)), rng, executor, report)
        circuits = _search_each_form(state, chip, budget, minimize, effort)
    best = min(circuits, key=lambda c: _cost(c).ranked(minimize, is_real(c._gates)))
    return chip.move_to_best_qubits(best)


def _search_each_form(
    state: TreeState | Tensors, chip: Chip, budget: Budget, minimize: str, effort: Effort
) -> list[Circuit]:
    """Search for the tapered state, and then in each promising order of the wires."""
    tensors, goal = budget.tensors, budget.goal
    orders, tapered = [(np.arange(len(chip.sites)), tensors)], None
    if tensors and not chip.in_place:
        orders = promising_orders(tensors, goal.max_infidelity)
    if tensors and chip.graph is None and goal.max_infidelity > _EXACT:
        tapered, orders = choose_tapering(tensors, goal, orders)

    found = tapered.search(chip, goal, minimize, effort) if tapered else []
    circuits = [budget.measure(circuit) for circuit in found]
    for order, permuted in orders:
        if circuits:
            to_beat = CircuitCost(*np.min([*map(_cost, circuits)], axis=0))
            effort = effort._replace(total=effort.total / _LATER_FORMS, to_beat=to_beat)
        given = permuted is tensors  # In the given order, a tree's own blocks compete too.
        own = budget if given else budget.permute(order, permuted)
        found = search(state if given else permuted, chip, own.goal, minimize, effort)
        circuits += [restore_order(own.measure(circuit), order) for circuit in found]
    effort.report(1.0)
    return circuits


def _cost(circuit: Circuit) -> CircuitCost:
    return CircuitCost(circuit.cnot_depth, circuit.cnot_count)


def _check_budgets(
    max_infidelity: Any, hamiltonian: Any, max_energy_error: Any
) -> tuple[float, float]:
    """Both limits, where 1 and infinity stand for none."""
    if max_energy_error is None:
        max_infidelity = _EXACT if max_infidelity is None else max_infidelity
        return _checks.fraction("max_infidelity", max_infidelity, allow_zero=True), math.inf
    if hamiltonian is None:
        raise ValueError("max_energy_error needs an energy. Pass hamiltonian= too.")
    max_energy_error = _checks.positive("max_energy_error", max_energy_error)
    if max_infidelity is None:
        return 1.0, max_energy_error
    return _checks.fraction("max_infidelity", max_infidelity, allow_zero=True), max_energy_error


def work_for(n_wires: int) -> float:
    """The scale of the work of one call."""
    return WORK * min(n_wires / _FEW_WIRES, max(1.0, n_wires / _MANY_WIRES) ** _MANY_POWER)
