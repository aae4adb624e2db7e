"""The joint distribution of a table's columns."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._latent.boxes.integration import Integrator
from .._latent.boxes.streams import seeds_of_rows, stream_states
from .._latent.copulas.contamination import contaminate
from .._latent.copulas.protocol import Copula
from .._numerics.tally import hash_values
from .._reading.columns import Column, Role
from .._reading.frames import Table
from .._reading.labels import by_label, find_columns
from .._runtime import Array, fit_of, stored
from ..margins._base.margin import Margin
from .boxes import Boxes, axes_of, blocks, make_boxes
from .codings.protocol import Coding, Condition, Purpose, Statistic, log_mass_of_unseen
from .codings.unordered import CategoryCoding
from .conditional_predictor import ConditionalPredictor
from .conditions import ConditionBoxes


@stored(
    "codings copula from_frame seed guarded=contaminated together thorough n_observed "
    "count_correlation"
)
@dataclass(frozen=True, eq=False)
class Joint:
    """A coding for each column, and a copula of all their axes.

    By Sklar's theorem, a row's log-likelihood is the sum of its margins' log masses and densities,
    plus the log of its box's probability over that under independence.
    """

    codings: tuple[Coding, ...]
    copula: Copula
    from_frame: bool = False
    seed: int = 0  # fixes the integration points
    contaminated: bool = False  # whether outliers are allowed for, by epsilon-contamination
    together: Array | None = None  # after MCMC, the rows that observed each pair of columns
    thorough: bool = False  # whether the integrator takes no short cuts, as in format 1
    n_observed: Array | None = None  # the training rows that observed each column
    count_correlation: Array | None = None  # of the training rows: see sample_moments.py
    # The estimator's present settings, which are no part of the fit.
    integrator: Integrator = Integrator()  # noqa: RUF009 (immutable)

    @property
    def columns(self) -> list[Column]:
        """Each column's label and type."""
        return [coding.column for coding in self.codings]

    @property
    def labels(self) -> list[Hashable]:
        """The columns' labels."""
        return [coding.column.label for coding in self.codings]

    @property
    def margins(self) -> list[Margin]:
        """The columns' margins."""
        return [coding.margin for coding in self.codings]

    @cached_property
    def axes(self) -> list[slice]:
        """Where each column lies among the latent axes."""
        return axes_of(self.codings)

    @property
    def categories(self) -> dict[int, CategoryCoding]:
        """The unordered columns' codings, by position."""
        return {
            j: coding for j, coding in enumerate(self.codings) if isinstance(coding, CategoryCoding)
        }

    def attributes(self) -> dict[str, object]:
        """The fitted attributes under which an estimator shows the kinds of its columns."""
        return {
            "levels_": {
                column.label: list(column.levels) for column in self.columns if column.levels
            },
            "identifiers_": [self.codings[j].column.label for j in self.with_role("identifier")],
        }

    def with_role(self, role: Role) -> list[int]:
        """The positions of the ordered columns, of the categories, or of the identifiers."""
        return [j for j, coding in enumerate(self.codings) if coding.column.role == role]

    def first_axes(self, positions: Iterable[int]) -> list[int]:
        """The one axis of each of some ordered columns."""
        return [self.axes[j].start for j in positions]

    def ordered_block(self) -> tuple[Array, ...]:
        """The index of the ordered columns' entries, in a matrix over all axes."""
        axes = np.array(self.first_axes(self.with_role("ordered")), dtype=np.intp)
        return np.ix_(axes, axes)

    def axis_names(self, labels: Iterable[Any]) -> list[str]:
        """What the axes are called, if the columns have these names."""
        pairs = zip(self.codings, labels, strict=True)
        return [name for coding, label in pairs for name in coding.axis_names(str(label))]

    def with_margins(self, margins: Sequence[Margin]) -> Self:
        """The same copula, with these margins."""
        pairs = zip(self.codings, margins, strict=True)
        return replace(self, codings=tuple(coding.with_margin(margin) for coding, margin in pairs))

    def with_copula(self, copula: Copula) -> Self:
        """The same margins, under this copula."""
        using = copula.using(Integrator(seed=self.seed))
        pairs = zip(self.codings, self.axes, strict=True)
        codings = tuple(coding.matched(using, axes) for coding, axes in pairs)
        return replace(self, codings=codings, copula=copula)

    def row_keys(self, table: Table) -> Array:
        """A 64-bit key for each row, from its values alone, whatever the levels are called."""
        modelled = ((j, coding) for j, coding in enumerate(self.codings) if coding.n_axes)
        return hash_values((coding.keys(table.column(j)) for j, coding in modelled), table.n_rows)

    def distinct(self, table: Table, weights: Array) -> tuple[Array, Array]:
        """The position of one copy of each row, and its total weight, in the order of the keys."""
        _, first, inverse = np.unique(self.row_keys(table), return_index=True, return_inverse=True)
        return first, np.bincount(inverse, weights)

    def is_incomplete(self, values: Array) -> Array:
        """Which rows of a block have a missing value. An identifier's NaN is none."""
        return np.delete(np.isnan(values), self.with_role("identifier"), axis=1).sum(axis=1) > 0

    def positions(self, columns: Any) -> list[int]:
        """Where the columns that a user names are. None names all."""
        if columns is None:
            return list(range(len(self.codings)))
        return find_columns(self.labels, columns, "columns")

    def _blocks(
        self, table: Table, purpose: Purpose, blank: Sequence[int] = (), extra: int = 0
    ) -> Iterator[tuple[slice, Array, Boxes]]:
        return blocks(self.codings, table, purpose, blank, extra, self.integrator.workers)

    def warn_of_values(self, table: Table) -> None:
        """Give the warnings that a prediction from these rows would."""
        for _ in self._blocks(table, "predict"):
            pass

    def score_samples(self, table: Table) -> Array:
        """The log-likelihood of each row."""
        copula, scores = self.copula.using(self.integrator), np.empty(table.n_rows)
        for rows, inverse, boxes in self._blocks(table, "score"):
            ratios = copula.log_ratio(boxes.lower, boxes.upper)
            ratios = contaminate(ratios) if self.contaminated else ratios
            scores[rows] = (boxes.log_margins + ratios)[inverse]
        for j, unseen in table.unseen.items():
            if not self.codings[j].empty:
                scores[unseen] += log_mass_of_unseen(self.codings[j].n_rows)
        return scores

    def expected_scores(self, table: Table) -> Array:
        """The mean of every axis, given the whole row."""
        copula = self.copula.using(self.integrator)
        scores = np.empty((table.n_rows, self.axes[-1].stop))
        for rows, inverse, boxes in self._blocks(table, "condition"):
            scores[rows] = copula.expected_scores(boxes.lower, boxes.upper)[inverse]
        return scores

    def predict(
        self, table: Table, asked: Sequence[tuple[int, Statistic]], width: int = 1
    ) -> Array:
        """Statistics of columns given the rest of each row, which never include the cell itself.

        An answer takes up ``width`` columns of the result.
        """
        predictor = ConditionalPredictor(
            self.codings, self.copula.using(self.integrator), self.contaminated
        )
        result = np.empty((table.n_rows, len(asked), width))
        places: dict[int, list[int]] = {}
        for place, (j, _) in enumerate(asked):
            places.setdefault(j, []).append(place)
        unread = list(places) if len(places) == 1 else []
        extra = max(self.copula.cells_per_row(1), 4 * len(places))
        for rows, inverse, boxes in self._blocks(table, "predict", unread, extra):
            answers_by_row = np.empty((len(boxes.lower), len(asked), width))
            for j, subset, answer in predictor.each_left_out(
                boxes.lower, boxes.upper, list(places)
            ):
                for place in places[j]:
                    answers_by_row[subset, place] = answer(asked[place][1]).reshape(-1, width)
            result[rows] = answers_by_row[inverse]
        return result.reshape(table.n_rows, len(asked) * width)

    def fill(
        self, table: Table, statistics: Sequence[Statistic], columns: Iterable[int] | None = None
    ) -> list[Array]:
        """A copy of the table for each statistic, which fills the missing cells of ``columns``."""
        predictor = ConditionalPredictor(
            self.codings, self.copula.using(self.integrator), self.contaminated
        )
        columns = range(len(self.codings)) if columns is None else list(columns)
        results = [table.rows() for _ in statistics]
        mean_missing = np.isnan(results[0]).sum(axis=1).mean() if table.n_rows else 0
        extra = self.copula.cells_per_row(max(mean_missing, 1))
        for rows, inverse, (lower, upper, *_) in self._blocks(table, "predict", (), extra):
            empty = np.zeros((len(lower), len(self.codings)), dtype=bool)
            empty[inverse] = np.isnan(results[0][rows])
            asked = {j: np.flatnonzero(empty[:, j]) for j in columns if empty[:, j].any()}
            answers = zip(asked, predictor.answers(lower, upper, asked), strict=True)
            views = [result[rows] for result in results]
            tasks = [(views, j, empty[:, j], inverse, statistics, answer) for j, answer in answers]
            self.integrator.workers.map_columns(_fill_column, tasks, len(lower))
        return results

    def fill_randomly(self, table: Table, rng: np.random.Generator) -> Array:
        """A copy of the table with one joint draw in each row's missing cells."""
        copula, result = self.copula.using(self.integrator).one_draw(rng), table.rows()
        seeds = seeds_of_rows(self.row_keys(replace(table, values=result)), rng)
        extra = copula.cells_per_row(1)
        for rows, inverse, boxes in self._blocks(table, "predict", (), extra):
            self._draw_into(result[rows], copula, boxes, inverse, seeds[rows])
        return result

    def draw_missing(self, values: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """Each row of a block so many times over, with a joint draw in its missing cells."""
        copula, result = self.copula.using(self.integrator).one_draw(rng), values.repeat(n_draws, 0)
        boxes, which = make_boxes(self.codings, values, "predict"), np.arange(len(values))
        self._draw_into(
            result, copula, boxes, which.repeat(n_draws), stream_states(rng, len(result))
        )
        return result

    def _draw_into(
        self, block: Array, copula: Copula, boxes: Boxes, which: Array, seeds: Array
    ) -> None:
        """Fill the block in place. Its row i lies in the box ``which[i]``."""
        if not (incomplete := np.flatnonzero(np.isnan(block).any(axis=1))).size:
            return
        predictor = ConditionalPredictor(self.codings, copula, self.contaminated)
        draws = predictor.draws(boxes.lower, boxes.upper, which[incomplete], seeds[incomplete])
        for j, coding in enumerate(self.codings):
            if (is_missing := np.isnan(block[incomplete, j])).any():
                block[incomplete[is_missing], j] = coding.decode(draws[is_missing, self.axes[j]])

    def as_written(self, values: Array) -> Array:
        """Blank, in place, the stand-in values of empty columns that are not for numbers."""
        for j, coding in enumerate(self.codings):
            if coding.empty and not coding.column.holds_numbers:
                values[:, j] = np.nan
        return values

    def read_conditions(self, given: Any) -> dict[int, Condition]:
        """The conditions that a user gives by column, by position."""
        if (entries := by_label(self.labels, {} if given is None else given, "given")) is None:
            raise TypeError(f"given must be a dict by column, such as {{0: 1}}; got {given!r}.")
        return {j: self.codings[j].condition(entry) for j, entry in entries.items()}

    def condition_boxes(self, conditions: dict[int, Condition]) -> ConditionBoxes:
        """The boxes that meet one or more conditions."""
        placed = [(self.axes[j], condition) for j, condition in sorted(conditions.items())]
        return ConditionBoxes.of(self.copula.using(self.integrator), placed)

    def sample(self, n_samples: int, rng: np.random.Generator, given: Any = None) -> Array:
        """Draw rows of values, under the conditions that a user gives by column."""
        conditions, copula = self.read_conditions(given), self.copula.using(self.integrator)
        if conditions:
            scores = self.condition_boxes(conditions).sample(copula, n_samples, rng)
        else:
            scores = copula.sample(n_samples, rng)
        # Where they can, values overwrite the scores that they come from, which halves the memory.
        one_each = all(coding.n_axes == 1 for coding in self.codings)
        values = scores if one_each else np.empty((n_samples, len(self.codings)))
        for j, coding in enumerate(self.codings):
            values[:, j] = conditions.get(j, coding).decode(scores[:, self.axes[j]])
        return values


def _fill_column(
    results: list[Array],
    j: int,
    empty: Array,
    inverse: Array,
    statistics: Sequence[Statistic],
    answer: Callable[[Statistic], Array],
) -> None:
    """Write column j's answers. ``empty`` marks its missing cells among the distinct rows."""
    incomplete = np.flatnonzero(empty[inverse])
    places = (np.cumsum(empty) - 1)[inverse[incomplete]]
    for result, statistic in zip(results, statistics, strict=True):
        result[incomplete, j] = answer(statistic)[places]


def joint_of(model: Any) -> Joint:
    """A fitted density's joint distribution, with its present settings."""
    return fit_of(model, Joint, "a density. Pass one such as a fitted GaussianCopulaDensity")
