"""The default estimator of a latent correlation matrix R, from one box for each row.

Row i reveals lower[i] <= Z_i <= upper[i], where Z_i is N(0, R) or Student. The estimator starts
from the pairwise composite likelihood (polychoric and polyserial correlations), and goes on by EM
to the maximum a posteriori (MAP) under an inverse-Wishart prior. Where EM is not run, the pairwise
matrix is shrunk linearly toward the identity. docs/methods/engine.md has the equations.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.optimize import Convergence, Stopping
from ..._runtime import Array, Workers
from ..boxes.integration import Integrator
from ..copulas.student import make_copula
from .em import EM, LatentNormal, WeightedBoxes
from .levels import levels_of_boxes
from .nearest_correlation import nearest_correlation, shrink
from .pairwise import PairwiseFit, fit_pairwise
from .prior import InverseWishartPrior
from .shrinkage import choose_shrinkage, raise_shrinkage

# Above this smallest eigenvalue, EM would double the time and change a row's score by about 0.001.
_WELL_CONDITIONED = 0.2
MAX_EM_AXES = 200  # an E-step costs the cube of the axes for each row
# Unless the rows contradict the pairs, EM is skipped where it takes 3 to 15 times as long and
# usually gains under 0.1 a row: on a subsample of more optimism, on binary or sparse columns, and
# for a Student.
_MOST_OPTIMISM, _BINARY_RELIABILITY = 0.04, 0.64  # a binary column has at most 2 / pi


class CorrelationSettings(NamedTuple):
    """How to estimate the matrix."""

    df: float = np.inf  # of a Student copula; inf is the Gaussian
    shrinkage: float | None = None  # a fixed weight toward the identity; None estimates it
    stopping: Stopping = Stopping()
    use_em: bool = True


class CorrelationFit(NamedTuple):
    """The estimate, and how it was reached."""

    latent: LatentNormal  # regularised
    shrinkage: float  # the weight toward the identity, or after EM the prior's share of the rows
    nearest: Array  # the valid matrix nearest to the pairwise estimates
    is_by_em: bool = False  # otherwise the pairwise estimate stands
    convergence: Convergence = Convergence()  # of EM, even if its result was declined


def row_cost(df: float) -> int:
    """The work for a row, over that of a Gaussian copula. A Student integrates several scales."""
    return 1 if df == np.inf else 10


def fit_correlation(
    lower: Array,
    upper: Array,
    weights: Array,
    settings: CorrelationSettings = CorrelationSettings(),  # noqa: B008 (immutable)
    *,
    pairs: PairwiseFit | None = None,
    free: Array | None = None,
    workers: Workers = Workers(),  # noqa: B008 (immutable)
) -> CorrelationFit:
    """Estimate the correlation matrix of the latent vectors behind some boxes.

    Parameters
    ----------
    lower, upper : ndarray of shape (n_rows, n_axes)
        Bounds in normal scores. Equal bounds are a point, and (-inf, inf) is a missing value.
    weights : ndarray of shape (n_rows,)
        Frequency weights.
    settings : CorrelationSettings
        The copula, the regularisation and EM's stopping rule.
    pairs : PairwiseFit, optional
        The pairwise estimates of a longer table, of which the boxes are a subsample. By default
        they are estimated from the boxes.
    free : ndarray of shape (n_axes,), optional
        Flags the axes whose mean and scale EM estimates too. The others keep 0 and 1.
    workers : Workers
        For the E-step.

    Returns
    -------
    CorrelationFit
    """
    df, fixed_weight, stopping, use_em = settings
    rows, n_axes, n_sampled = WeightedBoxes(lower, upper, weights), lower.shape[1], weights.sum()
    free = np.zeros(n_axes, dtype=bool) if free is None else free
    if pairs is None:
        levels = levels_of_boxes(lower, upper, weights)
        pairs = fit_pairwise(
            levels, weights, penalised=fixed_weight is None, workers=workers, df=df
        )
    nearest = nearest_correlation(pairs.correlation, pairs.std_error)
    noise_weight = choose_shrinkage(nearest, pairs)

    def pairwise_fit(weight: float) -> CorrelationFit:
        weight = weight if fixed_weight is None else fixed_weight
        return CorrelationFit(LatentNormal.standard(shrink(nearest, weight)), weight, nearest)

    is_sound = np.linalg.eigvalsh(nearest)[0] > _WELL_CONDITIONED and not free.any()
    if is_sound or not (use_em or fixed_weight is None):
        return pairwise_fit(noise_weight)
    copula = make_copula(nearest, df, Integrator("ep", workers=workers.quiet()))
    weight, shrinkage_gain = raise_shrinkage(copula, rows, noise_weight, cost=row_cost(df))
    # What any fit gains by chance on a subsample of m of the n rows: k (1 / m - 1 / n), as in AIC.
    optimism = round(n_axes * (n_axes - 1) / 2 * (1 / n_sampled - 1 / pairs.n_rows), 9)
    is_needed = free.any() or shrinkage_gain > optimism / 2
    is_binary = pairs.reliability.max() <= _BINARY_RELIABILITY
    is_worthwhile = optimism < _MOST_OPTIMISM and not is_binary and df == np.inf
    if not (use_em and n_axes <= MAX_EM_AXES and (is_needed or is_worthwhile)):
        return pairwise_fit(weight)

    n_prior = None if fixed_weight is None else 0
    prior = InverseWishartPrior(n_sampled, 1 - pairs.reliability, n_prior, pairs.observed_share())
    start = LatentNormal.standard(shrink(nearest, weight))
    latent, gain, convergence = EM(copula, rows, prior, free).run(start, stopping, workers)
    # On a short table of mostly binary columns the prior can shrink too far, at a cost of 1 a row.
    must_gain = optimism > 0 or pairs.reliability.mean() <= _BINARY_RELIABILITY
    if must_gain and gain < optimism and not free.any():
        return pairwise_fit(weight)._replace(convergence=convergence)
    if fixed_weight is None:
        return CorrelationFit(latent, prior.weight, nearest, True, convergence)
    latent = latent._replace(correlation=shrink(latent.correlation, fixed_weight))
    return CorrelationFit(latent, fixed_weight, nearest, True, convergence)
