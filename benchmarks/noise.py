"""The source's own fidelity beside an exact oracle, bad wires, and laboratory data."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

import pl_mpslearn as plm
from tests import noisy

from . import _first_release
from ._tools import cpu_time, table


def run(n: int, shots: int, kind: str | None, seed: int, **options: Any) -> tuple[Any, ...]:
    """CPU seconds, the result, the source's true fidelity with it, and the ideal state's."""
    source, scale = noisy.source(n, seed), options.pop("scale", None)
    device = noisy.device(kind, scale=scale, seed=seed)
    options = {"calibrate_readout": True, "synthesize": True, "progress": False} | options
    seconds, result = cpu_time(lambda: plm.learn(source, device, shots=shots, seed=seed, **options))
    oracle = noisy.Oracle(noisy.with_noise(source, kind, scale=scale) if kind else source, n)
    return (
        seconds,
        result,
        oracle.fidelity(result.state),
        result.state.fidelity(plm.from_circuit(source)),
    )


def accuracy(cases: list[tuple[int, int, str]]) -> Any:
    for seed, (n, shots, kind) in enumerate(cases):
        seconds, result, truth, ideal = run(n, shots, kind, seed)
        source, gates = result.source_fidelity, result.certified_circuit
        interval = f"{source.estimate:.3f} [{source.lower:.3f}, {source.upper:.3f}]"
        certificate = f"{result.certificate.estimate:.3f}"
        yield (
            n,
            shots,
            kind,
            f"{truth:.3f}",
            interval,
            certificate,
            gates.cnot_count,
            f"{ideal:.4f}",
            seconds,
        )


def timed(n: int, shots: int) -> tuple[float, float]:
    seconds, result, _, _ = run(n, shots, "depolarising", 0)
    return seconds, result.certificate.estimate


def coverage(runs: int) -> Any:
    """Small runs of 6 to 12 wires. Only the source's CNOTs are sent as such, and so are noisy."""
    for index, kind in enumerate([None, *noisy.KINDS]):
        covered, errors = 0, []
        for seed in range(index * runs, (index + 1) * runs):
            _, result, truth, _ = run(6 + 2 * (seed % 4), 10_000, kind, seed, synthesize=False)
            covered += result.source_fidelity.lower <= truth <= result.source_fidelity.upper
            errors.append(result.source_fidelity.estimate - truth)
        yield kind or "readout only", runs, covered, float(np.mean(errors)), float(np.std(errors))


def bad_wire(runs: int) -> Any:
    found, ideals = [], []
    for seed in range(runs):
        wire = int(np.random.default_rng(seed).integers(24))
        kind = noisy.KINDS[seed % len(noisy.KINDS)]
        _, result, _, ideal = run(24, 50_000, kind, seed, scale={wire: 10})
        found.append(abs(int(result.mixed.errors.argmax()) - wire))
        ideals.append(ideal)
    yield runs, found.count(0), found.count(1), f"{np.median(ideals):.4f}", f"{min(ideals):.4f}"


def shadow_overlap(state: plm.TreeState, outcomes: np.ndarray, unitaries: np.ndarray) -> float:
    """The classical-shadow estimate of ⟨φ|ρ|φ⟩: the mean of Σ_y 2ⁿ (−2)^(−|x ⊕ y|) |⟨y|U|φ⟩|²."""
    vector, means = state.to_vector().reshape([2] * state.n_wires), []
    for seen, own in zip(outcomes, unitaries):
        turned = vector
        for unitary in own:  # Each product moves the first axis to the end.
            turned = np.tensordot(turned, unitary, (0, 1))
        weights = np.abs(turned) ** 2
        for _ in own:
            weights = np.tensordot(weights, [[2, -1], [-1, 2]], (0, 1))
        means.append(weights.ravel()[seen.astype(int)].mean())
    return float(np.mean(means))


def ten_ions(folder: Path) -> Any:
    for ms in (1, 3):
        data = scipy.io.loadmat(folder / f"unitaries_10_T_{ms}_flr_1.mat")
        outcomes, unitaries = data[f"qstates{ms}"], np.array(data["unitaries"].tolist())
        seconds, result = cpu_time(
            lambda o=outcomes, u=unitaries: plm.fit((o[:400], u[:400]), seed=0)
        )
        overlap = shadow_overlap(result.state, outcomes[400:], unitaries[400:])
        purities = [result.mixed.purity(range(ions)) for ions in (3, 5, 10)]
        yield ms, overlap, result.source_fidelity.estimate, *purities, result.converged, seconds


ACCURACY = [
    "n",
    "shots",
    "noise",
    "truth",
    "source_fidelity",
    "certificate",
    "CNOTs",
    "ideal",
    "CPU s",
]


def main(quick: bool = False) -> None:
    warnings.simplefilter("ignore", UserWarning)
    run(6, 3000, "damping", 0)  # Loads the compiled kernels.
    sizes = [(64, 100_000)] if quick else [(64, 100_000), (24, 50_000)]
    cases = [(*size, kind) for size in sizes for kind in noisy.KINDS[: 1 if quick else None]]
    cases += [] if quick else [(128, 200_000, "depolarising")]
    table("Noise after every CNOT, and 1% readout flips", ACCURACY, accuracy(cases))
    if quick:
        return
    table(
        "Release 0.1.0 on the first row",
        ["CPU s", "certificate"],
        [_first_release.run("noise", "timed", 64, 100_000)],
    )
    table("Coverage at 95%", ["noise", "runs", "covered", "mean error", "spread"], coverage(20))
    table(
        "One wire of 24 with ten times the noise",
        ["runs", "found", "its neighbour", "median ideal", "least"],
        bad_wire(10),
    )
    if "PL_MPSLEARN_DATA" in os.environ:
        header = ["ms", "overlap", "source", "purity of 3", "of 5", "of 10", "converged", "CPU s"]
        table("Ten ions", header, ten_ions(Path(os.environ["PL_MPSLEARN_DATA"]) / "ions10"))
