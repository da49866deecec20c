"""What one Python, NumPy or pandas saved, under another."""

import importlib
import linecache
import pickle
import pickletools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal

from p15models import P15Model, datasets
from p15models.exceptions import DataError
from p15models.models._saving import _code
from p15models.models._saving._values import freeze, thaw

FOLDER = Path(__file__).parent
AGES = np.array([23.0, 41.0, 67.0])


@pytest.fixture
def elsewhere(monkeypatch):
    """Opens a pickle as a Python with other bytecode would."""

    def load(saved, opener=pickle.loads):
        other = f"not {_code.interpreter()}"
        monkeypatch.setattr(_code, "interpreter", lambda: other)
        monkeypatch.setattr(_code.marshal, "loads", lambda _: pytest.fail("foreign bytecode was built"))
        return opener(saved)

    return load


def thawed(frozen):
    return thaw(frozen, "value")


@pytest.mark.parametrize("minor", [11, 12, 13])
@pytest.mark.parametrize("version", [1, 2])
def test_a_fit_with_a_function_from_any_python_opens_and_predicts_or_says_why_not(version, minor):
    """These files were written under NumPy 2, with the pickle protocol that `save` uses."""
    fit = pickle.loads((FOLDER / f"version_{version}" / f"function_python_3_{minor}.pickle").read_bytes())
    assert "out.decades(age)" in fit.summary().as_text()
    if version == 1 and sys.version_info.minor != minor:
        with pytest.raises(DataError, match="'decades'.*compiled by another version of Python"):
            fit.predict()
    else:
        fresh = P15Model.from_formula("out ~ I(age // 10)", fit.model.network).fit()
        assert_allclose(fit.predict(), fresh.predict(), rtol=1e-7)


def test_this_pythons_own_bytecode_is_recognised():
    modules = [np.ma.core, pickletools, linecache]
    functions = [value for module in modules for value in vars(module).values() if hasattr(value, "__code__")]
    assert len(functions) > 50
    assert [function for function in functions if not _code._is_native(function.__code__.co_code)] == []


def functions():
    step = 10

    def closure(x, power=2, *, shift=lambda value: value + 1):
        return np.round([shift(value) ** power / step if value > 30 else 0 for value in x], decimals=1)

    def recursive(x, times=2):
        return recursive(x / 2, times - 1) if times else x

    class Scaled:
        def __call__(self, x):
            return x / step

    second_on_its_line = [lambda x: x + 1, lambda x: x + 2][1]
    return [closure, recursive, Scaled(), second_on_its_line]


@pytest.mark.parametrize("function", functions())
def test_another_python_compiles_a_function_from_its_source_also_after_a_second_saving(function, elsewhere):
    once = elsewhere(freeze(function, "value"), thawed)
    twice = elsewhere(freeze(once, "value"), thawed)
    assert_array_equal(twice(AGES), function(AGES))


@pytest.mark.parametrize("transform", [patsy.center, patsy.standardize])
def test_a_transform_of_patsy_is_saved_without_bytecode(transform, elsewhere):
    saved = freeze(transform, "value")
    assert b"rebuild_code" not in saved
    assert_array_equal(elsewhere(saved, thawed)(AGES), transform(AGES))


@pytest.mark.parametrize("on_disk", [None, "def f(x):\n    return x / 3\n"])
def test_source_that_is_missing_or_was_edited_is_not_used(on_disk, tmp_path, elsewhere):
    if on_disk is not None:
        (tmp_path / "script.py").write_text(on_disk)
    names = {"__name__": "__main__"}
    exec(compile("def f(x):\n    return x / 2\n", tmp_path / "script.py", "exec"), names)
    fit = P15Model.from_formula("out ~ f(age)", datasets.make_firm(30), eval_env={"f": names["f"]}).fit()
    saved = pickle.dumps(fit)
    assert pickle.loads(saved).predict().equals(fit.predict())
    back = elsewhere(saved)
    assert back.params.equals(fit.params)
    with pytest.raises(DataError, match="'f'.*source could not be saved"):
        back.predict()


def test_an_imported_function_that_has_changed_since_the_fit_does_not_predict(tmp_path, monkeypatch):
    (tmp_path / "my_terms.py").write_text("def f(x):\n    return x / 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("my_terms")
    saved = pickle.dumps(P15Model.from_formula("out ~ f(age)", datasets.make_firm(30), eval_env={"f": module.f}).fit())
    monkeypatch.setattr(module, "f", lambda x: x / 3)
    with pytest.raises(DataError, match="no longer gives the columns that were fitted"):
        pickle.loads(saved).predict()


def modules_named_in(saved):
    """The modules that a pickle would import, also from the pickles that it holds as bytes."""
    words = set()
    for _, argument, _ in pickletools.genops(saved):
        if isinstance(argument, bytes) and argument.startswith(b"\x80\x05\x95"):
            words |= modules_named_in(argument)
        elif isinstance(argument, str) and argument.partition(".")[0] in ("numpy", "pandas", "scipy", "pyarrow"):
            words.add(argument)
    return words - {"numpy"}  # also a kind of saved array


def test_nothing_that_is_saved_names_a_module_of_numpy_pandas_or_scipy():
    for path in (FOLDER / "version_2").glob("*.pickle"):
        saved_again = pickle.dumps(pickle.loads(path.read_bytes()), protocol=5)
        assert modules_named_in(saved_again) == set(), path.name
    assert modules_named_in((FOLDER / "version_1" / "margins.pickle").read_bytes()) > {"pandas.core.frame"}


@pytest.mark.parametrize(
    "array",
    [
        np.arange(6.0).reshape(2, 3).T,
        np.array(["a", "bc"]),
        np.array([(1, 2), None, "x"], dtype=object),
        np.array(["2020-01-01"], "M8[D]"),
        np.zeros((0, 3), np.int8),
        np.float32(0.1),
        np.str_(""),
    ],
)
def test_numpy_values_keep_their_type_and_shape(array):
    back = thawed(freeze(array, "value"))
    assert type(back) is type(array)
    assert back.dtype == array.dtype
    assert back.shape == array.shape
    assert back.tolist() == array.tolist()


def test_pandas_values_come_back_equal():
    waves = pd.to_datetime(["2020-01-01", "2021-01-01"], utc=True)
    index = pd.MultiIndex.from_product([waves, pd.Index([("a", 1), ("b", 1)], tupleize_cols=False)], names=["w", "id"])
    columns = {
        "x": [0.5, np.nan, 1, 2],
        "n": pd.array([1, None, 2, 3]),
        "g": pd.Categorical(list("abab")),
        0: list("wxyz"),
    }
    frame = pd.DataFrame(columns, index)
    frozen = freeze([frame, frame["g"], pd.RangeIndex(2, 9, 3)], "value")
    assert modules_named_in(frozen) == set()
    back, column, numbers = thawed(frozen)
    assert_frame_equal(back, frame)
    assert_series_equal(column, frame["g"])
    assert_index_equal(numbers, pd.RangeIndex(2, 9, 3))
