"""Coordinates in which the likelihood is nearly round, so that L-BFGS needs few iterations."""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from ...states import mps
from ...states.block import complete
from ...states.mps import Tensors
from .. import readout
from ..likelihood import rates as noise
from .model import Model

if TYPE_CHECKING:
    from .problem import Problem

#: A Schmidt weight counts as at least this many shots' worth, since a lighter one is uncertain
#: by as much and may be about to grow. Arbitrary.
_LEAST_WEIGHT_SHOTS = 30
#: The coordinates stay true while no site has moved by more than this. Arbitrary, but
#: with no such bound a 16-wire quench of 500,000 shots takes a tenth more passes over them.
_TRUSTED_MOVE = 0.3
#: The least exposure of a rate. One that few shots see would otherwise move wildly. Arbitrary.
_LEAST_EXPOSURE = 0.1
#: The share of a source's errors that shots in local bases notice. The rest turn an outcome into
#: one that was about as likely, and so add no curvature. Arbitrary.
_NOTICED = 0.15
#: Past this rate a wire says nothing, and the gradient that leads back would vanish. Arbitrary.
_MAX_RATE = 14.0
#: A site's metric in a ring is taken as at least this share of its largest eigenvalue. Arbitrary.
_LEAST_METRIC = 1e-4


def complement(isometry: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what the columns of ``isometry`` leave out."""
    return complete(isometry)[:, isometry.shape[1] :]


class RateCoordinates:
    """Each free rate as θ = t² / e − θ₀, where e is its exposure.

    The shots then show t² errors each, and a count of errors has the Fisher information 4 in t:
    the same at any rate, and close to that of the state. Shots show only the sum of a wire's noise
    and its readout error θ₀, whose calibration is uncertain. Stopping θ at 0 would turn that
    uncertainty into a bias.
    """

    def __init__(self, problem: Problem, model: Model) -> None:
        groups = model.rate_indices()
        self._free = np.flatnonzero(groups >= 0)
        self._groups, self._n_rates = groups[self._free], len(groups)
        noticed = noise.uniform(problem.n_wires, _NOTICED)
        noticed[[noise.GATE_NOISE, noise.REJECT]] = 1
        exposure = np.bincount(self._groups, (noticed * problem.likelihood.exposure)[self._free])
        self._exposure = np.maximum(exposure, _LEAST_EXPOSURE)
        self._offset = np.zeros(len(exposure))
        if not (model.amplitudes or model.purified):
            own = readout.as_rates(problem.flips).repeat(3)
            self._offset[: groups[-noise.N_GLOBAL]] = np.inf
            np.minimum.at(self._offset, groups[: -noise.N_GLOBAL], own)
        means = np.bincount(self._groups, model.rates[self._free]) / np.bincount(self._groups)
        #: The model's own point, kept one error in all the shots off 0, where the gradient is 0.
        self.origin = np.sqrt(
            np.maximum((means + self._offset) * self._exposure, 1 / problem.shots)
        )

    def rates(self, point: np.ndarray) -> np.ndarray:
        """The rates at ``point``."""
        free = np.clip(point**2 / self._exposure, noise.FLOOR, _MAX_RATE) - self._offset
        rates = np.full(self._n_rates, noise.FLOOR)
        rates[self._free] = free[self._groups]
        return rates

    def gradient(self, point: np.ndarray, by_rate: np.ndarray) -> np.ndarray:
        """Carry a gradient by the rates back to the coordinates."""
        return np.bincount(self._groups, by_rate[self._free]) * 2 * point / self._exposure


class Coordinates(ABC):
    """Real coordinates around a model: its complex moves, and then its rates."""

    def __init__(self, problem: Problem, model: Model, hold_rates: bool) -> None:
        self._evaluate, self._hold_rates, self.calls = problem.evaluate, hold_rates, 0
        self._model, self._rates = model, RateCoordinates(problem, model)
        self._n_real = 2 * self._lay_out(model.tensors, problem.shots)
        self.origin = np.append(np.zeros(self._n_real), self._rates.origin)

    def model(self, point: np.ndarray) -> Model:
        """The model at ``point``."""
        tensors = self._tensors(point[: self._n_real].view(complex))
        return self._model._replace(tensors=tensors, rates=self._rates.rates(point[self._n_real :]))

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The likelihood at ``point``, and its gradient."""
        self.calls += 1
        with np.errstate(all="ignore"):  # A wild trial point is rejected by its value.
            value, by_site, by_rate = self._evaluate(self.model(point))
        by_root = self._rates.gradient(point[self._n_real :], by_rate) * (not self._hold_rates)
        return value, np.append(self._by_move(by_site).view(float), by_root)

    @abstractmethod
    def _lay_out(self, tensors: Tensors, shots: int) -> int:
        """Choose the directions, and return their number."""

    @abstractmethod
    def _tensors(self, moves: np.ndarray) -> Tensors: ...

    @abstractmethod
    def _by_move(self, by_site: Tensors) -> np.ndarray: ...


class MPSCoordinates(Coordinates):
    """Coordinates X around an open MPS in which distance is the square root of infidelity.

    In the left-canonical Schmidt gauge, site i becomes A_i + V_i X_i / s_i. The columns of V_i
    span what the isometry A_i leaves out, and s_i holds the Schmidt values to its right. The moves
    of different sites are then orthogonal, ‖δψ‖² = Σ_i ‖X_i‖², and the gauge is gone. Random
    Pauli bases see nearly all of these directions equally, with a curvature of 2.
    """

    def _lay_out(self, tensors: Tensors, shots: int) -> int:
        self._start, spectra = mps.compress(tensors)
        self._outside = [complement(t.reshape(-1, t.shape[2])) for t in self._start]
        self._stretch = [1 / np.sqrt(s**2 + _LEAST_WEIGHT_SHOTS / shots) for s in spectra]
        self._ends = np.cumsum([v.shape[1] * len(s) for v, s in zip(self._outside, spectra)])
        return int(self._ends[-1])

    def _by_site(self, moves: np.ndarray) -> Tensors:
        """X_i / s_i for each site."""
        parts = np.split(moves, self._ends[:-1])
        return [part.reshape(-1, len(s)) * s for part, s in zip(parts, self._stretch)]

    def _tensors(self, moves: np.ndarray) -> Tensors:
        parts = zip(self._start, self._outside, self._by_site(moves))
        return [tensor + (outside @ move).reshape(tensor.shape) for tensor, outside, move in parts]

    def _by_move(self, by_site: Tensors) -> np.ndarray:
        parts = zip(by_site, self._outside, self._stretch)
        by_move = [v.conj().T @ gradient.reshape(len(v), -1) * s for gradient, v, s in parts]
        return np.concatenate(by_move, axis=None)

    def is_near(self, point: np.ndarray) -> bool:
        """Whether the coordinates are still true at ``point``."""
        moves = self._by_site(point[: self._n_real].view(complex))
        return all(np.linalg.norm(move) < _TRUSTED_MOVE for move in moves)

    def normalise(self, tensors: Tensors) -> Tensors:
        """The MPS in the Schmidt gauge."""
        return mps.compress(tensors)[0]


class RingCoordinates(Coordinates):
    """Each site of a periodic MPS in its own metric M: ⟨ψ|ψ⟩ = Σ_p a_p† M a_p for its matrices."""

    def _lay_out(self, tensors: Tensors, shots: int) -> int:
        self._start, bond = np.array(tensors), len(tensors[0])
        transfers, left, whiten = list(map(transfer_matrix, tensors)), np.eye(bond**2), []
        rights = list(accumulate(transfers[:0:-1], lambda a, b: b @ a, initial=left))
        for transfer, right in zip(transfers, rights[::-1]):
            metric = (right @ left).reshape((bond,) * 4).transpose(3, 1, 2, 0).reshape(bond**2, -1)
            values, vectors = np.linalg.eigh(metric / np.trace(left @ transfer @ right).real)
            whiten.append(vectors / np.sqrt(np.abs(values) + _LEAST_METRIC * values[-1]))
            left = left @ transfer
        self._whiten = np.array(whiten)
        return self._start.size

    def _tensors(self, moves: np.ndarray) -> Tensors:
        n_sites, bond, levels, _ = self._start.shape
        moves = self._whiten @ moves.reshape(n_sites, bond**2, levels)
        return list(self._start + moves.reshape(n_sites, bond, bond, levels).swapaxes(2, 3))

    def _by_move(self, by_site: Tensors) -> np.ndarray:
        # The opened MPS holds 1 ⊗ A at each site, and closes the first factor at its two ends.
        n_sites, bond, levels, _ = self._start.shape
        eye, (first, *bulk, last) = np.eye(bond).ravel(), by_site
        parts = np.array([eye[:, None, None] * first, *bulk, last * eye])
        gradient = np.einsum("nkapkb->nabp", parts.reshape(-1, bond, bond, levels, bond, bond))
        return (self._whiten.conj().mT @ gradient.reshape(n_sites, bond**2, levels)).ravel()

    def is_near(self, point: np.ndarray) -> bool:
        """Never: the sites' moves are not orthogonal."""
        return False

    def normalise(self, tensors: Tensors) -> Tensors:
        """The ring with the norm 1."""
        opened = mps.open_ring(tensors)
        return [*tensors[:-1], tensors[-1] / np.sqrt(mps.overlap(opened, opened).real)]


def transfer_matrix(tensor: np.ndarray) -> np.ndarray:
    """Σ_p A_p ⊗ A*_p."""
    return np.einsum("apb,cpd->acbd", tensor, tensor.conj()).reshape(len(tensor) ** 2, -1)
