"""The distribution of total exposure under a fitted density.

Reach is integrated by the engine. How the people reached spread over 1, 2, ... exposures is counted
in one simulated audience, which all schedules share, so that their differences are not noise.
"""

import weakref
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, special

from .._latent.boxes.integration import Integrator
from .._latent.boxes.probability import cell_moments
from .._margins.access import normal_scores
from .._margins.base import Margin
from .._margins.moves import check_counts
from .._reading.arguments import make_generator
from .._runtime.typing import Array, RandomStateLike
from ..density._sarmanov_terms import Mixer, SarmanovCopula

MOST_EXPOSURES = 1000  # the pmf's last entry holds this many or more
_MOST_PEOPLE, _MOST_CELLS = 2**18, 2**25
_FEWEST_REACHED = 4000
_AUDIENCES: "weakref.WeakKeyDictionary[Any, Audience]" = weakref.WeakKeyDictionary()


def audience_of(model: Any, random_state: RandomStateLike) -> "Audience":
    """The model's audience, which is kept for as long as the model lives and is not refitted."""
    seed = (
        model._seed if random_state is None else int(make_generator(random_state).integers(2**31))
    )
    known = _AUDIENCES.get(model)
    if known is None or known.seed != seed or known.fit is not model.correlation_:
        known = _AUDIENCES[model] = Audience(model, seed)
    return known


