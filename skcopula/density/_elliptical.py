"""The Gaussian and Student densities."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._joint.estimation.posterior import check_size
from .._joint.estimation.training_data import TrainingData
from .._joint.fit import Diagnostics, Settings, fit_joint
from .._joint.joint import Joint
from .._joint.refit import MAX_SAMPLES, fit_unshrunk, refit_columns
from .._joint.sample_moments import with_sizes
from .._latent.copulas.posterior import PosteriorCopula
from .._latent.copulas.protocol import Copula
from .._latent.copulas.student import make_copula
from .._latent.estimation.degrees_of_freedom import estimate_df
from .._numerics.chains import diagnose_matrices, have_mixed
from .._numerics.inference import summary_table
from .._numerics.optimize import Convergence
from .._reading.arguments import (
    Chains,
    check_max_samples,
    check_number,
    check_option,
    check_stopping,
    warn_if_unused,
)
from .._reading.frames import Table
from .._runtime import Array, RandomStateLike, Workers, show, stored
from ._base import CopulaDensity
from ._correlated import CorrelatedDensity, check_df

_METHODS = ("auto", "pairwise", "ml", "full_ml", "mcmc", "independence")


@stored("method_ shrinkage_ rhat_ ess_")
class GaussianCopulaDensity(CorrelatedDensity):
    """A joint distribution for counts, amounts, ratings, labels, dates and missing values.

    Each column keeps a distribution of its own, its margin. A latent normal vector ties them
    together: a continuous value reveals its latent score, a discrete one an interval around it,
    and a missing one nothing. An unordered column has an axis for each split of a tree of levels.

    With margins F_j and Z ~ N(0, R), a row is x_j = F_j^-1(Phi(Z_j)). The margins are fitted first,
    and R with the margins held (inference functions for margins).

    Parameters
    ----------
    margins : "auto", margin, list or dict, default="auto"
        One margin for all columns, a list with one for each, or a dict by column in which the rest
        are "auto". A margin is an object from :mod:`skcopula.margins`, its snake-case name, or a
        frozen SciPy distribution.
    discrete : "auto" or list of columns, default="auto"
        The columns that are scored by mass rather than by density. "auto" takes whole numbers,
        booleans, ordered categoricals and any column with two values.
    categorical : "auto" or list of columns, default="auto"
        The columns whose levels have no order. "auto" takes text and unordered categoricals of
        three or more levels. A list adds columns of codes to those.
    max_categories : int, default=32
        How many levels of such a column are told apart. The rarest share the last place: they keep
        their own frequencies, and depend on the other columns in one way.
    method : {"auto", "pairwise", "ml", "full_ml", "mcmc", "independence"}, default="auto"
        "pairwise" fits each polychoric or polyserial correlation to its own pair of columns. "auto"
        goes on from there by EM, unless that matrix is well conditioned or EM would be slow for
        little gain. "ml" maximises the joint likelihood, and "full_ml" over the margins' parameters
        too. "mcmc" draws the correlations from their posterior. "independence" fits the margins
        alone. Only it and "auto" take unordered columns.
    shrinkage : "auto" or float in [0, 1], default="auto"
        The weight with which the correlation matrix is moved toward the identity. "auto" takes as
        much as sampling noise and the rows' likelihood call for. Use 0 for plain maximum
        likelihood. With "mcmc", "auto" is 0.
    n_draws, n_burnin, n_chains : int, default=1000, 500, 2
        For "mcmc": the draws kept and discarded in each chain, and the number of chains.
    lkj_shape : float, default=1.0
        For "mcmc": the prior is the determinant to the power ``lkj_shape - 1``. At 1 it is uniform
        over correlation matrices; larger values favour weak correlations.
    integration : {"auto", "ep", "qmc"}, default="auto"
        How a row with several discrete cells is integrated. "auto" is exact for two, uses
        quasi-Monte Carlo where needed up to six, and expectation propagation beyond.
    max_iter : int, default=300
        The most iterations of each solver: EM, the regressions of unordered columns, and L-BFGS
        for the joint likelihood.
    tol : "auto" or float, default="auto"
        A solver stops when an iteration raises the mean log-likelihood per row by less. With d
        axes and n rows, "auto" is 0.0005 d for EM, 0.00002 d for the regressions, and 1e-7 / n for
        L-BFGS.
    max_samples : "auto", int or None, default="auto"
        The most distinct rows that EM and the regressions see, or None for all. "auto" is 20,000,
        or fewer with over 20 discrete columns. Margins and pairwise estimates use every row.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds all draws and the integration points.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    margins_ : list of margins
        The fitted margin of each column.
    levels_ : dict
        The levels of each column of labels.
    identifiers_ : list
        The columns of text in which nearly every value differs. They are not modelled or stored.
    correlation_ : ndarray of shape (n_axes, n_axes)
        The latent correlation matrix. :meth:`get_feature_names_out` names its axes.
    spearman_ : ndarray of shape (n_axes, n_axes)
        The correlations of the latent uniforms.
    n_iter_ : int
        The most iterations that a solver took; 1 if none was needed.
    converged_ : bool
        Whether every solver met its stopping rule, and any chains mixed. If not, ``fit`` warned.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
    method_ : str
        What was done: "pairwise" or "em" after ``method="auto"``, and otherwise ``method`` itself.
        It is "given" after :meth:`from_params`. With unordered columns, "+probit" is added.
    shrinkage_ : float
        The weight that was used. After EM, the automatic one is the prior's share of the rows.
    correlation_draws_ : ndarray of shape (n_chains, n_draws, n_features, n_features)
        With "mcmc": the draws, laid out as ArviZ expects. ``correlation_`` is their mean.
    rhat_, ess_ : ndarray of shape (n_features, n_features)
        With "mcmc": rank-normalised split R-hat and bulk effective sample size.

    See Also
    --------
    StudentCopulaDensity : With tail dependence.
    GaussianCopulaMixture : With segments and U shapes.
    CopulaImputer : Fills missing values from this model.

    References
    ----------
    Danaher, P. J. and Smith, M. S. (2011). Modeling multivariate distributions using copulas:
    applications in marketing. *Marketing Science* 30(1), 4-21.

    Olsson, U. (1979). Maximum likelihood estimation of the polychoric correlation coefficient.
    *Psychometrika* 44(4), 443-460.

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
        categorical: Any = "auto",
        max_categories: int = 32,
        method: str = "auto",
        shrinkage: str | float = "auto",
        integration: str = "auto",
        n_draws: int = 1000,
        n_burnin: int = 500,
        n_chains: int = 2,
        lkj_shape: float = 1.0,
        max_iter: int = 300,
        tol: str | float = "auto",
        max_samples: str | int | None = "auto",
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.margins = margins
        self.discrete = discrete
        self.categorical = categorical
        self.max_categories = max_categories
        self.method = method
        self.shrinkage = shrinkage
        self.integration = integration
        self.n_draws = n_draws
        self.n_burnin = n_burnin
        self.n_chains = n_chains
        self.lkj_shape = lkj_shape
        self.max_iter = max_iter
        self.tol = tol
        self.max_samples = max_samples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _fit_joint(self, table: Table, weights: Array) -> Joint:
        return _fit(self, table, weights)

    def _refit(self, table: Table, weights: Array, seed: int) -> tuple[Joint, Convergence]:
        return _refit(self, table, weights, seed, np.inf)

    def _no_categories(self) -> str:
        return _no_categories(self.method)

    def _given_copula(self, joint: Joint, correlation: Array) -> Copula:
        self.method_, self.shrinkage_ = "given", 0.0
        return make_copula(correlation, np.inf)

    def _choose_df(self, data: TrainingData | None) -> float:
        return np.inf


