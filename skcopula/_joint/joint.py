"""The joint distribution of a table's columns."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._latent.boxes.integration import Integrator
from .._latent.boxes.streams import seeds_of_rows
from .._latent.copulas.protocol import Copula
from .._latent.fitting.soundness import allow_for_strays
from .._margins.base import Margin
from .._reading.columns import Column
from .._reading.frames import Table
from .._reading.labels import by_label, find_columns
from .._runtime import Array, fit_of, stored
from .boxes import axes_of, blocks
from .coding import Coding, Outlook, Question


@stored("codings copula from_frame seed guarded together")
@dataclass(frozen=True, eq=False)
class Joint:
    """A coding for each column, and a copula of all their axes.

    ``seed`` fixes the integration points. A ``guarded`` fit allows for stray rows in its scores.
    ``together`` counts the rows that observed each pair of columns, if the copula is uncertain.
    ``integrator`` holds the estimator's present settings, and is no part of the fit.
    """

    codings: tuple[Coding, ...]
    copula: Copula
    from_frame: bool = False
    seed: int = 0
    guarded: bool = False
    together: Array | None = None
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

    def first_axes(self, positions: Iterable[int] | None = None) -> list[int]:
        """The first axis of some columns, or of all. An ordered column has no other."""
        return [
            self.axes[j].start for j in (range(len(self.axes)) if positions is None else positions)
        ]

    def column_correlation(self) -> Array:
        """The latent correlations of the columns' first axes."""
        return self.copula.latent_correlation()[np.ix_(self.first_axes(), self.first_axes())]

    def with_margins(self, margins: Sequence[Margin]) -> Self:
        """The same copula, with these margins."""
        pairs = zip(self.codings, margins, strict=True)
        return replace(self, codings=tuple(coding.with_margin(own) for coding, own in pairs))

    def positions(self, columns: Any) -> list[int]:
        """Where the columns that a user names are. None names all."""
        if columns is None:
            return list(range(len(self.codings)))
        return find_columns(self.labels, columns, "columns")

    def score_samples(self, table: Table) -> Array:
        """The log-likelihood of each row."""
        copula, scores = self.copula.using(self.integrator), np.empty(table.n_rows)
        for rows, inverse, boxes in blocks(self.codings, table, "score"):
            ratios = copula.log_ratio(boxes.lower, boxes.upper)
            ratios = allow_for_strays(ratios) if self.guarded else ratios
            scores[rows] = (boxes.log_margins + ratios)[inverse]
        return scores

    def expected_scores(self, table: Table) -> Array:
        """The mean of every axis, given the whole row."""
        copula = self.copula.using(self.integrator)
        scores = np.empty((table.n_rows, self.axes[-1].stop))
        for rows, inverse, boxes in blocks(self.codings, table, "condition"):
            scores[rows] = copula.expected_scores(boxes.lower, boxes.upper)[inverse]
        return scores

    def predict(self, table: Table, asked: Sequence[tuple[int, Question]]) -> Array:
        """Answer questions about columns. Each is blanked in turn, so no answer reads its cell."""
        copula, result = self.copula.using(self.integrator), np.empty((table.n_rows, len(asked)))
        places: dict[int, list[int]] = {}
        for place, (j, _) in enumerate(asked):
            places.setdefault(j, []).append(place)
        unread = list(places) if len(places) == 1 else []
        for rows, inverse, boxes in blocks(self.codings, table, "predict", unread):
            for j, own in places.items():
                lower, upper, axes = boxes.lower.copy(), boxes.upper.copy(), self.axes[j]
                lower[:, axes], upper[:, axes] = -np.inf, np.inf
                wanted = np.arange(lower.shape[1]) == axes.start
                at_row, _, found = copula.conditionals(lower, upper, wanted)
                order = np.argsort(at_row)
                outlook = Outlook(found.take(order), copula, lower, upper, at_row[order], axes)
                for place in own:
                    result[rows, place] = asked[place][1](self.codings[j], outlook)[inverse]
        return result

    def fill(self, table: Table, questions: Sequence[Question]) -> list[Array]:
        """A copy of the table for each question, with its answer in every gap."""
        copula, results = self.copula.using(self.integrator), [table.rows() for _ in questions]
        for rows, inverse, (lower, upper, *_) in blocks(self.codings, table, "predict"):
            gaps, wanted = np.isnan(results[0][rows]), np.zeros(lower.shape, dtype=bool)
            wanted[inverse[:, None], self.first_axes()] = gaps
            at_row, at_axis, found = copula.conditionals(lower, upper, wanted)
            answers = np.empty((len(questions), len(lower), len(self.codings)))
            for j in np.flatnonzero(gaps.any(axis=0)):
                own = np.flatnonzero(at_axis == self.axes[j].start)
                outlook = Outlook(found.take(own), copula, lower, upper, at_row[own], self.axes[j])
                answers[:, at_row[own], j] = [ask(self.codings[j], outlook) for ask in questions]
            for result, values in zip(results, list(answers), strict=True):
                result[rows][gaps] = values[inverse][gaps]
        return results

    def fill_randomly(self, table: Table, rng: np.random.Generator) -> Array:
        """A copy of the table with one joint draw in each row's gaps."""
        copula, result = self.copula.using(self.integrator).one_draw(rng), table.rows()
        seeds = seeds_of_rows(replace(table, values=result).row_keys(), rng)
        for rows, inverse, (lower, upper, *_) in blocks(self.codings, table, "predict"):
            block = result[rows]
            if not (holed := np.flatnonzero(np.isnan(block).any(axis=1))).size:
                continue
            draws = copula.sample_boxes(lower, upper, inverse[holed], seeds[rows][holed])
            for j, coding in enumerate(self.codings):
                if (gaps := np.isnan(block[holed, j])).any():
                    block[holed[gaps], j] = coding.decode(draws[gaps, self.axes[j]])
        return result

    def sample(self, n_samples: int, rng: np.random.Generator, given: Any = None) -> Array:
        """Draw rows of values, under the conditions that a user gives by column."""
        if (entries := by_label(self.labels, {} if given is None else given, "given")) is None:
            raise TypeError(f"given must be a dict by column, such as {{0: 1}}; got {given!r}.")
        conditions = {j: self.codings[j].condition(entry) for j, entry in entries.items()}
        copula = self.copula.using(self.integrator)
        if conditions:
            lower, upper = np.multiply.outer([-np.inf, np.inf], np.ones((1, self.axes[-1].stop)))
            for j, condition in conditions.items():
                lower[0, self.axes[j]], upper[0, self.axes[j]] = condition.lower, condition.upper
            scores = copula.sample_boxes(lower, upper, np.zeros(n_samples, dtype=np.intp), rng)
            inset = 1e-9 * np.minimum(upper - lower, 1)  # a bound itself belongs to the next level
            scores = np.clip(scores, lower + inset, upper - inset)
        else:
            scores = copula.sample(n_samples, rng)
        # Values overwrite the scores that have been read, which halves the memory.
        for j, coding in enumerate(self.codings):
            low, high = conditions[j][:2] if j in conditions else (-np.inf, np.inf)
            own = scores[:, self.axes[j]]
            scores[:, j] = low if low == high else np.clip(coding.decode(own), low, high)
        return scores[:, : len(self.codings)]


def joint_of(model: Any) -> Joint:
    """A fitted density's joint distribution, with its present settings."""
    return fit_of(model, Joint, "a density. Pass one such as a fitted GaussianCopulaDensity")
