"""Media plans: against brute force and counting, their time, and their intervals' coverage."""

import warnings

import numpy as np
import pandas as pd
from harness import FOLDER, main, report, seconds
from joblib import Parallel, delayed

from skcopula import GaussianCopulaDensity, GaussianCopulaMixture
from skcopula.datasets import make_media_panel
from skcopula.margins import BetaBinomial
from skcopula.media import exposure_distribution, plan_schedule


def against_brute_force():
    losses = []
    for seed in range(100, 140):
        rng, (size, most) = np.random.default_rng(seed), [(4, 5), (6, 3), (5, 4), (12, 1)][seed % 4]
        truth = make_media_panel(1, size, return_truth=True, random_state=seed)[1]
        discounts = np.arange(1, most + 1) ** rng.uniform(0.5, 1, (size, 1))
        costs = rng.uniform(1, 5, (size, 1)) * discounts
        problem = costs, rng.uniform(0.15, 0.6) * costs[:, -1].sum(), int(rng.integers(1, 6))
        exact, ours = (plan_schedule(truth, *problem, method) for method in ("exact", "greedy"))
        losses.append(100 * (exact.reach - ours.reach))
    detail = f"{np.count_nonzero(losses)} of {len(losses)} are not the best"
    report(
        "The worst plan, below brute force", max(losses), at_most=0.2, unit="points", detail=detail
    )


def fifty_vehicles():
    X = make_media_panel(1000, 50, random_state=0)
    model = GaussianCopulaDensity(margins=BetaBinomial(4)).fit(X)
    costs = np.random.default_rng(0).uniform(1, 3, 50)
    plan_schedule(model, {0: 1}, 2, max_insertions=2)
    for least, budget in ((1, 30), (3, 60), (3, 200)):
        plans = []

        def work(least=least, budget=budget, plans=plans):
            plans.append(plan_schedule(model, costs, budget, least, max_insertions=12))

        ours, bought = seconds(work, 1), plans[0].insertions[plans[0].schedule]
        one = seconds(lambda bought=bought: exposure_distribution(model, bought))
        fitted = seconds(lambda bought=bought: exposure_distribution(model, list(bought.index)))
        report(
            f"Plan 50 vehicles x 12 insertions, buying {bought.size}, for {least}+ exposures",
            ours / one,
            at_most=2000,
            unit="distributions",
            detail=f"{ours:.1f} s; {ours / fitted:,.0f} distributions without insertions",
        )


def one_panel(density, seed):
    """Each panel has its own vehicles, costs and target. In one of four, that is a group."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([8, seed])
    size, least, most = int(rng.integers(5, 13)), int(rng.integers(1, 4)), rng.choice([2, 6, 12])
    X, truth = make_media_panel(1000, size + 1, return_truth=True, random_state=rng)
    given = {X.columns[-1]: (1, None)} if seed % 4 == 0 else None
    model = density(margins=BetaBinomial(4), random_state=seed).fit(X)
    costs = dict(zip(X.columns[:-1], rng.uniform(1, 3, size), strict=True))
    plan = plan_schedule(
        model, costs, rng.uniform(6, 12) * least, least, max_insertions=most, given=given
    )
    exposure = exposure_distribution(truth, plan.insertions[plan.schedule], given=given)
    reach, (low, high) = exposure.effective_reach(least), plan.reach_interval
    return low <= reach <= high, plan.reach - reach, plan.optimism


def coverage(density=GaussianCopulaDensity, n_panels=300):
    rows = np.array(Parallel(2)(delayed(one_panel)(density, seed) for seed in range(n_panels)))
    covered, excess, optimism = 100 * rows.mean(axis=0)
    detail = (
        f"{100 * rows[::4, 0].mean():.0f}% for groups; reach is {excess:.2f} points too high, and "
        f"optimism is {optimism:.2f}"
    )
    name = f"Coverage of a plan's reach in {n_panels} panels, {density.__name__}"
    report(name, covered, at_least=92, unit="%", detail=detail)


def coverage_of_the_mixture():
    coverage(GaussianCopulaMixture, 100)


def plan_by_counting(panel, costs, budget, least):
    """The better of the greedy plans by gain and by gain per cost. Exposures break ties."""
    plans = []
    for divisors in (np.ones(costs.size), costs):
        plan = np.zeros(costs.size, dtype=bool)
        while (affordable := ~plan & (costs <= budget - costs[plan].sum())).any():
            totals = panel[:, plan].sum(axis=1, keepdims=True)
            gains = (totals + panel >= least).mean(axis=0) - (totals >= least).mean()
            merits = (gains + 1e-6 * panel.mean(axis=0)) / divisors
            plan[np.where(affordable, merits, -1).argmax()] = True
        plans.append(plan)
    return max(plans, key=lambda plan: (panel[:, plan].sum(axis=1) >= least).mean())


def one_sample_of_visitors(train, test, seed):
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(seed)
    panel, rows = rng.permutation(train)[:1000], []
    models = [GaussianCopulaMixture(random_state=0).fit(panel), GaussianCopulaDensity().fit(panel)]
    by_audience = train.mean(axis=0) * rng.uniform(0.7, 1.3, train.shape[1])
    for name, costs, budget in (
        ("equal costs", np.ones(train.shape[1]), int(rng.integers(3, 11))),
        ("costs by audience", by_audience, rng.uniform(0.4, 1.2)),
    ):
        for least in (1, 2):
            plans = [plan_schedule(model, costs, budget, least).schedule for model in models]
            plans.append(plan_by_counting(panel, costs, budget, least))
            rows.append([name, *(100 * (test[:, p].sum(axis=1) >= least).mean() for p in plans)])
    return rows


def against_counting():
    files = [FOLDER / f"msweb_top50_{part}.csv.gz" for part in ("train", "test")]
    if not all(file.exists() for file in files):
        return
    tables = [pd.read_csv(file).to_numpy() for file in files]
    samples = Parallel(2)(delayed(one_sample_of_visitors)(*tables, s) for s in range(100, 112))
    rows = [row for sample in samples for row in sample]
    reaches = pd.DataFrame(rows, columns=["costs", "mixture", "one copula", "counting"])
    for (name, group), model in (
        (g, m) for g in reaches.groupby("costs") for m in reaches.columns[1:3]
    ):
        gains = group[model] - group["counting"]
        detail = f"standard error {gains.sem():.2f}; behind in {(gains < 0).sum()} of {gains.size}"
        name_of_row = f"msweb, {name}: reach of the {model}'s plan over counting's"
        report(name_of_row, gains.mean(), at_least=0, unit="points", detail=detail)


if __name__ == "__main__":
    main([against_brute_force, fifty_vehicles, coverage, coverage_of_the_mixture, against_counting])
