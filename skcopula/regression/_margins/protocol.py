"""What a conditional margin must answer. ``table`` holds the rows' covariates."""

from typing import Any, Protocol

import pandas as pd

from ..._runtime import Array
from .._data.covariates import Terms
from .._families.protocol import Family, Parameter


class ConditionalMargin(Protocol):
    """One outcome's distribution given the covariates: a family, and each row's predictors."""

    @property
    def terms(self) -> Terms:
        """The covariates that it uses."""

    @property
    def family(self) -> Family:
        """The distribution that the predictors set."""

    def predictors(self, table: pd.DataFrame) -> Array:
        """Each row's eta, of shape (n_rows, K)."""

    def description(self) -> Any:
        """What a user is shown: the family's name, or the fitted estimator."""

    def parameters(self) -> tuple[list[Parameter], Array]:
        """Its parameters, and their standard errors."""

    def contrast_error(self, first: pd.DataFrame, second: pd.DataFrame, weights: Array) -> float:
        """The standard error of the outcome's weighted sum under ``second`` less ``first``.

        It is NaN if the margin has none.
        """
