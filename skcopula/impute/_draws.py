"""Drawing the parameters of each imputation, so that the copies differ as much as they should.

Without an analysis, a copy's density is fitted under the weights of a Bayesian bootstrap (Rubin,
1981). With one, each copy runs a chain of data augmentation (Tanner and Wong, 1987). An iteration
draws the analysis's parameters and the density given the completed table, and then completes it
again. The density must be among those draws, or missing values that depend on the outcome bias it.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .._joint.joint import Joint, joint_of
from .._latent.boxes.integration import Integrator
from .._numerics.optimize import Convergence
from .._reading.frames import Table
from .._runtime import Array, Workers, chunks, stored, warn
from ..density._base import CopulaDensity
from ..exceptions import IdentificationWarning
from ..rules._completion import fill_by_rules
from ..rules._rule_set import RuleSet
from ._analysis import Analysis
from ._compatible import draw_compatible
from ._posterior import Parameters

_ROUND = 5  # iterations between two checks of the chains
_DRIFT_LEVEL = 0.01  # of the test for drift, over all coefficients
_MAX_UNMERGED = 1_000_000  # rows
_MAX_UNACCEPTED = 0.1  # of the incomplete rows


@stored("joint parameters seed")
class Imputation(NamedTuple):
    """The model behind one copy."""

    joint: Joint
    parameters: Parameters | None  # of the analysis, if there is one
    seed: int  # of its draws

    def complete(
        self, table: Table, rules: RuleSet, analysis: Analysis | None, method: str
    ) -> Array:
        """The table's values, with a draw in each missing cell. ``method`` integrates boxes."""
        joint = replace(self.joint, integrator=Integrator(method, self.joint.seed, rough=True))
        # Without an analysis, each row's draws are seeded by its values.
        salt = [] if self.parameters is None else [int(joint.row_keys(table).sum())]
        rng = np.random.default_rng([self.seed, *salt])

        def draw(rows: Table) -> Array:
            if analysis is None or self.parameters is None:
                return _without_empty_columns(joint, joint.fill_randomly(rows, rng))
            values = draw_compatible(joint, analysis, self.parameters, rows, rng).values
            return _without_empty_columns(joint, values)

        return fill_by_rules(rules, table, draw, rounded=True, random=True)


class _State(NamedTuple):
    """A chain after a round."""

    imputation: Imputation
    std_errors: Array  # of the coefficients, if the completed table were real
    n_unaccepted: int


