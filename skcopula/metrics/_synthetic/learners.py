"""What boosted trees make of a synthetic table: whether they can tell it, and learn from it."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import StratifiedKFold

from ..._runtime import Array

_MAX_LEVELS = 250  # that scikit-learn's booster takes in a column


def detection_auc(real: Array, other: Array, is_label: Array) -> float:
    """The AUC of a classifier of the two samples, in three folds."""
    features = _features(np.vstack([real, other]), is_label)
    labels, aucs = np.arange(len(features)) >= len(real), []
    for train, test in StratifiedKFold(3, shuffle=True, random_state=0).split(features, labels):
        probabilities = _predict(features[train], labels[train], features[test], is_label, 2)
        aucs.append(roc_auc_score(labels[test], probabilities[:, 1]))
    return float(np.mean(aucs))


def utility(
    train: Array, test: Array, is_label: Array, target: int, classes: Array | None
) -> float:
    """On ``test``, of a model of one column: R^2, or with ``classes``, the mean AUC of each."""
    train, test = (rows[~np.isnan(rows[:, target])] for rows in (train, test))
    if not (len(train) and len(test)):
        return np.nan
    is_feature = np.arange(is_label.size) != target
    features = _features(np.vstack([train, test]), is_label)[:, is_feature]
    y, truth = train[:, target], test[:, target]
    parts = features[: len(train)], features[len(train) :]
    if classes is None:
        return float(r2_score(truth, _predict(parts[0], y, parts[1], is_label[is_feature], None)))
    codes = np.searchsorted(classes, y)
    scores = _predict(parts[0], codes, parts[1], is_label[is_feature], classes.size)
    tested = [k for k, level in enumerate(classes) if 0 < np.mean(truth == level) < 1]
    aucs = [roc_auc_score(truth == classes[k], scores[:, k]) for k in tested]
    return float(np.mean(aucs)) if aucs else np.nan


def _features(values: Array, is_label: Array) -> Array:
    """Labels become their ranks by frequency, and the rarest share one."""
    features = values.copy()
    for j in np.flatnonzero(is_label):
        _, codes, counts = np.unique(values[:, j], return_inverse=True, return_counts=True)
        features[:, j] = np.minimum(np.argsort(np.argsort(-counts, kind="stable")), _MAX_LEVELS)[
            codes
        ]
    return features


def _predict(X: Array, y: Array, X_new: Array, is_label: Array, n_classes: int | None) -> Array:
    """Means, or the probability of each class, also of those that ``y`` lacks."""
    X = np.where(np.isnan(X).all(axis=0), 0, X)
    settings = {"categorical_features": is_label, "early_stopping": False, "random_state": 0}
    if n_classes is None:
        return HistGradientBoostingRegressor(**settings).fit(X, y).predict(X_new)
    probabilities, seen = np.zeros((len(X_new), n_classes)), np.unique(y).astype(int)
    if seen.size > 1:
        probabilities[:, seen] = (
            HistGradientBoostingClassifier(**settings).fit(X, y).predict_proba(X_new)
        )
    return probabilities
