"""The copula of a mixture of normals.

Each axis passes through the mixture's own marginal distribution, so its scores are standard normal.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, Self, TypeVar

import numpy as np
from scipy import special

from ..._numerics.curves import Curves
from ..._runtime import Array, chunks, stored
from ..boxes.blends import Blends
from ..boxes.integration import Integrator
from ..boxes.probability import cell_moments
from ..boxes.streams import Seeds, stream_states, uniforms
from ..copulas.protocol import Conditionals, Copula
from ..fitting.repair import to_correlation
from .components import Components
from .scores import mean_scores, score_curves

_NARROWEST = 0.02  # a narrower cell is a point
_TASK_ROWS, _TASK_CELLS = 200, 1_000_000
# A component with a smaller share of a row is left out of its predictions. Classes cost little.
_LEAST_SHARE, _LEAST_CLASS_SHARE = 1e-4, 1e-12
_Result = TypeVar("_Result")


class CurvedBlends(NamedTuple):
    """Blends on the mixture's scale, on these ``axes``, which answer in normal scores."""

    values: Blends
    axes: Array
    curves: Curves

    def take(self, which: Array) -> "CurvedBlends":
        """Some of the blends."""
        return CurvedBlends(self.values.take(which), self.axes[which], self.curves)

    def survival(self, z: float) -> Array:
        """P(Z > z)."""
        return self.values.survival(self._unscored(np.array([z]))[0])

    def quantile(self, level: float) -> Array:
        """The z with P(Z <= z) = level."""
        return self._curve.at(self.values.quantile(level)[:, None])[0][:, 0]

    def reach(self) -> float:
        """Scores are never this far out."""
        return 0.0

    def expectation(self, values: Array, places: Array, widths: Array) -> Array:
        """As :meth:`Blends.expectation`."""
        low, high = (self._unscored(places + side * widths) for side in (-0.5, 0.5))
        return self.values.rough_expectation(values, self._unscored(places), high - low)

    @property
    def _curve(self) -> Curves:
        return self.curves.take(self.axes[:1].tolist() or [0])

    def _unscored(self, scores: Array) -> Array:
        return self._curve.inverse(scores[:, None])[:, 0]


