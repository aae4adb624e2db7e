"""What the estimators that wrap a density share."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._joint.estimation.codings import margin_per_column
from .._joint.joint import Joint, joint_of
from .._reading.arguments import make_generator
from .._reading.labels import chosen_columns
from .._runtime import Workers, stored
from ..margins._base.margin import Margin
from ._base import CopulaDensity
from ._elliptical import fit_default_density
from ._mixture import GaussianCopulaMixture


@stored("density_")
class DensityUser(BaseEstimator):
    """An estimator with a ``density`` argument that may be None."""

    density: Any
    density_: CopulaDensity

    def set_params(self, **params: Any) -> Self:
        """Set parameters, also those of a ``density`` that was passed, as ``density__shrinkage``.

        Parameters
        ----------
        **params
            The parameters by name.

        Returns
        -------
        self
        """
        nested = [name for name in params if name.startswith("density__")]
        if nested and isinstance(density := params.get("density", self.density), str | None):
            kind = "GaussianCopulaDensity" if density is None else "GaussianCopulaMixture"
            raise ValueError(
                f"{nested[0]} cannot be set, because density is {density!r}. Pass a density, as in "
                f"{type(self).__name__}({kind}(margins='empirical'))."
            )
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    @property
    def _joint(self) -> Joint:
        check_is_fitted(self)
        return joint_of(self.density_)


def fit_density(
    density: Any,
    X: Any,
    sample_weight: Any,
    workers: Workers = Workers(),  # noqa: B008 (immutable)
) -> CopulaDensity:
    """Fit a copy of the ``density`` argument, or the default for None.

    What ``workers`` sets holds during the fit, and the copy is left with its own settings.
    """
    if density is None:
        return fit_default_density(X, sample_weight, workers).set_params(n_jobs=None, verbose=0)
    density = resolved(density)
    # A FrozenEstimator keeps a fitted density through clone and fit.
    if not isinstance(getattr(density, "estimator", density), CopulaDensity):
        raise TypeError(
            f"density={density!r} is not a copula density. Use one such as "
            "GaussianCopulaDensity(), or 'mixture'. Other settings go by name, as in "
            "CopulaImputer(strategy='median')."
        )
    model = clone(density)
    if workers == Workers() or not isinstance(model, CopulaDensity):
        return model.fit(X, None, sample_weight=sample_weight)
    inner = Workers.of(model)
    model.set_params(**asdict(overridden(inner, workers))).fit(X, None, sample_weight=sample_weight)
    return model.set_params(**asdict(inner))


def resolved(density: Any) -> Any:
    """The density that "mixture" stands for. Any other argument is returned as it is."""
    if isinstance(density, str) and density == "mixture":
        return GaussianCopulaMixture(margins="empirical")
    return density


def for_added_columns(density: Any, labels: list[Any], n_added: int) -> Any:
    """The ``density`` argument, for a table that has more columns after those with these labels."""
    if isinstance(getattr(density, "estimator", None), CopulaDensity):
        raise TypeError(
            "density is frozen, but it must be fitted to the table as the rules leave it. Pass the "
            "density itself."
        )
    if not (n_added and isinstance(density, CopulaDensity)):
        return density
    settings = {"margins": margin_per_column(density.margins, labels) + ["auto"] * n_added}
    if isinstance(density.margins, str | Margin):
        settings = {}
    if (discrete := chosen_columns(labels, density.discrete, "discrete")) is not None:
        settings["discrete"] = discrete + [False] * n_added
    return clone(density).set_params(**settings)


def generator_of(model: Any) -> np.random.Generator:
    """From a wrapper's ``random_state``, or if that is None from its density's."""
    seed = getattr(model.density, "random_state", None)
    return make_generator(seed if model.random_state is None else model.random_state)


def overridden(inner: Workers, given: Workers) -> Workers:
    """A density's own settings, but for those that its wrapper gives."""
    return Workers(given.n_jobs or inner.n_jobs, given.verbose or inner.verbose)
