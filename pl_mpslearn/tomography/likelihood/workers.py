"""Where the shards of a likelihood are computed: here, on threads, or on a user's executor.

An executor cannot address a worker. So a task names its shard, a worker that lacks it asks for
it, and keeps it until the fit no longer holds that shard or has ended.
"""

from __future__ import annotations

import os
import platform
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from threadpoolctl import ThreadpoolController

from ..._executors import map_on
from .products import TableBuffer
from .shard import Shard

T = TypeVar("T")

#: A worker that missed the end of a fit drops its shards after this many idle seconds. Arbitrary.
_IDLE_SECONDS = 120
#: The end of a fit is announced at most this many times. Each task holds its worker for this many
#: seconds, so that the next goes to another. Arbitrary.
_ANNOUNCEMENTS, _HOLD_SECONDS = 5, 0.02

_kept_lock, _blas_lock = threading.Lock(), threading.Lock()
#: On a worker: for each fit, its shards by name, and the timer that will drop them.
_kept: dict[str, tuple[dict[str, Shard], threading.Timer]] = {}


class Workers:
    """Computes shards. The result does not depend on where, or on how many at a time.

    Args:
        executor: Takes the shards of a likelihood that has several.
        on_evaluation: Called with the bond and the number of shots after each evaluation.
    """

    def __init__(
        self,
        executor: Executor | None = None,
        on_evaluation: Callable[[int, int], None] | None = None,
    ) -> None:
        self.executor = executor
        self.on_evaluation = on_evaluation or (lambda bond, shots: None)
        self._fit = uuid.uuid4().hex
        self._names: WeakKeyDictionary[Shard, str] = WeakKeyDictionary()
        self._holders: set[str] = set()

    def map(
        self, method: Callable[..., T], shards: Sequence[Shard], arguments: tuple[Any, ...]
    ) -> list[T]:
        """``method(shard, *arguments)`` for each shard."""
        executor = self.executor
        if executor is None or len(shards) == 1:
            return [method(shard, *arguments) for shard in shards]
        if isinstance(executor, ThreadPoolExecutor):
            return list(executor.map(lambda shard: method(shard, *arguments), shards))

        def submit(shard: Shard, send: bool) -> Future[tuple[str, Any]]:
            name = self._names.setdefault(shard, uuid.uuid4().hex)
            live, sent = list(self._names.values()), shard if send else None
            return executor.submit(_on_worker, self._fit, live, name, sent, method, arguments)

        futures = [submit(shard, shard not in self._names) for shard in shards]
        for index, shard in enumerate(shards):
            if futures[index].result()[1] is None:
                futures[index] = submit(shard, True)
        holders, results = zip(*(future.result() for future in futures))
        self._holders.update(holders)
        return list(results)

    def release(self) -> None:
        """Have each worker drop the shards of this fit."""
        for _ in range(_ANNOUNCEMENTS):
            if self._holders:
                # Dask would merge tasks that have equal arguments.
                tasks = [uuid.uuid4().hex for _ in range(2 * len(self._holders))]
                self._holders -= set(map_on(self.executor, partial(_end_fit, self._fit), tasks))


@contextmanager
def workers(
    executor: Executor | None = None, on_evaluation: Callable[[int, int], None] | None = None
) -> Iterator[Workers]:
    """Workers for one fit: ``executor``, or else the threads that BLAS was given.

    BLAS gains nothing from them on matrices this small, and is held to one for the while.
    """
    cores = max((library["num_threads"] for library in _blas().info()), default=1)
    with _one_blas_thread(), ThreadPoolExecutor(cores) as threads:
        pool = Workers(executor or (threads if cores > 1 else None), on_evaluation)
        try:
            yield pool
        finally:
            TableBuffer.release()
            with suppress(Exception):  # An executor that has broken must not hide why.
                pool.release()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Limit BLAS, unless another thread has: the limit is the process's, so one owns it at a time.

    A second owner would take the first one's limit for the setting to restore.
    """
    if not _blas_lock.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _blas_lock.release()


def _worker_name() -> str:
    return f"{platform.node()}/{os.getpid()}"


def _on_worker(
    fit: str,
    live: list[str],
    name: str,
    sent: Shard | None,
    method: Callable[..., T],
    arguments: tuple[Any, ...],
) -> tuple[str, T | None]:
    """This worker's name, and the result for the named shard, or ``None`` to ask for that shard."""
    timer = threading.Timer(_IDLE_SECONDS, _drop, [fit])
    timer.daemon = True
    with _kept_lock:
        shards, earlier = _kept.get(fit, ({}, timer))
        if sent is not None:
            shards.setdefault(name, sent)
        _kept[fit] = {key: shards[key] for key in live if key in shards}, timer
    if earlier is not timer:
        earlier.cancel()
    timer.start()
    if name not in shards:
        return _worker_name(), None
    with _one_blas_thread():
        return _worker_name(), method(shards[name], *arguments)


def _drop(fit: str) -> None:
    with _kept_lock:
        if fit in _kept:
            _kept.pop(fit)[1].cancel()
    TableBuffer.release()


def _end_fit(fit: str, _task: str) -> str:
    _drop(fit)
    time.sleep(_HOLD_SECONDS)
    return _worker_name()
