"""Fitting a margin to a table's column: the one asked for, or one chosen from the data."""

from typing import Any

import numpy as np

from .._core.tally import is_whole
from ._base import Margin
from ._composed import Censored, Hurdle, Select, rounded
from ._continuous import Normal
from ._counts import NegativeBinomial, Poisson
from ._empirical import Empirical, thins_out
from ._mixed_in import Spiked, Tailed
from ._observations import Observations
from ._parametric import weighted_moments
from ._pareto import DiscreteParetoIV
from ._resolve import as_margin
from ._rounding import Binned, Rounded
from ._smooth import Smooth

_FEW_LEVELS = 50


def looks_discrete(data: Observations) -> bool:
    """Whole numbers and two-valued columns are discrete. From 2^52 on, every float is whole."""
    levels = data.lower
    return levels.size <= 2 or bool(is_whole(levels).all() and np.abs(levels).max() < 2**52)


def fit_margin(spec: Any, data: Observations, discrete: bool) -> Margin:
    """Fit ``spec`` so that it scores masses on a discrete column, and densities on any other."""
    if isinstance(spec, str) and spec == "auto":
        return _choose_discrete(data) if discrete else _choose_continuous(data, ties_per_level=20)
    margin = as_margin(spec)
    if discrete:
        return rounded(margin)._fit(data)
    if isinstance(margin, Empirical):
        return _choose_continuous(data, ties_per_level=3)
    if margin._discrete:
        return Binned(margin)._fit(data) if _contains_empirical(margin) else margin._fit(data)
    return margin._fit(data)


def _contains_empirical(margin: Margin) -> bool:
    """Count families need no bins: their levels are one unit wide."""
    return any(
        isinstance(value, Empirical) or (isinstance(value, str) and value == "empirical")
        for value in margin.get_params().values()
    )


def _choose_discrete(data: Observations) -> Margin:
    levels, weights = data.lower, data.weights
    stops_short = not thins_out(levels[::-1], weights[::-1]) and levels.size <= _FEW_LEVELS
    if stops_short or not is_whole(levels).all():
        return Empirical()._fit(data)

    candidates: list[Any] = [Empirical()]
    peak_at_zero = levels[weights.argmax()] == 0 and levels[0] == 0
    shapes: list[Margin] = [] if peak_at_zero else [Rounded(Normal())]
    if levels.size > 15:
        shapes.append(Rounded(Smooth()))
    if levels[0] < 0:
        return _tailed(Select(candidates + shapes), data)

    mean, variance = weighted_moments(levels, weights)
    candidates += [Poisson()] if variance < 2 * mean else []
    candidates += [NegativeBinomial()] if variance > mean else []
    candidates += [Censored(shape, lower=0) for shape in shapes if not peak_at_zero]
    candidates += [Hurdle(shapes[-1])] if shapes and levels[0] == 0 else []
    if peak_at_zero or variance > 2 * mean:
        # The three nested forms, each only if the positive counts have levels enough to fit it.
        forms = [DiscreteParetoIV(beta=1, mu=0), DiscreteParetoIV(mu=0), DiscreteParetoIV()]
        forms = forms[: max(int(np.count_nonzero(levels)) - 3, 0)]
        candidates += [Hurdle(form) for form in forms] if levels[0] == 0 else forms
    return _tailed(Select(candidates), data)


def _choose_continuous(data: Observations, ties_per_level: int) -> Margin:
    """Choose among margins that give the same latent scores after any shift or change of scale."""
    levels, weights = data.lower, data.weights
    starts_at_zero = levels[0] == 0 and weights[0] >= 2 * min(weights.min(), 1)
    usual = np.median(weights)
    if levels.size <= 2 or (levels.size <= _FEW_LEVELS and usual >= ties_per_level):
        return Binned(Empirical())._fit(data)

    spikes = (weights >= 0.02 * data.total) & (weights >= 20 * usual)
    spikes[0] &= not starts_at_zero
    margin: Margin = Smooth() if starts_at_zero else Select([Normal(), Smooth()])
    if spikes.any():
        margin = Spiked(margin, levels[spikes].tolist())
    return _tailed(Hurdle(margin) if starts_at_zero else margin, data)


def _tailed(margin: Margin, data: Observations) -> Margin:
    fitted = margin._fit(data)
    if isinstance(fitted, Select):
        fitted = fitted.margin_
    return fitted if isinstance(fitted, Empirical | Smooth) else Tailed(fitted)._wrap(fitted, data)
