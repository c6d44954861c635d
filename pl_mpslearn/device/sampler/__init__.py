"""Shots from a circuit on a chain.

The circuit's first steps evolve a matrix product state, with a row for each history of noise
(``trajectories``). A scan from left to right then applies the remaining steps to dense segments
of the chain, and measures each site as soon as no step is left on it (``stages``, ``scan``).
``handover`` chooses where the scan takes over.
"""

from .shots import Sampler

__all__ = ["Sampler"]
