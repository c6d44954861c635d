"""A run with ``epsilon``: rounds of growing size, until one certifies the fidelity 1 − ε.

Each round's certificate is an interim test, and spends a part of δ.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...states.mps import free_parameters
from ..budget import forecast, shot_counts
from ..certificate import Certificate
from ..options import Options
from ..result import Outcome
from ..run import Run, Stage
from .rounds import inherited_outcomes, one_round

logger = logging.getLogger(__name__)

#: An interim test takes at least one part in this many of its round. Arbitrary.
_TEST_PARTS = 10
#: The loss falls as 1/shots. The next round aims at a loss of ε divided by this. Arbitrary.
_MARGIN = 2.5
#: The least and the most that it adds, in multiples of the shots so far. Arbitrary.
_GROWTH = (1, 3)
#: Two rounds bring four times the shots or more. If they leave this part of the loss, shots
#: are not what is lacking. Arbitrary.
_STALLED_LOSS = 0.75
#: The tests that such a judgement takes, and the tests if the last saw no success at all.
#: Derived: three tests span two rounds. The five are arbitrary.
_STALL_TESTS, _BLIND_STALL_TESTS = 3, 5

_CAPPED = "Raise shots or epsilon"
_STALLED = (
    "The source is probably noisy or more entangled than bond_dim allows: raise epsilon or "
    "bond_dim, or use learn_closest"
)


def until_certified(run: Run, epsilon: float) -> Stage[Outcome]:
    """Go on until 1 − ε is certified, progress stops, or the shots run out.

    Each test uses half of what is left of δ, and the last all of it, so all hold together.
    """
    options, cap = run.options, shot_counts.cap(run.options)
    outcomes = inherited_outcomes(run)
    delta_left = 1.0 - sum(step.request.delta_share for step in run.inherited)
    while True:
        tests = [outcome.certificate for outcome in outcomes]
        if tests and tests[-1].lower >= 1 - epsilon:
            return Outcome(replace(outcomes[-1].result, converged=True), [])
        if _has_stalled(tests, epsilon):
            advice = _advice(outcomes[-1], epsilon) or _STALLED
            why = f"progress stopped after {run.spent:,} shots. {advice}"
            return _best(outcomes, epsilon, why)
        left = cap - run.round_start
        no_room = left < shot_counts.least_round(options) or run.spent >= cap
        if outcomes and (delta_left <= 0 or no_room):
            why = (
                f"the cap of {cap:,} shots came first. {_advice(outcomes[-1], epsilon) or _CAPPED}"
            )
            return _best(outcomes, epsilon, why)

        shots = _next_round(run, outcomes, epsilon)
        share = delta_left / 2
        certificate_shots = max(
            shot_counts.interim_test(epsilon, options.delta * share), shots // _TEST_PARTS
        )
        if left < 2 * (shots + certificate_shots) + shot_counts.least_round(options):
            # No round can follow. That is known before the shots, so δ need not be spared.
            share = delta_left
            certificate_shots = _last_test_shots(options, certificate_shots, left)
            shots = left - certificate_shots
        outcomes.append((yield from one_round(run, shots, certificate_shots, share)))
        delta_left -= share


def _loss(test: Certificate) -> float:
    """−ln F, with no success counted as one."""
    return -math.log(max(test.estimate, 1 / test.shots))


def _next_round(run: Run, outcomes: Sequence[Outcome], epsilon: float) -> int:
    if not outcomes:
        return forecast.first_round(run.options, epsilon)
    wanted = _MARGIN * _loss(outcomes[-1].certificate) / epsilon - 1
    shots = int(run.round_start * np.clip(wanted, *_GROWTH))
    last = outcomes[-1].result
    if last.mps is None or last._limit != "shots":
        return shots
    # The fit has found a larger bond than the first round was made for.
    needed = forecast.first_round(run.options, epsilon, free_parameters(last.mps)) - run.round_start
    return max(shots, needed)


def _advice(outcome: Outcome, epsilon: float) -> str | None:
    """What to do about a run that fell short, unless it is shots that it lacks."""
    result, source = outcome.result, outcome.result.source_fidelity
    if result._limit == "bond":
        return "The source is more entangled than the bond allows: raise bond_dim or epsilon"
    if result._limit == "noise" and source is not None and source.estimate < 1 - epsilon:
        return f"The source is noisy, with a fidelity of about {source.estimate:.3f}: raise epsilon"
    if source is not None and outcome.certificate.upper < min(source.lower, 1 - epsilon):
        return "Noise in the inverse circuit and the readout holds it down: raise epsilon"
    return None


def _last_test_shots(options: Options, wanted: int, left: int) -> int:
    """The test's part of the last shots: a tenth to a half, if the layers can spare it."""
    shots = int(np.clip(wanted, left // _TEST_PARTS, left // 2))
    return min(shots, left - shot_counts.least_layers(options))


def _has_stalled(tests: Sequence[Certificate], epsilon: float) -> bool:
    if not tests or len(tests) < (_STALL_TESTS if tests[-1].estimate else _BLIND_STALL_TESTS):
        return False
    no_gain = _loss(tests[-1]) > _STALLED_LOSS * _loss(tests[-_STALL_TESTS])
    return no_gain and tests[-1].upper < 1 - epsilon


def _best(outcomes: Sequence[Outcome], epsilon: float, why: str) -> Outcome:
    logger.info("no further round: %s", why)
    best = max(reversed(outcomes), key=lambda outcome: outcome.certificate.lower)
    message = (
        f"Fidelity {1 - epsilon:.6g} was not certified: {why}. "
        f"The best state found, certified to {best.certificate.lower:.4f}, is returned."
    )
    return Outcome(replace(best.result, converged=False), [*best.warnings, message])
