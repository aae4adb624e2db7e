"""The right side of a model formula, such as ``age + I(age**2) + arm * womens``.

formulaic parses it and builds the features. It would run any Python in a term, so terms are held to
arithmetic and listed functions, in fitting and in predicting: a saved model cannot carry code.
"""

import ast
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from .._runtime import Array, stored, warn
from ..exceptions import DataWarning
from .labels import not_found

_MATHS = """abs cos exp expm1 log log10 log1p log2 maximum minimum power sign sin sqrt tanh
    where""".split()  # noqa: SIM905
_TRANSFORMS = "C I bs cc center cr poly scale standardize Diff Helmert Poly Sum Treatment".split()  # noqa: SIM905
_CONTRASTS = [f"contr.{name}" for name in ("diff", "helmert", "poly", "sum", "treatment")]
_FUNCTIONS = {*_MATHS, *(f"np.{name}" for name in _MATHS), *_TRANSFORMS, *_CONTRASTS}
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple, ast.keyword)
_OPERATORS = (ast.operator, ast.unaryop, ast.cmpop, ast.Load)


@stored("text columns names transforms levels")
@dataclass(frozen=True, eq=False)
class Formula:
    """A formula, with what its terms learned from the training rows. The intercept is implied.

    Attributes
    ----------
    text : str
        As the user wrote it.
    columns, names : list of str
        The columns that it reads, and the features that it makes.
    transforms : dict
        By term, such things as a spline's knots.
    levels : dict
        The levels of each categorical term.
    """

    text: str
    columns: list[str]
    names: list[str]
    transforms: dict[str, Any]
    levels: dict[str, list[Any]]

    @classmethod
    def fit(cls, text: str, table: pd.DataFrame) -> Self:
        """Learn the terms from a table of numbers and categoricals."""
        columns, outside = columns_of(text, list(table)), re.sub(r"`.*?`|\{.*?\}", "x", text)
        while (shorter := re.sub(r"\w\([^()]*\)", "x", outside)) != outside:
            outside = shorter
        if re.search(r"\w\s*(\*\*|\^)", re.sub(r"\w\(.*\)", "x", outside)):
            warn(
                f"In the formula {text!r}, a power crosses terms, and leaves a lone one as it is. "
                "Write a square as I(x**2).",
                DataWarning,
            )
        spec = _model_matrix(text, table, {}, {}).model_spec
        levels = {
            term: list(state["categories"])
            for term, (_, state) in spec.encoder_state.items()
            if "categories" in state
        }
        return cls(text, columns, list(spec.column_names[1:]), spec.transform_state, levels)

    def evaluate(self, table: pd.DataFrame) -> Array:
        """The features of rows whose levels are known, even where they are not finite.

        Threads may call it, as it changes no warning filter.
        """
        columns_of(self.text, list(table))
        matrix = _model_matrix(self.text, table, self.transforms, self.levels)
        return np.array(np.asarray(matrix)[:, 1:], dtype=float, order="F")

    def encode(self, table: pd.DataFrame) -> Array:
        """The features, of shape (n_rows, n_features)."""
        from formulaic.errors import DataMismatchWarning

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataMismatchWarning)
            features = self.evaluate(table)
        if any(issubclass(warning.category, DataMismatchWarning) for warning in caught):
            warn(
                f"A term of {self.text!r} has a level that the fit never saw, which counts as the "
                "term's reference level. Correct it, or refit with such rows.",
                DataWarning,
            )
        for row, j in np.argwhere(~np.isfinite(features))[:1]:
            raise ValueError(
                f"The term {self.names[j]!r} is {features[row, j]} in the row with index "
                f"{table.index[row]}. Use a term that is finite there, such as log1p for log."
            )
        return features


def columns_of(text: str, available: list[str]) -> list[str]:
    """Check a formula, and list the columns that it reads."""
    terms, columns = _parse(text), []
    if not any(str(term) == "1" for term in terms):
        raise ValueError(
            f"The formula {text!r} has no intercept. Every regression here has one, so drop the 0 "
            "or the -1."
        )
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            columns += _columns_of_expression(factor.expr)
    for name in columns:
        if name not in available:
            hint = ". Write a name with spaces or signs between backticks"
            raise not_found(available, name, f"The formula {text!r}", "column", hint)
    return list(dict.fromkeys(columns))


