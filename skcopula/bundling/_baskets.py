"""From till receipts to a price and a purchase for every basket and item."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.amounts import parse_amounts
from .._core.dates import parse_dates
from .._core.logs import Log
from .._core.text_cells import parse_ids
from .._core.typing import Array
from .._core.validation import check_count, check_number, show, warn
from ..exceptions import DataWarning

_MOST_CELLS = 100_000_000
_MANY_PRICES = 100


class _Lines(NamedTuple):
    basket: Array
    day: Array
    item: Array
    quantity: Array
    unit_price: Array  # NaN for a return or a gift


def baskets_from_lines(
    lines: Any,
    basket: Any,
    date: Any,
    item: Any,
    amount: Any,
    quantity: Any = None,
    items: Any = None,
    min_price_share: float = 0.05,
    min_prices: int = 3,
    *,
    date_format: str | None = None,
    decimal: str | None = None,
) -> tuple[Any, Any]:
    """Turn line items into the prices that each basket faced, and what it bought.

    This is the pre-processing of Letham, Sun and Sheopuri (2014). An item's price on a day is the
    median of its unit prices, or that of the last day on which it sold. Pass the lines of *all*
    items, so that the baskets which bought none of the chosen ones are kept.

    Parameters
    ----------
    lines : pandas or polars frame
        A row per item on a receipt.
    basket : column or list of columns
        Lines that agree on these and on the day are one basket.
    date, item, amount : label or position
        The columns. ``amount`` is the line's total. Dates and amounts may be text.
    quantity : label or position, optional
        By default each line is one unit, or a return of one if its amount is negative.
    items : list or int, optional
        The items to keep, or a number: the most often bought of those that qualify. By default,
        all that qualify.
    min_price_share : float, default=0.05
        A price that fewer baskets faced is replaced by the nearest one that enough did.
    min_prices : int, default=3
        An item qualifies if it then has this many prices. Items listed in ``items`` are always
        kept, with a warning if they have fewer.
    date_format, decimal : str, optional
        As in :func:`~skcopula.clv.summarize_transactions`.

    Returns
    -------
    prices, purchases : frames of shape (n_baskets, n_items)
        Of the library of ``lines``. A price is NaN before the item's first sale. A purchase is 1 if
        the basket's net quantity is positive.
    """
    share, fewest = (
        check_number("min_price_share", min_price_share),
        check_count("min_prices", min_prices),
    )
    if share > 1:
        raise ValueError(f"min_price_share={show(share)} is above 1. Give a share such as 0.05.")
    log = Log(lines, "lines")
    rows, index, ids = _read_lines(log, basket, date, item, amount, quantity, date_format, decimal)
    day_of_basket = np.zeros(len(index), dtype=np.intp)
    day_of_basket[rows.basket] = rows.day
    baskets_by_day = np.bincount(day_of_basket)
    order = np.argsort(rows.item, kind="stable")
    starts = np.searchsorted(rows.item[order], np.arange(len(ids) + 1))

    listed = items is not None and not isinstance(items, Integral)
    wanted = _find_items(ids, items) if listed else _by_support(rows, len(ids))
    most = check_count("items", items) if isinstance(items, Integral) else len(wanted)
    kept: dict[int, Array] = {}
    steady, weighed = [], []
    for code in wanted:
        own = order[starts[code] : starts[code + 1]]
        own = own[np.isfinite(rows.unit_price[own])]
        daily = _daily_prices(rows.day[own], rows.unit_price[own], baskets_by_day, share)
        if np.unique(daily[np.isfinite(daily)]).size < fewest:
            steady.append(ids[code])
            if not listed:
                continue
        if np.unique(rows.unit_price[own]).size >= _MANY_PRICES:
            weighed.append(ids[code])
        kept[code] = daily
        if len(kept) * len(index) > _MOST_CELLS:
            raise ValueError(
                f"{len(index):,} baskets by {len(kept):,} or more items is over the limit of "
                f"{_MOST_CELLS:,} cells. Pass items: a list, or a number such as 50."
            )
        if len(kept) == most:
            break
    _report_items(steady, weighed, bool(kept), listed, fewest)

    prices, purchases = {}, {}
    for code in kept if items is not None else sorted(kept):
        own = order[starts[code] : starts[code + 1]]
        net = np.bincount(rows.basket[own], rows.quantity[own], len(index))
        prices[ids[code]], purchases[ids[code]] = (
            kept[code][day_of_basket],
            (net > 1e-9).astype(np.int8),
        )
    return tuple(
        log.like_input(pd.DataFrame(table, index), keep_index=False)
        for table in (prices, purchases)
    )


def _read_lines(
    log: Log,
    basket: Any,
    date: Any,
    item: Any,
    amount: Any,
    quantity: Any,
    date_format: str | None,
    decimal: str | None,
) -> tuple[_Lines, pd.Index, pd.Index]:
    """The usable lines, a label for each basket, and the items' ids."""
    cells, date_label = log.column(date, "date")
    days = parse_dates(cells, date_label, date_format).astype("datetime64[D]")
    item_codes, ids = parse_ids(*log.column(item, "item"))
    amounts = parse_amounts(*log.column(amount, "amount"), decimal)
    if quantity is None:
        units = np.where(amounts < 0, -1.0, 1.0)
    else:
        units = parse_amounts(*log.column(quantity, "quantity"), decimal)
        units = np.where(amounts < 0, -np.abs(units), units)  # tills mark returns on either column
    keys = {}
    for key in basket if isinstance(basket, list | tuple) else [basket]:
        cells, label = log.column(key, "basket")
        if label != date_label:
            keys[label] = parse_ids(cells, label)

    placed = np.logical_and.reduce([~np.isnat(days), *(codes >= 0 for codes, _ in keys.values())])
    filled = ~np.isnat(days) | (item_codes >= 0) | np.isfinite(amounts)
    vague = placed & ((item_codes < 0) | np.isnan(units) | np.isnan(amounts))
    if (filled & ~placed).any() or vague.any():
        warn(
            f"Lines left out because they have no basket or date: {(filled & ~placed).sum()}. "
            f"Lines with no item, quantity or amount, which give no price: {vague.sum()}.",
            DataWarning,
        )
    if placed.any() and (vague == placed).all():
        raise ValueError(
            f"No line has a value in all of {show(item)}, {show(amount)} and any quantity. Check "
            "those columns."
        )
    if not placed.any():
        raise ValueError("No line has both a basket and a date. Check those columns.")
    day = pd.factorize(days[placed].astype(np.int64), sort=True)[0]
    codes = day
    for own, labels in keys.values():
        codes = pd.factorize(codes * len(labels) + own[placed], sort=True)[0]
    first = np.empty(codes.max() + 1, dtype=np.intp)
    first[codes] = np.flatnonzero(placed)
    parts = [pd.DatetimeIndex(days[first]), *(labels[own[first]] for own, labels in keys.values())]
    index = pd.MultiIndex.from_arrays(parts, names=[date_label, *keys])

    with np.errstate(divide="ignore", invalid="ignore"):
        unit_price = np.where((units > 0) & (amounts > 0), amounts / units, np.nan)
        digits = 10.0 ** (8 - np.floor(np.log10(unit_price)))  # so that 29.97 / 3 is 9.99
        unit_price = np.round(unit_price * digits) / digits
    units = np.where(np.isnan(units), np.sign(np.nan_to_num(amounts)), units)
    return _Lines(codes, day, item_codes[placed], units[placed], unit_price[placed]), index, ids


