"""Fits to Dask frames and polars lazy frames, against the same rows in memory and the truth."""

import numpy as np
import pandas as pd
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from test_partitions import LIBRARIES, collected, lazily

from skcopula import (
    CensoredCopulaGraphicalModel,
    CopulaImputer,
    CopulaSynthesizer,
    GaussianCopulaDensity,
    GaussianCopulaMixture,
    MultipleImputer,
)
from skcopula._reading import lazy_tables, partitions
from skcopula._reading.kinds import Kinds
from skcopula.datasets import load_penguins
from skcopula.exceptions import DataWarning

pytestmark = pytest.mark.slow
N_ROWS, SAMPLE = 100_000, 4000


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(lazy_tables, "MAX_ROWS", SAMPLE)
    monkeypatch.setattr(partitions, "_BATCH_CELLS", 70_000)


@pytest.fixture(scope="module")
def table():
    """Sorted, so that no partition is typical. Two labels and a missing value are very rare."""
    rng = np.random.default_rng(0)
    z = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], N_ROWS)
    z = z[z[:, 0].argsort()]
    region = rng.choice(np.array(["north", "south", "west"], dtype=object), N_ROWS)
    region[-150:], region[7:9] = "island", "abroad"
    visits = pd.array(stats.nbinom.ppf(stats.norm.cdf(z[:, 1]), 2, 0.4), dtype="Int64")
    visits[11] = pd.NA
    return pd.DataFrame({"spend": np.exp(z[:, 0]), "visits": visits, "region": region})


@LIBRARIES
def test_a_short_table_gives_the_fit_in_memory(library):
    birds = load_penguins()
    X = lazily(birds, library)
    expected = GaussianCopulaDensity().fit(X.compute() if library == "dask" else X.collect())
    model = GaussianCopulaDensity().fit(X)
    assert list(model.feature_names_in_) == list(birds)
    np.testing.assert_allclose(model.score_samples(birds), expected.score_samples(birds))


@LIBRARIES
def test_margins_and_levels_come_from_all_rows(table, library):
    model, whole = (GaussianCopulaDensity().fit(X) for X in (lazily(table, library, 7), table))
    assert model.levels_ == whole.levels_ == {"region": sorted(set(table.region))}
    counts = np.arange(30)
    np.testing.assert_allclose(model.margins_[1].cdf(counts), whole.margins_[1].cdf(counts))
    alone = pd.DataFrame({"spend": np.nan, "visits": np.nan, "region": model.levels_["region"]})
    shares = table.region.value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(np.exp(model.score_samples(alone)), shares, atol=2e-5, rtol=0.01)
    assert model.correlation_[0, 1] == pytest.approx(0.6, abs=0.035)  # three standard errors
    spend = model.predict(alone, "spend")
    assert spend[1] > table.spend.quantile(0.98)  # the sample would hold six such rows by chance


def test_order_statistics_are_far_closer_than_a_sample(table):
    sample = lazy_tables.sample_rows(
        lazily(table.sample(frac=1, random_state=0), "dask", 9), None, Kinds()
    )
    values, weights, n_observed, n_rows = sample.table.counts["spend"]
    assert (values[0], values[-1]) == (table.spend.min(), table.spend.max())
    assert (weights.sum(), n_observed, n_rows) == (SAMPLE, N_ROWS, N_ROWS)
    cdf = np.searchsorted(table.spend, values, "right") / N_ROWS
    assert np.abs(np.cumsum(weights) / SAMPLE - cdf).max() < 4 / SAMPLE  # a sample's is 55 / SAMPLE


def test_the_sample_is_stratified_and_ignores_the_partitions(table):
    first, *others = (
        lazy_tables.sample_rows(lazily(table, *layout), None, Kinds(), keep_cells=True)
        for layout in [("dask", 1), ("dask", 13), ("polars", 5)]
    )
    for other in others:
        np.testing.assert_array_equal(other.table.values, first.table.values)
    region = dict(first.cells)["region"]
    assert (region == "island").sum() == 150
    assert first.weights[region == "island"].sum() == pytest.approx(150 * SAMPLE / N_ROWS)
    assert first.weights.sum() == pytest.approx(SAMPLE, abs=4 * SAMPLE**0.5)
    assert stats.kstest(np.log(first.table.column(0)[first.weights == 1]), "norm").pvalue > 1e-3


