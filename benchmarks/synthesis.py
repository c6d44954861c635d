"""Circuits at a given fidelity, beside AQC-Tensor, on a heavy-hex chip, and under noise."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import starmap
from typing import Any

import numpy as np
import pennylane as qml
import scipy.optimize

import pl_mpslearn as plm
from pl_mpslearn.simulation.mps_state import MPSState
from pl_mpslearn.states import mps
from pl_mpslearn.synthesis.approximate.brickwork import bricks
from pl_mpslearn.synthesis.optimizer import lbfgs
from pl_mpslearn.synthesis.optimizer.evolution import EvolvedOverlap
from pl_mpslearn.synthesis.optimizer.layout import Layout
from pl_mpslearn.synthesis.optimizer.network import fuse, run_leaders
from pl_mpslearn.synthesis.optimizer.state_vector import VectorOverlap
from pl_mpslearn.synthesis.optimizer.target import Target
from pl_mpslearn.synthesis.optimizer.transverse import TransverseOverlap

from . import _circuits as shared
from ._circuits import DATA, checked_fidelity, counted, random_chain, shown
from ._noisy_circuits import block_circuits, true_fidelity
from ._tools import cpu_time, table

Rows = Iterator[Sequence[Any]]
RANDOM, HEISENBERG, ISING = "random, 64", "Heisenberg, 16", "critical Ising, 32"
#: The fidelity, CNOTs and depth of the 100-qubit circuits of arXiv:2603.06325 (stfc/spt-order).
PUBLISHED = {
    "Haldane (1, 0.5)": (0.9886, 1041, 21),
    "Haldane (0.5, 1)": (0.9886, 891, 18),
    "Haldane (1, −1)": (0.99, 1041, 21),
    "Haldane (1, −2)": (0.9792, 1932, 39),
}
#: Names that start like these are compiled for a line, and the others with all pairs linked.
ON_A_LINE = ("random", "Haldane", "XXZ", "Heisenberg, 32")
STATES: dict[str, Callable[[], Sequence[np.ndarray]]] = {
    RANDOM: partial(random_chain, 64),
    "random, 12": partial(random_chain, 12),
    "random, 256": partial(random_chain, 256),
    "random, 64, seed 1": partial(random_chain, 64, seed=1),
    "random, 64, seed 2": partial(random_chain, 64, seed=2),
    "random, 24, bond 4": partial(random_chain, 24, 4),
    HEISENBERG: partial(shared.dmrg_chain, "Heisenberg"),
    ISING: partial(shared.dmrg_chain, "critical Ising"),
    "spin-1 Heisenberg, 24": partial(shared.dmrg_chain, "spin-1 Heisenberg"),
    "Heisenberg, 32, bond 64": partial(shared.tenpy_chain, "SpinChain", 32, 64),
    "gapped XXZ, 32, bond 64": partial(shared.tenpy_chain, "SpinChain", 32, 64, Jz=3.0),
    "ordered Ising, 48, both branches": partial(shared.tenpy_chain, "TFIChain", 48, 16, g=0.6),
    "quench of depth 12, 20": partial(shared.quench_chain, 20, 3),
    "XXZ, 50": partial(shared.dmrg_chain, "XXZ"),
    **{name: partial(shared.dmrg_chain, name) for name in PUBLISHED},
    **{name: partial(shared.qasm_chain, name) for name in ("ising_n98", "ghz_n127", "wstate_n118")},
}
#: AQC-Tensor's runs: the state, the depths that it is given, and its CPU seconds after compiling.
AQC_RUNS = [("random, 12", range(4, 8), 3), (RANDOM, range(5, 11), 40)]


@cache
def tensors_of(name: str) -> list[np.ndarray]:
    return mps.right_canonical(mps.to_qubits(STATES[name]()))


@cache
def compiled(name: str, fidelity: float, minimize: str) -> tuple[float, plm.Circuit]:
    tensors = tensors_of(name)
    options = {"lattice": (len(tensors),)} if name.startswith(ON_A_LINE) else {}
    allowed = max(1 - fidelity, 1e-10)
    call = partial(plm.synthesize, max_infidelity=allowed, minimize=minimize, seed=0, **options)
    return cpu_time(partial(call, tensors, progress=False))


def cells(name: str, fidelity: float, minimize: str) -> list[Any]:
    seconds, circuit = compiled(name, fidelity, minimize)
    checked = checked_fidelity(circuit, tensors_of(name))
    if abs(checked + circuit.infidelity - 1) > 1e-6:
        raise RuntimeError(f"{name}: quimb finds a fidelity of {checked} for {circuit}.")
    return [shown(counted(circuit.operations())), f"{checked:.4f}", seconds]


def fidelity_rows(quick: bool) -> Rows:
    rows = [(RANDOM, 0.975), (RANDOM, 0.99)] + [("random, 256", 0.99)] * (not quick)
    if DATA:
        rows += [(HEISENBERG, 0.98), (ISING, 0.99), ("ising_n98", 0.99)]
        rows += [("ghz_n127", 1), ("wstate_n118", 1)]
    for name, fidelity in rows:
        yield name, str(fidelity), *cells(name, fidelity, "depth"), *cells(name, fidelity, "cnots")


def other_rows() -> Rows:
    names = ["random, 64, seed 1", "random, 64, seed 2", "random, 24, bond 4"]
    names += ["quench of depth 12, 20", "ordered Ising, 48, both branches"]
    names += ["gapped XXZ, 32, bond 64", "Heisenberg, 32, bond 64"]
    for name in names + ["XXZ, 50", "spin-1 Heisenberg, 24"] * bool(DATA):
        yield name, *cells(name, 0.99, "depth")


PUBLISHED_HEADER = ["State", "Asked", "Published", "synthesize", "Fidelity", "CPU s"]


def published_rows() -> Rows:
    for name, (fidelity, *counts) in PUBLISHED.items():
        yield name, str(fidelity), shown(counts), *cells(name, fidelity, "depth")


def learned_rows() -> Rows:
    """A learned state is only roughly symmetric, and not quite real."""
    source = plm.from_mps(tensors_of("Haldane (1, 0.5)"), schedule="sequential", max_width=3)
    device = qml.device("mpslearn.mps", seed=0)
    learned = plm.learn(plm.MPSTreePrep(source), device, shots=10**6, seed=0, progress=False).state
    call = partial(plm.synthesize, learned, max_infidelity=0.0114, lattice=100, seed=0)
    seconds, circuit = cpu_time(call)
    yield source.fidelity(learned), shown(counted(circuit.operations())), seconds


@cache
def aqc_tensor(name: str, depth: int, cap: int) -> Any:
    requirement = "qiskit-addon-aqc-tensor[quimb-jax]==0.3.1"
    return shared.run_peer(requirement, "_aqc_tensor.py", tensors_of(name), depth, cap)


AQC_HEADER = ["State, wires", "AQC-Tensor", "Fidelity", "CPU s", "synthesize", "CPU s"]


def aqc_rows(quick: bool) -> Rows:
    """It gets each depth, and we the fidelity that it reached. Both are on a line.

    Its time is that to come within 2% of its last infidelity. Neither time includes compilation.
    """
    for name, depths, cap in AQC_RUNS[:1] if quick else AQC_RUNS:
        for result in filter(None, (aqc_tensor(name, depth, cap) for depth in depths)):
            fidelity = result["trace"][-1][1]
            theirs = next(time for time, f in result["trace"] if 1 - f <= 1.02 * (1 - fidelity))
            counts, _, ours = cells(name, fidelity, "depth")
            peer = shown((result["cnots"], result["depth"]))
            yield name, peer, f"{fidelity:.4f}", theirs, counts, ours


def qiskit_routing(circuit: plm.Circuit, edges: list[tuple[int, int]]) -> tuple[int, int]:
    """The shallowest of Qiskit's layouts and routings, over two levels and five seeds."""
    from qiskit import qasm2, transpile

    options = {"coupling_map": [*map(list, edges), *([b, a] for a, b in edges)]}
    program, found = qasm2.loads(circuit.to_openqasm()), []
    for level, seed in [(level, seed) for level in (2, 3) for seed in range(5)]:
        options |= {"optimization_level": level, "seed_transpiler": seed}
        routed = transpile(program, basis_gates=["cx", "u"], **options)
        layers = routed.depth(lambda gate: gate.operation.num_qubits == 2)
        found.append((routed.count_ops()["cx"], layers))
    return min(found, key=lambda counts: counts[::-1])


