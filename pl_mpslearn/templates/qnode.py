"""A ready-made QNode around the template."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pennylane as qml

from ..states.observables import check_coefficients, check_observables
from ..states.tree import TreeState, check_state
from .prep import MPSTreePrep


def as_qnode(
    state: TreeState, device: Any, observable: Any = None, **qnode_options: Any
) -> qml.QNode:
    """Return a QNode that prepares ``state``, with an optional ``weights`` argument.

    Args:
        state: The tree to prepare.
        device: A PennyLane device that has the state's wires.
        observable: An observable, or a list of them. Without one the QNode returns the state, in
            the order of the device's wires. A device that names none uses chain order, except
            that PennyLane always sorts the labels 0 to n − 1.
        **qnode_options: Passed to ``qml.QNode``, such as ``diff_method`` and ``shots``.

    Returns:
        A QNode of the state, of one expectation value, or of a tuple of them for a list.

    Raises:
        TypeError: If ``state``, ``device`` or ``observable`` is of another kind.
        ValueError: If the device lacks a wire, or an observable is not Hermitian or acts elsewhere.

    **Example**

    >>> state = plm.from_vector([1, 0, 0, 1])
    >>> circuit = plm.as_qnode(state, qml.device("default.qubit"), qml.X(0) @ qml.X(1))
    >>> print(f"{circuit():.3f}")
    1.000
    >>> print(f"{circuit(np.full(plm.MPSTreePrep.shape(state), 0.1)):.1f}")
    1.0
    """
    wires = check_state(state).wires
    check_device(device, wires)
    if observable is not None:
        observables, single = check_observables(observable, wires, "observable")
        check_coefficients(observables)

    def circuit(weights: Any = None) -> Any:
        if observable is None and device.wires is None:
            # Such a device orders wires by first use, and the root block comes first.
            qml.Identity(wires)
        MPSTreePrep(state, weights)
        return qml.state() if observable is None else measure(observables, single, wires)

    return qml.QNode(circuit, device, **qnode_options)


def measure(observables: Sequence[Any], single: bool, wires: Sequence[Hashable]) -> Any:
    """Queue the expectation value of each observable."""
    values = tuple(
        qml.expval(item.operation(wires) if isinstance(item, qml.pauli.PauliSentence) else item)
        for item in observables
    )
    return values[0] if single else values


def check_device(device: Any, wires: Sequence[Hashable]) -> None:
    """Refuse anything but a PennyLane device that has ``wires``."""
    if not isinstance(device, (qml.devices.Device, qml.devices.LegacyDevice)):
        raise TypeError(
            f'device must be a PennyLane device, such as qml.device("lightning.qubit"); '
            f"got {device!r}."
        )
    present = set(wires if device.wires is None else device.wires)
    if missing := [wire for wire in wires if wire not in present]:
        raise ValueError(
            f"device must have every wire of the state, but lacks {missing[:8]}. "
            "Create it with those wires, or with none."
        )
