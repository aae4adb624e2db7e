"""Bringing the models in a file of an earlier format up to the current one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._margins.extent import Extent
from .._margins.mixed_in import Tailed
from ..bundling import BundleValuationCopula
from ..bundling._doubts import Flaws
from ..clv._purchase_model import PurchaseModel
from ..density._base import BaseCopulaDensity
from ..geo import ConditionalAverageImputer


def migrate(model: Any, version: int) -> None:
    """Give one object, as it was stored in that format, what this release expects of it."""
    for step in _STEPS[version - 1 :]:
        step(model)


def _from_1(model: Any) -> None:
    """Format 1 lacks columns' ranges, what a fit did, units of time and doubts about bundles."""
    state = vars(model)
    if isinstance(model, BaseCopulaDensity) and "_columns" in state:
        state.update(_extents=[Extent() for _ in state["_columns"]], _guarded=False)
        if "shrinkage_" in state:
            state["method_"] = state["method"]
        if "correlation_draws_" in state:  # its gaps were not counted
            state["_together"] = np.full(state["correlation_"].shape, state["_n_rows"])
    if isinstance(model, PurchaseModel) and "params_" in state:
        state["unit_"] = None
    if isinstance(model, BundleValuationCopula) and "_demands" in state:
        state["_flaws"] = Flaws()
    if isinstance(model, ConditionalAverageImputer) and "_errors" in state:
        state["_covariance"] = np.diag(np.minimum(state["_errors"] ** 2, 1 / 3))
    if isinstance(model, Tailed) and "_floor" in state:  # it could lie above a negative spike
        state["_floor"] = min(state["_floor"], state["_ends"][0])


_STEPS: list[Callable[[Any], None]] = [_from_1]
