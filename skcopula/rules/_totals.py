"""Columns that add up, or multiply, to a total."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._reading.arguments import check_number
from .._reading.frames import Table
from .._reading.labels import find_columns
from .._runtime import Array, show, stored
from ._base import NOT_APPLICABLE, Check, Constraint, Proposal, Rule
from ._variable import RuleVariable


class Total(Rule):
    """What a sum and a product share."""

    total: Any
    tolerance: float | None

    @property
    def _terms(self) -> list[Any]:
        raise NotImplementedError

    def _read(self, name: str) -> None:
        """Keep the argument of this name as a list."""
        terms = getattr(self, name)
        if isinstance(terms, str) or not np.iterable(terms) or not len(terms := list(terms)):
            raise TypeError(f"{name} must be a list of columns, such as ['a', 'b']; got {terms!r}.")
        object.__setattr__(self, name, terms)
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance)

    def _positions(self, labels: Sequence[Any]) -> list[int]:
        if self._has_fixed_total(labels):
            return find_columns(labels, self._terms, repr(self))
        return self._find(labels, [*self._terms, self.total])

    def _has_fixed_total(self, labels: Sequence[Any]) -> bool:
        """A whole number names a column only among terms that are whole numbers too."""
        if not all(isinstance(key, Integral) for key in [*self._terms, self.total]):
            return isinstance(self.total, Real)
        names_column = self.total in labels or 0 <= self.total < len(labels)
        return self.total in self._terms or not names_column

    def _split(self, table: Table) -> tuple[tuple[RuleVariable, ...], RuleVariable | None]:
        """The terms, and the total unless that is a number."""
        variables = tuple(self._variables(table))
        for variable in variables:
            variable.check_quantity(self)
        n_terms = len(self._terms)
        return variables[:n_terms], variables[n_terms] if len(variables) > n_terms else None


@stored("parts total tolerance")
@dataclass(frozen=True, repr=False, eq=False)
class Sum(Total):
    """Some columns add up to another, or to a number.

    Parameters
    ----------
    parts : list of labels or positions
        The columns to add. A duration counts in days.
    total : label, position or number
        A column, or a number: 100 for percentages, 1 for one-hot columns. If the parts are given by
        position, write a number as a float, such as 1.0.
    tolerance : float, optional
        The largest difference that breaks no rule. By default it is what rounding each column to
        its decimals explains, and 0 for whole numbers.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcopula.rules import Sum
    >>> X = pd.DataFrame({"food": [8.25, 6.5], "drink": [3.1, 2.0], "bill": [11.35, 9.5]})
    >>> Sum(["food", "drink"], total="bill").holds(X).tolist()
    [True, False]
    """

    parts: Any
    total: Any
    tolerance: float | None = None

    def __post_init__(self) -> None:
        self._read("parts")

    @property
    def _terms(self) -> list[Any]:
        return self.parts

    def _fit(self, table: Table, weights: Array) -> "SumConstraint":
        parts, total = self._split(table)
        positions = [part.position for part in parts]
        for part in (part for part in parts if positions.count(part.position) > 1):
            raise ValueError(f"{self!r} lists {show(part.column.label)} twice. List it once.")
        errors = [part.rounding_error for part in parts if part.is_fractional]
        tolerance = sum(errors) + (total.rounding_error if total and errors else 0)
        # The largest part is left to the last, as its relative error is then the least.
        sizes = weights @ np.nan_to_num(np.abs(table.values[:, positions]), posinf=0)
        parts = tuple(parts[k] for k in np.argsort(sizes, kind="stable"))
        return SumConstraint(self, parts, total, _given_or(self.tolerance, tolerance))


@stored("factors total tolerance")
@dataclass(frozen=True, repr=False, eq=False)
class Product(Total):
    """Some columns multiply to another, or to a number.

    Parameters
    ----------
    factors : list of labels or positions
        The columns to multiply. For a square, list a column twice.
    total : label, position or number
        The product.
    tolerance : float, optional
        The largest difference that breaks no rule. By default it is what rounding the total to its
        decimals explains, and 0 for whole numbers.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcopula.rules import Product
    >>> X = pd.DataFrame({"price": [2.5, 4.0], "quantity": [3, 2], "amount": [7.5, 9.0]})
    >>> Product(["price", "quantity"], total="amount").holds(X).tolist()
    [True, False]
    """

    factors: Any
    total: Any
    tolerance: float | None = None

    def __post_init__(self) -> None:
        self._read("factors")

    @property
    def _terms(self) -> list[Any]:
        return self.factors

    def _fit(self, table: Table, weights: Array) -> "ProductConstraint":
        factors, total = self._split(table)
        is_rounded = total is not None and any(factor.is_fractional for factor in factors)
        tolerance = total.rounding_error if total and is_rounded else 0.0
        # A quotient is seldom whole, so a fractional factor is left to the last.
        factors = tuple(sorted(factors, key=lambda factor: factor.is_fractional))
        return ProductConstraint(self, factors, total, _given_or(self.tolerance, tolerance))


@stored("rule terms total tolerance")
@dataclass(frozen=True, eq=False)
class _TotalConstraint(Constraint):
    """``total`` is None if the rule's is a number."""

    rule: Total
    terms: tuple[RuleVariable, ...]
    total: RuleVariable | None
    tolerance: float

    @property
    def variables(self) -> Sequence[RuleVariable]:
        """The terms, and then the total."""
        return (*self.terms, self.total) if self.total else self.terms

    def check(self, values: Array) -> Check:
        """A row is tested if it has every value."""
        is_tested = np.isfinite(values[:, self.positions].sum(axis=1))
        return Check(is_tested, is_tested & ~self._agree(self._terms(values), self._totals(values)))

    def solve(self, values: Array, position: int) -> Array:
        """Rounded to the column's decimals, unless that would break the rule."""
        terms, totals = self._terms(values), self._totals(values)
        is_term = np.array([term.position == position for term in self.terms])
        variable = next(each for each in self.variables if each.position == position)
        with np.errstate(all="ignore"):
            exact = (
                self._solve_term(terms, totals, is_term) if is_term.any() else self._total(terms)
            )
        rounded = variable.rounded(exact)
        if is_term.any():
            terms[:, is_term] = rounded[:, None]
        is_close = self._agree(terms, totals if is_term.any() else rounded)
        return np.where(is_close | variable.column.has_steps, rounded, exact)

    def _terms(self, values: Array) -> Array:
        return values[:, [term.position for term in self.terms]]

    def _totals(self, values: Array) -> Array:
        if self.total is None:
            return np.full(len(values), float(self.rule.total))
        return values[:, self.total.position]

    def _agree(self, terms: Array, totals: Array) -> Array:
        noise = max(variable.noise for variable in self.variables) * len(self.variables)
        with np.errstate(all="ignore"):
            slack = self.tolerance + noise * np.maximum(self._total(np.abs(terms)), np.abs(totals))
            return np.abs(self._total(terms) - totals) <= slack

    def _total(self, terms: Array) -> Array:
        raise NotImplementedError

    def _solve_term(self, terms: Array, totals: Array, is_term: Array) -> Array:
        raise NotImplementedError


