"""Logs that are read a part at a time: polars lazy frames and Dask frames."""

import io
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .frames import to_pandas
from .labels import find_column
from .logs import Log
from .text_cells import hash_ids

_ROWS_PER_PART = 1_000_000
_KEY = "__skcopula_part__"

Mapper = Callable[[Callable[[Log], Any]], list[Any]]


class Parts(NamedTuple):
    """Ways to call a function on each part of a log. ``by_customer`` splits no customer's rows."""

    empty: Log
    in_any_split: Mapper
    by_customer: Mapper


def is_lazy(frame: Any) -> bool:
    """Whether this is a polars lazy frame or a Dask frame."""
    return nw.dependencies.is_polars_lazyframe(frame) or nw.dependencies.is_dask_dataframe(frame)


def batches_of(frame: Any, n_rows: int) -> Iterator[Any]:
    """The rows of a polars lazy frame in order, so many at a time."""
    if not hasattr(frame, "collect_batches"):
        raise TypeError("A lazy frame needs polars 1.34 or later. Upgrade, or collect it first.")
    return iter(frame.collect_batches(chunk_size=n_rows))


def with_index_as_column(frame: Any) -> Any:
    """A Dask frame's named index counts as a column, as a pandas frame's does."""
    if nw.dependencies.is_dask_dataframe(frame) and frame.index.name not in (None, *frame.columns):
        return frame.reset_index()[[*frame.columns, frame.index.name]]
    return frame


def name_columns(frame: Any, keys: dict[str, Any]) -> dict[str, Any]:
    """The label for each argument that names a column."""
    is_dask = nw.dependencies.is_dask_dataframe(frame)
    labels = list(frame.columns) if is_dask else frame.collect_schema().names()
    return {name: labels[find_column(labels, key, name)] for name, key in keys.items()}


@contextmanager
def open_parts(frame: Any, labels: Sequence[Any]) -> Iterator[Parts]:
    """The parts of some columns, of which the first holds the customers."""
    labels = list(dict.fromkeys(labels))
    if nw.dependencies.is_dask_dataframe(frame):
        yield _dask_parts(frame[labels], labels[0])
    else:
        with tempfile.TemporaryFile() as spill:
            yield _polars_parts(frame.select(labels), labels[0], spill)


def _dask_parts(frame: Any, customer: Any) -> Parts:
    import dask

    def mapper(parts: Any) -> Mapper:
        return lambda function: list(
            dask.compute(*(dask.delayed(_call)(function, part) for part in parts.to_delayed()))
        )

    keyed = frame.map_partitions(_with_keys, customer, meta=_with_keys(frame._meta, customer))
    # Of Dask's shuffles, this one survives the loss of a worker on every scheduler.
    shuffled = keyed.shuffle(_KEY, ignore_index=True, shuffle_method="tasks")
    return Parts(Log(frame._meta, "log"), mapper(frame), mapper(shuffled))


def _call(function: Callable[[Log], Any], part: Any) -> Any:
    return function(Log(part, "log"))


def _with_keys(part: Any, customer: Any) -> Any:
    return part.assign(**{_KEY: hash_ids(part[customer])})


def _polars_parts(frame: Any, customer: Any, spill: Any) -> Parts:
    """Stream the rows into a temporary file, dealt into parts by customer."""
    import polars as pl

    n_parts = frame.select(pl.len()).collect(engine="streaming").item() // _ROWS_PER_PART + 1
    pieces: dict[int, list[tuple[int, int]]] = {}
    for batch in batches_of(frame, _ROWS_PER_PART):
        keys = hash_ids(to_pandas(nw.from_native(batch[customer], series_only=True)))
        dealt = batch.with_columns(pl.Series(_KEY, keys % np.uint64(n_parts)))
        for (part,), rows in dealt.partition_by(_KEY, as_dict=True, include_key=False).items():
            content = rows.write_ipc(None, compression="lz4").getvalue()
            pieces.setdefault(part, []).append((spill.tell(), spill.write(content)))

    def read(start: int, length: int) -> Any:
        spill.seek(start)
        return pl.read_ipc(io.BytesIO(spill.read(length)))

    def each(function: Callable[[Log], Any]) -> list[Any]:
        return [
            _call(function, pl.concat([read(*at) for at in spans])) for spans in pieces.values()
        ]

    return Parts(Log(pl.DataFrame(schema=frame.collect_schema()), "log"), each, each)
