"""Checks of arguments that several estimators share."""

import inspect
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d

from .._numerics.optimize import Stopping
from .._runtime import Array, RandomStateLike, show, warn
from ..exceptions import DataWarning
from .labels import check_row_order


def check_option(name: str, value: Any, options: Collection[str]) -> None:
    """Refuse a value that is not one of the named options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name}={show(value)} is not known. Use one of {list(options)}.")


def check_flags(**flags: Any) -> None:
    """Refuse text and collections in place of True or False, as "no" would count as True."""
    for name, value in flags.items():
        if np.iterable(value):
            raise ValueError(f"{name} must be True or False; got {show(value)}.")


def warn_if_unused(owner: object, reason: str, **arguments: Any) -> None:
    """Name those of a function's or an estimator's arguments that were set, and have no effect."""
    defaults = inspect.signature(owner if callable(owner) else type(owner)).parameters
    names = [
        name
        for name, value in arguments.items()
        if (len(value) if _is_sequence(value) else value not in (None, defaults[name].default))
    ]
    if names:
        warn(
            f"{' and '.join(names)} {'has' if len(names) == 1 else 'have'} no effect {reason}. "
            f"Leave {'it' if len(names) == 1 else 'them'} out.",
            DataWarning,
        )


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Refuse anything but a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        got = f"the float {value}" if isinstance(value, float) else show(value)
        raise ValueError(f"{name} must be a whole number, {minimum} or more; got {got}.")
    return int(value)


def check_fraction(name: str, value: Any, example: float = 0.9) -> float:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"{name} must be a number between 0 and 1, such as {example}; got {show(value)}."
        )
    return float(value)


def check_levels(q: Any) -> list[float]:
    """The levels of one quantile or several."""
    if not (levels := [check_fraction("q", level) for level in np.ravel(q).tolist()]):
        raise ValueError("q is empty. Give levels such as [0.1, 0.5, 0.9].")
    return levels


def central_levels(level: Any) -> list[float]:
    """The levels of the quantiles that end a central interval."""
    tail = (1 - check_fraction("level", level)) / 2
    return [tail, 1 - tail]


def check_number(name: str, value: Any, *, positive: bool = False, infinite: bool = False) -> float:
    """Refuse anything but a number that is 0 or more, or with ``positive``, more than 0."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not (number > 0 if positive else number >= 0) or (number == np.inf and not infinite):
        wanted = "a positive number" if positive else "a number, 0 or more"
        raise ValueError(f"{name} must be {wanted}; got {show(value)}.")
    return number


def check_stopping(model: Any) -> Stopping:
    """An estimator's ``max_iter`` and ``tol``, in which "auto" becomes None."""
    is_auto = isinstance(model.tol, str) and model.tol == "auto"
    tol = None if is_auto else check_number("tol", model.tol)
    return Stopping(check_count("max_iter", model.max_iter), tol)


def check_max_samples(value: Any) -> float | None:
    """The number of rows: inf for None, which asks for all, and None for "auto"."""
    if value is None:
        return np.inf
    if isinstance(value, str) and value == "auto":
        return None
    try:
        return check_count("max_samples", value, 2)
    except ValueError as error:
        raise ValueError(f"{error} It may also be 'auto', or None for all rows.") from None


def check_weights(sample_weight: Any, n_rows: int, *, fitting: bool = True) -> Array:
    """Return frequency weights as floats, one for each row."""
    if sample_weight is None:
        return np.ones(n_rows)
    try:
        weights = np.array(np.asarray(sample_weight), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers: {error}") from None
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Give one weight for each of the "
            f"{n_rows} rows."
        )
    bad = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if bad.size:
        raise ValueError(
            f"sample_weight is {show(weights[bad[0]])} in row {bad[0]}. Weights count rows, so "
            "make them finite and not negative."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. Give at least one row a positive weight.")
    if fitting and weights.sum() < 0.1 * np.count_nonzero(weights):
        warn(
            f"sample_weight sums to {weights.sum():.3g} over {n_rows} rows. Weights count rows, "
            "so the fit takes that as the sample size. Rescale them to a mean of 1 if they are "
            "proportions.",
            DataWarning,
        )
    return weights


def read_weights(
    X: Any, sample_weight: Any, n_rows: int, y: Any = None, *, fitting: bool = True
) -> Array:
    """The weights of X's rows. Like ``y`` they go by position, so another order is warned of."""
    check_row_order(X, y=y, sample_weight=sample_weight)
    return check_weights(sample_weight, n_rows, fitting=fitting)


def check_target(y: Any, n_rows: int) -> Array | None:
    """A finite number for each row, or None."""
    if y is None:
        return None
    values = column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True)
    if values.size != n_rows:
        raise ValueError(f"y has {values.size} values. Give one for each of {n_rows} rows.")
    return values


def make_generator(random_state: RandomStateLike) -> np.random.Generator:
    """Accept the seeds of both scikit-learn and NumPy."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_count("random_state", random_state, minimum=0))


def mean_score(scores: Array, X: Any, sample_weight: Any) -> float:
    """The mean over X's rows. A row of weight 0 is no row, even if its score is infinite."""
    weights = read_weights(X, sample_weight, scores.size, fitting=False)
    return float(np.average(scores[weights > 0], weights=weights[weights > 0]))


class Chains(NamedTuple):
    """An estimator's settings for Markov chains."""

    n_draws: int
    n_burnin: int
    n_chains: int
    random_state: RandomStateLike

    @classmethod
    def of(cls, model: BaseEstimator, method: str, fewest_draws: int = 1) -> "Chains | None":
        """Read and check them, if the model has the ``method`` that runs chains."""
        if model.method != method:
            settings = {name: getattr(model, name) for name in cls._fields[:3]}
            warn_if_unused(model, f"without method={method!r}", **settings)
            return None
        return cls(
            check_count("n_draws", model.n_draws, fewest_draws),
            check_count("n_burnin", model.n_burnin, 0),
            check_count("n_chains", model.n_chains),
            model.random_state,
        )

    def lengths(self) -> tuple[int, int]:
        """The draws that each chain discards, and those that it keeps."""
        return self.n_burnin, self.n_draws

    def seeds(self) -> list[int]:
        """A seed for each chain."""
        return make_generator(self.random_state).integers(2**63, size=self.n_chains).tolist()