def heavy_hex_rows() -> Rows:
    edges = shared.heavy_hex()
    for family in (plm.families.ghz, plm.families.w):
        tensors = family(64).tensors
        ours, line = (
            plm.synthesize(tensors, seed=0, **o) for o in ({"coupling": edges}, {"lattice": 64})
        )
        routed = qiskit_routing(plm.synthesize(plm.from_mps(tensors), seed=0), edges)
        counts = [shown(counted(circuit.operations())) for circuit in (ours, line)]
        yield (
            f"{family.__name__}, 64",
            f"{checked_fidelity(ours, tensors):.4f}",
            *counts,
            shown(routed),
        )
    tensors = tensors_of(RANDOM)
    ours = plm.synthesize(tensors, max_infidelity=1 - 0.99, coupling=edges, seed=0)
    counts = [shown(counted(c.operations())) for c in (ours, compiled(RANDOM, 0.99, "depth")[1])]
    yield RANDOM, f"{checked_fidelity(ours, tensors):.4f}", *counts, ""


def contraction_rows() -> Rows:
    """One gradient of a random brickwork by each contraction, with the work that it counts."""
    sizes = [(12, 8, 40), (64, 2, 7), (1024, 2, 7), (32, 8, 14), (32, 8, 40), (32, 8, 80)]
    for n, bond, depth in sizes:
        target = Target(mps.right_canonical(random_chain(n, bond)), 1e-6)
        pairs = np.vstack(bricks(range(n), ("01" * depth)[:depth]))
        gates = Layout.random(n, pairs, np.random.default_rng(0)).gates
        blocks, _ = fuse(gates, run_leaders(gates.wires, n))
        row = []
        for contraction, given in [
            (TransverseOverlap(target, gates, range(n)), gates),
            (VectorOverlap(target, blocks), blocks),
            (EvolvedOverlap(target, blocks, 2 * bond + 4, 1e-9), blocks),
        ]:
            call = partial(contraction, given.matrices)
            seconds = cpu_time(call, 2)[0] if contraction.work < 2 else None
            row.append(f"{1e3 * seconds:.3g} ({1e3 * contraction.work:.2g})" if seconds else "")
        simulator = MPSState(2 * bond + 4, 1e-9)
        steps = [(m, w) for m, w in zip(blocks.matrices, blocks.wires.tolist()) if w[0] != w[1]]
        theirs, _ = cpu_time(partial(list, starmap(simulator.apply, steps)))
        ours, _ = cpu_time(partial(contraction.forward, blocks.matrices))
        yield n, bond, depth, *row, theirs / ours


