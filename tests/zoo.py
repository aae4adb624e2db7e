"""A small instance of every public estimator, with its data, for tests that go over all of them."""

import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import ruled
from joint_truth import FAMILIES, simulate
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import KFold

import skcopula as sk
from skcopula import datasets, margins
from skcopula.clv import summarize_transactions
from skcopula.geo import GroupMarginals


class Case(NamedTuple):
    estimator: Any
    X: Any
    y: Any = None

    def fit(self, **params):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # these samples and chains are short
            return clone(self.estimator).set_params(**params).fit(self.X, self.y)


@cache
def cases():
    """By class name. A suffix marks a further setting that changes what is stored."""
    mixed = datasets.make_mixed_data(200, missing=0.05, random_state=0)
    whole, eggs = mixed.dropna(), datasets.load_bacon_and_eggs()
    sites = datasets.make_media_panel(300, 4, medium="site", random_state=0)
    prices, purchases = (part[:3000] for part in datasets.load_tafeng_bundle())
    rfm = summarize_transactions(datasets.load_cdnow(), "customer", "date", "amount")[:500]
    rfm["channel"] = np.where(np.arange(len(rfm)) % 3, "web", "shop")
    dated = summarize_transactions(
        datasets.load_cdnow(), "customer", "date", "amount", history=True
    )
    dated = dated[:300].assign(channel=rfm.channel)
    dated["first_purchase"] = dated.first_purchase.dt.strftime("%Y-%m-%d")  # as JSON can hold them
    dated["purchase_times"] = dated.purchase_times.map(np.ndarray.tolist)
    log = datasets.load_cdnow().query("customer <= 300")
    amounts = summarize_transactions(log, "customer", "date", "amount", history="amounts")
    amounts = amounts.assign(
        first_purchase=amounts.first_purchase.dt.strftime("%Y-%m-%d"),
        **{name: amounts[name].map(np.ndarray.tolist) for name in amounts.filter(like="purchase_")},
    )
    log = log.astype({"date": str})
    months = pd.date_range("1997-01-01", periods=24, freq="MS")
    sales = pd.DataFrame({"date": months, "sale": pd.Categorical(["no", "no", "yes"] * 8)})
    every_part = dict.fromkeys(["season", "trend", "drift", "regularity"], True)
    donors = sk.BGBBRegressor.from_params(1.2, 0.8, 0.7, 3, purchase_coef={"age": 0.01})
    donors = donors.sample(400, 6, whole, random_state=0)
    members = sk.ShiftedBetaGeometricRegressor.from_params(0.7, 3, coef={"age": -0.01})
    members = members.sample(400, 12, whole, random_state=0)
    geo = datasets.make_masked_customers(12, 20, 300, random_state=0)
    tables = GroupMarginals.from_bins(geo.counts, geo.edges, geo.population, geo.log)
    seed, chains = {"random_state": 0}, {"method": "mcmc", "n_draws": 20, "n_burnin": 20}
    gibbs = chains | {"method": "gibbs"}
    census = {"marginals": tables, "survey": geo.survey, "group": "zip"}
    awkward = mixed.assign(
        age=mixed.age.clip(upper=mixed.age.median()), spend=mixed.spend.round() * 50
    )
    awkward["rating"] += 0.5
    density = sk.GaussianCopulaDensity(**seed)
    frozen = {"age": stats.norm(40, scale=12)}
    birds, few = (
        datasets.load_penguins()[::2].reset_index(drop=True),
        ["year", "species", "body_mass_g"],
    )
    days = pd.to_datetime(birds.year.astype(str), format="%Y") + pd.to_timedelta(birds.index, "D")
    birds = birds.assign(seen=days.dt.strftime("%Y-%m-%d"), tag=[f"N{j}" for j in birds.index])
    outcomes, rng = ["visits", "spend", "rating"], np.random.default_rng(0)
    families = {family: simulate([family], 200, rng)[1].u for family in FAMILIES}
    selected = simulate(["probit", "normal"], 200, rng)
    orders = ruled.orders(200).assign(age=mixed.age)
    orders = orders.astype(dict.fromkeys(["ordered", "shipped", "arrived"], str))
    learners = {"visits": Ridge(), "age": Ridge(), "member": LogisticRegression()}
    result = {
        "": [
            Case(density, mixed),
            Case(sk.GaussianCopulaMixture(n_components=2, n_ensemble=3, **seed), mixed),
            Case(sk.StudentCopulaDensity(df=6, **seed), eggs),
            Case(sk.SarmanovDensity(**seed), eggs),
            Case(sk.CensoredCopulaGraphicalModel(margins="negative_binomial", **seed), sites),
            Case(
                sk.CensoredCopulaGraphicalModelCV(
                    alphas=2, cv=KFold(2), margins="empirical", **seed
                ),
                sites,
            ),
            Case(sk.CopulaImputer(**seed), mixed),
            Case(sk.MultipleImputer(n_imputations=2, **seed), mixed),
            Case(sk.CopulaSynthesizer(None, **seed), mixed),
            Case(sk.CopulaClassifier(density), whole.drop(columns="member"), whole.member),
            Case(sk.CopulaRegressor(density), whole.drop(columns="age"), whole.age),
            Case(sk.JointRegressor(**seed), whole[["age", "member"]], whole[outcomes]),
            Case(sk.JointClassifier(**seed), whole[["age", "spend"]], whole[outcomes[::2]] > 1),
            Case(sk.BundleValuationCopula(**seed), prices, purchases),
            Case(sk.ParetoNBDRegressor(purchase_covariates=["channel"], **seed), rfm),
            Case(sk.BGNBDRegressor(**seed), rfm),
            Case(sk.MBGNBDRegressor(**seed), rfm),
            Case(sk.DynamicParetoNBDRegressor(**seed), dated),
            Case(sk.BGBBRegressor(purchase_covariates=["age"], **seed), donors),
            Case(sk.ShiftedBetaGeometricRegressor(covariates=["age"], **seed), members),
            Case(sk.BetaDiscreteWeibullRegressor(covariates=["age"], **seed), members),
            Case(sk.GammaGammaRegressor(**seed), rfm),
            Case(sk.DynamicSpendRegressor(trend=True, season=True), amounts),
            Case(sk.CustomerBaseForecaster(), log),
            Case(sk.CustomerLifetimeValue(), rfm),
            Case(sk.ConditionalAverageImputer(**census, **seed), geo.X),
            Case(sk.RandomInterceptRegressor(group="zip", **seed), geo.X, geo.y),
        ],
        "-mcmc": [
            Case(sk.GaussianCopulaDensity(**chains, **seed), eggs),
            Case(sk.ConditionalAverageImputer(**census, **chains, **seed), geo.X),
            Case(sk.RandomInterceptRegressor(group="zip", **gibbs, **seed), geo.X, geo.y),
        ],
        "-labels": [
            Case(density, birds),
            Case(sk.GaussianCopulaMixture(n_components=3, rank=1, n_ensemble=2, **seed), birds),
            Case(sk.CopulaImputer(add_indicator=True, missing_values="?", **seed), birds),
            Case(sk.CopulaClassifier(), birds.drop(columns="species"), birds.species),
            Case(sk.ConditionalAverageImputer(group="year", **seed), birds[few]),
        ],
        "-covariates": [
            Case(
                sk.DynamicParetoNBDRegressor(
                    calendar=sales, purchase_covariates=["sale", "channel"], **every_part, **seed
                ),
                dated,
            ),
            Case(
                sk.GammaGammaRegressor(covariates=["channel"], first_purchase="first_amount"), dated
            ),
        ],
        "-families": [
            Case(
                sk.JointRegressor({f: f for f in FAMILIES}, covariates="bs(age, df=3) + C(sex)"),
                selected[0].assign(age=rng.uniform(20, 60, 200), sex=["f", "m"] * 100),
                pd.DataFrame(families),
            )
        ],
        "-selection": [
            Case(
                sk.JointRegressor(covariates={"v": ["b"]}, observed_if={"v": "u"}),
                selected[0],
                selected[1].assign(v=selected[1].v.where(selected[1].u == 1)),
            )
        ],
        "-estimators": [
            Case(
                sk.JointRegressor(learners, copula="student", df=6),
                whole[["spend", "rating"]],
                whole[list(learners)],
            )
        ],
        **{
            f"-{family}": [
                Case(
                    sk.MultipleImputer(n_imputations=1, analysis=analysis, family=family, **seed),
                    mixed[["age", "visits", "member"]],
                )
            ]
            for family, analysis in [
                ("gaussian", "log(age) ~ visits"),
                ("binomial", "member ~ age * visits"),
                ("poisson", "visits ~ member"),
            ]
        },
        "-rules": [
            Case(sk.CopulaImputer(rules=ruled.RULES, **seed), orders),
            Case(sk.MultipleImputer(n_imputations=1, rules=ruled.RULES, **seed), orders),
            Case(
                sk.CopulaSynthesizer(None, rules=ruled.RULES, refine=True, **seed),
                orders.assign(tag=[f"N{j}" for j in orders.index]),
            ),
        ],
        "-price": [
            Case(sk.CustomerLifetimeValue(sk.BetaDiscreteWeibullRegressor(), price=9), members)
        ],
        "-calendar": [
            Case(
                sk.CustomerBaseForecaster(
                    purchases=sk.DynamicParetoNBDRegressor(
                        calendar=sales, purchase_covariates=["sale"]
                    ),
                    spend=sk.GammaGammaRegressor(),
                ),
                log,
            )
        ],
        "-copies": [Case(sk.CopulaSynthesizer(**seed), whole[["visits", "rating", "age"]][:30])],
        "-full_ml": [Case(sk.GaussianCopulaDensity(method="full_ml", **seed), mixed)],
        "-wrapped": [Case(sk.GaussianCopulaDensity(margins={"visits": "normal"}, **seed), awkward)],
        "-scipy": [Case(sk.GaussianCopulaDensity(margins=frozen, **seed), mixed)],
        "-gamma": [Case(sk.BundleValuationCopula(margins="gamma", **seed), prices, purchases)],
        "-normal": [Case(sk.BundleValuationCopula(margins="normal", **seed), prices, purchases)],
        "-monotone": [
            Case(sk.BundleValuationCopula(margins="monotone", **seed), prices, purchases)
        ],
    }
    return {
        type(case.estimator).__name__ + suffix: case
        for suffix, group in result.items()
        for case in group
    }


