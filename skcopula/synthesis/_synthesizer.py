"""The estimator of synthetic tables."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._joint.estimation.codings import check_width, margin_per_column
from .._reading.arguments import (
    check_count,
    check_flags,
    make_generator,
    warn_if_unused,
)
from .._reading.frames import Cells, Table, cells_of, decode_array, decode_frame, read_training
from .._reading.kinds import Kinds
from .._reading.labels import by_label, chosen_columns
from .._reading.lazy_logs import is_lazy
from .._reading.lazy_tables import sample_rows
from .._runtime import Array, RandomStateLike, Workers, all_or_nothing, show, stored
from ..density._base import CopulaDensity
from ..density._mixture import GaussianCopulaMixture, count_axes
from ..density._wrapping import DensityUser, fit_density, for_added_columns, generator_of
from ..exceptions import DataWarning, IdentificationWarning
from ..rules._base import Rule
from ..rules._rule_set import check_rules, read_rules, with_found_rules
from ._fit import Settings, fit_synthesis
from ._given import Given
from ._labels import anonymise
from ._model import SynthesisModel
from ._sampling import Sampler

# The default mixture sees rows x axes^2 up to this. The classifier sees more rows, at less cost.
_MIXTURE_PAIRS, _MIXTURE_ROWS = 1.5e7, (2000, 30_000)


@stored("_model rejection_rate_ suppressed_")
class CopulaSynthesizer(DensityUser):
    """Draw a table like the real one, which keeps its rules and leaves out what is rare.

    A copula density proposes rows. Totals, end dates and the like are computed by the rules, a
    second model draws the missing values, and a boosted classifier rejects rows in proportion to
    how unlike the real ones they are.

    This is not differential privacy. Identifiers, rare labels and extremes are removed, but the
    draws and the model still describe the real rows, and may show that a person is among them.

    Parameters
    ----------
    density : "mixture", None or copula density, default="mixture"
        The model that proposes rows. "mixture" is a ``GaussianCopulaMixture`` with empirical
        margins, and None a single Gaussian copula, which is quicker. Pass a density to set
        ``categorical`` or ``margins``.
    rules : "auto", None or list, default="auto"
        Rules from :mod:`skcopula.rules` that every draw keeps. "auto", alone or in the list, adds
        those that :func:`~skcopula.rules.find_rules` finds, in up to 300 columns.
    keep_missing : bool, default=True
        Whether values are missing where, and as often as, in the real table. If not, a value is
        missing only where a rule says that it does not apply.
    refine : "auto" or bool, default="auto"
        Whether to reject draws by a classifier's odds, and so match the margins too. "auto" uses a
        classifier only if it can tell draws from held-out real rows.
    min_count : int, default=5
        A label that fewer rows hold is neither drawn nor saved. Nor is an extreme that fewer rows
        reach. 1 keeps everything.
    identifiers : "auto", list of columns or dict, default="auto"
        The columns that get fake values: "fake-1", "fake-2", ..., or among numbers -1, -2, ...
        "auto" takes text of which most is rare, e-mail addresses, a person's id such as
        "customer_id", and other ids if most are rare. A list adds to those, and a dict such as
        ``{"account": True, "brand": False}`` decides for the columns that it names.
    oversampling : int, default=20
        The most proposals that refinement spends on a row, on average. Fewer are quicker.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds the fit and the draws.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    rules_ : list of rules
        Those that every draw keeps: the declared ones, and then those that were found.
    identifiers_ : list
        The columns that get fake values.
    suppressed_ : dict
        By column, the number of rows whose label was too rare to keep.
    rejection_rate_ : float
        The fraction of proposals that break a rule, or have a derived value outside its range.
    n_trees_ : int
        The number of trees that refine the draws.
    density_ : copula density
        The model of what the rules leave free. It may have more columns, such as a duration.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    skcopula.rules.find_rules : The rules of a table.
    skcopula.metrics.synthetic_report : How good the draws are, beside fresh real rows.
    skcopula.plotting.plot_synthetic : Synthetic beside real values.

    References
    ----------
    Azadi, S., Olsson, C., Darrell, T., Goodfellow, I. and Odena, A. (2019). Discriminator rejection
    sampling. *International Conference on Learning Representations*.

    Grover, A. and Ermon, S. (2018). Boosted generative models. *Proceedings of the AAAI Conference
    on Artificial Intelligence* 32(1).

    Examples
    --------
    >>> from skcopula import CopulaSynthesizer
    >>> from skcopula.datasets import load_bacon_and_eggs
    >>> X = load_bacon_and_eggs().assign(both=lambda X: X.bacon + X.eggs)
    >>> synthesizer = CopulaSynthesizer(None, random_state=0).fit(X)
    >>> synthesizer.rules_
    [Sum(['eggs', 'bacon'], total='both')]
    >>> draws = synthesizer.sample(100, given={"both": 3})
    >>> set(draws.bacon + draws.eggs)
    {3}
    """

    _model: SynthesisModel

    def __init__(
        self,
        density: Any = "mixture",
        *,
        rules: Any = "auto",
        keep_missing: bool = True,
        refine: str | bool = "auto",
        min_count: int = 5,
        identifiers: Any = "auto",
        oversampling: int = 20,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.density = density
        self.rules = rules
        self.keep_missing = keep_missing
        self.refine = refine
        self.min_count = min_count
        self.identifiers = identifiers
        self.oversampling = oversampling
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the table.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The real table: numbers, labels, dates and identifiers. NaN is a missing value. Of a
            Dask frame or a polars lazy frame, the labels and margins come from all rows, and the
            rest from a stratified sample.
        y : None
            Not used. A target belongs in X.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights, which count toward ``min_count``. So scale survey weights to a mean
            of 1.

        Returns
        -------
        self
        """
        settings, (declared, is_automatic) = self._settings(), read_rules(self.rules)
        warn_if_unused(self.fit, "on a synthesizer, whose target belongs in X", y=y)
        kinds = Kinds.of(self.density)._replace(identifiers="omit")
        given: Cells = []
        if is_lazy(check_width(X)):
            X, sample_weight, given = sample_rows(X, sample_weight, kinds, keep_cells=True)
        table, weights = read_training(self, X, sample_weight, kinds)
        table, is_counted = replace(table, values=table.rows(weights > 0)), weights > 0
        given = given or cells_of(X)
        cells, weights = [series[is_counted] for _, series in given], weights[is_counted]
        if weights.sum() < 2 * settings.min_count:
            raise ValueError(
                f"X has {weights.sum():g} samples, and min_count={settings.min_count} needs twice "
                "as many to hide each end of a column. Give more rows, or lower min_count."
            )
        check_rules(declared, table, weights)
        data = anonymise(table, weights, cells, settings.min_count, self._kinds(table, kinds))
        rules = with_found_rules(declared, table, weights, data.table) if is_automatic else declared
        rng = generator_of(self)
        fit = partial(self._fit_density, weights=weights, seed=int(rng.integers(2**31)))
        self._model, self.density_, self.rejection_rate_ = fit_synthesis(
            data, weights, declared, rules, fit, settings, rng
        )
        self.suppressed_ = data.suppressed
        return self

    @property
    def rules_(self) -> list[Rule]:
        """The rules that every draw keeps."""
        return self._fitted().rules.rules

    @property
    def identifiers_(self) -> list[Any]:
        """The columns that get fake values."""
        return [column.label for column in self._fitted().columns if column.role == "identifier"]

    @property
    def n_trees_(self) -> int:
        """The number of trees that refine the draws."""
        return len(refinement.trees) if (refinement := self._fitted().refinement) else 0

    def sample(
        self,
        n_samples: int = 1,
        *,
        given: Mapping[Any, Any] | None = None,
        random_state: RandomStateLike = None,
    ) -> Any:
        """Draw rows, in batches whose memory does not grow with their number.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        given : dict, optional
            Conditions by column: a value, a set of values, or a closed range ``(low, high)`` with
            None for an open end. The value NaN asks for rows in which the column is missing.
        random_state : int, Generator or RandomState, optional
            The seed. By default the estimator's, so that every call gives the same rows.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_features)
            A pandas frame with the fitted names and dtypes, if the model was fitted on a frame. A
            categorical lists its common levels alone. Fake identifiers start at 1 in every call.

        Raises
        ------
        ValueError
            If the conditions contradict the rules, or next to no draw meets them.
        """
        model, joint, n_samples = self._fitted(), self._joint, check_count("n_samples", n_samples)
        rng = generator_of(self) if random_state is None else make_generator(random_state)
        workers, sampler = Workers.of(self), Sampler.of(model, joint, bool(self.keep_missing))
        if (conditions := Given.read(given, model, joint)).sets:
            sampler = sampler.under(conditions, self.oversampling, rng)
        values = sampler.sample(n_samples, rng, workers)
        for j in (j for j, column in enumerate(model.columns) if column.role == "identifier"):
            values[:, j] += np.arange(1, n_samples + 1)
        return (decode_frame if joint.from_frame else decode_array)(values, model.columns)

    def _fitted(self) -> SynthesisModel:
        check_is_fitted(self)
        return self._model

    def _settings(self) -> Settings:
        check_flags(keep_missing=self.keep_missing)
        is_auto = isinstance(self.refine, str) and self.refine == "auto"
        if not (is_auto or isinstance(self.refine, bool | np.bool_)):
            raise ValueError(f"refine={show(self.refine)} is not known. Use 'auto', True or False.")
        if not self.refine:
            warn_if_unused(self, "with refine=False", oversampling=self.oversampling)
        return Settings(
            check_count("min_count", self.min_count),
            None if is_auto else bool(self.refine),
            check_count("oversampling", self.oversampling, 2),
            isinstance(self.density, str),
            Workers.of(self),
        )

    def _kinds(self, table: Table, kinds: Kinds) -> list[bool | None]:
        """Whether each column is an identifier, or None where its values decide."""
        labels = [column.label for column in table.columns]
        if (decided := by_label(labels, self.identifiers, "identifiers")) is None:
            listed = chosen_columns(labels, self.identifiers, "identifiers") or []
            decided = {j: True for j, is_listed in enumerate(listed) if is_listed}
        check_flags(**{f"identifiers[{show(labels[j])}]": flag for j, flag in decided.items()})
        named = kinds.named(labels)
        return [decided.get(j, False if is_named else None) for j, is_named in enumerate(named)]

    def _fit_density(self, table: Table, weights: Array, seed: int) -> CopulaDensity:
        labels = [column.label for column in table.columns]
        density, workers = self.density, Workers.of(self)
        if isinstance(density, CopulaDensity) or not isinstance(density, str | None):
            density = for_added_columns(
                density, labels[: self.n_features_in_], len(labels) - self.n_features_in_
            )
            return fit_density(_without_unused_margins(density, table), table, weights, workers)
        if density == "mixture":
            density = GaussianCopulaMixture(
                margins="empirical",
                discrete=[column.role == "ordered" for column in table.columns],
                max_samples=int(
                    np.clip(_MIXTURE_PAIRS / max(count_axes(table), 1) ** 2, *_MIXTURE_ROWS)
                ),
                random_state=seed,
            )
        # These warnings concern estimates that the user never sees, from cells that were blanked.
        with warnings.catch_warnings():
            for category in DataWarning, IdentificationWarning:
                warnings.simplefilter("ignore", category)
            return fit_density(density, table, weights, workers)


def _without_unused_margins(density: Any, table: Table) -> Any:
    """Refuse a margin that was named for a column that the density does not draw."""
    margins = getattr(density, "margins", "auto")
    if isinstance(margins, Mapping | list | tuple):
        specs = margin_per_column(margins, [column.label for column in table.columns])
        for column, spec in zip(table.columns, specs, strict=True):
            if column.role == "identifier" and not (isinstance(spec, str) and spec == "auto"):
                raise ValueError(
                    f"{column} is an identifier or is computed by a rule, so it cannot have the "
                    f"margin {spec!r}. Give it 'auto', or change the rules."
                )
    return density
