"""A schedule's margins: checked, and moved to new means or numbers of insertions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.columns import Column
from .._core.frames import find_column
from .._core.tally import is_whole
from .._core.validation import check_count, check_number, show
from ..density._base import BaseCopulaDensity
from ..margins import Bernoulli, BetaBinomial, Empirical, NegativeBinomial, Poisson, Select
from ..margins._base import Margin
from ..margins._bounded import Bounded
from ..margins._mixed_in import Tailed


def check_model(model: Any) -> None:
    """Refuse anything but a fitted density."""
    if not isinstance(model, BaseCopulaDensity):
        raise TypeError(
            f"{model!r} is not a density. Pass one such as a fitted GaussianCopulaDensity."
        )
    check_is_fitted(model)


def by_column(name: str, values: Any, model: Any, positions: list[int]) -> dict[int, Any]:
    """Read a mapping by column, or a sequence that follows ``positions`` or all columns."""
    if values is None:
        return {}
    if isinstance(values, Mapping | pd.Series):
        return {find_column(model._labels(), key, name): value for key, value in values.items()}
    listed = [values] * len(positions) if np.ndim(values) == 0 else list(values)
    if len(listed) not in (len(positions), model.n_features_in_):
        raise ValueError(
            f"{name} has {len(listed)} values for {len(positions)} vehicles. Give one each, or a "
            "dict."
        )
    return dict(
        zip(positions if len(listed) == len(positions) else range(len(listed)), listed, strict=True)
    )


def vehicle_margins(
    model: Any, positions: list[int], means: Any = None, insertions: Any = None
) -> dict[int, Margin]:
    """The margin of each vehicle in the schedule."""
    means, insertions = (
        by_column(*pair, model, positions)
        for pair in (("means", means), ("insertions", insertions))
    )
    result = {}
    for j in positions:
        margin, column = model.margins_[j], model._columns[j]
        if j in insertions:
            margin = _with_insertions(margin, column, insertions[j])
        result[j] = _with_mean(margin, column, means[j]) if j in means else margin
    return result


def check_counts(margin: Margin, column: Column) -> None:
    """Refuse a margin that is not on 0, 1, 2, ..."""
    if margin._discrete:
        levels = margin._quantile(np.linspace(-4.5, 4.5, 19))
        if is_whole(levels).all() and levels.min() >= 0:
            return
    raise ValueError(
        f"{column} has the margin {margin!r}, which is continuous or has levels other than 0, 1, "
        "2, ... Exposures need count margins: refit with those, or leave it out of the schedule."
    )


def _family(margin: Margin) -> Margin:
    while isinstance(margin, Bounded | Tailed | Select):
        margin = margin.margin_
    if isinstance(margin, Empirical) and set(margin.params_["levels"]) <= {0, 1}:
        return Bernoulli(margin.mean())
    return margin


def _with_insertions(margin: Margin, column: Column, insertions: Any) -> Margin:
    family = _family(margin)
    if not isinstance(family, BetaBinomial):
        raise ValueError(
            f"{column} has the margin {margin!r}, but insertions needs a BetaBinomial. Refit with "
            "that."
        )
    whole = (
        int(insertions) if isinstance(insertions, float) and insertions.is_integer() else insertions
    )
    count = check_count(f"insertions[{show(column.label)}]", whole, 0)
    return BetaBinomial(**family._params | {"n_trials": count}) if count else Bernoulli(0)


def _with_mean(margin: Margin, column: Column, mean: Any) -> Margin:
    family, mean = _family(margin), check_number(f"means[{show(column.label)}]", mean)
    if not isinstance(family, Poisson | NegativeBinomial | BetaBinomial | Bernoulli):
        raise ValueError(
            f"{column} has the margin {margin!r}, which has no natural way to move to another "
            "mean. Refit it as 'negative_binomial', 'beta_binomial', 'poisson' or 'bernoulli'."
        )
    params = family._params
    if mean >= (most := family._highest(params)):
        raise ValueError(
            f"{column} is given the mean {show(mean)}. Keep it below its maximum, {most}."
        )
    if mean == 0 or isinstance(family, Bernoulli):
        return Bernoulli(mean)
    if isinstance(family, BetaBinomial):
        shape, share = params["alpha"] + params["beta"], mean / most
        return BetaBinomial(params["n_trials"], shape * share, shape * (1 - share))
    return type(family)(**params | {"mu": mean})
