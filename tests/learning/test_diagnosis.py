"""The source's own fidelity and its model, against exact density matrices."""

import itertools
from functools import reduce

import numpy as np
import pennylane as qml
import pytest
import scipy.io
from scipy.stats import unitary_group

import pl_mpslearn as plm
from benchmarks._tools import shadow_overlap
from tests import noisy
from tests.learning.helpers import random_source, simulator
from tests.tomography.data import BRAS, dense_likelihood_fit, uhlmann


def covers(result, truth):
    return result.source_fidelity.lower <= truth <= result.source_fidelity.upper


@pytest.mark.parametrize("kind", noisy.KINDS)
def test_the_source_is_told_from_its_readout(kind):
    source, options = noisy.source(10, seed=1), {"rate": 0.008}
    device = noisy.device(kind, readout=0.02, **options)
    result = plm.learn(source, device, shots=30_000, calibrate_readout=True, seed=0)
    oracle = noisy.Oracle(noisy.with_noise(source, kind, **options), 10)
    truth = oracle.fidelity(result.state)
    assert covers(result, truth)
    assert result.source_fidelity.estimate == pytest.approx(truth, abs=0.03)
    assert result.certificate.upper < result.source_fidelity.lower
    assert result.mixed.purity([3, 4, 5]) == pytest.approx(oracle.purity([3, 4, 5]), abs=0.04)
    text = " ".join(str(result).split())
    assert "limit noise" in text and "estimated from a model" in text and "Twice" not in text


def test_a_clean_source_pays_almost_nothing():
    vector, source = random_source(10)
    result = plm.learn(source, simulator(), shots=20_000, seed=0)
    assert result.mixed.fidelity(vector) > 0.995 and covers(result, result.state.fidelity(vector))
    assert result.source_fidelity.upper - result.source_fidelity.lower < 0.01


def test_a_bad_wire_is_found_and_cheaper_gates_certify_more():
    labels = [f"q{i}" for i in range(12)]
    source = [op.map_wires(dict(enumerate(labels))) for op in noisy.source(12, seed=2)]
    device = noisy.device("depolarising", rate=0.004, scale={"q7": 10})
    options = {"shots": 20_000, "calibrate_readout": True, "synthesize": True, "seed": 0}
    result = plm.learn(source, device, wires=labels, **options)
    assert result.mixed.wires == tuple(labels) and abs(result.mixed.errors.argmax() - 7) <= 1
    gates = result.certified_circuit
    assert gates.cnot_count <= 13 and result.certificate.lower > 0.55
    made = plm.from_circuit(gates.operations(), wires=labels)
    assert made.fidelity(result.state) > 1 - 1e-9
    assert made.fidelity(plm.from_circuit(source, wires=labels)) > 0.99


def test_shots_leave_layers_whose_gates_spoil_them():
    source = noisy.source(32)
    device = noisy.device("depolarising", rate=0.025, readout=0)
    learner = plm.Learner(source, shots=10_000, synthesize=True, seed=0)
    kinds = []
    while len(kinds) < 4:  # Up to the batch after which the fit would begin.
        tapes = learner.ask()
        kinds.append(sum(op.name == "CNOT" for op in tapes[0].operations) > 31)
        learner.tell(qml.execute(tapes, device, cache=False))
    assert kinds == [False, False, True, False]


def test_a_dephased_ghz_state_is_covered():
    gates = [*qml.tape.make_qscript(plm.families.ghz(16))().operations, qml.PhaseFlip(0.2, 0)]
    result = plm.learn(gates, simulator(), shots=20_000, seed=0)
    assert covers(result, noisy.Oracle(gates, 16).fidelity(result.state))
    assert result.mixed.fidelity(plm.families.ghz(16)) == pytest.approx(0.8, abs=0.07)


def test_a_mixture_of_two_distant_states_is_covered():
    first, second = random_source(14, seed=1)[0], random_source(14, seed=2)[0]
    purified = np.stack([0.7**0.5 * first, 0.3**0.5 * second], axis=1).ravel()
    source = qml.StatePrep(purified, range(15))
    result = plm.learn(source, simulator(), wires=range(14), shots=30_000, seed=0)
    truth = 0.7 * result.state.fidelity(first) + 0.3 * result.state.fidelity(second)
    assert covers(result, truth) and truth > 0.68


def test_four_noisy_wires_agree_with_a_dense_fit():
    rng = np.random.default_rng(0)
    rho = noisy.Oracle(noisy.with_noise(noisy.source(4), "two-wire", rate=0.03), 4).density_matrix(
        range(4)
    )
    names = list(map("".join, itertools.product("XYZ", repeat=4)))
    bras = np.array([reduce(np.kron, BRAS[["XYZ".index(c) for c in name]]) for name in names])
    counts = rng.multinomial(3700, np.einsum("sia,ab,sib->si", bras, rho, bras.conj()).real)
    mixed = plm.fit(dict(zip(names, counts)), seed=0).mixed.density_matrix(range(4))
    assert uhlmann(mixed, dense_likelihood_fit(bras, counts)) > 0.99 and uhlmann(mixed, rho) > 0.98


