"""The families by name, and those that suit an outcome's values."""

import numpy as np

from ..._numerics.special import log_between, log_normal_tails
from ..._numerics.tally import is_whole, tally
from ..._runtime import Array
from .continuous import BetaFamily, GammaFamily, LogNormalFamily, NormalFamily
from .counts import NegativeBinomialFamily, PoissonFamily
from .hurdle import HurdleGammaFamily, HurdleLogNormalFamily
from .levels import LogitFamily, OrderedProbitFamily, ProbitFamily
from .protocol import Family, RegressionFamily

_CLASSES: list[type[RegressionFamily]] = [
    NormalFamily,
    LogNormalFamily,
    GammaFamily,
    BetaFamily,
    ProbitFamily,
    LogitFamily,
    OrderedProbitFamily,
    PoissonFamily,
    NegativeBinomialFamily,
    HurdleLogNormalFamily,
    HurdleGammaFamily,
]
FAMILIES = {family.name: family for family in _CLASSES}
# Numbers with up to so many values, in such a range, may be a rating if so many hold the highest.
_MOST_RATINGS, _WIDEST_SCALE, _FEWEST_AT_TOP = 20, 100, 5
_LARGEST_SMALL_COUNT = 20  # above this median, whole numbers may also be rounded amounts


def candidate_names(y: Array, weights: Array, has_labels: bool) -> list[str]:
    """The families whose support suits the observed values. The simplest comes first."""
    values, totals, _ = tally(y, weights)
    if values.size == 2 or (values.size == 1 and (has_labels or values[0] in (0, 1))):
        return ["probit"]
    if has_labels:
        return ["ordered_probit"]
    if values.size == 1:
        return ["normal"]
    names, are_whole = [], is_whole(values).all()
    if are_whole and values[0] >= 0:
        names += ["poisson", "negative_binomial"]
    is_scale = values.size <= _MOST_RATINGS and values[-1] - values[0] <= _WIDEST_SCALE
    if are_whole and is_scale and totals[-1] >= _FEWEST_AT_TOP:
        names += ["ordered_probit"]
    are_small = totals[values > _LARGEST_SMALL_COUNT].sum() < totals[values > 0].sum() / 2
    if names and are_small:
        return names
    if values[0] == 0 and totals[0] >= 2:
        # A density cannot be compared with a probability of 0, unless a unit rounds them both.
        return names + ["normal"] * bool(are_whole) + ["hurdle_gamma", "hurdle_log_normal"]
    names += ["normal"] + ["gamma", "log_normal"] * bool(values[0] > 0)
    return names + ["beta"] * bool(values[0] > 0 and values[-1] < 1)


def comparable_log_likelihood(family: Family, y: Array, eta: Array, weights: Array) -> float:
    """The log-likelihood. Whole numbers are taken as rounded, so that all families give a mass."""
    values = family.log_density(y, eta)
    if is_whole(y).all() and np.abs(y).max() < 1e9:
        rows = ~family.is_atom(y)
        ends = (log_normal_tails(family.normal_score(y[rows] + h, eta[rows])) for h in (-0.5, 0.5))
        values[rows] = log_between(*ends)
    return float(weights @ values)
