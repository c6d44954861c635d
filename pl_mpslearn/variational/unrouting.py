"""A circuit without the CNOTs that only carry qubits across a chip.

Routing changes where a qubit is and not the state, but it would widen every light cone that it
passes. So each site is followed as holding a qubit, a copy of one, or a zero.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import count

#: The wires of a rotation, or the control and target of a CNOT.
Wires = tuple[Hashable, ...]


def unrouted(gates: Sequence[Wires], outputs: Sequence[Hashable]) -> list[tuple[int, ...]]:
    """The same circuit from zeros, on qubits numbered as the ``outputs`` on which they end.

    Every rotation stays, in its order. A qubit that ends elsewhere gets a higher number.
    """
    chip, swaps = _Holdings(), _swaps(gates)
    skipped = {index for rest in swaps.values() for index in rest}
    for index, wires in enumerate(gates):
        if index in swaps:
            chip.swap(*wires)
        elif len(wires) == 1:
            chip.gates.append((chip.own(wires[0]),))
        elif index not in skipped:
            chip.cnot(*wires)
    numbers = {chip.own(site): number for number, site in enumerate(outputs)}
    for site in list(chip.holds):  # A copy that is left behind still dephases its qubit.
        chip.own(site)
    return [tuple(numbers.setdefault(q, len(numbers)) for q in qubits) for qubits in chip.gates]


class _Holdings:
    """``holds`` gives the qubit of each site that is not 0. Copies are made only when needed."""

    def __init__(self) -> None:
        self.holds: dict[Hashable, int] = {}
        self.gates: list[tuple[int, ...]] = []
        self._sites: dict[int, list[Hashable]] = {}
        self._numbers = count()

    def own(self, site: Hashable) -> int:
        """The site's qubit, which no other site shares from here on."""
        qubit = self._clear(site)
        if qubit is None or self._sites[qubit]:
            original, qubit = qubit, next(self._numbers)
            if original is not None:
                self.gates.append((original, qubit))
        self._put(site, qubit)
        return qubit

    def cnot(self, control: Hashable, target: Hashable) -> None:
        if control not in self.holds:
            return
        if target not in self.holds:
            self._put(target, self.holds[control])
        elif self.holds[target] == self.holds[control]:
            self._clear(target)
        else:
            self.gates.append((self.own(control), self.own(target)))

    def swap(self, first: Hashable, second: Hashable) -> None:
        for site, qubit in ((second, self._clear(first)), (first, self._clear(second))):
            if qubit is not None:
                self._put(site, qubit)

    def _put(self, site: Hashable, qubit: int) -> None:
        self.holds[site] = qubit
        self._sites.setdefault(qubit, []).append(site)

    def _clear(self, site: Hashable) -> int | None:
        if (qubit := self.holds.pop(site, None)) is not None:
            self._sites[qubit].remove(site)
        return qubit


def _swaps(gates: Sequence[Wires]) -> dict[int, tuple[int, int]]:
    """The first of three CNOTs that make a SWAP, with the other two."""
    out: dict[int, tuple[int, int]] = {}
    latest: dict[Hashable, list[int]] = {}  # For each wire, its gates since its last SWAP.
    for index, wires in enumerate(gates):
        runs = [latest.setdefault(wire, []) for wire in wires]
        before = runs[0][-2:]
        pattern = [gates[at] for at in before]
        if len(wires) == 2 and before == runs[1][-2:] and pattern == [wires, wires[::-1]]:
            out[before[0]] = before[1], index
            latest.update({wire: [] for wire in wires})
        else:
            for run in runs:
                run.append(index)
    return out
