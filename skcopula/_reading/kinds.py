"""Telling what kind of column each of a table's is."""

import re
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types
from sklearn.base import BaseEstimator

from .._runtime import Array, show, warn
from ..exceptions import DataWarning
from .arguments import check_count
from .categories import CategoryColumn, IdentifierColumn
from .columns import Column
from .dates import are_yyyymmdd
from .labels import chosen_columns
from .text_cells import is_blank
from .text_dates import TextDates, warn_of_unread_dates
from .times import TimeColumn, form_of

# An identifier has at least so many values, and they are this fraction of its cells.
_MIN_IDS, _MIN_DISTINCT_FRACTION = 10, 0.8
_MIN_IDS_WITH_PLACEHOLDER = 30
# A label that fewer rows share may single out a person. A warning takes so many such labels.
_MIN_GROUP_SIZE, _MIN_RARE_LABELS = 5, 20
_AMOUNT = re.compile(r"[-+(]?[$€£¥]? ?-?(?!0\d)\d[\d,.' ]* ?[$€£¥%)]?")


class Kinds(NamedTuple):
    """A density's arguments that say which columns are unordered.

    ``identifiers`` says what becomes of text in which nearly every value differs. "report" leaves
    it out, and warns of that and of rare labels. "omit" gives no warning, and "keep" reads labels.
    """

    categorical: Any = "auto"
    max_categories: Any = 32
    identifiers: Literal["report", "omit", "keep"] = "report"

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
        rows = ((label, each if counted.all() else each[counted]) for label, each in cells)
        return self.describe_each([label for label, _ in cells], rows)

    def describe_each(
        self, labels: list[Any], cells: Iterable[tuple[Any, pd.Series]]
    ) -> list[Column]:
        """The same for columns of any lengths, one at a time."""
        named, most = self.named(labels), check_count("max_categories", self.max_categories, 2)
        columns = [
            _describe(label, series, listed, most, self)
            for (label, series), listed in zip(cells, named, strict=True)
        ]
        names = [show(column.label) for column in columns if column.role == "identifier"]
        if len(names) == len(columns):
            raise ValueError(
                f"X holds only identifiers, {', '.join(names)}, in which nearly every value "
                "differs. Add columns to model, or if the file was not split into columns, read "
                "it with the right sep."
            )
        if names and self.identifiers == "report":
            warn(
                f"Nearly every value differs in {', '.join(names)}. Such a column is taken for an "
                "identifier, and is not modelled, stored or sampled. Drop it, or to model it, "
                "convert it or list it in `categorical`.",
                DataWarning,
            )
        return columns


def _describe(label: Any, series: pd.Series, listed: bool, max_leaves: int, kinds: Kinds) -> Column:
    if listed and series.notna().any():
        return CategoryColumn.of(label, series.astype(_level_dtype(series)), max_leaves)
    if form_of(series) is not None:
        return TimeColumn.of(label, series)
    is_listed = isinstance(series.dtype, pd.CategoricalDtype)
    if types.is_numeric_dtype(series.dtype) or (is_listed and series.cat.ordered):
        _warn_of_numeric_dates(label, series)
        return Column.describe(label, series)
    present = series.dropna()
    is_text = not is_listed and types.infer_dtype(present) == "string"
    if not (is_listed or is_text or _are_mixed_codes(present)):
        return Column.describe(label, series)
    labels = present.unique().tolist()
    if (is_listed or is_text) and len(series.cat.categories if is_listed else labels) <= 2:
        return Column.describe(label, series)
    if is_text and (text := TextDates.recognise(labels)) is not None:
        return TimeColumn.of(label, series, text)
    warned = is_text and (warn_of_unread_dates(label, labels) or _warn_of_numbers(label, labels))
    warned = warned or (is_listed and _warn_of_listed_dates(label, labels))
    counts = present.value_counts().to_numpy()
    if _nearly_all_differ(counts := counts[counts > 0]) and kinds.identifiers != "keep":
        return IdentifierColumn(label, str(series.dtype))
    if not warned and kinds.identifiers == "report":
        _warn_of_rare_labels(label, counts)
    return CategoryColumn.of(label, series, max_leaves)


