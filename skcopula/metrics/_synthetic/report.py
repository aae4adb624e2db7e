"""The figures of a synthetic table, beside those of fresh real rows."""

from itertools import combinations
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._reading.labels import find_column
from ..._runtime import Array, warn
from ...exceptions import DataWarning
from .closeness import copy_rate, dcr_share
from .fidelity import shape_errors, trend_errors
from .learners import detection_auc, utility
from .tables import Aligned, read_together

_MIN_ROWS, _MAX_COLUMNS, _MAX_CLASSES = 10, 300, 50
_MAX_LEARNT, _MAX_RECORDS, _MAX_QUERIES = 50_000, 20_000, 5000  # rows
_N_SHOWN = 5
_SIDES = ["synthetic", "real"]


class SyntheticReport(pd.DataFrame):
    """The frame that :func:`synthetic_report` returns. It displays the worst matches too."""

    _metadata: ClassVar[list[str]] = ["worst_columns", "worst_pairs", "identifiers"]

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{part.to_string()}".strip("\n") for title, part in self._parts()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><b>{title}</b></p>" * bool(title) + part.to_html() for title, part in self._parts()
        )

    def _parts(self) -> list[tuple[str, pd.DataFrame]]:
        parts = [
            ("", pd.DataFrame(self)),
            ("Columns that match worst", self.worst_columns.head(_N_SHOWN)),
            ("Pairs that match worst", self.worst_pairs.head(_N_SHOWN)),
        ]
        return [(title, part.round(3)) for title, part in parts if len(part)]


def synthetic_report(train: Any, synthetic: Any, holdout: Any, target: Any = None) -> pd.DataFrame:
    """Measure a synthetic table's fidelity and closeness, beside what fresh real rows score.

    ============== ==============================================================================
    shape_error    the columns' mean distance from ``train``: Kolmogorov-Smirnov for numbers and
                   dates, and total variation for labels
    trend_error    the pairs' mean distance: half the difference in correlation, or beside a label,
                   the total variation of the two-way table
    detection_auc  how well boosted trees tell the rows from ``holdout``. 0.5 is not at all
    dcr_share      the share of rows nearer to a training row than to one of as many held-out rows.
                   0.5 is ideal, and more suggests that training rows were learnt by heart
    copies         the share of rows that equal a row which is unique in ``train``
    utility        on ``holdout``, the AUC or R² of boosted trees that were trained on the rows
    ============== ==============================================================================

    Good figures are no guarantee of privacy.

    Parameters
    ----------
    train : array-like or frame of shape (n_train, n_features)
        The real rows that the generator saw, in up to 300 columns. Identifiers are left out.
    synthetic : array-like or frame of shape (n_synthetic, n_features)
        Its draws. Shape and trend errors fall with the number of rows, so for a fair comparison
        draw as many as ``holdout`` has.
    holdout : array-like or frame of shape (n_holdout, n_features)
        Real rows that it never saw.
    target : label or position, optional
        A column to predict from the others, for ``utility``.

    Returns
    -------
    DataFrame
        With those rows, and the columns "synthetic" and "real". The second has real rows in the
        place of the synthetic ones: held-out rows, or for detection and utility, training rows.

        It displays the heads of two attributes. ``worst_columns`` has each column's shape error,
        from the one that most exceeds that of real rows, and its fractions of missing values.
        ``worst_pairs`` has each pair's trend error. ``identifiers`` lists the columns left out.

    Examples
    --------
    >>> from skcopula import CopulaSynthesizer
    >>> from skcopula.datasets import load_penguins
    >>> from skcopula.metrics import synthetic_report
    >>> X = load_penguins()
    >>> synthetic = CopulaSynthesizer(None, random_state=0).fit(X[::2]).sample(172)
    >>> synthetic_report(X[::2], synthetic, X[1::2]).loc["copies"].tolist()
    [0.0, 0.0]
    """
    data = read_together(train=train, synthetic=synthetic, holdout=holdout)
    _check_sizes(data)
    position = None if target is None else _find_target(data, target)
    (real, drawn, fresh), is_label = data.tables, data.is_label
    labels = [column.label for column in data.columns]
    columns, pairs = (
        pd.DataFrame(np.transpose([errors(real, rows, is_label) for rows in (drawn, fresh)]))
        for errors in (shape_errors, trend_errors)
    )
    columns.columns = pairs.columns = _SIDES
    columns.index = pd.Index(labels, tupleize_cols=False)
    names = pd.DataFrame(combinations(labels, 2), columns=[0, 1])
    pairs.index = pd.MultiIndex.from_frame(names, names=[None, None])
    copies = [copy_rate(rows, real) for rows in (drawn, fresh)]
    if copies[1] > 0.5:
        warn(
            f"{copies[1]:.0%} of the rows of holdout are also in train, so the figures for real "
            "rows are too good. Give rows that the generator never saw.",
            DataWarning,
        )
    missing = {
        "missing_synthetic": np.isnan(drawn).mean(0),
        "missing_train": np.isnan(real).mean(0),
    }
    # Shuffled, the first rows of each table are a sample of it.
    real, drawn, fresh = map(np.random.default_rng(0).permutation, data.tables)
    size = min(len(real), len(drawn), len(fresh), _MAX_LEARNT)
    figures = {
        "shape_error": columns.mean().tolist(),
        "trend_error": pairs.mean().tolist(),
        "detection_auc": [
            detection_auc(fresh[:size], rows[:size], is_label) for rows in (drawn, real)
        ],
        "dcr_share": _dcr_shares(real, drawn, fresh, is_label),
        "copies": copies,
    }
    if position is not None:
        classes = _classes(data, position)
        figures["utility"] = [
            utility(rows[:_MAX_LEARNT], fresh[:_MAX_LEARNT], is_label, position, classes)
            for rows in (drawn, real)
        ]
    report = SyntheticReport(list(figures.values()), list(figures), _SIDES)
    report.worst_columns, report.worst_pairs = map(_worst_first, (columns.assign(**missing), pairs))
    report.identifiers = data.identifiers
    return report


