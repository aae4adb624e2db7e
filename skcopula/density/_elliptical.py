"""Fitting Gaussian and Student copulas."""

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._core.chains import diagnose_matrices
from .._core.inference import summary_table
from .._core.typing import Array, RandomStateLike
from .._core.validation import check_option, show, warn
from .._latent.degrees_of_freedom import estimate_df
from .._latent.gaps import find_selective_gaps
from .._latent.levels import Levels
from .._latent.pairwise import fit_pairwise
from .._latent.repair import choose_shrinkage, repair, shrink
from ._estimated import MARGINS_DOC, RUNNING_DOC, EstimatedCopula, check_df
from ._fit_margins import fit_margins
from ._joint_fit import fit_jointly
from ._posterior_fit import check_size, draw_correlations

_METHODS = ("pairwise", "ml", "full_ml", "mcmc", "independence")

_FITTING_DOC = """\
    method : {"pairwise", "ml", "full_ml", "mcmc", "independence"}, default="pairwise"
        "pairwise" fits each correlation to its own pair of columns. "ml" goes on to maximise the
        joint likelihood, and "full_ml" moves the margins' parameters too. "mcmc" draws the
        correlations from their posterior. "independence" fits the margins alone.
    shrinkage : "auto" or float in [0, 1], default="auto"
        The weight with which the correlation matrix is moved toward the identity. "auto" minimises
        an estimate of the holdout loss. Use 0 for plain maximum likelihood. With "mcmc", "auto" is
        0.
    n_draws, n_burnin, n_chains : int, default=1000, 500, 2
        For "mcmc": the draws kept and discarded in each chain, and the number of chains.
    lkj_shape : float, default=1.0
        For "mcmc": the prior is the determinant to the power ``lkj_shape - 1``. At 1 it is uniform
        over correlation matrices; larger values favour weak correlations.
"""
_SHARED_DOC = f"""{MARGINS_DOC}{_FITTING_DOC}{RUNNING_DOC}    shrinkage_ : float
        The weight that was used.
    correlation_draws_ : ndarray of shape (n_chains, n_draws, n_features, n_features)
        With "mcmc": the draws, laid out as ArviZ expects. ``correlation_`` is their mean.
    rhat_, ess_ : ndarray of shape (n_features, n_features)
        With "mcmc": rank-normalised split R-hat and bulk effective sample size.
"""


