"""Reading X as a table of numbers and categoricals, and turning its columns into features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._numerics.tally import hash_values
from ..._reading.covariates import Covariate
from ..._reading.formulas import Formula, columns_of
from ..._reading.labels import find_columns, fitted_order, match_labels
from ..._reading.records import Records
from ..._runtime import Array, show, stored, warn
from ...exceptions import DataWarning

MAX_FEATURES = 1000


class Terms(Protocol):
    """How one outcome's features come from the table of covariates."""

    @property
    def columns(self) -> list[str]:
        """The columns that it reads."""

    @property
    def names(self) -> list[str]:
        """The features that it makes."""

    def encode(self, table: pd.DataFrame) -> Array:
        """A new array of the features, of shape (n_rows, n_features)."""


@stored("columns names")
@dataclass(frozen=True, eq=False)
class MainEffects:
    """A feature for each column of numbers, and one for each level but the first of any other."""

    columns: list[str]
    names: list[str]

    @classmethod
    def fit(cls, columns: list[str], table: pd.DataFrame) -> Self:
        """Name the features as a formula would."""
        names = []
        for column in columns:
            levels = _later_levels(table[column])
            names += [f"{column}[T.{level}]" for level in levels] or [column]
        return cls(columns, names)

    def encode(self, table: pd.DataFrame) -> Array:
        """The features, of shape (n_rows, n_features)."""
        features, start = np.empty((len(table), len(self.names)), order="F"), 0
        for series in (table[column] for column in self.columns):
            if width := len(_later_levels(series)):
                values = _numbers(series)[:, None] == np.arange(1, width + 1)
            else:  # a lone level gives a constant, to be warned about
                values = _numbers(series)[:, None]
            features[:, start : start + values.shape[1]] = values
            start += values.shape[1]
        return features


@stored("name position dtype levels commonest")
@dataclass(frozen=True)
class CovariateColumn:
    """A column of X that some outcome uses. ``levels`` is None for numbers."""

    name: str
    position: int
    dtype: str
    levels: list[Any] | None
    commonest: int  # the position among the levels of the one that stands in for a new one

    @classmethod
    def describe(cls, records: Records, position: int, name: str, weights: Array) -> Self:
        """Its levels are those that rows of positive weight hold."""
        series, commonest = records.series[position], 0
        if (levels := Covariate.describe(records, position).levels) is not None:
            codes = pd.Index(levels, dtype=object).get_indexer(series.astype(object))
            totals = np.bincount(codes + 1, weights, len(levels) + 1)[1:]
            levels = [level for level, total in zip(levels, totals, strict=True) if total]
            commonest = int(totals[totals > 0].argmax()) if levels else 0
        return cls(name, position, str(series.dtype), levels, commonest)

    def read(self, records: Records, position: int, counted: Array | bool = True) -> Any:
        """Floats, or a categorical. Only the ``counted`` rows are warned about."""
        series = records.series[position]
        records.refuse(
            series.isna().to_numpy(),
            position,
            "A covariate cannot be missing (NaN). Drop the row, or fill it first, as with "
            "CopulaImputer().fit(X).impute(X). In a pipeline, give the imputer only the columns "
            "of numbers, since it turns labels into codes.",
        )
        if self.levels is None:
            return records.numbers(position)
        codes, cells = pd.factorize(series)
        places = match_labels(self.levels, list(cells), shared=True)
        codes = np.array([-1 if place is None else place for place in places])[codes]
        if (unseen := np.flatnonzero((codes < 0) & counted)).size:
            warn(
                f"Column {self.name!r} holds {show(series.iloc[unseen[0]])}, a level that the fit "
                f"never saw ({unseen.size:,} such rows). It counts as the commonest level, "
                f"{show(self.levels[self.commonest])}. Correct it, or refit with such rows.",
                DataWarning,
            )
        return self.from_codes(np.where(codes < 0, self.commonest, codes))

    def from_codes(self, codes: Array) -> pd.Categorical:
        """A categorical of these positions among the levels."""
        return pd.Categorical.from_codes(codes, pd.Index(self.levels, dtype=object))

    def constant(self, value: Any, n_rows: int) -> Any:
        """The column with one value in every row."""
        if self.levels is None:
            if not isinstance(value, int | float | np.number | np.bool_) or not np.isfinite(value):
                raise ValueError(
                    f"Column {self.name!r} holds numbers, so {show(value)} is no value."
                )
            return np.full(n_rows, float(value))
        if (place := match_labels(self.levels, [value])[0]) is None:
            raise ValueError(
                f"Column {self.name!r} has no level {show(value)}. Use one of {self.levels[:12]}."
            )
        return self.from_codes(np.full(n_rows, place))


