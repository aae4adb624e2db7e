"""How far reach could be off, given the errors in both the correlations and the margins."""

import numpy as np
from scipy import special

from .._core.typing import Array
from ..margins import BetaBinomial, NegativeBinomial, Poisson
from ..margins._base import Margin
from ._audience import MOST_EXPOSURES, Audience
from ._vehicles import Vehicle, family_of

_DRAWS, _FEWEST_DRAWS, _PEOPLE = 400, 40, 40_000
_STEP = 0.01  # in the logs of a margin's parameters
_LARGEST_ERROR = 1.0  # of a normal score


def reach_interval(
    audience: Audience, vehicles: dict[int, Vehicle], reach: float, together: Array
) -> tuple[float, float]:
    """Vary the correlations by their draws, and the vehicles' own reaches by their errors.

    ``together`` counts the rows that observed each pair of columns.
    """
    if not vehicles or reach == 0:
        return reach, reach
    positions, rng = list(vehicles), np.random.default_rng(audience.seed)
    shared = together[np.ix_(positions, positions)]
    sizes = np.maximum(np.diag(shared), 1)
    pulls, errors = [], []
    for (j, vehicle), size in zip(vehicles.items(), sizes, strict=True):
        pull = _pull_of_each_count(vehicle, size)
        pulls.append(pull[audience.exposures(j)[:_PEOPLE]])
        errors.append(np.sqrt(_masses(vehicle.fitted) @ pull**2 / size))
    covariance = np.atleast_2d(np.cov(pulls))
    spread = np.sqrt(np.diag(covariance) * sizes + 1e-100)
    linked = covariance * shared / np.outer(spread, spread)
    np.fill_diagonal(linked, 1.0)

    draws = audience.copula.spread(_DRAWS)
    draws = draws.repeat(-(-_FEWEST_DRAWS // len(draws)), axis=0)
    noise = rng.multivariate_normal(np.zeros(len(positions)), linked, len(draws), "ignore")
    noise = (noise - noise.mean(axis=0)) / np.maximum(noise.std(axis=0), 1e-9)
    cuts = audience.cuts({j: vehicle.margin for j, vehicle in vehicles.items()})
    reaches = [
        audience.first_exposures(audience.copula.at(draw), cuts + shift, positions).sum()
        for draw, shift in zip(draws, noise * np.minimum(errors, _LARGEST_ERROR), strict=True)
    ]
    # As a normal score, reach is nearly normal, and its sd needs fewer draws than quantiles do.
    scores = special.ndtri(np.clip([reach, *reaches], 1e-300, 1 - 1e-12))
    low, high = special.ndtr(scores[0] + special.ndtri([0.025, 0.975]) * scores[1:].std())
    return min(float(low), reach), max(float(high), reach)


def _pull_of_each_count(vehicle: Vehicle, size: float) -> Array:
    """The influence of a panellist with 0, 1, ... exposures on the vehicle's cut, once moved."""
    family, masses = family_of(vehicle.fitted), _masses(vehicle.fitted)
    if not isinstance(family, BetaBinomial | NegativeBinomial | Poisson):
        if vehicle.margin is not vehicle.fitted or vehicle.is_given:
            return np.zeros(masses.size)
        unseen = np.clip(masses[0], 0.5 / (size + 1), 1 - 0.5 / (size + 1))
        density = np.exp(-(special.ndtri(unseen) ** 2) / 2) / np.sqrt(2 * np.pi)
        return ((np.arange(masses.size) == 0) - unseen) / density

    free = [name for name, value in family.get_params().items() if value is None]
    free = [name for name in free if name != "n_trials"]
    scores, slopes = np.zeros((len(free), masses.size)), np.zeros(len(free))
    for i, name in enumerate(free):
        for side in (-1, 1):
            changed = {name: family.params_[name] * np.exp(side * _STEP)}
            nudged = type(family)(**family.params_ | changed)
            scores[i] += side * np.log(_masses(nudged) + 1e-15) / (2 * _STEP)
            cut = -special.ndtri(vehicle.move(nudged).sf(0))
            slopes[i] += side * np.clip(cut, -9, 30) / (2 * _STEP)
    # The ridge holds a shape that has run to its limit, such as a Poisson-like r.
    information = (scores * masses) @ scores.T + np.eye(len(free)) / (100 * size)
    return np.linalg.solve(information, slopes) @ scores


def _masses(margin: Margin) -> Array:
    return -np.diff(margin.sf(np.arange(MOST_EXPOSURES)), prepend=1, append=0)
