"""The exposure distribution of a schedule."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._joint.joint import joint_of
from .._reading.arguments import check_count
from .._runtime import Array, RandomStateLike, warn
from ..exceptions import IdentificationWarning
from ._audience import MAX_EXPOSURES, audience_of
from ._group import read_group
from ._reach_interval import reach_interval
from ._vehicles import read_vehicles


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
        A 95% interval for reach, if the model was fitted with ``method="mcmc"``. It carries the
        sampling error of the correlations and the margins, and takes the model's form as right.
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
    *,
    given: Mapping[Any, Any] | None = None,
) -> ExposureDistribution:
    """Compute the distribution of total exposure to some vehicles.

    Parameters
    ----------
    model : fitted density
        With count margins for the vehicles. One fit serves every schedule.
    schedule : list of columns, or mapping by column, optional
        The vehicles. By default, all columns but those in ``given``. The numbers of a mapping or
        a Series are the insertions.
    means : mapping by column, or sequence, optional
        New mean exposures, such as next month's. The dependence and each margin's shape are kept.
    insertions : mapping by column, or sequence, optional
        The number of issues bought in a beta-binomial vehicle. It is applied before ``means``.
    random_state : int, Generator or RandomState, optional
        Seeds the simulated audience. By default the model's seed does, so results repeat.
    given : dict, optional
        A target group, as conditions on the panel's other columns: a value, a set of levels, or a
        closed range ``(low, high)`` with None for an open end. Shares are then of that group.
        ``means`` stay those of all people.

    Returns
    -------
    ExposureDistribution
    """
    joint = joint_of(model)
    group = read_group(joint, given)
    vehicles = read_vehicles(joint, schedule, means, insertions, group)
    audience = audience_of(model, random_state, group)
    margins = {j: vehicle.margin for j, vehicle in vehicles.items()}
    pmf = audience.pmf(margins)
    reach = float(pmf[1:].sum())
    frequency = audience.mean(margins, pmf) / reach if reach > 0 else 0.0
    if frequency == np.inf:
        warn(
            "A margin has no mean, so average_frequency is inf. Read the median off pmf.",
            IdentificationWarning,
        )
    return ExposureDistribution(pmf, reach, frequency, reach_interval(audience, vehicles, reach))


def check_exposures(name: str, k: Any, minimum: int) -> int:
    """Refuse a number of exposures that the pmf does not resolve."""
    if check_count(name, k, minimum) > MAX_EXPOSURES:
        raise ValueError(
            f"{name}={k} is above {MAX_EXPOSURES}, where the distribution ends. Lower it."
        )
    return int(k)
