"""The Census Bureau's ways of writing numbers, non-numbers and brackets."""

import re
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .._core.amounts import parse_amounts
from .._core.text_cells import clean
from .._core.typing import Array

# Not applicable, too few cases, or a median beyond the last bracket, as in "250,000+".
_ANNOTATION = re.compile(r"\(X\)|N|-|\*+|[\d,.' ]+[-+]", re.IGNORECASE)
_SENTINELS = [-111111111.0 * digit for digit in range(2, 10)]
_NUMBER = r"\$?(\d[\d,]*(?:\.\d+)?)([kK]\b)?"


def census_numbers(cells: pd.Series, label: Any) -> Array:
    """Floats, with NaN for annotations and for sentinels such as -666666666."""
    if cells.dtype.kind in "biuf":
        values = parse_amounts(cells, label)
    else:
        codes, distinct = pd.factorize(cells)
        texts = [c if isinstance(c, Number) else clean(str(c)) for c in distinct.tolist()]
        kept = pd.Series(
            [None if _ANNOTATION.fullmatch(str(t)) else t for t in texts], dtype=object
        )
        try:
            values = parse_amounts(kept, label)
        except ValueError as error:
            if "ambiguous" not in str(error):
                raise
            # The Bureau prints no figure with three decimals, so the mark groups thousands.
            values = parse_amounts(kept, label, "." if any("," in str(t) for t in kept) else ",")
        values = np.append(values, np.nan)[codes]
    return np.where(np.isclose(values[:, None], _SENTINELS, rtol=5e-3).any(axis=1), np.nan, values)


def read_bracket(label: str) -> tuple[float, float] | None:
    """The ends of a label such as "$10,000 to $14,999", as printed. None if it is no bracket."""
    text = clean(label).lower()
    numbers = [
        float(digits.replace(",", "")) * (1000 if k else 1)
        for digits, k in re.findall(_NUMBER, text)
    ]
    if len(numbers) == 1 and re.search(r"less than|under|below|or less|or earlier|^<", text):
        return -np.inf, numbers[0]
    if len(numbers) == 1 and re.search(
        r"or more|and over|or over|or later|more than|^over|^>|\+$", text
    ):
        return numbers[0], np.inf
    if len(numbers) == 2 and numbers[0] < numbers[1]:
        return numbers[0], numbers[1]
    return (numbers[0], numbers[0]) if re.fullmatch(r"\d+ years?", text) else None


def edges_from_labels(labels: Sequence[str]) -> list[float] | None:
    """The inner cut points, if the labels are brackets that rise without gaps."""
    brackets = [bracket for bracket in map(read_bracket, labels) if bracket is not None]
    if len(brackets) != len(labels) or len(labels) < 3:
        return None
    lows, highs = np.transpose(brackets)
    steps = lows[1:] - highs[:-1]
    return lows[1:].tolist() if np.all((steps >= 0) & (steps <= 1) & (np.diff(lows) > 0)) else None
