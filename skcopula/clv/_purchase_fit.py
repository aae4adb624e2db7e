"""Fitting a purchase model with covariates, and reading customers for it afterwards."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._numerics.inference import standard_errors
from .._reading.arguments import check_number
from .._reading.covariates import Covariate, find_redundant, standardise
from .._reading.frames import record_features
from .._reading.labels import are_row_numbers, one_for_each
from .._runtime.fits import stored
from .._runtime.messages import warn
from .._runtime.parallel import Workers, chunks
from .._runtime.typing import Array, RandomStateLike
from ..exceptions import DataWarning
from ._base import CustomerModel
from ._customers import SUMMARY_COLUMNS, Customers, check_columns, choose_columns, locate
from ._fitting import CHUNK, LIMIT, fit_parameters, merge_customers
from ._likelihood import Design, evaluate
from ._units import check_same_unit, find_unit

_HISTORY = SUMMARY_COLUMNS[:3]
_MOST_FEATURES = 200


@stored(
    "_covariates _errors _features _from_frame _history _mean_age _means _n_free _scales _theta "
)
class FittedPurchaseModel(CustomerModel):
    """The parameters of a purchase model, and how a table turns into each customer's own."""

    _model: ClassVar[int]
    # For each set of effects: its name, the parameter that it scales, and Fader and Hardie's sign.
    _effect_sets: ClassVar[tuple[tuple[str, int, int], ...]]
    _time_slots: ClassVar[tuple[int, ...]]  # the parameters that are in units of time

    def __init__(
        self,
        *,
        horizon: float | str = 1.0,
        purchase_covariates: Any = None,
        dropout_covariates: Any = None,
        l2: float = 0.0,
        columns: Any = _HISTORY,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.horizon = horizon
        self.purchase_covariates = purchase_covariates
        self.dropout_covariates = dropout_covariates
        self.l2 = l2
        self.columns = columns
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _fit(self, table: Customers, weights: Array) -> None:
        self.__dict__.pop("params_", None)
        l2 = check_number("l2", self.l2)
        rows = self._learn_layout(table)
        self.unit_ = find_unit(table.notes, rows)
        if not weights.all():
            rows, weights = rows[weights > 0], weights[weights > 0]
        rows, weights = merge_customers(rows, weights)
        total = weights.sum()
        self._mean_age = float(weights @ rows[:, 2] / total)
        if self._mean_age == 0:
            raise ValueError("Every T is 0, so no time has been observed. Use a later end date.")
        _check_one_time_buyers(rows[:, 0], weights)
        rows[:, 1:3] /= self._mean_age
        self._means, self._scales = standardise(rows[:, 3:], weights)

        free, design = self._free_coefficients(rows[:, 3:], weights, l2 > 0), self._design()
        found = fit_parameters(
            self._model,
            rows,
            weights,
            Design(design.slot[free], design.column[free]),
            l2,
            self._workers(),
        )
        theta = np.zeros(free.size)
        theta[free] = found.point
        theta[list(self._time_slots)] += np.log(self._mean_age)
        self._set_theta(theta)

        penalty = l2 * found.point[4:] @ found.point[4:]
        time_scale = np.log(self._mean_age) * (weights @ rows[:, 0])
        self._record_fit(found.value * total + penalty - time_scale, int(free.sum()), total)
        information, noise = -found.hessian * total, 1e-12 * total + 1e-5
        self._errors = standard_errors(information, self._to_reported()[:, free], noise)
        with np.errstate(invalid="ignore"):
            self._errors[:4] *= list(self.params_.values())
        self._errors[~free | np.isnan(self._errors)] = np.inf
        internal = standard_errors(information, np.eye(found.point.size), noise)
        internal[np.abs(found.point) >= LIMIT] = np.inf
        self._warn_of_doubts(
            found.converged,
            np.array([*self._param_names, *self._effects()])[free].tolist(),
            internal,
            "Too few customers or repeat purchases, or no sign that anyone leaves, can do that. "
            "Check the forecasts on a holdout before you rely on them, and distrust long horizons. "
            "If covariate effects are among them, set l2.",
        )

    def _learn_layout(self, table: Customers) -> Array:
        """Find the columns, and return them as rows of frequency, recency, T and features."""
        history = [table.find(key, "columns") for key in check_columns(self.columns, _HISTORY)]
        if len(set(history)) < 3:
            raise ValueError(
                f"columns={self.columns!r} repeats a column. Name three different ones."
            )
        chosen = [
            choose_columns(table, getattr(self, name), history, name)
            for name in ("purchase_covariates", "dropout_covariates")
        ]
        used = list(dict.fromkeys(chosen[0] + chosen[1]))
        names = [table.labels[j] for j in history] if table.named else list(self.columns)
        self._history: list[tuple[Any, int | None]] = list(zip(names, history, strict=True))
        self._from_frame = table.from_frame
        self._use(
            [Covariate.describe(table, j) for j in used],
            [[used.index(j) for j in own] for own in chosen],
        )
        record_features(self, table.labels)
        return self._rows(table, history, used)

    def _use(self, covariates: list[Covariate], chosen: list[list[int]]) -> None:
        """Note the covariates, and which of their features act on purchases and on dropout."""
        names = [name for covariate in covariates for name in covariate.features]
        if len(names) > _MOST_FEATURES:
            raise ValueError(
                f"The covariates make {len(names)} features, and the limit is {_MOST_FEATURES}. "
                "Group levels, or leave some out."
            )
        ends = np.cumsum([0] + [len(covariate.features) for covariate in covariates])
        self._covariates = covariates
        self._features = [[j for i in own for j in range(ends[i], ends[i + 1])] for own in chosen]
        self.purchase_features_, self.dropout_features_ = (
            [names[j] for j in own] for own in self._features
        )

    def _rows(self, table: Customers, history: list[int], covariates: list[int]) -> Array:
        """Raw rows. Without ``history`` columns, the customers are new."""
        rows = np.zeros((table.n_rows, 3 + sum(len(c.features) for c in self._covariates)))
        if history:
            rows[:, 0], rows[:, 1], rows[:, 2] = table.histories(history)
        done = 3
        for covariate, position in zip(self._covariates, covariates, strict=True):
            rows[:, done : done + len(covariate.features)] = covariate.encode(table, position)
            done += len(covariate.features)
        return rows

    def _coefficients(self) -> list[tuple[str, int, int, int]]:
        """For each covariate effect: its set's name, its slot, its sign and its feature."""
        return [
            (name, slot, sign, feature)
            for name, slot, sign in self._effect_sets
            for feature in self._features[name != "purchase"]
        ]

    def _design(self) -> Design:
        effects = self._coefficients()
        slots = [0, 1, 2, 3] + [slot for _, slot, _, _ in effects]
        return Design(np.array(slots), np.array([0] * 4 + [3 + j for *_, j in effects]))

    def _free_coefficients(self, features: Array, weights: Array, penalised: bool) -> Array:
        gram = (features.T * (weights / weights.sum())) @ features
        names = self.purchase_features_, self.dropout_features_
        held = [
            find_redundant(gram[np.ix_(own, own)], names[i], kind, penalised=penalised)
            for i, (own, kind) in enumerate(
                zip(self._features, ("purchase", "dropout"), strict=True)
            )
        ]
        return ~np.concatenate(
            [np.zeros(4, bool), *(held[n != "purchase"] for n, _, _ in self._effect_sets)]
        )

    def _to_reported(self) -> Array:
        """The linear map from ``_theta`` to log parameters at covariates 0, and raw effects."""
        matrix = np.eye(self._theta.size)
        for i, (_, slot, sign, j) in enumerate(self._coefficients(), start=4):
            matrix[i, i], matrix[slot, i] = (
                sign / self._scales[j],
                -self._means[j] / self._scales[j],
            )
        return matrix

    def _set_theta(self, theta: Array) -> None:
        self._theta = theta
        reported = self._to_reported() @ theta + 0.0
        with np.errstate(over="ignore"):
            self.params_ = dict(zip(self._param_names, np.exp(reported[:4]).tolist(), strict=True))
        self.purchase_coef_, dropout = np.split(reported[4:], [len(self.purchase_features_)])
        self.dropout_coef_ = dropout.reshape(self._dropout_shape())

    def _dropout_shape(self) -> tuple[int, ...]:
        return (2,) * (len(self._effect_sets) == 3) + (len(self.dropout_features_),)

    def _effects(self) -> dict[str, float]:
        names = [name for covariate in self._covariates for name in covariate.features]
        values = np.append(self.purchase_coef_, self.dropout_coef_).tolist()
        labels = [f"{name}[{names[j]}]" for name, _, _, j in self._coefficients()]
        return dict(zip(labels, values, strict=True))

    @classmethod
    def _from_values(
        cls, values: list[float], purchase_coef: Any, dropout_coef: Any, params: dict[str, Any]
    ) -> Self:
        keys, effects = [], []
        for kind, coef in (("purchase", purchase_coef), ("dropout", dropout_coef)):
            labelled = isinstance(coef, Mapping | pd.Series)
            if isinstance(coef, Mapping) or (labelled and not are_row_numbers(coef.index)):
                params.setdefault(f"{kind}_covariates", list(coef.keys()))
            spec = params.get(f"{kind}_covariates")
            keys.append([] if spec is None else [spec] if isinstance(spec, str) else list(spec))
            if labelled:
                name = f"{kind}_coef"
                coef = np.transpose(one_for_each(keys[-1], coef, name, "covariate", others=True))
            effects.append(np.array([] if coef is None else coef, dtype=float))
        model = cls(**params)
        used = list(dict.fromkeys(keys[0] + keys[1]))
        model._use(
            [Covariate(key, None) for key in used], [[used.index(k) for k in own] for own in keys]
        )
        for kind, given, shape in (
            ("purchase", effects[0], (len(keys[0]),)),
            ("dropout", effects[1], model._dropout_shape()),
        ):
            if (given.size or shape[-1]) and (given.shape != shape or not np.isfinite(given).all()):
                raise ValueError(
                    f"{kind}_coef must be finite and of shape {shape}, to match {kind}_covariates; "
                    f"got {given.tolist()}."
                )
        model._history = [(key, None) for key in check_columns(model.columns, _HISTORY)]
        model._from_frame, model._mean_age = any(isinstance(key, str) for key in used), np.nan
        model.unit_ = None
        model._means, model._scales = np.zeros(len(used)), np.ones(len(used))
        checked = [
            check_number(n, v, positive=True) for n, v in zip(cls._param_names, values, strict=True)
        ]
        signs = [sign for _, _, sign, _ in model._coefficients()]
        model._set_theta(np.append(np.log(checked), signs * np.append(*effects)))
        model.params_ = dict(zip(cls._param_names, checked, strict=True))
        model._errors = np.zeros(model._theta.size)
        return model

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, self.verbose)

    def _read(self, X: Any) -> Array:
        """Raw rows of customers with a history."""
        check_is_fitted(self)
        rows = self._read_table(table := Customers(X, self))
        check_same_unit(find_unit(table.notes, rows), self.unit_, "X")
        return rows

    def _read_table(self, table: Customers) -> Array:
        found = locate(
            self, table, self._history + [(c.name, c.position) for c in self._covariates]
        )
        return self._rows(table, found[:3], found[3:])

    def _read_new(self, X: Any) -> tuple[Array, list[Any]]:
        """Raw rows of new customers, from their covariates alone, and those columns as given."""
        check_is_fitted(self)
        if X is None:
            if self._covariates:
                raise ValueError(
                    f"The model has the covariates {[c.name for c in self._covariates]}. Pass X, "
                    "with their values for the customers in question."
                )
            return np.zeros((1, 3)), []
        table, wanted = Customers(X, self), [(c.name, c.position) for c in self._covariates]
        just_those = len(table.labels) == len(wanted) and not table.named
        found = (
            list(range(len(wanted))) if just_those or not wanted else locate(self, table, wanted)
        )
        return self._rows(table, [], found), [table.series[j] for j in found]

    def _evaluate(self, rows: Array) -> Array:
        """Each raw row's log-likelihood, chance of being alive, and four parameters."""
        rows = np.column_stack([rows[:, :3], (rows[:, 3:] - self._means) / self._scales])
        design, theta = self._design(), np.array(self._theta)
        tasks = [(self._model, rows[part], design, theta) for part in chunks(len(rows), CHUNK)]
        return np.concatenate(self._workers().map(_evaluate_each, tasks, "customers"))


def _check_one_time_buyers(frequency: Array, weights: Array) -> None:
    """Counts that start abruptly above 0 were filtered, or include the first purchase."""
    fewest = frequency.min()
    at_edge, next_up = (weights[frequency == fewest + step].sum() for step in (0, 1))
    if fewest > 0 and at_edge >= max(10, 0.5 * next_up) and next_up > 0:
        warn(
            f"{at_edge:.0f} customers have frequency {fewest:.0f}, and none has less. Without the "
            "one-time buyers, forecasts run far too high. Fit on all customers, and count only "
            "the purchases after the first.",
            DataWarning,
        )


def _evaluate_each(model: int, rows: Array, design: Design, theta: Array) -> Array:
    each = np.empty((len(rows), 6))
    evaluate(model, np.ascontiguousarray(rows), np.empty(0), design, theta, each)
    return each
