import matplotlib
import numpy as np
import pandas as pd
import pytest
from cases import FIRM
from numpy.testing import assert_allclose

from p15models import BRModel, P1Model, P15Model, datasets
from p15models.exceptions import DataError
from p15models.reporting._coefficient_plot import plot_coefs
from p15models.reporting._node_effect_plot import plot_node_effects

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
    assert gof.plot(ax=ax) is figure
    assert len(ax.child_axes) == 5
    figure.canvas.draw()


def test_coefficients_are_grouped_by_their_equation_whatever_their_names():
    frame = pd.DataFrame(
        [["random", 0.0, np.nan, np.nan], ["edge", 2.0, 1.0, 3.0], ["out", -1.0, -2.0, 0.0]],
        index=["sd.out", "in.law", "$age$"],
        columns=["equation", "coef", "lower", "upper"],
    )
    (ax,) = plot_coefs(frame, None, 0.05, standardized=True).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$age\$", "in.law", "sd.out"]
    assert [text.get_text() for text in ax.texts] == ["-1", "sending", "2", "edge", "0", "random\neffects"]
    assert ax.get_xlabel().startswith("Effect of one standard deviation, with its 95% interval\n(0/1 terms")


@pytest.fixture
def effects():
    values = np.random.default_rng(0).normal(0, 0.3, (40, 2))
    frame = pd.DataFrame(values, [f"n{number}" for number in range(40)], ["out", "in"])
    frame.loc["n3"] = [3.0, 0.0]
    frame.loc["n5"] = [0.0, -2.5]
    return frame


def test_nodes_are_drawn_at_their_effects_and_the_extremes_are_named(effects):
    figure, ax = pyplot.subplots()
    assert plot_node_effects(effects, ax, 2) is figure
    assert_allclose(ax.collections[0].get_offsets(), effects)
    assert {text.get_text(): text.xy for text in ax.texts} == {"n3": (3.0, 0.0), "n5": (0.0, -2.5)}


def test_infinite_effects_stand_at_the_margin_and_undefined_ones_are_counted(effects):
    effects.loc["n0"] = [-np.inf, 0.1]
    effects.loc["n1"] = [0.2, np.inf]
    effects.loc["n2"] = [np.nan, 0.0]
    (ax,) = plot_node_effects(effects).axes
    finite, infinite = (collection.get_offsets() for collection in ax.collections)
    x_ticks = {label.get_text(): at for label, at in zip(ax.get_xticklabels(), ax.get_xticks())}
    y_ticks = {label.get_text(): at for label, at in zip(ax.get_yticklabels(), ax.get_yticks())}
    assert_allclose(infinite, [[x_ticks["\u2212\u221e"], 0.1], [0.2, y_ticks["+\u221e"]]])
    assert ax.get_xlim()[0] < infinite[0, 0] < finite[:, 0].min()
    assert ax.get_ylim()[1] > infinite[1, 1] > finite[:, 1].max()
    assert "1 of 40 nodes" in ax.get_title(loc="right")


def test_chosen_nodes_are_named_without_their_names_overlapping(effects):
    effects.loc["n7"] = effects.loc["n8"]
    (ax,) = plot_node_effects(effects, labels=["n7", "n8"]).axes
    first, second = ax.texts
    assert [first.get_text(), second.get_text()] == ["n7", "n8"]
    assert not first.get_window_extent().overlaps(second.get_window_extent())


@pytest.mark.parametrize("labels", [["nobody"], "n3", -1, 2.5])
def test_labels_that_are_neither_a_count_nor_ids_are_refused(effects, labels):
    with pytest.raises(DataError, match="labels"):
        plot_node_effects(effects, labels=labels)


def test_a_model_with_one_kind_of_effect_says_so_on_the_other_axis(effects):
    (ax,) = plot_node_effects(effects[["out"]], labels=0).axes
    assert ax.get_ylabel() == "No receiver effects in this model"
    assert_allclose(ax.collections[0].get_offsets()[:, 1], 0)


def test_a_long_distribution_is_drawn_in_labelled_bins_that_double():
    edges = (np.random.default_rng(0).random((120, 120)) < 0.1) * (1 - np.eye(120))
    edges[0, 1:] = 1
    (ax,) = BRModel(edges).fit().gof(5, 0).plot(statistics="out-degree").axes
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert labels == ["0", "1", "2-3", "4-7", "8-15", "16-31", "32-63", "64-127"]
    counts, _ = np.histogram(edges.sum(axis=1), [0, 1, 2, 4, 8, 16, 32, 64, 128])
    assert ax.lines[1].get_ydata().tolist() == counts.tolist()
