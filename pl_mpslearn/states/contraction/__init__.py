"""Differentiable contraction of a tree in torch: expectation values and overlaps."""

from ..block import shapes_of
from .expectation import Contraction, expval, flatten, matrix_shapes, unflatten

__all__ = ["Contraction", "expval", "flatten", "matrix_shapes", "shapes_of", "unflatten"]
