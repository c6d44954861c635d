"""The device against default.qubit, over PennyLane's own lists of operations and measurements.

Each case agrees, or is listed here as refused and then gets a message that names the device.
"""

import inspect
import zlib

import numpy as np
import pennylane as qml
import pytest
from pennylane.devices.tests.test_gates import ops as SUITE
from pennylane.tape import QuantumScript

from tests.device import circuits as c

LABELS = [7, "a", -1, "b c", 0, "work", 2.5, 1, "", 40, "z", 3]
H = 0.3 * qml.X(0) @ qml.Z(2) - 0.8 * qml.Y(1) + 0.5 * qml.Z(0)
U = c.haar(2, np.random.default_rng(0))
VECTOR = c.haar(3, np.random.default_rng(0))[0]


def angles(*shape):
    return np.random.default_rng(0).uniform(-3, 3, shape)


def block(weights, wires):
    qml.CRY(weights[0], wires)


TEMPLATES = [
    qml.AmplitudeEmbedding(VECTOR[:7], range(3), pad_with=0.1, normalize=True),
    qml.AngleEmbedding(angles(8), range(8)),
    qml.BasisEmbedding(np.array([1, 0, 1]), range(3)),
    qml.IQPEmbedding(angles(3), range(3)),
    qml.QAOAEmbedding(angles(3), angles(1, 6), range(3)),
    qml.ArbitraryStatePreparation(angles(6), range(2)),
    qml.CosineWindow(range(3)),
    qml.MottonenStatePreparation(VECTOR, range(3)),
    qml.Superposition(np.sqrt([0.3, 0.7]), np.array([[1, 1], [0, 1]]), range(2), 2),
    qml.QROMStatePreparation(np.sqrt([0.5, 0, 0.25, 0.25]), [0, 1], [2, 3], [4]),
    qml.MultiplexerStatePreparation(VECTOR, range(3)),
    qml.ArbitraryUnitary(angles(15), range(2)),
    qml.ApproxTimeEvolution(H, 0.7, 2),
    qml.CommutingEvolution(qml.X(0) @ qml.Y(1) - 0.4 * qml.Y(0) @ qml.X(1), 0.7),
    qml.QDrift(H, 0.7, 4, seed=0),
    qml.TrotterProduct(H, 0.7, 2, 2),
    qml.Permute([2, 0, 3, 1], range(4)),
    qml.QFT(range(7)),
    qml.AQFT(1, range(4)),
    qml.QuantumPhaseEstimation(qml.QubitUnitary(U, [0, 1]), estimation_wires=[2, 3]),
    qml.GroverOperator(range(7), work_wires=[7]),
    qml.FlipSign([1, 0, 1, 1, 0, 1, 1], range(7)),
    qml.HilbertSchmidt([qml.RZ(0.3, 1)], [qml.H(0)]),
    qml.BasisRotation(range(4), U),
    qml.FABLE(angles(2, 2) / 3, range(3)),
    qml.Select([qml.X(3), qml.RY(0.3, 4), qml.CZ([3, 4]), qml.S(3), qml.Y(4)], range(3), [5, 6]),
    qml.PrepSelPrep(H, [3, 4]),
    qml.Qubitization(H, [3, 4]),
    qml.Reflection(qml.prod(*map(qml.H, range(7))), 0.7),
    qml.ControlledSequence(qml.RX(0.3, 3), range(3)),
    qml.AmplitudeAmplification(qml.H(0) @ qml.H(1), qml.FlipSign(1, [0, 1]), 2, True, 2),
    qml.QROM([[0, 1], [1, 1], [1, 0], [0, 0]], [0, 1], [2, 3], [4, 5]),
    qml.GQSP(qml.RX(0.3, 1), angles(3, 3), 0),
    qml.SelectPauliRot(angles(4), [0, 1], 2, "Y"),
    qml.QSVT(qml.BlockEncode([[0.3]], 0), [qml.PCPhase(a, 1, 0) for a in angles(3)]),
    qml.FermionicSingleExcitation(0.3, range(7)),
    qml.FermionicDoubleExcitation(0.3, [0, 1], [2, 3, 4]),
    qml.UCCSD(angles(2), range(4), [[0, 1, 2]], [[[0, 1], [2, 3]]], np.array([1, 1, 0, 0])),
    qml.AllSinglesDoubles(angles(2), range(4), np.array([1, 1, 0, 0]), [[0, 2]], [[0, 1, 2, 3]]),
    qml.Adder(3, range(3), 7, [3, 4]),
    qml.PhaseAdder(3, range(3), 3, [3]),
    qml.Multiplier(3, range(2), 4, [2, 3]),
    qml.OutAdder([0, 1], [2, 3], [4, 5]),
    qml.OutMultiplier([0, 1], [2, 3], [4, 5]),
    qml.SemiAdder([0, 1], [2, 3, 4], [5, 6]),
    qml.TemporaryAND(range(3), (0, 1)),
    qml.BasicEntanglerLayers(angles(1, 7), range(7)),
    qml.StronglyEntanglingLayers(angles(2, 3, 3), range(3)),
    qml.RandomLayers(angles(1, 4), range(3), seed=1),
    qml.SimplifiedTwoDesign(angles(3), angles(1, 2, 2), range(3)),
    qml.GateFabric(angles(1, 1, 2), range(4), np.array([1, 1, 0, 0])),
    qml.MERA(range(4), 2, block, 1, angles(5, 1)),
    qml.TTN(range(4), 2, block, 1, angles(3, 1)),
]
COMPOSED = [
    qml.MultiControlledX(range(8), [1, 0, 1, 1, 0, 1, 1], work_wires=[8]),
    qml.MultiControlledX(range(7), work_wires=[7, 8], work_wire_type="zeroed"),
    qml.ControlledQubitUnitary(U, range(7), [0, 1, 1, 0, 1], work_wires=[7]),
    qml.ctrl(qml.GlobalPhase(0.4), range(7), [1, 0] * 3 + [0]),
    qml.ops.Controlled(qml.ops.Controlled(qml.IsingXY(0.4, [6, 3]), [0, 1, 2]), [4, 5, 7]),
    qml.ctrl(qml.MultiRZ(0.4, range(7)), 7, 0),
    qml.IntegerComparator(70, geq=False, wires=range(8), work_wires=[8]),
    qml.PauliRot(0.4, "XYZIXYZX", range(8)),
    qml.PCPhase(0.4, 37, range(7)),
    qml.DiagonalQubitUnitary(np.exp(1j * angles(128)), range(7)),
    qml.exp(qml.X(0) @ qml.Y(1), 0.4j),
    qml.evolve(H, 0.4),
    qml.prod(qml.CZ([0, 1]), *(qml.RX(0.3, w) for w in range(7))),
    qml.s_prod(1j, qml.Y(0)),
    (qml.X(0) + qml.Z(0)) / np.sqrt(2),
    qml.pow(qml.ISWAP([0, 1]), 0.3),
    qml.change_op_basis(qml.QFT(range(3)), qml.PhaseShift(0.3, 1)),
]
OPERATIONS = {name: op for name, op in SUITE.items() if name != "QubitDensityMatrix"}
OPERATIONS |= {op.name: op for op in TEMPLATES}
OPERATIONS |= {f"{op.name} {at}": op for at, op in enumerate(COMPOSED)}
#: qml.map_wires leaves some of their wires as they were, so only the chain's order is odd.
UNMAPPABLE = ("GroverOperator", "HilbertSchmidt", "PhaseAdder", "MERA", "TTN")


