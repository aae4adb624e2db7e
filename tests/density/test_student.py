from itertools import product

import numpy as np
import pytest
from scipy import stats

from skcopula import GaussianCopulaDensity, StudentCopulaDensity
from skcopula.datasets import make_mixed_data
from skcopula.exceptions import ExtrapolationWarning
from skcopula.margins import Bernoulli, BetaBinomial, Normal


def test_student_margins_give_the_multivariate_student(rng):
    shape = np.array([[1, 0.6, 0.2], [0.6, 1, -0.3], [0.2, -0.3, 1]])
    model, peer = (
        StudentCopulaDensity.from_params(stats.t(4), shape, df=4),
        stats.multivariate_t(shape=shape, df=4),
    )
    X = peer.rvs(30, rng) * np.geomspace(1, 100, 30)[:, None]
    np.testing.assert_allclose(model.score_samples(X), peer.logpdf(X), atol=1e-7)
    coefficients = np.linalg.solve(shape[1:, 1:], shape[1:, 0])
    np.testing.assert_allclose(model.predict(X[:10], 0)[:, 0], X[:10, 1:] @ coefficients, atol=2e-3)


def test_masses_sum_to_one():
    model = StudentCopulaDensity.from_params(
        [BetaBinomial(3, 1, 2), Bernoulli(0.1), Bernoulli(0.5)], 0.5, df=3
    )
    assert np.exp(
        model.score_samples(list(product(range(4), range(2), range(2))))
    ).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("df", [3, 8])
@pytest.mark.slow
def test_df_and_correlations_are_recovered_from_incomplete_mixed_data(rng, df):
    _, gaussian = make_mixed_data(1, return_truth=True, random_state=0)
    X = StudentCopulaDensity.from_params(gaussian.margins_, gaussian.correlation_, df=df).sample(
        40_000, random_state=rng
    )
    X[rng.random(X.shape) < 0.1] = np.nan
    model = StudentCopulaDensity().fit(X)
    assert model.summary().lower["df"] < df < model.summary().upper["df"] < 2 * df
    np.testing.assert_allclose(model.correlation_, gaussian.correlation_, atol=0.025)
    assert model.score(X[:1000]) > GaussianCopulaDensity().fit(X).score(X[:1000])


def test_gaussian_data_get_a_large_df():
    assert StudentCopulaDensity().fit(make_mixed_data(6000, random_state=0)).df_ > 30


def test_infinite_df_is_the_gaussian_copula():
    X = make_mixed_data(200, random_state=0)
    assert StudentCopulaDensity(df=np.inf).fit(X).score(X) == GaussianCopulaDensity().fit(X).score(
        X
    )


def test_joint_fits_improve_on_the_pairwise_one():
    X = StudentCopulaDensity.from_params(
        [Normal(0, 1), Normal(0, 1), Bernoulli(0.3)], 0.5, df=4
    ).sample(200, random_state=0)
    settings = {"df": 4, "margins": ["normal", "normal", "bernoulli"], "shrinkage": 0}
    scores = [
        StudentCopulaDensity(method=m, **settings).fit(X).score(X)
        for m in ("pairwise", "ml", "full_ml")
    ]
    assert (np.diff(scores) > 0).all()


def test_outliers_and_conditions():
    X = make_mixed_data(300, random_state=0)
    model = StudentCopulaDensity(df=3).fit(X)
    odd = X[:3].assign(visits=[10**9, 0, 0], age=[40, -1e200, np.nan])
    for answer in (model.score_samples, model.transform):
        assert np.isfinite(answer(odd)).all()
    for answer in (model.predict, model.predict_proba):
        with pytest.warns(ExtrapolationWarning):
            assert np.isfinite(answer(odd)).all()
    draws = model.sample(200, given={"age": 40.5, "visits": (30, None)}, random_state=0)
    assert (draws.age == 40.5).all()
    assert draws.visits.min() == 30
