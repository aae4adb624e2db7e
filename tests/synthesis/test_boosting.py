"""The booster against brute force and scikit-learn, and the rejection against known odds."""

from itertools import product

import numpy as np
import pytest
from scipy import special
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import log_loss

from skcopula._runtime import Workers
from skcopula.synthesis._boosting import Booster, Examples, assign_folds
from skcopula.synthesis._refinement import acceptance


def examples(n_rows, rng):
    """Column 0 is ordered, with bin 0 for missing values, and column 1 has no order."""
    codes = rng.integers(7, size=(n_rows, 3)).astype(np.uint8)
    truth = 1.0 * np.isin(codes[:, 0], [0, 5, 6]) - 1.5 * np.isin(codes[:, 1], [1, 4])
    truth += 1.0 * (codes[:, 0] > 3) * (codes[:, 2] > 3)
    return Examples(codes, rng.random(n_rows) < special.expit(truth), np.ones(n_rows)), truth


@pytest.mark.parametrize("columns", [[0], [1], [0, 1, 2]])
def test_a_stump_is_the_best_of_all_splits(columns, rng):
    data, _ = examples(2000, rng)
    data = Examples(data.codes[:, columns].copy(), data.labels, rng.uniform(0.5, 2, 2000))
    folds, unordered = assign_folds(2000, rng), np.array(columns) == 1
    fit = Booster(7, unordered, 1, 1.0, 1).fit(data, folds, 1, Workers())
    train, p = data.take(folds != 0), special.expit(fit.intercept)
    gradient, hessian = train.weights * (p - train.labels), train.weights * p * (1 - p)
    subsets = [np.flatnonzero(flags) for flags in product([0, 1], repeat=7)]
    runs = [[*range(k, 7), *missing] for k in range(1, 8) for missing in ([], [0])]
    splits = [
        np.isin(train.codes[:, j], bins)
        for j in range(len(columns))
        for bins in (subsets if unordered[j] else runs)
    ]

    def step(side):
        return -gradient[side].sum() / (hessian[side].sum() + 1)

    best = max(splits, key=lambda s: sum(-step(side) * gradient[side].sum() for side in (s, ~s)))
    expected = np.where(best, step(best), step(~best))
    np.testing.assert_allclose(fit.trees.log_odds(train.codes), expected)


def test_it_predicts_as_well_as_scikit_learn(rng):
    (train, _), (test, truth) = examples(5000, rng), examples(20_000, rng)
    booster = Booster(7, np.array([False, True, False]), 3, 0.2, 200)
    fit = booster.fit(train, assign_folds(5000, rng), 2, Workers())
    peer = HistGradientBoostingClassifier(max_depth=3, categorical_features=[1]).fit(*train)
    ours, least = (
        log_loss(test.labels, special.expit(log_odds))
        for log_odds in (fit.intercept + fit.trees.log_odds(test.codes), truth)
    )
    assert least < ours < log_loss(test.labels, peer.predict_proba(test.codes)) + 0.003
    assert fit.z_score > 5


def test_noise_gains_nothing_on_held_out_rows(rng):
    data, _ = examples(2000, rng)
    data = data._replace(labels=rng.permutation(data.labels))
    fit = Booster(7, np.zeros(3, bool), 6, 0.2, 100).fit(
        data, assign_folds(2000, rng), 8, Workers()
    )
    assert fit.z_score < 3


def test_rejection_by_the_true_odds_gives_the_target(rng):
    """Proposals from N(0, 1), for the target N(0.5, 0.7^2)."""
    draws = rng.normal(size=200_000)
    log_odds = draws**2 / 2 - (draws - 0.5) ** 2 / (2 * 0.49)
    weights = acceptance(log_odds, 20)
    mean = np.average(draws, weights=weights)
    assert [mean, np.average((draws - mean) ** 2, weights=weights)] == pytest.approx(
        [0.5, 0.49], abs=0.01
    )
    assert acceptance(10 * log_odds, 2).mean() == pytest.approx(0.5, abs=0.001)
