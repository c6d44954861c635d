"""Checkpoints written by release 0.1.0, stopped at many points."""

import json
import shutil

import pennylane as qml
import pytest

import pl_mpslearn as plm
from tests.learning.helpers import simulator
from tests.stopped_runs import RUNS, SAMPLES

FOLDER = SAMPLES / "checkpoints_v1"
FINISHED = json.loads((FOLDER / "finished.json").read_text())


@pytest.mark.parametrize("name", RUNS)
def test_a_sample_resumes(name, tmp_path):
    run, device = RUNS[name], simulator()
    path = shutil.copy(FOLDER / f"{name}.npz", tmp_path)
    verb = plm.learn_closest if "max_width" in run.options else plm.learn
    with qml.Tracker(device) as tracker:
        result = verb(run.source, device, checkpoint=path, **run.options)
    assert result.shots <= run.options.get("shots", result.shots)
    assert result.certificate.lower > 0.7
    if name in FINISHED:
        assert not tracker.totals and result.certificate.lower == FINISHED[name]["lower"]
