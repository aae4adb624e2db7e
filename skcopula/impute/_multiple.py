"""Multiple imputation."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._reading.arguments import (
    check_count,
    check_option,
    read_weights,
    warn_if_unused,
)
from .._reading.frames import Table
from .._reading.lazy_logs import is_lazy
from .._reading.partitions import fill_by_partition
from .._reading.refill import refill
from .._runtime import RandomStateLike, Workers, all_or_nothing, stored, warn
from ..density._base import CopulaDensity
from ..density._wrapping import generator_of, overridden, resolved
from ..exceptions import DataWarning
from ._analysis import Analysis
from ._base import Imputer
from ._draws import Imputation, Sampler
from ._families import FAMILIES


@stored("_analysis_model _imputations n_iter_ converged_")
class MultipleImputer(Imputer):
    """Fill the missing values several times, so that an analysis can allow for their uncertainty.

    Run the analysis on each table of :meth:`impute`, and combine the results with
    :func:`skcopula.inference.pool`. Each copy has its own margins and copula, fitted under the
    weights of a Bayesian bootstrap. Values are taken to be missing at random: whether a cell is
    missing may depend on the row's observed cells, but given those, not on its own value. So X must
    hold every column of the analysis, the outcome too.

    Parameters
    ----------
    density : copula density or "mixture", optional
        The model of the table. The default is ``GaussianCopulaDensity(margins="empirical")``, and
        "mixture" is a ``GaussianCopulaMixture`` with those margins. Pass a density to set
        ``categorical`` or ``margins``. Its ``shrinkage="auto"`` means next to none here, since
        shrinkage would bias the analysis.
    n_imputations : int, default=20
        The number of copies. Take about as many as the percentage of incomplete rows.
    analysis : str, optional
        The regression that will be run, such as ``"spend ~ age * member + I(age**2)"``. The draws
        then agree with it. Give it if it has an interaction or a square, which a copula lacks. The
        left side is a column, its ``log`` or its ``log1p``. Columns that it does not name enter as
        main effects. Those of an array are called x0, x1, ...
    family : {"gaussian", "binomial", "poisson"}, default="gaussian"
        Whether ``analysis`` is linear, logistic or log-linear. Counts may be overdispersed.
    rules : list or "auto", optional
        Rules from :mod:`skcopula.rules` that the fills keep. "auto", alone or in the list, adds
        those that :func:`~skcopula.rules.find_rules` finds. A cell that they imply is deduced, and
        one that does not apply stays missing.
    missing_values : number, str, list of them or dict, default=numpy.nan
        What marks a missing value, such as -999 or "?". NaN, None and null always do. A dict gives
        the marks by column, as in ``{"age": 999}``.
    max_iter : int, default=50
        With ``analysis``, the most iterations of each copy's Markov chain. The chains run in rounds
        of five, until a round after the first shows no drift in the coefficients.
    n_jobs : int, optional
        How many copies are made at once, as in joblib. By default, the density's. Results do not
        depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds the weights and the draws. A fitted imputer gives the same copies in every call. By
        default, the density's seed is used.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    density_ : copula density
        The model fitted to the rows as they are. It fixes each column's kind for all copies.
    rules_ : list of rules
        Those that the fills keep.
    n_iter_ : int
        The iterations of each chain, or without ``analysis``, the most that a copy's solver took.
    converged_ : bool
        Whether the chains stopped drifting, or every solver converged. If not, ``fit`` warned.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    CopulaImputer : One best fill, for prediction.
    skcopula.inference.pool : Rubin's rules.
    skcopula.plotting.plot_imputations : Imputed beside observed values.

    References
    ----------
    Rubin, D. B. (1987). *Multiple Imputation for Nonresponse in Surveys*. Wiley.

    Bartlett, J. W., Seaman, S. R., White, I. R. and Carpenter, J. R. (2015). Multiple imputation of
    covariates by fully conditional specification: accommodating the substantive model.
    *Statistical Methods in Medical Research* 24(4), 462-487.

    Examples
    --------
    >>> from skcopula import MultipleImputer
    >>> from skcopula.datasets import load_penguins
    >>> from skcopula.inference import pool
    >>> X = load_penguins()[["body_mass_g", "flipper_length_mm"]]
    >>> copies = MultipleImputer(n_imputations=5, random_state=0).fit(X).impute(X)
    >>> means = [copy.mean() for copy in copies]
    >>> pool(means, [copy.sem() ** 2 for copy in copies]).std_error.round().tolist()
    [43.0, 1.0]
    """

    _analysis_model: Analysis | None
    _imputations: list[Imputation]

    def __init__(
        self,
        density: Any = None,
        *,
        n_imputations: int = 20,
        analysis: str | None = None,
        family: str = "gaussian",
        rules: Any = None,
        missing_values: Any = np.nan,
        max_iter: int = 50,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.density = density
        self.n_imputations = n_imputations
        self.analysis = analysis
        self.family = family
        self.rules = rules
        self.missing_values = missing_values
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Draw a model for each copy.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table, with the outcome among its columns. NaN is a missing value. Of a Dask frame
            or a polars lazy frame, a stratified sample is used.
        y : None
            Not used. An outcome belongs in X.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights, not survey weights: their sum is taken as the number of rows.

        Returns
        -------
        self
        """
        count, max_iter = self._check_arguments()
        if y is not None:
            warn(
                "y is not used. Make the outcome a column of X, or the imputed values will be "
                "unrelated to it, and its coefficients biased toward 0.",
                DataWarning,
            )
        X, sample_weight = self._training_rows(X, sample_weight)
        # A difference, as a covariate of the analysis, would repeat two others or give its outcome.
        self._fit_density(X, sample_weight, Workers(self.n_jobs), self.analysis is None)
        # Each copy's margins must vary with its bootstrap weights, so they come from the sample.
        table = self._extended(replace(self._read_training_rows(X), counts={}))
        weights = read_weights(X, sample_weight, table.n_rows, fitting=False)
        rng = generator_of(self)
        seeds = rng.integers(2**31, size=count).tolist()
        sampler = Sampler.of(self.density_, table, weights, self._workers())
        if self.analysis is None:
            self._analysis_model = None
            self._imputations, convergence = sampler.by_bootstrap(seeds)
        else:
            sampler = sampler.unmerged()
            self._analysis_model, start = sampler.read_analysis(self.analysis, self.family, rng)
            self._imputations, convergence = sampler.by_augmentation(
                self._analysis_model, start, seeds, max_iter
            )
        self.n_iter_, self.converged_ = convergence
        return self

    def impute(self, X: Any) -> list[Any]:
        """Fill the missing values in each of ``n_imputations`` copies of the table.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The table, usually that of ``fit``.

        Returns
        -------
        list of frames, ndarrays or sparse matrices
            Each of the same library as X, with the same index, labels and dtypes. Identifiers,
            columns with no observed value, and levels that the fit never saw stay as they are.
            A Dask frame or a polars lazy frame gives lazy ones.
        """
        check_is_fitted(self)
        if is_lazy(X):
            fills = (partial(_one_copy, copy(self), each) for each in self._imputations)
            return [fill_by_partition(X, fill, []) for fill in fills]
        return self._copies(X, self._imputations)

    def _copies(self, X: Any, imputations: list[Imputation]) -> list[Any]:
        table = self._read(X)
        joint = self._joint
        if self._analysis_model is not None:  # its proposals do not check the observed values
            joint.warn_of_values(self._extended(table))
        common = table, self._rule_set, self._analysis_model, joint.integrator.method
        tasks = [(imputation, *common) for imputation in imputations]
        completions = self._workers().map(Imputation.complete, tasks, "draws")
        return [refill(X, table, values) for values in completions]

    def _check_arguments(self) -> tuple[int, int]:
        check_option("family", self.family, FAMILIES)
        if self.analysis is None:
            warn_if_unused(self, "without analysis", family=self.family, max_iter=self.max_iter)
        density = resolved(self.density)
        if isinstance(getattr(density, "estimator", None), CopulaDensity):
            raise TypeError(
                "density is frozen, but each imputation must fit its own. Pass the density itself."
            )
        return check_count("n_imputations", self.n_imputations), check_count(
            "max_iter", self.max_iter
        )

    def _extended(self, table: Table) -> Table:
        return self._rule_set.read(table)[1] if self._rule_set.constraints else table

    def _workers(self) -> Workers:
        return overridden(self._joint.integrator.workers, Workers.of(self))


def _one_copy(imputer: MultipleImputer, imputation: Imputation, X: Any) -> Any:
    return imputer._copies(X, [imputation])[0]
