"""The joint fit within a run: shots and a tree in, a model and its candidate states out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...states import walks
from ...states.block import Block
from ...states.mps import Tensors, merge
from ...states.tree import TreeState
from ...synthesis import Circuit
from ...tomography import selection
from ...tomography.likelihood import Workers, workers
from ...tomography.records import discarded_positions
from ...tomography.selection.proposals.bonds import MAX_PAIR_WIRES
from ...tomography.settings import layer_bases
from ...tomography.source_fidelity import shot_loss
from ..budget import shot_counts
from ..execution.batches import CIRCUIT_SHOTS
from ..options import MAX_BOND, Options
from ..requests import Request
from ..run import Run, Stage
from ..tree.disentanglers import synthesize_layers
from ..tree.tree_estimate import TreeEstimate
from .fitted_trees import build_tree, droppable_weight, prefix_blocks

#: The bond at which a fit starts, and that of its second start. Arbitrary.
_FIRST_BOND, _SECOND_BOND = 2, 4
#: A probe sees its phase in only some settings of the few wires that it spans.
#: Derived: all 3⁴ settings of four wires.
_PROBE_CIRCUITS = 81


class Candidate(NamedTuple):
    """A state that a round could return.

    Attributes:
        state: Its blocks, on positions.
        mps: The fitted MPS, or ``None`` for the plain tree.
        staircases: Whether the tree was too wide, so that the blocks are two staircases.
        circuit: With ``synthesize``, the gates that make it, once they are chosen.
    """

    state: TreeState
    mps: Tensors | None = None
    staircases: bool = False
    circuit: Circuit | None = None

    @property
    def gates(self) -> np.ndarray | None:
        """The gates of ``circuit``, as a :class:`Request` holds them."""
        return None if self.circuit is None else self.circuit._table()


def fit_bonds(bond: int | None, site_wires: int = 1) -> selection.Bonds:
    """The joint fit's bonds for a ``bond_dim``, which is ``None`` for ``"auto"``."""
    can_grow = 2 * site_wires <= MAX_PAIR_WIRES  # A wider pair of sites has no score test.
    if bond is None or (bond > _SECOND_BOND and can_grow):
        return selection.Bonds(_FIRST_BOND, bond or MAX_BOND, _SECOND_BOND)
    return selection.Bonds(bond, bond, max(bond, min(bond**2, _SECOND_BOND)))


def fit_jointly(run: Run, tree: TreeEstimate) -> selection.JointFit:
    """Fit a model to all the layer shots of a run, starting from its tree."""
    options = run.options

    def compute(pool: Workers) -> selection.JointFit:
        blocks = tree.closed_blocks(options.n_wires)
        guess = None if blocks is None else _tree_as_mps(blocks, options.site_wires)
        bonds = fit_bonds(options.bond, options.site_wires)
        layers, flips, rng = run.layer_records, run.unbiased_flips, run.rng()
        return selection.fit_mps(layers, flips, options.site_wires, bonds, guess, rng, pool)

    return _fit_or_recall(run, compute)


def probe_phases(run: Run, fitted: selection.JointFit, shots: int) -> Stage[selection.JointFit]:
    """Measure the fit's hidden phases, which a tree that stopped early has not seen.

    The fit's own blocks gather everything to the left of where such a phase ends. It then spans a
    few wires, and random Pauli bases see it.
    """
    options, stops = run.options, sorted({phase.site + 1 for phase in fitted.hidden})
    each = shots // len(stops)
    if each < shot_counts.least_layer(options):
        return fitted
    dropped = droppable_weight(fitted.shots)
    for stop in stops:
        blocks = prefix_blocks(fitted.model.tensors, stop, dropped, shot_loss(fitted))
        circuits = min(_PROBE_CIRCUITS, each // max(CIRCUIT_SHOTS, options.least_circuit_shots))
        bases = layer_bases(options.n_wires, [], discarded_positions(blocks), circuits, run.rng())
        blocks, gates = synthesize_layers(run, blocks, each)
        yield from run.measure(Request("layer", blocks, bases, each - each % circuits, gates))
    layers, flips, rng = run.layer_records, run.unbiased_flips, run.rng()
    return _fit_or_recall(
        run, lambda pool: selection.refit_with_probes(fitted, layers, flips, rng, pool)
    )


def list_candidates(options: Options, fitted: selection.JointFit) -> list[Candidate]:
    """The fit's pure states as blocks, the likeliest first."""
    dropped, loss = droppable_weight(None if options.bond else fitted.shots), shot_loss(fitted)
    trees = [
        build_tree(c, options.schedule, options.state_width, dropped, loss) for c in fitted.states
    ]
    return [Candidate(tree, mps, wide) for (tree, wide), mps in zip(trees, fitted.states)]


def _tree_as_mps(blocks: Sequence[Block], site_wires: int) -> Tensors:
    """A tree as an MPS of sites, with bonds enough for any start."""
    wires = walks.to_mps(blocks, max_bond=_SECOND_BOND**2 * site_wires)
    runs = (wires[at : at + site_wires] for at in range(0, len(wires), site_wires))
    return [reduce(merge, run) for run in runs]


def _fit_or_recall(
    run: Run, compute: Callable[[Workers], selection.JointFit]
) -> selection.JointFit:
    def on_workers() -> list[selection.JointFit]:
        with workers(run.executor, run.on_evaluation) as pool:
            return [compute(pool)]

    return run.remember(selection.JointFit.from_fields, on_workers)[0]
