"""Choosing the graphical model's penalty and degrees of freedom by cross-validation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection import check_cv

from .._joint.boxes import axes_of, blocks
from .._joint.estimation.codings import check_width, fit_codings
from .._joint.estimation.graph import LassoInput, pairwise_parts
from .._joint.estimation.training_data import TrainingData
from .._joint.joint import Joint
from .._joint.sample_moments import with_sample_moments
from .._latent.boxes.integration import Integrator
from .._latent.copulas.contamination import contaminate
from .._latent.copulas.gaussian import GaussianCopula
from .._latent.copulas.protocol import Copula
from .._latent.copulas.student import make_copula
from .._latent.estimation.lasso import solve_lasso
from .._latent.estimation.nearest_correlation import to_correlation
from .._numerics.optimize import Stopping
from .._reading.arguments import check_count, check_number, check_option, check_stopping
from .._reading.frames import Table, read_training
from .._reading.kinds import Kinds
from .._runtime import Array, RandomStateLike, Workers, all_or_nothing, stored
from ..margins._access import is_discrete
from ._correlated import CorrelatedDensity, check_df
from ._graphical import GraphMixin


@stored("alpha_ cv_results_")
class CensoredCopulaGraphicalModelCV(GraphMixin, CorrelatedDensity):
    """The graphical model, with ``alpha`` and ``df`` chosen by cross-validation.

    Margins are fitted once per fold, and pairs once per fold and df. The lasso runs down the
    penalties, starting each from the last.

    Parameters
    ----------
    alphas : int or list of float, default=10
        The penalties, or how many to space evenly in logs from the largest pairwise correlation
        down to 0.3% of it.
    dfs : list of float, default=(inf,)
        The degrees of freedom to try.
    cv : int, splitter or iterable, optional
        As in scikit-learn. The default is five folds in row order.
    criterion : {"joint", "pairwise"}, default="joint"
        Compare by :meth:`score` or by :meth:`pairwise_score`.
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
    pairwise_correlation_ : ndarray of shape (n_axes, n_axes)
        The pairwise estimates as they are. :meth:`summary` gives their standard errors.
    precision_ : ndarray of shape (n_axes, n_axes)
        The sparse inverse of ``correlation_``.
    partial_correlation_ : ndarray of shape (n_axes, n_axes)
        The latent correlation of each pair of axes given all others.
    sparsity_ : float
        The share of pairs of axes with no edge.
    df_ : float
        The degrees of freedom.
    alpha_ : float
        The chosen penalty.
    cv_results_ : dict of arrays
        For each combination, in the layout of ``GridSearchCV``.

    See Also
    --------
    CensoredCopulaGraphicalModel : The model at one ``alpha`` and ``df``.

    References
    ----------
    Hitz, A. and Evans, R. (2016). Modeling website visits. arXiv:1611.01024.

    Friedman, J., Hastie, T. and Tibshirani, R. (2008). Sparse inverse covariance estimation with
    the graphical lasso. *Biostatistics* 9(3), 432-441.

    Examples
    --------
    >>> from skcopula import CensoredCopulaGraphicalModelCV
    >>> from skcopula.datasets import make_site_visits
    >>> X = make_site_visits(1000, 6, random_state=0)
    >>> CensoredCopulaGraphicalModelCV(alphas=[0.02, 0.5], cv=2).fit(X).alpha_
    0.02
    """

    def __init__(
        self,
        *,
        alphas: Any = 10,
        dfs: Any = (np.inf,),
        cv: Any = None,
        criterion: str = "joint",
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
        self.alphas = alphas
        self.dfs = dfs
        self.cv = cv
        self.criterion = criterion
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

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Search the grid, then fit the best combination to all rows.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.
        groups : array-like of shape (n_samples,), optional
            Passed to the splitter.

        Returns
        -------
        self
        """
        check_option("criterion", self.criterion, ("joint", "pairwise"))
        dfs = [check_df(df) for df in _listed("dfs", self.dfs)]
        whole, all_weights = read_training(self, check_width(X), sample_weight, Kinds.of(self))
        splits = map(_as_positions, check_cv(self.cv).split(whole.values, None, groups))
        folds = [[rows[all_weights[rows] > 0] for rows in split] for split in splits]
        table, weights = self._begin_fit(whole, all_weights)
        stopping, data = check_stopping(self), self._training_data(table, weights)
        lasso_input = LassoInput.of(data, dfs[0], stopping)
        alphas = self._penalties(lasso_input.at(1.0))  # with no linear shrinkage

        # Every fold must agree on which columns are scored by mass.
        discrete = [is_discrete(margin) for margin in data.joint.margins]
        settings = self.margins, discrete, self.integration, stopping, data.max_samples
        tasks = [
            (settings, whole, all_weights, train, test, alphas, dfs, self.criterion)
            for train, test in folds
            if train.size and test.size
        ]
        if not tasks:
            raise ValueError(
                "No fold has both training and test rows of positive weight. Change cv."
            )
        margin_parts, dependence = map(
            np.array, zip(*Workers.of(self).map(_score_fold, tasks, "folds"), strict=True)
        )
        grid = [{"alpha": float(alpha), "df": df} for df, alpha in product(dfs, alphas)]
        self.cv_results_ = _tabulate(grid, margin_parts, dependence)

        best = grid[dependence.mean(axis=0).argmax()]
        self.alpha_ = best["alpha"]
        if best["df"] != dfs[0]:
            lasso_input = LassoInput.of(data, best["df"], stopping)
        joint = self._fit_graph(lasso_input, self.alpha_, best["df"])
        self._joint = with_sample_moments(joint, table, weights)
        return self

    def _penalties(self, correlation: Array) -> Array:
        if isinstance(self.alphas, Integral):
            largest = max(np.abs(correlation - np.eye(len(correlation))).max(), 1e-3)
            return np.geomspace(0.003 * largest, largest, check_count("alphas", self.alphas))[::-1]
        return np.unique([check_number("alphas", a) for a in _listed("alphas", self.alphas)])[::-1]

    def _no_categories(self) -> str:
        pairwise = self.criterion == "pairwise"
        return "criterion='pairwise' takes none such. Use criterion='joint'" if pairwise else ""

    def _given_copula(self, joint: Joint, correlation: Array) -> Copula:
        self.alpha_, self.cv_results_ = 0.0, {}
        return self._given_graph(correlation, _listed("dfs", self.dfs)[0])


