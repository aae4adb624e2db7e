"""Plots of fitted models. They need matplotlib, which the ``plot`` extra installs."""

from ._clv import (
    plot_alive_map,
    plot_calibration_holdout,
    plot_customer_history,
    plot_frequency_fit,
    plot_tracking,
)

__all__ = [
    "plot_alive_map",
    "plot_calibration_holdout",
    "plot_customer_history",
    "plot_frequency_fit",
    "plot_tracking",
]
