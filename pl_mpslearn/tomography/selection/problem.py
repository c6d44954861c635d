"""One set of shots, and what can be asked of it: optimise a model, and score it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import records
from ..likelihood import Likelihood, Workers
from ..likelihood.rates import FLOOR
from ..likelihood.shard import Evaluation
from ..optimize import maximize
from .coordinates import MPSCoordinates, RingCoordinates
from .model import Model

#: L-BFGS iterates this often before the coordinates are laid anew, at most this many times. A
#: round that gains less than this many tolerances is the last. Arbitrary.
_ITERATIONS, _ROUNDS, _LAST_ROUND = 12, 12, 10
#: Shot noise costs the log-likelihood 1 for each complex parameter. A gain of this share of that
#: is not worth an iteration, and neither is a gain below the fixed part. Arbitrary.
_TOLERANCE, _FIXED_TOLERANCE = 0.003, 0.05
#: A part of the shots only leads the way to more, and stops this many times sooner. Arbitrary.
_ROUGH = 5
#: What one rate must gain to be kept. Derived: Akaike's 1, doubled since it is asked of several.
_RATE_GAIN = 2


class Problem:
    """Maximum likelihood for one set of layer records.

    Args:
        layers: The records; those without blocks are pooled.
        flips: Known readout error rates, of shape (n_wires, 2).
        workers: Where to compute.
        rough: Whether a loose optimum will do.

    Attributes:
        local: The local-basis shots, which had no disentanglers.
        rows: Their distinct outcomes, which set the cost of an evaluation.
        upper: The other records.
    """

    def __init__(
        self,
        layers: Sequence[records.Record],
        flips: np.ndarray,
        workers: Workers | None = None,
        rough: bool = False,
    ) -> None:
        self.local = records.join([record for record in layers if not record.blocks])
        self.rows = len(self.local._counts)
        self.upper = [record for record in layers if record.blocks]
        self.flips, self.workers, self._rough = flips, workers, rough
        self.likelihood = Likelihood([self.local, *self.upper], flips, workers)
        self.shots, self.n_wires = self.likelihood.shots, len(flips)

    def thin(self, rows: int, rng: np.random.Generator, upper_rows: int = 2**62) -> Problem:
        """The problem of a random part of the shots, with about this many rows in each record."""
        if self.rows <= rows:
            return self
        local = records.thin(self.local, rows, rng)
        upper = [records.thin(record, upper_rows, rng) for record in self.upper]
        return Problem([local, *upper], self.flips, self.workers, rough=True)

    def evaluate(self, model: Model, local_only: bool = False) -> Evaluation:
        """The likelihood of a model, with a gradient for each tensor of an open one."""
        result = self.likelihood(model.sites(), model.rates, model.amplitudes, local_only)
        if not model.purified:
            return result
        *by_site, by_last = result.by_site
        last, ancilla = model.tensors[-2], model.tensors[-1][:, :, 0]
        by_ancilla = np.tensordot(last.conj(), by_last, ([0, 1], [0, 1]))[:, :, None]
        return result._replace(by_site=[*by_site, by_last @ ancilla.conj().T, by_ancilla])

    def by_row(self, model: Model, local_only: bool = False) -> np.ndarray:
        """Each row's log-probability and count, of shape (2, rows)."""
        return self.likelihood.by_row(model.sites(), model.rates, model.amplitudes, local_only)

    def value(self, model: Model, local_only: bool = False) -> float:
        """The mean log-likelihood of a shot, without the cost of its gradient."""
        logs, counts = self.by_row(model, local_only)
        return float(logs @ counts) / (self.local.shots if local_only else self.shots)

    def score(self, model: Model, local_only: bool = False) -> float:
        """The log-likelihood of the shots, less the penalty of a model that was fitted to them."""
        if local_only and self.upper:
            return self.value(model, local_only) * self.local.shots - model.penalty
        return model.value * self.shots - model.penalty

    def optimize(self, model: Model, hold_rates: bool = False, rounds: int = _ROUNDS) -> Model:
        """The nearest maximum of the likelihood, at fixed bonds."""
        settled = False
        for _ in range(rounds):
            tolerance = self._tolerance(model)
            around = (RingCoordinates if model.is_ring else MPSCoordinates)(self, model, hold_rates)
            point, value, gain = maximize(
                around, around.origin, tolerance=tolerance, iterations=_ITERATIONS, settled=settled
            )
            settled = around.calls <= _ITERATIONS
            model = around.model(point)._replace(value=value)
            if gain < _LAST_ROUND * tolerance or (settled and around.is_near(point)):
                break
        return model._replace(tensors=around.normalise(model.tensors))

    def zero_idle_rates(self, model: Model) -> Model:
        """Zero each shared noise rate that these shots do not ask for.

        The likelihood can be nearly flat in a rate. With more shots, a value left by shot noise
        then takes as long to undo as the whole state does to settle.
        """
        indices = model.rate_indices()
        for index in range(0 if isinstance(model.groups, np.ndarray) else model.n_rates):
            without = model._replace(rates=np.where(indices == index, FLOOR, model.rates))
            value = self.value(without)
            if (model.value - value) * self.shots < _RATE_GAIN:
                model = without._replace(value=value)
        return model

    def _tolerance(self, model: Model) -> float:
        """A gain in the mean log-likelihood that is too small to matter."""
        each = _TOLERANCE * (_ROUGH if self._rough else 1)
        gain = _FIXED_TOLERANCE + each * (model.state_parameters + model.n_rates / 2)
        return gain / self.shots
