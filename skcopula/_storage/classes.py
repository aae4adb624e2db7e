"""The classes that a file may name. Loading builds nothing else but the listed ``steps``.

A file holds a class's bare name, so a class may move between modules. To rename it, give
``@stored`` its old name as an alias.
"""

from collections.abc import Iterable, Iterator

import sklearn.model_selection as splitters
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

# Importing a class declares it.
from .. import bundling, clv, density, geo, impute, regression, synthesis  # noqa: F401
from .._runtime import DECLARED, stored_name


def _with_subclasses(classes: Iterable[type]) -> Iterator[type]:
    for cls in classes:
        yield cls
        yield from _with_subclasses(cls.__subclasses__())


# Stored by the attributes that they declare.
STORED_CLASSES: dict[str, type] = {
    stored_name(cls): cls
    for cls in _with_subclasses(DECLARED)
    if cls.__module__.startswith("skcopula.") and not cls.__name__.startswith("_")
}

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
        (splitters.StratifiedKFold, "n_splits shuffle random_state"),
        (splitters.TimeSeriesSplit, "n_splits max_train_size test_size gap"),
    ]
}
