"""The order of a run's stages, as generators that yield requests for shots.

``whole_run`` calibrates, then makes one of ``rounds``, or several through ``until_certified``.
"""
