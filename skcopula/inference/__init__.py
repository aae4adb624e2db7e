"""Inference from several completed copies of a table."""

from ._pool import pool

__all__ = ["pool"]
