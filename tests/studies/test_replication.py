import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from p15models.studies import StudyPlan
from replication import cells, paper, tables
from replication.__main__ import main
from replication.cells import Cell

SMALL = [Cell(40, 0.5, 0.5), Cell(50, 1.0, 1.0, covariates=False)]


def test_a_quick_run_without_the_data_writes_the_rest_and_says_how_to_get_them(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.delenv("P15MODELS_DATA", raising=False)
    main(["--draws", "3", "--jobs", "1", "--out", str(tmp_path)])
    assert {path.name for path in tmp_path.iterdir()} == {"cells", "table1.csv", "figure1.png", "figure2.png"}
    assert capsys.readouterr().out.count("Add --download") == 2
    table = pd.read_csv(tmp_path / "table1.csv")
    assert len(table) == 16
    assert_allclose(table["width"], table["paper_width"], rtol=0.1)


def test_an_interrupted_run_keeps_its_finished_cells(tmp_path, monkeypatch):
    whole, simulate, calls = cells.run(SMALL, 3, tmp_path / "whole"), cells.monte_carlo, []

    def interrupt_the_second(*args, **kwargs):
        calls.append(args[0])
        if len(calls) == 2:
            raise KeyboardInterrupt
        return simulate(*args, **kwargs)

    monkeypatch.setattr(cells, "monte_carlo", interrupt_the_second)
    with pytest.raises(KeyboardInterrupt):
        cells.run(SMALL, 3, tmp_path)
    resumed = cells.run(SMALL, 3, tmp_path)
    assert calls == [paper.FORMULA, "recip ~ 1", "recip ~ 1"]
    for cell in SMALL:
        assert_frame_equal(resumed[cell].params, whole[cell].params, check_exact=True)
    assert len(cells.run(SMALL, 4, tmp_path)[SMALL[0]].params) == 4


@pytest.mark.parametrize("cell", [cell for cell in tables.CELLS if cell.n == 200], ids=lambda cell: cell.name)
def test_the_printed_widths_are_those_of_covariates_between_minus_one_and_one(cell):
    def width(low):
        rng = np.random.default_rng(0)
        plans = [StudyPlan(paper.FORMULA, cell.regime.params(200), *cells.covariates(200, rng, low)) for _ in range(15)]
        return 2 * 1.96 * np.median([plan.bse["out.x"] for plan in plans])

    printed = paper.TABLE_1[cell.n, cell.a, cell.b][1]
    assert width(-1.0) == pytest.approx(printed, rel=0.05)
    assert width(0.0) > 1.4 * printed


@pytest.mark.parametrize(("spec", "network"), [(paper.TABLE_2, "advice"), (paper.TABLE_3, "trade")])
def test_the_applications_match_the_printed_digits_and_have_wider_dyadic_intervals(spec, network, request):
    table = tables.application(spec, request.getfixturevalue(network))
    assert_allclose(table[["coef", "lower", "upper"]], list(spec.printed.values()), atol=0.01)
    assert ((table["dyadic_lower"] < table["lower"]) & (table["upper"] < table["dyadic_upper"])).all()


def test_too_few_draws_are_refused(capsys):
    with pytest.raises(SystemExit):
        main(["--draws", "0"])
    assert "--draws must be at least 3" in capsys.readouterr().err
