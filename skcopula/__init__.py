"""scikit-learn estimators for customer data."""

from . import datasets, exceptions, margins
from .density import CopulaImputer, GaussianCopulaDensity

__version__ = "0.1.0"

__all__ = ["CopulaImputer", "GaussianCopulaDensity", "datasets", "exceptions", "margins"]
