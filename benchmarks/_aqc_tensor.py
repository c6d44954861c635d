"""Fit brickwork with AQC-Tensor. This script runs in that package's own environment.

Arguments: an ``.npz`` of a normalised chain, the kind of brick, the layers, and a cap in CPU
seconds. It prints the CNOTs, the depth, and the time and fidelity of each improvement, as JSON.
"""

import json
import sys
import time

import jax
import numpy as np
import quimb.tensor as qtn
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit_addon_aqc_tensor.simulation.quimb import qiskit_ansatz_to_quimb
from scipy.optimize import minimize


def brickwork(n, kind, layers):
    """The ansatz, the scale of its starting angles, its CNOTs and its CNOT depth."""
    circuit, fresh = QuantumCircuit(n), iter(ParameterVector("t", 3 * n * (layers + 1)))
    bricks = [(wire, wire + 1) for k in range(layers) for wire in range(k % 2, n - 1, 2)]
    if kind == "cnot":  # Single CNOTs between free rotations.
        for wires in [(wire,) for wire in range(n)] + bricks:
            if len(wires) == 2:
                circuit.cx(*wires)
            for wire in wires:
                circuit.u(next(fresh), next(fresh), next(fresh), wire)
        return circuit, np.pi, len(bricks), layers
    for a, b in bricks[: n // 2]:  # Singlets, then gates of three CNOTs each.
        circuit.x([a, b])
        circuit.h(a)
        circuit.cx(a, b)
    for a, b in bricks[n // 2 :]:
        for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
            gate(next(fresh), a, b)
    return circuit, 0.1, 3 * len(bricks) - n, 3 * layers - 2


def loss(circuit, target):
    """−log F. The package's own 1 − F has no usable slope on a long chain."""
    return -2 * jax.numpy.log(abs(target.H @ circuit.psi))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    path, kind, layers, cap = sys.argv[1:]
    with np.load(path) as file:
        tensors = [file[f"arr_{site}"] for site in range(len(file))]
    tensors[0], tensors[-1] = tensors[0][0], tensors[-1][:, :, 0]
    start = time.process_time()
    ansatz, scale, cnots, depth = brickwork(len(tensors), kind, int(layers))
    angles = np.random.default_rng(0).uniform(-scale, scale, ansatz.num_parameters)
    fit = qtn.TNOptimizer(
        qiskit_ansatz_to_quimb(ansatz, angles)[0],
        loss_fn=loss,
        loss_constants={"target": qtn.MatrixProductState(tensors, shape="lpr")},
        autodiff_backend="jax",
        progbar=False,
    )
    trace = []

    def record(intermediate_result):
        trace.append((time.process_time() - start, float(np.exp(-intermediate_result.fun))))
        if trace[-1][0] > float(cap):
            raise StopIteration

    options = {"maxcor": 40, "maxiter": 10**6, "maxfun": 10**6}
    first = fit.vectorizer.vector.copy()
    minimize(
        fit.vectorized_value_and_grad,
        first,
        jac=True,
        method="L-BFGS-B",
        callback=record,
        options=options,
    )
    print(json.dumps({"cnots": cnots, "depth": depth, "trace": trace}))
