"""Imputation of missing values from a joint distribution."""

from ._imputer import CopulaImputer
from ._multiple import MultipleImputer

__all__ = ["CopulaImputer", "MultipleImputer"]
