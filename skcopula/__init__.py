"""scikit-learn estimators for customer data."""

from . import bundling, clv, covariance, datasets, exceptions, margins, metrics, plotting
from .bundling import BundleValuationCopula
from .clv import (
    BGNBDRegressor,
    CustomerLifetimeValue,
    GammaGammaRegressor,
    MBGNBDRegressor,
    ParetoNBDRegressor,
)
from .density import (
    CensoredCopulaGraphicalModel,
    CensoredCopulaGraphicalModelCV,
    CopulaClassifier,
    CopulaImputer,
    CopulaRegressor,
    GaussianCopulaDensity,
    StudentCopulaDensity,
)

__version__ = "0.1.0"

__all__ = [
    "BGNBDRegressor",
    "BundleValuationCopula",
    "CensoredCopulaGraphicalModel",
    "CensoredCopulaGraphicalModelCV",
    "CopulaClassifier",
    "CopulaImputer",
    "CopulaRegressor",
    "CustomerLifetimeValue",
    "GammaGammaRegressor",
    "GaussianCopulaDensity",
    "MBGNBDRegressor",
    "ParetoNBDRegressor",
    "StudentCopulaDensity",
    "bundling",
    "clv",
    "covariance",
    "datasets",
    "exceptions",
    "margins",
    "metrics",
    "plotting",
]
