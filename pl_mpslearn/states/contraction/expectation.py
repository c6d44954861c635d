"""Exact, differentiable expectation values of a tree, with no device.

Operators are pushed up the tree, a level at a time. Junctions of equal level and size are stacked,
so that one product serves them all. The isometries are one flat tensor, so that a gradient flows
through one gather. Light cones could do this too, but ``benchmarks/gradients.py`` finds them
slower, and they take neither long words nor a GPU.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import torch

from ... import _checks
from ..block import Block, Shape, shapes_of
from ..observables import PauliSums
from ..pauli import dense_word
from .junctions import NONE, Junction, plan_junctions

#: A contraction keeps the stacks of this many lists of observables. Arbitrary.
_KEPT = 8


def flatten(blocks: Sequence[Block]) -> torch.Tensor:
    """The entries of every isometry in one tensor."""
    return torch.from_numpy(np.concatenate([block.isometry.reshape(-1) for block in blocks]))


def matrix_shapes(shapes: Sequence[Shape]) -> list[tuple[int, int]]:
    """The rows and columns of each isometry."""
    return [(2 ** len(positions), 2**width) for positions, width in shapes]


def unflatten(flat: torch.Tensor, shapes: Sequence[Shape]) -> list[torch.Tensor]:
    """The isometries that :func:`flatten` joined."""
    sizes = matrix_shapes(shapes)
    parts = flat.split([rows * columns for rows, columns in sizes])
    return [part.view(size) for part, size in zip(parts, sizes)]


def expval(blocks: Sequence[Block], wires: Sequence[Hashable], H: Any) -> Any:
    """⟨H⟩ as a float, or an array for a list of observables."""
    with torch.no_grad():
        value = Contraction(shapes_of(blocks), wires)(flatten(blocks), H)
    return value.numpy() if value.ndim else value.item()


class Contraction:
    """Expectation values for trees of one shape. It keeps the stacks of the latest few ``H``.

    Modules that users saved whole with ``torch.save`` refer to this class by its name.
    """

    def __init__(self, shapes: Sequence[Shape], wires: Sequence[Hashable]) -> None:
        self._shapes, self._wires = shapes, wires
        self._known: list[tuple[Any, _Stacks]] = []

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Contraction, (self._shapes, self._wires)

    def __call__(self, flat: torch.Tensor, H: Any) -> torch.Tensor:
        sums = PauliSums(H, self._wires)
        weights = sums.coefficients.to(flat.device, flat.real.dtype)
        key = flat.dtype, flat.device, [list(item) for item in sums.sentences]
        stacks = next((stacks for known, stacks in self._known if known == key), None)
        if stacks is None:
            # Stacks built in inference mode could not be used for a gradient afterwards.
            with torch.inference_mode(False):
                stacks = _Stacks(self._shapes, sums, flat)
            self._known = [(key, stacks), *self._known[: _KEPT - 1]]
        values = stacks(flat, weights)
        return values[0] if sums.single else values


def _dimensions(junction: Junction) -> tuple[int, ...]:
    """Those of its inputs and its own, padded with zeros: fewer and larger stacks are quicker."""
    return tuple(max(4, 2**item.width) for item in (*junction.inputs, junction))


class _Stacks:
    """The stacks of one tree and one list of observables, from the leaves to the root."""

    def __init__(self, shapes: Sequence[Shape], sums: PauliSums, like: torch.Tensor) -> None:
        words = sums.words
        owners = [index for index, item in enumerate(sums.sentences) for _ in item]
        junctions = plan_junctions(shapes, words, owners)

        groups: dict[tuple[int, ...], list[Junction]] = defaultdict(list)
        for junction in junctions:
            if junction.recipes:
                groups[junction.level, *_dimensions(junction)].append(junction)
        # A junction's stack, and its first operator there.
        where: dict[Junction, tuple[int, int]] = {}
        self._stacks: list[_Stack] = []
        for _, group in sorted(groups.items()):
            starts = accumulate((len(junction.recipes) for junction in group), initial=0)
            where.update({junction: (len(self._stacks), at) for junction, at in zip(group, starts)})
            self._stacks.append(_Stack(group, where, len(words), like))

        offsets = list(accumulate((r * c for r, c in matrix_shapes(shapes)), initial=0))
        entries = [
            _entries(junction, offsets) for stack in self._stacks for junction in stack.junctions
        ]
        self._entries = _indices(np.concatenate([np.zeros(0, int), *entries]), like)
        self._sizes = [len(stack.junctions) * int(np.prod(stack.shape)) for stack in self._stacks]
        root = junctions[-1]
        self._rows = _indices([where[root][1] + row for row in root.inner.values()], like)
        self._constants = _indices([term for term, word in enumerate(words) if not word], like)
        self._owners = _indices([*root.inner, *(o for o, w in zip(owners, words) if not w)], like)
        self._count = len(sums.sentences)

    def __call__(self, flat: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        padded = torch.cat([flat, flat.new_tensor([0, 1])])
        factors = torch.cat([weights, weights.new_ones(1)]).to(flat.dtype)
        results: list[torch.Tensor] = []
        for stack, part in zip(
            self._stacks, padded.index_select(0, self._entries).split(self._sizes)
        ):
            results.append(stack(part, results, factors))
        # Without any word but the identity, the value must still be a function of the tree.
        inner = results[-1][self._rows, 0, 0] if results else flat[:0]
        values = torch.cat([inner.real, weights[self._constants]])
        return values.new_zeros(self._count).index_add(0, self._owners, values)


class _Stack:
    """Junctions of one level and size. An operator is V† (Σ L ⊗ R) V, with one L a product."""

    def __init__(
        self,
        junctions: list[Junction],
        where: dict[Junction, tuple[int, int]],
        terms: int,
        like: torch.Tensor,
    ) -> None:
        self.junctions = junctions
        self.shape = left, right, kept = _dimensions(junctions[0])
        operators: list[int] = []  # The junction of each operator.
        products: list[int] = []  # The operator of each product.
        summands: list[tuple[int, int]] = []  # The product and the term of each R.
        lefts, rights = [], []
        for index, junction in enumerate(junctions):
            for recipe in junction.recipes:
                seen: dict[int, int] = {}
                for a, b, term in recipe:
                    if a not in seen:
                        seen[a] = len(products)
                        products.append(len(operators))
                        lefts.append((junction.inputs[0], a))
                    summands.append((seen[a], terms if term == NONE else term))
                    rights.append((junction.inputs[1], b))
                operators.append(index)
        _checks.fits_in_memory(
            "Contracting H with this tree",
            16 * max(len(products) * left * max(left, right * kept), len(summands) * right**2),
            "Split H into parts and add their values, or use a narrower tree.",
        )
        self._left, self._right = _Pool(lefts, left, where, like), _Pool(rights, right, where, like)
        self._operator_junctions = _indices(operators, like)
        self._product_operators = _indices(products, like)
        self._product_junctions = self._operator_junctions[self._product_operators]
        self._summand_products, self._terms = _indices(summands, like).T.contiguous()

    def __call__(
        self, entries: torch.Tensor, results: list[torch.Tensor], factors: torch.Tensor
    ) -> torch.Tensor:
        left, right, kept = self.shape
        products, operators = len(self._product_junctions), len(self._operator_junctions)
        tensors = entries.view(-1, left, kept * right)
        summands = self._right(results) * factors[self._terms, None, None]
        sums = summands.new_zeros(products, right, right)
        sums = sums.index_add(0, self._summand_products, summands)
        kets = torch.bmm(self._left(results), tensors.index_select(0, self._product_junctions))
        kets = torch.bmm(kets.view(products, left * kept, right), sums.mT)
        kets = kets.new_zeros(operators, left * kept, right).index_add(
            0, self._product_operators, kets
        )
        kets = kets.view(operators, left, kept, right).mT.reshape(operators, -1, kept)
        bras = entries.view(-1, left, kept, right).transpose(1, 2).reshape(-1, kept, left * right)
        return torch.bmm(bras.conj().index_select(0, self._operator_junctions), kets)


class _Pool:
    """Gathers the operators on one side of a stack, from constants and from earlier stacks."""

    def __init__(
        self,
        wanted: list[tuple[Junction, int]],
        dimension: int,
        where: dict[Junction, tuple[int, int]],
        like: torch.Tensor,
    ) -> None:
        words: dict[str, int] = {}
        picks = []  # (stack, row), with stack NONE for a constant.
        for junction, operator in wanted:
            if operator != NONE and junction.inputs:
                picks.append((where[junction][0], where[junction][1] + operator))
            else:
                word = "" if operator == NONE else junction.words[operator]
                picks.append((NONE, words.setdefault(word, len(words))))
        # A narrow word repeats along the diagonal, where it meets only padding.
        matrices = [np.kron(np.eye(dimension >> len(word)), dense_word(word)) for word in words]
        constants = np.array(matrices).reshape(-1, dimension, dimension)
        self._constants = torch.from_numpy(constants).to(like.device, like.dtype)
        lengths = {NONE: len(words)}
        for stack, row in picks:
            lengths[stack] = max(lengths.get(stack, 0), row + 1)
        starts = dict(zip(lengths, accumulate(lengths.values(), initial=0)))
        self._sources = list(lengths.items())[1:]
        self._rows = _indices([starts[stack] + row for stack, row in picks], like)

    def __call__(self, results: list[torch.Tensor]) -> torch.Tensor:
        parts = [results[stack][:length] for stack, length in self._sources]
        return torch.cat([self._constants, *parts]).index_select(0, self._rows)


def _entries(junction: Junction, offsets: list[int]) -> np.ndarray:
    """Where each entry of a junction's padded (left, kept, right) tensor is in the flat tensor."""
    left, right, kept = (2**item.width for item in (*junction.inputs, junction))
    zero = offsets[-1]  # A 0 and a 1 follow the isometries.
    if junction.block is None:
        source: np.ndarray = zero + np.eye(kept, dtype=int)
    else:
        source = np.arange(offsets[junction.block], offsets[junction.block + 1])
    out = np.full(_dimensions(junction), zero)
    out[:left, :right, :kept] = source.reshape(left, right, kept)
    return out.transpose(0, 2, 1).reshape(-1)


def _indices(values: Any, like: torch.Tensor) -> torch.Tensor:
    return torch.as_tensor(np.asarray(values, np.int64), device=like.device)
