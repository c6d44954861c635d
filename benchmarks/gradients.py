"""Gradients on mpslearn.mps: their cost in forward passes, their growth, and the peers'."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qml
import torch

import pl_mpslearn as plm
from pl_mpslearn.states.block import complete

from ._tools import cpu_time, peak_memory, table
from .training import heisenberg, ising, random_tree

HERE = Path(__file__).parent
Rows = Iterator[list[Any]]


class Case:
    """Layers of RY and of CNOTs or weak ZZ rotations on alternate pairs, after an optional tree."""

    def __init__(self, n: int, depth: int, tree: str = "", weak: bool = False) -> None:
        self.state, self.weak = random_tree(n, 0) if tree else None, weak
        angles = np.random.default_rng(0).normal(size=(depth, n)) * (0.3 if weak else 1)
        self.leaves = [torch.tensor(angles, requires_grad=True)]
        if tree == "trained":
            shape = plm.MPSTreePrep.shape(self.state)
            self.leaves.append(torch.zeros(shape, dtype=torch.double, requires_grad=True))

    def gates(self, angles: torch.Tensor, weights: torch.Tensor | None = None) -> None:
        if self.state is not None:
            plm.MPSTreePrep(self.state, weights)
        for layer, row in enumerate(angles):
            for wire, angle in enumerate(row):
                qml.RY(angle, wire)
            for wire in range(layer % 2, len(row) - 1, 2):
                qml.IsingZZ(0.3, [wire, wire + 1]) if self.weak else qml.CNOT([wire, wire + 1])

    def energy(self, H: Any, device: str = "mpslearn.mps") -> Callable[[], torch.Tensor]:
        @qml.qnode(qml.device(device, wires=self.leaves[0].shape[1]), diff_method="adjoint")
        def circuit() -> Any:
            self.gates(*self.leaves)
            return qml.expval(H)

        return circuit

    def timed(self, H: Any, repeats: int, device: str = "mpslearn.mps") -> tuple[float, Any]:
        """The seconds for a value and its gradient, and the gradient by the layers' angles."""
        energy = self.energy(H, device)
        return cpu_time(lambda: torch.autograd.grad(energy(), self.leaves)[0], repeats)


def pass_rows(quick: bool) -> Rows:
    parity = ising(64) + qml.prod(*map(qml.Z, range(64)))
    cases = [
        ("fixed tree, 2 layers", Case(64, 2, "fixed"), ising(64)),
        ("trained tree, 2 layers", Case(64, 2, "trained"), ising(64)),
        ("trained tree, 4 layers", Case(64, 4, "trained"), ising(64)),
        ("4 layers, with the parity of all wires", Case(64, 4), parity),
        ("10 layers", Case(64, 10), heisenberg(64)),
        ("46 weak layers, 24 wires", Case(24, 46, weak=True), heisenberg(24)),
    ]
    for name, case, H in cases[: 4 if quick else None]:
        with torch.no_grad():
            forward = cpu_time(case.energy(H), 3)[0]
        gradient, size = case.timed(H, 3)[0], sum(leaf.numel() for leaf in case.leaves)
        yield [name, size, round(1e3 * forward), round(1e3 * gradient), gradient / forward]


def after_a_tree(n: int) -> float:
    return Case(n, 2, "trained").timed(ising(n), 15)[0]


def growth_rows(quick: bool) -> Rows:
    measured = {n: peak_memory(after_a_tree, n) for n in (64, 256, 1024)[: 2 if quick else 3]}
    for n, (memory, seconds) in measured.items():
        yield [n, round(1e3 * seconds), seconds / measured[64][1], memory]


LIGHTNING_HEADER = ["n", "ms", "lightning, ms", "ratio", "difference in gradient"]


def lightning_rows(n: int) -> Rows:
    case, H = Case(n, 2, "fixed"), ising(n)
    (own, found), (seconds, expected) = case.timed(H, 5), case.timed(H, 1, "lightning.qubit")
    yield [
        n,
        1e3 * own,
        round(1e3 * seconds),
        round(seconds / own),
        (found - expected).abs().max().item(),
    ]


def peer_python() -> Path | None:
    """The peers' own environment, since they want another autoray than PennyLane pins."""
    python = HERE / ".peers" / "tensorcircuit" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parent.parent], check=True)
    packages = ["tensorcircuit-ng==1.10.0", "quimb==1.16.0", "jax==0.10.2"]
    done = subprocess.run([python, "-m", "pip", "install", "-q", *packages], capture_output=True)
    return None if done.returncode else python


def compiled_rows(cases: list[tuple[int, str]]) -> Rows:
    if (python := peer_python()) is None:
        print("The peers could not be installed.", file=sys.stderr)
        return
    for n, peer in cases:
        case, H = Case(n, 2, "trained"), ising(n)
        blocks = [(b.positions, complete(b.isometry)) for b in reversed(case.state.blocks)]
        blocks = [(wires, np.stack([u.real, u.imag], -1).tolist()) for wires, u in blocks]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "case.json"
            path.write_text(json.dumps({"angles": case.leaves[0].tolist(), "blocks": blocks}))
            command = [python, "-I", HERE / "_compiled_peers.py", path, peer]
            output = subprocess.check_output(command, stderr=subprocess.DEVNULL)
        seconds, compiling, energy = json.loads(output.splitlines()[-1])
        own, difference = case.timed(H, 20)[0], abs(case.energy(H)().item() - energy)
        ansatz = plm.TreeAnsatz(case.state, extra_layers=2)
        direct = cpu_time(lambda a=ansatz, h=H: a.expval(h).backward(), 20)[0]
        yield [n, peer, 1e3 * own, 1e3 * direct, 1e3 * seconds, round(compiling), difference]


def main(quick: bool = False) -> None:
    """Print the tables."""
    table(
        "A value and its gradient, in forward passes",
        ["circuit", "parameters", "forward, ms", "with gradient, ms", "ratio"],
        pass_rows(quick),
    )
    table(
        "Two layers after a trained tree: growth with n",
        ["n", "ms", "ratio to n = 64", "process peak, GB"],
        growth_rows(quick),
    )
    table(
        "Two layers after a fixed tree, beside lightning's adjoint method",
        LIGHTNING_HEADER,
        lightning_rows(16 if quick else 22),
    )
    sizes = [(16, "TensorCircuit")] if quick else [(64, "TensorCircuit"), (64, "quimb")]
    table(
        "Two layers after a trained tree, beside compiled tensor networks",
        ["n", "peer", "QNode, ms", "TreeAnsatz, ms", "peer, ms", "compilation, s", "difference"],
        compiled_rows(sizes),
    )
