from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import torch
from scipy.stats import unitary_group

import pl_mpslearn as plm
from pl_mpslearn._simd import LANES
from pl_mpslearn.states.mps import merge
from pl_mpslearn.tomography.likelihood import Likelihood, products, total
from pl_mpslearn.tomography.likelihood import rates as noise
from pl_mpslearn.tomography.likelihood.products import Shots, TableBuffer, log_likelihood
from pl_mpslearn.tomography.records import discarded_positions, from_samples
from pl_mpslearn.tomography.settings import layer_bases
from tests.oracles import dense, random_tensors
from tests.tomography.data import chances, draw, undo

CLEAN, NO_FLIPS = noise.uniform(8, 1e-14), np.zeros((8, 2))
GUARD = 0x7F800001
OUTCOMES = (np.arange(256)[:, None] >> np.arange(8)[::-1]) & 1


def record_behind(blocks, vector, rng):
    bases = layer_bases(8, [], discarded_positions(blocks), 6, rng)
    return draw(vector, bases, 40, rng, blocks)


def poor_blocks(seed):
    """Disentanglers of another state, so that many shots are rejected."""
    return [b for b in plm.from_mps(random_tensors(8, 2, seed)).blocks if b.width]


def log_probabilities(table, record):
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
    logs, _ = log_likelihood(buffer, shots, squared, scale, 0.0)
    assert logs @ shots.counts == pytest.approx(expected.item(), 1e-5)
    for index, table in enumerate(tables):
        np.testing.assert_allclose(buffer.views(index)[2], table.grad, rtol=1e-3, atol=1e-5)


def guarded(values, padding):
    """``values``, then ``LANES`` entries of ``padding``, between two guards; and the guards.

    A guard is a signalling NaN. It spoils whatever reads it, and even adding 0 changes its bits.
    """
    memory = np.full(values.size + 5 * LANES, GUARD, np.uint32)
    inner = memory[2 * LANES : -2 * LANES].view(np.float32)
    inner[: values.size], inner[values.size :] = values.ravel(), padding
    return inner, [memory[: 2 * LANES], memory[-2 * LANES :]]


@pytest.mark.parametrize("padding", [0.0, np.nan])
@pytest.mark.parametrize(("left", "right"), [(1, 1), (3, 4), (5, 15), (16, 17), (33, 2)])
def test_simd_stays_within_the_padding_and_ignores_what_is_there(left, right, padding):
    rng, symbols = np.random.default_rng(0), np.array([2, 0, 2, 1, 2, 2, 2], np.uint16)
    order, ends = np.zeros((2, 7), np.uint16)
    products._group(symbols, np.zeros(3, np.intp), order, ends)
    matrices, lefts = rng.random((3, left, right)), rng.random((7, left))
    rows = np.pad(lefts, ((0, 0), (0, -left % LANES)), constant_values=padding)
    blank = np.zeros((7, right + -right % LANES))
    arrays, guards = zip(*(guarded(a, padding) for a in (rows, matrices, blank, 0 * matrices)))
    vectors, table, out, gradient = arrays

    products._multiply(vectors, table, left, right, symbols, order, ends, out)
    rights = np.einsum("sa,sab->sb", lefts, matrices[symbols])
    np.testing.assert_allclose(out[:-LANES].reshape(7, -1)[:, :right], rights, rtol=1e-5)
    assert np.isnan(padding) or np.isfinite(out).all()  # No load has reached a guard.

    products._add_outer(vectors, out, left, right, symbols, order, ends, gradient)
    expected = np.einsum("sx,sa,sb->xab", np.eye(3)[symbols], lefts, rights)
    np.testing.assert_allclose(gradient[:-LANES], expected.ravel(), rtol=1e-5)
    np.testing.assert_array_equal(gradient[-LANES:], padding)
    assert (np.array(guards) == GUARD).all()


def test_each_array_of_a_buffer_ends_in_that_padding():
    buffer = TableBuffer([(3, 1, 5), (2, 5, 1)])
    assert buffer.flat.shape == (3, 25 + LANES) and not buffer.flat[:, 25:].any()


@pytest.mark.parametrize("amplitudes", [False, True])
def test_value_matches_dense_probabilities_with_rejections(amplitudes):
    rng, tensors = np.random.default_rng(0), random_tensors(8, 3, 0)
    vector, blocks = dense(tensors), poor_blocks(1)[:4]
    local, record = record_behind([], vector, rng), record_behind(blocks, vector, rng)
    zeros = discarded_positions(blocks)
    table = [chances(undo(vector, blocks), b) for b in record.bases]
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
    expected = (
        logs.sum() + log_probabilities([chances(vector, b) for b in local.bases], local).sum()
    )
    value = Likelihood([local, record], NO_FLIPS)(tensors, CLEAN, amplitudes).value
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
    likelihood, expected = Likelihood([record], flips), log_probabilities(table, record)
    assert likelihood(tensors, rates).value == pytest.approx(expected.mean(), abs=1e-5)
    logs, counts = likelihood.by_row(tensors, rates)
    np.testing.assert_allclose(logs.repeat(counts.astype(int)), expected, atol=1e-4)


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
    assert value == pytest.approx(log_probabilities(table, record).mean(), abs=1e-5)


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

    def derivative(site_step, rate_step):
        points = [
            ([s + h * site_step * m for s, m in zip(sites, moves)], rates + h * rate_step)
            for h in (1e-3, -1e-3)
        ]
        return np.subtract(*(likelihood(*point, amplitudes).value for point in points)) / 2e-3

    along = sum(np.vdot(g, m).real for g, m in zip(gradients, moves))
    assert derivative(1, 0 * by) == pytest.approx(along, rel=3e-3, abs=1e-4)
    assert derivative(0, by) == pytest.approx(by_rate @ by, rel=3e-3, abs=1e-4)


@pytest.mark.parametrize("amplitudes", [False, True])
def test_a_long_mps_does_not_underflow(amplitudes):
    n, rng = 3000, np.random.default_rng(3)
    plus = [np.ones((1, 2, 1), complex) / np.sqrt(2)] * n
    record = from_samples("layer", (), np.full((1, n), 2, np.uint8), [rng.integers(2, size=(5, n))])
    value = Likelihood([record], np.zeros((n, 2)))(plus, noise.uniform(n), amplitudes).value
    assert value == pytest.approx(-n * np.log(2))
