"""Fitted models on Dask frames and polars lazy frames give what they give in memory."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import zoo
from polars.testing import assert_frame_equal
from sklearn.exceptions import NotFittedError

from skcopula import CopulaImputer, CopulaRegressor, GaussianCopulaDensity, ParetoNBDRegressor
from skcopula.datasets import load_penguins
from skcopula.exceptions import DataWarning

pytestmark = pytest.mark.slow
LIBRARIES = pytest.mark.parametrize("library", ["dask", "polars"])


def lazily(X, library, n_parts=4):
    if library == "dask":
        return dd.from_pandas(X, npartitions=n_parts)
    parts = pl.from_pandas(X).iter_slices(-(-len(X) // n_parts))
    return pl.concat([part.lazy() for part in parts])


def collected(frame):
    if isinstance(frame, dd.DataFrame):
        return frame.compute(scheduler="sync")
    return frame.collect(engine="streaming").to_pandas()


@pytest.fixture(scope="module")
def birds():
    """One partition has every missing body mass, and another lacks two species."""
    X = load_penguins().astype({"body_mass_g": "Int64"})
    return X.sort_values("body_mass_g", ignore_index=True)


@pytest.fixture(scope="module")
def imputer(birds):
    return CopulaImputer(add_indicator=True, random_state=0).fit(birds)


@LIBRARIES
def test_numbers_for_each_row(birds, imputer, library):
    X, density = lazily(birds, library), imputer.density_
    scores = collected(density.score_samples(X))
    np.testing.assert_allclose(scores["score"], density.score_samples(birds), rtol=1e-12)
    for model in (density, imputer):
        result = collected(model.transform(X))
        assert list(result) == list(model.get_feature_names_out())
        np.testing.assert_allclose(result, model.transform(birds), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("strategy", ["mean", "median"])
def test_imputed_frames_keep_their_types(birds, strategy):
    imputer = CopulaImputer(strategy=strategy).fit(birds)
    X = lazily(birds, "dask")
    result = imputer.impute(X)
    pd.testing.assert_frame_equal(collected(result), imputer.impute(collected(X)))
    assert list(result.dtypes) == list(collected(result.partitions[0]).dtypes)
    X = lazily(birds, "polars")
    result, expected = imputer.impute(X), imputer.impute(X.collect())
    assert result.collect_schema() == expected.schema
    assert_frame_equal(result.collect(engine="streaming"), expected)


@LIBRARIES
def test_a_query_on_the_result_does_not_change_the_models_input(birds, imputer, library):
    X, expected = lazily(birds, library), imputer.impute(birds).query("body_mass_g > 4000")
    if library == "dask":
        filled = imputer.impute(X[X.body_mass_g.fillna(9999) > 3700])  # the first part is empty
        result = filled[filled.body_mass_g > 4000][["bill_length_mm"]]
    else:
        result = imputer.impute(X).filter(pl.col("body_mass_g") > 4000).select("bill_length_mm")
    np.testing.assert_allclose(collected(result).bill_length_mm, expected.bill_length_mm)


@LIBRARIES
@pytest.mark.parametrize(
    "name",
    [
        "ParetoNBDRegressor",
        "BGBBRegressor",
        "GammaGammaRegressor",
        "CustomerLifetimeValue",
        "ShiftedBetaGeometricRegressor",
    ],
)
def test_customers(name, library):
    model, X = zoo.fitted(name), zoo.cases()[name].X
    horizon = [] if name == "GammaGammaRegressor" else [7]
    result = collected(model.predict(lazily(X, library), *horizon))
    np.testing.assert_allclose(result["prediction"], model.predict(X, *horizon), rtol=1e-12)
    if library == "dask":
        assert result.index.equals(X.index)


@LIBRARIES
def test_nothing_is_read_until_asked_and_a_refit_changes_nothing(birds, library):
    def unreadable(part):
        raise OSError("read")

    X, model = lazily(birds, library), GaussianCopulaDensity(random_state=0).fit(birds)
    if library == "dask":
        broken = X.map_partitions(unreadable, meta=X._meta)
    else:
        broken = X.map_batches(unreadable)
    for result in (model.score_samples(broken), CopulaImputer().fit(birds).impute(broken)):
        with pytest.raises(OSError, match="read"):
            collected(result)
    expected, scores = model.score_samples(birds), model.score_samples(X)
    model.fit(birds[::2])
    np.testing.assert_allclose(collected(scores)["score"], expected, rtol=1e-12)


@LIBRARIES
def test_what_cannot_be_lazy_is_refused(birds, library):
    X, rfm = lazily(birds, library), zoo.cases()["BGNBDRegressor"].X
    with pytest.raises(NotFittedError):
        GaussianCopulaDensity().score_samples(X)
    with pytest.raises(TypeError, match="lazy frame"):
        CopulaRegressor().fit(X, birds.bill_depth_mm.fillna(17))
    with pytest.raises(ValueError, match="a value for each row"):
        zoo.fitted("BGNBDRegressor").predict(lazily(rfm, library), horizon=rfm["T"])
    with pytest.raises(ValueError, match=r"'body_mass_g' holds integers.*Cast"):
        collected(CopulaImputer().fit(birds.dropna()).impute(X))
    with pytest.raises(ValueError, match="set_output"):
        CopulaImputer().set_output(transform="pandas").fit(birds).transform(X)


@LIBRARIES
def test_long_integers_are_not_rounded_and_an_absent_column_is_named_at_once(birds, library):
    ref = pd.array([None, *range(300), *(2**60 + np.arange(len(birds) - 301))], dtype="Int64")
    table = birds.assign(ref=ref)
    imputer, X = CopulaImputer().fit(table), lazily(table, library)
    assert imputer.impute(table).ref[1:].tolist() == list(ref[1:])
    with pytest.raises(ValueError, match="'ref' holds integers beyond"):
        collected(imputer.impute(X))
    with pytest.raises(ValueError, match="ref"):
        imputer.impute(lazily(birds, library))
    with pytest.raises(TypeError, match="mean of score_samples"):
        imputer.density_.score(X)


def test_a_dask_frames_columns_may_be_numbered(birds):
    X = birds[["bill_length_mm", "body_mass_g"]].set_axis([0, 1], axis=1)
    imputer = CopulaImputer().fit(X)
    pd.testing.assert_frame_equal(collected(imputer.impute(lazily(X, "dask"))), imputer.impute(X))


def test_a_polars_column_without_a_type_is_filled(birds):
    X = lazily(birds, "polars").with_columns(x=None)
    with pytest.warns(DataWarning, match="no observed value"):
        imputer = CopulaImputer().fit(X)
    assert_frame_equal(imputer.impute(X).collect(), imputer.impute(X.collect()))


def test_parts_that_were_read_as_numbers_and_as_text_are_numbers_in_memory_too():
    X = pd.DataFrame({"code": [*range(30), *map(str, range(30)), "n.a."], "x": np.arange(61) % 30})
    filled = CopulaImputer(strategy="median", missing_values="n.a.").fit(X).transform(X)
    assert filled[:, 0] == pytest.approx(X.x, abs=3)


@pytest.mark.parametrize("scan", [dd.read_csv, pl.scan_csv])
def test_an_empty_column_of_the_wrong_type_is_named(scan, rng, tmp_path):
    X = pd.DataFrame({"x": rng.normal(size=200), "day": pd.date_range("2020-01-01", periods=200)})
    X.assign(day=pd.NaT).to_csv(path := tmp_path / "empty.csv", index=False)
    with pytest.raises(ValueError, match=r"'day' is empty .* Give the column's type"):
        collected(CopulaImputer().fit(X).impute(scan(path)))


def test_booleans_that_dask_reads_as_text_are_filled(rng, tmp_path):
    X = pd.DataFrame({"x": rng.normal(size=200), "flag": [True, False, None, True] * 50})
    X.to_csv(path := tmp_path / "flags.csv", index=False)
    imputer = CopulaImputer().fit(X)
    filled = collected(imputer.impute(dd.read_csv(path)))
    assert filled.flag.tolist() == imputer.impute(X).flag.map(str).tolist()


def test_a_customer_model_names_the_column_that_it_lacks():
    X = pd.DataFrame({"frequency": [2], "recency": [3.0], "T": [9.0]})
    model = ParetoNBDRegressor.from_params(0.5, 10, 0.6, 12)
    with pytest.raises(ValueError, match=r"X has no column 'T', which the model needs\. Add it"):
        collected(model.predict(lazily(X.drop(columns="T"), "dask", 1)))
