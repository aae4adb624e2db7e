"""Filling gaps from a joint distribution."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._reading.arguments import check_fraction, check_option, make_generator
from .._reading.frames import Table, read_table, record_features
from .._runtime.typing import Array, RandomStateLike
from ._base import BaseCopulaDensity
from ._elliptical import GaussianCopulaDensity

_STRATEGIES = ("mean", "median", "sample")


class DensityUser(BaseEstimator):
    """An estimator with a ``density`` argument that may be None."""

    density: Any

    def set_params(self, **params: Any) -> Self:
        """Set parameters, also those of a ``density`` that was passed, as ``density__shrinkage``.

        Parameters
        ----------
        **params
            The parameters by name.

        Returns
        -------
        self
        """
        nested = [name for name in params if name.startswith("density__")]
        if nested and params.get("density", self.density) is None:
            raise ValueError(
                f"{nested[0]} cannot be set, because density is None. Pass a density, as in "
                f"{type(self).__name__}(GaussianCopulaDensity(margins='empirical'))."
            )
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags


class CopulaImputer(OneToOneFeatureMixin, TransformerMixin, DensityUser):
    """Fill each gap from its distribution given the rest of the row.

    Parameters
    ----------
    density : copula density, optional
        The model to fit. The default is ``GaussianCopulaDensity(margins="empirical")``, whose
        margins follow the data, and allow for gaps that depend on other columns. Set ``n_jobs``
        and ``verbose`` on it.
    strategy : {"mean", "median", "sample"}, default="mean"
        "mean" gives the least squared error, and may fall between the levels of a discrete column.
        "median" gives the least absolute error. "sample" draws all of a row's gaps together, for
        multiple imputation. Medians and draws are valid levels.
    random_state : int, Generator or RandomState, optional
        Seeds the draws. With an int, a row gets the same draw in every call, alone or in a batch.
        Different rows get independent draws, and so do equal rows of one batch.

    Attributes
    ----------
    density_ : copula density
        The fitted model.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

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

    def __init__(
        self, density: Any = None, *, strategy: str = "mean", random_state: RandomStateLike = None
    ):
        self.density = density
        self.strategy = strategy
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the density.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table. NaN is a gap.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        check_option("strategy", self.strategy, _STRATEGIES)
        self.density_ = fit_density(self.density, X, sample_weight)
        record_features(self, self.density_._labels())
        return self

    def transform(self, X: Any) -> Array:
        """Fill the gaps, and leave the other cells as they are.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Floats. Text levels count as 0, 1, ...
        """
        table, density = self._read(X), self.density_
        check_option("strategy", self.strategy, _STRATEGIES)
        if self.strategy == "sample":
            return density._fill_randomly(table, make_generator(self.random_state))
        answer = density._mean if self.strategy == "mean" else density._quantile(0.5)
        return density._fill(table, [answer])[0]

    def predict_interval(self, X: Any, level: float = 0.9) -> tuple[Array, Array]:
        """Compute a central interval for each gap.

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
            Both ends of an observed cell are its value.
        """
        table, density = self._read(X), self.density_
        tail = (1 - check_fraction("level", level)) / 2
        lower, upper = density._fill(table, [density._quantile(tail), density._quantile(1 - tail)])
        for j in density._empty_columns:
            gaps = np.isnan(table.column(j))
            lower[gaps, j], upper[gaps, j] = -np.inf, np.inf
        return lower, upper

    def _read(self, X: Any) -> Table:
        check_is_fitted(self)
        return read_table(self, X, self.density_._columns)


def fit_density(density: Any, X: Any, sample_weight: Any) -> Any:
    """Fit a copy of the ``density`` argument, or the default for None."""
    if density is None:
        # Only the answers are seen, and they are the better for margins that were moved.
        return GaussianCopulaDensity(margins="empirical")._fit(X, sample_weight, report_moves=False)
    # A FrozenEstimator keeps a fitted density through clone and fit.
    if not isinstance(getattr(density, "estimator", density), BaseCopulaDensity):
        raise TypeError(
            f"density={density!r} is not a copula density. Use one such as GaussianCopulaDensity()."
        )
    return clone(density).fit(X, None, sample_weight=sample_weight)
