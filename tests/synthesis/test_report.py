"""The report's figures against SciPy, brute force, and generators whose faults are known."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from skcopula import CopulaSynthesizer
from skcopula.exceptions import DataWarning
from skcopula.metrics import synthetic_report


def table(n_rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n_rows)
    return pd.DataFrame(
        {
            "x": x,
            "y": 5 * x + rng.normal(size=n_rows),
            "z": rng.exponential(size=n_rows),
            "<b>kind": np.array([*"abc"])[np.digitize(x + rng.normal(0, 0.3, n_rows), [-0.5, 0.5])],
        }
    )


TRAIN, HOLDOUT, FRESH = (table(400, seed) for seed in range(3))


def test_the_figures_against_their_definitions():
    drawn = FRESH.assign(z=FRESH.z + 0.3 * FRESH.x)
    report = synthetic_report(TRAIN, drawn, HOLDOUT)
    assert list(report.index) == [
        "shape_error",
        "trend_error",
        "detection_auc",
        "dcr_share",
        "copies",
    ]
    for side, rows in ("synthetic", drawn), ("real", HOLDOUT):
        shapes = [stats.ks_2samp(TRAIN[label], rows[label]).statistic for label in "xyz"]
        counts = TRAIN["<b>kind"].value_counts() - rows["<b>kind"].value_counts()
        assert report.at["shape_error", side] == pytest.approx(
            np.mean([*shapes, counts.abs().sum() / 800])
        )
    pairs = report.worst_pairs.synthetic
    assert pairs["x", "z"] == pytest.approx(abs(TRAIN.x.corr(TRAIN.z) - drawn.x.corr(drawn.z)) / 2)
    edges = np.linspace(TRAIN.y.min(), TRAIN.y.max(), 11)[1:-1]
    first, second = (pd.crosstab(np.digitize(X.y, edges), X["<b>kind"]) for X in (TRAIN, drawn))
    assert pairs["y", "<b>kind"] == pytest.approx(
        first.sub(second, fill_value=0).abs().sum().sum() / 800
    )
    assert report.at["trend_error", "synthetic"] == pytest.approx(pairs.mean())
    ranges = [*np.ptp(TRAIN[[*"xyz"]], axis=0), 1, 1, 1]
    train, holdout, rows = (
        pd.get_dummies(X, dtype=float) / ranges for X in (TRAIN, HOLDOUT, drawn)
    )
    near, far = (cdist(rows, records, "cityblock").min(axis=1) for records in (train, holdout))
    assert report.at["dcr_share", "synthetic"] == pytest.approx(np.mean(near < far))
    assert report.worst_columns.index[0] == "z"


def test_fresh_rows_score_as_real_ones():
    report = synthetic_report(TRAIN, FRESH, HOLDOUT, target="y")
    np.testing.assert_allclose(report.loc[["detection_auc", "dcr_share"]], 0.5, atol=0.08)
    assert report.loc["utility"].between(0.9, 0.975).all()  # the true R^2 is 25 / 26
    assert report.loc["copies"].tolist() == [0, 0]


@pytest.mark.slow
def test_independent_columns_have_the_shape_and_nothing_else(rng):
    report = synthetic_report(TRAIN, TRAIN.apply(rng.permutation), HOLDOUT, target="<b>kind")
    assert report.at["shape_error", "synthetic"] == pytest.approx(0)
    assert report.at["detection_auc", "synthetic"] > 0.85
    assert report.at["utility", "synthetic"] < 0.7 < 0.9 < report.at["utility", "real"]
    assert report.worst_pairs.index[0] in [("x", "y"), ("x", "<b>kind")]


@pytest.mark.slow
def test_copies_and_near_copies_are_seen():
    report = synthetic_report(TRAIN, pd.concat([TRAIN[:100], FRESH[:300]]), HOLDOUT)
    assert report.at["copies", "synthetic"] == 0.25
    report = synthetic_report(TRAIN, TRAIN.assign(z=TRAIN.z + 1e-4), HOLDOUT)
    assert report.synthetic[["copies", "dcr_share"]].tolist() == [0, 1]
    with pytest.warns(DataWarning, match="also in train"):
        synthetic_report(TRAIN, FRESH, TRAIN)


def test_lost_missing_values_are_seen():
    train, holdout = (X.assign(z=X.z.mask(X.x > 0)) for X in (TRAIN, HOLDOUT))
    report = synthetic_report(train, FRESH, holdout)
    assert report.at["detection_auc", "synthetic"] > 0.7
    rates = report.worst_columns.loc["z", ["missing_synthetic", "missing_train"]]
    assert rates.tolist() == [0, (TRAIN.x > 0).mean()]


@pytest.mark.slow
def test_identifiers_are_left_out_and_columns_matched_by_name():
    train, holdout = (
        X.assign(id=start + X.index, name=[f"N{start + k}" for k in X.index])
        for X, start in [(TRAIN, 0), (HOLDOUT, 400)]
    )
    drawn = CopulaSynthesizer(None, random_state=0).fit(train).sample(400)
    report = synthetic_report(pl.from_pandas(train), drawn.iloc[:, ::-1], holdout)
    assert report.identifiers == ["id", "name"]
    pd.testing.assert_frame_equal(report, synthetic_report(TRAIN, drawn[list(TRAIN)], HOLDOUT))


def test_it_displays_the_worst_matches_with_names_as_text():
    report = synthetic_report(TRAIN, FRESH, HOLDOUT)
    assert "Pairs that match worst" in repr(report)
    assert "&lt;b&gt;kind" in report._repr_html_()
    assert "<b>kind" not in report._repr_html_()
    assert "dcr_share" in repr(report.round(2))
    assert "dcr_share" in report.T._repr_html_()


@pytest.mark.parametrize(
    ("synthetic", "target", "message"),
    [
        (FRESH.drop(columns="z"), None, "'z'"),
        (FRESH.assign(more=1), None, "'more'"),
        (FRESH[:3], None, "synthetic has 3 rows"),
        (FRESH, "w", "target.*'w'"),
    ],
    ids=range(4),
)
def test_bad_input(synthetic, target, message):
    with pytest.raises(ValueError, match=message):
        synthetic_report(TRAIN, synthetic, HOLDOUT, target)


def test_intervals_are_compared_with_their_text(rng):
    X = pd.DataFrame({"x": rng.normal(size=60), "band": pd.cut(np.arange(60) % 3, 3)})
    as_text = X.assign(band=X.band.cat.rename_categories(str))
    report = synthetic_report(X[:30], as_text[:30], X[30:])
    assert report.loc[["shape_error", "copies"], "synthetic"].tolist() == pytest.approx([0, 1])
