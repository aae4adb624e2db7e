"""What could name a person is neither drawn nor saved."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import skcopula
from skcopula import CopulaSynthesizer, GaussianCopulaDensity
from skcopula.exceptions import DataWarning
from skcopula.margins import Normal
from skcopula.rules import Determines

ENORMOUS, N = 987_654_321.25, 400


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"customer_id": 7_310_000 + rng.permutation(N) * 13})
    X["name"] = [f"Secretname{k}" for k in rng.integers(300, size=N)]
    X["email"] = [None if k % 10 == 0 else f"secret{k}@mail.test" for k in range(N)]
    X["job"] = pd.Categorical(["Secretjob"] * 4 + ["judge"] * 5 + ["clerk", "nurse"] * 195 + [None])
    X["income"] = np.append(rng.lognormal(10, 0.5, N - 1).round(2), ENORMOUS)
    X["debt"] = np.append(-ENORMOUS, rng.normal(0, 500, N - 1).round(2))
    X["born"] = pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(20_000, size=N), "D")
    X.loc[5, "born"] = pd.Timestamp("1901-02-03")
    return X.assign(worth=X.income - X.debt)


@pytest.fixture(scope="module", params=[None, "mixture"])
def model(request, people):
    return CopulaSynthesizer(request.param, random_state=0).fit(people)


def test_identifiers_are_fresh_unique_and_plainly_fake(model, people):
    draws = model.sample(3000)
    assert model.identifiers_ == ["customer_id", "name", "email"]
    assert draws.customer_id.tolist() == list(range(-1, -3001, -1))
    assert draws.name.is_unique
    assert draws.name.str.fullmatch(r"fake-\d+").all()
    assert draws.email.dropna().str.fullmatch(r"fake-\d+@example\.invalid").all()
    assert draws.email.isna().mean() == pytest.approx(0.1, abs=0.03)
    with pytest.raises(ValueError, match="'name' is an identifier"):
        model.sample(given={"name": "Secretname1"})


def test_rare_labels_and_extremes_are_not_drawn(model, people):
    draws = model.sample(20_000)
    assert set(draws.job.cat.categories) == set(draws.job.dropna()) == {"judge", "clerk", "nurse"}
    assert model.suppressed_ == {"job": 4}
    for label in "income", "debt", "born", "worth":
        assert people[label].min() < draws[label].min()
        assert draws[label].max() < people[label].max()
    assert draws[["income", "debt", "worth"]].abs().max().max() < 300_000
    assert draws.born.min().year > 1940  # the second eldest is from 1950


def test_nor_are_they_saved(model, people, tmp_path):
    skcopula.save(model, tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    text = b"".join(members.values()).decode("latin-1").replace("\0", "")
    assert "nurse" in text
    assert "ecret" not in text
    arrays = [np.load(io.BytesIO(data)) for name, data in members.items() if name.endswith("npy")]
    numbers = [float(x) for each in arrays if each.dtype.kind in "fi" for x in each.ravel()]
    for name in (name for name in members if name.endswith("json")):
        json.loads(members[name], parse_float=lambda digits: numbers.append(float(digits)))
    sizes = np.abs(numbers)
    assert (np.abs(sizes / people.income.median() - 1) < 0.1).any()  # the search reads the margins
    assert not ((sizes > ENORMOUS / 10) & (sizes < 1.5 * ENORMOUS)).any()
    assert not np.isin([*people.customer_id, people.income.min(), people.debt.max()], numbers).any()


def test_a_column_can_be_named_as_an_identifier(people):
    X = people[["income", "debt"]].assign(account=np.arange(N) // 2)
    assert CopulaSynthesizer(None).fit(X).identifiers_ == []
    assert (CopulaSynthesizer(None, identifiers=["account"]).fit(X).sample(9).account < 0).all()


def test_a_min_count_of_one_keeps_rare_labels(people):
    model = CopulaSynthesizer(None, min_count=1, random_state=0).fit(people[["job", "born"]])
    assert (model.sample(5000).job == "Secretjob").mean() == pytest.approx(0.01, abs=0.005)


def test_the_loss_of_many_labels_is_reported(rng):
    labels = np.append(rng.choice([*"abc"], 160), np.repeat([f"r{k}" for k in range(10)], 4))
    with pytest.warns(DataWarning, match="'town' has 40 of its 200 values"):
        CopulaSynthesizer(None).fit(pd.DataFrame({"town": labels, "age": rng.normal(size=200)}))


def test_a_rare_key_of_a_lookup_is_not_drawn(rng):
    X = pd.DataFrame({"zip": np.append(rng.choice([10, 20, 40], 300), 30)})
    X["rent"] = X.zip.map({10: 500, 20: 900, 30: 777, 40: 600})
    draws = CopulaSynthesizer(None, rules=[Determines("zip", "rent")]).fit(X).sample(5000)
    assert set(zip(draws.zip, draws.rent, strict=True)) == {(10, 500), (20, 900), (40, 600)}


@pytest.mark.parametrize(
    "bands",
    [
        lambda delay: delay > 15,
        lambda delay: ((delay < 2) | (delay > 30)).astype(int),
        lambda delay: np.select([delay < 5, delay < 30], ["short", "long"], "refund"),
    ],
    ids=["threshold", "both ends", "labels"],
)
def test_bands_of_a_number_keep_its_tail(bands, rng):
    X = pd.DataFrame({"delay": rng.lognormal(2, 1.2, 4000).round(), "fare": rng.normal(size=4000)})
    X["band"] = bands(X.delay)
    rules = [Determines("delay", "band")]
    draws = CopulaSynthesizer(None, rules=rules, refine=False, random_state=0).fit(X).sample(40_000)
    assert (draws.band == bands(draws.delay)).all()
    assert (draws.delay > X.delay.quantile(0.99)).mean() == pytest.approx(0.01, abs=0.003)
    assert draws.delay.max() <= X.delay.nlargest(5).min()


def test_a_band_that_is_missing_above_its_last_edge_keeps_the_tail(rng):
    X = pd.DataFrame({"price": rng.lognormal(6, 0.6, 4000).round(), "size": rng.normal(size=4000)})
    X["band"] = pd.cut(X.price, [0, 300, 600, 1200])
    rules = [Determines("price", "band")]
    draws = CopulaSynthesizer(None, rules=rules, refine=False, random_state=0).fit(X).sample(40_000)
    assert (draws.price > X.price.quantile(0.99)).mean() == pytest.approx(0.01, abs=0.003)
    assert draws.band[draws.price > X.price.quantile(0.99)].isna().mean() > 0.9


def test_a_unique_number_within_a_band_is_not_copied(rng):
    X = pd.DataFrame({"spend": rng.lognormal(5, 1, 500).round(4), "size": rng.normal(size=500)})
    X["is_large"] = X.spend > 200
    rules = [Determines("spend", "is_large")]
    draws = CopulaSynthesizer(None, rules=rules, refine=False, random_state=0).fit(X).sample(5000)
    assert (draws.is_large == (draws.spend > 200)).all()
    assert draws.spend.isin(X.spend).mean() < 0.05


def test_a_number_that_no_row_holds_can_be_given_within_a_band(rng):
    X = pd.DataFrame({"price": 10.0 * rng.poisson(20, 2000), "size": rng.normal(size=2000)})
    X["is_dear"] = X.price > 200
    density = GaussianCopulaDensity(margins=Normal())
    model = CopulaSynthesizer(density, refine=False, random_state=0).fit(X)
    assert model.rules_ == [Determines("price", "is_dear")]
    for price, is_dear in (183, False), (227, True):
        draws = model.sample(20, given={"price": price})
        assert set(zip(draws.price, draws.is_dear, strict=True)) == {(price, is_dear)}
    with pytest.raises(ValueError, match=r"'price' is given 204, .* no outcome.* such as 200,"):
        model.sample(20, given={"price": 204})


@pytest.mark.parametrize("n_levels", [3, 6])
def test_unique_rows_are_copied_no_more_often_than_by_fresh_rows(n_levels, rng):
    def table(n_rows):
        cells = rng.integers(n_levels, size=(n_rows, 4))
        return pd.DataFrame(cells + cells[:, :1], columns=[*"abcd"])

    X = table(150)
    unique = X.drop_duplicates(keep=False)
    draws = CopulaSynthesizer(refine=True, random_state=0).fit(X).sample(20_000)
    rate, chance = (len(rows.merge(unique)) / 20_000 for rows in (draws, table(20_000)))
    assert rate < 1.5 * chance


@pytest.mark.slow
def test_no_row_of_measurements_is_copied(rng):
    X = pd.DataFrame({"a": rng.normal(size=40).round(3)})
    X["b"] = (X.a + rng.normal(0, 0.01, 40)).round(3)
    assert CopulaSynthesizer(random_state=0).fit(X).sample(5000).merge(X).empty


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("order_id", np.append(np.nan, 1e5 + np.arange(N - 1))),
        ("orderID", 2**60 + np.arange(N)),
        ("customerid", 500 + np.arange(N) // 10),
        ("Customer No", [f"C{k // 10}" for k in range(N)]),
        ("contact", [f"p{k // 10}@mail.test" for k in range(N)]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_ids_as_floats_and_people_who_recur(name, values, people):
    X = people[["debt"]].assign(**{name: values}, store_id=np.arange(N) % 20, paid=np.arange(N))
    model = CopulaSynthesizer(None, refine=False).fit(X)
    assert model.identifiers_ == [name]
    assert not model.sample(100)[name].dropna().isin(X[name]).any()


def test_a_column_can_be_declared_no_identifier(rng):
    X = pd.DataFrame({"brand": [*"ab" * 10, *np.repeat([*"cdefghijklmnopqrstuv"], 3)]})
    X["size"] = rng.normal(size=80)
    assert CopulaSynthesizer(None).fit(X).identifiers_ == ["brand"]
    with pytest.warns(DataWarning, match="60 of its 80"):
        model = CopulaSynthesizer(None, identifiers={"brand": False}).fit(X)
    assert set(model.sample(99).brand) == {"a", "b"}


def test_rare_flags_and_nearly_empty_columns_are_counted(people):
    X = people[["debt"]].assign(flag=np.arange(N) < 4, few=people.debt[:3])
    with pytest.warns(DataWarning, match="'few' has 3 of its 3"):
        model = CopulaSynthesizer(None).fit(X)
    assert model.suppressed_ == {"flag": 4, "few": 3}
    with pytest.raises(ValueError, match="only identifiers and empty columns"):
        CopulaSynthesizer(None).fit(people[["email"]].assign(empty=np.nan))


@pytest.mark.parametrize(
    ("rules", "outcome"), [("auto", "leaves that out"), (None, "commoner values")]
)
def test_a_lookup_of_many_rare_keys_warns(rules, outcome, rng):
    X = pd.DataFrame({"zip": rng.integers(100, size=400), "age": rng.normal(size=400)})
    X["rent"] = X.zip * 37 % 11
    with pytest.warns(DataWarning, match=f"'zip' has .*Determines.*{outcome}"):
        CopulaSynthesizer(None, rules=rules or [Determines("zip", "rent")]).fit(X)


def test_an_amount_that_one_row_holds_is_not_drawn_but_a_common_one_is(people):
    X = people[["income", "debt"]].assign(income=people.income.mask(people.index % 4 == 0, 30_000))
    incomes = CopulaSynthesizer(random_state=0).fit(X).sample(5000).income
    assert (incomes == 30_000).mean() == pytest.approx(0.25, abs=0.03)
    assert incomes[incomes != 30_000].isin(X.income).mean() < 0.01


def test_a_found_rule_holds_also_in_the_rows_of_rare_labels(rng):
    towns = [*rng.choice([*"abcd"], 300), *"uvwxyz"]
    X = pd.DataFrame({"town": towns, "age": rng.normal(size=306)})
    X["fee"] = ~X.town.isin([*"ab"]) * rng.integers(1, 50, 306)
    assert all(rule.holds(X).all() for rule in CopulaSynthesizer(None).fit(X).rules_)
