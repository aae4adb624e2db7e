"""One item's demand curve, P(buy at price p) = 1 - F(p), where F is the cdf of its valuation."""

from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..._numerics.optimize import Convergence, Stopping, finite_differences, maximize
from ..._numerics.tally import distinct_rows
from ..._runtime import Array, stored
from ...margins import Logistic, LogNormal, Normal, Uniform
from ...margins._access import (
    fitted_or_none,
    has_converged,
    is_discrete,
    n_parameters,
    normal_scores,
    values_at,
)
from ...margins._base.margin import Margin
from ...margins._base.observations import Observations
from ...margins._base.parameterization import Parameterization
from ...margins._base.parametric import Parametric
from ...margins._selection.resolve import as_margin
from ...margins._tuning import displaced, fit_parameterizations
from .binary_regression import MAX_PRICE_SLOPE, fit_binary_regression
from .monotone import Monotone, ShapePosterior, fit_shape

_FAMILIES = {Uniform: "uniform", Normal: "normal", Logistic: "logistic", LogNormal: "log_normal"}
_INFINITE_CUT = 6.0  # replaces the normal score of a price outside a margin's support
_MAX_PRICE_LEVELS = 1000  # a monotone curve is fitted to prices rounded to so many
_PRIOR_VARIANCE = 1e6  # keeps the information invertible where a parameter is not identified


class ItemOffers(NamedTuple):
    """The n baskets in which one item was on offer."""

    price: Array  # (n,)
    covariates: Array  # (n, n_covariates), standardised
    bought: Array  # (n,) 1 or 0
    weights: Array  # (n,) frequency weights

    @classmethod
    def merged(cls, price: Array, covariates: Array, bought: Array, weights: Array) -> "ItemOffers":
        """Drop the rows with a missing price or purchase, and merge equal rows."""
        kept = np.isfinite(price) & np.isfinite(bought)
        rows = np.column_stack([price, bought, covariates])[kept]
        first, inverse = distinct_rows(rows)
        return cls(
            rows[first, 0], rows[first, 2:], rows[first, 1], np.bincount(inverse, weights[kept])
        )


class Valuation(NamedTuple):
    """A valuation V = W + shift, where W follows ``margin``.

    If W is log-normal, V = W exp(shift). If it is monotone, the shift is of its normal score.
    """

    margin: Margin
    shift: Any = 0.0  # the covariates' effect: a number, or one for each basket

    def score(self, price: Any) -> Array:
        """The cut Phi^-1(F(price)). The item is bought if its latent normal lies above it."""
        factor, offset, score_offset = self._shifts()
        unshifted = np.asarray((price - offset) / factor, dtype=float)
        return normal_scores(self.margin, unshifted.ravel()).reshape(unshifted.shape) - score_offset

    def value(self, score: Array) -> Array:
        """F^-1(Phi(score)), the inverse of :meth:`score`."""
        factor, offset, score_offset = self._shifts()
        unshifted = values_at(self.margin, score.ravel() + score_offset).reshape(score.shape)
        return unshifted * factor + offset

    def _shifts(self) -> tuple[Any, Any, Any]:
        """The factor of W, and what is added to it, and to its normal score."""
        if isinstance(self.margin, LogNormal):
            return np.exp(self.shift), 0.0, 0.0
        return (
            (1.0, 0.0, self.shift) if isinstance(self.margin, Monotone) else (1.0, self.shift, 0.0)
        )


