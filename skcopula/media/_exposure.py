"""The exposure distribution of a schedule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._core.typing import Array, RandomStateLike
from .._core.validation import check_count, warn
from .._latent.posterior import PosteriorCopula
from ..exceptions import IdentificationWarning
from ..margins._base import Margin
from ._audience import MOST_EXPOSURES, Audience, audience_of
from ._vehicles import check_model, vehicle_margins


@dataclass(frozen=True)
class ExposureDistribution:
    """How often the audience sees a schedule.

    Attributes
    ----------
    pmf : ndarray
        The share of people with 0, 1, ... exposures in total. It ends at 1,000 or more.
    reach : float
        The share with at least one.
    average_frequency : float
        The mean exposures among those people.
    reach_interval : tuple of float or None
        A 95% interval for reach, if the model was fitted with ``method="mcmc"``.
    """

    pmf: Array
    reach: float
    average_frequency: float
    reach_interval: tuple[float, float] | None = None

    def effective_reach(self, k: int) -> float:
        """Return the share of people with at least ``k`` exposures."""
        return float(self.pmf[check_exposures("k", k, 0) :].sum())


def exposure_distribution(
    model: Any,
    schedule: Any = None,
    means: Any = None,
    insertions: Any = None,
    random_state: RandomStateLike = None,
) -> ExposureDistribution:
    """Compute the distribution of total exposure to some vehicles.

    Parameters
    ----------
    model : fitted density
        With count margins for the vehicles. One fit serves every schedule.
    schedule : list of columns, optional
        The vehicles. By default, all.
    means : mapping by column, or sequence, optional
        New mean exposures, such as next month's. The dependence and each margin's shape are kept.
    insertions : mapping by column, or sequence, optional
        The number of issues bought in a beta-binomial vehicle. It is applied before ``means``.
    random_state : int, Generator or RandomState, optional
        Seeds the simulated audience. By default the model's own seed does, so results repeat.

    Returns
    -------
    ExposureDistribution
    """
    check_model(model)
    positions = model._positions(schedule)
    if len(set(positions)) < len(positions):
        raise ValueError(
            f"schedule={schedule!r} names a vehicle twice. Use insertions for more issues."
        )
    vehicles, audience = (
        vehicle_margins(model, positions, means, insertions),
        audience_of(model, random_state),
    )
    pmf = audience.pmf(vehicles)
    reach = float(pmf[1:].sum())
    frequency = audience.mean(vehicles) / reach if reach > 0 else 0.0
    if frequency == np.inf:
        warn(
            "A margin has no mean, so average_frequency is inf. Read the median off pmf.",
            IdentificationWarning,
        )
    uncertain = isinstance(audience.copula, PosteriorCopula)
    return ExposureDistribution(
        pmf,
        reach,
        frequency,
        _reach_interval(audience, vehicles, reach, model._n_rows) if uncertain else None,
    )


def check_exposures(name: str, k: Any, minimum: int) -> int:
    """Refuse a number of exposures that the pmf does not resolve."""
    if check_count(name, k, minimum) > MOST_EXPOSURES:
        raise ValueError(
            f"{name}={k} is above {MOST_EXPOSURES}, where the distribution ends. Lower it."
        )
    return int(k)


def _reach_interval(
    audience: Audience, vehicles: dict[int, Margin], reach: float, n_rows: float
) -> tuple[float, float]:
    """Vary the correlations by their draws, and each vehicle's own reach by its sampling error."""
    if not vehicles or reach == 0:
        return reach, reach
    positions, cuts, rng = (
        list(vehicles),
        audience.cuts(vehicles),
        np.random.default_rng(audience.seed),
    )
    seen = np.array(
        [audience._cached(audience._exposures, j, m)[:40_000] > 0 for j, m in vehicles.items()]
    )
    covariance = np.atleast_2d(np.cov(seen))
    spread = np.sqrt(np.diag(covariance) + 1e-12)
    together = covariance / np.outer(spread, spread)
    np.fill_diagonal(together, 1.0)
    shares = special.ndtr(-np.clip(cuts, -6, 6))
    errors = np.minimum(
        np.sqrt(2 * np.pi * shares * (1 - shares) / n_rows)
        * np.exp(special.ndtri(shares) ** 2 / 2),
        0.5,
    )
    draws = audience.copula.spread(400)
    noise = rng.multivariate_normal(0 * cuts, together, len(draws), check_valid="ignore") * errors
    reaches = [
        audience.first_exposures(audience.copula.at(draw), cuts + shift, positions).sum()
        for draw, shift in zip(draws, noise, strict=True)
    ]
    low, high = np.quantile(reaches, [0.025, 0.975])
    return min(float(low), reach), min(max(float(high), reach), 1.0)
