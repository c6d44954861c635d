"""Phases that local-basis shots hardly see, as between the halves of a GHZ state.

In the Schmidt gauge of one bond the state is Σ_ab C_ab |L_a R_b⟩. A unit change X of C multiplies a
shot's amplitude by 1 + ε z, with z = l X r / l C r. Then Re z changes its probability, and Im z
only its phase. An ordinary X has E[(Re z)²] = E[(Im z)²] = 1/2. A hidden phase has Re z = 0 in
nearly every shot, because each shot shows which of two branches it came from.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..states import mps
from ..states.mps import Tensors, free_parameters
from . import environments
from .records import Record

#: The shots drawn from the MPS to estimate those means. Arbitrary.
_SHOTS = 1500
#: A phase is hidden if it is seen less than the first, beside an ordinary direction, and weak if
#: less than the second. Derived: 2 (2/3)ⁿ for GHZ states of about 10 and 6 wires.
_HIDDEN, WEAK = 0.03, 0.2
#: The settings that see a phase rotate need not see it fade. It is hidden too if this few do.
#: Arbitrary.
_HIDDEN_CONTRAST = 0.004
#: The errors of a fit mix its branches. A long phase then seems to be seen, by up to this multiple
#: of K/N. Such a phase also shows this many examined bonds earlier. Arbitrary.
_BLUR, _LONG_SPAN = 5, 2
#: A phase must carry this much of the largest possible E[(Im z)²], which is 1. Other directions
#: with no Re z lead to outcomes that the MPS never gives, and are seen at once. Arbitrary.
_LEAST_IMAGINARY = 0.6
#: Bonds are examined this many wires apart. A phase near the threshold can be missed at one, so it
#: is looked for at this many more. Arbitrary.
_SPACING, _LOOKAHEAD = 4, 3
#: At most this many Schmidt vectors are examined, of at least this weight. Arbitrary.
_MAX_VECTORS, _LEAST_WEIGHT = 8, 0.005


class Phase(NamedTuple):
    """The phase between the part of the state that ``projector`` keeps, and the rest.

    Attributes:
        site: The projector acts on the bond to the right of this site, in the gauge of
            ``compress``. The two parts become alike soon after it.
        weight: The weight of the part that is kept.
        visibility: What a local-basis shot tells of it, beside an ordinary parameter.
        contrast: The share of those shots that would tell it from the opposite phase.
    """

    site: int
    projector: np.ndarray
    weight: float
    visibility: float
    contrast: float

    @property
    def hidden(self) -> bool:
        """Whether only shots behind gates can settle it."""
        return self.visibility < _HIDDEN or self.contrast < _HIDDEN_CONTRAST

    def rotate(self, tensors: Tensors, angle: float) -> Tensors:
        """The MPS with the projector's part multiplied by e^(i angle)."""
        tensor = tensors[self.site]
        tensor = tensor + np.expm1(1j * angle) * tensor @ self.projector
        return [*tensors[: self.site], tensor, *tensors[self.site + 1 :]]


def find_phases(
    tensors: Tensors, local: Record, rng: np.random.Generator, below: float = WEAK
) -> list[Phase]:
    """The phases that the settings of ``local``, or else random bases, see less than ``below``.

    Settings that were made for such a phase may still see only one quadrature of it. The MPS must
    be in the gauge of ``compress``.
    """
    circuits = rng.choice(local._circuit, _SHOTS, p=local._counts / local.shots)
    blur = _BLUR * free_parameters(tensors) / local.shots
    if phases := _find(tensors, environments.measured_bras(local, circuits), rng, below, blur):
        return phases
    shadow = replace(
        local, bases=rng.integers(3, size=(_SHOTS, len(local.bases.T))), unitaries=None
    )
    phases = _find(tensors, environments.measured_bras(shadow, np.arange(_SHOTS)), rng, below, 0)
    return [phase._replace(visibility=below, contrast=below) for phase in phases]


