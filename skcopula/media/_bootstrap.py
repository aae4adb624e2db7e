"""The sampling error of a plan's reach under any density, by a one-step parametric bootstrap.

A panel is drawn from the fitted model. Its counts give new estimates of the margins and of the
polychoric correlations, each by the delta method. A replicate is the model moved to those
estimates, so no density is refitted. A target group is treated as a panel of its own.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._joint.given import AS_IF_ROWS
from .._joint.sample_moments import observed_rows
from .._reading.columns import Column
from .._runtime import Array
from ..margins._base.margin import Margin
from ..margins._exposures import is_given, with_insertions
from ._audience import MAX_EXPOSURES, Audience
from ._influence import parametric_influence
from ._polychoric import PolychoricMoments
from ._ranked_panel import RankedPanel, pad_options
from ._rate_card import RateCard
from ._search import PlanSearch

_POPULATION = 16_000  # the simulated people from whom panels are drawn
_N_FOR_ERROR, _PEOPLE_FOR_ERROR = 400, 2000
# Replicates for the optimism. A large plan takes fewer, as each averages over more choices.
_MIN_FOR_OPTIMISM, _MAX_FOR_OPTIMISM, _MAX_TABLES = 4, 24, 1500
_VARIANCE_SHARE = 0.25  # of a replicate for the optimism, relative to the real panel's


class _Estimate(NamedTuple):
    """A model of some vehicles, as a change to the fitted one."""

    survival: Array  # P(X > x) by vehicle, option and x
    transform: Array  # (n_vehicles, n_vehicles): from the fitted model's scores to this one's

    def on(self, scores: Array) -> RankedPanel:
        """The people with these scores under the fitted model."""
        return RankedPanel.of(self.transform @ scores, self.survival)


class Bootstrap:
    """Replicates of the model. ``survival`` is P(X > x) by vehicle, option and x."""

    def __init__(self, audience: Audience, card: RateCard, survival: Array):
        codings, group = [audience.joint.codings[j] for j in card.positions], audience.group
        sizes = np.maximum([observed_rows(audience.joint, j) for j in card.positions], 1.0)
        self._card, self._survival, self._seed = card, survival, audience.seed
        self._observed = sizes / sizes.max()  # the share of panellists asked about each vehicle
        self._n_rows = max(min(sizes.max(), group.n_panellists if group else np.inf), 1e-3)
        self._is_fixed = [is_given(coding.margin) and not group for coding in codings]
        self._influences = [
            parametric_influence(coding.margin, partial(self._survival_of, i, coding.column), size)
            for i, (coding, size) in enumerate(zip(codings, sizes, strict=True))
        ]
        self._counts = np.array([audience.exposures(j, _POPULATION) for j in card.positions])
        self._frequencies = [_frequencies(counts) for counts in self._counts]
        ranks = stats.rankdata([audience.scores(j, _POPULATION) for j in card.positions], axis=1)
        self._scores = special.ndtri((ranks - 0.5) / ranks.shape[1])
        self._moments = PolychoricMoments(self._counts, self._scores)

    def optimism(self, plan: Array, budget: float) -> tuple[float, float]:
        """How far choosing the best plan on a panel overstates its reach, and the error of that.

        A replicate's best plan gains on the model's best in the replicate, and loses to it in the
        model. With a share t of the panel's variance, the sum of both over t estimates the
        optimism, with a bias that vanishes as t falls (Oliveira, Lei and Tibshirani 2024).
        """
        rng, everything = np.random.default_rng([self._seed, 1]), np.arange(plan.size)
        size = int(np.clip(self._n_rows / _VARIANCE_SHARE, 1000, _POPULATION))
        # Plans are chosen on half of the people and compared on the rest, since a search would
        # otherwise add the optimism of the simulation itself.
        choosing, comparing = np.split(self._scores, 2, axis=1)
        model, terms, n_tables = RankedPanel.of(comparing, self._survival), list[float](), 0
        while len(terms) < (_MAX_FOR_OPTIMISM if n_tables < _MAX_TABLES else _MIN_FOR_OPTIMISM):
            estimate = self._replicate(everything, size, rng)
            search = PlanSearch(estimate.on(choosing), self._card.costs, budget)
            best, replicate = search.descend(plan), estimate.on(comparing)
            gain = replicate.reach(best) - replicate.reach(plan)
            terms.append(gain + model.reach(plan) - model.reach(best))
            n_tables += search.n_tables
        # Where the errors dwarf the differences between plans, the optimism grows as their sd.
        inverse_share = size / self._n_rows
        factor = min(inverse_share, np.sqrt(inverse_share / _VARIANCE_SHARE))
        return max(float(np.mean(terms) * factor), 0.0), float(stats.sem(terms) * factor)

    def interval(
        self, plan: Array, reach: float, other_error: float, level: float
    ) -> tuple[float, float]:
        """Wilson's interval around ``reach``, for a proportion with the plan's standard error."""
        rng, bought, size = np.random.default_rng([self._seed, 2]), np.flatnonzero(plan), 1000
        scores = self._scores[bought, :_PEOPLE_FOR_ERROR]
        estimates = (self._replicate(bought, size, rng) for _ in range(_N_FOR_ERROR))
        reaches = np.array([estimate.on(scores).reach(plan[bought]) for estimate in estimates])
        # The design effect: the variance over that of counting. A rare event leaves it unknown.
        counting = reaches.mean() * (1 - reaches.mean()) / size
        variance = reaches.var(ddof=1) + other_error**2 * self._n_rows / size
        effect = variance / counting if counting > size**-2 else 1.0
        ratio = special.ndtri((1 + level) / 2) ** 2 * effect / self._n_rows
        half_width = np.sqrt(ratio * reach * (1 - reach) + ratio**2 / 4)
        low, high = (reach + ratio / 2 + np.array([-half_width, half_width])) / (1 + ratio)
        return max(float(low), 0.0), min(float(high), 1.0)

    def _replicate(self, vehicles: Array, size: int, rng: np.random.Generator) -> _Estimate:
        """The model of some vehicles, as a new panel of this size estimates it."""
        panel, survival = rng.integers(self._counts.shape[1], size=size), self._survival[vehicles]
        for table, i in zip(survival, vehicles, strict=True):
            asked = panel[: int(np.ceil(size * self._observed[i]))]
            change = _frequencies(self._counts[i, asked]) - self._frequencies[i]
            if (influence := self._influences[i]) is not None:
                errors = influence.coefficients @ (influence.scores @ change)
                table[1:] += errors.reshape(table[1:].shape)
            elif not self._is_fixed[i]:
                table[1:] -= np.cumsum(change[: table.shape[1]])
        observed = np.minimum.outer(self._observed[vehicles], self._observed[vehicles])
        errors = np.clip(self._moments.errors(vehicles, panel) / np.sqrt(observed), -0.5, 0.5)
        # (I + E R^-1 / 2) Z has the correlations R + E, to first order, under any copula.
        identity = np.eye(vehicles.size)
        ridged = self._moments.correlation[np.ix_(vehicles, vehicles)] + 0.01 * identity
        return _Estimate(survival, identity + np.linalg.solve(ridged, errors).T / 2)

    def _survival_of(self, i: int, column: Column, margin: Margin) -> Array:
        """Vehicle i's part of ``survival`` from option 1 on, if it had this fitted margin."""
        (n_options, n_levels), bought = self._survival.shape[1:], [margin]
        if self._card.by_insertion[i]:
            bought = [with_insertions(margin, column, n) for n in self._card.insertions[i][1:]]
        rows = np.reshape([each.sf(np.arange(n_levels)) for each in bought], (-1, n_levels))
        return pad_options(rows, n_options)[1:].ravel()


def has_sampling_error(audience: Audience, card: RateCard) -> bool:
    """Whether the model was fitted, and not built by ``from_params``."""
    codings = (audience.joint.codings[j] for j in card.positions)
    return not all(coding.n_rows == AS_IF_ROWS and is_given(coding.margin) for coding in codings)


def _frequencies(counts: Array) -> Array:
    return np.bincount(counts, minlength=MAX_EXPOSURES + 1) / counts.size
