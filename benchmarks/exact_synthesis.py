"""Counts, depths and costs of exact synthesis, beside sequential circuits and Qiskit's router."""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

import pl_mpslearn as plm
from pl_mpslearn.states import mps
from pl_mpslearn.synthesis import synthesize_block
from pl_mpslearn.synthesis.blocks.search import parameter_bound
from pl_mpslearn.synthesis.gates import cnot_pairs, depth
from pl_mpslearn.synthesis.routing.lattice import neighbours

from ._circuits import DATA, counted, dmrg_chain, run_peer, shown
from ._tools import cpu_time, table

Rows = Iterator[Sequence[Any]]


@cache
def random_state(n: int, bond: int = 2) -> tuple[list[np.ndarray], plm.TreeState]:
    tensors = list(plm.families.random_mps(n, bond, seed=0).tensors)
    return tensors, plm.from_mps(tensors)


@cache
def compiled(state: plm.TreeState) -> tuple[float, plm.Circuit]:
    return cpu_time(lambda: plm.synthesize(state, seed=0))


def decomposed(operation: Any) -> list[Any]:
    gates = {"CNOT", "RX", "RY", "RZ", "GlobalPhase"}
    (tape,), _ = qml.transforms.decompose(qml.tape.QuantumScript([operation]), gate_set=gates)
    return [op for op in tape.operations if op.name != "GlobalPhase"]


def mps_to_circuit(tensors: list[np.ndarray]) -> str:
    counts = run_peer("mps-to-circuit==0.1.2", "_mps_to_circuit.py", tensors)
    return "not installed" if counts is None else shown(counts)


def mps_prep(tensors: list[np.ndarray]) -> str:
    n, spare = len(tensors), mps.wires_for(max(tensor.shape[0] for tensor in tensors))
    ends = [tensors[0][0], *tensors[1:-1], tensors[-1][:, :, 0]]
    return shown(counted(decomposed(qml.MPSPrep(ends, range(n), range(n, n + spare)))))


def on_a_line(tensors: list[np.ndarray], objective: str) -> str:
    circuit = plm.synthesize(tensors, lattice=len(tensors), minimize=objective, seed=0)
    return shown(counted(circuit.operations()))


#: All but the tree keep to a line, so they alone compare like with like.
PEER_HEADER = ["State", "n", "Tree, all pairs", "Infidelity", 'Line, `"depth"`', 'Line, `"cnots"`']
PEER_HEADER += ["mps-to-circuit", "qml.MPSPrep"]


def beside_peers(name: str, tensors: list[np.ndarray], state: plm.TreeState) -> Sequence[Any]:
    circuit, tensors = compiled(state)[1], mps.compress(mps.right_canonical(tensors), None)[0]
    tensors = mps.right_canonical(tensors)
    ours, error = shown(counted(circuit.operations())), circuit.infidelity + state.truncation_error
    lines = [on_a_line(tensors, objective) for objective in ("depth", "cnots")]
    return name, state.n_wires, ours, error, *lines, mps_to_circuit(tensors), mps_prep(tensors)


def peer_rows(quick: bool) -> Rows:
    for n in (64, 256) if quick else (16, 64, 256):
        yield beside_peers("random, bond 2", *random_state(n))
    for n in () if quick else (16, 64):
        yield beside_peers("random, bond 4", *random_state(n, 4))
    for bond in (2, 4) if DATA and not quick else ():
        tensors = mps.compress(dmrg_chain("critical Ising"), bond)[0]
        lost = 1 - plm.from_mps(tensors).fidelity(dmrg_chain("critical Ising"))
        name = f"Ising, cut to bond {bond} (infidelity {lost:.2g})"
        yield beside_peers(name, tensors, plm.from_mps(tensors))


def block_rows(quick: bool) -> Rows:
    shapes = [(2, 1), (3, 1), (3, 2), (4, 0), (4, 2), (5, 3)]
    for n_wires, width in shapes + [(6, 3), (6, 4), (8, 4)] * (not quick):
        isometry = unitary_group.rvs(2**n_wires, random_state=0)[:, : 2**width]
        seconds, gates = cpu_time(partial(synthesize_block, isometry, max_infidelity=1e-12, seed=0))
        pairs, bound = cnot_pairs(gates), parameter_bound(n_wires, width, 2**width)
        yield f"{width} → {n_wires}", bound, shown((len(pairs), depth(pairs))), seconds


def cost_rows(quick: bool) -> Rows:
    for n in (64,) if quick else (64, 256):
        state = random_state(n)[1]
        seconds = compiled(state)[0]
        theirs, operations = cpu_time(partial(decomposed, plm.MPSTreePrep(state)))
        tracemalloc.start()
        plm.synthesize(state, seed=0)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield n, seconds, theirs, seconds / theirs, peak, shown(counted(operations))


def sabre(circuit: plm.Circuit, shape: tuple[int, ...]) -> str:
    """Qiskit's own layout and routing of the all-to-all circuit."""
    from qiskit import qasm2, transpile

    links = [[site, other] for site in range(np.prod(shape)) for other in neighbours(site, shape)]
    routed = transpile(
        qasm2.loads(circuit.to_openqasm()),
        coupling_map=links,
        basis_gates=["cx", "u"],
        optimization_level=2,
        seed_transpiler=0,
    )
    return shown((routed.count_ops()["cx"], routed.depth(lambda g: g.operation.num_qubits == 2)))


def lattice_rows(quick: bool) -> Rows:
    shapes = [(64,), (256,), (8, 8), (16, 16), (32, 32), (8, 8, 4)]
    for shape in [(8, 8)] if quick else shapes:
        state = random_state(int(np.prod(shape)))[1]
        circuit = plm.synthesize(state, lattice=shape, seed=0)
        counts = counted(circuit.operations())
        name, theirs = "×".join(map(str, shape)), sabre(compiled(state)[1], shape)
        yield name, shown(counts), circuit.infidelity, theirs


def main(quick: bool = False) -> None:
    """Print the tables; a pair of numbers is CNOTs / CNOT depth."""
    table("Exact circuits: CNOTs / depth", PEER_HEADER, peer_rows(quick))
    header = ["Wires in → out", "Parameter bound", "CNOTs / depth", "CPU s"]
    table("One random block", header, block_rows(quick))
    header = ["Lattice", "synthesize", "Infidelity", "Qiskit's router"]
    table("Random bond 2 on lattices: CNOTs / depth", header, lattice_rows(quick))
    header = ["n", "CPU s", "PennyLane's s", "Ratio", "Peak MB", "PennyLane's CNOTs / depth"]
    table("Cost at bond 2, beside decomposing the same tree", header, cost_rows(quick))
