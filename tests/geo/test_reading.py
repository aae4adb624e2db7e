"""Census layouts, codes of groups, crosswalks, and customers that do not fit the tables."""

import csv

import numpy as np
import pandas as pd
import pytest

from skcopula import ConditionalAverageImputer, RandomInterceptRegressor
from skcopula.exceptions import DataWarning
from skcopula.geo import GroupMarginals, allocate_counts, read_acs_table

INCOME = ["Less than $10,000", "$10,000 to $49,999", "$50,000 or more"]
AGES = ["Under 5 years", "5 to 64 years", "65 years and over"]
MEDIAN = "Median household income (dollars)"


def under(heading, *parts):
    return [f"{heading}!!{part}" for part in parts]


def with_total(heading, *parts):
    return [heading, *under(heading, *parts)]


LAYOUTS = {
    "DP03": (
        with_total("Estimate!!EMPLOYMENT!!Workers", "In labor force", "Not in labor force")
        + with_total("Estimate!!INCOME!!Total households", *INCOME, MEDIAN, "With earnings"),
        [150, 100, 50, 200, 20, 60, 120, 71_000, 160],
        [10_000, 50_000],
    ),
    "DP03 of 2011": (
        under("Estimate!!INCOME", "Total households", *INCOME, MEDIAN, "Families", *INCOME),
        [200, 20, 60, 120, 71_000, 6, 1, 2, 3],
        [10_000, 50_000],
    ),
    "DP05": (
        with_total("Estimate!!AGE!!Total population", "Male", "Female", *AGES, "Under 18 years"),
        [200, 90, 110, 20, 60, 120, 30],
        [5, 65],
    ),
    "DP02": (
        with_total(
            "Estimate!!EDUCATION!!Adults",
            *["No diploma", "High school graduate (or equal)", "Bachelor's degree or higher"],
            "High school graduate or higher",
        ),
        [200, 20, 60, 120, 180],
        None,
    ),
    "B25034": (
        with_total(
            "Estimate!!Total:", "Built 2020 or later", "Built 1940 to 2019", "Built 1939 or earlier"
        ),
        [200, 120, 60, 20],
        [1940, 2020],
    ),
    "B25070": (
        with_total(
            "Estimate!!Total:",
            *["Less than 10.0 percent", "10.0 to 49.9 percent", "50.0 percent or more"],
            "Not computed",
        ),
        [250, 20, 60, 120, 50],
        [10, 50],
    ),
    "S1901 of 2016": (
        under("Households!!Estimate", "Total", *INCOME, "Median income (dollars)")
        + under("Households!!Margin of Error", "Total", *INCOME),
        [200, 10.0, 30.0, 60.0, 71_000, 9, 9, 9, 9],
        [10_000, 50_000],
    ),
    "S0101 of 2016": (
        ["Total!!Estimate!!Total population", *under("Total!!Estimate!!AGE", *AGES)],
        [200, 10.0, 30.0, 60.0],
        [5, 65],
    ),
    "HC01 from FactFinder": (
        [f"Households; Estimate; {part}" for part in ("Total", *INCOME)],
        [200, 10.0, 30.0, 60.0],
        [10_000, 50_000],
    ),
}


def write(path, layout):
    labels, row, _ = LAYOUTS[layout]
    codes = [f"{layout.split()[0]}_{i:04d}E" for i in range(len(labels))]
    place = "GEO.id" if "FactFinder" in layout else "GEO_ID"
    with path.open("w", newline="") as file:
        rows = [[place, *codes], ["Geography", *labels], ["860Z200US06510", *row]]
        csv.writer(file).writerows(rows)
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    table = read_acs_table(write(tmp_path / "table.csv", layout))
    assert table.counts.loc["06510"].tolist() == pytest.approx([20, 60, 120])
    assert table.edges == LAYOUTS[layout][2]
    assert table.population.item() == (250 if layout == "B25070" else 200)


def test_sections(tmp_path):
    old = read_acs_table(write(tmp_path / "old.csv", "DP03 of 2011"), section="Families")
    assert old.counts.iloc[0].tolist() == [1, 2, 3]
    workers = read_acs_table(write(tmp_path / "new.csv", "DP03"), section="employment")
    assert workers.counts.iloc[0].tolist() == [100, 50]


def test_columns_of_counts_are_ordered_by_their_labels(rng):
    counts = pd.DataFrame(rng.integers(20, 200, (8, 3)), columns=INCOME)
    edges = {"income": [10_000, 50_000]}
    right = GroupMarginals.from_bins({"income": counts}, edges).mean
    sorted_ = GroupMarginals.from_bins({"income": counts[sorted(INCOME)]}, {"Income": [1e4, 5e4]})
    pd.testing.assert_frame_equal(sorted_.mean, right)
    with pytest.warns(DataWarning, match="Not computed"):
        marginals = GroupMarginals.from_bins(
            {"income": counts.assign(**{"Not computed": 0})}, edges
        )
    pd.testing.assert_frame_equal(marginals.mean, right)

    def from_levels(levels):
        return GroupMarginals.from_bins({"level": counts.set_axis(levels, axis=1)}, None)

    with pytest.raises(ValueError, match="'low', 'medium', 'high'"):
        from_levels(["high", "low", "medium"])
    with pytest.warns(DataWarning, match="alphabetical"):
        from_levels(["diploma", "none", "university"])
    from_levels(pd.CategoricalIndex(["diploma", "none", "university"], ordered=True))
    from_levels(["a", "b", "c"])


