import gc
import multiprocessing
import os
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest

import pl_mpslearn as plm
from pl_mpslearn import _executors
from pl_mpslearn.device import MPSDevice
from pl_mpslearn.learning.execution import execute

SOURCE = plm.families.w(6)
DEVICES = ["lightning.qubit", "default.qubit", "default.mixed", "mpslearn.mps"]


@pytest.mark.parametrize("name", DEVICES)
def test_a_seed_gives_one_result_for_any_number_of_workers(name):
    device = qml.device(name, wires=5)
    options = {"shots": 3000, "refine": False, "seed": 0}
    alone = plm.learn(plm.families.ghz(5), device, **options)
    for count in (1, 3):
        with ThreadPoolExecutor(count) as pool, qml.Tracker(device) as tracker:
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


def kept_objects():
    gc.collect()
    return sum(type(item) in (MPSDevice, qml.tape.QuantumScript) for item in gc.get_objects())


@pytest.mark.filterwarnings("ignore:os.fork")
def test_a_worker_reports_all_that_the_device_would_and_keeps_nothing():
    source, seen = plm.families.random_mps(6, 4, seed=0), []
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
        before = pool.submit(kept_objects).result()
        for executor in (None, pool):
            device, calls = qml.device("mpslearn.mps", max_bond_dim=2), []
            with (
                qml.Tracker(device, lambda calls=calls, **_: calls.append(1)) as tracker,
                pytest.warns(UserWarning, match="truncated the state") as caught,
            ):
                plm.learn(source, device, shots=4000, refine=False, seed=0, executor=executor)
            assert device.discarded_weight > 0.1
            assert executor is None or {warning.filename for warning in caught} == {__file__}
            lengths = {key: len(values) for key, values in tracker.history.items()}
            seen.append((tracker.totals, lengths, calls, device.discarded_weight))
        assert pool.submit(kept_objects).result() == before
    assert seen[0] == seen[1] and seen[1][0]["discarded_weight"] > 0.1


def test_tasks_that_overlap_on_one_worker_each_return_their_own_warning():
    barrier, filters = threading.Barrier(2), list(warnings.filters)

    def task(text):
        barrier.wait()
        warnings.warn(text, RuntimeWarning, stacklevel=1)
        barrier.wait()

    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(lambda text: _executors._call("elsewhere", task, text), "ab"))
    assert answers == [(None, [(RuntimeWarning, text)]) for text in "ab"]
    assert warnings.filters == filters


@qml.transform
def only_counts(tape):
    if not isinstance(tape.measurements[0], qml.measurements.CountsMP):
        raise qml.exceptions.DeviceError(f"{tape.measurements[0]} is not accepted.")
    return [tape], lambda results: results[0]


class RefusesEarly(qml.devices.DefaultQubit):
    def preprocess_transforms(self, execution_config=None):
        return super().preprocess_transforms(execution_config) + only_counts


class RefusesLate(qml.devices.DefaultQubit):
    def execute(self, circuits, execution_config=None):
        return super().execute(only_counts(circuits)[0], execution_config)


@pytest.mark.parametrize("kind", [RefusesEarly, RefusesLate])
def test_a_device_that_takes_only_counts(kind):
    source, device = [qml.X("b"), qml.H("a")], kind(wires=["b", "a"], seed=0)
    with qml.Tracker(device) as tracker:
        result = plm.learn(source, device, shots=1000, seed=0)
        assert plm.certify(result.state, source, device, shots=100).estimate > 0.95
    assert result.state.fidelity([0, 0, 1, 1]) > 0.98 and tracker.totals["shots"] == 1100


def test_dask_survives_the_loss_of_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "killed"

    class Fragile(type(qml.device("lightning.qubit", wires=1))):
        def execute(self, *args, **kwargs):
            if not marker.exists():
                marker.touch()
                os._exit(1)
            return super().execute(*args, **kwargs)

    options = {"shots": 5000, "refine": False, "seed": 0}
    reference = plm.learn(SOURCE, qml.device("lightning.qubit", wires=6), **options)
    cluster = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.Client(dashboard_address=None, **cluster) as client:
        with pytest.raises(TypeError, match="get_executor"):
            plm.learn(SOURCE, Fragile(wires=6), executor=client, **options)
        result = plm.learn(SOURCE, Fragile(wires=6), executor=client.get_executor(), **options)
    assert marker.exists()
    np.testing.assert_allclose(result.state.to_vector(), reference.state.to_vector(), atol=1e-9)
