"""What the baskets earned at some prices, which checks the model's baseline profit."""

from typing import NamedTuple

import numpy as np

from ..._runtime import Array

_MATERIAL_ERROR, _STANDARD_ERRORS = 0.1, 1.96


class ObservedProfit(NamedTuple):
    """Profits per basket. Each item counts over the baskets that faced its price."""

    observed: float  # NaN if a price was never charged
    fitted: float  # the model's for the same baskets, with their covariates
    std_error: float  # of ``observed``

    @classmethod
    def at(cls, sales: list[Array], prices: Array, costs: Array) -> "ObservedProfit":
        """From each item's table of ``rates_by_price``."""
        totals = np.zeros(3)
        for table, price, unit_profit in zip(sales, prices, prices - costs, strict=True):
            rows = table[np.abs(table[:, 0] - price) <= 1e-6 * price]  # allows for float32
            if not rows.size:
                return cls(np.nan, np.nan, np.nan)
            rates = np.average(rows[:, 2:], axis=0, weights=rows[:, 1])
            variance = (rates * (1 - rates)).max() / rows[:, 1].sum()
            totals += [*(unit_profit * rates), unit_profit**2 * variance]
        return cls(float(totals[0]), float(totals[1]), float(np.sqrt(totals[2])))

    def differs_from(self, profit: float) -> bool:
        """Whether it does so by more than sampling error, and by more than 10%."""
        least = max(_STANDARD_ERRORS * self.std_error, _MATERIAL_ERROR * abs(self.observed))
        return bool(abs(profit - self.observed) > least)

    def describe(self, baseline: float, is_flexible: bool) -> list[str]:
        """A sentence if the model misses it, for the same baskets and at its ``baseline``.

        ``is_flexible`` says that curves of any shape were tried.
        """
        if not (self.differs_from(baseline) and self.differs_from(self.fitted)):
            return []
        remedy = "Add" if is_flexible else "Refit with margins='auto', or add"
        return [
            f"The model's profit with no bundle is {baseline:.3g} a basket, but the baskets earned "
            f"{self.observed:.3g} at these prices. {remedy} covariates for seasons and promotions."
        ]
