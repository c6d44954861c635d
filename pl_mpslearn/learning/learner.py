"""A run in steps, for hardware behind a queue."""

from __future__ import annotations

import os
from collections.abc import Generator, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import asdict
from typing import Any

import numpy as np
import pennylane as qml

from .. import _archive, _checks
from ..tomography.records import join
from . import forecast
from .execution import prepare
from .journal import Journal, fingerprint
from .plan import Plan
from .protocol import protocol
from .requests import Batch, Request, TapeMaker, batches, to_record
from .result import LearnResult
from .rounds import Outcome
from .run import Run

#: The plan's fields whose arguments have other names.
_ARGUMENTS = {"bond": "bond_dim", "site_wires": "wires_per_site"}


class Learner:
    """The run of :func:`learn` in steps: it hands out tapes and takes their samples.

    With a ``checkpoint``, the process may end while a batch waits in a queue. A new learner with
    the same arguments then asks for that same batch, and takes its samples.

    Args:
        source: What prepares the state, as for :func:`learn`.
        device: Optional. It gives the chain order and is checked, but is never run.
        max_width: If given, the run is that of :func:`learn_closest`.

    The other arguments are those of :func:`learn`.

    **Example**

    >>> dev = qml.device("default.qubit", wires=4, seed=0)
    >>> learner = plm.Learner(plm.families.w(4), shots=5000, seed=0, max_circuits_per_batch=50)
    >>> while not learner.done:
    ...     tapes = learner.ask()
    ...     learner.tell(qml.execute(tapes, dev, cache=False))
    >>> learner.result.certificate.lower > 0.95
    True
    """

    def __init__(
        self,
        source: Any,
        device: Any = None,
        *,
        wires: Sequence[Hashable] | None = None,
        bond_dim: int | str = "auto",
        shots: int | None = None,
        epsilon: float | None = None,
        delta: float = 0.05,
        schedule: str = "tree",
        refine: bool = True,
        wires_per_site: int = 1,
        max_width: int | None = None,
        calibrate_readout: bool = False,
        synthesize: bool = False,
        max_circuits_per_batch: int | None = None,
        max_shots_per_circuit: int | None = None,
        seed: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._source, self._wires = prepare(source, device, wires)
        self._plan = Plan.checked(
            len(self._wires),
            bond_dim=bond_dim,
            shots=shots,
            epsilon=epsilon,
            delta=delta,
            schedule=schedule,
            refine=refine,
            wires_per_site=wires_per_site,
            max_width=max_width,
            calibrate_readout=calibrate_readout,
            synthesize=synthesize,
        )
        forecast.check_shots(self._plan)
        limits = {
            "max_circuits_per_batch": max_circuits_per_batch,
            "max_shots_per_circuit": max_shots_per_circuit,
        }
        limits = {k: None if v is None else _checks.integer(k, v) for k, v in limits.items()}
        self._limits = tuple(limits.values())
        self._executor = _checks.executor(executor)

        entropy, identity, path = int(_checks.generator(seed).integers(2**63)), {}, None
        if checkpoint is not None:
            path = _archive.as_path("checkpoint", checkpoint)
            identity = {_ARGUMENTS.get(k, k): v for k, v in asdict(self._plan).items()} | limits
            identity["bond_dim"] = self._plan.bond or "auto"
            identity["schedule"] = self._plan.schedule.name
            identity["seed"] = int(seed) if isinstance(seed, (int, np.integer)) else None
            identity["source"] = fingerprint([*self._source, self._wires])
        self._journal = Journal(identity, entropy, path)
        self._steps: Generator[tuple[Request, Batch, TapeMaker], None, Outcome] | None = None
        self._pending: tuple[Request, Batch, TapeMaker] | None = None
        self._result: LearnResult | None = None

    def __repr__(self) -> str:
        state = "done" if self._result else "running"
        return f"Learner({len(self._wires)} wires, {self._spent:,} shots taken, {state})"

    @property
    def done(self) -> bool:
        """Whether the run needs no more shots. The estimates that are due are made here."""
        return self._advance() is None

    @property
    def result(self) -> LearnResult:
        """The :class:`LearnResult`, once the run is done."""
        self._advance()
        if self._result is None:
            raise RuntimeError("The run is not done: call ask and tell until done is True.")
        return self._result

    def ask(self) -> list[qml.tape.QuantumScript]:
        """Return the next batch of sampling tapes: the same ones until told, and none when done."""
        pending = self._advance()
        return [] if pending is None else pending[2].tapes(pending[1])

    def tell(self, samples: Sequence[Any]) -> None:
        """Take one ``(shots, n_wires)`` array of bits for each tape, in order.

        Samples that do not fit are refused, and the batch stays open.
        """
        pending = self._advance()
        if pending is None:
            raise RuntimeError("The run is done and takes no more samples; read its result.")
        self._journal.batches.append(to_record(*pending[:2], samples))
        self._pending = None
        self._journal.save()

    @property
    def _spent(self) -> int:
        return sum(batch.shots for batch in self._journal.batches)

    def _advance(self) -> tuple[Request, Batch, TapeMaker] | None:
        if self._pending is None and self._result is None:
            # If an estimate is interrupted, the next call replays the journal instead.
            steps, self._steps = self._steps or self._replay(), None
            try:
                self._pending, self._steps = next(steps), steps
            except StopIteration as finished:
                self._result, messages = finished.value
                for message in messages:
                    _checks.warn(message)
        return self._pending

    def _replay(self) -> Generator[tuple[Request, Batch, TapeMaker], None, Outcome]:
        """Drive the protocol, pausing at each batch that the journal does not hold yet."""
        journal, position = self._journal, 0
        journal.rewind()
        steps = protocol(Run(self._plan, self._wires, journal, self._executor))
        try:
            request = next(steps)
            while True:
                first, maker = position, None
                for batch in batches(request, *self._limits):
                    if position == len(journal.batches):
                        maker = maker or TapeMaker(
                            request, self._source, self._wires, self._plan.synthesize
                        )
                        yield request, batch, maker
                    position += 1
                request = steps.send(join(journal.batches[first:position]))
        except StopIteration as finished:
            return finished.value
