"""What the steps of a run share: its plan, its shots so far, and its randomness."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..states.block import Block
from ..tomography import readout
from ..tomography.records import Record, join
from .journal import Journal
from .plan import Plan
from .requests import Request, same_blocks

T = TypeVar("T")
#: A part of the protocol. It yields requests and is sent their records, so it needs no device.
Steps = Generator[Request, Record, T]


@dataclass
class Run:
    """A run in progress.

    Attributes:
        plan: Its options.
        wires: The labels, in chain order. Everything else goes by position.
        journal: Its memory.
        executor: Where to make estimates that do not depend on each other.
        records: Every shot so far, in order.
        calibration: The record of the readout circuits, once there is one.
    """

    plan: Plan
    wires: tuple[Hashable, ...]
    journal: Journal
    executor: Executor | None
    records: list[Record] = field(default_factory=list)
    calibration: Record | None = None

    @property
    def spent(self) -> int:
        """The shots taken so far."""
        return sum(record.shots for record in self.records)

    @property
    def flips(self) -> np.ndarray:
        """Each wire's two readout error rates; zeros without a calibration."""
        if self.calibration is None:
            return np.zeros((self.plan.n_wires, 2))
        return readout.flip_rates(self.calibration)

    @property
    def layer_records(self) -> list[Record]:
        """The shots that estimates may be made from. All others are held out."""
        return [record for record in self.records if record.kind == "layer"]

    def pooled(self, blocks: tuple[Block, ...]) -> Record:
        """All the layer shots that were taken behind exactly these blocks."""
        return join([r for r in self.layer_records if same_blocks(r.blocks, blocks)])

    def rng(self) -> np.random.Generator:
        """The randomness of the next step."""
        return np.random.default_rng(self.journal.seed(0, len(self.records)))

    def measure(self, request: Request) -> Steps[Record]:
        """Hand a request to whoever drives the run, and keep its shots."""
        self.records.append((yield request))
        return self.records[-1]

    def remember(self, kind: Callable[..., T], compute: Callable[[], list[T]]) -> list[T]:
        """Return ``compute()``, a list of named tuples of this ``kind``, or its stored value."""
        return [kind(*fields) for fields in self.journal.remember(compute)]  # type: ignore[misc]

    def map(self, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """The built-in ``map``, on the executor if there is one."""
        return list((self.executor.map if self.executor else map)(function, *arguments))
