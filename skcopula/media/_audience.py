"""The distribution of total exposure S = sum_j X_j to some vehicles, under a fitted density.

Reach, P(S > 0), is a sum of orthant probabilities, and is integrated. The distribution of S given
S > 0 is counted in one simulated audience. All schedules share it, as common random numbers, so
their differences are not noise. A vehicle's *cut* is Phi^-1(P(X_j = 0)). With a target group, every
probability is conditional on it.
"""

import threading
import weakref
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, TypeVar, cast

import numpy as np
from scipy import special

from .._joint.joint import Joint, joint_of
from .._latent.boxes.integration import Integrator
from .._latent.boxes.probability import cell_moments
from .._latent.copulas.protocol import Copula
from .._reading.arguments import make_generator
from .._runtime import Array, RandomStateLike
from ..margins._access import normal_scores
from ..margins._base.margin import Margin
from ..margins._exposures import check_counts
from ._group import TargetGroup

MAX_EXPOSURES = 1000  # the pmf's last entry holds this many or more
_MAX_PEOPLE, _MAX_CELLS = 2**18, 2**25
_N_PARTS = 8  # the audience is drawn a part at a time, as far as it is needed
_MIN_REACHED = 4000  # with fewer in the audience, only people who are reached are simulated
_AUDIENCES: "weakref.WeakKeyDictionary[object, Audience]" = weakref.WeakKeyDictionary()
_Result = TypeVar("_Result")


def audience_of(
    model: Any, random_state: RandomStateLike, group: TargetGroup | None = None
) -> "Audience":
    """The model's latest audience, which is kept while the model lives and is not refitted."""
    joint, known = joint_of(model), _AUDIENCES.get(model)
    seed = joint.seed if random_state is None else int(make_generator(random_state).integers(2**31))
    if (
        known is None
        or known.seed != seed
        or known.joint.codings is not joint.codings
        or not (known.group is None if group is None else group.equals(known.group))
    ):
        known = _AUDIENCES[model] = Audience(joint, seed, group)
    return known


