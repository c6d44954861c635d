"""Where the shards of a likelihood are computed: here, on threads, or on a user's executor."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

from threadpoolctl import ThreadpoolController

from .products import TableBuffer
from .shard import Evaluation, Shard

#: A worker forgets the shards that it has not been asked for longest, beyond this many.
_KEPT_SHARDS = 32
_kept: dict[str, Shard] = {}
_kept_lock = threading.Lock()


class Workers:
    """Computes shards. The result does not depend on where, or on how many at a time.

    Args:
        executor: Takes the shards of a likelihood that has several.
        on_step: Called with the bond and the number of shots after each evaluation.
    """

    def __init__(
        self, executor: Executor | None = None, on_step: Callable[[int, int], None] | None = None
    ) -> None:
        self._executor, self.on_step = executor, on_step or (lambda bond, shots: None)
        self._names: WeakKeyDictionary[Shard, str] = WeakKeyDictionary()

    def spread(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        """``function`` of each row of ``columns``, for work that keeps nothing on a worker."""
        return list((self._executor.map if self._executor else map)(function, *columns))

    def map(self, shards: Sequence[Shard], *arguments: Any) -> list[Evaluation]:
        """``shard(*arguments)`` for each shard."""
        executor = self._executor
        if executor is None or len(shards) == 1:
            return [shard(*arguments) for shard in shards]
        if isinstance(executor, ThreadPoolExecutor):
            return list(executor.map(lambda shard: shard(*arguments), shards))

        def submit(shard: Shard, send: bool) -> Any:
            name = self._names.setdefault(shard, uuid.uuid4().hex)
            return executor.submit(_on_worker, name, shard if send else None, arguments)

        # An executor keeps no state, so the shots travel again only to a worker that lacks them.
        futures = [submit(shard, shard not in self._names) for shard in shards]
        futures = [f if f.result() else submit(s, True) for f, s in zip(futures, shards)]
        return [future.result() for future in futures]


@contextmanager
def workers(
    executor: Executor | None = None, on_step: Callable[[int, int], None] | None = None
) -> Iterator[Workers]:
    """Workers for one fit: ``executor``, or else the threads that BLAS was given.

    BLAS gains nothing from them on matrices this small, and is held to one for the while.
    """
    cores = max((library["num_threads"] for library in _blas().info()), default=1)
    with _blas().limit(limits=1), ThreadPoolExecutor(cores) as threads:
        try:
            yield Workers(executor or (threads if cores > 1 else None), on_step)
        finally:
            TableBuffer.release()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _on_worker(name: str, sent: Shard | None, arguments: tuple[Any, ...]) -> Evaluation | None:
    """Compute the shard of this name, or return ``None`` to ask for it."""
    with _kept_lock:
        shard = _kept.pop(name, sent)
        if shard is None:
            return None
        _kept[name] = shard
        for old in list(_kept)[:-_KEPT_SHARDS]:
            del _kept[old]
    with _blas().limit(limits=1):
        return shard(*arguments)
