"""Classification and regression from the joint distribution of features and target."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import ClassifierMixin, RegressorMixin, clone
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from .._joint.codings.protocol import Statistic, level_probabilities, mean_or_quantile
from .._joint.estimation.codings import check_width, discrete_per_column
from .._joint.joint import joint_of
from .._numerics.tally import systematic_sample
from .._reading.arguments import central_levels, check_fraction, check_levels
from .._reading.categories import CategoryColumn
from .._reading.columns import Column
from .._reading.frames import Table, read_table, read_training, split_frame
from .._reading.kinds import Kinds
from .._runtime import Array, all_or_nothing, stored, warn
from ..density._base import CopulaDensity
from ..density._wrapping import DensityUser, fit_density, resolved
from ..exceptions import DataWarning
from ._class_order import may_be_alphabetical, warn_if_misordered

_MOST_COMPARED = 4000


class _Supervised(DensityUser):
    def __init__(self, density: Any = None):
        self.density = density

    def _read_training(self, X: Any, y: Any, sample_weight: Any) -> tuple[Table, Array, Array]:
        """The features, the target and the weights."""
        table, weights = read_training(
            self, check_width(X), sample_weight, Kinds.of(self.density), y
        )
        return table, self._check_target(y, table), weights

    def _check_target(self, y: Any, table: Table) -> Array:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        values = column_or_1d(
            check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True
        )
        if values.size != table.n_rows:
            raise ValueError(
                f"y has {values.size} values. Give one for each of {table.n_rows} rows."
            )
        return values

    def _fit_with(
        self, table: Table, target: Array, column: Column, weights: Array
    ) -> CopulaDensity:
        """Fit the density to the features, and the target as this last column."""
        labels, density = [column.label for column in table.columns], self.density
        while column.label in labels:
            column = replace(column, label=f"{column.label}_")
        if isinstance(density, CopulaDensity):
            _warn_of_shared_name(density, column.label)
            density = _with_target(
                clone(density), table.columns, column.label, column.levels is not None
            )
        return fit_density(density, _joined(table, target, column), weights)

    def _answer(self, X: Any, *statistics: Statistic, width: int = 1) -> Array:
        """Statistics of the target, for every row."""
        *features, target = self._joint.columns
        table = read_table(self, X, features)
        joined = _joined(table, np.zeros(table.n_rows), target)
        return self._joint.predict(joined, [(len(features), each) for each in statistics], width)


@stored("classes_ _ranks")
class CopulaClassifier(ClassifierMixin, _Supervised):
    """Predict classes, with an order or without, from features that may be incomplete.

    Parameters
    ----------
    density : copula density or "mixture", optional
        The model for the features and the target together. The default is
        ``GaussianCopulaDensity(margins="empirical")``, and "mixture" is a
        ``GaussianCopulaMixture`` with those margins. The target is its last column, named "y" in a
        dict of margins, or ``y_`` if a feature has that name. Set ``n_jobs`` and ``verbose`` on it.
    ordered : "auto" or bool, default="auto"
        Whether the classes have an order: as an ordered categorical lists them, and otherwise as
        they sort. Under "auto", an ordered categorical has one, and text has none. Numbers have
        one unless the rows are clearly likelier without, which takes a second fit to find out.
        ``cross_val_predict`` recodes labels alphabetically, so give it ``y.cat.codes``.

    Attributes
    ----------
    density_ : copula density
        The fitted model.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    ordered_ : bool
        Whether they were fitted as ordered. Two classes always are.

    See Also
    --------
    CopulaRegressor : For a count or an amount.

    References
    ----------
    Danaher, P. J. and Smith, M. S. (2011). Modeling multivariate distributions using copulas:
    applications in marketing. *Marketing Science* 30(1), 4-21.

    Examples
    --------
    >>> from skcopula import CopulaClassifier
    >>> from skcopula.datasets import load_penguins
    >>> X = load_penguins()
    >>> y = X.pop("species")
    >>> CopulaClassifier().fit(X, y).predict(X[:2]).tolist()
    ['Adelie', 'Adelie']
    """

    def __init__(self, density: Any = None, *, ordered: str | bool = "auto"):
        self.density = density
        self.ordered = ordered

    @property
    def ordered_(self) -> bool:
        """Whether the classes were fitted as ordered."""
        return self._joint.columns[-1].role == "ordered"

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the joint distribution.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. NaN is a missing value.
        y : array-like of shape (n_samples,)
            The classes.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        if not isinstance(self.ordered, bool | np.bool_) and self.ordered != "auto":
            raise ValueError(f"ordered={self.ordered!r} is not known. Use 'auto', True or False.")
        table, values, weights = self._read_training(X, y, sample_weight)
        check_classification_targets(values)
        self.classes_, codes = np.unique(values, return_inverse=True)
        self._ranks, size = np.arange(self.classes_.size), self.classes_.size
        if (listed := _listed_order(y)) is not None:
            self._ranks = np.argsort(np.argsort(listed.get_indexer(self.classes_)))
        ranks, levels = self._ranks[codes], list(range(size))
        columns = {
            True: Column("y", "float64", levels, ordered=True),
            False: CategoryColumn("y", "float64", levels, max_leaves=size),
        }
        orders = self._orders_to_try(y, listed is not None)
        self.density_ = self._fit_with(table, ranks, columns[orders[0]], weights)
        if len(orders) > 1:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the first fit has given them
                fits = self.density_, self._fit_with(table, ranks, columns[False], weights)
                with_order, without = (_log_likelihood(fit, table, ranks, weights) for fit in fits)
            # Akaike's penalty: the same rows were fitted and scored.
            extra = (size - 2) * (self._joint.axes[-1].start + 1)
            self.density_ = fits[bool(without - with_order > max(extra / weights.sum(), 0.01))]
        elif (
            self.ordered_ and size > 2 and listed is None and may_be_alphabetical(y, self.classes_)
        ):
            warn_if_misordered(self._joint, table, ranks, weights, self.classes_)
        return self

    def predict_proba(self, X: Any) -> Array:
        """Compute the probability of each class.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. Missing values are integrated out.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        check_is_fitted(self)
        masses = self._answer(X, level_probabilities, width=self._ranks.size)
        masses = np.maximum(masses, 1e-15)[:, self._ranks]
        return masses / masses.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> Array:
        """Choose the likeliest class.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. Missing values are integrated out.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def _orders_to_try(self, y: Any, is_listed: bool) -> list[bool]:
        if self.classes_.size <= 2 or (self.ordered == "auto" and is_listed):
            return [True]
        if self.ordered != "auto":
            return [bool(self.ordered)]
        are_labels = isinstance(self.classes_[0], str) or str(getattr(y, "dtype", "")) == "category"
        density = resolved(self.density)
        if density is None or (isinstance(density, CopulaDensity) and not density._no_categories()):
            return [False] if are_labels else [True, False]
        if isinstance(self.classes_[0], str):
            warn(
                f"y has the text classes {self.classes_[:5].tolist()}, which are taken to be in "
                "alphabetical order, since this density takes no unordered column. Pass an ordered "
                "categorical, or if they have no order, use the default density.",
                DataWarning,
            )
        return [True]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = self.ordered is True  # the checks' blobs have no order
        return tags


class CopulaRegressor(RegressorMixin, _Supervised):
    """Predict a count or an amount, or its quantiles, from features that may be incomplete.

    Parameters
    ----------
    density : copula density or "mixture", optional
        The model for the features and the target together. The default is
        ``GaussianCopulaDensity(margins="empirical")``, and "mixture" is a
        ``GaussianCopulaMixture`` with those margins. The target is its last column, named "y" in a
        dict of margins, or ``y_`` if a feature has that name. Set ``n_jobs`` and ``verbose`` on it.

    Attributes
    ----------
    density_ : copula density
        The fitted model.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    CopulaClassifier : For classes.
    JointRegressor : For several outcomes, with coefficients.

    References
    ----------
    Danaher, P. J. and Smith, M. S. (2011). Modeling multivariate distributions using copulas:
    applications in marketing. *Marketing Science* 30(1), 4-21.

    Examples
    --------
    >>> from skcopula import CopulaRegressor
    >>> from skcopula.datasets import load_penguins
    >>> X = load_penguins().dropna(subset="body_mass_g")
    >>> y = X.pop("body_mass_g")
    >>> print(round(CopulaRegressor().fit(X, y).score(X, y), 1))
    0.8
    """

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the joint distribution.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. NaN is a missing value.
        y : array-like of shape (n_samples,)
            The target. Convert dates and durations to numbers first, or they count in the ticks
            of their dtype, as elsewhere in scikit-learn.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        table, values, weights = self._read_training(X, y, sample_weight)
        values = check_array(values, ensure_2d=False, dtype=float, input_name="y")
        self.density_ = self._fit_with(table, values, Column("y", ordered=True), weights)
        return self

    def predict(self, X: Any, quantile: float | None = None) -> Array:
        """Compute the target's mean, or a quantile.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. Missing values are integrated out.
        quantile : float, optional
            Such as 0.5 for the median.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        statistic = mean_or_quantile(
            None if quantile is None else check_fraction("quantile", quantile)
        )
        return self._answer(X, statistic)[:, 0]

    def predict_quantiles(self, X: Any, q: Any) -> Array:
        """Compute quantiles of the target.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. Missing values are integrated out.
        q : float or array-like of float
            The levels, such as ``[0.1, 0.5, 0.9]``.

        Returns
        -------
        ndarray of shape (n_samples, len(q))
        """
        return self._answer(X, *map(mean_or_quantile, check_levels(q)))

    def predict_interval(self, X: Any, level: float = 0.9) -> tuple[Array, Array]:
        """Compute a central prediction interval.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. Missing values are integrated out.
        level : float, default=0.9
            The probability to cover. The ends for a discrete target are levels, so the interval
            covers at least this much.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples,)
        """
        lower, upper = self.predict_quantiles(X, central_levels(level)).T
        return lower, upper