class SumConstraint(_TotalConstraint):
    """A part that does not apply counts as 0."""

    def is_one_hot(self, values: Array) -> bool:
        """Whether exactly one of some yes/no columns is 1."""
        terms = self._terms(values)
        are_flags = np.isin(terms[~np.isnan(terms)], (0, 1)).all()
        return bool(self.total is None and self.rule.total == 1 and are_flags)

    def targets(self) -> list[int]:
        """The total, and otherwise the largest part that can take any remainder."""
        are_whole = not any(variable.is_fractional for variable in self.variables)
        able = [v for v in self.variables if are_whole or v.is_fractional or v is self.total]
        return [variable.position for variable in reversed(able)]

    def narrow(self, lower: Array, upper: Array) -> None:
        """Interval arithmetic on total = sum of the parts."""
        low, high = self._terms(lower), self._terms(upper)
        if self.total is not None:
            j = self.total.position
            lower[:, j] = np.maximum(lower[:, j], low.sum(axis=1))
            upper[:, j] = np.minimum(upper[:, j], high.sum(axis=1))
        for k, j in enumerate(term.position for term in self.terms):
            least, most = (np.delete(ends, k, axis=1).sum(axis=1) for ends in (low, high))
            lower[:, j] = np.maximum(lower[:, j], self._totals(lower) - most)
            upper[:, j] = np.minimum(upper[:, j], self._totals(upper) - least)

    def propose(self, values: Array, fills: Array, position: int) -> Proposal:
        """Unknown parts share what the total leaves, in proportion to the sizes of their fills."""
        terms, totals = self._terms(values), self._totals(values)
        is_unknown, is_term = np.isnan(terms), [term.position == position for term in self.terms]
        if not any(is_term):
            return Proposal(fills[:, position])
        filled = np.where(is_unknown, self._terms(fills), terms)
        shortfall = np.nan_to_num(totals - self._total(filled), posinf=0)
        sizes = np.where(is_unknown, np.abs(filled) + 1e-100, 0)
        with np.errstate(invalid="ignore"):
            fraction = np.nan_to_num(sizes[:, is_term.index(True)] / sizes.sum(axis=1))
        # A total of 1 cannot be shared among whole numbers, so such fills should have met it.
        is_overridden = (shortfall != 0) & (totals == 1) & (not self.terms[0].is_fractional)
        return Proposal(fills[:, position] + fraction * shortfall, is_overridden)

    def _total(self, terms: Array) -> Array:
        return np.where(terms == NOT_APPLICABLE, 0, terms).sum(axis=1)

    def _solve_term(self, terms: Array, totals: Array, is_term: Array) -> Array:
        return totals - self._total(terms[:, ~is_term])


