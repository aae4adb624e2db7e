"""Warnings, and values written for them."""

import sys
import warnings
from types import FrameType
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skcopula."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """Write a value for a message as the user would: 5, not ``np.float64(5.0)``."""
    if isinstance(value, np.generic):
        value = value.item()
    return f"{value:.15g}" if isinstance(value, float) else repr(value)


def warn_unconverged(subject: str, remedy: str) -> None:
    """Say that an iterative solver ran out of steps, or could take none."""
    warn(f"{subject} did not converge. {remedy}", ConvergenceWarning)
