"""The regression that the user will run on the imputed tables: its formula and its features."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._joint.joint import Joint
from .._numerics.least_squares import weighted_quantiles
from .._reading.columns import Column
from .._reading.formulas import Formula, columns_of, with_backticks
from .._reading.frames import Table
from .._reading.labels import not_found
from .._runtime import Array, show, stored
from ._families import FAMILIES
from ._posterior import Parameters, draw_from_posterior

_MAX_FEATURES = 500
_KNOT_LEVELS, _FEW_VALUES = [0.2, 0.5, 0.8], 5
_LEFT_SIDE = re.compile(r"(?:np\.)?(log|log1p)\((.+)\)")
_CATEGORICAL_TERM = re.compile(r"C\(`?([^`,()]+)`?[,)]")
_TRANSFORMS = {
    "": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "log1p": (np.log1p, np.expm1),
}


@stored("family outcome transform formula columns auxiliary knots means scales outcome_moments")
@dataclass(frozen=True, eq=False)
class Analysis:
    """A generalised linear model of one column on the others. Values are those of a ``Table``.

    The columns that the formula leaves out enter as main effects. Otherwise their imputations would
    be independent of the outcome, and they could not explain why a value is missing.

    Each column of numbers also gets a linear spline, whose penalty is set by empirical Bayes. If
    the formula is right, it vanishes. If not, imputed values are not distorted to fit the formula.
    """

    family: str
    outcome: int  # its position
    transform: str  # of the outcome: a key of _TRANSFORMS
    formula: Formula
    columns: dict[int, Column]  # those that the formula reads, by position
    auxiliary: dict[int, Array | None]  # the others: None for numbers, else the levels with a flag
    knots: dict[int, Array]  # of the linear splines, for the columns of numbers
    means: Array | float = 0.0  # (n_features,)
    scales: Array | float = 1.0
    outcome_moments: tuple[float, float] = (0.0, 1.0)

    @classmethod
    def fit(
        cls, text: str, family: str, joint: Joint, table: Table, filled: Array, weights: Array
    ) -> Self:
        """Read the formula, and learn its levels and knots from the ``filled`` rows."""
        outcome, transform, right_side, positions = _parse(text, joint)
        columns = {j: joint.columns[j] for j in positions}
        formula = Formula.fit(right_side, _frame(columns, filled))
        auxiliary = {
            j: _flagged_levels(joint, j)
            for j, coding in enumerate(joint.codings)
            if coding.n_axes and not coding.empty and j not in (outcome, *positions)
        }
        knots = {
            j: np.unique(weighted_quantiles(filled[:, j], weights, _KNOT_LEVELS))
            for j in [*positions, *auxiliary]
            if not joint.columns[j].levels and np.unique(filled[:, j]).size > _FEW_VALUES
        }
        analysis = cls(family, outcome, transform, formula, columns, auxiliary, knots)
        y = analysis.response(table.column(outcome), joint.columns[outcome])
        observed = ~np.isnan(y)
        _check_size(analysis, weights[observed].sum())
        analysis.check_terms(filled)
        features = analysis.features(filled)
        analysis = replace(
            analysis, means=features.mean(axis=0), scales=_positive(features.std(axis=0))
        )
        if not FAMILIES[family].is_linear:
            return analysis
        moments = float(y[observed].mean()), float(_positive(y[observed].std()))
        return replace(analysis, outcome_moments=moments)

    @property
    def n_free(self) -> int:
        """The number of coefficients without the splines', which come last."""
        flags = (1 if levels is None else levels.size for levels in self.auxiliary.values())
        return 1 + len(self.formula.names) + sum(flags)

    def features(self, values: Array) -> Array:
        """The standardised features of complete rows. They are NaN where a term is undefined."""
        parts = [self._terms(values)]
        for j, levels in self.auxiliary.items():
            parts.append(values[:, [j]] if levels is None else values[:, [j]] == levels)
        parts += [np.maximum(values[:, [j]] - knots, 0) for j, knots in self.knots.items()]
        features = (np.hstack(parts) - self.means) / self.scales
        return np.where(np.isfinite(features), features, np.nan)

    def check_terms(self, values: Array) -> None:
        """Refuse complete rows at which a term of the formula is undefined."""
        for row, k in np.argwhere(~np.isfinite(self._terms(values)))[:1]:
            cells = (f"{_name(c)} = {c.write(values[row, j])}" for j, c in self.columns.items())
            raise ValueError(
                f"The term {self.formula.names[k]!r} of analysis is undefined where "
                f"{', '.join(cells)}. Use a term that is finite there, such as log1p for log."
            )

    def _terms(self, values: Array) -> Array:
        """The formula's features. C(x) is undefined at a number that the fit never saw."""
        frame, is_unseen = _frame(self.columns, values), np.zeros(len(values), dtype=bool)
        for term, levels in self.formula.levels.items():
            if (call := _CATEGORICAL_TERM.match(term)) and call[1] in frame:
                is_unseen |= (flags := ~frame[call[1]].isin(levels).to_numpy())
                frame[call[1]] = frame[call[1]].mask(flags, levels[0])
        return np.where(is_unseen[:, None], np.nan, self.formula.evaluate(frame))

    def linear_predictor(self, values: Array, parameters: Parameters) -> Array:
        """That of each complete row."""
        return parameters.coefs[0] + self.features(values) @ parameters.coefs[1:]

    def response(self, outcomes: Array, column: Column) -> Array:
        """The left side of the formula, standardised. An impossible outcome is refused."""
        with np.errstate(all="ignore"):
            y = _TRANSFORMS[self.transform][0](outcomes)
        family = FAMILIES[self.family]
        for value in outcomes[~np.isnan(outcomes) & ~family.allows(y)][:1]:
            needs = f"family={self.family!r} takes {family.support}. Recode it, or change family"
            if not np.isfinite(y[outcomes == value][0]):
                needs = f"its {self.transform} is undefined. Use another left side in analysis"
            raise ValueError(f"{column} holds {column.write(value)}, but {needs}.")
        return (y - self.outcome_moments[0]) / self.outcome_moments[1]

    def draw_outcomes(self, eta: Array, parameters: Parameters, rng: np.random.Generator) -> Array:
        """Outcomes on their own scale."""
        y = parameters.family.draw(eta, rng)
        return _TRANSFORMS[self.transform][1](self.outcome_moments[0] + self.outcome_moments[1] * y)

    def draw_parameters(
        self, values: Array, y: Array, weights: Array, rng: np.random.Generator
    ) -> tuple[Parameters, Array]:
        """A draw from the posterior given complete rows, and the coefficients' standard errors."""
        X = np.column_stack([np.ones(y.size), self.features(values)])
        return draw_from_posterior(FAMILIES[self.family], X, self.n_free, y, weights, rng)


