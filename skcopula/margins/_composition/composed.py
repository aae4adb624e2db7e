"""Margins made from other margins."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ..._numerics.special import log1mexp, log_between, normal_score
from ..._numerics.tally import is_whole
from ..._reading.arguments import check_option
from ..._runtime import Array, show, stored, warn_unconverged
from .._base.margin import Margin, Tails
from .._base.observations import Observations
from .._base.wrapper import Transparent, Wrapper
from .._discrete.counts import Bernoulli
from .._nonparametric.empirical import Empirical
from .._selection.resolve import as_margin
from .rounding import Binned, Rounded

_ZERO = np.zeros(1)


@stored("fitted_gate=_fitted_indicator")
class Hurdle(Wrapper):
    r"""A mass at zero, and any margin above it.

    With :math:`\pi` for ``p_zero`` and :math:`G` the cdf of ``positive``,

    .. math:: F(x) = \pi + (1 - \pi) \frac{G(x) - G(0)}{1 - G(0)}, \quad x \ge 0.

    Parameters
    ----------
    positive : margin, str or frozen SciPy distribution
        The distribution of the positive values. If it reaches zero or below, as the Poisson does,
        it is truncated there and fitted as truncated.
    p_zero : float, optional
        The mass at zero. If given, it is held fixed.

    Attributes
    ----------
    params_ : dict
        ``p_zero`` and the parameters of the positive part.
    margin_ : margin
        The fitted positive part, before truncation.

    See Also
    --------
    Censored : Zeros that come from the same distribution as the positive values.

    References
    ----------
    Cragg, J. G. (1971). Some statistical models for limited dependent variables with application to
    the demand for durable goods. *Econometrica*, 39(5), 829-844.

    Mullahy, J. (1986). Specification and testing of some modified count data models. *Journal of
    Econometrics*, 33(3), 341-365.

    Examples
    --------
    >>> from skcopula.margins import Hurdle
    >>> spend = Hurdle("exponential").fit([0, 0, 0, 10, 30])
    >>> round(spend.params_["p_zero"], 3), round(spend.mean(), 3)
    (0.6, 8.0)
    """

    def __init__(self, positive: Any, p_zero: float | None = None):
        self.positive = positive
        self.p_zero = p_zero

    @property
    def _spec(self) -> Any:
        return self.positive

    @property
    def _indicator(self) -> Bernoulli:
        """The distribution of the indicator that X = 0."""
        if not (
            self.p_zero is None or (isinstance(self.p_zero, Real) and 0 <= float(self.p_zero) <= 1)
        ):
            raise ValueError(
                f"Hurdle has p_zero={show(self.p_zero)}. Make it between 0 and 1, or None."
            )
        return getattr(self, "_fitted_indicator", None) or Bernoulli(self.p_zero)

    @property
    def params_(self) -> dict[str, Any]:
        """The parameters by name."""
        inner = super().params_
        return {"p_zero": self._indicator._params["p"]} | inner

    @property
    def _ready(self) -> bool:
        return super()._ready and self._indicator._ready

    @property
    def _has_atoms(self) -> bool:
        return True

    @property
    def _n_free(self) -> float:
        return super()._n_free + self._indicator._n_free

    def _fit(self, data: Observations) -> Self:
        data.refuse(
            data.upper < 0,
            "is impossible under %r, which starts at 0. Choose another margin.",
            self,
        )
        zero, positive = data.upper == 0, data.lower > 0
        impossible = zero if self._indicator.p == 0 else positive & (self._indicator.p == 1)
        data.refuse(impossible, "is impossible under %r. Change p_zero, or leave it free.", self)
        ambiguous = ~zero & ~positive
        # EM, for intervals [0, u]. The E-step is P(X = 0 | X <= u) = F(0) / F(u).
        responsibility = np.where(zero, 1.0, np.where(positive, 0.0, 0.5))
        for _ in range(200):
            self._fit_parts(data, responsibility)
            if not ambiguous.any():
                break
            previous = responsibility[ambiguous]
            responsibility[ambiguous] = np.exp(
                self._tails(_ZERO)[0] - self._tails(data.upper[ambiguous])[0]
            )
            if np.abs(responsibility[ambiguous] - previous).max() < 1e-6:
                break
        else:
            warn_unconverged(
                f"The fit of {self!r}", "Too few intervals tell zero from more: give p_zero."
            )
        return self

    def _fit_parts(self, data: Observations, responsibility: Array) -> None:
        """The M-step: fit both parts, given each interval's probability of being zero."""
        levels, totals = (
            np.array([0.0, 1.0]),
            np.array([1 - responsibility, responsibility]) @ data.weights,
        )
        indicators = Observations(levels, levels, totals).subset(totals > 0)
        self._fitted_indicator = Bernoulli(self.p_zero)._fit(indicators)
        inner = as_margin(self.positive)
        lower = np.where(data.lower > 0, data.lower, float(inner._discrete))
        rest = data._replace(
            lower=lower, weights=data.weights * (1 - responsibility), above=0.0
        ).subset(responsibility < 1)
        if rest.weights.size:
            self.margin_ = inner._fit(rest)
        else:  # the positive part has no mass, and any fit will do
            placeholder = Observations(np.ones(1), np.full(1, np.inf), np.ones(1), 0.0)
            self.margin_ = inner._adopt_fixed_params() if inner._ready else inner._fit(placeholder)

    def _log_weights(self) -> tuple[float, float, Tails]:
        """The logs of π and of (1 - π) / (1 - G(0)), and the inner margin's log tails at 0."""
        p, at_zero = self._indicator._params["p"], self._inner._tails(_ZERO)
        if p < 1 and at_zero[1][0] == -np.inf:
            raise ValueError(f"{self!r} has no mass above zero. Choose another positive part.")
        with np.errstate(divide="ignore"):
            return np.log(p), (np.log1p(-p) - at_zero[1][0] if p < 1 else -np.inf), at_zero

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        log_zero, factor, at_zero = self._log_weights()
        inner = self._inner._tails(np.maximum(x, 0), strict)
        log_sf = np.where(x > 0, factor + inner[1], factor + at_zero[1])
        log_cdf = np.logaddexp(log_zero, factor + log_between(at_zero, inner))
        log_cdf = np.where(log_sf < -0.7, log1mexp(log_sf), log_cdf)
        before = x <= 0 if strict else x < 0
        return np.where(before, -np.inf, log_cdf), np.where(before, 0.0, log_sf)

    def _log_density(self, x: Array) -> Array:
        log_zero, factor, _ = self._log_weights()
        above = factor + self._inner._log_density(np.where(x > 0, x, 1.0))
        return np.where(x > 0, above, np.where(x == 0, log_zero, -np.inf))

    def _quantile(self, z: Array) -> Array:
        result, above = np.zeros(z.shape), z > self._latent(_ZERO)
        if above.any():
            log_zero, factor, at_zero = self._log_weights()
            log_cdf = special.log_ndtr(z[above])
            log_cdf = np.logaddexp(at_zero[0], log_cdf + log1mexp(log_zero - log_cdf) - factor)
            inner_z = normal_score(log_cdf, special.log_ndtr(-z[above]) - factor)
            result[above] = np.maximum(self._inner._quantile(inner_z), 0)
        return result

    def _mean(self) -> float:
        _, factor, _ = self._log_weights()
        if self._inner._tails(_ZERO, True)[0][0] == -np.inf and factor > -np.inf:
            return np.exp(factor) * self._inner._mean()
        return super()._mean()

    def _is_mass(self, x: Array) -> Array:
        return (x == 0) | super()._is_mass(x)

    def _nearest_level(self, x: Array) -> Array:
        return np.where(x > 0, self._inner._nearest_level(x), x)

    def _parametric_parts(self) -> list[Any]:
        return [*self._indicator._parametric_parts(), *super()._parametric_parts()]

    def _summary(self) -> pd.DataFrame:
        return pd.concat(
            [self._indicator._summary().rename(index={"p": "p_zero"}), super()._summary()]
        )


