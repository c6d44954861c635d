"""Exact expectation values and environments by light cones, with no MPS and no SVD.

Reduced states go down the tree of :mod:`.cone_plan`, and the weighted words come back up it. The
cost is set by the width of the cones, however entangled the state is along the chain.

A state of w sites is the real array r[p] = tr(P_p ρ), with one axis over I, X, Y, Z for each site.
A gate G from i sites to more maps it by its Pauli transfer matrix R[p, q] = tr(P_p G P_q G†) / 2^i.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np

from ..states import pauli_basis
from .axes import pairing, sum_shared, times
from .cone_plan import ConeNode, ConePlan, TransferRows

#: The forward pass is kept for the backward one while its states have at most this many entries,
#: which is 32 MB. Past that they are computed again, one path at a time. Arbitrary.
_KEPT_ENTRIES = 2**22
#: Gates of one shape are stacked up to this many entries of R, which stay in the cache. Arbitrary.
_STACK_ENTRIES = 2**13


@dataclass(slots=True)
class _Visit:
    """A node on the path from the root. ``gradient`` is that of the weighted sum by its state."""

    node: ConeNode
    inputs: np.ndarray
    state: np.ndarray
    gradient: np.ndarray | None = None


class Cones:
    """A plan with the matrices of its gates. ``batch`` is the shape of their leading axis."""

    def __init__(
        self, plan: ConePlan, matrices: Sequence[np.ndarray], n_words: int, batch: tuple[int, ...]
    ) -> None:
        self._nodes, self._shape = plan.nodes, (*batch, n_words)
        used = {node.rows: node.inputs.shape[1] for node in plan.nodes}
        self._gates = {gate: matrices[gate] for gate, _ in used}
        self._transfers = _transfer_matrices(self._gates)
        self._matrices = {}  # Many nodes take the same rows.
        for (gate, kept), columns in used.items():
            rows = self._transfers[gate][_index(kept)]
            self._matrices[gate, kept] = rows.reshape(*matrices[gate].shape[:-2], -1, columns)
        self._kept: list[tuple[_Visit, _Visit | None]] = []

    def values(self) -> np.ndarray:
        """The expectation value of each word."""
        values, entries = np.ones(self._shape), 0
        self._kept.clear()
        for visit, parent in self._finished():
            entries += visit.state.size + visit.inputs.size
            self._kept.append((visit, parent))
            if entries > _KEPT_ENTRIES:
                self._kept.clear()
            if len(visit.node.words):
                values.T[visit.node.words] = visit.state.T[visit.node.entries]
        return values

    def environments(self, weights: np.ndarray, wanted: Collection[int]) -> dict[int, np.ndarray]:
        """For the wanted gates in any cone, E with d⟨Σ weight · word⟩ = 2 Re Σ E ∘ dG."""
        by_rows: dict[TransferRows, np.ndarray] = {}
        batch = weights.shape[:-1]
        for visit, parent in self._kept or self._finished():
            node, gradient, visit.gradient = visit.node, visit.gradient, None
            if gradient is None:
                gradient = np.zeros(batch + visit.state.shape[-1:])
            if len(node.words):
                np.add.at(gradient.T, node.entries, weights.T[node.words])
            before, _, after = node.inputs.shape
            gradient = gradient.reshape(*batch, before, -1, after)
            if node.rows[0] in wanted:
                found = pairing(gradient, visit.inputs)
                by_rows[node.rows] = found + by_rows[node.rows] if node.rows in by_rows else found
            if parent is not None:
                share = node.inputs.scatter(times(self._matrices[node.rows].mT, gradient))
                parent.gradient = share if parent.gradient is None else parent.gradient + share
        by_transfer = {g: np.zeros_like(r) for g, r in self._transfers.items() if g in wanted}
        for (gate, kept), found in by_rows.items():
            rows = by_transfer[gate][_index(kept)]
            rows += sum_shared(found, self._gates[gate]).reshape(rows.shape)
        return _gate_environments(self._gates, by_transfer)

    def _finished(self) -> Iterator[tuple[_Visit, _Visit | None]]:
        """Each node with its parent, after all its children. Only one path is held at a time."""
        path: list[_Visit] = []
        for node in [*self._nodes, None]:
            while len(path) > (node.depth if node else 0):
                yield path.pop(), path[-1] if path else None
            if node:
                inputs = node.inputs.gather(path[-1].state if path else np.ones(1))
                state = times(self._matrices[node.rows], inputs)
                path.append(_Visit(node, inputs, state.reshape(*state.shape[:-3], -1)))


@cache
def _index(kept: tuple[bool, ...]) -> tuple[Any, ...]:
    """The rows of R with every Pauli on the sites that are kept, and the identity on the others."""
    return ..., *(slice(None) if keep else 0 for keep in kept), slice(None)


def _transfer_matrices(gates: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
    """R for each gate, with an axis for each output site and a last one for all the inputs."""
    out: dict[int, np.ndarray] = {}
    for keys, stack, outputs, inputs in _stacks(gates):
        choi = (stack.T[:, None] * stack.T.conj()).reshape(-1, len(stack))
        traces = pauli_basis.traces(choi, outputs + inputs).real
        matrices = traces.reshape(-1, 4**inputs) * _transposition(inputs)
        batch = gates[keys[0]].shape[:-2]
        out.update(zip(keys, matrices.reshape(-1, *batch, *[4] * outputs, 4**inputs)))
    return out


def _gate_environments(
    gates: Mapping[int, np.ndarray], gradients: Mapping[int, np.ndarray]
) -> dict[int, np.ndarray]:
    """For each gate in ``gradients``, the E with Σ gradient ∘ dR = 2 Re Σ E ∘ dG."""
    out: dict[int, np.ndarray] = {}
    for keys, stack, outputs, inputs in _stacks({key: gates[key] for key in gradients}):
        by_trace = np.array([gradients[key] for key in keys], complex) * _transposition(inputs)
        by_choi = pauli_basis.combine(by_trace.reshape(len(stack), -1).T, outputs + inputs)
        environments = stack.conj()[:, None] @ by_choi.reshape(*stack.shape, -1)
        out.update(zip(keys, environments.reshape(-1, *gates[keys[0]].shape)))
    return out


def _stacks(gates: Mapping[int, np.ndarray]) -> Iterator[tuple[list[int], np.ndarray, int, int]]:
    """Gates of one shape: their keys, their flat matrices, and their outputs and inputs."""
    shapes = defaultdict(list)
    for key, matrix in gates.items():
        shapes[matrix.shape].append(key)
    for (*_, rows, columns), members in shapes.items():
        size = max(1, _STACK_ENTRIES // (gates[members[0]].size * rows * columns))
        for keys in (members[at : at + size] for at in range(0, len(members), size)):
            stack = np.array([gates[key] for key in keys]).reshape(-1, rows * columns)
            yield keys, stack, rows.bit_length() - 1, columns.bit_length() - 1


@cache
def _transposition(inputs: int) -> np.ndarray:
    """R[p, q] over tr((P_p ⊗ P_q) |G⟩⟩⟨⟨G|), for each q: 2^−i, with a sign from each Yᵀ = −Y."""
    return reduce(np.kron, [np.array([1, 1, -1, 1]) / 2] * inputs, np.ones(1))
