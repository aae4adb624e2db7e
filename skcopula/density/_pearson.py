"""The Pearson correlations that a copula implies on the data's own scale."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._margins.access import has_mean, staircase
from .._margins.base import Margin
from .._reading.columns import Column
from .._runtime.typing import Array

_TERMS = 600


def steps_and_variance(margin: Margin, column: Column) -> tuple[Array, Array, float]:
    """The places and heights of the quantile function's steps, and the margin's variance."""
    values, places, _ = staircase(margin, spacing=0.01)
    middle, ends = np.searchsorted(places, 0.0), np.concatenate([[-np.inf], places, [np.inf]])
    masses = np.abs(np.diff(special.ndtr(np.where(ends < 0, ends, -ends))))
    masses[middle] = 1 - np.delete(masses, middle).sum()
    with np.errstate(over="ignore", invalid="ignore"):
        squares = (np.sqrt(masses) * (values - masses @ values)) ** 2
    if not (has_mean(margin) and squares[1:][places > 30].sum() <= 1e-3 * squares.sum() < np.inf):
        raise ValueError(f"{column} has no variance under its margin, {margin!r}. Use spearman_.")
    return places, np.diff(values), float(squares.sum())


def gaussian_pearson(
    margins: Sequence[Margin], columns: Sequence[Column], correlations: Array
) -> Array:
    """Mehler's series: the sum over k of rho^k times the columns' k-th Hermite coefficients.

    The result is averaged over a stack of matrices.
    """
    coefs = np.empty((_TERMS, len(margins)))
    for j, (margin, column) in enumerate(zip(margins, columns, strict=True)):
        places, jumps, variance = steps_and_variance(margin, column)
        previous, term = 0 * places, np.exp(-0.5 * places**2) / np.sqrt(2 * np.pi)
        for k in range(_TERMS):
            coefs[k, j] = jumps @ term / np.sqrt((k + 1) * (variance or np.inf))
            previous, term = term, (places * term - np.sqrt(k) * previous) / np.sqrt(k + 1)
    result = np.zeros_like(correlations)
    for row in coefs[::-1]:
        result = (result + np.outer(row, row)) * correlations
    return np.where(np.eye(len(margins)), 1.0, np.clip(result.mean(axis=0), -1, 1))
