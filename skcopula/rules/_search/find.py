"""The search for all kinds of rule."""

from typing import Any

import numpy as np

from ..._reading.arguments import read_weights
from ..._reading.frames import Table, read_columns
from ..._reading.kinds import Kinds
from ..._runtime import Array
from .._base import Rule
from .._determines import Determines
from .._totals import Sum
from .conditions import find_conditions
from .dependencies import find_dependencies
from .orders import find_orders
from .rows import Rows
from .totals import find_totals

_MAX_COLUMNS = 300


def find_rules(X: Any, sample_weight: Any = None) -> list[Rule]:
    """Find the rules that every row of a table keeps.

    A pattern counts only if about 15 rows would be expected to break it, were it no rule. So a
    small table has few, and an order between two ranges that barely overlap is none. A rule that
    follows from the others is left out. Read the list before you rely on it: one wrong row hides a
    rule, and a rule of these rows need not be one of the business.

    Parameters
    ----------
    X : array-like, sparse matrix or frame of shape (n_samples, n_features)
        The table, of up to 300 columns. Missing values break no rule. Text that nearly all differs
        is in none.
    sample_weight : array-like of shape (n_samples,), optional
        Frequency weights.

    Returns
    -------
    list of rules
        Its repr is Python, to paste and edit.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skcopula.rules import find_rules
    >>> X = pd.DataFrame(np.random.default_rng(0).poisson(9, (100, 2)), columns=["web", "shop"])
    >>> find_rules(X.assign(orders=X.web + X.shop))
    [Sum(['web', 'shop'], total='orders')]
    """
    table = read_columns(
        X, lambda labels: range(check_size(len(labels))), Kinds(identifiers="omit")
    )
    return search(table, read_weights(X, sample_weight, table.n_rows))


def check_size(n_columns: int) -> int:
    """Pass the number on, unless there are too many columns to search."""
    if n_columns > _MAX_COLUMNS:
        raise ValueError(
            f"X has {n_columns:,} columns, and the search for rules takes up to {_MAX_COLUMNS}. "
            "Call find_rules on groups of related columns, and pass an estimator that list, or "
            "rules=None."
        )
    return n_columns


def search(table: Table, weights: Array) -> list[Rule]:
    """Equalities first, since a column that one of them gives needs no other rule."""
    check_size(table.shape[1])
    rows = Rows(table, weights)
    labels = [column.label for column in table.columns]
    totals = find_totals(rows)
    terms = [rule._positions(labels) for rule in totals]
    related = [set(positions) for positions in terms]
    has_total = [not rule._has_fixed_total(labels) for rule in totals]
    computed = {each[-1] for each, is_column in zip(terms, has_total, strict=True) if is_column}
    determinants = {
        k: j
        for k, j in find_dependencies(rows, computed).items()
        if not any({j, k} <= columns for columns in related) and not _marks_zeros(rows, j, k)
    }
    computed |= set(determinants)
    related += [{j, k} for k, j in determinants.items()]
    parts_below_totals = [
        (j, positions[-1])
        for rule, positions, is_column in zip(totals, terms, has_total, strict=True)
        if isinstance(rule, Sum) and is_column
        for j in positions[:-1]
        if all(rows.levels[other][0] >= 0 for other in positions[:-1] if other != j)
    ]
    return [
        *totals,
        *(Determines(labels[j], labels[k]) for k, j in determinants.items()),
        *find_conditions(rows, computed, related),
        *find_orders(rows, parts_below_totals, related),
    ]


def _marks_zeros(rows: Rows, amount: int, flag: int) -> bool:
    """Whether a flag only says that an amount is not 0, which ``OnlyIf`` states better."""
    if rows.columns[amount].levels or not rows.levels[flag].size == 2 < rows.levels[amount].size:
        return False
    values, flags = rows.values[:, [amount, flag]].T
    return np.unique(flags[(np.abs(values) > 0) & ~np.isnan(flags)]).size == 1
