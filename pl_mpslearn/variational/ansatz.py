"""A torch module that starts at a known state."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
import torch

from .. import _checks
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
from . import simulation
from .angles import Angles, is_circuit
from .gates import block_gate
from .geometry import Flat, Natural
from .isometries import Isometries
from .layers import applied_order, crossing_pairs, layered_gates
from .qnodes import check_options, run_qnode
from .vectors import unit_vectors

#: What one wire of an extra layer takes: half a gate, in eight arrays of 16 complex numbers.
_LAYER_BYTES = 2**10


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
        pairs = crossing_pairs(state, extra_layers)
        self._n_blocks = len(state.blocks)
        self._blocks = Isometries([*state.blocks, *(Block(pair, np.eye(4)) for pair in pairs)])
        self._contraction = Contraction(shapes_of(state.blocks), state.wires)

    def circuit(self) -> None:
        """Queue the gates in a QNode. The wires must be in :math:`|0\\rangle` before them."""
        if self._angles is not None:
            self._angles.queue()
            return
        shapes = self._blocks.shapes
        isometries = unflatten(self._blocks(exact=True), shapes)
        for index in applied_order(self._n_blocks, len(shapes)):
            isometry = isometries[index]
            if isometry.shape == (4, 4) and index >= self._n_blocks:
                # No rotation carries the derivative of a global phase, so there must be none.
                isometry = isometry / torch.linalg.det(isometry) ** 0.25
            block_gate(isometry, [self.wires[position] for position in shapes[index][0]])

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
        if device is None:
            return self._without_device(H)
        check_device(device, self.wires)
        if self._angles is None:
            observables, single = check_observables(H, self.wires)
        else:
            observables, single = check_observables(H, list(self._angles.placement))
            with qml.QueuingManager.stop_recording():
                observables = [item.map_wires(self._angles.placement) for item in observables]
        check_coefficients(observables)

        def energy() -> Any:
            self.circuit()
            return measure(observables, single, self.wires)

        return run_qnode(self, energy, device, qnode_options)

    def forward(self, H: Any, device: Any = None, **qnode_options: Any) -> torch.Tensor:
        """The same as :meth:`expval`."""
        return self.expval(H, device, **qnode_options)

    def overlap(self, other: Any) -> torch.Tensor:
        """Return the differentiable amplitude ⟨self|other⟩.

        Args:
            other: A :class:`TreeState` or :class:`TreeAnsatz`, anything that :func:`from_mps`
                takes in its default layout, a vector, or a batch with one vector a row. It is
                normalised first. Trees on the same labels are matched by label, and everything
                else by chain order. Gradients also reach another ansatz, and torch vectors.

        Returns:
            A complex tensor, with one entry for each row of a batch.

        Raises:
            ValueError: If the sizes differ, or either ansatz has extra layers or is a circuit.
        """
        shapes, isometries = self._tree("overlap")
        like, places = isometries[0], range(len(self.wires))
        if _holds_vectors(other):
            vectors = unit_vectors("other", other).to(like.device, like.dtype)
            if vectors.shape[-1] != 2 ** len(places):
                raise ValueError(
                    f"other must have 2^{len(places)} amplitudes, got {vectors.shape[-1]}."
                )
            return vectors @ walks.amplitudes(shapes, isometries).conj()
        bra = network.tree_vertices("bra", shapes, [item.conj() for item in isometries], places)
        if not isinstance(other, (TreeState, TreeAnsatz)):
            tensors = to_qubits(read_mps(other))
            self._check_size(tensors)
            sites = [like.new_tensor(tensor) for tensor in tensors]
            return network.contract(bra, network.chain_vertices(sites))
        self._check_size(other.wires)
        if isinstance(other, TreeAnsatz):
            shapes, isometries = other._tree("overlap")
        else:
            shapes = shapes_of(other.blocks)
            isometries = unflatten(flatten(other.blocks), shapes)
        place = dict(zip(self.wires, places))
        order = [place[wire] for wire in other.wires] if place.keys() == {*other.wires} else places
        isometries = [item.to(like.device, like.dtype) for item in isometries]
        return network.contract(bra + network.tree_vertices("ket", shapes, isometries, order))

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

    def _without_device(self, H: Any) -> torch.Tensor:
        if self._angles is not None:
            wires = list(self._angles.placement)
            value = simulation.expval(self._angles(), self._angles.gates, wires, H)
        elif len(self._blocks.shapes) > self._n_blocks:
            gates = partial(layered_gates, self._blocks.shapes, self._n_blocks)
            value = simulation.expval(self._blocks(exact=True), gates, self.wires, H)
        else:
            return self._contraction(self._blocks(), H)
        return value.to(next(self.parameters()))

    def _tree(
        self, purpose: str, exact: bool = False
    ) -> tuple[Sequence[Shape], list[torch.Tensor]]:
        self._check_tree(purpose)
        return self._blocks.shapes, unflatten(self._blocks(exact), self._blocks.shapes)

    def _check_tree(self, purpose: str) -> None:
        if self._angles is not None:
            raise ValueError(
                f"{purpose} needs a tree, and this ansatz trains a Circuit. Run circuit() on a "
                "device, or train the tree before you synthesise it."
            )
        if len(self._blocks.shapes) > self._n_blocks:
            raise ValueError(
                f"{purpose} needs a tree, and with extra_layers the circuit is none. Run "
                "circuit() on a device, or use width= in place of extra_layers=."
            )

    def _geometry(self) -> Flat:
        if self._angles is not None:
            return Flat(self._angles.weights)
        return Natural(self._blocks, self._n_blocks)

    def _check_size(self, sites: Sequence[Any]) -> None:
        if len(sites) != len(self.wires):
            raise ValueError(f"other must be a state of {len(self.wires)} wires, got {len(sites)}.")


def _holds_vectors(value: Any) -> bool:
    """Whether ``value`` has at most two axes; the tensors of a chain would add a third."""
    axes = 0
    while isinstance(value, (list, tuple)) and value:
        value, axes = value[0], axes + 1
    if isinstance(value, (np.ndarray, torch.Tensor)):
        return axes + value.ndim <= 2
    return 0 < axes <= 2
