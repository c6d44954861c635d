"""Take gates away: one at a time by their price, or a whole layer at once."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from ..optimizer.fit import FIT_STEPS, Fit
from ..optimizer.layout import Layout

#: Gradients for a first guess at a price, on the gate's own wires, and for the price itself.
#: Arbitrary.
_GUESS_STEPS, _PRICE_STEPS = 20, 200
#: A guess for a cheap gate is seldom more than this many times its price. Arbitrary.
_OVERSTATED = 1.7
#: The limit on prices rises by this factor a pass. Faster, and dear gates go before cheap ones.
#: Arbitrary.
_LIMIT_GROWTH = 1.6
#: Before pruning ends, this part of the gates is tried whatever their last price. Arbitrary.
_LAST_TRIED = 0.1
#: Gradients for a first guess at which layer a circuit misses least. Arbitrary.
_TRIAL_STEPS = 15
#: The most layers that are tried. Arbitrary.
_MAX_TRIALS = 9
#: A circuit on the way is kept each time that the loss has risen by this part. Arbitrary.
_KEPT_RISE = 0.01

#: Layouts with their losses, the latest last.
History = list[tuple[Layout, float]]


def prune(fit: Fit, goal: float, max_price: float = math.inf) -> tuple[History, float]:
    """Drop two-wire gates, cheapest first, while the loss stays within ``goal``.

    A gate's price is the loss that its removal adds after a refit. Each pass tries the gates whose
    last known price is below a rising limit.

    Returns:
        Some circuits along the way, and the least price among the gates that remain.
    """
    fit.polish(int(min(FIT_STEPS, (fit.max_work - fit.work) / 4 / fit.gradient_work)))
    prices, history, limit = np.full(len(fit.layout.entanglers), np.nan), History(), 0.0
    while len(prices) and not fit.exhausted and fit.loss < goal:
        for index in _along_the_chain(fit.layout, np.isnan(prices)):
            gate = fit.layout.entanglers[index]
            if not fit.exhausted:
                guess = fit.rise(fit.without_entangler(gate), fit.layout.wires[gate], _GUESS_STEPS)
                prices[index] = guess / _OVERSTATED
        spare, count = goal - fit.loss, len(prices)
        ceiling = min(max_price, spare)
        limit = min(
            ceiling, max(_LIMIT_GROWTH * limit, prices.min(), min(spare / count, ceiling / 2))
        )
        waiting = prices <= max(limit, np.quantile(prices, _LAST_TRIED) * (limit == ceiling))
        while waiting.any() and not fit.exhausted:
            index, before = _along_the_chain(fit.layout, waiting)[0], (fit.layout, fit.loss)
            gate = fit.layout.entanglers[index]
            pair, allowed = fit.layout.wires[gate], min(limit, goal - fit.loss)
            prices[index] = fit.attempt(fit.without_entangler(gate), pair, allowed, _PRICE_STEPS)
            waiting[index] = False
            if prices[index] <= allowed:
                if not history or fit.loss > (1 + _KEPT_RISE) * history[-1][1]:
                    history.append((replace(before[0]), before[1]))  # Without its matrices.
                prices, waiting = np.delete(prices, index), np.delete(waiting, index)
                pairs = fit.layout.wires[fit.layout.entanglers]
                prices[np.isin(pairs, pair).any(axis=1)] = np.nan  # These are stale.
        if len(prices) == count and limit == ceiling:
            break
    return history, float(prices[~np.isnan(prices)].min(initial=math.inf))


def _along_the_chain(layout: Layout, chosen: np.ndarray) -> list[int]:
    """Some two-wire gates from left to right, an order in which boundaries can be reused."""
    indices = np.flatnonzero(chosen)
    lower = layout.wires[layout.entanglers[indices], 0]
    return indices[np.argsort(lower, kind="stable")].tolist()


def drop_layer(fit: Fit) -> None:
    """Remove the layer that is missed least. Its gates that lie on no longest path stay."""
    layout, trials = fit.layout, list[Layout]()
    gates = layout.entanglers[layout.slack[layout.entanglers] == 0]
    for layer in fit.rng.permutation(np.unique(layout.layers[gates]))[:_MAX_TRIALS]:
        dropped = gates[layout.layers[gates] == layer][::-1]
        trials.append(reduce(Layout.without_entangler, dropped, layout))
    steps = _TRIAL_STEPS
    while len(trials) > 1:  # Successive halving, in thirds.
        fitted = History()
        for trial in trials:
            fit.restart(trial, steps)
            fitted.append((fit.layout, fit.loss))
        fitted.sort(key=lambda pair: pair[1])
        trials, steps = [trial for trial, _ in fitted[: math.ceil(len(fitted) / 3)]], 2 * steps
    fit.converge(trials[0])
