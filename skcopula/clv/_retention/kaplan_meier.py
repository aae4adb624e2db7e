"""A model's hazards beside those of the data, on the same subscribers at risk."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._runtime import Array, warn
from ...exceptions import DataWarning
from .geometric import SubscriptionFit

_N_GROUPS, _N_BANDS, _MAX_RENEWALS = 100, 8, 20_000
_MIN_LEAVERS = 20  # that a band of tenures holds
_SIGNIFICANCE, _POOR_RATIO = 0.001, 1.3


class LifeTable(NamedTuple):
    """For renewals 1, 2, ...: who reached it, who left at it, and how many the model expects to."""

    at_risk: Array
    left: Array
    expected: Array

    @classmethod
    def of(
        cls, fit: SubscriptionFit, renewed: Array, ended: Array, betas: Array, weights: Array
    ) -> "LifeTable":
        """Subscribers of similar beta are taken together."""
        faced = (renewed + ended).astype(np.int64) * (weights > 0)
        size = min(int(faced.max()), _MAX_RENEWALS)
        left = np.bincount(np.minimum(faced, size + 1), weights * ended, size + 2)[1:-1]
        logs, times = np.log(betas), np.arange(size, dtype=float)
        groups = np.round((logs - logs.min()) / (np.ptp(logs) or 1) * _N_GROUPS)
        at_risk, expected = np.zeros(size), np.zeros(size)
        for rows in (groups == group for group in np.unique(groups[weights > 0])):
            counts = np.bincount(np.minimum(faced[rows], size), weights[rows], size + 1)
            reached, beta = (
                counts[::-1].cumsum()[-2::-1],
                np.average(betas[rows], None, weights[rows]),
            )
            at_risk += reached
            expected += reached * (1 - fit.survival(np.full(size, beta), times, np.ones(size)))
        return cls(at_risk, left, expected)

    def survival(self) -> tuple[Array, Array]:
        """The Kaplan-Meier curve and the model's, from 0 renewals on."""
        observed, fitted = (np.cumprod(1 - each / self.at_risk) for each in self[1:])
        return np.append(1, observed), np.append(1, fitted)

    def warn_if_poor(self, remedy: str) -> None:
        """Compare bands of tenure with about equal numbers of leavers, by a chi-squared test."""
        if (n_bands := min(_N_BANDS, int(self.left.sum() // _MIN_LEAVERS))) < 4:
            return
        mean = (self.left + self.expected) / 2
        bands = np.unique((mean.cumsum() - mean) * n_bands // mean.sum(), return_index=True)[1]
        left, expected = (np.add.reduceat(each, bands) for each in self[1:])
        variances = np.add.reduceat(self.expected * (1 - self.expected / self.at_risk), bands)
        statistic = np.sum((left - expected) ** 2 / np.maximum(variances, 1e-9))
        errors = np.abs(np.log((left + 1) / (expected + 1)))
        is_significant = stats.chi2.sf(statistic, max(bands.size - 2, 1)) < _SIGNIFICANCE
        if is_significant and errors.max() > np.log(_POOR_RATIO):
            worst = errors.argmax()
            first, last = bands[worst] + 1, np.append(bands, mean.size)[worst + 1]
            warn(
                f"The model fits the Kaplan-Meier curve poorly: {left[worst]:,.0f} subscribers "
                f"left at renewals {first} to {last}, where it expects {expected[worst]:,.0f}. See "
                f"skcopula.plotting.plot_retention. {remedy}",
                DataWarning,
            )
