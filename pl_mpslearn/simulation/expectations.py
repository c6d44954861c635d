"""The expectation values of words after a circuit, and their derivatives.

This is where a contraction is chosen. ``benchmarks/gradients.py`` times each on a circuit that
it alone does well, which is why there are four.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from ..states.marginals import Marginals
from ..states.mps import Tensors
from ..states.pauli import Word
from .adjoint import Bra, Evolution
from .cone_plan import plan_cones
from .cones import Cones
from .fusion import Fusion
from .instructions import Gate, Instruction, PassCost, is_batched, take_circuits
from .mpo import pauli_sum_mpo
from .mps_state import CUTOFF, MAX_BOND, NEGLIGIBLE, MPSState
from .state_vector import StateVector, vector_cost
from .transverse import TransverseContraction

logger = logging.getLogger(__name__)

#: The most entries of an array in an exact contraction: 32 or 64 MB. Arbitrary.
_MAX_ENTRIES = 4**11
#: What a factorisation costs the MPS before any arithmetic, in nanoseconds. Arbitrary.
_CALL_COST = 70_000
#: A backward pass costs about this many forward passes: without an MPS; in the calls of one; and
#: in its arithmetic. Derived: that is cubic in bonds that are some three times as large.
_EXACT_PASSES, _CALL_PASSES, _WORK_PASSES = 3, 3, 27
#: A transverse contraction splits gates on up to this many sites. Arbitrary.
_SPLIT_SITES = 3
#: The bra's cuts may drop this many times the ket's cutoff, up to the weight that follows. Their
#: error reaches a gradient only through the ket, which has almost no weight there. Arbitrary.
_SLACK, _SLACK_LIMIT = 1e4, 1e-16


class Expectations:
    """⟨ψ|word|ψ⟩ for the state ψ that ``instructions`` make from zeros, or for a batch of them.

    A state vector and light cones are exact, and their cost is known beforehand. An MPS costs what
    the entanglement says, which shows only as it runs. So the MPS runs until it is cut or costs
    more than the cheaper of those two. They take many circuits of a batch at once, and it one.

    Args:
        instructions: A circuit without noise, on sites below ``n_sites``.
        words: What to measure.
        keep: Whether :meth:`environments` will be called.
        cones: Whether cones may be used. Their environments hold only for changes that leave a
            gate an isometry, since gates outside a cone are taken to cancel.

    Attributes:
        discarded: The most Schmidt weight that truncation has dropped so far, in both passes.
    """

    def __init__(
        self,
        instructions: Sequence[Instruction],
        words: Sequence[Word],
        n_sites: int,
        *,
        max_bond: int = MAX_BOND,
        cutoff: float = CUTOFF,
        keep: bool = False,
        cones: bool = True,
    ) -> None:
        self._instructions, self._words, self._n_sites = instructions, tuple(words), n_sites
        self._like = partial(Expectations, max_bond=max_bond, cutoff=cutoff, cones=cones)
        self._circuit = Fusion(instructions, (site for word in words for site, _ in word))
        batched = (gate for gate in self._gates if is_batched(gate))
        self._batch = next((gate.matrix.shape[:1] for gate in batched), ())
        # No array may be dearer than the widest cut, so that max_bond bounds every route's cost.
        self._max_entries = min(max_bond**3, _MAX_ENTRIES)
        self._route, self._cost, at_once = self._cheapest_exact_route(cones)
        self._evolution: Evolution | None = None
        self._parts: Sequence[int | slice] = ()
        if not self._batch:
            self._evolution = self._evolve(MPSState(max_bond, cutoff), keep)
        elif self._cost > _CALL_COST * (2 * len(self._circuit.instructions) + len(words)):
            self._parts = range(self._batch[0])
        elif at_once < self._batch[0]:
            self._parts = [slice(at, at + at_once) for at in range(0, self._batch[0], at_once)]
        self.discarded = self._evolution.state.discarded.item() if self._evolution else 0.0
        if not self._parts:
            logger.info(
                "Values by %s; the cheapest route without an MPS takes about %.2g ms a circuit.",
                "an MPS" if self._evolution else self._route,
                self._cost / 1e6,
            )

    @cached_property
    def tensors(self) -> Tensors | None:
        """The state as a right-canonical MPS, up to a phase, if that route was taken."""
        return self._evolution.tensors(self._n_sites) if self._evolution else None

    def parts(self, keep: bool = False) -> Iterator[Expectations]:
        """The circuits of a batch, as many at a time as go through together. None is kept."""
        if not self._parts:
            yield self
        for rows in self._parts:
            circuits = take_circuits(self._instructions, rows)
            part = self._like(circuits, self._words, self._n_sites, keep=keep)
            yield part
            self.discarded = max(self.discarded, part.discarded)

    def values(self) -> np.ndarray:
        """The expectation value of each word, with a row for each circuit of a batch."""
        if self._parts:
            return np.vstack([part.values() for part in self.parts()])
        if self.tensors is None:
            return self._exact.values()
        return self._marginals.words(map(dict, self._words))

    def probabilities(self, sites: Sequence[int]) -> np.ndarray | None:
        """Those of one part, as sums of squares, which keep small ones' digits; not by cones."""
        if self.tensors is not None:
            root = self._marginals.root(sites, "Name fewer wires.", coherent=False)
            return np.sum(np.abs(root) ** 2, axis=1)
        return self._exact.probabilities(sites) if isinstance(self._exact, StateVector) else None

    def environments(self, weights: np.ndarray, wanted: Collection[int]) -> dict[int, np.ndarray]:
        """For each wanted index of a gate G, the E with d⟨Σ weight · word⟩ = 2 Re Σ E ∘ dG."""
        if not (wanted and weights.any()):
            out = {}
        elif self._parts:
            out = self._environments_by_parts(weights, wanted)
        else:
            out = self._nonzero_environments(weights, wanted)
        for index in wanted:
            if index not in out:
                gate = self._instructions[index]
                assert isinstance(gate, Gate)
                out[index] = np.zeros(gate.matrix.shape, complex)
        return out

    @property
    def _gates(self) -> list[Gate]:
        return [item for item in self._circuit.instructions if isinstance(item, Gate)]

    def _cheapest_exact_route(self, cones: bool) -> tuple[str, float, int]:
        """Its name, its time for each circuit, and the number of circuits that it takes at once."""
        fused, costs = self._circuit.instructions, dict[str, PassCost | None]()
        if max(len(self._words), 1) << self._n_sites <= self._max_entries:
            costs["a state vector"] = vector_cost(fused, len(self._words), self._n_sites)
        if cones and len(self._gates) == len(fused):
            max_sites = (self._max_entries.bit_length() - 1) // 2
            self._plan = plan_cones(tuple(gate.sites for gate in fused), self._words, max_sites)
            costs["light cones"] = self._plan and self._plan.cost
        routes = [("none", math.inf, 1)]
        for name, cost in costs.items():
            if cost:
                at_once = min(math.prod(self._batch), max(1, _MAX_ENTRIES // cost.entries))
                routes.append((name, cost.each(at_once), at_once))
        return min(routes, key=lambda route: route[1])

    @cached_property
    def _marginals(self) -> Marginals:
        return Marginals(self.tensors or [])

    @cached_property
    def _exact(self) -> Cones | StateVector:
        if self._route == "a state vector":
            return StateVector(self._circuit.instructions, self._n_sites, self._words)
        assert self._plan is not None
        matrices = [gate.matrix for gate in self._gates]
        return Cones(self._plan, matrices, len(self._words), self._batch)

    def _evolve(self, state: MPSState, keep: bool) -> Evolution | None:
        """The finished MPS, or ``None`` where the exact route is the better one."""
        evolution, count = Evolution(self._circuit, state, keep), len(self._circuit.instructions)
        while evolution.done < count:
            # A gate takes a move of the centre and a cut, and each word about as much as one.
            calls = state.calls + 2 * (count - evolution.done) + len(self._words)
            if state.work + _CALL_COST * calls > self._cost:
                return None
            evolution.advance()
            if state.capped and self._cost < math.inf:
                return None
        return evolution

    def _nonzero_environments(
        self, weights: np.ndarray, wanted: Collection[int]
    ) -> dict[int, np.ndarray]:
        """The backward pass. After an MPS, its bonds tell which route is now the cheapest."""
        holders = self._circuit.holders(wanted)
        if self._evolution is not None and self.tensors is not None:
            ket = self._evolution.state
            mpo = list(pauli_sum_mpo(self._words, weights, self._n_sites))
            network = self._transverse(mpo, self.tensors, wanted, ket)
            costs = {
                self._route: _EXACT_PASSES * self._cost,
                "a second MPS": _CALL_PASSES * _CALL_COST * ket.calls + _WORK_PASSES * ket.work,
                "transverse contraction": network.cost(self._max_entries) if network else math.inf,
            }
            route = min(costs, key=costs.__getitem__)
            logger.info("Gradient by %s, of the estimates in ns %s.", route, costs)
            if network and route == "transverse contraction":
                return network.environments()
            if route == "a second MPS":
                loose = min(_SLACK * ket.cutoff, _SLACK_LIMIT, NEGLIGIBLE / (1 + ket.calls))
                bra = Bra(mpo, self.tensors, ket.max_bond, max(ket.cutoff, loose))
                fused = self._evolution.environments(bra, holders)
                if self._cost == math.inf or not bra.capped:
                    self.discarded = max(self.discarded, (ket.discarded + bra.discarded).item())
                    return self._circuit.pull_back(fused, wanted)
                logger.info("The second MPS was cut, so the gradient is by %s.", self._route)
        return self._circuit.pull_back(self._exact.environments(weights, holders), wanted)

    def _environments_by_parts(
        self, weights: np.ndarray, wanted: Collection[int]
    ) -> dict[int, np.ndarray]:
        out: dict[int, np.ndarray] = self.environments(np.zeros(0), wanted)  # Zeros.
        for part, rows in zip(self.parts(keep=True), self._parts):
            for index, found in part.environments(weights[rows], wanted).items():
                out[index][rows if is_batched(self._instructions[index]) else ...] += found
        return out

    def _transverse(
        self, mpo: Tensors, bra: Tensors, wanted: Collection[int], final: MPSState
    ) -> TransverseContraction | None:
        """The network from the first wanted gate on, if all its gates can be split."""
        first, gates, crossings = min(wanted), {}, np.zeros(self._n_sites, int)
        for index, gate in enumerate(self._instructions[first:], first):
            size = len(gate.sites)
            if not isinstance(gate, Gate) or size > _SPLIT_SITES or gate.matrix.size < 4**size:
                return None
            if size:
                gates[index] = gate
                crossings[gate.sites[0] : gate.sites[-1]] += 1
        if crossings.max() >= self._max_entries.bit_length():  # Each leg at least doubles it.
            return None
        start = MPSState(final.max_bond, final.cutoff)
        ket = Evolution(Fusion(self._instructions[:first]), start, keep=False).finish()
        return TransverseContraction(ket.tensors(self._n_sites), gates, mpo, bra, wanted)
