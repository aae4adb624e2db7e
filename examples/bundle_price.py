"""What should a bundle of two Ta-Feng items cost? Saves bundle_price.png."""

import warnings

from matplotlib import pyplot
from sklearn.model_selection import cross_val_score

from skcopula import BundleValuationCopula, plotting
from skcopula.bundling import rank_bundles
from skcopula.datasets import load_tafeng_bundle

# Sales at promotional prices outrun any smooth demand curve. The left panel shows by how much.
warnings.filterwarnings("ignore", message="Item .* fits poorly")
prices, purchases = load_tafeng_bundle()
for copula in ("independence", "gaussian"):
    score = (
        cross_val_score(BundleValuationCopula(copula=copula), prices, purchases, cv=10).sum()
        * len(prices)
        / 10
    )
    print(f"Holdout log-likelihood, {copula}: {score:.0f}")

usual = prices.mode().iloc[0]
costs = usual / 1.35  # the data have no costs, so assume the paper's 35% markup
ranking = rank_bundles(prices, purchases, costs)
print(ranking[["items", "correlation", "bundle_price", "lift"]].to_string())

pair = list(ranking["items"][0])
for margins in ("uniform", "normal"):
    model = BundleValuationCopula(margins=margins).fit(prices[pair], purchases[pair])
    best = model.optimize_bundle(usual[pair], costs[pair])
    print(
        f"{margins}: {best.message} Lift {best.lift:.1%}, from {best.lift_interval[0]:.1%} to "
        f"{best.lift_interval[1]:.1%}"
    )

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
plotting.plot_demand(model, ax=left)
plotting.plot_bundle_profit(model, usual[pair], costs[pair], ax=right)
figure.savefig("bundle_price.png")
pyplot.close(figure)
