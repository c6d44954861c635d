"""Differentiable contraction of a tree in torch: expectation values and overlaps."""

from ..block import shapes_of
from .expectation import TreeExpectation, expval, flatten, matrix_shapes, unflatten

__all__ = ["TreeExpectation", "expval", "flatten", "matrix_shapes", "shapes_of", "unflatten"]
