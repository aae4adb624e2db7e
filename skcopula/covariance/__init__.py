"""Sparse inverse covariance matrices."""

from ._lasso import graphical_lasso

__all__ = ["graphical_lasso"]