def _check_sizes(data: Aligned) -> None:
    for name, rows in zip(("train", "synthetic", "holdout"), data.tables, strict=True):
        if len(rows) < _MIN_ROWS:
            raise ValueError(f"{name} has {len(rows)} rows. Give at least {_MIN_ROWS}.")
    if len(data.columns) > _MAX_COLUMNS:
        raise ValueError(
            f"train has {len(data.columns):,} columns, and the report compares every pair of up to "
            f"{_MAX_COLUMNS}. Report on groups of columns."
        )


def _find_target(data: Aligned, target: Any) -> int:
    """Its position among the columns that are compared."""
    labels = [column.label for column in data.columns]
    label = data.labels[find_column(data.labels, target, "target")]
    if label in data.identifiers or len(labels) < 2:
        raise ValueError(
            f"target={target!r} is an identifier, or the only column. Name one that the others "
            "can predict."
        )
    return labels.index(label)


def _classes(data: Aligned, position: int) -> Array | None:
    """The values of a target that holds labels, or two numbers."""
    values = np.unique(np.concatenate([rows[:, position] for rows in data.tables]))
    values = values[~np.isnan(values)]
    if data.is_label[position] and values.size > _MAX_CLASSES:
        raise ValueError(
            f"{data.columns[position]} has {values.size:,} labels, and a target may have up to "
            f"{_MAX_CLASSES}. Merge the rare ones, or name another column."
        )
    return values if data.is_label[position] or values.size <= 2 else None


def _dcr_shares(real: Array, drawn: Array, fresh: Array, is_label: Array) -> list[float]:
    """For fresh rows, half of the held-out ones are measured against the other half."""
    ranges = np.nan_to_num(np.fmax.reduce(real) - np.fmin.reduce(real))
    queries, others = np.array_split(fresh, 2)
    dcr_shares = []
    for rows, records in (drawn, fresh), (queries, others):
        size = min(len(real), len(records), _MAX_RECORDS)
        arguments = real[:size], records[:size], is_label, np.where(ranges > 0, ranges, 1)
        dcr_shares.append(dcr_share(rows[:_MAX_QUERIES], *arguments))
    return dcr_shares


def _worst_first(errors: pd.DataFrame) -> pd.DataFrame:
    return errors.iloc[np.argsort((errors.real - errors.synthetic).to_numpy(), kind="stable")]
