"""The joint fit from end to end: search on most shots, test on the rest, and finish on all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...states.mps import Tensors
from .. import records
from ..likelihood import Workers
from ..misfit import Misfit, find_misfit
from ..mixed import MixedState
from ..phases import Phase
from ..profile import Alternatives
from ..records import Record
from . import alternatives, proposals
from .model import CHEAP_BOND, Model
from .problem import Problem
from .proposals.bonds import SMALLER, expand, fit_and_prune
from .proposals.noise import narrow_rival
from .proposals.starts import fit_start
from .search import Bonds, Search

#: The first stage has this many rows, or this many a wire. Each next one has this many times more.
#: Arbitrary.
_FIRST_ROWS, _FIRST_ROWS_PER_WIRE, _STAGE_FACTOR = 20_000, 100, 5
#: This share of the local shots is held out, up to this many. Arbitrary.
_HELD_OUT, _MAX_HELD_OUT = 0.15, 10_000
#: Past this many rows they stay out. Derived: they would gain under 2%.
_MAX_FINAL_ROWS = 600_000
#: A model that loses less than this share of K/N to noise has no bond to blame. Arbitrary.
_BLAMELESS = 0.2


class JointFit(NamedTuple):
    """What the joint fit found.

    Attributes:
        model: The model with the best score.
        mixed: That model as a positive state on the wires 0, 1, ….
        states: Its pure state, open or periodic. If the fit is in doubt, a narrower one follows.
        noise: Other noise that the shots may allow.
        phases: The phases of the first state that local shots see little of, each with its
            alternatives.
        rank: Other weights of a mixture's leading state.
        imitated: The share of the fidelity that poor settings leave open, and a better setting.
        misfit: Where the model failed on held-out shots, if it did.
        capped: Whether the shots ask for a larger bond than was allowed.
        shots: The local shots.
    """

    model: Model
    mixed: MixedState
    states: list[Tensors]
    noise: Alternatives | None
    phases: list[tuple[Phase, Alternatives]]
    rank: Alternatives | None
    imitated: tuple[float, str | None]
    misfit: Misfit | None
    capped: bool
    shots: int

    @classmethod
    def from_fields(cls, *fields: Any) -> JointFit:
        """An estimate from its fields as a file keeps them, with plain tuples for named ones."""
        model, mixed, states, noise, phases, rank, imitated, misfit, *rest = fields
        noise, rank = (own and Alternatives(*own) for own in (noise, rank))
        misfit = misfit and Misfit(*misfit)
        phases = [(Phase(*phase), Alternatives(*own)) for phase, own in phases]
        return cls(Model(*model), mixed, states, noise, phases, rank, imitated, misfit, *rest)

    @property
    def hidden(self) -> list[Phase]:
        """The phases that only shots behind gates can settle."""
        return [phase for phase, _ in self.phases if phase.hidden]

    @property
    def other_states(self) -> list[Alternatives]:
        """The sets of alternatives that change the state, and not its noise."""
        return [own for _, own in self.phases] + ([self.rank] if self.rank else [])

    @property
    def in_doubt(self) -> bool:
        """Whether the likeliest state may not be the one of the highest fidelity."""
        return self.misfit is not None or len(self.states) > 1


def fit_mps(
    layers: Sequence[Record],
    flips: np.ndarray,
    site_wires: int,
    bonds: Bonds,
    guess: Tensors | None,
    rng: np.random.Generator,
    workers: Workers | None = None,
) -> JointFit:
    """Fit one model to every shot of ``layers``, from the MPS ``guess`` or else at random."""
    # A simulator with the same seed would have drawn the very numbers that choose what is held out.
    (rng,) = rng.spawn(1)
    problem = Problem(layers, flips, workers)
    share = min(_HELD_OUT, _MAX_HELD_OUT / problem.local.shots)
    held_out, rest = records.split(problem.local, share, rng)
    training = Problem([rest, *problem.upper], flips, workers) if rest.shots else problem

    search = Search(training, [2**site_wires] * (len(flips) // site_wires), bonds, rng, guess)
    model = search.improve(_search_in_stages(search), proposals.LAST)
    tested = _to_mixed(search, model)
    misfit = find_misfit(tested, flips, held_out, training.local.shots)
    capped = model.bond >= bonds.most and not model.is_ring
    if capped and not misfit:
        lossy = tested.errors.sum() > _BLAMELESS * model.state_parameters / training.shots
        capped = bool(lossy and expand(search, model, model.bond + 1))

    model = _without_correlations(training, model) if model.channels else model
    # Extra bonds can imitate a mixed state, which raises the likelihood but not the fidelity.
    narrow = narrow_rival(search, model)
    if training.rows <= _MAX_FINAL_ROWS:
        search = replace(search, problem=problem)
        model = problem.optimize(training.zero_idle_rates(model))
    return _finish(search, model, [narrow.tensors] if narrow else [], misfit, capped)


def fit_pure(
    record: Record,
    flips: np.ndarray,
    site_wires: int,
    max_bond: int,
    guess: Tensors | None,
    rng: np.random.Generator,
    workers: Workers | None = None,
) -> Model:
    """A quick fit of one open MPS to local-basis shots, with no search among noise models."""
    problem, first = Problem([record], flips, workers, rough=True), min(2, max_bond)
    levels = [2**site_wires] * (len(flips) // site_wires)
    bonds = Bonds(first, max_bond, min(CHEAP_BOND, max_bond))
    search = Search(problem, levels, bonds, rng, guess, whole=problem)
    search.winners.append(fit_start(search, guess, first))
    return search.improve(search.winners[0], proposals.PURE)


def refit_with_probes(
    estimate: JointFit,
    layers: Sequence[Record],
    flips: np.ndarray,
    rng: np.random.Generator,
    workers: Workers | None = None,
) -> JointFit:
    """Update an estimate, now that ``layers`` also holds shots that see its hidden phases."""
    problem = Problem(layers, flips, workers)
    model = _without_correlations(problem, estimate.model)
    levels = [site.shape[1] for site in model.sites()]
    search = Search(problem, levels, Bonds(*[model.bond] * 3), rng)
    return _finish(search, model, estimate.states[1:], estimate.misfit, estimate.capped)


def _search_in_stages(search: Search) -> Model:
    """Find the state on nested parts of the shots: the long way is made on the fewest."""
    whole, stages = search.problem, [search.problem]
    least = max(_FIRST_ROWS, _FIRST_ROWS_PER_WIRE * whole.n_wires)
    while stages[0].rows >= 2 * least:
        rows = stages[0].rows // _STAGE_FACTOR
        rows = least if rows < 2 * least else rows
        stages.insert(0, stages[0].thin(rows, search.rng, upper_rows=rows))

    first = replace(search, problem=stages[0], whole=whole)
    search.winners.append(fit_start(first, search.guess, search.bonds.first))
    model = first.improve(search.winners[0], proposals.FIRST)
    if len(stages) == 1 and model.amplitudes:  # No fresh shots will prune it.
        model = first.improve(model, [SMALLER])
    for before, problem in zip(stages, stages[1:]):
        stage = search if problem is whole else replace(search, problem=problem)
        model = stage.improve(fit_and_prune(stage, before.zero_idle_rates(model)), proposals.GROWTH)
    return model


def _finish(
    search: Search, model: Model, rivals: list[Tensors], misfit: Misfit | None, capped: bool
) -> JointFit:
    """Try the last proposals, and weigh the alternatives to the winner."""
    settled = search.improve(model, proposals.FINAL[:1])
    model = search.improve(settled, proposals.FINAL[1:])
    if model.tensors is not settled.tensors:
        settled = _without_correlations(search.problem, model)
    phases = search.once(alternatives.phase_alternatives, settled)
    rank = alternatives.rank_alternatives(search, settled) if model.purified else None
    noise = None
    if not model.amplitudes:
        noise = search.once(alternatives.noise_mixture, model).alternatives
    elif not model.purified:
        noise = search.once(alternatives.first_order_noise, model)[1]
    imitated = alternatives.imitated_noise(search, settled)
    mixed, states = _to_mixed(search, model), [model.leading_state(), *rivals]
    shots = search.problem.local.shots
    return JointFit(model, mixed, states, noise, phases, rank, imitated, misfit, capped, shots)


def _without_correlations(problem: Problem, model: Model) -> Model:
    """The part of a model that can be optimised, with its value on these shots."""
    model = model.without_correlations()
    return model._replace(value=problem.value(model))


def _to_mixed(search: Search, model: Model) -> MixedState:
    if model.amplitudes and not model.purified:
        model = model._replace(rates=search.once(alternatives.first_order_noise, model)[0])
    return model.to_mixed()
