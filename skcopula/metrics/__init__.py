"""Checks of fitted models against data."""

from ._exposure import exposure_error_over_reach, relative_error_in_reach
from ._goodness_of_fit import goodness_of_fit, pair_tests
from ._synthetic.report import synthetic_report

__all__ = [
    "exposure_error_over_reach",
    "goodness_of_fit",
    "pair_tests",
    "relative_error_in_reach",
    "synthetic_report",
]
