import csv
import io

import numpy as np
import pandas as pd
import pytest
from cases import make_case
from numpy.testing import assert_allclose

from p15models import P15Model, datasets

FORMULAS = ["=1+1", "+x", "-2", "@SUM(A1)"]


@pytest.fixture(scope="module")
def res():
    return P15Model.from_formula("out ~ age; edge ~ same(office)", datasets.make_firm(160)).fit()


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def test_a_table_as_csv_reads_back_as_its_numbers(res):
    table = pd.read_csv(io.StringIO(res.summary().tables[1].as_csv()), index_col=0)
    assert table.index.tolist() == res.params.index.tolist()
    assert_allclose(table["coef"], res.params, atol=5e-5)
    assert_allclose(table["std err"], res.bse, atol=5e-5)
    assert table["eff. n"].max() > 1000
    assert table["eff. n"].tolist() == res.effective_nobs.tolist()


@pytest.mark.parametrize("method", ["summary", "summary2"])
def test_a_summary_as_csv_has_one_cell_for_each_fact_and_note(res, method):
    summary = getattr(res, method)()
    rows = rows_of(summary.as_csv())
    facts = {row[0]: row[1] for row in rows if len(row) == 4}
    assert rows[0] == ["P15Model Results"]
    assert float(facts["Log-Likelihood:"]) == pytest.approx(res.llf, abs=0.005)
    assert [row[0] for row in rows if len(row) == 8] == ["", *res.params.index]
    notes = [row for row in rows if row and row[0].startswith("[")]
    assert [row[0].partition(" ")[2] for row in notes] == res.summary().extra_txt.split("\n")
    assert {len(row) for row in notes} == {1}


def test_a_label_that_a_spreadsheet_would_evaluate_stays_text(res):
    rows = rows_of(res.summary(xname=FORMULAS, yname="=cmd()", title="@title").as_csv())
    coefficients = [row for row in rows if len(row) == 8][1:]
    assert [row[0] for row in coefficients] == ["'" + name for name in FORMULAS]
    assert float(coefficients[0][1]) == pytest.approx(res.params["mu"], abs=5e-5)
    assert rows[0] == ["'@title"]
    assert rows[2][1] == "'=cmd()"


def test_commas_quotes_and_line_ends_in_a_label_survive_csv(res):
    names = ['a, "b"', "two\nlines", "back\rward", "plain"]
    text = res.summary(xname=names).tables[1].as_csv()
    assert [row[0] for row in csv.reader(io.StringIO(text, newline=""))] == ["", *names]


def test_margins_bootstrap_and_gof_give_csv_too():
    res = make_case().model("out ~ x").fit()
    for summary in (res.get_margeff().summary(), res.bootstrap(3, seed=0).summary(), res.gof(3, 0).summary()):
        table = summary.tables[0]
        assert [len(row) for row in rows_of(table.as_csv())] == [len(row) for row in table.data]
        assert len(table.data[0]) > 3


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_summary2_renders_its_frames_as_they_are_after_edits(res, form):
    summary = res.summary2()
    summary.tables[1]["OR"] = np.exp(res.params)
    summary.tables[1] = summary.tables[1].drop(index="mu").rename(index={"rho": "mutuality"})
    del summary.tables[0]
    text = getattr(summary, form)()
    assert f"{np.exp(res.params['rho']):.4f}" in text
    assert "mutuality" in text
    assert f"{abs(res.params['mu']):.4f}" not in text
    assert "AIC" not in text


def test_an_unedited_summary2_has_the_cells_of_the_summary(res):
    first = rows_of(res.summary().as_csv())
    second = rows_of(res.summary2().as_csv().replace("Coef.", "coef").replace("Std.Err.", "std err"))
    assert second == first


def test_summary2_says_which_parameters_were_fixed(res):
    rows = rows_of(res.model.fit_constrained("rho = 1").summary2().as_csv())
    assert next(row for row in rows if row[:1] == ["rho"])[1:3] == ["1.0000", "fixed"]


def test_summary2_keeps_its_float_format_and_the_settings_of_added_frames(res):
    summary = res.summary2(float_format="%.1f")
    del summary.tables[0]
    summary.add_df(pd.DataFrame({"share": [0.125]}, ["hidden"]), index=False, float_format="%.3f")
    summary.add_dict({"Rooms": "4", "Years": "2"})
    rows = rows_of(summary.as_csv())
    assert rows[3][:2] == ["mu", f"{res.params['mu']:.1f}"]
    assert ["share"] in rows
    assert ["0.125"] in rows
    assert ["Rooms", "4", "Years", "2"] in rows


def test_add_table_params_adds_a_table_that_every_form_renders_and_escapes(res):
    summary = res.summary()
    summary.add_table_params(res, xname=["<b>", "=a", "c_d", "last"])
    header, *added = [row for row in rows_of(summary.as_csv()) if len(row) == 7]
    assert header[:4] == ["", "coef", "std err", "z"]
    assert [row[0] for row in added] == ["<b>", "'=a", "c_d", "last"]
    assert_allclose([float(row[1]) for row in added], res.params, atol=5e-5)
    assert "\nlast " in summary.as_text()
    assert "&lt;b&gt;" in summary.as_html()
    assert r"c\_d" in summary.as_latex()


def test_a_summary_renders_edits_to_its_cells(res):
    summary = res.summary()
    summary.tables[1][-1][0].data = "mutuality"
    del summary.tables[1][1]
    assert [row[0] for row in rows_of(summary.tables[1].as_csv())] == ["", "out.age", "edge.same(office)", "mutuality"]
    assert "\nmutuality " in summary.as_text()
