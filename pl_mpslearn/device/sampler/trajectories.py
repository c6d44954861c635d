"""Evolving an MPS under noise, with one row for each history of jumps that a shot has."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...simulation.instructions import Instruction, Noise, join
from ...simulation.mps_state import MPSState, TooManyTrajectories
from .jumps import Jumps
from .segments import number_pairs


class Trajectories(NamedTuple):
    """Shot ``members[i]`` is in row ``rows[i]`` of ``state``."""

    state: MPSState
    members: np.ndarray
    rows: np.ndarray


class _DueRows(NamedTuple):
    """Rows that are due for instruction ``at``. For a channel, ``chosen`` may hold each row's k."""

    own: Trajectories
    at: int
    chosen: np.ndarray | None = None


def trajectories(
    start: MPSState,
    instructions: Sequence[Instruction],
    jumps: Mapping[Noise, Jumps],
    shots: int,
    rng: np.random.Generator,
) -> Iterator[Trajectories]:
    """Take shots through ``instructions``, and yield as many at a time as fit in memory."""
    tasks = [_DueRows(Trajectories(start, np.arange(shots), np.zeros(shots, np.intp)), 0)]
    while tasks:
        task = tasks.pop()
        try:
            if task.at == len(instructions):
                state = task.own.state.copy()
                state.centre_on(0)
                yield task.own._replace(state=state)
            else:
                tasks.append(_advance(task, instructions[task.at], jumps, rng))
        except TooManyTrajectories:
            # What has been drawn is kept: to draw it again would favour the small states.
            tasks += _halves(task)


def _advance(
    task: _DueRows, instruction: Instruction, jumps: Mapping[Noise, Jumps], rng: np.random.Generator
) -> _DueRows:
    """Run an instruction, or draw a channel's operators, or apply those that were drawn."""
    own = task.own._replace(state=task.own.state.copy())
    if not isinstance(instruction, Noise):
        own.state.run(instruction)
        return _DueRows(own, task.at + 1)
    channel = jumps[instruction]
    if task.chosen is None:
        return _branch(own, instruction, channel, task.at, rng)
    jumped = task.chosen.any()
    if jumped or not channel.idle:
        matrices = channel.kraus[task.chosen] if jumped else channel.kraus[0]
        own.state.apply(matrices, instruction.sites)
        if not channel.mixture:  # The operator has acted on the centre, where the norm is.
            centre = own.state.tensors[own.state.centre]
            norms = np.linalg.norm(centre.reshape(len(centre), -1), axis=1)
            own.state.tensors[own.state.centre] = centre / norms[:, None, None, None]
    return _DueRows(own, task.at + 1)


def _branch(
    own: Trajectories, instruction: Noise, channel: Jumps, at: int, rng: np.random.Generator
) -> _DueRows:
    """Draw each shot's operator, and give the shots that part ways rows of their own."""
    state, members, rows = own
    count = int(rows.max()) + 1
    if not channel.mixture:  # This may run out of memory, so it comes before the draws.
        for site in reversed(instruction.sites):
            state.centre_on(site)
    chosen = np.zeros(len(rows), np.intp)
    struck = channel.candidates(len(rows), rng)
    if len(struck):
        densities = partial(_densities, state, instruction.sites, rows[struck])
        chosen[struck] = channel.choose(len(struck), densities, rng)
    if not chosen.any():
        return _DueRows(own, at, np.zeros(count, np.intp))
    examples, new_rows = number_pairs(rows, count, chosen, len(channel.kraus))
    if len(examples) > count:
        state = _take_rows(state, rows[examples])
    return _DueRows(Trajectories(state, members, new_rows), at, chosen[examples])


def _halves(task: _DueRows) -> Iterator[_DueRows]:
    state, members, rows = task.own
    for half in np.array_split(np.arange(rows.max() + 1), 2):
        inside = (half[0] <= rows) & (rows <= half[-1])
        own = Trajectories(_take_rows(state, half), members[inside], rows[inside] - half[0])
        yield _DueRows(own, task.at, None if task.chosen is None else task.chosen[half])


def _take_rows(state: MPSState, rows: np.ndarray) -> MPSState:
    """A state whose rows are those listed, which may repeat."""
    other = state.copy()
    other.tensors = [tensor if len(tensor) == 1 else tensor[rows] for tensor in state.tensors]
    other.discarded = state.discarded.take(rows, mode="clip")
    return other


def _densities(state: MPSState, sites: Sequence[int], rows: np.ndarray) -> np.ndarray:
    """For some rows, the density matrix of ascending sites. The centre is on the first of them."""
    used, place = np.unique(rows, return_inverse=True)
    run = slice(state.centre, state.sites.index(sites[-1]) + 1)
    root, *tensors = (tensor.take(used, axis=0, mode="clip") for tensor in state.tensors[run])
    for site, tensor in zip(state.sites[run][1:], tensors):
        size, bond = root.shape[2], tensor.shape[3]
        root = join(root, tensor)  # (rows, all that is traced out, sites, bond)
        if site not in sites:
            root = root.reshape(len(used), -1, size, 2, bond).swapaxes(2, 3)
            root = np.asarray(np.linalg.qr(root.reshape(len(used), -1, size * bond), mode="r"))
            root = root.reshape(len(used), -1, size, bond)
    return np.einsum("nasb,natb->nst", root, root.conj())[place]
