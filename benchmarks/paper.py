"""The rest of the paper as measured: Table 1, closest states, readout, AKLT and LPN."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pennylane as qml
import torch

import pl_mpslearn as plm

from ._tools import table
from .shots import fit_random_bases, median_infidelity, random_chain


def shots_to_reach(n: int, seeds: int, **options: Any) -> tuple[int, int]:
    """The shots at which the median infidelity crosses 0.01, and the estimate made beforehand.

    Budgets double or halve until two of them bracket 0.01; the crossing is interpolated.
    """
    estimate = plm.bounds.estimate(n, 2, 0.01, **options).shots

    def point(shots: int) -> tuple[float, float]:
        error = median_infidelity(random_chain(n), seeds, bond_dim=2, shots=shots, **options)
        return np.log(error / 0.01), np.log(shots)

    points, shots = [point(estimate)], estimate
    while points[-1][0] * points[0][0] > 0:
        shots = shots * 2 if points[0][0] > 0 else shots // 2
        points.append(point(shots))
    return round(np.exp(np.interp(0, *zip(*sorted(points[-2:]))))), estimate


def table_1(sizes: list[int], seeds: int, refine: bool) -> Any:
    rows = []
    for n in sizes:
        row: list[Any] = [n]
        for schedule in ("tree", "sequential"):
            layers = plm.bounds.estimate(n, schedule=schedule).layers
            row += [layers, *shots_to_reach(n, seeds, schedule=schedule, refine=refine)]
        rows.append(row)
        yield row
    slopes = np.polyfit(np.log(sizes), np.log(np.array(rows)[:, 1:]), 1)[0]
    yield "fitted exponent", *(f"{slope:.2f}" for slope in slopes)
    yield "proved", "log n", 3, "", 1, 5, ""


def best_bond_2(rho: np.ndarray, starts: int = 6) -> float:
    """The highest ⟨φ|ρ|φ⟩ that dense optimisation finds among open bond-2 chains of 8 qubits."""
    matrix, bonds, best = torch.tensor(rho), [1, *[2] * 7, 1], 0.0
    generator = torch.Generator().manual_seed(0)
    for _ in range(starts):
        sites = [
            torch.randn(a, 2, b, dtype=matrix.dtype, generator=generator, requires_grad=True)
            for a, b in zip(bonds, bonds[1:])
        ]
        optimizer = torch.optim.LBFGS(sites, max_iter=200, line_search_fn="strong_wolfe")

        def closure(sites: list[torch.Tensor] = sites, optimizer: Any = optimizer) -> torch.Tensor:
            optimizer.zero_grad()
            vector = sites[0]
            for site in sites[1:]:
                vector = torch.tensordot(vector, site, 1)
            vector = vector.flatten() / vector.norm()
            loss = -torch.log(torch.vdot(vector, matrix @ vector).real)
            loss.backward()
            return loss

        optimizer.step(closure)
        best = max(best, np.exp(-closure().item()))
    return float(best)


def mixed_states(seed: int) -> dict[str, np.ndarray]:
    def pure(bond: int, offset: int = 0) -> np.ndarray:
        vector = plm.from_mps(plm.families.random_mps(8, bond, seed=seed + offset)).to_vector()
        return np.outer(vector, vector.conj())

    staircase = plm.from_mps(plm.families.random_mps(8, seed=seed), schedule="sequential")
    gates = plm.synthesize(staircase, seed=0).operations()
    noisy = [
        op
        for gate in gates
        for op in (gate, *(qml.DepolarizingChannel(0.01, w) for w in gate.wires))
    ]
    tape = qml.tape.QuantumScript(noisy, [qml.density_matrix(range(8))])
    return {
        "30% white noise": 0.7 * pure(2) + 0.3 * np.eye(256) / 256,
        "1% after each gate": qml.execute([tape], qml.device("default.mixed"))[0],
        "0.6/0.4 mixture": 0.6 * pure(2) + 0.4 * pure(2, 100),
        "pure, bond 4": pure(4),
    }


def closest(seeds: int, shots: int) -> Any:
    runs = [
        (plm.learn_closest, {}),
        (plm.learn_closest, {"refine": False}),
        (plm.learn, {"bond_dim": 2}),
        (plm.learn, {"bond_dim": 2, "refine": False}),
    ]
    for seed in range(seeds):
        for name, rho in mixed_states(seed).items():
            source, row = qml.QubitDensityMatrix(rho, range(8)), [best_bond_2(rho)]
            for learn, options in runs:
                result = learn(source, qml.device("default.mixed"), shots=shots, seed=0, **options)
                vector = result.state.to_vector()
                row.append(np.vdot(vector, rho @ vector).real)
            yield name, seed, *(f"{value:.4f}" for value in row)


def read_secret(state: plm.TreeState) -> np.ndarray:
    """⟨X⟩ on x_i is 1 if s_i = 0, and 0 if s_i = 1."""
    return state.expval([qml.X(wire) for wire in state.wires[::2]]) < 0.5


def named_states(quick: bool) -> Any:
    n, shots = (8, 10**5) if quick else (32, 10**6)
    source = plm.families.random_mps(n, seed=0)
    device = qml.device("mpslearn.mps", readout_prob=0.01)
    for calibrate in (False, True):
        options = {"bond_dim": 2, "shots": shots, "calibrate_readout": calibrate, "seed": 0}
        result = plm.learn(source, device, **options)
        corrected = f", corrected {result.corrected_fidelity:.4f}" if calibrate else ""
        yield (
            f"{n} qubits, 1% readout flips, calibrate_readout={calibrate}",
            shots,
            f"fidelity {result.state.fidelity(source):.4f}; "
            f"certificate {result.certificate.estimate:.4f}{corrected}",
        )
    source, device = plm.families.aklt(16), qml.device("mpslearn.mps")
    result = plm.learn(source, device, wires_per_site=2, epsilon=0.01, seed=0)
    yield "AKLT, 16 sites", result.shots, f"certified {result.certificate.lower:.4f}"


def lpn(lengths: list[int], n_secrets: int, shots: int) -> Any:
    """The secrets that three ways of measuring read, and their median fidelities."""

    def by_tree(source: Any, seed: int) -> plm.LearnResult:
        return plm.learn(source, qml.device("mpslearn.mps"), shots=shots, bond_dim=2, seed=seed)

    def by_random_bases(source: Any, seed: int) -> plm.LearnResult:
        return fit_random_bases(source, shots, seed, bond_dim=2)

    def by_one_basis(source: Any, seed: int) -> plm.LearnResult:
        bits = plm.from_mps(source).sample(shots, seed=seed)
        return plm.fit((bits, np.full_like(bits, 2)), bond_dim=2, seed=seed)

    for length in lengths:
        secrets = np.random.default_rng(0).integers(2, size=(n_secrets, length))
        cells = []
        for method in (by_tree, by_random_bases, by_one_basis):
            found, fidelities = 0, []
            for seed, secret in enumerate(secrets):
                source = plm.families.lpn(secret, 0.1)
                state = method(source, seed).state
                found += bool((read_secret(state) == secret).all())
                fidelities.append(state.fidelity(source))
            cells.append(f"{found} of {n_secrets}; {np.median(fidelities):.3f}")
        yield length, shots, *cells


def main(quick: bool = False) -> None:
    warnings.simplefilter("ignore", UserWarning)
    header = ["n", "tree: layers", "shots", "estimate", "sequential: layers", "shots", "estimate"]
    for refine in (True, False):
        rows = table_1([8, 16] if quick else [8, 16, 32, 64, 128], 1 if quick else 3, refine)
        table(f"Shots to a median fidelity of 0.99, refine={refine}", header, rows)
    table("Readout and qudits", ["state", "shots", "outcome"], named_states(quick))
    table(
        "LPN at τ = 0.1: secrets read, and the median fidelity",
        ["ℓ", "shots", "learn", "fit, random Pauli bases", "fit, computational basis"],
        lpn([12], 2, 10_000) if quick else lpn([12, 32], 10, 30_000),
    )
    if not quick:
        table(
            "⟨φ|ρ|φ⟩ on 8 qubits from 1e6 shots",
            ["state", "seed", "best bond 2", "learn_closest", "plain", "learn", "plain"],
            closest(1, 10**6),
        )
