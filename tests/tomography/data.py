"""Records drawn from dense states, with no device and no code of the learner."""

from functools import reduce

import numpy as np

from pl_mpslearn.states.block import complete
from pl_mpslearn.tomography.records import from_samples

#: Rows are the bras of outcomes 0 and 1 in X, Y and Z.
BRAS = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], [[2**0.5, 0], [0, 2**0.5]]]) / 2**0.5


def undo(vector, blocks):
    n = int(np.log2(len(vector)))
    tensor = vector.reshape((2,) * n)
    for block in blocks:
        k = len(block.positions)
        unitary = complete(block.isometry).conj().T.reshape((2,) * 2 * k)
        tensor = np.tensordot(unitary, tensor, (range(k, 2 * k), block.positions))
        tensor = np.moveaxis(tensor, range(k), block.positions)
    return tensor.reshape(-1)


def chances(vector, basis):
    return np.abs(reduce(np.kron, BRAS[basis]) @ vector) ** 2


def draw(vector, bases, shots, rng, blocks=(), flips=None):
    """A record of ``shots`` shots in each basis, behind ``blocks``."""
    vector, n = undo(vector, blocks), bases.shape[1]
    samples = []
    for basis in bases:
        outcomes = rng.choice(2**n, shots, p=chances(vector, basis))
        bits = (outcomes[:, None] >> np.arange(n)[::-1]) & 1
        if flips is not None:
            bits ^= rng.random(bits.shape) < flips[np.arange(n), bits]
        samples.append(bits)
    return from_samples("layer", tuple(blocks), bases, samples)


def dense_likelihood_fit(bras, counts):
    """The likeliest density matrix, by Hradil's fixed-point iteration."""
    bras, counts = bras.reshape(-1, bras.shape[-1]), np.ravel(counts)
    rho = np.eye(bras.shape[1]) / bras.shape[1]
    for _ in range(1000):
        seen = ((bras @ rho) * bras.conj()).sum(axis=1).real
        step = bras.conj().T @ ((counts / (seen + 1e-300))[:, None] * bras)
        rho = step @ rho @ step
        rho /= np.trace(rho).real
    return rho


def uhlmann(rho, sigma):
    """The fidelity of two density matrices."""
    values, vectors = np.linalg.eigh(rho)
    root = vectors * np.sqrt(values.clip(0))
    return np.sqrt(np.linalg.eigvalsh(root.conj().T @ sigma @ root).clip(0)).sum() ** 2
