"""From a round's tree to the state that it certifies: fit, probe, compare, and choose gates."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np

from ...tomography.records import zero_count
from ...tomography.selection import JointFit
from ..budget.allocation import Allocation
from ..execution.batches import CIRCUIT_SHOTS
from ..options import GUIDE_BOND
from ..requests import all_zeros
from ..run import Run, Stage
from ..tree.block_states import measure_first_layer
from ..tree.tree_estimate import TreeEstimate
from .candidates import Candidate, fit_jointly, list_candidates, probe_phases
from .certifying_circuit import choose_circuit, cnot_error_from_layers, with_exact_gates

logger = logging.getLogger(__name__)

#: The first stage takes one part in this many, since it settles most trials. Arbitrary.
_FIRST_STAGE_PARTS = 4
#: A candidate is out once it is this many standard errors behind. Arbitrary.
_CLEAR_LEAD = 3


def refine(
    run: Run, tree: TreeEstimate, allocation: Allocation, end: int
) -> Stage[tuple[Candidate, JointFit]]:
    """Fit a model and choose the state to certify, with shots up to a total of ``end``."""
    options, plain = run.options, tree.to_state(run.options.n_wires)
    if plain is None:
        yield from measure_first_layer(run, allocation.unused())
    fitted = fit_jointly(run, tree)

    def share(later_steps: bool) -> int:
        """What is left, or half of it if a later step may need the rest."""
        return (end - run.spent) // (2 if later_steps else 1)

    # Past the bond that it was made for, a tree's blocks may have cut off a branch.
    tree_saw_all = plain is not None and fitted.model.bond <= GUIDE_BOND
    if fitted.hidden and not (tree_saw_all or fitted.model.purified):
        later_steps = options.synthesize or options.closest or fitted.in_doubt
        fitted = yield from probe_phases(run, fitted, share(later_steps))

    winner, *rivals = list_candidates(options, fitted)
    cnot_error = cnot_error_from_layers(run, tree)
    # Behind noisy gates a trial would only find the state with the fewest of them.
    if (fitted.in_doubt or options.closest) and cnot_error is None:
        rivals = [winner, *rivals, *([] if plain is None else [Candidate(plain)])]
        rivals = with_exact_gates(run, rivals) if options.synthesize else rivals
        winner = yield from trial(run, rivals, share(options.synthesize))
    if options.synthesize:
        winner = yield from choose_circuit(run, winner, fitted, cnot_error, share(False))
    return winner, fitted


def trial(run: Run, candidates: Sequence[Candidate], shots: int) -> Stage[Candidate]:
    """Return the candidate with the highest fidelity, from at most ``shots`` shots.

    Likelihood cannot settle this, since it is not fidelity when the source is mixed. The first
    candidate wins a tie.
    """
    remaining, winner = list(range(len(candidates))), 0
    hits, taken = np.zeros(len(candidates)), 0
    least = max(CIRCUIT_SHOTS, run.options.least_circuit_shots)
    first_stage = shots // _FIRST_STAGE_PARTS
    for stage in (first_stage, shots - first_stage):
        each = stage // len(remaining)
        if each < least or len(remaining) == 1:
            continue
        for index in remaining:
            candidate = candidates[index]
            record = yield from run.measure(
                all_zeros("trial", candidate.state, each, candidate.gates)
            )
            hits[index] += zero_count(record)
        taken += each

        winner = max(remaining, key=lambda index: hits[index])
        behind = _standard_errors_behind(hits, hits[winner], taken)
        remaining = [index for index in remaining if behind[index] < _CLEAR_LEAD]
        logger.info("trial: %s successes; candidate %d leads after %d shots", hits, winner, taken)
    return candidates[winner]


def _standard_errors_behind(hits: np.ndarray, most: float, shots: int) -> np.ndarray:
    """The two-sample statistic (k₁ − k₂) / √(2N p(1 − p)), with p pooled by Laplace's rule."""
    pooled = (hits + most + 1) / (2 * shots + 2)
    return (most - hits) / np.sqrt(2 * shots * pooled * (1 - pooled))
