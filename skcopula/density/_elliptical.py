"""Fitting Gaussian and Student copulas."""

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._latent.fitting.degrees_of_freedom import estimate_df
from .._latent.fitting.gaps import find_selective_gaps
from .._latent.fitting.levels import Levels
from .._latent.fitting.pairwise import fit_pairwise
from .._latent.fitting.repair import shrink
from .._numerics.chains import diagnose_matrices
from .._numerics.inference import summary_table
from .._reading.arguments import check_option
from .._runtime.messages import show, warn
from .._runtime.typing import Array, RandomStateLike
from ._estimated import MARGINS_DOC, RUNNING_DOC, EstimatedCopula, check_df
from ._joint_fit import fit_jointly
from ._posterior_fit import check_size, count_together, draw_correlations
from ._row_sample import RowSample
from ._sound_fit import SoundFit

_METHODS = ("auto", "pairwise", "ml", "full_ml", "mcmc", "independence")

_FITTING_DOC = """\
    method : {"auto", "pairwise", "ml", "full_ml", "mcmc", "independence"}, default="auto"
        "pairwise" fits each correlation to its own pair of columns. "auto" starts there, and refits
        by EM if the pairs do not fit together, or if gaps depend on other columns. "ml" maximises
        the joint likelihood, and "full_ml" moves the margins' parameters too. "mcmc" draws the
        correlations from their posterior. "independence" fits the margins alone.
    shrinkage : "auto" or float in [0, 1], default="auto"
        The weight with which the correlation matrix is moved toward the identity. "auto" takes as
        much as sampling noise and the rows' likelihood call for. Use 0 for plain maximum
        likelihood. With "mcmc", "auto" is 0.
    n_draws, n_burnin, n_chains : int, default=1000, 500, 2
        For "mcmc": the draws kept and discarded in each chain, and the number of chains.
    lkj_shape : float, default=1.0
        For "mcmc": the prior is the determinant to the power ``lkj_shape - 1``. At 1 it is uniform
        over correlation matrices; larger values favour weak correlations.
"""
_SHARED_DOC = f"""{MARGINS_DOC}{_FITTING_DOC}{RUNNING_DOC}    method_ : str
        What was done: "pairwise" or "em" after ``method="auto"``, and otherwise ``method`` itself.
        It is "given" after :meth:`from_params`.
    shrinkage_ : float
        The weight that was used. After EM, the automatic one is the prior's share of the rows.
    correlation_draws_ : ndarray of shape (n_chains, n_draws, n_features, n_features)
        With "mcmc": the draws, laid out as ArviZ expects. ``correlation_`` is their mean.
    rhat_, ess_ : ndarray of shape (n_features, n_features)
        With "mcmc": rank-normalised split R-hat and bulk effective sample size.
"""


class _EllipticalDensity(EstimatedCopula):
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
        return self._fit(X, sample_weight, report_moves=True)

    def _fit(self, X: Any, sample_weight: Any, *, report_moves: bool) -> Self:
        check_option("method", self.method, _METHODS)
        weight = _check_shrinkage(self.shrinkage)
        table, weights = self._begin_fit(X, sample_weight)
        size, self.method_ = len(table.columns), self.method.replace("auto", "pairwise")
        if self.method == "mcmc":
            check_size(self, table, weights)
            self._together = count_together(table, weights)
        levels = self._fit_margins(table, weights)
        independent = self.method == "independence" or size == 1
        df = self._choose_df(None if independent else levels, weights)
        if independent:
            self.shrinkage_ = 0.0
            if self.method == "mcmc":
                self._keep_draws(np.ones((self.n_chains, self.n_draws, 1, 1)))
            self._set_correlation(np.eye(size), np.zeros((size, size)))
            return self

        workers, sample = self._workers(), RowSample(table, weights, self.margins_, levels)
        pairs = fit_pairwise(levels, weights, penalised=weight is None, workers=workers, df=df)
        self._warn_of_doubtful_columns(pairs, sample)
        steps = SoundFit(sample, pairs, df, workers)
        selective = find_selective_gaps(levels, weights, steps.repaired)
        for extent, column in zip(self._extents, levels, strict=True):
            if selective and column.has_gaps():  # what is hidden may lie well past what is seen
                extent.stretch = np.inf, np.inf
        moved = False
        if self.method == "mcmc":
            correlation = self._sample_posterior(steps, weight)
        elif self.method in ("ml", "full_ml"):
            correlation = self._maximize_jointly(steps, weight)
        else:
            movable = self._movable(levels, selective[0], df) if selective else []
            correlation = self._settle(steps, weight, movable)
            moved = bool(movable) and self.method_ == "em"
        self._guarded = weight is None and self.method != "mcmc"
        self._set_correlation(correlation, pairs.std_error)
        if selective and self.method != "full_ml" and (report_moves or not moved):
            self._warn_of_selective_gaps(*selective, moved)
        return self

    def _movable(self, levels: list[Levels], gappy: int, df: float) -> list[int]:
        """The columns whose margins EM may move, given that those of ``gappy`` are biased."""
        if self.method != "auto" or df < np.inf or not self._extents[gappy].automatic:
            return []
        return [j for j, own in enumerate(levels) if self._extents[j].automatic and own.has_gaps()]

    def _settle(self, steps: SoundFit, weight: float | None, movable: list[int]) -> Array:
        if self.method == "pairwise" and weight is not None:
            self.shrinkage_ = weight
            return shrink(steps.repaired, weight)
        sound = steps.settle(refit=self.method == "auto", fixed=weight, movable=movable)
        self.margins_, self.method_ = sound.margins, "em" if sound.refitted else "pairwise"
        self.shrinkage_ = sound.shrinkage if weight is None else weight
        return sound.shrunk if weight is None else shrink(sound.correlation, weight)

    def _maximize_jointly(self, steps: SoundFit, weight: float | None) -> Array:
        correlation, self.margins_, converged = fit_jointly(
            steps.sample.table,
            steps.sample.weights,
            self.margins_,
            steps.settle(refit=True).shrunk,
            self._integrator(),
            df=steps.df,
            free_margins=self.method == "full_ml",
            penalised=weight is None,
        )
        if not converged:
            warn(
                f"method={self.method!r} stopped short of a maximum of the joint likelihood, as it "
                "does when columns repeat each other. Drop those, or use method='auto'.",
                ConvergenceWarning,
            )
        self.shrinkage_ = steps.usual_shrinkage(correlation) if weight is None else weight
        return shrink(correlation, self.shrinkage_)

    def _sample_posterior(self, steps: SoundFit, weight: float | None) -> Array:
        table, weights, start = steps.sample.table, steps.sample.weights, steps.settle(refit=True)
        draws = draw_correlations(
            self, table, weights, start.shrunk, steps.pairs.std_error, steps.df
        )
        self.shrinkage_ = weight or 0.0
        self._keep_draws(draws + weight * (np.eye(draws.shape[-1]) - draws) if weight else draws)
        return self.correlation_draws_.mean(axis=(0, 1))

    def _keep_draws(self, draws: Array) -> None:
        self.correlation_draws_ = draws
        self.rhat_, self.ess_ = diagnose_matrices(draws, self._labels())

    def _choose_df(self, levels: list[Levels] | None, weights: Array) -> float:
        """The degrees of freedom. ``levels`` is None if the columns are to be independent."""
        return np.inf

    def _adopt(self, correlation: Array) -> None:
        self.method_, self.shrinkage_ = "given", 0.0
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
        method: str = "auto",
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
        method: str = "auto",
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