def _log_likelihood(density: CopulaDensity, table: Table, ranks: Array, weights: Array) -> float:
    """The mean log probability of the true classes, on a subsample chosen by the rows' values."""
    joint = joint_of(density)
    whole = _joined(table, ranks, joint.columns[-1])
    order = np.argsort(joint.row_keys(whole), kind="stable")
    rows = order[systematic_sample(weights[order], _MOST_COMPARED)]
    rows, times = np.unique(rows, return_counts=True)
    asked, width = [(table.shape[1], level_probabilities)], len(joint.columns[-1].levels or [])
    probabilities = joint.predict(replace(whole, values=whole.rows(rows)), asked, width)
    return float(
        np.average(np.log(probabilities[range(rows.size), ranks[rows]] + 1e-6), weights=times)
    )


def _listed_order(y: Any) -> pd.Index | None:
    """The categories of an ordered pandas categorical or a polars Enum."""
    cells = split_frame(y.to_frame()) if hasattr(y, "to_frame") else None
    dtype = getattr(cells[0][1] if cells else y, "dtype", None)
    return dtype.categories if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else None


def _joined(table: Table, target: Array, column: Column) -> Table:
    parts = [table.values, target[:, None].astype(float)]
    if sparse.issparse(table.values):
        values = sparse.hstack(parts, format=table.values.format)
    else:
        values = np.hstack(parts)
    return replace(table, values=values, columns=[*table.columns, column])


