"""Telling what kind of column each of a table's is."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types
from sklearn.base import BaseEstimator

from .._runtime import Array, show, warn
from ..exceptions import DataWarning
from .arguments import check_count
from .categories import CategoryColumn, IdentifierColumn
from .columns import Column
from .labels import chosen_columns
from .text_dates import LIKE_A_TIME, TextDates
from .times import TimeColumn, form_of

# An identifier has at least so many values, and they are this share of its cells.
_FEWEST_IDS, _DISTINCT_SHARE = 10, 0.8
_FEWEST_BESIDE_A_PLACEHOLDER = 30
_AMOUNT = re.compile(r"[-+(]?[$€£¥]? ?-?(?!0\d)\d[\d,.' ]* ?[$€£¥%)]?")


class Kinds(NamedTuple):
    """A density's arguments that say which columns are unordered."""

    categorical: Any = "auto"
    max_categories: Any = 32

    @classmethod
    def of(cls, density: BaseEstimator | None) -> "Kinds":
        """Those of a density, of a frozen one, or of the default."""
        usual = cls()
        categorical = getattr(density, "categorical", usual.categorical)
        return cls(categorical, getattr(density, "max_categories", usual.max_categories))

    def named(self, labels: Sequence[Any]) -> list[bool]:
        """Whether ``categorical`` names each column."""
        return chosen_columns(labels, self.categorical, "categorical") or [False] * len(labels)

    def describe(self, cells: list[tuple[Any, pd.Series]], counted: Array) -> list[Column]:
        """Describe each column by its ``counted`` rows."""
        named = self.named([label for label, _ in cells])
        most = check_count("max_categories", self.max_categories, 2)
        columns = [
            _describe(label, series if counted.all() else series[counted], listed, most)
            for (label, series), listed in zip(cells, named, strict=True)
        ]
        names = [show(column.label) for column in columns if column.role == "identifier"]
        if len(names) == len(columns):
            raise ValueError(
                f"X holds only identifiers, {', '.join(names)}, in which nearly every value "
                "differs. Add columns to model, or if the file was not split into columns, read "
                "it with the right sep."
            )
        if names:
            warn(
                f"Nearly every value differs in {', '.join(names)}. Such a column is taken for an "
                "identifier, and is not modelled, stored or sampled. Drop it, or to model it, "
                "convert it or list it in `categorical`.",
                DataWarning,
            )
        return columns


def _describe(label: Any, series: pd.Series, listed: bool, most_leaves: int) -> Column:
    if str(series.dtype).startswith("dictionary"):  # Arrow's categorical
        series = series.array.__arrow_array__().to_pandas()
    if listed and series.notna().any():
        return CategoryColumn.of(label, series.astype(_holder(series)), most_leaves)
    if form_of(series) is not None:
        return TimeColumn.of(label, series)
    is_listed = isinstance(series.dtype, pd.CategoricalDtype)
    if types.is_numeric_dtype(series.dtype) or (is_listed and series.cat.ordered):
        return Column.describe(label, series)
    present = series.dropna()
    if not is_listed and types.infer_dtype(present) != "string":
        return Column.describe(label, series)
    labels = present.unique().tolist()
    if len(series.cat.categories if is_listed else labels) <= 2:
        return Column.describe(label, series)
    if not is_listed:
        if (text := TextDates.recognise(labels)) is not None:
            return TimeColumn.of(label, series, text)
        _warn_of_numbers(label, labels)
        _warn_of_dates(label, labels)
    if _nearly_all_differ(present, len(labels)):
        return IdentifierColumn(label, str(series.dtype))
    return CategoryColumn.of(label, series, most_leaves)


def _nearly_all_differ(present: pd.Series, n_labels: int) -> bool:
    """Among many labels, the commonest may be a placeholder such as "unknown". It counts once."""
    if n_labels < _FEWEST_BESIDE_A_PLACEHOLDER:
        return n_labels >= max(_FEWEST_IDS, _DISTINCT_SHARE * len(present))
    return bool(n_labels >= _DISTINCT_SHARE * (len(present) - present.value_counts().max() + 1))


def _holder(series: pd.Series) -> Any:
    """Dates that are to be levels go by their text, as a categorical's do."""
    return series.dtype if form_of(series) is None else "category"


def _warn_of_numbers(label: Any, labels: list[str]) -> None:
    """Amounts come as text if they have a sign of their unit, or if one cell is no number."""
    if len(labels) < _FEWEST_IDS or sum(not _AMOUNT.fullmatch(text) for text in labels[:50]) > 5:
        return
    odd = sorted(text for text in labels if not _AMOUNT.fullmatch(text.strip()))
    are_codes = not odd and all(text.isdigit() for text in labels)
    if not are_codes and len(odd) <= np.clip(len(labels) // 10, 1, 3):
        warn(
            f"Column {show(label)} is text, but looks like numbers"
            f"{f' apart from {odd}' if odd else f', such as {min(labels)!r}'}. It is read as "
            "labels. Convert it with pandas.to_numeric, or read the file with na_values, decimal "
            "and thousands.",
            DataWarning,
        )


def _warn_of_dates(label: Any, labels: list[str]) -> None:
    if len(labels) < _FEWEST_IDS or sum(not LIKE_A_TIME.match(text) for text in labels[:50]) > 3:
        return
    odd = sorted(text for text in labels if not LIKE_A_TIME.match(text))
    if 0 < len(odd) <= 3 and TextDates.recognise([text for text in labels if text not in odd]):
        warn(
            f"Column {show(label)} looks like dates or times apart from {odd}, so it is read as "
            "labels. Set those to NaN, or read the file with na_values.",
            DataWarning,
        )
