"""Synthetic tables."""

from ._synthesizer import CopulaSynthesizer

__all__ = ["CopulaSynthesizer"]