class Censored(Wrapper):
    r"""A margin whose values beyond a limit are recorded as that limit, such as age "65 or more".

    The recorded value is :math:`X = \min(\max(Y, a), b)`, where :math:`Y` follows ``margin`` and
    :math:`a, b` are the limits. So :math:`P(X = a) = P(Y \le a)` and :math:`P(X = b) = P(Y \ge b)`.
    With a normal margin this is the tobit model.

    Parameters
    ----------
    margin : margin, str or frozen SciPy distribution
        The distribution before censoring.
    lower, upper : float, optional
        The limits. A value beyond one is an error.

    Attributes
    ----------
    params_ : dict
        The parameters of the distribution before censoring.
    margin_ : margin
        That distribution, fitted.

    See Also
    --------
    Hurdle : A mass at zero with a parameter of its own.

    References
    ----------
    Tobin, J. (1958). Estimation of relationships for limited dependent variables. *Econometrica*,
    26(1), 24-36.

    Examples
    --------
    >>> from skcopula.margins import Censored
    >>> wait = Censored("exponential", upper=10).fit([2, 3, 5, 10])
    >>> round(wait.params_["scale"], 2)
    6.67
    """

    def __init__(self, margin: Any, lower: float | None = None, upper: float | None = None):
        self.margin = margin
        self.lower = lower
        self.upper = upper

    @property
    def _limits(self) -> tuple[float, float]:
        lower = -np.inf if self.lower is None else self.lower
        upper = np.inf if self.upper is None else self.upper
        if not (
            isinstance(lower, Real) and isinstance(upper, Real) and float(lower) < float(upper)
        ):
            raise ValueError(
                f"Censored has lower={show(self.lower)} and upper={show(self.upper)}. Give numbers "
                "with lower < upper, or None."
            )
        return float(lower), float(upper)

    @property
    def _has_atoms(self) -> bool:
        return True

    @property
    def _finite_mean(self) -> bool:
        return self._limits[1] < np.inf or super()._finite_mean

    def _fit(self, data: Observations) -> Self:
        low, high = self._limits
        data.refuse(
            (data.upper < low) | (data.lower > high),
            "lies beyond the limits of %r. Clip the column to them, or move them.",
            self,
        )
        lower = np.where(data.lower <= low, -np.inf, data.lower)
        upper = np.where(data.upper >= high, np.inf, data.upper)
        informative = np.isfinite(lower) | np.isfinite(upper)
        opened = data._replace(lower=lower, upper=upper).subset(informative)
        self.margin_ = as_margin(self.margin)._fit(opened._checked())
        return self

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        low, high = self._limits
        before, after = (x <= low, x > high) if strict else (x < low, x >= high)
        return self._inner._tails(np.where(before, -np.inf, np.where(after, np.inf, x)), strict)

    def _log_density(self, x: Array) -> Array:
        low, high = self._limits
        result = np.where((x > low) & (x < high), self._inner._log_density(x), -np.inf)
        result[x == low] = self._inner._tails(np.array([low]))[0]
        result[x == high] = self._inner._tails(np.array([high]), True)[1]
        return result

    def _quantile(self, z: Array) -> Array:
        return np.clip(self._inner._quantile(z), *self._limits)

    def _is_mass(self, x: Array) -> Array:
        return np.isin(x, self._limits) | super()._is_mass(x)


