"""Plans with insertions, target groups, and the interval for a plan's reach."""

from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, stats

import skcopula
from skcopula import GaussianCopulaDensity, GaussianCopulaMixture, plotting
from skcopula.datasets import make_media_panel
from skcopula.exceptions import DataWarning, IdentificationWarning
from skcopula.margins import Bernoulli, BetaBinomial, NegativeBinomial, Normal
from skcopula.media import exposure_distribution, plan_schedule, reach_curve
from skcopula.media._polychoric import PolychoricMoments
from skcopula.media._ranked_panel import RankedPanel

from_params = GaussianCopulaDensity.from_params
SHAPES = {"a": (0.4, 3.0), "b": (0.6, 4.0), "c": (0.15, 0.6), "d": (2.0, 14.0)}
MARGINS = {name: BetaBinomial(4, *shape) for name, shape in SHAPES.items()}
FACTOR, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
RHO = 0.4


def true_pmf(insertions, weights=WEIGHTS):
    """By quadrature over the one factor that all columns share."""
    pmfs = np.ones((FACTOR.size, 1))
    for name, count in insertions.items():
        cuts = stats.norm.ppf(stats.betabinom.cdf(np.arange(count), count, *SHAPES[name]))
        cdf = stats.norm.cdf(cuts, np.sqrt(RHO) * FACTOR[:, None], np.sqrt(1 - RHO))
        masses = np.diff(cdf, prepend=0, append=1)
        pmfs = np.array([np.convolve(*pair) for pair in zip(pmfs, masses, strict=True)])
    return weights @ pmfs / weights.sum()


def weights_given(low, high):
    """The factor's weights, given that another column's normal score lies in this range."""
    score = stats.norm(np.sqrt(RHO) * FACTOR, np.sqrt(1 - RHO))
    return WEIGHTS * (score.pdf(low) if low == high else score.cdf(high) - score.cdf(low))


@pytest.fixture(scope="module")
def truth():
    return from_params(MARGINS | {"young": Bernoulli(0.3), "income": Normal(50, 10)}, RHO)


def test_the_reach_table_equals_counting(rng):
    scores, n_people = rng.normal(size=(3, 500)), 500
    survival = np.sort(np.sort(rng.integers(400, size=(3, 4, 3)), axis=1), axis=2)[:, :, ::-1] / 500
    survival[:, 0] = 0
    ranks = np.argsort(np.argsort(-scores))
    exposures = (ranks[:, None, None] < np.rint(n_people * survival)[..., None]).sum(axis=2)
    plan = np.array([2, 0, 3])
    table = RankedPanel.of(scores, survival).reach_table(plan)
    for vehicle, count in product(range(3), range(4)):
        changed = np.where(np.arange(3) == vehicle, count, plan)
        counted = (exposures[range(3), changed].sum(axis=0) >= 3).mean()
        assert table[vehicle, count] == pytest.approx(counted)


def test_the_errors_of_a_tetrachoric_correlation(rng):
    scores = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 200_000).T
    seen = (scores > 1).astype(int)
    moments = PolychoricMoments(seen, scores)

    def tetrachoric(flags):
        cuts, both = stats.norm.ppf(flags.mean(axis=1)), flags.all(axis=0).mean()
        return optimize.brentq(
            lambda r: stats.multivariate_normal.cdf(cuts, cov=[[1, r], [r, 1]]) - both, 0, 0.9
        )

    # Adding people who saw one vehicle, or both, or neither, moves a margin as well.
    for pattern in ([1, 0], [1, 1], [0, 0]):
        added = np.flatnonzero((pattern == seen.T).all(axis=1))[:1000]
        panel = np.append(np.arange(200_000), added)
        change = tetrachoric(seen[:, panel]) - tetrachoric(seen)
        assert moments.errors(np.arange(2), panel)[0, 1] == pytest.approx(change, rel=0.1)


