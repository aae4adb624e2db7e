"""Turning attributes into standardised numeric features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._runtime import Array, show, stored, warn
from ..exceptions import IdentificationWarning
from .records import Records

_MAX_LEVELS = 100


@stored("name position levels")
@dataclass
class Covariate:
    """A column. If it has ``levels``, each but the first becomes a 0/1 feature."""

    name: Any
    position: int | None
    levels: list[Any] | None = None

    @classmethod
    def describe(cls, table: Records, position: int) -> "Covariate":
        """Decide how to code a column."""
        series, name = table.series[position], table.labels[position]
        if isinstance(series.dtype, pd.CategoricalDtype):
            levels = series.cat.categories.tolist()
        elif types.infer_dtype(series.dropna()) == "string":
            levels = sorted(series.dropna().unique().tolist())
        else:
            return cls(name, position)
        if len(levels) > _MAX_LEVELS:
            raise ValueError(
                f"Covariate {show(name)} has {len(levels)} levels, such as {show(levels[0])}, and "
                f"the limit is {_MAX_LEVELS}. Group them, convert the column to numbers, or leave "
                "it out."
            )
        return cls(name, position, levels)

    @property
    def features(self) -> list[str]:
        """The names of its features. A lone level gives a constant one, to be warned about."""
        if self.levels is None:
            return [str(self.name)]
        return [f"{self.name}={level}" for level in self.levels[1:] or self.levels]

    def encode(self, table: Records, position: int) -> Array:
        """The features, of shape (n_rows, n_features)."""
        if self.levels is None:
            return table.numbers(position)[:, None]
        codes = pd.Index(self.levels, dtype=object).get_indexer(
            table.series[position].astype(object)
        )
        table.refuse(
            codes < 0,
            position,
            f"The model knows the levels {self.levels[:10]}. Use one of them, give missing values "
            "a level of their own, or fit on a categorical that lists every level.",
        )
        return codes[:, None] == np.arange(len(self.levels))[-len(self.features) :]


def feature_names(covariates: Sequence[Covariate]) -> list[str]:
    """The features of all these covariates."""
    return [name for covariate in covariates for name in covariate.features]


def encode_features(covariates: Sequence[Covariate], table: Records) -> Array:
    """Those features, from a table whose columns are where they were in the fit."""
    parts = [covariate.encode(table, covariate.position or 0) for covariate in covariates]
    return np.hstack([np.empty((table.n_rows, 0)), *parts])


def standardise(features: Array, weights: Array) -> tuple[Array, Array]:
    """Centre and scale in place; return the means and scales. A constant becomes 0."""
    means, scales = np.zeros(features.shape[1]), np.ones(features.shape[1])
    for j, column in enumerate(features.T):
        constant = column.min() == column.max()
        means[j] = column[0] if constant else np.average(column, weights=weights)
        column -= means[j]
        if not constant:
            scales[j] = np.sqrt(np.average(column**2, weights=weights))
            column /= scales[j]
    return means, scales


def find_redundant(gram: Array, names: list[str], kind: str, *, penalised: bool) -> Array:
    """The mask of :func:`redundancies`, with a warning for each."""
    held, problems = redundancies(gram, names, penalised=penalised)
    for problem in problems:
        warn(f"The {kind} covariate {problem} Drop it.", IdentificationWarning)
    return held


def redundancies(gram: Array, names: list[str], *, penalised: bool) -> tuple[Array, list[str]]:
    """Which coefficients to fix at 0: of constant features, and if unpenalised, collinear ones.

    ``gram`` is the features' correlation matrix. A feature is collinear if its regression on the
    earlier ones leaves no residual variance. Returns a mask, and a sentence on each such feature.
    """
    held, problems = np.zeros(len(names), dtype=bool), []
    independent: list[int] = []
    root = np.zeros(gram.shape)  # the inverse Cholesky factor of the independent features
    for j, name in enumerate(names):
        size = len(independent)
        coefficients = root[:size, :size] @ gram[independent, j] @ root[:size, :size]
        if (residual := gram[j, j] - coefficients @ gram[independent, j]) > 1e-9:
            root[size, : size + 1] = np.append(-coefficients, 1) / np.sqrt(residual)
            independent.append(j)
            continue
        collinear = [
            names[i]
            for i, coefficient in zip(independent, coefficients, strict=True)
            if abs(coefficient) > 1e-6
        ]
        held[j] = not (collinear and penalised)
        problems.append(
            f"{name!r} is "
            + (f"collinear with {collinear}" if collinear else "constant")
            + (", so its coefficient is held at 0." if held[j] else ", so l2 decides their shares.")
        )
    return held, problems
