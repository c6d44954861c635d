"""⟨target|circuit⟩ on the state vector, for few wires: any depth, and gates of any reach.

It is kept beside the contractions of an MPS for molecules and images, whose circuits are deep and
join distant wires. ``benchmarks/synthesis.py`` compares them.
"""

from __future__ import annotations

import math

import numpy as np

from ...states.mps import wires_for
from ...states.truncation import truncate
from .network import Gates
from .state_vector_kernels import apply_gates, contract
from .target import Target

#: The most wires. Derived: beyond them, one gradient of a useful circuit takes many seconds.
MAX_WIRES = 22
#: CPU seconds for one gate and one real or complex amplitude. Measured: benchmarks/synthesis.
_REAL_WORK, _COMPLEX_WORK = 1.5e-9, 8e-9
#: The SVD of a vector takes about as long as this many gates. Arbitrary.
_SVD_PASSES = 60


class VectorOverlap:
    """The :class:`GateOverlap` of all the gates, by the adjoint method.

    Fixed gates may come ``before`` and ``after`` them. They are applied once, and the wires that
    the others leave alone are then reduced to their Schmidt vectors.

    Attributes:
        initial: What the gates act on, if not on zeros. They must then not be promised real.
        undone: After a call, the target with all the gates undone, as an MPS of one wide site.
    """

    initial: Target | None = None

    def __init__(
        self, target: Target, gates: Gates, before: Gates | None = None, after: Gates | None = None
    ) -> None:
        self._target, self._real = target, gates.real and target.real
        self._wires, self._before, self._after = gates.wires, before, after
        self._ends: tuple[np.ndarray, np.ndarray] | None = None
        self.gates, self.work = np.arange(len(gates.wires)), math.inf
        if target.n_wires <= MAX_WIRES:
            most = target.n_wires if before is None else 2 * len(np.unique(gates.wires))
            self.work = self._work_of(len(self.gates), min(most, target.n_wires))

    def __call__(self, matrices: np.ndarray) -> tuple[float, np.ndarray]:
        spent = 0.0
        if self._ends is None or self._before is None:
            self._ends, spent = self._prepare()
        bra, ket = self._ends[0].copy(), self._ends[1].copy()
        n_wires = wires_for(len(ket))
        overlap, environments = contract(self._wires, self._cast(matrices), bra, ket, n_wires)
        self.undone = [bra.conj()[None, :, None]]
        self.work = spent + self._work_of(len(self.gates), n_wires)
        return -2 * math.log(abs(overlap)), environments / complex(overlap)

    def _prepare(self) -> tuple[tuple[np.ndarray, np.ndarray], float]:
        """The conjugate vector after the gates and the vector before them, and the work of that."""
        n_wires, before, after = self._target.n_wires, self._before, self._after
        bra = self._cast(self._target.vector.conj())
        ket = np.eye(1, len(bra), dtype=bra.dtype)[0]
        if self.initial is not None:
            ket[:] = self.initial.vector
        if before is None or after is None:
            return (bra, ket), 0.0
        apply_gates(ket, before.wires, self._cast(before.matrices), n_wires)
        apply_gates(bra, after.wires[::-1].copy(), self._cast(after.matrices[::-1].mT), n_wires)
        active = np.unique(self._wires)
        self._wires = np.searchsorted(active, self._wires)
        bra, ket = (
            np.moveaxis(v.reshape((2,) * n_wires), active, range(len(active))) for v in (bra, ket)
        )
        cut = truncate(ket.reshape(2 ** len(active), -1))
        padding = [(0, 0), (0, 2 ** wires_for(len(cut.values)) - len(cut.values))]
        bra = np.pad(bra.reshape(len(cut.u), -1) @ cut.vh.T, padding).ravel()
        ket = np.pad(cut.u * cut.values, padding).ravel()
        passes = (len(before.wires) + len(after.wires)) / 4 + _SVD_PASSES
        return (bra, ket), self._work_of(passes, n_wires)

    def _cast(self, array: np.ndarray) -> np.ndarray:
        return np.array(array.real if self._real else array, order="C")

    def _work_of(self, n_gates: float, n_wires: int) -> float:
        return (_REAL_WORK if self._real else _COMPLEX_WORK) * (1 + n_gates) * 2**n_wires
