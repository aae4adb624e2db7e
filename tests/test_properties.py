"""Properties that hold for any table. Hypothesis draws the tables from a fixed seed."""

import numpy as np
import ordinary
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from skcopula import BGNBDRegressor, GaussianCopulaDensity, MBGNBDRegressor, ParetoNBDRegressor
from skcopula.media import exposure_distribution

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)


@st.composite
def tables(draw):
    """Dependent counts, from binary to nearly untied, with some gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    scales = draw(st.lists(st.sampled_from([0.7, 2, 6]), min_size=2, max_size=4))
    latent = rng.normal(size=(draw(st.integers(30, 120)), len(scales)))
    latent += rng.normal(size=(len(latent), 1)) * rng.uniform(-2, 2, len(scales))
    X = np.maximum(np.round(latent * scales), 0)
    return np.where(rng.random(X.shape) < draw(st.sampled_from([0, 0.15])), np.nan, X)


@st.composite
def derived_tables(draw):
    """Prices, quantities and ages, with columns worked out from them, and gaps."""
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(400, 900))
    z = rng.normal(size=(3, n)) + rng.uniform(-1, 1, (3, 1)) * rng.normal(size=n)
    price, quantity = np.exp(2 + z[0] / 2).round(2), 1 + rng.poisson(np.exp(z[1] / 2))
    age, total = (45 + 6 * z[2]).round(), (price * quantity).round(2)
    derived = {
        "total": total,
        "with tax": (1.2 * total).round(2),
        "share": price / (price + age),
        "large": total > np.median(total),
        "rare": total > np.quantile(total, 0.98),
        "rare by chance": rng.random(n) < 0.01,
        "born": 2024 - age,
        "nearly the price": np.where(rng.random(n) < 0.02, rng.permutation(price), price),
        "band": age // 10,
    }
    names = draw(st.lists(st.sampled_from(sorted(derived)), min_size=2, max_size=6, unique=True))
    X = np.column_stack([price, quantity, age, *(derived[name] for name in names)])
    return np.where(rng.random(X.shape) < draw(st.sampled_from([0, 0.1, 0.3])), np.nan, X)


@pytest.mark.slow
@settings(quick, phases=[Phase.generate])  # shrinking a failure would take minutes
@given(derived_tables())
def test_the_default_is_sound_on_derived_columns(X):
    result, filled = ordinary.holdout(X), ordinary.imputation(X)
    assert result.score > result.independence
    assert filled.coverage > 0.85
    # Where the peer finds next to nothing to learn, column means would pass too.
    assume((bound := ordinary.imputation_bound(X)) < 0.97)
    assert filled.error < bound


def fit(X, margins="empirical", **options):
    return GaussianCopulaDensity(margins=margins, random_state=0).fit(X, **options)


@quick
@given(tables(), st.sampled_from([np.square, np.sqrt, lambda x: 1000 * x - 7, np.negative]))
@pytest.mark.slow
def test_monotone_transforms_keep_the_dependence(X, transform):
    signs = np.append(np.sign(transform(2.0) - transform(1.0)), np.ones(X.shape[1] - 1))
    changed = np.column_stack([transform(X[:, 0]), X[:, 1:]])
    expected = fit(X).correlation_ * np.outer(signs, signs)
    np.testing.assert_allclose(fit(changed).correlation_, expected, atol=1e-6)


@pytest.mark.slow
@quick
@given(tables(), st.randoms())
def test_column_order_keeps_the_dependence(X, random):
    order = random.sample(range(X.shape[1]), X.shape[1])
    expected = fit(X, "auto").correlation_[np.ix_(order, order)]
    np.testing.assert_allclose(fit(X[:, order], "auto").correlation_, expected, atol=1e-6)


@quick
@given(tables(), st.randoms())
@pytest.mark.slow
def test_weights_equal_repeats(X, random):
    weights = random.choices([1, 2, 3], k=len(X) - 3) + [0] * 3
    repeated = fit(np.repeat(X, weights, axis=0), "auto")
    result = fit(X, "auto", sample_weight=weights)
    np.testing.assert_allclose(result.score_samples(X), repeated.score_samples(X), atol=1e-6)


@pytest.mark.slow
@quick
@given(tables())
def test_probabilities_are_valid(X):
    model = fit(X, "auto")
    tails = np.array([model.predict_proba(X, threshold=t) for t in (-1, 0, 1, 5)])
    assert tails[0] == pytest.approx(1)
    assert (np.diff(tails, axis=0) <= 1e-12).all()
    assert (tails >= 0).all()
    assert (model.score_samples(X) <= 1e-12).all()
    pmf = exposure_distribution(model).pmf
    assert pmf.min() >= 0
    assert pmf.sum() == pytest.approx(1)


@quick
@given(
    st.sampled_from([BGNBDRegressor, MBGNBDRegressor, ParetoNBDRegressor]),
    st.lists(st.floats(0.05, 50), min_size=4, max_size=4),
    st.integers(1, 3000),
    st.floats(1, 500),
)
def test_a_longer_silence_is_never_better_news(cls, values, frequency, age):
    names = ("r", "alpha", "s", "beta") if cls is ParetoNBDRegressor else ("r", "alpha", "a", "b")
    model = cls.from_params(**dict(zip(names, values, strict=True)))
    X = np.column_stack(np.broadcast_arrays(frequency, age * np.linspace(0.1, 1, 6), age))
    alive = model.predict_proba(X)[:, 1]
    assert ((alive >= 0) & (alive <= 1)).all()
    assert (np.diff(alive) >= -1e-9).all()
