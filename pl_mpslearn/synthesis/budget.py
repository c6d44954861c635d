"""What a circuit may lose: fidelity, or energy that is not won back by leaving the sector.

Gates need not conserve what H does. A circuit's state is then √(1 − w)|inside⟩ + √w|outside⟩, and
its energy is (1 − w) E_inside + w E_outside. Another sector can lie lower, as the half-filled
Hubbard model's does at fewer electrons, and so hide an error in E_inside. Both energies must
therefore keep to the budget, and w is capped, since a degenerate sector costs no energy at all.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pennylane as qml

from ..device import from_circuit
from ..simulation.hamiltonian import Hamiltonian, transfer_mpo
from ..simulation.mps_state import CUTOFF, NEGLIGIBLE
from ..states import mps
from ..states.mps import Tensors
from ..states.symmetry import Sector
from .approximate.candidates import Goal
from .circuit import Circuit

#: The most weight that a circuit may move out of the sector. Arbitrary.
MAX_LEAK = 0.01
#: The most infidelity that is first tried for an energy, and the factor between tries. Arbitrary.
_LOOSEST_GUESS, _GUESS_FACTOR = 0.05, 4
#: The largest bond while a finished circuit is simulated for its energy. Arbitrary.
_MAX_BOND = 1024


@dataclass(frozen=True, eq=False)
class Budget:
    """A right-canonical MPS, and how far a circuit's state may lie from it.

    Attributes:
        max_infidelity: 1 for no limit.
        max_energy_error: Infinity for no limit.
        hamiltonian: On the same sites.
    """

    tensors: Tensors
    max_infidelity: float
    max_energy_error: float
    hamiltonian: Hamiltonian | None = None

    def permute(self, order: np.ndarray, tensors: Tensors) -> Budget:
        """The same budget for ``tensors``, the MPS with site ``order[k]`` at place k."""
        hamiltonian = self.hamiltonian and self.hamiltonian.permute(order)
        return replace(self, tensors=tensors, hamiltonian=hamiltonian)

    @cached_property
    def goal(self) -> Goal:
        """The search's test, and an infidelity at which it should pass.

        An error of weight ε in an eigenstate costs about ε times the width of the spectrum. In
        any other state it costs of order √ε, which a truncation of the bonds reveals.
        """
        if self.hamiltonian is None or self.max_energy_error == math.inf:
            return Goal(self.max_infidelity)
        guess = self.max_energy_error / self.hamiltonian.scale
        guess = min(guess, self.max_infidelity, _LOOSEST_GUESS)
        while guess > NEGLIGIBLE:
            truncated, _ = mps.compress(self.tensors, min_weight=guess / len(self.tensors))
            if self.share_used(truncated) <= 1:
                break
            guess /= _GUESS_FACTOR
        return Goal(guess, self.share_used)

    def share_used(self, tensors: Tensors) -> float:
        """The largest share of any limit that a normalised MPS uses."""
        infidelity = 1 - abs(mps.overlap(self.tensors, tensors)) ** 2
        share = infidelity / max(self.max_infidelity, NEGLIGIBLE)
        share = max(share, abs(self._energy_error(tensors)) / self.max_energy_error)
        if share > 1 or not len(self._sector.values):
            return share
        leak, error_inside = np.subtract(self._split(tensors), self._own_split)
        return float(max(share, abs(error_inside) / self.max_energy_error, leak / MAX_LEAK))

    def measure(self, circuit: Circuit) -> Circuit:
        """The circuit with its energy error and its weight outside, simulated from its gates."""
        if self.hamiltonian is None:
            return circuit
        with qml.QueuingManager.stop_recording():
            gates, wires = circuit.operations(), list(circuit.placement.values())
        tensors = from_circuit(
            gates, wires=wires, max_infidelity=CUTOFF, schedule="sequential", max_bond_dim=_MAX_BOND
        ).to_mps()
        tensors = mps.right_canonical(tensors)
        outside = self._sector.weight_outside(tensors)
        return replace(
            circuit, energy_error=self._energy_error(tensors), weight_outside_sector=outside
        )

    @property
    def _operator(self) -> Hamiltonian:
        assert self.hamiltonian is not None
        return self.hamiltonian

    @cached_property
    def _sector(self) -> Sector:
        return Sector.of_state(self.tensors, self._operator.charges)

    @cached_property
    def _own_energy(self) -> float:
        return self._operator.energy(self.tensors)

    @cached_property
    def _own_split(self) -> tuple[float, float]:
        """A learned or truncated state has some weight outside its sector itself."""
        return self._split(self.tensors)

    def _energy_error(self, tensors: Tensors) -> float:
        return self._operator.energy(tensors) - self._own_energy

    def _split(self, tensors: Tensors) -> tuple[float, float]:
        """w, and E_inside = ⟨ψ|H P|ψ⟩ / ⟨ψ|P|ψ⟩ for the projector P on the sector."""

        def through_level(environment: np.ndarray, site: int, bit: int) -> np.ndarray:
            after_projector = self._operator.mpo[site] * (np.arange(2) == bit)[:, None]
            return transfer_mpo(environment, tensors[site], after_projector)

        outside = self._sector.weight_outside(tensors)
        projected = self._sector.contract(np.ones((1, 1, 1)), through_level)
        return outside, projected / max(1 - outside, NEGLIGIBLE)
