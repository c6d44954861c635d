"""Learn matrix product states from shots, as log-depth PennyLane circuits."""

import logging as _logging

from . import bounds, families, plot, templates
from .device import from_circuit
from .learning import Certificate, Learner, LearnResult, certify, fit, learn, learn_closest
from .states.block import Block
from .states.build import from_mps, from_vector
from .states.tree import TreeState
from .storage import load, save
from .synthesis import Circuit, synthesize
from .templates import MPSTreePrep, as_qnode
from .tomography.mixed import MixedState
from .tomography.records import Record
from .variational import (
    Embedding,
    EnergyResult,
    TreeAnsatz,
    TreeClassifier,
    embed,
    ground_state,
    minimize_energy,
    warm_start,
)

__version__ = "0.3.1"

_logging.getLogger(__name__).addHandler(_logging.NullHandler())

__all__ = [
    "Block",
    "Certificate",
    "Circuit",
    "Embedding",
    "EnergyResult",
    "LearnResult",
    "Learner",
    "MPSTreePrep",
    "MixedState",
    "Record",
    "TreeAnsatz",
    "TreeClassifier",
    "TreeState",
    "as_qnode",
    "bounds",
    "certify",
    "embed",
    "families",
    "fit",
    "from_circuit",
    "from_mps",
    "from_vector",
    "ground_state",
    "learn",
    "learn_closest",
    "load",
    "minimize_energy",
    "plot",
    "save",
    "synthesize",
    "templates",
    "warm_start",
]
