"""Joint distributions of a table, and estimators built on them."""

from ._elliptical import GaussianCopulaDensity, StudentCopulaDensity
from ._graphical import CensoredCopulaGraphicalModel
from ._graphical_cv import CensoredCopulaGraphicalModelCV
from ._imputer import CopulaImputer
from ._mixture import GaussianCopulaMixture
from ._sarmanov import SarmanovDensity
from ._supervised import CopulaClassifier, CopulaRegressor

__all__ = [
    "CensoredCopulaGraphicalModel",
    "CensoredCopulaGraphicalModelCV",
    "CopulaClassifier",
    "CopulaImputer",
    "CopulaRegressor",
    "GaussianCopulaDensity",
    "GaussianCopulaMixture",
    "SarmanovDensity",
    "StudentCopulaDensity",
]
