"""What the copulas with estimated correlations share: known values, a summary, and warnings."""

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._latent.fitting.one_hot import find_one_hot
from .._latent.fitting.pairwise import PairwiseFit
from .._latent.fitting.repair import to_correlation
from .._margins.access import parameter_table
from .._numerics.inference import explain_infinite_errors, summary_of_draws, summary_table
from .._reading.frames import record_features
from .._runtime.messages import show, warn
from .._runtime.typing import Array
from ..exceptions import DataWarning, IdentificationWarning
from ._base import BaseCopulaDensity
from ._given_params import read_params
from ._pearson import gaussian_pearson, steps_and_variance
from ._row_sample import RowSample

MARGINS_DOC = """    margins : "auto", margin, list or dict, default="auto"
        One margin for all columns, a list with one for each, or a dict by column in which the rest
        are "auto". A margin is an object from :mod:`skcopula.margins`, its snake-case name, or a
        frozen SciPy distribution.
    discrete : "auto" or list of columns, default="auto"
        The columns that are scored by mass rather than by density. "auto" takes whole numbers,
        booleans, ordered categoricals and any column with two values.
"""
RUNNING_DOC = """    integration : {"auto", "ep", "qmc"}, default="auto"
        How a row with several discrete cells is integrated. "auto" is exact for two, uses
        quasi-Monte Carlo where needed up to six, and expectation propagation beyond.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds all draws and the integration points.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    margins_ : list of margins
        The fitted margin of each column.
    correlation_ : ndarray of shape (n_features, n_features)
        The latent correlation matrix.
    spearman_ : ndarray of shape (n_features, n_features)
        The correlations of the latent uniforms.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
"""


class EstimatedCopula(BaseCopulaDensity):
    """A copula density whose correlations have standard errors."""

    _std_error: Array

    @classmethod
    def from_params(cls, margins: Any, correlation: Any, **params: Any) -> Self:
        """Build a fitted model from known values.

        Parameters
        ----------
        margins : margin, list or dict
            Fully specified or already fitted margins. The keys of a dict name the columns.
        correlation : array-like of shape (n_features, n_features), or float
            The latent correlation matrix, or one value for every pair. The labels of a frame name
            the columns.
        **params
            Passed to the constructor. A Student copula needs ``df``.

        Returns
        -------
        self
        """
        model = cls(margins=margins, **params)
        columns, named, model.margins_, matrix = read_params(margins, correlation, model.discrete)
        model._describe(columns, named, 1e6)
        record_features(model, model._labels())
        model._adopt(matrix)
        return model

    def summary(self) -> pd.DataFrame:
        """Tabulate the margins' parameters and the correlations, with 95% intervals.

        A correlation's standard error comes from its pairwise likelihood. It allows for the
        location and scale of both margins having been estimated, but not for their shape or for
        the choice of family. After ``method="mcmc"`` the rows describe the posterior, in which the
        margins are fixed.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower`` and ``upper``, with rows such as ``eggs.alpha``
            and ``corr(eggs, bacon)``.
        """
        check_is_fitted(self)
        labels = self._labels()
        tables = [
            parameter_table(margin).rename(index=lambda name, label=label: f"{label}.{name}")
            for label, margin in zip(labels, self.margins_, strict=True)
        ]
        first, second = np.triu_indices(len(labels), 1)
        names = [f"corr({labels[i]}, {labels[j]})" for i, j in zip(first, second, strict=True)]
        tables += self._dependence_summary(names, (first, second))
        return explain_infinite_errors(pd.concat([t for t in tables if len(t)] or tables))

    def pearson_correlation(self) -> Array:
        """Compute the correlations that the model implies on the data's own scale.

        They are exact for a Gaussian copula, and from 200,000 draws for a Student one. After
        ``method="mcmc"`` they are posterior means.

        Returns
        -------
        ndarray of shape (n_features, n_features)

        Raises
        ------
        ValueError
            If a margin has no variance.
        """
        check_is_fitted(self)
        copula = self._copula()
        if getattr(self, "df_", np.inf) == np.inf:
            stack = copula.spread(100) if hasattr(copula, "draws") else self.correlation_[None]
            return gaussian_pearson(self.margins_, self._columns, stack)
        varies = [
            steps_and_variance(*pair)[2] > 0
            for pair in zip(self.margins_, self._columns, strict=True)
        ]
        scores = copula.sample(200_000, np.random.default_rng(self._seed))
        covariance = np.atleast_2d(np.cov([self._values(j, z) for j, z in enumerate(scores.T)]))
        return to_correlation(covariance * np.outer(varies, varies) + 1e-300 * np.eye(len(varies)))

    def _dependence_summary(
        self, names: list[str], entries: tuple[Array, Array]
    ) -> list[pd.DataFrame]:
        if hasattr(self, "correlation_draws_"):
            return [summary_of_draws(names, self.correlation_draws_[:, :, *entries])]
        estimates = getattr(self, "pairwise_correlation_", self.correlation_)[entries]
        return [
            summary_table(names, estimates, self._std_error[entries], ["correlation"] * len(names))
        ]

    def _adopt(self, correlation: Array) -> None:
        """Take a known matrix as the fit."""
        raise NotImplementedError

    def _set_correlation(self, correlation: Array, std_error: Array) -> None:
        self.correlation_, self._std_error = correlation, std_error
        self.spearman_ = self._copula().spearman()

    def _warn_of_selective_gaps(self, gappy: int, cause: int, moved: bool = False) -> None:
        outcome = (
            "The margins of columns with gaps were moved to allow for that, so samples differ from "
            "the observed cells. method='pairwise' leaves them, and 'full_ml' refits their "
            "parameters."
            if moved
            else "The fit is biased. GaussianCopulaDensity(method='full_ml') corrects for that."
        )
        warn(
            f"{self._columns[gappy]} has gaps that depend on column "
            f"{show(self._columns[cause].label)}, so its observed cells are not typical of it. "
            + outcome,
            DataWarning,
        )

    def _warn_of_doubtful_columns(self, pairs: PairwiseFit, sample: RowSample) -> None:
        levels = sample.levels
        flags = [j for j, column in enumerate(levels) if column.is_flag()]
        if len(flags) >= 3 and (group := find_one_hot(sample.take(2000), flags)):
            names = ", ".join(show(self._columns[j].label) for j in group[:6])
            warn(
                f"Columns {names}{', ...' * (len(group) > 6)} look like the one-hot code of one "
                "variable, so draws and fills may set none of them, or several. Pass the one "
                "column that they encode, as an ordered categorical or as numbers.",
                DataWarning,
            )
        varies = [column.totals.size > 1 for column in levels]
        unseen = np.argwhere(np.triu((pairs.support == 0) & np.outer(varies, varies), 1))
        if unseen.size:
            first, second = (show(self._columns[j].label) for j in unseen[0])
            warn(
                f"Columns {first} and {second} are never observed in the same row ({len(unseen)} "
                "such pairs), so the data say nothing of their correlation. Add rows with both.",
                IdentificationWarning,
            )


def check_df(df: Any) -> float:
    """The degrees of freedom as a float. Past a million, the copula is Gaussian to six digits."""
    if not (isinstance(df, Real) and float(df) >= 1):
        raise ValueError(f"df={show(df)} is not usable. Give a number from 1 up, or numpy.inf.")
    return float(df) if float(df) <= 1e6 else np.inf
