import numpy as np
import pytest

from skcopula import BundleValuationCopula, plotting
from skcopula.datasets import make_baskets


def test_demand_and_profit():
    prices, purchases = (
        t.set_axis([r"$\x{$", "_b"], axis=1) for t in make_baskets(3000, random_state=0)
    )
    model = BundleValuationCopula().fit(prices, purchases)
    ax = plotting.plot_demand(model)
    np.testing.assert_allclose(
        ax.containers[1][0].get_ydata().astype(float), purchases["_b"].groupby(prices["_b"]).mean()
    )
    assert len(ax.get_legend().get_texts()) == 2

    curves = plotting.plot_bundle_profit(model, [100, 100], [60, 60]).lines
    for curve, each in zip(
        curves,
        (model, BundleValuationCopula(copula="independence").fit(prices, purchases)),
        strict=False,
    ):
        percent, change = curve.get_xydata()[20]
        profits = each.expected_profit([100, 100], [200 - 2 * percent, 200], [60, 60])
        assert change == pytest.approx(100 * (profits[0] / profits[1] - 1), abs=1e-3)
