"""Fitting the joint distribution within groups."""

from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._latent.fitting.repair import to_correlation
from .._numerics.chains import diagnose_matrices
from .._numerics.inference import explain_infinite_errors, summary_of_draws, summary_table
from .._numerics.tally import distinct_rows
from .._reading.arguments import check_count, check_option, check_weights, make_generator
from .._reading.frames import record_features
from .._reading.labels import check_row_order, find_columns
from .._reading.records import Records
from .._runtime.fits import stored
from .._runtime.messages import show, warn
from .._runtime.parallel import Workers
from .._runtime.typing import Array, RandomStateLike
from ..exceptions import DataWarning
from ._brackets import market_moments
from ._correlation import covariance_root, errors_from, information, maximize_correlation, run_chain
from ._customers import check_for_groups, check_scale, locate_variables
from ._groups import find_groups, learn_groups
from ._learn import learn_marginals
from ._marginals import GroupMarginals
from ._survey import check_agreement, check_overlap, pooled_moments, read_survey
from ._survey_likelihood import Groups, SurveyLikelihood
from ._variables import Variable

ASSUMPTIONS = ("equal_correlation", "equal_covariance", "group_average")
_MOST_VARIABLES = 30


@stored(
    "_errors _from_frame group_at=_group _labels _market_correlation _mean _positions _std "
    "_covariance "
)
class WithinGroupModel(BaseEstimator):
    """A multivariate normal for each group, and one more for the market as a whole."""

    def __init__(
        self,
        *,
        marginals: GroupMarginals | None = None,
        survey: Any = None,
        survey_weight: Any = None,
        group: Any = None,
        assumption: str = "equal_correlation",
        method: str = "ml",
        output: str = "original",
        handle_unknown: str = "market",
        keep_group: bool = False,
        log: Any = (),
        n_draws: int = 1000,
        n_burnin: int = 100,
        n_chains: int = 2,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.marginals = marginals
        self.survey = survey
        self.survey_weight = survey_weight
        self.group = group
        self.assumption = assumption
        self.method = method
        self.output = output
        self.handle_unknown = handle_unknown
        self.keep_group = keep_group
        self.log = log
        self.n_draws = n_draws
        self.n_burnin = n_burnin
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the within-group correlations, from the survey if there is one, else from X.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers: their group, and the variables known of them.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights of the customers.

        Returns
        -------
        self
        """
        for name in ("correlation_", "correlation_draws_", "rhat_", "ess_"):
            self.__dict__.pop(name, None)
        check_option("assumption", self.assumption, ASSUMPTIONS)
        check_option("method", self.method, ("ml", "mcmc"))
        check_option("output", self.output, ("original", "log"))
        check_option("handle_unknown", self.handle_unknown, ("market", "error"))
        table = Records(X, self)
        check_row_order(X, sample_weight=sample_weight)
        weights = check_weights(sample_weight, table.n_rows)
        self._learn_layout(table, weights)
        marginals = self.marginals_
        std, size = marginals._std, len(marginals._variables)
        if self.survey is not None or self.assumption == "group_average":
            self._bounds(table)  # X plays no part in the fit, but its faults should show now
        if self.assumption == "group_average":
            self._errors = np.zeros(size * (size - 1) // 2)
            self._covariance = np.diag(self._errors)
            return self._finish(np.eye(size), marginals._mean, std)

        groups = Groups(
            marginals._mean, marginals._std, marginals._population / marginals._population.sum()
        )
        noise = marginals._noise
        if self.survey is None:
            lower, upper, weights = self._own_rows(table, weights)
        else:
            lower, upper, weights = read_survey(self.survey, self.survey_weight, marginals)
            check_overlap(
                lower, upper, marginals._names, "the survey", "Add respondents who answer both."
            )
            check_agreement(lower, upper, weights, marginals)
        if self.assumption == "equal_covariance":
            mean, pooled = pooled_moments(lower, upper, weights, marginals)
            groups, std = (
                Groups(mean[None], pooled[None], np.ones(1)),
                np.tile(pooled, (len(std), 1)),
            )
        elif self.survey is None:  # those rows are already standardised within their groups
            groups = Groups(np.zeros((1, size)), np.ones((1, size)), np.ones(1))
        if groups.share.size != len(noise) or self.survey is None:
            noise = np.zeros((1, size, 3))
        likelihood = SurveyLikelihood(lower, upper, weights, self._workers())
        return self._finish(self._estimate(likelihood, groups, noise), marginals._mean, std)

    def summary(self) -> pd.DataFrame:
        """Tabulate the within-group correlations.

        With ``method="ml"`` the standard errors take the groups' moments as known.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, and 95% ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        variables, (first, second) = (
            self.marginals_._names,
            np.triu_indices(len(self.correlation_), 1),
        )
        names = [
            f"corr({variables[i]}, {variables[j]})" for i, j in zip(first, second, strict=True)
        ]
        if hasattr(self, "correlation_draws_"):
            return summary_of_draws(names, self.correlation_draws_[:, :, first, second])
        table = summary_table(
            names, self.correlation_[first, second], self._errors, ["correlation"] * len(names)
        )
        return explain_infinite_errors(table)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "correlation_")

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, self.verbose)

    def _learn_layout(self, table: Records, weights: Array) -> None:
        """Set ``marginals_``, and the positions in X of the group and of each variable."""
        self._labels, self._from_frame = table.labels, table.from_frame
        record_features(self, table.labels)
        self._group = None if self.group is None else table.find(self.group, "group")
        others = [j for j in range(len(table.labels)) if j != self._group]
        if self.marginals is not None and not isinstance(self.marginals, GroupMarginals):
            raise TypeError(
                "marginals must be built with GroupMarginals.from_moments or from_bins."
            )
        names = (
            [table.labels[j] for j in others] if self.marginals is None else self.marginals._names
        )
        if not 1 <= len(names) <= _MOST_VARIABLES:
            raise ValueError(
                f"There are {len(names)} variables, and the model takes 1 to {_MOST_VARIABLES}. "
                "For wide tables use CopulaImputer."
            )
        self._positions: list[int | None] = list(others)
        if self.marginals is not None:
            self.marginals_ = deepcopy(self.marginals)
            self._positions = locate_variables(table, others, names)
            if self._group is None and len(self.marginals_._keys) > 1:
                spare = [j for j in others if j not in self._positions]
                check_for_groups(table, spare, self.marginals_)
            return

        logged = find_columns(names, self.log, "log")
        variables = [Variable(name, j in logged) for j, name in enumerate(names)]
        values = np.column_stack(
            [
                v.to_normal_scale(table.numbers(j, gaps=True))
                for v, j in zip(variables, others, strict=True)
            ]
        )
        codes, _, labels = (
            (np.zeros(table.n_rows, int), [], ["all"])
            if self._group is None
            else learn_groups(table.series[self._group])
        )
        if not (weights[codes >= 0] > 0).any():
            raise ValueError(
                f"Column {show(self.group)} names no group. Fill it, or set group=None."
            )
        rows = np.column_stack([values, codes])[weights > 0]
        first, inverse = distinct_rows(rows)  # sums then come out the same in any row order
        merged = np.bincount(inverse, weights[weights > 0])
        self.marginals_ = learn_marginals(
            rows[first, :-1], rows[first, -1].astype(int), merged, labels, variables
        )

    def _own_rows(self, table: Records, weights: Array) -> tuple[Array, Array, Array]:
        """X in place of a survey. Its groups are known, so it can be standardised within them."""
        codes, (lower, upper) = self._find_groups(table, report=False), self._bounds(table)
        kept = (codes >= 0) & (weights > 0)
        lower, upper, codes = lower[kept], upper[kept], codes[kept]
        if self.marginals is not None:
            remedy = "Pass a survey (a saved model has none), or set assumption='group_average'."
            check_overlap(lower, upper, self.marginals_._names, "X", remedy)
        constant = (lower == upper).any(axis=0) & (
            np.where(lower == upper, lower, np.inf).min(axis=0)
            == np.where(lower == upper, lower, -np.inf).max(axis=0)
        )
        lower[:, constant], upper[:, constant] = -np.inf, np.inf
        if self.assumption == "equal_correlation":
            lower, upper = (
                (bound - self.marginals_._mean[codes]) / self.marginals_._std[codes]
                for bound in (lower, upper)
            )
        return lower, upper, weights[kept]

    def _estimate(self, likelihood: SurveyLikelihood, groups: Groups, noise: Array) -> Array:
        matrix = maximize_correlation(likelihood, groups, self._workers())
        observed = information(likelihood, groups, matrix)
        self._errors, root = errors_from(observed), covariance_root(observed)
        self._covariance = root @ root.T
        if self.method == "ml" or len(matrix) == 1:
            return matrix
        lengths = check_count("n_burnin", self.n_burnin, 0), check_count("n_draws", self.n_draws)
        seeds = make_generator(self.random_state).integers(
            2**63, size=check_count("n_chains", self.n_chains)
        )
        likelihood.workers = Workers()
        tasks = [
            (likelihood, groups, noise, matrix, observed, lengths, int(seed)) for seed in seeds
        ]
        self.correlation_draws_ = np.array(self._workers().map(run_chain, tasks, "chains"))
        self.rhat_, self.ess_ = diagnose_matrices(self.correlation_draws_, self.marginals_._names)
        return self.correlation_draws_.mean(axis=(0, 1))

    def _finish(self, correlation: Array, mean: Array, std: Array) -> Self:
        """Add the market as a last group, with the moments of all groups together."""
        shares = self.marginals_._population / self.marginals_._population.sum()
        middle, spread = market_moments(mean, std, shares)
        offsets = mean - middle
        covariance = (offsets.T * shares) @ offsets + correlation * ((std.T * shares) @ std)
        self._market_correlation = to_correlation(covariance)
        if self.assumption != "equal_correlation":
            self._market_correlation = correlation
            spread = std[0] if self.assumption == "equal_covariance" else spread
        self._mean, self._std = np.vstack([mean, middle]), np.vstack([std, spread])
        self.correlation_ = correlation
        return self

    def _table(self, X: Any) -> Records:
        check_is_fitted(self)
        table = Records(X, self)
        table.align(self, self._labels)
        return table

    def _find_groups(self, table: Records, report: bool = True) -> Array:
        """Each row's group, with -1 for the market."""
        if self._group is None:
            return np.full(table.n_rows, 0 if len(self.marginals_._keys) == 1 else -1)
        codes = find_groups(table.series[self._group], self.marginals_._keys)
        if self.handle_unknown == "error":
            table.refuse(
                codes < 0,
                self._group,
                "That group is not in the tables. Add it, or set handle_unknown='market'.",
            )
        elif report and (codes < 0).any():
            example = table.series[self._group].iloc[int((codes < 0).argmax())]
            warn(
                f"{(codes < 0).sum()} rows have a group that is missing or not in the tables, such "
                f"as {show(example)}. They get the market's conditional average.",
                DataWarning,
            )
        return codes

    def _bounds(self, table: Records) -> tuple[Array, Array]:
        shape = table.n_rows, len(self._positions)
        lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
        for j, (variable, position) in enumerate(
            zip(self.marginals_._variables, self._positions, strict=True)
        ):
            if position is not None:
                lower[:, j], upper[:, j] = variable.read(table.series[position], "X")
        check_scale(lower, upper, self.marginals_)
        return lower, upper
