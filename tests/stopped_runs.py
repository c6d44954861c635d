"""The runs behind the checkpoints in ``tests/samples``. A sample needs its entry as it stands."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pennylane as qml

import pl_mpslearn as plm

SAMPLES = Path(__file__).parent / "samples"


def ladder(n=6):
    """A bond-2 chain."""
    for wire in range(n):
        qml.RY(0.5 + 0.3 * wire, wire)
    for wire in range(n - 1):
        qml.CNOT([wire, wire + 1])
        qml.RX(0.9 - 0.2 * wire, wire + 1)


def bricks():
    """Bond 4, which the first round of a run with ``epsilon`` does not expect."""
    for layer in range(4):
        for wire in range(6):
            qml.Rot(1 + wire, 0.9 + 0.4 * layer + 0.3 * wire, 2 - layer, wire)
        for wire in range(layer % 2, 5, 2):
            qml.CNOT([wire, wire + 1])


def dephased():
    ladder()
    qml.PhaseFlip(0.1, 2)


def template():
    plm.MPSTreePrep(plm.load(SAMPLES / "state_v1.npz"))


def assorted():
    """Operators of many inner forms, on odd labels."""
    qml.StatePrep(np.array([0.6, 0, 0, 0.8j]), ["a", 7])
    qml.Hadamard("c")
    qml.CZ(["c", "a"])
    qml.Toffoli(["a", "c", "d"])
    qml.CRY(0.4, ["d", 7])
    qml.ctrl(qml.IsingXX(0.3, ["c", "d"]), "a", control_values=[0])
    qml.MultiControlledX(["a", 7, "c", "d"], control_values=[1, 0, 1])
    qml.adjoint(qml.S(7))
    qml.pow(qml.T("d"), 3)
    qml.PauliRot(0.7, "XY", ["c", "d"])
    qml.QubitUnitary(np.array([[0.6, 0.8], [-0.8, 0.6]]), "a")
    qml.ControlledPhaseShift(0.2, [7, "c"])
    qml.prod(qml.X("a"), qml.RZ(0.1, "c"))


class Stopped(NamedTuple):
    """A run that was stopped once ``batches`` batches of records of this ``kind`` were back.

    With ``out``, the next batch had been asked for. A ``kind`` of ``None`` is a finished run.
    """

    source: object
    options: dict
    kind: str | None
    batches: int = 0
    out: bool = False


FIXED = {"shots": 3000, "seed": 1, "max_circuits_per_batch": 45}
SMALL_JOBS = {"shots": 3000, "seed": 2, "max_circuits_per_batch": 1, "max_shots_per_circuit": 100}
TARGET = {"epsilon": 0.05, "max_shots_per_circuit": 500, "max_circuits_per_batch": 81, "seed": 3}
CAPPED = {"epsilon": 0.02, "shots": 40_000, "seed": 0}
CLOSEST = {"shots": 8000, "max_width": 2, "seed": 4}
HARDWARE = {"shots": 3000, "calibrate_readout": True, "synthesize": True, "seed": 5}
CALIBRATED = SMALL_JOBS | {"shots": 1200, "calibrate_readout": True, "max_shots_per_circuit": 40}
LONG_LOOK = {"epsilon": 0.03, "max_circuits_per_batch": 41, "max_shots_per_circuit": 20, "seed": 1}
PLAIN = {"shots": 20_000, "refine": False, "bond_dim": 2, "seed": 2}
STAIRS = {"shots": 3000, "schedule": "sequential", "bond_dim": 2, "seed": 6}

RUNS = {
    "fixed_first_batch_out": Stopped(ladder, FIXED, "layer", 0, out=True),
    "fixed_mid_layer": Stopped(ladder, FIXED, "layer", 1),
    "fixed_upper_layer_out": Stopped(ladder, FIXED, "layer", 4, out=True),
    "fixed_mid_trial": Stopped(ladder, FIXED | {"shots": 6000}, "trial", 1),
    "fixed_mid_certificate": Stopped(ladder, SMALL_JOBS, "certificate", 1, out=True),
    "fixed_finished": Stopped(ladder, FIXED, None),
    "epsilon_mid_layer": Stopped(ladder, CAPPED, "layer", 1, out=True),
    "epsilon_after_a_look": Stopped(bricks, TARGET, "certificate", 1, out=True),
    "epsilon_finished": Stopped(bricks, TARGET, None),
    "closest_mid_layer": Stopped(dephased, CLOSEST, "layer", 1, out=True),
    "closest_mid_trial": Stopped(dephased, CLOSEST, "trial", 1, out=True),
    "closest_finished": Stopped(dephased, CLOSEST, None),
    "hardware_upper_layer_out": Stopped(ladder, HARDWARE, "layer", 2, out=True),
    "hardware_finished": Stopped(ladder, HARDWARE, None),
    "sequential_mid_layer": Stopped(ladder, STAIRS, "layer", 3),
    "hardware_mid_calibration": Stopped(lambda: ladder(2), CALIBRATED, "calibration", 4),
    "epsilon_mid_certificate": Stopped(ladder, LONG_LOOK, "certificate", 1, out=True),
    "epsilon_stalled": Stopped(dephased, {"epsilon": 0.05, "bond_dim": 1, "seed": 8}, None),
    "closest_starved": Stopped(bricks, {"shots": 400, "max_width": 1, "seed": 9}, None),
    "plain_last_layer_done": Stopped(ladder, PLAIN, "layer", 2),
    "template_mid_layer": Stopped(template, FIXED, "layer", 1),
    "assorted_mid_layer": Stopped(assorted, {"shots": 3000, "seed": 7}, "layer", 1),
}