@pytest.mark.parametrize(
    ("least", "budget", "method", "given"),
    [
        (4, 14, "greedy", None),
        pytest.param(1, 9, "greedy", None, marks=pytest.mark.slow),
        pytest.param(2, 20, "greedy", None, marks=pytest.mark.slow),
        pytest.param(3, 12, "exact", None, marks=pytest.mark.slow),
        pytest.param(3, 12, "greedy", {"young": 1}, marks=pytest.mark.slow),
    ],
)
def test_plans_against_brute_force(truth, least, budget, method, given):
    costs = {"a": [3, 5, 6, 6.5], "b": [2, 4, 6], "c": [4, 7, 9, 10], "d": [2.5, 5, 7, 9]}
    weights = weights_given(stats.norm.isf(0.3), np.inf) if given else WEIGHTS

    def cost(counts):
        return sum([0, *costs[name]][count] for name, count in counts.items())

    options = product(*(range(len(totals) + 1) for totals in costs.values()))
    plans = [dict(zip(costs, counts, strict=True)) for counts in options]
    best = max(true_pmf(p, weights)[least:].sum() for p in plans if cost(p) <= budget)
    plan = plan_schedule(truth, costs, budget, least, method, given=given)
    achieved = true_pmf(plan.insertions, weights)[least:].sum()
    assert achieved >= best - 0.002
    assert plan.reach == pytest.approx(achieved, abs=0.003)
    assert plan.cost == cost(plan.insertions) == plan.steps.cost.iloc[-1] <= budget
    assert plan.reach_interval == (plan.reach, plan.reach)
    assert dict(plan.steps.set_index("vehicle").insertions) == dict(plan.insertions[plan.schedule])


def test_a_pair_that_only_pays_together():
    # Alone, none gives two exposures. The cheap pair has most exposures for its cost, and the
    # first vehicle has most of all.
    model = from_params([Bernoulli(p) for p in (0.9, 0.2, 0.2, 0.6, 0.6)], 0)
    plan = plan_schedule(model, [9, 1, 1, 5, 5], 10, min_exposures=2)
    assert (sorted(plan.schedule), plan.reach) == ([3, 4], pytest.approx(0.36))
    assert plan.insertions.tolist() == [0, 0, 0, 1, 1]


def test_vehicles_too_rare_to_simulate():
    model = from_params([Bernoulli(p) for p in (1e-7, 3e-7, 2e-7)], 0.3)
    assert sorted(plan_schedule(model, 1, 2).schedule) == [1, 2]


@pytest.mark.slow
def test_forms_of_a_rate_card():
    model, totals = from_params(MARGINS, RHO), np.outer([3, 2, 4, 2.5], [1, 2, 3])
    frame = pd.DataFrame(totals, list(MARGINS), [1, 2, 3])
    expected = plan_schedule(model, totals[:, 0], 12, 2, max_insertions=3).insertions
    assert expected.max() > 1
    for costs in (totals, totals.tolist(), frame, frame.T, frame.iloc[::-1]):
        pd.testing.assert_series_equal(plan_schedule(model, costs, 12, 2).insertions, expected)
    frame.loc["a", [2, 3]] = np.nan
    assert plan_schedule(model, frame, np.inf, max_insertions=2).insertions.tolist() == [1, 2, 2, 2]
    limits = {"a": 0, "b": 5, "c": 1, "d": 2}
    assert dict(plan_schedule(model, 1, np.inf, max_insertions=limits).insertions) == limits


@pytest.mark.slow
def test_a_card_of_one_three_and_six():
    model = from_params(MARGINS, RHO)
    card = pd.DataFrame({1: [3, 2], 3: [8, 5], 6: [14, 9]}, ["a", "b"])
    named, lists = card.add_suffix("x"), card.reindex(columns=range(1, 7)).T.to_dict("list")
    for costs in (
        card,
        card.T,
        named.iloc[:, ::-1],
        card.to_dict("index"),
        lists,
        pl.DataFrame(lists),
    ):
        plan = plan_schedule(model, costs, 23)
        assert (plan.insertions.tolist(), plan.cost) == ([6, 6], 23)
        assert plan.reach == pytest.approx(1 - true_pmf({"a": 6, "b": 6})[0], abs=1e-6)
    assert plan_schedule(model, card[:1], 13).insertions.tolist() == [3]
    assert plan_schedule(model, card, 23, max_insertions=5).insertions.tolist() == [3, 3]
    whole = plan_schedule(model, {"a": 1, "b": 1}, 2)
    assert exposure_distribution(model, whole.insertions).reach == pytest.approx(whole.reach)


