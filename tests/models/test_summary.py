import csv
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import FIRM, TABLE_2, make_case
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from p15models import BRModel, Network, P1Model, P15Model, datasets


@pytest.fixture(scope="module")
def res():
    return P15Model.from_formula(FIRM, datasets.make_firm()).fit()


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
@pytest.mark.parametrize("method", ["summary", "summary2"])
def test_every_form_shows_the_network_and_the_estimates(res, form, method):
    text = getattr(getattr(res, method)(), form)()
    if form == "as_csv":
        text = " ".join(cell for row in csv.reader(text.splitlines()) for cell in row)
    words = " ".join(re.sub("<[^>]+>|&", " ", text).split())
    census = datasets.make_firm().dyad_census
    for part in (
        "Covariance Type: nonrobust",
        "No. Observations (pairs): 7,140",
        f"Null pairs: {census['null']:,}",
        f"Mutual pairs: {census['mutual']}",
        f"rho {res.params['rho']:.4f} {res.bse['rho']:.4f}",
    ):
        assert part in words


def test_summary2_holds_the_numbers_unrounded(res):
    assert res.summary2().tables[1]["Coef."].tolist() == res.params.tolist()


def test_large_and_small_numbers_keep_their_digits():
    res = P15Model.from_formula("out ~ I(age * 1e6)", datasets.make_firm(30_000)).fit()
    summary = res.summary()
    assert isinstance(summary, Summary)
    assert f"{res.aic:,.2f}" in summary.as_text()
    assert f"{res.bse.iloc[1]:.2e}" in summary.as_text()


def test_labels_are_escaped_in_html_and_latex():
    case = make_case()
    case.nodes["g"] = case.nodes["g"].map({0: "a", 1: "<script>alert(1)</script>", 2: r"\input{x} 5% & $_#"})
    res = case.model("out ~ C(g, Treatment('a'))").fit()
    for summary in (res.summary(), res.summary2(), res.get_margeff().summary(), res.bootstrap(3, seed=0).summary()):
        assert "<script>" not in summary.as_html() and "&lt;script&gt;" in summary._repr_html_()
        assert r"\textbackslash{}input\{x\} 5\% \& \$\_\#" in summary.as_latex()
    assert "<script>" not in res.summary().tables[1].as_html()


def test_the_summary_says_where_the_nodes_came_from_and_what_is_unknown():
    firm = datasets.make_firm()
    assert "taken from the edges" in BRModel(firm.edges).fit().summary().extra_txt
    unknown = Network(firm.edges, firm.nodes, unobserved=[("e001", "e002"), ("e002", "e001"), ("e003", "e004")])
    notes = BRModel(unknown).fit().summary().extra_txt
    assert "one edge in 1 pair, and both in 1 pair" in notes and "taken from" not in notes


def test_the_hub_note_is_rare_in_networks_drawn_from_the_model():
    for n_nodes in (40, 400):
        fit = P15Model.from_formula("out ~ age; in ~ tenure", datasets.make_firm(n_nodes)).fit()
        refits = (P15Model.from_formula(fit.model.formula, fit.simulate(seed)).fit() for seed in range(60))
        assert sum("degrees vary" in refit.summary().extra_txt for refit in refits) <= 3


@pytest.fixture(scope="module")
def side_by_side(res):
    firm = datasets.make_firm()
    ages = pd.DataFrame({"age": firm.nodes["age"], "y": (firm.nodes["tenure"] > 8).astype(int)})
    robust = P15Model.from_formula("out ~ age; edge ~ same(office)", firm).fit(cov_type="dyadic")
    return [BRModel(firm).fit(), res, robust, P1Model(firm).fit(), smf.logit("y ~ age", ages).fit(disp=0)]