@dataclass(frozen=True)
class Sampler:
    """A fitted density, and its rows with their positive frequency weights."""

    density: CopulaDensity
    table: Table
    weights: Array
    workers: Workers

    @classmethod
    def of(cls, density: CopulaDensity, table: Table, weights: Array, workers: Workers) -> Self:
        """With equal rows merged, in an order that their values fix."""
        table, weights = replace(table, values=table.rows(weights > 0)), weights[weights > 0]
        first, totals = joint_of(density).distinct(table, weights)
        return cls(density, replace(table, values=table.rows(first), unseen={}), totals, workers)

    def unmerged(self) -> Self:
        """With each incomplete row as often as it occurs, as each needs a draw of its own."""
        unit = max(self.weights.sum() / max(self.weights.size, _MAX_UNMERGED), 1)
        is_incomplete = joint_of(self.density).is_incomplete(self.table.values)
        repeats = np.where(is_incomplete, np.ceil(self.weights / unit), 1).astype(int)
        table = replace(self.table, values=self.table.values.repeat(repeats, axis=0))
        return replace(self, table=table, weights=(self.weights / repeats).repeat(repeats))

    def by_bootstrap(self, seeds: list[int]) -> tuple[list[Imputation], Convergence]:
        """An imputation for each seed."""
        fits = self.workers.map(self._bootstrap, [(seed,) for seed in seeds], "imputations")
        return [fit[0] for fit in fits], reduce(Convergence.followed_by, [fit[1] for fit in fits])

    def read_analysis(
        self, text: str, family: str, rng: np.random.Generator
    ) -> tuple[Analysis, Parameters]:
        """The analysis, and parameters to start from, by one imputation from the density."""
        joint = joint_of(self.density)
        # Observed values alone give a term no new level, and keep it finite.
        filled = _nearest_observed(joint.fill_randomly(self.table, rng), self.table.values)
        analysis = Analysis.fit(text, family, joint, self.table, filled, self.weights)
        return analysis, self._draw_parameters(analysis, filled, rng)[0]

    def by_augmentation(
        self, analysis: Analysis, start: Parameters, seeds: list[int], max_iter: int
    ) -> tuple[list[Imputation], Convergence]:
        """Run a chain for each seed, until the coefficients no longer drift over a round."""
        imputations = [Imputation(joint_of(self.density), start, seed) for seed in seeds]
        for part in chunks(max_iter, _ROUND):
            tasks = [(analysis, each, part.stop - part.start) for each in imputations]
            label = f"iterations {part.start + 1} to {part.stop}"
            before, states = imputations, self.workers.map(self._advance, tasks, label)
            imputations = [state.imputation for state in states]
            if converged := part.start > 0 and not _has_drifted(before, states):
                break
        n_incomplete = joint_of(self.density).is_incomplete(self.table.values).sum()
        if (count := np.mean([s.n_unaccepted for s in states])) > _MAX_UNACCEPTED * n_incomplete:
            warn(
                f"In {count:,.0f} of the {n_incomplete:,} incomplete rows no proposal matched the "
                "outcome, so the closest was taken. The other columns nearly determine it. "
                "Drop any column that was computed from it.",
                IdentificationWarning,
            )
        convergence = Convergence(part.stop, converged).reported(
            "The chains of imputations", "Raise max_iter, which must be above 5."
        )
        return imputations, convergence

    def _bootstrap(self, seed: int) -> tuple[Imputation, Convergence]:
        rng = np.random.default_rng(seed)
        joint, convergence = self._refit(self.table, rng)
        return Imputation(joint, None, _new_seed(rng)), convergence

    def _advance(self, analysis: Analysis, imputation: Imputation, n_iter: int) -> _State:
        (joint, parameters, seed), table = imputation, self.table
        rng = np.random.default_rng(seed)
        assert parameters is not None
        for _ in range(n_iter):
            values, n_unaccepted = draw_compatible(joint, analysis, parameters, table, rng)
            parameters, std_errors = self._draw_parameters(analysis, values, rng)
            completed = replace(table, values=_without_empty_columns(joint, values))
            joint = self._refit(completed, rng)[0]
        imputation = Imputation(joint, parameters, _new_seed(rng))
        return _State(imputation, std_errors, n_unaccepted)

    def _draw_parameters(
        self, analysis: Analysis, values: Array, rng: np.random.Generator
    ) -> tuple[Parameters, Array]:
        """From the completed rows whose outcome was observed. The others say nothing of them."""
        j = analysis.outcome
        y = analysis.response(self.table.column(j), self.table.columns[j])
        observed = ~np.isnan(y)
        return analysis.draw_parameters(values[observed], y[observed], self.weights[observed], rng)

    def _refit(self, table: Table, rng: np.random.Generator) -> tuple[Joint, Convergence]:
        """The density under Dirichlet weights. None is 0, so every level stays."""
        weights = np.maximum(rng.standard_gamma(self.weights), 1e-6 * self.weights)
        weights *= self.weights.sum() / weights.sum()
        return self.density._refit(table, weights, _new_seed(rng))


def _has_drifted(before: list[Imputation], states: list[_State]) -> bool:
    """Whether some coefficient has moved one way in the chains, by a z-test."""
    old, new = (
        np.array([each.parameters.coefs for each in imputations if each.parameters])
        for imputations in (before, [state.imputation for state in states])
    )
    changes, least = new - old, 2 * np.mean([state.std_errors**2 for state in states], axis=0)
    variance = np.maximum(changes.var(axis=0, ddof=1) if len(new) > 1 else 0, least) / len(new)
    critical = -special.ndtri(_DRIFT_LEVEL / (2 * new.shape[1]))
    return bool((changes.mean(axis=0) ** 2 > critical**2 * variance).any())


def _without_empty_columns(joint: Joint, values: Array) -> Array:
    """Blank, in place, the columns of which the fit saw no value."""
    values[:, [coding.empty for coding in joint.codings]] = np.nan
    return values


def _nearest_observed(filled: Array, values: Array) -> Array:
    """Move, in place, each filled value up to one that its column holds, or down to the largest."""
    for column, cells in zip(filled.T, values.T, strict=True):
        if (observed := np.unique(cells[~np.isnan(cells)])).size:
            column[:] = observed[np.searchsorted(observed[:-1], column)]
    return filled


def _new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
