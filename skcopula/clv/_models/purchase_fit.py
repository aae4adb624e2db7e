"""A fitted purchase model, and its forecasts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..._numerics.tally import distinct_rows
from ..._reading.design import DesignMatrix, SlopeBlock
from ..._runtime import Array, Workers, chunks, fit_of, stored
from .._data.histories import Histories
from .._data.layout import CustomerLayout
from .._data.tables import CustomerTable
from .._data.time_units import check_horizon, check_same_unit, find_unit, in_units
from .diagnostics import estimates_table, explain_infinite
from .families import FAMILIES, PurchaseFamily
from .purchase_likelihood import log_likelihood

CHUNK = 25_000  # customers in a task
_MOST_MASSES = 2_000_000  # at a time


@stored("kind layout theta means scales params errors mean_age unit directions=covariance_factor")
@dataclass(frozen=True, eq=False)
class PurchaseFit:
    """A fitted stationary purchase model. Times are in the unit of T.

    Attributes
    ----------
    kind : str
        The key of its family in ``FAMILIES``.
    layout : CustomerLayout
        The columns that it reads.
    theta : ndarray of shape (p,)
        The logs of the four parameters at the features' means, and the standardised slopes.
    means, scales : ndarray of shape (n_features,)
        What standardises the features.
    params : dict
        The four parameters for raw features of 0.
    errors : ndarray of shape (p,)
        The standard errors of ``params``, and then of the raw slopes.
    mean_age : float
        The mean T in the fit, or NaN for given parameters.
    unit : str or None
        The unit of T, if known.
    covariance_factor : ndarray of shape (m, p), or None
        F, with F'F the covariance of ``theta``. Early files do not hold it.
    workers : Workers
        The estimator's present ones. They are not stored.
    """

    kind: str
    layout: CustomerLayout
    theta: Array
    means: Array
    scales: Array
    params: dict[str, float]
    errors: Array
    mean_age: float = np.nan
    unit: str | None = None
    covariance_factor: Array | None = None
    workers: Workers = Workers()  # noqa: RUF009 (immutable)

    @property
    def family(self) -> PurchaseFamily:
        """The purchase and dropout processes."""
        return FAMILIES[self.kind]

    @property
    def typical_age(self) -> float:
        """The mean T of the fit's customers, or the nearest that is possible."""
        return float(np.round(self.mean_age)) if self.family.counts_periods else self.mean_age

    @property
    def static(self) -> CustomerLayout:
        """The layout of the time-invariant columns, which are those of X."""
        return self.layout

    @property
    def design(self) -> DesignMatrix:
        """The design matrix, with a linear predictor for the log of each parameter."""
        blocks = []
        for name, parameter, sign in self.family.slope_blocks:
            role = "purchase" if name == "purchase" else "dropout"
            features = self.layout.features[role == "dropout"]
            blocks.append(SlopeBlock(name, parameter, features, sign, role))
        return DesignMatrix(4, blocks, self.layout.covariates, self.means, self.scales)

    def coefs(self) -> tuple[Array, Array]:
        """The raw slopes of purchases, and of dropout: a row for each parameter if it has two."""
        purchase, dropout = np.split(
            (self.design.to_raw() @ self.theta + 0.0)[4:], [len(self.layout.features[0])]
        )
        rows = (2,) * (len(self.family.slope_blocks) == 3)
        return purchase, dropout.reshape(*rows, len(self.layout.features[1]))

    def estimates(self) -> pd.DataFrame:
        """The summary of the parameters and the effects."""
        slopes = dict(zip(self.design.slope_names, np.append(*self.coefs()).tolist(), strict=True))
        return estimates_table(self.params, slopes, self.errors[: self.theta.size])

    def shifted(self, step: Array) -> Self:
        """The fit with ``theta`` moved by ``step``, for the delta method."""
        return replace(self, theta=self.theta + step)

    def unit_of(self, table: CustomerTable, rows: Array) -> str | None:
        """The unit of a table's T, if it shows."""
        return find_unit(table.notes, rows, self.family.counts_periods)

    def in_units(self, name: str, value: Any) -> Any:
        """A user's durations, in the unit of T."""
        if name == "horizon":
            check_horizon(value, self.unit)
        return in_units(name, value, self.unit, self.family.counts_periods)

    def read(self, model: BaseEstimator, X: Any) -> Histories:
        """Customers with a history."""
        rows = self.layout.read(model, table := CustomerTable(X, model))
        if self.unit is not None:
            check_same_unit(self.unit_of(table, rows), self.unit, "X")
        self.family.check(rows)
        return Histories(rows)

    def read_new(self, model: BaseEstimator, X: Any) -> Histories:
        """New customers, from their covariates alone."""
        return Histories(self.layout.read_new(model, X)[0])

    def log_likelihoods(self, customers: Histories) -> Array:
        """Each customer's log-likelihood, of shape (n,)."""
        return self._evaluate(customers)[:, 0].copy()

    def alive(self, customers: Histories, after: Array) -> Array:
        """P(alive at T + after | history), of shape (n,)."""
        alive, posterior = self._posterior(customers, after)
        return np.minimum(alive * self._by_chunks(self.family.survival, posterior), 1)

    def purchases(self, customers: Histories, horizons: Array, rate: float) -> Array:
        """P(alive) times the expected discounted purchases if alive, of shape (n,)."""
        alive, posterior = self._posterior(customers, horizons)
        if_alive = self._by_chunks(self.family.purchases, posterior, rate)
        return self._explain_infinite(np.maximum(alive, np.isinf(if_alive)) * if_alive)

    def purchases_within(self, customers: Histories, horizons: Array) -> Array:
        """The expected purchases, for ``horizons`` of shape (n, m) that rise along rows."""
        return np.column_stack([self.purchases(customers, each, 0.0) for each in horizons.T])

    def open_days(self, edges: Array) -> Array:
        """The days between each two edges on which the firm is not closed."""
        return np.diff(edges)

    def pmf(self, customers: Histories, horizons: Array, max_count: int) -> Array:
        """P(0), ..., P(max_count) purchases within the horizons, of shape (n, max_count + 1)."""
        alive, posterior = self._posterior(customers, horizons)
        pmf = self._by_chunks(
            self.family.pmf, posterior, max_count, size=100_000 // (max_count + 1)
        )
        pmf *= alive[:, None]
        pmf[:, 0] += 1 - alive
        return pmf

    def pmf_in_batches(
        self, customers: Histories, horizons: Array, max_counts: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield some customers' positions, and their pmf up to at least their ``max_counts``."""
        sizes = 2 ** np.ceil(np.log2(max_counts + 2)).astype(np.int64)
        for size in np.unique(sizes).tolist():
            rows = np.flatnonzero(sizes == size)
            for part in chunks(rows.size, _MOST_MASSES // size):
                yield (
                    rows[part],
                    self.pmf(customers.take(rows[part]), horizons[rows[part]], size - 1),
                )

    def pmf_to_tail(
        self, customers: Histories, horizons: Array, tail_level: float
    ) -> Iterator[tuple[Array, Array]]:
        """The same, up to at least the counts that are exceeded with this probability."""
        max_counts = self.quantiles(customers, horizons, [tail_level])[0]
        return self.pmf_in_batches(customers, horizons, max_counts)

    def quantiles(
        self, customers: Histories, horizons: Array, tail_levels: list[float]
    ) -> list[Array]:
        """For each tail level, the smallest counts that are exceeded with at most that level."""
        alive, posterior = self._posterior(customers, horizons)
        return [self._quantile(alive, posterior, tail) for tail in tail_levels]

    def simulate(self, new: Histories, ages: Array, rng: np.random.Generator) -> Histories:
        """Histories for new customers, with as much detail as the model reads."""
        self.family.check(new.with_purchases(0, 0, ages).rows)
        return new.with_purchases(*self.family.draw(self._evaluate(new)[:, 2:], ages, rng), ages)

    def simulate_times(
        self, new: Histories, ages: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Simulated frequencies of new customers, and the times of all their repeat purchases."""
        return self.family.draw_times(self._evaluate(new)[:, 2:], ages, rng)

    def _evaluate(self, customers: Histories) -> Array:
        """Each customer's log-likelihood, P(alive) and four parameters, of shape (n, 6)."""
        design = self.design
        rows = np.column_stack([customers.rows[:, :3], design.standardised(customers.rows[:, 3:])])
        shared = design.predictor, design.feature, np.array(self.theta)
        tasks = [(self.family.kernel, rows[part], *shared) for part in chunks(len(rows), CHUNK)]
        return np.concatenate(self.workers.map(_evaluate_each, tasks, "customers"))

    def _posterior(self, customers: Histories, times: Array) -> tuple[Array, Array]:
        """P(alive), and the posterior parameters given that the customer is alive."""
        results = self._evaluate(customers)
        return results[:, 1], self.family.posterior(customers.rows, results[:, 2:], times)

    def _by_chunks(
        self, function: Callable[..., Array], posterior: Array, *more: float, size: int = 5000
    ) -> Array:
        first, inverse = distinct_rows(posterior)  # recency plays no part, so many rows agree
        tasks = [(posterior[first[part]], *more) for part in chunks(first.size, size)]
        return np.concatenate(self.workers.map(function, tasks, "forecasts"))[inverse]

    def _explain_infinite(self, purchases: Array) -> Array:
        return explain_infinite(
            purchases,
            f"with {self.family.parameters[2]} at or below 1, too many never leave. Use a finite "
            "horizon or a discount rate.",
        )

    def _quantile(self, alive: Array, posterior: Array, tail: float) -> Array:
        """Bracket each quantile by doubling, and then bisect."""
        low, high = np.full(alive.size, -1.0), np.where(alive > tail, np.inf, 0.0)
        while (pending := np.flatnonzero(high - low > np.maximum(1, 1e-12 * low))).size:
            guess = np.minimum(2 * low[pending] + 2, np.floor((low + high)[pending] / 2))
            tasks = [(posterior[pending[part]], guess[part]) for part in chunks(pending.size, 5000)]
            tails = np.concatenate(
                self.workers.quiet().map(self.family.tail_probability, tasks, "quantiles")
            )
            too_low = alive[pending] * tails > tail
            low[pending[too_low]], high[pending[~too_low]] = guess[too_low], guess[~too_low]
        return high


def purchase_fit_of(model: Any) -> tuple[BaseEstimator, PurchaseFit]:
    """A purchase model, which may be inside a model of value, and its fit."""
    model = getattr(model, "purchases_", model)
    return model, fit_of(model, PurchaseFit, "a fitted purchase model, such as ParetoNBDRegressor")


def _evaluate_each(
    model: int, rows: Array, predictor: Array, feature: Array, theta: Array
) -> Array:
    results = np.empty((len(rows), 6))
    log_likelihood(
        model, np.ascontiguousarray(rows), np.empty(0), predictor, feature, theta, results
    )
    return results