class _EllipticalDensity(EstimatedCopula):
    margins: Any
    method: str
    shrinkage: str | float
    n_chains: int
    n_draws: int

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
        if self.method == "mcmc":
            check_size(self, table, weights)
        self.margins_, levels, self._empty_columns = fit_margins(
            table, weights, self.margins, self.discrete, integrator.workers
        )
        independent = self.method == "independence" or size == 1
        df = self._choose_df(None if independent else levels, weights)
        if independent:
            self.shrinkage_ = 0.0
            if self.method == "mcmc":
                self._keep_draws(np.ones((self.n_chains, self.n_draws, 1, 1)))
            self._set_correlation(np.eye(size), np.zeros((size, size)))
            return None

        penalised = weight is None
        pairs = fit_pairwise(
            levels, weights, penalised=penalised, workers=integrator.workers, df=df
        )
        self._warn_of_unseen_pairs(pairs, levels)
        reliability = np.array([column.reliability() for column in levels])
        correlation = repair(pairs.correlation, pairs.std_error)
        automatic = choose_shrinkage(correlation, pairs.support, reliability, self._n_rows)
        if self.method == "mcmc":
            self.shrinkage_ = weight or 0.0
            draws = draw_correlations(self, table, weights, correlation, pairs.std_error, df)
            self._keep_draws(draws + self.shrinkage_ * (np.eye(size) - draws) if weight else draws)
            self._set_correlation(self.correlation_draws_.mean(axis=(0, 1)), pairs.std_error)
            return find_selective_gaps(levels, weights, correlation)
        if self.method != "pairwise":
            correlation, self.margins_, converged = fit_jointly(
                table,
                weights,
                self.margins_,
                shrink(correlation, automatic),
                integrator,
                df=df,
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
        self.shrinkage_ = automatic if weight is None else weight
        self._set_correlation(shrink(correlation, self.shrinkage_), pairs.std_error)
        return (
            None if self.method == "full_ml" else find_selective_gaps(levels, weights, correlation)
        )

    def _keep_draws(self, draws: Array) -> None:
        self.correlation_draws_ = draws
        self.rhat_, self.ess_ = diagnose_matrices(draws, self._labels())

    def _choose_df(self, levels: list[Levels] | None, weights: Array) -> float:
        """The degrees of freedom. ``levels`` is None if the columns are to be independent."""
        return np.inf

    def _adopt(self, correlation: Array) -> None:
        self.shrinkage_ = 0.0
        self._set_correlation(correlation, np.zeros_like(correlation))


class GaussianCopulaDensity(_EllipticalDensity):
    __doc__ = f"""A joint distribution for counts, amounts, ratings and gaps.

    Each column keeps a distribution of its own, its margin. A latent normal vector ties them
    together: a continuous value reveals its latent score, a discrete one an interval around it,
    and a missing one nothing.

    Parameters
    ----------
{_SHARED_DOC}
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
        n_draws: int = 1000,
        n_burnin: int = 500,
        n_chains: int = 2,
        lkj_shape: float = 1.0,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.margins = margins
        self.discrete = discrete
        self.method = method
        self.shrinkage = shrinkage
        self.integration = integration
        self.n_draws = n_draws
        self.n_burnin = n_burnin
        self.n_chains = n_chains
        self.lkj_shape = lkj_shape
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose


class StudentCopulaDensity(_EllipticalDensity):
    __doc__ = f"""A joint distribution in which extreme values tend to come together.

    It is :class:`GaussianCopulaDensity` with a latent Student vector. The fewer its degrees of
    freedom, the more often a row is extreme in several columns at once.

    Parameters
    ----------
    df : "auto" or float, default="auto"
        The degrees of freedom, from 1 to inf. "auto" maximises the pairwise likelihood of up to 45
        of the strongest pairs, between 2 and 200.
{_SHARED_DOC}    df_ : float
        The degrees of freedom that were used; inf with ``method="independence"``.
    """

    def __init__(
        self,
        *,
        df: str | float = "auto",
        margins: Any = "auto",
        discrete: Any = "auto",
        method: str = "pairwise",
        shrinkage: str | float = "auto",
        integration: str = "auto",
        n_draws: int = 1000,
        n_burnin: int = 500,
        n_chains: int = 2,
        lkj_shape: float = 1.0,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.df = df
        self.margins = margins
        self.discrete = discrete
        self.method = method
        self.shrinkage = shrinkage
        self.integration = integration
        self.n_draws = n_draws
        self.n_burnin = n_burnin
        self.n_chains = n_chains
        self.lkj_shape = lkj_shape
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _choose_df(self, levels: list[Levels] | None, weights: Array) -> float:
        self.df_, self._df_error = np.inf if self.df == "auto" else check_df(self.df), 0.0
        if levels is None:  # uncorrelated Student values still share their scale
            self.df_ = np.inf
        elif self.df == "auto":
            self.df_, self._df_error = estimate_df(levels, weights, self._workers())
        return self.df_

    def _adopt(self, correlation: Array) -> None:
        self.df_, self._df_error = check_df(self.df), 0.0
        super()._adopt(correlation)

    def _dependence_summary(
        self, names: list[str], entries: tuple[Array, Array]
    ) -> list[pd.DataFrame]:
        own = summary_table(["df"], np.array([self.df_]), np.array([self._df_error]), ["positive"])
        return [*super()._dependence_summary(names, entries), own]


def _check_shrinkage(shrinkage: Any) -> float | None:
    """The weight, or None for "auto"."""
    if isinstance(shrinkage, str) and shrinkage == "auto":
        return None
    if not (isinstance(shrinkage, Real) and 0 <= float(shrinkage) <= 1):
        raise ValueError(f"shrinkage={show(shrinkage)} is not usable. Use 'auto' or 0 to 1.")
    return float(shrinkage)
