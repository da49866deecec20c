"""The public API, and what importing it costs."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import p15models
from p15models import BRModel, datasets

RECORD = Path(__file__).with_name("public_api.txt")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(bare))


def own_members(cls):
    names = {name for base in cls.__mro__ if base.__module__.startswith("p15models") for name in vars(base)}
    return sorted(name for name in names if not name.startswith("_") and not name.endswith("_class"))


def describe(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif not inspect.isclass(thing):
        yield name + signature(thing)
    elif issubclass(thing, BaseException):
        yield f"{name} <- {', '.join(base.__name__ for base in thing.__bases__)}"
    else:
        made_by_users = not re.search("Results$|MarginalEffects|GoodnessOfFit", name)
        yield name + (signature(thing) if made_by_users else "")
        for member in own_members(thing):
            value = getattr(thing, member)
            yield f"{name}.{member}{signature(value) if inspect.isroutine(value) and callable(value) else ''}"


def test_the_public_api_is_the_recorded_one():
    """Add a line to the record for anything new."""
    assert list(describe("p15models", p15models)) == RECORD.read_text().splitlines()


def arguments(line):
    """Those that can be given by position, and those that need their keyword."""
    if "(" not in line:
        return [line], set()
    parameters = line.partition("(")[2].replace("<factory>", "...")
    parsed = ast.parse(f"def function({parameters}: pass").body[0].args
    defaults = [None] * (len(parsed.args) - len(parsed.defaults)) + parsed.defaults
    by_position = [(name.arg, value and ast.unparse(value)) for name, value in zip(parsed.args, defaults)]
    by_keyword = {
        (name.arg, value and ast.unparse(value)) for name, value in zip(parsed.kwonlyargs, parsed.kw_defaults)
    }
    return by_position, by_keyword | {(name.arg, "any") for name in (parsed.vararg, parsed.kwarg) if name}


def test_every_call_that_the_first_release_took_is_still_taken():
    today = {line.partition("(")[0]: arguments(line) for line in RECORD.read_text().splitlines()}
    for line in (RECORD.parent / "saved/version_1/public_api.txt").read_text().splitlines():
        by_position, by_keyword = arguments(line)
        now_by_position, now_by_keyword = today[line.partition("(")[0]]
        added = [*now_by_position[len(by_position) :], *now_by_keyword - by_keyword]
        assert now_by_position[: len(by_position)] == by_position, line
        assert by_keyword <= now_by_keyword, line
        assert all(default is not None for _, default in added), line


def public_functions():
    for module in (p15models, p15models.datasets, p15models.studies):
        for thing in (getattr(module, name) for name in module.__all__):
            if inspect.isclass(thing):
                yield from (
                    getattr(thing, name) for name in own_members(thing) if inspect.isroutine(getattr(thing, name))
                )
            elif inspect.isfunction(thing):
                yield thing


def test_every_public_function_documents_its_arguments_and_its_result():
    lacking = set()
    for function in filter(callable, public_functions()):
        text = inspect.getdoc(function)
        if text.startswith("Not available"):
            continue
        if signature(function) != "()" and "Parameters\n---" not in text:
            lacking.add(f"{function.__qualname__}: Parameters")
        if inspect.signature(function).return_annotation not in ("None", None) and "Returns\n---" not in text:
            lacking.add(f"{function.__qualname__}: Returns")
    assert not lacking


def test_every_module_outside_the_public_api_is_private():
    root = Path(p15models.__file__).parent
    assert [path.name for path in root.rglob("[!_]*.py")] == ["exceptions.py"]


def test_importing_loads_no_extra():
    script = "import sys, p15models; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=Path(__file__).parents[1]).split()
    extras = {"matplotlib", "networkx", "igraph", "pooch", "dask", "distributed", "numba", "python_calamine"}
    assert not extras & set(loaded)


@pytest.mark.parametrize(
    ("module", "extra", "use"),
    [
        ("matplotlib.pyplot", "plot", lambda net: BRModel(net).fit().plot_coefs()),
        ("networkx", "graphs", lambda net: net.to_networkx()),
        ("distributed", "dask", lambda net: BRModel(net, client=object())),
    ],
)
def test_a_missing_extra_is_named(module, extra, use, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"p15models\[{extra}\]"):
        use(datasets.load_sampson())
