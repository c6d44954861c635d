"""A circuit in the form that is fitted: gates from :mod:`.gate_families`, applied to zeros."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..gates import Pair
from . import gate_families
from .gate_families import CZ, REAL_ROTATION, ROTATION, quaternion_matrices, rotation_parameters
from .network import Gates, compiled

#: New gates start this far from where they do nothing, which is often a saddle. Arbitrary.
NUDGE = 0.05
#: The parameters of the identity, and of a rotation from 0 to +.
_IDENTITY, _PLUS = np.array([1.0, 0, 0, 0]), np.array([1.0, 1, 0, 0])


@compiled
def _finish_layers(wires: np.ndarray, cnots: np.ndarray, n_wires: int) -> np.ndarray:
    busy, layers = np.zeros(n_wires, np.int64), np.empty(len(wires), np.int64)
    for gate in range(len(wires)):
        a, b = wires[gate, 0], wires[gate, 1]
        layers[gate] = busy[a] = busy[b] = max(busy[a], busy[b]) + cnots[gate]
    return layers


@dataclass(frozen=True, eq=False)
class Layout:
    """Gates and their parameters. An edit returns a copy.

    Gate w is the first rotation of wire w, and each CZ is followed by a rotation of its lower wire
    and one of its higher wire. The edits of single CZs are for layouts with no symmetric gate.

    Attributes:
        kinds: (gates,), from :mod:`.gate_families`.
        wires: (gates, 2), the lower wire first. A rotation names its wire twice.
        parameters: (gates, 4). Those that a kind does not use are 0.
    """

    n_wires: int
    kinds: np.ndarray
    wires: np.ndarray
    parameters: np.ndarray

    @classmethod
    def of_czs(cls, pairs: np.ndarray, rotations: np.ndarray, real: bool = False) -> Layout:
        """CZs on ``pairs``, with the parameters of each wire's first rotation and of two a CZ."""
        n_wires = len(rotations) - 2 * len(pairs)
        pairs = np.asarray(pairs, np.int64).reshape(-1, 2)
        later = np.stack([pairs, pairs[:, [0, 0]], pairs[:, [1, 1]]], axis=1).reshape(-1, 2)
        wires = np.vstack([np.repeat(np.arange(n_wires), 2).reshape(-1, 2), later])
        single, parameters = wires[:, 0] == wires[:, 1], np.zeros((len(wires), 4))
        kinds = np.where(single, REAL_ROTATION if real else ROTATION, CZ)
        parameters[single] = rotations
        return cls(n_wires, kinds, wires, parameters * gate_families.used_parameters(kinds))

    @classmethod
    def random(
        cls, n_wires: int, pairs: Sequence[Pair], rng: np.random.Generator, real: bool = False
    ) -> Layout:
        """CZs on ``pairs`` between Haar-random rotations."""
        return cls.of_czs(np.array(pairs), rng.normal(size=(n_wires + 2 * len(pairs), 4)), real)

    @cached_property
    def real(self) -> bool:
        """Whether every gate is real."""
        return bool(gate_families.IS_REAL[self.kinds].all())

    @cached_property
    def entanglers(self) -> np.ndarray:
        """The indices of the two-wire gates."""
        return np.flatnonzero(self.kinds >= CZ)

    @cached_property
    def symmetric(self) -> bool:
        """Whether it has more than CZs and their own rotations, to keep a symmetry."""
        return len(self.kinds) > self.n_wires + 3 * int(np.sum(self.kinds == CZ))

    @cached_property
    def cnots(self) -> int:
        """The number of CNOTs."""
        return int(gate_families.CNOTS[self.kinds].sum())

    @cached_property
    def layers(self) -> np.ndarray:
        """The layer of CNOTs, from 1, in which each gate ends when all run as early as they can."""
        return _finish_layers(self.wires, gate_families.CNOTS[self.kinds], self.n_wires)

    @cached_property
    def layers_from_end(self) -> np.ndarray:
        """The same, counted back from the end, when all run as late as they can."""
        cnots = gate_families.CNOTS[self.kinds[::-1]]
        return _finish_layers(self.wires[::-1].copy(), cnots, self.n_wires)[::-1]

    @property
    def slack(self) -> np.ndarray:
        """The layers by which each gate can wait without adding depth."""
        return self.depth - self.layers - self.layers_from_end + gate_families.CNOTS[self.kinds]

    def depth_with_cz(self, at: int, pair: Pair) -> int:
        """The depth after :meth:`with_cz`."""
        before = self._rotations_before(at, pair)
        return max(self.depth, self.layers[before].max() + 1 + self.layers_from_end[before].max())

    @property
    def depth(self) -> int:
        """The number of layers of CNOTs."""
        return int(self.layers.max())

    @cached_property
    def gates(self) -> Gates:
        """The gates as the contractions take them."""
        point = self.parameters[gate_families.used_parameters(self.kinds)]
        matrices = gate_families.gate_matrices(self.kinds, point)
        return Gates(self.wires, self.kinds == CZ, matrices, self.real)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Layout, (self.n_wires, self.kinds, self.wires, self.parameters)  # Not the matrices.

    def with_point(self, gates: np.ndarray, point: np.ndarray) -> Layout:
        """With new values for the free parameters of some gates."""
        kinds, parameters = self.kinds[gates], self.parameters.copy()
        rows = np.zeros((len(gates), 4))
        rows[gate_families.used_parameters(kinds)] = point
        rows[kinds < CZ] /= np.linalg.norm(rows[kinds < CZ], axis=1, keepdims=True)
        parameters[gates] = rows
        return replace(self, parameters=parameters)

    def with_complex_rotations(self) -> Layout:
        """The same circuit, with every rotation free to leave the real ones."""
        return replace(self, kinds=np.where(self.kinds == REAL_ROTATION, ROTATION, self.kinds))

    def with_noise(self, wires: range, size: float, rng: np.random.Generator) -> Layout:
        """With Gaussian noise of this size on the parameters of every gate within some wires."""
        chosen = np.flatnonzero((self.wires[:, 0] >= wires.start) & (self.wires[:, 1] < wires.stop))
        point = self.parameters[chosen][gate_families.used_parameters(self.kinds[chosen])]
        return self.with_point(chosen, point + size * rng.normal(size=len(point)))

    def with_gates(
        self, at: int, kinds: np.ndarray, wires: np.ndarray, parameters: np.ndarray
    ) -> Layout:
        """With more gates before the one of this index."""
        old, new = (self.kinds, self.wires, self.parameters), (kinds, wires, parameters)
        joined = (np.concatenate([a[:at], b, a[at:]]) for a, b in zip(old, new))
        return Layout(self.n_wires, *joined)

    def without_gates(self, gates: Sequence[int] | np.ndarray) -> Layout:
        """Without the gates of these indices."""
        kept = np.ones(len(self.kinds), bool)
        kept[gates] = False
        return Layout(self.n_wires, self.kinds[kept], self.wires[kept], self.parameters[kept])

    def with_cz(
        self,
        at: int,
        pair: Pair,
        rng: np.random.Generator,
        count: int = 1,
        frames: np.ndarray | None = None,
    ) -> Layout:
        """With ``count`` more CZs before the two-wire gate of index ``at``.

        They stand between two rotations, ``frames`` or random ones, and their inverses. They nearly
        keep the state if there are two, or if one of their wires is still unentangled.
        """
        before = self._rotations_before(at, pair)
        used = gate_families.used_parameters(self.kinds[:1])
        old = quaternion_matrices(self.parameters[before])
        frames = self.random_rotations((2,), rng) if frames is None else frames
        starts = rotation_parameters(frames @ old)
        fresh = [side for side in rng.permutation(2) if before[side] < self.n_wires]
        if fresh and count == 1:  # With 0 on one wire and + on the other, the gradient is largest.
            starts[fresh] = [_IDENTITY, _PLUS / np.sqrt(2)][: len(fresh)]
        parameters = np.tile([np.zeros(4), _IDENTITY, _IDENTITY], (count, 1))
        parameters[-2:] = rotation_parameters(old @ quaternion_matrices(starts).conj().mT)
        kinds = np.tile([CZ, self.kinds[0], self.kinds[0]], count)
        wires = np.tile([pair, (pair[0], pair[0]), (pair[1], pair[1])], (count, 1))
        longer = self.with_gates(at, kinds, wires, parameters)
        longer.parameters[before] = starts + NUDGE * used * rng.normal(size=(2, 4))
        return longer

    def without_entangler(self, gate: int, quarters: Sequence[int] | None = None) -> Layout:
        """Without one two-wire gate.

        A CZ leaves the gates S^q on its wires, for q in ``quarters``. By default that is its local
        part S ⊗ S, or nothing in a real layout, where each q must be even.
        """
        if self.kinds[gate] != CZ:
            return self.without_gates([gate])
        quarters = [int(not self.real)] * 2 if quarters is None else quarters
        shorter = self.without_gates(np.arange(gate, gate + 3))
        for side, before in enumerate(self._rotations_before(gate, self.wires[gate])):
            local = np.diag(np.exp(0.25j * np.pi * quarters[side] * np.array([-1, 1])))
            if self.real:  # Z is no rotation. It passes back to the start, and reverses each RY.
                on_wire = (self.wires[:gate] == self.wires[gate, side]).all(axis=1)
                shorter.parameters[np.flatnonzero(on_wire), 1] *= 1 - quarters[side]
                local = np.eye(2)
            after = quaternion_matrices(self.parameters[gate + 1 + side])
            joined = after @ local @ quaternion_matrices(shorter.parameters[before])
            shorter.parameters[before] = rotation_parameters(joined)
        return shorter

    def random_rotations(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Haar-random 2×2 matrices from the layout's family."""
        used = gate_families.used_parameters(self.kinds[:1])
        return quaternion_matrices(used * rng.normal(size=(*shape, 4)))

    def _rotations_before(self, at: int, pair: Sequence[int] | np.ndarray) -> list[int]:
        """The last rotation of each wire of ``pair`` before the gate of this index."""
        lower, higher = self.wires[:at].T
        return [int(np.flatnonzero((lower == wire) & (higher == wire))[-1]) for wire in pair]
