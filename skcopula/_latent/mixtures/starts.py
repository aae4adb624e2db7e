"""Where EM starts: clusters of the rows' normal scores."""

import numpy as np
from sklearn.cluster import kmeans_plusplus

from ..._runtime import Array

_LLOYD_STEPS, _MOST_ROWS, _CAREFUL_STARTS = 6, 4000, 4
_SCATTER = 0.5  # the sd of the log of an axis's scale


def cluster(scores: Array, weights: Array, count: int, seed: int, careful: bool) -> Array:
    """Labels by k-means. Unless ``careful``, axes are scaled at random, so that members differ."""
    rng, found = np.random.default_rng(seed), []
    if not careful:
        scores = scores * np.exp(_SCATTER * rng.standard_normal(scores.shape[1]))
    some = rng.permutation(weights.size)[:_MOST_ROWS]
    points, masses, count = scores[some], weights[some], min(count, some.size)
    for _ in range(_CAREFUL_STARTS if careful else 1):
        state = int(rng.integers(2**31))
        centres = kmeans_plusplus(points, count, sample_weight=masses, random_state=state)[0]
        # KMeans itself would sum in an order that depends on its threads.
        for _ in range(_LLOYD_STEPS):
            held = (_nearest(points, centres) == np.arange(count)[:, None]) * masses
            centres = (held @ points + 1e-9 * centres) / (held.sum(axis=1, keepdims=True) + 1e-9)
        misses = points - centres[_nearest(points, centres)]
        found.append((masses @ (misses**2).sum(axis=1), centres))
    return _nearest(scores, min(found, key=lambda own: own[0])[1])


def _nearest(points: Array, centres: Array) -> Array:
    return (points @ centres.T - 0.5 * (centres**2).sum(axis=1)).argmax(axis=1)
