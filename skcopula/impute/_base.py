"""What the imputers share: reading a table, and fitting a density under rules."""

from functools import partial
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._joint.estimation.codings import check_width
from .._reading.columns import Column
from .._reading.frames import Table, read_table, read_training, record_features
from .._reading.kinds import Kinds
from .._reading.lazy_logs import is_lazy
from .._reading.lazy_tables import sample_rows
from .._reading.missing_codes import blank_out
from .._runtime import Workers, stored
from ..density._wrapping import DensityUser, fit_density, for_added_columns
from ..rules._base import Rule
from ..rules._rule_set import RuleSet, check_rules, read_rules, with_found_rules


@stored("_rule_set")
class Imputer(DensityUser):
    """The density is that of the rules' extended table, with all that they imply filled in."""

    rules: Any
    missing_values: Any
    _rule_set = RuleSet()  # older files have none

    @property
    def rules_(self) -> list[Rule]:
        """The rules that the fills keep."""
        check_is_fitted(self)
        return self._rule_set.rules

    def _training_rows(self, X: Any, sample_weight: Any) -> tuple[Any, Any]:
        """X without its codes for missing values, or a lazy frame's sample, and the weights."""
        if not is_lazy(check_width(X)):
            return blank_out(X, self.missing_values), sample_weight
        prepare = partial(blank_out, missing_values=self.missing_values)
        return sample_rows(X, sample_weight, Kinds.of(self.density), prepare)[:2]

    def _fit_density(
        self, X: Any, sample_weight: Any, workers: Workers, differences: bool = True
    ) -> None:
        """Fit what :meth:`_training_rows` gave."""
        density = self.density
        declared, is_automatic = read_rules(self.rules)
        self._rule_set = RuleSet()
        if declared or is_automatic:
            table, sample_weight = read_training(self, X, sample_weight, Kinds.of(density))
            is_counted = sample_weight > 0
            counted = Table(table.rows(is_counted), table.columns, table.from_frame)
            check_rules(declared, counted, weights := sample_weight[is_counted])
            rules = with_found_rules(declared, counted, weights) if is_automatic else declared
            self._rule_set = RuleSet.fit(rules, counted, weights, differences)
            labels = [column.label for column in table.columns]
            density = for_added_columns(density, labels, len(self._rule_set.added))
            X = self._rule_set.read(table)[1]
        with self._rule_set.without_explained_warnings():
            self.density_ = fit_density(density, X, sample_weight, workers)
        record_features(self, [column.label for column in self._columns])

    @property
    def _columns(self) -> list[Column]:
        """The user's columns."""
        columns = self._joint.columns
        return columns[: len(columns) - len(self._rule_set.added)]

    def _read(self, X: Any) -> Table:
        columns = self._columns
        return read_table(self, blank_out(X, self.missing_values), columns)

    def _read_training_rows(self, X: Any) -> Table:
        return X if isinstance(X, Table) else read_table(self, X, self._columns)
