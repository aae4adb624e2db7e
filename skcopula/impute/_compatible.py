"""Imputations that agree with an analysis model (Bartlett, Seaman, White and Carpenter, 2015).

The joint model is p(x) p(y | x), with a copula for the covariates and the analysis for the outcome.
A row's missing covariates then have the density p(x_missing | x_observed) p(y | x), up to a factor.
"""

from typing import NamedTuple

import numpy as np

from .._joint.codings.protocol import Coding
from .._joint.joint import Joint
from .._reading.frames import Table
from .._runtime import Array, chunks
from ..margins._access import is_discrete, nearest_levels, values_at
from ._analysis import Analysis
from ._families import Family
from ._posterior import Parameters

_MAX_PROPOSALS = 2000  # for a row
_LEAST_BATCH, _BATCH_CELLS = 2000, 2_000_000  # smaller batches cost mostly Python
_LEVEL_SCORES = np.linspace(-3, 3, 601)


class Completion(NamedTuple):
    """A table with one draw in each missing cell."""

    values: Array  # (n_rows, n_columns)
    n_unaccepted: int  # the rows in which every proposal was rejected


def draw_compatible(
    joint: Joint, analysis: Analysis, parameters: Parameters, table: Table, rng: np.random.Generator
) -> Completion:
    """Propose covariates from the copula, and accept them by the outcome's likelihood.

    With L the likelihood over its maximum and U uniform, a proposal is accepted if L / U > 1. A row
    takes the proposal of the largest L / U. If some were accepted that is a random one of those,
    and otherwise it is chosen nearly in proportion to L, as in importance resampling.
    """
    values, outcome = table.rows(), analysis.outcome
    y = analysis.response(values[:, outcome], joint.columns[outcome])
    pending = np.flatnonzero(joint.is_incomplete(values))
    covariates = values.copy()
    covariates[:, outcome] = np.nan
    best, eta = np.full(table.n_rows, -np.inf), np.zeros(table.n_rows)
    n_proposed, size, width = 0, 1, max(joint.axes[-1].stop, np.size(analysis.means))
    while pending.size and n_proposed < _MAX_PROPOSALS:
        size = min(max(2 * size, _LEAST_BATCH // pending.size), _MAX_PROPOSALS - n_proposed)
        for part in chunks(pending.size, _BATCH_CELLS // (size * width)):
            rows = pending[part]
            proposals = joint.draw_missing(covariates[rows], size, rng)
            proposed_eta = analysis.linear_predictor(proposals, parameters)
            keys = _log_acceptance(parameters.family, y[rows], proposed_eta.reshape(-1, size))
            keys += rng.standard_exponential(keys.shape)
            is_better = (largest := keys.max(axis=1)) > best[rows]
            chosen = (keys.argmax(axis=1) + size * np.arange(rows.size))[is_better]
            rows = rows[is_better]
            best[rows], eta[rows] = largest[is_better], proposed_eta[chosen]
            values[rows] = proposals[chosen]
        pending, n_proposed = pending[best[pending] < 0], n_proposed + size
    if (undefined := pending[best[pending] == -np.inf]).size:
        analysis.check_terms(joint.draw_missing(covariates[undefined], 1, rng))
    values[:, outcome], missing = table.column(outcome), np.isnan(y)
    outcomes = analysis.draw_outcomes(eta[missing], parameters, rng)
    values[missing, outcome] = _plausible(joint.codings[outcome], outcomes, parameters.family, rng)
    return Completion(values, pending.size)


def _log_acceptance(family: Family, y: Array, eta: Array) -> Array:
    """Log L of each row's proposals: 0 for a missing outcome, and -inf for an undefined term."""
    with np.errstate(invalid="ignore", over="ignore"):
        log_l = family.log_likelihood(y[:, None], eta) - family.log_bound(y)[:, None]
    return np.where(np.isnan(eta), -np.inf, np.where(np.isnan(y)[:, None], 0.0, log_l))


def _plausible(coding: Coding, values: Array, family: Family, rng: np.random.Generator) -> Array:
    """The nearest values that the column can hold, at most its range away from the observed ones.

    An exponential link can turn one extreme covariate into an outcome of any size.
    """
    low, high = coding.extent.low, coding.extent.high
    values = np.clip(values, 2 * low - high, 2 * high - low)
    if not family.is_linear:
        return values
    if is_discrete(coding.margin):  # rounding at random to the usual levels keeps the mean
        levels = np.unique(values_at(coding.margin, _LEVEL_SCORES))
        places = np.interp(values, levels, np.arange(levels.size)) + rng.random(values.size)
        is_inside = (values > levels[0]) & (values < levels[-1])
        values = np.where(is_inside, levels[places.astype(int)], values)
    if coding.column.has_steps:
        return coding.column.nearest(values)
    values = np.clip(values, *values_at(coding.margin, np.array([-np.inf, np.inf])))
    return coding.extent.write(nearest_levels(coding.margin, values), coding.margin)