@pytest.mark.slow
def test_intervals_count_only_those_who_were_asked():
    X = (make_media_panel(2000, 3, random_state=0) > 0).astype(float).set_axis([*"abg"], axis=1)
    X.loc[100:, "a"], X.loc[60:, "g"] = np.nan, np.nan
    model = GaussianCopulaDensity().fit(X)
    wilson = stats.binomtest(int(X.a.sum()), 100).proportion_ci(method="wilson")
    for costs in ({"a": 1}, {"a": 1, "b": 9}):
        interval = plan_schedule(model, costs, 1).reach_interval
        assert interval == pytest.approx(tuple(wilson), abs=0.025)
    with pytest.warns(IdentificationWarning, match="of the 60 panellists"):
        exposure_distribution(model, ["b"], given={"g": 1})


def test_an_age_is_no_vehicle(rng):
    X = pd.DataFrame({"site": rng.poisson(1, 200), "age": rng.integers(18, 24, 200)})
    with pytest.warns(DataWarning, match="'age' is never below 18"):
        exposure_distribution(GaussianCopulaDensity(margins="empirical").fit(X))


def test_a_site_beside_a_magazine():
    model = from_params({"a": MARGINS["a"], "site": NegativeBinomial(mu=1, r=0.5)}, 0)
    plan = plan_schedule(model, 1, 10, max_insertions={"a": 6, "site": None})
    assert dict(plan.insertions) == {"a": 6, "site": 1}
    assert plan.reach == pytest.approx(1 - stats.betabinom.pmf(0, 6, 0.4, 3) * 3**-0.5)
    empty = plan_schedule(model, 1, 0.5, max_insertions={"a": 6, "site": None})
    assert (empty.schedule, empty.insertions.sum(), empty.reach_interval) == ([], 0, (0, 0))


@pytest.mark.parametrize(
    ("costs", "arguments", "message"),
    [
        ({"a": [5, 4.5, 4]}, {}, "goes from 5 for 1 insertions to 4.5.*total cost"),
        ({"a": [5, "free", 9]}, {}, r"costs\['a'\] must be a number"),
        (pd.DataFrame({"cost": [3, 2], "max": 4}, ["a", "b"]), {}, "labelled 'cost'"),
        ({"a": [5, 9], "b": 3}, {}, "'b' has the cost 3 and no limit"),
        ({"a": 5, "b": 3}, {"max_insertions": {"a": 2}}, "'b' has the cost 3 and no limit"),
        ({"a": 5}, {"max_insertions": 2.5}, "whole number"),
        ({"a": 5}, {"max_insertions": 400}, "limit is 366"),
        ({"young": 5}, {"max_insertions": 2}, "needs a BetaBinomial"),
        ({"young": 5}, {"given": {"young": 1}}, "both a vehicle and a condition"),
        ({"a": 5}, {"given": {"yung": 1}}, "'young'"),
        ({"a": 5}, {"level": 95}, "between 0 and 1"),
        (dict.fromkeys("abcd", 0.1), {"max_insertions": 20, "method": "exact"}, "65,536 plans"),
    ],
)
def test_bad_rate_cards_are_named(truth, costs, arguments, message):
    with pytest.raises(ValueError, match=message):
        plan_schedule(truth, costs, 10, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "scores"),
    [
        ({"young": 1}, (stats.norm.isf(0.3), np.inf)),
        ({"young": {0, 1}}, (-np.inf, np.inf)),
        ({"income": (None, 35)}, (-np.inf, -1.5)),
        ({"income": 65}, (1.5, 1.5)),
    ],
)
def test_exposure_in_a_target_group(truth, given, scores):
    for insertions in ({"a": 4}, {"a": 6, "b": 2, "c": 4}):
        result = exposure_distribution(truth, insertions, given=given)
        expected = true_pmf(insertions, weights_given(*scores))
        assert result.reach == pytest.approx(1 - expected[0], abs=0.001)
        np.testing.assert_allclose(result.pmf[:4], expected[:4], atol=0.003)
        mean = expected @ np.arange(expected.size)
        assert result.average_frequency == pytest.approx(mean / (1 - expected[0]), rel=0.01)
    everybody = exposure_distribution(truth, ["a"]).reach  # not the last group's
    assert everybody == pytest.approx(stats.betabinom.sf(0, 4, 0.4, 3))


