"""A target group: the people whose other columns meet some conditions."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from .._joint.conditions import ConditionBoxes
from .._joint.joint import Joint
from .._joint.sample_moments import observed_rows
from .._runtime import Array, warn
from ..exceptions import IdentificationWarning

_MIN_PANELLISTS = 30  # with fewer, a reach has a standard error of up to 10 points or more


class TargetGroup(NamedTuple):
    """The group as boxes of latent scores."""

    columns: list[int]  # the positions of the columns that define it
    axes: list[int]  # their latent axes
    boxes: ConditionBoxes
    n_panellists: float  # how many of the panel it holds, by the model

    def equals(self, other: "TargetGroup | None") -> bool:
        """Whether both describe the same people."""
        return other is not None and all(map(np.array_equal, self.boxes, other.boxes))

    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper ends of the boxes on the group's axes."""
        return self.boxes.lower[:, self.axes], self.boxes.upper[:, self.axes]


def read_group(joint: Joint, given: Any) -> TargetGroup | None:
    """The group that ``given`` describes, or None for everybody."""
    if not (conditions := joint.read_conditions(given)):
        return None
    columns, boxes = sorted(conditions), joint.condition_boxes(conditions)
    # A value of a continuous column has a density, and no share of the panel. A regression on n
    # rows predicts at the normal score z as precisely as n / (1 + z^2) rows there would.
    points = boxes.lower[0][boxes.lower[0] == boxes.upper[0]]
    log_share = special.logsumexp(boxes.log_masses) - stats.norm.logpdf(points).sum()
    n_rows = min(observed_rows(joint, j) for j in columns)
    n_panellists = float(n_rows * np.exp(min(log_share, 0)) / (1 + points @ points))
    if n_panellists < _MIN_PANELLISTS:
        warn(
            f"The target group {given!r} holds about {n_panellists:.2g} of the {n_rows:,.0f} "
            "panellists, which is too few to tell what it sees. Widen it, or use a larger panel.",
            IdentificationWarning,
        )
    axes = [axis for j in columns for axis in range(joint.axes[j].start, joint.axes[j].stop)]
    return TargetGroup(columns, axes, boxes, n_panellists)


def other_columns(joint: Joint, group: TargetGroup | None) -> list[int]:
    """The positions of the columns that do not define the group, which may be vehicles."""
    return [j for j in range(len(joint.codings)) if group is None or j not in group.columns]
