import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest

import pl_mpslearn as plm
from pl_mpslearn.learning.execution import execute

SOURCE = plm.families.w(6)
DEVICES = ["lightning.qubit", "default.qubit", "default.mixed", "mpslearn.mps"]


@pytest.mark.parametrize("name", DEVICES)
def test_a_seed_gives_one_result_for_any_number_of_workers(name):
    device = qml.device(name, wires=5)
    options = {"shots": 3000, "refine": False, "seed": 0}
    alone = plm.learn(plm.families.ghz(5), device, **options)
    for workers in (1, 3):
        with ThreadPoolExecutor(workers) as pool, qml.Tracker(device) as tracker:
            result = plm.learn(plm.families.ghz(5), device, executor=pool, **options)
        np.testing.assert_allclose(result.state.to_vector(), alone.state.to_vector(), atol=1e-12)
        assert tracker.totals["shots"] == 3000


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("wrapped", [False, True])
def test_workers_do_not_repeat_each_other(name, wrapped):
    device = qml.device(name, wires=1, seed=0)
    if wrapped:
        device = qml.transforms.merge_rotations(device)
    tapes = [
        qml.tape.QuantumScript([qml.H(0)], [qml.sample(wires=[0])], shots=64) for _ in range(60)
    ]
    with ThreadPoolExecutor(2) as pool:
        samples = execute(tapes, device, np.random.SeedSequence(0), pool)
    assert len({bits.tobytes() for bits in samples}) == 60


def test_a_transform_on_the_device_leaves_the_source_whole():
    device = qml.transforms.merge_rotations(qml.device("default.qubit", wires=1))
    result = plm.learn([qml.RY(np.pi / 4, 0)] * 2, device, shots=2000, seed=0)
    assert result.state.fidelity([1, 1]) > 0.99


def test_noise_added_to_a_device_reaches_the_workers():
    device = qml.noise.insert(qml.device("default.mixed", wires=1), qml.BitFlip, 0.2, "end")
    with ThreadPoolExecutor(2) as pool:
        result = plm.learn(qml.X(0), device, shots=20_000, executor=pool, seed=0)
    assert result.certificate.lower < 0.8 < result.certificate.upper


def test_dask_survives_the_loss_of_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "killed"

    class Fragile(type(qml.device("lightning.qubit", wires=1))):
        def execute(self, *args, **kwargs):
            if not marker.exists():
                marker.touch()
                os._exit(1)
            return super().execute(*args, **kwargs)

    options = {"shots": 5000, "seed": 0}
    reference = plm.learn(SOURCE, qml.device("lightning.qubit", wires=6), **options)
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.Client(dashboard_address=None, **cluster) as client:
        with pytest.raises(TypeError, match="get_executor"):
            plm.learn(SOURCE, Fragile(wires=6), executor=client, **options)
        result = plm.learn(SOURCE, Fragile(wires=6), executor=client.get_executor(), **options)
    assert marker.exists()
    np.testing.assert_allclose(result.state.to_vector(), reference.state.to_vector(), atol=1e-9)
