"""The design matrix of a model in which covariates act on several parameters.

Each of K parameters has a linear predictor, such as its log. For row i,

    eta[i, k] = theta[k] + sum of theta[j] * z[i, feature of j], over the slopes j of predictor k,

where z holds the features, standardised to weighted mean 0 and variance 1. So theta has p entries:
the K intercepts, and then the slopes, block by block. Estimation works on this scale, where units
do not matter, and :meth:`DesignMatrix.to_raw` converts to the user's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._runtime import Array
from .covariates import Covariate, feature_names, find_redundant, standardise


class SlopeBlock(NamedTuple):
    """The slopes of some features in one linear predictor.

    Attributes
    ----------
    name : str
        Labels the slopes, as in ``purchase[age]``.
    predictor : int
        Which linear predictor they enter.
    features : sequence of int
        Their columns of z.
    sign : {1, -1}
        Slopes are reported times this, for a parameter that is the inverse of what users read.
    role : str
        Names the covariates in a warning, if ``name`` does not. Blocks with one role must have the
        same features, and share one check for collinearity.
    """

    name: str
    predictor: int
    features: Sequence[int]
    sign: int = 1
    role: str = ""


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """Which features enter which linear predictor, and how they are standardised. It holds no rows.

    Attributes
    ----------
    n_predictors : int
        K.
    blocks : sequence of SlopeBlock
        The slopes, in the order of theta.
    covariates : sequence of Covariate
        The columns from which the features are coded.
    means, scales : ndarray of shape (n_features,)
        z is (raw features - means) / scales.
    """

    n_predictors: int
    blocks: Sequence[SlopeBlock]
    covariates: Sequence[Covariate]
    means: Array
    scales: Array

    @classmethod
    def of(
        cls, n_predictors: int, blocks: Sequence[SlopeBlock], covariates: Sequence[Covariate]
    ) -> Self:
        """A design whose features are not yet standardised."""
        size = len(feature_names(covariates))
        return cls(n_predictors, blocks, covariates, np.zeros(size), np.ones(size))

    @cached_property
    def predictor(self) -> Array:
        """The linear predictor that each entry of theta enters, of shape (p,)."""
        of_slopes = [block.predictor for block in self.blocks for _ in block.features]
        return np.array([*range(self.n_predictors), *of_slopes], dtype=np.int64)

    @cached_property
    def feature(self) -> Array:
        """The column of z that each slope multiplies, of shape (p - K,)."""
        return np.array([j for block in self.blocks for j in block.features], dtype=np.int64)

    @cached_property
    def entries(self) -> list[Array]:
        """For each predictor, its entries of theta: the intercept, then the slopes."""
        return [np.flatnonzero(self.predictor == k) for k in range(self.n_predictors)]

    @property
    def size(self) -> int:
        """The length p of theta."""
        return self.predictor.size

    @property
    def slope_names(self) -> list[str]:
        """A label for each slope, such as ``purchase[age]``."""
        names = feature_names(self.covariates)
        return [f"{block.name}[{names[j]}]" for block in self.blocks for j in block.features]

    def fit_in_place(
        self, features: Array, weights: Array, *, penalised: bool = False
    ) -> tuple[Self, Array]:
        """Overwrite raw features of shape (n, n_features) with z, and find what can be estimated.

        Returns the design with its means and scales, and a mask of shape (p,). The mask leaves out,
        with a warning, the slopes of constant features, and unless ``penalised``, collinear ones.
        """
        means, scales = standardise(features, weights)
        gram = (features.T * (weights / weights.sum())) @ features
        names, redundant = feature_names(self.covariates), dict[str, Array]()
        fixed = [np.zeros(self.n_predictors, dtype=bool)]
        for block in self.blocks:
            role, columns = block.role or block.name, list(block.features)
            if role not in redundant:
                part, labels = gram[np.ix_(columns, columns)], [names[j] for j in columns]
                redundant[role] = find_redundant(part, labels, role, penalised=penalised)
            fixed.append(redundant[role])
        return replace(self, means=means, scales=scales), ~np.concatenate(fixed)

    def standardised(self, features: Array) -> Array:
        """The z of other rows, from their raw features."""
        return (features - self.means) / self.scales

    def start(self, intercepts: Array) -> Array:
        """A theta with these intercepts, and slopes of 0."""
        return np.append(intercepts, np.zeros(self.feature.size))

    def ridge(self, l2: float) -> Array:
        """The precision, of shape (p, p), of the penalty ``l2`` times the sum of squared slopes."""
        return np.diag(2.0 * l2 * (np.arange(self.size) >= self.n_predictors))

    def slopes(self, theta: Array) -> Array:
        """The slopes as a matrix B of shape (K, n_features), so that eta = intercepts + z B'."""
        matrix, k = np.zeros((self.n_predictors, self.means.size)), self.n_predictors
        matrix[self.predictor[k:], self.feature] = theta[k:]
        return matrix

    def linear_predictors(self, theta: Array, z: Array) -> Array:
        """Each row's eta, of shape (n, K)."""
        return theta[: self.n_predictors] + (self.slopes(theta) @ z.T).T

    def columns(self, z: Array) -> list[Array]:
        """For each predictor, what its ``entries`` multiply, of shape (n_entries, n)."""
        columns = [np.empty((entries.size, len(z))) for entries in self.entries]
        for column, entries in zip(columns, self.entries, strict=True):
            column[0] = 1.0
            for row, j in enumerate(self.feature[entries[1:] - self.n_predictors], 1):
                column[row] = z[:, j]
        return columns

    def total_gradient(self, z: Array, gradients: Array) -> Array:
        """The gradient in theta of a sum over rows, from each row's in eta, of shape (n, K)."""
        by_slope = (gradients.T @ z)[self.predictor[self.n_predictors :], self.feature]
        return np.append(gradients.sum(axis=0), by_slope)

    def chain_rule(
        self, z: Array, weights: Array, gradients: Array, hessians: Array
    ) -> tuple[Array, Array]:
        """The gradient and Hessian in theta of a weighted sum over rows.

        ``gradients`` of shape (n, K) and ``hessians`` of shape (n, K, K) are each row's, in eta.
        """
        columns, entries = self.columns(z), self.entries
        gradient, hessian = np.empty(self.size), np.empty((self.size, self.size))
        for k, column in enumerate(columns):
            gradient[entries[k]] = column @ (weights * gradients[:, k])
            for m in range(k + 1):
                block = (column * (weights * hessians[:, k, m])) @ columns[m].T
                hessian[entries[k][:, None], entries[m]] = block
                hessian[entries[m][:, None], entries[k]] = block.T
        return gradient, hessian

    def to_raw(self, *, centred: bool = False) -> Array:
        """The matrix of shape (p, p) that maps theta to intercepts and slopes per raw unit.

        The intercepts are for raw features of 0, or if ``centred``, for their means.
        """
        matrix, slopes = np.eye(self.size), np.arange(self.n_predictors, self.size)
        signs = [block.sign for block in self.blocks for _ in block.features]
        matrix[slopes, slopes] = signs / self.scales[self.feature]
        if not centred:
            matrix[self.predictor[slopes], slopes] = -(self.means / self.scales)[self.feature]
        return matrix

    def exponentiated(self, theta: Array, raw_errors: Array) -> tuple[Array, Array]:
        """Under log links: the K parameters for raw features of 0, and their standard errors.

        ``raw_errors`` start with those of the raw intercepts. Any later ones are passed through.
        """
        errors = raw_errors.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.exp((self.to_raw() @ theta)[: self.n_predictors])
            errors[: self.n_predictors] *= values
        return values, np.where(np.isnan(errors), np.inf, errors)
