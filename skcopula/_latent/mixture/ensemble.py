"""Fitting the members of an ensemble, each to all rows or to a separate subsample."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.optimize import Stopping
from ..._numerics.tally import systematic_sample
from ..._runtime import Array, Workers, chunks
from .fit_full import one_component
from .members import ComponentFamily, Member, WeightedSubsample
from .search import EnsembleChoice

_MIN_MEMBERS, _MAX_MEMBERS, _MAX_CLASS_MEMBERS = 2, 8, 16  # members of a family
# Components of a family. Every prediction visits them all.
_MAX_FULL, _MAX_WITH_FACTORS = 96, 192
_MAX_CLASSES, _CLASS_MEANS = (1024, 4096), 200_000  # the more axes, the fewer
_GROWTH = 1.5  # averaging lets a member have more components than was best for one alone
_SEGMENT_WEIGHT = 0.005
_SCORED_ROWS = 5000
_TOLERANCE = 2e-4  # the default least gain of a round of EM, for each row


class Ensemble(NamedTuple):
    """The members, their stacking weights, and the fit whose components are the segments.

    That fit is usually one of the members.
    """

    members: list[Member]
    stacking_weights: list[float]
    segments: Member


class EnsembleFitter(NamedTuple):
    """What the fits of all members share."""

    subsample: WeightedSubsample  # the rows that any member may see
    n_axes: int
    families: dict[int | None, ComponentFamily]  # by rank
    correlation: Array | None  # (n_axes, n_axes): that of one Gaussian copula, if it was fitted
    max_rows: float  # of a member with factors or full matrices
    stopping: Stopping
    seed: int
    workers: Workers

    def as_given(self, rank: int | None, size: int, count: int | None) -> Ensemble:
        """``count`` equally weighted members of one kind. The likeliest gives the segments."""
        count = 1 if size == 1 else count or self._n_members(rank, size, 1.0)
        members = self._fit([(rank, size, None)] * count, multistart=True, is_sole=count == 1)
        if count > 1:
            scored = self.subsample.at_most(_SCORED_ROWS, np.random.default_rng(self.seed))
            members.sort(key=lambda member: -_log_likelihood(member, self.families[rank], scored))
        return Ensemble(members, [1 / count] * count, members[0])

    def as_chosen(
        self,
        choice: EnsembleChoice,
        count: int | None,
        grow: bool,
        for_segments: "EnsembleFitter | None",
    ) -> Ensemble:
        """Members in proportion to the candidates' stacking weights.

        The segments' fit is one of them, unless ``for_segments`` fits it on another scale.
        """
        segment_spec = choice.segments.rank, choice.segments.size, choice.segments.members[0]
        if choice.segments.size == 1 or (count == 1 and not for_segments):
            members = self._fit([segment_spec], is_sole=True)
            return Ensemble(members, [1.0], members[0])
        wanted: list[tuple[int | None, int, Member | None]] = [] if for_segments else [segment_spec]
        stacking_weights = [_SEGMENT_WEIGHT] * len(wanted)
        for rank, size, weight in self._allocate(choice, count and count - len(wanted)):
            wanted.append((rank, round(size * _GROWTH) if grow and size > 1 else size, None))
            stacking_weights.append(weight)
        members = self._fit(wanted, is_sole=count == 1)
        segments = for_segments._fit([segment_spec])[0] if for_segments else members[0]
        return Ensemble(members, stacking_weights, segments)

    def _allocate(
        self, choice: EnsembleChoice, count: int | None
    ) -> list[tuple[int | None, int, float]]:
        """The rank, number of components and stacking weight of each member."""
        candidates, stacking_weights = choice.candidates, np.array(choice.stacking_weights)
        if count:
            return [
                (candidates[i].rank, candidates[i].size, 1 / count)
                for i in systematic_sample(stacking_weights, count)
            ]
        sizes = np.array([candidate.size for candidate in candidates])
        pairs = zip(candidates, stacking_weights, strict=True)
        allocation = [
            (candidate.rank, 1, weight) for candidate, weight in pairs if candidate.size == 1
        ]
        for rank in dict.fromkeys(candidate.rank for candidate in candidates if candidate.size > 1):
            has_rank = [candidate.rank == rank for candidate in candidates]
            in_family = stacking_weights * (sizes > 1) * has_rank
            mean = in_family @ sizes / in_family.sum()
            count = self._n_members(rank, round(_GROWTH * mean), in_family.sum())
            # Factors are tried on few rows, and their members are too few to span the sizes.
            member_sizes = (
                [round(mean)] * count
                if rank
                else sizes[systematic_sample(in_family, count)].tolist()
            )
            allocation += [(rank, size, in_family.sum() / count) for size in member_sizes]
        return allocation

    def _n_members(self, rank: int | None, size: int, weight: float) -> int:
        """How many members a family with this stacking weight gets."""
        max_components, max_members = _MAX_FULL if rank is None else _MAX_WITH_FACTORS, _MAX_MEMBERS
        if rank == 0:
            max_components = np.clip(_CLASS_MEANS / self.n_axes, *_MAX_CLASSES)
            max_members = _MAX_CLASS_MEMBERS
        wanted = np.sqrt(weight) * min(max_components / size, max_members)
        return max(round(wanted), _MIN_MEMBERS if weight > 0.2 else 1)

    def _fit(
        self,
        wanted: Sequence[tuple[int | None, int, Member | None]],
        multistart: bool = False,
        is_sole: bool = False,
    ) -> list[Member]:
        """Fit each (rank, size, start). If the rows are too many, each gets a separate sample."""
        tasks, rng = [], np.random.default_rng(self.seed)
        for i, (rank, size, start) in enumerate(wanted):
            seed, is_one_copula = int(rng.integers(2**31)), rank is None and size == 1
            subsample = self.subsample if rank == 0 else self.subsample.at_most(self.max_rows, rng)
            correlation = self.correlation if is_one_copula else None
            stopping = self.stopping if is_sole else None
            arguments = size, seed, multistart and not i, start, correlation, stopping
            tasks.append((self.families[rank], subsample, *arguments))
        return self.workers.map(_fit_member, tasks[::-1], "members")[::-1]  # the largest first


def _fit_member(
    family: ComponentFamily,
    subsample: WeightedSubsample,
    size: int,
    seed: int,
    multistart: bool,
    start: Member | None,
    correlation: Array | None,
    stopping: Stopping | None,
) -> Member:
    if correlation is not None:
        return one_component(correlation)
    member = (
        family.fit(subsample, size, seed, multistart)
        if start is None
        else family.warm_start(start, subsample)
    )
    if stopping and size > 1:
        if multistart and (others := family.other_fits(subsample, size, seed)):
            member = max([member, *others], key=lambda fit: _log_likelihood(fit, family, subsample))
        member = _run_to_convergence(member, family, subsample, stopping.tolerance(_TOLERANCE))
    return _with_design_weights(member, family, subsample)


def _run_to_convergence(
    member: Member, family: ComponentFamily, subsample: WeightedSubsample, tolerance: float
) -> Member:
    """Members stop early because they are averaged. One that is not, and has a BIC, goes on."""
    before = -np.inf
    while member.convergence.converged:  # until max_iter cuts a round short
        log_likelihood = _log_likelihood(member, family, subsample)
        if not log_likelihood - before >= tolerance:
            break
        member, before = family.warm_start(member, subsample), log_likelihood
    return member


def _log_likelihood(member: Member, family: ComponentFamily, subsample: WeightedSubsample) -> float:
    """The mean over rows, less that under independence."""
    by_row = [
        special.logsumexp(log_joint, axis=1)
        for _, log_joint in _log_joint_chunks(member, family, subsample)
    ]
    return float(np.average(np.concatenate(by_row), weights=subsample.weights))


def _log_joint_chunks(
    member: Member, family: ComponentFamily, subsample: WeightedSubsample
) -> Iterator[tuple[slice, Array]]:
    for part in chunks(subsample.rows.size, _SCORED_ROWS):
        yield part, family.log_joint_ratios(member, subsample.rows[part])


def _with_design_weights(
    member: Member, family: ComponentFamily, subsample: WeightedSubsample
) -> Member:
    """Correct the mixing weights for the over-sampling of rare levels."""
    if subsample.design_weights.min() == 1:
        return member
    totals = np.full((2, member.weights.size), 1e-9)
    for part, log_joint in _log_joint_chunks(member, family, subsample):
        responsibilities, weights = special.softmax(log_joint, axis=1), subsample.weights[part]
        totals += np.array([weights, weights * subsample.design_weights[part]]) @ responsibilities
    weights = member.weights * totals[1] / totals[0]
    return member._replace(weights=weights / weights.sum())
