"""Masked data at national scale, and REML beside statsmodels."""

import numpy as np
import pandas as pd
from harness import main, report, seconds, seconds_and_gigabytes
from scipy import special

from skcopula import ConditionalAverageImputer, RandomInterceptRegressor
from skcopula.datasets import make_masked_customers
from skcopula.geo import GroupMarginals


def brackets():
    rng, cuts = np.random.default_rng(0), np.linspace(-2.2, 2.2, 15)

    def table():
        below = special.ndtr(
            (cuts - rng.normal(0, 0.5, (33_000, 1))) / rng.lognormal(0, 0.15, (33_000, 1))
        )
        return pd.DataFrame(
            rng.multinomial(
                rng.lognormal(7, 1.8, 33_000).astype(int), np.diff(below, prepend=0, append=1)
            )
        )

    counts = {name: table() for name in "abcd"}
    elapsed = seconds(lambda: GroupMarginals.from_bins(counts, dict.fromkeys(counts, cuts)), 2)
    report("33,000 groups x 4 variables x 16 brackets", elapsed, at_most=10, unit="s")


def impute():
    data = make_masked_customers(1000, 1000, 20_000, random_state=0)
    marginals = GroupMarginals.from_bins(data.counts, data.edges, data.population, data.log)
    model = ConditionalAverageImputer(
        marginals=marginals, survey=data.survey, group="zip", n_jobs=2
    )
    elapsed, memory = seconds_and_gigabytes(lambda: model.fit(data.X))
    report("Correlations from 1,000 groups and 20,000 respondents", elapsed, at_most=20, unit="s")
    report("The same: memory", memory, at_most=1, unit="GB")
    report(
        "Transform 1,000,000 customers",
        seconds(lambda: model.transform(data.X)),
        at_most=2,
        unit="s",
    )


def reml():
    import statsmodels.api as sm

    data = make_masked_customers(1000, 100, random_state=0)
    X = data.X.assign(age=np.log(data.X.age), income=np.log(data.X.income))
    ours = seconds(lambda: RandomInterceptRegressor(group="zip").fit(X, data.y))
    peer = seconds(
        lambda: sm.MixedLM(data.y, sm.add_constant(X[["age", "income"]]), X.zip).fit(), 1
    )
    report(
        "REML on 100,000 rows, against MixedLM",
        peer / ours,
        at_least=20,
        unit="x",
        detail=f"{ours:.3f} s against {peer:.1f} s",
    )


if __name__ == "__main__":
    main([brackets, impute, reml])
