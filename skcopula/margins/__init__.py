"""Distributions of one column.

Each is a small estimator with ``fit``, ``fit_intervals``, ``cdf``, ``sf``, ``logcdf``, ``logsf``,
``ppf``, ``logpdf``, ``mean``, ``sample`` and ``summary``. A parameter given to the constructor is
held fixed, and a margin with all its parameters given needs no fit.
"""

from ._beta import Beta
from ._composed import Censored, Hurdle, Select
from ._continuous import GEV, Exponential, Gamma, Logistic, LogNormal, Normal
from ._counts import Bernoulli, BetaBinomial, NegativeBinomial, Poisson
from ._empirical import Empirical
from ._pareto import DiscreteParetoIV
from ._smooth import Smooth
from ._uniform import Uniform

__all__ = [
    "GEV",
    "Bernoulli",
    "Beta",
    "BetaBinomial",
    "Censored",
    "DiscreteParetoIV",
    "Empirical",
    "Exponential",
    "Gamma",
    "Hurdle",
    "LogNormal",
    "Logistic",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Select",
    "Smooth",
    "Uniform",
]
