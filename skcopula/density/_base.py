"""What a fitted copula can answer, whichever way it was fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._joint.association import column_correlations
from .._joint.boxes import axes_of
from .._joint.codings.protocol import (
    Coding,
    exceedance_probability,
    level_probabilities,
    mean_or_quantile,
)
from .._joint.estimation.codings import check_width, fit_codings
from .._joint.estimation.training_data import TrainingData
from .._joint.joint import Joint
from .._joint.sample_moments import with_sample_moments
from .._joint.suspects import cell_pvalues, suspect_cells, suspects_frame
from .._latent.boxes.integration import METHODS, Integrator
from .._latent.copulas.gaussian import GaussianCopula
from .._latent.estimation.levels import Levels
from .._numerics.optimize import Convergence
from .._reading.arguments import (
    check_count,
    check_fraction,
    check_max_samples,
    check_option,
    make_generator,
    mean_score,
)
from .._reading.frames import (
    Table,
    decode_array,
    decode_frame,
    read_table,
    read_training,
    with_blank_columns,
)
from .._reading.kinds import Kinds
from .._reading.labels import find_column
from .._reading.lazy_logs import is_lazy
from .._reading.lazy_tables import sample_rows
from .._reading.partitions import by_partition
from .._runtime import Array, RandomStateLike, Workers, all_or_nothing, show, stored, warn
from ..exceptions import DataWarning
from ..margins._access import parameter_table


@stored("_joint n_iter_ converged_")
class CopulaDensity(OneToOneFeatureMixin, TransformerMixin, DensityMixin, BaseEstimator):
    """An estimator around a ``Joint``. A subclass supplies its arguments and ``_fit_joint``."""

    levels_: dict[Any, list[Any]]
    identifiers_: list[Any]
    margins: Any
    discrete: Any
    integration = "auto"
    max_samples: Any = "auto"
    n_jobs: int | None = None
    random_state: RandomStateLike
    verbose = 0

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the margins and their dependence.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table: numbers, labels, dates and identifiers. NaN is a missing cell; an absent
            entry of a sparse matrix is 0. Of a Dask frame or a polars lazy frame, the margins see
            all rows, and the dependence a stratified sample.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        table, weights = self._begin_fit(X, sample_weight)
        self._joint = with_sample_moments(self._fit_joint(table, weights), table, weights)
        return self

    @by_partition("score")
    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each row, on the data's own scale.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. Missing cells are integrated out.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log of the mass of the discrete cells and the density of the continuous ones. It is
            0 for a row of NaN, and -inf if a margin rules a value out.
            For a Dask frame or a polars lazy frame, a lazy frame with the column ``score``.
        """
        return self._joint.score_samples(self._read(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the mean log-likelihood of the rows.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        if is_lazy(X):
            raise TypeError("X is a lazy frame. Collect it, or take the mean of score_samples(X).")
        return mean_score(self.score_samples(X), X, sample_weight)

    def predict_proba(self, X: Any, columns: Any = None, threshold: Any = 0) -> Array:
        """Compute the probability that a cell exceeds a threshold, given the row's other cells.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. A cell's own value never enters its prediction, so X may lack the columns
            that ``columns`` names.
        columns : label, position or list of them, optional
            The columns to predict. By default, all but the unordered ones and the identifiers.
        threshold : float or array-like of shape (n_columns,), default=0
            Text levels count as 0, 1, ... For dates and durations, give one of those, or days.

        Returns
        -------
        ndarray of shape (n_samples, n_columns)
        """
        joint = self._joint
        positions = joint.with_role("ordered") if columns is None else joint.positions(columns)
        table = self._read(X, [] if columns is None else positions)
        try:
            given = np.broadcast_to(np.asarray(threshold, dtype=object), len(positions))
            pairs = zip(positions, given, strict=True)
            limits = np.array([joint.codings[j].column.as_threshold(value) for j, value in pairs])
        except (TypeError, ValueError):
            limits = np.array([np.nan])
        if np.isnan(limits).any():
            raise ValueError(
                f"threshold={show(threshold)} is not usable. Give one number, or one for each of "
                f"the {len(positions)} columns."
            )
        for j, value, limit in zip(positions, given, limits, strict=True):
            column = joint.codings[j].column
            is_label = isinstance(value, str | bool)
            if is_label and column.levels and limit >= column.level_values[-1]:
                warn(
                    f"{column} has no level above threshold={show(value)}, so every probability is "
                    "0. For the probability of that level itself, use predict_levels.",
                    DataWarning,
                )
        asked = list(zip(positions, map(exceedance_probability, limits), strict=True))
        return joint.predict(table, asked)

    def predict_levels(self, X: Any, column: Any) -> Array:
        """Compute the probability of each level of a column, given the row's other cells.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. A cell's own value never enters its prediction, so X may lack the column.
        column : label or position
            A column of labels, with an order or without.

        Returns
        -------
        ndarray of shape (n_samples, n_levels)
            In the order of ``levels_[column]``. Each row sums to 1.
        """
        joint = self._joint
        j = find_column(joint.labels, column, "column")
        table = self._read(X, [j])
        return joint.predict(table, [(j, level_probabilities)], len(joint.columns[j].levels or [0]))

    def predict(self, X: Any, columns: Any = None, quantile: float | None = None) -> Array:
        """Compute a cell's mean or a quantile, given the row's other cells.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. A cell's own value never enters its prediction, so X may lack the columns
            that ``columns`` names.
        columns : label, position or list of them, optional
            The columns to predict. By default, all.
        quantile : float, optional
            Predict this quantile, such as 0.5 for the median, in place of the mean.

        Returns
        -------
        ndarray of shape (n_samples, n_columns)
            On the data's own scale. Ordered text levels count as 0, 1, ..., durations as days, and
            dates as days since 1970. An unordered column has the position in ``levels_`` of its
            likeliest level, and an identifier has NaN.

        Raises
        ------
        ValueError
            If the mean is asked for and a column's margin has none.
        """
        positions = self._joint.positions(columns)
        table = self._read(X, [] if columns is None else positions)
        statistic = mean_or_quantile(
            None if quantile is None else check_fraction("quantile", quantile)
        )
        return self._joint.predict(table, [(j, statistic) for j in positions])

    def cell_pvalues(self, X: Any) -> Array:
        """Compute how rare a value as extreme as each cell's is, given the rest of its row.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows, which may be those of the fit.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Twice the smaller tail, or for a yes/no or unordered column, the total probability of
            the levels that are no likelier. Under the model it is uniform for a continuous column,
            and larger for a discrete one. It is NaN for a missing value and for an identifier. One
            wrong cell also lowers its neighbours' p-values, which :meth:`suspect_cells` allows for.
        """
        return cell_pvalues(self._joint, self._read(X))

    def suspect_cells(self, X: Any, level: float = 0.01) -> pd.DataFrame:
        """List the cells that look wrong, and the values that were expected there.

        In each row, the cell whose removal best explains the row is set aside, until no other has
        a p-value below ``level``.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows, which may be those of the fit.
        level : float, default=0.01
            The p-value below which a cell is listed. Up to about this share of clean cells are.

        Returns
        -------
        DataFrame
            From the least likely cell: its ``row`` (the index of a pandas frame, and otherwise the
            position), ``column``, ``value``, ``expected`` (the median, or the likeliest level) and
            ``p_value``. The last two are given the row's cells that are not listed.
        """
        level, joint, table = check_fraction("level", level, 0.01), self._joint, self._read(X)
        return suspects_frame(X, table, suspect_cells(joint, table, level))

    @by_partition()
    def transform(self, X: Any) -> Array:
        """Compute the expected normal score of each latent axis, given the whole row.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. Missing cells get a score too.

        Returns
        -------
        ndarray of shape (n_samples, n_axes)
            An ordered column has one axis, an unordered one has one for each split of its tree, and
            an identifier has none.
            For a Dask frame or a polars lazy frame, a lazy frame of the same kind.
        """
        return self._joint.expected_scores(self._read(X))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the latent axes, which :meth:`transform` and ``correlation_`` follow.

        Parameters
        ----------
        input_features : array-like of str, optional
            The columns' names. By default, those seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_axes,)
            An ordered column's own name, and for a split, one such as ``plan[pro|team vs free]``.
        """
        labels = super().get_feature_names_out(input_features)
        return np.array(self._joint.axis_names(labels), dtype=object)

    def association(self) -> pd.DataFrame:
        """Tabulate how strongly each pair of columns depends on each other.

        Returns
        -------
        DataFrame of shape (n_features, n_features)
            Strengths from 0 to 1: the size of the latent correlation, or beside an unordered
            column, the first canonical correlation of the two columns' axes. An identifier has 0.
        """
        labels = self._joint.labels
        return pd.DataFrame(np.abs(column_correlations(self._joint)), labels, labels)

    def sample(
        self,
        n_samples: int = 1,
        *,
        given: Mapping[Any, Any] | None = None,
        random_state: RandomStateLike = None,
    ) -> Any:
        """Draw rows.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        given : dict, optional
            Conditions by column: a value, a set of levels, or a closed range ``(low, high)`` with
            None for an open end. For example ``{"plan": {"pro", "team"}, "visits": (1, None)}``.
            On an ordered column, a list is a range too.
        random_state : int, Generator or RandomState, optional
            The seed. By default, the estimator's own.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_features)
            A pandas frame with the fitted names and dtypes, if the model was fitted on a frame.
            Identifiers are missing.

        Raises
        ------
        ValueError
            If a condition has probability 0.
        """
        joint, n_samples = self._joint, check_count("n_samples", n_samples)
        rng = make_generator(self.random_state if random_state is None else random_state)
        draws = joint.as_written(joint.sample(n_samples, rng, given))
        return (decode_frame if joint.from_frame else decode_array)(draws, joint.columns)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __skcopula_fit__(self) -> Joint:
        return self._joint

    @property
    def _joint(self) -> Joint:
        check_is_fitted(self)
        return replace(
            self._kept, integrator=self._integrator(self._kept.seed, self._kept.thorough)
        )

    @_joint.setter
    def _joint(self, joint: Joint) -> None:
        self.__dict__.update(
            joint.copula.attributes(), margins_=joint.margins, **joint.attributes()
        )
        self._kept = joint

    def _fit_joint(self, table: Table, weights: Array) -> Joint:
        """Fit rows whose weights are all positive. Start from :meth:`_fit_columns`."""
        raise NotImplementedError

    def _refit(self, table: Table, weights: Array, seed: int) -> tuple[Joint, Convergence]:
        """Fit the same model under bootstrap weights, and leave this one as it is."""
        model = clone(self)
        model.n_jobs, model.random_state, model.verbose = None, seed, 0
        joint = model.fit(table, sample_weight=weights)._joint
        return joint, Convergence(getattr(model, "n_iter_", 1), getattr(model, "converged_", True))

    def _fit_columns(self, table: Table, weights: Array) -> tuple[Joint, list[Levels]]:
        """The joint distribution under independence, and the ordered columns' levels."""
        codings, levels = fit_codings(table, weights, self.margins, self.discrete, Workers.of(self))
        return self._independent(codings, table.from_frame), levels

    def _training_data(self, table: Table, weights: Array) -> TrainingData:
        """The rows with their fitted margins, for a solver that obeys ``max_samples``."""
        max_samples = check_max_samples(self.max_samples)
        return TrainingData(table, weights, *self._fit_columns(table, weights), max_samples)

    def _independent(self, codings: tuple[Coding, ...], from_frame: bool) -> Joint:
        # Integration needs points that never change, not ones that differ from run to run.
        unseeded = self.random_state is None
        seed = 0 if unseeded else int(make_generator(self.random_state).integers(2**31))
        copula = GaussianCopula(np.eye(axes_of(codings)[-1].stop))
        return Joint(codings, copula, from_frame, seed, integrator=self._integrator(seed))

    def _begin_fit(self, X: Any, sample_weight: Any) -> tuple[Table, Array]:
        """Read the table without its rows of weight 0."""
        if is_lazy(check_width(X)):
            X, sample_weight, _ = sample_rows(X, sample_weight, Kinds.of(self))
        table, weights = read_training(self, X, sample_weight, Kinds.of(self))
        self._check_categories(table)
        if not weights.all():
            table.values, weights = table.values[weights > 0], weights[weights > 0]
        return table, weights

    def _no_categories(self) -> str:
        """What keeps it from taking unordered columns, and what would take them. Or nothing."""
        return ""

    def _check_categories(self, table: Table) -> None:
        for column in table.columns if (reason := self._no_categories()) else ():
            if column.role == "category":
                raise ValueError(
                    f"{column} has {len(column.levels or [])} levels with no order, such as "
                    f"{(column.levels or [])[:3]}, and {reason}. Or make it an ordered "
                    "categorical, convert it to numbers, or drop it."
                )

    def _margin_summaries(self) -> list[pd.DataFrame]:
        """The rows of each margin's parameters."""
        joint = self._joint
        return [
            parameter_table(margin).rename(index=lambda name, label=column.label: f"{label}.{name}")
            for column, margin in zip(joint.columns, joint.margins, strict=True)
            if column.role != "identifier"
        ]

    def _read(self, X: Any, optional: list[int] | None = None) -> Table:
        """The table, which may lack the columns at the ``optional`` positions."""
        columns = self._joint.columns
        return read_table(
            self, with_blank_columns(X, columns, optional) if optional else X, columns
        )

    def _integrator(self, seed: int, thorough: bool = False) -> Integrator:
        check_option("integration", self.integration, METHODS)
        return Integrator(self.integration, seed, Workers.of(self), thorough)
