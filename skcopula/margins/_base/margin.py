"""The base class of margins, and the likelihood of censored and truncated observations.

F is a margin's cdf, f its density or mass function, and Φ the standard normal cdf. The normal score
of x is z = Φ⁻¹(F(x)).
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from ..._numerics.inference import explain_infinite_errors
from ..._numerics.special import log_between, normal_score
from ..._reading.arguments import check_count, make_generator
from ..._runtime import Array, RandomStateLike, show, stored, warn
from .observations import Observations

Tails = tuple[Array, Array]  # log F(x) and log(1 - F(x)), each accurate in its own tail


@stored()
class Margin(BaseEstimator):
    """Base class of the distributions of one column.

    A subclass supplies ``_fit``, ``_tails``, ``_log_density``, ``_summary`` and ``params_``, and
    where it has closed forms, ``_quantile`` and ``_mean``.
    """

    def fit(self, x: Any, sample_weight: Any = None) -> Self:
        """Fit to values.

        Parameters
        ----------
        x : array-like of shape (n_samples,)
            The values. NaN is a missing value, and is left out.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        return self._fit_and_warn(Observations.from_values(x, sample_weight))

    def fit_intervals(self, lower: Any, upper: Any, sample_weight: Any = None) -> Self:
        """Fit to interval-censored values, which are known only to lie in intervals.

        Parameters
        ----------
        lower, upper : array-like of shape (n_samples,)
            The ends, both included, so that "3 to 5 visits" is (3, 5). Equal ends are an exact
            value. An open end is infinite or NaN.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        return self._fit_and_warn(Observations.from_intervals(lower, upper, sample_weight))

    def logcdf(self, x: Any) -> Any:
        """Return log P(X <= x), for a number or an array."""
        return self._elementwise(lambda values: self._tails(values)[0], x)

    def logsf(self, x: Any) -> Any:
        """Return log P(X > x), for a number or an array."""
        return self._elementwise(lambda values: self._tails(values)[1], x)

    def cdf(self, x: Any) -> Any:
        """Return P(X <= x), for a number or an array."""
        return np.exp(self.logcdf(x))

    def sf(self, x: Any) -> Any:
        """Return P(X > x), for a number or an array."""
        return np.exp(self.logsf(x))

    def logpdf(self, x: Any) -> Any:
        """Return the log density at x, or the log mass where the margin is discrete."""
        return self._elementwise(self._log_density, x)

    def ppf(self, q: Any) -> Any:
        """Return the smallest x with P(X <= x) >= q, for a number or an array."""
        probabilities = np.asarray(q, dtype=float)
        outside = probabilities[(probabilities < 0) | (probabilities > 1)]
        if outside.size:
            raise ValueError(f"q holds {show(outside[0])}. Give probabilities from 0 to 1.")
        if self._has_atoms:  # so that rounding error cannot move ppf(cdf(k)) to the next level
            probabilities = np.where(
                probabilities < 1,
                probabilities - 1e-15 * probabilities - 1e-12 * probabilities * (1 - probabilities),
                probabilities,
            )
        return self._elementwise(self._quantile, special.ndtri(probabilities))

    def mean(self) -> float:
        """Return the mean, which is inf if the upper tail is too heavy to have one."""
        self._require_ready()
        return float(self._mean())

    def sample(self, n_samples: int = 1, *, random_state: RandomStateLike = None) -> Array:
        """Draw values.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        random_state : int, Generator or RandomState, optional
            The seed.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        scores = make_generator(random_state).standard_normal(check_count("n_samples", n_samples))
        return self._elementwise(self._quantile, scores)

    def summary(self) -> pd.DataFrame:
        """Return a row per parameter: ``estimate``, ``std_error``, and 95% ``lower`` and ``upper``.

        A parameter that was held fixed has standard error 0.
        """
        self._require_ready()
        return explain_infinite_errors(self._summary())

    def __sklearn_is_fitted__(self) -> bool:
        return self._ready

    # The private interface. Arguments are vectors of floats without NaN.

    @property
    def _discrete(self) -> bool:
        """Whether all the mass is on separate values."""
        return False

    @property
    def _has_atoms(self) -> bool:
        """Whether any single value has positive probability."""
        return self._discrete

    @property
    def _nonparametric(self) -> bool:
        """Whether the shape comes from the data, and not from a parametric family."""
        return False

    @property
    def _uncorrected(self) -> "Margin":
        """The margin as its own column gave it, before any joint fit."""
        return self

    @property
    def _uses_ranks(self) -> bool:
        """Whether the fit depends on the frequencies of the levels only, not on their values."""
        return False

    @property
    def _output_limits(self) -> tuple[float, float]:
        """The limits of draws and predictions. A value beyond them may still have a density."""
        return -np.inf, np.inf

    def _is_mass(self, x: Array) -> Array:
        """Where ``logpdf`` is a log mass and not a log density."""
        return np.full(x.shape, self._discrete)

    @property
    def _ready(self) -> bool:
        """Whether the margin is fitted or fully specified."""
        return hasattr(self, "params_")

    @property
    def _converged(self) -> bool:
        return True

    @property
    def _n_free(self) -> float:
        """How many parameters the fit estimated."""
        return 0

    def _fit(self, data: Observations) -> Self:
        raise NotImplementedError

    def _adopt_fixed_params(self) -> Self:
        """Give a fully specified margin its fitted attributes."""
        return self

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        """The logs of P(X <= x) and P(X > x); with ``strict``, of P(X < x) and P(X >= x)."""
        raise NotImplementedError

    def _log_density(self, x: Array) -> Array:
        """The log of f(x)."""
        raise NotImplementedError

    def _summary(self) -> pd.DataFrame:
        raise NotImplementedError

    def _parametric_parts(self) -> list[Any]:
        """The parametric components whose parameters a joint fit with the copula may change."""
        return []

    def _nearest_level(self, x: Array) -> Array:
        """The nearest point of the support, where the margin rounds; otherwise x itself."""
        return x

    def _latent(self, x: Array, strict: bool = False) -> Array:
        """The normal score Φ⁻¹(F(x)); with ``strict``, its left limit Φ⁻¹(F(x-))."""
        return normal_score(*self._tails(x, strict))

    def _bounds(self, x: Array) -> tuple[Array, Array]:
        """The latent interval [Φ⁻¹(F(x-)), Φ⁻¹(F(x))], which is a point unless x is an atom."""
        upper = self._latent(x)
        return (self._latent(x, strict=True) if self._has_atoms else upper), upper

    def _quantile(self, z: Array) -> Array:
        """F⁻¹(Φ(z)). It takes normal scores because probabilities near 1 lose their digits."""
        return self._search_quantile(z)

    def _search_quantile(self, z: Array) -> Array:
        """The smallest float whose normal score reaches z, by bisection on the floats' bits."""
        low, high = np.full(z.shape, -_LARGEST_KEY), np.full(z.shape, _LARGEST_KEY)
        target = np.maximum(z, -1e300)
        with np.errstate(all="ignore"):
            for _ in range(64):
                middle = (low >> 1) + (high >> 1) + ((low | high) & 1)
                reached = self._latent(_float_at(middle)) >= target
                low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return _float_at(high)

    def _mean(self) -> float:
        if not self._finite_mean:
            return np.inf
        return float(step_quantile_mean(*self._step_quantiles(spacing=0.004)))

    @property
    def _finite_mean(self) -> bool:
        return True

    def _step_quantiles(
        self, reach: float = 0.0, spacing: float = 0.05
    ) -> tuple[Array, Array, Array]:
        """A step function that approximates z -> F⁻¹(Φ(z)).

        It is built on a grid of normal scores, ``spacing`` apart up to 10 and geometric from there
        to ``reach`` or beyond. Steps between adjacent levels of a discrete margin are exact.

        Returns
        -------
        values : ndarray of shape (n_steps + 1,)
            Increasing quantiles.
        cuts : ndarray of shape (n_steps,)
            The normal score at which the function steps from each value to the next.
        widths : ndarray of shape (n_steps,)
            The length of the interval of scores over which the true function makes that increase.
            It is 0 for an exact step.
        """
        grid = np.arange(0, 10, spacing)
        growth = np.arange(np.log(max(reach, 37.0) / 10) / 0.005 + 2)
        grid = np.append(grid, 10 * np.exp(0.005 * growth))
        with np.errstate(over="ignore"):
            values = self._quantile(np.append(-grid[:0:-1], grid))
        for passes_left in range(3 if self._has_atoms else 1, 0, -1):
            values = np.unique(values[np.abs(values) < 1e300])
            # Where a tail has underflowed, all further values have the same infinite score.
            values = values[: np.count_nonzero(self._latent(values) < np.inf) + 1]
            # Scores beyond the grid belong to the ends of a bounded support.
            lower, upper = np.clip(self._bounds(values), -grid[-1], grid[-1])
            cuts, widths = (upper[:-1] + lower[1:]) / 2, np.maximum(lower[1:] - upper[:-1], 0)
            atom = upper > lower
            skipped = (widths > 0) & atom[1:] & (np.abs(cuts) < 5)
            # Just past an atom, such as a hurdle's zero, the quantiles can rise almost vertically.
            after_atoms = upper[:-1][atom[:-1] & ~atom[1:] & (np.abs(cuts) < 5)]
            refined = np.add.outer(after_atoms, spacing * np.geomspace(1e-4, 8, 40)).ravel()
            scores = np.append(cuts[skipped], refined)
            if passes_left == 1 or not scores.size:
                break
            values = np.append(values, self._quantile(scores))
        return values, cuts, widths

    def _log_likelihood(self, data: Observations) -> float:
        return float(
            log_likelihood(data, self._tails, self._log_density, smooth=not self._has_atoms)
        )

    def _fit_and_warn(self, data: Observations) -> Self:
        warn_if_unconverged(self._fit(data), "The fit")
        return self

    def _require_ready(self) -> None:
        if not self._ready:
            raise NotFittedError(f"{self!r} is not fitted. Call fit, or give all its parameters.")

    def _elementwise(self, function: Callable[[Array], Array], x: Any) -> Any:
        self._require_ready()
        values = np.asarray(x, dtype=float)
        result, observed = np.full(values.shape, np.nan), ~np.isnan(values)
        if observed.any():
            with np.errstate(over="ignore"):
                result[observed] = function(values[observed])
        return result[()]


