"""A classifier that holds one tree for each class."""

from __future__ import annotations

import logging
import math
import numbers
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn, cast

import numpy as np
import pennylane as qml
import torch

from .. import _checks
from ..states import mps
from ..states.build import build
from ..states.mixture import project, subspace_shapes
from ..states.tree import TreeState, check_state
from ..templates.qnode import check_device
from .ansatz import TreeAnsatz
from .qnodes import check_options, run_qnode
from .samples import Samples, Scores, Trees, read_samples
from .subspace import TreeSubspace
from .vectors import column_names, match_columns

logger = logging.getLogger(__name__)

#: The scale starts here, where scores 0.1 apart give odds of 20 to 1. Arbitrary.
_START_SCALE = 30
#: A score of zero counts as this logarithm for each wire. Derived: ln of a double's rounding.
_LOG_FLOOR = -36.0
#: A start of rank 1 spends no more than this infidelity on narrower blocks.
#: Derived: the default of ``from_mps``.
_MAX_START_INFIDELITY = 1e-10
#: Up to this many samples, a class for each is no sign of a regression. Arbitrary: scikit-learn's.
_FEW_SAMPLES = 20


class TreeClassifier(torch.nn.Module):
    r"""Score a sample by its weight in one trainable state, or subspace, for each class.

    The score of class c is :math:`F_c = \langle x|P_c|x\rangle`, where :math:`P_c` projects on
    the class's state or subspace, and its logit is :math:`s F_c` with a trainable scale s. A
    sample x is a vector, which is padded with zeros and normalised, a :class:`TreeState`, or a row
    of an :class:`Embedding`, which stands for the state that its gates make.
    Fidelities fall exponentially with the wires, so for trees of n > 12 wires the logit is
    :math:`s \ln(F_c) / n`.

    Args:
        states: One :class:`TreeState` for each class, all with the same number of wires.
        classes: The label of each state. The default is 0, 1, ….
        width: Widen each tree, as :class:`TreeAnsatz` does.

    Attributes:
        classes: The label of each column of the logits. Torch's losses take a column's index.
        trees: The :class:`TreeAnsatz` of each class. Above rank 1 each is a module with the same
            ``wires``, ``circuit()`` and ``to_state()``, and with ``rank`` and ``free_wires``.

    Raises:
        ValueError: For fewer than two states, states of unequal size, or repeated ``classes``.

    **Example**

    >>> X = [[1, 0, 0], [3, 1, 0], [0, 1, 2], [0, 0, 1]]
    >>> model = plm.TreeClassifier.from_data(X, ["a", "a", "b", "b"])
    >>> model.predict([[2, 1, 0], [0, 1, 5]]).tolist()
    ['a', 'b']
    >>> torch.nn.functional.cross_entropy(model(X), torch.tensor([0, 0, 1, 1])).backward()
    """

    _feature_names: list[Any] | None = None

    def __init__(
        self, states: Sequence[TreeState], *, classes: Any = None, width: int | None = None
    ) -> None:
        super().__init__()
        if not isinstance(states, (list, tuple)):
            raise TypeError(
                f"states must be a list with one TreeState for each class, got "
                f"{type(states).__name__}. For samples and labels, use TreeClassifier.from_data."
            )
        trees = [
            state
            if isinstance(state, TreeSubspace)
            else TreeAnsatz(check_state(state), width=width)
            for state in states
        ]
        sizes = [len(tree.wires) for tree in trees]
        if len(sizes) < 2 or len(set(sizes)) > 1:
            raise ValueError(f"states must be two or more of equal size, got {sizes} wires.")
        self.classes = np.arange(len(states)) if classes is None else np.array(classes)
        if self.classes.shape != (len(states),) or len(set(self.classes.tolist())) < len(states):
            raise ValueError(f"classes must be {len(states)} distinct labels, got {classes!r}.")
        self.trees = torch.nn.ModuleList(trees)
        self._log_scale = torch.nn.Parameter(
            torch.tensor(math.log(_START_SCALE), dtype=torch.double)
        )
        self._n_features: int | None = None

    @classmethod
    def from_data(cls, X: Any, y: Any, *, max_width: int = 2, rank: int = 1) -> TreeClassifier:
        """Start each class from the top eigenvectors of the mixture of its samples.

        Args:
            X: The samples: an array of shape (samples, features), an :class:`Embedding`, or a list
                of :class:`TreeState` objects, all of one size.
            y: The label of each sample: whole numbers or strings. ``classes`` holds them sorted.
            max_width: The width of the trees.
            rank: The dimension of each class's subspace, at most ``4**max_width``.

        Returns:
            A model that classifies before any training.

        Raises:
            ValueError: If a sample is zero or not finite, ``y`` does not match ``X``, has only
                one class or holds continuous or missing values, or ``rank`` does not fit the trees.

        Warns:
            UserWarning: If there are more than half as many classes as samples, of more than 20.
        """
        max_width, rank = _checks.integer("max_width", max_width, 0), _checks.integer("rank", rank)
        samples = read_samples(X)
        labels = y.numpy(force=True) if torch.is_tensor(y) else np.asarray(y)
        if labels.ndim != 1 or labels.shape != samples.shape:
            raise ValueError(
                "X must be a list of states or have shape (samples, features), and y (samples,); "
                f"got samples of shape {samples.shape} and y of {labels.shape}."
            )
        classes = _find_classes(labels)
        starts = []
        for label in classes:
            members = labels == label
            starts.append(_start_class(samples, members, max_width, rank))
            logger.info("Class %s starts from %d samples, at rank %d.", label, members.sum(), rank)
        model = cls(starts, classes=classes, width=max_width)
        model._n_features, model._feature_names = samples.n_features, column_names(X)
        return model

    def forward(self, X: Any, device: Any = None, **qnode_options: Any) -> torch.Tensor:
        """Score samples for a loss. The arguments are as in :meth:`scores`.

        Returns:
            The logits, of shape (samples, classes).
        """
        samples = self._read(X)
        scores = self._scores(samples, device, qnode_options)
        if samples.is_long:
            per_wire = _logarithm(scores) / len(samples.wires)
            return self._log_scale.exp() * per_wire.clamp(min=_LOG_FLOOR)
        return self._log_scale.exp() * scores.weights * scores.log_scale.exp()

    def scores(self, X: Any, device: Any = None, **qnode_options: Any) -> torch.Tensor:
        """Find the weight of each sample in each class: at rank 1, its fidelity.

        Args:
            X: A batch of shape (samples, features), an :class:`Embedding`, a list of
                :class:`TreeState` objects, or one sample. Trees on a class's labels are matched by
                label, and others by the order of their wires.
            device: A PennyLane device, which prepares each sample, undoes the class's circuit
                and measures the probability of zeros on all but its free wires. Without one the
                trees are contracted.
            **qnode_options: Passed to ``qml.QNode``, such as ``shots`` and ``diff_method``.

        Returns:
            A differentiable tensor of shape (samples, classes), or (classes,) for one sample.

        Raises:
            ValueError: If a sample is zero, not finite, or of another size than the model's.
        """
        scores = self._scores(self._read(X), device, qnode_options)
        return scores.weights * scores.log_scale.exp()

    def predict(self, X: Any, device: Any = None, **qnode_options: Any) -> np.ndarray:
        """Classify samples. The arguments are as in :meth:`scores`.

        Returns:
            The label with the highest score for each sample.

        Warns:
            UserWarning: If a sample scores zero in every class, as when shots are too few.
        """
        with torch.no_grad():
            best, index = _logarithm(self._scores(self._read(X), device, qnode_options)).max(-1)
        if unseen := int(best.isinf().sum()):
            advice = "" if device is None else " Take more shots, or pass no device."
            _checks.warn(
                f"{unseen} of {best.numel()} samples score zero in every class, and get the first "
                f"label for no reason.{advice}"
            )
        return self.classes[index.cpu().numpy()]

    def get_extra_state(self) -> dict[str, Any]:
        """Put the labels, the features and the rank in ``state_dict``."""
        features = {"features": self._n_features, "feature_names": self._feature_names}
        return {"classes": self.classes.tolist(), "rank": self._rank, **features}

    def set_extra_state(self, state: Any) -> None:
        """Take the labels and the features from a ``state_dict`` of the same rank."""
        if (rank := state.get("rank", 1)) != self._rank:
            raise RuntimeError(
                f"state_dict belongs to a classifier of rank {rank}, and this one has rank "
                f"{self._rank}. Build it with rank={rank}."
            )
        self.classes, self._n_features = np.array(state["classes"]), state["features"]
        self._feature_names = state.get("feature_names")

    @property
    def _rank(self) -> int:
        return getattr(self.trees[0], "rank", 1)

    def _read(self, X: Any) -> Samples:
        samples = read_samples(match_columns(X, self._feature_names))
        samples.check(cast(TreeAnsatz, self.trees[0]).wires, self._n_features)
        return samples

    def _scores(self, samples: Samples, device: Any, options: dict[str, Any]) -> Scores:
        check_options(device, options)
        trees = cast(Sequence[TreeAnsatz], self.trees)
        if device is None:
            return samples.contract([t._tree("scores") for t in trees], [t.wires for t in trees])
        columns = [_measure_weights(tree, samples, device, options) for tree in trees]
        weights = torch.stack(columns, -1)
        return Scores(weights, torch.zeros_like(weights))


