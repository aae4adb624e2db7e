"""The survey's likelihood: each respondent comes from some group, and nobody knows which."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._latent.boxes.conditioning import INTERVAL, POINT, cell_kinds
from .._latent.boxes.integration import Integrator
from .._latent.boxes.moments import box_moments
from .._latent.boxes.probability import log_probability
from .._numerics.tally import distinct_rows, thinned
from .._runtime import Array, Workers, chunks

_BLOCK = 400_000  # respondents times groups at once
_MOST_BRACKET_BOXES = 1_000_000


class Groups(NamedTuple):
    """Means and sds of shape (groups, variables), and shares of the population."""

    mean: Array
    std: Array
    share: Array


class SurveyLikelihood:
    """The log-likelihood of the within-group correlation matrix, and its gradient.

    ``prior`` adds a normal prior around 0, with this precision for each correlation.
    """

    def __init__(
        self,
        lower: Array,
        upper: Array,
        weights: Array,
        workers: Workers,
        prior: Array | float = 0.0,
    ):
        self.prior = prior
        first, inverse = distinct_rows(np.hstack([lower, upper]))
        lower, upper, weights = lower[first], upper[first], np.bincount(inverse, weights)
        kinds = cell_kinds(lower, upper)
        useful = ((kinds == POINT) | (kinds == INTERVAL)).sum(axis=1) > 1
        bracketed = useful & (kinds == INTERVAL).any(axis=1)
        self.boxes = lower[bracketed], upper[bracketed], weights[bracketed]
        exact = np.flatnonzero(useful & ~bracketed)
        examples, pattern = distinct_rows(kinds[exact])
        self.patterns = []
        for rows, example in zip(_split_by(exact, pattern), exact[examples], strict=False):
            columns = np.flatnonzero(kinds[example] == POINT)
            self.patterns.append((columns, lower[np.ix_(rows, columns)], weights[rows]))
        self.total, self.workers = float(weights.sum()), workers.quiet()

    def __call__(
        self, correlation: Array, groups: Groups, slope: bool = True
    ) -> tuple[float, Array]:
        groups = Groups(*(part[groups.share > 0] for part in groups))
        tasks = [
            (correlation, groups, columns, values[rows], weights[rows], slope)
            for columns, values, weights in self.patterns
            for rows in chunks(weights.size, max(8 * _BLOCK // groups.share.size, 1))
        ]
        parts = self.workers.map(_exact_part, tasks, "survey")
        lower, upper, weights = self.boxes
        if weights.size:
            most = max(_MOST_BRACKET_BOXES // weights.size, 200)
            if groups.share.size > most:  # boxes are dear, so let a spread of groups stand for all
                order = np.lexsort(groups.mean.T)
                picks = order[thinned(groups.share[order], most)]
                groups = Groups(groups.mean[picks], groups.std[picks], np.full(most, 1 / most))
            for rows in chunks(weights.size, _BLOCK // groups.share.size):
                people = lower[rows], upper[rows], weights[rows]
                parts.append(_bracket_part(correlation, groups, *people, slope, self.workers))
        pull = -0.5 * self.prior * correlation  # each correlation stands twice in the matrix
        value = sum(part[0] for part in parts) + float(np.vdot(pull, correlation)) / 2
        return value, sum((part[1] for part in parts), pull)


def _split_by(rows: Array, codes: Array) -> list[Array]:
    return np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])


def _exact_part(
    correlation: Array, groups: Groups, columns: Array, values: Array, weights: Array, slope: bool
) -> tuple[float, Array]:
    """A normal log density is linear in x and x x', so all groups take one matrix product."""
    own = np.ix_(columns, columns)
    precision, size = np.linalg.inv(correlation[own]), columns.size
    centre = groups.share @ groups.mean[:, columns]
    scale = 1 / groups.std[:, columns]
    offset = (groups.mean[:, columns] - centre) * scale
    scales = scale[:, :, None] * scale[:, None, :]
    constant = (
        np.log(groups.share)
        + np.log(scale).sum(axis=1)
        - 0.5 * ((offset @ precision) * offset).sum(axis=1)
    )
    coefs = np.column_stack(
        [constant, offset @ precision * scale, -0.5 * (scales * precision).reshape(len(scale), -1)]
    )

    value = -0.5 * weights.sum() * np.linalg.slogdet(correlation[own])[1]
    sums = np.zeros_like(coefs)
    for rows in chunks(weights.size, _BLOCK // max(coefs.shape)):
        x = values[rows] - centre
        features = np.column_stack(
            [np.ones(len(x)), x, (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)]
        )
        terms = features @ coefs.T
        top = terms.max(axis=1, keepdims=True)
        terms -= top
        np.exp(np.maximum(terms, -600, out=terms), out=terms)
        totals = terms.sum(axis=1)
        value += weights[rows] @ (np.log(totals) + top[:, 0])
        if slope:
            sums += terms.T @ (features * (weights[rows] / totals)[:, None])

    cross = (sums[:, 1 : size + 1] * scale).T @ offset
    scatter = (sums[:, size + 1 :].reshape(scales.shape) * scales).sum(axis=0) - cross - cross.T
    scatter += (offset.T * sums[:, 0]) @ offset
    gradient = np.zeros_like(correlation)
    gradient[own] = 0.5 * (precision @ scatter @ precision - weights.sum() * precision)
    return float(value), gradient


def _bracket_part(
    correlation: Array,
    groups: Groups,
    lower: Array,
    upper: Array,
    weights: Array,
    slope: bool,
    workers: Workers,
) -> tuple[float, Array]:
    """A box for each respondent and group."""
    low, high = (
        ((bound[:, None] - groups.mean) / groups.std).reshape(-1, len(correlation))
        for bound in (lower, upper)
    )
    integrator = Integrator("ep", workers=workers)
    terms = log_probability(correlation, low, high, integrator).reshape(weights.size, -1)
    terms += np.log(groups.share) - (lower == upper) @ np.log(groups.std).T
    totals = special.logsumexp(terms, axis=1)
    if not slope:
        return float(weights @ totals), np.zeros_like(correlation)
    chances = np.exp(terms - totals[:, None])
    likely = (chances > 1e-9).ravel()
    shares = (chances * weights[:, None]).ravel()[likely]
    scatter = box_moments(correlation, low[likely], high[likely], shares, integrator).scatter
    precision = np.linalg.inv(correlation)
    return float(weights @ totals), 0.5 * (
        precision @ scatter @ precision - shares.sum() * precision
    )
