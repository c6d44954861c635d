"""Qubit tapering: a wire that always holds the parity of some others costs only their CNOTs.

A molecule keeps the parity of its electrons of each spin, and one for each reflection. Each such
wire that is left out halves the state that has to be searched for. Bravyi et al.,
arXiv:1701.08213, taper a Hamiltonian so; here the parities are read from the state alone.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from ..states import mps
from ..states.mps import Tensors
from .approximate.candidates import Effort, Goal
from .approximate.search import search
from .circuit import Circuit
from .gates import CNOT, RY, Row, as_table, relabel
from .orders import CLEAR_WIN, WORTH_TRYING, count_parameters, promising_orders
from .routing.chip import Chip

logger = logging.getLogger(__name__)

Orders = list[tuple[np.ndarray, Tensors]]

#: The most wires, as the parities are found on the state vector. Arbitrary.
_MAX_WIRES = 20
#: Tapering seldom pays unless it leaves at most this part of the wires. Arbitrary.
_MOST_KEPT = 0.9
#: The part of the goal that may go to bit strings which break a parity. Arbitrary.
_BROKEN_SHARE = 0.2
#: A CNOT has about this many parameters of an MPS. Derived: two real angles, or four for complex.
_PARAMETERS_PER_CNOT = 2


@dataclass(frozen=True, eq=False)
class Tapered:
    """A state as a smaller one, followed by gates that write parities on the other wires.

    Attributes:
        tensors: The smaller state, right-canonical.
        kept: The wire of each of its sites.
        gates: The gate table that follows it.
        places: For each of its amplitudes, the index of that amplitude in the whole state.
        weight: The whole state's weight on those.
    """

    n_wires: int
    tensors: Tensors
    kept: list[int]
    gates: np.ndarray
    places: np.ndarray
    weight: float

    def count_parameters(self, max_infidelity: float) -> float:
        """The size of the smaller state, with the worth of the CNOTs after it."""
        cnots = int(np.count_nonzero(self.gates[:, 0] == CNOT))
        return count_parameters(self.tensors, max_infidelity) + _PARAMETERS_PER_CNOT * cnots

    def expand(self, tensors: Tensors) -> Tensors:
        """What the gates make of a state of the kept wires."""
        vector = np.zeros(2**self.n_wires, complex)
        vector[self.places] = mps.to_vector(tensors)
        return mps.from_vector(vector)

    def search(self, chip: Chip, goal: Goal, minimize: str, effort: Effort) -> list[Circuit]:
        """Search for the smaller state, with all pairs linked, and add the gates after it."""
        error = goal.error and (lambda tensors: goal.error(self.expand(tensors)))  # type: ignore[misc]
        smaller = Goal(max(0.0, 1 - (1 - goal.max_infidelity) / self.weight), error)
        own_chip, circuits = Chip.choose(tuple(self.kept), None, None), []
        for circuit in search(self.tensors, own_chip, smaller, minimize, effort):
            gates = np.vstack([relabel(circuit._table(), self.kept), self.gates])
            infidelity = 1 - self.weight * (1 - circuit.infidelity)
            circuits.append(chip.circuit(gates, chip.sites, infidelity))
        return circuits


def choose_tapering(tensors: Tensors, goal: Goal, orders: Orders) -> tuple[Tapered | None, Orders]:
    """The tapered state if it deserves a search, and the orders of the whole that still do."""
    if (tapered := taper(tensors, goal)) is None:
        return None, orders
    size = tapered.count_parameters(goal.max_infidelity)
    logger.info("On the wires %s alone, the state is worth %d parameters.", tapered.kept, size)
    share = size / max(1, count_parameters(orders[0][1], goal.max_infidelity))
    # A parity makes half the entries of the whole state's MPS zero, which may cost no gates.
    return (tapered if share < WORTH_TRYING else None), (orders if 2 * share >= CLEAR_WIN else [])


def taper(tensors: Tensors, goal: Goal) -> Tapered | None:
    """Leave out the wires that are parities of others, if the goal can spare the exceptions."""
    n_wires = len(tensors)
    if n_wires > _MAX_WIRES or max(map(len, tensors)) <= 2:  # Nothing beats a bond of 2.
        return None
    vector = mps.to_vector(tensors)
    weights = np.abs(vector) ** 2
    rising = np.argsort(weights)
    support = rising[np.cumsum(weights[rising]) > _BROKEN_SHARE * goal.max_infidelity]
    ones = [weights.reshape(2**wire, 2, -1)[:, 1].sum() for wire in range(n_wires)]

    masks, kept, rows = _constant_parities(support, n_wires), list(range(n_wires)), list[Row]()
    while len(masks) and len(kept) > 2:
        mask = int(masks[np.argmin(np.bitwise_count(masks))])
        wires = [wire for wire in kept if mask >> (n_wires - 1 - wire) & 1]
        dropped = min(wires, key=lambda wire: abs(ones[wire] - 0.5))
        odd = (mask & int(support[0])).bit_count() % 2
        cnots = [(CNOT, wire, dropped, 0.0) for wire in wires if wire != dropped]
        rows = [(RY, dropped, dropped, np.pi)] * odd + cnots + rows
        masks = masks[masks >> (n_wires - 1 - dropped) & 1 == 0]
        kept.remove(dropped)
    if len(kept) > _MOST_KEPT * n_wires:
        return None

    smaller = mps.from_vector(vector[_places(kept, rows, n_wires)])
    order, smaller = promising_orders(smaller, goal.max_infidelity)[0]
    kept = [kept[site] for site in order]
    places = _places(kept, rows, n_wires)
    weight = min(1.0, weights[places].sum())
    tapered = Tapered(n_wires, smaller, kept, as_table(rows), places, weight)
    spent = 0.0 if goal.error is None else goal.error(tapered.expand(smaller))
    return tapered if spent < 3 * _BROKEN_SHARE else None


def _constant_parities(support: np.ndarray, n_wires: int) -> np.ndarray:
    """The sets of wires, as bit masks, whose parity is the same in all of some bit strings."""
    sums = np.bincount(support, minlength=2**n_wires)
    for wire in range(n_wires):  # The Walsh–Hadamard transform.
        even, odd = sums.reshape(2**wire, 2, -1).swapaxes(0, 1)
        sums = np.stack([even + odd, even - odd], axis=1)
    return np.flatnonzero(np.abs(sums) == len(support))[1:]


def _places(kept: list[int], rows: list[Row], n_wires: int) -> np.ndarray:
    """Run the gates on every bit string of the kept wires. Each RY flips a zero."""
    places = np.zeros(1, np.int64)
    for wire in kept:
        places = (places[:, None] | [0, 1 << n_wires - 1 - wire]).ravel()
    for kind, control, target, _ in rows:
        flips = places >> n_wires - 1 - control & 1 if kind == CNOT else 1
        places ^= flips << n_wires - 1 - target
    return places
