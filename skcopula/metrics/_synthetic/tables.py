"""Reading several tables with the same columns onto one scale."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._reading.columns import Column, plain_labels
from ..._reading.frames import cells_of, read_columns
from ..._reading.kinds import Kinds
from ..._reading.labels import fitted_order
from ..._runtime import Array, show


class Aligned(NamedTuple):
    """The values of each table, in the ``columns`` that are not ``identifiers``."""

    tables: list[Array]
    columns: list[Column]
    identifiers: list[Any]
    labels: list[Any]  # of all the columns

    @property
    def is_label(self) -> Array:
        """Which columns hold labels, and not numbers or dates."""
        return np.array([bool(column.levels) for column in self.columns])


def read_together(**tables: Any) -> Aligned:
    """The first table is real and the second synthetic. Columns are matched to the first's."""
    frames = {name: _as_frame(name, X) for name, X in tables.items()}
    (first, real), *_ = frames.items()
    labels = list(real.columns)
    for name, frame in frames.items():
        order = fitted_order(labels, list(frame.columns), name)
        if frame.shape[1] != len(labels):
            extra = [f", with {show(label)}," for label in frame.columns if label not in labels]
            raise ValueError(
                f"{name} has {frame.shape[1]} columns{''.join(extra[:1])} and {first} has "
                f"{len(labels)}. Give every table the same columns."
            )
        frames[name] = frame.iloc[:, order or slice(None)].set_axis(real.columns, axis=1)
    synthetic = list(frames.values())[1]
    roles = [column.role for column in read_columns(real, kinds=Kinds(identifiers="omit")).columns]
    is_kept = [
        role != "identifier" and not _is_fake(real[label], synthetic[label])
        for label, role in zip(labels, roles, strict=True)
    ]
    if not any(is_kept):
        raise ValueError(f"{first} holds only identifiers. Add columns to compare.")
    table = read_columns(
        pd.concat([frame.loc[:, is_kept] for frame in frames.values()], ignore_index=True)
    )
    parts = np.split(table.rows(), np.cumsum([len(frame) for frame in frames.values()])[:-1])
    return Aligned(parts, table.columns, list(real.columns[~np.array(is_kept)]), labels)


def _as_frame(name: str, X: Any) -> pd.DataFrame:
    if hasattr(X, "fit"):
        raise TypeError(f"{name} is a {type(X).__name__}. Give a table, such as its sample(1000).")
    columns = {label: plain_labels(cells).array for label, cells in cells_of(X)}
    frame = pd.DataFrame(columns).infer_objects()
    if not frame.size:
        raise ValueError(f"{name} has shape {frame.shape}. Give at least one row and one column.")
    return frame


def _is_fake(real: pd.Series, synthetic: pd.Series) -> bool:
    """Whether the synthetic values are those that a synthesizer writes for an identifier."""
    cells = synthetic.dropna()
    if not len(cells) or not cells.is_unique:
        return False
    if cells.dtype.kind in "if":
        return bool(
            real.dtype.kind in "iuf" and cells.max() < 0 <= real.min() and not (cells % 1).any()
        )
    return bool(cells.astype(str).str.startswith("fake-").all())
