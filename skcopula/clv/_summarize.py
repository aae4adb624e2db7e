"""From a log of transactions to one row per customer."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._reading.arguments import check_flags, check_option, warn_if_unused
from .._reading.dates import DAY
from .._reading.lazy_logs import is_lazy
from .._reading.logs import Log
from .._reading.plausible import Days
from .._runtime import Array
from ._data.closures import find_outages, record_outages, warn_of_outages
from ._data.histories import as_cells
from ._data.periods import ObservationPeriods, find_periods, find_purchases
from ._data.purchases import resolution
from ._data.read_log import REFUNDS, LogReader, Orders, report
from ._data.summarize_parts import Summarizer, summarize_parts
from ._data.time_units import format_day, record_unit


def summarize_transactions(
    log: Any,
    customer: Any,
    date: Any,
    amount: Any = None,
    unit: str = "W",
    merge: str | None = "D",
    calibration_end: Any = None,
    observation_end: Any = None,
    refunds: str = "net",
    date_format: str | None = None,
    *,
    decimal: str | None = None,
    history: bool | str = False,
    whole_periods: bool = False,
) -> Any:
    """Summarise a log of transactions as a row per customer.

    Parameters
    ----------
    log : pandas, polars or Dask frame
        A row per order or per line, in any order. A lazy or Dask frame is read a part at a time.
    customer, date, amount : label or position
        The columns. Dates and amounts may be text, such as "15 Nov 2024" and "1.234,50". Days are
        those of the dates' own time zone.
    unit : str, default="W"
        The time scale of the result: "s", "min", "h", "D", "W", "M", "Q" or "Y".
    merge : str or None, default="D"
        The calendar window in which a customer's orders count as one purchase. With None, only
        orders at the same instant merge.
    calibration_end : date, optional
        The last day of the calibration period. Later purchases go to the holdout columns.
    observation_end : date, optional
        The last day observed. By default, the last day in the log.
    refunds : {"net", "drop", "error"}, default="net"
        What to do with negative amounts. A refund is never a purchase. "net" takes it off the
        customer's earlier purchases, which still count as purchases.
    date_format : str, optional
        Needed only if the dates are ambiguous: a pattern such as "%d/%m/%Y", "day_first",
        "month_first", or for numbers "excel", "unix" or "unix_ms".
    decimal : {".", ","}, optional
        Needed only if text amounts are ambiguous.
    history : bool or "amounts", default=False
        Add the columns that :class:`~skcopula.DynamicParetoNBDRegressor` reads, and with "amounts"
        also the one that :class:`~skcopula.DynamicSpendRegressor` reads.
    whole_periods : bool, default=False
        Count calendar periods of ``unit``, with at most one purchase in each, as
        :class:`~skcopula.BGBBRegressor` needs. ``merge`` is then not used.

    Returns
    -------
    frame
        In memory, with the customer as index (pandas, also for a Dask log) or first column
        (polars).

        - ``frequency``: the number of purchases after the first.
        - ``recency``: the time from the first purchase to the last.
        - ``T``: the time from the first purchase to the end of the period.
        - ``monetary_value``, with ``amount``: the mean of the repeat purchases, or 0.
        - With ``calibration_end``: ``frequency_holdout``, ``duration_holdout`` and
          ``monetary_value_holdout``.
        - With ``history``: ``first_purchase``, a date; ``first_amount``, with ``amount``; and
          ``purchase_times``, an array of the times from the first purchase to each later one.
        - With ``history="amounts"``: ``purchase_amounts``, an array of those purchases' amounts.

    Warns
    -----
    DataWarning
        With the counts of any rows and customers that had to be left out, and of a date or an id
        that does not belong with the rest of the log. With the dates of a long run of days without
        orders, unless ``history`` is set: the model then warns, and can be told of closed days.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame({"id": 7, "day": ["11/15/2024", "12/15/2024", "02/01/2025"]})
    >>> summarize_transactions(log, "id", "day", unit="D").loc[7].tolist()
    [2.0, 78.0, 78.0]
    """
    with_amounts = isinstance(history, str) and history == "amounts"
    if isinstance(history, str) and not with_amounts:
        raise ValueError(f"history must be True or False, or 'amounts'; got {history!r}.")
    check_flags(history=with_amounts or history, whole_periods=whole_periods)
    if with_amounts and amount is None:
        raise ValueError("history='amounts' needs amounts. Name their column in amount.")
    if whole_periods and merge != unit:
        warn_if_unused(summarize_transactions, "with whole_periods=True", merge=merge)
    check_option("refunds", refunds, REFUNDS)
    if amount is None:
        warn_if_unused(summarize_transactions, "without amount", refunds=refunds, decimal=decimal)
    reader = LogReader(customer, date, amount, refunds, date_format, decimal)

    def prepare(reader: LogReader, table: Log, days: Days | None) -> Summarizer:
        periods = find_periods(
            reader, table, days, unit, merge, calibration_end, observation_end, whole_periods
        )
        outages = [] if days is None else find_outages(days.days, days.rows)
        outages = [outage for outage in outages if outage[0] <= format_day(periods.end // DAY)]
        if not history:
            warn_of_outages(outages, "pass history=True, and ")
        return partial(
            summarize_orders,
            reader=reader,
            periods=periods,
            history=history,
            outages=outages * bool(history),
        )

    if is_lazy(log):
        return summarize_parts(log, reader, prepare)
    table = Log(log, "log")
    notes: Counter[str] = Counter()
    orders = reader.read(table, notes)
    summary = prepare(reader, table, orders.days())(orders, notes=notes)
    report(notes, orders.id_counts())
    return table.like_input(summary)


def summarize_orders(
    orders: Orders,
    reader: LogReader,
    periods: ObservationPeriods,
    notes: Counter[str],
    history: bool | str,
    outages: list[tuple[str, str]],
) -> pd.DataFrame:
    """The summary of some customers, from all of their orders."""
    purchases = find_purchases(orders, reader, periods, notes)
    is_first = purchases.is_first
    starts = np.flatnonzero(is_first)

    def count(kept: Array) -> Array:
        return np.add.reduceat(kept, starts, dtype=np.int64)

    def mean_amount(kept: Array) -> Array:
        known = kept & ~np.isnan(purchases.amount)
        totals = np.add.reduceat(np.where(known, purchases.amount, 0.0), starts)
        return totals / np.maximum(count(known), 1)

    repeat = ~is_first & ~purchases.in_holdout
    frequency, acquisition = count(repeat), purchases.time[starts]
    columns = {
        "frequency": frequency,
        "recency": periods.elapsed(acquisition, purchases.time[starts + frequency]),
        "T": periods.elapsed(acquisition, periods.split),
    }
    if reader.amount is not None:
        columns["monetary_value"] = mean_amount(repeat)
    if periods.has_holdout:
        columns["frequency_holdout"] = count(purchases.in_holdout)
        columns["duration_holdout"] = periods.elapsed(periods.split, periods.end)
        if reader.amount is not None:
            columns["monetary_value_holdout"] = mean_amount(purchases.in_holdout)
    if history:
        columns["first_purchase"] = acquisition.astype("datetime64[us]")
        if reader.amount is not None:
            columns["first_amount"] = purchases.amount[starts]
        times = periods.elapsed(np.repeat(acquisition, frequency), purchases.time[repeat])
        columns["purchase_times"] = as_cells(times, frequency)
        if history == "amounts":
            columns["purchase_amounts"] = as_cells(purchases.amount[repeat], frequency)
    newcomer = purchases.in_holdout[starts]
    notes["new in holdout"] += int(newcomer.sum())
    summary = pd.DataFrame(columns, index=orders.ids[purchases.customer[starts]])[~newcomer]
    step = periods.unit.microseconds if periods.whole else resolution(periods.merge)
    return record_unit(record_outages(summary, outages), periods.unit, step)
