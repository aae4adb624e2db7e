"""Count margins as exposure distributions, rescaled to new means or numbers of insertions."""

from typing import Any

import numpy as np

from .._numerics.tally import is_whole
from .._reading.arguments import check_count, check_number
from .._reading.columns import Column
from .._runtime import show, warn
from ..exceptions import IdentificationWarning
from ._base.margin import Margin
from ._composition.bounded import Bounded
from ._composition.composed import Select
from ._composition.mixtures import Tailed
from ._discrete.counts import Bernoulli, BetaBinomial, NegativeBinomial, Poisson
from ._nonparametric.empirical import Empirical

_COUNT_FAMILIES = (Poisson, NegativeBinomial, BetaBinomial, Bernoulli)


def check_counts(margin: Margin, column: Column) -> None:
    """Refuse a margin that is not on 0, 1, 2, ..."""
    if isinstance(margin, _COUNT_FAMILIES):
        return
    if margin._discrete:
        levels = margin._quantile(np.linspace(-4.5, 4.5, 19))
        if is_whole(levels).all() and levels.min() >= 0:
            return
    raise ValueError(
        f"{column} has the margin {margin!r}, which is continuous or has levels other than 0, 1, "
        "2, ... Exposures need count margins: refit with those, or leave it out of the schedule."
    )


def family_of(margin: Margin) -> Margin:
    """The distribution inside an automatic margin."""
    margin = _unwrapped(margin)
    if isinstance(margin, Empirical) and set(margin.params_["levels"]) <= {0, 1}:
        return Bernoulli(margin.mean())
    return margin


def can_rescale(margin: Margin) -> bool:
    """Whether the margin is a count family that :func:`with_mean` can rescale."""
    return isinstance(family_of(margin), _COUNT_FAMILIES)


def is_given(margin: Margin) -> bool:
    """Whether a margin was fully specified. That a column has one level is an estimate too."""
    return not (margin._n_free or isinstance(_unwrapped(margin), Empirical))


def measured_insertions(margin: Margin) -> int:
    """The number of issues that a margin counts, or 1 if it does not count issues."""
    family = family_of(margin)
    return int(family._params["n_trials"]) if isinstance(family, BetaBinomial) else 1


def check_insertions(name: str, insertions: Any) -> int:
    """Refuse anything but a whole number from 0. It may be a float, as in a Series."""
    is_whole_float = isinstance(insertions, float) and insertions.is_integer()
    return check_count(name, int(insertions) if is_whole_float else insertions, 0)


def with_insertions(margin: Margin, column: Column, insertions: Any) -> Margin:
    """The exposures to this many issues."""
    family = family_of(margin)
    count = check_insertions(f"insertions[{show(column.label)}]", insertions)
    if count == 0:
        return Bernoulli(0)
    if count == 1 and isinstance(family, Bernoulli):
        return margin
    if not isinstance(family, BetaBinomial):
        raise ValueError(
            f"{column} has the margin {margin!r}, but insertions needs a BetaBinomial. Refit with "
            "margins=BetaBinomial(n) for n issues. Or give it no insertions: list it in a "
            "schedule and use means, or in a plan, give it None in max_insertions."
        )
    if count > 1 and family._params["n_trials"] == 1 and family._n_free > 1:
        warn(
            f"{column} has one yes or no for each person, which does not identify how many of one "
            f"issue's readers see another. So the reach of {count} insertions is arbitrary. Use a "
            "panel that covers two issues or more, or give alpha and beta.",
            IdentificationWarning,
        )
    return BetaBinomial(**family._params | {"n_trials": count})


def with_mean(margin: Margin, column: Column, mean: Any) -> Margin:
    """The same family with another mean. It keeps r, or alpha + beta."""
    family, mean = family_of(margin), check_number(f"means[{show(column.label)}]", mean)
    if not can_rescale(family):
        raise ValueError(
            f"{column} has the margin {margin!r}, which has no natural way to move to another "
            "mean. Refit it as 'negative_binomial', 'beta_binomial', 'poisson' or 'bernoulli'."
        )
    params = family._params
    if mean >= (maximum := family._highest(params)):
        raise ValueError(
            f"{column} is given the mean {show(mean)}. Keep it below its maximum, {maximum}."
        )
    if mean == 0 or isinstance(family, Bernoulli):
        return Bernoulli(mean)
    if isinstance(family, BetaBinomial):
        concentration, p = params["alpha"] + params["beta"], mean / maximum
        return BetaBinomial(params["n_trials"], concentration * p, concentration * (1 - p))
    return type(family)(**params | {"mu": mean})


def _unwrapped(margin: Margin) -> Margin:
    while isinstance(margin, Bounded | Tailed | Select):
        margin = margin.margin_
    return margin
