""":func:`embed` and its result."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ... import _checks
from ..._progress import progress_bar
from ...synthesis.circuit import Circuit
from ...synthesis.gates import CNOT, is_real, relabel
from ...synthesis.optimizer.rows import FINAL_SWEEPS, INSERTED, KIND, RowFit
from ...synthesis.routing.chip import Chip
from ..vectors import column_names, match_columns
from .angles import compile_rows, count_cnots, simulate_rows
from .dataset import Dataset
from .layouts import choose_layout

#: The layout is chosen on this many rows, or on a quarter of them past 12 wires. Arbitrary.
_SAMPLE_ROWS = 64
#: At most this many bytes of rows wait on an executor. Arbitrary: 128 chunks of images.
_QUEUED_BYTES = 2**28


@dataclass(frozen=True, eq=False, repr=False)
class Embedding:
    """The rows of a dataset as angles of one circuit. Get one from :func:`embed`.

    It has a length and a ``shape``, those of the data, and ``embedding[rows]`` is the embedding of
    some rows. So it can be cut into batches, or split by scikit-learn.

    Attributes:
        circuit: The one :class:`Circuit` of all rows. ``circuit.operations(angles)`` takes the
            angles of one row or of a batch. Its own ``weights`` and ``infidelity`` are those of
            the first row that :func:`embed` was given.
        angles: (rows, angles).
        fidelities: (rows,), between each row's state and what its gates make.
    """

    circuit: Circuit
    angles: np.ndarray
    fidelities: np.ndarray
    # How a row is fitted, as in ``synthesis/optimizer/rows.py``, on the data's own wires.
    _layout: np.ndarray
    _n_features: int
    _feature_names: list[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.circuit, Circuit):
            problem = "circuit is no Circuit"
        elif np.shape(self.angles) != (np.size(self.fidelities), len(self.circuit.weights)):
            problem = "angles must have a row for each fidelity, and a column for each rotation"
        elif not _is_layout(self._layout, self._n_wires, self.circuit.cnot_count):
            problem = "its layout is not that of the circuit"
        else:
            return
        raise ValueError(f"The fields do not form an embedding: {problem}.")

    def __repr__(self) -> str:
        circuit, summary = self.circuit, ""
        if len(self):
            summary = f", fidelity {self.fidelities.mean():.4f} on average"
            summary += f" and {self.fidelities.min():.4f} at least"
        return (
            f"Embedding({len(self)} rows on {self._n_wires} wires, {circuit.cnot_count} CNOTs at "
            f"depth {circuit.cnot_depth}{summary})"
        )

    def __len__(self) -> int:
        return len(self.angles)

    def __getitem__(self, rows: Any) -> Embedding:
        chosen = np.atleast_1d(np.arange(len(self))[rows])
        return replace(self, angles=self.angles[chosen], fidelities=self.fidelities[chosen])

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and the features of the data."""
        return len(self), self._n_features

    def transform(
        self, X: Any, *, executor: Executor | None = None, progress: bool | None = None
    ) -> Embedding:
        """Fit new rows, such as a test set, in the same circuit. Nothing in it is random.

        Args:
            X: As for :func:`embed`, with the same features.
            executor: As for :func:`embed`.
            progress: As for :func:`embed`.

        Returns:
            The :class:`Embedding` of these rows alone.

        Raises:
            ValueError: If a row is zero or not finite, has other features, or is complex where the
                circuit is real.
        """
        executor = _checks.executor(executor)
        data = Dataset(match_columns(X, self._feature_names))
        if data.n_features != self._n_features:
            raise ValueError(f"X must have {self._n_features} features, got {data.n_features}.")
        with progress_bar("embedding", progress, total=data.n_rows, unit="row") as bar:
            real = is_real(self.circuit._gates)
            angles, fidelities = _fit_dataset(data, self._layout, real, executor, bar)
        return replace(self, angles=angles, fidelities=fidelities)

    @property
    def _n_wires(self) -> int:
        return len(self.circuit._sites)

    def _amplitudes(self) -> np.ndarray:
        """What the gates make of each row, on the data's own wires."""
        wire_of_site = np.zeros(len(self.circuit.wires), np.int64)
        wire_of_site[list(self.circuit._sites)] = np.arange(self._n_wires)
        gates = relabel(self.circuit._gates, wire_of_site.tolist())
        return simulate_rows(gates, self.angles, self._n_wires)


