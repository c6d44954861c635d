import ast
import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import pl_mpslearn as plm
from tests.oracles import dense, infidelity, random_tensors

ROOT = Path(__file__).parent.parent
#: A module may import only from its own entry and later ones.
ORDER = ["__init__", "plot", "storage", "bounds", "families", "variational", "learning"]
ORDER += ["synthesis", "device", "templates", "io", "tomography", "simulation", "states"]
ORDER += ["_executors", "_progress", "_simd", "_kernels", "_checks"]


def test_imports_point_down_and_the_lowest_layers_need_no_device():
    for path in (ROOT / "pl_mpslearn").rglob("*.py"):
        parts = path.relative_to(ROOT / "pl_mpslearn").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for target in [node.module] if node.module else [a.name for a in node.names]:
                    assert ORDER.index(target.split(".")[0]) > ORDER.index(parts[0]), path
        if parts[0] == "tomography":
            assert "pennylane" not in path.read_text(), path


def test_a_class_name_has_one_meaning():
    """The searches share three names, since they share one shape."""
    trees = (ast.parse(path.read_text()) for path in (ROOT / "pl_mpslearn").rglob("*.py"))
    classes = (node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert {name for name in counts if counts[name] > 1} == {"Candidate", "Proposal", "Search"}


def test_importing_changes_no_global_state_and_needs_no_extra():
    program = """
import random, sys, warnings
sys.modules.update(dict.fromkeys(["matplotlib", "distributed", "quimb", "tenpy", "qiskit"]))
import numpy as np, pennylane as qml, scipy.optimize, scipy.sparse, scipy.special, torch
def snapshot():
    return (torch.get_default_dtype(), torch.get_num_threads(), list(warnings.filters), np.geterr(),
            torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate())
before = snapshot()
import pl_mpslearn as plm
assert snapshot() == before and qml.templates.MPSTreePrep is plm.MPSTreePrep
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_readme_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], names)
    assert names["result"].certificate.lower > 0.95 and names["circuit"].cnot_depth < 10
    exact, training = -40.384313, names["training"]  # From free fermions.
    assert exact < training.energy < 0.99 * exact and training.history[0] < 0.97 * exact


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.rst").read_text()
    for name in set(plm.__all__) - {"templates"}:
        assert re.search(rf":: (pl_mpslearn\.)?{name}\b", reference), name


def test_every_tutorial_has_its_metadata():
    scripts = sorted((ROOT / "tutorials").glob("*.py"))
    assert len(scripts) == 9
    for script in scripts:
        title = json.loads(script.with_suffix(".metadata.json").read_text())["title"]
        assert script.read_text().startswith(f'r"""{title}\n{"=" * len(title)}\n')


LABELS = st.one_of(
    st.integers(-9, 99).map(np.int64),
    st.text("abq_ 0", min_size=1, max_size=3),
    st.tuples(st.integers(0, 3), st.integers(0, 3)),
)


@given(
    wires=st.lists(LABELS, min_size=1, max_size=5, unique_by=repr),
    convert=st.sampled_from([list, np.float32, torch.tensor, lambda v: (1e3 * v).astype(int)]),
    seed=st.integers(0, 99),
)
def test_any_size_dtype_and_labels_at_every_entry(tmp_path_factory, wires, convert, seed):
    given_vector = convert(dense(random_tensors(len(wires), 2, seed)).real)
    vector = np.array(np.asarray(given_vector), float)
    vector /= np.linalg.norm(vector)
    path = tmp_path_factory.getbasetemp() / "labels.npz"
    plm.save(plm.from_vector(given_vector, wires=wires), path)
    state = plm.load(path)
    device, H = qml.device("default.qubit", wires=state.wires), qml.Z([state.wires[0]])
    z = np.sum(vector.reshape(2, -1) ** 2, axis=1) @ [1, -1]

    assert infidelity(plm.as_qnode(state, device)(), vector) < 1e-9
    for value in (state.expval(H), plm.TreeAnsatz(state).expval(H, device).item()):
        assert value == pytest.approx(z, abs=1e-4)
    gates = plm.synthesize(state, seed=0).operations()
    if gates:
        assert plm.from_circuit(gates, wires=state.wires).fidelity(vector) > 1 - 1e-8
    source = plm.MPSTreePrep(state)
    assert plm.certify(state, source, device, shots=1e2).estimate == 1
    result = plm.learn(source, device, shots=np.float32(4e3), bond_dim=np.int8(4), seed=seed)
    assert result.state.wires == state.wires and result.state.fidelity(given_vector) > 0.97


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limit on data size")
def test_oversized_requests_are_refused_under_a_memory_cap():
    program = """
import resource
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
import numpy as np, pennylane as qml, pl_mpslearn as plm
source, device = plm.families.ghz(60), qml.device("mpslearn.mps")
state = plm.from_mps(source)
for call in (
    state.to_vector,
    lambda: state.sample(1e10),
    lambda: plm.learn(source, device, bond_dim=64),
    lambda: plm.learn_closest(source, device, max_width=20),
    lambda: plm.TreeAnsatz(state, width=20),
    lambda: plm.synthesize(state, lattice=(10**6, 10**6)),
    lambda: plm.from_vector(np.broadcast_to(1.0, 2**40)),
    lambda: plm.as_qnode(state, device)(),
):
    try:
        call()
    except ValueError as error:
        assert "limit" in str(error), error
    else:
        raise SystemExit("accepted")
"""
    subprocess.run([sys.executable, "-c", program], check=True)
