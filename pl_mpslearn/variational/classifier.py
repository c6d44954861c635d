"""A classifier that holds one tree for each class."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pennylane as qml
import torch

from .. import _checks
from ..states.build import from_vector
from ..states.mps import svd, wires_for
from ..states.tree import TreeState, check_state
from ..states.walks import amplitudes
from ..templates.qnode import check_device
from .ansatz import TreeAnsatz, check_options
from .vectors import unit_vectors


class TreeClassifier(torch.nn.Module):
    r"""Score a vector by its fidelity with one trainable state for each class.

    The logit of class c is :math:`s\,|\langle\psi_c|x\rangle|^2` with a trainable scale s. A
    sample x is padded with zeros to a power of two and normalised.

    Args:
        states: One :class:`TreeState` for each class, all with the same number of wires.
        classes: The label of each state. The default is 0, 1, ….
        width: Widen each tree, as :class:`TreeAnsatz` does.

    Attributes:
        classes: The label of each column of the logits. Torch's losses take a column's index.
        trees: The :class:`TreeAnsatz` of each class.

    **Example**

    >>> X = [[1, 0, 0], [3, 1, 0], [0, 1, 2], [0, 0, 1]]
    >>> model = plm.TreeClassifier.from_data(X, ["a", "a", "b", "b"])
    >>> model.predict([[2, 1, 0], [0, 1, 5]]).tolist()
    ['a', 'b']
    >>> torch.nn.functional.cross_entropy(model(X), torch.tensor([0, 0, 1, 1])).backward()
    """

    def __init__(
        self, states: Sequence[TreeState], *, classes: Any = None, width: int | None = None
    ) -> None:
        super().__init__()
        if not isinstance(states, (list, tuple)):
            raise TypeError(
                f"states must be a list with one TreeState for each class, got "
                f"{type(states).__name__}. For samples and labels, use TreeClassifier.from_data."
            )
        sizes = [check_state(state).n_wires for state in states]
        if len(sizes) < 2 or len(set(sizes)) > 1:
            raise ValueError(f"states must be two or more of equal size, got {sizes} wires.")
        _checks.dense_size("A sample", sizes[0], "Use states of fewer wires.")
        self.classes = np.arange(len(states)) if classes is None else np.array(classes)
        if self.classes.shape != (len(states),) or len(set(self.classes.tolist())) < len(states):
            raise ValueError(f"classes must be {len(states)} distinct labels, got {classes!r}.")
        self.trees = torch.nn.ModuleList(TreeAnsatz(state, width=width) for state in states)
        self._log_scale = torch.nn.Parameter(torch.tensor(math.log(30), dtype=torch.double))
        self._n_wires = sizes[0]
        self._n_features: int | None = None

    @classmethod
    def from_data(cls, X: Any, y: Any, *, max_width: int = 2) -> TreeClassifier:
        """Start each class from the top eigenvector of the mixture of its samples.

        Args:
            X: The samples, of shape (samples, features).
            y: The label of each sample. ``classes`` holds them sorted.
            max_width: The width of the trees.
        """
        max_width = _checks.integer("max_width", max_width, 0)
        samples = unit_vectors("X", X).numpy(force=True)
        labels = y.numpy(force=True) if torch.is_tensor(y) else np.asarray(y)
        if samples.ndim != 2 or labels.shape != samples.shape[:1]:
            raise ValueError(
                f"X must have shape (samples, features) and y (samples,), got {samples.shape} "
                f"and {labels.shape}."
            )
        classes = np.unique(labels)
        if len(classes) < 2 or (classes != classes).any():
            raise ValueError(f"y must hold two or more classes and no NaN, got {classes.tolist()}.")
        n_features = samples.shape[1]
        padding = (0, max(2, 2 ** wires_for(n_features)) - n_features)
        tops = (np.pad(svd(samples[labels == label])[2][0], padding) for label in classes)
        states = [from_vector(top, max_width=max_width) for top in tops]
        model = cls(states, classes=classes, width=max_width)
        model._n_features = n_features
        return model

    def forward(self, X: Any, device: Any = None, **qnode_options: Any) -> torch.Tensor:
        """Return the logits, of shape (samples, classes). The arguments are as in ``scores``."""
        return self._log_scale.exp() * self.scores(X, device, **qnode_options)

    def scores(self, X: Any, device: Any = None, **qnode_options: Any) -> torch.Tensor:
        """Return the fidelity of each sample with each class's state.

        Args:
            X: A batch of shape (samples, features), or one sample.
            device: A PennyLane device, which prepares each sample, undoes the class's circuit
                and measures the probability of all zeros. Without one the trees are contracted.
            **qnode_options: Passed to ``qml.QNode``, such as ``shots`` and ``diff_method``.
        """
        samples = unit_vectors("X", X)
        n_features, size = samples.shape[-1], 2**self._n_wires
        if n_features > size or self._n_features not in (None, n_features):
            expected = self._n_features or f"at most {size}"
            raise ValueError(f"X must have {expected} features, got {n_features}.")
        samples = torch.nn.functional.pad(samples, (0, size - n_features))
        check_options(device, qnode_options)
        trees = cast(Sequence[TreeAnsatz], self.trees)
        if device is not None:
            scores = [_measured(tree, samples, device, qnode_options) for tree in trees]
            return torch.stack(scores, -1)
        states = torch.stack([amplitudes(*tree._tree("scores")) for tree in trees])
        return torch.view_as_real(samples.to(states) @ states.mH).square().sum(-1)

    def predict(self, X: Any, device: Any = None, **qnode_options: Any) -> np.ndarray:
        """Return the label with the highest score for each sample."""
        with torch.no_grad():
            return self.classes[self.scores(X, device, **qnode_options).argmax(-1).cpu().numpy()]

    def get_extra_state(self) -> dict[str, Any]:
        """Put the labels and the number of features in ``state_dict``."""
        return {"classes": self.classes.tolist(), "features": self._n_features}

    def set_extra_state(self, state: Any) -> None:
        """Take the labels and the number of features from a ``state_dict``."""
        self.classes, self._n_features = np.array(state["classes"]), state["features"]


def _measured(tree: TreeAnsatz, samples: torch.Tensor, device: Any, options: Any) -> torch.Tensor:
    check_device(device, tree.wires)

    def fidelity() -> Any:
        qml.StatePrep(samples if samples.requires_grad else samples.numpy(force=True), tree.wires)
        qml.adjoint(tree.circuit, lazy=False)()
        return qml.expval(qml.Projector([0] * len(tree.wires), tree.wires))

    return tree._run(fidelity, device, options)
