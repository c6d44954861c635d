"""The adjoint method on an MPS: every gate's environment in ⟨λ|G_m … G_1|0⟩.

The environment of G_k lies between the ket ψ = G_{k-1} … G_1|0⟩, which is kept from the forward
pass, and the bra λ_k = G_{k+1}† … G_m†|λ⟩, which is carried back as a second MPS. No SVD is
differentiated, so the result holds at zero angles, where a derivative needs a bond that the
state does not have.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress, count
from operator import is_not
from typing import NamedTuple

import numpy as np

from .. import _checks
from ..states import mps
from ..states.mps import Tensors, transfer
from .fusion import Fusion, zero_columns
from .instructions import Controlled, Gate, join
from .mps_state import MPSState

#: The most bytes of kept kets. Past it, earlier stretches of the circuit are run again. Arbitrary.
_KEPT_BYTES = 2**28
#: While an MPO is applied, bonds may reach this many times the limit: a cut is only as good as
#: the gauge of the sites that are still to come. Arbitrary.
_HEADROOM = 4


class _Ket(NamedTuple):
    """The MPS before a gate, whose sites are merged in place of the tensors from ``first``."""

    tensors: list[np.ndarray]
    first: int
    merged: np.ndarray


class Evolution:
    """A fused circuit on an MPS.

    Attributes:
        state: The state after ``done`` instructions.
    """

    def __init__(self, circuit: Fusion, start: MPSState, keep: bool, done: int = 0) -> None:
        self._circuit, self._keep = circuit, keep
        self.state, self.done = start, done
        self._checkpoints: list[tuple[int, MPSState]] = []
        self._begin_stretch()

    def advance(self) -> None:
        """Apply the next instruction."""
        if self._bytes > _KEPT_BYTES:
            self._begin_stretch()
        self._apply_next()

    def finish(self) -> Evolution:
        """Apply all the instructions that are left."""
        while self.done < len(self._circuit.instructions):
            self.advance()
        return self

    def tensors(self, n_sites: int) -> Tensors:
        """The state as a right-canonical MPS."""
        return [tensor[0] for tensor in self.state.right_canonical(n_sites)]

    def environments(self, bra: Bra, wanted: Collection[int]) -> dict[int, np.ndarray]:
        """Carry ``bra`` back through the finished circuit, as far as the first wanted gate."""
        out, overlaps, earliest = {}, _Overlaps(), min(wanted)
        bra.forget(sorted(set(bra.sites).difference(self.state.sites)))
        for index, ket in self._kets_backwards():
            instruction = self._circuit.instructions[index]
            if not bra.norm:
                break
            if isinstance(instruction, Controlled):
                bra.run(instruction.inverse())
            elif isinstance(instruction, Gate) and ket is not None:
                environment = self._undo(index, instruction, ket, bra, overlaps, index in wanted)
                if environment is not None:
                    out[index] = environment
            if index == earliest:
                break
            bra.forget(self._circuit.fresh[index])
        return out

    def _undo(
        self, index: int, gate: Gate, ket: _Ket, bra: Bra, overlaps: _Overlaps, read: bool
    ) -> np.ndarray | None:
        columns, found = self._columns(index), []

        def undo(merged: np.ndarray, first: int) -> np.ndarray:
            if read:
                left, right = overlaps.around(bra.tensors, ket.tensors, first, len(gate.sites))
                inner = np.tensordot(left, ket.merged[0] @ right.T, 1)
                found.append(bra.norm * np.tensordot(merged[0].conj(), inner, ([0, 2], [0, 2])))
            before = np.zeros_like(merged)
            before[:, :, columns] = gate.matrix.conj().T @ merged
            return bra.normalise(before)

        bra.rewrite(gate.sites, undo)
        return found[0] if read else None

    def _begin_stretch(self) -> None:
        self._checkpoints.append((self.done, self.state.copy()))
        self._kets: dict[int, _Ket] = {}
        self._bytes = 0

    def _apply_next(self) -> None:
        instruction, calls = self._circuit.instructions[self.done], self.state.calls

        def apply(merged: np.ndarray, first: int) -> np.ndarray:
            assert isinstance(instruction, Gate)
            merged = merged[:, :, self._columns(self.done)]
            if self._keep:
                self._kets[self.done] = _Ket(list(self.state.tensors), first, merged)
                # Each factorisation leaves about one more array, and the list holds pointers.
                arrays = 2 + self.state.calls - calls
                self._bytes += arrays * merged.nbytes + 8 * len(self.state.tensors)
            return instruction.matrix @ merged

        if isinstance(instruction, Gate):
            self.state.rewrite(instruction.sites, apply)
        else:
            self.state.run(instruction)
        self.done += 1

    def _columns(self, index: int) -> np.ndarray:
        sites = self._circuit.instructions[index].sites
        return zero_columns(len(sites), tuple(map(sites.index, self._circuit.fresh[index])))

    def _kets_backwards(self) -> Iterator[tuple[int, _Ket | None]]:
        stop, kets = self.done, self._kets
        for start, checkpoint in reversed(self._checkpoints):
            if stop < self.done:
                again = Evolution(self._circuit, checkpoint.copy(), True, start)
                while again.done < stop:
                    again._apply_next()
                kets = again._kets
            for index in reversed(range(start, stop)):
                yield index, kets.get(index)
            stop = start


class Bra(MPSState):
    """The state ``norm`` · MPS, which starts as an MPO times an MPS."""

    def __init__(
        self, mpo: Iterable[np.ndarray], tensors: Tensors, max_bond: int, cutoff: float
    ) -> None:
        super().__init__(_HEADROOM * max_bond, cutoff)
        self.norm, self.sites = 1.0, list(range(len(tensors)))
        carry = np.ones((1, 1, 1), complex)  # (new bond, MPO's bond, MPS's bond)
        for factor, tensor in zip(mpo, tensors):
            needed = 32 * len(carry) * factor.shape[3] * tensor.shape[2]
            _checks.fits_in_memory("The gradient", needed, f"Pass a max_bond_dim below {max_bond}.")
            product = np.tensordot(np.tensordot(carry, tensor, 1), factor, ([1, 2], [0, 2]))
            matrix = self.normalise(product.transpose(0, 2, 3, 1).reshape(1, 2 * len(carry), -1))
            fits = min(matrix.shape[1:]) <= self.max_bond
            isometry, rest = self._qr(matrix) if fits else self._cut(matrix)
            self.tensors.append(isometry.reshape(1, len(carry), 2, -1))
            carry = rest.reshape(-1, factor.shape[3], tensor.shape[2])
        self.tensors[-1] = self.tensors[-1] * carry.item()
        self.max_bond, self.centre = max_bond, len(tensors) - 1

    def normalise(self, centre: np.ndarray) -> np.ndarray:
        """Move the norm of a new centre tensor into ``norm``."""
        size = float(np.linalg.norm(centre))
        self.norm *= size
        return centre / size if size else np.full_like(centre, centre.size**-0.5)

    def forget(self, sites: Iterable[int]) -> None:
        """Project sites on 0 and take them out of the MPS: the ket is 0 there from here back."""
        for site in sites:
            at = self.sites.index(site)
            self._move(at)
            matrix = self.normalise(self.tensors.pop(at)[:, :, :1])
            del self.sites[at]
            if at < len(self.tensors):
                self.tensors[at] = join(matrix, self.tensors[at])
            elif at:
                self.tensors[-1], self.centre = join(self.tensors[-1], matrix), at - 1


class _Overlaps:
    """The (bra, ket) matrices on both sides of a gate, of which few change from gate to gate."""

    def __init__(self) -> None:
        self._left, self._right = _EndOverlaps(mirrored=False), _EndOverlaps(mirrored=True)

    def around(
        self, bra: Tensors, ket: Tensors, first: int, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The overlaps of the sites before ``first``, and of those after ``size`` more."""
        last = first + size - 1
        left = self._left.overlap(bra[:first], ket[:first])
        return left, self._right.overlap(bra[:last:-1], ket[:last:-1])


class _EndOverlaps:
    """Overlaps from one end. Tensors are never changed in place, so identity tells what holds."""

    def __init__(self, mirrored: bool) -> None:
        self._mirrored = mirrored
        self._bra: Tensors = []
        self._ket: Tensors = []
        self._matrices = [np.ones((1, 1), complex)]

    def overlap(self, bra: Tensors, ket: Tensors) -> np.ndarray:
        valid = min(_shared(bra, self._bra), _shared(ket, self._ket))
        if valid < len(bra):
            self._bra, self._ket = bra, ket
            del self._matrices[valid + 1 :]
            for a, b in zip(bra[valid:], ket[valid:]):
                pair = mps.mirror([b[0], a[0]]) if self._mirrored else (a[0], b[0])
                self._matrices.append(transfer(self._matrices[-1], *pair))
        return self._matrices[len(bra)]


def _shared(a: Sequence[np.ndarray], b: Sequence[np.ndarray]) -> int:
    """The number of leading arrays that are the very same in both."""
    return next(compress(count(), map(is_not, a, b)), min(len(a), len(b)))
