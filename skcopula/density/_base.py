"""What a fitted copula can answer, whichever way it was fitted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._latent.boxes.blends import Blends
from .._latent.boxes.integration import METHODS, Integrator
from .._latent.boxes.streams import seeds_of_rows
from .._latent.copulas.posterior import PosteriorCopula
from .._latent.copulas.student import make_copula
from .._latent.fitting.levels import Levels
from .._latent.fitting.soundness import allow_for_strays
from .._margins.access import has_mean, normal_scores, staircase, values_at
from .._margins.base import Margin
from .._margins.cells import threshold_score
from .._margins.extent import Extent
from .._numerics.tally import distinct_rows
from .._reading.arguments import (
    check_count,
    check_fraction,
    check_option,
    check_weights,
    make_generator,
    weighted_mean,
)
from .._reading.columns import Column
from .._reading.frames import Table, decode_frame, read_table
from .._reading.labels import by_label, check_row_order, find_columns
from .._runtime.messages import show
from .._runtime.parallel import Workers, chunks
from .._runtime.typing import Array, RandomStateLike
from ._boxes import Boxes, condition_bounds, make_boxes
from ._fit_margins import check_width, fit_margins
from ._odd_cells import OddCells, doubt_condition, rein_in

_BLOCK_CELLS = 2_000_000  # rows are handled in blocks, so that memory does not grow with them

# Turns the latent distributions of some cells of column j into one number for each.
Answer = Callable[[int, Blends], Array]


class BaseCopulaDensity(OneToOneFeatureMixin, TransformerMixin, DensityMixin, BaseEstimator):
    """Scoring, prediction and sampling from ``margins_`` and ``correlation_``."""

    margins: Any
    discrete: Any
    integration: str
    n_jobs: int | None
    random_state: RandomStateLike
    verbose: int

    margins_: list[Margin]
    correlation_: Array
    _columns: list[Column]
    _from_frame: bool
    _empty_columns: list[int]
    _extents: list[Extent]
    _guarded: bool
    _n_rows: float
    _seed: int

    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each row, on the data's own scale.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. Missing cells are integrated out.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log of the mass of the discrete cells and the density of the continuous ones. It is
            0 for a row of NaN, and -inf if a margin rules a value out.
        """
        table, copula = self._read(X), self._copula()
        scores = np.empty(table.n_rows)
        for rows, inverse, boxes in self._blocks(table, conditioning=False):
            ratios = copula.log_ratio(boxes.lower, boxes.upper)
            ratios = allow_for_strays(ratios) if self._guarded else ratios
            scores[rows] = (boxes.log_margins + ratios)[inverse]
        return scores

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the mean log-likelihood of the rows.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        scores = self.score_samples(X)
        return weighted_mean(scores, check_weights(sample_weight, scores.size, fitting=False))

    def predict_proba(self, X: Any, columns: Any = None, threshold: Any = 0) -> Array:
        """Compute the probability that a cell exceeds a threshold, given the row's other cells.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. A cell's own value never enters its prediction.
        columns : label, position or list of them, optional
            The columns to predict. By default, all.
        threshold : float or array-like of shape (n_columns,), default=0
            Text levels count as 0, 1, ...

        Returns
        -------
        ndarray of shape (n_samples, n_columns)
        """
        table, positions = self._read(X), self._positions(columns)
        try:
            limits = np.broadcast_to(np.asarray(threshold, dtype=float), len(positions))
        except (TypeError, ValueError):
            limits = np.array([np.nan])
        if np.isnan(limits).any():
            raise ValueError(
                f"threshold={show(threshold)} is not usable. Give one number, or one for each of "
                f"the {len(positions)} columns."
            )
        answers = [self._exceedance(limit) for limit in limits]
        return self._leave_one_out(table, positions, answers)

    def predict(self, X: Any, columns: Any = None, quantile: float | None = None) -> Array:
        """Compute a cell's mean or a quantile, given the row's other cells.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. A cell's own value never enters its prediction.
        columns : label, position or list of them, optional
            The columns to predict. By default, all.
        quantile : float, optional
            Predict this quantile, such as 0.5 for the median, in place of the mean.

        Returns
        -------
        ndarray of shape (n_samples, n_columns)
            On the data's own scale. Text levels count as 0, 1, ...

        Raises
        ------
        ValueError
            If the mean is asked for and a column's margin has none.
        """
        table, positions = self._read(X), self._positions(columns)
        answer = (
            self._mean if quantile is None else self._quantile(check_fraction("quantile", quantile))
        )
        return self._leave_one_out(table, positions, [answer] * len(positions))

    def transform(self, X: Any) -> Array:
        """Compute each cell's expected latent normal score, given its whole row.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows. Missing cells get a score too.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        table, copula = self._read(X), self._copula()
        scores = np.empty(table.values.shape)
        for rows, inverse, boxes in self._blocks(table):
            scores[rows] = copula.expected_scores(boxes.lower, boxes.upper)[inverse]
        return scores

    def sample(
        self,
        n_samples: int = 1,
        *,
        given: Mapping[Any, Any] | None = None,
        random_state: RandomStateLike = None,
    ) -> Any:
        """Draw rows.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        given : dict, optional
            Conditions by column: a value, or a closed range ``(low, high)`` with None for an open
            end. For example ``{"age": 40, "visits": (1, None)}``.
        random_state : int, Generator or RandomState, optional
            The seed. By default, the estimator's own.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_features)
            A pandas frame with the fitted names and dtypes, if the model was fitted on a frame.

        Raises
        ------
        ValueError
            If a condition has probability 0.
        """
        check_is_fitted(self)
        n_samples = check_count("n_samples", n_samples)
        rng = make_generator(self.random_state if random_state is None else random_state)
        ranges, (lower, upper) = self._conditions({} if given is None else given)
        if ranges:
            draws = self._copula().sample_boxes(
                lower, upper, np.zeros(n_samples, dtype=np.intp), rng
            )
            inset = 1e-9 * np.minimum(upper - lower, 1)  # a bound itself belongs to the next level
            draws = np.clip(draws, lower + inset, upper - inset)
        else:
            draws = self._copula().sample(n_samples, rng)
        for j in range(len(self._columns)):
            low, high = ranges.get(j, (-np.inf, np.inf))
            draws[:, j] = low if low == high else np.clip(self._values(j, draws[:, j]), low, high)
        return decode_frame(draws, self._columns) if self._from_frame else draws

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "correlation_")

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, self.verbose)

    def _integrator(self) -> Integrator:
        check_option("integration", self.integration, METHODS)
        return Integrator(self.integration, self._seed, self._workers())

    def _copula(self) -> Any:
        copula = make_copula(self.correlation_, getattr(self, "df_", np.inf), self._integrator())
        if not hasattr(self, "correlation_draws_"):
            return copula
        return PosteriorCopula(copula, np.concatenate(self.correlation_draws_))

    def _begin_fit(self, X: Any, sample_weight: Any) -> tuple[Table, Array]:
        """Read the table without its rows of weight 0, and note what later calls need of it."""
        for name in ("correlation_", "correlation_draws_", "rhat_", "ess_"):
            self.__dict__.pop(name, None)  # a failed refit must not leave half a model
        check_row_order(X, sample_weight=sample_weight)
        table = read_table(self, check_width(X))
        weights = check_weights(sample_weight, table.n_rows)
        if not weights.all():
            table.values, weights = table.values[weights > 0], weights[weights > 0]
        self._describe(table.columns, table.from_frame, float(weights.sum()))
        return table, weights

    def _fit_margins(self, table: Table, weights: Array) -> list[Levels]:
        self.margins_, levels, self._extents, self._empty_columns = fit_margins(
            table, weights, self.margins, self.discrete, self._workers()
        )
        return levels

    def _describe(self, columns: list[Column], from_frame: bool, n_rows: float) -> None:
        self._columns, self._from_frame, self._n_rows = columns, from_frame, n_rows
        self._empty_columns, self._extents, self._guarded = [], [Extent() for _ in columns], False
        # Integration needs points that never change, not ones that differ from run to run.
        unseeded = self.random_state is None
        self._seed = 0 if unseeded else int(make_generator(self.random_state).integers(2**31))

    def _read(self, X: Any) -> Table:
        check_is_fitted(self)
        return read_table(self, X, self._columns)

    def _labels(self) -> list[Any]:
        return [column.label for column in self._columns]

    def _positions(self, columns: Any) -> list[int]:
        if columns is None:
            return list(range(len(self._columns)))
        return find_columns(self._labels(), columns, "columns")

    def _blocks(
        self,
        table: Table,
        conditioning: bool = True,
        predicting: bool = False,
        blank: Sequence[int] = (),
    ) -> Iterator[tuple[slice, Array, Boxes]]:
        """For each block: its rows, their places among its distinct rows, and those rows' boxes."""
        odd = OddCells({}, {}, {})
        for rows in chunks(table.n_rows, _BLOCK_CELLS // len(self._columns)):
            values = table.rows(rows)
            values[:, [*self._empty_columns, *blank]] = np.nan
            first, inverse = distinct_rows(values)
            boxes = make_boxes(self.margins_, values[first], self._n_rows)
            far = {}
            if predicting:
                far = rein_in(boxes, values[first], self._extents, self.margins_, self._n_rows)
            odd = odd.joined(boxes.moved, boxes.impossible if conditioning else {}, far)
            yield rows, inverse, boxes
        odd.report(self._columns, self.margins_, self._extents)

    def _conditions(self, given: Mapping[Any, Any]) -> tuple[dict[int, tuple[float, float]], Array]:
        """The range of values for each given column, and the latent box as (lower, upper)."""
        if (conditions := by_label(self._labels(), given, "given")) is None:
            raise TypeError(f"given must be a dict by column, such as {{0: 1}}; got {given!r}.")
        ranges: dict[int, tuple[float, float]] = {}
        box = np.tile(np.array([-np.inf, np.inf])[:, None, None], len(self._columns))
        for j, condition in conditions.items():
            column, margin = self._columns[j], self.margins_[j]
            ranges[j], box[:, 0, j] = condition_bounds(margin, column, condition, self._n_rows)
            doubt_condition(*ranges[j], column, margin, self._extents[j], self._n_rows)
        return ranges, box

    def _leave_one_out(self, table: Table, positions: list[int], answers: list[Answer]) -> Array:
        """Blank one column at a time, so that no answer can depend on its own cell."""
        result, own = np.empty((table.n_rows, len(positions))), positions * (len(positions) == 1)
        for rows, inverse, boxes in self._blocks(table, predicting=True, blank=own):
            for place, (j, answer) in enumerate(zip(positions, answers, strict=True)):
                result[rows, place] = answer(j, self._without(boxes, j))[inverse]
        return result

    def _about_column(self, table: Table, j: int, answers: list[Answer]) -> Array:
        """Several answers about one column, from one integration."""
        result = np.empty((table.n_rows, len(answers)))
        for rows, inverse, boxes in self._blocks(table, predicting=True, blank=[j]):
            cells = self._without(boxes, j)
            for place, answer in enumerate(answers):
                result[rows, place] = answer(j, cells)[inverse]
        return result

    def _without(self, boxes: Boxes, j: int) -> Blends:
        """The distribution of column j in each row, given the row's other cells."""
        lower, upper = boxes.lower.copy(), boxes.upper.copy()
        lower[:, j], upper[:, j] = -np.inf, np.inf
        order, _, blends = self._copula().conditionals(lower, upper, np.arange(lower.shape[1]) == j)
        return blends.take(np.argsort(order))

    def _fill(self, table: Table, answers: Sequence[Answer]) -> list[Array]:
        """A copy of the table for each answer, with that answer in every gap."""
        copula = self._copula()
        results = [table.rows() for _ in answers]
        for rows, inverse, boxes in self._blocks(table, predicting=True):
            gaps = np.isnan(results[0][rows])
            wanted = np.zeros(boxes.lower.shape, dtype=bool)
            wanted[inverse] = gaps
            at_row, at_column, blends = copula.conditionals(boxes.lower, boxes.upper, wanted)
            found: Array = np.empty((len(answers), *wanted.shape))
            for j in np.unique(at_column):
                cells = np.flatnonzero(at_column == j)
                own = blends.take(cells)
                found[:, at_row[cells], j] = [answer(j, own) for answer in answers]
            for result, values in zip(results, list(found), strict=True):
                result[rows][gaps] = values[inverse][gaps]
        return results

    def _fill_randomly(self, table: Table, rng: np.random.Generator) -> Array:
        """A copy of the table with one joint draw in each row's gaps."""
        copula, result = self._copula(), table.rows()
        copula = copula.one_draw(rng) if isinstance(copula, PosteriorCopula) else copula
        seeds = seeds_of_rows(replace(table, values=result).row_keys(), rng)
        for rows, inverse, boxes in self._blocks(table, predicting=True):
            block = result[rows]
            holed = np.flatnonzero(np.isnan(block).any(axis=1))
            if not holed.size:
                continue
            draws = copula.sample_boxes(
                boxes.lower, boxes.upper, inverse[holed], seeds[rows][holed]
            )
            for j in range(block.shape[1]):
                if (gaps := np.isnan(block[holed, j])).any():
                    block[holed[gaps], j] = self._values(j, draws[gaps, j])
        return result

    def _values(self, j: int, scores: Array) -> Array:
        """From latent scores to column j's own scale, and to its levels if it has labels."""
        column, values = self._columns[j], values_at(self.margins_[j], scores)
        if column.levels:
            return column.level_values[column.nearest_level(values)]
        return self._extents[j].write(values, self.margins_[j])

    def _exceedance(self, threshold: float) -> Answer:
        def answer(j: int, cells: Blends) -> Array:
            return cells.survival(threshold_score(self.margins_[j], threshold))

        return answer

    def _quantile(self, level: float) -> Answer:
        def answer(j: int, cells: Blends) -> Array:
            scores, ends = cells.quantile(level), self._extents[j].plausible()
            if np.isfinite(ends).all():  # only an interval's outer ends may lie further out
                lowest, highest = normal_scores(self.margins_[j], ends)
                scores = np.clip(
                    scores, lowest if level >= 0.5 else None, highest if level <= 0.5 else None
                )
            return self._values(j, scores)

        return answer

    def _mean(self, j: int, cells: Blends) -> Array:
        column, margin = self._columns[j], self.margins_[j]
        if not (has_mean(margin) or column.levels):
            raise ValueError(
                f"{column} has an infinite mean under its margin, {margin!r}. Ask for the median: "
                "quantile=0.5 in predict, or strategy='median' in CopulaImputer."
            )
        values, places, widths = staircase(margin, cells.reach())
        if column.levels:
            values = np.clip(values, *column.level_values[[0, -1]])
        return np.clip(cells.expectation(values, places, widths), *self._extents[j].plausible())
