"""The noise of a model, as one array of rates θ ≥ 0.

Entry 3i + a is the rate of the error σ = X, Y or Z (a = 0, 1, 2) on wire i of the source. It
multiplies each Pauli word that anticommutes with σ by e^(−2θ), so σ strikes with a probability of
about θ. The entries of the whole source follow, which are named here.
"""

from __future__ import annotations

import numpy as np

#: The rate of each of X, Y and Z on every wire behind disentanglers, whose gates add noise.
GATE_NOISE = -3
#: A discarded wire that should read 0 does so with the probability e^(−θ).
REJECT = -2
#: The state survives with the probability e^(−θ), and is otherwise white noise.
WHITE = -1
#: How many those are.
N_GLOBAL = 3

#: Rates stay above this, so that no outcome is impossible. Arbitrary.
FLOOR = 1e-9


def uniform(n_wires: int, rate: float = FLOOR) -> np.ndarray:
    """Rates that are all the same."""
    return np.full(3 * n_wires + N_GLOBAL, rate)


def from_wires(rates: np.ndarray) -> np.ndarray:
    """The array with these rates on the wires, and no other noise."""
    return np.append(rates, np.full(N_GLOBAL, FLOOR))


def on_wires(rates: np.ndarray) -> np.ndarray:
    """A view of the source's rates, of shape (n_wires, 3)."""
    return rates[:-N_GLOBAL].reshape(-1, 3)
