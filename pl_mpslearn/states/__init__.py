"""Matrix product states and trees of isometries: algebra on arrays, with no device.

- ``mps``, ``truncation``, ``marginals``: canonical forms, the one way to cut a bond, local values.
- ``tree``, ``block``, ``schedule``: ``TreeState``, its isometries, and the runs that they join.
- ``walks``, ``contraction/``, ``widen``: a tree's vector, MPS and samples; its energy; a wider one.
- ``build``, ``sparse``: ``from_mps`` and ``from_vector``. ``mixture``: the tree of a subspace.
- ``inputs``, ``interop``, ``observables``: input parsing for states and for observables.
- ``ordering``: the one search for an order of the sites.
- ``symmetry``: conserved charges and their sectors.
- ``pauli``, ``pauli_basis``: Pauli words, and the expansion of a matrix in them.
"""
