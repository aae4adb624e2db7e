"""Damped Newton maximisation of likelihoods with a few parameters."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._runtime import Array, warn_unconverged

_MAX_STEP = 2.0  # along an eigenvector of the Hessian
_FAR = 1e4  # a predicted gain of this many tolerances means that the maximum is not yet near
_DAMPINGS = np.array([1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0])
_BACKTRACKING = 0.25 ** np.arange(1, 9)


class Stopping(NamedTuple):
    """An estimator's ``max_iter`` and ``tol``. A ``tol`` of None leaves it to each solver."""

    max_iter: int = 300
    tol: float | None = None  # the least gain of an iteration, in mean log-likelihood per row

    def tolerance(self, default: float) -> float:
        """``tol``, or the solver's default."""
        return default if self.tol is None else self.tol


class Convergence(NamedTuple):
    """An estimator's ``n_iter_`` and ``converged_``. A direct solution counts as one iteration."""

    n_iter: int = 1
    converged: bool = True

    def followed_by(self, other: "Convergence") -> "Convergence":
        """That of two solvers: the longer run, and whether both converged."""
        return Convergence(max(self.n_iter, other.n_iter), self.converged and other.converged)

    def reported(self, subject: str, remedy: str = "Raise max_iter or tol.") -> "Convergence":
        """Warn unless the solver converged."""
        if not self.converged:
            warn_unconverged(subject, remedy)
        return self


class Optimum(NamedTuple):
    """The result of a maximisation.

    Attributes
    ----------
    point : ndarray of shape (p,)
        The last iterate.
    value : float
        The objective there.
    hessian : ndarray of shape (p, p)
        Its Hessian there.
    converged : bool
        Whether the stopping rule was met.
    """

    point: Array
    value: float
    hessian: Array
    converged: bool
    n_iter: int

    @property
    def convergence(self) -> Convergence:
        """The iterations taken, and whether the stopping rule was met."""
        return Convergence(self.n_iter, bool(self.converged))


def maximize(
    objective: Callable[[Array], Array] | None,
    start: Array,
    bounds: tuple[Array, Array],
    *,
    tolerance: float,
    derivatives: Callable[[Array], tuple[float, Array, Array]] | None = None,
    max_iter: int = 200,
) -> Optimum:
    """Maximise a smooth function within bounds by a projected, damped Newton method.

    The coordinates should have a scale of about 1. ``objective`` maps points of shape (m, p) to m
    values, with -inf where a point is infeasible. Alternatively ``derivatives`` gives the value,
    gradient and Hessian at one point. The search has converged when a step gains less than
    ``tolerance``, unless the quadratic model predicted far more.
    """
    if derivatives is None:
        assert objective is not None
        derivatives = partial(finite_differences, objective)
    point = np.clip(start, *bounds)
    value, gradient, hessian = derivatives(point)
    for n_iter in range(1, max_iter + 1):
        if not (np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            return Optimum(point, value, hessian, False, n_iter)
        active = ((point <= bounds[0]) & (gradient < 0)) | ((point >= bounds[1]) & (gradient > 0))
        steps = _candidate_steps(gradient, hessian, ~active)
        predicted_gain = 0.5 * gradient @ steps[0]
        candidates = np.clip(point + steps, *bounds)
        if predicted_gain < 1e-3 * tolerance:  # too small a step to be worth checking
            return Optimum(candidates[0], value, hessian, True, n_iter)
        best, following = candidates[0], derivatives(candidates[0])
        if objective is None:  # evaluations are expensive, so take the first step that helps
            for candidate in candidates[3:] if predicted_gain > tolerance else ():
                if following[0] > value:
                    break
                best, following = candidate, derivatives(candidate)
        elif predicted_gain > tolerance and not following[0] - value > 0.25 * predicted_gain:
            values = np.nan_to_num(objective(candidates), nan=-np.inf, neginf=-np.inf)
            if values.argmax() > 0:
                best = candidates[values.argmax()]
                following = derivatives(best)
        gain = following[0] - value
        if gain > 0 or (predicted_gain <= tolerance and gain >= -tolerance):
            point, (value, gradient, hessian) = best, following
        is_far = predicted_gain > _FAR * tolerance
        if not gain > (0 if is_far else tolerance):
            # With ``objective``, steps of every length were tried, so the point is a kink.
            return Optimum(point, value, hessian, objective is not None or not is_far, n_iter)
    return Optimum(point, value, hessian, False, max_iter)


def finite_differences(
    objective: Callable[[Array], Array], point: Array
) -> tuple[float, Array, Array]:
    """Value, gradient and Hessian by central differences, from one batch of evaluations."""
    size = point.size
    axes = np.eye(size)
    first, second = np.triu_indices(size, 1)
    offsets = np.vstack([axes, axes[first] + axes[second]])
    for step in (1e-4, 1e-5, 1e-6, 1e-7):  # shorter steps stay inside a nearby edge of the support
        values = objective(point + step * np.vstack([np.zeros(size), offsets, -offsets]))
        if np.isfinite(values).all() or not np.isfinite(values[0]):
            break
    ahead, behind = values[1:].reshape(2, -1)
    with np.errstate(invalid="ignore"):
        second_differences = (ahead + behind - 2 * values[0]) / step**2
        hessian = np.diag(second_differences[:size])
        cross = (
            second_differences[size:] - second_differences[first] - second_differences[second]
        ) / 2
        hessian[first, second] = hessian[second, first] = cross
        return float(values[0]), (ahead - behind)[:size] / (2 * step), hessian


def central_differences(
    function: Callable[[Array], Array], point: Array, step: float = 1e-4
) -> Array:
    """The derivatives in each entry of the last axis of ``point``, along a new last axis.

    An infinite value has a derivative of 0.
    """
    with np.errstate(invalid="ignore"):
        offsets = step * np.eye(point.shape[-1])
        changes = np.stack([function(point + h) - function(point - h) for h in offsets], axis=-1)
    return np.where(np.isfinite(changes), changes / (2 * step), 0.0)


def _candidate_steps(gradient: Array, hessian: Array, free: Array) -> Array:
    """Ascent steps: Newton's, then Levenberg-damped ones, then backtracked ones.

    The Hessian's eigenvalues are replaced by their absolute values, so that all steps go uphill.
    """
    steps = np.zeros((1 + _DAMPINGS.size + _BACKTRACKING.size, gradient.size))
    if not gradient[free].any():
        return steps
    eigenvalues, eigenvectors = np.linalg.eigh(-hessian[np.ix_(free, free)])
    projected = eigenvectors.T @ gradient[free]
    eigenvalues = np.maximum(np.abs(eigenvalues), np.abs(projected) / _MAX_STEP + 1e-300)
    damping = np.append(0.0, _DAMPINGS)[:, None] * eigenvalues.max()
    damped = projected / (eigenvalues + damping)
    steps[:, free] = np.vstack([damped, _BACKTRACKING[:, None] * damped[0]]) @ eigenvectors.T
    return steps
