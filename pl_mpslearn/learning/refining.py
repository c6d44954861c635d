"""The learner's one door to the joint fit: shots and a tree in, candidate states out."""

from __future__ import annotations

from typing import NamedTuple

from ..states import mps as chain
from ..states.build import disentangle
from ..states.mps import Tensors
from ..states.tree import TreeState
from ..tomography.joint import JointFit
from ..tomography.refinement import refine, tree_start
from .ascent import Ascent
from .plan import AUTO_BOND, MAX_BOND
from .run import Run

#: On this many wires ``MAX_BOND`` holds any state, and ``"auto"`` can afford to grow that far.
_SHORT_CHAIN_WIRES = 7
#: A block may drop this many shots' worth of weight as shot noise, but never more than this weight.
_NOISE_SHOTS, _MOST_DROPPED = 8, 1e-3
#: Otherwise it drops only what rounding leaves in the place of zeros.
_ROUNDING_WEIGHT = 1e-20


class Candidate(NamedTuple):
    """A state that a round could return.

    Attributes:
        state: Its tree, on positions.
        mps: The fitted chain, or ``None`` for the plain tree.
        noisy: Whether the fit leaned on its noise rates, so that its likelihood is in doubt.
    """

    state: TreeState
    mps: Tensors | None = None
    noisy: bool = False


def joint_fits(run: Run, ascent: Ascent) -> list[Candidate]:
    """Fit a chain to all the layer shots of a run, from its tree. The likeliest fit comes first."""
    plan = run.plan
    problem = JointFit(run.layer_records, plan.site_wires, run.flips)
    start = tree_start(ascent.blocks, plan.site_wires)
    models, noisy = refine(problem, start, fit_bonds(plan.bond, plan.n_wires), run.rng())
    shots = problem.shots if plan.bond is None else None
    trees = [fitted_tree(m.tensors, plan.schedule.name, plan.width_cap, shots) for m in models]
    return [Candidate(tree, model.tensors, noisy) for tree, model in zip(trees, models)]


def fit_bonds(bond: int | None, n_wires: int) -> tuple[int, int, int]:
    """The joint fit's first bond, its cap on growth, and the bond of its second start."""
    if bond is None:
        cap = MAX_BOND if n_wires <= _SHORT_CHAIN_WIRES else AUTO_BOND
        return 2, cap, cap
    return bond, bond, max(bond, min(bond**2, AUTO_BOND))


def fitted_tree(
    tensors: Tensors, schedule: str, max_width: int | None, shots: int | None
) -> TreeState:
    """The tree of a fit. Given ``shots``, no block is widened for weight that is shot noise."""
    allowance = min(_NOISE_SHOTS / shots, _MOST_DROPPED) if shots else _ROUNDING_WEIGHT
    opened = chain.right_canonical(chain.open_ring(tensors))
    blocks, error, _ = disentangle(opened, schedule, max_width, allowance)
    n_wires = sum(chain.wires_for(tensor.shape[1]) for tensor in tensors)
    return TreeState(tuple(range(n_wires)), tuple(blocks), error)
