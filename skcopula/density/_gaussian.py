"""Fitting a Gaussian copula."""

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._core.inference import explain_infinite_errors, summary_table
from .._core.typing import Array, RandomStateLike
from .._core.validation import check_option, show, warn
from .._latent.gaps import find_selective_gaps
from .._latent.pairwise import PairwiseFit, fit_pairwise
from .._latent.repair import choose_shrinkage, repair, shrink
from ..exceptions import DataWarning, IdentificationWarning
from ._base import BaseCopulaDensity
from ._fit_margins import fit_margins
from ._given_params import read_params
from ._joint_fit import fit_jointly

_METHODS = ("pairwise", "ml", "full_ml", "independence")


class GaussianCopulaDensity(BaseCopulaDensity):
    """A joint distribution for counts, amounts, ratings and gaps.

    Each column keeps a distribution of its own, its margin. A latent normal vector ties them
    together: a continuous value reveals its latent score, a discrete one an interval around it,
    and a missing one nothing.

    Parameters
    ----------
    margins : "auto", margin, list or dict, default="auto"
        One margin for all columns, a list with one for each, or a dict by column in which the rest
        are "auto". A margin is an object from :mod:`skcopula.margins`, its snake-case name, or a
        frozen SciPy distribution.
    discrete : "auto" or list of columns, default="auto"
        The columns that are scored by mass rather than by density. "auto" takes whole numbers,
        booleans, ordered categoricals and any column with two values.
    method : {"pairwise", "ml", "full_ml", "independence"}, default="pairwise"
        "pairwise" fits each correlation to its own pair of columns. "ml" goes on to maximise the
        joint likelihood, and "full_ml" moves the margins' parameters too. "independence" fits the
        margins alone.
    shrinkage : "auto" or float in [0, 1], default="auto"
        The weight with which the correlation matrix is moved toward the identity. "auto" minimises
        an estimate of the holdout loss. Use 0 for plain maximum likelihood.
    integration : {"auto", "ep", "qmc"}, default="auto"
        How a row with several discrete cells is integrated. "auto" is exact for two, uses
        quasi-Monte Carlo where needed up to six, and expectation propagation beyond.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds :meth:`sample` and the integration points.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    margins_ : list of margins
        The fitted margin of each column.
    correlation_ : ndarray of shape (n_features, n_features)
        The latent correlation matrix.
    spearman_ : ndarray of shape (n_features, n_features)
        The correlations of the latent uniforms.
    shrinkage_ : float
        The weight that was used.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    Examples
    --------
    >>> from skcopula import GaussianCopulaDensity
    >>> from skcopula.datasets import load_bacon_and_eggs
    >>> model = GaussianCopulaDensity(margins="beta_binomial", shrinkage=0)
    >>> print(model.fit(load_bacon_and_eggs()).correlation_[0, 1].round(3))
    0.325
    """

    def __init__(
        self,
        *,
        margins: Any = "auto",
        discrete: Any = "auto",
        method: str = "pairwise",
        shrinkage: str | float = "auto",
        integration: str = "auto",
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.margins = margins
        self.discrete = discrete
        self.method = method
        self.shrinkage = shrinkage
        self.integration = integration
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the margins and their dependence.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table. NaN is a missing cell; an absent entry of a sparse matrix is 0.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        if (selective := self._fit(X, sample_weight)) is not None:
            self._warn_of_selective_gaps(*selective)
        return self

    def _fit(self, X: Any, sample_weight: Any) -> tuple[int, int] | None:
        """Fit, and return two columns if the gaps of one depend on the other, uncorrected."""
        check_option("method", self.method, _METHODS)
        weight = _check_shrinkage(self.shrinkage)
        table, weights = self._begin_fit(X, sample_weight)
        integrator, size = self._integrator(), len(table.columns)
        self.margins_, levels, self._empty_columns = fit_margins(
            table, weights, self.margins, self.discrete, integrator.workers
        )
        if self.method == "independence" or size == 1:
            self._finish(np.eye(size), np.zeros((size, size)), 0.0)
            return None

        penalised = weight is None
        pairs = fit_pairwise(levels, weights, penalised=penalised, workers=integrator.workers)
        self._warn_of_unseen_pairs(pairs, [column.totals.size > 1 for column in levels])
        reliability = np.array([column.reliability() for column in levels])
        correlation = repair(pairs.correlation, pairs.std_error)
        automatic = choose_shrinkage(correlation, pairs.support, reliability, self._n_rows)
        if self.method != "pairwise":
            correlation, self.margins_, converged = fit_jointly(
                table,
                weights,
                self.margins_,
                shrink(correlation, automatic),
                integrator,
                free_margins=self.method == "full_ml",
                penalised=penalised,
            )
            if not converged:
                warn(
                    f"method={self.method!r} stopped short of a maximum of the joint likelihood, "
                    "as it does when columns repeat each other. Drop those, or use 'pairwise'.",
                    ConvergenceWarning,
                )
            automatic = choose_shrinkage(correlation, pairs.support, reliability, self._n_rows)
        self._finish(correlation, pairs.std_error, automatic if weight is None else weight)
        return (
            None if self.method == "full_ml" else find_selective_gaps(levels, weights, correlation)
        )

    @classmethod
    def from_params(cls, margins: Any, correlation: Any, **params: Any) -> Self:
        """Build a fitted model from known values.

        Parameters
        ----------
        margins : margin, list or dict
            Fully specified or already fitted margins. The keys of a dict name the columns.
        correlation : array-like of shape (n_features, n_features), or float
            The latent correlation matrix, or one value for every pair. The labels of a frame name
            the columns.
        **params
            Passed to the constructor.

        Returns
        -------
        self
        """
        model = cls(margins=margins, **params)
        columns, named, model.margins_, matrix = read_params(margins, correlation, model.discrete)
        model._describe(columns, named, 1e6)
        model.n_features_in_ = len(columns)
        if all(isinstance(column.label, str) for column in columns):
            model.feature_names_in_ = np.array(model._labels(), dtype=object)
        return model._finish(matrix, np.zeros_like(matrix), 0.0)

    def summary(self) -> pd.DataFrame:
        """Tabulate the margins' parameters and the correlations, with 95% intervals.

        A correlation's standard error comes from its pairwise likelihood. It allows for the
        location and scale of both margins having been estimated, but not for their shape or for
        the choice of family.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower`` and ``upper``, with rows such as ``eggs.alpha``
            and ``corr(eggs, bacon)``.
        """
        check_is_fitted(self)
        labels = self._labels()
        tables = [
            margin._summary().rename(index=lambda name, label=label: f"{label}.{name}")
            for label, margin in zip(labels, self.margins_, strict=True)
        ]
        first, second = np.triu_indices(len(labels), 1)
        names = [f"corr({labels[i]}, {labels[j]})" for i, j in zip(first, second, strict=True)]
        estimates, errors = self.correlation_[first, second], self._std_error[first, second]
        tables.append(summary_table(names, estimates, errors, ["correlation"] * len(names)))
        return explain_infinite_errors(pd.concat([table for table in tables if len(table)]))

    def _finish(self, correlation: Array, std_error: Array, weight: float) -> Self:
        self.correlation_ = shrink(correlation, weight)
        self.spearman_ = self._copula().spearman()
        self.shrinkage_, self._std_error = weight, std_error
        return self

    def _warn_of_selective_gaps(self, gappy: int, cause: int) -> None:
        warn(
            f"{self._columns[gappy]} has gaps that depend on column "
            f"{show(self._columns[cause].label)}, so its observed cells are not typical of it and "
            "the fit is biased. GaussianCopulaDensity(method='full_ml') corrects for that.",
            DataWarning,
        )

    def _warn_of_unseen_pairs(self, pairs: PairwiseFit, varies: list[bool]) -> None:
        unseen = np.argwhere(np.triu((pairs.support == 0) & np.outer(varies, varies), 1))
        if unseen.size:
            first, second = (show(self._columns[j].label) for j in unseen[0])
            warn(
                f"Columns {first} and {second} are never observed in the same row ({len(unseen)} "
                "such pairs), so the data say nothing of their correlation. Add rows with both.",
                IdentificationWarning,
            )


def _check_shrinkage(shrinkage: Any) -> float | None:
    """The weight, or None for "auto"."""
    if isinstance(shrinkage, str) and shrinkage == "auto":
        return None
    if not (isinstance(shrinkage, Real) and 0 <= float(shrinkage) <= 1):
        raise ValueError(f"shrinkage={show(shrinkage)} is not usable. Use 'auto' or 0 to 1.")
    return float(shrinkage)
