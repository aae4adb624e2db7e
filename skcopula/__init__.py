"""scikit-learn estimators for customer data."""

from . import clv, datasets, exceptions, margins, plotting
from .clv import (
    BGNBDRegressor,
    CustomerLifetimeValue,
    GammaGammaRegressor,
    MBGNBDRegressor,
    ParetoNBDRegressor,
)
from .density import CopulaImputer, GaussianCopulaDensity

__version__ = "0.1.0"

__all__ = [
    "BGNBDRegressor",
    "CopulaImputer",
    "CustomerLifetimeValue",
    "GammaGammaRegressor",
    "GaussianCopulaDensity",
    "MBGNBDRegressor",
    "ParetoNBDRegressor",
    "clv",
    "datasets",
    "exceptions",
    "margins",
    "plotting",
]