def test_codes_for_median_years():
    years = pd.DataFrame({"built": [1950, 0, 18, 1990]})
    with pytest.warns(DataWarning, match="withheld for 2 groups"):
        marginals = GroupMarginals.from_moments(years, 0 * years + 15, 100)
    assert marginals.mean.built.tolist() == [1950, 1970, 1970, 1990]


def test_only_zip_codes_are_shortened(rng):
    def n_groups(labels):
        X = pd.DataFrame({"g": np.repeat(labels, 5), "x": rng.normal(size=5 * len(labels))})
        return (
            RandomInterceptRegressor(group="g").fit(X, rng.normal(size=len(X))).group_effects_.size
        )

    assert n_groups([f"100-{i:04d}" for i in range(20)]) == 20
    assert n_groups(["06510-1234", "06510-9999", "6510-1234", "06511"]) == 2


def test_crosswalks():
    def moved(name, sizes):
        counts = pd.DataFrame({"n": 100}, ["a", "b"])
        overlap = pd.DataFrame({"tract": list("abb"), "zip": list("xyz"), name: sizes})
        return allocate_counts(counts, overlap, "tract", "zip", name).n.tolist()

    for name, sizes in (("RES_RATIO", [0.02, 0.25, 0.75]), ("weight", [2, 25, 75])):
        with pytest.warns(DataWarning, match="for 'a'. The rest of their counts is left out"):
            assert moved(name, sizes) == pytest.approx([2, 25, 75])
    assert moved("people", [20, 250, 750]) == pytest.approx([100, 25, 75])
    with pytest.warns(DataWarning, match="All of their counts are shared out"):
        assert moved("km2", [0.02, 0.1, 0.3]) == pytest.approx([100, 25, 75])


def test_customers_are_checked_against_the_tables(data):
    imputer = ConditionalAverageImputer(**data.settings)
    right = imputer.fit_transform(data.X)
    np.testing.assert_array_equal(imputer.fit_transform(data.X.rename(columns=str.title)), right)
    for message, X in [
        ("'customer_age' is not used", data.X.rename(columns={"age": "customer_age"})),
        ("None of the tables' variables", data.X.set_axis(["zip", "p", "q"], axis=1)),
        ("Most of 'income'.*unit", data.X.assign(income=data.X.income / 1000)),
        ("'value_home' is not used", data.X.assign(value_home=1.0)),
        (
            "in X, over 12 sds.*3 such rows",
            data.X.assign(age=data.X.age.mask(data.X.index < 3, 1e15)),
        ),
        ("Most of 'age'.*unit", data.X.assign(age=data.X.age * 12)),
    ]:
        with pytest.warns(DataWarning, match=message):
            imputer.fit(X)
    with pytest.warns(DataWarning, match="Most of 'income'"):
        imputer.fit(data.X).transform(data.X[:1].assign(income=data.X.income[0] / 1000))
    with pytest.warns(DataWarning, match="group='zip'"):
        imputer.set_params(group=None).fit(data.X)


@pytest.mark.slow
def test_chains_without_tables(data):
    settings = {"group": "zip", "log": ["age", "income"], "random_state": 0}
    drawn = ConditionalAverageImputer(method="mcmc", **settings).fit(data.X).correlation_
    peak = ConditionalAverageImputer(**settings).fit(data.X).correlation_
    np.testing.assert_allclose(drawn, peak, atol=0.01)


def test_nested_brackets_totals_and_edges(tmp_path, monkeypatch, rng):
    labels = ["Estimate!!Total:", *with_total("Estimate!!Total:!!With rent:", *INCOME)]
    nested = [*labels, "Estimate!!Total:!!No rent"], [210, 200, 20, 60, 120, 10], None
    monkeypatch.setitem(LAYOUTS, "B25063", nested)
    with pytest.warns(DataWarning, match="brackets are passed over"):
        read_acs_table(path := write(tmp_path / "rent.csv", "B25063"))
    assert read_acs_table(path, section="with rent").edges == [10_000, 50_000]

    people = rng.integers(3, size=(2, 300))
    with pytest.raises(ValueError, match="'All', which is the sum of the others"):
        GroupMarginals.from_bins({"level": pd.crosstab(*people, margins=True)}, None)
    counts = {"income": pd.crosstab(*people).set_axis(INCOME, axis=1)}
    GroupMarginals.from_bins(counts, {"income": [10, 50]})
    with pytest.warns(DataWarning, match="its table's labels give"):
        GroupMarginals.from_bins(counts, {"income": [50_000, 100_000]})
