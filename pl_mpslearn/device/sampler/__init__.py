"""Shots from a circuit on a chain."""

from .handover import Sampler

__all__ = ["Sampler"]
