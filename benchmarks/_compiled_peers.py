"""Time an Ising energy and its gradient by TensorCircuit or quimb, compiled by JAX.

This script runs in the peers' own environment. The terms of two bonds share a light cone. Each
cone is compiled by itself, since the compiler takes far too long over all of them at once.
"""

import json
import sys
import time
from functools import partial

import jax
import numpy as np

X, Z, ONE = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.eye(2)


def light_cone(gates, wires):
    """The gates that the wires depend on, and all the wires of those."""
    cone, wires = [], set(wires)
    for gate in reversed(gates):
        if wires.intersection(gate[1]):
            cone.insert(0, gate)
            wires.update(gate[1])
    return cone, sorted(wires)


def tensorcircuit(cone, wires, term, measured, values):
    import tensorcircuit as tc

    tc.set_backend("jax")
    tc.set_dtype("complex128")
    tc.set_contractor("greedy", preprocessing=True)
    circuit = tc.Circuit(len(wires))
    for (name, own, _), value in zip(cone, values):
        options = {"cnot": {}, "ry": {"theta": value}, "any": {"unitary": value}}[name]
        getattr(circuit, name)(*map(wires.index, own), **options)
    operator = tc.gates.any(term.astype(complex)), [wires.index(wire) for wire in measured]
    return circuit.expectation(operator, reuse=False).real


def quimb(cone, wires, term, measured, values):
    import quimb.tensor as qtn

    state = qtn.MPS_computational_state("0" * len(wires), dtype="complex128")
    for (name, own, _), value in zip(cone, values):
        if name == "ry":
            value = jax.numpy.cos(value / 2) * ONE + jax.numpy.sin(value / 2) * (X @ Z)
        matrix = jax.numpy.asarray(np.eye(4)[[0, 1, 3, 2]] if name == "cnot" else value, complex)
        state = state.gate(matrix, [wires.index(wire) for wire in own], contract=False)
    image = state.gate(term.astype(complex), [wires.index(w) for w in measured], contract=False)
    return (state.H | image).contract(all, optimize="auto-hq", backend="jax").real


def main(path, peer):
    jax.config.update("jax_enable_x64", True)
    with open(path) as file:
        case = json.load(file)
    n, steps = len(case["angles"][0]), []
    gates = [("any", wires, np.array(block) @ [1, 1j]) for wires, block in case["blocks"]]
    for layer, row in enumerate(case["angles"]):
        gates += [("ry", [wire], np.array(angle)) for wire, angle in enumerate(row)]
        gates += [("cnot", [wire, wire + 1], None) for wire in range(layer % 2, n - 1, 2)]
    bond = -np.kron(Z, Z) - np.kron(X, ONE)
    for wire in range(0, n, 2):
        own = list(range(wire, min(wire + 3, n)))
        term = np.kron(bond, ONE) + np.kron(ONE, bond) if wire < n - 2 else bond - np.kron(ONE, X)
        cone, wires = light_cone(gates, own)
        energy = partial(peer, cone, wires, term, own)
        values = jax.device_put([value for *_, value in cone])
        steps.append(partial(jax.jit(jax.value_and_grad(energy)), values))
    times = []
    for _ in range(11):
        start = time.process_time()
        results = jax.block_until_ready([step() for step in steps])
        times.append(time.process_time() - start)
    print(json.dumps([min(times[1:]), times[0], sum(float(value) for value, _ in results)]))


if __name__ == "__main__":
    main(sys.argv[1], {"TensorCircuit": tensorcircuit, "quimb": quimb}[sys.argv[2]])
