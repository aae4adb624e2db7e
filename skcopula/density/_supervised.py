"""Classification and regression from the joint distribution of features and target."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import ClassifierMixin, RegressorMixin, clone
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from .._joint.coding import Question, ask_exceedance, ask_value
from .._joint.fit_codings import check_width, discrete_per_column
from .._reading.arguments import check_fraction
from .._reading.columns import Column
from .._reading.frames import Table, read_table, split_frame
from .._reading.labels import check_row_order
from .._runtime import Array, all_or_nothing, stored, warn
from ..exceptions import DataWarning
from ._base import CopulaDensity
from ._imputer import DensityUser, fit_density


class _Supervised(DensityUser):
    def __init__(self, density: Any = None):
        self.density = density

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

    def _fit_joint(
        self, table: Table, target: Array, levels: list[int] | None, weights: Any
    ) -> Self:
        labels, label = [column.label for column in table.columns], "y"
        while label in labels:
            label += "_"
        density = self.density
        if isinstance(density, CopulaDensity):
            density = _with_target(clone(density), labels, label, levels is not None)
        joint = _joined(table, target, Column(label, "float64", levels, ordered=True))
        self.density_ = fit_density(density, joint, weights)
        return self

    def _answer(self, X: Any, questions: list[Question]) -> Array:
        """Answer each question about the target, for every row."""
        *features, target = self._joint.columns
        table = read_table(self, X, features)
        asked = [(len(features), question) for question in questions]
        return self._joint.predict(_joined(table, np.zeros(table.n_rows), target), asked)


@stored("classes_ _ranks")
class CopulaClassifier(ClassifierMixin, _Supervised):
    """Predict a binary or ordered target from features that may have gaps.

    Classes are ordered as an ordered categorical lists them, and otherwise as they sort.

    Parameters
    ----------
    density : copula density, optional
        The model for the features and the target together. The default is
        ``GaussianCopulaDensity(margins="empirical")``. The target is its last column, named "y" in
        a dict of margins. Set ``n_jobs`` and ``verbose`` on it.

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
    """

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the joint distribution.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. NaN is a gap.
        y : array-like of shape (n_samples,)
            The classes.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        check_row_order(X, y=y, sample_weight=sample_weight)
        table = read_table(self, check_width(X))
        values, listed = self._check_target(y, table), _listed_order(y)
        check_classification_targets(values)
        self.classes_, codes = np.unique(values, return_inverse=True)
        self._ranks = np.arange(self.classes_.size)
        if listed is not None:
            self._ranks = np.argsort(np.argsort(listed.get_indexer(self.classes_)))
        elif self.classes_.size > 2 and isinstance(self.classes_[0], str):
            warn(
                f"y has the text classes {self.classes_[:5].tolist()}, which are taken to be in "
                "alphabetical order. Pass an ordered categorical, or if they have no order, wrap "
                "the classifier in OneVsRestClassifier.",
                DataWarning,
            )
        return self._fit_joint(
            table, self._ranks[codes], list(range(self.classes_.size)), sample_weight
        )

    def predict_proba(self, X: Any) -> Array:
        """Compute the probability of each class.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. Gaps are integrated out.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        check_is_fitted(self)
        above = self._answer(X, [ask_exceedance(rank) for rank in range(self._ranks.size - 1)])
        masses = np.maximum(-np.diff(above, prepend=1, append=0), 1e-15)[:, self._ranks]
        return masses / masses.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> Array:
        """Choose the likeliest class.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. Gaps are integrated out.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on the checks' blobs, whose classes have no order
        return tags


class CopulaRegressor(RegressorMixin, _Supervised):
    """Predict a count or an amount, or its quantiles, from features that may have gaps.

    Parameters
    ----------
    density : copula density, optional
        The model for the features and the target together. The default is
        ``GaussianCopulaDensity(margins="empirical")``. The target is its last column, named "y" in
        a dict of margins. Set ``n_jobs`` and ``verbose`` on it.

    Attributes
    ----------
    density_ : copula density
        The fitted model.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
    """

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the joint distribution.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. NaN is a gap.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        check_row_order(X, y=y, sample_weight=sample_weight)
        table = read_table(self, check_width(X))
        values = check_array(
            self._check_target(y, table), ensure_2d=False, dtype=float, input_name="y"
        )
        return self._fit_joint(table, values, None, sample_weight)

    def predict(self, X: Any, quantile: float | None = None) -> Array:
        """Compute the target's mean, or a quantile.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The features. Gaps are integrated out.
        quantile : float, optional
            Such as 0.5 for the median.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        question = ask_value(None if quantile is None else check_fraction("quantile", quantile))
        return self._answer(X, [question])[:, 0]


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


def _with_target(density: Any, labels: list[Any], label: str, classes: bool) -> Any:
    """Extend settings that were written for the features alone."""
    margins = density.margins
    if isinstance(margins, list | tuple):
        margins = [*margins, "auto"] if len(margins) == len(labels) else margins
    elif classes and not isinstance(margins, Mapping):
        margins = [margins] * len(labels) + ["empirical"]
    discrete = density.discrete
    if not isinstance(discrete, str):
        own = label in list(discrete)
        flags = discrete_per_column([key for key in discrete if key != label], labels)
        discrete = [*flags, own or classes]
    return density.set_params(margins=margins, discrete=discrete)
