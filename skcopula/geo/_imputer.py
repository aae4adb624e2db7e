"""Conditional averages (Duan, Sancheti and Sudhir, 2007)."""

from collections.abc import Iterator
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import special
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._latent.boxes.integration import Integrator
from .._latent.boxes.moments import box_moments
from .._latent.boxes.probability import log_probability
from .._reading.arguments import (
    check_count,
    check_fraction,
    make_generator,
    mean_score,
)
from .._reading.labels import find_column
from .._reading.records import Records
from .._runtime.messages import show
from .._runtime.parallel import chunks
from .._runtime.typing import Array, RandomStateLike
from ._groups import find_groups
from ._joint_fit import WithinGroupModel


class ConditionalAverageImputer(TransformerMixin, WithinGroupModel):
    """Fill in what is known only by ZIP code, using what is known of each customer.

    Within each group the variables are jointly normal, or their logarithms are. The tables give
    each group's means and standard deviations, and a survey of the whole market gives the
    correlations. A masked variable is replaced by its mean given the customer's other variables.

    Parameters
    ----------
    marginals : GroupMarginals, optional
        The groups' tables. By default they are learnt from X, all of whose columns are variables.
    survey : frame, optional
        Individuals from the whole market, with a column for each variable and no group. Cells may
        be NaN, or brackets: pandas Intervals, ``(low, high)`` tuples, or the tables' own labels.
    survey_weight : label, optional
        The survey's column of sampling weights. Their scale does not matter.
    group : label or position, optional
        The column of X that holds the group. None means one group.
    assumption : {"equal_correlation", "equal_covariance", "group_average"},
    default="equal_correlation"
        What all groups share: their correlations; the survey's pooled covariance; or nothing, so
        that everyone gets their group's average.
    method : {"ml", "mcmc"}, default="ml"
        "mcmc" gives the posterior mean under Barnard's prior, and carries the uncertainty of
        moments that came from brackets.
    output : {"original", "log"}, default="original"
        The scale of log variables in the output, observed or not. On the original scale the value
        is the conditional mean. An ordinal variable gives its expected level from 0, or with "log"
        its latent value.
    handle_unknown : {"market", "error"}, default="market"
        What to do with a group that is missing, or absent from the tables.
    keep_group : bool, default=False
        Keep the group column in the output.
    log : list of columns, optional
        The variables on a log scale, if ``marginals`` is None.
    n_draws, n_burnin, n_chains : int, default=1000, 100, 2
        For "mcmc": the draws kept and discarded in each chain, and the number of chains.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds the chains and :meth:`sample`.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    marginals_ : GroupMarginals
        The tables, given or learnt.
    correlation_ : ndarray of shape (n_variables, n_variables)
        The within-group correlations, in the order of ``marginals_.mean.columns``.
    correlation_draws_, rhat_, ess_ : ndarray
        With "mcmc": draws of shape (chains, draws, n_variables, n_variables), and their
        diagnostics.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
    """

    def transform(self, X: Any) -> Any:
        """Fill the gaps of X, and append the variables that it lacks.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers. Columns that are neither the group nor a variable pass through.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
        """
        table = self._table(X)
        lower, upper = self._bounds(table)
        values = self._expected(self._find_groups(table), lower, upper)
        return self._assemble(table, values, lower, upper)

    def predict_interval(self, X: Any, level: float = 0.9) -> tuple[Any, Any]:
        """Compute a central interval for each cell of :meth:`transform`'s output.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        level : float, default=0.9
            The probability of holding the customer's own value.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_features_out)
            Both ends of an observed cell are its value.
        """
        table, reach = self._table(X), special.ndtri((1 + check_fraction("level", level)) / 2)
        lower, upper = self._bounds(table)
        mean, variance = self._moments(self._find_groups(table), lower, upper)
        ends = [
            np.clip(mean + side * reach * np.sqrt(variance), np.nextafter(lower, upper), upper)
            for side in (-1, 1)
        ]
        low, high = (
            self._assemble(table, self._on_output_scale(end), lower, upper, "default")
            for end in ends
        )
        return low, high

    def predict_proba(self, X: Any, variable: Any = None, edges: Any = None) -> Array:
        """Compute the chance of each bracket of a variable, given the customer's other variables.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        variable : label or position, optional
            One of the tables' variables. By default, the last.
        edges : array-like, optional
            Inner cut points on its own scale. By default those of its table, or if it has none, the
            market's median.

        Returns
        -------
        ndarray of shape (n_samples, n_edges + 1)
        """
        table = self._table(X)
        j = find_column(self.marginals_._names, -1 if variable is None else variable, "variable")
        own = self.marginals_._variables[j]
        cuts = self._mean[-1:, j] if own.cuts is None else own.cuts
        if edges is not None:
            cuts = own.to_normal_scale(np.ravel(np.array(edges, dtype=float)))
            if np.isnan(cuts).any() or (np.diff(np.ravel(edges)) <= 0).any():
                raise ValueError(f"edges={edges!r} is not usable. Give rising cut points.")
        lower, upper = self._bounds(table)
        lower[:, j], upper[:, j] = -np.inf, np.inf
        mean, variance = self._moments(self._find_groups(table), lower, upper)
        return np.diff(
            special.ndtr((cuts - mean[:, [j]]) / np.sqrt(variance[:, [j]])), prepend=0, append=1
        )

    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each customer's observed variables, given their group.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.

        Returns
        -------
        ndarray of shape (n_samples,)
            On the variables' own scales.
        """
        table = self._table(X)
        codes, (lower, upper) = self._find_groups(table), self._bounds(table)
        logged = [variable.log for variable in self.marginals_._variables]
        scores = -np.where(
            lower == upper, np.log(self._std[codes]) + np.where(logged, lower, 0), 0
        ).sum(axis=1)
        for rows, correlation, boxes in self._standardised(codes, lower, upper):
            scores[rows] += log_probability(
                correlation, *boxes, Integrator(workers=self._workers())
            )
        return scores

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the mean of :meth:`score_samples`.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        return mean_score(self.score_samples(X), X, sample_weight)

    def sample(
        self, n_samples: int = 1, group: Any = None, *, random_state: RandomStateLike = None
    ) -> Any:
        """Draw residents.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        group : label, optional
            Their group. By default groups are drawn by population.
        random_state : int, Generator or RandomState, optional
            The seed. By default, the estimator's own.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_variables)
            On the scale of ``output``. A pandas frame if the model was fitted on a frame, and then
            with the group first if ``keep_group`` is set.
        """
        check_is_fitted(self)
        marginals, n_samples = self.marginals_, check_count("n_samples", n_samples)
        rng = make_generator(self.random_state if random_state is None else random_state)
        if group is None:
            codes = rng.choice(
                len(marginals._keys),
                n_samples,
                p=marginals._population / marginals._population.sum(),
            )
        elif (codes := find_groups(pd.Series([group]), marginals._keys).repeat(n_samples))[0] < 0:
            raise ValueError(
                f"group={show(group)} is not in the tables. Use one such as "
                f"{show(marginals._labels[0])}."
            )
        scores = (
            rng.standard_normal((n_samples, len(self.correlation_)))
            @ np.linalg.cholesky(self.correlation_).T
        )
        values = self._on_output_scale(self._mean[codes] + self._std[codes] * scores)
        if not self._from_frame:
            return values
        frame = pd.DataFrame(values, columns=marginals._names)
        if self.keep_group and self._group is not None:
            frame.insert(0, self._labels[self._group], pd.Index(marginals._labels)[codes])
        return frame

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the output's columns.

        Parameters
        ----------
        input_features : list of str, optional
            The names of the columns of X.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])
        if input_features is not None:
            if len(input_features) != len(names):
                raise ValueError(f"input_features should have length equal to {len(names)}.")
            if hasattr(self, "feature_names_in_") and list(input_features) != list(names):
                raise ValueError("input_features is not equal to feature_names_in_.")
            names = input_features
        variables = self.marginals_._names
        return np.array(
            [str(variables[j] if i is None else names[i]) for i, j in self._layout()], dtype=object
        )

    def _layout(self) -> list[tuple[Any, Any]]:
        """For each output column, its position in X and among the variables, either may be None."""
        kept = [i for i in range(len(self._labels)) if i != self._group or self.keep_group]
        own = [(i, self._positions.index(i) if i in self._positions else None) for i in kept]
        return [*own, *((None, j) for j, i in enumerate(self._positions) if i is None)]

    def _standardised(
        self, codes: Array, lower: Array, upper: Array
    ) -> Iterator[tuple[Array, Array, tuple[Array, Array]]]:
        """Blocks of rows, with their correlation matrix and their boxes in their group's units."""
        for correlation, chosen in (
            (self.correlation_, codes >= 0),
            (self._market_correlation, codes < 0),
        ):
            members = np.flatnonzero(chosen)
            for rows in (members[part] for part in chunks(members.size, 200_000)):
                mean, std = self._mean[codes[rows]], self._std[codes[rows]]
                yield (
                    rows,
                    np.array(correlation),
                    ((lower[rows] - mean) / std, (upper[rows] - mean) / std),
                )

    def _moments(self, codes: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The conditional mean and variance of every variable, on the normal scale."""
        mean, variance = np.empty((2, *lower.shape))
        for rows, correlation, boxes in self._standardised(codes, lower, upper):
            found = box_moments(
                correlation, *boxes, np.ones(rows.size), Integrator(workers=self._workers())
            )
            std = self._std[codes[rows]]
            mean[rows], variance[rows] = (
                self._mean[codes[rows]] + std * found.mean,
                std**2 * np.maximum(found.variance, 0),
            )
        return np.where(lower == upper, lower, mean), variance

    def _expected(self, codes: Array, lower: Array, upper: Array) -> Array:
        """The conditional mean of every variable, on the output's scale."""
        mean, variance = self._moments(codes, lower, upper)
        # A known level is itself, not the mean of a normal that stands in for it.
        ordinal = [variable.ordinal for variable in self.marginals_._variables]
        return self._averages(
            mean, variance * ~(ordinal & (np.isfinite(lower) | np.isfinite(upper)))
        )

    def _group_averages(self) -> Array:
        """Conditional averages average out to these, each group's own."""
        return self._averages(self._mean[:-1], self._std[:-1] ** 2)

    def _averages(self, mean: Array, variance: Array) -> Array:
        if self.output == "log":
            return mean
        moments = zip(self.marginals_._variables, mean.T, variance.T, strict=True)
        return np.column_stack([variable.average(*own) for variable, *own in moments])

    def _on_output_scale(self, normal: Array) -> Array:
        if self.output == "log":
            return normal
        return np.column_stack(
            [
                v.value(column)
                for v, column in zip(self.marginals_._variables, normal.T, strict=True)
            ]
        )

    def _assemble(
        self, table: Records, values: Array, lower: Array, upper: Array, kind: str | None = None
    ) -> Any:
        """The output. Under ``set_output`` it is a frame, so numbers beside text stay numbers."""
        columns = []
        for i, j in self._layout():
            if j is None:
                columns.append(table.series[i])
                continue
            column, variable = values[:, j], self.marginals_._variables[j]
            if (
                i is not None
                and variable.log
                and self.output == "original"
                and table.series[i].dtype.kind in "iuf"
            ):
                observed = np.isfinite(lower[:, j]) | np.isfinite(upper[:, j])
                column = np.where(
                    observed, table.series[i].to_numpy(float, na_value=np.nan), column
                )
            columns.append(pd.Series(column, table.series[0].index))
        kind = kind or getattr(self, "_sklearn_output_config", {}).get(
            "transform", get_config()["transform_output"]
        )
        named = dict(zip(self.get_feature_names_out(), columns, strict=True))
        if kind == "pandas":
            return pd.DataFrame(named)
        numeric = [column.dtype.kind in "biuf" for column in columns]
        cells = [
            c.to_numpy(float, na_value=np.nan) if plain else c.to_numpy(object, na_value=None)
            for c, plain in zip(columns, numeric, strict=True)
        ]
        if kind == "default":
            return np.column_stack(cells)
        lists = {
            name: c if plain else c.tolist()
            for name, c, plain in zip(named, cells, numeric, strict=True)
        }
        return nw.from_dict(lists, backend="polars").to_native()
