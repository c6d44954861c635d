"""One round: learn a tree, refine it, hold a trial, and certify the winner."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..states.tree import TreeState
from ..tomography import readout
from ..tomography.records import Record
from .allocation import Allocation
from .certificate import Certificate, from_record
from .layers import learn_tree
from .refining import Candidate, joint_fits
from .requests import all_zeros
from .result import LearnResult
from .run import Run, Steps
from .trial import trial

#: The trial of a fit that is in doubt may borrow one part in this many from the certificate.
_BORROWED_PARTS = 3
#: A joint fit can make up for a starved layer. Below this fidelity it has not.
_FAILED_FIDELITY = 0.5


class Outcome(NamedTuple):
    """A result, and what the user must be warned of."""

    result: LearnResult
    warnings: list[str]

    @property
    def certificate(self) -> Certificate:
        """The result's certificate; every round ends in one."""
        assert self.result.certificate is not None
        return self.result.certificate


def one_round(run: Run, shots: int, look_shots: int, delta_share: float) -> Steps[Outcome]:
    """Estimate the state from ``shots`` more shots, and certify it from ``look_shots``.

    Whatever the estimate leaves unspent goes to the certificate, which uses ``delta_share`` of δ.
    """
    plan, allocation = run.plan, Allocation(run, shots)
    end = allocation.end + look_shots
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
    record = yield from run.measure(all_zeros("certificate", winner.state, end - run.spent))
    outcome = Outcome(certified(run, claim, record, delta_share), [])

    mended = winner.mps is not None and outcome.certificate.estimate >= _FAILED_FIDELITY
    if ascent.starvation and (plan.closest or not mended):
        remedy = "max_width" if plan.closest else "bond_dim"
        outcome.warnings.append(f"Too few shots: {ascent.starvation}. Raise shots or {remedy}.")
    return outcome


def certified(run: Run, claim: LearnResult, record: Record, delta_share: float) -> LearnResult:
    """``claim`` with the certificate of a record that undid its state."""
    result = replace(claim, certificate=from_record(record, run.plan.delta, delta_share))
    if run.calibration is None:
        return result
    corrected = readout.corrected_zero_rate(record, run.flips)
    return replace(result, readout_flips=run.flips, corrected_fidelity=corrected)
