"""Other orders of a state's wires, for circuits whose labels or ``placement`` hide the order."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from ..states import mps
from ..states.mps import Tensors
from ..states.ordering import orders_for_mps
from .circuit import Circuit
from .gates import relabel

logger = logging.getLogger(__name__)

#: Another order is searched if its MPS has less than this share of the given one's parameters,
#: and below the second share the given order is not searched at all. Arbitrary.
WORTH_TRYING, CLEAR_WIN = 0.9, 0.7
#: The largest bond of an MPS that is reordered. Arbitrary: a swap's SVD then takes 0.1 s.
_MAX_BOND = 256
#: Losses below this are rounding. Derived: a few hundred times the precision of a double.
_ROUNDING = 1e-13


def promising_orders(tensors: Tensors, max_infidelity: float) -> list[tuple[np.ndarray, Tensors]]:
    """The orders that deserve a search, each with the right-canonical MPS in that order.

    A circuit needs about one CNOT for every four real parameters, so an order is judged by the
    size of its MPS, without the Schmidt values that ``max_infidelity`` can spare.
    """
    given, min_weight = np.arange(len(tensors)), max(max_infidelity, _ROUNDING) / len(tensors)
    # What is kept of every bond is then well above what this copy loses.
    truncated, _ = mps.compress(tensors, min_weight=min_weight / 10)
    bond = max(tensor.shape[2] for tensor in truncated)
    if not 2 < bond <= _MAX_BOND:  # An entangled state has no order with bonds below 2.
        return [(given, tensors)]

    def size_in(order: np.ndarray) -> float:
        permuted, _ = mps.permute(truncated, order, _MAX_BOND)
        size = count_parameters(permuted, max_infidelity)
        logger.info("In the order %s the MPS has %d parameters.", order.tolist(), size)
        return size

    others = [order for order in orders_for_mps(truncated) if (order != given).any()]
    sizes = [size_in(order) for order in others]
    share = min(sizes) / size_in(given) if others else 1.0
    if share >= WORTH_TRYING:
        return [(given, tensors)]
    best = others[int(np.argmin(sizes))]
    permuted, lost = mps.permute(tensors, best, 2 * _MAX_BOND)
    if lost > _ROUNDING:  # The circuit's infidelity could then not be measured.
        return [(given, tensors)]
    return [(best, permuted)] + [(given, tensors)] * (share >= CLEAR_WIN)


def count_parameters(tensors: Tensors, max_infidelity: float) -> int:
    """The free entries of an MPS without the Schmidt values that ``max_infidelity`` can spare."""
    kept, _ = mps.compress(tensors, min_weight=max(max_infidelity, _ROUNDING) / len(tensors))
    return mps.free_parameters(kept)


def restore_order(circuit: Circuit, order: np.ndarray) -> Circuit:
    """Turn a circuit for the MPS with site ``order[k]`` at place k into one for the MPS itself."""
    if circuit.lattice is None and circuit.coupling is None:
        return replace(circuit, _gates=relabel(circuit._gates, order.tolist()))
    return replace(circuit, _sites=tuple(circuit._sites[place] for place in np.argsort(order)))
