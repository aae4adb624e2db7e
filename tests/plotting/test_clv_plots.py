import sys

import numpy as np
import pytest

from skcopula import ParetoNBDRegressor, plotting
from skcopula.clv import summarize_transactions
from skcopula.datasets import make_transactions
from skcopula.exceptions import DataWarning

END = {"calibration_end": "2024-12-31"}


@pytest.fixture(scope="module")
def case():
    log, truth = make_transactions(4000, return_truth=True, random_state=0)
    X = summarize_transactions(log, "customer", "date", merge=None, **END)
    return truth, log, X.join(log.groupby("customer")[["member", "age"]].first())


def test_frequency_fit_of_the_true_model(case):
    data, model = (
        [bar.get_height() for bar in bars]
        for bars in plotting.plot_frequency_fit(case[0], case[2]).containers
    )
    assert sum(data) == 4000 == pytest.approx(sum(model))
    assert (np.abs(np.subtract(data, model)) < 4 * np.sqrt(model)).all()


def test_tracking_of_the_true_model(case):
    truth, log, X = case
    data, model, _ = plotting.plot_tracking(
        truth, log, "customer", "date", merge=None, X=X, **END
    ).lines
    assert data.get_ydata()[-1] == len(log) - 4000
    np.testing.assert_allclose(model.get_ydata()[20:], data.get_ydata()[20:], rtol=0.08)


def test_calibration_against_holdout_of_the_true_model(case):
    data, model = plotting.plot_calibration_holdout(case[0], case[2], max_frequency=3).lines
    assert data.get_ydata()[0] == case[2].query("frequency == 0").frequency_holdout.mean()
    np.testing.assert_allclose(model.get_ydata(), data.get_ydata(), rtol=0.25)


def test_alive_map_and_history():
    model = ParetoNBDRegressor.from_params(0.55, 10.58, 0.61, 11.67)
    alive = plotting.plot_alive_map(model, T=60).images[0].get_array()
    assert alive[30, 1] == pytest.approx(model.predict_proba([[2, 30.5, 60]])[0, 1])
    curve = plotting.plot_customer_history(model, [4, 30], 50).lines[0].get_ydata()
    assert (curve[0], curve[-1]) == pytest.approx((1, model.predict_proba([[2, 30, 50]])[0, 1]))


def test_without_matplotlib_the_error_says_what_to_install(case, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plotting.plot_frequency_fit(case[0], case[2])


def test_tracking_takes_the_unit_and_the_formats():
    log = make_transactions(400, random_state=0)
    days = summarize_transactions(log, "customer", "date", unit="D")
    model = ParetoNBDRegressor().fit(days)
    written = log.assign(date=log.date.dt.strftime("%y/%m/%d"), amount="1,250")
    columns, formats = ("customer", "date", "amount"), {"date_format": "%y/%m/%d", "decimal": "."}
    data, expected = plotting.plot_tracking(model, written, *columns, **formats).lines
    assert expected.get_ydata()[-1] == pytest.approx(data.get_ydata()[-1], rel=0.15)
    with pytest.warns(DataWarning, match="fitted in days"):
        plotting.plot_tracking(model, log, *columns, unit="W")
    with pytest.warns(DataWarning, match="Pass the model's unit"):
        plotting.plot_tracking(ParetoNBDRegressor().fit(days * [1, 1.1, 1.1]), log, *columns)