def _nearly_all_differ(counts: Array) -> bool:
    """Among many labels, the commonest may be a placeholder such as "unknown". It counts once."""
    if counts.size < _MIN_IDS_WITH_PLACEHOLDER:
        return bool(counts.size >= max(_MIN_IDS, _MIN_DISTINCT_FRACTION * counts.sum()))
    return bool(counts.size >= _MIN_DISTINCT_FRACTION * (counts.sum() - counts.max() + 1))


def _are_mixed_codes(present: pd.Series) -> bool:
    """Codes such as 101 and "A12", as a spreadsheet holds them; not numbers with a few words."""
    if not types.infer_dtype(present).startswith("mixed"):
        return False
    texts = {cell for cell in present if isinstance(cell, str)}
    numbers = [cell for cell in present if not isinstance(cell, str)]
    if not all(isinstance(cell, Real) and float(cell).is_integer() for cell in numbers):
        return False
    has_code = any(re.search(r"[^\W\d]|\d\D", text) and not is_blank(text) for text in texts)
    return has_code and _non_numeric_labels([*texts, *map(str, set(numbers))]) is None


def _level_dtype(series: pd.Series) -> Any:
    """Dates that are to be levels go by their text, as a categorical's do."""
    return series.dtype if form_of(series) is None else "category"


def _non_numeric_labels(labels: list[str]) -> list[str] | None:
    """The few labels that are not amounts, if the many others are."""
    labels = sorted(labels)
    if len(labels) < _MIN_IDS or sum(not _AMOUNT.fullmatch(text) for text in labels[:50]) > 5:
        return None
    non_numeric = [text for text in labels if not _AMOUNT.fullmatch(text.strip())]
    return non_numeric if len(non_numeric) <= np.clip(len(labels) // 10, 1, 3) else None


def _warn_of_numbers(label: Any, labels: list[str]) -> bool:
    """Amounts come as text if they have a sign of their unit, or if one cell is no number."""
    if (non_numeric := _non_numeric_labels(labels)) is None or (
        not non_numeric and all(map(str.isdigit, labels))
    ):
        return False
    example = f" apart from {non_numeric}" if non_numeric else f", such as {min(labels)!r}"
    warn(
        f"Column {show(label)} is text, but looks like numbers{example}. It is read as labels. "
        "Convert it with pandas.to_numeric, or read the file with na_values (in polars, "
        "null_values), decimal and thousands.",
        DataWarning,
    )
    return True


def _warn_of_listed_dates(label: Any, labels: list[Any]) -> bool:
    if len(labels) < _MIN_RARE_LABELS or TextDates.recognise(map(str, labels)) is None:
        return False
    warn(
        f"Column {show(label)} is a categorical of dates or times, so it is read as labels without "
        "an order. Convert it with astype(str), or to keep it so, list it in `categorical`.",
        DataWarning,
    )
    return True


def _warn_of_rare_labels(label: Any, counts: Array) -> None:
    """Names recur when customers do, and then do not pass for an identifier."""
    rare = counts[counts < _MIN_GROUP_SIZE]
    if rare.size >= _MIN_RARE_LABELS and 2 * rare.sum() >= counts.sum() - counts.max():
        warn(
            f"Column {show(label)} has {rare.size:,} labels that fewer than {_MIN_GROUP_SIZE} rows "
            "hold. They are stored with the model, and appear in its draws. If they are names or "
            "ids, drop the column. If not, list it in `categorical`.",
            DataWarning,
        )


def _warn_of_numeric_dates(label: Any, series: pd.Series) -> None:
    """Numbers such as 20230513 stay numbers: a prediction in days would be mistaken for one."""
    if series.dtype.kind not in "iuf" or not series.count() or float(series.min()) < 1e7:
        return
    numbers = np.unique(series.dropna().to_numpy(float))
    if numbers.size > 2 and are_yyyymmdd(numbers):
        warn(
            f"Column {show(label)} looks like dates, such as {numbers[0]:.0f}, but is read as "
            "numbers, so its fills and draws may be no dates. Convert it with astype('string'), "
            "or with pandas.to_datetime and a format such as '%Y%m%d'.",
            DataWarning,
        )
