"""The chain rule from the parameters of the gates to the user's weights.

To build the operators of a 100-wire ansatz takes hundreds of times as long as one gradient of its
overlap. So the ansatz is called once, on a tensor that records every torch call made with it, and
torch differentiates those calls alone. Most are indexing, which folds into one gather. If the map
is affine, as it is for PennyLane's templates, it becomes a sparse matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from inspect import isfunction
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import scipy.sparse
import torch
from torch.utils._pytree import tree_leaves, tree_map

#: From some weights to some parameters, and to the function that takes a gradient back.
Pullback = Callable[[np.ndarray], np.ndarray]
PartialMap = Callable[[np.ndarray], tuple[np.ndarray, Pullback]]


@dataclass(frozen=True)
class _TensorRef:
    """Stands for a recorded tensor among the arguments of a call."""

    index: int


class _Call(NamedTuple):
    function: Callable[..., Any]
    arguments: Any
    keywords: Any
    inputs: list[int]
    outputs: list[int]


@dataclass
class _CallLog:
    """The tensors that depend on the weights, which are the first, and the calls that made them."""

    tensors: list[torch.Tensor] = field(default_factory=list)
    calls: list[_Call] = field(default_factory=list)
    has_mutations: bool = False

    def adopt(self, tensor: Any) -> int:
        if not isinstance(tensor, Traced):
            tensor.__class__, tensor.record, tensor.slot = Traced, self, len(self.tensors)
            self.tensors.append(tensor)
        return int(tensor.slot)

    def run(self, function: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
        name = getattr(function, "__name__", "")
        mutates = name == "__setitem__" or (name.endswith("_") and not name.endswith("__"))
        if mutates and not isinstance(arguments[0], Traced):  # A buffer is about to be filled.
            blank = arguments[0].clone()
            self.calls.append(_Call(torch.clone, (blank,), {}, [], [self.adopt(arguments[0])]))
        slots, named = tree_map(_as_slot, (arguments, keywords))
        result = function(*arguments, **keywords)
        made = [item for item in tree_leaves(result) if isinstance(item, torch.Tensor)]
        if made or mutates:
            inputs = [
                item.index for item in tree_leaves((slots, named)) if isinstance(item, _TensorRef)
            ]
            function = _tensor_methods().get(function, function)
            self.calls.append(_Call(function, slots, named, inputs, list(map(self.adopt, made))))
            self.has_mutations |= mutates
        return result


@cache
def _tensor_methods() -> dict[Any, Callable[..., Any]]:
    """Stand-ins that pickle, as some of torch's own operators do not."""
    names = [name for name in dir(torch.Tensor) if name.startswith("__")]
    methods = {name: getattr(torch.Tensor, name) for name in names}
    return {method: partial(_call, name) for name, method in methods.items() if isfunction(method)}


def _call(name: str, *arguments: Any, **keywords: Any) -> Any:
    return getattr(torch.Tensor, name)(*arguments, **keywords)


def _as_slot(item: Any) -> Any:
    if isinstance(item, Traced):
        return _TensorRef(item.slot)
    return item.detach().clone() if isinstance(item, torch.Tensor) else item


class Traced(torch.Tensor):
    """A tensor that depends on the weights. NumPy's functions are passed on to torch's."""

    __module__ = "torch"  # PennyLane tells the interface from this.
    record: _CallLog
    slot: int

    @classmethod
    def start(cls, point: np.ndarray) -> Any:
        """The weights of a new record."""
        weights = torch.tensor(point, requires_grad=True)
        _CallLog().adopt(weights)
        return weights

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        traced = next(item for item in tree_leaves((args, kwargs)) if isinstance(item, Traced))
        with torch._C.DisableTorchFunctionSubclass():
            if getattr(func, "__name__", "") == "__get__":
                if not isinstance(value := func(*args), torch.Tensor):
                    return value  # Such as the shape.
                func, args = getattr, (args[0], func.__self__.__name__)
            return traced.record.run(func, args, kwargs or {})

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """An array of traced numbers, so that ``np.array([w[0], w[1]])`` keeps the record."""
        if not self.requires_grad or dtype not in (None, object):
            return np.asarray(self.numpy(), dtype)
        entries = np.empty(tuple(self.shape), object)
        for index in np.ndindex(entries.shape):
            entries[index] = self[index]
        return entries

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        function = getattr(torch, {"power": "pow"}.get(ufunc.__name__, ufunc.__name__), None)
        if function is None or method != "__call__" or options:
            return NotImplemented
        return function(*(x if torch.is_tensor(x) else torch.tensor(np.array(x)) for x in inputs))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function.__name__ in _ARRAY_FUNCTIONS:
            return getattr(qml.math, function.__name__)(*args, **kwargs)
        return function._implementation(*args, **kwargs)

    def __deepcopy__(self, memo: Any) -> Traced:
        return self


#: NumPy's functions that ``qml.math`` can do in torch.
_ARRAY_FUNCTIONS = {"clip", "concatenate", "cumsum", "dot", "hstack", "mean", "outer", "reshape"}
_ARRAY_FUNCTIONS |= {"roll", "stack", "sum", "tensordot", "tile", "transpose", "vstack", "where"}