def generator(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def relabelled(tape, rng):
    """The tape on odd labels, and a chain order that has nothing to do with its own."""
    labels = [LABELS[at] for at in rng.permutation(len(LABELS))]
    if any(name in op.name for op in tape.operations for name in UNMAPPABLE):
        return tape, rng.permutation(max(tape.wires) + 2).tolist()
    (tape,), _ = qml.map_wires(tape, dict(enumerate(labels)))
    used = labels[: 1 + max(map(labels.index, tape.wires))]
    return tape, [used[at] for at in rng.permutation(len(used))]


def both(tape, rng):
    """The results of the two devices, on odd labels."""
    tape, order = relabelled(tape, rng)
    devices = (qml.device(name, wires=order, seed=0) for name in ("mpslearn.mps", "default.qubit"))
    return [qml.execute([tape], device)[0] for device in devices]


def test_the_cases_cover_pennylanes_list_of_gates():
    covered = {type(op) for op in OPERATIONS.values()}
    listed = {getattr(qml, name) for name in qml.ops.qubit.__ops__}
    assert listed - covered == {qml.QubitDensityMatrix}


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation(name):
    """The operation, and then its adjoint under controls that make it wider than a dense gate."""
    rng, op = generator(name), OPERATIONS[name]
    if op.num_params and name in SUITE and all(np.ndim(value) == 0 for value in op.data):
        op = qml.ops.functions.bind_new_parameters(op, rng.uniform(-3, 3, op.num_params))
    work = op.hyperparameters.get("work_wires") or op.hyperparameters.get("work_wire")
    spare = set(qml.wires.Wires(work or []))
    busy = [wire for wire in op.wires if wire not in spare] or [0]
    n = 1 + max([*busy, *spare])
    controls = list(range(n, max(n + 1, 7)))
    undone = qml.ctrl(qml.adjoint(op), controls, rng.integers(2, size=len(controls)).tolist())
    start = [qml.Rot(*rng.uniform(0.5, 2.5, 3), wire) for wire in busy + controls]
    start += [qml.CNOT([busy[0], controls[-1]])]
    tape = QuantumScript([*start, op, undone], [qml.state()])
    np.testing.assert_allclose(*both(tape, rng), atol=1e-9)


HERMITIAN = U + U.conj().T
OBSERVABLES = {
    "X": qml.X(1),
    "Y": qml.Y(3),
    "Z": qml.Z(0),
    "Hadamard": qml.H(2),
    "Identity": qml.I(1),
    "Hermitian": qml.Hermitian(HERMITIAN, [3, 0]),
    "basis Projector": qml.Projector([1, 0], [2, 0]),
    "state Projector": qml.Projector(U[0], [3, 1]),
    "SparseHamiltonian": qml.SparseHamiltonian(H.sparse_matrix(), [3, 0, 1]),
    "word": -2.0 * qml.Y(3) @ qml.X(0) @ qml.I(1),
    "sum": H + 0.25 * qml.I(),
    "Hamiltonian": qml.Hamiltonian([0.4, -1.0], [qml.Z(3) @ qml.H(1), qml.X(1)]),
    "product": qml.H(3) @ qml.Hermitian(HERMITIAN, [2, 0]),
    "overlapping product": qml.X(0) @ qml.Y(1) @ qml.X(0),
    "mixed sum": qml.Hermitian(HERMITIAN, [2, 0]) + 0.5 * qml.Projector([1], [2]),
    "scaled": -0.5 * qml.Hermitian(HERMITIAN, [1, 2]),
}
MEASUREMENTS = {
    f"{measure.__name__} of {name}": measure(op=obs)
    for measure in (qml.expval, qml.var)
    for name, obs in OBSERVABLES.items()
}
MEASUREMENTS |= {f"probs of {n}": qml.probs(op=OBSERVABLES[n]) for n in ("Y", "Hadamard", "word")}
MEASUREMENTS |= {"probs": qml.probs([3, 0, 2])}
EXACT = {
    "density_matrix": qml.density_matrix([2, 0]),
    "purity": qml.purity([3, 1]),
    "vn_entropy": qml.vn_entropy([2, 1], log_base=2),
    "vn_entropy of all": qml.vn_entropy(range(4)),
    "mutual_info": qml.mutual_info([3], [0, 1], log_base=3),
}
SAMPLED = {
    f"{measure.__name__} of {name}": measure(op=obs)
    for measure in (qml.sample, qml.counts)
    for name, obs in OBSERVABLES.items()
}
SAMPLED |= {"sample": qml.sample(wires=[3, 0]), "counts": qml.counts(wires=[2, 0, 1])}
REFUSED = [
    *(case for name, case in (MEASUREMENTS | SAMPLED).items() if "Sparse" in name),
    *EXACT.values(),
    qml.state(),
    qml.classical_shadow([0, 1]),
    qml.shadow_expval(H),
]


def entangled(rng):
    return [*c.staircase(4, rng), qml.QubitUnitary(c.haar(2, rng), [3, 0])]


def test_the_cases_cover_pennylanes_lists_of_measurements_and_observables():
    base = qml.measurements.MeasurementProcess
    listed = {
        kind
        for name, kind in vars(qml.measurements).items()
        if inspect.isclass(kind) and issubclass(kind, base) and name.endswith("MP")
    }
    assert listed <= set(map(type, [*(MEASUREMENTS | EXACT | SAMPLED).values(), *REFUSED]))
    for name in qml.ops.qubit.__obs__:
        assert any(isinstance(obs, getattr(qml, name)) for obs in OBSERVABLES.values())


@pytest.mark.parametrize("name", MEASUREMENTS | EXACT)
def test_an_exact_measurement(name):
    rng, measurement = generator(name), (MEASUREMENTS | EXACT)[name]
    gates = entangled(rng)
    if name.startswith("var"):  # default.qubit has none for sparse and overlapping observables.
        vector = qml.matrix(QuantumScript(gates), wire_order=range(4))[:, 0]
        image = measurement.obs.matrix(wire_order=range(4)) @ vector
        odd, order = relabelled(QuantumScript(gates, [measurement]), rng)
        ours = qml.execute([odd], qml.device("mpslearn.mps", wires=order))[0]
        theirs = np.vdot(image, image) - np.vdot(vector, image) ** 2
    else:
        ours, theirs = both(QuantumScript(gates, [measurement]), rng)
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("name", [n for n in MEASUREMENTS | SAMPLED if "Sparse" not in n])
def test_a_measurement_with_shots(name):
    rng, shots = generator(name), 20_000
    tape = QuantumScript(entangled(rng), [(MEASUREMENTS | SAMPLED)[name]], shots=shots)
    ours, theirs = both(tape, rng)
    assert isinstance(ours, dict) == isinstance(theirs, dict) and np.shape(ours) == np.shape(theirs)
    if name in MEASUREMENTS:
        np.testing.assert_allclose(ours, theirs, atol=0.015 if "probs" in name else 0.05, rtol=0.03)
        return
    ours, theirs = frequencies(ours), frequencies(theirs)
    for outcome in ours | theirs:  # Five standard errors at the most.
        assert ours.get(outcome, 0) == pytest.approx(
            theirs.get(outcome, 0), abs=5 * (shots / 2) ** 0.5
        )


def frequencies(result):
    if not isinstance(result, dict):
        values, counts = np.unique(result, axis=0, return_counts=True)
        result = dict(zip((str(v) if v.ndim else v for v in values), counts))
    out = {}
    for key, count in result.items():
        key = str(key) if isinstance(key, str) else round(float(np.real(key)), 6)
        out[key] = out.get(key, 0) + count
    return out


@pytest.mark.parametrize("measurement", REFUSED, ids=lambda m: type(m).__name__)
def test_what_cannot_be_sampled_is_refused(measurement):
    tape = QuantumScript([qml.H(0)], [measurement], shots=10)
    with pytest.raises(qml.exceptions.DeviceError, match="not supported.*mpslearn.mps"):
        qml.execute([tape], qml.device("mpslearn.mps"))


@pytest.mark.parametrize(
    "op",
    [
        SUITE["QubitDensityMatrix"],
        qml.Projector([1], [0]),
        qml.Hermitian(HERMITIAN, [0, 1]),
        qml.TShift(0),
        qml.Displacement(0.1, 0.2, 0),
        qml.ctrl(qml.BitFlip(0.1, 0), 1),
        qml.X(0) + qml.Z(1),
    ],
    ids=lambda op: op.name,
)
def test_what_is_no_gate_on_qubits_is_refused(op):
    tape = QuantumScript([qml.H(0), op], [qml.probs(0)], shots=10)
    with pytest.raises(qml.exceptions.DeviceError, match="not supported.*mpslearn.mps"):
        qml.execute([tape], qml.device("mpslearn.mps"))


def test_products_whose_matrix_pennylane_misorders():
    """default.qubit is wrong here, so the reference is the factors, one after another."""
    rng, factors = np.random.default_rng(0), [qml.RX(0.7, 0), qml.RY(0.4, 1), qml.CZ([0, 2])]
    gates, state = entangled(rng), [qml.state()]
    ours = qml.device("mpslearn.mps").execute(QuantumScript([*gates, qml.prod(*factors)], state))
    vector = qml.device("default.qubit").execute(QuantumScript(gates + factors[::-1], state))
    np.testing.assert_allclose(ours, vector, atol=1e-12)

    parts = [qml.Z(0), qml.H(1), qml.Projector([1, 0], [0, 2])]
    a, b, ab = (part.matrix(wire_order=range(4)) for part in parts)
    square = qml.pow(qml.Hermitian(HERMITIAN, [1, 2]), 2)
    for obs, matrix in (qml.prod(*parts), a @ b @ ab), (square, square.matrix(range(4))):
        for shots, tolerance in (None, 1e-12), (100_000, 0.02):
            tape = QuantumScript(
                gates + factors[::-1], [qml.expval(obs), qml.var(obs)], shots=shots
            )
            value, _ = qml.device("mpslearn.mps", seed=0).execute(tape)
            assert value == pytest.approx(np.vdot(vector, matrix @ vector).real, abs=tolerance)


def test_tuples_as_labels():
    a, b = (0, 0), (0, 1)
    measured = [qml.expval(qml.X([a]) @ qml.X([b])), qml.counts(qml.Y([a]) @ qml.Y([b]))]
    tape = QuantumScript([qml.H([a]), qml.CNOT([a, b])], measured, shots=10)
    assert qml.device("mpslearn.mps").execute(tape) == (1, {-1: 10})
