"""Operator lists to fused instructions, with all that a batch shares done once."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from pennylane.operation import Operator

from ..simulation.fusion import SMALL_GATE, Product, group_gates
from ..simulation.instructions import Controlled, Gate, Instruction, Noise, Preparation
from . import operators
from .channels import compose
from .matrices import with_arrays

Final = Gate | Noise


class _SiteMap(dict[Hashable, int]):
    """Each wire's site. A work wire that only a decomposition names joins the chain's end."""

    def __missing__(self, wire: Hashable) -> int:
        return self.setdefault(wire, len(self))


class Program(NamedTuple):
    """A circuit: preparations and other instructions, then a last gate or channel on some sites."""

    instructions: tuple[Instruction, ...]
    finals: dict[int, Final]
    phase: complex

    @property
    def noisy(self) -> bool:
        """Whether the circuit holds a channel."""
        return any(
            isinstance(instruction, Noise)
            for instruction in (*self.instructions, *self.finals.values())
        )

    def finish(self, tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Apply the final gates and the phase to the (left, 2, right) tensors before them."""
        out = list(tensors)
        for site, gate in self.finals.items():
            assert isinstance(gate, Gate), "A noisy circuit has no state vector."
            out[site] = gate.matrix @ out[site]
        out[0] = self.phase * out[0]
        return out


class Compiler:
    """Compiles the circuits of one batch. Equal instructions come out as one object."""

    def __init__(self, wires: Sequence[Hashable]) -> None:
        self.site_of = _SiteMap((wire, site) for site, wire in enumerate(wires))
        # Keyed by id, since operator hashes are slow and collide. Holding the operator
        # keeps its id from being reused.
        self._native: dict[int, tuple[Operator, list[Instruction] | None]] = {}
        self._parts: dict[int, Sequence[Operator]] = {}
        self._single: dict[int, Final] = {}
        self._heads: dict[tuple[int, ...], Program] = {}
        self._preparations: dict[int, Instruction] = {}
        # Transforms build equal operators afresh for each tape, so those are matched by value.
        self._by_value: dict[Hashable, list[Instruction] | None] = {}
        self._equal: dict[Hashable, Instruction] = {}
        self._products: dict[tuple[Final, ...], Final] = {}

    def compile(self, operations: Sequence[Operator]) -> Program:
        """Compile a circuit. Those that differ only in final one-wire operators share the rest."""
        tail = []
        for op in reversed(operations):
            final = self._single.get(id(op)) or self._as_single(op)
            if final is None:
                break
            tail.append(final)
        head = operations[: len(operations) - len(tail)]
        key = tuple(map(id, head))
        if key not in self._heads:
            self._heads[key] = self._fuse(list(self.flatten(head, set())))
        instructions, pending, phase = self._heads[key]
        finals = dict(pending)
        for final in reversed(tail):
            site = final.sites[0]
            finals[site] = self._product(finals[site], final) if site in finals else final
        return Program(instructions, finals, phase)

    def _as_single(self, op: Operator) -> Final | None:
        instructions = self._instructions(op) if len(op.wires) == 1 else None
        if (
            instructions
            and len(instructions) == 1
            and isinstance(instructions[0], Final)
            and instructions[0].sites
        ):
            self._single[id(op)] = instructions[0]
        return self._single.get(id(op))

    def _instructions(self, op: Operator) -> list[Instruction] | None:
        if id(op) not in self._native:
            plain = with_arrays(op)
            key = operators.value_key(plain)
            if key is None or key not in self._by_value:
                instructions = operators.native_instructions(plain, self.site_of)
                self._by_value[key] = instructions and [
                    self._intern(instruction) for instruction in instructions
                ]
            self._native[id(op)] = op, self._by_value[key]
        return self._native[id(op)][1]

    def _intern(self, instruction: Instruction) -> Instruction:
        if isinstance(instruction, Preparation):
            arrays = instruction.tensors
        elif isinstance(instruction, Controlled):
            arrays = [instruction.gate.matrix, np.array(sorted(instruction.controls.items()))]
        else:
            arrays = [instruction.matrix if isinstance(instruction, Gate) else instruction.kraus]
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
        key = (
            type(instruction),
            instruction.sites,
            tuple(array.shape for array in arrays),
            digest.digest(),
        )
        return self._equal.setdefault(key, instruction)

    def flatten(self, operations: Sequence[Operator], touched: set[int]) -> Iterator[Instruction]:
        """The operators' instructions, unfused. Their sites are added to ``touched``."""
        for op in operations:
            instructions = self._instructions(op)
            if operators.is_preparation(op) and touched.isdisjoint(map(self.site_of.get, op.wires)):
                if id(op) not in self._preparations:
                    loaded = operators.preparation(op, self.site_of)
                    self._preparations[id(op)] = self._intern(loaded)
                instructions = [self._preparations[id(op)]]
            if instructions is None:
                if id(op) not in self._parts:
                    self._parts[id(op)] = operators.decomposition(with_arrays(op))
                yield from self.flatten(self._parts[id(op)], touched)
                continue
            for instruction in instructions:
                touched.update(instruction.sites)
                yield instruction

    def _fuse(self, instructions: Sequence[Instruction]) -> Program:
        """Multiply each gate into a neighbour that covers its sites, so no gate gets wider."""
        preparations = [item for item in instructions if isinstance(item, Preparation)]
        preparations.sort(key=lambda item: min(item.sites))
        phases = [
            item.matrix.item() for item in instructions if isinstance(item, Gate) and not item.sites
        ]
        rest = [item for item in instructions if item.sites and not isinstance(item, Preparation)]
        groups, waiting = group_gates(rest, widest_host=SMALL_GATE)
        fused = [self._product(*(rest[at] for at in group)) for group in groups]
        finals = {site: self._product(*(rest[at] for at in run)) for site, run in waiting.items()}
        return Program((*preparations, *fused), finals, math.prod(phases))

    def _product(self, *factors: Any) -> Any:
        """One instruction for gates in the order applied, or for two finals on one site."""
        if len(factors) == 1:
            return factors[0]
        if factors not in self._products:
            noisy = any(isinstance(factor, Noise) for factor in factors)
            self._products[factors] = compose(*factors) if noisy else Product(factors).gate
        return self._products[factors]
