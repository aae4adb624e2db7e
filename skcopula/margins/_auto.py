"""Fitting a margin to a table's column: the one asked for, or one chosen from the data."""

from itertools import chain
from typing import Any

import numpy as np

from .._core.tally import is_whole
from ._base import Margin
from ._composed import Censored, Hurdle, Select, binned, rounded
from ._continuous import LogNormal, Normal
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
    return binned(margin)._fit(data)


def fit_labelled_margin(spec: Any, data: Observations, first: float, last: float) -> Margin:
    """As :func:`fit_margin`, for a column whose levels are listed: no mass lies beyond them."""
    margin = fit_margin(spec, data, discrete=True)
    lowest, highest = margin._quantile(np.array([-np.inf, np.inf]))
    if first == last or first <= lowest <= highest <= last:
        return margin
    inner = Empirical() if isinstance(spec, str) and spec == "auto" else rounded(as_margin(spec))
    return Censored(
        inner, first if lowest < first else None, last if highest > last else None
    )._fit(data)


def _choose_discrete(data: Observations) -> Margin:
    levels, weights = data.lower, data.weights
    stops_short = not thins_out(levels[::-1], weights[::-1]) and levels.size <= _FEW_LEVELS
    is_scale = np.ptp(levels) < (10 if levels[0] == 1 else 7)
    if stops_short or is_scale or not is_whole(levels).all():
        return Empirical()._fit(data)

    candidates: list[Any] = [Empirical()]
    peak_at_zero = levels[weights.argmax()] == 0 and levels[0] == 0
    shapes: list[Margin] = [] if peak_at_zero else [Rounded(Normal(), False)]
    falls_throughout = peak_at_zero and levels[1:][weights[1:].argmax()] == 1
    if levels.size > 15 and not falls_throughout:
        shapes.append(Rounded(Smooth(), False))
    if levels[0] < 0:
        return _tailed(Select(candidates + shapes), data)

    mean, variance = weighted_moments(levels, weights)
    candidates += [Poisson()] if variance < 2 * mean else []
    candidates += [NegativeBinomial()] if variance > mean else []
    candidates += [Censored(shape, lower=0) for shape in shapes if not peak_at_zero]
    candidates += [Hurdle(shapes[-1])] if shapes and levels[0] == 0 else []
    if np.median(levels) > 30 and weights[levels == 1].sum() < 0.01 * weights[levels > 0].sum():
        amounts = Rounded(LogNormal(), False)  # such as money in cents
        candidates.append(Hurdle(amounts) if levels[0] == 0 else amounts)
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
    data = data._replace(screening=True)
    fitted = margin._fit(data)
    if isinstance(fitted, Select):
        # A tail so heavy that there is no mean needs more than a narrow win.
        close = np.argsort(fitted.scores_)[
            : np.count_nonzero(fitted.scores_ < fitted.scores_.min() + 6)
        ]
        rivals = (fitted._fresh()[place]._fit(data) for place in close[1:])
        fitted = next(
            (m for m in chain([fitted.margin_], rivals) if m._finite_mean), fitted.margin_
        )
    return fitted if isinstance(fitted, Empirical | Smooth) else Tailed(fitted)._wrap(fitted, data)
