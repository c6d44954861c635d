"""Which operators each junction of a tree passes to its parent, worked out once for a Hamiltonian.

A junction has two inputs. It passes up one operator for each distinct piece of a Pauli word
that also acts outside it, and for each observable, the sum of the words that lie wholly inside it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..block import Shape
from ..pauli import Word

#: In place of an operator's index, the identity. In place of a term's index, the coefficient 1.
NONE = -1
#: Leaf wires, which no block is below, are joined into constant matrices up to this many.
#: Arbitrary.
_MAX_LEAF_WIRES = 4


@dataclass(eq=False)
class Junction:
    """A block, a join of two inputs without one, or a run of leaf wires.

    Attributes:
        width: The number of wires that it passes up.
        level: 0 for leaf wires, else one more than its higher input.
        inputs: The left and right junction; none for leaf wires.
        block: The index of its block, if it has one.
        words: For leaf wires, the Pauli word of each operator.
        recipes: For the others, each operator as a sum of (left operator, right operator, term).
        unfinished: For each term that reaches outside, its operator and the letters it covers.
        inner: For each observable with terms inside, the operator that is their sum.
    """

    width: int
    level: int = 0
    inputs: tuple[Junction, ...] = ()
    block: int | None = None
    words: list[str] = field(default_factory=list)
    recipes: list[list[tuple[int, int, int]]] = field(default_factory=list)
    unfinished: dict[int, tuple[int, int]] = field(default_factory=dict)
    inner: dict[int, int] = field(default_factory=dict)


def plan_junctions(
    shapes: Sequence[Shape], words: Sequence[Word], owners: Sequence[int]
) -> list[Junction]:
    """The junctions above the leaf wires, root last; ``owners`` gives each word's observable."""
    return _Planner(words, owners).run(shapes)


class _Planner:
    def __init__(self, words: Sequence[Word], owners: Sequence[int]) -> None:
        self.lengths, self.owners = [len(word) for word in words], owners
        self.junctions: list[Junction] = []
        self.letters: dict[int, list[tuple[int, str]]] = defaultdict(list)
        for term, word in enumerate(words):
            for position, letter in word:
                self.letters[position].append((term, letter))

    def run(self, shapes: Sequence[Shape]) -> list[Junction]:
        holder: dict[int, Junction] = {}
        roots: list[Junction | int] = []
        for index, (positions, width) in enumerate(shapes):
            inputs = list(dict.fromkeys(holder.pop(p, p) for p in positions))
            junction = self.join(*self.halves(inputs), width, index)
            holder.update(dict.fromkeys(positions[len(positions) - width :], junction))
            if width == 0:
                roots.append(junction)
        self.gather(roots)
        return self.junctions

    def halves(self, inputs: list[Junction | int]) -> tuple[Junction, Junction]:
        """Group a block's inputs, which are junctions and leaf positions, in two of even width."""
        widths = [item.width if isinstance(item, Junction) else 1 for item in inputs]
        cut = (len(inputs) + 1) // 2
        if any(widths):
            cuts = range(1, max(2, len(inputs)))
            cut = min(cuts, key=lambda at: abs(2 * sum(widths[:at]) - sum(widths)))
        return self.gather(inputs[:cut]), self.gather(inputs[cut:])

    def gather(self, inputs: list[Junction | int]) -> Junction:
        positions = [item for item in inputs if isinstance(item, int)]
        if len(positions) == len(inputs) <= _MAX_LEAF_WIRES:
            return self.leaf(positions)
        if len(inputs) == 1 and isinstance(inputs[0], Junction):
            return inputs[0]
        left, right = self.halves(inputs)
        return self.join(left, right, left.width + right.width, None)

    def leaf(self, positions: list[int]) -> Junction:
        pieces: dict[int, list[str]] = defaultdict(lambda: ["I"] * len(positions))
        for place, position in enumerate(positions):
            for term, letter in self.letters[position]:
                pieces[term][place] = letter
        junction, index = Junction(len(positions)), dict[str, int]()
        for term, piece in pieces.items():
            operator = index.setdefault("".join(piece), len(index))
            junction.unfinished[term] = operator, len(piece) - piece.count("I")
        junction.words = list(index)
        return junction

    def join(self, left: Junction, right: Junction, width: int, block: int | None) -> Junction:
        junction = Junction(width, 1 + max(left.level, right.level), (left, right), block)
        sums: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        for owner, operator in left.inner.items():
            sums[owner].append((operator, NONE, NONE))
        for owner, operator in right.inner.items():
            sums[owner].append((NONE, operator, NONE))
        pairs: dict[tuple[int, int], int] = {}
        for term in left.unfinished | right.unfinished:
            a, covered_left = left.unfinished.pop(term, (NONE, 0))
            b, covered_right = right.unfinished.pop(term, (NONE, 0))
            covered = covered_left + covered_right
            if covered == self.lengths[term]:
                sums[self.owners[term]].append((a, b, term))
            else:
                junction.unfinished[term] = pairs.setdefault((a, b), len(pairs)), covered
        junction.recipes = [[(a, b, NONE)] for a, b in pairs] + list(sums.values())
        junction.inner = {owner: len(pairs) + offset for offset, owner in enumerate(sums)}
        self.junctions.append(junction)
        return junction
