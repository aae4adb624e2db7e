"""A copula whose latent precision matrix is sparse (Hitz and Evans, *Modeling Website Visits*)."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._latent.boxes.probability import own_log_masses
from .._latent.fitting.gaps import find_selective_gaps
from .._latent.fitting.lasso import solve_lasso
from .._latent.fitting.levels import Levels, index_levels
from .._latent.fitting.pairwise import PairwiseFit, fit_pairwise, pairwise_log_likelihoods
from .._latent.fitting.repair import shrink, to_correlation
from .._numerics.tally import distinct_rows
from .._reading.arguments import check_number, check_weights
from .._reading.frames import Table
from .._runtime.typing import Array, RandomStateLike
from ._boxes import make_boxes
from ._estimated import MARGINS_DOC, RUNNING_DOC, EstimatedCopula, check_df
from ._row_sample import RowSample
from ._sound_fit import SoundFit

GRAPH_DOC = f"""{MARGINS_DOC}{RUNNING_DOC}\
    pairwise_correlation_ : ndarray of shape (n_features, n_features)
        The pairwise estimates before repair. :meth:`summary` gives their standard errors.
    precision_ : ndarray of shape (n_features, n_features)
        The sparse inverse of ``correlation_``.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The latent correlation of each pair given all other columns.
    sparsity_ : float
        The share of pairs with no edge.
    df_ : float
        The degrees of freedom.
"""


class Target(NamedTuple):
    """The matrix for the lasso, and the shrinkage without which the rows would object to it."""

    pairs: PairwiseFit
    correlation: Array
    shrinkage: float

    def at(self, alpha: float) -> Array:
        """The lasso's input. Its penalty does part of the shrinking."""
        weight = self.shrinkage - alpha
        return shrink(self.correlation, weight) if weight > 0 else self.correlation


