"""Progress bars for work that lasts."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

DELAY = 2.0  # seconds of work before a bar appears
_PAIRS = " pairs"

_state = threading.local()


class Progress:
    """A count of work done. If ``enabled``, tqdm shows it once the work has lasted `DELAY` seconds."""

    def __init__(self, label: str, total: int | None, unit: str, enabled: bool) -> None:
        self._label = label
        self._passes = 0
        self._bar: Any = None
        if enabled:
            # Imported here, to keep it out of scripts. tqdm.auto would warn in notebooks that lack ipywidgets.
            from tqdm import tqdm

            scaled = unit == _PAIRS
            self._bar = tqdm(
                desc=label, total=total, unit=unit, unit_scale=scaled, leave=False, delay=DELAY, miniters=0
            )

    def advance(self, amount: int = 1) -> None:
        if self._bar is not None:
            self._bar.update(amount)

    def next_pass(self, total: int) -> None:
        """Count a new pass over ``total`` pairs."""
        self._passes += 1
        if self._bar is not None:  # tqdm's reset() would show the bar at once, and start the delay anew
            self._bar.set_description(f"{self._label}, pass {self._passes}", refresh=False)
            self._bar.total = total
            self._bar.n = self._bar.last_print_n = 0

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
    with progress_bar(label, unit=_PAIRS, show=show) as bar:
        _state.passes = bar
        try:
            yield
        finally:
            _state.passes = None


@contextmanager
def one_pass(total: int) -> Iterator[Progress]:
    """The bar for one pass over ``total`` pairs."""
    with passes("Summing over pairs"):
        _state.passes.next_pass(total)
        yield _state.passes


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_interactive() -> bool:
    return _in_notebook() or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
