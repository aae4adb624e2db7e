"""How the estimate of a vehicle's margin responds to the panel, by the delta method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime import Array
from ..margins import BetaBinomial, NegativeBinomial, Poisson
from ..margins._base.margin import Margin
from ..margins._exposures import family_of
from ._audience import MAX_EXPOSURES

_STEP = 1e-4  # in the logs of a margin's parameters


class Influence(NamedTuple):
    """A panellist with x exposures has the influence ``coefficients @ scores[:, x]``."""

    coefficients: Array  # (n_statistics, n_parameters): J I^-1, with J the statistics' Jacobian
    scores: Array  # (n_parameters, MAX_EXPOSURES + 1): the gradient of the log mass of 0, 1, ...


def parametric_influence(
    fitted: Margin, statistics: Callable[[Margin], Array], n_rows: float
) -> Influence | None:
    """The influence on a vector of statistics of a margin, or None if it is of no count family."""
    family = family_of(fitted)
    if not isinstance(family, BetaBinomial | NegativeBinomial | Poisson):
        return None
    masses, params = count_masses(family), family.get_params()
    free = [name for name, value in params.items() if value is None and name != "n_trials"]
    at_estimate = statistics(type(family)(**family.params_))  # as given, so that it cannot warn
    scores, jacobian = np.zeros((len(free), masses.size)), np.zeros((len(free), at_estimate.size))
    for i, name in enumerate(free):
        nudged = type(family)(**family.params_ | {name: family.params_[name] * np.exp(_STEP)})
        scores[i] = np.log((count_masses(nudged) + 1e-15) / (masses + 1e-15)) / _STEP
        jacobian[i] = (statistics(nudged) - at_estimate) / _STEP
    # The ridge is for a shape at its boundary, such as r in the Poisson limit.
    information = (scores * masses) @ scores.T + np.eye(len(free)) / (100 * n_rows)
    return Influence(np.linalg.solve(information, jacobian).T, scores)


def count_masses(margin: Margin) -> Array:
    """P(X = 0), P(X = 1), ..., and last P(X >= MAX_EXPOSURES)."""
    return -np.diff(margin.sf(np.arange(MAX_EXPOSURES)), prepend=1, append=0).clip(None, 0)
