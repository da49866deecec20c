"""Progress bars for work that lasts."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

DELAY = 2.0  # seconds of work before a bar appears

_state = threading.local()


class Progress:
    """A counter that becomes a tqdm bar once the work has lasted `DELAY` seconds."""

    def __init__(self, label: str, total: int | None, unit: str, enabled: bool) -> None:
        self._options = {"desc": label, "total": total, "unit": unit, "unit_scale": unit == " pairs"}
        self._enabled = enabled
        self._started = time.monotonic()
        self._done = 0
        self._bar: Any = None

    def advance(self, amount: int = 1) -> None:
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif self._enabled and time.monotonic() - self._started >= DELAY:
            self._bar = _bar_class()(initial=self._done, leave=False, **self._options)

    def restart(self, label: str, total: int) -> None:
        """Count a new stretch of the same work, such as the next pass over the pairs."""
        self._done = 0
        self._options.update(desc=label, total=total)
        if self._bar is not None:
            self._bar.set_description(label, refresh=False)
            self._bar.reset(total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def progress_bar(
    label: str, total: int | None = None, unit: str = "it", show: bool | None = None
) -> Iterator[Progress]:
    """Track some work. Only the outermost bar of the main thread shows.

    With ``show=None`` it appears in terminals and notebooks, unless ``P15MODELS_PROGRESS`` is 0.
    """
    if show is None:
        show = os.environ.get("P15MODELS_PROGRESS") != "0" and _is_interactive()
    outermost = not getattr(_state, "open", False) and threading.current_thread() is threading.main_thread()
    bar = Progress(label, total, unit, enabled=show and outermost)
    if outermost:
        _state.open = True
    try:
        yield bar
    finally:
        bar.close()
        if outermost:
            _state.open = False


@contextmanager
def passes(label: str, show: bool | None = None) -> Iterator[None]:
    """Share one bar among all passes over the pairs that are made inside this block."""
    if getattr(_state, "passes", None) is not None:
        yield
        return
    with progress_bar(label, unit=" pairs", show=show) as bar:
        _state.passes = [bar, label, 0]
        try:
            yield
        finally:
            _state.passes = None


@contextmanager
def one_pass(total: int) -> Iterator[Progress]:
    """The bar for one pass over ``total`` pairs."""
    with passes("Summing over pairs"):
        bar, label, count = _state.passes
        _state.passes[2] = count + 1
        bar.restart(f"{label}, pass {count + 1}", total)
        yield bar


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_interactive() -> bool:
    return _in_notebook() or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def _bar_class() -> Any:
    # The widget bar needs ipywidgets, and warns without it. The text bar works in every notebook.
    from tqdm import tqdm

    return tqdm
