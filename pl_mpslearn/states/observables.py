"""Input parsing for observables: PennyLane operators in, Pauli words and coefficients out."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property, reduce
from itertools import product
from numbers import Number
from typing import Any

import numpy as np
import pennylane as qml
import torch
from pennylane.pauli import PauliSentence, PauliWord

from .pauli import SIGMA, Word, word_on_sites
from .truncation import ROUNDING

#: An observable given as a matrix is expanded in up to 4**wires Pauli words. Arbitrary.
_MAX_MATRIX_WIRES = 6
#: An imaginary part below this fraction of the largest coefficient is single-precision rounding.
#: Derived: the precision of a float32.
_IMAGINARY_ROUNDING = 1e-7
_CONVERSIONS = {
    "pennylane.fermi": "Map it to qubits with qml.jordan_wigner.",
    "pennylane.bose": "Map it to qubits with qml.binary_mapping.",
    "openfermion": "Convert it with qml.from_openfermion, then fermions with qml.jordan_wigner.",
    "qiskit": "Convert a SparsePauliOp with qml.from_qiskit_op.",
    "scipy.sparse": "Expand it with qml.pauli_decompose(matrix.toarray()).",
}


class PauliSums:
    """An observable that a user passed as ``name``, or a list of them. Site i is ``wires[i]``.

    Attributes:
        single: Whether it was one observable.
        sentences: Each observable in Pauli words.
        coefficients: The real coefficients of all their words in turn, trainable if they were.
    """

    def __init__(self, H: Any, wires: Sequence[Hashable], name: str = "H") -> None:
        observables, self.single = check_observables(H, wires, name)
        with qml.QueuingManager.stop_recording():
            self.sentences = [sentence(item) for item in observables]
        self.coefficients = coefficients(self.sentences)
        self._wires = wires

    @cached_property
    def words(self) -> tuple[Word, ...]:
        """The word of each coefficient."""
        site_of = {wire: site for site, wire in enumerate(self._wires)}
        return tuple(word_on_sites(word, site_of) for item in self.sentences for word in item)

    def combine(self, values: torch.Tensor) -> torch.Tensor:
        """The value of the observable, or of each, from the values of the words."""
        terms = self.coefficients.to(values.device) * values
        sums = [part.sum() for part in terms.split([len(item) for item in self.sentences])]
        return sums[0] if self.single else torch.stack(sums)


def check_observables(H: Any, wires: Sequence[Hashable], name: str = "H") -> tuple[list[Any], bool]:
    """Return ``H`` as a list of operators and Pauli sentences, and whether it was a single one."""
    single = not isinstance(H, (list, tuple))
    items = [H] if single else H
    out = [PauliSentence({item: 1.0}) if isinstance(item, PauliWord) else item for item in items]
    if not out:
        raise ValueError(f"{name} must hold at least one observable, got none.")
    known = set(wires)
    for item in out:
        if not isinstance(item, (qml.operation.Operator, PauliSentence)):
            raise TypeError(
                f"{name} must be a PennyLane observable, such as qml.Z(0) @ qml.Z(1), or a list "
                f"of them; got {type(item).__name__}. {_conversion(item)}"
            )
        if foreign := [wire for wire in item.wires if wire not in known]:
            raise ValueError(
                f"{name} must act on the state's wires, which begin {list(wires[:8])}, but acts "
                f"on {foreign[:8]}. Relabel it with qml.map_wires."
            )
    return out, single


def _conversion(item: Any) -> str:
    """How to make an observable of ``item``, judged by the library that it comes from."""
    module = type(item).__module__
    found = (advice for prefix, advice in _CONVERSIONS.items() if module.startswith(prefix))
    if isinstance(item, str):
        return "Convert it with qml.pauli.string_to_pauli_word."
    if isinstance(item, qml.measurements.MeasurementProcess):
        return "Pass the observable itself, with no qml.expval around it."
    return next(found, "Wrap a matrix in qml.Hermitian.")


def check_coefficients(observables: Sequence[Any]) -> None:
    """Refuse Pauli sums with NaN or complex coefficients, which a device would measure anyway."""
    plain = (Number, np.ndarray, torch.Tensor)  # Other interfaces may be tracing theirs.
    for item in observables:
        terms = item.pauli_rep
        if terms is not None and all(isinstance(value, plain) for value in terms.values()):
            coefficients([terms])


def sentence(observable: Any) -> PauliSentence:
    """Expand an observable in Pauli words."""
    terms = observable.pauli_rep
    # PennyLane computes these once, so they would miss a later update of a torch coefficient.
    stale = terms is not None and any(isinstance(v, torch.Tensor) for v in terms.values())
    is_composed = isinstance(observable, qml.ops.Sum | qml.ops.Prod | qml.ops.SProd)
    if terms is not None and not (stale and is_composed):
        return terms
    if isinstance(observable, qml.ops.Sum):
        return reduce(PauliSentence.__add__, map(sentence, observable.operands))
    if isinstance(observable, qml.ops.Prod):
        return reduce(PauliSentence.__matmul__, map(sentence, observable.operands))
    if isinstance(observable, qml.ops.SProd):
        return sentence(observable.base) * observable.scalar
    if len(observable.wires) > _MAX_MATRIX_WIRES or not observable.has_matrix:
        raise ValueError(
            f"H must be made of Pauli words and of matrices on at most {_MAX_MATRIX_WIRES} wires, "
            f"got {observable.name} on {len(observable.wires)}. Pass it as a Pauli sum."
        )
    return _expand_matrix(observable.matrix(), observable.wires)


def _expand_matrix(matrix: Any, wires: Sequence[Hashable]) -> PauliSentence:
    """Σ tr(PM) P / 2ⁿ. A trainable matrix keeps the words whose coefficient is now 0."""
    factors = qml.math.reshape(qml.math.cast(matrix + 0j, complex), [2] * (2 * len(wires)))
    paulis = qml.math.convert_like(SIGMA / 2, factors)
    for left in range(len(wires), 0, -1):  # A wire's row and column give way to its letter.
        factors = qml.math.tensordot(factors, paulis, axes=[[0, left], [2, 1]])
    words = (PauliWord(dict(zip(wires, word))) for word in product("IXYZ", repeat=len(wires)))
    terms = zip(words, qml.math.reshape(factors, [-1]))
    if qml.math.requires_grad(matrix):
        return PauliSentence(terms)
    floor = ROUNDING * abs(factors).max()
    return PauliSentence((word, c) for word, c in terms if abs(c) > floor or not (word or floor))


def coefficients(sentences: Sequence[PauliSentence]) -> torch.Tensor:
    """The real coefficients of all the words in turn; those that are trainable stay so."""
    values = [value for item in sentences for value in item.values()]
    try:
        if torch.Tensor in set(map(type, values)) or torch.nn.Parameter in set(map(type, values)):
            out = torch.stack([torch.as_tensor(v, dtype=torch.complex128) for v in values])
        else:
            out = torch.from_numpy(np.array(values, complex))
        out = out.reshape(len(values))
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError("H must have one number for each term, not a batch.") from error
    if not out.isfinite().all():
        raise ValueError("H holds NaN or infinity; every coefficient must be finite.")
    if len(out) and out.imag.abs().max() > _IMAGINARY_ROUNDING * out.abs().max():
        raise ValueError(
            "H must be Hermitian, but a Pauli word has a complex coefficient. "
            "Its Hermitian and anti-Hermitian parts are two observables: pass each by itself."
        )
    return out.real
