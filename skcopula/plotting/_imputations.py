"""Imputed beside observed values."""

from typing import Any

import numpy as np

from .._joint.joint import joint_of
from .._reading.columns import Column
from .._reading.frames import read_table
from .._reading.missing_codes import blank_out
from .._reading.refill import find_missing
from .._runtime import Array
from ._axes import MAX_PANELS, get_panels
from ._comparison import add_legend, compare_samples


def plot_imputations(imputer: Any, X: Any, *, columns: Any = None, axes: Any = None) -> Any:
    """Plot each incomplete column's imputed values beside its observed ones.

    They differ if whether a value is missing depends on other columns, and that is no fault. Look
    for values that cannot be, for a shape that nothing explains, and for copies that disagree.

    Parameters
    ----------
    imputer : fitted MultipleImputer or CopulaImputer
        Each of its copies gets a line, or for levels a dot.
    X : array-like, sparse matrix or frame of shape (n_samples, n_features)
        The table, with its missing values.
    columns : label, position or list of them, optional
        The columns to show, up to 24. By default, the 24 with the most missing values.
    axes : sequence of matplotlib Axes, optional
        Where to draw, with one for each column.

    Returns
    -------
    ndarray of matplotlib Axes, with one for each column
    """
    if not (hasattr(imputer, "impute") and hasattr(imputer, "missing_values")):
        raise TypeError(
            f"imputer is a {type(imputer).__name__}. Give the fitted MultipleImputer or "
            "CopulaImputer itself, and the table with its missing values."
        )
    copies = imputer.impute(X)
    joint = joint_of(imputer.density_)
    fitted = joint.columns[: imputer.n_features_in_]  # without those that rules add
    table = read_table(imputer, blank_out(X, imputer.missing_values), fitted)
    missing = [find_missing(table, j) for j in range(table.shape[1])]
    positions = _chosen(
        joint.columns, missing, None if columns is None else joint.positions(columns)
    )
    imputed: dict[int, list[Array]] = {j: [] for j in positions}
    for copy in copies if isinstance(copies, list) else [copies]:
        filled = read_table(imputer, blank_out(copy, imputer.missing_values), fitted)
        for j in positions:
            imputed[j].append(filled.column(j)[missing[j]])
    axes = get_panels(axes, len(positions), "column")
    for ax, j in zip(axes, positions, strict=True):
        compare_samples(ax, joint.columns[j], table.column(j), imputed[j], ("Observed", "Imputed"))
        ax.set_title(f"{missing[j].sum():,} missing", fontsize="medium")
    add_legend(axes[0])
    return axes


def _chosen(columns: list[Column], missing: list[Array], named: list[int] | None) -> list[int]:
    counts = np.array([flags.sum() for flags in missing])
    if named is None:
        named = sorted(np.argsort(-counts, kind="stable")[: min((counts > 0).sum(), MAX_PANELS)])
    for j in (j for j in named if not counts[j]):
        raise ValueError(f"{columns[j]} has no missing value in X. Leave it out of columns.")
    if not named:
        raise ValueError("No column to show has a missing value. Give X as it was before imputing.")
    return named