def step_quantile_mean(values: Array, cuts: Array, widths: Array | float = 0.0) -> Array:
    """The mean of a step quantile function of Z ~ N(0, 1): v_0 + sum_k (v_k+1 - v_k) Φ(-c_k).

    The arguments are the results of :meth:`Margin._step_quantiles`, but ``cuts`` may have a row for
    each of several functions. The sum starts from the median, so that long tails do not cancel.
    """
    # Sheppard's correction: grouping Z into intervals of width w adds w^2 / 12 to its variance.
    tail = special.ndtr(-np.abs(cuts) / np.sqrt(np.maximum(1 - widths**2 / 12, 0.5)))
    median = values[np.count_nonzero(cuts < 0, axis=-1)]
    return median + np.where(cuts < 0, -tail, tail) @ np.diff(values)


def warn_if_unconverged(margin: Margin, subject: str) -> None:
    """Warn if the fit found no maximum."""
    if not margin._converged:
        warn(
            f"{subject} of {margin!r} found no maximum of the likelihood. The data may be too "
            "few or of another shape: fix a parameter, or use a simpler margin.",
            ConvergenceWarning,
        )


_LARGEST_KEY = np.array(np.inf).view(np.int64)[()]


def _float_at(key: Array) -> Array:
    """The float of an integer key. Keys are signed bit patterns, and sort as their floats do."""
    return np.copysign(np.abs(key).view(float), key)


