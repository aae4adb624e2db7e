"""The Sarmanov distribution, the baseline of Danaher and Smith (2011)."""

from itertools import combinations, product
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize
from sklearn.utils.validation import check_is_fitted

from .._margins.access import has_mean
from .._numerics.inference import summary_table
from .._numerics.tally import distinct_rows
from .._reading.arguments import check_option, make_generator
from .._runtime.messages import show
from .._runtime.parallel import chunks
from .._runtime.typing import Array, RandomStateLike
from ._boxes import make_boxes
from ._estimated import MARGINS_DOC, EstimatedCopula
from ._pearson import steps_and_variance
from ._sarmanov_terms import Mixer, SarmanovCopula

_MOST_COLUMNS = {2: 500, 3: 100}
_POINTS = 2**16


class SarmanovDensity(EstimatedCopula):
    __doc__ = f"""The product of the margins, times 1 plus weighted products of mixing functions.

    This is the baseline that copulas are compared with. It holds only weak dependence: beyond that
    the series gives some rows negative mass. Those score -inf, and are never drawn.

    Parameters
    ----------
{MARGINS_DOC}    mixing : {{"mean", "fgm"}}, default="mean"
        The mixing function: ``x - E[x]``, or Farlie, Gumbel and Morgenstern's ``1 - 2 F(x)``.
    order : {{2, 3}}, default=2
        Products of up to this many columns are used, for at most 500 or 100 columns.
    method : {{"ml", "moments"}}, default="ml"
        Fit each pair's weight by its own likelihood, or to its covariance. The weights of triples
        are always fitted to their moments.
    n_jobs : int, optional
        The number of workers, as in joblib.
    random_state : int, Generator or RandomState, optional
        Seeds the draws.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    margins_ : list of margins
        The fitted margin of each column.
    weights_ : ndarray of shape (n_features, n_features)
        The weight of each pair.
    triple_weights_ : ndarray of shape (n_features, n_features, n_features) or None
        The weight of each triple.
    correlation_ : ndarray of shape (n_features, n_features)
        The implied correlations of the mixing functions; Pearson's for ``mixing="mean"``.
    spearman_ : ndarray of shape (n_features, n_features)
        The implied correlations of the latent uniforms.
    negative_mass_ : float
        The total of all negative probabilities. It is exact for up to 65,536 combinations of
        levels, and otherwise simulated.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
    """

    integration = "auto"  # nothing needs integrating

    def __init__(
        self,
        *,
        margins: Any = "auto",
        discrete: Any = "auto",
        mixing: str = "mean",
        order: int = 2,
        method: str = "ml",
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.margins = margins
        self.discrete = discrete
        self.mixing = mixing
        self.order = order
        self.method = method
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the margins and the weights.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table. NaN is a missing cell.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        check_option("method", self.method, ("ml", "moments"))
        table, weights = self._begin_fit(X, sample_weight)
        size = len(table.columns)
        if size > _MOST_COLUMNS.get(self.order, 0):
            raise ValueError(
                f"order={show(self.order)} with {size} columns is not usable. Use order 2 up to "
                "500 columns, or 3 up to 100."
            )
        self._fit_margins(table, weights)
        mixers, rows = self._mixers(), table.rows()
        first, inverse = distinct_rows(rows)
        lower, upper, *_ = make_boxes(self.margins_, rows[first], self._n_rows)
        terms, weights = (
            SarmanovCopula(mixers, np.zeros(0), None)._terms(lower, upper),
            np.bincount(inverse, weights),
        )
        seen, scales = ~np.isnan(rows[first]) * 1.0, _scales(mixers)
        terms /= scales

        def moments(extra: Array, counted: Array) -> Array:
            sizes = (seen.T * (weights * counted)) @ seen
            return (
                (terms.T * (weights * extra))
                @ terms
                / np.maximum(sizes, 1e-300)
                * (1 - np.eye(size))
            )

        correlation, errors = (
            moments(np.ones(first.size), np.ones(first.size)),
            np.zeros((size, size)),
        )
        pairs = list(combinations(range(size), 2))
        tasks = [
            (terms[:, i], terms[:, j], weights, correlation[i, j], self.method) for i, j in pairs
        ]
        for (i, j), (value, error) in zip(
            pairs, self._workers().map(_fit_weight, tasks, "pairs"), strict=True
        ):
            correlation[i, j] = correlation[j, i] = value
            errors[i, j] = errors[j, i] = error
        triples = None
        if self.order == 3:
            triples = np.array([moments(*columns) for columns in zip(terms.T, seen.T, strict=True)])
            triples[np.arange(size), np.arange(size)] = triples[
                np.arange(size), :, np.arange(size)
            ] = 0
            triples /= np.multiply.outer(np.outer(scales, scales), scales)
        self._set_weights(mixers, correlation + np.eye(size), errors, triples)
        return self

    def summary(self) -> pd.DataFrame:
        """Tabulate the margins' parameters and the pairs' weights.

        The weights' standard errors take the margins as known.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, and 95% ``lower`` and ``upper``.
        """
        return super().summary()

    def pearson_correlation(self) -> Array:
        """Compute the correlations that the model implies on the data's own scale.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        check_is_fitted(self)
        spreads = [
            steps_and_variance(*pair)[2] ** 0.5 or np.inf
            for pair in zip(self.margins_, self._columns, strict=True)
        ]
        return self._implied(
            np.array([m.masses @ (m.levels * m.values) for m in self._mixers()]) / spreads
        )

    def _dependence_summary(
        self, names: list[str], entries: tuple[Array, Array]
    ) -> list[pd.DataFrame]:
        names = [name.replace("corr", "weight", 1) for name in names]
        return [
            summary_table(
                names, self.weights_[entries], self._std_error[entries], ["real"] * len(names)
            )
        ]

    def _mixers(self) -> list[Mixer]:
        check_option("mixing", self.mixing, ("mean", "fgm"))
        for column, margin in zip(self._columns, self.margins_, strict=True):
            if self.mixing == "mean" and not has_mean(margin):
                raise ValueError(
                    f"{column} has an infinite mean under {margin!r}. Use mixing='fgm'."
                )
        return [Mixer(margin, self.mixing) for margin in self.margins_]

    def _copula(self) -> Any:
        return SarmanovCopula(self._mixers(), self.weights_, self.triple_weights_)

    def _adopt(self, correlation: Array) -> None:
        self._set_weights(self._mixers(), correlation, 0 * correlation, None)

    def _implied(self, loadings: Array) -> Array:
        return self.weights_ * np.outer(loadings, loadings) + np.eye(loadings.size)

    def _set_weights(
        self, mixers: list[Mixer], correlation: Array, errors: Array, triples: Array | None
    ) -> None:
        scales = np.outer(_scales(mixers), _scales(mixers))
        self.weights_, self.triple_weights_ = (correlation - np.eye(len(mixers))) / scales, triples
        self.correlation_, self._std_error = correlation, errors / scales
        self.spearman_ = self._implied(
            np.sqrt(3)
            * np.array([(m.masses * m.levels) @ (m.reached[1:] + m.reached[:-1]) for m in mixers])
        )

        likely = [np.flatnonzero(mixer.masses > 1e-13) for mixer in mixers]
        if np.prod([float(own.size) for own in likely]) <= _POINTS:
            grid = list(np.array(list(product(*likely))).T)
            masses = np.prod(
                [mixer.masses[own] for mixer, own in zip(mixers, grid, strict=True)], axis=0
            )
        else:
            rng = make_generator(self._seed)
            grid = [np.searchsorted(mixer.reached[1:-1], rng.random(_POINTS)) for mixer in mixers]
            masses = np.full(_POINTS, 1 / _POINTS)
        terms = np.column_stack(
            [mixer.levels[own] for mixer, own in zip(mixers, grid, strict=True)]
        )
        copula = SarmanovCopula(mixers, self.weights_, triples)
        self.negative_mass_ = float(
            sum(
                masses[part] @ np.maximum(-copula.factor(terms[part]), 0)
                for part in chunks(masses.size, 4096)
            )
        )


def _scales(mixers: list[Mixer]) -> Array:
    return np.sqrt([mixer.variance or 1.0 for mixer in mixers])


def _fit_weight(
    first: Array, second: Array, weights: Array, moment: float, method: str
) -> tuple[float, float]:
    """A pair's weight on standardised terms, and its standard error."""
    codes, products = pd.factorize(first * second)
    weights = np.bincount(codes, weights)
    if not (np.ptp(first) and np.ptp(second)):
        return 0.0, np.inf
    if method == "moments":
        return moment, float(np.sqrt(weights @ (products - moment) ** 2) / weights.sum())
    # The density must be positive at every corner of the observed ranges. Otherwise two rare
    # columns that never meet would gain likelihood from negative mass in the cell where they do.
    corners = np.outer([first.min(), first.max()], [second.min(), second.max()])
    low = -1 / max(corners.max(), 1.0) * (1 - 1e-12)
    high = 1 / max(-corners.min(), 1.0) * (1 - 1e-12)

    def slope(weight: float) -> float:
        return float(weights @ (products / (1 + weight * products)))

    best = (
        low
        if slope(low) <= 0
        else high
        if slope(high) >= 0
        else optimize.brentq(slope, low, high, xtol=1e-14)
    )
    return best, float(weights @ (products / (1 + best * products)) ** 2) ** -0.5
