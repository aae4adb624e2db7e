"""Saving and loading fitted models."""

from .archive import load, save

__all__ = ["load", "save"]
