"""Distributions of one column.

Each is a small estimator with ``fit``, ``fit_intervals``, ``cdf``, ``sf``, ``logcdf``, ``logsf``,
``ppf``, ``logpdf``, ``mean``, ``sample`` and ``summary``. A parameter given to the constructor is
held fixed, and a margin with all its parameters given needs no fit.
"""

from .._margins.beta import Beta
from .._margins.composed import Censored, Hurdle, Select
from .._margins.continuous import GEV, Exponential, Gamma, Logistic, LogNormal, Normal
from .._margins.counts import Bernoulli, BetaBinomial, NegativeBinomial, Poisson
from .._margins.empirical import Empirical
from .._margins.pareto import DiscreteParetoIV
from .._margins.smooth import Smooth
from .._margins.uniform import Uniform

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