@cache
def fitted(name):
    return cases()[name].fit()


@cache
def fitted_margins():
    rng = np.random.default_rng(0)
    counts, amounts = rng.negative_binomial(2, 0.4, 80), rng.gamma(3, 2, 80)
    m, by_data = margins, []
    for family in (m.GEV, m.Exponential, m.Gamma, m.LogNormal, m.Logistic, m.Normal, m.Smooth):
        by_data.append((family(), amounts))
    by_data += [
        (m.Uniform(), amounts),
        (m.Beta(high=40), amounts),
        (m.Bernoulli(), counts > 2),
        (m.BetaBinomial(20), counts),
        (m.Censored(m.Normal(), upper=8), np.minimum(amounts, 8)),
        (m.DiscreteParetoIV(), counts + 1),
        (m.Empirical(), counts),
        (m.Hurdle(m.LogNormal()), amounts * (counts > 1)),
        (m.NegativeBinomial(), counts),
        (m.Poisson(), counts),
        (m.Select([m.Poisson(), m.NegativeBinomial()]), counts),
    ]
    return {type(margin).__name__: margin.fit(x) for margin, x in by_data}


def answers(model, X, y=None):
    """What the model says of the rows, by method."""
    result = {}
    if isinstance(model, sk.MultipleImputer):  # with a column to fill in every row
        copies = model.impute(X.assign(age=np.nan))
        return {"impute": np.column_stack([copy.age for copy in copies]).astype(float)}
    if isinstance(model, sk.CustomerBaseForecaster):
        return {"forecast": model.forecast(3).to_numpy()}
    if isinstance(model, sk.CopulaSynthesizer):  # the same draw for any row
        draws = model.sample(5).age.fillna(0).to_numpy(float)
        return {"sample": np.tile(draws, (len(X), 1))}
    for method in ("predict", "predict_proba", "score_samples", "transform"):
        if hasattr(model, method):
            needs_y = method == "score_samples" and y is not None
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                own = np.asarray(getattr(model, method)(X, *[y] * needs_y))
            if own.dtype == object and method == "predict":  # classes as text
                own = np.searchsorted(model.classes_, own)
            result[method] = own.astype(float)
    return result


def stored_answers(model, rows):
    """The answers that are kept beside a saved model."""
    if rows is None:
        return {"cdf": model.cdf(np.arange(9.0)), "logpdf": model.logpdf(np.arange(9.0))}
    X = pd.DataFrame(rows)
    if isinstance(model, sk.JointRegressor | sk.JointClassifier):
        return answers(model, X, model.sample_y(X, random_state=0)[:, :, 0])
    return answers(model, X, 1 - 0 * X if isinstance(model, sk.BundleValuationCopula) else None)
