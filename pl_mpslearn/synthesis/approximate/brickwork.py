"""Brickworks and MERAs of single CZs. Layers are listed from the last applied to the first.

A deeper circuit is fitted afresh, all at once. One that is grown a layer at a time keeps the local
minima of its shallow ancestors, and ends at two or three times the loss.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import cycle, groupby, islice

import numpy as np

from ..gates import Pair, matchings
from ..optimizer.fit import Fit
from ..optimizer.layout import Layout
from .candidates import Links

Layer = list[Pair]

#: A digit picks the even or the odd pairs. Single CZs spread correlations fastest, two in a row
#: make any real gate or Ising coupling, and three make any gate.
BRICKWORKS = ("01", "10", "0011", "1100", "000111", "111000")
#: The first level of a MERA, and each later one. All end with the even pairs, which then merge.
MERAS = (("010", "10"), ("110", "110"), ("0110", "110"), ("1100", "1100"), ("101100", "1100"))
#: The rotations of a fresh circuit start this far from the identity. Arbitrary.
_START_NOISE = 0.25


def bricks(wires: Sequence[int], digits: Iterable[str]) -> list[Layer]:
    """For each digit, the even (0) or odd (1) pairs of neighbours among ``wires``."""
    layers = (list(zip(wires[int(digit) :: 2], wires[int(digit) + 1 :: 2])) for digit in digits)
    return [layer for layer in layers if layer]


def mera(n_wires: int, first: str, later: str) -> list[Layer]:
    """Levels of bricks on half as many wires each time. The right wire of each pair goes on."""
    wires, layers, digits = list(range(n_wires)), list[Layer](), first
    while len(wires) > 2:
        layers += bricks(wires, digits)
        wires, digits = wires[1::2] + wires[-1:] * (len(wires) % 2), later
    return layers + bricks(wires, "0")  # One CZ makes any state of two wires.


def brickwork(backbone: Sequence[Pair], digits: str) -> list[Layer]:
    """One period of a pattern on the links of a tree. A 1 stands for all but the first matching."""
    even, *others = matchings(sorted(backbone))
    runs = [(digit, len(list(run))) for digit, run in groupby(digits)]
    kinds = {"0": [even], "1": others}
    return [layer for digit, count in runs for layer in kinds[digit] for _ in range(count)]


def fresh_layout(
    n_wires: int, layers: Sequence[Layer], rng: np.random.Generator, real: bool
) -> Layout:
    """Layers between rotations that are drawn around the identity."""
    pairs = [pair for layer in reversed(layers) for pair in layer]
    noise = rng.normal(size=(n_wires + 2 * len(pairs), 4))
    return Layout.of_czs(np.array(pairs), np.eye(1, 4) + _START_NOISE * noise, real)


def fit_layers(fit: Fit, depth: int, layers: Sequence[Layer]) -> None:
    """Fit a fresh circuit of some layers, repeated up to a depth."""
    layers = list(islice(cycle(layers), depth))
    fit.converge(fresh_layout(fit.layout.n_wires, layers, fit.rng, fit.layout.real))


def add_last_layers(fit: Fit, depth: int, links: Links) -> None:
    """Put layers after all others, each twice over so that it changes nothing at first."""
    layout = fit.layout
    for layer in bricks(range(layout.n_wires), "01" * depth):
        for pair in (pair for pair in layer if links is None or pair in links):
            layout = layout.with_cz(len(layout.kinds), pair, fit.rng, count=2)
        if layout.depth >= depth:
            break
    fit.converge(layout)


def fill_idle_wires(fit: Fit, links: Links, max_depth: float) -> None:
    """Put a CZ between neighbours wherever both wires wait idle at the start, and refit.

    Most wires of a tree or a MERA wait for its top, so these gates add no depth.
    """
    layout, n_wires = fit.layout, fit.layout.n_wires
    needed = layout.layers_from_end[:n_wires].copy()
    # One CZ makes any state of two fresh wires, so a second before it gains nothing.
    openers = layout.wires[layout.entanglers[layout.layers[layout.entanglers] == 1]].tolist()
    for wire in [*range(0, n_wires - 1, 2), *range(1, n_wires - 1, 2)]:
        pair, layers = (wire, wire + 1), np.max(needed[wire : wire + 2]) + 1
        if layers <= max_depth and list(pair) not in openers and (links is None or pair in links):
            layout, needed[wire : wire + 2] = layout.with_cz(n_wires, pair, fit.rng), layers
    if layout is not fit.layout:
        fit.converge(layout)
