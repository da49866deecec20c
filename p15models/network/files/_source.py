"""A file that is being read: its bytes, its text, and what the caller expects of it."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from p15models.exceptions import DataError
from p15models.network._text import examples, nearest, show

Role = Literal["edges", "nodes", "dyads"]

_PACKING_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zip")
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
# Workbooks are zip archives too, and are known by one of these members.
_WORKBOOK_MEMBERS = frozenset({"[Content_Types].xml", "mimetype"})
# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OPENING = 4096  # bytes that are enough to recognise a format


@dataclass(frozen=True)
class Source:
    path: Path
    role: Role
    content: bytes  # after unpacking
    suffix: str  # in lower case, and not that of the packing
    names: tuple[str, ...]  # the columns that the caller's keywords name
    id_names: tuple[str, ...]  # those of them that hold ids
    by_position: bool  # the caller gave the id columns as numbers
    node_id: str | None  # the keyword, which may name an attribute of a graph's nodes

    def error(self, fault: str) -> DataError:
        """An error whose sentence begins with the file's name."""
        return DataError(f"{self.label} {fault}")

    @property
    def label(self) -> str:
        return f"The {self.role} file {self.path.name!r}"

    def call(self, arguments: str = "", reader: str = "pandas.read_csv") -> str:
        """The call with which users can read the file themselves."""
        return f"{reader}({str(self.path)!r}{', ' if arguments else ''}{arguments})"

    def opening(self) -> str:
        """The first characters, whatever the encoding."""
        return self.content[:_OPENING].decode(_encoding(self.content), errors="replace").lstrip("\ufeff \t\r\n")

    def text(self, reader: str = "pandas.read_csv") -> str:
        """The whole text, with plain line ends."""
        encoding = _encoding(self.content)
        try:
            text = self.content.decode(encoding)
        except UnicodeDecodeError as error:
            raise self._encoding_error(error, encoding, reader) from None
        if "\r" in text:
            text = re.sub(r"\r+\n|\r", "\n", text)
        return text.lstrip("\ufeff").rstrip("\x1a\x00")

    def _encoding_error(self, error: UnicodeDecodeError, encoding: str, reader: str) -> DataError:
        if encoding != "utf-8":
            return self.error(
                f"begins as {encoding.upper()} text, but is damaged at byte {error.start:,}. Save it again."
            )
        if b"\x00" in self.content[:_OPENING]:
            return self.unknown_format()
        number = len(self.content[: error.start + 1].splitlines())
        line = self.content.splitlines()[number - 1].decode("cp1252", errors="replace")
        way_out = "Save it as UTF-8"
        if reader == "pandas.read_csv":
            arguments = "encoding='cp1252', sep=None, engine='python'"
            way_out += f", or read it with its own code page and pass the frame: {self.call(arguments)}"
        return self.error(
            f"is not UTF-8 text, and does not say which encoding it has. In the Western code page of Windows "
            f"(cp1252), line {number:,} would read {show(line)}. {way_out}."
        )

    def unknown_format(self) -> DataError:
        return self.error(
            "is not in a format that is read from a path: delimited text, Excel, Stata, Parquet, GraphML, GML, "
            "GEXF or Pajek. Save it in one of those, or read it yourself and pass the frame, matrix or graph."
        )


def unpack(path: Path, role: Role) -> tuple[bytes, str]:
    """The content of a file without any compression, and the suffix that tells its format."""
    content = _read_bytes(path, role)
    name = Path(path.stem) if path.suffix.lower() in _PACKING_SUFFIXES else path
    try:
        for signature, decompress in _DECOMPRESSORS.items():
            if re.match(signature, content):
                content = decompress(content)
        if content.startswith(b"PK\x03\x04"):
            content, name = _only_member(content, name, f"The {role} file {path.name!r}")
    except DataError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(
            f"The {role} file {path.name!r} is compressed, but cannot be unpacked ({error}). It may have been cut "
            "short: copy or download it again."
        ) from error
    return content, name.suffix.lower()


def _read_bytes(path: Path, role: Role) -> bytes:
    if path.is_dir():
        raise DataError(f"{role} is the folder {str(path)!r}. Pass the path of one file, or a frame.")
    try:
        return path.read_bytes()
    except FileNotFoundError:
        siblings = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = nearest(path.name, siblings)
        if not hint.startswith("Did you mean"):
            hint = "Check the path, which is taken from the working directory unless it is absolute."
        raise DataError(f"{role} is taken as a path, but there is no file {str(path.absolute())!r}. {hint}") from None
    except OSError as error:
        raise DataError(
            f"{role} is taken as a path, but {show(str(path))} cannot be opened: {error.strerror}."
        ) from error


def _only_member(content: bytes, name: Path, label: str) -> tuple[bytes, Path]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        if _WORKBOOK_MEMBERS.intersection(members):
            return content, name
        members = [member for member in members if not member.endswith("/") and not member.startswith("__MACOSX")]
        if len(members) != 1:
            raise DataError(f"{label} is an archive of the files {examples(members)}. Unpack it, and pass one of them.")
        return archive.read(members[0]), Path(members[0])


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits, separators and Latin letters have a zero in every other byte.
    even = content[:_OPENING:2]
    odd = content[1:_OPENING:2]
    if 2 * odd.count(0) > len(odd) and 10 * even.count(0) < len(even):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 10 * odd.count(0) < len(odd):
        return "utf-16-be"
    return "utf-8"
