"""Schedules with numbers, panels that were coded oddly, and the coverage of reach's interval."""

import numpy as np
import pandas as pd
import pytest
from known_truth import panel_study, true_reach
from scipy import stats

from skcopula import GaussianCopulaDensity
from skcopula.datasets import make_media_panel
from skcopula.exceptions import DataWarning
from skcopula.margins import BetaBinomial
from skcopula.media import exposure_distribution, plan_schedule

MARGINS = {"a": BetaBinomial(4, 0.4, 3), "b": BetaBinomial(4, 0.6, 4)}


@pytest.mark.slow
@pytest.mark.parametrize("form", [dict, pd.Series, lambda numbers: pd.DataFrame([numbers])])
@pytest.mark.parametrize("names", ["ab", [0, 1], [7, 5]])
@pytest.mark.parametrize("issues", [(12, 0), (2, 3)])
def test_a_schedule_holds_its_insertions(form, names, issues):
    model = GaussianCopulaDensity.from_params(dict(zip(names, MARGINS.values(), strict=True)), 0.4)
    shapes = zip(issues, MARGINS.values(), strict=True)
    truth = true_reach([stats.betabinom(n, m.alpha, m.beta) for n, m in shapes])
    schedule = form(dict(zip(names, issues, strict=True)))
    assert exposure_distribution(model, schedule).reach == pytest.approx(truth, abs=1e-6)


def test_schedules_that_only_name_vehicles():
    model = GaussianCopulaDensity.from_params(MARGINS, 0.4)
    for schedule in (pd.Series(["b"]), pd.Series([1]), {"a": False, "b": True}):
        reach = exposure_distribution(model, schedule).reach
        assert reach == pytest.approx(stats.betabinom.sf(0, 4, 0.6, 4))
    means = {"a": 0.5}
    assert exposure_distribution(model, means, means).pmf @ np.arange(5) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="2 insertions in schedule, and 3"):
        exposure_distribution(model, {"a": 2}, insertions={"a": 3})


def test_text_levels():
    seen = make_media_panel(1000, 2, random_state=0) > 0

    def model(no, yes):
        return GaussianCopulaDensity().fit(seen.map(lambda flag: yes if flag else no))

    for levels in (("No", "Yes"), ("Not seen", "Seen"), ("control", "exposed")):
        reach = exposure_distribution(model(*levels)).reach
        assert reach == pytest.approx(seen.any(axis=1).mean(), abs=0.01)
    with pytest.raises(ValueError, match="'Unexposed' counts as an exposure"):
        exposure_distribution(model("Unexposed", "Exposed"))
    with pytest.raises(ValueError, match="'Not heard' counts as an exposure"):
        plan_schedule(model("Not heard", "Heard"), 1, 2)
    with pytest.warns(DataWarning, match="'Skipped' counts as an exposure"):
        exposure_distribution(model("Skipped", "Read"))


def test_a_pivot_without_its_zeros(rng):
    X = make_media_panel(1000, 3, random_state=0)
    with pytest.warns(DataWarning, match=r"no 0, like a pivot.*fillna\(0\)"):
        GaussianCopulaDensity(method="independence").fit(X.where(X > 0))
    ratings = rng.binomial(4, 0.6, (1000, 3)) + 1.0
    ratings[rng.random(ratings.shape) < 0.4] = np.nan
    GaussianCopulaDensity(method="independence").fit(ratings)


@pytest.mark.study
def test_reach_intervals_cover():
    # Leaving out the margins' error would cover 50% to 70%. The long study is a benchmark.
    covered = pd.DataFrame([panel_study(seed, asked=0.2, n_draws=40) for seed in range(80)])
    assert covered.mean().min() >= 0.877  # three standard errors below 95%
    assert not covered.all(axis=None)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("margins", ["auto", BetaBinomial(4)])
def test_a_vehicle_that_nobody_saw(margins):
    X = make_media_panel(200, 2, random_state=0).assign(magazine_1=0)
    model = GaussianCopulaDensity(margins=margins, method="mcmc", n_draws=40, n_burnin=10).fit(X)
    upper = exposure_distribution(model, ["magazine_1"]).reach_interval[1]
    assert upper == pytest.approx(1 - 0.05 ** (1 / 200), rel=0.1)
    assert exposure_distribution(model, {"magazine_1": 0}).reach_interval == (0, 0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_one_vehicles_interval_is_that_of_a_proportion():
    X = make_media_panel(1000, 2, random_state=0) > 0
    model = GaussianCopulaDensity(method="mcmc", n_draws=40, n_burnin=10, random_state=0).fit(X)
    wilson = stats.binomtest(X.magazine_1.sum(), 1000).proportion_ci(method="wilson")
    interval = exposure_distribution(model, ["magazine_1"]).reach_interval
    assert interval == pytest.approx(tuple(wilson), abs=0.002)


def test_answers_coded_as_one_and_two():
    X = 2 - (make_media_panel(200, 2, random_state=0) > 0)
    with pytest.warns(DataWarning, match="holds only 1 and 2"):
        exposure_distribution(GaussianCopulaDensity().fit(X))
