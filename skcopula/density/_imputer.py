"""Filling gaps from a joint distribution."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._joint.coding import ask_value
from .._joint.joint import Joint, joint_of
from .._reading.arguments import check_fraction, check_option, make_generator
from .._reading.frames import read_table, record_features
from .._runtime import Array, RandomStateLike, all_or_nothing, stored
from ._base import CopulaDensity
from ._elliptical import fit_default_density

_STRATEGIES = ("mean", "median", "sample")


@stored("density_")
class DensityUser(BaseEstimator):
    """An estimator with a ``density`` argument that may be None."""

    density: Any
    density_: CopulaDensity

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

    @property
    def _joint(self) -> Joint:
        check_is_fitted(self)
        return joint_of(self.density_)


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

    @all_or_nothing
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
        record_features(self, self._joint.labels)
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
        table = read_table(self, X, self._joint.columns)
        check_option("strategy", self.strategy, _STRATEGIES)
        if self.strategy == "sample":
            return self._joint.fill_randomly(table, make_generator(self.random_state))
        return self._joint.fill(table, [ask_value(None if self.strategy == "mean" else 0.5)])[0]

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
        table = read_table(self, X, self._joint.columns)
        tail = (1 - check_fraction("level", level)) / 2
        lower, upper = self._joint.fill(table, [ask_value(tail), ask_value(1 - tail)])
        for j, coding in enumerate(self._joint.codings):
            if coding.empty:
                gaps = np.isnan(table.column(j))
                lower[gaps, j], upper[gaps, j] = -np.inf, np.inf
        return lower, upper


def fit_density(density: Any, X: Any, sample_weight: Any) -> CopulaDensity:
    """Fit a copy of the ``density`` argument, or the default for None."""
    if density is None:
        return fit_default_density(X, sample_weight)
    # A FrozenEstimator keeps a fitted density through clone and fit.
    if not isinstance(getattr(density, "estimator", density), CopulaDensity):
        raise TypeError(
            f"density={density!r} is not a copula density. Use one such as GaussianCopulaDensity()."
        )
    return clone(density).fit(X, None, sample_weight=sample_weight)
