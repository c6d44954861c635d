from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from functools import reduce
from pickle import dumps, loads

import numpy as np
import pytest
import torch
from scipy.stats import unitary_group

import pl_mpslearn as plm
from pl_mpslearn.states.mps import merge
from pl_mpslearn.tomography.likelihood import Likelihood, Workers, total
from pl_mpslearn.tomography.likelihood import rates as noise
from pl_mpslearn.tomography.likelihood.products import Shots, TableBuffer, log_likelihood
from pl_mpslearn.tomography.records import discarded_positions, from_samples
from pl_mpslearn.tomography.settings import layer_bases
from tests.oracles import dense, random_tensors
from tests.tomography.data import chances, draw, undo

CLEAN, NO_FLIPS = noise.uniform(8, 1e-14), np.zeros((8, 2))
OUTCOMES = (np.arange(256)[:, None] >> np.arange(8)[::-1]) & 1


def record_behind(blocks, vector, rng):
    bases = layer_bases(8, [], discarded_positions(blocks), 6, rng)
    return draw(vector, bases, 40, rng, blocks)


def poor_blocks(seed):
    """Disentanglers of another state, so that many shots are rejected."""
    return [b for b in plm.from_mps(random_tensors(8, 2, seed)).blocks if b.width]


def log_chances(table, record):
    return np.log(np.asarray(table)[record.circuit, record.bits @ 2 ** np.arange(8)[::-1]])


