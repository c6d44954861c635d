"""The progress bar of a long call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from tqdm.auto import tqdm

from . import _checks

#: By default the bar appears only after this many seconds. Arbitrary.
_DELAY = 3


def progress_bar(name: str, progress: bool | None, **options: Any) -> tqdm:
    """A bar that counts shots if ``options`` say so, and else only shows the fit's progress."""
    return tqdm(
        desc=name,
        disable=None if progress is None else not _checks.flag("progress", progress),
        delay=0 if progress else _DELAY,
        leave=bool(progress),
        miniters=0,
        **(options or {"bar_format": "{desc}: {elapsed}{postfix}"}),
    )


def show(bar: tqdm, text: str, steps: int = 0) -> None:
    """Put ``text`` beside the bar, as soon as the bar is next drawn."""
    bar.set_postfix_str(text, refresh=False)
    bar.update(steps)


def evaluation_counter(bar: tqdm) -> Callable[[int, int], None]:
    """A function that shows each evaluation of the joint fit's likelihood beside ``bar``."""
    count = 0

    def count_one(bond: int, shots: int) -> None:
        nonlocal count
        count += 1
        show(bar, f"evaluation {count}, bond {bond}, {shots:,} shots")

    return count_one
