"""The classes that a file may name. Loading builds nothing else.

A file holds a class's bare name, so a class may move between modules, but must keep its entry.
"""

import sklearn.model_selection as splitters
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .. import bundling, clv, density, geo, margins
from .._margins.adjusted import Adjusted
from .._margins.bounded import Bounded
from .._margins.chart import Chart
from .._margins.extent import Extent
from .._margins.frozen import Frozen
from .._margins.lattice import Lattice
from .._margins.mixed_in import Spiked, Tailed
from .._margins.rounding import Binned, Rounded
from .._reading.columns import Column
from .._reading.covariates import Covariate
from ..bundling._demand import Demand
from ..bundling._doubts import Flaws
from ..geo._variables import Variable

_CLASSES = [
    *(getattr(margins, name) for name in margins.__all__),
    *(Adjusted, Binned, Bounded, Chart, Frozen, Lattice, Rounded, Spiked, Tailed),
    *(Column, Covariate, Demand, Extent, Flaws, Variable, geo.GroupMarginals),
    density.CensoredCopulaGraphicalModel,
    density.CensoredCopulaGraphicalModelCV,
    density.CopulaClassifier,
    density.CopulaImputer,
    density.CopulaRegressor,
    density.GaussianCopulaDensity,
    density.SarmanovDensity,
    density.StudentCopulaDensity,
    bundling.BundleValuationCopula,
    clv.BGNBDRegressor,
    clv.CustomerLifetimeValue,
    clv.GammaGammaRegressor,
    clv.MBGNBDRegressor,
    clv.ParetoNBDRegressor,
    geo.ConditionalAverageImputer,
    geo.RandomInterceptRegressor,
]
# Stored by their attributes.
OWN: dict[str, type] = {cls.__name__: cls for cls in _CLASSES}

# Stored by their constructors' arguments, since their attributes are scikit-learn's to change.
BORROWED: dict[str, tuple[type, tuple[str, ...]]] = {
    cls.__name__: (cls, tuple(arguments.split()))
    for cls, arguments in [
        (FrozenEstimator, "estimator"),
        (Pipeline, "steps transform_input memory verbose"),
        (splitters.KFold, "n_splits shuffle random_state"),
        (splitters.PredefinedSplit, "test_fold"),
        (splitters.RepeatedKFold, "n_repeats random_state"),
        (splitters.ShuffleSplit, "n_splits test_size train_size random_state"),
        (splitters.TimeSeriesSplit, "n_splits max_train_size test_size gap"),
    ]
}
