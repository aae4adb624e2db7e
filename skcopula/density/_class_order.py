"""Noticing that the classes of an ordered target have lost their order."""

from typing import Any

import numpy as np
from scipy import linalg

from .._joint.boxes import make_boxes
from .._joint.joint import Joint
from .._latent.boxes.probability import cell_moments
from .._numerics.tally import thinned
from .._reading.frames import Table
from .._runtime import Array, warn
from ..exceptions import DataWarning

_MOST_ROWS, _RIDGE = 4000, 0.05


def may_be_recoded(y: Any, classes: Array) -> bool:
    """Whether y is what scikit-learn's LabelEncoder makes of labels."""
    is_codes = isinstance(y, np.ndarray) and y.dtype.kind == "i"
    return is_codes and np.array_equal(classes, np.arange(classes.size))


def warn_if_misordered(joint: Joint, features: Table, codes: Array, weights: Array) -> None:
    """Warn if the classes' means neither rise nor fall along Fisher's first discriminant."""
    order = np.argsort(codes, kind="stable")
    rows = order[thinned(weights[order], int(np.clip(weights.sum(), 1, _MOST_ROWS)))]
    scores = cell_moments(*make_boxes(joint.codings[:-1], features.rows(rows))[:2])[1]
    classes, members, sizes = np.unique(codes[rows], return_inverse=True, return_counts=True)
    if not (n_axes := scores.shape[1]):
        return
    scores = scores - scores.mean(axis=0)
    means = np.array([scores[members == k].mean(axis=0) for k in range(classes.size)])
    residuals = scores - means[members]
    within = residuals.T @ residuals / rows.size + _RIDGE * np.eye(n_axes)
    direction = linalg.eigh((means.T * sizes) @ means, within, subset_by_index=[n_axes - 1] * 2)[1]
    positions = means @ direction[:, 0]  # in standard deviations within a class
    rises = np.triu((positions - positions[:, None]) / np.sqrt(1 / sizes + 1 / sizes[:, None]))
    # The direction was chosen on these rows, so chance differences grow with the axes.
    if min(rises.max(), -rises.min()) > 2 + np.sqrt(n_axes):
        warn(
            f"y is 0 to {codes.max()}, but the features put those classes in the order "
            f"{classes[positions.argsort()].tolist()}. cross_val_predict recodes labels "
            "alphabetically, and so loses a categorical's order. If that is the cause, pass "
            "y.cat.codes. Otherwise use ordered='auto'.",
            DataWarning,
        )
