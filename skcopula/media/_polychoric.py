"""Changes in the latent correlations, and how they move simulated people and a plan's reach."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from .._joint.sample_moments import count_columns, count_correlation
from .._runtime import Array
from ..margins._base.margin import Margin
from ._audience import Audience

_HERMITE_DEGREE = 8
_MIN_PEOPLE, _PEOPLE_PER_ROW = 2**16, 32  # so that simulation adds little to the sampling error


class PolychoricMoments:
    """The moment estimator of the latent correlations, linearised among simulated people.

    It matches E[a_i a_j], where a is a count coded as E[Z | X] and standardised. By Mehler's
    formula, codes with Hermite coefficients b_ik have E[a_j | Z_i = z] = sum_k b_jk r^k h_k(z), and
    so E[a_i a_j] = sum_k b_ik b_jk r^k. Both arguments have shape (n_vehicles, n_people).
    """

    def __init__(self, counts: Array, scores: Array):
        n_people, degrees = scores.shape[1], np.arange(1, _HERMITE_DEGREE + 1)
        self._counts, self._codes = counts, np.empty(scores.shape)
        coefficients, self._margin_terms = np.empty((degrees.size, len(scores))), []
        for i, (count, score) in enumerate(zip(counts, scores, strict=True)):
            sizes = np.bincount(count)
            seen = np.flatnonzero(sizes)
            by_count = np.bincount(count, score - score.mean()) / np.maximum(sizes, 1)
            by_count /= max(by_count[count].std(), 1e-6)
            self._codes[i] = by_count[count]
            coefficients[:, i] = self._codes[i] @ _hermite(score) / n_people
            # A person above a threshold moves it, and so moves those at it up by one level.
            thresholds = np.sort(score)[np.cumsum(sizes[seen])[:-1]]
            terms = np.zeros((sizes.size, degrees.size))
            terms[seen[1:]] = np.diff(by_count[seen])[:, None] * _hermite(thresholds)
            terms = np.cumsum(terms, axis=0)
            self._margin_terms.append(terms - sizes @ terms / n_people)
        self.correlation = scores @ scores.T / n_people
        self._products = self._codes @ self._codes.T / n_people
        self._regressions = coefficients[:, None] * self.correlation ** degrees[:, None, None]
        powers = degrees[:, None, None] * self.correlation ** (degrees[:, None, None] - 1)
        derivatives = np.einsum("ki,kj,kij->ij", coefficients, coefficients, powers)
        self.derivatives = np.maximum(derivatives, 0.02)  # of E[a_i a_j] in r

    def errors(self, vehicles: Array, panel: Array) -> Array:
        """The errors of some vehicles' correlations, as estimated from some of the people."""
        pairs, codes = np.ix_(vehicles, vehicles), self._codes[np.ix_(vehicles, panel)]
        terms = [self._margin_terms[i][self._counts[i, panel]].mean(axis=0) for i in vehicles]
        by_margins = np.einsum("ik,kij->ij", terms, self._regressions[:, *pairs])
        change = codes @ codes.T / panel.size - self._products[pairs] - by_margins - by_margins.T
        return change / self.derivatives[pairs] * (1 - np.eye(vehicles.size))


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
    means, fitted = scores.mean(axis=1)[:, None], np.cov(scores)
    overall = (
        np.cov([everybody.scores(j, n_people) for j in vehicles]) if audience.group else fitted
    )
    # A target group's correlations are taken as shrunk by the same factor as the vehicles'.
    between = np.triu(overall, 1)
    factor = np.clip(1 + (changes * between).sum() / ((between**2).sum() + 0.01), 1, 1.5)
    matched = fitted + changes + (factor**2 - 1) * (fitted - overall)
    moved = _power(matched, 0.5) @ _power(fitted, -0.5) @ (scores - means)
    ratios = np.sqrt(np.maximum(np.diag(matched), 0) / np.diag(fitted))[:, None]
    # Each vehicle keeps the shape of its scores, in their new order, so that its margin is exact.
    ordered = factor * means + ratios * (np.sort(scores, axis=1) - means)
    moved = np.take_along_axis(ordered, np.argsort(np.argsort(moved, axis=1), axis=1), axis=1)

    def reach(latent: Iterable[Array]) -> float:
        pairs = zip(vehicles.items(), latent, strict=True)
        totals = sum(audience.count(j, margin, z) for (j, margin), z in pairs)
        return float(np.mean(totals >= min_exposures))

    return reach(scores) - reach(moved)


def _moment_errors(everybody: Audience, positions: list[int], n_people: int) -> Array:
    """The changes in R at which the counts' correlations equal the panel's, by a Newton step."""
    joint = everybody.joint
    assert joint.count_correlation is not None
    places = np.searchsorted(count_columns(joint), positions)
    counts = np.array([everybody.exposures(j, n_people) for j in positions])
    scores = np.array([everybody.scores(j, _MIN_PEOPLE) for j in positions], dtype=float)
    fitted = count_correlation(joint, positions, counts * 1.0, np.ones(counts.shape[1]))
    derivatives = PolychoricMoments(counts[:, :_MIN_PEOPLE], scores).derivatives
    changes = (joint.count_correlation[np.ix_(places, places)] - fitted) / derivatives
    return np.clip(np.nan_to_num(changes), -1, 1) * (1 - np.eye(len(positions)))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-4) ** exponent) @ vectors.T


def _hermite(z: Array) -> Array:
    """The orthonormal Hermite polynomials h_1, h_2, ..., in a row for each z."""
    norms = np.sqrt(special.factorial(np.arange(1, _HERMITE_DEGREE + 1)))
    return hermite_e.hermevander(z, _HERMITE_DEGREE)[:, 1:] / norms
