"""From the dynamic estimator's arguments to a fit that is yet to be estimated, or a known one."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..._reading.covariates import Covariate
from ..._reading.dates import DAY, parse_moment
from ..._reading.labels import loose, not_found
from ..._runtime import Array, show, warn
from ...exceptions import DataWarning
from .._data.closures import read_closed
from .._data.histories import Histories
from .._data.layout import CustomerLayout
from .._data.tables import CustomerTable, choose_columns
from .._data.time_units import TimeSpan
from .._models.purchase_estimation import blank_fit, given_purchases
from .._models.purchase_fit import PurchaseFit
from .calendar import CalendarTable
from .customers import days_in, read_history
from .fit import DynamicFit

_ARGUMENTS = ("purchase_covariates", "dropout_covariates")
_MOST_PERIODS = 10_000


def read_switches(switches: dict[str, Any]) -> dict[str, bool | None]:
    """True, False, or None for "auto"."""
    for name, value in switches.items():
        if not (isinstance(value, bool | np.bool_) or (isinstance(value, str) and value == "auto")):
            raise ValueError(f"{name}={show(value)} is not known. Use True, False or 'auto'.")
    return {name: None if value == "auto" else bool(value) for name, value in switches.items()}


def learn_dynamic(
    table: CustomerTable, settings: dict[str, Any], wanted: dict[str, bool | None]
) -> tuple[DynamicFit, Histories]:
    """Find the columns that the arguments name, and read the customers."""
    calendar = None if settings["calendar"] is None else CalendarTable(settings["calendar"])
    named = [_split(table, calendar, settings[name], name) for name in _ARGUMENTS]
    in_X = [[key for in_calendar, key in keys if not in_calendar] for keys in named]
    if remainders := [i for i, name in enumerate(_ARGUMENTS) if _is_remainder(settings[name])]:
        taken = [table.find(key, "columns") for key in settings["columns"]]
        taken += [table.find("customer", "X")] if calendar and table.has("customer") else []
        for i in remainders:
            in_X[i] = [table.labels[j] for j in choose_columns(table, "remainder", taken, "X")]
            named[i] = [(False, key) for key in in_X[i]] + named[i]
    static, rows = CustomerLayout.learn(table, settings["columns"], *in_X)

    varying = list(dict.fromkeys(key for keys in named for in_calendar, key in keys if in_calendar))
    if calendar is not None and not varying:
        unused = [calendar.labels[j] for j in calendar.others]
        raise ValueError(
            f"No column of the calendar is used. Name {unused} in purchase_covariates or "
            "dropout_covariates."
        )
    sources = [(False, covariate.position) for covariate in static.covariates]
    sources += [(True, j) for j in varying]
    chosen = [
        [sources.index((there, key if there else table.find(key, "X"))) for there, key in keys]
        for keys in named
    ]
    covariates = static.covariates + [Covariate.describe(calendar, j) for j in varying if calendar]
    layout = CustomerLayout.of(static.history, covariates, chosen, True)

    closed = read_closed(settings["closed"])
    dated = (
        bool(varying or closed.size)
        or wanted["season"] is not False
        or wanted["trend"] is not False
    )
    customers, unit = read_history(table, rows, dated, dated or set(wanted.values()) != {False})
    fit = _as_dynamic(
        replace(blank_fit("pareto", layout), unit=choose_unit(settings["unit"], unit)),
        components=("calendar",) * bool(varying),
        n_static=len(static.covariates),
        calendar=settings["calendar"],
        closed=closed,
    )
    return fit, fit.with_calendar(customers, table, fitting=True)


def given_dynamic(
    values: list[float],
    coefs: tuple[Any, Any],
    psi: Array,
    used: list[str],
    end: Any,
    params: dict[str, Any],
) -> DynamicFit:
    """The fit with known values. Covariates that ``coefs`` name are added to ``params``."""
    fit = given_purchases("pareto", values, coefs, params)
    calendar = None if params.get("calendar") is None else CalendarTable(params["calendar"])
    is_varying = [
        bool(calendar and calendar.has(covariate.name)) for covariate in fit.layout.covariates
    ]
    order = np.argsort(is_varying, kind="stable").tolist()  # each covariate here is one feature
    layout = replace(
        fit.layout,
        from_frame=True,
        covariates=[fit.layout.covariates[j] for j in order],
        features=[[order.index(j) for j in subset] for subset in fit.layout.features],
    )
    size, unit = fit.theta.size + psi.size, str(TimeSpan.read(params.get("unit") or "W", "unit"))
    return _as_dynamic(
        replace(
            fit,
            layout=layout,
            unit=unit,
            errors=np.zeros(size),
            covariance_factor=np.zeros((0, size)),
        ),
        psi=psi,
        components=(*used, *["calendar"] * any(is_varying)),
        end=float(parse_moment(end, "end", None, None) // DAY),
        n_static=is_varying.count(False),
    )


def period_starts(first: float, last: float, freq: Any) -> Array:
    """``first``, the days after it on which a calendar period starts, and ``last``."""
    span = TimeSpan.read(freq, "freq")
    if span.microseconds % DAY and span.unit not in "MQY":
        raise ValueError(f"freq={freq!r} is not whole days. Use 'D', 'W', 'M', 'Q' or 'Y'.")
    if (last - first) / days_in(freq) > _MOST_PERIODS:
        raise ValueError(
            f"That is over the limit of {_MOST_PERIODS:,} periods. Shorten the horizon, or use a "
            "longer freq."
        )
    days = np.arange(np.floor(first), last - 1e-6).astype(np.int64)
    return np.concatenate([[first], days[1:][np.diff(span.window(days * DAY)) > 0], [last]])


def _split(
    table: CustomerTable, calendar: CalendarTable | None, spec: Any, argument: str
) -> list[tuple[bool, Any]]:
    """For each covariate: True and its position in the calendar, or False and its key in X."""
    others = {} if calendar is None else {loose(calendar.labels[j]): j for j in calendar.others}
    if spec is None:
        return []
    if _is_remainder(spec):
        spec = [calendar.labels[j] for j in calendar.others] if calendar else []
    sources: list[tuple[bool, Any]] = []
    for key in [spec] if isinstance(spec, str) or not np.iterable(spec) else spec:
        in_calendar = isinstance(key, str) and loose(key) in others
        if in_calendar and (table.has(key) or (True, others[loose(key)]) in sources):
            raise ValueError(
                f"{argument} names {key!r}, which is there twice: in the list, or in both X and "
                "the calendar. Keep one."
            )
        if calendar and isinstance(key, str) and not in_calendar and not table.has(key):
            raise not_found([*calendar.labels, *table.labels], key, argument, "column")
        sources.append((True, others[loose(key)]) if in_calendar else (False, key))
    return sources


def _is_remainder(spec: Any) -> bool:
    return isinstance(spec, str) and spec == "remainder"


def choose_unit(given: str | None, shown: str | None) -> str:
    """The unit of T: the argument, or else what the table shows."""
    if given is None and shown is None:
        warn("X does not show the unit of T, so it is taken as weeks. Set unit.", DataWarning)
    if given is not None and shown is not None and days_in(given) != days_in(shown):
        warn(f"unit={given!r}, but the times in X look like {shown!r}. Check it.", DataWarning)
    return str(TimeSpan.read(given or shown or "W", "unit"))


def _as_dynamic(fit: PurchaseFit, **more: Any) -> DynamicFit:
    return DynamicFit(**{field.name: getattr(fit, field.name) for field in fields(fit)}, **more)
