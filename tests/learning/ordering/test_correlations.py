"""Strengths against their closed forms, from shots that are drawn from dense vectors."""

from functools import reduce

import numpy as np
import pytest
from scipy.stats import unitary_group

import pl_mpslearn as plm
from pl_mpslearn.io.recorded import read_recorded
from pl_mpslearn.learning.ordering.correlations import correlation_weights, order_by_correlations
from tests.oracles import dense
from tests.tomography.data import BRAS


def weights_of(vector, pauli=True, site_wires=1):
    rng, n = np.random.default_rng(0), int(np.log2(len(vector)))
    bases = rng.integers(3, size=(400, n))
    haar = unitary_group.rvs(2, 400 * n, random_state=0).reshape(400, n, 2, 2)
    rotations = BRAS[bases] if pauli else haar
    amplitudes = [reduce(np.kron, row) @ vector / np.linalg.norm(vector) for row in rotations]
    samples = np.array([rng.choice(2**n, 50, p=np.abs(row) ** 2) for row in amplitudes])
    options = {"bit_order": "pennylane", "shots": None, "wires": None, "readout_flips": None}
    record = read_recorded((samples, bases if pauli else haar), **options).record
    return correlation_weights(record, site_wires, rng)


@pytest.mark.parametrize("pauli", [True, False])
def test_a_pair_has_its_strength_and_other_wires_none(pauli):
    # cos t |00⟩ + sin t |11⟩ has XX = −YY = sin 2t, and a connected ZZ of sin² 2t.
    pair, sine = np.diag([np.cos(0.5), np.sin(0.5)]), np.sin(1.0)
    vector = np.einsum("ad,b,c,e->abcde", pair, [1, 0.02], [1, 1j], [0.6, 0.8]).ravel()
    weights = weights_of(vector, pauli)
    assert weights[0, 3] == weights[3, 0] == pytest.approx((2 * sine**2 + sine**4) ** 0.5, rel=0.1)
    weights[0, 3] = weights[3, 0] = 0
    assert weights.max() < 0.1


def test_a_cluster_state_shows_in_triples():
    weights = weights_of(dense(plm.families.cluster(7).tensors))
    # The stabilisers on up to three wires: ZXZ around each wire, and products near the ends.
    stabilisers = [(0, 1), (5, 6), *((a, a + 1, a + 2) for a in range(5))]
    stabilisers += [(0, 1, 2), (4, 5, 6), (0, 2, 3), (3, 4, 6)]
    expected = sum(np.outer(*[np.isin(range(7), wires)] * 2) for wires in stabilisers)
    np.testing.assert_allclose(weights**2, expected * (1 - np.eye(7)), atol=0.2)


def test_the_wires_of_a_site_count_together():
    vector = np.einsum("af,bc,de->abcdef", *[np.eye(2)] * 3).ravel()
    np.testing.assert_allclose(weights_of(vector, site_wires=2) ** 2, 3 - 3 * np.eye(3), atol=0.3)


def test_a_weak_link_between_two_long_stretches_is_kept():
    links = np.where(np.arange(39) % 10 == 9, 1e-3, 1)
    weights = np.diag(links, 1) + np.diag(links, -1)
    shuffled = np.random.default_rng(0).permutation(40)
    order = order_by_correlations(weights[np.ix_(shuffled, shuffled)])
    assert (np.abs(np.diff(shuffled[order])) == 1).all()
