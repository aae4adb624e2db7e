"""scikit-learn estimators for customer data."""

from . import (
    bundling,
    clv,
    covariance,
    datasets,
    exceptions,
    geo,
    inference,
    margins,
    media,
    metrics,
    plotting,
    rules,
)
from ._precompile import precompile
from ._storage import load, save
from .bundling import BundleValuationCopula
from .clv import (
    BetaDiscreteWeibullRegressor,
    BGBBRegressor,
    BGNBDRegressor,
    CustomerBaseForecaster,
    CustomerLifetimeValue,
    DynamicParetoNBDRegressor,
    DynamicSpendRegressor,
    GammaGammaRegressor,
    MBGNBDRegressor,
    ParetoNBDRegressor,
    ShiftedBetaGeometricRegressor,
)
from .density import (
    CensoredCopulaGraphicalModel,
    CensoredCopulaGraphicalModelCV,
    GaussianCopulaDensity,
    GaussianCopulaMixture,
    SarmanovDensity,
    StudentCopulaDensity,
)
from .geo import ConditionalAverageImputer, RandomInterceptRegressor
from .impute import CopulaImputer, MultipleImputer
from .regression import CopulaClassifier, CopulaRegressor, JointClassifier, JointRegressor
from .synthesis import CopulaSynthesizer

__version__ = "0.1.0"

__all__ = [
    "BGBBRegressor",
    "BGNBDRegressor",
    "BetaDiscreteWeibullRegressor",
    "BundleValuationCopula",
    "CensoredCopulaGraphicalModel",
    "CensoredCopulaGraphicalModelCV",
    "ConditionalAverageImputer",
    "CopulaClassifier",
    "CopulaImputer",
    "CopulaRegressor",
    "CopulaSynthesizer",
    "CustomerBaseForecaster",
    "CustomerLifetimeValue",
    "DynamicParetoNBDRegressor",
    "DynamicSpendRegressor",
    "GammaGammaRegressor",
    "GaussianCopulaDensity",
    "GaussianCopulaMixture",
    "JointClassifier",
    "JointRegressor",
    "MBGNBDRegressor",
    "MultipleImputer",
    "ParetoNBDRegressor",
    "RandomInterceptRegressor",
    "SarmanovDensity",
    "ShiftedBetaGeometricRegressor",
    "StudentCopulaDensity",
    "bundling",
    "clv",
    "covariance",
    "datasets",
    "exceptions",
    "geo",
    "inference",
    "load",
    "margins",
    "media",
    "metrics",
    "plotting",
    "precompile",
    "rules",
    "save",
]
