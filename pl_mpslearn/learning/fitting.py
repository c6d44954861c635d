"""The joint fit on its own, for data taken earlier."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from ..states import mps as chain
from ..states.mps import Tensors
from ..tomography.blocks import estimate_block
from ..tomography.joint import JointFit, Model
from ..tomography.records import Record, block_counts
from ..tomography.refinement import Start, refine
from .plan import check_bond_dim
from .recorded import read_recorded
from .refining import fit_bonds, fitted_tree
from .result import LearnResult

#: Up to this many wires, a dense estimate is cheap and gives one of the starts.
_DENSE_WIRES = 7
_RANDOM_STARTS = 3


def fit(
    counts: Any,
    *,
    bond_dim: int | str = "auto",
    bit_order: str = "pennylane",
    shots: Any = None,
    readout_flips: Any = None,
    wires: Any = None,
    seed: Any = None,
) -> LearnResult:
    """Fit a matrix product state to measurements that were taken earlier.

    There is no device, so there is no certificate; get one from :func:`certify`.

    Args:
        counts: ``{"XZY": {"010": 17, ...}, ...}``, where bit 0 is the +1 eigenvector, or a pandas
            table of the same; a basis may also map to its samples, or to all ``2**n`` counts.
            Or a classical shadow, whole or as ``(bits, recipes)``. Or ``(bits, unitaries)``, of
            shapes (settings, shots, wires) and (settings, wires, 2, 2), for any one-qubit
            unitaries applied before reading Z. The manual lists every form.
        bond_dim: As for :func:`learn`.
        bit_order: ``"pennylane"`` if the first letter and bit are wire 0, ``"qiskit"`` if the
            last are. Columns of arrays, ``unitaries`` included, follow the same order.
        shots: For frequencies: the shots in each basis, as one number or a mapping by basis.
        readout_flips: The known chance of a wrong reading: one number, one for each wire, or of
            shape (wires, 2) for the chances that 0 reads 1 and that 1 reads 0. A list has wire 0
            first, whatever ``bit_order`` is, and a mapping is read by label.
        wires: A label for each wire, wire 0 first. The default is a shadow's ``wire_map``, or
            else 0, 1, ….
        seed: Fixes the random starts.

    Returns:
        A :class:`LearnResult` whose ``certificate`` is ``None``.

    Raises:
        ValueError: If the data are inconsistent, can be read in two ways, or have fewer shots
            than wires on more than 64 wires.
        TypeError: If ``counts`` has none of these forms.

    Warns:
        UserWarning: If the data do not fix the state: a wire lacks a basis, or different states
            fit equally well. ``converged`` is then ``False``.

    **Example**

    >>> counts = {"X": {"0": 100}, "Y": {"0": 50, "1": 50}, "Z": {"0": 50, "1": 50}}
    >>> round(plm.fit(counts, seed=0).state.fidelity([1, 1]), 3)
    1.0
    """
    bond, rng = check_bond_dim(bond_dim), _checks.generator(seed)
    record, labels, flips = read_recorded(
        counts, bit_order=bit_order, shots=shots, wires=wires, readout_flips=readout_flips
    )
    if record.unitaries is not None:
        raise NotImplementedError("The likelihood takes only Pauli bases.")
    n_wires = len(labels)
    problem = JointFit([record], 1, np.zeros((n_wires, 2)) if flips is None else flips)
    bonds = fit_bonds(bond, n_wires)

    starts: list[Start] = [partial(_random_start, n_wires, rng)] * _RANDOM_STARTS
    if n_wires <= _DENSE_WIRES:
        starts.append(partial(_dense_start, _top_eigenvector(record)))
    models = [refine(problem, start, bonds, rng)[0][0] for start in starts]
    best = max(models, key=lambda model: model.value * record.shots - 2 * model.parameters)

    doubt = _missing_basis(record, labels) or _rival(best, models, record.shots)
    if doubt:
        _checks.warn(
            f"These data cannot fix the state: {doubt}. The result is one state among several "
            "that explain them. Add bases, or use learn, which chooses its own."
        )
    state = fitted_tree(best.tensors, "tree", None, None if bond else record.shots)
    return LearnResult(
        replace(state, wires=labels),
        None,
        record.shots,
        len(record.bases),
        not doubt,
        best.tensors,
        (record,),
        readout_flips=flips,
    )


def _random_start(n_wires: int, rng: np.random.Generator, bond: int) -> Tensors:
    bonds = [1] + [bond] * (n_wires - 1) + [1]
    return [rng.normal(size=(a, 2, b, 2)) @ [1, 1j] for a, b in zip(bonds, bonds[1:])]


def _top_eigenvector(record: Record) -> np.ndarray:
    n_wires = record.bases.shape[1]
    data = block_counts(record, list(range(n_wires)), [])
    return estimate_block(*data, np.zeros((n_wires, 2)), 2, 1).vectors[:, 0]


def _dense_start(vector: np.ndarray, bond: int) -> Tensors:
    return chain.split(vector[None, :, None], [2] * chain.wires_for(len(vector)), bond)


def _missing_basis(record: Record, wires: Sequence[Hashable]) -> str | None:
    for basis, letter in enumerate("XYZ"):
        unseen = np.flatnonzero(~(record.bases == basis).any(axis=0))
        if len(unseen):
            return f"wire {wires[unseen[0]]!r} was never measured in {letter}"
    return None


def _rival(best: Model, models: list[Model], shots: int) -> str | None:
    """Whether another start ended as likely as the best, yet further off than shot noise allows."""
    for model in models:
        pair = (chain.left_canonical(chain.open_ring(m.tensors)) for m in (best, model))
        fidelity = abs(chain.overlap(*pair)) ** 2
        likely = (best.value - model.value) * shots < 5 + 0.5 * best.parameters
        if likely and 1 - fidelity > min(0.5, max(0.02, 10 * best.parameters / shots)):
            return f"two states with a fidelity of only {fidelity:.2f} fit them equally well"
    return None
