"""Finding sums and products."""

from collections.abc import Iterator

import numpy as np

from ..._runtime import Array
from .._totals import Product, Sum, Total
from .rows import MIN_EXPECTED, Rows

_TRIPLE_ROWS = 100
_SCREENING_ERROR = 0.02  # relative, and loose: candidates are checked exactly

# The positions of the terms, and of the total. A float is a fixed total.
Relation = tuple[list[int], int | float]


def find_totals(rows: Rows) -> list[Total]:
    """The shortest sums and products, of which none follows from the others."""
    quantities = [j for j in rows.varying if rows.columns[j].role == "ordered"]
    summed = [j for j in quantities if not rows.columns[j].scale.startswith("the levels")]
    multiplied = [j for j in summed if rows.columns[j].scale == "numbers"]
    positive = [j for j in multiplied if rows.levels[j][0] >= 0 and rows.levels[j].size > 2]
    logs = np.log(np.where(rows.probe > 0, rows.probe, np.nan))
    sums = [*_triples(rows, summed, np.add), *_linear_relations(rows.probe, summed)]
    products = [
        *_triples(rows, multiplied, np.multiply),
        *(each for each in _linear_relations(logs, positive) if isinstance(each[1], int)),
    ]
    sums = [(terms, total) for terms, total in sums if len(set(terms)) == len(terms)]
    products = [  # a flag is its own square
        (terms, total)
        for terms, total in products
        if len(set(terms)) > 1 or (len(terms) > 1 and rows.levels[terms[0]].size > 2)
    ]
    return [*_independent(rows, sums, Sum), *_independent(rows, products, Product)]


def _triples(rows: Rows, positions: list[int], operation: np.ufunc) -> Iterator[Relation]:
    """Candidates for a + b = c or a b = c. These need no complete rows, and no positive ones."""
    cells = rows.probe[:_TRIPLE_ROWS, positions]
    slack = np.array([rows.variable(j).rounding_error for j in positions]) * 3
    for a in range(len(positions)):
        b, c = np.indices((len(positions) - a, len(positions))).reshape(2, -1) + np.c_[[a, 0]]
        b, c = b[is_other := (c != a) & (c != b)], c[is_other]
        n_tested = np.zeros(b.size)
        for row in cells:
            error = np.abs(operation(row[a], row[b]) - row[c])
            is_kept = ~(error > slack[c] + 1e-6 * (np.abs(row[c]) + np.abs(row[a])))
            b, c, n_tested = b[is_kept], c[is_kept], (n_tested + (np.abs(row[c]) > error))[is_kept]
            if not b.size:
                break
        for second, total in zip(b[n_tested > 0], c[n_tested > 0], strict=True):
            yield [positions[a], positions[second]], positions[total]


def _linear_relations(probe: Array, positions: list[int]) -> Iterator[Relation]:
    """Candidates of any length, among the complete rows of ever fewer columns."""
    is_observed = ~np.isnan(probe)
    positions, n_rows = sorted(positions, key=lambda j: -is_observed[:, j].sum()), 0
    for count in range(len(positions), 1, -1):
        is_complete = is_observed[:, positions[:count]].all(axis=1)
        if is_complete.sum() > max(1.5 * n_rows, 5):
            n_rows, kept = is_complete.sum(), sorted(positions[:count])
            yield from _dependent_columns(probe[is_complete][:, kept], kept)


def _dependent_columns(cells: Array, positions: list[int]) -> Iterator[Relation]:
    """Regress each column on the smaller ones, and round the coefficients of a perfect fit."""
    centred = cells - cells.mean(axis=0)
    norms, basis = np.linalg.norm(centred, axis=0), list[int]()
    gram = centred.T @ centred
    for k in np.argsort(np.abs(cells).mean(axis=0), kind="stable"):
        if norms[k] <= 1e-12 * np.abs(cells[:, k]).max():
            continue
        scales = norms[basis]
        correlations = gram[np.ix_(basis, basis)] / np.outer(scales, scales)
        coefs = np.linalg.solve(correlations, gram[basis, k] / scales) / scales
        unexplained = 1 - gram[basis, k] @ coefs / norms[k] ** 2
        if unexplained < _SCREENING_ERROR**2:
            powers = np.zeros(len(positions), dtype=int)
            # A column that adds no more than the error has a coefficient that is noise.
            matters = (
                np.abs(coefs) * scales
                > 3 * np.sqrt(abs(unexplained)) * norms[k] / len(cells) ** 0.5
            )
            powers[basis], powers[k] = np.round(np.clip(coefs, -4, 4)) * matters, -1
            residuals = cells @ powers
            if (
                residuals.std() * len(cells) ** 0.5
                < 2 * np.sqrt(max(unexplained, 1e-12)) * norms[k]
            ):
                yield from _as_relations(powers, residuals, positions)
                continue
        if unexplained > 1e-10:
            basis.append(k)


def _as_relations(powers: Array, residuals: Array, positions: list[int]) -> Iterator[Relation]:
    """Read sum_j powers_j x_j = c as a total, if one side is a single column or a number."""
    left, right = (np.repeat(positions, np.maximum(sign * powers, 0)).tolist() for sign in (1, -1))
    if not left:
        yield right, float(f"{-np.median(residuals):.6g}")
    elif len(right) == 1:
        yield left, right[0]
    elif len(left) == 1:
        yield right, left[0]


def _independent(
    rows: Rows, candidates: list[Relation], kind: type[Sum] | type[Product]
) -> Iterator[Total]:
    """Those that hold and are no linear combination of shorter ones, in their terms or logs."""
    basis = np.zeros((0, len(rows.columns) + 1))
    for terms, total in sorted(candidates, key=lambda relation: len(relation[0])):
        vector = np.bincount(terms, minlength=basis.shape[1]).astype(float)
        vector[total if isinstance(total, int) else -1] -= 1 if isinstance(total, int) else total
        vector -= basis.T @ (basis @ vector)
        if np.linalg.norm(vector) < 1e-6:
            continue
        labels = [rows.label(j) for j in terms]
        if isinstance(total, int):
            rule = kind(labels, rows.label(total))
        else:  # beside positions, a whole number would name a column
            rule = kind(
                labels, int(total) if total.is_integer() and isinstance(labels[0], str) else total
            )
        is_tested, is_broken = rows.check(rule)
        if not is_broken.any() and _n_informative(rows, is_tested, terms, total) >= MIN_EXPECTED:
            basis = np.vstack([basis, vector / np.linalg.norm(vector)])
            yield rule


def _n_informative(rows: Rows, is_tested: Array, terms: list[int], total: int | float) -> float:
    """The tested rows that are not the commonest in all columns at once, nor in the total."""
    positions = [total] if isinstance(total, int) else terms
    cells, weights = rows.values[is_tested], rows.weights[is_tested]
    if any(np.unique(cells[:, j]).size < 2 for j in [*terms, *positions]):
        return 0.0
    patterns = np.unique(cells[:, positions], axis=0, return_inverse=True)[1].ravel()
    return float(weights.sum() - np.bincount(patterns, weights).max())