def test_summary_col_puts_each_number_in_its_cell(side_by_side):
    table = summary_col(side_by_side, info_dict={"N": lambda fit: f"{fit.nobs:.0f}"}).tables[0]
    for column, fit in enumerate(side_by_side):
        for name in fit.params.index:
            row = table.index.tolist().index(name)
            assert table.iloc[row : row + 2, column].tolist() == [f"{fit.params[name]:.4f}", f"({fit.bse[name]:.4f})"]
    assert table.loc["N"].tolist() == ["7140"] * 4 + ["120"]


def test_stargazer_puts_each_number_in_its_cell(side_by_side):
    from stargazer.stargazer import Stargazer

    table = Stargazer(side_by_side)
    rows = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in table.render_html().split("</tr>")]
    rows = [[re.sub("<.*", "", cell) for cell in row] for row in rows if len(row) == 6]
    for column, fit in enumerate(side_by_side, 1):
        for name in fit.params.index:
            at = [row[0] for row in rows].index(name)
            assert [rows[at][column], rows[at + 1][column]] == [f"{fit.params[name]:.3f}", f"({fit.bse[name]:.3f})"]
    assert "7140" in table.render_latex()


def test_maketables_puts_each_number_in_its_cell(side_by_side):
    from maketables import ETable

    table = ETable(side_by_side, coef_fmt="b:.4f \n (se:.4f)", model_stats=["N", "ll"]).df
    for column, fit in enumerate(side_by_side):
        cells = dict(zip(table.index.get_level_values(-1), table.iloc[:, column].astype(str)))
        for name in fit.params.index:
            assert cells[name].split() == [f"{fit.params[name]:.4f}", f"({fit.bse[name]:.4f})"]
        assert cells["Observations"].replace(",", "") == str(int(fit.nobs))
    assert side_by_side[1].params.index.name is None


def test_the_summary_says_what_became_of_an_edge_lists_other_columns():
    edges = datasets.make_firm().edges
    emails = np.arange(len(edges)) % 4
    assert "whatever its values in 'emails'" in BRModel(edges.assign(emails=emails + 1)).fit().summary().extra_txt
    notes = BRModel(edges.assign(emails=emails), weights="binarize").fit().summary().extra_txt
    assert "Column 'emails'" in notes and f"{(emails == 0).sum()} rows with 0 counted as absent" in notes
    with pytest.raises(ValueError, match="needs edge="):
        Network(edges.assign(same_floor=emails % 2), weights="binarize")


def test_pairs_that_a_long_table_lacks_can_be_dropped_and_are_counted():
    case = make_case()
    i, j = np.nonzero(~np.eye(30, dtype=bool))
    table = pd.DataFrame({"i": i, "j": j, "link": case.A[i, j], "w": case.w[i, j]})
    table.loc[table["i"] == 7, "w"] = np.nan
    network = Network.from_dyads(table[2:], unlisted="unknown")
    res = P15Model.from_formula("edge ~ w", network, missing="drop").fit()
    case.w[0, 1:3] = case.w[7] = np.nan
    assert np.allclose(res.params, case.model("edge ~ w", missing="drop").fit().params, rtol=1e-10)
    assert "31 other pairs were dropped" in res.summary().extra_txt and "1 node in no pair" in res.summary().extra_txt


def test_a_dyadic_error_far_below_the_model_based_one_is_named(friendship):
    notes = P15Model.from_formula(TABLE_2, friendship).fit(cov_type="dyadic").summary().extra_txt
    assert "model-based one for recip.same_school (62%)." in notes  # 0.1046 / 0.1683 in the reference fit


def test_a_parameter_that_rests_on_few_pairs_is_named_with_their_count(res):
    assert "normal approximation" not in res.summary().extra_txt
    firm = datasets.make_firm()
    A = firm.to_scipy().toarray()
    west = (firm.nodes["office"] == "west").to_numpy()
    mutual = int((A * A.T)[np.ix_(west, west)].sum()) // 2
    notes = P15Model.from_formula("recip ~ both(office == 'west')", firm).fit().summary().extra_txt
    assert f"inform recip.both(office == 'west') ({mutual}), so" in notes and 'penalty="firth"' in notes
