"""The stages of a synthesizer's fit, from a table without identifiers and rare labels."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._joint.joint import Joint, joint_of
from .._numerics.tally import hash_values, systematic_sample
from .._reading.frames import Table
from .._runtime import Array, Workers, chunks, warn
from ..density._base import CopulaDensity
from ..exceptions import DataWarning
from ..rules._base import Constraint, Rule
from ..rules._rule_set import RuleSet, name_rules
from ._bins import Bins
from ._copies import CopyFilter
from ._derivation import Derivation
from ._extremes import without_extremes
from ._keys import without_rare_keys
from ._labels import Anonymous
from ._missingness import Missingness
from ._model import SynthesisModel, batch_size
from ._refinement import Refinement
from ._sampling import Sampler
from ._smoothing import Smoothing

_MAX_REAL_ROWS = 100_000  # that the boosted trees see
_PILOT_DRAWS = 20_000
_POOL_PER_ROW, _MAX_POOL, _MAX_POOL_CELLS = 40, 2_000_000, 100_000_000
_MIN_BIN_ROWS = 5
# The fractions of draws that must keep the rules: before one that was found is dropped, and at all.
_MIN_VALID, _LEAST_VALID = 0.2, 0.002


class Settings(NamedTuple):
    """The estimator's arguments, checked. ``refine`` is None for "auto"."""

    min_count: int
    refine: bool | None
    oversampling: float
    has_discrete_margins: bool
    workers: Workers


class SynthesisFit(NamedTuple):
    """The model, its density, and the fraction of that density's draws that the rules reject."""

    model: SynthesisModel
    density: CopulaDensity
    rejection_rate: float


def fit_synthesis(
    data: Anonymous,
    weights: Array,
    declared: list[Rule],
    rules: list[Rule],
    fit_density: Callable[[Table], CopulaDensity],
    settings: Settings,
    rng: np.random.Generator,
) -> SynthesisFit:
    """``rules`` holds the ``declared`` ones and those that were found. No weight is 0."""
    table, min_count = data.table, settings.min_count
    rule_set = without_rare_keys(RuleSet.fit(rules, table, weights), declared, min_count)
    known, extended = rule_set.read(table)
    derivation, modelled = Derivation.plan(rule_set, extended, known, weights, min_count)
    if all(column.role == "identifier" for column in modelled.columns):
        raise ValueError("X holds only identifiers and empty columns. Add columns to model.")
    modelled = without_extremes(modelled, weights, min_count)
    limits = _limits(without_extremes(extended, weights, min_count), modelled, weights)
    with rule_set.without_explained_warnings():
        density = fit_density(modelled)
    smoothings = Smoothing.for_columns(modelled, weights) if settings.has_discrete_margins else ()
    model = SynthesisModel(table.columns, rule_set, derivation, limits, smoothings)
    joint = joint_of(density)
    model, valid_draws, valid_rate = _with_feasible_rules(model, joint, declared, rng)

    rows = _real_rows(table, weights)
    drawn = joint.fill_randomly(replace(modelled, values=modelled.values[rows]), rng)
    completed = np.where(np.isnan(known[rows]), model.derive(drawn, set()), known[rows])
    is_missing = data.is_missing[rows] & ~np.isinf(completed[:, : table.shape[1]])
    bins = Bins.fit(completed, extended.columns, max(min_count, _MIN_BIN_ROWS))
    missingness = Missingness.fit(bins, bins.codes(completed), is_missing, rng, settings.workers)
    missingness = missingness.calibrated(bins.codes(valid_draws), is_missing.mean(axis=0), rng)
    model = replace(model, bins=bins, missingness=missingness, acceptance_rate=valid_rate)
    if settings.refine is not False:
        real = model.codes(np.where(is_missing, np.nan, completed[:, : table.shape[1]]))
        pool = _pool(Sampler.of(model, joint, True), len(real), rng, settings.workers)
        arguments = settings.oversampling, bool(settings.refine), rng, settings.workers
        model = replace(model, refinement=Refinement.fit(bins, real, pool, *arguments))
    return SynthesisFit(
        _with_copy_filter(model, joint, table, weights, rng), density, 1 - valid_rate
    )


