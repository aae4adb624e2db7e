"""The full likelihood of a joint regression, as a function of all its parameters.

Row i contributes sum_j log f_j(y_ij; eta_ij) + log(P(box_i) / P(box_i under independence)), where
the box's bounds depend on eta. The gradient is exact. The Hessian is its forward difference in each
predictor, which for K predictors and m copula parameters costs K + m gradients, however many
covariates there are.

The parameters are each regression's coordinates phi in turn, then Fisher's z of the canonical
partial correlations, and last 10 / df if that is estimated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._latent.boxes.integration import Integrator
from ..._latent.copulas.gaussian import GaussianCopula
from ..._latent.copulas.student import make_copula
from ..._latent.estimation.partial_correlations import from_partials
from ..._numerics.optimize import central_differences
from ..._runtime import Array, Workers, chunks
from .._margins.likelihood import MarginLikelihood
from .estimate import through_bounds
from .margins import FirstStage
from .sandwich import score_products

DF_UNIT = 10.0
_BATCH_CELLS, _ROUGH_ROWS = 2_000_000, 4000
# Forward differences need a longer step where boxes are integrated approximately.
_EXACT_STEP, _APPROXIMATE_STEP, _CENTRAL_STEP = 1e-6, 3e-3, 1e-4


class _MarginRows(NamedTuple):
    """One margin on a batch of n rows. Rows that lack the outcome have a log density of 0."""

    log_density: Array  # (n,)
    gradient: Array  # (n, K): of that, in eta
    bounds: Array  # (2, n)
    bound_derivatives: Array  # (2, n, K)


class _JointRows(NamedTuple):
    """The joint log-likelihood of a batch."""

    value: Array  # (n,)
    gradients: list[Array]  # (n, K): in the eta of each regression
    copula_gradient: Array  # (m,): of the weighted total


@dataclass(frozen=True, eq=False)
class JointLikelihood:
    """The rows' first stages, and the kind of copula. Margins without parameters are fixed."""

    stages: list[FirstStage]
    weights: Array
    df: float | None  # None if it is a parameter
    seed: int
    workers: Workers

    @cached_property
    def regressions(self) -> dict[int, MarginLikelihood]:
        """The margins that have parameters, by outcome."""
        return {j: s.estimated.likelihood for j, s in enumerate(self.stages) if s.estimated}

    @cached_property
    def places(self) -> dict[int, slice]:
        """Where their coordinates lie."""
        ends = accumulate((each.start.size for each in self.regressions.values()), initial=0)
        return dict(zip(self.regressions, (slice(*pair) for pair in pairwise(ends)), strict=True))

    @property
    def n_pairs(self) -> int:
        """The number of correlations."""
        return len(self.stages) * (len(self.stages) - 1) // 2

    @property
    def n_copula(self) -> int:
        """The number m of the copula's parameters, which come last."""
        return self.n_pairs + (self.df is None)

    @cached_property
    def is_exact(self) -> bool:
        """Whether every box is Gaussian, with at most two intervals."""
        n_intervals = sum(s.family.is_atom(s.y) & ~np.isnan(s.y) for s in self.stages)
        return bool(self.df == np.inf and np.max(n_intervals) <= 2)

    @cached_property
    def _basis(self) -> Array:
        bases = [each.basis for each in self.regressions.values()]
        return linalg.block_diag(*bases, np.eye(self.n_copula))

    def correlation(self, point: Array) -> Array:
        """The matrix, from all parameters or from the copula's."""
        return from_partials(point[-self.n_copula :][: self.n_pairs], len(self.stages))

    def degrees_of_freedom(self, point: Array) -> float:
        """Likewise df."""
        return self.df or DF_UNIT / point[-1]

    def copula(self, point: Array) -> GaussianCopula:
        """Likewise the copula."""
        df = self.degrees_of_freedom(point)
        return make_copula(self.correlation(point), df, Integrator(seed=self.seed))

    def boxes(self, point: Array) -> Array:
        """All rows' bounds, of shape (2, n, d)."""
        pairs = zip(self.stages, self._predictors(point, slice(None)), strict=True)
        return np.stack([s.family.intervals(s.y, eta) for s, eta in pairs], axis=-1)

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        """The total log-likelihood, and its gradient."""
        tasks = [(point, rows) for rows in self._batches()]
        values, gradients = zip(*self.workers.map(self._total, tasks, "rows"), strict=True)
        return sum(values), sum(gradients) @ self._basis

    def derivatives(self, point: Array, *, central: bool = False) -> tuple[float, Array, Array]:
        """The same, and the Hessian. Central differences give two more digits at twice the cost."""
        steps = (_CENTRAL_STEP, -_CENTRAL_STEP) if central else (self._step,)
        tasks = [(point, rows, step) for rows in self._batches() for step in steps]
        parts = zip(*self.workers.map(self._hessian, tasks, "rows"), strict=True)
        value, gradient, hessian = (np.sum(part, axis=0) / len(steps) for part in parts)
        return value, gradient @ self._basis, self._in_phi(hessian)

    def rough_information(self, point: Array) -> Array:
        """Minus the Hessian, with the margins' part from all rows and the copula's from a few."""
        step = max(self.weights.size // _ROUGH_ROWS, 1)
        information = -step * self._in_phi(
            self._hessian(point, slice(None, None, step), self._step)[2]
        )
        for j, each in self.regressions.items() if step > 1 else ():
            place, few = self.places[j], each.observed[each.observed % step == 0]
            sampled = each.derivatives(point[place], [few])[2] if few.size else 0
            information[place, place] += step * sampled - each.derivatives(point[place])[2]
        return information

    def score_products(self, point: Array, groups: Array) -> Array:
        """The middle of the clustered sandwich."""
        scores = ((rows, self._scores(point, rows)) for rows in self._batches())
        return self._basis.T @ score_products(scores, self.weights, groups) @ self._basis

    def _in_phi(self, hessian: Array) -> Array:
        return self._basis.T @ (hessian + hessian.T) @ self._basis / 2

    def _batches(self) -> list[slice]:
        return chunks(self.weights.size, min(_BATCH_CELLS // len(self._basis), 50_000))

    def _predictors(self, point: Array, rows: slice) -> list[Array]:
        etas = [stage.eta[rows] for stage in self.stages]
        for j, likelihood in self.regressions.items():
            etas[j] = likelihood.predictors(point[self.places[j]], rows)
        return etas

    def _margin(self, j: int, eta: Array, rows: slice) -> _MarginRows:
        family, y = self.stages[j].family, self.stages[j].y[rows]
        bounds, value, gradient = family.intervals(y, eta), np.zeros(y.size), np.zeros(eta.shape)
        seen = np.flatnonzero(~np.isnan(y)) if np.isnan(y).any() else slice(None)
        if j not in self.regressions:
            return _MarginRows(value, gradient, bounds, np.empty(0))
        value[seen], gradient[seen], _ = self.regressions[j].family.derivatives(y[seen], eta[seen])
        return _MarginRows(value, gradient, bounds, family.interval_derivatives(y, eta))

    def _margins(self, point: Array, rows: slice) -> list[_MarginRows]:
        return [self._margin(j, eta, rows) for j, eta in enumerate(self._predictors(point, rows))]

    def _joint(self, margins: list[_MarginRows], parameters: Array, rows: slice) -> _JointRows:
        (lower, upper), weights = np.stack([m.bounds for m in margins], axis=-1), self.weights[rows]
        copula = self.copula(parameters).gradients(lower, upper, weights)
        jacobian = central_differences(self.correlation, parameters, 1e-5)
        by_parameter = np.einsum("jk,jkm->m", copula.correlation, jacobian)
        if self.df is None:
            step = 0.01 * np.eye(parameters.size)[-1]
            ahead, behind = (
                self.copula(parameters + h).log_ratio(lower, upper) for h in (step, -step)
            )
            by_parameter[-1] = weights @ (ahead - behind) / (2 * step[-1])
        gradients = [
            margins[j].gradient + through_bounds(copula, j, margins[j].bound_derivatives)
            for j in self.regressions
        ]
        return _JointRows(
            copula.log_ratios + sum(m.log_density for m in margins), gradients, by_parameter
        )

    def _total(self, point: Array, rows: slice) -> tuple[float, Array]:
        with np.errstate(all="ignore"):  # a step too long
            joint = self._joint(self._margins(point, rows), point[-self.n_copula :], rows)
            weights = self.weights[rows]
            return float(weights @ joint.value), self._in_theta(joint, weights, rows)

    def _in_theta(self, joint: _JointRows, weights: Array, rows: slice) -> Array:
        pairs = zip(self.regressions.values(), joint.gradients, strict=True)
        totals = [each.total(gradient * weights[:, None], rows) for each, gradient in pairs]
        return np.concatenate([*totals, joint.copula_gradient])

    def _moved_copulas(
        self, margins: list[_MarginRows], point: Array, rows: slice, step: float
    ) -> Iterator[_JointRows]:
        for offset in step * np.eye(self.n_copula):
            yield self._joint(margins, point[-self.n_copula :] + offset, rows)

    @property
    def _step(self) -> float:
        return _EXACT_STEP if self.is_exact else _APPROXIMATE_STEP

    def _hessian(self, point: Array, rows: slice, step: float) -> tuple[float, Array, Array]:
        margins, weights = self._margins(point, rows), self.weights[rows]
        parameters = point[-self.n_copula :]
        base, etas = self._joint(margins, parameters, rows), self._predictors(point, rows)
        hessian, start = np.zeros((len(self._basis),) * 2), 0
        for j, likelihood in self.regressions.items():
            design = likelihood.design
            columns = design.columns(likelihood.features.z[rows])
            for k, offset in enumerate(step * np.eye(etas[j].shape[1])):
                moved = [*margins[:j], self._margin(j, etas[j] + offset, rows), *margins[j + 1 :]]
                after = self._joint(moved, parameters, rows).gradients
                weighted = columns[k] * (weights / step)
                parts = zip(self.regressions.values(), after, base.gradients, strict=True)
                blocks = [weighted @ other.scores(new - old, rows) for other, new, old in parts]
                hessian[start + design.entries[k], : -self.n_copula] = np.hstack(blocks)
            start += design.size
        gradient = self._in_theta(base, weights, rows)
        for c, joint in enumerate(self._moved_copulas(margins, point, rows, step), start):
            hessian[c] = (self._in_theta(joint, weights, rows) - gradient) / step
        hessian[:start, start:] = hessian[start:, :start].T
        return float(weights @ base.value), gradient, hessian

    def _scores(self, point: Array, rows: slice) -> Array:
        """Each row's gradient in theta and in the copula's parameters."""
        margins = self._margins(point, rows)
        base = self._joint(margins, point[-self.n_copula :], rows)
        changes = [
            joint.value - base.value
            for joint in self._moved_copulas(margins, point, rows, self._step)
        ]
        pairs = zip(self.regressions.values(), base.gradients, strict=True)
        scores = [likelihood.scores(gradient, rows) for likelihood, gradient in pairs]
        return np.hstack([*scores, np.transpose(changes) / self._step])
