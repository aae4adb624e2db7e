"""Fitting the Gamma-Gamma model, and keeping a heavy tail from inflating its mean."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._numerics.maximum_likelihood import Derivatives, PenalisedLikelihood
from ..._numerics.optimize import Stopping
from ..._numerics.tally import systematic_sample
from ..._runtime import Array, warn
from ...exceptions import DataWarning
from .diagnostics import FitStatistics
from .effects import LogLinearParameter
from .spend_fit import SPEND_PARAMETERS, SpendData, SpendFit
from .spend_likelihood import SpendLikelihood

_CLEAR_DEPENDENCE = 0.25  # a correlation of log frequency and log spend
_INFLATED = 1.1  # the model's mean spend over the observed one
_PILOT_ROWS = 10_000
_P, _Q, _GAMMA = range(3)  # places in theta
SPEND_HINT = (
    "That happens with few repeat customers, or when spend varies only between customers or only "
    "within them. Compare the predictions with customers' own means."
)


def fit_spend(
    start: SpendFit,
    effects: LogLinearParameter,
    spends: SpendData,
    weights: Array,
    stopping: Stopping,
) -> tuple[SpendFit, FitStatistics]:
    """Estimate the model from customers with some spend, in units of their geometric mean."""
    total, repeat, n = weights.sum(), spends.x > 0, 5 if spends.first.any() else 3
    log_unit = np.average(np.log(spends.m[repeat]), weights=weights[repeat])
    z, unit = spends.features.copy(), np.exp(log_unit)
    design, free = effects.design(n, "spend", _GAMMA, 1).fit_in_place(z, weights)
    scaled = SpendData(spends.x, spends.m / unit, spends.first / unit, z)
    likelihood = SpendLikelihood(*scaled, weights)
    starts = [design.start(np.log([p, q, q / p, p, 1])[:n]) for p, q in ((4, 4), (1, 20), (20, 1))]
    optimum = PenalisedLikelihood(likelihood, total, free).maximize(
        starts, stopping, pilots=_pilots(scaled, weights)
    )
    theta, jacobian, mean_error = optimum.theta.copy(), np.eye(design.size), np.zeros(design.size)

    # The model's mean spend is p E[gamma] / (q - 1).
    customer_means = _customer_means(scaled, np.exp(theta[4]) if n == 5 else 1.0)
    observed = np.average(customer_means, weights=weights)
    mean_gamma = np.exp(theta[_GAMMA]) * np.average(np.exp(z @ theta[n:]), weights=weights)
    heavy_tailed = bool(np.exp(theta[_P]) * mean_gamma > _INFLATED * observed * np.expm1(theta[_Q]))
    if heavy_tailed:
        constrained, theta[_Q] = MeanConstrainedLikelihood(likelihood, observed), -1
        problem = PenalisedLikelihood(constrained, total, free & (np.arange(free.size) != _GAMMA))
        optimum = problem.maximize([theta], stopping).after(optimum.as_preliminary)
        theta, jacobian, _ = constrained.expand(optimum.theta)
        # The observed mean, on which gamma now rests, has a sampling error of its own.
        mean_error[_GAMMA] = np.sqrt(weights @ (customer_means / observed - 1) ** 2) / total

    optimum = replace(optimum, noise=1e-9 * total + 1e-5)  # trigammas of large shapes cancel
    names = [*SPEND_PARAMETERS, "first_shape", "first_ratio"][:n] + design.slope_names
    optimum.warn_if_unreliable("GammaGammaRegressor", names, SPEND_HINT)

    theta[_GAMMA] += log_unit
    errors = np.hypot(optimum.standard_errors(design.to_raw() @ jacobian), mean_error)
    errors[:n][np.isinf(optimum.working_errors()[:n])] = np.inf
    values, errors = design.exponentiated(theta, errors)
    factor = np.vstack([optimum.covariance_factor() @ jacobian.T, *[mean_error] * heavy_tailed])
    fit = replace(
        start,
        params=dict(zip(SPEND_PARAMETERS, values.tolist(), strict=False)),
        errors=errors,
        effects=effects.estimated(design, theta) if effects.names else None,
        first=tuple(values[3:].tolist()),
        heavy_tailed=heavy_tailed,
        covariance_factor=factor @ design.to_raw(centred=True).T,
    )
    net = (spends.m / fit.scales(spends.features))[repeat] if effects.names else spends.m[repeat]
    _warn_if_dependent(fit.params, spends.x[repeat], net, weights[repeat])
    n_amounts = weights @ (repeat * 1.0 + (spends.first > 0))
    log_likelihood = optimum.log_likelihood - n_amounts * log_unit
    return fit, FitStatistics(log_likelihood, int(free.sum()), optimum.convergence)


class MeanConstrainedLikelihood:
    """The log-likelihood under the constraint p E[gamma] / (q - 1) = ``mean``.

    As q falls toward 1, the fitted tail gives a mean far above any that the data show. The argument
    has log(q - 1) in place of log q. Its entry for gamma is ignored, as the constraint gives it.
    """

    def __init__(self, likelihood: SpendLikelihood, mean: float):
        self.likelihood, self.mean = likelihood, mean

    def expand(self, point: Array) -> tuple[Array, Array, Array]:
        """The unconstrained theta, its Jacobian, and the Hessian of log gamma in the slopes."""
        n, z, weights = self.likelihood.n_logs, self.likelihood.features, self.likelihood.weights
        tilted = weights * np.exp(z @ point[n:])
        theta, jacobian = point.copy(), np.eye(point.size)
        theta[_Q] = np.logaddexp(0, point[_Q])
        theta[_GAMMA] = point[_Q] - point[_P] + np.log(self.mean * weights.sum() / tilted.sum())
        tilted /= tilted.sum()
        centre = tilted @ z
        jacobian[_Q, _Q] = special.expit(point[_Q])
        jacobian[_GAMMA, :3], jacobian[_GAMMA, n:] = (-1, 1, 0), -centre
        return theta, jacobian, np.outer(centre, centre) - (z.T * tilted) @ z

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        """The value, gradient and Hessian, by the chain rule."""
        theta, jacobian, gamma_hessian = self.expand(point)
        value, gradient, hessian = self.likelihood(theta)
        hessian, n = jacobian.T @ hessian @ jacobian, self.likelihood.n_logs
        hessian[_Q, _Q] += gradient[_Q] * jacobian[_Q, _Q] * (1 - jacobian[_Q, _Q])
        hessian[n:, n:] += gradient[_GAMMA] * gamma_hessian
        return value, gradient @ jacobian, hessian


def _pilots(spends: SpendData, weights: Array) -> list[tuple[Derivatives, float]]:
    """For a large table, the likelihood of a systematic subsample in order of spend."""
    if weights.size <= 2 * _PILOT_ROWS:
        return []
    order = np.argsort(spends.m + spends.first)
    subsample = spends.take(order[systematic_sample(weights[order], _PILOT_ROWS)])
    if subsample.first.any() != spends.first.any():
        return []
    return [(SpendLikelihood(*subsample, np.ones(_PILOT_ROWS)), _PILOT_ROWS)]


def _customer_means(spends: SpendData, first_ratio: float) -> Array:
    """Each customer's mean amount, with the first rescaled to the size of a repeat purchase."""
    return (spends.x * spends.m + spends.first / first_ratio) / (spends.x + (spends.first > 0))


def _warn_if_dependent(params: dict[str, float], x: Array, m: Array, weights: Array) -> None:
    if x.min() == x.max() or np.ptp(m) <= 1e-9 * m.max():  # one price, but for rounding
        return
    # Under the model, this form of log spend has the same mean at every frequency.
    spend = np.log(m * x) - special.digamma(params["p"] * x)
    covariance = np.cov(np.log(x), spend, aweights=weights, ddof=0)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1] + 1e-300)
    if abs(correlation) > max(_CLEAR_DEPENDENCE, 4 / np.sqrt(weights.sum())):
        warn(
            "Frequency and spend are dependent: their logs have correlation "
            f"{correlation:.2f}. The model assumes that they are not, so it will misjudge "
            "customers with few purchases. Fit segments separately.",
            DataWarning,
        )
