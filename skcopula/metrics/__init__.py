"""Checks of fitted models against data."""

from ._goodness_of_fit import goodness_of_fit
from ._pair_tests import pair_tests

__all__ = ["goodness_of_fit", "pair_tests"]
