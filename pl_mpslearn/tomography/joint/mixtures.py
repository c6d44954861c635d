"""Models beyond one chain with noise on its wires: far branches, and general mixtures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from ...states import mps as chain
from ...states.mps import Tensors
from .. import records
from ..mixed import components
from .bonds import pruned
from .model import NOISY_BOND, Detail, Model, filled
from .phases import HiddenPhase, turned
from .problem import Problem
from .reports import mixed_state

#: A general mixture is tried up to this many wires. On more, shots give no slope toward a state
#: that the model lacks.
_MIXTURE_WIRES = 12
#: Up to this many wires it starts as a dense matrix, while its bonds stay within the second.
_DENSE_WIRES, _DENSE_BOND = 6, 16
#: With this many shots for each entry of ρ, a fit of full rank costs under 2% of fidelity.
_SHOTS_PER_ENTRY = 50
#: A gain in log-likelihood that noise rates give a pure source about once in 30 runs.
_SOME_NOISE = 2
#: An eigenvalue starts at no less than this, since at 0 it would have no slope.
_LEAST_EIGENVALUE = 1e-3
#: The angles at which a hidden phase is tried before the best is refined.
_ANGLES = np.linspace(-np.pi, np.pi, 8, endpoint=False)
#: The weights with which the opposite phase is mixed in, to see whether the shots ask for that.
_DEPHASINGS = (0.03, 0.15, 0.4)
#: The gain in log-likelihood for which a hidden phase is changed or dephased: three deviations.
_PHASE_GAIN = 4.5
#: A few shots without disentanglers go with those behind them, since a problem needs some.
_FEW_ROWS = 100


def direct_sum(chains: Sequence[Tensors], weights: Sequence[float], coherent: bool) -> Tensors:
    """Σ_k √w_k |ψ_k⟩ if ``coherent``, and otherwise the purification Σ_k √w_k |ψ_k⟩|k⟩."""
    tensors = []
    for parts in zip(*chains):
        ends = np.cumsum([(0, 0), *(part.shape[::2] for part in parts)], axis=0)
        tensor = np.zeros((ends[-1, 0], parts[0].shape[1], ends[-1, 1]), complex)
        for part, (top, left), (bottom, right) in zip(parts, ends, ends[1:]):
            tensor[top:bottom, :, left:right] = part
        tensors.append(tensor)
    tensors[0] = chain.absorb(np.sqrt(weights)[None], tensors[0])
    if coherent:
        tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    else:
        tensors.append(np.eye(len(chains), dtype=complex)[:, :, None])
    return chain.compress(tensors)[0]


def leading(model: Model) -> Tensors:
    """The model's pure state: the leading eigenvector of a mixture, else its own chain."""
    return components(model.tensors)[1][0] if model.purified else model.tensors


def full_rank(problem: Problem, model: Model) -> Model | None:
    """Any ρ at all, if the source shows some noise and the shots suffice for every entry."""
    size = 2**problem.n_wires
    if size > _DENSE_BOND or problem.bare.shots < _SHOTS_PER_ENTRY * size**2:
        return None
    if not model.purified and problem.noise_gain(model) < _SOME_NOISE:
        return None
    return problem.optimize(_dense_start(problem, model, size))


def general_mixture(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """The best mixture of 2, 4, 8, … states, or ``model`` if the shots do not ask for one."""
    if problem.n_wires > _MIXTURE_WIRES or model.detail == Detail.NONE:
        return model
    best, previous = model, None
    for rank in 2 ** np.arange(1, problem.n_wires + 1):
        if problem.n_wires <= _DENSE_WIRES:
            start = _dense_start(problem, model, rank)
        else:
            start = _filled_start(problem, previous or model, rank, rng)
        if start.bond > _DENSE_BOND:
            break
        mixture = pruned(problem, problem.optimize(start))
        # A mixture of two may hold less noise than the wires' rates did. Few wires can try on.
        on_probation = previous is None and 2**problem.n_wires <= _DENSE_BOND
        if not (on_probation or problem.prefers(mixture, previous or model)):
            break
        best, previous = (mixture if problem.prefers(mixture, best) else best), mixture
    return best


def _dense_start(problem: Problem, model: Model, rank: int) -> Model:
    """The leading eigenvectors of the model's own ρ, which take over most of its noise."""
    rho = mixed_state(problem, model).density_matrix(range(problem.n_wires))
    values, vectors = np.linalg.eigh(rho)
    root = vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], _LEAST_EIGENVALUE))
    levels = [tensor.shape[1] for tensor in model.sites()]
    tensors = chain.split(root.reshape(1, -1, 1), [*levels, rank])
    return Model(tensors, model.rates.clip(0) / rank, Detail.SHARED, purified=True)


def _filled_start(problem: Problem, model: Model, rank: int, rng: np.random.Generator) -> Model:
    """The model with a larger ancilla and larger bonds, filled at random."""
    known = model.tensors if model.purified else [*model.sites(), np.ones((1, 1, 1))]
    levels = [*(tensor.shape[1] for tensor in known[:-1]), rank]
    bond = max(NOISY_BOND, model.bond)
    return model._replace(tensors=filled(known, levels, bond, rng), purified=True)


def with_phases_settled(
    problem: Problem, model: Model, phases: Sequence[HiddenPhase], rng: np.random.Generator
) -> Model:
    """Set each hidden phase by the shots behind disentanglers, and dephase one if they ask.

    Those shots are few, so the likelihood is nearly flat in such a phase, and L-BFGS is slow to
    turn it.
    """
    few = records.thin(problem.bare, _FEW_ROWS, rng)
    upper = Problem([few, *problem.upper], problem.flips)

    def score(tensors: Tensors, purified: bool = False) -> float:
        candidate = model._replace(tensors=tensors, purified=purified)
        return upper.evaluate(candidate).value * upper.shots

    tensors, before = model.tensors, score(model.tensors)
    for phase in phases:

        def loss(angle: float, tensors: Tensors = tensors, phase: HiddenPhase = phase) -> float:
            return -score(turned(tensors, phase, np.exp(1j * angle)))

        best, step = min(_ANGLES, key=loss), _ANGLES[1] - _ANGLES[0]
        options = {"bounds": (best - step, best + step), "options": {"xatol": 0.01}}
        angle = scipy.optimize.minimize_scalar(loss, **options).x
        tensors = turned(tensors, phase, np.exp(1j * angle))
    pure = score(tensors)

    mixtures = [
        direct_sum([tensors, turned(tensors, phase, -1)], [1 - weight, weight], coherent=False)
        for phase in phases
        for weight in _DEPHASINGS
    ]
    scores = [score(mixture, purified=True) for mixture in mixtures]
    model = model._replace(tensors=tensors)
    model = problem.optimize(model) if pure > before + _PHASE_GAIN else model
    if max(scores) > pure + _PHASE_GAIN:
        mixture = model._replace(tensors=mixtures[int(np.argmax(scores))], purified=True)
        mixture = pruned(problem, problem.optimize(mixture))
        return mixture if problem.prefers(mixture, model) else model
    return model
