import itertools
from functools import reduce

import numpy as np
import pennylane as qml
import pytest

import pl_mpslearn as plm
from tests.learning.helpers import random_source
from tests.oracles import infidelity
from tests.tomography.data import BRAS, chances, dense_likelihood_fit, uhlmann


def counts_of(vector, shots, seed=0, bases=None):
    rng, n = np.random.default_rng(seed), int(np.log2(len(vector)))
    out = {}
    for basis in bases or map("".join, itertools.product("XYZ", repeat=n)):
        tally = rng.multinomial(shots, chances(vector, ["XYZ".index(b) for b in basis]))
        out[basis] = {format(i, f"0{n}b"): int(c) for i, c in enumerate(tally) if c}
    return out


VECTOR = random_source(3)[0]
COUNTS = counts_of(VECTOR, 200)


def test_counts_in_every_basis():
    result = plm.fit(COUNTS, seed=0)
    assert (result.shots, result.circuits, result.certificate) == (5400, 27, None)
    assert result.state.fidelity(VECTOR) > 0.995 and result.converged


def test_uneven_shots():
    counts = counts_of(VECTOR, 30) | counts_of(VECTOR, 3000, bases=["XXX", "YZY", "ZYZ"])
    result = plm.fit(counts | {"zzz": {}}, seed=0)
    assert result.shots == 24 * 30 + 9000 and result.state.fidelity(VECTOR) > 0.99


def test_a_classical_shadow_of_ten_qubits():
    vector, source = random_source(10)

    @qml.set_shots(4000)
    @qml.qnode(qml.device("default.qubit", seed=0))
    def shadow():
        qml.apply(source)
        return qml.classical_shadow(range(10), seed=1)  # PennyLane takes 0 for no seed.

    result = plm.fit(shadow(), seed=0)
    assert infidelity(result.state.to_vector(), vector) < 2.5 * 35 / 4000


def test_one_basis_is_warned_of():
    with pytest.warns(UserWarning, match="cannot fix the state.*never measured in X"):
        assert not plm.fit(counts_of(VECTOR, 1000, bases=["ZZZ"]), seed=0).converged


def test_a_phase_that_no_basis_sees_is_warned_of():
    ghz = np.array([1, 0, 0, 0, 0, 0, 0, 1j]) / np.sqrt(2)
    counts = counts_of(ghz, 500, bases=[basis for basis in COUNTS if "Z" in basis])
    with pytest.warns(UserWarning, match="equally well"):
        plm.fit(counts, seed=0)


@pytest.mark.parametrize("name", ["ions_024", "ions_531"])
def test_trapped_ions_agree_with_a_dense_likelihood_fit(name, data_dir):
    with pytest.importorskip("h5py").File(data_dir / "ions" / "three_qubit_tomograms.h5") as file:
        states, order = file[name][()], file[name].attrs["tomo_order"]
    bases = [b.decode() if isinstance(b, bytes) else str(b) for b in order]
    bras = np.vstack([reduce(np.kron, BRAS[["XYZ".index(c) for c in b.upper()]]) for b in bases])
    for frequencies in states:
        rho = dense_likelihood_fit(bras, frequencies)
        result = plm.fit(dict(zip(bases, frequencies)), shots=200, seed=0)
        assert result.state.fidelity(np.linalg.eigh(rho)[1][:, -1]) > 0.98
        assert uhlmann(result.mixed.density_matrix(range(3)), rho) > 0.98


def test_w_is_not_taken_for_a_noisy_product_state():
    source, rng = plm.families.w(20), np.random.default_rng(0)
    bases, gates = rng.integers(3, size=(60, 20)), qml.tape.make_qscript(source)().operations
    tapes = [
        qml.tape.QuantumScript(
            gates + [qml.QubitUnitary(BRAS[b], wire) for wire, b in enumerate(basis)],
            [qml.sample(wires=range(20))],
            shots=100,
        )
        for basis in bases
    ]
    bits = np.vstack(qml.execute(tapes, qml.device("mpslearn.mps", seed=0)))
    assert plm.fit((bits, bases.repeat(100, axis=0)), seed=0).state.fidelity(source) > 0.97
