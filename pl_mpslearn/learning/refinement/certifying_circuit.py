"""On a noisy device, certify with the circuit that passes most often, not the most exact one.

A circuit of c CNOTs that misses the state by ε passes with a probability near (1 − ε)(1 − e)^c,
where e is the error of one CNOT. The second layer's acceptance shows e; failing that, a few shots
behind the exact circuit do.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...states.build import from_mps
from ...synthesis import certifying_circuits, synthesize
from ...synthesis.gates import cnot_pairs
from ...tomography.records import discarded_positions, zero_count
from ...tomography.selection import JointFit
from ...tomography.source_fidelity import shot_loss
from ..certificate import from_record
from ..requests import all_zeros
from ..run import Run, Stage
from ..tree.tree_estimate import TreeEstimate
from .candidates import Candidate

logger = logging.getLogger(__name__)

#: A circuit that passes this share as often as the best is as good, and the most faithful of those
#: is taken: the state is what the user keeps. Arbitrary.
_NEARLY_BEST = 0.95
#: The search also tries three times and a third of the error that it is given. It gets this share
#: of the true one, so that its dearest CNOT is the real one. Derived: 1/3 undoes that factor.
_PRICE_SHARE = 1 / 3
#: With fewer shots than this the exact circuit says nothing of its gates. Arbitrary.
_LEAST_SHOTS = 30
#: The gates count as noisy if a rate of passing falls short at this level of significance.
#: Arbitrary.
_SIGNIFICANCE = 0.01
#: The second layer shows noisy gates if it loses this part of its shots to them, and this many
#: times what shot noise explains. Arbitrary.
_CLEAR_LOSS, _CLEAR_DEVIATIONS = 0.02, 5


def cnot_error_from_layers(run: Run, tree: TreeEstimate) -> float | None:
    """The error of a CNOT, if layer 2 passed clearly fewer shots than layer 1 promised."""
    # Algorithm 4 post-selects on all wires, so its acceptances do not multiply.
    if (
        tree.gates is None
        or run.options.closest
        or len(tree.states) < 2
        or not tree.states[1][0].shots
    ):
        return None
    first, second = tree.states[:2]
    blocks = tree.blocks[: len(first)]
    promised = math.prod(state.passing(block.width) for state, block in zip(first, blocks))
    promised *= np.prod(1 - run.flips[discarded_positions(blocks), 0])
    loss = math.log(promised) - sum(math.log(max(s.accepted, 0.5) / s.shots) for s in second)
    deviation = math.sqrt(sum((1 - s.acceptance) / max(s.accepted, 0.5) for s in second))
    if loss < max(_CLEAR_LOSS * len(second), _CLEAR_DEVIATIONS * deviation):
        return None
    # Blocks of one size have about equally many gates.
    cnots = len(cnot_pairs(tree.gates)) * len(blocks) / len(tree.blocks)
    return -math.expm1(-loss / cnots) if cnots else None


def with_exact_gates(run: Run, candidates: list[Candidate]) -> list[Candidate]:
    """The candidates, each with the circuit of its blocks."""

    def compute() -> list[Candidate]:
        keywords: dict[str, Any] = {"seed": run.rng(), "executor": run.executor, "progress": False}
        return [
            c._replace(circuit=c.circuit or synthesize(c.state, **keywords)) for c in candidates
        ]

    return run.remember(Candidate, compute)


def choose_circuit(
    run: Run, winner: Candidate, fitted: JointFit, cnot_error: float | None, shots: int
) -> Stage[Candidate]:
    """``winner`` with its exact gates, or a nearby state whose fewer gates pass more often."""
    choices = []
    if cnot_error is None:
        choices = with_exact_gates(run, [winner])
        cnot_error = yield from _cnot_error_from_trial(run, choices[0], fitted, shots)
    if cnot_error is None:
        return choices[0]
    choices += run.remember(Candidate, partial(_approximations, run, winner, cnot_error))

    def passing(choice: Candidate) -> float:
        assert choice.circuit is not None
        return (1 - choice.state.truncation_error) * (1 - cnot_error) ** choice.circuit.cnot_count

    least = _NEARLY_BEST * max(map(passing, choices))
    good = [choice for choice in choices if passing(choice) >= least]
    chosen = min(good, key=lambda choice: choice.state.truncation_error)
    logger.info(
        "circuit: at a CNOT error of %.2g, the circuits pass %s; kept the one at %.3f",
        cnot_error,
        np.round([passing(choice) for choice in choices], 3),
        passing(chosen),
    )
    return chosen


def _cnot_error_from_trial(
    run: Run, exact: Candidate, fitted: JointFit, shots: int
) -> Stage[float | None]:
    """The error of a CNOT, if the exact circuit passes clearly less often than it should."""
    cnots = exact.circuit.cnot_count if exact.circuit else 0
    if shots < max(_LEAST_SHOTS, run.options.least_circuit_shots) or cnots == 0:
        return None
    record = yield from run.measure(all_zeros("trial", exact.state, shots, exact.gates))
    # What perfect gates would have given. A loss twice the usual one is left to shot noise.
    expected = (1 - fitted.mixed.errors.sum()) * np.prod(1 - run.flips[:, 0])
    expected *= math.exp(-2 * shot_loss(fitted)) * (1 - exact.state.truncation_error)
    if from_record(record, _SIGNIFICANCE).upper >= expected:
        return None
    passed = max(zero_count(record), 0.5) / record.shots  # None seen is not none possible.
    return -math.expm1(min(0.0, math.log(passed / expected)) / cnots)


def _approximations(run: Run, exact: Candidate, cnot_error: float) -> list[Candidate]:
    """Circuits with fewer CNOTs, each with the state that its gates really make."""
    out = []
    for circuit, tensors in certifying_circuits(exact.state, _PRICE_SHARE * cnot_error, run.rng()):
        state = from_mps(tensors, schedule=run.options.schedule.name)
        error = 1 - state.fidelity(exact.mps) if exact.mps else circuit.infidelity
        out.append(Candidate(replace(state, truncation_error=error), exact.mps, circuit=circuit))
    return out