def test_any_unitaries_with_known_readout_errors():
    rng, (vector, _) = np.random.default_rng(0), random_source(5)
    unitaries = unitary_group.rvs(2, 1000, random_state=rng).reshape(200, 5, 2, 2)
    flips = [0.02, 0.1]
    outcomes = [rng.choice(32, 100, p=np.abs(reduce(np.kron, u) @ vector) ** 2) for u in unitaries]
    bits = np.array(outcomes)[..., None] >> np.arange(5)[::-1] & 1
    bits ^= rng.random(bits.shape) < np.take(flips, bits)
    result = plm.fit(
        (bits, unitaries), readout_flips=[flips] * 5, wires=["a", "b", "c", "d", "e"], seed=0
    )
    assert result.converged and result.state.fidelity(vector) > 0.995
    assert result.source_fidelity.estimate > 0.97 and result.mixed.wires == tuple("abcde")
    assert plm.fit((bits, unitaries), seed=0).source_fidelity.upper < 0.9


def test_ten_trapped_ions(data_dir):
    data = scipy.io.loadmat(data_dir / "ions10" / "unitaries_10_T_1_flr_1.mat")
    outcomes, unitaries = data["qstates1"], np.array(data["unitaries"].tolist())
    result = plm.fit((outcomes[:100], unitaries[:100]), bond_dim=3, seed=0)
    assert shadow_overlap(result.state.to_vector(), outcomes[400:], unitaries[400:]) > 0.6


def measured(vector, bases, shots, rng):
    n = bases.shape[1]
    outcomes = [
        rng.choice(2**n, shots, p=np.abs(reduce(np.kron, BRAS[b]) @ vector) ** 2) for b in bases
    ]
    return np.concatenate(outcomes)[:, None] >> np.arange(n)[::-1] & 1


@pytest.mark.parametrize("fault", [None, "bit order", "drift", "entanglement"])
def test_a_misfit_is_said_plainly(fault, recwarn):
    rng = np.random.default_rng(0)
    bases = rng.integers(3, size=(60, 7))
    bits = measured(random_source(7)[0], bases, 300, rng)
    if fault == "bit order":
        bits = bits[:, ::-1]
    if fault == "drift":
        bits[9000:] = measured(random_source(7, seed=1)[0], bases[30:], 300, rng)
    bond_dim = 1 if fault == "entanglement" else 2
    result = plm.fit((bits, bases.repeat(300, axis=0)), bond_dim=bond_dim, seed=0)
    assert result.converged == (fault is None)
    if fault:
        assert any(fault in str(w.message) and "held-out" in str(w.message) for w in recwarn)
        assert "misfit" in str(result)


def test_counts_that_no_state_gives_are_a_misfit():
    with pytest.warns(UserWarning, match="does not fit held-out shots"):
        assert not plm.fit({basis: {"0": 1000} for basis in "XYZ"}, seed=0).converged


def test_a_run_held_down_by_noise_is_not_told_to_take_more_shots():
    gates = [*noisy.source(4), qml.DepolarizingChannel(0.2, 1)]
    with pytest.warns(UserWarning, match="source is noisy") as caught:
        plm.learn(gates, simulator(), epsilon=0.02, shots=20_000, seed=0)
    assert "Raise shots" not in str(caught[0].message)


@pytest.mark.parametrize(("n", "chance"), [(4, 0.2), (6, 0.2), (10, 0.2), (5, 0.03), (9, 0.03)])
def test_a_short_ghz_state_that_only_dephases_is_not_called_pure(n, chance):
    source = [*qml.tape.make_qscript(plm.families.ghz(n))().operations, qml.PhaseFlip(chance, 1)]
    result = plm.learn(source, qml.device("mpslearn.mps"), shots=20_000, seed=n)
    truth = noisy.Oracle(source, n).fidelity(result.state)
    assert truth == pytest.approx(1 - chance, abs=0.01)
    assert result.source_fidelity.lower < truth < result.source_fidelity.upper


def test_more_shots_are_not_advised_when_the_readout_holds_the_certificate_down():
    device = qml.device("mpslearn.mps", readout_prob=0.03)
    options = {"shots": 20_000, "calibrate_readout": True, "seed": 0}
    result = plm.learn(plm.families.cluster(6), device, **options)
    assert "limit       noise: the inverse" in str(result) and "Twice" not in str(result)


def test_a_parity_scan_is_covered_and_a_setting_that_helps_is_named():
    oracle, scan = noisy.parity_scan(12, 0.85, 0.005, 80, np.random.default_rng(0))
    with pytest.warns(UserWarning, match="cannot fix the state.*Add bases such as"):
        result = plm.fit(scan, seed=0)
    source = result.source_fidelity
    assert covers(result, oracle.fidelity(result.state)) and "confidence" not in str(result)
    word = dict(enumerate(source.settings[0]))
    claimed = result.mixed.expval(qml.pauli.PauliWord(word).operation())
    assert abs(claimed - oracle.expval(word)) > 0.2


def test_a_contradiction_is_reported_and_nothing_is_overwritten():
    gates = [*noisy.source(6), qml.DepolarizingChannel(0.3, 2)]
    learner, device, flawed = plm.Learner(gates, shots=12_000, seed=0), simulator(seed=0), []
    while tapes := learner.ask():
        samples = qml.execute(tapes, device, cache=False)
        flawed.append(len(tapes) > 1)  # The source recovers just before its certificate.
        learner.tell([bits * flawed[-1] for bits in samples])
    result, source = learner.result, learner.result.source_fidelity
    assert source.contradicted and source.upper < 0.85 < result.certificate.lower
    assert source.confidence is None and "conflict" in str(result)
    assert source.lower < source.statistical[0] < source.estimate < source.statistical[1]
