"""The small tensor network between a model's sites and what a record measured.

It is differentiated by hand: the arrays are tiny, and autograd's cost for each operation would
be several times the arithmetic. A gradient ``g`` of a complex array means dL = Re⟨g, dx⟩.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ...states import mps, pauli_basis


def doubled(tensor: np.ndarray) -> np.ndarray:
    """A tensor's real transfer matrix for each Pauli word, of shape (4**k, left², right²).

    A Hermitian matrix H on a bond is held as the real matrix Re H + Im H.
    """
    left, size, right = tensor.shape
    matrices = tensor.transpose(1, 0, 2)
    pairs = matrices[:, None, :, None, :, None] * matrices.conj()[:, None, :, None, :]
    pairs = pairs.reshape(size**2, -1)
    words = pauli_basis.traces(pairs, mps.wires_for(size)).T.reshape(-1, left, left, right**2)
    return (words.real + words.imag.swapaxes(1, 2)).reshape(-1, left**2, right**2)


def doubled_gradient(tensor: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Carry a gradient back through :func:`doubled`."""
    left, size, right = tensor.shape
    gradient = gradient.reshape(-1, left, left, right**2)
    pairs = pauli_basis.combine(gradient + 1j * gradient.swapaxes(1, 2), mps.wires_for(size))
    matrix = pairs.reshape(left, left, right, right, size, size).transpose(0, 4, 2, 1, 5, 3)
    matrix = matrix.reshape(tensor.size, tensor.size)
    return ((matrix + matrix.conj().T) @ tensor.ravel()).reshape(tensor.shape)


def squared_norm(tensors: Sequence[np.ndarray]) -> tuple[float, list[np.ndarray]]:
    """Z = ⟨ψ|ψ⟩ of an MPS whose last bond may be open, and its gradient 2 L A R by each A."""
    lefts, halves = np.ones((1, 1), complex), []
    for tensor in tensors:
        halves.append(mps.absorb(lefts, tensor).reshape(-1, tensor.shape[2]))
        lefts = tensor.reshape(halves[-1].shape).conj().T @ halves[-1]
    rights, gradients = np.eye(len(lefts)), []
    for tensor, half in zip(reversed(tensors), reversed(halves)):
        gradients.append(2 * (half @ rights).reshape(tensor.shape))
        rows = (tensor.reshape(half.shape) @ rights).reshape(len(tensor), -1)
        rights = rows @ tensor.reshape(rows.shape).conj().T
    return float(lefts.trace().real), gradients[::-1]


class Network:
    """A fixed list of operations on (left, physical, right) tensors; nodes 0 to n-1 are the sites.

    Asking twice for the same operation gives the same node, so records share their work.
    """

    def __init__(self, n_sites: int) -> None:
        self.n_sites = n_sites
        self._operations: list[tuple[str, int, int | np.ndarray]] = []
        self._known: dict[Hashable, int] = {}

    def _add(self, key: Hashable, operation: tuple[str, int, int | np.ndarray]) -> int:
        if key not in self._known:
            self._known[key] = self.n_sites + len(self._operations)
            self._operations.append(operation)
        return self._known[key]

    def merge(self, nodes: Sequence[int]) -> int:
        """Join neighbours into one tensor."""
        if len(nodes) == 1:
            return nodes[0]
        half = 1 << (len(nodes) - 1).bit_length() - 1
        operation = ("merge", self.merge(nodes[:half]), self.merge(nodes[half:]))
        return self._add(operation, operation)

    def project(self, node: int, isometry: np.ndarray) -> int:
        """Undo a block, and keep the part in which its discarded wires are 0."""
        return self._add(("project", node, id(isometry)), ("project", node, isometry))

    def trace(self, node: int) -> int:
        """The transfer matrix with the wires traced out, as a (left², 1, right²) tensor."""
        return self._add(("trace", node), ("trace", node, 0))

    def forward(self, sites: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The value of every node."""
        values = list(sites)
        for kind, node, other in self._operations:
            tensor = values[node]
            if isinstance(other, np.ndarray):
                values.append(other.conj().T @ tensor)
            elif kind == "merge":
                values.append(mps.merge(tensor, values[other]))
            else:
                pairs = np.einsum("ayb,cyd->acbd", tensor, tensor.conj())
                matrix = pairs.real + pairs.imag.swapaxes(0, 1)
                values.append(matrix.reshape(tensor.shape[0] ** 2, 1, -1))
        return values

    def backward(self, values: list[np.ndarray], gradients: list[np.ndarray]) -> None:
        """Add each node's gradient to those of its inputs, in place."""
        for index in reversed(range(len(self._operations))):
            kind, node, other = self._operations[index]
            tensor, gradient = values[node], gradients[self.n_sites + index]
            left, _, right = tensor.shape
            if isinstance(other, np.ndarray):
                gradients[node] += other @ gradient
            elif kind == "merge":
                a, b = tensor.reshape(-1, right), values[other].reshape(right, -1)
                gradient = gradient.reshape(len(a), -1)
                gradients[node] += (gradient @ b.conj().T).reshape(tensor.shape)
                gradients[other] += (a.conj().T @ gradient).reshape(values[other].shape)
            else:
                pairs = gradient.reshape(left, left, right, right)
                pairs = pairs + 1j * pairs.swapaxes(0, 1)
                pairs = pairs + pairs.conj().transpose(1, 0, 3, 2)
                gradients[node] += np.einsum("acbd,cyd->ayb", pairs, tensor)
