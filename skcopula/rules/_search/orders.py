"""Finding columns that are never above others."""

import numpy as np
from scipy import sparse, special, stats

from ..._runtime import Array
from .._order import Order
from .rows import MIN_EXPECTED, Rows

_PROBE_ROWS, _MAX_ROWS, _N_SIMULATED = 200, 5000, 4096
_MIN_OVERLAP = 0.05  # the fraction of rows that would break the order under independence
_TAIL_LENGTHS = 4.0  # from the least difference down to 0, for no new row to be expected there


def find_orders(rows: Rows, implied: list[tuple[int, int]], related: list[set[int]]) -> list[Order]:
    """The orders that follow neither from each other nor from the ``implied`` ones."""
    positions = [
        j for j in rows.varying if rows.columns[j].role == "ordered" and rows.levels[j].size > 2
    ]
    probe, pairs = rows.probe[:_PROBE_ROWS], list[tuple[int, int]]()
    for j in positions:
        is_refuted = np.sum(probe[:, [j]] > probe, axis=0) > 0
        pairs += [
            (j, k)
            for k in positions
            if not is_refuted[k]
            and rows.levels[j][-1] > rows.levels[k][0]
            and rows.columns[j].scale == rows.columns[k].scale
            and not any({j, k} <= columns for columns in [{j}, *related])
            and _is_order(rows, j, k)
        ]
    is_edge = np.zeros((len(rows.columns),) * 2, dtype=bool)
    for j, k in [*implied, *pairs]:
        is_edge[j, k] = not is_edge[k, j]
    orders = []
    for j, k in (pair for pair in pairs if is_edge[pair] and pair not in implied):
        # A path through a column with missing values would leave some rows unordered.
        is_known = np.isnan(rows.values[:, [j, k]]).any(axis=1) | ~np.isnan(rows.values).T
        through = np.union1d(np.flatnonzero(is_known.all(axis=1)), [j, k])
        is_edge[j, k] = False
        graph = sparse.csr_array(is_edge[np.ix_(through, through)])
        reached = sparse.csgraph.breadth_first_order(
            graph, np.searchsorted(through, j), True, False
        )
        if k not in through[reached]:
            is_edge[j, k] = True
            orders.append(Order(rows.label(j), rows.label(k)))
    return orders


def _is_order(rows: Rows, j: int, k: int) -> bool:
    """Whether it always holds, although the two ranges overlap, and will in new rows too.

    It will if the differences stay far from 0, or if they stop at 0 where a Gaussian copula would
    have them cross it. Between dates, the overlap is evidence enough.
    """
    observed = np.flatnonzero(~np.isnan(rows.values[:, j]) & ~np.isnan(rows.values[:, k]))
    first, second = rows.values[observed[:_MAX_ROWS], j], rows.values[observed[:_MAX_ROWS], k]
    n_rows = observed.size
    if n_rows < MIN_EXPECTED:
        return False
    overlap = np.searchsorted(np.sort(second), first).mean() / first.size
    if overlap < max(_MIN_OVERLAP, MIN_EXPECTED / n_rows):
        return False
    if (rows.values[:, j] > rows.values[:, k]).any():
        return False
    lowest = np.sort(second - first)[: max(first.size // 10, 5)]
    tail_length = (lowest[-1] - lowest[0]) / np.log(lowest.size)
    return bool(
        rows.columns[j].scale == "dates"
        or lowest[0] > _TAIL_LENGTHS * tail_length
        or _crossing_rate(first, second) * n_rows >= 2 * MIN_EXPECTED  # the copula is a rough guide
    )


def _crossing_rate(first: Array, second: Array) -> float:
    """P(first > second) under the empirical margins and the correlation of their normal scores."""
    scores = special.ndtri(stats.rankdata([first, second], axis=1) / (first.size + 1))
    rho = np.corrcoef(scores)[0, 1]
    points = stats.qmc.Sobol(2, scramble=False).random(_N_SIMULATED).T + 0.5 / _N_SIMULATED
    mixed = special.ndtr(np.array([rho, np.sqrt(max(1 - rho**2, 0))]) @ special.ndtri(points))
    draws = [
        np.quantile(cells, levels, method="inverted_cdf")
        for cells, levels in [(first, points[0]), (second, mixed)]
    ]
    return float(np.mean(draws[0] > draws[1]))
