"""Warnings about a customer model's fit, and about its expectations."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._runtime import Array, warn
from ..exceptions import IdentificationWarning

_VAGUE = 4.0  # a standard error in logs at which the interval spans seven orders of magnitude


def warn_of_doubts(name: str, converged: bool, names: list[str], errors: Array, hint: str) -> None:
    """``errors`` are those of the logs of the parameters, and of the standardised effects."""
    vague = [own for own, error in zip(names, errors, strict=True) if not error < _VAGUE]
    if vague:
        warn(f"The data do not pin down {vague}. {hint}", IdentificationWarning)
    elif not converged:
        warn(
            f"{name} stopped short of a maximum of the likelihood. Check the "
            "data for extreme values.",
            ConvergenceWarning,
        )


def explain_infinite(values: Array, reason: str) -> Array:
    """Pass expectations through, with a warning if any diverges."""
    if (count := int(np.isinf(values).sum())) > 0:
        warn(f"The expectation is infinite for {count} customers: {reason}", IdentificationWarning)
    return values
