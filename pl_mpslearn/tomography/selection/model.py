"""What the joint fit fits: an MPS and its noise, and what their parameters cost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...states import mps
from ...states.mps import Tensors, free_parameters
from ..likelihood.rates import FLOOR, N_GLOBAL, WHITE, on_wires
from ..mixed import MixedState, components

#: Up to the first bond, noise on the wires costs about what amplitudes do. Up to the second it can
#: be afforded where the source is noisy. Derived: D⁴ against 4D², in SIMD vectors of 16.
CHEAP_BOND, NOISY_BOND = 4, 8
#: A Schmidt vector is worth keeping from this many times the weight that shot noise gives the best
#: spare one. Derived: see ``proposals/bonds``.
HARD_THRESHOLD = 4 / 3
#: What a parameter of the state costs. Derived: that spare vector gains 2 for each of its own.
_STATE_COST = 2 * HARD_THRESHOLD


class Model(NamedTuple):
    """A model of the source. Checkpoints keep its fields by position, so a new one goes last.

    Attributes:
        tensors: The MPS, open or periodic.
        rates: The noise, as the likelihood defines it.
        groups: For each wire and axis, the free parameter that its rate equals; 0 is one rate for
            all. With ``None`` they are all zero, and the likelihood works on amplitudes.
        purified: Whether the last tensor is an ancilla that is never measured, so that the other
            sites are in a general mixture.
        value: The mean log-likelihood of a shot.
        channels: Correlated noise in the place of the wires' rates, as ``MixedState`` holds it.
        basis_rate: The part of each wire's rates that belongs to the measurement's unitaries.
        extra_parameters: The real parameters of those two.
    """

    tensors: Tensors
    rates: np.ndarray
    groups: np.ndarray | int | None = 0
    purified: bool = False
    value: float = -np.inf
    channels: tuple[np.ndarray, np.ndarray] | None = None
    basis_rate: float = 0.0
    extra_parameters: float = 0.0

    def __str__(self) -> str:
        shape = "ring" if self.is_ring else "mixture" if self.purified else "MPS"
        return f"{shape} of bond {self.bond}, K = {self.state_parameters}, {self.n_rates} rates"

    @property
    def amplitudes(self) -> bool:
        """Whether it is a pure-state model, whose likelihood leaves out the noise on the wires."""
        return self.groups is None

    @property
    def bond(self) -> int:
        """The largest bond."""
        return max(tensor.shape[2] for tensor in self.tensors)

    @property
    def is_ring(self) -> bool:
        """Whether a bond joins the last site to the first."""
        return len(self.tensors[0]) > 1

    @property
    def state_parameters(self) -> int:
        """The free complex parameters K. A unitary on an ancilla changes nothing."""
        return free_parameters(self.tensors) - (self.tensors[-1].size - 1) // 2 * self.purified

    @property
    def n_rates(self) -> int:
        """The number of free noise rates."""
        return int(self.rate_indices().max()) + 1

    @property
    def penalty(self) -> float:
        """The log-likelihood that the parameters cost: Akaike's 1 for each of the noise.

        A density matrix of full rank assumes nothing that could be selected, and pays nothing.
        """
        if self.purified and len(self.tensors[-1]) == 2 ** len(on_wires(self.rates)):
            return 0.0
        return _STATE_COST * self.state_parameters + self.n_rates + self.extra_parameters

    @property
    def errors(self) -> float:
        """The mean number of errors that the model needs to explain a shot of the source."""
        return float(on_wires(self.rates).sum() + self.rates[WHITE])

    def without_correlations(self) -> Model:
        """The part that can be optimised, with no value yet."""
        return self._replace(value=-np.inf, channels=None, basis_rate=0.0, extra_parameters=0.0)

    def rate_indices(self) -> np.ndarray:
        """For each rate the free parameter that it equals, or -1 if it stays at zero."""
        if self.groups is None:
            return np.append(np.full(len(self.rates) - 1, -1), 0)
        groups = np.broadcast_to(self.groups, on_wires(self.rates).shape)
        return np.append(groups, groups.max() + 1 + np.arange(N_GLOBAL))

    def sites(self) -> Tensors:
        """The open MPS that the likelihood takes: an ancilla becomes its last, open bond."""
        if not self.purified:
            return mps.open_ring(self.tensors)
        *sites, last, ancilla = self.tensors
        return [*sites, last @ ancilla[:, :, 0]]

    def leading_state(self) -> Tensors:
        """The leading eigenvector of a mixture, or else the MPS itself."""
        return components(self.tensors)[1][0] if self.purified else self.tensors

    def to_mixed(self) -> MixedState:
        """The model as a positive state on the wires 0, 1, …."""
        ancilla = self.tensors[-1] if self.purified else np.ones((1, 1, 1))
        sites = self.tensors[:-1] if self.purified else self.sites()
        tensors = mps.right_canonical([*mps.to_qubits(sites), ancilla])
        rates = _nearest_positive(on_wires(self.rates) - self.basis_rate)
        white = -np.expm1(-self.rates[WHITE]) * (self.rates[WHITE] > FLOOR)
        wires = tuple(range(len(rates)))
        return MixedState(wires, tensors, rates * (rates > FLOOR), float(white), self.channels)


def _nearest_positive(rates: np.ndarray) -> np.ndarray:
    """The nearest rates that are not negative and have the same sum, or zeros if that is negative.

    A wire whose readout was calibrated as worse than it is gets a negative rate. Raising only those
    to zero would leave the errors of the other sign uncancelled.
    """
    if rates.sum() <= 0:
        return np.zeros_like(rates)
    falling = np.sort(rates.ravel())[::-1]
    shifts = (np.cumsum(falling) - rates.sum()) / np.arange(1, rates.size + 1)
    return np.maximum(rates - shifts.max(), 0)
