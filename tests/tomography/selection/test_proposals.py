"""Each proposal finds the structure that it is named for, and none wins where there is none."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import pl_mpslearn as plm
from benchmarks._sources import quench
from pl_mpslearn.states import mps
from pl_mpslearn.tomography.likelihood import rates as noise
from pl_mpslearn.tomography.records import from_samples
from pl_mpslearn.tomography.selection import proposals
from pl_mpslearn.tomography.selection.model import Model
from pl_mpslearn.tomography.selection.problem import Problem
from pl_mpslearn.tomography.selection.search import Bonds, Search
from tests import noisy
from tests.oracles import dense, random_tensors
from tests.tomography.data import draw

ALL = {
    p.name: p
    for p in [*proposals.FIRST, proposals.bonds.SMALLER, *proposals.LAST, *proposals.FINAL]
}


def state_of(gates, n, bond=None):
    return mps.compress(plm.from_circuit(gates, wires=range(n)).to_mps(), bond, 1e-12)[0]


def search_on(record, start, rate=1e-3, white=1e-3, groups=0):
    """A search of these shots, and the fit nearest to the MPS ``start``."""
    n = len(start)
    problem, rates = Problem([record], np.zeros((n, 2))), noise.uniform(n, rate)
    rates[noise.WHITE] = white
    model = problem.optimize(Model(start, rates, groups))
    rng = np.random.default_rng(0)
    return Search(problem, [2] * n, Bonds(2, 32, 4), rng, whole=problem, winners=[model]), model


def searched(source, start, shots=6000, **options):
    if isinstance(source, list):
        source = noisy.Ensemble([noisy.Oracle(source, len(start))], [1])
    bits, bases = source.shadow(200, shots // 200, np.random.default_rng(1))
    record = from_samples("layer", (), bases[:: shots // 200], np.split(bits, 200))
    return search_on(record, start, **options)


def winner(name, search, model):
    best = search.improve(model, [ALL[name]])
    assert best is not model
    return best


def fidelity(model, gates):
    return model.to_mixed().fidelity(state_of(gates, len(model.sites())))


def depolarised(n, probability):
    return [qml.DepolarizingChannel(probability, wire) for wire in range(n)]


def ghz(n):
    return [qml.H(0), *(qml.CNOT([wire, wire + 1]) for wire in range(n - 1))]


@pytest.mark.parametrize("probability", [0, 0.02])
def test_no_proposal_wins_against_the_true_model(probability):
    gates = noisy.source(7)
    search, model = searched(gates + depolarised(7, probability), state_of(gates, 7))
    assert search.improve(model, list(ALL.values())) is model


@pytest.mark.parametrize("name", ["larger bond", "wider start"])
def test_bond_four_is_found(name):
    gates = quench(6, 2)
    assert fidelity(winner(name, *searched(gates, state_of(gates, 6, 2))), gates) > 0.93


@pytest.mark.parametrize("name", ["pure-state model", "larger noisy bond"])
def test_bonds_grow_past_four(name):
    gates = quench(6, 5)
    best = winner(name, *searched(gates, state_of(gates, 6, 4), 10_000))
    assert best.bond > 4 and best.amplitudes == (name == "pure-state model")
    assert fidelity(best, gates) > 0.97


def test_full_bond_helps_amplitudes_that_are_far_off():
    gates = quench(8, 4)
    search, model = searched(gates, state_of(gates, 8, 2), groups=None, white=0.5)
    assert fidelity(winner("full bond", search, model), gates) > fidelity(model, gates) + 0.3


def test_smaller_bond_removes_a_spare_one():
    gates = noisy.source(6)
    spare = proposals.starts.fill_bonds(state_of(gates, 6), [2] * 6, 4, np.random.default_rng(0))
    assert winner("smaller bond", *searched(gates, spare)).bond == 2


def test_ring():
    vector = dense(random_tensors(8, 2, 0, periodic=True))
    rng = np.random.default_rng(0)
    record = draw(vector, rng.integers(3, size=(100, 8)), 80, rng)
    best = winner("ring", *search_on(record, mps.compress(plm.from_vector(vector).to_mps(), 2)[0]))
    assert best.is_ring and best.to_mixed().fidelity(vector) > 0.97


@pytest.mark.parametrize(("name", "n"), [("excitation", 24), ("pure start", 8)])
def test_w_is_found_from_a_noisy_product_state(name, n):
    gates = qml.tape.make_qscript(plm.families.w(n))().operations
    search, model = searched(gates, state_of([qml.I(0)], n), rate=0.4 / n)
    assert fidelity(model, gates) < 0.4 and fidelity(winner(name, search, model), gates) > 0.9


def test_second_branch():
    gates = [qml.RY(1.2, 0), *ghz(16)[1:]]
    best = winner("second branch", *searched(gates, state_of([qml.I(0)], 16), 3000, white=0.3))
    assert best.to_mixed().expval(qml.Z(0) @ qml.Z(15)) > 0.95
    assert best.to_mixed().expval(qml.Z(7)) == pytest.approx(np.cos(1.2), abs=0.06)


@pytest.mark.parametrize("name", ["phase", "lost phase"])
def test_a_faded_phase_becomes_a_mixture(name):
    gates, state = [*ghz(5), qml.PhaseFlip(0.3, 0), *depolarised(5, 0.01)], state_of(ghz(5), 5)
    best = winner(name, *searched(gates, state, 20_000))
    truth = noisy.Oracle(gates, 5).fidelity(state)
    assert best.purified and fidelity(best, ghz(5)) == pytest.approx(truth, abs=0.05)


def test_narrow_noise_finds_one_bad_wire():
    gates = noisy.source(8)
    search, model = searched([*gates, qml.DepolarizingChannel(0.1, 5)], state_of(gates, 8))
    best = winner("narrow noise", search, model)
    assert best.to_mixed().errors[5] > 0.06 and best.n_rates < model.n_rates + 4


def test_uneven_noise_resolves_wires_and_axes():
    gates, errors = noisy.source(6), [qml.BitFlip(0.15, 0), qml.PhaseFlip(0.15, 3)]
    rates = noise.on_wires(
        winner("uneven noise", *searched(gates + errors, state_of(gates, 6))).rates
    )
    assert set(np.argsort(rates, axis=None)[-2:]) == {0, 3 * 3 + 2}


def test_noise_on_wires_replaces_amplitudes():
    gates = noisy.source(8)
    search, model = searched(gates + depolarised(8, 0.03), state_of(gates, 8), groups=None)
    best = winner("noise on wires", search, model)
    assert not best.amplitudes and fidelity(best, gates) == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize(("name", "n"), [("full rank", 3), ("higher rank", 5)])
def test_a_general_mixture(name, n):
    states = [noisy.Oracle(noisy.source(n, seed), n) for seed in (0, 1)]
    source = noisy.Ensemble(states, [0.8, 0.2])
    best = winner(name, *searched(source, state_of(noisy.source(n), n), 10_000))
    rho = 0.8 * states[0].density_matrix(range(n)) + 0.2 * states[1].density_matrix(range(n))
    assert np.linalg.norm(best.to_mixed().density_matrix(range(n)) - rho) < 0.12


@pytest.mark.parametrize(("name", "bond"), [("correlated noise", 2), ("noise for bonds", 3)])
def test_a_word_that_strikes_as_one_is_found(name, bond):
    gates, word = noisy.source(8), [qml.X(1), qml.Z(2), qml.Y(3), qml.X(7)]
    source = noisy.with_events(noisy.Oracle(gates, 8), [word], 0.15)
    search, model = searched(source, state_of(gates, 8), 10_000)
    if bond > 2:
        wide = proposals.starts.fill_bonds(model.tensors, [2] * 8, bond, search.rng)
        model = search.problem.optimize(model._replace(tensors=wide))
    best = winner(name, search, model)
    assert best.bond == 2 and fidelity(best, gates + word) == pytest.approx(0.15, abs=0.03)
    assert fidelity(best, gates) == pytest.approx(source.fidelity(state_of(gates, 8)), abs=0.04)


def test_a_drifting_level_is_correlated_noise():
    gates = noisy.source(12)
    states = [noisy.Oracle(gates + depolarised(12, p), 12) for p in (0, 0.2)]
    source = noisy.Ensemble(states, [0.7, 0.3], slow=True)
    search, model = searched(source, state_of(gates, 12), 10_000)
    truth, best = source.fidelity(state_of(gates, 12)), winner("correlated noise", search, model)
    assert fidelity(best, gates) == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize("shared", [True, False])
def test_basis_errors_are_told_from_noise_of_the_same_size(shared):
    rng, tensors = np.random.default_rng(0), mps.compress(random_tensors(5, 2, 0))[0]
    unitaries, samples = unitary_group.rvs(2, 500, random_state=rng).reshape(100, 5, 2, 2), []
    for own in unitaries:
        if shared:
            own = [u @ qml.SpecialUnitary.compute_matrix(rng.normal(0, 0.1, 3), 1) for u in own]
        probabilities = np.abs(reduce(np.kron, own) @ dense(tensors)) ** 2
        bits = rng.choice(32, 100, p=probabilities)[:, None] >> np.arange(5)[::-1] & 1
        samples.append(bits ^ (rng.random(bits.shape) < (0 if shared else 0.02)))
    record = replace(from_samples("layer", (), np.full((100, 5), 2), samples), unitaries=unitaries)
    search, model = search_on(record, tensors)
    best = search.improve(model, [ALL["basis errors"]])
    assert best.basis_rate == pytest.approx(0.01 * shared, abs=0.003)
    assert (best.to_mixed().purity() > 0.9) == shared
