"""Do the penguins' measurements and islands give their species away? Saves segments.png."""

import pandas as pd
from matplotlib import pyplot

from skcopula import GaussianCopulaMixture, plotting
from skcopula.datasets import load_penguins

birds = load_penguins()
X = birds.drop(columns=["species", "sex", "year"])
model = GaussianCopulaMixture(n_components=3, random_state=0).fit(X)
print(model.segments().round(2).T)
print(pd.crosstab(model.predict_segment(X), birds.species, rownames=["segment"]))

plotting.plot_segments(model).figure.savefig("segments.png")
pyplot.close("all")
