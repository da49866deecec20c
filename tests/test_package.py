"""The public API, and what importing it costs."""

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
        own = {m for base in thing.__mro__ if base.__module__.startswith("p15models") for m in vars(base)}
        for member in sorted(m for m in own if not m.startswith("_") and not m.endswith("_class")):
            value = getattr(thing, member)
            yield f"{name}.{member}{signature(value) if inspect.isroutine(value) and callable(value) else ''}"


def test_the_public_api_is_the_recorded_one():
    """Add a line to the record for anything new. Changing or removing a line breaks users' programs."""
    assert list(describe("p15models", p15models)) == RECORD.read_text().splitlines()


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