def lbfgs_rows() -> Rows:
    """Microseconds for a step of L-BFGS on a quadratic, and for the gradient of such a window."""
    for n in (6, 10, 64):
        target, rng = Target(mps.right_canonical(random_chain(n)), 0.01), np.random.default_rng(0)
        layout = Layout.random(n, np.vstack(bricks(range(n), "0101010")), rng)
        curvatures = np.geomspace(1e-6, 1, 4 * (n + 2 * layout.cnots))
        quadratic, start = partial(_quadratic, curvatures), rng.normal(size=len(curvatures))
        ours, (*_, steps) = cpu_time(partial(lbfgs.minimize, quadratic, start, 500), 3)
        options = {"maxfun": 500, "maxcor": 12, "ftol": 0, "gtol": 0}
        peer = partial(scipy.optimize.minimize, jac=True, method="L-BFGS-B", options=options)
        theirs, result = cpu_time(partial(peer, quadratic, start), 3)
        contraction = TransverseOverlap(target, layout.gates, range(n))
        gradient, _ = cpu_time(partial(contraction, layout.gates.matrices), 20)
        yield n, 1e6 * ours / steps, 1e6 * theirs / result.nfev, 1e6 * gradient


def _quadratic(curvatures: np.ndarray, point: np.ndarray) -> tuple[float, np.ndarray]:
    gradient = curvatures * point
    return gradient @ point / 2, gradient


def noisy_rows() -> Rows:
    tensors = tensors_of(ISING)
    circuits = {f"fitted to {f}": compiled(ISING, f, "depth")[1] for f in (0.7, 0.9, 0.99)}
    circuits['fitted to 0.99, `"cnots"`'] = compiled(ISING, 0.99, "cnots")[1]
    for name, circuit in [*circuits.items(), *block_circuits(tensors)]:
        counts = shown(counted(circuit.operations()))
        yield name, counts, 1 - circuit.infidelity, *true_fidelity(circuit, tensors)


def tables(quick: bool) -> Iterator[tuple[str, list[str], Rows]]:
    found = ["Fidelity", "CPU s"]
    header = ["State, wires", "Asked", '`"depth"`', *found, '`"cnots"`', *found]
    yield "At a given fidelity", header, fidelity_rows(quick)
    yield "Beside AQC-Tensor", AQC_HEADER, aqc_rows(quick)
    if quick:
        return
    header = ["State, wires", "Fidelity", "Heavy-hex", "Line", "Our tree, routed by Qiskit"]
    yield "On 127 heavy-hex qubits", header, heavy_hex_rows()
    header = ["Wires", "Bond", "Depth", "Transverse", "State vector", "Evolution"]
    header += ["MPSState over evolution, forward"]
    yield "Milliseconds for a gradient (and as counted)", header, contraction_rows()
    yield "Microseconds for a step", ["Wires", "Ours", "scipy", "The gradient"], lbfgs_rows()
    if DATA:
        yield "Beside the published Haldane circuits", PUBLISHED_HEADER, published_rows()
        header = ["Fidelity of the learning", "synthesize", "CPU s"]
        yield "A Haldane state learned from a million shots", header, learned_rows()
        header = ["Circuit", "CNOTs / depth", "Without noise", "With noise", "Dropped from ρ"]
        yield "The critical Ising state under noise", header, noisy_rows()
    yield "Other states at 0.99", ["State, wires", '`"depth"`', *found], other_rows()


def main(quick: bool = False) -> None:
    """Print the tables; a pair of numbers is CNOTs / CNOT depth."""
    plm.synthesize(random_chain(8), max_infidelity=0.01, seed=0)  # Compiles the kernels.
    for title, header, rows in tables(quick):
        table(title, header, rows)
