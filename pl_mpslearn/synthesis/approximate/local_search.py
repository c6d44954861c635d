"""Local search: add, move or redraw gates where the loss lies, and refit a window around them."""

from __future__ import annotations

import math

import numpy as np

from ..gates import Pair
from ..optimizer.fit import Fit
from ..optimizer.layout import Layout
from .candidates import Links

#: Gradients for one edit. With a quarter of these, few edits overtake the settled circuit.
#: Arbitrary.
_EDIT_STEPS = 600
#: A call makes at most this many edits and one more for each wire, in so many passes. Arbitrary.
_LEAST_EDITS, _PASSES = 10, 2
#: The probability of each kind of edit. Arbitrary.
_EDITS = {"add": 0.4, "move": 0.3, "redraw": 0.3}
#: Kinds of noise, as (wires to each side, size): a few wires drawn afresh, or many wires moved a
#: little. Arbitrary.
_NOISES = ((1, 1.0), (3, 0.3), (3, 0.15))
#: Places that are drawn for a new gate before the depth is taken to leave no room. Arbitrary.
_DRAWS = 8


def search_locally(
    fit: Fit, goal: float, links: Links, *, max_depth: float = math.inf, cnot_price: float = 0.0
) -> None:
    """Try random edits where the loss lies, and keep those that gain.

    Args:
        fit: The circuit, which is changed.
        goal: The loss at which to stop.
        links: Where a CZ may go.
        max_depth: No edit goes past this depth.
        cnot_price: What one more CZ must gain.
    """
    n_wires = fit.target.n_wires
    affordable = (fit.max_work - fit.work) / (_EDIT_STEPS / 2 * fit.edit_work)
    count = int(min(_LEAST_EDITS + n_wires, affordable) / _PASSES) + 1
    for _ in range(_PASSES):
        if fit.loss <= goal or fit.exhausted:
            return
        shares = fit.overlap.loss_profile(fit.layout.gates)
        for wire in np.sort(fit.rng.choice(n_wires, count, p=shares / shares.sum())).tolist():
            layout, touched = _draw_edit(fit, wire, links, max_depth)
            price = cnot_price * (layout.cnots - fit.layout.cnots)
            fit.attempt(layout, touched, -price, _EDIT_STEPS)
            if fit.loss <= goal or fit.exhausted:
                return
        fit.polish(_EDIT_STEPS // 4)


def _draw_edit(fit: Fit, wire: int, links: Links, max_depth: float) -> tuple[Layout, list[int]]:
    """Add a CZ on a wire, move one, or redraw the gates around it. Returns the wires touched."""
    layout, rng, touched = fit.layout, fit.rng, []
    kind = rng.choice(list(_EDITS), p=list(_EDITS.values()))
    near = _entanglers_on(layout, [wire])
    if kind == "move" and len(near):
        gate = rng.choice(near)
        layout, touched = fit.without_entangler(gate), layout.wires[gate].tolist()
    options = _pairs_on(wire, fit.layout, links)
    for _ in range(_DRAWS if options and kind != "redraw" else 0):
        pair = options[rng.integers(len(options))]
        at = rng.choice([layout.n_wires, *(_entanglers_on(layout, list(pair)) + 3)])
        if layout.depth_with_cz(at, pair) <= max_depth:
            return fit.with_cz(layout, at, pair, [*touched, *pair]), [*touched, *pair]
    reach, size = _NOISES[rng.integers(len(_NOISES))]
    noisy = fit.layout.with_noise(range(wire - reach, wire + reach + 1), size, rng)
    return noisy, [wire - reach + 1, wire + reach - 1]


def _entanglers_on(layout: Layout, wires: list[int]) -> np.ndarray:
    gates = layout.entanglers
    return gates[(layout.wires[gates, :, None] == wires).any(axis=(1, 2))]


def _pairs_on(wire: int, layout: Layout, links: Links) -> list[Pair]:
    """Where a new CZ on a wire may go. With all pairs linked: nearby, or beside one it has."""
    if links is not None:
        return [link for link in links if wire in link]
    partners = layout.wires[_entanglers_on(layout, [wire])].ravel().tolist()
    others = {*range(max(0, wire - 2), min(layout.n_wires, wire + 3)), *partners} - {wire}
    return [(min(wire, other), max(wire, other)) for other in sorted(others)]
