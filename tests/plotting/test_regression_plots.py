import numpy as np
import pytest
from joint_truth import simulate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcopula import JointRegressor
from skcopula.plotting import plot_coefficients, plot_quantile_residuals


def test_residuals_leave_the_diagonal_under_the_wrong_family(rng):
    X, y = simulate(["log_normal", "log_normal"], 3000, rng)
    y.columns = ["$right$", "wrong"]
    model = make_pipeline(StandardScaler(), JointRegressor({"wrong": "normal"})).fit(X, y)
    axes = plot_quantile_residuals(model, X, y)
    assert [ax.get_title() for ax in axes] == [r"\$right\$", "wrong"]
    right, wrong = (np.abs(np.subtract(*ax.lines[1].get_data())).mean() for ax in axes)
    assert right < 0.1 < 0.3 < wrong
    axes[0].figure.canvas.draw()
    with pytest.raises(ValueError, match="axes has 2 entries"):
        plot_quantile_residuals(model, X, y, outcomes="wrong", axes=axes)


def test_the_slopes_of_a_joint_regression(rng):
    model = JointRegressor().fit(*simulate(["hurdle_gamma", "ordered_probit"], 400, rng))
    ax = plot_coefficients(model)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["u: nonzero[a]", "u: nonzero[b]", "u: a", "u: b", "v: a", "v: b"]
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), model.summary().estimate[names])
    assert len(plot_coefficients(model, outcomes="v").get_yticks()) == 2
