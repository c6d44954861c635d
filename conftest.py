"""Set-up shared by the tests and the docstring examples."""

import gc
import os
from pathlib import Path

# The arrays are small, and test workers already fill the cores.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import numpy as np  # noqa: E402
import pennylane as qml  # noqa: E402
import pytest  # noqa: E402
import torch  # noqa: E402
from hypothesis import settings  # noqa: E402

import pl_mpslearn as plm  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Each collection of garbage would otherwise walk all that the libraries have imported."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _example_names(doctest_namespace):
    doctest_namespace.update(np=np, qml=qml, torch=torch, plm=plm)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of outside inputs; tests that need it skip where it is not given."""
    if not os.environ.get("PL_MPSLEARN_DATA"):
        pytest.skip("PL_MPSLEARN_DATA is not set")
    return Path(os.environ["PL_MPSLEARN_DATA"])
