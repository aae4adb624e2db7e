"""Fitting the mixture copula to a table whose margins are fitted."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._latent.mixture.copula import MixtureCopula
from ..._latent.mixture.ensemble import Ensemble, EnsembleFitter
from ..._latent.mixture.members import average
from ..._latent.mixture.search import SearchSpace, choose_ensemble
from ..._latent.mixture.validation import HeldOutScorer
from ..._numerics.optimize import Convergence, Stopping
from ..._numerics.tally import tally
from ..._runtime import Array
from ...margins._exposures import can_rescale
from ...margins._selection.goodness_of_fit import reshape_if_consistent
from ..fit import Settings, fit_joint
from ..joint import Joint
from ..segments import Segments, describe
from .mixture_parameters import warn_if_unidentified
from .mixture_rows import MixtureRows
from .training_data import TrainingData

# Under max_samples="auto", a member with factors or full matrices sees rows x cells^2 up to this,
# where a row has so many observed cells. A candidate in the search sees a tenth as many.
_AUTO_PAIRS, _MIN_SAMPLED = 3.2e7, 2000
# The most observed cells in a row, and axes, for which several full matrices are tried.
_MAX_FULL_CELLS, _NARROW_AXES = 45, 128
_ONE_COPULA_COLUMNS, _MAX_FULL_AXES, _MAX_PARAMETERS = 300, 500, 50_000_000
_MAX_COMPONENTS, _TYPICAL_SIZE = 20_000, 32
_MIN_ROWS = 40  # to choose on held-out rows
_MAX_HELD_OUT = 4000
_MIN_COMPONENT_ROWS = 4.0  # a smaller one has learnt an outlier, or a pattern of missing values
_MIN_CLASS_ROWS = 2.0  # its prior keeps a class broad, and a panel's few heavy users need one
_MIN_SEGMENT_WEIGHT, _MANY_LEVELS = 0.01, 20


class MixtureShape(NamedTuple):
    """The estimator's arguments, with None for "auto"."""

    n_components: int | None
    ranks: list[int | None]  # the one that was given, or empty for "auto"
    n_ensemble: int | None

    def check_size(self, n_axes: int) -> None:
        """Refuse what would not fit in memory, or would run for hours."""
        if (self.n_components or _TYPICAL_SIZE) * (self.n_ensemble or 2) > _MAX_COMPONENTS:
            raise ValueError(
                f"The members would have over {_MAX_COMPONENTS:,} components in all. Lower "
                "n_components or n_ensemble."
            )
        if None in self.ranks and n_axes > _MAX_FULL_AXES:
            raise ValueError(
                f"rank=None takes up to {_MAX_FULL_AXES} latent axes, and X has {n_axes:,}. Give "
                "a small rank, such as 4, or leave it at 'auto'."
            )
        for rank in self.ranks or [0]:
            if rank is not None and rank > n_axes:
                raise ValueError(
                    f"rank={rank} is above the {n_axes} latent axes of X. Lower it, or use "
                    "rank=None for full matrices."
                )
            count = (self.n_components or 1) * (self.n_ensemble or 2)
            if count * n_axes * (n_axes if rank is None else (rank + 1) ** 2) > _MAX_PARAMETERS:
                raise ValueError(
                    f"{count:,} components on {n_axes:,} latent axes need over "
                    f"{_MAX_PARAMETERS:,} numbers. Lower n_components, n_ensemble or rank."
                )


def fit_mixture(
    data: TrainingData, shape: MixtureShape, stopping: Stopping
) -> tuple[Joint, Segments, Convergence]:
    """The joint distribution of the ensemble, and the segments of its best member."""
    narrow = not shape.ranks and len(data.levels) <= _ONE_COPULA_COLUMNS
    has_missing = (
        any(column.has_missing() for column in data.levels) and len(data.levels) <= _NARROW_AXES
    )
    correlation = None
    # This fit corrects the margins for values that are missing at random.
    if narrow or None in shape.ranks or has_missing:
        data = data.with_joint(fit_joint(data, Settings(diagnostics="predictions")).joint)
        correlation = data.joint.copula.latent_correlation()
    dense = narrow or any(rank != 0 for rank in shape.ranks)
    rows = MixtureRows(data, dense, stopping.max_iter)
    space = _search_space(rows, shape, narrow)
    if correlation is not None and None in space.ranks and space.many_full:
        rows.leave_out_outliers(correlation)
    rescaled = rows.on_antimode_scale() if rows.dense and shape.n_components != 1 else None
    ensemble = _fit_ensemble(rows, rescaled, correlation, space, shape, stopping)
    one_row = (
        0.0 if shape.n_components else rows.subsample.design_weights.min() / rows.weights.sum()
    )
    members = [
        member.largest_first(
            one_row * (_MIN_CLASS_ROWS if member.components.rank == 0 else _MIN_COMPONENT_ROWS)
        )
        for member in ensemble.members
    ]
    copula = average(members, ensemble.stacking_weights)
    joint, reshaped = data.joint, np.zeros(rows.n_axes, bool)
    if copula.weights.size > 1 or copula.groups[0].rank is not None:
        joint, reshaped = _reshaped(data, copula)
        joint = replace(joint, contaminated=True).with_copula(copula)
    best = ensemble.segments.largest_first(
        one_row and max(one_row * _MIN_COMPONENT_ROWS, _MIN_SEGMENT_WEIGHT)
    )
    curves = copula.curves
    if rescaled and rescaled.scale and ensemble.segments.weights.size > 1:
        rows, curves = rescaled, rescaled.scale.followed_by(curves, reshaped)
    (family,) = rows.families([best.components.rank], correlation).values()
    resp = special.softmax(family.log_joint_ratios(best, np.arange(rows.rows.size)), axis=1)
    if shape.n_components:
        warn_if_unidentified(data, best.components.rank, resp, rows.weights)
    weights = rows.weights * rows.subsample.design_weights
    profile = describe(joint, data.table, rows.rows, resp * weights[:, None])
    segment_copula = MixtureCopula(best.weights, (best.components,), curves)
    runs = (member.convergence for member in [*ensemble.members, ensemble.segments])
    convergence = reduce(Convergence.followed_by, runs).reported(
        "EM for the mixture", "Raise max_iter or tol, lower n_components, or raise n_ensemble."
    )
    return joint, Segments(segment_copula, *profile, len(members)), convergence