def log_interval(
    lower: Array, upper: Array, tails: Callable[..., Tails], log_density: Callable[[Array], Array]
) -> Array:
    """The log of F(upper) - F(lower) for a continuous F, accurate however narrow the interval."""
    low, high = tails(lower), tails(upper)
    result = log_between(low, high)
    narrow = result < np.minimum(high[0], low[1]) - 7
    if narrow.any():  # the difference cancels there, so use two-point Gauss-Legendre quadrature
        with np.errstate(all="ignore"):
            half = (upper - lower) / 2
            sides = [log_density(lower + half * (1 + side / np.sqrt(3))) for side in (-1, 1)]
            result = np.where(narrow, np.logaddexp(*sides) + np.log(half), result)
    return result


def log_likelihood(
    data: Observations,
    tails: Callable[..., Tails],
    log_density: Callable[[Array], Array],
    *,
    smooth: bool,
) -> Array:
    """The log-likelihood of weighted, interval-censored and left-truncated observations.

    It is sum_i w_i log L_i - n log(1 - F(t)), where n = sum_i w_i and t is the truncation point.
    L_i = f(x_i) for an exact value, and F(u_i) - F(l_i-) for an interval [l_i, u_i]. ``smooth``
    says that F is continuous. ``tails`` and ``log_density`` may add a leading axis of parameter
    values, which the result keeps.
    """
    exact = data.exact
    if exact.all():
        total = log_density(data.lower) @ data.weights
    else:
        lower, upper, weights, *_ = data.subset(~exact)
        if smooth:
            total = log_interval(lower, upper, tails, log_density) @ weights
        else:
            total = log_between(tails(lower, True), tails(upper)) @ weights
        if exact.any():
            total = total + log_density(data.lower[exact]) @ data.weights[exact]
    if data.above > -np.inf:
        total = total - data.total * tails(np.array([data.above]))[1][..., 0]
    return total
