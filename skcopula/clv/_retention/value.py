"""The value of subscriptions: a price for each renewal, discounted."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from ..._reading.arguments import check_number
from ..._runtime import Array, chunks
from .._data.tables import CustomerTable
from .geometric import SubscriptionFit

_USUAL_COLUMNS = ("price", "monetary_value")
_MAX_RENEWALS = 100_000


def read_prices(price: Any, table: CustomerTable) -> Array:
    """A number for all, or a column. By default, the column of one of the usual names."""
    if isinstance(price, Real):
        return np.full(table.n_rows, check_number("price", price))
    if price is None and (price := next(filter(table.has, _USUAL_COLUMNS), None)) is None:
        raise ValueError("A subscription model needs price: a number for each period, or a column.")
    prices = table.numbers(position := table.find(price, "price"))
    table.refuse(prices < 0, position, "A price cannot be negative.")
    return prices


def value_quantiles(
    fit: SubscriptionFit,
    subscribers: list[Array],
    prices: Array,
    rate: float,
    tail: float,
    total: bool,
) -> Array:
    """Of each value, or by a normal approximation, of their sum. The parameters are taken as known.

    ``subscribers`` has their betas, renewals and horizons. Ended ones have a price of 0.
    """
    betas, renewed, horizons = subscribers
    longest = np.floor(min(horizons.max(), 20 / rate if rate else np.inf))
    if longest > _MAX_RENEWALS:
        raise ValueError("An interval needs a finite horizon or a discount_rate. Give one.")
    times = np.arange(1, longest + 1)
    values = np.append(0, np.cumsum(np.exp(-rate * (times - 1))))  # of 0, 1, ... renewals
    ends, moments = np.empty((2, betas.size)), np.empty((2, betas.size))
    for part in chunks(betas.size, 1_000_000 // values.size):
        grid = np.broadcast_arrays(betas[part, None], renewed[part, None], times)
        staying = fit.survival(*map(np.ravel, grid)).reshape(grid[0].shape)
        staying *= times <= horizons[part, None]
        ends[:, part] = [values[(staying > level).sum(axis=1)] for level in (1 - tail, tail)]
        moments[:, part] = [staying @ np.diff(values**power) for power in (1, 2)]
    if not total:
        return ends * prices
    error = np.sqrt(prices**2 @ np.maximum(moments[1] - moments[0] ** 2, 0))
    return np.maximum(prices @ moments[0] + special.ndtri([tail, 1 - tail]) * error, 0)