def _find_items(ids: pd.Index, items: Any) -> list[int]:
    asked = [items] if isinstance(items, str) else list(items)
    by_text = {str(known): code for code, known in enumerate(ids)}
    codes = [ids.get_loc(each) if each in ids else by_text.get(str(each).strip()) for each in asked]
    if None in codes or not codes:
        missing = asked[codes.index(None)] if codes else asked
        raise ValueError(
            f"items names {show(missing)}, which is on no line. Use ids such as {ids[:3].tolist()}."
        )
    return [code for code in dict.fromkeys(codes) if code is not None]


def _by_support(rows: _Lines, n_items: int) -> list[int]:
    sold = (rows.item >= 0) & (rows.quantity > 0)
    pairs = pd.unique(rows.basket[sold] * n_items + rows.item[sold])
    return np.argsort(-np.bincount(pairs % n_items, minlength=n_items), kind="stable").tolist()


def _daily_prices(day: Array, unit_price: Array, baskets_by_day: Array, min_share: float) -> Array:
    """One item's price on each day."""
    daily = np.full(baskets_by_day.size, np.nan)
    if not day.size:
        return daily
    order = np.lexsort((unit_price, day))
    sold_on, starts, counts = np.unique(day[order], return_index=True, return_counts=True)
    medians = (
        unit_price[order][starts + (counts - 1) // 2] + unit_price[order][starts + counts // 2]
    ) / 2
    offered = np.arange(sold_on[0], daily.size)
    levels, codes = np.unique(
        medians[np.searchsorted(sold_on, offered, "right") - 1], return_inverse=True
    )
    faced = np.bincount(codes, baskets_by_day[offered])
    common = levels[faced >= min_share * faced.sum()]
    if common.size:
        levels = common[np.searchsorted((common[1:] + common[:-1]) / 2, levels)]
    daily[offered] = levels[codes]
    return daily


def _report_items(
    steady: list[Any], weighed: list[Any], any_kept: bool, listed: bool, fewest: int
) -> None:
    examples = ", ".join(map(show, steady[:5]))
    if not any_kept:
        raise ValueError(
            f"No item has {fewest} prices (such as {examples}). Lower min_prices or "
            "min_price_share."
        )
    if steady:
        fate = "are kept, but their demand is hard to estimate" if listed else "are left out"
        warn(
            f"{len(steady)} items have fewer than {fewest} prices and {fate}, such as {examples}. "
            "Only prices that enough baskets faced count: see min_price_share and min_prices.",
            DataWarning,
        )
    if weighed:
        warn(
            f"{len(weighed)} items have {_MANY_PRICES} or more unit prices, such as "
            f"{show(weighed[0])}. If they are sold by weight, pass the weight as quantity.",
            DataWarning,
        )
