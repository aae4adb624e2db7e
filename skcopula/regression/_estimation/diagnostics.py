"""Warnings about a joint regression that the data do not identify."""

from itertools import combinations

import numpy as np

from ..._runtime import Array, show, warn
from ...exceptions import DataWarning, IdentificationWarning
from .._margins.likelihood import SLOPE_PRIOR_SD
from .data import TrainingRows
from .estimate import Estimate
from .margins import FirstStage

_MOST_LISTED = 5
_FEW_CLUSTERS = 30
_NEARLY_ONE = 0.999
_APART = (
    "No row observes both outcomes in {}, so their correlation is not identified. Do not rely on "
    "joint events of the two, or on one given the other."
)
_SELECTED = (
    "In {}, one outcome is constant wherever the other is seen, so their correlation has no "
    "standard error. If it decides where the other is seen, say so in observed_if."
)
_EXTREME = (
    "The correlation may be at 1 or -1 in {}, as when one outcome implies or excludes the other, "
    "so it has no standard error. The margins still hold. If one is a part of the other, drop it, "
    "or set it to NaN where it does not apply and use observed_if."
)


def warn_of_margins(data: TrainingRows, stages: list[FirstStage]) -> None:
    """Name constant outcomes, exact fits, redundant covariates and separation."""
    redundant: dict[str, list[str]] = {}
    for name, y, stage in zip(data.outcomes.names, data.y.T, stages, strict=True):
        if np.nanmin(y) == np.nanmax(y):
            warn(
                f"Outcome {name!r} is always {show(np.nanmin(y))}, so its slopes and correlations "
                "are held at 0. Drop it, or add rows in which it varies.",
                IdentificationWarning,
            )
            continue
        if stage.regression is None:
            continue
        for problem in stage.regression.likelihood.problems:
            redundant.setdefault(problem, []).append(name)
        if stage.regression.is_degenerate:
            warn(
                f"The covariates fit {name!r} exactly, so it has no standard errors, and its "
                "correlations are held at 0. Drop any covariate that is computed from it, or use "
                "fewer covariates than rows.",
                IdentificationWarning,
            )
        if separating := stage.regression.separating:
            warn(
                f"{_listed(separating)} can predict some rows of {name!r} perfectly (separation), "
                "so its likelihood has no maximum. The estimates are kept finite by a normal prior "
                f"with sd {SLOPE_PRIOR_SD} on the standardised slopes. Merge rare levels, or set "
                "l2.",
                IdentificationWarning,
            )
    for place, (problem, names) in enumerate(list(redundant.items())[:_MOST_LISTED], 1):
        more = len(redundant) - _MOST_LISTED if place == _MOST_LISTED else 0
        warn(
            f"On the rows that inform {_listed(names)}, the covariate {problem} Drop it."
            + (f" So are {more} more." if more > 0 else ""),
            IdentificationWarning,
        )


def warn_of_design(data: TrainingRows, is_corrected: bool, is_independent: bool) -> None:
    """Name selection that is not identified or not corrected, and too few clusters."""
    names = data.outcomes.names
    for j, k in () if is_independent else data.selectors.items():
        if not is_corrected:
            warn(
                f"method='two_stage' fits {names[j]!r} to the rows that {names[k]!r} selects, with "
                "no correction, so its coefficients and correlation are biased. Use method='ml'.",
                IdentificationWarning,
            )
        elif set(data.terms[k].columns) <= set(data.terms[j].columns):
            warn(
                f"Every covariate of {names[k]!r} is also one of {names[j]!r}, so only the shape "
                "of the distributions identifies the selection. In covariates, give "
                f"{names[k]!r} a column that has no effect on {names[j]!r} (an exclusion "
                "restriction).",
                IdentificationWarning,
            )
    if data.groups is not None and (count := data.groups.max() + 1) < _FEW_CLUSTERS:
        warn(
            f"groups has {count} clusters. With under {_FEW_CLUSTERS}, clustered standard errors "
            "tend to be too small. Use finer clusters, or make the groups a covariate.",
            DataWarning,
        )


def unidentified_pairs(data: TrainingRows, estimate: Estimate) -> Array:
    """Flag, and warn of, correlations that the rows do not inform or do not keep from 1 or -1."""
    names, correlation = data.outcomes.names, estimate.copula.correlation
    flags = np.zeros(correlation.shape, dtype=bool)
    # An outcome without any bounds is constant or exact, which has been warned of.
    is_informed = np.count_nonzero(np.isfinite(estimate.boxes), axis=(0, 1)) > 0
    by_problem: dict[str, list[tuple[str, str]]] = {}
    for j, k in combinations(range(len(names)), 2):
        is_selection = data.selectors.get(j) == k or data.selectors.get(k) == j
        y, boxes = estimate.y[:, [j, k]], estimate.boxes[:, :, [j, k]]
        rows = ~np.isnan(y).any(axis=1)
        problem = _problem_of_pair(y[rows], boxes[:, rows], correlation[j, k], is_selection)
        flags[j, k] = flags[k, j] = bool(problem) or not is_informed[[j, k]].all()
        if problem and is_informed[[j, k]].all():
            by_problem.setdefault(problem, []).append((names[j], names[k]))
    for problem, pairs in by_problem.items():
        warn(problem.format(_listed(pairs)), IdentificationWarning)
    return flags


def _problem_of_pair(y: Array, boxes: Array, rho: float, is_selection: bool) -> str:
    """From the rows that observe both outcomes. It is empty if there is none."""
    if not len(y):
        return _APART
    is_constant = not np.ptp(y, axis=0).all()
    if is_constant and not is_selection:
        return _SELECTED
    (lower, upper), (low, high) = boxes[:, :, 0], boxes[:, :, 1] if rho > 0 else -boxes[::-1, :, 1]
    # No row speaks against a perfect correlation if every box meets the diagonal, or if no two
    # rows are in opposite orders.
    is_concordant = ((lower < high) & (low < upper)).all() or (
        not is_constant and _is_monotone(y[:, 0], np.copysign(1, rho) * y[:, 1])
    )
    return _EXTREME if is_concordant or abs(rho) > _NEARLY_ONE else ""


def _is_monotone(x: Array, y: Array) -> bool:
    if x.size > 1000 and not _is_monotone(x[::10], y[::10]):  # most pairs fail on a few rows
        return False
    return bool((np.diff(y[np.lexsort((y, x))]) >= 0).all())


def warn_of_other_maxima(data: TrainingRows, estimate: Estimate) -> None:
    """Report the second highest maximum, in the correlation in which it differs most."""
    if not len(estimate.other_maxima):
        return
    value, *others = estimate.other_maxima[0]
    first, second = np.triu_indices(len(estimate.margins), 1)
    best = estimate.copula.correlation[first, second]
    place, names = np.abs(best - others).argmax(), data.outcomes.names
    warn(
        "The likelihood has more than one maximum. The fit is the highest found, "
        f"{estimate.log_likelihood:.3f}, where {names[first[place]]!r} and "
        f"{names[second[place]]!r} have a correlation of {best[place]:.3f}. The next is "
        f"{value:.3f}, at {others[place]:.3f}: see maxima_. This often means that a margin has "
        "the wrong shape, so check plot_quantile_residuals.",
        IdentificationWarning,
    )


def _listed(items: list[str] | list[tuple[str, str]]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(map(repr, items[:_MOST_LISTED])) + (f" and {more} more" if more > 0 else "")
