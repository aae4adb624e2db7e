"""From the rows of a log to purchases: orders merged by window, and refunds netted."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._numerics.tally import sort_keys
from ..._reading.dates import DAY
from ..._runtime import Array, inner_kernel, kernel
from .time_units import TimeSpan


class Purchases(NamedTuple):
    """Purchases, sorted by customer and time. Each field has shape (n_purchases,).

    Attributes
    ----------
    customer : ndarray of int
        A code into the log's ids.
    time : ndarray of int
        Microseconds from 1970, floored to the resolution.
    amount : ndarray
        Net of refunds, and NaN where it is missing.
    in_holdout : ndarray of bool
        Whether it follows the calibration period.
    """

    customer: Array
    time: Array
    amount: Array
    in_holdout: Array

    @property
    def is_first(self) -> Array:
        """Which purchases start a customer's history."""
        return np.append(True, self.customer[1:] != self.customer[:-1])[: self.customer.size]


def resolution(merge: TimeSpan | None) -> int:
    """The microseconds to which times are floored: the merge window, but at most a day."""
    if merge is None:
        return 1
    return DAY if merge.unit in "MQY" else math.gcd(merge.microseconds, DAY)


def merge_orders(
    customer: Array,
    time: Array,
    amount: Array,
    merge: TimeSpan | None,
    split: int,
    notes: Counter[str],
) -> Purchases:
    """Merge each customer's orders by window, on either side of the time ``split``.

    A purchase is dated at its first order. Negative amounts are refunds.
    """
    if not customer.size:
        return Purchases(customer, time, amount, np.zeros(0, dtype=bool))
    step = resolution(merge)
    # Within one tick, a refund follows the orders that it might belong to.
    rank, origin = time // step, time.min() // step
    rank -= origin
    rank <<= 2
    rank += np.uint8(2) * (time > split) + (amount < 0)
    width = int(rank.max()).bit_length()
    if width + int(customer.max()).bit_length() <= 63:
        rank += customer << width
        rank, order = sort_keys(rank)
        customer = rank >> width
        rank &= (1 << width) - 1
    else:
        order = np.lexsort((rank, customer))
        customer, rank = customer[order], rank[order]
    # In place, since the pages of a new array this long cost more than the arithmetic.
    in_holdout, time = rank.astype(np.uint8) & 2 > 0, rank
    time >>= 2
    time += origin
    time *= step
    window = time if merge is None or merge.microseconds == step else merge.window(time)
    *purchases, unmatched = _merge(customer, time, window, amount[order], in_holdout)
    notes["unmatched"] += unmatched
    return Purchases(*purchases)


@kernel
def _merge(
    customer: Array, time: Array, window: Array, amount: Array, in_holdout: Array
) -> tuple[Array, Array, Array, Array, int]:
    """Works in place: purchases overwrite the rows that have already been read."""
    net_amount = np.empty(customer.size)  # after all refunds, also those of a later period
    count = first = unmatched = 0
    for row in range(customer.size):
        if count == 0 or customer[count - 1] != customer[row]:
            first = count
        value, last = amount[row], count - 1
        if value < 0:
            unmatched += _net_refund(
                -value, in_holdout[row], first, count, amount, net_amount, in_holdout
            )
        elif count > first and window[last] == window[row] and in_holdout[last] == in_holdout[row]:
            if math.isnan(amount[last]):
                amount[last] = net_amount[last] = value
            elif not math.isnan(value):
                amount[last] += value
                net_amount[last] += value
        else:
            customer[count], time[count], window[count] = customer[row], time[row], window[row]
            amount[count], net_amount[count], in_holdout[count] = value, value, in_holdout[row]
            count += 1
    return customer[:count], time[:count], amount[:count], in_holdout[:count], unmatched


@inner_kernel
def _net_refund(
    refund: float,
    is_in_holdout: bool,
    first: int,
    stop: int,
    amount: Array,
    net_amount: Array,
    in_holdout: Array,
) -> int:
    """Take a refund off earlier purchases, and return 1 if they do not cover it.

    It goes to the latest purchase of just that amount, or else the latest that is large enough, or
    else to as many as it takes. A refund in the holdout leaves calibration amounts as they were.
    """
    slack = 1e-9 * refund
    start = stop - 1
    has_larger = False
    for place in range(stop - 1, max(first, stop - 1000) - 1, -1):  # bounded, to stay linear
        if abs(net_amount[place] - refund) <= slack:
            start = place
            break
        if net_amount[place] > refund and not has_larger:
            start, has_larger = place, True
    for place in range(start, max(first, stop - 1000) - 1, -1):
        if net_amount[place] > 0:
            taken = net_amount[place] if net_amount[place] <= refund + slack else refund
            net_amount[place] -= taken
            if in_holdout[place] == is_in_holdout:
                amount[place] = net_amount[place]
            refund -= taken
            if refund <= slack:
                return 0
    return 1