class ProductConstraint(_TotalConstraint):
    """If a factor does not apply, nor does the total."""

    def targets(self) -> list[int]:
        """The total, and otherwise a factor that can take any quotient."""
        able = [v for v in self.variables if v.is_fractional or v is self.total]
        return [variable.position for variable in reversed(able)]

    def narrow(self, lower: Array, upper: Array) -> None:
        """Interval arithmetic on total = product of the factors, if none can be negative."""
        low, high = self._terms(lower), self._terms(upper)
        is_bounded = (low >= 0).all(axis=1)
        least, most = self._totals(lower) - self.tolerance, self._totals(upper) + self.tolerance
        with np.errstate(all="ignore"):  # 0 x inf and 0 / 0 are NaN, and bound nothing
            ends = {self.total.position: (low.prod(1), high.prod(1))} if self.total else {}
            for k, term in enumerate(self.terms):
                smallest, largest = (np.delete(each, k, axis=1).prod(1) for each in (low, high))
                ends[term.position] = least / largest, most / smallest
        for j, (first, last) in ends.items():
            lower[:, j] = np.fmax(
                lower[:, j], np.where(is_bounded & (first < np.inf), first, np.nan)
            )
            upper[:, j] = np.fmin(upper[:, j], np.where(is_bounded, last, np.nan))

    def propose(self, values: Array, fills: Array, position: int) -> Proposal:
        """A factor of a total that is not 0 is not 0 either."""
        step = next(each.step or 1.0 for each in self.variables if each.position == position)
        is_zero = (np.abs(fills[:, position]) <= step / 2) & (np.abs(self._totals(values)) > 0)
        return Proposal(np.where(is_zero, step, fills[:, position]), is_zero)

    def _total(self, terms: Array) -> Array:
        is_absent = (terms == NOT_APPLICABLE).any(axis=1)
        return np.where(is_absent, NOT_APPLICABLE, terms.prod(axis=1))

    def _solve_term(self, terms: Array, totals: Array, is_term: Array) -> Array:
        others = terms[:, ~is_term].prod(axis=1)
        quotients = np.where(np.isfinite(others) & (others != 0), totals / others, np.nan)
        return quotients if is_term.sum() == 1 else quotients ** (1 / is_term.sum())


def _given_or(given: float | None, default: float) -> float:
    return float(default if given is None else given)
