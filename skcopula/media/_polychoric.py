"""Changes in the latent correlations, and how they move simulated people and a plan's reach."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from .._joint.sample_moments import count_columns, count_correlation
from .._latent.estimation.nearest_correlation import nearest_correlation
from .._runtime import Array
from ..margins._base.margin import Margin
from ._audience import Audience

_HERMITE_DEGREE = 8
_MIN_PEOPLE, _PEOPLE_PER_ROW = 2**16, 32  # so that simulation adds little to the sampling error


def polychoric_moments(counts: Array, scores: Array) -> tuple[Array, Array]:
    """Counts coded as E[Z | X] and standardised, and the derivative of their correlations in R.

    By Mehler's formula, two codes with Hermite coefficients a_k and b_k have the correlation
    sum_k a_k b_k r^k. Both arguments have shape (n_vehicles, n_people).
    """
    codes, degrees = np.empty(scores.shape), np.arange(1, _HERMITE_DEGREE + 1)
    coefficients = np.empty((degrees.size, len(scores)))
    for i, (count, score) in enumerate(zip(counts, scores, strict=True)):
        code = np.bincount(count, score - score.mean())[count] / np.bincount(count)[count]
        codes[i] = code / max(code.std(), 1e-6)
        coefficients[:, i] = codes[i] @ hermite_e.hermevander(score, _HERMITE_DEGREE)[:, 1:]
    coefficients /= scores.shape[1] * np.sqrt(special.factorial(degrees))[:, None]
    correlation, terms = (
        scores @ scores.T / scores.shape[1],
        zip(degrees, coefficients, strict=True),
    )
    derivatives = sum(k * np.outer(a, a) * correlation ** (k - 1) for k, a in terms)
    return codes, np.maximum(derivatives, 0.02)


def shrinkage_bias(
    audience: Audience, everybody: Audience, vehicles: dict[int, Margin], min_exposures: int
) -> float:
    """The reach under the fitted dependence, less that if it matched the panel's moments.

    ``everybody`` is the audience with no target group. The result is 0 if the fit kept no moments.
    """
    joint = audience.joint
    if joint.count_correlation is None or len(vehicles) < 2:
        return 0.0
    n_rows = max(joint.codings[j].n_rows for j in vehicles)
    n_people = max(_MIN_PEOPLE, int(_PEOPLE_PER_ROW * n_rows))
    changes = _moment_errors(everybody, list(vehicles), n_people)
    scores = np.array([audience.scores(j, n_people) for j in vehicles], dtype=float)
    means, deviations = scores.mean(axis=1)[:, None], scores.std(axis=1)[:, None]
    fitted = nearest_correlation(np.corrcoef(scores), floor=1e-4)
    matched = nearest_correlation(np.clip(fitted + changes, -1, 1), floor=1e-4)
    transform = _power(matched, 0.5) @ _power(fitted, -0.5)
    moved = means + deviations * (transform @ ((scores - means) / deviations))

    def reach(latent: Iterable[Array]) -> float:
        pairs = zip(vehicles.items(), latent, strict=True)
        totals = sum(audience.count(j, margin, z) for (j, margin), z in pairs)
        return float(np.mean(totals >= min_exposures))

    # Each vehicle keeps its own scores, in their new order, so that its margin does not move.
    ranks = np.argsort(np.argsort(moved, axis=1), axis=1)
    return reach(scores) - reach(np.take_along_axis(np.sort(scores, axis=1), ranks, axis=1))


def _moment_errors(everybody: Audience, positions: list[int], n_people: int) -> Array:
    """The changes in R at which the counts' correlations equal the panel's, by a Newton step."""
    joint = everybody.joint
    assert joint.count_correlation is not None
    places = np.searchsorted(count_columns(joint), positions)
    counts = np.array([everybody.exposures(j, n_people) for j in positions])
    scores = np.array([everybody.scores(j, _MIN_PEOPLE) for j in positions], dtype=float)
    fitted = count_correlation(joint, positions, counts * 1.0, np.ones(counts.shape[1]))
    derivatives = polychoric_moments(counts[:, :_MIN_PEOPLE], scores)[1]
    changes = (joint.count_correlation[np.ix_(places, places)] - fitted) / derivatives
    return np.nan_to_num(changes) * (1 - np.eye(len(positions)))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T
