"""Torch files written by release 0.1.0. Each module's parameters had been moved at random."""

import json

import numpy as np
import pennylane as qml
import pytest
import torch

import pl_mpslearn as plm
from tests.stopped_runs import SAMPLES

FOLDER = SAMPLES / "torch_v1"
VALUES = json.loads((FOLDER / "values.json").read_text())
H = qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(2) @ qml.Y(3) - 0.3 * qml.X(4) + 0.7 * qml.Y(0) @ qml.Z(4)
ANSATZES = {
    "plain": ("state", {}),
    "width": ("narrow", {"width": 2}),
    "extra_layers": ("state", {"extra_layers": 2}),
    "circuit": ("circuit", {}),
}


def opened(name, form, fresh):
    if form == "pickle":
        return torch.load(FOLDER / f"{name}_module.pt", weights_only=False)
    fresh.load_state_dict(torch.load(FOLDER / f"{name}.pt"))
    return fresh


@pytest.mark.parametrize("form", ["state_dict", "pickle"])
@pytest.mark.parametrize("name", ANSATZES)
def test_a_saved_ansatz_gives_its_energy(name, form):
    start, options = ANSATZES[name]
    ansatz = opened(name, form, plm.TreeAnsatz(plm.load(FOLDER / f"{start}.npz"), **options))
    assert ansatz.expval(H, qml.device("default.qubit")).item() == pytest.approx(VALUES[name])
    if name in ("plain", "width"):
        assert ansatz.expval(H).item() == pytest.approx(VALUES[name])


@pytest.mark.parametrize("form", ["state_dict", "pickle"])
def test_a_saved_classifier_gives_its_logits_and_labels(form):
    other_data = np.random.default_rng(1).normal(size=(6, 13))
    model = opened("classifier", form, plm.TreeClassifier.from_data(other_data, [0, 1, 2] * 2))
    np.testing.assert_allclose(model(VALUES["X"]).detach(), VALUES["classifier"], atol=1e-9)
    assert model.predict(VALUES["X"]).tolist() == VALUES["predicted"]