@stored("labels columns")
@dataclass(frozen=True)
class CovariateReader:
    """The labels of all columns of X, and how to read those that are used."""

    labels: list[Any]
    columns: list[CovariateColumn]

    def read(self, X: Any, estimator: Any) -> pd.DataFrame:
        """The table of covariates. A frame with labels may lack the columns that are not used."""
        records, positions = read_records(X, estimator), None
        if records.named and any(isinstance(label, str) for label in self.labels):
            used = [self.labels[column.position] for column in self.columns]
            positions = fitted_order(used, records.labels) if used else []
        if positions is None:
            records.align(estimator, self.labels)
            positions = [column.position for column in self.columns]
        return self.table(records, positions)

    def table(
        self, records: Records, positions: Sequence[int], counted: Array | bool = True
    ) -> pd.DataFrame:
        """The same from records, in which the used columns have these positions."""
        pairs = zip(self.columns, positions, strict=True)
        cells = {column.name: column.read(records, j, counted) for column, j in pairs}
        return pd.DataFrame(cells, index=records.series[0].index, copy=False)


class CovariateChoices(NamedTuple):
    """Which columns of X the outcomes use."""

    names: list[str]  # of all columns, as formulas call them: x0, x1, ... if they have no labels
    keys: list[str | tuple[str, ...]]  # for each outcome, a formula or some names
    positions: list[int]  # of the columns that any outcome uses


def read_records(X: Any, estimator: Any) -> Records:
    """The columns of X. Regressions need a sparse matrix as a dense one."""
    if sparse.issparse(X):
        check_feature_count(X.shape[-1], "X")
        X = X.toarray(order="F")
    elif type(X) is np.ndarray and X.ndim == 2:
        X = np.asfortranarray(X)  # every column is read several times
    return Records(X, estimator)


def row_keys(table: pd.DataFrame, *others: Array) -> Array:
    """A 64-bit key for each row, from its covariates and any other columns."""
    return hash_values([*(_numbers(series) for _, series in table.items()), *others], len(table))


def check_feature_count(count: int, subject: str) -> None:
    """Refuse more features than Newton's method can take."""
    if count > MAX_FEATURES:
        raise ValueError(
            f"{subject} has {count:,} features, and the limit is {MAX_FEATURES:,}. Select some, "
            "or reduce them first, as with TruncatedSVD."
        )


def choose_covariates(records: Records, entries: Sequence[Any]) -> CovariateChoices:
    """Read each outcome's entry: None for all columns, a list of columns, or a formula."""
    names = [f"x{label}" if not records.named else str(label) for label in records.labels]
    keys = [_as_formula_or_columns(entry, records.labels, names) for entry in entries]
    used = {
        name
        for key in dict.fromkeys(keys)
        for name in (columns_of(key, names) if isinstance(key, str) else key)
    }
    return CovariateChoices(names, keys, [j for j, name in enumerate(names) if name in used])


def read_covariates(
    records: Records, choices: CovariateChoices, weights: Array
) -> tuple[CovariateReader, pd.DataFrame, list[Terms]]:
    """Read X for a fit, without its rows of weight 0. Equal choices share one ``Terms``."""
    names, keys, positions = choices
    columns = [CovariateColumn.describe(records, j, names[j], weights) for j in positions]
    reader = CovariateReader(records.labels, columns)
    table = reader.table(records, positions, weights > 0)
    table = table if weights.all() else table[weights > 0]
    terms: dict[Any, Terms] = {}
    for key in dict.fromkeys(keys):
        is_formula = isinstance(key, str)
        terms[key] = Formula.fit(str(key), table) if is_formula else MainEffects.fit([*key], table)
        check_feature_count(len(terms[key].names), "A regression")
    return reader, table, [terms[key] for key in keys]


def _as_formula_or_columns(
    entry: Any, labels: list[Any], names: list[str]
) -> str | tuple[str, ...]:
    if entry is None:
        return tuple(names)
    if isinstance(entry, str) and entry not in labels:
        return entry
    return tuple(dict.fromkeys(names[j] for j in find_columns(labels, entry, "covariates")))


def _later_levels(series: pd.Series) -> list[Any]:
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    return series.cat.categories[1:].tolist() if is_categorical else []


def _numbers(series: pd.Series) -> Array:
    """Its values, or the positions of its levels."""
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    return (series.cat.codes if is_categorical else series).to_numpy(dtype=float)
