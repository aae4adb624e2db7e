"""The simulation of Duan, Sancheti and Sudhir (2007), section 4."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._reading.arguments import check_count, make_generator
from .._runtime import RandomStateLike

_VARIABLES = ["age", "income", "education", "home_value"]
_CORRELATION = np.array(
    [[1, 0.1, 0.3, 0.2], [0.1, 1, 0.3, 0.6], [0.3, 0.3, 1, 0.3], [0.2, 0.6, 0.3, 1]]
)
_LOG_MEANS = np.log([40, 40_000, 15, 15_000])
_BETWEEN = np.array([0.1, 0.3, 0.1, 0.3])
_WITHIN = np.array([0.4, 1, 0.3, 1])
_COEF = np.array([1.5, 0.1, 1.5, 0.1])


def make_masked_customers(
    n_groups: int = 100,
    n_customers: int = 50,
    n_survey: int = 2000,
    *,
    return_truth: bool = False,
    random_state: RandomStateLike = None,
) -> Bunch:
    """Simulate customers, census brackets by ZIP code, and a survey with no ZIP codes.

    Four variables are jointly log-normal within each ZIP. Profit is linear in their logarithms,
    with coefficients 1.5, 0.1, 1.5 and 0.1, but the customers' education and home value are masked.

    Parameters
    ----------
    n_groups : int, default=100
        The number of ZIP codes, each with 1,000 to 1,500 residents.
    n_customers : int, default=50
        The number of customers in each.
    n_survey : int, default=2000
        The number of respondents.
    return_truth : bool, default=False
        Add ``truth``: the ``correlation``, the ``coef``, the ``mean`` and ``std`` of the logs and
        the ``group_effects`` by ZIP, and the customers' ``masked`` values.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        ``X`` (zip, age, income), ``y`` and ``survey``; and ``counts``, ``edges``, ``population``
        and ``log``, the arguments of :meth:`~skcopula.geo.GroupMarginals.from_bins`.
    """
    rng, size = make_generator(random_state), check_count("n_groups", n_groups)
    zips = pd.Index([f"{6001 + group:05}" for group in range(size)], name="zip")
    mean = rng.normal(_LOG_MEANS, _BETWEEN, (size, 4))
    std = _WITHIN * rng.lognormal(0, 0.05, (size, 4))
    population, effects = rng.integers(1000, 1501, size), rng.normal(0, 0.05, size)

    def residents(groups: np.ndarray) -> np.ndarray:
        return mean[groups] + std[groups] * rng.multivariate_normal(
            np.zeros(4), _CORRELATION, groups.size, method="cholesky"
        )

    cuts = _LOG_MEANS + np.outer(np.linspace(-1.8, 1.8, 10), _WITHIN)
    counts = np.empty((4, size, 11), dtype=np.int64)
    for group in range(size):
        for j, column in enumerate(residents(np.full(population[group], group)).T):
            counts[j, group] = np.bincount(np.searchsorted(cuts[:, j], column), minlength=11)
    homes = np.repeat(np.arange(size), check_count("n_customers", n_customers))
    logs = residents(homes)
    customers = pd.DataFrame(np.exp(logs), columns=_VARIABLES)
    respondents = rng.choice(
        size, check_count("n_survey", n_survey), p=population / population.sum()
    )
    data = Bunch(
        X=customers[_VARIABLES[:2]].assign(zip=zips[homes])[["zip", *_VARIABLES[:2]]],
        y=pd.Series(
            logs @ _COEF - 10 + effects[homes] + rng.normal(0, 0.1, homes.size), name="profit"
        ),
        survey=pd.DataFrame(np.exp(residents(respondents)), columns=_VARIABLES),
        counts={
            name: pd.DataFrame(table, zips).add_prefix("bracket_")
            for name, table in zip(_VARIABLES, counts, strict=True)
        },
        edges=dict(zip(_VARIABLES, np.exp(cuts.T), strict=True)),
        population=pd.Series(population, zips),
        log=list(_VARIABLES),
    )
    if return_truth:
        data.truth = Bunch(
            correlation=_CORRELATION.copy(),
            coef=_COEF.copy(),
            mean=pd.DataFrame(mean, zips, _VARIABLES),
            std=pd.DataFrame(std, zips, _VARIABLES),
            group_effects=pd.Series(effects, zips),
            masked=customers[_VARIABLES[2:]],
        )
    return data
