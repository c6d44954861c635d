import sys

import numpy as np
import pennylane as qml
import pytest

import pl_mpslearn as plm

pytest.importorskip("matplotlib")


@pytest.fixture
def ax():
    from matplotlib.figure import Figure

    return Figure().subplots()


def test_tree_has_a_bar_over_each_block(ax):
    state = plm.from_mps(plm.families.random_mps(9, seed=0), wires=list("abcdefghi"))
    plm.plot.tree(state, ax=ax)
    drawn = [(bar.get_x() + 0.35, bar.get_center()[1]) for bar in ax.patches]
    np.testing.assert_allclose(drawn, [(b.positions[0], b.layer + 1) for b in state.blocks])
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abcdefghi")


def test_spectra_has_a_line_for_each_block(ax):
    result = plm.learn(plm.families.ghz(8), qml.device("mpslearn.mps"), shots=5000, seed=0)
    lines = plm.plot.spectra(result, ax=ax).lines
    assert len(lines) == 3
    np.testing.assert_allclose(lines[0].get_ydata(), [0.5, 0.5], atol=0.05)


def test_training_draws_the_error(ax):
    run = plm.minimize_energy(plm.TreeAnsatz(plm.from_vector([1, 1])), qml.Z(0), steps=5)
    lines = plm.plot.training({"ours": run, "list": [3, 2]}, exact=-1, ax=ax).lines
    np.testing.assert_allclose(lines[0].get_ydata(), np.abs(run.history + 1))
    assert list(lines[1].get_ydata()) == [4, 3]


@pytest.mark.parametrize("shape", [(7,), (3, 3), (2, 2, 2)])
def test_lattice_links_join_neighbours(ax, shape):
    circuit = plm.synthesize(plm.from_mps(plm.families.ghz(6)), lattice=shape, seed=0)
    plm.plot.lattice(circuit, ax=ax)
    assert {np.abs(np.diff(line.get_xydata(), axis=0)).sum() for line in ax.lines} == {1}
    assert len(ax.collections[1].get_offsets()) == 6


def test_bad_input_and_a_missing_extra_are_named(monkeypatch):
    state = plm.from_vector([1, 0])
    with pytest.raises(TypeError, match="LearnResult"):
        plm.plot.spectra(state)
    with pytest.raises(ValueError, match="no lattice"):
        plm.plot.lattice(plm.synthesize(state))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pl_mpslearn\[plot\]"):
        plm.plot.tree(state)


def test_errors_are_drawn_along_the_chain():
    source = [qml.RY(1.0, wire) for wire in "abc"] + [qml.DepolarizingChannel(0.2, "b")]
    options = {"shots": 3000, "bond_dim": 1, "calibrate_readout": True, "seed": 0}
    result = plm.learn(source, qml.device("mpslearn.mps"), **options)
    ax = plm.plot.errors(result)
    heights = [bar.get_height() for bar in ax.patches]
    assert heights == pytest.approx([0, 0.2 * 2 / 3, 0], abs=0.03)
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abc")
    with pytest.raises(ValueError, match="no model"):
        plm.plot.errors(plm.learn(source, qml.device("mpslearn.mps"), refine=False, **options))