def _search_space(rows: MixtureRows, shape: MixtureShape, narrow: bool) -> SearchSpace:
    """Full matrices where they are cheap, and factors in their place where they are not."""
    size, n_axes = shape.n_components, rows.n_axes
    if shape.ranks or not rows.dense:
        return SearchSpace(shape.ranks or [0], [], True, size, n_axes)
    if narrow and n_axes <= _NARROW_AXES and rows.table.n_observed <= _MAX_FULL_CELLS:
        return SearchSpace([0, None], [], True, size, n_axes)
    expensive: list[int | None] = [min(round(np.sqrt(n_axes)), 10)]
    expensive += [None] if narrow and size in (None, 1) else []
    return SearchSpace([0, *expensive], expensive, False, size, n_axes)


def _fit_ensemble(
    rows: MixtureRows,
    rescaled: MixtureRows | None,
    correlation: Array | None,
    space: SearchSpace,
    shape: MixtureShape,
    stopping: Stopping,
) -> Ensemble:
    """Choose and fit the members. With multimodal columns, the segments use ``rescaled``."""
    size, ranks, joint = shape.n_components, space.ranks, rows.joint
    n_cells = rows.table.n_observed if rows.dense else 1
    max_rows = rows.data.max_samples or max(_AUTO_PAIRS / max(n_cells, 1) ** 2, _MIN_SAMPLED)
    families, seed_and_workers = rows.families(ranks, correlation), (joint.seed, rows.data.workers)
    subsample = rows.subsample.weighted(rows.weights)
    fitter = EnsembleFitter(
        subsample, rows.n_axes, families, correlation, max_rows, stopping, *seed_and_workers
    )
    segment_fitter = (
        fitter._replace(families=rescaled.families(ranks, correlation)) if rescaled else None
    )

    is_fixed, folds = size is not None and (size == 1 or len(ranks) == 1), []
    if not (is_fixed or rows.n_axes == 1 or rows.weights.sum() < _MIN_ROWS):
        folds = rows.folds(ranks, _MAX_HELD_OUT)
    if not folds:
        rank = None if None in ranks and (size or 1) == 1 else ranks[0]
        ensemble = fitter.as_given(rank, size or 1, shape.n_ensemble)
        if segment_fitter and size:
            return ensemble._replace(segments=segment_fitter.as_given(rank, size, 2).segments)
        return ensemble

    # On a wide table one pilot fit decides whether factors stay, and on fewer rows it overfits.
    max_rows = max(max_rows / 10, _MIN_SAMPLED if space.expensive else _MIN_SAMPLED / 2)
    scorer = HeldOutScorer(folds, max_rows, rows.table if rows.dense else None, *seed_and_workers)
    for_segments = None
    if rescaled:
        rescaled_folds = [
            fold._replace(families=rescaled.families(ranks, fold.correlation)) for fold in folds
        ]
        for_segments = HeldOutScorer(rescaled_folds, max_rows, None, *seed_and_workers)
    choice = choose_ensemble(scorer, space, for_segments)
    return fitter.as_chosen(choice, shape.n_ensemble, size is None, segment_fitter)


def _reshaped(data: TrainingData, copula: MixtureCopula) -> tuple[Joint, Array]:
    """Give finely measured columns the margins that the mixture was fitted with; mark their axes.

    Forcing them back to their own would blur the tight relations that it found. A margin stays
    as it is if the user chose it, if a schedule may move it, or if the new one would misstate the
    column's mean or the share of a level.
    """
    joint, margins = data.joint, data.joint.margins
    is_reshaped = np.zeros(joint.axes[-1].stop, dtype=bool)
    for j, levels in zip(joint.with_role("ordered"), data.levels, strict=True):
        fine = joint.codings[j].extent.automatic and levels.totals.size > _MANY_LEVELS
        if fine and not can_rescale(margins[j]):
            values, totals, _ = tally(data.table.column(j), data.weights)
            curve = copula.curves.take([joint.axes[j].start])
            if (reshaped := reshape_if_consistent(margins[j], curve, values, totals)) is not None:
                margins[j], is_reshaped[joint.axes[j]] = reshaped, True
    return joint.with_margins(margins), is_reshaped
