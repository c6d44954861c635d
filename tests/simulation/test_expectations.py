"""The engine against a dense state under torch's autograd."""

import numpy as np
import pytest
import torch
from scipy.stats import unitary_group

from pl_mpslearn.simulation import adjoint
from pl_mpslearn.simulation.expectations import Expectations
from pl_mpslearn.simulation.instructions import Gate
from pl_mpslearn.simulation.mpo import pauli_sum_mpo
from pl_mpslearn.states.pauli import LETTERS
from tests.simulation.routes import force


def random_case(seed, letters="XYZ"):
    """Gates on one to three sites anywhere, some of them identities, and words of every length."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 8))

    def sites(most):
        return tuple(sorted(rng.choice(n, rng.integers(1, min(n, most) + 1), False).tolist()))

    gates = []
    for own in (sites(3) for _ in range(rng.integers(1, 14))):
        matrix = unitary_group.rvs(2 ** len(own), random_state=rng)
        gates.append(Gate(own, matrix if rng.random() < 0.7 else np.eye(len(matrix)) + 0j))
    words = [()] + [tuple((s, rng.choice(list(letters))) for s in sites(n)) for _ in range(5)]
    return n, gates, words, rng.normal(size=len(words))


def applied(matrix, sites, state):
    moved = torch.movedim(state, sites, tuple(range(len(sites))))
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return torch.movedim(product, tuple(range(len(sites))), sites)


def dense_reference(n, gates, words, weights):
    matrices = [torch.tensor(gate.matrix, requires_grad=True) for gate in gates]
    state = torch.eye(2**n, dtype=torch.cdouble)[0].reshape([2] * n)
    for gate, matrix in zip(gates, matrices):
        state = applied(matrix, gate.sites, state)
    values = []
    for word in words:
        image = state
        for site, letter in word:
            image = applied(torch.tensor(LETTERS[letter]), (site,), image)
        values.append((state.conj() * image).sum().real)
    values = torch.stack(values)
    gradients = torch.autograd.grad(values @ torch.tensor(weights), matrices)
    return values.detach().numpy(), [
        gradient.numpy(force=True).conj() / 2 for gradient in gradients
    ]


@pytest.mark.parametrize(
    ("route", "kept_bytes"),
    [("vector", 0), ("transverse", 2**28), ("adjoint", 2**28), ("adjoint", 300)],
)
def test_a_vector_or_an_mps_gives_every_environment(route, kept_bytes, monkeypatch):
    force(route, monkeypatch)
    monkeypatch.setattr(adjoint, "_KEPT_BYTES", kept_bytes)
    for seed in range(40):
        n, gates, words, weights = random_case(seed, "XYZ01")
        values, expected = dense_reference(n, gates, words, weights)
        engine = Expectations(gates, words, n, keep=True)
        found = engine.environments(weights, wanted := range(seed % 3, len(gates)))
        np.testing.assert_allclose(engine.values(), values, atol=1e-12)
        for index in wanted:
            np.testing.assert_allclose(found[index], expected[index], atol=1e-11)


def test_cones_give_every_environment_along_the_unitaries(monkeypatch):
    force("cones", monkeypatch)
    for seed in range(60):
        n, gates, words, weights = random_case(seed)
        values, expected = dense_reference(n, gates, words, weights)
        engine, wanted = Expectations(gates, words, n), range(seed % 2, len(gates), 1 + seed % 2)
        found = engine.environments(weights, wanted)
        assert engine.tensors is None and sorted(found) == list(wanted)
        np.testing.assert_allclose(engine.values(), values, atol=1e-12)
        for index in wanted:  # dG = iKG for a Hermitian K, so a Hermitian remainder is unseen.
            remainder = gates[index].matrix @ (found[index] - expected[index]).T
            np.testing.assert_allclose(remainder, remainder.conj().T, atol=1e-11)


def test_a_sum_of_words_has_the_least_bonds():
    n = 30
    heisenberg = [((i, p), (i + 1, p)) for i in range(n - 1) for p in "XYZ"]
    all_pairs = [((i, "Z"), (j, "Z")) for j in range(n) for i in range(j)]
    for words, bond in ((heisenberg, 5), (all_pairs, 3)):
        assert max(len(tensor) for tensor in pauli_sum_mpo(words, np.ones(len(words)), n)) == bond
