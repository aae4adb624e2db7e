from itertools import combinations

import numpy as np
import pytest

from skcopula import CensoredCopulaGraphicalModel, plotting
from skcopula.datasets import make_site_visits


def test_a_hundred_labels_do_not_overlap_and_negative_edges_are_dashed():
    _, truth = make_site_visits(1, 100, return_truth=True, random_state=0)
    ax = plotting.plot_graph(truth)
    ax.figure.canvas.draw()
    assert not any(
        a.overlaps(b) for a, b in combinations([text.get_window_extent() for text in ax.texts], 2)
    )
    negative = (truth.edges().partial_correlation[: len(ax.lines)] < 0).tolist()
    assert [line.get_linestyle() == "--" for line in ax.lines] == negative
    assert any(negative)


@pytest.mark.parametrize("size", [1, 2, 6])
def test_a_graph_without_edges_draws(size):
    model = CensoredCopulaGraphicalModel(alpha=5).fit(make_site_visits(200, size, random_state=0))
    ax = plotting.plot_graph(model)
    assert (len(ax.lines), len(ax.texts)) == (0, size)


def test_labels_stay_text():
    X = make_site_visits(500, 3, random_state=0).set_axis([r"$\frac{$", "$5 to $9", "<b>"], axis=1)
    model = CensoredCopulaGraphicalModel().fit(X)
    assert plotting.plot_graph(model).texts[1].get_text() == r"\$5 to \$9"
    plotting.plot_correlation(model)
    plotting.plot_margin(model, X, 0)
    plotting.plot_pairs(model, X)


def test_the_true_model_lies_on_its_data():
    X, truth = make_site_visits(8000, 6, return_truth=True, random_state=0)
    data, model = (line.get_ydata() for line in plotting.plot_margin(truth, X, "site_1").lines)
    np.testing.assert_allclose(data, model, atol=0.015)
    simulated, observed = (
        plotting.plot_row_sums(truth, X, random_state=0).lines[0].get_xydata()[7000]
    )
    assert simulated == pytest.approx(observed, rel=0.25)
    np.testing.assert_array_equal(
        plotting.plot_correlation(truth, cluster=False).images[0].get_array(), truth.correlation_
    )
    assert plotting.plot_pairs(truth, X, [("site_1", 2)]).shape == (2, 1)
