import pickle
from contextlib import nullcontext
from copy import deepcopy
from functools import singledispatch

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import expm
from scipy.stats import ortho_group, unitary_group

import pl_mpslearn as plm
from pl_mpslearn.templates.unitary import block_unitary
from tests.templates.decomposing import graph, to_cnots


def hard_unitaries(n, seed):
    """Structured matrices, exact and disturbed at every scale."""
    rng, size = np.random.default_rng(seed), 2**n
    centres = [
        np.eye(size),
        np.eye(size)[::-1],
        np.eye(size)[np.arange(size) ^ 1],
        np.eye(size)[rng.permutation(size)],
        np.diag(np.exp(1j * rng.normal(size=size))),
        ortho_group.rvs(size, random_state=rng),
        unitary_group.rvs(size, random_state=rng),
    ]
    for centre in centres:
        for scale in (0, 1e-12, 1e-8, 1e-5, 1e-3) if n < 4 else (1e-6,):
            noise = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
            yield centre @ expm(scale * (noise - noise.conj().T))


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_the_decomposition_is_exact_with_its_phase(n):
    for matrix in hard_unitaries(n, n):
        gates = block_unitary(matrix, range(n)).decomposition()
        product = qml.matrix(qml.tape.QuantumScript(gates), wire_order=range(n))
        np.testing.assert_allclose(product, matrix, atol=1e-12)


@pytest.mark.parametrize("mode", [nullcontext, graph])
@pytest.mark.parametrize("wrap", [lambda op: op, qml.adjoint, lambda op: qml.pow(op, 3)])
@pytest.mark.parametrize(("n", "cnots"), [(2, 3), (3, 24)])
def test_it_stays_right_down_to_cnots(mode, wrap, n, cnots):
    matrix = list(hard_unitaries(n, 0))[8]  # within 1e-5 of X on every wire
    op = wrap(block_unitary(matrix, "abc"[:n]))
    with mode():
        tape = to_cnots(op)
    np.testing.assert_allclose(qml.matrix(tape, wire_order=op.wires), op.matrix(), atol=1e-12)
    assert sum(gate.name == "CNOT" for gate in tape.operations) in (cnots, 3 * cnots)


@pytest.mark.parametrize("mode", [nullcontext, graph])
@pytest.mark.parametrize(
    "name", ["default.qubit", "default.mixed", "lightning.qubit", "qiskit.aer"]
)
def test_simulators_apply_it_as_one_matrix(name, mode):
    if name == "qiskit.aer":
        pytest.importorskip("pennylane_qiskit")
    matrix = unitary_group.rvs(8, random_state=0)
    tape = qml.tape.QuantumScript([block_unitary(matrix, range(3))], [qml.probs(range(3))], 20_000)
    device = qml.device(name, wires=3)
    with mode():
        (prepared,), _ = device.preprocess_transforms()([tape])
        (probabilities,) = qml.execute([tape], device)
    assert len(prepared.operations) == 1
    np.testing.assert_allclose(probabilities, np.abs(matrix[:, 0]) ** 2, atol=0.03)


@pytest.mark.parametrize("mode", [nullcontext, graph])
@pytest.mark.parametrize(
    "condition",
    [
        qml.noise.op_eq(qml.QubitUnitary),
        qml.noise.op_eq("QubitUnitary"),
        qml.noise.op_in([qml.CNOT, qml.QubitUnitary(np.eye(2), 0)]),
    ],
)
def test_a_noise_model_finds_the_blocks(condition, mode):
    model = qml.NoiseModel({condition: lambda op, **_: qml.BitFlip(0.25, op.wires[0])})
    state = plm.from_vector([1, 0, 0, 1])
    with mode():
        circuit = plm.as_qnode(state, qml.device("default.mixed"), qml.Z(0) @ qml.Z(1))
        assert qml.add_noise(circuit, model)() == pytest.approx(0.5)
    assert not (~condition)(block_unitary(np.eye(2), [0]))


@pytest.mark.parametrize("mode", [nullcontext, graph])
def test_a_copy_near_xx_passes_for_a_unitary_and_still_decomposes_exactly(mode, data_dir):
    matrix = np.load(data_dir / "near_xx_unitary.npy")
    op = block_unitary(matrix, [0, 1])
    for copy in (
        op.map_wires({}),
        deepcopy(op),
        pickle.loads(pickle.dumps(op)),
        qml.ops.functions.bind_new_parameters(op, [matrix]),
        type(op)(matrix, wires=[0, 1], unitary_check=False),
    ):
        assert qml.noise.op_eq(qml.QubitUnitary)(copy)
        with mode():  # With PennyLane's own class in the same graph, whose rules must not mix in.
            tape = to_cnots(qml.QubitUnitary(np.eye(4), [0, 1]), copy)
        np.testing.assert_allclose(qml.matrix(tape, wire_order=[0, 1]), matrix, atol=1e-10)


def test_plugins_that_dispatch_on_the_class_find_the_blocks():
    translate = singledispatch(lambda op: "unsupported")
    translate.register(qml.QubitUnitary, lambda op: "matrix")
    assert translate(block_unitary(np.eye(2), [0])) == "matrix"
