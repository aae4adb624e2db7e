"""The one pipeline from a table to a ``Joint`` with a Gaussian or Student copula.

It is two-stage estimation, or inference functions for margins: each column's margin is fitted on
its own (``estimation/codings.py``), and the copula with the margins held. The second stage is here:

1. the pairwise estimates of the ordered columns, from all rows;
2. ``fit_correlation``, and from its estimate the joint maximum likelihood or MCMC if asked for;
3. the sequential probit regressions of the unordered columns.

Steps 2 and 3 also correct the margins of columns whose values are missing at random.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from .._latent.copulas.posterior import PosteriorCopula
from .._latent.copulas.student import make_copula
from .._latent.estimation.correlation import (
    MAX_EM_AXES,
    CorrelationFit,
    CorrelationSettings,
    fit_correlation,
    row_cost,
)
from .._latent.estimation.nearest_correlation import shrink
from .._latent.estimation.pairwise import PairwiseFit, fit_pairwise
from .._latent.estimation.shrinkage import choose_shrinkage
from .._numerics.optimize import Convergence, Stopping
from .._reading.arguments import Chains
from .._runtime import Array
from .estimation.diagnostics import (
    warn_of_biased_margin,
    warn_of_selection,
    warn_of_unusable_pairs,
)
from .estimation.likelihood import fit_jointly
from .estimation.missingness import (
    allow_extrapolation,
    biased_columns,
    correct_margins,
    missingness_bias,
)
from .estimation.posterior import count_together, draw_correlations
from .estimation.training_data import TrainingData
from .estimation.unordered import fit_splits, refit_with_free_axes, with_ordered
from .joint import Joint

# Which warnings about the data to give: all; those that bear on predictions, where the user sees
# nothing else; or none, in a fold of cross-validation.
Diagnostics = Literal["all", "predictions", "none"]


class Settings(NamedTuple):
    """An estimator's arguments, checked."""

    method: str = "auto"
    df: float = np.inf
    shrinkage: float | None = None  # None is "auto"
    stopping: Stopping = Stopping()
    chains: Chains | None = None  # for "mcmc" alone
    lkj_shape: float = 1.0
    adjust_margins: bool = True  # whether EM may correct automatic margins for missing values
    diagnostics: Diagnostics = "all"


class JointFit(NamedTuple):
    """A fitted distribution, and how it was reached."""

    joint: Joint
    pairs: PairwiseFit  # of the ordered columns
    method: str
    shrinkage: float = 0.0
    convergence: Convergence = Convergence()
    nearest: Array | None = None  # the matrix before linear shrinkage, if that is all it had


def fit_joint(data: TrainingData, settings: Settings) -> JointFit:
    """Fit the copula of all columns."""
    fit = fit_ordered(data, settings)
    if data.joint.categories and settings.method != "independence":
        return add_unordered(data.with_joint(fit.joint), fit, settings)
    return fit


def fit_ordered(whole: TrainingData, settings: Settings) -> JointFit:
    """Fit the copula of the ordered columns. The codings of any others are passed on."""
    data, (method, df, fixed_weight, stopping, chains, *_) = whole.ordered(), settings
    if method == "independence" or len(data.levels) < 2:
        return _fit_independence(whole, settings)
    pairs = fit_pairwise(
        data.levels, data.weights, penalised=fixed_weight is None, workers=data.workers, df=df
    )
    if settings.diagnostics != "none":
        warn_of_unusable_pairs(pairs, data)
    if settings.diagnostics == "all":
        warn_of_selection(pairs, data)
    joint, estimate = _fit_correlation(data, pairs, settings, bool(whole.joint.categories))
    correlation, weight = estimate.latent.correlation, estimate.shrinkage
    convergence, nearest = estimate.convergence, None
    if chains:
        draws = draw_correlations(
            chains, settings.lkj_shape, data, correlation, pairs.std_error, df
        )
        weight, convergence = fixed_weight or 0.0, Convergence(sum(chains.lengths()))
        draws = draws + weight * (np.eye(len(correlation)) - draws)
        copula = PosteriorCopula(make_copula(draws.mean(axis=(0, 1)), df), draws)
        joint = replace(joint, copula=copula, together=count_together(whole.table, whole.weights))
        return JointFit(with_ordered(whole.joint, joint), pairs, method, weight, convergence)
    if method in ("ml", "full_ml"):
        correlation, margins, convergence = fit_jointly(
            data, correlation, df, stopping, method, penalised=fixed_weight is None
        )
        weight = choose_shrinkage(correlation, pairs) if fixed_weight is None else fixed_weight
        joint, correlation = joint.with_margins(margins), shrink(correlation, weight)
    else:
        method, nearest = ("em", None) if estimate.is_by_em else ("pairwise", estimate.nearest)
    joint = replace(joint, copula=make_copula(correlation, df), contaminated=fixed_weight is None)
    return JointFit(with_ordered(whole.joint, joint), pairs, method, weight, convergence, nearest)


