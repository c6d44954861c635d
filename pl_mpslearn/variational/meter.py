"""An ansatz's energy on a device, from a given number of shots and with its standard error."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import torch

from ..simulation.hamiltonian import Hamiltonian

#: One energy is measurably above another by this many standard errors. Derived: equal energies
#: then pass for different 2.3% of the time.
_MEASURABLE = 2
#: The fewest shots of a circuit, from which its variance is still estimated. Arbitrary.
_LEAST_SHOTS = 10
#: When shots are divided, this share of Σc² is added to each circuit's measured variance, which
#: may have missed a rare outcome. Arbitrary.
_UNSEEN_VARIANCE = 0.02


class MeasuredEnergy(NamedTuple):
    """A mean of shots and its standard error."""

    value: float
    stderr: float

    def __str__(self) -> str:
        return f"{self.value:.8g} ± {self.stderr:.2g}"

    def minus(self, other: MeasuredEnergy) -> MeasuredEnergy:
        """The difference from an independent estimate."""
        return MeasuredEnergy(self.value - other.value, math.hypot(self.stderr, other.stderr))

    def exceeds(self, other: MeasuredEnergy) -> bool:
        """Whether this is measurably higher than an independent estimate."""
        difference = self.minus(other)
        return difference.value > _MEASURABLE * difference.stderr


class EnergyMeter:
    """Measures the words that share a basis together, with shots in proportion to their spread.

    Args:
        prepare: Queues the circuit at its present weights.
        wires: The device's wire for each site of ``hamiltonian``.
        max_circuit_shots: A basis that needs more shots is sent as several circuits.
        report: Is told the number of shots of each measurement.

    Attributes:
        shots: All the shots so far.
    """

    def __init__(
        self,
        prepare: Callable[[], None],
        hamiltonian: Hamiltonian,
        wires: Sequence[Hashable],
        device: Any,
        max_circuit_shots: int | None = None,
        report: Callable[[int], Any] = lambda shots: None,
    ) -> None:
        self._prepare, self._wires, self._device = prepare, wires, device
        self._max_circuit_shots, self._report = max_circuit_shots, report
        terms = list(zip(hamiltonian.words, hamiltonian.coefficients))
        self._constant = sum(coefficient for word, coefficient in terms if not word)
        self._groups = _group_by_basis([term for term in terms if term[0] and term[1]])
        self._bounds = np.array([group.coefficients @ group.coefficients for group in self._groups])
        self._variances = self._bounds.copy()
        self.n_circuits, self.shots = len(self._groups), 0
        self.least_shots = _LEAST_SHOTS * self.n_circuits

    def measure(self, shots: int) -> MeasuredEnergy:
        """Spend at most ``shots``, which must be ``least_shots`` or more."""
        if not self._groups:
            return MeasuredEnergy(float(self._constant), 0.0)
        spreads = np.sqrt(self._variances + _UNSEEN_VARIANCE * self._bounds)
        spare = max(0, shots - self.least_shots)
        division = _LEAST_SHOTS + (spare * spreads / spreads.sum()).astype(int)
        with torch.no_grad(), qml.QueuingManager.stop_recording():
            circuit = qml.tape.make_qscript(self._prepare)()
            (circuit,), _ = qml.transforms.convert_to_numpy_parameters(circuit)
            batches = [self._tapes(circuit, *job) for job in zip(self._groups, division.tolist())]
            tapes = [tape for batch in batches for tape in batch]
            results = iter(qml.execute(tapes, self._device, diff_method=None, cache=False))
        means = np.zeros(self.n_circuits)
        for index, (group, batch) in enumerate(zip(self._groups, batches)):
            outcomes, counts = zip(*(item for _ in batch for item in next(results).items()))
            values, frequencies = group.energies(outcomes), np.array(counts, float)
            means[index] = frequencies @ values / frequencies.sum()
            squares = frequencies @ (values - means[index]) ** 2
            self._variances[index] = squares / (frequencies.sum() - 1)
        self.shots += int(division.sum())
        self._report(int(division.sum()))
        variance = np.sum(self._variances / division)
        return MeasuredEnergy(float(self._constant + means.sum()), math.sqrt(variance))

    def _tapes(self, circuit: Any, group: _BasisGroup, shots: int) -> list[Any]:
        rotations = [
            qml.RY(-np.pi / 2, [self._wires[site]])
            if letter == "X"
            else qml.RX(np.pi / 2, [self._wires[site]])
            for site, letter in group.basis.items()
            if letter != "Z"
        ]
        counts = qml.counts(wires=[self._wires[site] for site in group.basis])
        parts = math.ceil(shots / (self._max_circuit_shots or shots))
        return [
            qml.tape.QuantumScript(
                [*circuit.operations, *rotations], [counts], (shots + k) // parts
            )
            for k in range(parts)
        ]


class _BasisGroup(NamedTuple):
    """Words that agree on every site. ``supports[j, k]`` says whether word k has the j-th site."""

    basis: dict[int, str]
    supports: np.ndarray
    coefficients: np.ndarray

    def energies(self, outcomes: Sequence[str]) -> np.ndarray:
        """The sum of the words for each string of bits."""
        bits = np.frombuffer("".join(outcomes).encode(), np.uint8).reshape(len(outcomes), -1) & 1
        return np.asarray((1 - 2 * (bits @ self.supports % 2)) @ self.coefficients)


def _group_by_basis(terms: list[tuple[Any, float]]) -> list[_BasisGroup]:
    """Sorted insertion: the largest words come first, so that they share their shots."""
    bases: list[tuple[dict[int, str], list[tuple[Any, float]]]] = []
    for word, coefficient in sorted(terms, key=lambda term: -abs(term[1])):
        fitting = (entry for entry in bases if all(entry[0].get(s, p) == p for s, p in word))
        if (entry := next(fitting, None)) is None:
            bases.append(entry := ({}, []))
        entry[0].update(word)
        entry[1].append((dict(word), coefficient))
    groups = []
    for basis, members in bases:
        words, coefficients = zip(*members)
        supports = np.array([[site in word for word in words] for site in basis], float)
        groups.append(_BasisGroup(basis, supports, np.array(coefficients)))
    return groups
