"""Picking the named columns out of a log of transactions."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._runtime import Array
from .frames import to_pandas
from .labels import find_column


class Log:
    """A pandas or polars frame, of which only the columns that are asked for get converted."""

    def __init__(self, frame: Any, name: str):
        if isinstance(frame, np.ndarray) and (frame.ndim == 2 or frame.dtype.names):
            frame = pd.DataFrame(frame).infer_objects()
        if isinstance(frame, pd.DataFrame):
            levels = [n for n in frame.index.names if n is not None and n not in frame.columns]
            frame = frame.reset_index(levels)[[*frame.columns, *levels]] if levels else frame
        self.frame = nw.from_native(frame, pass_through=True)
        if not isinstance(self.frame, nw.DataFrame):
            raise TypeError(
                f"{name} is a {type(frame).__name__}. Give a pandas or polars frame in memory."
            )

    def column(self, key: Any, argument: str) -> tuple[pd.Series, Any]:
        """A column and its label."""
        labels = list(self.frame.columns)
        label = labels[find_column(labels, key, argument)]
        return to_pandas(self.frame.get_column(label)), label

    def like_input(self, result: pd.DataFrame, keep_index: bool = True) -> Any:
        """A pandas result in the log's own library, where a named index becomes a column."""
        if self.frame.implementation.is_pandas():
            return result
        if keep_index and result.index.name is not None:
            result = result.reset_index()
        cells: dict[str, Array | list[Any]] = {
            str(label): column.to_numpy() if column.dtype.kind in "biufM" else column.tolist()
            for label, column in result.items()
        }
        return nw.from_dict(cells, backend=self.frame.implementation).to_native()
