"""Standardised features, and coordinates in which a regression on them is well conditioned."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from ..._reading.covariates import Covariate, redundancies, standardise
from ..._reading.design import DesignMatrix, SlopeBlock
from ..._runtime import Array, chunks
from .._families.protocol import RegressionFamily

CHUNK_CELLS = 100_000  # of features handled at once, so that they stay in the cache


class Basis(NamedTuple):
    """A map from f coordinates to an intercept and q slopes.

    The coordinates are coefficients of orthonormal combinations of the features, so near
    collinearity does not slow Newton's method, and a flat direction is the likelihood's own.
    """

    matrix: Array  # (1 + q, f); the row of a redundant feature is 0
    problems: list[str]  # a sentence on each redundant feature


@dataclass(frozen=True, eq=False)
class Features:
    """The training rows' features, which all outcomes with the same covariates share."""

    z: Array  # (n, q): (raw features - means) / scales
    names: list[str]
    means: Array
    scales: Array
    weights: Array
    l2: float  # the penalty on the sum of squared slopes of z

    @classmethod
    def of(cls, raw: Array, names: list[str], weights: Array, l2: float = 0.0) -> Self:
        """Standardise raw features in place."""
        return cls(raw, names, *standardise(raw, weights), weights, l2)

    def take(self, rows: Array, weights: Array) -> "Features":
        """Some rows, with other weights."""
        return Features(self.z[rows], self.names, self.means, self.scales, weights, self.l2)

    def basis(self, rows: Array) -> Basis:
        """The basis for a regression on the rows in a mask."""
        return self._basis_of_all if rows.all() else self._basis(self.weights * rows)

    @cached_property
    def _basis_of_all(self) -> Basis:
        return self._basis(self.weights)

    def _basis(self, weights: Array) -> Basis:
        size, total = len(self.names), weights.sum() or 1.0
        means, gram = weights @ self.z / total, np.zeros((size, size))
        for rows in chunks(weights.size, CHUNK_CELLS // (size + 1)):
            centred = self.z[rows] - means
            gram += (centred.T * weights[rows]) @ centred / total
        held, problems = redundancies(gram, self.names, penalised=self.l2 > 0)
        free = np.flatnonzero(~held)
        ridge = (2 * self.l2 / total + 1e-12) * np.eye(free.size)
        matrix = np.zeros((1 + size, 1 + free.size))
        matrix[1 + free, 1:] = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(free, free)] + ridge)).T
        matrix[0] = np.append(1.0, -means @ matrix[1:, 1:])
        return Basis(matrix, problems)


def design_of(
    family: RegressionFamily, n_predictors: int, names: list[str], means: Array, scales: Array
) -> DesignMatrix:
    """The layout of theta: the family's intercepts, then all slopes of each sloped predictor."""
    blocks = [SlopeBlock("", k, range(len(names))) for k in family.sloped]
    covariates = [Covariate(name, None) for name in names]
    return DesignMatrix(n_predictors, blocks, covariates, means, scales)


def basis_of(design: DesignMatrix, bases: dict[int, Array]) -> Array:
    """The map from coordinates to theta, given the basis of each sloped predictor."""
    blocks = [bases.get(k, np.ones((1, 1))) for k in range(design.n_predictors)]
    by_predictor = np.argsort(design.predictor, kind="stable")
    return linalg.block_diag(*blocks)[np.argsort(by_predictor)]
