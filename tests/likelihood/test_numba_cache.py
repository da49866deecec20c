"""A damaged or unwritable cache costs a compilation, not the fit."""

import importlib.util

import pytest

from p15models.exceptions import SlowFitWarning

numba = pytest.importorskip("numba")
from p15models.likelihood.engines._numba_cache import CachedFunction  # noqa: E402


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def double(tmp_path):
    """A function in a file of its own, as a cache needs."""
    path = tmp_path / "doubling.py"
    path.write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("doubling", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.double


@pytest.mark.parametrize("content", [b"", b"not a pickle"])
@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_damaged_cache_is_written_anew(double, cache, kind, content):
    CachedFunction(double)(1)
    (path,) = cache.glob(f"*/*.{kind}")
    path.write_bytes(content)

    assert CachedFunction(double)(2) == 4

    plain = numba.njit(cache=True)(double)
    assert plain(3) == 6
    assert plain.stats.cache_hits


def test_without_a_folder_for_the_cache_the_function_is_still_compiled(double, monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    with pytest.warns(SlowFitWarning, match="NUMBA_CACHE_DIR"):
        assert CachedFunction(double)(2) == 4


def test_a_cache_that_cannot_be_written_gives_one_warning(double, cache):
    function = CachedFunction(double)
    (folder,) = cache.iterdir()
    folder.rmdir()
    folder.write_text("a file where the folder should be")
    with pytest.warns(SlowFitWarning, match="NUMBA_CACHE_DIR") as caught:
        assert [function(2), function(3)] == [4, 6]
    assert len(caught) == 1
