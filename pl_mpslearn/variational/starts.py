"""Input parsing for :func:`.ground_state`: its wires, its sector, and where DMRG begins."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np

from .. import _checks
from ..simulation.hamiltonian import Hamiltonian
from ..states import mps, sparse, walks
from ..states.build import read_state
from ..states.inputs import is_vector
from ..states.marginals import Marginals
from ..states.mps import Tensors
from ..states.symmetry import Sector
from ..states.tree import TreeState

#: The bond of a random start. Arbitrary.
_RANDOM_BOND = 4
#: A tree is cut to this bond as it becomes a start. Derived: no DMRG here has a larger one.
_MAX_BOND = 128


class Start(NamedTuple):
    """Site i of the Hamiltonian, the sector and each right-canonical MPS is ``wires[i]``."""

    wires: tuple[Hashable, ...]
    hamiltonian: Hamiltonian
    sector: Sector
    states: list[Tensors]


def read_start(H: Any, start: Any, rng: np.random.Generator) -> Start:
    """Check ``H`` and ``start``. A blurred start rivals the given one, which may be a trap."""
    wires = _sorted_wires(H)
    if start is None:
        hamiltonian = Hamiltonian.read(H, wires)
        if not wires:
            raise ValueError("H acts on no wires. Pass a TreeState as start, to name them.")
        everything = Sector(np.zeros((0, len(wires)), int), np.zeros(0, int))
        return Start(wires, hamiltonian, everything, [_random_mps(len(wires), rng) for _ in "ab"])
    if isinstance(start, TreeState):
        wires, tensors = start.wires, walks.to_mps(start.blocks, _MAX_BOND)
    else:
        tensors = _read_bits_or_state(start, len(wires))
        if set(wires) <= set(range(len(tensors))):  # H may leave some wires alone.
            wires = tuple(range(len(tensors)))
    hamiltonian = Hamiltonian.read(H, wires)
    if len(tensors) != len(wires):
        raise ValueError(
            f"start must have a bit or a qubit for each of the {len(wires)} wires of H, "
            f"got {len(tensors)}."
        )
    tensors = mps.right_canonical(tensors)
    sector = Sector.of_state(tensors, hamiltonian.charges)
    return Start(wires, hamiltonian, sector, [tensors, _blur(tensors, sector, rng)])


def _sorted_wires(H: Any) -> tuple[Hashable, ...]:
    """In order of first use if they cannot be sorted, and none if ``H`` is no operator."""
    wires: Iterable[Any] = getattr(H, "wires", ())
    with suppress(TypeError):
        wires = sorted(wires)
    return tuple(wire.item() if isinstance(wire, np.generic) else wire for wire in wires)


def _read_bits_or_state(start: Any, n_wires: int) -> Tensors:
    if isinstance(start, str):
        start = {start: 1}
    elif is_vector(start) and not sparse.is_sparse(start):
        values = _checks.numeric_array("start", start).reshape(-1)
        if len(values) != 2**n_wires and np.isin(values, (0, 1)).all():
            return [np.eye(2)[int(bit)].reshape(1, 2, 1) for bit in values.real]
        if len(values) != 2**n_wires:
            raise ValueError(
                f"start must be {n_wires} bits, each 0 or 1, or 2^{n_wires} amplitudes; "
                f"got {len(values)} other numbers."
            )
    try:
        return cast(Tensors, read_state(start)[0])
    except (TypeError, ValueError) as error:
        raise type(error)(f"start must be bits or a state: {error}") from error


def _random_mps(n_sites: int, rng: np.random.Generator) -> Tensors:
    bonds = [1, *[_RANDOM_BOND] * (n_sites - 1), 1]
    return mps.right_canonical([rng.normal(size=(a, 2, b)) for a, b in zip(bonds, bonds[1:])])


def _blur(tensors: Tensors, sector: Sector, rng: np.random.Generator) -> Tensors:
    """A random product state that spreads each charge evenly over the sites that can hold it.

    It has the start's mean charges and none of its other symmetries, such as a point group's.
    """
    occupations = Marginals(tensors).occupations()
    alike = (sector.charges[:, :, None] == sector.charges[:, None]).all(axis=0)
    fillings = np.where(sector.charges.any(axis=0), alike @ occupations / alike.sum(axis=1), 0.5)
    amplitudes = np.sqrt(np.abs([1 - fillings, fillings])).T
    factors = rng.choice([-1, 1], amplitudes.shape) * rng.uniform(0.8, 1.2, amplitudes.shape)
    return mps.right_canonical(list((amplitudes * factors).reshape(-1, 1, 2, 1)))