class ParameterMap:
    """The entries of some traced tensors, one after another, as a function of the weights.

    Args:
        weights: From :meth:`Traced.start`.
        parameters: Real tensors that were computed from it.
        other_point: Weights far from those, at which to see whether the map is affine.

    Attributes:
        jacobian: (parameters, weights). Unless the map is affine, only its pattern holds always.
        is_affine: Whether the parameters are ``jacobian @ weights`` plus a constant.
    """

    def __init__(self, weights: Any, parameters: Sequence[Any], other_point: np.ndarray) -> None:
        record = weights.record
        self._calls, self._has_mutations = record.calls, record.has_mutations
        with torch._C.DisableTorchFunctionSubclass():
            point = weights.detach().numpy().copy()
            self._slots, self._entries = _fold_views(record, parameters)
        self.jacobian, self.is_affine = self._differentiate(point), False
        self._constant = self(point) - self.jacobian @ point
        linear = self.jacobian @ other_point + self._constant
        self.is_affine = np.allclose(linear, self(other_point), rtol=1e-9, atol=1e-9)
        if not self.is_affine:  # One point may lie where a function such as ReLU is flat.
            self.jacobian = abs(self.jacobian).maximum(abs(self._differentiate(-point)))

    def __call__(self, point: np.ndarray) -> np.ndarray:
        if self.is_affine:
            return np.asarray(self.jacobian @ point + self._constant)
        function = self.restrict(np.arange(len(self._slots)), np.arange(len(point)), point)
        return function(point)[0]

    def restrict(self, rows: np.ndarray, free: np.ndarray, point: np.ndarray) -> PartialMap:
        """Some parameters as a function of some weights, with the others as in ``point``."""
        if self.is_affine:
            matrix = self.jacobian[rows][:, free]
            constant, transpose = self(point)[rows] - matrix @ point[free], matrix.T.tocsr()
            return lambda values: (matrix @ values + constant, transpose.dot)

        slots, slot_of_row = np.unique(self._slots[rows], return_inverse=True)
        calls, point = self._calls_for(slots), point.copy()

        @torch.enable_grad()
        def evaluate(values: np.ndarray) -> tuple[np.ndarray, Pullback]:
            point[free] = values
            weights = torch.tensor(point, requires_grad=True)
            tensors = _replay(calls, weights)
            parts = [weights[:0], *(tensors[slot].reshape(-1) for slot in slots.tolist())]
            starts = np.cumsum([len(part) for part in parts])
            parameters = torch.cat(parts)[starts[slot_of_row] + self._entries[rows]]

            def pull_back(gradient: np.ndarray) -> np.ndarray:
                (result,) = torch.autograd.grad(parameters, weights, torch.from_numpy(gradient))
                return result.numpy()[free]

            return parameters.detach().numpy(), pull_back

        return evaluate

    def _calls_for(self, slots: np.ndarray) -> list[_Call]:
        """The calls that some tensors depend on. A change in place may reach any, through views."""
        needed, calls = set(slots.tolist()), []
        for call in reversed(self._calls):
            if self._has_mutations or not needed.isdisjoint(call.outputs):
                calls.append(call)
                needed.update(call.inputs)
        return calls[::-1]

    def _differentiate(self, point: np.ndarray) -> Any:
        weights = torch.tensor(point, requires_grad=True)
        tensors = _replay(self._calls_for(self._slots), weights)
        columns, values = [np.zeros(0, int)], [np.zeros(0)]
        for slot, entry in zip(self._slots.tolist(), self._entries.tolist()):
            if slot == 0:
                columns.append(np.array([entry]))
                values.append(np.ones(1))
                continue
            parameter = tensors[slot].reshape(-1)[entry] + 0 * weights[0]  # It may be detached.
            row = torch.autograd.grad(parameter, weights, retain_graph=True)[0].numpy()
            columns.append(np.flatnonzero(np.nan_to_num(row)))
            values.append(row[columns[-1]])
        data = np.concatenate(values), np.concatenate(columns), np.cumsum(list(map(len, columns)))
        return scipy.sparse.csr_array(data, shape=(len(self._slots), len(point)))


def _fold_views(record: _CallLog, parameters: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """For each entry of the parameters, the slot of the tensor that it views, and its place."""
    owners: dict[int, Any] = {}
    for tensor in record.tensors:
        owners.setdefault(tensor.untyped_storage().data_ptr(), tensor)
    slots, entries = [np.zeros(0, int)], [np.zeros(0, int)]
    for tensor in parameters:
        owner = owners[tensor.untyped_storage().data_ptr()]
        is_plain = owner.is_contiguous() and not owner.storage_offset() and not tensor.is_neg()
        if is_plain and owner.dtype == tensor.dtype and tensor.requires_grad:
            axes = np.indices(tensor.shape).reshape(tensor.ndim, tensor.numel())
            entries.append(tensor.storage_offset() + np.array(tensor.stride(), int) @ axes)
        else:
            owner = tensor
            entries.append(np.arange(tensor.numel()))
        slots.append(np.full(tensor.numel(), owner.slot))
    return np.concatenate(slots), np.concatenate(entries)


def _replay(calls: Sequence[_Call], weights: torch.Tensor) -> dict[int, torch.Tensor]:
    tensors = {0: weights}

    def fill(item: Any) -> Any:
        if isinstance(item, _TensorRef):
            return tensors[item.index]
        return type(item)(map(fill, item)) if type(item) in (list, tuple) else item

    for function, arguments, keywords, _, outputs in calls:
        result = function(*fill(arguments), **{key: fill(item) for key, item in keywords.items()})
        made = [result] if isinstance(result, torch.Tensor) else tree_leaves(result)
        tensors.update(zip(outputs, filter(torch.is_tensor, made)))
    return tensors