def _listed(name: str, values: Any) -> list[Any]:
    if not np.size(values):
        raise ValueError(f"{name} is empty. Give at least one value.")
    return np.ravel(values).tolist()


def _as_positions(fold: tuple[Any, Any]) -> list[Array]:
    parts = [np.asarray(part) for part in fold]
    return [np.flatnonzero(part) if part.dtype == bool else part.astype(np.intp) for part in parts]


def _score_fold(
    settings: tuple[Any, list[bool], str, Stopping, float | None],
    whole: Table,
    weights: Array,
    train: Array,
    test: Array,
    alphas: Array,
    dfs: list[float],
    criterion: str,
) -> tuple[float, Array]:
    """The margins' part of the holdout score, and the rest of it for each df and penalty."""
    margins, discrete, integration, stopping, max_samples = settings
    table = replace(whole, values=whole.values[train])
    codings, levels = fit_codings(table, weights[train], margins, discrete, Workers())
    joint = Joint(codings, GaussianCopula(np.eye(axes_of(codings)[-1].stop)))
    data = TrainingData(table, weights[train], joint, levels, max_samples)
    holdout, normalised_weights = (
        replace(whole, values=whole.values[test]),
        weights[test] / weights[test].sum(),
    )
    margin_part, dependence = 0.0, np.zeros((len(dfs), alphas.size))
    for scores, df in zip(dependence, dfs, strict=True):
        lasso_input, solution, path = LassoInput.of(data, df, stopping, warn=False), None, []
        for alpha in alphas:
            solution = solve_lasso(lasso_input.at(alpha), alpha, solution)
            path.append(to_correlation(solution[0]))
        if criterion == "pairwise":
            margin_part, scores[:] = pairwise_parts(
                joint, holdout, normalised_weights, np.array(path), df
            )
            continue
        copulas = [make_copula(matrix, df, Integrator(integration)) for matrix in path]
        if not joint.categories:
            margin_part, scores[:] = _score(joint, holdout, normalised_weights, copulas)
            continue
        # The cuts follow the matrix, and change the margins' part by this much.
        margin_part = _score(joint, holdout, normalised_weights, [])[0]
        for place, copula in enumerate(copulas):
            refitted, (rest,) = _score(
                joint.with_copula(copula), holdout, normalised_weights, [copula]
            )
            scores[place] = rest + (refitted - margin_part if np.isfinite(margin_part) else 0.0)
    return margin_part, dependence.ravel()


def _score(
    joint: Joint, holdout: Table, normalised_weights: Array, copulas: Sequence[Copula]
) -> tuple[float, Array]:
    margin_part, scores = 0.0, np.zeros(len(copulas))
    for rows, inverse, boxes in blocks(joint.codings, holdout, "score"):
        merged = np.bincount(inverse, normalised_weights[rows])
        margin_part += float(merged @ boxes.log_margins)
        ratios = (copula.log_ratio(boxes.lower, boxes.upper) for copula in copulas)
        scores += [merged @ contaminate(ratio) for ratio in ratios]
    return margin_part, scores


def _tabulate(
    grid: list[dict[str, float]], margin_parts: Array, dependence: Array
) -> dict[str, Any]:
    """Ranks come from the dependence part alone, so they hold even if a margin scores -inf."""
    scores = margin_parts[:, None] + dependence
    results: dict[str, Any] = {"params": grid}
    results |= {
        f"param_{name}": np.array([point[name] for point in grid]) for name in ("alpha", "df")
    }
    results |= {f"split{fold}_test_score": row for fold, row in enumerate(scores)}
    results["mean_test_score"] = scores.mean(axis=0)
    results["std_test_score"] = (scores if np.isfinite(scores).all() else dependence).std(axis=0)
    results["rank_test_score"] = rankdata(-dependence.mean(axis=0), "min").astype(np.int64)
    return results
