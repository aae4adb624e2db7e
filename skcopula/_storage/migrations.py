"""Bringing the models in a file of an earlier format up to the current one."""

from collections.abc import Callable
from typing import Any

from ..density._base import BaseCopulaDensity
from ..density._extent import Extent
from ..margins._mixed_in import Tailed


def migrate(model: Any, version: int) -> None:
    """Give one object, as it was stored in that format, what this release expects of it."""
    for step in _STEPS[version - 1 :]:
        step(model)


def _from_1(model: Any) -> None:
    """A density recorded neither its columns' ranges nor what its fit did."""
    state = vars(model)
    if isinstance(model, BaseCopulaDensity) and "_columns" in state:
        state.update(_extents=[Extent() for _ in state["_columns"]], _guarded=False)
        if "shrinkage_" in state:
            state["method_"] = state["method"]
    if isinstance(model, Tailed) and "_floor" in state:  # it could lie above a negative spike
        state["_floor"] = min(state["_floor"], state["_ends"][0])


_STEPS: list[Callable[[Any], None]] = [_from_1]
