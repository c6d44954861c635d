"""Finding the Pauli words that strike a state as one: crosstalk, and errors that gates spread.

A word P that strikes with the probability w gains Σ_x log(1 − w + w p_P(x) / p(x)), where p is the
model so far and p_P(x) = |⟨x|P|ψ⟩|². Words are seeded, and then changed a letter at a time while
that grows. Part of a word on entangled neighbours gains nothing, so all words on each few
neighbours are tried as seeds, and then the likeliest single errors. A word has a letter for each
wire, 0 to 3 for I, X, Y and Z.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from ..states import mps, pauli_basis
from ..states.mps import Tensors
from ..states.pauli import SIGMA
from . import environments
from .records import Record

#: The search ends with this many words, or this many failures. Arbitrary.
_MAX_EVENTS, _MAX_FAILURES = 8, 3
#: The probability w with which a word is tried. Arbitrary.
_WEIGHT = 0.02
#: All words on this many neighbours are tried. Arbitrary.
_WINDOW = 5

#: Entry (letter, 2 basis + flip) is 1 if that letter flips, or keeps, the bit in that basis.
_FLIPS = np.eye(2)[pauli_basis.anticommuting(1).astype(int)].reshape(4, 6)


def find_events(
    state: Tensors, rates: np.ndarray, record: Record, logs: np.ndarray
) -> list[np.ndarray]:
    """The words of several letters that pay for them, at log 3n each.

    Args:
        state: ψ, a normalised MPS of qubits.
        rates: The model's rate for each wire and axis.
        record: Local-basis shots.
        logs: log p for each of their rows.
    """
    letter_cost, rates, failures = np.log(rates.size), rates.copy(), 0
    events: list[np.ndarray] = []
    seeds = _window_words(state, record, logs, letter_cost) if record.unitaries is None else []
    while len(events) < _MAX_EVENTS and failures < _MAX_FAILURES:
        if not seeds:
            wire, axis = np.unravel_index(rates.argmax(), rates.shape)
            seeds, rates[wire, axis] = [(axis + 1) * (np.arange(len(state)) == wire)], -np.inf
        word, gain, odds = _improve(seeds.pop(0), state, record, logs, letter_cost)
        (wires,) = np.nonzero(word)
        known = any(np.array_equal(word, event) for event in events)
        if len(wires) > 1 and gain > letter_cost * (len(wires) + 1) and not known:
            events.append(word)
            logs = logs + np.log1p(odds - _WEIGHT)
            rates[wires] = -np.inf
        else:
            failures += 1
    return events


def apply_word(tensors: Tensors, word: np.ndarray) -> Tensors:
    """An MPS of qubits after a Pauli word."""
    return [SIGMA[letter] @ tensor for letter, tensor in zip(word, tensors, strict=True)]


def word_factors(word: np.ndarray) -> np.ndarray:
    """The signs by which a word multiplies I, X, Y and Z on each wire."""
    return 1 - 2 * np.pad(pauli_basis.anticommuting(1), ((0, 0), (1, 0)))[word]


def _odds(own: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """w |⟨x|P|ψ⟩|² / p(x) from the two logarithms, kept within single precision."""
    return _WEIGHT * np.exp(np.minimum(own - logs, 30)).astype(np.float32)


def _improve(
    word: np.ndarray, state: Tensors, record: Record, logs: np.ndarray, letter_cost: float
) -> tuple[np.ndarray, float, np.ndarray]:
    """The word after its best changes of one letter, with its gain and its odds."""
    counts = record._counts.astype(np.float32)
    for _ in state:
        responses, own = environments.pauli_responses(apply_word(state, word), record)
        odds = _odds(own, logs)
        gain = np.log1p(odds - _WEIGHT) @ counts
        gains = np.log1p(odds * np.abs(responses) ** 2 - _WEIGHT) @ counts
        if not gains.max() > gain + letter_cost:
            break
        wire, axis = np.unravel_index(gains.argmax(), gains.shape)
        word[wire] ^= axis + 1  # The product of two Paulis, up to a phase.
    return word, float(gain), odds


def _window_words(
    state: Tensors, record: Record, logs: np.ndarray, letter_cost: float
) -> list[np.ndarray]:
    """The best words on windows that do not overlap. In Pauli bases a word only flips bits."""
    size, rows = min(_WINDOW, len(state)), np.arange(len(logs))
    bras = environments.measured_bras(record, record._circuit)
    bits = np.unpackbits(record._packed, axis=1, count=len(state)).T
    lefts, own = environments.from_left(state, bras, bits)
    rights, odds = environments.from_right(state, bras, bits), _odds(own, logs)
    bases, found = record.bases[record._circuit].astype(np.intp), []
    flips = np.indices((2,) * size).reshape(size, -1).T
    for start in range(len(state) - size + 1):
        window = range(start, start + size)
        tensor = reduce(mps.merge, state[start : start + size]).astype(np.complex64)
        ends = lefts[start][:, :, None] * rights[window.stop][:, None]
        amplitudes = tensor.transpose(1, 0, 2).reshape(2**size, -1) @ ends.reshape(len(rows), -1).T
        for wire in window:  # Its axis becomes: the bit that was read, and the other.
            zero, one = amplitudes.reshape(2, -1, 1, len(rows))
            seen = bras[wire][rows, [bits[wire], 1 - bits[wire]]]
            amplitudes = zero * seen[..., 0] + one * seen[..., 1]
        weights = np.abs(amplitudes.reshape(-1, len(rows))) ** 2 + environments.TINY
        by_flip = np.log1p(odds * (weights / weights[0]) - _WEIGHT) * record._counts
        digits = 6 ** np.arange(size)[::-1]
        symbols = 2 * bases[:, window] @ digits + (flips @ digits)[:, None]
        by_symbol = np.bincount(symbols.ravel(), by_flip.ravel(), 6**size)
        letters = np.indices((4,) * size).reshape(size, -1).T
        gains = pauli_basis.each_wire([_FLIPS] * size, by_symbol)[0]
        gains -= letter_cost * (np.count_nonzero(letters, axis=1) + 1)
        found.append(
            (gains.max(), np.pad(letters[gains.argmax()], (start, len(state) - window.stop)))
        )

    words: list[np.ndarray] = []
    for gain, word in sorted(found, key=lambda pair: -pair[0]):
        if gain > 0 and not any((word * other).any() for other in words):
            words.append(word)
    return words
