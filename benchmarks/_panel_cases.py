"""The regression panel's cases. They use public names only, so that they run on any release.

A case takes a seed and returns its figures, all of which are better when lower.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qml
import scipy.io
import scipy.sparse.linalg

import pl_mpslearn as plm
from tests import noisy

from ._tools import cpu_time, shadow_overlap

Figures = dict[str, float]
DATA = os.environ.get("PL_MPSLEARN_DATA")


def quench(n: int, steps: int) -> list[Any]:
    """Flips of the odd wires, then steps of IsingXY(1) on the even and the odd pairs."""
    pairs = [(i, i + 1) for start in (0, 1) for i in range(start, n - 1, 2)]
    flips = [qml.X(i) for i in range(1, n, 2)]
    return flips + [qml.IsingXY(1.0, pair) for _ in range(steps) for pair in pairs]


def ghz(n: int, seed: int) -> list[Any]:
    """A GHZ state with a random phase."""
    phase = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    return [qml.H(0), qml.RZ(phase, 0), *(qml.CNOT([i, i + 1]) for i in range(n - 1))]


def learned(source: Any, device: Any, shots: int, seed: int, **options: Any) -> tuple[float, Any]:
    return cpu_time(partial(plm.learn, source, device, shots=shots, seed=seed, **options))


def pure(make: Callable[[int], Any], shots: int, seed: int) -> Figures:
    source = make(seed)
    seconds, result = learned(source, qml.device("mpslearn.mps", seed=seed), shots, seed)
    return {"infidelity": 1 - result.state.fidelity(plm.from_circuit(source)), "CPU s": seconds}


def under_noise(source: list[Any], kind: str, seed: int, **noise: Any) -> Figures:
    device = noisy.device(kind, seed=seed, **noise)
    seconds, result = learned(source, device, 30_000, seed, calibrate_readout=True)
    rho = noisy.Oracle(noisy.with_noise(source, kind, **noise), result.state.n_wires)
    return {
        "infidelity": 1 - result.state.fidelity(plm.from_circuit(source)),
        "error of source_fidelity": abs(
            result.source_fidelity.estimate - rho.fidelity(result.state)
        ),
        "CPU s": seconds,
    }


def w_from_a_shadow(seed: int) -> Figures:
    """With no tree to start from, W can pass for a noisy product state."""
    source = plm.families.w(8)

    @qml.set_shots(4000)
    @qml.qnode(qml.device("default.qubit", seed=seed))
    def shadow() -> Any:
        source()
        return qml.classical_shadow(range(8), seed=1 + seed)  # PennyLane takes 0 for no seed.

    seconds, result = cpu_time(partial(plm.fit, shadow(), seed=seed))
    return {"infidelity": 1 - result.state.fidelity(source), "CPU s": seconds}


def ten_ions(seed: int) -> Figures:
    """Fit four fifths of the settings, and judge the state by the shadow of the others."""
    data = scipy.io.loadmat(
        Path(DATA) / "ions10" / f"unitaries_10_T_{1 + 2 * (seed % 2)}_flr_1.mat"
    )
    outcomes = data[f"qstates{1 + 2 * (seed % 2)}"]
    unitaries = np.array(data["unitaries"].tolist())
    fitted, held_out = np.split(np.random.default_rng(seed).permutation(500), [400])
    seconds, result = cpu_time(partial(plm.fit, (outcomes[fitted], unitaries[fitted]), seed=seed))
    overlap = shadow_overlap(result.state.to_vector(), outcomes[held_out], unitaries[held_out])
    return {"1 − held-out overlap": 1 - overlap, "CPU s": seconds}


@cache
def ground_state(name: str) -> plm.TreeState:
    if name == "Ising":
        H = qml.spin.transverse_ising("chain", [14], coupling=1.0, h=1.0)
    elif name == "Heisenberg":
        H = qml.spin.heisenberg("chain", [12])
    else:
        positions = np.outer(np.arange(4), [0, 0, 1.0])
        H, _ = qml.qchem.molecular_hamiltonian(["H"] * 4, positions, unit="angstrom")
    matrix = H.sparse_matrix(sorted(H.wires)).real
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    vector = scipy.sparse.linalg.eigsh(matrix, k=1, which="SA", v0=start)[1][:, 0]
    return plm.from_vector(vector, schedule="sequential")


def image(seed: int) -> plm.TreeState:
    """A 32×32 patch of a photograph that scikit-learn ships, at an eighth of its resolution."""
    from sklearn.datasets import load_sample_image

    grey = load_sample_image("china.jpg").mean(axis=2)[:256, 64 * seed :][:, :256]
    return plm.from_vector(grey.reshape(32, 8, 32, 8).mean(axis=(1, 3)).ravel())


def compiled(make: Callable[[int], Any], allowed: float, on_a_line: bool, seed: int) -> Figures:
    """Both objectives on one state. The last two figures are 1 if each wins its own measure."""
    state = make(seed)
    lattice = (state.n_wires,) if on_a_line else None
    call = partial(plm.synthesize, state, max_infidelity=allowed, lattice=lattice, seed=seed)
    depth_seconds, shallow = cpu_time(partial(call, minimize="depth"))
    count_seconds, frugal = cpu_time(partial(call, minimize="cnots"))
    return {
        "depth": shallow.cnot_depth,
        "CNOTs": frugal.cnot_count,
        "CPU s": depth_seconds + count_seconds,
        "depth over that of the other objective": max(1, shallow.cnot_depth / frugal.cnot_depth),
        "CNOTs over those of the other objective": max(1, frugal.cnot_count / shallow.cnot_count),
    }


def random_state(seed: int) -> plm.TreeState:
    return plm.from_mps(plm.families.random_mps(20, 2, seed=seed))


#: For each part, the number of seeds and the cases.
PARTS: dict[str, tuple[int, dict[str, Callable[[int], Figures]]]] = {
    "learning": (
        8,
        {
            "random, 24": partial(pure, lambda s: plm.families.random_mps(24, seed=s), 20_000),
            "W, 16": partial(pure, lambda _: plm.families.w(16), 20_000),
            "W from a shadow, 8": w_from_a_shadow,
            "GHZ with a phase, 24": partial(pure, partial(ghz, 24), 20_000),
            "cat, 16": partial(pure, lambda s: ghz(16, s) + quench(16, 1), 60_000),
            "ring, 12": partial(
                pure, lambda s: plm.families.random_mps(12, periodic=True, seed=s), 50_000
            ),
            "quench, 14": partial(pure, lambda _: quench(14, 2), 60_000),
            "dephased GHZ, 10": lambda s: under_noise(ghz(10, s), "dephasing", s, rate=0.01),
            "bad wire, 16": lambda s: under_noise(
                noisy.source(16, s), noisy.KINDS[s % 4], s, scale={(5 * s + 3) % 16: 10}
            ),
            **({"ten ions": ten_ions} if DATA else {}),
        },
    ),
    "synthesis": (
        3,
        {
            "random on a line, 20": partial(compiled, random_state, 0.01, True),
            "quench on a line, 12": partial(
                compiled, lambda _: plm.from_circuit(quench(12, 2)), 0.01, True
            ),
            "Ising, 14": partial(compiled, lambda _: ground_state("Ising"), 0.01, False),
            "Heisenberg, 12": partial(compiled, lambda _: ground_state("Heisenberg"), 0.02, False),
            "W, 24": partial(compiled, lambda _: plm.from_mps(plm.families.w(24)), 0.01, False),
            "image, 10": partial(compiled, image, 0.005, False),
            "H4, 8": partial(compiled, lambda _: ground_state("H4"), 0.003, False),
        },
    ),
}


def warm_up(part: str) -> None:
    """Compile or load the kernels, so that no case is charged for them."""
    if part == "learning":
        under_noise(noisy.source(6), "damping", 0)
        pure(lambda _: quench(8, 2), 5000, 0)
    else:
        compiled(lambda _: plm.from_circuit(quench(4, 1)), 0.01, True, 0)
