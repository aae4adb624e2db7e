"""A simulated firm, whose future is known: Pareto/NBD customers who arrive by the month."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2020-01-01")


def simulate_firm(arrivals, seed=0, growth=1.0, lifetime=500.0):
    """The log of customers who arrive at these mean monthly numbers. Rates are per day."""
    rng = np.random.default_rng(seed)
    edges = (pd.date_range(START, periods=len(arrivals) + 1, freq="MS") - START).days.to_numpy()
    months = np.repeat(np.arange(len(arrivals)), rng.poisson(arrivals))
    first, n = rng.uniform(edges[months], edges[months + 1]), months.size
    spans = np.minimum(rng.exponential(lifetime / rng.gamma(2, 0.5, n)), edges[-1] - first)
    repeaters = np.repeat(np.arange(n), rng.poisson(rng.gamma(1, 1 / 80, n) * spans))
    customers = np.append(np.arange(n), repeaters)
    days = np.append(first, first[repeaters] + rng.uniform(0, spans[repeaters]))
    amounts = 150 / rng.gamma(4, size=n)[customers] * rng.gamma(5, 1 / 5, days.size)
    return pd.DataFrame(
        {
            "customer": customers,
            "date": START + pd.to_timedelta(days.astype(int), "D"),
            "amount": (amounts * growth ** (days / 365.25)).round(2),
        }
    )


def revenue_by_cohort(log):
    months = log.date.dt.to_period("M").dt.start_time
    cohorts = months.groupby(log.customer).transform("min")
    return log.amount.groupby([cohorts.rename("cohort"), months]).sum().unstack(fill_value=0)
