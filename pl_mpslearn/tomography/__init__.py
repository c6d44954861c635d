"""Samples in, estimates out.

- ``records``, ``settings``, ``outcomes``: shots, the bases they are taken in, and what a bit means.
- ``readout``, ``repeats``: calibrating the readout, and finding a device that repeats itself.
- ``blocks``: the state of one block, for the tree.
- ``likelihood/``: the likelihood of all shots under one MPS and its noise.
- ``selection/``: the joint fit, a search among such models. ``optimize`` is its L-BFGS.
- ``phases``, ``events``: phases that local bases hardly see, and errors that strike as one.
- ``misfit``: the test of a model on held-out shots.
- ``mixed``: the fitted model as a user gets it.
- ``source_fidelity``: its interval, by the ``profile`` likelihood.
- ``environments``: algebra that several of these share.
"""