@stored("weights groups curves")
@dataclass(frozen=True, eq=False)
class MixtureCopula(Copula):
    """``weights`` run through the components of all ``groups``. ``curves`` give normal scores."""

    weights: Array
    groups: tuple[Components, ...]
    curves: Curves
    integrator: Integrator = Integrator()  # noqa: RUF009 (immutable)

    @classmethod
    def of(cls, weights: Array, groups: Sequence[Components]) -> Self:
        """The copula of these components."""
        means, spreads = zip(*((own.means, own.spreads()) for own in groups), strict=True)
        curves = score_curves(weights, np.vstack(means), np.vstack(spreads))
        return cls(weights / weights.sum(), tuple(groups), curves)

    def latent_correlation(self) -> Array:
        """That of the whole mixture, on its own scale."""
        means = np.vstack([own.means for own in self.groups])
        centred = means - self.weights @ means
        within = sum(own.pooled(self.weights[part]) for own, part in self._placed)
        return to_correlation(within + (centred.T * self.weights) @ centred)

    def attributes(self) -> dict[str, Array | None]:
        """No one matrix describes it."""
        return {}

    def using(self, integrator: Integrator) -> Self:
        """The same copula, integrated by this method and these workers."""
        return replace(self, integrator=integrator)

    def subset(self, axes: list[int]) -> Self:
        """The copula of some axes."""
        groups = tuple(own.subset(axes) for own in self.groups)
        return replace(self, groups=groups, curves=self.curves.take(axes))

    def is_independent(self) -> bool:
        """Whether it is one latent class."""
        return self.weights.size == 1 and self.groups[0].rank == 0

    def cells_per_gap(self) -> int:
        """A gap's blend has a few numbers for each component that its row may be in."""
        return self.weights.size

    def log_ratio(self, lower: Array, upper: Array) -> Array:
        """How much likelier each box is than under independence, in logs."""
        return np.concatenate(self._by_rows(self._log_ratio, lower, upper))

    def log_ratios_across(
        self, lower: Array, upper: Array, axes: slice, low: Array, high: Array
    ) -> Array:
        """Only the components that a row may be in are tried with each box."""
        return np.concatenate(self._by_rows(self._across, lower, upper, fixed=(axes, low, high)))

    def shares(self, lower: Array, upper: Array) -> Array:
        """The chance of each component, given each box."""
        return np.concatenate(self._by_rows(self._all_shares, lower, upper))

    def expected_scores(self, lower: Array, upper: Array) -> Array:
        """The mean of every score, given the box."""
        found = self._by_rows(self._expected, lower, upper, most=10 * _TASK_ROWS)
        return np.clip(np.concatenate(found), lower, upper)

    def conditionals(
        self, lower: Array, upper: Array, wanted: Array
    ) -> tuple[Array, Array, Conditionals]:
        """The rows, axes and distributions of the gaps that are ``wanted``."""
        wanted = wanted & (lower == -np.inf) & (upper == np.inf)
        asked, (rows, axes) = wanted.any(axis=1), np.nonzero(wanted)
        parts = self._by_rows(self._blends, lower[asked], upper[asked], wanted[asked])
        return rows, axes, CurvedBlends(Blends.concatenate(parts), axes, self.curves)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Unconditional draws."""
        result = np.empty((n_samples, len(self.curves.steps)))
        for own, k, rows in self._by_pick(rng.choice(self.weights.size, n_samples, p=self.weights)):
            result[rows] = self.curves.at(own.sample(k, rows.size, rng))[0]
        return result

    def sample_boxes(self, lower: Array, upper: Array, which: Array, rng: Seeds) -> Array:
        """Each draw picks a component, as likely as that makes its box."""
        boxes, which = np.unique(which, return_inverse=True)
        lower, upper, states = lower[boxes], upper[boxes], stream_states(rng, which.size)
        reached, spins = np.cumsum(self.shares(lower, upper), axis=1), uniforms(states, 1)
        picks, result = np.empty(which.size, dtype=np.intp), np.empty((which.size, lower.shape[1]))
        for part in chunks(which.size, _TASK_CELLS // self.weights.size):
            picks[part] = (reached[which[part], :-1] < spins[part]).sum(axis=1)
        low, high = self._unscored(lower, upper)
        for own, k, rows in self._by_pick(picks):
            used, local = np.unique(which[rows], return_inverse=True)
            draws = own.sample_boxes(k, low[used], high[used], local, states[rows])
            result[rows] = np.clip(self.curves.at(draws)[0], lower[which[rows]], upper[which[rows]])
        return result

    @cached_property
    def _placed(self) -> list[tuple[Components, slice]]:
        ends = accumulate((len(own.means) for own in self.groups), initial=0)
        return [(own, slice(*part)) for own, part in zip(self.groups, pairwise(ends), strict=True)]

    def _by_pick(self, picks: Array) -> Iterator[tuple[Components, int, Array]]:
        """Each component that was picked, as a group and a place in it, with its rows."""
        order = np.argsort(picks, kind="stable")
        starts = np.searchsorted(picks[order], np.arange(self.weights.size + 1))
        for own, part in self._placed:
            for k in np.flatnonzero(np.diff(starts)[part]):
                yield own, int(k), order[starts[part.start + k] : starts[part.start + k + 1]]

    def _by_rows(
        self,
        answer: Callable[..., _Result],
        *arrays: Array,
        fixed: tuple[object, ...] = (),
        most: int = _TASK_ROWS,
    ) -> list[_Result]:
        parts = chunks(len(arrays[0]), most) or [slice(0)]
        tasks = [(*(np.array(own[rows], order="C") for own in arrays), *fixed) for rows in parts]
        return self.integrator.workers.map(answer, tasks, "rows")

    def _unscored(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        low, high = as_points(lower, upper)
        return self.curves.inverse(low), self.curves.inverse(high)

    def _log_terms(self, low: Array, high: Array, needed: Array | None, rough: bool) -> Array:
        """The log chance of each box together with each component."""
        terms = []
        for own, part in self._placed:
            asked = np.ones((len(low), len(own.means)), bool) if needed is None else needed[:, part]
            method = own.rough_log_probabilities if rough else own.log_probabilities
            terms.append(method(low, high, np.ascontiguousarray(asked), self.integrator))
        return np.hstack(terms) + np.log(self.weights)

    def _all_shares(self, lower: Array, upper: Array) -> Array:
        return special.softmax(self._log_terms(*self._unscored(lower, upper), None, True), axis=1)

    def _shares(self, lower: Array, upper: Array) -> Array:
        """The same, with 0 for those that are negligible."""
        shares = self._all_shares(lower, upper)
        for own, part in self._placed:
            least = _LEAST_CLASS_SHARE if own.rank == 0 else _LEAST_SHARE
            shares[:, part] *= shares[:, part] > least
        return shares / shares.sum(axis=1, keepdims=True)

    def _log_ratio(self, lower: Array, upper: Array, needed: Array | None = None) -> Array:
        """It is rough if only some components are ``needed``."""
        low, high = self._unscored(lower, upper)
        alone = cell_moments(*as_points(lower, upper))[0]
        if (point := low == high).any():
            alone += np.where(point, np.log(self.curves.at(low)[1]), 0.0)
        terms = self._log_terms(low, high, needed, needed is not None)
        peaks = terms.max(axis=1, initial=-1e300)
        found = peaks + np.log(np.exp(terms - peaks[:, None]).sum(axis=1)) - alone.sum(axis=1)
        return np.where((np.isinf(lower) & np.isinf(upper)).all(axis=1), 0.0, found)

    def _across(self, lower: Array, upper: Array, axes: slice, low: Array, high: Array) -> Array:
        needed, result = self._shares(lower, upper) > 0, np.empty((len(lower), len(low)))
        for i, box in enumerate(zip(low, high, strict=True)):
            lower[:, axes], upper[:, axes] = box
            result[:, i] = self._log_ratio(lower, upper, needed)
        return result

    def _expected(self, lower: Array, upper: Array) -> Array:
        shares, (low, high) = self._shares(lower, upper), self._unscored(lower, upper)
        result = np.zeros(lower.shape)
        for own, part in self._placed:
            for k, column in enumerate(shares[:, part].T):
                if (rows := np.flatnonzero(column)).size:
                    boxes = low[rows], high[rows]
                    found = mean_scores(self.curves, *boxes, *own.cavities(k, *boxes))
                    result[rows] += column[rows, None] * found
        return result

    def _blends(self, lower: Array, upper: Array, wanted: Array) -> Blends:
        shares, boxes = self._shares(lower, upper), self._unscored(lower, upper)
        parts = [
            own.blends(*boxes, wanted, shares[:, part].copy(), self.integrator)
            for own, part in self._placed
        ]
        if len(parts) == 1:
            return parts[0]
        count = int(wanted.sum())
        return Blends.concatenate(parts).merge(np.tile(np.arange(count), len(parts)), count)


def as_points(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Replace each narrow interval by its middle, which saves integrating it in every component."""
    narrow = upper - lower < _NARROWEST
    middle = np.where(narrow, lower, 0.0) / 2 + np.where(narrow, upper, 0.0) / 2
    return np.where(narrow, middle, lower), np.where(narrow, middle, upper)
