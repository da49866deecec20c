"""The examples that need a setting. Doctests run the others, and the site's build runs the notebooks."""

import re
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from p15models import P15Model, datasets
from p15models._utils import _size_limits
from p15models.formula import _pair_functions

ROOT = Path(__file__).parents[1]


def code_in(page):
    (block,) = re.findall(r"code-block:: python\n\n((?: .*\n|\n)+)", (ROOT / page).read_text(encoding="utf-8"))
    return textwrap.dedent(block)


def test_the_readme_fits_three_csv_files(tmp_path, monkeypatch):
    firm = datasets.make_firm()
    i, j = np.triu_indices(120, 1)
    monkeypatch.chdir(tmp_path)
    firm.edges.to_csv("edges.csv", index=False)
    firm.nodes.to_csv("nodes.csv")
    pd.DataFrame({"i": firm.nodes.index[i], "j": firm.nodes.index[j], "distance": j - i}).to_csv(
        "dyads.csv", index=False
    )
    names = {"P15Model": P15Model}
    exec(code_in("README.rst"), names)
    assert names["res"].converged and "edge.distance" in names["res"].params


def test_the_architecture_page_adds_a_working_pair_function(monkeypatch):
    monkeypatch.setitem(_pair_functions.PAIR_FUNCTIONS, "maximum", None)
    exec(code_in("docs/architecture.rst"), dict(vars(_pair_functions)))
    terms = ["maximum(age)", "np.maximum(sender(age), receiver(age))"]
    added, spelled = (P15Model.from_formula(f"recip ~ {term}", datasets.make_firm()).fit() for term in terms)
    assert_allclose(added.params, spelled.params)


def test_the_limits_page_states_every_limit():
    page = (ROOT / "docs/limits.rst").read_text(encoding="utf-8")
    rows = {
        "FORMULA_LENGTH": "Characters in a formula",
        "FORMULA_NESTING": "Nested brackets",
        "EQUATION_TERMS": "Terms in an equation",
        "DESIGN_COLUMNS": "Columns in a design",
        "DENSE_VALUES": "Values in ``score_obs``",
        "PAIR_ROWS": "Rows of ``predict``",
    }
    assert rows.keys() == {name for name in vars(_size_limits) if name.isupper()}
    for name, start in rows.items():
        limit = getattr(_size_limits, name)
        figure = f"{limit // 10**6} million" if limit >= 10**6 else f"{limit:,}"
        assert re.search(rf"^{start}.*  {figure}$", page, re.MULTILINE), name
