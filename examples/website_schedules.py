"""One fit to 45 sites predicts a second panel's exposure to any schedule.

The panels are simulated, in the manner of Danaher and Smith's (2011) fourth study. They come from
a Gaussian copula, which favours that model. The benchmarks repeat the test on real data.
"""

import numpy as np
import pandas as pd

from skcopula import GaussianCopulaDensity, SarmanovDensity
from skcopula.datasets import make_media_panel
from skcopula.media import exposure_distribution
from skcopula.metrics import exposure_error_over_reach, relative_error_in_reach

X = make_media_panel(20_000, 45, medium="site", random_state=0)
train, test = X[:10_000], X[10_000:]
rng = np.random.default_rng(0)
schedules = [list(rng.choice(X.columns, size, replace=False)) for size in range(2, 16)]

models = {
    "Gaussian copula": GaussianCopulaDensity(),
    "independence": GaussianCopulaDensity(method="independence"),
    "Sarmanov": SarmanovDensity(),
}
errors = {}
for name, model in models.items():
    model.set_params(margins="negative_binomial").fit(train)
    rows = []
    for schedule in schedules:
        seen = np.bincount(test[schedule].sum(axis=1)) / len(test)
        pmf = exposure_distribution(model, schedule).pmf
        rows.append([relative_error_in_reach(seen, pmf), exposure_error_over_reach(seen, pmf)])
    errors[name] = 100 * np.mean(rows, axis=0)
print("Simulated panels. Mean errors in percent:")
print(pd.DataFrame(errors, index=["RER", "EPOR"]).T.round(1))
