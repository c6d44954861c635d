"""Everything that touches a device: checking it, writing its tapes, and running them."""

from .plugins import check_device, shot_range
from .running import execute
from .source import Source, prepare
from .tapes import TapeMaker, to_record, with_gates

__all__ = [
    "Source",
    "TapeMaker",
    "check_device",
    "execute",
    "prepare",
    "shot_range",
    "to_record",
    "with_gates",
]
