"""Joint distributions of a table, and estimators built on them."""

from ._gaussian import GaussianCopulaDensity
from ._imputer import CopulaImputer

__all__ = ["CopulaImputer", "GaussianCopulaDensity"]
