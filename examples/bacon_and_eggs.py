"""Do households that buy eggs buy bacon? Danaher and Smith's (2011) first study and data."""

from skcopula import GaussianCopulaDensity, SarmanovDensity
from skcopula.datasets import load_bacon_and_eggs
from skcopula.margins import BetaBinomial

X = load_bacon_and_eggs()
margins = BetaBinomial(4)  # purchases in four trips
models = {
    "independence": GaussianCopulaDensity(margins=margins, method="independence"),
    "Sarmanov": SarmanovDensity(margins=margins),
    "Gaussian copula": GaussianCopulaDensity(margins=margins, shrinkage=0),
}
for name, model in models.items():
    print(f"{name}: log-likelihood {model.fit(X).score_samples(X).sum():.2f}")

posterior = GaussianCopulaDensity(margins=margins, method="mcmc", random_state=0).fit(X)
print(posterior.summary().round(3))
print(f"Spearman's correlation of the copula: {posterior.spearman_[0, 1]:.3f}")
print(f"Pearson's, implied: {posterior.pearson_correlation()[0, 1]:.3f}")
print(f"Pearson's, observed: {X.corr().iloc[0, 1]:.3f}")
