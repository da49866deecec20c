import matplotlib
import numpy as np
import pytest
from cases import FIRM
from numpy.testing import assert_allclose

from p15models import P1Model, P15Model, datasets

matplotlib.use("Agg")
from matplotlib import pyplot  # noqa: E402


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("a plot called show()"))
    yield
    pyplot.close("all")


@pytest.fixture(scope="module", params=["p1.5", "p1"])
def res(request):
    firm = datasets.make_firm()
    return (P15Model.from_formula(FIRM, firm) if request.param == "p1.5" else P1Model(firm)).fit()


def test_coefficients_are_drawn_at_their_intervals_on_the_given_axes(res):
    figure, ax = pyplot.subplots()
    assert res.plot_coefs(ax=ax, alpha=0.1, intercepts=True) is figure
    assert [label.get_text() for label in ax.get_yticklabels()] == res.params.index.tolist()
    segments = np.concatenate([collection.get_segments() for collection in ax.collections])
    assert_allclose(segments[:, :, 0], res.conf_int(0.1))
    res.plot_coefs().canvas.draw()


def test_goodness_of_fit_has_a_panel_for_each_statistic(res):
    gof = res.gof(5, 0)
    assert [ax.get_xlabel() for ax in gof.plot().axes] == gof.table.index.unique("statistic").tolist()
    figure, ax = pyplot.subplots()
    assert gof.plot(ax=ax, statistics="in-degree") is figure
    degrees, counts = ax.lines[1].get_data()
    assert np.dot(degrees, counts) == datasets.make_firm().n_edges
    figure, ax = pyplot.subplots()
    assert gof.plot(ax=ax) is figure and len(ax.child_axes) == 5
    figure.canvas.draw()
