"""Rejection sampling by a classifier's odds (Azadi et al., 2019; Grover and Ermon, 2018).

A classifier of real rows against as many draws from q has log odds f(x) = log p(x) / q(x). So a
draw is kept with probability min(1, exp(f(x) - c)), where c bounds the draws needed for a row. The
next round's classifier compares the real rows with the draws that are kept, and adds to f.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize

from .._runtime import Array, Workers, stored
from ._bins import Bins
from ._boosting import Booster, Examples, Trees, assign_folds, count_fits

_MAX_ROUNDS, _MIN_Z_SCORE, _HELD_OUT_ROWS = 3, 3.0, 2000
_DRAWS_PER_ROW, _MIN_DRAWS, _MAX_DRAWS = 5, 4000, 200_000  # that a classifier sees
_N_SWEEPS, _PRIOR_ROWS = 4, 5.0  # of the raking


@stored("trees main_effects threshold")
@dataclass(frozen=True)
class Refinement:
    """f is the trees' sum plus a main effect for each column's bin. ``threshold`` is c."""

    trees: Trees
    main_effects: Array  # (n_columns, n_bins)
    threshold: float

    @classmethod
    def fit(
        cls,
        bins: Bins,
        real: Array,
        pool: Array,
        oversampling: float,
        is_forced: bool,
        rng: np.random.Generator,
        workers: Workers,
    ) -> Self:
        """From the bins of the real rows and of many draws.

        A round is kept if it gains on held-out rows. With ``is_forced``, the first always is.
        """
        booster = Booster(bins.n_bins, bins.unordered, depth=6, learning_rate=0.2, max_trees=400)
        # The same real rows are held out in every round, or the next would have seen them.
        real_folds, n_fits = assign_folds(len(real), rng), count_fits(len(real), _HELD_OUT_ROWS)
        rounds, log_odds = list[Trees](), np.zeros(len(pool))
        for _ in workers.progress(range(_MAX_ROUNDS), _MAX_ROUNDS, "classifiers"):
            examples = _examples(real, pool, acceptance(log_odds, oversampling), rng)
            folds = np.append(real_folds, assign_folds(len(examples.codes) - len(real), rng))
            trees, _, z_score = booster.fit(examples, folds, n_fits, workers)
            if z_score < _MIN_Z_SCORE and (rounds or not is_forced):
                break
            rounds.append(trees)
            log_odds += trees.log_odds(pool)
        main_effects = _rake(real, pool, log_odds, oversampling, bins.n_bins)
        trees = Trees.summed(rounds or [trees.first(0)])
        return cls(trees, main_effects, find_threshold(log_odds, oversampling))

    def log_odds(self, codes: Array) -> Array:
        """f, for rows of bins."""
        total = self.trees.log_odds(codes)
        for effects, column in zip(self.main_effects, codes.T, strict=True):
            total += effects[column]
        return total


def find_threshold(log_odds: Array, oversampling: float) -> float:
    """The c at which one draw in ``oversampling`` is kept, or the largest f if that keeps more."""

    def excess(threshold: float) -> float:
        return float(keep_probabilities(log_odds, threshold).mean() - 1 / oversampling)

    if excess(highest := float(log_odds.max())) >= 0:
        return highest
    return float(optimize.brentq(excess, log_odds.min() - 1, highest, xtol=1e-3))


def keep_probabilities(log_odds: Array, threshold: float) -> Array:
    """min(1, exp(f - c))."""
    return np.exp(np.minimum(log_odds - threshold, 0))


def acceptance(log_odds: Array, oversampling: float) -> Array:
    """Those probabilities, at the threshold of these draws."""
    return keep_probabilities(log_odds, find_threshold(log_odds, oversampling))


def _examples(real: Array, pool: Array, weights: Array, rng: np.random.Generator) -> Examples:
    """The real rows, and a sample of the weighted draws that has the same total weight."""
    count = np.clip(_DRAWS_PER_ROW * len(real), _MIN_DRAWS, _MAX_DRAWS)
    inclusion = np.minimum(weights * count / weights.sum(), 1)
    chosen = np.flatnonzero(rng.random(len(pool)) < inclusion)
    weights = weights[chosen] / inclusion[chosen]
    return Examples(
        np.vstack([real, pool[chosen]]),
        np.arange(len(real) + chosen.size) < len(real),
        np.append(np.ones(len(real)), weights * len(real) / weights.sum()),
    )


def _rake(real: Array, pool: Array, log_odds: Array, oversampling: float, n_bins: int) -> Array:
    """Main effects under which the kept draws have the real margins. Adds them to ``log_odds``.

    This is iterative proportional fitting (Deming and Stephan, 1940), with a gamma prior of mean 1
    on each factor, which keeps small bins from adding noise.
    """
    main_effects = np.zeros((real.shape[1], n_bins))
    for _ in range(_N_SWEEPS):
        threshold = find_threshold(log_odds, oversampling)
        for effects, observed, drawn in zip(main_effects, real.T, pool.T, strict=True):
            drawn = drawn.astype(np.intp)
            expected = np.bincount(drawn, keep_probabilities(log_odds, threshold), n_bins)
            counts = np.bincount(observed, minlength=n_bins) * (expected > 0)
            expected *= counts.sum() / expected.sum()
            step = np.log((counts + _PRIOR_ROWS) / (expected + _PRIOR_ROWS * np.exp(effects)))
            effects += step
            log_odds += step[drawn]
    return main_effects
