"""Do longer visits bring larger orders? Saves visit_and_spend.png.

The data are simulated from the estimates in Danaher and Smith's (2011) second study.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

from skcopula import GaussianCopulaDensity
from skcopula.margins import GEV, LogNormal

truth = {"duration": LogNormal(3.3242, 0.9501), "spend": GEV(0.3641, 15.0911, 19.3828)}
X = GaussianCopulaDensity.from_params(truth, 0.233).sample(1500, random_state=0)

margins = {"duration": LogNormal(), "spend": GEV()}
model = GaussianCopulaDensity(margins=margins, method="mcmc", random_state=0).fit(X)
print("Simulated data, with a true correlation of 0.233:")
print(model.summary().round(3))

visits = pd.DataFrame({"duration": np.geomspace(2, 300, 30), "spend": np.nan})
figure, ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")
ax.scatter(X.duration, X.spend, s=5, color="0.75", label="Simulated visits")
ax.plot(visits.duration, model.predict(visits, "spend"), label="Mean spend")
ax.plot(visits.duration, model.predict(visits, "spend", quantile=0.9), "--", label="90th centile")
ax.set(xscale="log", ylim=(0, 150), xlabel="Minutes on the site", ylabel="Spend ($)")
ax.legend()
figure.savefig("visit_and_spend.png")
pyplot.close(figure)