@stored("scores_")
class Select(Transparent):
    r"""The best of several margins by an information criterion.

    With maximised log-likelihood :math:`\ell`, :math:`p` free parameters and :math:`n` rows,

    .. math:: \mathrm{BIC} = -2 \ell + p \log n, \qquad \mathrm{AIC} = -2 \ell + 2 p.

    Candidates under which the data are impossible are passed over. If any candidate is discrete and
    the data are whole numbers, continuous ones are rounded, so that all likelihoods are
    probabilities. If a value repeats, candidates that give it a mass, as a hurdle does zero, beat
    those that do not.

    Parameters
    ----------
    candidates : list of margins, names or frozen SciPy distributions
        The margins to try.
    criterion : {"bic", "aic"}, default="bic"
        What to minimise.

    Attributes
    ----------
    margin_ : margin
        The chosen margin, fitted.
    params_ : dict
        Its parameters.
    scores_ : ndarray of shape (n_candidates,)
        The criterion for each candidate, and inf for those passed over.

    See Also
    --------
    skcopula.GaussianCopulaDensity : Its ``margins="auto"`` also chooses the candidates.

    References
    ----------
    Akaike, H. (1974). A new look at the statistical model identification. *IEEE Transactions on
    Automatic Control*, 19(6), 716-723.

    Schwarz, G. (1978). Estimating the dimension of a model. *The Annals of Statistics*, 6(2),
    461-464.

    Examples
    --------
    >>> from skcopula.margins import Select
    >>> Select(["poisson", "negative_binomial"]).fit([0, 0, 0, 1, 1, 2, 9, 25]).margin_
    NegativeBinomial()
    """

    def __init__(self, candidates: Sequence[Any], criterion: str = "bic"):
        self.candidates = candidates
        self.criterion = criterion

    @property
    def _ready(self) -> bool:
        return hasattr(self, "margin_")

    @property
    def _discrete(self) -> bool:
        return (
            self.margin_._discrete
            if self._ready
            else all(m._discrete for m in self._new_candidates())
        )

    def _new_candidates(self) -> list[Margin]:
        if not isinstance(self.candidates, list | tuple) or not self.candidates:
            raise ValueError(f"Select needs a list of candidates; got {self.candidates!r}.")
        return [as_margin(candidate) for candidate in self.candidates]

    def _fit(self, data: Observations) -> Self:
        candidates = self._fit_candidates(data)
        self.margin_ = candidates[self.scores_.argmin()]
        return self

    def _fit_candidates(self, data: Observations) -> list[Margin]:
        """Fit every candidate, and set ``scores_``."""
        check_option("criterion", self.criterion, ("bic", "aic"))
        candidates = self._new_candidates()
        kinds = {candidate._discrete for candidate in candidates}
        if len(kinds) > 1:
            whole = is_whole(np.append(data.lower, data.upper)).all()
            candidates = [(rounded if whole else binned)(candidate) for candidate in candidates]
        penalty = np.log(max(data.total, 2)) if self.criterion == "bic" else 2.0
        scores, errors = np.full(len(candidates), np.inf), []
        repeated = data.exact & (data.weights >= 2 * min(data.weights.min(), 1))
        rows_on_atoms = np.zeros(len(candidates))
        for position, candidate in enumerate(candidates):
            try:
                candidate._fit(data)
            except ValueError as error:
                errors.append(str(error))
            else:
                scores[position] = penalty * candidate._n_free - 2 * candidate._log_likelihood(data)
                rows_on_atoms[position] = data.weights @ (repeated & candidate._is_mass(data.lower))
        # A density depends on the units, so it cannot be compared with a mass on a tied value.
        dominated = rows_on_atoms < rows_on_atoms[scores < np.inf].max(initial=0)
        self.scores_ = np.where(np.isnan(scores) | dominated, np.inf, scores)
        if self.scores_.min() == np.inf:
            raise ValueError(" ".join(["No candidate of Select fits the data.", *errors]))
        return candidates


def rounded(margin: Margin) -> Margin:
    """The margin as it applies to a discrete column: every continuous part of it is rounded."""
    return margin if margin._discrete else _map_parts(margin, rounded) or Rounded(margin)


def binned(margin: Margin) -> Margin:
    """The margin as it applies to a continuous column. Counts need no bins: theirs are 1 wide."""
    return Binned(margin) if isinstance(margin, Empirical) else _map_parts(margin, binned) or margin


def _map_parts(margin: Margin, change: Callable[[Margin], Margin]) -> Margin | None:
    """A copy of a composed margin with its parts changed; None for any other."""
    if not isinstance(margin, Hurdle | Censored | Select):
        return None
    result = deepcopy(margin)
    if isinstance(result, Select):
        result.candidates = [change(candidate) for candidate in result._new_candidates()]
    elif isinstance(result, Hurdle):
        result.positive = change(result._inner)
    else:
        result.margin = change(result._inner)
    if hasattr(result, "margin_"):
        result.margin_ = change(result.margin_)
    return result
