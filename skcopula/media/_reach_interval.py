"""An interval for reach, from the errors of both the correlations and the margins.

The correlations vary over their posterior draws. The margins were held fixed in that sampler, so
their error is added by the delta method. It has two effects on vehicle j: a shift of its cut, and
a relative change s_j of its correlations, which moves r_ij by (s_i + s_j) r_ij (1 - r_ij^2).
"""

import numpy as np
from scipy import special, stats

from .._latent.estimation.nearest_correlation import nearest_correlation
from .._runtime import Array
from ..margins._base.margin import Margin
from ._audience import Audience, first_exposures
from ._influence import count_masses, parametric_influence
from ._vehicles import Vehicle

_DRAWS, _MIN_DRAWS, _PEOPLE = 400, 40, 40_000
_MAX_ERRORS = (1.0, 0.25)  # caps on the standard errors of a cut and of s_j


def reach_interval(
    audience: Audience, vehicles: dict[int, Vehicle], reach: float
) -> tuple[float, float] | None:
    """A 95% interval, symmetric in the probit of reach, or None without posterior draws."""
    joint, positions = audience.joint, list(vehicles)
    if joint.together is None:
        return None
    pair_counts, axes = joint.together[np.ix_(positions, positions)], audience.axes(positions)
    sizes = np.maximum(np.diag(pair_counts), 1)
    undetected = min(sum(map(_undetected_reach, vehicles.values(), sizes)), 1.0)
    if reach == 0:
        return 0.0, undetected
    draws = joint.copula.posterior_draws(_DRAWS)
    draws = [draw for draw in draws for _ in range(-(-_MIN_DRAWS // len(draws)))]
    shifts, rescalings = _margin_errors(audience, vehicles, pair_counts, len(draws))
    cuts, reaches = audience.cuts({j: vehicle.margin for j, vehicle in vehicles.items()}), []
    for draw, shift, rescaling in zip(draws, shifts, rescalings, strict=True):
        drawn = draw.latent_correlation()[np.ix_(axes, axes)]
        rescaling = np.pad(rescaling, (0, len(axes) - rescaling.size))  # none for a target group
        matrix = nearest_correlation(
            drawn + np.add.outer(rescaling, rescaling) * drawn * (1 - drawn**2), floor=1e-6
        )
        reaches.append(first_exposures(draw.at(matrix), cuts + shift, audience.group).sum())
    # As a normal score, reach is nearly normal, and its sd needs fewer draws than quantiles do.
    scores = special.ndtri(np.clip([reach, *reaches], 1e-300, 1 - 1e-12))
    low, high = special.ndtr(scores[0] + special.ndtri([0.025, 0.975]) * scores[1:].std())
    return min(float(low), reach), max(float(high + undetected * (1 - high)), reach)


def _undetected_reach(vehicle: Vehicle, size: float) -> float:
    """The rule of three: the reach that a vehicle may have, although no panellist saw it."""
    bought = vehicle.margin is vehicle.fitted or 0 < vehicle.margin.sf(0) * size < 1
    unseen = vehicle.fitted.sf(0) * size < 0.5
    return float(3 / size) if bought and unseen and not vehicle.is_given else 0.0


def _margin_errors(
    audience: Audience, vehicles: dict[int, Vehicle], pair_counts: Array, n_draws: int
) -> Array:
    """Draws of each vehicle's shift and s_j, of shape (2, n_draws, n_vehicles).

    They are normal. Their correlations are those of the influence functions in the simulated
    audience, scaled by ``pair_counts``, the number of rows that observe both vehicles.
    """
    sizes = np.maximum(np.diag(pair_counts), 1)
    influences: list[Array] = []
    errors: list[float] = []
    for (j, vehicle), size in zip(vehicles.items(), sizes, strict=True):
        influence = _influence_by_count(vehicle, size)
        influences.extend(influence[:, audience.exposures(j, _PEOPLE)])
        errors.extend(np.sqrt(influence**2 @ count_masses(vehicle.fitted) / size))
    covariance = np.cov(influences)
    scale = np.sqrt(np.diag(covariance) * sizes.repeat(2) + 1e-100)
    correlation = covariance * np.kron(pair_counts, np.ones((2, 2))) / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    rng = np.random.default_rng(audience.seed)
    noise = rng.multivariate_normal(np.zeros(len(correlation)), correlation, n_draws, "ignore")
    noise = (noise - noise.mean(axis=0)) / noise.std(axis=0)
    return np.minimum(np.reshape(errors, (-1, 2)), _MAX_ERRORS).T[:, None] * np.stack(
        [noise[:, ::2], noise[:, 1::2]]
    )


def _influence_by_count(vehicle: Vehicle, size: float) -> Array:
    """The influence of a panellist with 0, 1, ... exposures on the cut and on s_j, in two rows.

    For a parametric margin it is J' I^-1 times the score, where J is the Jacobian of those two in
    the parameters. A correlation fitted with the margin fixed varies inversely with the latent
    means of the levels, which gives s_j. For other margins only the share of zeros has an error.
    """
    masses = count_masses(vehicle.fitted)
    means = _latent_means(masses)

    def cut_and_rescaling(margin: Margin) -> Array:
        cut = np.clip(-special.ndtri(vehicle.move(margin).sf(0)), -9, 30)
        rescaling = -(masses * means) @ _latent_means(count_masses(margin))
        return np.array([cut, rescaling / (masses @ means**2 + 1e-9)])

    if influence := parametric_influence(vehicle.fitted, cut_and_rescaling, size):
        return influence.coefficients @ influence.scores
    if vehicle.margin is not vehicle.fitted or vehicle.is_given:
        return np.zeros((2, masses.size))
    p_zero = np.clip(masses[0], 0.5 / (size + 1), 1 - 0.5 / (size + 1))
    return np.outer([1 / _density_at(p_zero), 0], (np.arange(masses.size) == 0) - p_zero)


def _latent_means(masses: Array) -> Array:
    """E[Z | X = x] for x = 0, 1, ..., where Z is the latent standard normal."""
    survival = np.append(np.cumsum(masses[::-1])[::-1], 0).clip(0, 1)
    return -np.diff(_density_at(survival)) / (masses + 1e-15)


def _density_at(share: Array) -> Array:
    """The standard normal density at its quantile of this probability."""
    return stats.norm.pdf(special.ndtri(share))