class GraphicalBase(EstimatedCopula):
    """The fitted graph, however its penalty was chosen."""

    def edges(self) -> pd.DataFrame:
        """List the pairs that are dependent given all other columns, strongest first.

        Returns
        -------
        DataFrame
            ``source``, ``target`` and ``partial_correlation``.
        """
        check_is_fitted(self)
        source, target = np.nonzero(np.triu(self.partial_correlation_, 1))
        values, labels = self.partial_correlation_[source, target], pd.Index(self._labels())
        order = np.argsort(-np.abs(values), kind="stable")
        return pd.DataFrame(
            {
                "source": labels[source[order]],
                "target": labels[target[order]],
                "partial_correlation": values[order],
            }
        )

    def pairwise_score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the sum of the log-likelihoods of all pairs of cells, as a mean per row.

        This is minus the paper's pairwise score, so higher is better. It is cheaper than
        :meth:`score`, and less sensitive to the graph.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. Pairs with a gap are left out.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        table = self._read(X)
        weights = check_weights(sample_weight, table.n_rows, fitting=False)
        margins, (dependence,) = self._pairwise_parts(
            table, weights, self.correlation_[None], self.df_
        )
        return float(margins + dependence)

    def _pairwise_parts(
        self, table: Table, weights: Array, correlations: Array, df: float
    ) -> tuple[float, Array]:
        """The pairwise score's part from the margins, and that from each of several matrices."""
        kept = np.flatnonzero(weights)
        weights = weights[kept] / weights.sum()
        levels: list[Levels] = []
        n_observed, log_margins, own = np.zeros((3, kept.size))
        for j, margin in enumerate(self.margins_):
            values = (
                np.full(kept.size, np.nan) if j in self._empty_columns else table.column(j)[kept]
            )
            first, codes = distinct_rows(values[:, None])
            lower, upper, log_mass, *_ = make_boxes([margin], values[first, None], self._n_rows)
            levels.append(index_levels(lower[:, 0], upper[:, 0], codes, weights, for_fitting=False))
            n_observed += (np.isfinite(lower) | np.isfinite(upper))[codes, 0]
            log_margins += log_mass[codes]
            own += own_log_masses(lower, upper, df)[codes, 0]
        partners = weights * np.maximum(n_observed - 1, 0)
        joint = pairwise_log_likelihoods(levels, weights, correlations, df, self._workers())
        return float(partners[partners > 0] @ log_margins[partners > 0]), joint - partners @ own

    def _sample_rows(self, X: Any, sample_weight: Any) -> RowSample:
        """Fit the margins, and return the rows for the steps that follow."""
        table, weights = self._begin_fit(X, sample_weight)
        levels = self._fit_margins(table, weights)
        return RowSample(table, weights, self.margins_, levels)

    def _fit_target(self, sample: RowSample, df: float) -> Target:
        workers = self._workers()
        pairs = fit_pairwise(sample.levels, sample.weights, penalised=False, workers=workers, df=df)
        steps = SoundFit(sample, pairs, df, workers)
        sound = steps.settle(refit=True, patient=False)  # cross-validation repeats this often
        # The lasso itself deals with the noise in estimates that fit together.
        intact = steps.repaired is pairs.correlation and sound.shrinkage == steps.usual
        return Target(
            pairs, sound.correlation, 0.0 if intact or sound.refitted else sound.shrinkage
        )

    def _fit_graph(self, sample: RowSample, target: Target, alpha: float, df: float) -> None:
        self._warn_of_doubtful_columns(target.pairs, sample)
        if selective := find_selective_gaps(sample.levels, sample.weights, target.correlation):
            self._warn_of_selective_gaps(*selective)
        self.df_, self.pairwise_correlation_, self._guarded = df, target.pairs.correlation, True
        self._set_graph(*solve_lasso(target.at(alpha), alpha), target.pairs.std_error)

    def _set_graph(self, covariance: Array, precision: Array, std_error: Array) -> None:
        sd = np.sqrt(np.diag(covariance))  # 1, to the solver's tolerance
        self.precision_ = precision * np.outer(sd, sd)
        self.partial_correlation_ = 2 * np.eye(sd.size) - to_correlation(precision)
        above = self.precision_[np.triu_indices(sd.size, 1)]
        self.sparsity_ = float(np.mean(above == 0)) if above.size else 1.0
        self._set_correlation(to_correlation(covariance), std_error)

    def _adopt(self, correlation: Array) -> None:
        self.df_, self.pairwise_correlation_ = check_df(self._given_df()), correlation
        precision = np.linalg.inv(correlation)
        precision[np.abs(to_correlation(precision)) < 1e-9] = 0  # rounding is no edge
        self._set_graph(correlation, (precision + precision.T) / 2, np.zeros_like(correlation))

    def _given_df(self) -> Any:
        raise NotImplementedError


class CensoredCopulaGraphicalModel(GraphicalBase):
    __doc__ = f"""A joint distribution of many sparse counts, with a graph of which go together.

    Correlations are estimated pair by pair, repaired or refitted if the rows call for it, and
    passed to the graphical lasso. Two columns share an edge if their latent values are correlated
    given all the others.

    Parameters
    ----------
    alpha : float, default=0.01
        The lasso's penalty. The larger it is, the fewer edges remain.
    df : float, default=inf
        The Student copula's degrees of freedom. inf is the Gaussian copula.
{GRAPH_DOC}"""

    def __init__(
        self,
        *,
        alpha: float = 0.01,
        df: float = np.inf,
        margins: Any = "auto",
        discrete: Any = "auto",
        integration: str = "auto",
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.alpha = alpha
        self.df = df
        self.margins = margins
        self.discrete = discrete
        self.integration = integration
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the margins, the pairs and the graph.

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
        alpha, df = check_number("alpha", self.alpha), check_df(self.df)
        sample = self._sample_rows(X, sample_weight)
        self._fit_graph(sample, self._fit_target(sample, df), alpha, df)
        return self

    def _given_df(self) -> Any:
        return self.df
