"""Circuits that keep a state's symmetry: pairs of wires, then layers of symmetric gates.

Such a circuit is a Trotterised adiabatic path from the pairs to the state. It has few parameters,
and they vary smoothly with time, so a deeper one can start from a shallower one. Single CNOTs
stall on the same states.
"""

from __future__ import annotations

import numpy as np

from ...states import mps
from ...states.pauli import HADAMARD, SIGMA
from ..optimizer import gate_families
from ..optimizer.fit import Fit
from ..optimizer.gate_families import EXCHANGE, HOPPING, XXZ
from ..optimizer.layout import Layout
from ..optimizer.target import Target

#: A component of the total spin counts as conserved if its variance is below this, for each wire.
#: It is 2/3 on average in a product state, and broken only at the ends in a Haldane chain. A
#: wrong guess costs only time. Arbitrary.
_MAX_VARIANCE = 0.15
#: A state is as good as a singlet if no variance is above this many times the allowed loss.
#: Derived: a weight w outside the singlets adds about 8w/3 or more to the largest.
_SINGLET_VARIANCE = 1.0
#: The first two layers start at this angle: all angles at zero are a saddle. Arbitrary.
_FIRST_ANGLE = 0.3


def spin_covariance(target: Target) -> np.ndarray:
    """The 3×3 covariance of ΣX, ΣY and ΣZ."""
    paulis, squares = SIGMA[1:], np.zeros((3, 3))
    carried = np.zeros((3, 1, 1))  # Each sum over the wires to the right, as a matrix on the bond.
    for tensor, spectrum in zip(target.tensors[::-1], target.spectra[::-1]):
        bra = tensor.conj().reshape(len(tensor), -1)
        flipped = paulis[:, None] @ tensor
        passed = tensor @ carried[:, None]
        weighted = (spectrum[:, None, None] ** 2 * flipped).conj().reshape(3, -1)
        crossed = (weighted @ passed.reshape(3, -1).T).real
        squares += crossed + crossed.T + np.eye(3)
        carried = (flipped + passed).reshape(3, len(tensor), -1) @ bra.T
    means = carried[:, 0, 0].real
    return squares - np.outer(means, means)


def find_symmetry(target: Target) -> tuple[dict[str, int], np.ndarray]:
    """The kinds of gate that keep a state's symmetry, and the rotation from Z to its axis."""
    variances, axes = np.linalg.eigh(spin_covariance(target))
    conserved = variances < _MAX_VARIANCE * target.n_wires
    _, frame = np.linalg.eigh(-np.tensordot(axes[:, 0], SIGMA[1:], 1))
    kinds = {"SU(2) gates": EXCHANGE} if conserved.all() else {}
    if conserved[0] and variances[-1] > _SINGLET_VARIANCE * target.max_loss:
        kinds |= {"U(1) gates": XXZ, "hopping gates": HOPPING}
    return kinds, frame / np.sqrt(np.linalg.det(frame))


def pair_product(target: Target, parity: int, frame: np.ndarray) -> Layout:
    """The likeliest state of each even or odd pair, made along Z and then rotated by ``frame``."""
    n_wires = target.n_wires
    pairs = [(wire, wire + 1) for wire in range(parity, n_wires - 1, 2)]
    tensors = [frame.conj().T @ tensor for tensor in target.tensors]

    def likeliest(tensor: np.ndarray, wire: int) -> np.ndarray:
        weighted = (target.spectra[wire][:, None, None] * tensor).swapaxes(0, 1)
        return mps.svd(weighted.reshape(len(weighted), -1))[0][:, 0]

    firsts = np.array([likeliest(tensor, wire) for wire, tensor in enumerate(tensors)], complex)
    lasts = []
    for a, b in pairs:  # CZ takes (s₀, s₁) ⊗ + to s₀|0+⟩ + s₁|1−⟩.
        left, firsts[a], right = mps.svd(likeliest(mps.merge(*tensors[a : b + 1]), a).reshape(2, 2))
        firsts[b] = np.sqrt(0.5)
        lasts += [left, right.T @ HADAMARD]
    columns = [*firsts, *(u[:, 0] / np.sqrt(np.linalg.det(u) + 0j) for u in lasts)]
    start = Layout.of_czs(
        np.array(pairs), gate_families.rotation_parameters(np.array(columns)[..., None])
    )
    ends = np.tile(gate_families.rotation_parameters(frame), (n_wires, 1))
    return start.with_gates(len(start.kinds), start.kinds[:n_wires], start.wires[:n_wires], ends)


def add_two_layers(fit: Fit, depth: int, kind: int, parity: int) -> None:
    """Add a step on the bonds between the pairs and then on the pairs, whatever ``depth``.

    Each bond's angles are interpolated in time from p steps to p + 1, as for QAOA in Zhou et al.,
    PRX 10, 021067 (2020).
    """
    layout = fit.layout
    n_wires, old = layout.n_wires, np.flatnonzero(layout.kinds == kind)
    bonds = np.concatenate([np.arange(first, n_wires - 1, 2) for first in (1 - parity, parity)])
    steps = len(old) // len(bonds)
    if steps:
        padded = np.pad(layout.parameters[old].reshape(steps, -1), [(1, 1), (0, 0)])
        share = np.arange(steps + 1)[:, None] / steps
        angles = share * padded[:-1] + (1 - share) * padded[1:]
    else:
        angles = np.tile(_FIRST_ANGLE * np.array([1, 0, 0, 0.5 * (kind == XXZ)]), len(bonds))
    wires = np.tile(np.column_stack([bonds, bonds + 1]), (steps + 1, 1))
    start = layout.without_gates(old)
    at, kinds = len(start.kinds) - n_wires, np.full(len(wires), kind)
    fit.converge(start.with_gates(at, kinds, wires, angles.reshape(-1, 4)))