def _limits(extended: Table, modelled: Table, weights: Array) -> Array:
    """Each column's range. A conditional column's spans the rows where it applies, and the rest."""
    limits = np.full((2, extended.shape[1]), np.nan)
    for j in range(extended.shape[1]):
        values = np.append(*(table.value_counts(j, weights)[0] for table in (extended, modelled)))
        limits[:, j] = (values.min(), values.max()) if values.size else np.nan
    return limits


def _with_feasible_rules(
    model: SynthesisModel, joint: Joint, declared: list[Rule], rng: np.random.Generator
) -> tuple[SynthesisModel, Array, float]:
    """Drop found rules that reject most draws. Also gives the valid draws, and their fraction."""
    draws = model.propose(joint, min(_PILOT_DRAWS, batch_size(joint)), rng, {})
    derived, dropped = [step.constraint.rule for step in model.derivation.steps], list[Constraint]()
    rates = {each: 1 - each.admits(draws).mean() for each in model.rules.constraints}
    worst = [each for each in sorted(rates, key=rates.__getitem__, reverse=True) if rates[each]]
    for constraint in (each for each in worst if each.rule not in [*declared, *derived]):
        if model.is_valid(draws, set()).mean() < _MIN_VALID:
            dropped.append(constraint)
            model = replace(model, rules=model.rules.without(constraint))
    if dropped:
        warn(
            f"X keeps {name_rules(dropped)}, but too few draws do, so that is left out of rules_. "
            "To insist on a rule, declare it.",
            DataWarning,
        )
    is_valid = model.is_valid(draws, set())
    if (rate := float(is_valid.mean())) < _LEAST_VALID:
        named = [each for each in worst if each not in dropped][:5] or model.rules.constraints
        raise ValueError(
            f"Only {rate:.2%} of the draws keep every rule. The columns of {name_rules(named)} are "
            "bound by other rules too. Remove a rule, or drop a column that others give."
        )
    return model, draws[is_valid], rate


def _real_rows(table: Table, weights: Array) -> Array:
    """Row numbers, each as often as its weight says, in an order that the values fix."""
    order = np.argsort(hash_values(table.values.T, table.n_rows), kind="stable")
    count = int(np.clip(round(weights.sum()), 2, _MAX_REAL_ROWS))
    return order[systematic_sample(weights[order], count)]


def _pool(sampler: Sampler, n_real: int, rng: np.random.Generator, workers: Workers) -> Array:
    """The bins of the draws on which the refinement is fitted."""
    most = min(_MAX_POOL, _MAX_POOL_CELLS // sampler.model.limits.shape[1])
    n_draws = min(max(_POOL_PER_ROW * n_real, _PILOT_DRAWS) / sampler.rate, most)
    parts = chunks(int(n_draws), batch_size(sampler.joint))
    seeds = rng.integers(2**63, size=len(parts)).tolist()
    tasks = [
        (sampler, part.stop - part.start, seed) for part, seed in zip(parts, seeds, strict=True)
    ]
    return np.concatenate(workers.map(_binned_draws, tasks, "draws"))


def _binned_draws(sampler: Sampler, n_draws: int, seed: int) -> Array:
    return sampler.model.codes(sampler.candidates(n_draws, np.random.default_rng(seed)).observed)


def _with_copy_filter(
    model: SynthesisModel, joint: Joint, table: Table, weights: Array, rng: np.random.Generator
) -> SynthesisModel:
    """Add the last stage, and measure the fraction of draws that pass them all."""
    sampler, n_draws = Sampler.of(model, joint, True), batch_size(joint)
    draws = sampler.candidates(n_draws, rng).observed
    probabilities = sampler.keep_probabilities(draws)
    copies = CopyFilter.fit(table.values, weights, draws, probabilities)
    n_kept = probabilities @ copies.keep_probabilities(draws) if copies else probabilities.sum()
    if n_kept < _LEAST_VALID * probabilities.sum():
        raise ValueError(
            "Nearly every draw is a copy of a unique row of X, since X has so few. Give more rows."
        )
    return replace(model, copies=copies, acceptance_rate=float(n_kept / n_draws))
