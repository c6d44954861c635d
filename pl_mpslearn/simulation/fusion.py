"""Gates multiplied into the neighbours that cover them, and environments handed back to each.

The *environment* of a gate G in a number f is the array E with df = Σ E ∘ dG.

A gate's matrix may leave out the columns in which a *fresh* site, one that no earlier instruction
has touched, is not 0. So a tree's block is a gate as it stands.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from .axes import pairing, slot, sum_shared, times
from .instructions import Gate, Instruction, Preparation

#: A wider gate takes in no earlier one, since that would need its full square matrix. Arbitrary.
SMALL_GATE = 4


def group_gates(
    instructions: Sequence[Instruction], widest_host: float
) -> tuple[list[list[int]], dict[int, list[int]]]:
    """Group the indices of instructions, so that one gate of each group covers all its sites.

    One-site gates wait for the next small gate on their site. A gate joins the last group on its
    sites if that covers it, and has at most ``widest_host`` sites.

    Returns:
        The groups in order, and for each site the gates that still wait at the end.
    """
    groups: list[list[int]] = []
    waiting: dict[int, list[int]] = {}
    hosts: dict[int, int | None] = {}  # For each site, its last group, if that can take gates.
    for index, item in enumerate(instructions):
        sites = item.sites
        before = [waiting.pop(site) for site in sites if site in waiting]
        if _is_small_unitary(item):
            members = [*(earlier for run in before for earlier in run), index]
            if len(sites) == 1:
                waiting[sites[0]] = members
                continue
            host, *others = {hosts.get(site) for site in sites}
            if host is not None and not others:
                groups[host] += members
                continue
        else:
            groups += before
            members = [index]
        can_host = isinstance(item, Gate) and len(sites) <= widest_host
        hosts.update(dict.fromkeys(sites, len(groups) if can_host else None))
        groups.append(members)
    return groups, waiting


def _is_small_unitary(item: Instruction) -> bool:
    size = len(item.sites)
    return isinstance(item, Gate) and 0 < size <= SMALL_GATE and item.matrix.shape[-1] == 2**size


class Product:
    """Gates in the order applied, all within the sites of the widest.

    Attributes:
        gate: Their product, with only the columns in which the ``fresh`` sites are 0.
    """

    def __init__(self, gates: Sequence[Gate], fresh: Collection[int] = ()) -> None:
        sites = max((gate.sites for gate in gates), key=len)
        size, self._first = len(sites), gates[0].matrix
        self._columns = zero_columns(size, tuple(map(sites.index, fresh)))
        self._leads = gates[0].sites == sites
        product = self._first if self._leads else np.eye(2**size, dtype=complex)
        if product.shape[-1] > len(self._columns):
            product = product[..., self._columns]
        product = product.reshape(*product.shape[:-2], -1)
        self._factors = []
        for gate in gates[self._leads :]:
            axes = tuple(map(sites.index, gate.sites))
            place = slot(axes, axes[0], 2 * size - len(fresh))
            before = place.gather(product)
            self._factors.append((gate.matrix, place, before))
            product = place.scatter(times(gate.matrix, before))
        self.gate = Gate(sites, product.reshape(*product.shape[:-1], 2**size, -1))

    def pull_back(self, environment: np.ndarray, wanted: Sequence[bool]) -> list[np.ndarray]:
        """The environments of the wanted gates, from that of the product."""
        out, flat = [], environment.reshape(*environment.shape[:-2], -1)
        for (matrix, place, before), is_wanted in zip(self._factors[::-1], wanted[::-1]):
            outer = place.gather(flat)
            if is_wanted:
                out.append(sum_shared(pairing(outer, before), matrix))
            flat = place.scatter(times(matrix.mT, outer))
        if self._leads and wanted[0]:
            own = sum_shared(flat.reshape(environment.shape), self._first)
            if own.shape != self._first.shape:
                own, columns = np.zeros(self._first.shape, complex), own
                own[..., self._columns] = columns
            out.append(own)
        return out[::-1]


class Fusion:
    """A circuit with fewer gates, none of them wider than before, and none with spare columns.

    Args:
        instructions: A circuit without noise. Global phases are dropped.
        read: Sites that need a gate even if the circuit leaves them idle.

    Attributes:
        instructions: The preparations, and then the others.
        fresh: For each of these, the sites that it is the first to touch.
    """

    def __init__(self, instructions: Sequence[Instruction], read: Iterable[int] = ()) -> None:
        idle = set(read).difference(*(item.sites for item in instructions))
        given = [*instructions, *(Gate((site,), np.eye(2, dtype=complex)) for site in sorted(idle))]
        self.instructions: list[Instruction] = []
        self.fresh: list[tuple[int, ...]] = []
        self._products: dict[int, tuple[Product, list[int]]] = {}
        touched: set[int] = set()
        for sites, members in _ordered_groups(given):
            self.fresh.append(tuple(site for site in sites if site not in touched))
            touched.update(sites)
            fused = given[members[0]]
            if isinstance(fused, Gate):
                product = Product([given[at] for at in members], self.fresh[-1])  # type: ignore[misc]
                self._products[len(self.instructions)] = product, members
                fused = product.gate
            self.instructions.append(fused)

    def holders(self, wanted: Collection[int]) -> set[int]:
        """The fused gates that hold any of the ``wanted`` gates of the given circuit."""
        return {
            at
            for at, (_, members) in self._products.items()
            if any(index in wanted for index in members)
        }

    def pull_back(
        self, environments: Mapping[int, np.ndarray], wanted: Collection[int]
    ) -> dict[int, np.ndarray]:
        """The environments of the ``wanted`` gates, from those of their holders."""
        out: dict[int, np.ndarray] = {}
        for at, environment in environments.items():
            product, members = self._products[at]
            found = product.pull_back(environment, [index in wanted for index in members])
            out.update(zip((index for index in members if index in wanted), found))
        return out


#: The sites of some instructions, and their indices.
_Group = tuple[tuple[int, ...], list[int]]


def _ordered_groups(instructions: Sequence[Instruction]) -> list[_Group]:
    """The preparations first. One-site gates at the end join the last gate on their site."""
    indices, waiting = group_gates(instructions, widest_host=np.inf)
    groups = [(max((instructions[at].sites for at in run), key=len), run) for run in indices]
    last = {site: members for sites, members in groups for site in sites}
    for site, members in waiting.items():
        if site in last and isinstance(instructions[last[site][0]], Gate):
            last[site] += members
        else:
            groups.append(((site,), members))
    preparations, others = [], []
    for sites, members in groups:
        if isinstance(instructions[members[0]], Preparation):
            preparations.append((sites, members))
        elif sites:
            others.append((sites, members))
    return preparations + _to_and_fro(others)


def _to_and_fro(groups: Sequence[_Group]) -> list[_Group]:
    """Take each layer from the end at which the last stopped, to spare the centre's way back."""
    layers: list[list[_Group]] = []
    busy: set[int] = set()
    for sites, members in groups:
        if not layers or not busy.isdisjoint(sites):
            layers.append([])
            busy = set()
        layers[-1].append((sites, members))
        busy.update(sites)
    out: list[_Group] = []
    for layer in layers:
        here = out[-1][0][0] if out else 0
        first, last = (abs(sites[0] - here) for sites, _ in (layer[0], layer[-1]))
        out += layer[::-1] if last < first else layer
    return out


@cache
def zero_columns(n_sites: int, fresh: tuple[int, ...]) -> np.ndarray:
    """The basis states of ``n_sites`` in which the sites at the indices ``fresh`` are 0."""
    mask = sum(1 << (n_sites - 1 - axis) for axis in fresh)
    return np.flatnonzero(np.arange(2**n_sites) & mask == 0)