def _parse(text: str, joint: Joint) -> tuple[int, str, str, list[int]]:
    """The outcome's position and transform, the right side, and the positions that it reads."""
    if not isinstance(text, str) or text.count("~") != 1 or not text.split("~")[0].strip():
        raise ValueError(
            f"analysis={show(text)} is not a formula with an outcome. Write one such as "
            "'spend ~ age * member + I(age**2)'."
        )
    names = [_name(column) for column in joint.columns]
    (left, right), transform = (side.strip() for side in with_backticks(text).split("~")), ""
    if left.strip("`") not in names and (call := _LEFT_SIDE.fullmatch(left)):
        transform, left = call[1], call[2].strip()
    if left.strip("`") not in names:
        if re.search(r"[(+*/]", left):
            raise ValueError(
                f"The left side of analysis={show(text)} is not usable. Give a column, log(column) "
                "or log1p(column), which is log(column + 1). Or put the transformed outcome in X, "
                "in place of the column."
            )
        raise not_found(names, left.strip("`"), "analysis", "the outcome")
    outcome = names.index(left.strip("`"))
    positions = [names.index(name) for name in columns_of(right, names)]
    if outcome in positions:
        raise ValueError(f"{joint.columns[outcome]} is on both sides of analysis. Drop one.")
    for coding in (joint.codings[j] for j in [outcome, *positions]):
        if coding.empty or coding.column.role == "identifier":
            kind = (
                "has no observed value"
                if coding.column.role != "identifier"
                else "is an identifier"
            )
            raise ValueError(f"{coding.column} {kind}. Leave it out of analysis.")
    if joint.columns[outcome].role != "ordered":
        raise ValueError(
            f"{joint.columns[outcome]} has levels with no order, so it cannot be the outcome of "
            "analysis. Make it a flag for one level, or give no analysis."
        )
    if np.isinf(joint.codings[outcome].extent.low):
        raise ValueError(f"{joint.columns[outcome]} holds one value, so analysis has no outcome.")
    return outcome, transform, right, positions


def _name(column: Column) -> str:
    """What a formula calls the column: x0, x1, ... if the labels are positions."""
    return f"x{column.label}" if isinstance(column.label, int) else str(column.label)


def _frame(columns: dict[int, Column], values: Array) -> pd.DataFrame:
    """The formula's columns: categoricals for labels, and numbers for the rest and for booleans."""
    cells = {}
    for j, column in columns.items():
        cells[_name(column)] = values[:, j]
        if column.levels and not isinstance(column.levels[0], bool):
            levels = pd.Index(column.levels, dtype=object)
            codes = column.nearest_level(values[:, j])
            cells[_name(column)] = pd.Categorical.from_codes(codes, levels)
    return pd.DataFrame(cells, index=pd.RangeIndex(len(values)), copy=False)


def _flagged_levels(joint: Joint, j: int) -> Array | None:
    """For an unordered column, the levels that have a leaf of their own."""
    if (coding := joint.categories.get(j)) is None:
        return None
    return np.argsort(coding.ranks)[: coding.n_axes].astype(float)


def _check_size(analysis: Analysis, n_observed: float) -> None:
    n_features = analysis.n_free
    n_auxiliary = n_features - 1 - len(analysis.formula.names)
    if n_features > min(n_observed / 2, _MAX_FEATURES):
        raise ValueError(
            f"analysis has {n_features:,} coefficients, of which {n_auxiliary:,} are for columns "
            f"that it does not name, and {n_observed:,.0f} observed outcomes. It takes up to "
            f"{_MAX_FEATURES}, and two outcomes for each. Drop some terms, or columns of X."
        )


def _positive(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)
