"""One round: learn a tree, refine it, hold a trial, and certify the winner."""

from __future__ import annotations

from dataclasses import replace

from ..states.tree import TreeState
from ..tomography import readout
from . import budget
from .allocation import Allocation
from .certificate import from_record
from .layers import learn_tree
from .refining import Candidate, joint_fits
from .requests import Step, all_zeros
from .result import LearnResult, Outcome
from .run import Run, Steps
from .trial import trial

#: The trial of a fit that is in doubt may borrow one part in this many from the certificate.
_BORROWED_PARTS = 3
#: A joint fit can make up for a starved layer. Below this fidelity it has not.
_FAILED_FIDELITY = 0.5


def one_round(run: Run, shots: int, look_shots: int, delta_share: float) -> Steps[Outcome]:
    """Estimate the state from ``shots`` more shots, and certify it from ``look_shots``.

    Whatever the estimate leaves unspent goes to the certificate, which uses ``delta_share`` of δ.
    ``shots`` counts from ``run.round_start``.
    """
    plan, look_shots = run.plan, max(look_shots, budget.least_certificate(run.plan))
    end = min(max(run.round_start + shots, run.spent) + look_shots, budget.cap(plan))
    allocation = Allocation(run, end - look_shots, limit=end - budget.least_certificate(plan))
    ascent = yield from learn_tree(run, allocation)
    winner = Candidate(TreeState(tuple(range(plan.n_wires)), ascent.blocks))

    if plan.refine:
        fits = run.remember(Candidate, lambda: joint_fits(run, ascent))
        trial_shots = allocation.end - run.spent
        if fits[0].noisy and allocation.ordinary:  # The survey held few shots back for it.
            trial_shots += look_shots // _BORROWED_PARTS
        winner = yield from trial(run, [*fits, winner], trial_shots)

    claim = LearnResult(
        state=winner.state,
        certificate=None,
        shots=0,
        circuits=0,
        converged=not (plan.closest and ascent.starvation),
        mps=winner.mps,
        records=(),
        spectra=ascent.spectra,
        acceptance=ascent.acceptance,
    )
    request = all_zeros("certificate", winner.state, end - run.spent)
    request = replace(request, delta_share=delta_share, claim=claim)
    outcome = Outcome(_certified(run, Step(request, (yield from run.measure(request)))), [])

    mended = winner.mps is not None and outcome.certificate.estimate >= _FAILED_FIDELITY
    if ascent.starvation and (plan.closest or not mended):
        remedy = "max_width" if plan.closest else "bond_dim"
        outcome.warnings.append(f"Too few shots: {ascent.starvation}. Raise shots or {remedy}.")
    return outcome


def inherited_outcomes(run: Run) -> list[Outcome]:
    """The rounds that a checkpoint had finished. Each keeps its own state and part of δ."""
    results = [_certified(run, s) for s in run.inherited if s.request.kind == "certificate"]
    starved = "Too few shots survived post-selection. Raise shots or max_width."
    return [Outcome(result, [] if result.converged else [starved]) for result in results]


def _certified(run: Run, step: Step) -> LearnResult:
    """A certificate's claim, with the interval that its shots give."""
    request, record = step
    assert request.claim is not None
    certificate = from_record(record, run.plan.delta, request.delta_share)
    result = replace(request.claim, certificate=certificate)
    if run.calibration is None:
        return result
    corrected = readout.corrected_zero_rate(record, run.flips)
    return replace(result, readout_flips=run.flips, corrected_fidelity=corrected)
