"""Classifiers: small digits, Fashion-MNIST, and phases of matter from states learned from shots."""

from __future__ import annotations

import gzip
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qml
import torch
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC

import pl_mpslearn as plm

from ._cluster_ising import ground_states
from ._tools import cpu_time, table

Rows = Iterator[list[Any]]

#: Where Debian's package dataset-fashion-mnist puts its files.
FASHION = Path("/usr/share/datasets/fashion-mnist")


def train(model: Any, X: Any, y: Any, steps: int, rate: float, batch: int | None = None) -> None:
    """Adam on the cross-entropy. With batches, its rate falls along a cosine."""
    optimizer, rng = torch.optim.Adam(model.parameters(), lr=rate), np.random.default_rng(0)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        rows = rng.integers(len(y), size=batch) if batch else slice(None)
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(model(X[rows]), torch.tensor(y[rows])).backward()
        optimizer.step()
        if batch:
            schedule.step()


def percent(model: Any, X: Any, y: Any) -> float:
    return 100 * float(np.mean(model.predict(X) == y))


def digit_rows(seeds: range) -> Rows:
    images, labels = load_digits(return_X_y=True)
    scores: dict[str, list[float]] = {}
    for seed in seeds:
        X, X_test, y, y_test = train_test_split(
            images, labels, test_size=0.25, stratify=labels, random_state=seed
        )
        found = {}
        for rank in (1, 4):
            model = plm.TreeClassifier.from_data(X, y, rank=rank)
            found[f"rank {rank}, before training"] = percent(model, X_test, y_test)
            train(model, X, y, 100, 0.02)
            found[f"rank {rank}, 100 Adam steps"] = percent(model, X_test, y_test)
        for peer in (LogisticRegression(max_iter=1000), SVC()):
            found[type(peer).__name__] = percent(peer.fit(X, y), X_test, y_test)
        for name, value in found.items():
            scores.setdefault(name, []).append(value)
    for name, values in scores.items():
        yield [name, np.median(values), min(values)]


def fashion(part: str) -> tuple[np.ndarray, np.ndarray]:
    """The images of ``"train"`` or ``"t10k"`` as (images, 28, 28), and their labels."""

    def read(name: str, header: int) -> np.ndarray:
        content = gzip.decompress((FASHION / f"{part}-{name}-ubyte.gz").read_bytes())
        return np.frombuffer(content, np.uint8, offset=header)

    return read("images-idx3", 16).reshape(-1, 28, 28), read("labels-idx1", 8).astype(int)


def fashion_rows(quick: bool) -> Rows:
    (images, y), (test_images, y_test) = fashion("train"), fashion("t10k")
    settings = [(2, 3, 8)] if quick else [(2, 2, 1), (2, 2, 4), (2, 3, 8), (0, 3, 8)]
    for margin, width, rank in settings:
        padding = (0, 0), (margin, margin), (margin, margin)
        X, X_test = (np.pad(part, padding).reshape(len(part), -1) for part in (images, test_images))
        start = partial(plm.TreeClassifier.from_data, X, y, max_width=width, rank=rank)
        start_time, model = cpu_time(start)
        before = percent(model, X_test, y_test)
        train_time, _ = cpu_time(partial(train, model, X, y, 400 if quick else 1500, 0.02, 512))
        name = f"width {width}, rank {rank}, {X.shape[1]} features"
        cnots = plm.synthesize(model.trees[0].to_state()).cnot_count
        yield [name, before, percent(model, X_test, y_test), start_time, train_time, cnots]

    # Centred pixels in single precision are the form in which its solver converges soonest.
    mean = images.mean(axis=0)
    X, X_test = (np.float32((x - mean) / 255).reshape(len(x), -1) for x in (images, test_images))
    seconds, peer = cpu_time(lambda: LogisticRegression(max_iter=1000).fit(X, y))
    yield ["LogisticRegression", "", percent(peer, X_test, y_test), "", seconds, ""]


def learned_states(n: int, couplings: list[float], shots: int) -> list[plm.TreeState]:
    """Each coupling's ground state, learned from shots alone."""
    exact, states, fidelities, seconds = ground_states(n, couplings), [], [], []
    for seed, coupling in enumerate(couplings):
        source, device = plm.MPSTreePrep(exact[coupling]), qml.device("mpslearn.mps", seed=seed)
        learn = partial(plm.learn, source, device, shots=shots, bond_dim=4, seed=seed)
        with warnings.catch_warnings(action="ignore"):  # Few shots and a low bond are the point.
            time, result = cpu_time(learn)
        states.append(result.state)
        fidelities.append(result.state.fidelity(exact[coupling]))
        seconds.append(time)
    print(
        f"\n{len(states)} states of {n} wires, {shots} shots each: median fidelity "
        f"{np.median(fidelities):.3f}, lowest {min(fidelities):.3f}; {np.median(seconds):.1f} s."
    )
    return states


def phase_couplings(n_held_out: int) -> tuple[list[float], list[float]]:
    """Training couplings, and others to test on, out to the edges of the gap from 0.9 to 1.1."""
    training, distances = np.array([0.15, 0.35, 0.55, 0.75]), np.linspace(0.1, 0.8, n_held_out // 2)
    assert not np.isclose(training[:, None], distances).any()
    return [*(1 - training), *(1 + training)], [*(1 - distances), *(1 + distances)]


def phase_rows(states: list[plm.TreeState], couplings: list[float], n_training: int) -> Rows:
    labels = (np.array(couplings) > 1).astype(int)
    X, y = states[:n_training], labels[:n_training]
    X_test, y_test = states[n_training:], labels[n_training:]
    for rank in (1, 2):
        start_time, model = cpu_time(partial(plm.TreeClassifier.from_data, X, y, rank=rank))
        before, lowest = percent(model, X_test, y_test), model.scores(X_test).min().item()
        train_time, _ = cpu_time(partial(train, model, X, y, 30, 0.005))
        yield [rank, before, percent(model, X_test, y_test), lowest, start_time, train_time]


def main(quick: bool = False) -> None:
    """Print the tables."""
    table(
        "Digits, test accuracy in %",
        ["Model", "Median", "Lowest"],
        digit_rows(range(2 if quick else 5)),
    )
    if FASHION.is_dir():
        header = ["Model", "Before", "After", "from_data, s", "Training, s", "CNOTs of a class"]
        table("Fashion-MNIST, test accuracy in %", header, fashion_rows(quick))
    else:
        print("\nFashion-MNIST is skipped: install Debian's dataset-fashion-mnist.")
    n, n_held_out, shots = (16, 6, 5000) if quick else (48, 20, 20_000)
    training, held_out = phase_couplings(n_held_out)
    states = learned_states(n, training + held_out, shots)
    header = ["Rank", "Before", "After", "Lowest score", "from_data, s", "Training, s"]
    rows = phase_rows(states, training + held_out, len(training))
    table(f"Cluster-Ising phases, accuracy in % on {n_held_out} held-out couplings", header, rows)