@pytest.mark.parametrize(
    ("bonds", "squared"), [([2, 6, 17, 33, 2], True), ([1, 4, 9, 16, 4], False)]
)
def test_the_kernel_matches_torch_autograd(bonds, squared):
    rng, bonds = np.random.default_rng(0), bonds[:2] + bonds[1:-1] * 4 + bonds[-1:]
    buffer = TableBuffer([(7, left, right) for left, right in zip(bonds, bonds[1:])])
    tables = [torch.tensor(rng.random(shape), requires_grad=True) for shape in buffer.shapes]
    for index, table in enumerate(tables):
        forward, flipped, _ = buffer.views(index)
        forward[:], flipped[:] = table.detach(), table.detach().mT
    symbols = rng.integers(7, size=(len(tables), 2500)).astype(np.uint16)
    shots = Shots(np.arange(len(tables)), symbols, 1 + rng.random(2500), rng.normal(size=2500))

    vectors = torch.eye(1, bonds[0], dtype=torch.double)
    for table, row in zip(tables, symbols.astype(int)):
        vectors = vectors @ table[row]
    model = vectors.square().sum((1, 2)) if squared else vectors[:, 0, ::3].sum(1)
    scale = -model.log().mean().item()
    expected = torch.tensor(shots.counts) @ (model.log() + scale).logaddexp(
        torch.tensor(shots.white)
    )
    expected.backward()
    assert log_likelihood(buffer, shots, squared, scale, 0.0)[0] == pytest.approx(
        expected.item(), 1e-5
    )
    for index, table in enumerate(tables):
        np.testing.assert_allclose(buffer.views(index)[2], table.grad, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("amplitudes", [False, True])
def test_value_matches_dense_probabilities_with_rejections(amplitudes):
    rng, tensors = np.random.default_rng(0), random_tensors(8, 3, 0)
    vector, blocks = dense(tensors), poor_blocks(1)[:4]
    bare, record = record_behind([], vector, rng), record_behind(blocks, vector, rng)
    zeros, table = (
        discarded_positions(blocks),
        [chances(undo(vector, blocks), b) for b in record.bases],
    )
    subtrees = [
        b.positions
        for b in blocks
        if not any(set(b.positions[-1:]) < set(c.positions) for c in blocks[blocks.index(b) + 1 :])
    ]
    edges = [0, *(positions[-1] + 1 for positions in subtrees)]

    def symbols(bits):  # A rejected subtree shows nothing of its wires.
        out = bits.astype(int)
        for start, stop in zip(edges, edges[1:]):
            out[bits[:, [z for z in zeros if start <= z < stop]].any(1), start:stop] = 2
        return out

    seen, everything = symbols(record.bits), symbols(OUTCOMES)
    logs = np.log([table[c][(everything == s).all(1)].sum() for c, s in zip(record.circuit, seen)])
    accepted = (seen < 2).all(1)
    assert accepted.any() and not accepted.all()
    if amplitudes:
        logs = logs[accepted] - np.log(table[0][(everything < 2).all(1)].sum())
    expected = logs.sum() + log_chances([chances(vector, b) for b in bare.bases], bare).sum()
    value = Likelihood([bare, record], NO_FLIPS)(tensors, CLEAN, amplitudes).value
    assert value == pytest.approx(expected / 480, abs=1e-5)


def test_value_matches_dense_probabilities_with_noise():
    rng, tensors = np.random.default_rng(1), random_tensors(8, 2, 2)
    record, flips = record_behind([], dense(tensors), rng), rng.uniform(0, 0.1, (8, 2))
    rates, table = rng.uniform(0, 0.2, 27), []
    for basis in record.bases:
        # The two errors that are not the basis flip the bit.
        kept = np.exp(-2 * (rates[:24].reshape(8, 3).sum(1) - rates[3 * np.arange(8) + basis]))
        wires = [
            np.array([[1 - a, b], [a, 1 - b]]) @ (k * np.eye(2) + (1 - k) / 2)
            for (a, b), k in zip(flips, kept)
        ]
        survival = np.exp(-rates[-1])
        table.append(
            survival * reduce(np.kron, wires) @ chances(dense(tensors), basis)
            + (1 - survival) / 256
        )
    value = Likelihood([record], flips)(tensors, rates).value
    assert value == pytest.approx(log_chances(table, record).mean(), abs=1e-5)


@pytest.mark.parametrize("amplitudes", [False, True])
def test_a_mixture_under_any_unitaries(amplitudes, monkeypatch):
    monkeypatch.setattr(total, "_MAX_UNITARY_CIRCUITS", 4)
    rng, tensors = np.random.default_rng(5), random_tensors(9, 3, 6)[:8]
    root = reduce(merge, tensors)[0]
    unitaries = unitary_group.rvs(2, 48, random_state=rng).reshape(6, 8, 2, 2)
    table = [
        (np.abs(reduce(np.kron, u) @ root) ** 2).sum(1) / np.vdot(root, root).real
        for u in unitaries
    ]
    samples = [OUTCOMES[rng.choice(256, 30, p=p)] for p in table]
    record = replace(from_samples("layer", (), np.full((6, 8), 2), samples), unitaries=unitaries)
    value = Likelihood([record], NO_FLIPS)(tensors, CLEAN, amplitudes).value
    assert value == pytest.approx(log_chances(table, record).mean(), abs=1e-5)


@pytest.mark.parametrize("amplitudes", [False, True])
@pytest.mark.parametrize("site_wires", [1, 2])
def test_gradient_matches_finite_differences(site_wires, amplitudes):
    rng, tensors, blocks = np.random.default_rng(2), random_tensors(8, 2, 3), poor_blocks(4)
    records = [record_behind(b, dense(tensors), rng) for b in ([], blocks[:1], blocks)]
    sites = [reduce(merge, tensors[i : i + site_wires]) / 2 for i in range(0, 8, site_wires)]
    likelihood = Likelihood(records, rng.uniform(0, 0.05, (8, 2)))
    rates, by = rng.uniform(0.05, 0.2, 27), rng.normal(size=27)
    moves = [rng.normal(size=(*site.shape, 2)) @ [1, 1j] for site in sites]
    _, gradients, by_rate = likelihood(sites, rates, amplitudes)

    def slope(site_step, rate_step):
        points = [
            ([s + h * site_step * m for s, m in zip(sites, moves)], rates + h * rate_step)
            for h in (1e-3, -1e-3)
        ]
        return np.subtract(*(likelihood(*point, amplitudes).value for point in points)) / 2e-3

    along = sum(np.vdot(g, m).real for g, m in zip(gradients, moves))
    assert slope(1, 0 * by) == pytest.approx(along, rel=3e-3, abs=1e-4)
    assert slope(0, by) == pytest.approx(by_rate @ by, rel=3e-3, abs=1e-4)


@pytest.mark.parametrize("amplitudes", [False, True])
def test_a_long_chain_does_not_underflow(amplitudes):
    n, rng = 3000, np.random.default_rng(3)
    plus = [np.ones((1, 2, 1), complex) / np.sqrt(2)] * n
    record = from_samples("layer", (), np.full((1, n), 2, np.uint8), [rng.integers(2, size=(5, n))])
    value = Likelihood([record], np.zeros((n, 2)))(plus, noise.uniform(n), amplitudes).value
    assert value == pytest.approx(-n * np.log(2))


class Forgetful(Executor):
    """Workers that get everything by pickle, and are replaced after every few tasks."""

    tasks = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        if self.tasks % 5 == 0:
            function.__globals__["_kept"].clear()
        future = Future()
        future.set_result(function(*loads(dumps(arguments))))
        return future


def test_shards_add_up_to_one_result_wherever_they_run(monkeypatch):
    rng, tensors = np.random.default_rng(4), random_tensors(8, 2, 5)
    records = [record_behind(b, dense(tensors), rng) for b in ([], poor_blocks(4))]
    whole = Likelihood(records, NO_FLIPS)(tensors, CLEAN)
    monkeypatch.setattr(total, "_ROWS_FOR_TWO", 40)
    remote, results = Forgetful(), []
    with ThreadPoolExecutor(2) as threads:
        for executor in (None, threads, remote):
            likelihood = Likelihood(records, NO_FLIPS, Workers(executor))
            results += [likelihood(tensors, CLEAN) for _ in range(3)]
    assert remote.tasks > 12 and len({result.value for result in results}) == 1
    assert results[0].value == pytest.approx(whole.value, abs=1e-6)
    np.testing.assert_allclose(results[-1].by_site[3], whole.by_site[3], atol=1e-4)
