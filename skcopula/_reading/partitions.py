"""Applying a function to each partition of a Dask frame or a polars lazy frame."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from copy import deepcopy
from functools import partial, reduce, wraps
from typing import Any, TypeVar, cast

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.utils.validation import check_is_fitted

from .._runtime import show
from .frames import to_pandas
from .labels import match_labels
from .lazy_logs import batches_of, is_lazy
from .refill import holds_long_integers

_Method = TypeVar("_Method", bound=Callable[..., Any])
_Summary = TypeVar("_Summary")
_BATCH_CELLS = 2_000_000


def by_partition(label: str | None = None) -> Callable[[_Method], _Method]:
    """Let a method that returns numbers for each row of X take a lazy frame, and return one.

    Its one column has this label. Without a label, it has those of ``get_feature_names_out``.
    """

    def decorate(method: _Method) -> _Method:
        @wraps(method)
        def on_any_frame(model: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
            if not is_lazy(X):
                return method(model, X, *args, **kwargs)
            check_is_fitted(model)
            if any(map(np.ndim, [*args, *kwargs.values()])):
                raise ValueError(
                    f"X is a lazy frame, so {method.__name__} cannot take a value for each row. "
                    "Give one value for all, or collect X."
                )
            container = getattr(model, "_sklearn_output_config", {}).get("transform")
            if not label and (container or get_config()["transform_output"]) != "default":
                raise ValueError(
                    "X is a lazy frame, and set_output or scikit-learn's transform_output asks for "
                    "one in memory. Call set_output(transform='default'), or collect X."
                )
            labels = [label] if label else model.get_feature_names_out().tolist()
            # A copy, so that a later fit does not change what is still to be computed.
            answer = partial(getattr(deepcopy(model), method.__name__), **kwargs)
            function = partial(_numbers, answer, args, labels)
            return _map(X, function, _frame_like(no_rows(X), np.empty((0, len(labels))), labels))

        return cast(_Method, on_any_frame)

    return decorate


def fill_by_partition(X: Any, fill: Callable[[Any], Any], fractional: Sequence[Hashable]) -> Any:
    """The lazy frame of each partition as ``fill`` returns it.

    All partitions must have the same types, and those are declared before any is read. So columns
    of integers become floats if they are among ``fractional``, and must otherwise stay integers.
    """
    empty = no_rows(X)
    labels, types = list(empty.columns), nw.from_native(empty).schema
    places = (place for place in match_labels(labels, fractional) if place is not None)
    floats = [labels[place] for place in places if types[labels[place]].is_integer()]
    floats += [label for label in labels if str(empty[label].dtype) == "Null"]  # polars' empty type
    return _map(X, partial(_filled, fill, floats), _as_floats(empty, floats))


def reduce_partitions(
    X: Any,
    summarize: Callable[[Any, int], _Summary],
    merge: Callable[[_Summary, _Summary], _Summary],
    lengths: Sequence[int] = (),
) -> _Summary | None:
    """Merge ``summarize(partition, first_row)`` in order, in a balanced tree. None if X is empty.

    A Dask frame's ``first_row`` is 0, unless the ``lengths`` of its partitions are given.
    """
    if not nw.dependencies.is_dask_dataframe(X):
        batches = batches_of(X, max(_BATCH_CELLS // max(len(no_rows(X).columns), 1), 1))
        return _merge_pairwise(_with_first_rows(summarize, batches), merge)
    from dask import delayed

    parts = X.to_delayed()
    first_rows = np.cumsum([0, *(lengths or [0] * len(parts))]).tolist()
    summaries = map(delayed(summarize), parts, first_rows)
    return _merge_pairwise(summaries, delayed(merge)).compute()


def _with_first_rows(
    summarize: Callable[[Any, int], _Summary], batches: Iterable[Any]
) -> Iterator[_Summary]:
    first_row = 0
    for batch in batches:
        yield summarize(batch, first_row)
        first_row += len(batch)


def _merge_pairwise(items: Iterable[Any], merge: Callable[[Any, Any], Any]) -> Any:
    """Each item passes through a logarithmic number of merges, and as few are held at once."""
    stack: list[Any] = []
    for count, item in enumerate(items, 1):
        while count % 2 == 0:
            item, count = merge(stack.pop(), item), count // 2
        stack.append(item)
    return reduce(merge, stack) if stack else None


def _map(X: Any, function: Callable[[Any], Any], empty: Any) -> Any:
    """``empty`` has the columns and types of the results."""
    each = partial(_unless_empty, function, empty)
    if nw.dependencies.is_dask_dataframe(X):
        return X.map_partitions(each, meta=empty)
    # A filter or a selection on the result must not be applied to the model's input.
    pushdowns = dict.fromkeys(["predicate_pushdown", "projection_pushdown"], False)
    return X.map_batches(each, schema=empty.schema, streamable=True, **pushdowns)


def _unless_empty(function: Callable[[Any], Any], empty: Any, part: Any) -> Any:
    return function(part) if len(part) else empty


def no_rows(X: Any) -> Any:
    """An empty frame in memory, with the same columns."""
    if nw.dependencies.is_dask_dataframe(X):
        return X._meta
    return nw.get_native_namespace(X).DataFrame(schema=X.collect_schema())


def _numbers(
    answer: Callable[..., Any], args: tuple[Any, ...], labels: list[str], part: Any
) -> Any:
    values = np.asarray(answer(part, *args), dtype=float)
    return _frame_like(part, values.reshape(len(part), len(labels)), labels)


def _frame_like(part: Any, values: Any, labels: list[str]) -> Any:
    if isinstance(part, pd.DataFrame):
        return pd.DataFrame(values, part.index, labels)
    return type(part)(dict(zip(labels, values.T, strict=True)))


def _filled(fill: Callable[[Any], Any], floats: list[Hashable], part: Any) -> Any:
    for label in floats:
        if holds_long_integers(to_pandas(nw.from_native(part).get_column(label))):
            raise ValueError(
                f"Column {show(label)} holds integers beyond 2**53, which would lose digits as "
                "floats. Leave it out of `columns`, or use strategy='median'."
            )
    result = _as_floats(fill(part), floats)
    before, after = (nw.from_native(frame).schema for frame in (part, result))
    for label in set(before).difference(floats):
        if before[label].is_integer() and not after[label].is_integer():
            raise ValueError(
                f"Column {show(label)} holds integers, and had no missing value in the fit, but "
                "now needs a fill that is no integer. A lazy frame's types cannot change once it "
                "runs. Cast the column to floats first, or use strategy='median'."
            )
        is_retyped = str(part[label].dtype) != str(result[label].dtype)
        if is_retyped and nw.from_native(part).get_column(label).is_null().all():
            raise ValueError(
                f"Column {show(label)} is empty and has the type {before[label]}, but its fills "
                f"have the type {after[label]}. A lazy frame's types cannot change once it runs. "
                "Give the column's type when you read the file, or cast it."
            )
    return result


def _as_floats(frame: Any, labels: list[Any]) -> Any:
    if not labels:
        return frame
    return nw.from_native(frame).with_columns(nw.col(labels).cast(nw.Float64)).to_native()