def _fit_correlation(
    data: TrainingData, pairs: PairwiseFit, settings: Settings, has_unordered: bool
) -> tuple[Joint, CorrelationFit]:
    """Run ``fit_correlation``, and correct the margins or warn if missing values bias them."""
    joint, rows, method = data.joint, data.subsample(row_cost(settings.df)), settings.method
    biased = biased_columns(missingness_bias(joint, rows, pairs.correlation))
    # Given that one margin is biased, all incomplete columns' are in doubt.
    incomplete = [j for j, column in enumerate(data.levels) if biased and column.has_missing()]
    allow_extrapolation(joint, incomplete if settings.adjust_margins else [])
    free = _adjustable(joint, incomplete, settings)
    free = free if set(list(biased)[:1]) <= set(free) else []
    # Maximum likelihood and MCMC only start from this estimate, and shrink their own.
    fixed_weight = settings.shrinkage if method in ("auto", "pairwise") else None
    estimate = fit_correlation(
        *rows,
        CorrelationSettings(
            settings.df,
            fixed_weight,
            settings.stopping if method == "auto" else Stopping(),
            use_em=method != "pairwise",
        ),
        pairs=pairs,
        free=np.isin(np.arange(len(data.levels)), free),
        workers=data.workers,
    )
    if method != "full_ml":
        _report_bias(joint, biased, free, settings, has_unordered)
    return correct_margins(joint, estimate.latent, free), estimate


def add_unordered(data: TrainingData, ordered: JointFit, settings: Settings) -> JointFit:
    """Extend the fit of the ordered columns, whose correlations stay unless a margin is biased."""
    joint, stopping, rows = data.joint, settings.stopping, data.subsample()
    latent, convergence = fit_splits(data, rows, joint.copula.latent_correlation(), stopping)
    bias = missingness_bias(joint, rows, latent.correlation)
    bias[np.ix_(*[joint.with_role("ordered")] * 2)] = 0  # those were dealt with
    biased = biased_columns(bias)
    if free := _adjustable(joint, list(biased), settings):
        fewer = data.subsample(cost=4)  # the E-step carries the splits that a row does not pass
        latent, by_em = refit_with_free_axes(data, fewer, latent, free, stopping)
        convergence = convergence.followed_by(by_em)
        allow_extrapolation(joint, free)
    free += [j for j in biased if j in joint.categories and settings.adjust_margins]
    _report_bias(joint, biased, free, settings, has_unordered=True)
    correlation = latent.correlation
    if weight := settings.shrinkage:  # the ordered columns have had it already
        target = np.eye(len(correlation))
        target[joint.ordered_block()] = correlation[joint.ordered_block()]
        correlation = (1 - weight) * correlation + weight * target
    joint = correct_margins(joint, latent, free).with_copula(make_copula(correlation, settings.df))
    return JointFit(
        replace(joint, contaminated=weight is None),
        ordered.pairs,
        ordered.method + "+probit",
        ordered.shrinkage,
        ordered.convergence.followed_by(convergence),
    )


def _fit_independence(data: TrainingData, settings: Settings) -> JointFit:
    """The fit of columns that are to be independent, or of fewer than two ordered ones."""
    joint, identity, chains = data.joint, np.eye(len(data.levels)), settings.chains
    if settings.method != "independence":
        joint = replace(joint, copula=make_copula(identity, np.inf))
    if chains:
        draws = np.ones((chains.n_chains, chains.n_draws, 1, 1))
        copula = PosteriorCopula(make_copula(identity, np.inf), draws)
        joint = replace(joint, copula=copula, together=count_together(data.table, data.weights))
    pairs = PairwiseFit(identity, 0 * identity, 0 * identity, np.diag(identity), data.weights.sum())
    return JointFit(joint, pairs, settings.method.replace("auto", "pairwise"))


def _adjustable(joint: Joint, positions: list[int], settings: Settings) -> list[int]:
    """Those of the columns whose margins EM may correct: automatic ones, in a Gaussian copula."""
    uses_em = settings.method == "auto" and joint.axes[-1].stop <= MAX_EM_AXES
    allowed = settings.adjust_margins and uses_em and settings.df == np.inf
    return [j for j in positions if allowed and joint.codings[j].extent.automatic]


def _report_bias(
    joint: Joint,
    biased: dict[int, int],
    corrected: list[int],
    settings: Settings,
    has_unordered: bool,
) -> None:
    unreported = {"all": [], "predictions": corrected, "none": list(biased)}[settings.diagnostics]
    for j in [j for j in biased if j not in unreported][:1]:
        warn_of_biased_margin(joint.columns, j, biased[j], j in corrected, unordered=has_unordered)