def _start_class(samples: Samples, members: np.ndarray, max_width: int, rank: int) -> Any:
    """The tree, or the subspace, nearest to the top eigenvectors of a class's mixture."""
    wires = samples.wires
    if rank == 1:
        tensors = mps.right_canonical(samples.top_eigenvectors(members, rank))
        return build(tensors, wires, max_width, _MAX_START_INFIDELITY, "tree")
    shapes = subspace_shapes(len(wires), max_width, rank)
    return TreeSubspace(project(samples.top_eigenvectors(members, rank), shapes), wires, rank)


def _find_classes(labels: np.ndarray) -> np.ndarray:
    """The sorted distinct labels. What looks like the target of a regression is refused."""
    try:
        classes = np.unique(labels)
    except TypeError as error:  # None and pandas' missing values cannot be sorted.
        raise ValueError(
            f"y must hold labels of one type, and none may be missing: {error}. Drop the samples "
            "without a label."
        ) from error
    # A few repeated fractions, such as the fields of two phases, are classes all the same.
    few = len(classes) <= max(2, min(_FEW_SAMPLES, len(labels) / 2))
    for label in classes.tolist():
        if label != label:
            raise ValueError("y holds NaN. Drop the samples without a label.")
        is_fraction = isinstance(label, numbers.Real) and label % 1 != 0
        if (is_fraction or isinstance(label, complex)) and not few:
            raise ValueError(
                f"y must hold class labels, which are whole numbers or strings, but it holds "
                f"continuous values such as {label!r}. Bin them, as by np.digitize(y, edges), or "
                "pass y.astype(str) if each value is a class."
            )
    if len(classes) < 2:
        raise ValueError(f"y must hold two or more classes, got {classes.tolist()}.")
    if len(labels) > _FEW_SAMPLES and len(classes) > len(labels) / 2:
        _checks.warn(
            f"y has {len(classes)} classes for {len(labels)} samples, and each class gets a tree. "
            "If these are quantities or identifiers and not classes, bin them first."
        )
    return classes


