"""A torch module that starts at a known state."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
import torch

from .. import _checks
from ..simulation.autodiff import torch_transforms_active, uncompiled
from ..states import walks
from ..states.block import Block, Shape
from ..states.contraction import Contraction, flatten, shapes_of, unflatten
from ..states.contraction import overlap as network
from ..states.inputs import read_mps
from ..states.mps import to_qubits
from ..states.observables import check_coefficients, check_observables
from ..states.tree import TreeState, check_state
from ..states.widen import widen
from ..templates.qnode import check_device, measure
from . import layers, simulation
from .angles import Angles, is_circuit
from .gates import block_gate
from .geometry import Flat, Natural
from .isometries import Isometries
from .qnodes import check_options, drops_second_derivatives, run_qnode
from .vectors import unit_vectors

#: Bytes for a wire of an extra layer. Derived: half a gate, in eight arrays of 16 complex numbers.
_LAYER_BYTES = 2**10
_ELSEWHERE = "Leave out the device, or use backpropagation on default.qubit."


class TreeAnsatz(torch.nn.Module):
    """A trainable circuit that starts at ``state``.

    Its parameters are real, and zero at the start. ``width`` and ``extra_layers`` add freedom and
    leave the start as it is.

    Args:
        state: A :class:`TreeState`, whose blocks are trained, or a :class:`Circuit`, whose
            rotation angles are. A circuit is the ansatz for hardware.
        width: Join separate factors, and let every block keep at least this many wires, as far
            as the number of wires inside and outside it makes that useful.
        extra_layers: Layers of general two-qubit gates on neighbours, after the tree. The first
            crosses the tree's highest cuts.

    Attributes:
        wires: The wires that :meth:`circuit` acts on. On a lattice they are its sites.

    Raises:
        TypeError: If ``state`` is neither a tree nor a circuit.
        ValueError: If a circuit comes with ``width`` or ``extra_layers``, or the result would be
            past a size limit.

    **Example**

    >>> ansatz = plm.TreeAnsatz(plm.from_vector([1, 0, 0, 0]), width=1)
    >>> H = -qml.Z(0) @ qml.Z(1) - qml.X(0) - qml.X(1)
    >>> optimizer = torch.optim.SGD(ansatz.parameters(), lr=0.05)
    >>> for _ in range(100):
    ...     optimizer.zero_grad()
    ...     ansatz.expval(H).backward()
    ...     optimizer.step()
    >>> print(f"{ansatz.expval(H, qml.device('default.qubit')).item():.3f}")
    -2.236
    """

    def __init__(self, state: Any, *, width: int | None = None, extra_layers: int = 0) -> None:
        super().__init__()
        extra_layers = _checks.integer("extra_layers", extra_layers, 0)
        self._angles = Angles(state) if is_circuit(state) else None
        self.wires: tuple[Hashable, ...]
        if self._angles is not None:
            if width is not None or extra_layers:
                raise ValueError(
                    "width and extra_layers apply to a TreeState, and state is a Circuit. "
                    "Synthesise TreeAnsatz(tree, width=...).to_state() instead."
                )
            self.wires = tuple(state.wires)
            return
        state = check_state(state)
        if width is not None:
            state = widen(state, _checks.integer("width", width, 0))
        self.wires = state.wires
        n_bytes = _LAYER_BYTES * extra_layers * state.n_wires
        _checks.fits_in_memory("extra_layers", n_bytes, "Use fewer.")
        pairs = layers.crossing_pairs(state, extra_layers)
        self._n_blocks = len(state.blocks)
        self._blocks = Isometries([*state.blocks, *(Block(pair, np.eye(4)) for pair in pairs)])
        self._contraction = Contraction(shapes_of(state.blocks), state.wires)

    @uncompiled
    def circuit(self) -> None:
        """Queue the gates in a QNode. The wires must be in :math:`|0\\rangle` before them."""
        if self._angles is not None:
            self._angles.queue()
            return
        shapes = self._blocks.shapes
        flat = layers.remove_phases(self._blocks(exact=True), shapes, self._n_blocks)
        isometries = unflatten(flat, shapes)
        for index in layers.applied_order(self._n_blocks, len(shapes)):
            block_gate(isometries[index], [self.wires[position] for position in shapes[index][0]])

    @uncompiled
    def expval(self, H: Any, device: Any = None, **qnode_options: Any) -> torch.Tensor:
        """Return the differentiable expectation value of ``H``, or a vector for a list.

        Args:
            H: A PennyLane observable or a list of them, always on the state's own wires. For a
                circuit on a lattice it is moved to their sites, by the circuit's ``placement``.
            device: A PennyLane device to run on. Without one the ansatz is contracted, in time
                linear in the number of wires for a local ``H``. That is exact for a tree, and for
                any other ansatz unless it warns that it cut a bond.
            **qnode_options: Passed to ``qml.QNode``, such as ``shots`` and ``diff_method``.

        Returns:
            A real tensor of the parameters' type, with one entry for each observable of a list.

        Raises:
            TypeError: If ``H`` is no observable, or ``qnode_options`` come without a device.
            ValueError: If ``H`` is not Hermitian or acts on other wires, or the device lacks wires.
        """
        check_options(device, qnode_options)
        if device is None and self._is_tree:
            return self._contraction(self._blocks(), H)
        if device is None:
            return simulation.expval(self._parametrised(any_phase=True), H).to(
                next(self.parameters())
            )
        check_device(device, self.wires)
        observables, single = check_observables(H, self._labels)
        if self._angles is not None:
            with qml.QueuingManager.stop_recording():
                observables = [item.map_wires(self._angles.placement) for item in observables]
        check_coefficients(observables)
        first_order = drops_second_derivatives(device, qnode_options)
        if first_order and torch_transforms_active():
            raise RuntimeError(f"torch.func and forward mode fail on this device. {_ELSEWHERE}")

        def energy() -> Any:
            if self._angles is not None and first_order:
                self._angles.queue(f"A second derivative needs max_diff=2 here. {_ELSEWHERE}")
            else:
                self.circuit()
            return measure(observables, single, self.wires)

        return run_qnode(self, energy, device, qnode_options)

    def forward(self, H: Any, device: Any = None, **qnode_options: Any) -> torch.Tensor:
        """The same as :meth:`expval`."""
        return self.expval(H, device, **qnode_options)

    @uncompiled
    def overlap(self, other: Any) -> torch.Tensor:
        """Return the differentiable amplitude ⟨self|other⟩.

        Args:
            other: A :class:`TreeState`, :class:`Circuit` or :class:`TreeAnsatz`, anything that
                :func:`from_mps` takes in its default layout, a vector, or a batch with one vector
                a row. It is normalised first. States on the same labels are matched by label, and
                everything else by the order of the state's wires. Gradients also reach another
                ansatz, and torch vectors.

        Returns:
            A complex tensor, with one entry for each row of a batch. It is exact for two trees,
            and otherwise unless it warns that it cut a bond.

        Raises:
            ValueError: If the sizes differ.
        """
        (weights,) = self.parameters()
        dtype = torch.promote_types(weights.dtype, torch.complex64)
        if _holds_vectors(other):
            return self._overlap_with_vectors(
                unit_vectors("other", other).to(weights.device, dtype)
            )
        other = TreeAnsatz(other) if is_circuit(other) else other
        if isinstance(other, TreeAnsatz | TreeState):
            labels = other._labels if isinstance(other, TreeAnsatz) else other.wires
        else:
            other, labels = to_qubits(read_mps(other)), None
        if (size := len(labels or other)) != len(self._labels):
            raise ValueError(f"other must be a state of {len(self._labels)} wires, got {size}.")
        place = {wire: position for position, wire in enumerate(self._labels)}
        matched = labels is not None and place.keys() == set(labels)
        places = [place[wire] for wire in labels] if labels and matched else range(size)
        if self._is_tree and (not isinstance(other, TreeAnsatz) or other._is_tree):
            return self._overlap_of_trees(other, places)
        if isinstance(other, TreeAnsatz):
            ket = other._parametrised()
        else:
            ket = simulation.constant(other.to_mps() if isinstance(other, TreeState) else other)
        return simulation.overlap(self._parametrised(), ket, places).to(dtype)

    @uncompiled
    def to_state(self) -> TreeState:
        """Return the state at the present parameters.

        Returns:
            A :class:`TreeState`, which later training does not change.

        Raises:
            ValueError: If the ansatz has extra layers or is a circuit.
        """
        shapes, isometries = self._tree("to_state", exact=True)
        blocks = (Block(at, item.numpy(force=True)) for (at, _), item in zip(shapes, isometries))
        return TreeState(self.wires, tuple(blocks))

    def extra_repr(self) -> str:
        """Describe the ansatz when it is printed."""
        return f"{len(self.wires)} wires, {sum(p.numel() for p in self.parameters())} parameters"

    @property
    def _is_tree(self) -> bool:
        return self._angles is None and len(self._blocks.shapes) == self._n_blocks

    @property
    def _labels(self) -> Sequence[Hashable]:
        """The state's wires. A circuit on a chip has others of its own."""
        return self.wires if self._angles is None else list(self._angles.placement)

    def _tree(
        self, purpose: str = "This", exact: bool = False
    ) -> tuple[Sequence[Shape], list[torch.Tensor]]:
        if self._angles is not None:
            raise ValueError(
                f"{purpose} needs a tree, and this ansatz trains a Circuit. Run circuit() on a "
                "device, or train the tree before you synthesise it."
            )
        if not self._is_tree:
            raise ValueError(
                f"{purpose} needs a tree, and with extra_layers the circuit is none. Run "
                "circuit() on a device, or use width= in place of extra_layers=."
            )
        return self._blocks.shapes, unflatten(self._blocks(exact), self._blocks.shapes)

    def _parametrised(self, any_phase: bool = False) -> simulation.Parametrised:
        if self._angles is not None:
            return self._angles.parametrised()
        return layers.parametrise(self._blocks, self._n_blocks, self.wires, any_phase)

    def _overlap_with_vectors(self, vectors: torch.Tensor) -> torch.Tensor:
        if vectors.shape[-1] != 2 ** len(self._labels):
            raise ValueError(
                f"other must have 2^{len(self._labels)} amplitudes, got {vectors.shape[-1]}."
            )
        if self._is_tree:
            return vectors @ walks.amplitudes(*self._tree()).conj()
        return vectors @ simulation.amplitudes(self._parametrised()).to(vectors.dtype).conj()

    def _overlap_of_trees(self, other: Any, places: Sequence[int]) -> torch.Tensor:
        """With a tree, or the tensors of an MPS, whose wires lie at ``places``."""
        shapes, isometries = self._tree()
        like, conjugates = isometries[0], [item.conj() for item in isometries]
        bra = network.tree_vertices("bra", shapes, conjugates, range(len(places)))
        if isinstance(other, TreeAnsatz):
            shapes, isometries = other._tree()
        elif isinstance(other, TreeState):
            shapes = shapes_of(other.blocks)
            isometries = unflatten(flatten(other.blocks), shapes)
        else:
            return network.contract(bra, network.mps_vertices(list(map(like.new_tensor, other))))
        isometries = [item.to(like.device, like.dtype) for item in isometries]
        return network.contract(bra + network.tree_vertices("ket", shapes, isometries, places))

    def _geometry(self) -> Flat:
        if self._angles is not None:
            return Flat(self._angles.weights)
        return Natural(self._blocks, self._n_blocks)


def _holds_vectors(value: Any) -> bool:
    """Whether ``value`` has at most two axes; the tensors of an MPS would add a third."""
    axes = 0
    while isinstance(value, (list, tuple)) and value:
        value, axes = value[0], axes + 1
    if isinstance(value, (np.ndarray, torch.Tensor)):
        return axes + value.ndim <= 2
    return 0 < axes <= 2
