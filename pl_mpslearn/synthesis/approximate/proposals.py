"""The named changes that the search can make to a candidate, all listed in ``PROPOSALS``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..optimizer import tables
from ..optimizer.fit import FIT_STEPS, Fit
from ..optimizer.layout import NUDGE
from ..optimizer.target import Target
from .brickwork import fill_idle_wires
from .candidates import OBJECTIVES, Candidate, CircuitCost, Links
from .local_search import search_locally
from .pruning import History, drop_layer, prune

#: The most layers that are added at once, or half the depth if not transverse. Arbitrary.
_STEP = 4
#: More missing layers count as so many, since a loss may also fall all at once. Arbitrary.
_MOST_LAYERS = 12
#: The gradients for each CNOT in a round of edits, and in a pruning. Arbitrary.
_EDITS, _PRUNING = 25, 150
#: The part of the search's work that one proposal may take, if it is local or not. Arbitrary.
_LOCAL_SHARE, _WHOLE_SHARE = 0.12, 2.0
#: A pruning that ran out of work is taken up again if it left less than this part. Arbitrary.
_FRUITFUL = 0.85


class Context(NamedTuple):
    """What a proposal knows of the search. No circuit past ``max_depth`` is of use."""

    target: Target
    links: Links
    total_work: float
    max_depth: float
    seed: int


class Proposal(NamedTuple):
    """A change to a candidate.

    Attributes:
        applies: Whether a candidate can take it.
        change: Changes the candidate's fit, and may return circuits to fall back on.
        size: Its work in whole fits or, if it is ``local``, in gradients for each CNOT.
        layers: What it adds to a candidate's depth, at least.
        local: Whether it is made of many local edits.
        objectives: The objectives that it can serve.
        keeps_pattern: Whether the result still has the pattern of its start, and so can grow.
        prunes: Whether it ends by pruning.
        replaces_parent: Whether the result takes the candidate's place, except in its growth.
        scored: Whether it competes by its score. Else it waits for the winner, at the end.
    """

    name: str
    applies: Callable[[Candidate], bool]
    change: Callable[[Fit, Candidate, Context], History | None] | None
    size: float = 1.0
    layers: int = 0
    local: bool = False
    objectives: tuple[str, ...] = OBJECTIVES
    keeps_pattern: bool = False
    prunes: bool = False
    replaces_parent: bool = False
    scored: bool = True

    def child(self, parent: Candidate, fit: Fit) -> Candidate:
        """The candidate that it has made."""
        fits_afresh = not self.local and self.layers >= 0
        cut_short = fit.exhausted and fit.layout.cnots < _FRUITFUL * parent.cost.cnots
        return replace(
            parent.with_fit(fit),
            growth=parent.growth if self.keeps_pattern else None,
            work=fit.work if fits_afresh else parent.work,
            rate=parent.rate_after(fit) if self.layers > 0 else parent.rate,
            is_lean=self.prunes,
            pruned=self.prunes and not cut_short,
        )

    def work(self, candidate: Candidate, total: float) -> float:
        """About the work that it takes. Local edits may be cut short, but not to a single one."""
        if not self.local:
            return self.size * candidate.work
        whole = self.size * candidate.cost.cnots * candidate.edit_work
        edits = min(whole, max(_LOCAL_SHARE * total, 2 * FIT_STEPS * candidate.edit_work))
        return edits + self.layers * candidate.work

    def repetitions(self, candidate: Candidate) -> float:
        """All the growth that is missing, as a multiple of that work."""
        if self.layers < 1:
            return 1.0
        if candidate.transverse:  # Two layers double the work.
            return 2 ** (min(candidate.missing_layers + 1, _MOST_LAYERS) / 2)
        return 1 + candidate.missing_layers if self.local else 2.0


def _grow(fit: Fit, candidate: Candidate, context: Context) -> None:
    """Fit a deeper circuit of the same kind, one layer past where the goal should be met."""
    assert candidate.growth is not None
    depth = max(1, fit.layout.depth)
    layers = min(candidate.missing_layers + 1, max(_STEP, 0 if candidate.transverse else depth / 2))
    wanted = round(min(depth + layers, context.max_depth))
    candidate.growth(fit, max(wanted, fit.layout.depth + 1))


def _build(fit: Fit, candidate: Candidate, context: Context) -> None:
    assert candidate.layout is not None
    fit.converge(candidate.layout)
    if candidate.with_fit(fit).near and fit.loss > candidate.goal:
        fill_idle_wires(fit, context.links, fit.layout.depth)


def _relax(fit: Fit, candidate: Candidate, context: Context) -> None:
    """Let every CNOT have free rotations. The restricted optimum is stationary, so it is nudged."""
    layout = tables.as_czs(fit.layout).with_complex_rotations()
    fit.converge(layout.with_noise(range(layout.n_wires), NUDGE, fit.rng))


def _edit(fit: Fit, candidate: Candidate, context: Context, layers: int = 0) -> None:
    max_depth = candidate.cost.depth + layers
    fill_idle_wires(fit, context.links, max_depth)
    fit.max_work = fit.work + 2 * PROPOSALS["edit"].work(candidate, context.total_work)
    search_locally(fit, candidate.goal, context.links, max_depth=max_depth)


def _prune(fit: Fit, candidate: Candidate, context: Context) -> History:
    return prune(fit, candidate.goal)[0]


def _trade(fit: Fit, candidate: Candidate, context: Context) -> History:
    """Add gates that gain more than the cheapest one costs, and prune. Then the two have traded."""
    history, price, goal = History(), fit.loss / max(1, fit.layout.cnots), candidate.goal
    if candidate.passes:
        history, price = prune(fit, goal)
    if fit.exhausted or fit.layout.symmetric or not fit.layout.cnots:
        return history
    history.append((fit.layout, fit.loss))
    last, fit.max_work = fit.max_work, (fit.work + 2 * fit.max_work) / 3
    enough = 0.0 if candidate.passes else goal
    search_locally(fit, enough, context.links, cnot_price=max(price, 0.0))
    fit.max_work = last
    return history + prune(fit, goal)[0]


def _is_open(candidate: Candidate) -> bool:
    """Whether it falls short, with single CZs. A symmetric layout must be relaxed to be edited."""
    has_czs = candidate.is_fitted and candidate.cost.cnots > 0 and not candidate.symmetric
    return has_czs and not candidate.passes


def _has_spare(candidate: Candidate) -> bool:
    return candidate.near and candidate.passes


def _is_unbuilt(candidate: Candidate) -> bool:
    return candidate.layout is not None and not candidate.is_fitted


def _can_grow(candidate: Candidate) -> bool:
    return candidate.is_fitted and candidate.growth is not None and not candidate.passes


#: The sizes are arbitrary. A tree is compiled by the judge.
_ALL = [
    Proposal("compile", lambda c: c.tree is not None, None, keeps_pattern=True),
    Proposal("build", _is_unbuilt, _build, keeps_pattern=True),
    Proposal("grow", _can_grow, _grow, layers=1, keeps_pattern=True),
    Proposal("relax", lambda c: c.near and (c.real or c.symmetric), _relax, size=2),
    Proposal("deepen", _is_open, partial(_edit, layers=1), size=_EDITS, layers=1, local=True),
    Proposal(
        "edit",
        lambda c: c.near and _is_open(c),
        _edit,
        size=_EDITS,
        local=True,
        objectives=("depth",),
        replaces_parent=True,
    ),
    Proposal("drop a layer", _has_spare, lambda fit, *_: drop_layer(fit), size=0.5, layers=-1),
    Proposal(
        "trade",
        lambda c: c.near,
        _trade,
        size=_PRUNING,
        local=True,
        objectives=("cnots",),
        prunes=True,
    ),
    Proposal("prune", _has_spare, _prune, size=_PRUNING, local=True, prunes=True, scored=False),
]
PROPOSALS = {proposal.name: proposal for proposal in _ALL}


class ProposalResult(NamedTuple):
    """The candidates that a proposal made, the last being its result, and its work."""

    versions: list[Candidate]
    work: float


def apply_proposal(name: str, candidate: Candidate, context: Context) -> ProposalResult:
    """Carry out a proposal. This is what an executor runs."""
    proposal = PROPOSALS[name]
    assert candidate.layout is not None and proposal.change is not None
    fit = Fit(context.target, candidate.layout, np.random.default_rng(context.seed))
    fit.max_work = (_LOCAL_SHARE if proposal.local else _WHOLE_SHARE) * context.total_work
    history = proposal.change(fit, candidate, context) or []
    child = proposal.child(candidate, fit)
    earlier = [
        replace(child, layout=old, loss=loss, cost=CircuitCost.of(old)) for old, loss in history
    ]
    return ProposalResult([*earlier, child], fit.work)