def with_backticks(text: str) -> str:
    """Write statsmodels' Q("a name") as `a name`."""
    return re.sub(r"""\bQ\((["'])([^"'`]+)\1\)""", r"`\2`", text)


@lru_cache(64)
def _parse(text: str) -> Any:
    import formulaic  # here, as it takes a third of a second

    try:
        terms = formulaic.Formula(with_backticks(text))
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = "A dot is not supported." if "`.`" in str(error) else str(error).splitlines()[0]
        raise ValueError(
            f"The formula {text!r} cannot be read: {reason} Write one such "
            "as 'age + I(age**2) + arm * womens', with any name that has spaces between backticks."
        ) from None
    if not isinstance(terms, formulaic.SimpleFormula):
        raise ValueError(f"The formula {text!r} has several parts. Give only the right side of ~.")
    return terms


def _columns_of_expression(expression: str) -> list[str]:
    """The names in a Python term, which may hold nothing but the listed syntax and functions."""
    quoted = re.findall(r"`([^`]*)`", expression)
    problem = ValueError(
        f"The term {expression!r} is not allowed. Use columns, arithmetic, comparisons and "
        f"{', '.join(_MATHS + _TRANSFORMS)}, or add the term to X as a column."
    )
    # A backtick inside a string would hide code from this check.
    for node in re.findall(r"`[^`]*`|'[^']*'|\"[^\"]*\"", expression):
        if "\\" in node or (node[0] != "`" and "`" in node):
            raise problem
    try:
        todo: list[ast.AST] = [ast.parse(re.sub(r"`[^`]*`", "(0)", expression), mode="eval").body]
    except SyntaxError:
        raise problem from None
    names = []
    while todo:
        node = todo.pop()
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
            # In C(x, Sum) the second name is that of a contrast.
            is_contrast = ast.unparse(node.func) == "C" and any(
                ast.unparse(argument) in _TRANSFORMS for argument in node.args[1:2]
            )
            todo += [*node.args[:1], *node.args[1 + is_contrast :], *node.keywords]
        elif isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in _CONTRASTS:
            continue
        elif isinstance(node, ast.Name):
            names.append(node.id)
        elif isinstance(node, _SYNTAX + _OPERATORS):
            todo += ast.iter_child_nodes(node)
        else:
            raise problem
    return quoted + names


@cache
def _functions() -> dict[str, Callable[..., Any]]:
    """NumPy's functions, and splines that take new rows and suit a model with an intercept."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def with_defaults(name: str, **defaults: str) -> Callable[..., Any]:
        def spline(x: Any, *args: Any, _state: Any = None, **settings: Any) -> Any:
            return TRANSFORMS[name](x, *args, _state=_state, **(defaults | settings))

        return stateful_transform(spline)

    splines = {name: with_defaults(name, constraints="center") for name in ("cc", "cr")}
    splines["bs"] = with_defaults("bs", extrapolation="clip")
    return {name: getattr(np, name) for name in _MATHS} | splines


def _model_matrix(
    text: str, table: pd.DataFrame, transforms: dict[str, Any], levels: dict[str, list[Any]]
) -> Any:
    import formulaic
    from formulaic.parser.types import Factor

    encoders = {
        term: (Factor.Kind.CATEGORICAL, {"categories": categories})
        for term, categories in levels.items()
    }
    spec = formulaic.ModelSpec(
        formula=_parse(text),
        transform_state=dict(transforms),
        encoder_state=encoders,
        na_action="ignore",
        output="numpy",
    )
    try:
        with np.errstate(all="ignore"):
            return spec.get_model_matrix(table, context=_functions())
    except formulaic.errors.FormulaicError as error:
        raise ValueError(f"The formula {text!r} fails on X: {error}") from None