def _warn_of_shared_name(density: Any, label: str) -> None:
    """If a feature is called "y", that name in a setting may have been meant for the target."""
    for name in ("margins", "discrete", "categorical") if label != "y" else ():
        setting = getattr(density, name, None)
        keys = list(setting) if np.iterable(setting) and not isinstance(setting, str) else []
        if "y" in keys and label not in keys:
            warn(
                f"X has a column 'y', so 'y' in {name} means that feature. The target is called "
                f"{label!r} here. Use that name for it, or rename the feature.",
                DataWarning,
            )


def _with_target(density: Any, columns: list[Column], label: str, classes: bool) -> Any:
    """Extend settings that were written for the features alone."""
    margins, labels = density.margins, [column.label for column in columns]
    if isinstance(margins, list | tuple):
        margins = [*margins, "auto"] if len(margins) == len(labels) else margins
    elif classes and not isinstance(margins, Mapping):
        margins = [margins if c.role == "ordered" else "auto" for c in columns] + ["empirical"]
    discrete = density.discrete
    if not isinstance(discrete, str):
        is_listed = label in list(discrete)
        flags = discrete_per_column([key for key in discrete if key != label], labels)
        discrete = [*flags, is_listed or classes]
    return density.set_params(margins=margins, discrete=discrete)