@stored("family theta n_covariates given centre unit charts=parameterizations")
@dataclass
class Demand:
    """A valuation's distribution as a function of the parameter vector ``theta``.

    For the four standard families, ``theta`` holds the coefficients of a binary regression on the
    standardised (log) price. For any other margin it holds offsets from the fitted free parameters,
    on their unconstrained scale; a monotone curve has none there. The effects of the covariates
    come last.
    """

    family: str | None  # a standard family, or None
    theta: Array
    n_covariates: int
    given: Any = None  # the margin, if ``family`` is None
    centre: float = 0.0  # the mean (log) price
    unit: float = 1.0  # its standard deviation, or the interquartile range of ``given``
    parameterizations: list[Parameterization] = field(default_factory=list)  # of ``given``

    def parts(self, theta: Array | None = None) -> tuple[Margin, Array]:
        """The margin at the covariates' means, and the shift per unit of each."""
        theta = self.theta if theta is None else theta
        effects = theta[theta.size - self.n_covariates :]
        if self.family is None:
            return displaced(self.given, self.parameterizations, theta), effects * self.unit
        scale = float(-self.unit / min(theta[1], 1e-6 * MAX_PRICE_SLOPE))
        location = float(self.centre + theta[0] * scale)
        family = next(cls for cls, name in _FAMILIES.items() if name == self.family)
        margin = (
            Uniform(location - scale, location) if family is Uniform else family(location, scale)
        )
        return fitted_or_none(margin) or margin, effects * scale

    def at(self, covariates: Array, theta: Array | None = None) -> Valuation:
        """The valuation for one row of covariates, or for each of many."""
        margin, effects = self.parts(theta)
        return Valuation(margin, covariates @ effects)

    def cuts(self, price: Array, covariates: Array, theta: Array | None = None) -> Array:
        """Each basket's cut, kept finite so that no one purchase makes the log-likelihood -inf."""
        if not self.n_covariates and price.size > 2000 and np.unique(price[:1000]).size < 100:
            codes, levels = pd.factorize(price, use_na_sentinel=False)  # a shelf has few prices
            return self._cuts(levels, np.zeros(0), theta)[codes]
        return self._cuts(price, covariates, theta)

    def _cuts(self, price: Array, covariates: Array, theta: Array | None) -> Array:
        scores = self.at(covariates, theta).score(np.nan_to_num(price))
        return np.where(
            np.isinf(scores), np.copysign(_INFINITE_CUT, scores), np.clip(scores, -1e3, 1e3)
        )

    def log_likelihood(self, offers: ItemOffers, theta: Array | None = None) -> float:
        """The weighted sum of log(1 - F(p)) over purchases, and of log F(p) over refusals."""
        cuts = self.cuts(offers.price, offers.covariates, theta)
        return float(offers.weights @ special.log_ndtr(cuts * (1 - 2 * offers.bought)))


class DemandFit(NamedTuple):
    """A fitted curve."""

    demand: Demand
    convergence: Convergence
    shape: ShapePosterior | None = None  # under "auto" and "monotone", whichever curve was chosen


def fit_demand(spec: Any, offers: ItemOffers, stopping: Stopping) -> DemandFit:
    """Fit by maximum likelihood, or a monotone curve by its posterior mode. "auto" goes by BIC."""
    name = spec if isinstance(spec, str) else None
    margin = Uniform() if name in ("auto", "monotone") else _named_margin(spec)
    if is_discrete(margin):
        raise ValueError(f"{margin!r} is discrete. Give a continuous margin for a valuation.")
    n_free = sum(value is None for value in margin.get_params().values())
    needed = min(2, n_free if isinstance(margin, Parametric) else len(margin.get_params()))
    if fitted_or_none(margin) is None and np.unique(offers.price).size < needed:
        problem = "was never on offer"
        if offers.price.size:
            problem = f"was on offer at the one price {offers.price[0]:g}"
        raise ValueError(
            f"It {problem}, so its demand curve cannot be estimated. Give it a fully specified "
            "margin, or leave it out."
        )
    if name == "monotone":
        return _fit_monotone(offers, stopping)
    if name == "auto":
        return _fit_best(offers, stopping)
    if type(margin) not in _FAMILIES or n_free < 2:
        return DemandFit(*_fit_any_margin(margin, offers, stopping))
    return DemandFit(*_fit_family(_FAMILIES[type(margin)], offers, stopping))


def price_effect(offers: ItemOffers) -> float:
    """The z statistic of the price's coefficient in a probit regression."""
    demand = _fit_family("normal", offers, Stopping())[0]
    return float(demand.theta[1] / np.sqrt(_covariance_and_influence(demand, offers)[0][1, 1]))


def _named_margin(spec: Any) -> Margin:
    try:
        return as_margin(spec, keep_fit=False)
    except ValueError:
        raise ValueError(
            f"There is no margin named {spec!r}. Use one of "
            f"{['auto', 'monotone', *_FAMILIES.values()]}, or another continuous margin."
        ) from None


def _fit_best(offers: ItemOffers, stopping: Stopping) -> DemandFit:
    """The likeliest standard family, unless the monotone curve has the lower BIC."""
    families = list(_FAMILIES.values())[: 3 + (offers.price.min() > 0)]
    demands, runs = zip(*(_fit_family(name, offers, stopping) for name in families), strict=True)
    best = max(demands, key=lambda demand: demand.log_likelihood(offers))
    monotone, run, shape = _fit_monotone(offers, stopping)
    gain = monotone.log_likelihood(offers) - best.log_likelihood(offers)
    penalty = max(n_parameters(monotone.given) - 2, 1) * np.log(max(offers.weights.sum(), 8)) / 2
    return DemandFit(
        monotone if gain > penalty else best, reduce(Convergence.followed_by, runs, run), shape
    )


