"""Grow many layouts a layer at a time, and drop those that fall behind."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from ..gates import Pair
from .effort import Effort
from .fit import Fit
from .layouts import MAX_DEPTH, Layer, brickworks, meras
from .mending import MENDABLE, Links, fill, mend
from .sketch import Sketch
from .target import Target

#: Gradients after the last layer of a turn, and after each one before it.
_TURN_STEPS, _LAYER_STEPS = 300, 80
#: From each depth on, the most layouts that stay in. A layer costs 1.4 times the one before.
_FIELD = {0: 6, 6: 4, 9: 3, 12: 2, 16: 1}
#: From this depth on, a layout drops out when its loss is this many times the leader's.
_SORTED_DEPTH, _OUTRUN = 8, 2.5
#: So many layouts, within this factor of the least loss, are mended after each layer once they are
#: close to the goal, with this part of the work.
_LEADERS, _LEADING, _MEND_SHARE = 2, 1.5, 0.02
#: A layout that is still far from the goal gets no turn after this part of the work.
_FAR_SHARE = 0.25
#: A layout with no layers left drops out when a turn leaves more than this part of its loss.
_STALLED = 0.9


@dataclass
class Runner:
    """A fit, and the layers that it has yet to take.

    A layer goes before all the others, where the wires are still zeros and it changes nothing. If
    ``outer``, it goes after them and twice over, which changes nothing either. When the layers
    have run out, mending alone fills the depth that each turn allows.

    Attributes:
        stride: The layers that it takes in a turn.
        allowance: The work of mending in its next turn.
    """

    fit: Fit
    layers: Sequence[Layer]
    links: Links
    outer: bool = False
    stride: int = 1
    allowance: float = 0.0
    stalled: bool = False


class Entry(NamedTuple):
    """Layouts that join the race at some depth, and are made only if it gets there."""

    depth: int
    runners: Callable[[], list[Runner]]


def fresh_entries(
    target: Target, backbone: Sequence[Pair], links: Links, effort: Effort
) -> list[Entry]:
    """Brickworks and, if all pairs are linked, MERAs, each from the closest product state.

    Half a MERA says little about the whole, so each is built in one turn, at its full depth.
    """
    rng = effort.generator()
    product = Fit(target, Sketch.random_product(target.n_wires, rng), rng)
    product.polish(_TURN_STEPS)

    def runners(layouts: list[list[Layer]], stride: int) -> list[Runner]:
        fits = [product.fork(effort.generator()) for _ in layouts]
        return [Runner(fit, layers, links, stride=stride) for fit, layers in zip(fits, layouts)]

    entries = [
        Entry(0, partial(runners, [[]], 0)),
        Entry(1, partial(runners, brickworks(backbone), 1)),
    ]
    for layers in meras(target.n_wires) if links is None else ():
        entries.append(Entry(len(layers), partial(runners, [layers], len(layers))))
    return entries


def race(
    entries: Sequence[Entry], effort: Effort, max_depth: float, mending: bool
) -> Iterator[list[Fit]]:
    """Yield copies of the fits, best first, after each turn."""
    runners, far_until = list[Runner](), effort.spent + _FAR_SHARE * effort.total
    for depth in range(MAX_DEPTH + max(entry.depth for entry in entries)):
        if depth > max_depth:
            return
        field = min(size for start, size in _FIELD.items() if start <= depth)
        going = [r for r in runners if _goes_on(r, effort.spent < far_until)][:field]
        if going and depth >= _SORTED_DEPTH:
            going = [r for r in going if r.fit.loss < _OUTRUN * going[0].fit.loss]
        for rank, runner in enumerate(going):
            leads = rank < _LEADERS and runner.fit.loss < _LEADING * going[0].fit.loss
            runner.allowance = _MEND_SHARE * effort.total * (mending and leads)
        # The last entry is let in even when the work is spent: it may be the only one that can win.
        due = [e for e in entries if e.depth == depth and (effort.left or e is entries[-1])]
        joining = [runner for entry in due for runner in entry.runners()]
        if any(runner.outer for runner in joining):
            far_until = effort.spent + _FAR_SHARE * effort.total
        runners = effort.map(_advanced, (going if effort.left else []) + joining)
        runners = sorted((r for r in runners if r.fit.loss < math.inf), key=lambda r: r.fit.loss)
        if runners:
            yield [runner.fit.fork(effort.generator()) for runner in runners]


def _goes_on(runner: Runner, early: bool) -> bool:
    if runner.fit.loss < MENDABLE * runner.fit.goal:
        return bool(runner.layers) or not runner.stalled
    return bool(runner.layers) and early


def _advanced(runner: Runner) -> Runner:
    fit, count = runner.fit, 1 + runner.outer
    before, depth = fit.loss, fit.sketch.depth + count
    for layer in runner.layers[: runner.stride]:
        sketch = fit.sketch
        for pair in layer:
            sketch = sketch.inserted(len(sketch.pairs) if runner.outer else 0, pair, fit.rng, count)
        fit.restart(sketch, _LAYER_STEPS if runner.stride > 1 else _TURN_STEPS)
        if fit.loss <= fit.goal:
            break
    if runner.stride > 1:
        fit.polish(_TURN_STEPS)
    if len(runner.layers) <= runner.stride and fit.goal < fit.loss < MENDABLE * fit.goal:
        fill(fit, runner.links, max(depth, fit.sketch.depth))
    if runner.allowance and fit.goal < fit.loss < MENDABLE * fit.goal:
        mend(fit, runner.links, fit.work + runner.allowance, max_depth=depth)
    stalled = fit.loss > _STALLED * before
    return replace(runner, layers=runner.layers[runner.stride :], stalled=stalled)
