"""Filling missing values from a joint distribution."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import validate_data

from .._joint.codings.protocol import mean_or_quantile
from .._joint.joint import Joint
from .._joint.sample_moments import observed_rows
from .._reading.arguments import (
    central_levels,
    check_flags,
    check_option,
    check_weights,
)
from .._reading.frames import Table
from .._reading.labels import chosen_columns, find_columns, one_for_each
from .._reading.lazy_logs import is_lazy
from .._reading.partitions import by_partition, fill_by_partition, no_rows
from .._reading.refill import find_missing, has_missing, refill
from .._runtime import Array, RandomStateLike, Workers, all_or_nothing, stored
from ..density._wrapping import generator_of, overridden
from ..rules._completion import fill_by_rules, narrow_intervals
from ._base import Imputer

_STRATEGIES = ("mean", "median", "sample")


@stored("_indicated")
class CopulaImputer(OneToOneFeatureMixin, TransformerMixin, Imputer):
    """Fill each missing value from its distribution given the rest of the row.

    :meth:`impute` returns the table itself, filled. :meth:`transform` returns numbers, for the
    next step of a pipeline. Values are taken to be missing at random: whether a cell is missing may
    depend on the row's observed cells, but given those, not on its own value.

    Parameters
    ----------
    density : copula density or "mixture", optional
        The model to fit. The default is ``GaussianCopulaDensity(margins="empirical")``, whose
        margins follow the data, and allow for values missing at random. "mixture" is a
        ``GaussianCopulaMixture`` with those margins: slower, and usually more accurate. Pass a
        density to set ``categorical`` or ``max_categories``.
    strategy : {"mean", "median", "sample"}, default="mean"
        "mean" gives the least squared error, and may fall between the levels of a discrete column.
        "median" gives the least absolute error. "sample" draws a row's missing values together,
        which keeps their spread. It takes the fitted model as true, so repeating it is not multiple
        imputation: see :class:`MultipleImputer`. Medians and draws are valid levels. Under "mean"
        and "median", an unordered column gets its likeliest level.
    columns : label, position, list of them or mask, optional
        The columns to fill. By default, all. The others inform the fills, and keep their own
        missing values.
    rules : list or "auto", optional
        Rules from :mod:`skcopula.rules` that the fills keep. "auto", alone or in the list, adds
        those that :func:`~skcopula.rules.find_rules` finds. A cell that they imply is deduced, and
        one that does not apply stays missing.
    missing_values : number, str, list of them or dict, default=numpy.nan
        What marks a missing value, such as -999 or "?". NaN, None and null always do. A dict gives
        the marks by column, as in ``{"age": 999}``.
    add_indicator : bool, default=False
        Whether :meth:`transform` appends a flag for each column that was incomplete in ``fit``.
    n_jobs : int, optional
        The number of workers, as in joblib. By default, the density's. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds the draws. With an int, a row gets the same draw in every call, alone or in a batch.
        Different rows get independent draws, and so do equal rows of one batch. By default, the
        density's seed is used.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    density_ : copula density
        The fitted model. An ``Order`` may add a last column to it: the difference.
    rules_ : list of rules
        Those that the fills keep.
    levels_ : dict
        The levels of each column of labels.
    identifiers_ : list
        The columns of text in which nearly every value differs. They are not modelled or stored.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    MultipleImputer : Several fills, for an analysis with standard errors.
    GaussianCopulaDensity : The default model.
    sklearn.impute.IterativeImputer : A regression for each column, in place of one joint model.

    References
    ----------
    Zhao, Y. and Udell, M. (2020). Missing value imputation for mixed data via Gaussian copula.
    *Proceedings of KDD 2020*.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import CopulaImputer
    >>> from skcopula.datasets import load_bacon_and_eggs
    >>> imputer = CopulaImputer(strategy="median").fit(load_bacon_and_eggs().to_numpy())
    >>> imputer.transform([[np.nan, 0], [np.nan, 2]])
    array([[0., 0.],
           [1., 2.]])
    """

    _indicated: Sequence[int] = ()

    def __init__(
        self,
        density: Any = None,
        *,
        strategy: str = "mean",
        columns: Any = None,
        rules: Any = None,
        missing_values: Any = np.nan,
        add_indicator: bool = False,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.density = density
        self.strategy = strategy
        self.columns = columns
        self.rules = rules
        self.missing_values = missing_values
        self.add_indicator = add_indicator
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the density.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table. NaN is a missing value. It may be a Dask frame or a polars lazy frame.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        check_option("strategy", self.strategy, _STRATEGIES)
        check_flags(add_indicator=self.add_indicator)
        X, sample_weight = self._training_rows(X, sample_weight)
        self._fit_density(X, sample_weight, Workers.of(self))
        self._chosen()  # refuses an unknown column now
        self._indicated = []
        if self.add_indicator:
            table = self._read_training_rows(X)
            counted = check_weights(sample_weight, table.n_rows, fitting=False) > 0
            self._indicated = [j for j in range(table.shape[1]) if has_missing(table, j, counted)]
        return self

    @property
    def levels_(self) -> dict[Any, list[Any]]:
        """The levels of each column of labels."""
        return self.density_.levels_

    @property
    def identifiers_(self) -> list[Any]:
        """The columns that are not modelled."""
        return self.density_.identifiers_

    def impute(self, X: Any) -> Any:
        """Fill the missing values in a copy of the table.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table.

        Returns
        -------
        frame, ndarray or sparse matrix of shape (n_samples, n_features)
            Of the same library, with the same index, labels and dtypes. Under "mean", a column of
            integers widens to floats to take fractions, and one of ordered labels gets the level
            nearest its mean. Identifiers, and levels that the fit never saw, stay as they are.
            A Dask frame or a polars lazy frame stays lazy.
        """
        if is_lazy(X):
            joint, are_means = self._joint, self.strategy == "mean"
            validate_data(self, no_rows(X), skip_check_array=True, reset=False)
            fractional = [
                joint.labels[j]
                for j in self._chosen()
                if are_means and not joint.columns[j].is_recoded and not joint.columns[j].levels
                if observed_rows(joint, j) < joint.codings[j].n_rows
            ]
            return fill_by_partition(X, deepcopy(self).impute, fractional)
        table = self._read(X)
        return refill(X, table, self._filled(table, as_written=True))

    @by_partition()
    def transform(self, X: Any) -> Array:
        """Fill the missing values, and give every cell as a number.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            Floats. Text levels and unordered ones count as their position in ``levels_``,
            durations as days, and dates as days since 1970. An identifier is NaN. With
            ``add_indicator``, the flags follow.
            For a Dask frame or a polars lazy frame, a lazy frame of the same kind.
        """
        table = self._read(X)
        filled, flags = self._filled(table), [find_missing(table, j) for j in self._indicated]
        return np.column_stack([filled, *flags]) if flags else filled

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns of :meth:`transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The columns' names. By default, those seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_features_out,)
            The flag of a column "age" is "missingindicator_age", as in scikit-learn.
        """
        names = super().get_feature_names_out(input_features)
        return np.array(
            [*names, *(f"missingindicator_{names[j]}" for j in self._indicated)], object
        )

    def predict_interval(self, X: Any, level: float = 0.9) -> tuple[Array, Array]:
        """Compute a central interval for each missing value.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table.
        level : float, default=0.9
            The probability to cover. On a discrete column the ends are levels, so the interval
            covers at least this much.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_features)
            In the numbers of :meth:`transform`. Both ends of an observed cell are its value. A
            missing label with no order spans all positions: see ``density_.predict_levels``.
        """
        table, joint, rules = self._read(X), self._working_joint(), self._rule_set
        known, table = rules.read(table) if rules.constraints else (None, table)
        statistics = [mean_or_quantile(each) for each in central_levels(level)]
        chosen = self._chosen()
        ordered = [j for j in joint.with_role("ordered") if j in chosen or j in rules.differences]
        lower, upper = joint.fill(table, statistics, ordered)
        for j, coding in ((j, joint.codings[j]) for j in chosen):
            if coding.column.role == "category":
                is_missing = np.isnan(lower[:, j])
                lower[is_missing, j], upper[is_missing, j] = coding.column.level_values[[0, -1]]
            elif coding.empty and coding.n_axes:
                is_missing = np.isnan(table.column(j))
                lower[is_missing, j], upper[is_missing, j] = -np.inf, np.inf
        if known is not None:
            narrow_intervals(rules, known, lower, upper)
        return lower[:, : self.n_features_in_], upper[:, : self.n_features_in_]

    def _chosen(self) -> list[int]:
        """The positions of the columns to fill."""
        labels, keys = [column.label for column in self._columns], self.columns
        if np.ndim(keys) == 1 and np.asarray(keys).dtype == bool:
            mask = one_for_each(labels, keys, "columns", "column")
            return np.flatnonzero(chosen_columns(labels, mask, "columns") or []).tolist()
        return sorted(
            {*(range(len(labels)) if keys is None else find_columns(labels, keys, "columns"))}
        )

    def _filled(self, table: Table, as_written: bool = False) -> Array:
        check_option("strategy", self.strategy, _STRATEGIES)
        joint, chosen, rng = self._working_joint(), self._chosen(), generator_of(self)
        statistic = mean_or_quantile(None if self.strategy == "mean" else 0.5)
        is_random, rules = self.strategy == "sample", self._rule_set

        def fill(rows: Table) -> Array:
            if is_random:
                filled = joint.fill_randomly(rows, rng)
            else:  # a rule may need the fill of a column that is not asked for
                filled = joint.fill(rows, [statistic], None if rules.constraints else chosen)[0]
            return joint.as_written(filled) if as_written else filled

        filled = fill_by_rules(
            rules, table, fill, rounded=self.strategy != "mean", random=is_random
        )
        for j in set(range(table.shape[1])).difference(chosen):
            filled[:, j] = table.column(j)
        return filled

    def _working_joint(self) -> Joint:
        joint = self._joint
        workers = overridden(joint.integrator.workers, Workers.of(self))
        return replace(joint, integrator=replace(joint.integrator, workers=workers))
