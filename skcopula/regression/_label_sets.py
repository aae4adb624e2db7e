"""The likeliest set of labels, by a beam search with a bound.

Labels are fixed one at a time. A partial set is at least as likely as any of its completions, so
one that is less likely than a known full set can be dropped. The search is exact unless more
partial sets remain than the beam holds.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._latent.boxes.integration import Integrator
from .._runtime import Array
from ._data.conditions import Ranges
from ._model import JointRegression

_BEAM_WIDTH = 16
_SLACK = 0.1  # in log probability, for the error of expectation propagation


def likeliest_labels(model: JointRegression, table: pd.DataFrame, given: Ranges) -> Array:
    """Whether each binary outcome has its higher level, in the mode of their distribution."""
    integrator = Integrator("ep", workers=model.copula.integrator.workers.quiet())
    quick = replace(model, copula=model.copula.using(integrator))
    result = np.empty(given.low.shape, dtype=bool)
    for rows, etas in model.batches(table, _BEAM_WIDTH):
        families = (margin.family for margin in model.margins)
        pairs = zip(families, etas, strict=True)
        thresholds = np.transpose(
            [f.normal_score(np.full(len(eta), f.levels[0]), eta) for f, eta in pairs]
        )
        result[rows] = _search(model, quick, thresholds, *model.boxes(etas, given.take(rows)))
    return result


def _search(
    model: JointRegression, quick: JointRegression, thresholds: Array, lower: Array, upper: Array
) -> Array:
    """``lower`` and ``upper`` hold the known labels. Only the last step has full accuracy."""
    is_set = np.isfinite(lower) | ((thresholds < 0) & np.isinf(upper))  # the marginal modes
    marginal = np.where(is_set, thresholds, -np.inf), np.where(is_set, np.inf, thresholds)
    bound, rows = quick.log_probability(*marginal) - _SLACK, np.arange(len(thresholds))
    for j in range(thresholds.shape[1]):
        is_last = j == thresholds.shape[1] - 1
        rows, lower, upper = (part.repeat(2, axis=0) for part in (rows, lower, upper))
        upper[::2, j], lower[1::2, j] = thresholds[rows[::2], j], thresholds[rows[1::2], j]
        is_allowed = lower[:, j] < upper[:, j]
        rows, lower, upper = rows[is_allowed], lower[is_allowed], upper[is_allowed]
        log_p = (model if is_last else quick).log_probability(lower, upper)
        order = np.lexsort((-log_p, rows))
        rank = np.arange(rows.size) - np.searchsorted(rows, rows)
        is_kept = (rank < _BEAM_WIDTH) & (log_p[order] >= bound[rows]) & (not is_last)
        kept = order[is_kept | (rank == 0)]
        rows, lower, upper = rows[kept], lower[kept], upper[kept]
    return np.isfinite(lower)
