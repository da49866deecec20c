"""Text ids as machine words, so that matching millions of them follows no pointers.

A hash table of strings misses the cache several times for each id, and slows down as it grows.
"""

from __future__ import annotations

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Ints
from p15models.network._text import PADDING

_LONGEST = 64  # bytes; every id is padded to the longest, so one long id would cost too much
_MASKS = np.array([2 ** (8 * size) - 1 for size in range(9)], dtype=np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which spreads the bits well


def pack(cells: Array) -> Array | None:
    """The UTF-8 bytes of m strings as a (words, m) array. None unless all are short, tidy and not blank."""
    try:
        text = "\0".join(["", *cells.tolist(), ""])
        content = text.encode()
    except (TypeError, UnicodeError):
        return None
    if any(f"\0{pad}" in text or f"{pad}\0" in text for pad in PADDING if pad in text):
        return None
    if not unicodedata.is_normalized("NFC", text):
        return None
    breaks = np.flatnonzero(np.frombuffer(content, dtype=np.uint8) == 0)
    starts = breaks[:-1] + 1
    sizes = np.diff(breaks) - 1
    if len(sizes) != len(cells) or not 0 < sizes.min() <= sizes.max() <= _LONGEST:
        return None
    # Element k of this view is the eight bytes that start at byte k.
    windows: Any = np.ndarray(len(content) + _LONGEST, "<u8", content + bytes(_LONGEST + 8), strides=(1,))
    offsets = range(0, sizes.max(), 8)
    return np.array([windows[starts + k] & _MASKS.take(sizes - k, mode="clip") for k in offsets])


def digest(words: Array) -> Array:
    """A hash of each id, which trailing words of zeros do not change."""
    mixed = np.zeros(words.shape[1], dtype=np.uint64)
    for word in words[::-1]:
        mixed = (mixed ^ word) * _MIXER
        mixed ^= mixed >> np.uint64(32)
    return mixed


class PackedIndex:
    """Finds packed ids by their hashes, and confirms each match on the bytes."""

    def __init__(self, words: Array) -> None:
        self.words = words
        self.hashes = pd.Index(digest(words))

    def find_all(self, words: Array) -> Ints | None:
        """The position of every id, or None if any is not there exactly."""
        if not self.hashes.is_unique or len(words) > len(self.words):
            return None
        at = self.hashes.get_indexer(digest(words))
        if at.min() < 0:
            return None
        for k, own in enumerate(self.words):
            if (own.take(at) != (words[k] if k < len(words) else 0)).any():
                return None
        return at