class Audience:
    """Simulated people, and each one's exposures to the vehicles asked about so far."""

    def __init__(self, joint: Joint, seed: int, group: TargetGroup | None):
        self.joint, self.seed, self.group, self.margins = joint, seed, group, joint.margins
        self.size = min(_MAX_PEOPLE, _MAX_CELLS // joint.axes[-1].stop) // _N_PARTS * _N_PARTS
        self._rng, self._parts = np.random.default_rng(seed), list[Array]()
        self._drawing = threading.Lock()
        self._known = weakref.WeakKeyDictionary[Margin, dict[tuple[str, int], object]]()

    def pmf(self, vehicles: dict[int, Margin]) -> Array:
        """P(S = 0), P(S = 1), ... for these margins by column; exact where there is a formula."""
        vehicles = dict(sorted(vehicles.items()))
        pmfs = [self._cached(self._marginal_pmf, j, margin) for j, margin in vehicles.items()]
        axes = self.axes(vehicles)
        moved = [margin is not self.margins[j] for j, margin in vehicles.items()]
        exact = None if self.group else self.joint.copula.total_masses(axes, pmfs, moved)
        if exact is not None:
            return _capped(exact)
        if (
            not pmfs
            or len(axes) == 1
            or (copula := self.joint.copula.subset(axes)).is_independent()
        ):
            return reduce(lambda total, pmf: _capped(np.convolve(total, pmf)), pmfs, np.ones(1))

        firsts = first_exposures(copula, self.cuts(vehicles), self.group)
        reach = min(firsts.sum(), 1.0)
        first, *others = (self._cached(self._exposures, *vehicle) for vehicle in vehicles.items())
        totals: Array = first.astype(
            np.uint16 if len(vehicles) * MAX_EXPOSURES < 2**16 else np.int32
        )
        for exposures in others:
            totals += exposures
        counts = np.bincount(totals).astype(float)
        if counts[1:].sum() < _MIN_REACHED and reach > 0:
            counts = self._among_the_reached(copula, vehicles, firsts)
        counts[0] = 0
        result = counts * reach / max(counts.sum(), 1e-300)
        result[0] = 1 - reach
        bounded = (
            sum(pmf.size - 1 for pmf in pmfs) + 1 if all(pmf[-1] > 1e-9 for pmf in pmfs) else 0
        )
        return _capped(np.pad(result, (0, max(bounded - result.size, 0))))

    def axes(self, positions: Iterable[int]) -> list[int]:
        """The latent axes of some vehicles, and then the target group's."""
        return self.joint.first_axes(positions) + (self.group.axes if self.group else [])

    def cuts(self, vehicles: dict[int, Margin]) -> Array:
        """The normal score above which each vehicle is seen at all."""
        return np.array([self._cached(self._cut, j, margin) for j, margin in vehicles.items()])

    def scores(self, j: int, n_people: int | None = None) -> Array:
        """The latent scores of a vehicle, for all people or for the first so many."""
        with self._drawing:
            while sum(part.shape[1] for part in self._parts) < min(
                n_people or self.size, self.size
            ):
                self._parts.append(self._next_part())
        return np.concatenate([part[self.joint.axes[j].start] for part in self._parts])[:n_people]

    def exposures(self, j: int, n_people: int) -> Array:
        """The first people's exposures to a vehicle as it was fitted."""
        return self.count(j, self.margins[j], self.scores(j, n_people))

    def count(self, j: int, margin: Margin, scores: Array) -> Array:
        """The exposures to a vehicle with this margin, at some latent scores."""
        thresholds = self._cached(self._thresholds, j, margin)
        counts = np.zeros(scores.size, dtype=np.int32)
        seen = np.flatnonzero(scores > thresholds[0])
        counts[seen] = np.searchsorted(thresholds, scores[seen])
        return counts

    def survival(self, j: int, margins: list[Margin], n_levels: int) -> Array:
        """P(X > x) for x below ``n_levels``, in a row for each of a vehicle's margins."""
        levels = np.arange(float(n_levels))
        if self.group is None:
            return np.reshape([margin.sf(levels) for margin in margins], (-1, n_levels))
        thresholds = np.reshape([normal_scores(m, levels) for m in margins], (-1, n_levels))
        return 1 - np.searchsorted(np.sort(self.scores(j)), thresholds, "right") / self.size

    def mean(self, vehicles: dict[int, Margin], pmf: Array) -> float:
        """The mean total exposure. A target group's is that of its ``pmf``, if it has one."""
        mean = float(sum(self._cached(self._mean, j, margin) for j, margin in vehicles.items()))
        return float(pmf @ np.arange(pmf.size)) if self.group and mean < np.inf else mean

    def _among_the_reached(
        self, copula: Copula, vehicles: dict[int, Margin], firsts: Array
    ) -> Array:
        """Weighted counts of S given S > 0, stratified by :func:`first_exposures`."""
        sizes = np.ceil(firsts / firsts.sum() * _MIN_REACHED).astype(np.int64)
        which, rng = np.repeat(np.arange(firsts.size), sizes), np.random.default_rng(self.seed)
        scores = copula.sample_boxes(*_first_boxes(self.cuts(vehicles), self.group), which, rng)
        totals = sum(self.count(j, vehicles[j], scores[:, i]) for i, j in enumerate(vehicles))
        return np.bincount(np.maximum(totals, 1), (firsts / np.maximum(sizes, 1))[which])

    def _cached(self, compute: Callable[[int, Margin], _Result], j: int, margin: Margin) -> _Result:
        """A result is kept for as long as its margin lives."""
        known, key = self._known.setdefault(margin, {}), (compute.__name__, j)
        if key not in known:
            known[key] = compute(j, margin)
        return cast(_Result, known[key])

    def _marginal_pmf(self, j: int, margin: Margin) -> Array:
        check_counts(margin, self.joint.codings[j].column)
        survival = special.ndtr(-self._cached(self._thresholds, j, margin))
        pmf = -np.diff(survival, prepend=1, append=0)
        n_likely = np.count_nonzero(survival > 1e-9 * min(survival[0], 1)) + 1
        return pmf[:n_likely] if survival[-1] < 1e-9 else pmf

    def _thresholds(self, j: int, margin: Margin) -> Array:
        """Phi^-1(F(x)) for x = 0, 1, ..."""
        return normal_scores(margin, np.arange(float(MAX_EXPOSURES)))

    def _cut(self, j: int, margin: Margin) -> float:
        return float(np.clip(self._cached(self._thresholds, j, margin)[0], -9, 30))

    def _mean(self, j: int, margin: Margin) -> float:
        return margin.mean()

    def _exposures(self, j: int, margin: Margin) -> Array:
        return self.count(j, margin, self.scores(j)).astype(np.uint16)

    def _next_part(self) -> Array:
        """Latent scores of shape (n_axes, n_people). The second half are antithetic if possible."""
        copula, size, n_drawn = self.joint.copula, self.size // _N_PARTS, len(self._parts)
        if self.group is not None:
            return self.group.boxes.sample(copula, size, self._rng).T.astype(np.float32, "C")
        if copula.is_symmetric() and n_drawn >= _N_PARTS // 2:
            return -self._parts[n_drawn - _N_PARTS // 2]
        return copula.sample(size, self._rng).T.astype(np.float32, "C")


def first_exposures(copula: Copula, cuts: Array, group: TargetGroup | None = None) -> Array:
    """P(X_j > 0, and X_i = 0 for every vehicle i of larger reach), for each vehicle j.

    These events partition S > 0. Unlike 1 - P(S = 0), their sum keeps its relative accuracy when
    reach is small. With a target group, they are split further by its boxes, and the copula has
    the vehicles' axes and then the group's.
    """
    lower, upper = _first_boxes(cuts, group)
    copula = copula.using(Integrator("auto" if lower.shape[1] <= 3 else "ep"))
    log_sides = cell_moments(lower[:, : cuts.size], upper[:, : cuts.size])[0].sum(axis=1)
    log_masses = (copula.log_ratio(lower, upper) + log_sides).reshape(-1, cuts.size)
    if group is not None:
        group_axes = list(range(cuts.size, lower.shape[1]))
        log_ratios = copula.subset(group_axes).log_ratio(*group.bounds())
        log_weights = special.log_softmax(group.boxes.log_masses)
        log_masses += (log_weights - np.maximum(log_ratios, -1e100))[:, None]
    return (np.exp(log_masses) * (cuts < 30)).ravel()


def _first_boxes(cuts: Array, group: TargetGroup | None) -> tuple[Array, Array]:
    rank = np.argsort(np.argsort(cuts, kind="stable"))
    lower = np.where(rank == rank[:, None], cuts, -np.inf)
    upper = np.where(rank < rank[:, None], cuts, np.inf)
    if group is not None:
        lower, upper = (
            np.hstack([np.tile(ends, (len(of_group), 1)), of_group.repeat(cuts.size, axis=0)])
            for ends, of_group in zip((lower, upper), group.bounds(), strict=True)
        )
    return lower, upper


def _capped(pmf: Array) -> Array:
    if pmf.size <= MAX_EXPOSURES:
        return pmf
    return np.append(pmf[:MAX_EXPOSURES], pmf[MAX_EXPOSURES:].sum())