def _fit_monotone(offers: ItemOffers, stopping: Stopping) -> DemandFit:
    if np.unique(offers.price).size > _MAX_PRICE_LEVELS:
        low, step = offers.price.min(), np.ptp(offers.price) / _MAX_PRICE_LEVELS
        offers = ItemOffers.merged(low + step * np.rint((offers.price - low) / step), *offers[1:])
    shape, convergence = fit_shape(*offers, stopping)
    margin, effects = shape.curve()
    return DemandFit(Demand(None, effects, effects.size, margin), convergence, shape)


def _fit_family(family: str, offers: ItemOffers, stopping: Stopping) -> tuple[Demand, Convergence]:
    if family == "log_normal" and offers.price.min() <= 0:
        raise ValueError(
            "It has a price of 0, which a log-normal valuation always exceeds. Use another margin."
        )
    price = np.log(offers.price) if family == "log_normal" else offers.price
    centre = float(np.average(price, weights=offers.weights))
    unit = float(np.sqrt(np.average((price - centre) ** 2, weights=offers.weights)))
    design = np.column_stack([np.ones(price.size), (price - centre) / unit, offers.covariates])
    theta, run = fit_binary_regression(family, design, offers.bought, offers.weights, stopping)
    return Demand(family, theta, offers.covariates.shape[1], None, centre, unit), run


def _fit_any_margin(
    margin: Margin, offers: ItemOffers, stopping: Stopping
) -> tuple[Demand, Convergence]:
    """Fit the margin to the valuations as censored at the prices, then with the covariates."""
    parameterizations = []
    if fitted_or_none(margin) is None:
        lower = np.where(offers.bought > 0, offers.price, -np.inf)
        upper = np.where(offers.bought > 0, np.inf, offers.price)
        parameterizations = fit_parameterizations(
            margin, Observations(lower, upper, offers.weights).merged()
        )
    quartiles = values_at(margin, np.array([-0.67, 0.67]))
    unit = float(np.ptp(np.log(quartiles) if isinstance(margin, LogNormal) else quartiles))
    n_covariates = offers.covariates.shape[1]
    size = sum(len(part.free) for part in parameterizations) + n_covariates
    demand = Demand(None, np.zeros(size), n_covariates, margin, 0.0, unit, parameterizations)
    convergence = Convergence(1, has_converged(margin))
    if n_covariates and offers.price.size:

        def objective(points: Array) -> Array:
            return (
                np.array([demand.log_likelihood(offers, p) for p in points]) / offers.weights.sum()
            )

        limits = np.full(size, 20.0)
        derivatives, tol = partial(finite_differences, objective), stopping.tolerance(1e-10)
        optimum = maximize(
            objective,
            demand.theta,
            (-limits, limits),
            tolerance=tol,
            derivatives=derivatives,
            max_iter=stopping.max_iter,
        )
        demand.theta, convergence = optimum.point, optimum.convergence
    return demand, convergence


def joint_covariance(
    demands: list[Demand], prices: Array, bought: Array, covariates: Array, weights: Array
) -> Array:
    """The asymptotic covariance of all items' ``theta``, stacked.

    An item's block is its inverse Fisher information. The items share baskets, so the blocks
    between them are those of the sandwich: the summed products of their influence functions.
    """
    blocks, influences = [], []
    for demand, price, outcome in zip(demands, prices.T, bought.T, strict=True):
        rows = np.isfinite(price) & np.isfinite(outcome)
        offers = ItemOffers(price[rows], covariates[rows], outcome[rows], weights[rows])
        block, influence = _covariance_and_influence(demand, offers)
        blocks += [block] if block.size else []
        influences.append(np.zeros((len(block), rows.size)))
        influences[-1][:, rows] = influence
    stacked, blocks = np.vstack(influences), [*blocks, np.empty((0, 0))]
    between = 1 - linalg.block_diag(*map(np.ones_like, blocks))
    return (stacked * weights) @ stacked.T * between + linalg.block_diag(*blocks)


def _covariance_and_influence(demand: Demand, offers: ItemOffers) -> tuple[Array, Array]:
    """The inverse information I^-1, and I^-1 times each row's score, of shape (theta.size, n).

    With purchase probability p and its gradient g in theta, a row's score is
    g (bought - p) / (p (1 - p)), and its information is g g' / (p (1 - p)).
    """

    def probability(theta: Array) -> Array:
        return special.ndtr(-demand.cuts(offers.price, offers.covariates, theta))

    size, p = demand.theta.size, probability(demand.theta)
    differences = [probability(demand.theta + step) - p for step in 1e-7 * np.eye(size)]
    gradients = np.reshape(differences, (size, p.size)) / 1e-7
    scaled = gradients / (p * (1 - p) + 0.5 / max(offers.weights.sum(), 1))
    information = (scaled * offers.weights) @ gradients.T + np.eye(size) / _PRIOR_VARIANCE
    covariance = np.linalg.inv(information)
    return covariance, covariance @ (scaled * (offers.bought - p))