@stored("method_ shrinkage_ rhat_ ess_ df_ _df_error")
class StudentCopulaDensity(CorrelatedDensity):
    """A joint distribution in which extreme values tend to come together.

    It is :class:`GaussianCopulaDensity` with a latent Student vector. The fewer its degrees of
    freedom, the more often a row is extreme in several columns at once.

    Parameters
    ----------
    df : "auto" or float, default="auto"
        The degrees of freedom, from 1 to inf. "auto" maximises the pairwise likelihood of up to 45
        of the strongest pairs, between 2 and 200.
    margins : "auto", margin, list or dict, default="auto"
        One margin for all columns, a list with one for each, or a dict by column in which the rest
        are "auto". A margin is an object from :mod:`skcopula.margins`, its snake-case name, or a
        frozen SciPy distribution.
    discrete : "auto" or list of columns, default="auto"
        The columns that are scored by mass rather than by density. "auto" takes whole numbers,
        booleans, ordered categoricals and any column with two values.
    categorical : "auto" or list of columns, default="auto"
        The columns whose levels have no order. "auto" takes text and unordered categoricals of
        three or more levels. A list adds columns of codes to those.
    max_categories : int, default=32
        How many levels of such a column are told apart. The rarest share the last place: they keep
        their own frequencies, and depend on the other columns in one way.
    method : {"auto", "pairwise", "ml", "full_ml", "mcmc", "independence"}, default="auto"
        "pairwise" fits each polychoric or polyserial correlation to its own pair of columns. "auto"
        goes on from there by EM, unless that matrix is well conditioned or EM would be slow for
        little gain. "ml" maximises the joint likelihood, and "full_ml" over the margins' parameters
        too. "mcmc" draws the correlations from their posterior. "independence" fits the margins
        alone. Only it and "auto" take unordered columns.
    shrinkage : "auto" or float in [0, 1], default="auto"
        The weight with which the correlation matrix is moved toward the identity. "auto" takes as
        much as sampling noise and the rows' likelihood call for. Use 0 for plain maximum
        likelihood. With "mcmc", "auto" is 0.
    n_draws, n_burnin, n_chains : int, default=1000, 500, 2
        For "mcmc": the draws kept and discarded in each chain, and the number of chains.
    lkj_shape : float, default=1.0
        For "mcmc": the prior is the determinant to the power ``lkj_shape - 1``. At 1 it is uniform
        over correlation matrices; larger values favour weak correlations.
    integration : {"auto", "ep", "qmc"}, default="auto"
        How a row with several discrete cells is integrated. "auto" is exact for two, uses
        quasi-Monte Carlo where needed up to six, and expectation propagation beyond.
    max_iter : int, default=300
        The most iterations of each solver: EM, the regressions of unordered columns, and L-BFGS
        for the joint likelihood.
    tol : "auto" or float, default="auto"
        A solver stops when an iteration raises the mean log-likelihood per row by less. With d
        axes and n rows, "auto" is 0.0005 d for EM, 0.00002 d for the regressions, and 1e-7 / n for
        L-BFGS.
    max_samples : "auto", int or None, default="auto"
        The most distinct rows that EM and the regressions see, or None for all. "auto" is 20,000,
        or fewer with over 20 discrete columns. Margins and pairwise estimates use every row.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds all draws and the integration points.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    margins_ : list of margins
        The fitted margin of each column.
    levels_ : dict
        The levels of each column of labels.
    identifiers_ : list
        The columns of text in which nearly every value differs. They are not modelled or stored.
    correlation_ : ndarray of shape (n_axes, n_axes)
        The latent correlation matrix. :meth:`get_feature_names_out` names its axes.
    spearman_ : ndarray of shape (n_axes, n_axes)
        The correlations of the latent uniforms.
    n_iter_ : int
        The most iterations that a solver took; 1 if none was needed.
    converged_ : bool
        Whether every solver met its stopping rule, and any chains mixed. If not, ``fit`` warned.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
    method_ : str
        What was done: "pairwise" or "em" after ``method="auto"``, and otherwise ``method`` itself.
        It is "given" after :meth:`from_params`. With unordered columns, "+probit" is added.
    shrinkage_ : float
        The weight that was used. After EM, the automatic one is the prior's share of the rows.
    correlation_draws_ : ndarray of shape (n_chains, n_draws, n_features, n_features)
        With "mcmc": the draws, laid out as ArviZ expects. ``correlation_`` is their mean.
    rhat_, ess_ : ndarray of shape (n_features, n_features)
        With "mcmc": rank-normalised split R-hat and bulk effective sample size.
    df_ : float
        The degrees of freedom that were used; inf with ``method="independence"``.

    See Also
    --------
    GaussianCopulaDensity : The limit as ``df`` grows.

    References
    ----------
    Demarta, S. and McNeil, A. J. (2005). The t copula and related copulas. *International
    Statistical Review* 73(1), 111-129.

    Examples
    --------
    >>> from skcopula import StudentCopulaDensity
    >>> from skcopula.margins import Normal
    >>> truth = StudentCopulaDensity.from_params(Normal(0, 1), 0.5, df=3)
    >>> model = StudentCopulaDensity().fit(truth.sample(2000, random_state=0))
    >>> round(model.df_)
    3
    """

    def __init__(
        self,
        *,
        df: str | float = "auto",
        margins: Any = "auto",
        discrete: Any = "auto",
        categorical: Any = "auto",
        max_categories: int = 32,
        method: str = "auto",
        shrinkage: str | float = "auto",
        integration: str = "auto",
        n_draws: int = 1000,
        n_burnin: int = 500,
        n_chains: int = 2,
        lkj_shape: float = 1.0,
        max_iter: int = 300,
        tol: str | float = "auto",
        max_samples: str | int | None = "auto",
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.df = df
        self.margins = margins
        self.discrete = discrete
        self.categorical = categorical
        self.max_categories = max_categories
        self.method = method
        self.shrinkage = shrinkage
        self.integration = integration
        self.n_draws = n_draws
        self.n_burnin = n_burnin
        self.n_chains = n_chains
        self.lkj_shape = lkj_shape
        self.max_iter = max_iter
        self.tol = tol
        self.max_samples = max_samples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _fit_joint(self, table: Table, weights: Array) -> Joint:
        return _fit(self, table, weights)

    def _refit(self, table: Table, weights: Array, seed: int) -> tuple[Joint, Convergence]:
        return _refit(self, table, weights, seed, self.df_)

    def _no_categories(self) -> str:
        return _no_categories(self.method)

    def _given_copula(self, joint: Joint, correlation: Array) -> Copula:
        self.method_, self.shrinkage_ = "given", 0.0
        self.df_, self._df_error = check_df(self.df), 0.0
        return make_copula(correlation, self.df_)

    def _choose_df(self, data: TrainingData | None) -> float:
        """The degrees of freedom. ``data`` is None if the columns are to be independent."""
        self.df_, self._df_error = np.inf if self.df == "auto" else check_df(self.df), 0.0
        if data is None:  # uncorrelated Student values still share their scale
            self.df_ = np.inf
        elif self.df == "auto" and len(data.levels) > 1:  # only ordered pairs show their tails
            self.df_, self._df_error = estimate_df(data.levels, data.weights, data.workers)
        return self.df_

    def _dependence_summary(
        self, labels: list[Any], pairs: tuple[Array, Array]
    ) -> list[pd.DataFrame]:
        df_row = summary_table(
            ["df"], np.array([self.df_]), np.array([self._df_error]), ["positive"]
        )
        return [*super()._dependence_summary(labels, pairs), df_row]


def fit_default_density(X: Any, sample_weight: Any, workers: Workers) -> GaussianCopulaDensity:
    """The density of an estimator that was given none.

    Only its predictions are seen, and corrected margins improve those. So it does not warn of them.
    """
    model = GaussianCopulaDensity(
        margins="empirical", n_jobs=workers.n_jobs, verbose=workers.verbose
    )
    table, weights = model._begin_fit(X, sample_weight)
    model._joint = with_sizes(_fit(model, table, weights, "predictions"), table, weights)
    return model


def _fit(
    model: GaussianCopulaDensity | StudentCopulaDensity,
    table: Table,
    weights: Array,
    diagnostics: Diagnostics = "all",
) -> Joint:
    check_option("method", method := model.method, _METHODS)
    chains = Chains.of(model, "mcmc")
    if chains is None:
        warn_if_unused(model, "without method='mcmc'", lkj_shape=model.lkj_shape)
    if method == "independence" and hasattr(model, "df"):
        warn_if_unused(model, "with method='independence'", df=model.df)
    shape = check_number("lkj_shape", model.lkj_shape, positive=True) if chains else 1.0
    weight, stopping = _check_shrinkage(model.shrinkage), check_stopping(model)
    if method in ("pairwise", "mcmc", "independence"):
        warn_if_unused(model, f"with method={method!r}", max_iter=model.max_iter, tol=model.tol)
    if method == "independence":
        warn_if_unused(model, "with method='independence'", max_samples=model.max_samples)
    if chains:
        check_size(chains, table, weights)
    data = model._training_data(table, weights)
    is_independent = method == "independence" or (
        len(data.levels) < 2 and not data.joint.categories
    )
    df = model._choose_df(None if is_independent else data)
    fit = fit_joint(data, Settings(method, df, weight, stopping, chains, shape, True, diagnostics))
    model._std_error, model.method_, model.shrinkage_ = (
        fit.pairs.std_error,
        fit.method,
        fit.shrinkage,
    )
    model.n_iter_, model.converged_ = fit.convergence
    if isinstance(copula := fit.joint.copula, PosteriorCopula):
        labels = [fit.joint.labels[j] for j in fit.joint.with_role("ordered")]
        model.rhat_, model.ess_ = diagnose_matrices(copula.chains, labels)
        model.converged_ = have_mixed(model.rhat_, model.ess_)
    return fit.joint


def _refit(
    model: GaussianCopulaDensity | StudentCopulaDensity,
    table: Table,
    weights: Array,
    seed: int,
    df: float,
) -> tuple[Joint, Convergence]:
    """With no shrinkage, unless the user chose the method or a weight."""
    if model.method != "auto" or _check_shrinkage(model.shrinkage):
        return CopulaDensity._refit(model, table, weights, seed)
    max_samples = check_max_samples(model.max_samples) or MAX_SAMPLES
    data = refit_columns(model._joint, table, weights, max_samples, seed)
    return fit_unshrunk(data, df, check_stopping(model))


def _no_categories(method: str) -> str:
    if method not in _METHODS or method in ("auto", "independence"):
        return ""
    return f"method={method!r} takes none such. Use method='auto'"


def _check_shrinkage(shrinkage: Any) -> float | None:
    """The weight, or None for "auto"."""
    if isinstance(shrinkage, str) and shrinkage == "auto":
        return None
    if not (isinstance(shrinkage, Real) and 0 <= float(shrinkage) <= 1):
        raise ValueError(f"shrinkage={show(shrinkage)} is not usable. Use 'auto' or 0 to 1.")
    return float(shrinkage)
