"""A first tour on real data: fit, compare, sample and impute, then value customers."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skcopula import CopulaImputer, CustomerLifetimeValue, GaussianCopulaDensity
from skcopula.clv import continuous_rate, summarize_transactions
from skcopula.datasets import load_bacon_and_eggs, load_cdnow
from skcopula.margins import BetaBinomial

print("Fitting. The first run also compiles, which takes up to half a minute.\n")
trips = load_bacon_and_eggs()  # in how many of four shopping trips 548 households bought each
model = GaussianCopulaDensity(margins=BetaBinomial(4), random_state=0).fit(trips)
print(model.summary().round(3))

print("\nDo bacon and eggs go together? Holdout log-likelihood per household:")
for method in ("independence", "auto"):
    candidate = GaussianCopulaDensity(margins=BetaBinomial(4), method=method)
    print(f"  {method:<13}{cross_val_score(candidate, trips, cv=10).mean():.4f}")

everyone = model.sample(10_000)
egg_lovers = model.sample(10_000, given={"eggs": (3, None)})
print("\nShare of simulated households that buy bacon:")
print(f"  all                        {(everyone.bacon > 0).mean():.0%}")
print(f"  eggs on 3 or more trips    {(egg_lovers.bacon > 0).mean():.0%}")

# Hide a fifth of the egg counts, and let a pipeline fill them before it classifies.
rng = np.random.default_rng(0)
with_gaps = trips.assign(eggs=trips.eggs.mask(rng.random(len(trips)) < 0.2))
pipeline = make_pipeline(CopulaImputer().set_output(transform="pandas"), LogisticRegression())
pipeline.fit(with_gaps, trips.eggs + trips.bacon >= 2)  # who buys them often?
filled = pipeline[0].transform(with_gaps)[with_gaps.eggs.isna()]
print("\nEgg trips imputed inside the pipeline, by bacon trips:")
print(filled.groupby("bacon").eggs.mean().round(2).to_string())

print("\nWho will buy again at CDNOW, and what is that worth?")
customers = summarize_transactions(
    load_cdnow(), "customer", "date", "amount", calibration_end="1997-09-30"
)
value = CustomerLifetimeValue(horizon=39, discount_rate=continuous_rate(0.10, "W")).fit(customers)
forecast = value.purchases_.predict(customers, horizon=39)
print(
    f"  purchases in the next 39 weeks: {forecast.sum():.0f} predicted, "
    f"{customers.frequency_holdout.sum()} made"
)
best = customers[["frequency", "recency", "T"]].assign(
    alive=value.purchases_.predict_proba(customers)[:, 1], dollars=value.predict(customers)
)
print(best.nlargest(3, "dollars").round(2))
