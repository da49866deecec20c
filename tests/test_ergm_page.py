"""Every row of the page for users of ergm, tergm, btergm and dyads runs as it is written."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from p15models import P1Model, P2Model, P15Model, simulate

PAGE = (Path(__file__).parents[1] / "docs/ergm.rst").read_text(encoding="utf-8")
ROWS = [row for row in re.findall(r"\* - (.*)\n +- (.*)\n +-(.*)\n", PAGE) if row[1] != "Formula"]
N = 36


def test_the_pattern_finds_every_row():
    assert len(ROWS) == PAGE.count("   * - ") - PAGE.count("list-table") > 25


@pytest.mark.filterwarnings("ignore::p15models.exceptions.CovarianceWarning")
@pytest.mark.filterwarnings("ignore:.*bias:statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(("theirs", "formula", "rest"), ROWS, ids=[row[0] for row in ROWS])
def test_a_row_gives_a_converged_fit(theirs, formula, rest):
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"id": range(N), "x": rng.normal(size=N), "g": list("abc") * (N // 3)})
    w = rng.normal(size=(N, N))
    pieces = re.findall(r"``(.*?)``", rest)
    arguments = ", ".join(piece for piece in pieces if "=" in piece and not piece.startswith("."))
    keywords = eval(f"dict({arguments})", {"w": w + w.T, "pairs": [(0, 3), (4, 1)]})
    waves = [simulate("recip ~ 1", [-1, 1], nodes, seed=rng, groups=keywords.get("groups")).edges for _ in range(3)]
    edges = waves[0]
    if re.search("lag|wave|transition", formula + rest):
        edges = pd.concat([wave.assign(wave=number) for number, wave in enumerate(waves)])
        keywords["waves"] = "wave"
    model_class = P1Model if "P1Model" in pieces else P2Model if "P2Model" in pieces else P15Model
    model = model_class.from_formula("out ~ x" if formula == "Any" else formula.strip("`"), edges, nodes, **keywords)
    call = next((piece for piece in pieces if piece.startswith(".")), ".fit()")
    res = eval(f"model{call}", {"model": model})
    assert res.converged
    assert np.isfinite(res.params).all()
