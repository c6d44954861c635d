"""The joint fit of recorded data, and whether those data fix the state."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _checks
from ...states import mps
from ...states.schedule import TREE
from ...tomography import outcomes
from ...tomography.likelihood import Workers
from ...tomography.records import Record
from ...tomography.selection import JointFit, fit_mps
from ...tomography.settings import separating_setting
from ...tomography.source_fidelity import SourceFidelity, shot_loss
from ..diagnosis import diagnose, misfit_text
from ..result import LearnResult
from .candidates import Candidate, fit_bonds
from .fitted_trees import build_tree, droppable_weight

#: A fit is repeated from new starts, this many in all, while its bond is at most this. Arbitrary.
_STARTS, _REPEATED_BOND = 3, 4
#: Its bits must be at most the first many, or the second if neighbours lack a pair of bases.
#: Unitaries give each wire a table of its own, which makes a bit cost this much more. Arbitrary.
_FEW_BITS, _REPEATED_BITS, _UNITARY_COST = 200_000, 10**6, 10
#: Two fits are equally likely within this much log-likelihood, and this share of K. Arbitrary.
_TIE, _TIE_SHARE = 5, 0.5
#: They are two states if their infidelity passes this multiple of K/N, within a range. Arbitrary.
_APART, _APART_RANGE = 10, (0.02, 0.5)
#: A direction is flat if it leaves this much of the fidelity open, at two deviations. Arbitrary.
_OPEN_FIDELITY = 0.1
#: The confidence of the source's fidelity. Arbitrary.
_DELTA = 0.05


class _Doubt(NamedTuple):
    """Why the data leave the state open, what would fix it, and whether its fidelity could be 0."""

    reason: str
    settings: tuple[str, ...]
    unbounded: bool


def fit_record(
    record: Record,
    labels: tuple[Hashable, ...],
    given_flips: np.ndarray | None,
    bond: int | None,
    rng: np.random.Generator,
    pool: Workers,
) -> LearnResult:
    """The result of ``fit``, with the wires in the order of the record's columns."""
    flips = np.zeros((len(labels), 2)) if given_flips is None else given_flips
    fits: list[JointFit] = []
    while not fits or (len(fits) < _STARTS and _is_worth_repeating(fits[-1], record)):
        fits.append(fit_mps([record], flips, 1, fit_bonds(bond), None, rng, pool))
    best = max(fits, key=lambda fit: fit.model.value * record.shots - fit.model.penalty)

    tensors, dropped = best.states[0], droppable_weight(None if bond else record.shots)
    state, staircases = build_tree(tensors, TREE, None, dropped, shot_loss(best))
    result = LearnResult(
        state=replace(state, wires=labels),
        certificate=None,
        shots=record.shots,
        circuits=len(record.bases),
        converged=not best.misfit,
        mps=tensors,
        records=(record,),
        readout_flips=given_flips,
    )
    result = diagnose(result, best, Candidate(state, tensors, staircases), labels, 0.0, _DELTA)
    source = result.source_fidelity
    assert source is not None
    if record.unitaries is not None:  # The interval's confidence was measured in Pauli bases.
        source = replace(source, confidence=None)
    if (
        doubt := _missing_basis(record, labels)
        or _flat_direction(best, source)
        or _rival(best, fits)
    ):
        source = replace(source, settings=doubt.settings, confidence=None)
        if doubt.unbounded:
            source = replace(source, lower=0.0, statistical=(0.0, source.upper))
        named = " and ".join(doubt.settings)
        advice = f"Add bases such as {named}, or use learn" if named else "Use learn"
        _checks.warn(
            f"These data cannot fix the state: {doubt.reason}. The result is one state among "
            f"several that explain them. {advice}, which chooses its own circuits."
        )
        notes = (("limit", f"bases: {doubt.reason}. {advice}"), *result._notes[1:])
        result = replace(result, converged=False, _limit="bases", _notes=notes)
    if best.misfit:
        _checks.warn(f"The fit failed its test: {misfit_text(best, labels)}.")
    return replace(result, source_fidelity=source)


def _is_worth_repeating(fitted: JointFit, record: Record) -> bool:
    n_wires = record.bases.shape[1]
    bits = len(record._counts) * n_wires * (1 if record.unitaries is None else _UNITARY_COST)
    if bits > _REPEATED_BITS or fitted.model.bond > _REPEATED_BOND:
        return False
    return bits <= _FEW_BITS or not outcomes.spans_pairs(record)


def _missing_basis(record: Record, wires: Sequence[Hashable]) -> _Doubt | None:
    """Whether a wire's settings leave a direction out; the advice has the least seen of each."""
    axes = [outcomes.axes(record, position) for position in range(len(wires))]
    unseen = np.abs([np.linalg.eigh(own.T @ own)[1][:, 0] for own in axes])
    setting = "".join("XYZ"[axis] for axis in unseen.argmax(axis=1))
    for wire, own, direction, letter in zip(wires, axes, unseen, setting):
        if np.linalg.matrix_rank(own, tol=1e-6) < 3:
            name = letter if np.isclose(direction.max(), 1) else "a third direction"
            return _Doubt(f"wire {wire!r} was never measured in {name}", (setting,), True)
    return None


def _flat_direction(fitted: JointFit, source: SourceFidelity) -> _Doubt | None:
    widths = (np.ptp(own.extremes(own.fidelities, 2) @ own.fidelities) for _, own in fitted.phases)
    if max(widths, default=0) > _OPEN_FIDELITY:
        reason = "states that differ in a phase across many wires fit them equally well"
    elif fitted.imitated[0] > _OPEN_FIDELITY:
        reason = "this state, and another with more noise, fit them equally well"
    else:
        return None
    return _Doubt(reason, source.settings, False)


def _rival(best: JointFit, fits: list[JointFit]) -> _Doubt | None:
    """Whether another start ended as likely as the best, yet further off than shot noise allows."""
    parameters = best.model.state_parameters
    apart = np.clip(_APART * parameters / best.shots, *_APART_RANGE)
    for other in fits:
        pair = [mps.left_canonical(mps.open_ring(fit.states[0])) for fit in (best, other)]
        fidelity = abs(mps.overlap(*pair)) ** 2
        tied = (best.model.value - other.model.value) * best.shots < _TIE + _TIE_SHARE * parameters
        if tied and 1 - fidelity > apart:
            reason = f"two states with a fidelity of only {fidelity:.2f} fit them equally well"
            setting = separating_setting(*pair)
            return _Doubt(reason, (setting,) if setting else (), True)
    return None
