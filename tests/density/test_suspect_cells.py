"""Cells' p-values against closed forms and simulation, and the cells that are blamed."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from damage import load, named_first, with_slips
from scipy import sparse, stats

from skcopula import (
    GaussianCopulaDensity,
    GaussianCopulaMixture,
    SarmanovDensity,
    StudentCopulaDensity,
)
from skcopula.datasets import load_bacon_and_eggs, load_penguins
from skcopula.exceptions import DataWarning
from skcopula.margins import Normal, Poisson

MATRIX = np.array([[1, 0.8, 0.7], [0.8, 1, 0.6], [0.7, 0.6, 1]])


def test_normal_cells_have_the_p_values_of_their_regression_residuals():
    model = GaussianCopulaDensity.from_params([Normal(0, 1)] * 3, MATRIX)
    X, precision = np.array([[0.3, -1, 2], [6, 0, 0.1], [-6, 0.5, 0]]), np.linalg.inv(MATRIX)
    expected = 2 * stats.norm.sf(np.abs(X @ precision) / np.sqrt(np.diag(precision)))
    np.testing.assert_allclose(model.cell_pvalues(X), expected, rtol=1e-6)
    alone = model.cell_pvalues([[np.nan, 1.96, np.nan]])
    np.testing.assert_allclose(alone, [[np.nan, 0.05, np.nan]], atol=1e-5)


def test_both_tails_of_a_count_include_it_and_an_impossible_value_has_none():
    model = GaussianCopulaDensity.from_params([Poisson(4), Normal(0, 1)], 0.0)
    counts = np.array([0, 4, 11, -1])
    tails = np.minimum(stats.poisson.cdf(counts, 4), stats.poisson.sf(counts - 1, 4))
    X = np.column_stack([counts, np.zeros(4)])
    np.testing.assert_allclose(model.cell_pvalues(X)[:, 0], np.minimum(2 * tails, 1))
    assert model.suspect_cells(X).iloc[0].tolist() == [3, 0, -1, 4, 0]


def test_the_rarer_of_two_levels_has_its_own_probability():
    model = GaussianCopulaDensity().fit([[0], [1]], sample_weight=[96, 4])
    assert model.cell_pvalues([[0], [1]]).ravel() == pytest.approx([1, 0.04], abs=1e-3)


def test_a_label_has_the_total_of_those_no_likelier():
    birds = load_penguins().dropna()
    model = GaussianCopulaDensity().fit(birds)
    birds = birds.assign(species=np.roll(birds.species, 100))[::9]
    p = model.predict_levels(birds, "species")
    observed = p[np.arange(len(p)), pd.Index(model.levels_["species"]).get_indexer(birds.species)]
    expected = np.sum(p * (p <= observed[:, None]), axis=1)
    np.testing.assert_allclose(model.cell_pvalues(birds)[:, 0], expected, atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        GaussianCopulaDensity(),
        StudentCopulaDensity(df=20),
        GaussianCopulaMixture(n_components=2, random_state=0),
    ],
)
def test_clean_rows_have_uniform_p_values(model, rng):
    z = rng.multivariate_normal(np.zeros(3), MATRIX, 8000)
    X = np.column_stack([z[:, 0], np.exp(z[:, 1]), stats.expon.ppf(stats.norm.cdf(z[:, 2]))])
    p = model.fit(X[:4000]).cell_pvalues(X[4000:])
    assert all(stats.kstest(column, "uniform").statistic < 0.04 for column in p.T)
    assert np.mean(p < 0.01) == pytest.approx(0.01, abs=0.005)
    assert np.mean(p < 1e-4) < 1e-3


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_slips_do_not_hide_in_the_tail_that_they_made(factor, rng):
    X = pd.DataFrame({"income": rng.lognormal(10, 0.5, 2000), "age": rng.normal(45, 9, 2000)})
    X.loc[:19, "income"] *= factor
    suspects = GaussianCopulaDensity().fit(X).suspect_cells(X)[:20]
    assert suspects.p_value.max() < 1e-3  # their share is 0.01
    assert (sorted(suspects.row), set(suspects.column)) == (list(range(20)), {"income"})
    assert suspects.expected.between(15_000, 30_000).all()


def test_one_wrong_cell_is_blamed_and_not_its_neighbours(rng):
    X = rng.multivariate_normal(np.zeros(4), 0.95 + 0.05 * np.eye(4), 2000)
    X[:2] = [[1, 1, -1.5, 1], [0.5, 40, 0.5, -2]]
    model = GaussianCopulaDensity().fit(X)
    assert (model.cell_pvalues(X[:2]) < 0.01).sum() > 5
    suspects = model.suspect_cells(X[:2])
    assert suspects.p_value.is_monotonic_increasing
    cells = suspects.sort_values(["row", "column"]).iloc[:, :4]
    np.testing.assert_allclose(cells, [[0, 2, -1.5, 1], [1, 1, 40, 0.5], [1, 3, -2, 0.5]], atol=0.1)


@pytest.mark.parametrize("convert", [lambda X: X, pl.from_pandas, lambda X: X.to_numpy()])
def test_suspects_come_in_the_terms_of_the_table(convert):
    birds = load_penguins().dropna()
    birds["tag"], birds.index = [f"N{j}" for j in range(len(birds))], birds.index + 1000
    birds["hemisphere"] = pd.Series(["south"] * len(birds), birds.index).mask(
        birds.index == 1030, "north"
    )
    birds.loc[1040, "body_mass_g"] *= 1000
    with pytest.warns(DataWarning, match="identifier"):
        model = GaussianCopulaDensity().fit(X := convert(birds))
    suspects = model.suspect_cells(X).set_index(["row", "column"])
    rows = [1030, 1040] if X is birds else birds.index.get_indexer([1030, 1040])
    labels = [9, 5] if isinstance(X, np.ndarray) else ["hemisphere", "body_mass_g"]
    assert suspects.loc[rows[0], labels[0]].tolist()[:2] == ["north", "south"]
    assert suspects.index[0] == (rows[1], labels[1])
    assert 2700 < suspects.expected.iloc[0] < 4000
    assert np.isnan(model.cell_pvalues(X)[:, -2]).all()
    assert model.suspect_cells(X, level=1e-300).shape == (0, 5)


def test_a_label_that_the_fit_never_saw():
    birds = load_penguins().dropna()
    model = GaussianCopulaDensity().fit(birds)
    with pytest.warns(DataWarning, match="never saw"):
        suspects = model.suspect_cells(birds[:1].assign(species="Adele"))
    assert suspects.iloc[0].tolist() == [0, "species", "Adele", "Adelie", pytest.approx(0.5 / 334)]


def test_sparse_counts_under_sarmanovs_model():
    X = load_bacon_and_eggs().to_numpy()
    suspects = SarmanovDensity().fit(X).suspect_cells(sparse.csr_array([[0, 1], [4, 0]]), 0.05)
    assert suspects.iloc[:, :4].to_numpy().tolist() == [[1, 0, 4, 0]]


@pytest.mark.slow
def test_slips_in_a_real_table(rng):
    assert (
        named_first(
            GaussianCopulaDensity(), *with_slips(load("Ecdat/Computers"), rng)
        ).is_first.mean()
        > 0.9
    )


@pytest.mark.parametrize(
    ("column", "value"), [("rating", 55), ("rating", -99), ("visits", -3), ("amount", -999)]
)
def test_a_value_beyond_a_columns_range(column, value, rng):
    X = pd.DataFrame({"rating": rng.integers(1, 6, 500), "visits": rng.poisson(1, 500)})
    X["amount"] = rng.lognormal(3, 0.8, 500).round() + 1
    dirty = X.copy()
    dirty.loc[7, column] = value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        model = GaussianCopulaDensity().fit(dirty if column == "amount" else X)
        first = model.suspect_cells(dirty).iloc[0]
    assert (first.row, first.column, first.value) == (7, column, value)
    assert first.p_value < 1e-5
