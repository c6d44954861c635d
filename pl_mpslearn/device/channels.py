"""Kraus operators in the form that is cheapest to sample."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..simulation.autodiff import derivative
from ..simulation.instructions import Gate, Noise

#: An operator that is less likely than this is dropped. PennyLane adds 1e-14 to a probability
#: before it takes the root, so even a channel of strength 0 comes with such operators.
#: Derived: ten times that.
_UNLIKELY = 1e-13
#: Matrices that differ by less are equal. Arbitrary.
_EQUAL = 1e-10

NOISE_NEEDS_SHOTS = (
    "Noise without shots is not supported with mpslearn.mps, which samples channels and readout "
    "flips. Set shots with qml.set_shots, or use default.mixed."
)


def channel_instruction(sites: tuple[int, ...], kraus: np.ndarray) -> Gate | Noise:
    """A channel with its likeliest operator first; a gate if there is only one."""
    if not is_mixture(kraus):
        # A unitary mixing of the operators is the same channel. The one that makes them
        # orthogonal has the fewest, and gives the first as much weight as can be.
        rows = kraus.reshape(len(kraus), -1)
        _, values, orthogonal = np.linalg.svd(rows, full_matrices=False)
        kraus = (values[:, None] * orthogonal).reshape(-1, *kraus.shape[1:])
    weights = np.sum(np.abs(kraus) ** 2, axis=(1, 2)) / kraus.shape[1]
    likely = [k for k in np.argsort(-weights, kind="stable") if weights[k] > _UNLIKELY]
    if len(likely) > 1:
        return Noise(sites, kraus[likely])
    only = kraus[likely[0]]
    return Gate(sites, only / np.sqrt(weights[likely[0]]))


def compose(first: Gate | Noise, second: Gate | Noise) -> Gate | Noise:
    """One instruction for two on the same sites."""
    products = kraus_of(second)[:, None] @ kraus_of(first)
    return channel_instruction(first.sites, products.reshape(-1, *products.shape[2:]))


def kraus_of(instruction: Gate | Noise) -> np.ndarray:
    """The Kraus operators of a channel, or the one of a gate."""
    return instruction.matrix[None] if isinstance(instruction, Gate) else instruction.kraus


def effects(kraus: np.ndarray) -> np.ndarray:
    """Eₖ = Kₖ† Kₖ. In the state ρ, operator k acts with the probability tr(Eₖ ρ)."""
    return kraus.conj().swapaxes(1, 2) @ kraus


def is_mixture(kraus: np.ndarray) -> bool:
    """Whether these are a few multiples of unitaries, whose probabilities no state changes."""
    return len(kraus) <= kraus[0].size and is_scalar(effects(kraus))


def is_scalar(matrices: np.ndarray) -> bool:
    """Whether a matrix, or each of a stack, is a multiple of the identity."""
    scalars = matrices[..., :1, :1] * np.eye(matrices.shape[-1])
    return bool(np.abs(matrices - scalars).max() < _EQUAL)


def channel_derivative(
    kraus_at: Callable[[float], np.ndarray], name: str
) -> tuple[float, np.ndarray, np.ndarray]:
    """A number λ and the Kraus operators of two channels, with d channel / dt = λ (A − B) at 0.

    The derivative of the Choi matrix is J₊ − J₋, where both are positive and have the same partial
    trace T. With λ = ‖T‖, adding 1 ⊗ (λ − T) / d to each makes it λ times a channel.
    """

    def choi(step: float) -> np.ndarray:
        rows = kraus_at(step).reshape(-1, size**2)
        return rows.T @ rows.conj()

    size = kraus_at(0.0).shape[1]
    refusal = f"{name} has no finite derivative here. Move its parameter off the end of its range."
    values, vectors = np.linalg.eigh(derivative(choi, refusal))
    parts = [(vectors * np.maximum(sign * values, 0)) @ vectors.conj().T for sign in (1, -1)]
    trace = np.einsum("oaob->ab", parts[0].reshape([size] * 4))
    scale = max(np.linalg.eigvalsh(trace)[-1], _EQUAL)
    filling = np.kron(np.eye(size) / size, scale * np.eye(size) - trace)
    weights, operators = np.linalg.eigh((np.array(parts) + filling) / scale)
    plus, minus = (operators * np.sqrt(weights.clip(min=0))[:, None]).mT.reshape(2, -1, size, size)
    return scale, plus, minus