def _find(
    tensors: Tensors, bras: np.ndarray, rng: np.random.Generator, below: float, blur: float
) -> list[Phase]:
    step, spectra = mps.wires_for(tensors[0].shape[1]), _schmidt_values(tensors)
    spacing = -(-_SPACING // step)
    sites = range(min(spacing, len(tensors) // 2) - 1, len(tensors) - 1, spacing)
    if len(tensors) < 2 or all(len(spectra[site]) == 1 for site in sites):
        return []
    qubits = mps.to_qubits(tensors)
    bits = environments.draw(mps.right_canonical(qubits), bras, rng)
    lefts = environments.from_left(qubits, bras, bits)[0]
    rights = environments.from_right(qubits, bras, bits)
    bonds = [(site + 1) * step for site in sites]
    found = [_at_bond(s, lefts[b], rights[b], spectra[s], below) for s, b in zip(sites, bonds)]
    # A phase shows at every bond that it spans, with the same Im z. It is reported at the last.
    phases = []
    for index, here in enumerate(found):
        for phase, imaginary in here:
            if _shows(imaginary, found[index + 1 : index + 1 + _LOOKAHEAD]):
                continue
            if _shows(imaginary, found[: max(0, index + 1 - _LONG_SPAN)][-_LOOKAHEAD:]):
                phase = phase._replace(visibility=max(0.0, phase.visibility - blur))
            # An ordinary direction can be seen this little too, but does not span two bonds.
            if phase.visibility < WEAK or len(found) < 3 or _shows(imaginary, found[:index][-1:]):
                phases.append(phase)
    return phases


def _shows(imaginary: np.ndarray, bonds: list[list[tuple[Phase, np.ndarray]]]) -> bool:
    """Whether most of a phase's Im z lies in the span of those found at other bonds."""
    others = [other for bond in bonds for _, other in bond]
    span = np.linalg.qr(np.reshape(others, (-1, _SHOTS)).T)[0]
    return bool(np.sum((imaginary @ span) ** 2) >= imaginary @ imaginary / 2)


def _schmidt_values(tensors: Tensors) -> list[np.ndarray]:
    """The Schmidt values to the right of each site, for an MPS in the gauge of ``compress``."""
    weights = [np.ones(1)]
    for tensor in tensors[:0:-1]:
        weights.append((np.abs(tensor) ** 2).sum(axis=1) @ weights[-1])
    return [np.sqrt(weight) for weight in reversed(weights)]


def _at_bond(
    site: int, lefts: np.ndarray, rights: np.ndarray, values: np.ndarray, below: float
) -> list[tuple[Phase, np.ndarray]]:
    """The weak phases at one bond, each with its Im z for every shot."""
    count = min(_MAX_VECTORS, int(np.sum(values**2 > _LEAST_WEIGHT)))
    if count < 2:
        return []
    amplitudes = np.einsum("sa,sa->s", lefts, rights) + environments.TINY
    # In this gauge r holds C too, so z = Σ_ab X_ab l_a (r_b / s_b) / l·r.
    ratios = lefts[:, :count, None] * (rights / values)[:, None, :count] / amplitudes[:, None, None]
    ratios = ratios.reshape(len(ratios), -1)
    state = np.diag(values[:count]).ravel() / np.linalg.norm(values[:count])
    ratios = ratios - np.outer(ratios @ state, state)  # X along C is the norm and the global phase.
    # X is taken as its real parts, then its imaginary parts.
    real, imaginary = np.hstack([ratios.real, -ratios.imag]), np.hstack([ratios.imag, ratios.real])
    seen, directions = np.linalg.eigh(2 * real.T @ real / len(real))
    unseen = directions[:, seen < below]
    by_shot = imaginary @ unseen
    strength, mixtures = np.linalg.eigh(by_shot.T @ by_shot / len(by_shot))

    phases = []
    for direction in (unseen @ mixtures[:, strength > _LEAST_IMAGINARY]).T:
        # X = i(b A − a B) for C = a A + b B, so −i X C† is positive on A and negative on B.
        change = (direction[: count**2] + 1j * direction[count**2 :]).reshape(count, count)
        signs = -1j * change * values[:count]
        sign, vectors = np.linalg.eigh(signs + signs.conj().T)
        kept = np.pad(vectors[:, sign > 0], ((0, len(values) - count), (0, 0)))
        projector = kept @ kept.conj().T
        weight = float(projector.diagonal().real @ values**2)
        visibility = 2 * float(np.mean((real @ direction) ** 2))
        # The opposite phase multiplies an amplitude by 2 l P r / l·r − 1.
        opposite = np.abs(2 * np.einsum("sa,sa->s", lefts @ projector, rights) / amplitudes - 1)
        contrast = float(np.mean(np.maximum(1 - opposite**2, 0)))
        phase = Phase(site, projector, weight, visibility, contrast)
        phases.append((phase, imaginary @ direction))
    return phases
