"""A class's scores on a device: prepare the sample, undo the class's circuit, and look for zeros.

With the free wires last, a sample lies in a class of rank r when the outcome is a number below r.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import pennylane as qml
import torch

from .. import _checks
from ..templates.qnode import check_device
from .qnodes import run_qnode
from .samples import Trees, Vectors


def measured(tree: Any, samples: Vectors | Trees, device: Any, options: Any) -> torch.Tensor:
    """The weight of each sample in ``tree``, which is an ansatz or a subspace."""
    check_device(device, tree.wires)
    free = getattr(tree, "free_wires", ())
    order = [wire for wire in tree.wires if wire not in free] + list(free)
    prefixes = _prefixes_below(getattr(tree, "rank", 1), len(order))
    # With shots, PennyLane lists all eigenvalues of a projector, so long chains count their bits.
    counting = len(order) > _checks.MAX_DENSE_WIRES and bool(options.get("shots") or device.shots)

    def circuit(prepare: Callable[[], Any]) -> Any:
        prepare()
        qml.adjoint(tree.circuit, lazy=False)()
        if counting:
            return qml.sample(wires=order)
        return [qml.expval(qml.Projector(bits, order[: len(bits)])) for bits in prefixes]

    def run(prepare: Callable[[], Any]) -> torch.Tensor:
        """The chance of each prefix, after any axis of shot bins and before any of the batch."""
        if not counting:
            return run_qnode(tree, partial(circuit, prepare), device, options)
        with torch.no_grad():
            shots = run_qnode(tree, partial(circuit, prepare), device, options)
        hits = [(shots[..., : len(bits)] == shots.new_tensor(bits)).all(-1) for bits in prefixes]
        return torch.stack(hits, -1).to(shots).mean(-2) + _without_gradient(tree)

    results = [run(prepare) for prepare in samples.preparations(tree.wires)]
    if isinstance(samples, Trees) and samples.shape:
        return torch.stack(results, -1).sum(-2)
    return results[0].sum(-1 - len(samples.shape))


def _prefixes_below(rank: int, n_bits: int) -> list[list[int]]:
    """The fewest starts of bitstrings that cover the numbers below ``rank``, each of them once."""
    bits = [rank >> place & 1 for place in reversed(range(n_bits))]
    return [[*bits[:at], 0] for at, bit in enumerate(bits) if bit]


def _without_gradient(tree: torch.nn.Module) -> torch.Tensor:
    """A zero that refuses a backward pass, which would otherwise train the scale and no tree."""

    def refuse(_: torch.Tensor) -> NoReturn:
        raise ValueError(
            f"Scores from shots on more than {_checks.MAX_DENSE_WIRES} wires have no gradient. "
            "Train without a device, or without shots."
        )

    zero = 0 * next(tree.parameters()).sum()
    if zero.requires_grad:
        zero.register_hook(refuse)
    return zero
