"""The joint fit: one model of the source for all of a run's shots.

``search`` is the loop, ``proposals`` lists what it tries, and ``estimate`` runs it from end to end.
"""

from .estimate import JointFit, fit_mps, fit_pure, refit_with_probes
from .search import Bonds

__all__ = ["Bonds", "JointFit", "fit_mps", "fit_pure", "refit_with_probes"]
