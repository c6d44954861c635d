"""The source's own fidelity with a state, and how far the fitted model can be believed on it.

The *statistical* interval is a profile likelihood over the model's alternatives. The *allowance*
widens it for what no alternative describes. docs/notes/model_search.md derives both.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from ..states import mps
from ..states.tree import TreeState
from .likelihood import rates as noise
from .mixed import components
from .selection import JointFit
from .selection.alternatives import coherence
from .settings import separating_setting

#: A fit to N shots misses the state by this multiple of K/N. Measured: benchmarks/shots.
SHOT_MULTIPLE = 1.15
#: The least and the most of that loss which is allowed for. Structured states lose less. Past bond
#: 2, Schmidt values too light to be seen can add several times as much. Arbitrary.
_LEAST_SHOT_LOSS, _MOST_SHOT_LOSS, _MOST_SHOT_LOSS_WIDE = 0.4, 1.8, 3.5
#: Real noise is not quite any of the alternatives. These shares of its loss are allowed for, below
#: and above: a model counts an error that has spread more than once, and so tends to be low. Noise
#: that is known only to first order gets the larger share both ways. Arbitrary.
_MODEL_ERROR_BELOW, _MODEL_ERROR_ABOVE = 0.05, 0.15
#: Gates that spoil more shots than this may have dephased what they measured. Arbitrary.
_CLEAN_GATES = 0.01
#: Settings are named for a phase whose coherence is open by this much. Arbitrary.
_OPEN_COHERENCE = 0.2
#: The δ, the wires, the bonds and the shot losses for which the interval's confidence is known.
#: Measured: benchmarks/coverage.
_MEASURED_DELTA, _MEASURED_WIRES, _MEASURED_BOND, _MEASURED_SHOT_LOSS = 0.05, range(24, 65), 4, 0.02
#: The share of those runs in which it holds, at least. Measured: benchmarks/coverage.
_MEASURED_LEVEL = 0.9


@dataclass(frozen=True, repr=False)
class SourceFidelity:
    """An estimate of ⟨φ|ρ|φ⟩ for the source alone. It rests on a model, and is no certificate.

    Attributes:
        estimate: The best value.
        lower: The lower end of its interval.
        upper: The upper end.
        delta: The statistical part is made to miss this often, if the model is right.
        statistical: That part, as ``(lower, upper)``. The rest is an allowance for the model.
        confidence: How often the interval was measured to hold in runs like this one, or ``None``.
        settings: Pauli bases, a letter for each wire, that would narrow the interval most.
        contradicted: Whether the certificate lies wholly above the interval.
    """

    estimate: float
    lower: float
    upper: float
    delta: float
    statistical: tuple[float, float] | None = None
    confidence: float | None = None
    settings: tuple[str, ...] = ()
    contradicted: bool = False

    def __repr__(self) -> str:
        return f"SourceFidelity({self._text()})"

    def _text(self) -> str:
        delta = None if self.confidence is None else 1 - self.confidence
        return interval_text(self.estimate, self.lower, self.upper, delta)

    def _rows(self) -> list[tuple[str, str]]:
        """What a printed result says of it."""
        rows = [("source", f"{self._text()}, estimated from a model; not certified")]
        if self.statistical is not None:
            shots = interval_text(self.estimate, *self.statistical, None).partition(" in ")[2]
            text = f"the shots allow {shots}; the rest is an allowance for the model"
            unmeasured = ". How often it holds was not measured for a run like this"
            rows.append(("interval", text + unmeasured * (self.confidence is None)))
        if self.settings:
            rows.append(("settings", f"shots in {' and '.join(self.settings)} would narrow it"))
        if self.contradicted:
            text = "the certificate is higher than the model allows. Trust the certificate"
            rows.append(("conflict", f"{text}, and not the source's fidelity or result.mixed"))
        return rows


def interval_text(estimate: float, lower: float, upper: float, delta: float | None) -> str:
    """An interval in words, rounded outward so that the text claims no more than it does."""
    digits = max(3, 1 - math.floor(math.log10(max(upper - lower, 1e-12))))
    lower = math.floor(lower * 10**digits) / 10**digits
    upper = math.ceil(upper * 10**digits) / 10**digits
    level = "" if delta is None else f" at {100 * (1 - delta):.10g}% confidence"
    return f"{estimate:.{digits}f} in [{lower:.{digits}f}, {upper:.{digits}f}]{level}"


def shot_loss(fitted: JointFit) -> float:
    """−ln F that shot noise is expected to have cost the fitted state."""
    return SHOT_MULTIPLE * fitted.model.state_parameters / fitted.shots


def source_fidelity(
    fitted: JointFit, state: TreeState, readout_variance: float, delta: float
) -> SourceFidelity:
    """⟨φ|ρ|φ⟩ from the model, less what shot noise has cost the model's own state.

    Args:
        fitted: The joint fit.
        state: φ, on the wires 0, 1, ….
        readout_variance: The variance of −ln F that comes from the readout's calibration.
        delta: The probability of a miss.
    """
    deviations, by_shots = scipy.special.ndtri(1 - delta / 2), shot_loss(fitted)
    by_model = fitted.mixed._fidelity_with_tree(state)
    # The shot loss is a sum of K squares. Each row of changes is a share of F, down and up.
    spread = deviations * math.sqrt(readout_variance + by_shots**2 / fitted.model.state_parameters)
    changes, by_others = [(spread, spread)], 1.0
    if own := fitted.noise:  # The score has chosen among these.
        least, _, most = own.extremes(own.fidelities, deviations) @ own.fidelities
        changes.append((1 - least, most - 1))
    for own in fitted.other_states:
        least, best, most = own.extremes(own.fidelities, deviations) @ own.fidelities
        changes.append((1 - least / best, most / best - 1))
        by_others *= best
    # All of the range that poor settings leave open is as plausible, so its middle is taken.
    half = fitted.imitated[0] / 2
    changes.append((half / (1 - half), half / (1 - half)))
    down, up = np.linalg.norm(np.maximum(changes, 0), axis=0)

    estimate = by_model * by_others * (1 - half) * math.exp(-by_shots)
    below, above = _allowance(fitted, by_others)
    ends = estimate * np.array([(1 - down) * below, 1 - down, 1, 1 + up, (1 + up) * above])
    lower, least, estimate, most, upper = np.clip(ends, 0, 1).tolist()
    confidence = _MEASURED_LEVEL if _was_measured(fitted, delta) else None
    settings = _open_settings(fitted, deviations)
    return SourceFidelity(estimate, lower, upper, delta, (least, most), confidence, settings)


def _allowance(fitted: JointFit, by_others: float) -> tuple[float, float]:
    """The factors by which the lower and the upper end move for what the model leaves out."""
    model, by_shots = fitted.model, shot_loss(fitted)
    lost = fitted.mixed.errors.sum()
    # Errors that were put down to the measurement's unitaries may be the source's after all.
    with_bases = (
        model._replace(basis_rate=0.0).to_mixed().errors.sum() if model.basis_rate else lost
    )
    by_noise = -math.log1p(-with_bases)
    share = _MODEL_ERROR_ABOVE if model.amplitudes else _MODEL_ERROR_BELOW
    most = _MOST_SHOT_LOSS if model.bond <= 2 else _MOST_SHOT_LOSS_WIDE
    below = math.exp((1 - most) * by_shots - share * by_noise) * (1 - with_bases) / (1 - lost)
    above = math.exp((1 - _LEAST_SHOT_LOSS) * by_shots + _MODEL_ERROR_ABOVE * by_noise)
    # So may a dephasing that was seen behind noisy gates be the gates' own.
    gate_errors = model.rates[[noise.GATE_NOISE, noise.REJECT]].sum() * len(fitted.mixed.wires)
    if fitted.hidden and gate_errors > _CLEAN_GATES:
        above /= min(1.0, by_others * (components(model.tensors)[0][0] if model.purified else 1))
    return below, above


def _was_measured(fitted: JointFit, delta: float) -> bool:
    model = fitted.model
    plain = not (
        fitted.misfit or fitted.capped or fitted.other_states or fitted.imitated[0] or model.is_ring
    )
    small = model.bond <= _MEASURED_BOND and shot_loss(fitted) <= _MEASURED_SHOT_LOSS
    return (
        plain and small and delta == _MEASURED_DELTA and len(fitted.mixed.wires) in _MEASURED_WIRES
    )


def _open_settings(fitted: JointFit, deviations: float) -> tuple[str, ...]:
    """For each phase, a setting for each quadrature of its coherence that the shots leave open."""
    settings: list[str | None] = []
    for phase, own in fitted.phases:
        state = mps.compress(fitted.states[0])[0] if fitted.model.purified else fitted.states[0]
        least, _, most = coherence(own.extremes(own.fidelities, deviations))
        if abs(most - least) < _OPEN_COHERENCE:
            continue
        for angle in np.angle(most - least) + np.array([0, np.pi / 2]):
            values = (coherence(np.eye(len(own.fidelities))) * np.exp(-1j * angle)).real
            if np.ptp(own.extremes(values, deviations) @ values) > _OPEN_COHERENCE:
                opposites = (phase.rotate(state, angle + half) for half in (0, np.pi))
                settings.append(separating_setting(*opposites))
    share, setting = fitted.imitated
    settings += [setting] * bool(share > _OPEN_COHERENCE / 2)
    return tuple(dict.fromkeys(filter(None, settings)))