@pytest.mark.parametrize("model", [GaussianCopulaMixture(), CensoredCopulaGraphicalModel()])
def test_other_densities_score_as_well_as_one_copula_in_memory(table, model):
    X = table[["spend", "visits"]]
    expected = GaussianCopulaDensity().fit(X).score(X[::20])
    assert model.fit(lazily(X, "polars")).score(X[::20]) == pytest.approx(expected, abs=0.02)


@LIBRARIES
def test_an_imputer_knows_of_a_missing_value_that_the_sample_lacks(table, library):
    X = lazily(table.assign(spend=table.spend.mask(table.index == 5, -1)), library)
    imputer = CopulaImputer(add_indicator=True, missing_values={"spend": -1}).fit(X)
    assert sum("missing" in name for name in imputer.get_feature_names_out()) == 2
    filled = collected(imputer.impute(X))
    assert filled.notna().all(axis=None)
    assert 0 < filled.spend.iloc[5] < np.inf


def test_multiple_imputations_are_lazy_and_differ(table):
    holed = table[["spend", "visits"]].assign(spend=table.spend.mask(table.index % 5 == 0))
    X = lazily(holed.assign(other=np.sin(table.index)), "polars")  # so that no rows are equal
    imputer = MultipleImputer(n_imputations=2, random_state=0).fit(X)
    first, second = (each.collect() for each in imputer.impute(X.head(300)))
    assert_frame_equal(first, imputer.impute(X.head(300).collect())[0])
    assert (first["spend"] != second["spend"]).sum() == 60


@LIBRARIES
def test_a_synthesizer_counts_labels_in_all_rows(table, library):
    X = table.assign(email=[f"{n}@example.com" for n in range(N_ROWS)])
    model = CopulaSynthesizer(None, refine=False, random_state=0).fit(lazily(X, library))
    draws = model.sample(50_000)
    assert model.identifiers_ == ["email"]
    assert set(draws.region) == {"north", "south", "west", "island"}
    assert (draws.region == "island").mean() == pytest.approx(0.0015, abs=0.0007)


@pytest.mark.parametrize("density", ["mixture", None])
def test_a_synthesizer_takes_margins_and_extremes_from_all_rows(table, density):
    rng = np.random.default_rng(1)
    X = table.assign(fraud=np.arange(N_ROWS) % 2500 == 0, size=rng.geometric(0.1, N_ROWS))
    X.loc[500, "spend"] = 1e6
    model = CopulaSynthesizer(density, refine=False, random_state=0).fit(lazily(X, "polars"))
    draws = model.sample(400_000)
    assert model.suppressed_ == {"region": 2}  # fraud's 40 rows weigh 1.6 in the sample
    assert draws.fraud.mean() == pytest.approx(0.0004, rel=0.3)
    # A sample of 4,000 is off by 0.014 on average, and the draws' own error is 0.0014.
    for name in "spend", "size":
        assert stats.ks_2samp(draws[name], X[name]).statistic < 0.005
    assert X["size"].nlargest(10).min() <= draws["size"].max() < X["size"].max()
    assert X.spend.quantile(0.998) < draws.spend.max() < X.spend.nlargest(2).min()


@LIBRARIES
def test_dates_as_text_and_identifiers_of_any_number(table, library):
    moments = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(N_ROWS) * 307, "s")
    X = table[["spend"]].assign(at=moments.astype(str), order=[f"A{n}" for n in range(N_ROWS)])
    with pytest.warns(DataWarning, match="'order'"):
        model = GaussianCopulaDensity().fit(lazily(X, library))
    assert model.identifiers_ == ["order"]
    assert model.correlation_[0, 1] > 0.99


@LIBRARIES
def test_what_cannot_be_fitted_is_named(table, library):
    def fit(X, **more):
        return GaussianCopulaDensity().fit(lazily(X, library), **more)

    with pytest.raises(ValueError, match="a weight for each row"):
        fit(table, sample_weight=np.ones(N_ROWS))
    with pytest.raises(ValueError, match="'spend' holds inf in row 90000"):
        fit(table.assign(spend=table.spend.mask(table.index == 90_000, np.inf)))
    with pytest.raises(ValueError, match="'shop' has over 4,000 different labels"):
        fit(table.assign(shop=[f"s{n // 8}" for n in range(N_ROWS)]))
    X = lazily(table, library)
    with pytest.raises(ValueError, match="no rows"):
        GaussianCopulaDensity().fit(X[X.spend < 0] if library == "dask" else X.head(0))
