"""One round: learn a tree, fit a model, choose a state, and certify it."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...tomography import readout
from ...tomography.likelihood import workers
from ...tomography.records import join
from ...tomography.selection import JointFit
from ..budget import shot_counts
from ..budget.allocation import Allocation
from ..certificate import describe, from_record
from ..diagnosis import diagnose, reconcile_with_certificate
from ..ordering.search import OrderSearch
from ..refinement.candidates import Candidate
from ..refinement.choice import refine
from ..requests import Step, all_zeros
from ..result import LearnResult, Outcome
from ..run import Run, Stage
from ..tree.block_states import measure_first_layer
from ..tree.layers import learn_tree
from ..tree.tree_estimate import TreeEstimate

logger = logging.getLogger(__name__)

#: Probes and trials may borrow one part in this many from the certificate. Arbitrary.
_BORROWED_PARTS = 3


def one_round(run: Run, shots: int, certificate_shots: int, delta_share: float) -> Stage[Outcome]:
    """Estimate the state from ``shots`` more shots, and certify it from ``certificate_shots``.

    Whatever the estimate leaves unspent goes to the certificate, which uses ``delta_share`` of δ.
    ``shots`` counts from ``run.round_start``.
    """
    options = run.options
    least = shot_counts.least_certificate(options)
    certificate_shots = max(certificate_shots, least)
    end = min(max(run.round_start + shots, run.spent) + certificate_shots, shot_counts.cap(options))
    allocation = Allocation(run, end - certificate_shots, limit=end - least)
    logger.info("round: from %d to %d shots, with %.3g of delta", run.spent, end, delta_share)

    if options.reorder:
        yield from survey_and_reorder(run, allocation)
    tree = yield from learn_tree(run, allocation)
    if options.refine:
        spare_end = allocation.end + (certificate_shots - least) // _BORROWED_PARTS
        winner, fitted = yield from refine(run, tree, allocation, spare_end)
    else:
        state = tree.to_state(options.n_wires)
        assert state is not None
        winner, fitted = Candidate(state), None

    claim = _make_claim(run, tree, winner, fitted)
    request = all_zeros("certificate", winner.state, end - run.spent, winner.gates)
    request = replace(request, delta_share=delta_share, claim=claim)
    record = yield from run.measure(request)
    outcome = Outcome(_attach_certificate(run, Step(request, record)), [])
    logger.info("round: certified %s", describe(outcome.certificate))

    if tree.starvation and not options.tree_only_guides:
        remedy = "max_width" if options.closest else "bond_dim"
        outcome.warnings.append(f"Too few shots: {tree.starvation}. Raise shots or {remedy}.")
    return outcome


def _make_claim(
    run: Run, tree: TreeEstimate, winner: Candidate, fitted: JointFit | None
) -> LearnResult:
    """The result that a certificate is to speak for."""
    options, calibration = run.options, run.calibration
    claim = LearnResult(
        state=winner.state,
        certificate=None,
        shots=0,
        circuits=0,
        converged=not (options.closest and tree.starvation),
        mps=winner.mps,
        records=(),
        spectra=tree.spectra,
        acceptance=tree.acceptance,
        readout_flips=run.flips if calibration else None,
        certified_circuit=winner.circuit,
    )
    if fitted is None:
        return claim
    variance = readout.loss_variance(run.unbiased_flips, calibration.shots) if calibration else 0.0
    return diagnose(claim, fitted, winner, run.wires, variance, options.delta)


def inherited_outcomes(run: Run) -> list[Outcome]:
    """The rounds that a checkpoint had finished. Each keeps its state, order and part of δ."""
    results, order = [], run.order
    for step in run.inherited:
        if step.request.kind == "certificate":
            run.set_order(step.request.order)
            results.append(_attach_certificate(run, step))
    run.set_order(order)
    starved = "Too few shots survived post-selection. Raise shots or max_width."
    return [Outcome(result, [] if result.converged else [starved]) for result in results]


def _attach_certificate(run: Run, step: Step) -> LearnResult:
    """A certificate's claim, on the run's labels and with the interval that its shots give."""
    request, record = step
    assert request.claim is not None
    certificate = from_record(record, run.options.delta, request.delta_share)
    circuit = request.claim.certified_circuit
    result = replace(
        request.claim,
        certificate=certificate,
        state=replace(request.claim.state, wires=run.wires),
        certified_circuit=circuit and replace(circuit, wires=run.wires, _state_wires=run.wires),
    )
    result = reconcile_with_certificate(result)
    if run.calibration is None:
        return result
    corrected = readout.corrected_zero_rate(record, run.flips)
    return replace(result, readout_flips=run.flips, corrected_fidelity=corrected)


class Change(NamedTuple):
    """For each new position, the present one."""

    order: np.ndarray


def survey_and_reorder(run: Run, allocation: Allocation) -> Stage[None]:
    """Measure the first layer's pilot shots, and put the run's wires in their best order.

    No gate of those shots depends on the order, so none is lost.
    """
    if run.unfinished.has_blocks:  # The checkpoint's round is past this, and keeps its order.
        return
    before, shots = run.spent, allocation.survey(run.unfinished.shots_behind(()))
    yield from measure_first_layer(run, shots, shot_counts.survey_circuits(shots))
    allocation.surveyed = run.spent - before
    local = [record for record in run.layer_records if not record.blocks]
    if not local:
        return

    def choose() -> list[Change]:
        (rng,) = run.rng().spawn(1)
        with workers(run.executor, run.on_evaluation) as pool:
            search = OrderSearch(join(local), run.unbiased_flips, run.options.site_wires, rng, pool)
            return [Change(search.choose(run.gate_links))]

    (change,) = run.remember(Change, choose)
    run.set_order(np.array(run.order)[change.order].tolist())
