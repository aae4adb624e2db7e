"""Regression with an effect for each ZIP code."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._numerics.chains import diagnose, warn_if_poor
from .._numerics.inference import explain_infinite_errors, summary_of_draws, summary_table
from .._numerics.tally import distinct_rows
from .._reading.arguments import (
    check_count,
    check_option,
    check_target,
    check_weights,
    make_generator,
)
from .._reading.covariates import Covariate, find_redundant, standardise
from .._reading.frames import record_features
from .._reading.labels import check_row_order, match_labels, nearest_hint
from .._reading.records import Records
from .._runtime.fits import stored
from .._runtime.messages import show, warn
from .._runtime.parallel import Workers
from .._runtime.typing import Array, RandomStateLike
from ..exceptions import DataWarning
from ._groups import find_groups, learn_groups
from ._mixed_model import MixedFit, Sums, fit_reml, run_gibbs

_NOTE = (
    "These intervals take the features as exact. For imputed ones they leave out the survey's and "
    "the tables' error: use skcopula.geo.summarize_pipeline."
)


@stored(
    "_active _covariates _fit group_at=_group _group_labels _keys _labels _means "
    "_posterior _scales _sums "
)
class RandomInterceptRegressor(RegressorMixin, BaseEstimator):
    """Linear regression in which each group has a normally distributed effect of its own.

    Parameters
    ----------
    group : label or position, optional
        The column of X that holds the group. None means one group, which is least squares.
    method : {"reml", "gibbs"}, default="reml"
        Restricted maximum likelihood, or posterior means under vague priors.
    n_draws, n_burnin, n_chains : int, default=2000, 200, 2
        For "gibbs": the draws kept and discarded in each chain, and the number of chains.
    n_jobs : int, optional
        The number of workers for the chains, as in joblib.
    random_state : int, Generator or RandomState, optional
        Seeds the chains.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefficients,)
        For the columns other than the group. Text columns are dummy-coded.
    intercept_ : float
        The intercept.
    group_effects_ : Series
        Each training group's effect, shrunk toward 0. Any other group has effect 0.
    residual_variance_, group_variance_ : float
        The two variances.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
    """

    def __init__(
        self,
        *,
        group: Any = None,
        method: str = "reml",
        n_draws: int = 2000,
        n_burnin: int = 200,
        n_chains: int = 2,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.group = group
        self.method = method
        self.n_draws = n_draws
        self.n_burnin = n_burnin
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the coefficients and the two variances.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The features and the group.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        self.__dict__.pop("coef_", None)
        check_option("method", self.method, ("reml", "gibbs"))
        table = Records(X, self)
        check_row_order(X, y=y, sample_weight=sample_weight)
        target, weights = check_target(y, table.n_rows), check_weights(sample_weight, table.n_rows)
        if target is None:
            raise ValueError(
                "RandomInterceptRegressor requires y to be passed, but the target y is None."
            )
        self._labels, self._group = table.labels, self._find_group(table)
        self._covariates = [
            Covariate.describe(table, j) for j in range(len(table.labels)) if j != self._group
        ]
        record_features(self, table.labels)
        rows = np.column_stack([self._features(table), target])[weights > 0]
        codes, weights = self._learn_groups(table, weights > 0), weights[weights > 0]
        if len(rows) < 10_000:  # cheap, and it makes weights and repeats agree to the last digit
            first, inverse = distinct_rows(np.column_stack([rows, codes]))
            rows, codes, weights = rows[first], codes[first], np.bincount(inverse, weights)

        self._means, self._scales = standardise(rows, weights)
        gram = (rows.T * (weights / weights.sum())) @ rows
        self._active = np.append(
            True, ~find_redundant(gram[:-1, :-1], self._names(), "regression", penalised=False)
        )
        sums = Sums.of(
            np.column_stack([np.ones(len(rows)), rows])[:, np.append(self._active, True)],
            codes,
            weights,
        )
        fit, self._posterior = fit_reml(sums), None
        if self.method == "gibbs":
            fit = self._sample(sums, fit)
        self._sums, self._fit = tuple(sums), tuple(fit)
        self.residual_variance_, self.group_variance_ = (
            fit.variances * self._scales[-1] ** 2
        ).tolist()
        reported = self._to_reported() @ fit.coef
        self.intercept_, self.coef_ = float(reported[0] + self._means[-1]), reported[1:]
        return self

    @property
    def group_effects_(self) -> pd.Series:
        """Each training group's effect."""
        check_is_fitted(self)
        return pd.Series(
            self._group_effects()[: len(self._keys)], self._group_labels, name="effect"
        )

    def predict(self, X: Any) -> Array:
        """Predict the target.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The features and the group.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        table = Records(X, self)
        self._find_group(table)
        table.align(self, self._labels)
        result = self._features(table) @ self.coef_ + self.intercept_
        if self._group is None:
            return result
        return (
            result
            + np.append(self._group_effects(), 0)[
                find_groups(table.series[self._group], self._keys)
            ]
        )

    def summary(self) -> pd.DataFrame:
        """Tabulate the intercept, the coefficients and the two variances.

        The intervals take the features as exact, and under "reml" the two variances too. After a
        :class:`ConditionalAverageImputer` they leave out the survey's and the tables' error, and
        can be far too narrow: use :func:`skcopula.geo.summarize_pipeline`. The table's
        ``attrs["note"]`` says the same.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, and 95% ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        names, fit, linear = self._parameter_names(), MixedFit(*self._fit), self._to_reported()
        estimates = np.array(
            [self.intercept_, *self.coef_, self.residual_variance_, self.group_variance_]
        )
        errors = np.where(
            self._active, np.sqrt(np.diag(linear @ fit.covariance @ linear.T)), np.inf
        )
        errors = np.append(errors, fit.errors * self._scales[-1] ** 2)
        table = summary_table(
            names, estimates, errors, ["real"] * self._active.size + ["positive"] * 2
        )
        if self._posterior is not None:
            table.loc[np.isfinite(errors)] = self._posterior[np.isfinite(errors)]
        table.attrs["note"] = _NOTE
        return explain_infinite_errors(table)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _find_group(self, table: Records) -> int | None:
        if isinstance(self.group, str) and match_labels(table.labels, [self.group]) == [None]:
            raise ValueError(
                f"X has no column {show(self.group)}.{nearest_hint(table.labels, self.group)} "
                "After ConditionalAverageImputer, give that step keep_group=True and call its "
                "set_output(transform='pandas')."
            )
        return None if self.group is None else table.find(self.group, "group")

    def _learn_groups(self, table: Records, kept: Array) -> Array:
        self._keys: list[str] = []
        self._group_labels: list[Any] = []
        if self._group is None:
            return np.zeros(kept.sum(), dtype=int)
        cells = table.series[self._group][kept]
        _, self._keys, self._group_labels = learn_groups(cells)
        codes = self._codes(cells)
        if alone := np.count_nonzero(codes >= len(self._keys)):
            warn(
                f"{alone} rows have no {show(self.group)}. Each counts as a group of its own.",
                DataWarning,
            )
        return codes

    def _codes(self, cells: pd.Series) -> Array:
        """The groups of the training rows. A row without one is alone in its own."""
        codes = find_groups(cells, self._keys)
        codes[codes < 0] = len(self._keys) + np.arange(np.count_nonzero(codes < 0))
        return codes

    def _features(self, table: Records) -> Array:
        parts = [covariate.encode(table, covariate.position or 0) for covariate in self._covariates]
        return np.hstack([np.empty((table.n_rows, 0)), *parts])

    def _names(self) -> list[str]:
        return [name for covariate in self._covariates for name in covariate.features]

    def _parameter_names(self) -> list[str]:
        return ["intercept", *self._names(), "residual_variance", "group_variance"]

    def _to_reported(self) -> Array:
        """From standardised coefficients to the raw ones, less the mean of y in the intercept."""
        matrix = np.diag(np.append(1, 1 / self._scales[:-1]))
        matrix[0, 1:] = -self._means[:-1] / self._scales[:-1]
        return self._scales[-1] * matrix[:, self._active]

    def _trust(self) -> Array:
        """The weight that each group's own mean residual gets."""
        sizes = Sums(*self._sums).sizes
        return (
            sizes * self.group_variance_ / (sizes * self.group_variance_ + self.residual_variance_)
        )

    def _group_effects(self) -> Array:
        return (
            self._trust()
            * (Sums(*self._sums).means @ np.append(-MixedFit(*self._fit).coef, 1))
            * self._scales[-1]
        )

    def _sample(self, sums: Sums, start: MixedFit) -> MixedFit:
        lengths = check_count("n_burnin", self.n_burnin, 0), check_count("n_draws", self.n_draws, 2)
        seeds = make_generator(self.random_state).integers(
            2**63, size=check_count("n_chains", self.n_chains)
        )
        draws = np.array(
            Workers(self.n_jobs, self.verbose).map(
                run_gibbs, [(sums, start, lengths, int(s)) for s in seeds], "chains"
            )
        )
        warn_if_poor(*diagnose(draws[:, :, : None if sums.sizes.size > 1 else -1]))
        reported = np.concatenate(
            [draws[:, :, :-2] @ self._to_reported().T, draws[:, :, -2:] * self._scales[-1] ** 2],
            axis=2,
        )
        reported[:, :, 0] += self._means[-1]
        self._posterior = summary_of_draws(self._parameter_names(), reported).to_numpy()
        coefs, variances = np.split(draws.reshape(-1, draws.shape[2]), [-2], axis=1)
        return MixedFit(
            coefs.mean(axis=0),
            np.atleast_2d(np.cov(coefs.T)),
            variances.mean(axis=0),
            variances.std(axis=0),
        )