@pytest.mark.slow
@pytest.mark.parametrize("density", [GaussianCopulaDensity, GaussianCopulaMixture])
def test_a_group_changes_the_plan(rng, density):
    region = rng.choice(["north", "south", "east"], 3000)
    rates = np.where(region[:, None] == "north", [0.05, 0.4], [0.45, 0.05])
    X = pd.DataFrame(rng.binomial(1, rates), columns=["national", "local"]).assign(region=region)
    model = density(random_state=0).fit(X)
    assert plan_schedule(model, {"national": 1, "local": 1}, 1).schedule == ["national"]
    plan = plan_schedule(model, 1, 1, given={"region": "north"})
    north = X[X.region == "north"]
    wilson = stats.binomtest(north.local.sum(), len(north)).proportion_ci(method="wilson")
    assert plan.schedule == ["local"]
    assert plan.reach_interval == pytest.approx(tuple(wilson), abs=0.015)
    both = exposure_distribution(model, given={"region": {"south", "east"}}).reach
    assert both == pytest.approx(X[X.region != "north"].iloc[:, :2].any(axis=1).mean(), abs=0.015)


@pytest.mark.slow
def test_a_group_of_five():
    X = make_media_panel(1000, 2, random_state=0).assign(chosen=np.arange(1000) < 5)
    model = GaussianCopulaDensity(margins="empirical").fit(X)
    with pytest.warns(IdentificationWarning, match="about 5 of the 1,000"):
        low, high = plan_schedule(model, 1, 2, given={"chosen": True}).reach_interval
    assert high - low > 0.4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_posterior_interval_of_a_group(truth):
    X = truth.sample(2000, random_state=0)[["a", "young"]]
    model = GaussianCopulaDensity(method="mcmc", n_draws=200, n_burnin=30, random_state=0).fit(X)
    low, high = exposure_distribution(model, given={"young": 1}).reach_interval
    young = X.a[X.young == 1] > 0
    assert low < young.mean() < high
    assert high - low == pytest.approx(2 * 1.96 * young.sem(), rel=0.3)


@pytest.mark.slow
def test_the_luck_of_equal_vehicles_is_taken_off():
    # All plans of five are as good, so the best on a panel is above the truth by luck alone.
    equal = from_params([Bernoulli(0.1)] * 24, 0.2)
    true_reach, rows = exposure_distribution(equal, range(5)).reach, []
    for seed in range(10):
        model = GaussianCopulaDensity(random_state=seed).fit(equal.sample(1000, random_state=seed))
        plan = plan_schedule(model, 1, 5)
        rows.append([plan.reach - true_reach, plan.optimism, plan.reach_interval[0] < true_reach])
    excess, optimism, covered = np.mean(rows, axis=0)
    assert excess > 0.04
    assert optimism == pytest.approx(excess, abs=0.015)  # three standard errors
    assert covered >= 0.7


@pytest.mark.slow
def test_shrinkage_is_taken_off(tmp_path):
    X = make_media_panel(5000, 6, random_state=0)
    model = GaussianCopulaDensity(margins=BetaBinomial(4), shrinkage=0.5).fit(X)
    skcopula.save(model, tmp_path / "model.skcopula")
    plan = plan_schedule(skcopula.load(tmp_path / "model.skcopula"), 1, 6)
    counted = X.any(axis=1).mean()
    assert plan.reach > counted + 0.03
    assert plan.reach - plan.optimism == pytest.approx(counted, abs=0.01)
    model.set_params(shrinkage=0.25).fit(X)
    plan = plan_schedule(model, 1, 5, min_exposures=5, given={"magazine_6": (1, None)})
    counted = (X[X.magazine_6 > 0].iloc[:, :5].sum(axis=1) >= 5).mean()
    assert plan.reach < counted - 0.01
    assert abs(plan.reach - plan.optimism - counted) < abs(plan.reach - counted) / 2


@pytest.mark.slow
def test_the_reach_curve_and_its_plot():
    model = GaussianCopulaDensity(margins=BetaBinomial(4))
    model.fit(make_media_panel(500, 3, random_state=0))
    curve = reach_curve(model, 1, [6, 0, 3], max_insertions=4, min_exposures=2)
    plan = plan_schedule(model, 1, 6, 2, max_insertions=4)
    assert curve.index.tolist() == [0, 3, 6]
    assert curve.reach.is_monotonic_increasing
    assert (curve.lower[6], curve.upper[6]) == plan.reach_interval
    assert curve.insertions[6] == dict(plan.insertions[plan.schedule])
    ax = plotting.plot_reach_curve(model, 1, [0, 3, 6], max_insertions=4, min_exposures=2)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), curve.reach)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == curve.upper[6]
