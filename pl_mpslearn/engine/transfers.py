"""Gates as real matrices on Pauli expectation values, and the way back to their environments.

A state of w sites is the array r[p] = tr(P_p ρ), with one axis over I, X, Y, Z for each site.
A gate G from i sites to more maps it by R[p, q] = tr(P_p G P_q G†) / 2^i.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np

from .steps import PAULIS

#: P[p, (row, column)].
_BASIS = np.array([matrix.reshape(-1) for matrix in PAULIS.values()])


def pauli_coefficients(matrix: np.ndarray) -> np.ndarray:
    """The real c with Σ c[p] P_p = the Hermitian part of ``matrix``, an axis for each site."""
    sites = len(matrix).bit_length() - 1
    flat = _on_each_site(_by_site(matrix[None], sites), [_BASIS.conj() / 2] * sites)
    return flat.real.reshape([4] * sites)


def transfer_matrices(gates: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
    """R for each gate, with an axis for each output site and a last one for all the inputs."""
    out = {}
    for keys, stack, outputs, inputs in _stacks(gates):
        doubled = stack.reshape(len(keys), -1, 1) * stack.conj().reshape(len(keys), 1, -1)
        bases = [_BASIS.conj()] * outputs + [_BASIS / 2] * inputs
        matrices = _on_each_site(_by_site(doubled, len(bases)), bases)
        out.update(zip(keys, matrices.real.reshape(-1, *[4] * outputs, 4**inputs).copy()))
    return out


def gate_environments(
    gates: Mapping[int, np.ndarray], slopes: Mapping[int, np.ndarray]
) -> dict[int, np.ndarray]:
    """For each gate in ``slopes``, the E with Σ slope ∘ dR = 2 Re Σ E ∘ dG."""
    out = {}
    for keys, stack, outputs, inputs in _stacks({key: gates[key] for key in slopes}):
        bases = [_BASIS.conj().T] * outputs + [_BASIS.T / 2] * inputs
        doubled = _on_each_site(np.array([slopes[key] for key in keys]), bases)
        axes = range(1, 2 * len(bases) + 1)
        doubled = doubled.reshape(-1, *[2] * len(axes)).transpose(0, *axes[::2], *axes[1::2])
        size = stack[0].size
        environments = doubled.reshape(-1, size, size) @ stack.conj().reshape(-1, size, 1)
        out.update(zip(keys, environments.reshape(stack.shape)))
    return out


def _stacks(gates: Mapping[int, np.ndarray]) -> Iterator[tuple[list[int], np.ndarray, int, int]]:
    """Gates of one shape: their keys, their matrices, and the numbers of outputs and inputs."""
    shapes = defaultdict(list)
    for key, matrix in gates.items():
        shapes[matrix.shape].append(key)
    for (rows, columns), keys in shapes.items():
        stack = np.array([gates[key] for key in keys])
        yield keys, stack, rows.bit_length() - 1, columns.bit_length() - 1


def _by_site(stack: np.ndarray, sites: int) -> np.ndarray:
    """Put each site's row bit beside its column bit."""
    paired = [axis for site in range(1, sites + 1) for axis in (site, site + sites)]
    return stack.reshape(-1, *[2] * (2 * sites)).transpose(0, *paired)


def _on_each_site(stack: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Apply a 4×4 matrix to each site, two at a time. Each turn moves their axes to the end."""
    for at in range(0, len(matrices), 2):
        matrix = reduce(np.kron, matrices[at : at + 2])
        stack = stack.reshape(len(stack), len(matrix), -1).mT @ matrix.T
    return stack
