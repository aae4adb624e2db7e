"""Which of ten magazines should a campaign buy? Saves magazines.png.

The panel is simulated, in the manner of Danaher and Smith's (2011) third study.
"""

import numpy as np
from matplotlib import pyplot

from skcopula import GaussianCopulaDensity, plotting
from skcopula.datasets import make_media_panel
from skcopula.margins import BetaBinomial
from skcopula.media import exposure_distribution, plan_schedule

X = make_media_panel(4000, 10, random_state=0)  # issues read, out of four
model = GaussianCopulaDensity(margins=BetaBinomial(4), method="mcmc", n_jobs=2, random_state=0)
model.fit(X)
print(
    f"Simulated panel. R-hat is at most {model.rhat_.max():.3f}, ESS {model.ess_.min():.0f} or "
    "more."
)

costs = (5 + 40 * X.mean()).round()
plan = plan_schedule(model, costs, budget=100, method="exact")
print(plan.steps.round(3))
low, high = exposure_distribution(model, plan.schedule).reach_interval
print(f"Reach {plan.reach:.1%}, from {low:.1%} to {high:.1%}, for {plan.cost:.0f}.")

figure, axes = pyplot.subplots(1, 3, figsize=(14, 4), layout="constrained")
plotting.plot_exposure(model, plan.schedule, X, max_exposures=12, ax=axes[0])
plotting.plot_reach_curve(model, costs, np.linspace(0, costs.sum(), 12), ax=axes[1])
plotting.plot_traces(model, [(0, 1)], ax=axes[2])
figure.savefig("magazines.png")
pyplot.close(figure)
