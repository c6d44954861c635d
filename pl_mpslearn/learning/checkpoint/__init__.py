"""A run's memory, and the file that lets it outlive the process and the release."""

from .file import CheckpointFile
from .journal import Journal

__all__ = ["CheckpointFile", "Journal"]
