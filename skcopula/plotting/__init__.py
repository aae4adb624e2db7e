"""Plots of fitted models. They need matplotlib, which the ``plot`` extra installs."""

from ._backtest import plot_backtest
from ._bundles import plot_bundle_profit, plot_demand
from ._clv import (
    plot_alive_map,
    plot_calibration_holdout,
    plot_customer_history,
    plot_frequency_fit,
    plot_tracking,
)
from ._coefficients import plot_coefficients
from ._customer_base import plot_cohorts, plot_retention, plot_revenue
from ._density import plot_correlation, plot_margin, plot_pairs, plot_row_sums
from ._graph import plot_graph
from ._imputations import plot_imputations
from ._media import plot_exposure, plot_reach_curve, plot_traces
from ._residuals import plot_quantile_residuals
from ._segments import plot_segments
from ._synthetic import plot_synthetic

__all__ = [
    "plot_alive_map",
    "plot_backtest",
    "plot_bundle_profit",
    "plot_calibration_holdout",
    "plot_coefficients",
    "plot_cohorts",
    "plot_correlation",
    "plot_customer_history",
    "plot_demand",
    "plot_exposure",
    "plot_frequency_fit",
    "plot_graph",
    "plot_imputations",
    "plot_margin",
    "plot_pairs",
    "plot_quantile_residuals",
    "plot_reach_curve",
    "plot_retention",
    "plot_revenue",
    "plot_row_sums",
    "plot_segments",
    "plot_synthetic",
    "plot_traces",
    "plot_tracking",
]
