"""Where EM starts: clusters of the rows' normal scores."""

from typing import NamedTuple

import numpy as np
from sklearn.cluster import kmeans_plusplus

from ..._runtime import Array

_STEPS, _MAX_ROWS = 6, 4000
_N_INIT, _MULTISTART_ROWS, _MAX_TIED_AXES = 10, 1500, 128
_LOG_SCALE_SD = 0.5  # the sd of the log of an axis's scale
_MIN_ADDED_VARIANCE = 0.01


class _LinearRule(NamedTuple):
    """A row joins the cluster with the largest ``row @ coefficients + intercepts``."""

    coefficients: Array  # (n_axes, K)
    intercepts: Array  # (K,)
    cost: float  # the clustering's objective; lower is better

    def labels(self, points: Array) -> Array:
        return (points @ self.coefficients + self.intercepts).argmax(axis=1)


def cluster(scores: Array, weights: Array, count: int, seed: int, multistart: bool) -> Array:
    """Labels by k-means. Axes are scaled at random, so that members differ.

    With ``multistart``, it is the best of several starts, each refined under a shared covariance
    matrix, because k-means cuts elongated clusters across.
    """
    rng, rules, size = np.random.default_rng(seed), [], scores.shape[1]
    sampled = rng.permutation(weights.size)[: _MULTISTART_ROWS if multistart else _MAX_ROWS]
    points = scores[sampled]
    weights = weights[sampled] / weights[sampled].sum()
    count = min(count, sampled.size)
    for _ in range(_N_INIT if multistart else 1):
        scales = np.exp(_LOG_SCALE_SD * rng.standard_normal(size))
        rule = _k_means(points, weights, count, scales, int(rng.integers(2**31)))
        for _ in range(2 * _STEPS if multistart and size <= _MAX_TIED_AXES else 0):
            rule = _tied_covariance_step(points, weights, rule)
        rules.append(rule)
    return min(rules, key=lambda rule: rule.cost).labels(scores)


def cluster_by_direction(scores: Array, weights: Array, count: int, seed: int) -> Array:
    """Labels by the nearest of ``count`` lines through the origin.

    This separates components that share a mean and differ in correlation, as k-means cannot.
    """
    rng = np.random.default_rng(seed)
    squared_norms = weights * (scores**2).sum(axis=1) + 1e-12
    probabilities = squared_norms / squared_norms.sum()
    best, most_explained = np.zeros(weights.size, dtype=np.intp), -np.inf
    for _ in range(_N_INIT):
        directions = scores[rng.choice(weights.size, count, p=probabilities)].T
        for _ in range(_STEPS):  # a step of the power method within each cluster
            projections = scores @ (directions / (np.linalg.norm(directions, axis=0) + 1e-300))
            labels = np.abs(projections).argmax(axis=1)
            projections *= labels[:, None] == np.arange(count)
            directions = (scores.T * weights) @ projections
        if (explained := (weights @ projections**2).sum()) > most_explained:
            best, most_explained = labels, explained
    return best


def _k_means(points: Array, weights: Array, count: int, scales: Array, seed: int) -> _LinearRule:
    """KMeans itself would sum in an order that depends on its threads."""

    def nearest(centres: Array, cost: float) -> _LinearRule:
        return _LinearRule(
            (centres * scales**2).T, -0.5 * ((centres * scales) ** 2).sum(axis=1), cost
        )

    centres = points[
        kmeans_plusplus(points * scales, count, sample_weight=weights, random_state=seed)[1]
    ]
    for _ in range(_STEPS):
        sizes, sums = _sums(points, weights, nearest(centres, 0.0))
        centres = (sums + 1e-12 * centres) / (sizes[:, None] + 1e-12)
    return nearest(centres, -sizes @ (centres**2).sum(axis=1))


def _tied_covariance_step(points: Array, weights: Array, rule: _LinearRule) -> _LinearRule:
    """A step of classification EM, for normals that share a covariance matrix."""
    sizes, sums = _sums(points, weights, rule)
    centres, squares = sums / (sizes[:, None] + 1e-12), (points.T * weights) @ points
    # The mean score of a coarse or missing cell lacks the variance within the cell. Add it back.
    within = (
        squares - centres.T @ sums + np.diag(np.maximum(1 - np.diag(squares), _MIN_ADDED_VARIANCE))
    )
    # At their full weight, the sizes would let one cluster absorb another that it overlaps.
    coefficients, logs = np.linalg.solve(within, centres.T), 0.5 * np.log(sizes + 1e-12)
    cost = 0.5 * np.linalg.slogdet(within)[1] - sizes @ logs + np.count_nonzero(sizes == 0)
    return _LinearRule(coefficients, logs - 0.5 * (centres.T * coefficients).sum(axis=0), cost)


def _sums(points: Array, weights: Array, rule: _LinearRule) -> tuple[Array, Array]:
    assigned = (rule.labels(points) == np.arange(rule.intercepts.size)[:, None]) * weights
    return assigned.sum(axis=1), assigned @ points