def embed(
    X: Any,
    *,
    cnots: int,
    coupling: Any = None,
    seed: Any = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Embedding:
    """Find one shallow circuit that prepares every row of a dataset, each from angles of its own.

    It stands in for ``qml.AmplitudeEmbedding(row, range(n), pad_with=0, normalize=True)``, up to a
    global phase. The order of the wires and the places of the gates are chosen on a sample of the
    rows. Real data gets CNOTs and RYs alone.

    Args:
        X: The rows, as (samples, features): a list, or an array of NumPy, torch, pandas or
            scipy.sparse. For data that is larger than memory, pass what can be sliced, such as a
            ``np.memmap`` or an HDF5 dataset, or an iterable of rows or of batches of rows.
        cnots: The most CNOTs that the circuit may have.
        coupling: A chip, as for :func:`synthesize`. CNOTs then lie on its links, and
            ``circuit.placement`` says which qubit holds each wire.
        seed: Seeds the sample and the order.
        executor: A ``concurrent.futures.Executor``, such as Dask's ``client.get_executor()``, for
            chunks of rows. The result does not depend on it.
        progress: Whether to show a progress bar. By default long runs in a terminal or notebook do.

    Returns:
        An :class:`Embedding`, whose fidelities are measured from its gates.

    Raises:
        ValueError: If a row is zero or not finite, and the message names it. Also if there are
            more than 2²⁰ features, or the chip is too small.

    **Example**

    >>> X = np.random.default_rng(0).random((100, 8))
    >>> embedding = plm.embed(X, cnots=5, seed=0)
    >>> @qml.qnode(qml.device("default.qubit", wires=3))
    ... def probabilities(angles):
    ...     embedding.circuit.operations(angles)
    ...     return qml.probs()
    >>> exact = X**2 / np.sum(X**2, axis=1, keepdims=True)
    >>> np.allclose(probabilities(embedding.angles), exact, atol=1e-3)
    True
    """
    cnots = _checks.integer("cnots", cnots, 0)
    rng, executor = _checks.generator(seed), _checks.executor(executor)
    data = Dataset(X)
    chip = Chip.choose(tuple(range(data.n_wires)), None, coupling)
    with progress_bar("embedding", progress, total=data.n_rows, unit="row") as bar:
        sample = data.sample(_SAMPLE_ROWS if data.n_wires <= 12 else _SAMPLE_ROWS // 4, rng)
        is_whole = len(sample) == data.n_rows
        _, layout, order = choose_layout(sample, cnots, chip, is_whole, rng, executor)
        angles, fidelities = _fit_dataset(data, layout, data.real, executor, bar)

    gates, _ = compile_rows(RowFit(sample[:1]).grow_to(layout), data.n_wires)
    table = np.column_stack([gates, np.zeros(len(gates))])
    table[gates[:, 0] != CNOT, 3] = angles[0]
    sites = chip.sites if coupling is None else [chip.sites[at] for at in np.argsort(order)]
    circuit = chip.circuit(relabel(table, sites), sites, 1 - fidelities[0])
    circuit = chip.move_to_best_qubits(circuit)
    return Embedding(circuit, angles, fidelities, layout, data.n_features, column_names(X))


def _fit_dataset(
    data: Dataset, layout: np.ndarray, real: bool, executor: Executor | None, bar: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The angles and the fidelity of every row."""
    chunks = _refuse_complex(data.chunks()) if real else (c.astype(complex) for c in data.chunks())
    fit, parts = partial(_fit_chunk, layout), []
    for part in _map_lazily(executor, fit, chunks) if executor else map(fit, chunks):
        parts.append(part)
        bar.update(len(part[1]))
    angles, fidelities = map(np.concatenate, zip(*parts))
    return angles, fidelities


def _refuse_complex(chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    start = 0
    for chunk in chunks:
        if np.iscomplexobj(chunk):
            raise ValueError(
                f"X is complex in row {start + chunk.imag.any(axis=1).argmax()}, and the circuit "
                "was chosen for real rows. Call embed on data with complex rows among its first."
            )
        start += len(chunk)
        yield chunk


def _fit_chunk(layout: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n_wires = vectors.shape[1].bit_length() - 1
    fit = RowFit(vectors).grow_to(layout)
    fit.sweep(FINAL_SWEEPS)
    gates, angles = compile_rows(fit, n_wires)
    overlaps = np.sum(vectors.conj() * simulate_rows(gates, angles, n_wires), axis=1)
    return angles, np.minimum(np.abs(overlaps) ** 2, 1.0)


def _map_lazily(
    executor: Executor, function: Callable[[np.ndarray], Any], chunks: Iterable[np.ndarray]
) -> Iterator[Any]:
    """As ``executor.map``, which would read all the chunks before it gave a result."""
    queue: deque[Future[Any]] = deque()
    try:
        for chunk in chunks:
            queue.append(executor.submit(function, chunk))
            while queue and (queue[0].done() or len(queue) * chunk.nbytes > _QUEUED_BYTES):
                yield queue.popleft().result()
        while queue:
            yield queue.popleft().result()
    finally:
        for future in queue:
            future.cancel()


def _is_layout(layout: Any, n_wires: int, cnots: int) -> bool:
    """The kernels check no bounds, so a layout from a file is checked here."""
    if not isinstance(layout, np.ndarray) or layout.dtype != np.int64 or layout.shape[1:] != (4,):
        return False
    first, second = layout[:, 0], layout[:, 1]
    in_range = (layout >= 0).all() and (np.maximum(first, second) < max(n_wires, 2)).all()
    known = (first != second).all() and (layout[:, KIND] <= INSERTED).all()
    return bool(in_range and known and count_cnots(layout) == cnots)
