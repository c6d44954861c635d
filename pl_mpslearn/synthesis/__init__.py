"""States as CNOTs and one-qubit rotations: block by block, or fitted as a whole, on any chip."""

from .api import synthesize
from .certifying import certifying_circuits
from .circuit import Circuit
from .gates import gate_operations, realised_isometry
from .search import synthesize_block

__all__ = [
    "Circuit",
    "certifying_circuits",
    "gate_operations",
    "realised_isometry",
    "synthesize",
    "synthesize_block",
]
