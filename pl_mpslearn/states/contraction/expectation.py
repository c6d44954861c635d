"""Exact, differentiable expectation values of a tree, with no device."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pennylane as qml
import torch

from ..block import Block, Shape, shapes_of
from ..observables import check_observables, coefficients, sentence
from .flat import flatten
from .program import Program


def expval(blocks: Sequence[Block], wires: Sequence[Hashable], H: Any) -> Any:
    """⟨H⟩ as a float, or an array for a list of observables."""
    with torch.no_grad():
        value = Contraction(shapes_of(blocks), wires)(flatten(blocks), H)
    return value.numpy() if value.ndim else value.item()


class Contraction:
    """Expectation values for trees of one shape. It keeps the programs of the latest few ``H``."""

    _KEPT = 8

    def __init__(self, shapes: Sequence[Shape], wires: Sequence[Hashable]) -> None:
        self._shapes, self._wires = shapes, wires
        self._programs: list[tuple[Any, Program]] = []

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Contraction, (self._shapes, self._wires)

    def __call__(self, flat: torch.Tensor, H: Any) -> torch.Tensor:
        observables, single = check_observables(H, self._wires)
        with qml.QueuingManager.stop_recording():
            sentences = [sentence(item) for item in observables]
        weights = coefficients(sentences).to(flat.device, flat.real.dtype)
        key = flat.dtype, flat.device, [list(item) for item in sentences]
        program = next((program for known, program in self._programs if known == key), None)
        if program is None:
            # A program built in inference mode could not be used for a gradient afterwards.
            with torch.inference_mode(False):
                program = Program(self._shapes, self._wires, sentences, flat)
            self._programs = [(key, program), *self._programs[: self._KEPT - 1]]
        values = program(flat, weights)
        return values[0] if single else values
