"""Cutting a request into batches of circuits that a device takes."""

from __future__ import annotations

from typing import Any, NamedTuple

from .. import _checks
from .requests import Request

#: Devices return 8 bytes a bit, so this bounds a batch's samples at 160 MB.
_BATCH_BITS = 20_000_000
#: Some hardware refuses a circuit with fewer shots.
_LEAST_SPLIT_SHOTS = 10

#: For each circuit of a batch, its row of the request's bases and its shots.
Batch = list[tuple[int, int]]


class Limits(NamedTuple):
    """The most circuits of a batch, and the most shots of a circuit."""

    circuits: int | None = None
    shots: int | None = None

    @classmethod
    def checked(cls, circuits: Any, shots: Any) -> Limits:
        """Check what a user passed."""
        given = cls(circuits, shots).arguments().items()
        return cls(*(None if value is None else _checks.integer(k, value) for k, value in given))

    def arguments(self) -> dict[str, Any]:
        """The limits by their public names."""
        return {"max_circuits_per_batch": self.circuits, "max_shots_per_circuit": self.shots}


def batches(request: Request, limits: Limits) -> list[Batch]:
    """Split a request to fit the limits of the hardware, and of memory."""
    n_rows, n_wires = request.bases.shape
    room = max(1, _BATCH_BITS // n_wires)
    limit = min(room, limits.shots or room)
    out: list[Batch] = [[]]
    used = 0
    for row in range(n_rows):
        shots = (request.shots + row) // n_rows
        pieces = -(-shots // limit)
        for piece in ((shots + index) // pieces for index in range(pieces)):
            if used + piece > room or len(out[-1]) == limits.circuits:
                out.append([])
                used = 0
            out[-1].append((row, piece))
            used += piece
    return out


def unlike_version1(cut: list[Batch], limits: Limits) -> list[Batch]:
    """The same shots, led by a batch whose shape refuses samples meant for a file of format 1.

    No batch of such a file has a circuit with three times the shots of another. The first
    circuit is split in that ratio, if both parts are still large enough to run.
    """
    (row, shots), *others = cut[0]
    small = shots // 4
    if small < _LEAST_SPLIT_SHOTS or limits.circuits == 1:
        return cut
    return [[(row, small), (row, shots - small)], *([others] if others else []), *cut[1:]]
