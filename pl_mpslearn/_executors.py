"""Work on a user's executor, whose warnings reach the caller as if it had run here."""

from __future__ import annotations

import os
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

from . import _checks

T = TypeVar("T")
#: A warning's class and text.
Caught = tuple[type[Warning], str]

#: With the process id, which a fork changes and another machine may share, it names this process.
_TOKEN = uuid.uuid4()


def map_on(
    executor: Executor | None, function: Callable[..., T], *columns: Iterable[Any]
) -> list[T]:
    """The built-in ``map``, on ``executor`` if there is one."""
    if executor is None:
        return list(map(function, *columns))
    answers = list(executor.map(partial(_call, (_TOKEN, os.getpid()), function), *columns))
    for category, text in dict.fromkeys(item for _, caught in answers for item in caught):
        if category is UserWarning:
            _checks.warn(text)
        else:
            warnings.warn(text, category, stacklevel=2)
    return [result for result, _ in answers]


def _call(caller: Any, function: Callable[..., T], *arguments: Any) -> tuple[T, list[Caught]]:
    if caller == (_TOKEN, os.getpid()):  # A thread of the caller's, which shares its filters.
        return function(*arguments), []
    with _COLLECTOR.collecting() as caught:
        return function(*arguments), caught


class _Collector:
    """Collects warnings by thread.

    ``warnings.catch_warnings`` changes the whole process, and a worker may run several tasks at
    once. So the first task to start enters it, and the last to end leaves it.
    """

    def __init__(self) -> None:
        self._lock, self._stack = threading.Lock(), ExitStack()
        self._by_thread: dict[int, list[Caught]] = {}

    @contextmanager
    def collecting(self) -> Iterator[list[Caught]]:
        caught: list[Caught] = []
        with self._lock:
            if not self._by_thread:
                self._stack.enter_context(warnings.catch_warnings(action="always"))
                warnings.showwarning = partial(self._show, warnings.showwarning)
            self._by_thread[threading.get_ident()] = caught
        try:
            yield caught
        finally:
            with self._lock:
                del self._by_thread[threading.get_ident()]
                if not self._by_thread:
                    self._stack.close()

    def _show(self, usual: Callable[..., None], message: Any, category: Any, *rest: Any) -> None:
        if (caught := self._by_thread.get(threading.get_ident())) is None:
            usual(message, category, *rest)
        else:
            caught.append((category, str(message)))


_COLLECTOR = _Collector()
