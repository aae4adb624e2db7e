"""Customer lifetime value: who will buy again, and what that is worth."""

from ._backtest import backtest
from ._beta_bernoulli import BGBBRegressor
from ._beta_geometric import BGNBDRegressor, MBGNBDRegressor
from ._customer_base import CustomerBaseForecaster
from ._data.time_units import continuous_rate
from ._discrete_weibull import BetaDiscreteWeibullRegressor
from ._dynamic_pareto import DynamicParetoNBDRegressor
from ._dynamic_spend import DynamicSpendRegressor
from ._gamma_gamma import GammaGammaRegressor
from ._pareto import ParetoNBDRegressor
from ._subscriptions import ShiftedBetaGeometricRegressor
from ._summarize import summarize_transactions
from ._value import CustomerLifetimeValue

__all__ = [
    "BGBBRegressor",
    "BGNBDRegressor",
    "BetaDiscreteWeibullRegressor",
    "CustomerBaseForecaster",
    "CustomerLifetimeValue",
    "DynamicParetoNBDRegressor",
    "DynamicSpendRegressor",
    "GammaGammaRegressor",
    "MBGNBDRegressor",
    "ParetoNBDRegressor",
    "ShiftedBetaGeometricRegressor",
    "backtest",
    "continuous_rate",
    "summarize_transactions",
]
