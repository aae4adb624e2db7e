"""Reading prices, purchases and per-item numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.frames import find_column
from .._core.records import Records
from .._core.typing import Array
from .._core.validation import show, warn
from ..exceptions import DataWarning


def read_prices(table: Records, positions: list[int]) -> Array:
    """Prices of shape (n_baskets, n_items), NaN where an item was not on offer."""
    prices = np.empty((table.n_rows, len(positions)), order="F")
    for j, position in enumerate(positions):
        prices[:, j] = table.numbers(position, gaps=True)
        table.refuse(
            prices[:, j] < 0, position, "A price cannot be negative. Use NaN for 'not on offer'."
        )
    return prices


def read_purchases(y: Any, items: list[Any], prices: Array) -> Array:
    """1, 0, or NaN where the basket says nothing of the item."""
    if y is None:
        raise ValueError(
            "The model requires y to be passed, but the target y is None. Give the purchases."
        )
    table = Records(np.reshape(np.asarray(y), (-1, 1)) if np.ndim(y) == 1 else y)
    if (table.n_rows, len(table.labels)) != prices.shape:
        raise ValueError(
            f"y has shape {(table.n_rows, len(table.labels))}, but the prices have shape "
            f"{prices.shape}. Give a purchase for each price, and name any other columns of X in "
            "`covariates`."
        )
    by_name = table.from_frame and set(table.labels) == set(items)
    bought = np.empty_like(prices)
    for j, item in enumerate(items):
        position = table.labels.index(item) if by_name else j
        quantity, absent = table.numbers(position, gaps=True), np.isnan(prices[:, j])
        table.refuse(
            absent & (quantity > 0),
            position,
            f"But {show(item)} has no price there, so it was not on offer. Give its price.",
        )
        bought[:, j] = np.where(absent | np.isnan(quantity), np.nan, quantity > 0)
    return bought


def warn_if_all_bought(bought: Array) -> None:
    """Receipts filtered to the items of interest lack the people who bought none of them."""
    if bought.shape[1] > 1 and (bought == 1).any(axis=1).all():
        warn(
            "Every basket holds at least one of the items, so the non-buyers seem to be missing. "
            "That makes the correlations far too negative. Build the baskets from the lines of all "
            "items, with baskets_from_lines(..., items=...).",
            DataWarning,
        )


def per_item(name: str, values: Any, items: list[Any], *, others_allowed: bool = False) -> Array:
    """One number for each item, from a number, a sequence, or a mapping by item."""
    if isinstance(values, pd.Series) and (
        set(items) <= set(values.index) or values.index.dtype.kind not in "iu"
    ):
        values = values.to_dict()
    if isinstance(values, Mapping):
        keys = [key for key in values if key in items or not others_allowed]
        known = {find_column(items, key, name): values[key] for key in keys}
        for j in sorted(set(range(len(items))) - set(known))[:1]:
            raise ValueError(
                f"{name} has no entry for item {show(items[j])}. Give one for each item."
            )
        values = [known[j] for j in range(len(items))]
    try:
        numbers = np.array(np.broadcast_to(np.squeeze(np.asarray(values, dtype=float)), len(items)))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number for each of the {len(items)} items; got {values!r:.80}."
        ) from None
    for j in np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0)))[:1]:
        raise ValueError(
            f"{name} is {show(numbers[j])} for item {show(items[j])}. Give a number, 0 or more."
        )
    return numbers
