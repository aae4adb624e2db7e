"""How the imputed features would change, were the survey or the tables drawn again.

The true features are the imputer's at the true correlations and group moments. Each alternative
here is a plausible truth, so its change in the fitted line is an error that the regression missed.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from .._core.typing import Array
from .._latent.repair import repair, to_correlation
from ._correlation import as_matrix, redrawn
from ._imputer import ConditionalAverageImputer
from ._mixture import Groups, SurveyLikelihood
from ._survey import read_survey

_DRAWS = 64
_SMALL = 0.1  # of a standard error, since a whole one might leave the valid matrices
_TABLES_NEGLIGIBLE = 30  # when they have this many times the survey's people


class Alternative(NamedTuple):
    """An imputer at other parameters, the weight of its squared changes, and their source."""

    imputer: ConditionalAverageImputer
    weight: float
    from_tables: bool


def alternatives(imputer: ConditionalAverageImputer) -> Iterator[Alternative]:
    """Imputers whose weighted, squared changes to any result sum to its variance."""
    rng, marginals = np.random.default_rng(0), imputer.marginals_
    shares = marginals._population / marginals._population.sum()
    groups = Groups(imputer._mean[:-1], imputer._std[:-1], shares)
    if imputer.assumption == "equal_covariance":
        yield from _pooled_surveys(imputer, groups, rng)
    elif imputer._covariance.any():
        variances, axes = np.linalg.eigh(imputer._covariance)
        for step in _directions(variances.size, rng) @ (axes * np.sqrt(variances.clip(0))).T:
            yield Alternative(_moved(imputer, groups, step), _SMALL**-2, False)
    if marginals._noise.any():
        yield from _other_tables(imputer, groups, rng)


def _other_tables(
    imputer: ConditionalAverageImputer, groups: Groups, rng: np.random.Generator
) -> Iterator[Alternative]:
    noise, survey = imputer.marginals_._noise, _survey_if_sensitive(imputer, groups)
    entries = np.triu_indices(len(imputer.correlation_), 1)
    here = None if survey is None else survey(imputer.correlation_, groups)[1]
    for _ in range(_DRAWS):
        other, step = redrawn(groups, noise, rng, imputer.correlation_), np.zeros(entries[0].size)
        if imputer.assumption == "equal_covariance":
            other = other._replace(std=groups.std)
        if survey is not None:  # one Newton step to the correlations that these tables would give
            slope = 2 * (survey(imputer.correlation_, other)[1] - here)[entries]
            step = imputer._covariance @ slope
        yield Alternative(_moved(imputer, other, step), 1 / _DRAWS, True)


def _survey_if_sensitive(
    imputer: ConditionalAverageImputer, groups: Groups
) -> SurveyLikelihood | None:
    """The survey's likelihood, if the tables are small enough for their errors to move its peak."""
    if imputer.survey is None or imputer.assumption != "equal_correlation":
        return None
    variance = groups.share**2 @ (imputer.marginals_._noise[..., 0] / groups.std**2)
    if not (errors := np.diag(imputer._covariance)).size:
        return None
    if _TABLES_NEGLIGIBLE * variance.max() < errors.min():
        return None
    rows = read_survey(imputer.survey, imputer.survey_weight, imputer.marginals_)
    return SurveyLikelihood(*rows, imputer._workers())


def _pooled_surveys(
    imputer: ConditionalAverageImputer, groups: Groups, rng: np.random.Generator
) -> Iterator[Alternative]:
    """Under equal covariance the sds come from the survey too, so draw the whole matrix."""
    correlation, size = imputer.correlation_, len(imputer.correlation_)
    if size == 1:
        return
    entries = np.triu_indices(size, 1)
    squares = correlation[entries] ** 2
    people = np.min((1 - squares) ** 2 / (1 + squares) / np.diag(imputer._covariance))
    root, cells = np.linalg.cholesky(correlation), np.triu_indices(size)
    for step in _directions(cells[0].size, rng):
        # In a sample from the identity matrix, variances vary twice as much as covariances.
        error = np.zeros((size, size))
        error[cells] = step * np.where(np.equal(*cells), 0.5**0.5, 1) / np.sqrt(max(people, 1))
        matrix = correlation + root @ (error + error.T) @ root.T
        other = groups._replace(std=groups.std * np.sqrt(np.diag(matrix)))
        change = (to_correlation(matrix) - correlation)[entries]
        yield Alternative(_moved(imputer, other, change), _SMALL**-2, False)


def _directions(size: int, rng: np.random.Generator) -> Array:
    """Small steps along each of some independent errors, or along random blends of many."""
    if size <= _DRAWS:
        return _SMALL * np.eye(size)
    return _SMALL * rng.standard_normal((_DRAWS, size)) / np.sqrt(_DRAWS)


def _moved(
    imputer: ConditionalAverageImputer, groups: Groups, step: Array
) -> ConditionalAverageImputer:
    correlation = imputer.correlation_ + as_matrix(step) - np.eye(len(imputer.correlation_))
    return copy(imputer)._finish(repair(correlation, floor=1e-6), groups.mean, groups.std)
