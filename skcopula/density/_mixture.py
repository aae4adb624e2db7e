"""The mixture of Gaussian copulas."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._joint.association import pearson_correlation
from .._joint.estimation.mixture import MixtureShape, fit_mixture
from .._joint.estimation.mixture_parameters import count_parameters, warn_of_held_margins
from .._joint.joint import Joint
from .._joint.refit import MAX_SAMPLES, fit_unshrunk, refit_columns
from .._joint.segments import Segments
from .._latent.mixture.copula import MixtureCopula
from .._numerics.inference import stack_summaries
from .._numerics.optimize import Convergence
from .._reading.arguments import (
    check_count,
    check_flags,
    check_max_samples,
    check_stopping,
    read_weights,
    warn_if_unused,
)
from .._reading.categories import CategoryColumn
from .._reading.frames import Table
from .._runtime import Array, RandomStateLike, stored
from ._base import CopulaDensity


@stored("_segments")
class GaussianCopulaMixture(CopulaDensity):
    r"""A joint distribution with segments, U shapes and interactions.

    It is :class:`GaussianCopulaDensity` with a latent mixture of normals, averaged over an ensemble
    of fits. By default it chooses its own shape on held-out rows, and keeps to one Gaussian copula
    unless a mixture is clearly better.

    With :math:`G_j` and :math:`g_j` the marginal distribution functions and densities of the latent
    mixture, and :math:`F_j` and :math:`f_j` the margins, a row of continuous values has the density

    .. math::

        f(x) = \frac{\sum_k \pi_k \, \phi(y; \mu_k, \Sigma_k)}{\prod_j g_j(y_j)} \prod_j f_j(x_j),
        \qquad y_j = G_j^{-1}(F_j(x_j)).

    A discrete value is integrated over its interval of :math:`y_j`, and a missing one over the
    whole line. :math:`\Sigma_k` is diagonal, diagonal plus low rank, or full, as ``rank`` says.

    Parameters
    ----------
    n_components : "auto" or int, default="auto"
        The number of components in each member, and so of segments. Under "auto", members differ,
        and there are up to 12 segments.
    rank : "auto", int or None, default="auto"
        The number of factors in a component. 0 gives latent classes, in which the columns are
        independent, and None a full matrix. "auto" may average members of several ranks.
    n_ensemble : "auto" or int, default="auto"
        The number of members. More are a little more accurate, and slower to fit and to ask. A
        fit of one component has one member.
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
    integration : {"auto", "ep", "qmc"}, default="auto"
        How a row is integrated under each component. Latent classes are exact. For others, "auto"
        uses expectation propagation, and "qmc" is more exact and far slower.
    max_iter : int, default=300
        The most EM iterations of a member. Members that are averaged stop after 10 to 25, which
        regularises them.
    tol : "auto" or float, default="auto"
        A member that is not averaged goes on until a round of iterations raises the mean
        log-likelihood per row by less. "auto" is 0.0002.
    max_samples : "auto", int or None, default="auto"
        The most distinct rows that a member sees, or None for all. "auto" is 60,000, or fewer in a
        table of over 20 columns. The margins use every row.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds the held-out rows, the members' starts and all draws. With None, fits still repeat.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    margins_ : list of margins
        The model's margin of each column. An automatic one of many levels is refined by the fit.
    levels_ : dict
        The levels of each column of labels.
    identifiers_ : list
        The columns of text in which nearly every value differs. They are not modelled or stored.
    n_components_ : int
        The number of segments. They are the components of the best member, which is refitted on
        the columns' own scale if those have several modes.
    rank_ : int or None
        That member's rank.
    weights_ : ndarray of shape (n_components_,)
        The segments' shares, largest first.
    n_ensemble_ : int
        The number of members.
    n_iter_ : int
        The most iterations that a solver took; 1 if none was needed.
    converged_ : bool
        Whether every solver met its stopping rule. If not, ``fit`` has warned.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    GaussianCopulaDensity : One correlation matrix, with standard errors or a posterior.
    sklearn.mixture.GaussianMixture : A mixture of normals on the data's own scale.

    References
    ----------
    Tewari, Giering and Raghunathan (2011). Parametric characterization of multimodal distributions
    with non-Gaussian modes. *IEEE International Conference on Data Mining Workshops*, 286-292.

    Ghahramani and Hinton (1996). The EM algorithm for mixtures of factor analyzers. Technical
    Report CRG-TR-96-1, University of Toronto.

    Smyth and Wolpert (1999). Linearly combining density estimators via stacking.
    *Machine Learning* 36, 59-83.

    Examples
    --------
    >>> from skcopula import GaussianCopulaMixture
    >>> from skcopula.datasets import load_penguins
    >>> X = load_penguins()[["bill_length_mm", "bill_depth_mm", "flipper_length_mm"]]
    >>> model = GaussianCopulaMixture(n_components=3, rank=None).fit(X)
    >>> model.segments().shape
    (3, 4)
    """

    _segments: Segments

    def __init__(
        self,
        *,
        n_components: str | int = "auto",
        rank: str | int | None = "auto",
        n_ensemble: str | int = "auto",
        margins: Any = "auto",
        discrete: Any = "auto",
        categorical: Any = "auto",
        max_categories: int = 32,
        integration: str = "auto",
        max_iter: int = 300,
        tol: str | float = "auto",
        max_samples: str | int | None = "auto",
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.n_components = n_components
        self.rank = rank
        self.n_ensemble = n_ensemble
        self.margins = margins
        self.discrete = discrete
        self.categorical = categorical
        self.max_categories = max_categories
        self.integration = integration
        self.max_iter = max_iter
        self.tol = tol
        self.max_samples = max_samples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def n_components_(self) -> int:
        """The number of segments."""
        return self.weights_.size

    @property
    def rank_(self) -> int | None:
        """The number of factors in each segment, or None for a full matrix."""
        return self._fitted_segments().copula.groups[0].rank

    @property
    def weights_(self) -> Array:
        """The segments' shares, largest first."""
        return self._fitted_segments().copula.weights.copy()

    @property
    def n_ensemble_(self) -> int:
        """The number of members."""
        return self._fitted_segments().n_members

    def segment_proba(self, X: Any) -> Array:
        """Compute the probability of each segment.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. Missing cells are integrated out.

        Returns
        -------
        ndarray of shape (n_samples, n_components_)
            Largest segment first. Each row sums to 1.
        """
        return self._fitted_segments().proba(self._joint, self._read(X))

    def predict_segment(self, X: Any) -> Array:
        """Choose each row's likeliest segment.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. Missing cells are integrated out.

        Returns
        -------
        ndarray of shape (n_samples,)
            0 is the largest segment.
        """
        return self.segment_proba(X).argmax(axis=1)

    def segments(self, *, standardize: bool = False) -> pd.DataFrame:
        """Tabulate what the segments are like.

        Each training row counts in a segment by its probability, and missing values are left out.

        Parameters
        ----------
        standardize : bool, default=False
            Give each figure but ``share`` as its distance from the whole table's, in standard
            deviations of the rows.

        Returns
        -------
        DataFrame
            A row for each segment, largest first: its ``share``, the mean of each column of
            numbers or dates, and the share of each level of a label, as ``plan=pro``.
        """
        check_flags(standardize=standardize)
        return self._fitted_segments().frame(self._joint, standardize)

    def bic(self, X: Any, sample_weight: Any = None) -> float:
        """Compute the Bayesian information criterion, -2 log L + k log n.

        For one member, as ``n_ensemble=1`` gives. Lower is better. The k parameters are the
        margins', and those of the components and their weights that the margins leave free.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows that it was fitted on.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        deviance, n_parameters, n_rows = self._criterion_terms(X, sample_weight)
        return deviance + n_parameters * math.log(n_rows)

    def aic(self, X: Any, sample_weight: Any = None) -> float:
        """Compute Akaike's information criterion, -2 log L + 2 k.

        For one member, as ``n_ensemble=1`` gives. Lower is better. The k parameters are the
        margins', and those of the components and their weights that the margins leave free.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows that it was fitted on.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        deviance, n_parameters, _ = self._criterion_terms(X, sample_weight)
        return deviance + 2 * n_parameters

    def summary(self) -> pd.DataFrame:
        """Tabulate the margins' parameters, with 95% intervals.

        A margin that the fit has refined has none. For the components, see :meth:`segments`.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower`` and ``upper``, with rows such as ``eggs.alpha``.
        """
        return stack_summaries(self._margin_summaries())

    def pearson_correlation(self) -> Array:
        """Compute the correlations that the model implies on the data's own scale.

        They come from 200,000 draws.

        Returns
        -------
        ndarray of shape (n_features, n_features)

        Raises
        ------
        ValueError
            If a margin has no variance.
        """
        return pearson_correlation(self._joint)

    def _fit_joint(self, table: Table, weights: Array) -> Joint:
        rank = None if self.rank is None else _count("rank", self.rank, 0)
        ranks = [rank] if self.rank is None or rank is not None else []
        size = _count("n_components", self.n_components, 1)
        shape = MixtureShape(size, ranks, _count("n_ensemble", self.n_ensemble, 1))
        if size and size > (n_rows := max(table.n_rows, weights.sum())):
            raise ValueError(f"n_components={size} is above the {n_rows:,.0f} rows of X. Lower it.")
        if size == 1 and shape.n_ensemble != 1:
            warn_if_unused(self, "with one component", n_ensemble=self.n_ensemble)
        shape.check_size(count_axes(table))
        stopping, data = check_stopping(self), self._training_data(table, weights)
        joint, self._segments, (self.n_iter_, self.converged_) = fit_mixture(data, shape, stopping)
        if (shape.n_ensemble or 1) > 1 and size != 1:
            warn_if_unused(self, "on members that are averaged", tol=self.tol)
        return joint

    def _refit(self, table: Table, weights: Array, seed: int) -> tuple[Joint, Convergence]:
        """One member of the shape that was chosen, since a search for each copy takes too long."""
        max_samples, stopping = check_max_samples(self.max_samples), check_stopping(self)
        if self.n_components_ == 1 and self.rank_ is None:
            data = refit_columns(self._joint, table, weights, max_samples or MAX_SAMPLES, seed)
            return fit_unshrunk(data, np.inf, stopping)
        data = refit_columns(self._joint, table, weights, max_samples, seed)
        shape = MixtureShape(self.n_components_, [self.rank_], 1)
        joint, _, convergence = fit_mixture(data, shape, stopping)
        return joint, convergence

    def _criterion_terms(self, X: Any, sample_weight: Any) -> tuple[float, float, float]:
        if self.n_ensemble_ > 1:
            raise ValueError(
                f"This model averages {self.n_ensemble_} fits, so it has no count of parameters. "
                "For bic or aic, refit with n_ensemble=1. To compare ensembles, use score on "
                "held-out rows."
            )
        scores, copula = self.score_samples(X), self._joint.copula
        weights = read_weights(X, sample_weight, scores.size, fitting=False)
        # One component is kept as a plain Gaussian copula, which the segments describe too.
        member = copula if isinstance(copula, MixtureCopula) else self._segments.copula
        n_parameters = count_parameters(self._joint, member.weights.size, member.groups[0].rank)
        if member.weights.size > 1:
            warn_of_held_margins(self._joint)
        deviance = -2 * float(weights[weights > 0] @ scores[weights > 0])
        return deviance, n_parameters, float(weights.sum())

    def _fitted_segments(self) -> Segments:
        check_is_fitted(self)
        return self._segments


def count_axes(table: Table) -> int:
    """One for an ordered column, and for an unordered one, one fewer than it has leaves."""
    n_splits = [
        column.n_splits(pd.Series(table.column(j)).nunique())
        for j, column in enumerate(table.columns)
        if isinstance(column, CategoryColumn)
    ]
    return sum(n_splits) + sum(c.role == "ordered" for c in table.columns)


def _count(name: str, value: Any, least: int) -> int | None:
    """The number, or None for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    try:
        return check_count(name, value, least)
    except ValueError as error:
        others = "'auto' or None" if name == "rank" else "'auto'"
        raise ValueError(f"{error} It may also be {others}.") from None
