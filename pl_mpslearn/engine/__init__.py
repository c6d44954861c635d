"""Circuits on a chain, on arrays alone: gates, overlaps, and the environment of every gate."""
