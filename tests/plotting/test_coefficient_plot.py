import numpy as np

from skcopula import RandomInterceptRegressor, plotting
from skcopula.datasets import make_masked_customers


def test_coefficients_are_drawn_under_their_names():
    data = make_masked_customers(10, random_state=0)
    model = RandomInterceptRegressor(group="zip").fit(
        data.X.rename(columns={"income": "$ in $"}), data.y
    )
    ax = plotting.plot_coefficients(model)
    np.testing.assert_array_equal(ax.containers[0][0].get_xdata().astype(float), model.coef_)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["age", r"\$ in \$"]
