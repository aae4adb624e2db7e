"""Removing what could name a person: identifiers, and labels that few rows hold."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._reading.categories import IdentifierColumn
from .._reading.columns import Column
from .._reading.frames import Table
from .._runtime import Array, stored, warn
from ..exceptions import DataWarning

# Names of identifiers: of a person, whatever the values, and of anything, if most are rare.
_PERSON_ID = re.compile(
    r"(^|[\W_])((cust(omer)?|user|client|member|person|patient|subject|account|household)[\W_]?"
    r"(id|key|no|nr|number)|ssn|(tele)?phone([\W_]?(no|number))?)$",
    re.IGNORECASE,
)
_ANY_ID = re.compile(r"(?i:(^|[\W_])(id|key|no|nr|number)$|^id[\W_]|^Unnamed: 0$)|[a-z]I[dD]$")
_ADDRESS = r"[^@\s]+@[^@\s]+$"
_MIN_IDS = 10
_REPORTED_FRACTION = 0.1  # of a column's values, whose suppression changes it noticeably


@stored("suffix")
@dataclass
class FakeColumn(IdentifierColumn):
    """An identifier, which is written from serial numbers."""

    suffix: str = ""

    def decode(self, values: Array) -> pd.Series:
        """As "fake-1", "fake-2", ..., or among numbers as -1, -2, ..."""
        if self.holds_numbers:
            return Column(self.label, self.dtype).decode(-values)
        texts = [f"fake-{number}{self.suffix}" for number in values.astype(np.int64).tolist()]
        return pd.Series(texts, dtype=object).astype(self.dtype)


class Anonymous(NamedTuple):
    """A table without identifiers' values and rare labels.

    An identifier is 0 where it has a value. A rare label is NaN, but not ``is_missing``.
    """

    table: Table
    is_missing: Array  # (n_rows, n_columns)
    suppressed: dict[Any, float]  # by column, the rows whose label was rare


def anonymise(
    table: Table, weights: Array, cells: list[pd.Series], min_count: int, kinds: list[bool | None]
) -> Anonymous:
    """``kinds`` says whether each column is an identifier, or None if its values are to decide."""
    values, columns, suppressed = table.rows(), list(table.columns), {}
    is_missing, counts = np.isnan(values), dict(table.counts)
    for j, (column, series) in enumerate(zip(table.columns, cells, strict=True)):
        (levels, totals), whole = table.value_counts(j, weights), counts.get(column.label)
        if column.levels and not column.is_flag:
            columns[j], renumber = _common_levels(column, levels, totals, min_count)
            levels, values[:, j] = renumber(levels), renumber(values[:, j])
            if whole is not None:
                counts[column.label] = whole.recoded(levels)
        n_rare, n_observed = float(totals @ np.isnan(levels)), float(totals.sum())
        is_identifier = kinds[j]
        if is_identifier is None:
            # Names recur when customers do, so most of them are rare without all being unique.
            n_rows = weights.sum() if whole is None else whole.n_rows
            is_identifier = _holds_names(column, totals[~np.isnan(levels)], n_rare, n_rows)
            is_identifier = (
                is_identifier
                or _is_named_as_id(column, series, min_count)
                or _holds_addresses(series)
            )
        if is_identifier or column.role == "identifier" or n_rare == n_observed > 0:
            is_missing[:, j] = series.isna().to_numpy()
            columns[j], values[:, j] = _fake(column, series), np.where(is_missing[:, j], np.nan, 0)
            counts.pop(column.label, None)
        elif n_rare := n_rare or _count_rare_numbers(totals, min_count):
            suppressed[column.label] = n_rare
        if suppressed.get(column.label, 0) > _REPORTED_FRACTION * n_observed:
            warn(
                f"{column} has {n_rare:,.0f} of its {n_observed:,.0f} values in labels that fewer "
                f"than min_count={min_count} rows hold. Draws have commoner ones in their place, "
                "or none. Merge the rare ones, or lower min_count.",
                DataWarning,
            )
    return Anonymous(
        Table(values, columns, table.from_frame, counts=counts), is_missing, suppressed
    )


def _common_levels(
    column: Column, values: Array, totals: Array, min_count: int
) -> tuple[Column, Callable[[Array], Array]]:
    """The column with those levels alone, and the map from its old values to its new ones."""
    levels = column.levels or []
    is_common = np.bincount(column.nearest_level(values), totals, len(levels)) >= min_count
    reduced = replace(column, levels=[levels[k] for k in np.flatnonzero(is_common)])
    numbers = np.full(len(levels) + 1, np.nan)
    numbers[np.flatnonzero(is_common)] = reduced.level_values
    return reduced, lambda old: numbers[np.where(np.isnan(old), -1, column.nearest_level(old))]


def _count_rare_numbers(totals: Array, min_count: int) -> float:
    """The rows of a flag's rare value, or of a column that is nearly empty. Both are extremes."""
    is_lost = totals.size <= 2 or totals.sum() < min_count
    return float(totals[totals < min_count].sum()) if is_lost else 0.0


def _holds_names(column: Column, common: Array, n_rare: float, n_rows: float) -> bool:
    """Whether most rows have a rare label, apart from those of a placeholder such as "unknown"."""
    if column.role != "category" or len(column.levels or []) < 2 * _MIN_IDS:
        return False
    return bool(n_rare > common.sum() - common.max(initial=0) and n_rare > 0.1 * n_rows)


def _is_named_as_id(column: Column, series: pd.Series, min_count: int) -> bool:
    """It must hold whole numbers or text, and many different ones."""
    observed, name = series.dropna(), str(column.label)
    if not (_PERSON_ID.search(name) or _ANY_ID.search(name)) or column.scale == "dates":
        return False
    if observed.dtype.kind == "f" and (observed % 1).any():
        return False
    counts = observed.value_counts().to_numpy()
    is_mostly_rare = counts[counts < min_count].sum() > observed.size / 2
    is_specific = _PERSON_ID.search(name) or is_mostly_rare or counts.max(initial=0) == 1
    return bool(is_specific and np.count_nonzero(counts) >= _MIN_IDS)


def _holds_addresses(series: pd.Series) -> bool:
    """E-mail addresses, which name a person however often they recur."""
    texts = series.dropna().iloc[:1000]
    return texts.dtype.kind == "O" and bool(texts.astype(str).str.match(_ADDRESS).mean() > 0.5)


def _fake(column: Column, series: pd.Series) -> FakeColumn:
    """Of the same dtype, if that can hold text or numbers."""
    suffix = "@example.invalid" if _holds_addresses(series) else ""
    is_usable = column.holds_numbers or re.search("str|object|category", column.dtype)
    dtype = column.dtype if is_usable and "bool" not in column.dtype else "object"
    return FakeColumn(column.label, dtype, suffix=suffix)
