"""Expectation values and overlaps of an ansatz that is no tree, with no PennyLane device."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from .. import _checks
from ..simulation.adjoint import Bra, Evolution
from ..simulation.autodiff import Backward, Function, call
from ..simulation.expectations import Expectations
from ..simulation.fusion import Fusion
from ..simulation.instructions import Instruction, Preparation
from ..simulation.mps_state import CUTOFF, MAX_BOND, NEGLIGIBLE, MPSState
from ..simulation.state_vector import StateVector
from ..states import mps
from ..states.observables import PauliSums


class BuiltCircuit(NamedTuple):
    """A circuit at some parameters.

    Attributes:
        trainable: The indices of the gates that depend on the parameters.
        gradient: Takes their E in df = 2 Re Σ E ∘ dG, and gives the gradient by the parameters.
    """

    instructions: Sequence[Instruction]
    trainable: Sequence[int]
    gradient: Callable[[list[np.ndarray]], np.ndarray]


class Parametrised(NamedTuple):
    """A real vector, and the circuit at any value of it. Its first sites are ``wires``."""

    parameters: torch.Tensor
    build: Callable[[np.ndarray], BuiltCircuit]
    wires: Sequence[Hashable]

    def at(self, x: np.ndarray) -> tuple[BuiltCircuit, int]:
        """The circuit, and its number of sites."""
        if not np.isfinite(x).all():
            raise ValueError("The ansatz's weights hold NaN or infinity.")
        gates = self.build(x)
        return gates, max([len(self.wires), *(item.sites[-1] + 1 for item in gates.instructions)])


def constant(tensors: mps.Tensors) -> Parametrised:
    """An MPS as a circuit with no parameter."""
    sites = tuple(range(len(tensors)))
    gates = BuiltCircuit(
        [Preparation(sites, mps.left_canonical(tensors))], [], lambda _: np.zeros(0)
    )
    return Parametrised(torch.zeros(0, dtype=torch.double), lambda _: gates, sites)


def expval(circuit: Parametrised, H: Any) -> torch.Tensor:
    """⟨H⟩, or a vector for a list, differentiable by the parameters and by H's coefficients."""
    sums = PauliSums(H, circuit.wires)

    def forward(x: np.ndarray) -> tuple[np.ndarray, Backward]:
        gates, n_sites = circuit.at(x)
        simulated = Expectations(gates.instructions, sums.words, n_sites, keep=True)
        _report(simulated.discarded, "expval", "value")

        def backward(weights: np.ndarray) -> np.ndarray:
            environments = simulated.environments(weights, set(gates.trainable))
            _report(simulated.discarded, "expval", "gradient")
            return gates.gradient([environments[index] for index in gates.trainable])

        return simulated.values(), backward

    return sums.combine(call(Function(forward, len(sums.words)), circuit.parameters))


def amplitudes(circuit: Parametrised) -> torch.Tensor:
    """The state as a differentiable vector."""
    size = 2 ** len(circuit.wires)

    def forward(x: np.ndarray) -> tuple[np.ndarray, Backward]:
        gates, n_sites = circuit.at(x)
        _checks.dense_size("overlap", n_sites, "Pass other as a TreeState.")
        fused = Fusion(gates.instructions)
        state = StateVector(fused.instructions, n_sites)

        def backward(cotangent: np.ndarray) -> np.ndarray:
            bra = np.zeros((size, 2**n_sites // size), complex)
            bra[:, 0] = cotangent[:size] + 1j * cotangent[size:]
            return _gradient(gates, fused, lambda at: state.overlap_environments(bra.ravel(), at))

        vector = state.amplitudes.reshape(size, -1)[:, 0]
        return np.concatenate([vector.real, vector.imag]), backward

    return torch.complex(*call(Function(forward, 2 * size), circuit.parameters).split(size))


def overlap(bra: Parametrised, ket: Parametrised, places: Sequence[int]) -> torch.Tensor:
    """⟨bra|ket⟩ of two circuits as MPSs. The ket's sites lie at ``places`` among the bra's."""
    split = len(bra.parameters)

    def forward(x: np.ndarray) -> tuple[np.ndarray, Backward]:
        (first, n_first), (second, n_second) = bra.at(x[:split]), ket.at(x[split:])
        n_sites = max(n_first, n_second)
        order = np.array([*places, *range(len(places), n_sites)])
        left, right = _Evolved(first, n_sites), _Evolved(second, n_sites)
        moved = right.permuted(np.argsort(order))
        value = mps.overlap(left.tensors, moved)

        def backward(cotangent: np.ndarray) -> np.ndarray:
            weight = complex(*cotangent)  # The loss changes as Re(weight* ⟨bra|ket⟩) does.
            by_bra = left.gradient(lambda: moved, weight)
            by_ket = right.gradient(lambda: left.permuted(order), weight.conjugate())
            return np.concatenate([by_bra, by_ket])

        return np.array([value.real, value.imag]), backward

    joined = torch.cat([bra.parameters, ket.parameters.to(bra.parameters.device)])
    return torch.complex(*call(Function(forward, 2), joined))


class _Evolved:
    """A circuit's state ψ as an MPS, ready for the gradient of an overlap."""

    def __init__(self, gates: BuiltCircuit, n_sites: int) -> None:
        self._gates, self._fused = gates, Fusion(gates.instructions)
        self._evolution = Evolution(self._fused, MPSState(MAX_BOND, CUTOFF), keep=True).finish()
        self.tensors = self._evolution.tensors(n_sites)
        _report(self._evolution.state.discarded.item(), "overlap", "value")

    def permuted(self, order: np.ndarray) -> mps.Tensors:
        tensors, lost = mps.permute(self.tensors, order, MAX_BOND)
        _report(lost, "overlap", "value")
        return tensors

    def gradient(self, other: Callable[[], mps.Tensors], factor: complex) -> np.ndarray:
        """The gradient of Re(factor ⟨other|ψ⟩)."""

        def environments(wanted: set[int]) -> dict[int, np.ndarray]:
            identity = [np.eye(2).reshape(1, 2, 2, 1)] * len(self.tensors)
            bra = Bra(identity, other(), MAX_BOND, CUTOFF)
            found = self._evolution.environments(bra, wanted)
            _report(bra.discarded.item(), "overlap", "gradient")
            return {at: factor * environment for at, environment in found.items()}

        return _gradient(self._gates, self._fused, environments)


def _gradient(
    gates: BuiltCircuit, fused: Fusion, environments: Callable[[set[int]], Mapping[int, np.ndarray]]
) -> np.ndarray:
    """The gradient of Re f, given the E of the fused gates in df = Σ E ∘ dG."""
    wanted = set(gates.trainable)
    found = fused.pull_back(environments(fused.holders(wanted)), wanted) if wanted else {}
    shapes = (gates.instructions[at].matrix.shape for at in gates.trainable)  # type: ignore[union-attr]
    pairs = zip(gates.trainable, shapes)
    return gates.gradient([found.get(at, np.zeros(shape)) / 2 for at, shape in pairs])


def _report(discarded: float, method: str, affected: str) -> None:
    if discarded > NEGLIGIBLE:
        advice = 'Pass device=qml.device("mpslearn.mps", max_bond_dim=...) with a larger bond.'
        _checks.warn(
            f"{method} cut a bond to {MAX_BOND} and discarded a weight of {discarded:.1g}, so its "
            f"{affected} is approximate. {advice if method == 'expval' else 'Use fewer layers.'}"
        )
