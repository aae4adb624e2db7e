"""The calibration and holdout periods of a log, and the purchases in them."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._reading.dates import DAY
from ..._reading.logs import Log
from ..._reading.plausible import Days
from ..._runtime import warn
from ...exceptions import DataWarning
from .purchases import Purchases, merge_orders, resolution
from .read_log import LogReader, Orders, select
from .time_units import TimeSpan, format_day


class ObservationPeriods(NamedTuple):
    """Where the calibration and holdout periods end, and how time is counted.

    Attributes
    ----------
    split, end : int
        The last microsecond, from 1970, of the calibration period and of the observation.
    has_holdout : bool
        Whether a holdout follows ``split``.
    unit : TimeSpan
        The unit of recency and T.
    merge : TimeSpan or None
        The window in which a customer's orders count as one purchase.
    whole : bool
        Count calendar periods, and not the time within them.
    """

    split: int
    end: int
    has_holdout: bool
    unit: TimeSpan
    merge: TimeSpan | None
    whole: bool = False

    def elapsed(self, start: Any, stop: Any) -> Any:
        """The time between two instants, each floored as purchases are, in ``unit``."""
        if self.whole:
            return self.unit.window(np.asarray(stop)) - self.unit.window(np.asarray(start))
        step = resolution(self.merge)
        return (stop // step - start // step) * step / self.unit.microseconds


def find_periods(
    reader: LogReader,
    log: Log,
    days: Days | None,
    unit: str,
    merge: str | None,
    calibration_end: Any,
    observation_end: Any,
    whole: bool = False,
) -> ObservationPeriods:
    """Read the arguments about time, and check them against the log's own dates."""
    if days is None:
        raise ValueError("The log has no row with both a customer and a date. Check those columns.")
    end = days.last
    if observation_end is not None:
        end = reader.moment(log, observation_end, "observation_end")
    split = (
        end if calibration_end is None else reader.moment(log, calibration_end, "calibration_end")
    )
    name = "observation_end" if calibration_end is None else "calibration_end"
    if split < days.first:
        raise ValueError(
            f"{name} is {format_day(split // DAY)}, before the log starts on "
            f"{format_day(days.first // DAY)}. Move it later."
        )
    if calibration_end is not None and split >= end:
        raise ValueError(
            f"calibration_end is {format_day(split // DAY)}, which leaves no holdout before the "
            f"observation ends on {format_day(end // DAY)}. Move it earlier, or pass a later "
            "observation_end."
        )
    _check_dates(days, None if observation_end is None else end)
    window = None if merge is None else TimeSpan.read(merge, "merge")
    span = TimeSpan.read(unit, "unit")
    if whole:
        _check_whole(span, {name: split, "observation_end": end})
    return ObservationPeriods(
        split, end, calibration_end is not None, span, span if whole else window, whole
    )


def find_purchases(
    orders: Orders, reader: LogReader, periods: ObservationPeriods, notes: Counter[str]
) -> Purchases:
    """The purchases up to the end of the observation."""
    if (late := orders.time > periods.end).any():
        orders = select(orders, ~late)
    is_seen = np.zeros(len(orders.ids), dtype=bool)
    is_seen[orders.customer] = True
    if reader.refunds == "drop":
        orders = select(orders, ~(orders.amount < 0))
    purchases = merge_orders(*orders[:3], periods.merge, periods.split, notes)
    notes["only refunds"] += int(is_seen.sum() - purchases.is_first.sum())
    return purchases


def _check_whole(period: TimeSpan, ends: dict[str, int]) -> None:
    for name, end in ends.items():
        now, soon = period.window(np.array([end, end + max(period.microseconds // 10, DAY)]))
        if now == soon:
            warn(
                f"{name} is {format_day(end // DAY)}, part of the way through one of the "
                f"{period.words}, which will count as whole. Set it to the last day of a period.",
                DataWarning,
            )


def _check_dates(days: Days, end: int | None) -> None:
    """Warn of outlying dates: the models read time without purchases as dropout."""
    if outliers := days.describe_outliers(late=False):
        warn(
            f"{outliers} If those are mistakes or placeholders, correct or drop them.", DataWarning
        )
    if end is None or end >= days.last:
        if outliers := days.describe_outliers(late=True):
            warn(
                f"{outliers} The observation runs through those empty days, so customers will seem "
                "to have left. Correct those dates, or set observation_end to the true last day.",
                DataWarning,
            )
        elif end is not None and days.ends_long_before(end):
            warn(
                f"observation_end is {format_day(end // DAY)}, but the log ends on "
                f"{format_day(days.last // DAY)}, so customers will seem to have left. Set it to "
                "the day of the export.",
                DataWarning,
            )