def _logarithm(scores: Scores) -> torch.Tensor:
    """The logarithm of each score. At zero it is -inf, with a gradient of zero and not NaN."""
    is_zero = scores.weights <= 0
    logs = torch.where(is_zero, 1, scores.weights).log() + scores.log_scale
    return torch.where(is_zero, -math.inf, logs)


def _measure_weights(tree: Any, samples: Samples, device: Any, options: Any) -> torch.Tensor:
    """The weight of each sample in ``tree``, which is an ansatz or a subspace.

    The device prepares the sample and undoes the class's circuit. With the free wires last, the
    sample lies in a class of rank r when the outcome is a number below r.
    """
    check_device(device, tree.wires)
    free = getattr(tree, "free_wires", ())
    order = [wire for wire in tree.wires if wire not in free] + list(free)
    prefixes = _prefixes_below(getattr(tree, "rank", 1), len(order))
    # With shots, PennyLane lists all eigenvalues of a projector, so on many wires we count bits.
    counting = len(order) > _checks.MAX_DENSE_WIRES and bool(options.get("shots") or device.shots)

    def circuit(prepare: Callable[[], Any]) -> Any:
        prepare()
        qml.adjoint(tree.circuit, lazy=False)()
        if counting:
            return qml.sample(wires=order)
        return [qml.expval(qml.Projector(bits, order[: len(bits)])) for bits in prefixes]

    def run(prepare: Callable[[], Any]) -> torch.Tensor:
        """The probability of each prefix. Its axis follows shot bins and precedes the batch."""
        if not counting:
            return run_qnode(tree, partial(circuit, prepare), device, options)
        with torch.no_grad():
            shots = run_qnode(tree, partial(circuit, prepare), device, options)
        hits = [(shots[..., : len(bits)] == shots.new_tensor(bits)).all(-1) for bits in prefixes]
        return torch.stack(hits, -1).to(shots).mean(-2) + _without_gradient(tree)

    results = [run(prepare) for prepare in samples.preparations(tree.wires)]
    if isinstance(samples, Trees) and samples.shape:
        return torch.stack(results, -1).sum(-2)
    return results[0].sum(-1 - len(samples.shape))


def _prefixes_below(rank: int, n_bits: int) -> list[list[int]]:
    """The fewest starts of bitstrings that cover the numbers below ``rank``, each of them once."""
    bits = [rank >> place & 1 for place in reversed(range(n_bits))]
    return [[*bits[:at], 0] for at, bit in enumerate(bits) if bit]


def _without_gradient(tree: torch.nn.Module) -> torch.Tensor:
    """A zero that refuses a backward pass, which would otherwise train the scale and no tree."""

    def refuse(_: torch.Tensor) -> NoReturn:
        raise ValueError(
            f"Scores from shots on more than {_checks.MAX_DENSE_WIRES} wires have no gradient. "
            "Train without a device, or without shots."
        )

    zero = 0 * next(tree.parameters()).sum()
    if zero.requires_grad:
        zero.register_hook(refuse)
    return zero