class Audience:
    """Simulated people, and each one's exposures to the vehicles asked about so far."""

    def __init__(self, model: Any, seed: int):
        self.seed, self.fit, self.copula = seed, model.correlation_, model._copula()
        self.margins, self.columns = list(model.margins_), model._columns
        self.typical = getattr(self.copula, "typical", self.copula)
        self._scores: Array | None = None
        self._known: dict[tuple[str, int], Any] = {}

    def pmf(self, vehicles: dict[int, Margin]) -> Array:
        """The chances of 0, 1, ... exposures in total."""
        vehicles = dict(sorted(vehicles.items()))
        own = [self._cached(self._own_pmf, j, margin) for j, margin in vehicles.items()]
        if isinstance(self.copula, SarmanovCopula):
            return _capped(self._sarmanov(vehicles, own))
        among = self.fit[np.ix_(list(vehicles), list(vehicles))]
        if len(vehicles) <= 1 or (
            np.array_equal(among, np.eye(len(among))) and not hasattr(self.typical, "df")
        ):
            result = np.ones(1)
            for pmf in own:
                result = _capped(np.convolve(result, pmf))
            return result

        firsts = self.first_exposures(self.typical, self.cuts(vehicles), list(vehicles))
        reach = min(firsts.sum(), 1.0)
        first, *others = (self._cached(self._exposures, *vehicle) for vehicle in vehicles.items())
        totals = first.astype(np.uint16 if len(vehicles) * MOST_EXPOSURES < 2**16 else np.int32)
        for exposures in others:
            totals += exposures
        counts = np.bincount(totals).astype(float)
        if counts[1:].sum() < _FEWEST_REACHED and reach > 0:
            counts = self._among_the_reached(vehicles, firsts)
        counts[0] = 0
        result = counts * reach / max(counts.sum(), 1e-300)
        result[0] = 1 - reach
        bounded = sum(pmf.size - 1 for pmf in own) + 1 if all(pmf[-1] > 1e-9 for pmf in own) else 0
        return _capped(np.pad(result, (0, max(bounded - result.size, 0))))

    def cuts(self, vehicles: dict[int, Margin]) -> Array:
        """The normal score above which each vehicle is seen at all."""
        return np.array([self._cached(self._cut, j, margin) for j, margin in vehicles.items()])

    def exposures(self, j: int) -> Array:
        """Each person's exposures to a vehicle as it was fitted."""
        return self._cached(self._exposures, j, self.margins[j])

    def mean(self, vehicles: dict[int, Margin]) -> float:
        """The mean total exposure."""
        return float(sum(self._cached(self._mean, j, margin) for j, margin in vehicles.items()))

    @staticmethod
    def first_exposures(copula: Any, cuts: Array, positions: list[int]) -> Array:
        """For each vehicle, the chance of seeing it but no larger one.

        These add up to reach, and unlike 1 - P(none), are accurate relative to it however small.
        """
        lower, upper = _first_boxes(cuts)
        integrator = Integrator("auto" if cuts.size <= 3 else "ep")
        own = replace(
            copula,
            correlation=copula.correlation[np.ix_(positions, positions)],
            integrator=integrator,
        )
        return np.exp(own.log_ratio(lower, upper) + cell_moments(lower, upper)[0].sum(axis=1)) * (
            cuts < 30
        )

    def _among_the_reached(self, vehicles: dict[int, Margin], firsts: Array) -> Array:
        """Simulate only people who are reached, for a schedule that few are."""
        positions, rng = list(vehicles), np.random.default_rng(self.seed)
        sizes = np.ceil(firsts / firsts.sum() * _FEWEST_REACHED).astype(int)
        which = np.repeat(np.arange(firsts.size), sizes)
        own = replace(
            self.typical,
            correlation=self.fit[np.ix_(positions, positions)],
            integrator=Integrator(),
        )
        scores = own.sample_boxes(*_first_boxes(self.cuts(vehicles)), which, rng)
        totals = sum(
            self._count(j, margin, z)
            for (j, margin), z in zip(vehicles.items(), scores.T, strict=True)
        )
        return np.bincount(np.maximum(totals, 1), (firsts / np.maximum(sizes, 1))[which])

    def _sarmanov(self, vehicles: dict[int, Margin], own: list[Array]) -> Array:
        """Exactly, by generating functions. Negative chances of a total are then set to 0."""
        positions, length = list(vehicles), sum(pmf.size - 1 for pmf in own) + 1
        size = fft.next_fast_len(length) | 1  # odd, since a fair coin's transform is 0 at pi
        plain, mixed = np.ones((2, len(own), size // 2 + 1), dtype=complex)
        for i, (pmf, (j, margin)) in enumerate(zip(own, vehicles.items(), strict=True)):
            mixer, moved = self.copula.mixers[j], margin is not self.margins[j]
            if moved and mixer.by_mean:  # the weights suit the fitted margin: carry it by quantile
                terms = np.diff(np.interp(np.cumsum(pmf), mixer.reached, mixer.partial), prepend=0)
            else:
                mixer = Mixer(margin, "fgm") if moved else mixer
                terms = pmf * mixer.of_values(np.arange(pmf.size, dtype=float))
            terms[-1] -= terms.sum()
            plain[i], mixed[i] = fft.rfft(pmf, size), fft.rfft(terms, size)
        plain = np.where(np.abs(plain) < 1e-12, 1e-12, plain)
        triples = self.copula.triples
        among = SarmanovCopula(
            [],
            self.copula.pairs[np.ix_(positions, positions)],
            None if triples is None else triples[np.ix_(*[positions] * 3)],
        )
        signed = fft.irfft(plain.prod(axis=0) * among.factor((mixed / plain).T), size)[:length]
        return np.maximum(signed, 0) / np.maximum(signed, 0).sum()

    def _cached(self, compute: Any, j: int, margin: Margin) -> Any:
        """Results for the model's own margins are kept; those for moved ones are not."""
        if margin is not self.margins[j]:
            return compute(j, margin)
        key = compute.__name__, j
        if key not in self._known:
            self._known[key] = compute(j, margin)
        return self._known[key]

    def _own_pmf(self, j: int, margin: Margin) -> Array:
        check_counts(margin, self.columns[j])
        beyond = special.ndtr(-self._cached(self._thresholds, j, margin))
        pmf = -np.diff(beyond, prepend=1, append=0)
        return pmf[
            : np.count_nonzero(beyond > 1e-9 * min(beyond[0], 1)) + 1 if beyond[-1] < 1e-9 else None
        ]

    def _thresholds(self, j: int, margin: Margin) -> Array:
        return normal_scores(margin, np.arange(float(MOST_EXPOSURES)))

    def _cut(self, j: int, margin: Margin) -> float:
        return float(np.clip(self._cached(self._thresholds, j, margin)[0], -9, 30))

    def _mean(self, j: int, margin: Margin) -> float:
        return margin.mean()

    def _count(self, j: int, margin: Margin, scores: Array) -> Array:
        thresholds, counts = (
            self._cached(self._thresholds, j, margin),
            np.zeros(scores.size, dtype=np.int32),
        )
        seen = np.flatnonzero(scores > thresholds[0])
        counts[seen] = np.searchsorted(thresholds, scores[seen])
        return counts

    def _exposures(self, j: int, margin: Margin) -> Array:
        if self._scores is None:
            rng, size = (
                np.random.default_rng(self.seed),
                min(_MOST_PEOPLE, _MOST_CELLS // len(self.fit)),
            )
            half = np.vstack(
                [self.copula.sample(size // 8, rng).astype(np.float32) for _ in range(4)]
            )
            self._scores = np.vstack([half, -half]).T.copy()  # both copulas are symmetric
        return self._count(j, margin, self._scores[j]).astype(np.uint16)


def _first_boxes(cuts: Array) -> tuple[Array, Array]:
    rank = np.argsort(np.argsort(cuts, kind="stable"))
    return np.where(rank == rank[:, None], cuts, -np.inf), np.where(
        rank < rank[:, None], cuts, np.inf
    )


def _capped(pmf: Array) -> Array:
    return (
        pmf
        if pmf.size <= MOST_EXPOSURES
        else np.append(pmf[:MOST_EXPOSURES], pmf[MOST_EXPOSURES:].sum())
    )
