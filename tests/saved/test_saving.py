import copy
import io
import pickle
import pickletools
import subprocess
import sys
import threading
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
from cases import FIRM, VARIANTS, make_case
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from p15models import BRModel, P1Model, P15Model, datasets
from p15models.exceptions import DataError, DataWarning
from p15models.models import _saving

pytestmark = pytest.mark.filterwarnings("ignore:Estimating two effects for each node biases")


def through_joblib(res):
    buffer = io.BytesIO()
    joblib.dump(res, buffer)
    return joblib.load(io.BytesIO(buffer.getvalue()))


def through_save(res):
    buffer = io.BytesIO()
    res.save(buffer)
    return type(res).load(io.BytesIO(buffer.getvalue()))


def fits():
    case = make_case(**VARIANTS["groups"])
    yield case.model().fit(cov_type="cluster", use_t=True)
    yield BRModel(case.network).fit(penalty="firth")
    case = make_case()
    yield P15Model(case.A, case.nodes[["x"]], exog_edge=case.w).fit()
    yield P1Model.from_formula("edge ~ center(absdiff(age))", datasets.make_firm(60)).fit()


@pytest.mark.parametrize(
    "route", [lambda r: pickle.loads(pickle.dumps(r)), copy.deepcopy, through_joblib, through_save]
)
def test_results_survive_every_route_twice(route):
    for res in fits():
        back = route(route(res))
        assert type(back) is type(res)
        assert type(back.model) is type(res.model)
        assert back.summary().as_text() == res.summary().as_text()
        assert_frame_equal(back.get_prediction().summary_frame(), res.get_prediction().summary_frame())
        assert back.simulate(1).edges.equals(res.simulate(1).edges)
        assert_allclose(copy.deepcopy(back.model).loglike(res.params), res.model.loglike(res.params))


def test_a_new_process_predicts_for_new_nodes_with_the_learned_transforms(tmp_path):
    def decades(years):
        return np.floor(years / 10)

    formula = "out ~ center(age) + decades(tenure); in ~ bs(tenure, df=4); recip ~ standardize(absdiff(age))"
    res = P15Model.from_formula(formula, datasets.make_firm()).fit(cov_type="dyadic")
    res.save(tmp_path / "fit.pickle")
    question = "res.predict([('new', 'e001')], pd.DataFrame({'age': [31], 'tenure': [2]}, ['new'])).item()"
    steps = [
        f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r})",
        "import pandas as pd, statsmodels.api as sm",
        "res = sm.load('fit.pickle')",
        "res.summary()",
        f"print({question})",
    ]
    script = "\n".join(steps)
    answer = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert float(answer.stdout) == pytest.approx(eval(question, {"res": res, "pd": pd}), rel=1e-12)


def test_a_patsy_contrast_in_a_variable_is_saved():
    contrast = patsy.Treatment("west")
    res = P15Model.from_formula("out ~ C(office, coding)", datasets.make_firm(), eval_env={"coding": contrast}).fit()
    assert pickle.loads(pickle.dumps(res)).predict().equals(res.predict())


def test_a_function_that_cannot_be_saved_costs_only_the_predictions():
    lock = threading.Lock()

    def guarded(x):
        with lock:
            return x

    res = P15Model.from_formula("out ~ guarded(age)", datasets.make_firm()).fit()
    with pytest.warns(DataWarning, match="'guarded' cannot be saved"):
        back = pickle.loads(pickle.dumps(res))
    assert back.wald_test("rho = 0").statistic == res.wald_test("rho = 0").statistic
    with pytest.raises(DataError, match="'guarded', which could not be saved"):
        back.predict()


@pytest.mark.parametrize(("model_class", "formula"), [(P15Model, FIRM), (P1Model, "edge ~ same(office)")])
def test_without_its_data_a_fit_is_small_anonymous_and_still_summarises(model_class, formula):
    firm = datasets.make_firm(300)
    model = model_class.from_formula(formula, firm)
    res = model.fit()
    sibling = model.fit()
    null = BRModel(firm).fit()
    summary = res.summary().as_text()
    ratio = res.compare_lr_test(null)
    res.remove_data()
    saved = pickle.dumps(res)
    assert len(saved) < 4000
    assert b"e001" not in saved
    assert b"north" not in saved
    for small in (res, pickle.loads(saved)):
        assert small.summary().as_text() == summary
        assert small.compare_lr_test(null) == ratio
        with pytest.raises(DataError, match="remove_data"):
            small.predict()
    assert len(sibling.predict([("e001", "e002")])) == 1


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_saving, "VERSION", 3)
        saved = pickle.dumps(BRModel(datasets.load_sampson()).fit())
    with pytest.raises(DataError, match="format version 3.*Upgrade"):
        pickle.loads(saved)


def test_a_saved_fit_names_no_class_that_could_change():
    words = {arg for _, arg, _ in pickletools.genops(pickle.dumps(list(fits()))) if isinstance(arg, str)}
    assert {word for word in words if word.startswith(("p15models", "pandas", "patsy", "statsmodels"))} == {
        "p15models.models._saving"
    }


def test_fits_saved_in_format_version_1_open_whole():
    """The file holds synthetic data, and must never be written again."""
    p15, p1, without_data = pickle.loads((Path(__file__).parent / "version_1/grouped_fits.pickle").read_bytes())
    network = p15.model.network
    new = pd.DataFrame({"x": [0.3], "g": ["ç"], "room": [0]}, ["new"])
    assert (network.n_nodes, network.nodes["g"].nunique(), len(network.dyads)) == (36, 3, 2 * 18 * 17)
    for saved in (p15, p1):
        fresh = type(saved.model).from_formula(saved.model.formula, network).fit(cov_type=saved.cov_type)
        assert_allclose([*saved.params, *saved.bse, saved.aic], [*fresh.params, *fresh.bse, fresh.aic], rtol=1e-7)
        assert_frame_equal(saved.get_prediction().summary_frame(), fresh.get_prediction().summary_frame())
        assert "2 groups" in saved.summary().as_text()
    partner = network.nodes.query("room == 0").index[0]
    dyads = pd.DataFrame({"source": ["new", partner], "target": [partner, "new"], "w": [0.0, 1.0]})
    fresh = P15Model.from_formula(p15.model.formula, network).fit()
    assert_allclose(p15.predict([("new", partner)], new, dyads), fresh.predict([("new", partner)], new, dyads))
    assert_allclose(fresh.compare_lr_test(without_data)[0], fresh.llr)
