"""Customer lifetime value: who will buy again, and what that is worth."""

from .._customers.clock import continuous_rate
from ._beta_geometric import BGNBDRegressor, MBGNBDRegressor
from ._dynamic import DynamicParetoNBDRegressor
from ._gamma_gamma import GammaGammaRegressor
from ._pareto import ParetoNBDRegressor
from ._summarize import summarize_transactions
from ._value import CustomerLifetimeValue

__all__ = [
    "BGNBDRegressor",
    "CustomerLifetimeValue",
    "DynamicParetoNBDRegressor",
    "GammaGammaRegressor",
    "MBGNBDRegressor",
    "ParetoNBDRegressor",
    "continuous_rate",
    "summarize_transactions",
]
