"""A compiled function that survives whatever has happened to Numba's cache. Importing this needs Numba."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from numba import njit

from p15models._utils._warn import warn
from p15models.exceptions import SlowFitWarning


class CachedFunction:
    """``njit(function, cache=True)``, except that a damaged cache is rewritten and an unwritable one done without.

    The function must not raise errors of its own, since any error is first blamed on the cache.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._uncached = njit(**options)(function)
        self._lock = threading.Lock()
        self._compiled: Any = None
        try:
            self._compiled = njit(cache=True, **options)(function)
        except RuntimeError as error:  # Numba found no folder that it may write to
            self._do_without_cache(error)

    def __call__(self, *args: Any) -> Any:
        compiled = self._compiled
        try:
            return compiled(*args)
        except Exception:  # unpickling a damaged file can raise nearly anything
            if compiled is self._uncached:
                raise
        with self._lock:
            if self._compiled is not self._uncached:
                try:
                    compiled.recompile()  # this empties the cache
                    return compiled(*args)
                except Exception as error:
                    self._do_without_cache(error)
        return self._uncached(*args)

    def _do_without_cache(self, error: Exception) -> None:
        self._compiled = self._uncached
        warn(
            f"Numba cannot keep its cache ({error}), so the kernel is compiled anew in every session. Set "
            "NUMBA_CACHE_DIR to a folder that you may write to, or P15MODELS_NUMBA=0 to do without the kernel.",
            SlowFitWarning,
        )
