"""What the stages of a run share: its options, its shots so far, and its randomness."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .._executors import map_on
from ..tomography import readout
from ..tomography.records import Record, permute
from .checkpoint import Journal
from .checkpoint.inheritance import UnfinishedRound
from .execution import Source
from .options import Options
from .requests import Request, Step

T = TypeVar("T")
#: A part of the protocol. It yields requests and is sent their records, so it needs no device.
Stage = Generator[Request, Record, T]


class Run:
    """A run in progress.

    Attributes:
        options: What the user asked for.
        order: For each position, that wire's place in the order that the user gave.
        wires: The labels in that order. Everything else goes by position.
        inherited: The steps of a checkpoint that was planned in another way.
        unfinished: Those of them that the round in progress counts as its own.
        records: Every shot so far, the inherited ones included, with its wires in that order.
        on_evaluation: Told the bond and the shots of each evaluation of a likelihood.
    """

    def __init__(
        self,
        options: Options,
        source: Source,
        journal: Journal,
        executor: Executor | None,
        inherited: Sequence[Step] = (),
        on_evaluation: Callable[[int, int], None] | None = None,
    ) -> None:
        self.options, self._source, self.inherited = options, source, inherited
        self.unfinished = UnfinishedRound(inherited)
        self._steps = list(inherited)
        self.set_order(inherited[-1].request.order if inherited else None)
        self._journal, self.executor = journal, executor
        self.on_evaluation, self._n_estimates = on_evaluation, 0

    def set_order(self, order: Sequence[int] | None) -> None:
        """Put the wires, and all shots so far, in ``order``. ``None`` is the given order."""
        given = tuple(range(self.options.n_wires))
        self.order = tuple(order or given)
        self._stamp = None if self.order == given else self.order
        self.wires = tuple(self._source.wires[place] for place in self.order)
        self.records = [
            permute(record, np.argsort(request.order or given)[list(self.order)])
            for request, record in self._steps
        ]

    def follow_order_of(self, wires: Sequence[Hashable]) -> None:
        """Put the wires in the order of these labels."""
        places = {wire: place for place, wire in enumerate(self._source.wires)}
        self.set_order([places[wire] for wire in wires])

    @property
    def gate_links(self) -> np.ndarray:
        """For each two positions, the source's operators that name them side by side."""
        positions = {wire: position for position, wire in enumerate(self.wires)}
        links = np.zeros((len(positions), len(positions)))
        for op in self._source.operations:
            for a, b in pairwise(positions[wire] for wire in op.wires if wire in positions):
                links[a, b] += 1
        return links + links.T

    @property
    def spent(self) -> int:
        """The shots taken so far."""
        return sum(record.shots for record in self.records)

    @property
    def round_start(self) -> int:
        """Between rounds, the total from which the next is planned."""
        return self.spent - self.unfinished.shots

    @property
    def calibration(self) -> Record | None:
        """The record of the readout circuits, once there is one."""
        return next((record for record in self.records if record.kind == "calibration"), None)

    @property
    def flips(self) -> np.ndarray:
        """Each wire's two readout error rates; zeros without a calibration."""
        if self.calibration is None:
            return np.zeros((self.options.n_wires, 2))
        return readout.flip_rates(self.calibration)

    @property
    def unbiased_flips(self) -> np.ndarray:
        """The same for the joint fit, whose noise rates take up what the calibration missed."""
        if self.calibration is None:
            return self.flips
        return readout.flip_rates(self.calibration, unbiased=True)

    @property
    def layer_records(self) -> list[Record]:
        """The shots that estimates may be made from. All others are held out.

        Blocks of an earlier round's order are no tree in this one, so their shots are left out.
        """
        return [
            record
            for record, (request, _) in zip(self.records, self._steps)
            if record.kind == "layer" and (request.order == self._stamp or not record.blocks)
        ]

    def rng(self) -> np.random.Generator:
        """The randomness of the next step."""
        return np.random.default_rng(self._journal.seed(0, len(self.records)))

    def measure(self, request: Request) -> Stage[Record]:
        """Hand a request to whoever drives the run, and keep its shots."""
        request = replace(request, order=self._stamp)
        self.records.append((yield request))
        self._steps.append(Step(request, self.records[-1]))
        if request.kind == "certificate":
            self.unfinished = UnfinishedRound()
        return self.records[-1]

    def remember(self, kind: Callable[..., T], compute: Callable[[], list[T]]) -> list[T]:
        """Return ``compute()``, or what it gave before the run was resumed.

        It gives a list of named tuples of this ``kind``. Their fields may hold numbers, arrays,
        lists, tuples and ``SAVED_CLASSES``. Checkpoints hold the name of ``kind``, so it must stay.
        """
        self._n_estimates += 1
        key = f"{self._n_estimates}: {kind.__name__} after {len(self.records)} steps"
        return [kind(*fields) for fields in self._journal.remember(key, compute)]

    def map(self, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """The built-in ``map``, on the executor if there is one."""
        return map_on(self.executor, function, *arguments)
