"""Sixteen single-precision numbers as one value inside numba, held in vector registers.

The likelihood multiplies scattered rows by matrices of 4 to 64 columns, and an embedding fits
sixteen rows of data at once. BLAS would need those rows copied together first, and numba's own
loops keep their sums in memory. LLVM maps this type to whatever SIMD vectors the processor has.
Vectors take ``+``, ``-``, ``*`` and ``/``, entry by entry. No function here checks its bounds.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from ._kernels import kernel

LANES = 16

# Its functions take the typing context first, and are called without it.
intrinsic: Any = extending.intrinsic

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _entry(context: Any, builder: Any, signature: Any, array: Any, at: Any) -> Any:
    """The address of ``array[at]``, where the array is the first argument."""
    return builder.gep(context.make_array(signature.args[0])(context, builder, array).data, [at])


def _repeated(builder: Any, scalar: Any) -> Any:
    blank = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_INDICES, None))


@intrinsic
def zeros(typing: Any) -> Any:
    """Lanes of zeros."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """``array[at : at + LANES]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, *arguments)
        return builder.load(builder.bitcast(entry, _VECTOR.as_pointer()), align=4)

    return _LANES(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """``array[at : at + LANES] = lanes``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(entry, _VECTOR.as_pointer()), align=4)

    return types.none(array, types.intp, _LANES), emit


@intrinsic
def add_first(typing: Any, array: Any, at: Any, lanes: Any, count: Any) -> Any:
    """``array[at : at + count] += lanes[:count]``; the rest of the lanes add zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, *arguments[:2])
        address = builder.bitcast(entry, _VECTOR.as_pointer())
        limit = _repeated(builder, builder.trunc(arguments[3], cgutils.int32_t))
        wanted = builder.icmp_signed("<", ir.Constant(_INDICES, list(range(LANES))), limit)
        added = builder.select(wanted, arguments[2], ir.Constant(_VECTOR, None))
        builder.store(builder.fadd(builder.load(address, align=4), added), address, align=4)

    return types.none(array, types.intp, _LANES, types.intp), emit


@intrinsic
def multiply_add(typing: Any, array: Any, at: Any, lanes: Any, total: Any) -> Any:
    """``array[at] * lanes + total``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor = builder.load(_entry(context, builder, signature, *arguments[:2]))
        product = builder.fmul(_repeated(builder, factor), arguments[2], flags=["contract"])
        return builder.fadd(product, arguments[3], flags=["contract"])

    return _LANES(array, types.intp, _LANES, _LANES), emit


@intrinsic
def full(typing: Any, value: Any) -> Any:
    """A vector with ``value`` in every entry."""
    return _LANES(types.float32), lambda _, builder, __, values: _repeated(builder, values[0])


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """The square root of each entry."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _LANES(_LANES), emit


@kernel(forceinline=True)
def aligned(size: int) -> np.ndarray:
    """At least so many zeros that begin on a cache line, so that no SIMD load straddles two."""
    spare = np.zeros(size + LANES, np.float32)
    return spare[(-np.intp(spare.ctypes.data) // 4) % LANES :]


def _define_operator(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(_LANES, _LANES), emit

    @extending.overload(operation)
    def implementation(a, b):  # type: ignore[no-untyped-def]  # numba compares the signatures.
        return (lambda a, b: apply(a, b)) if a == b == _LANES else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
