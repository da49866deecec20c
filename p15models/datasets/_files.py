"""Finding a data set's files in a folder, an archive or a download."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple, TypeVar

from p15models._utils._extras import require
from p15models._utils._typing import FilePath
from p15models.exceptions import DataError

CACHE_VARIABLE = "P15MODELS_CACHE"
_TIMEOUT_SECONDS = 10  # without any answer, so that a blocked network fails soon
_LARGEST_FILE = 200_000_000  # bytes: far above the published files, and still safe to unpack in memory

T = TypeVar("T")


class Source(NamedTuple):
    """A published archive, the loader that wants it, and the names of the files in it."""

    function: str
    url: str
    required: Sequence[str]
    optional: Sequence[str] = ()


def load(source: Source, path: FilePath | None, parse: Callable[[dict[str, bytes]], T]) -> T:
    """Parse the files at ``path``, or else those of the published archive."""
    place = _download(source) if path is None else Path(path).expanduser()
    try:
        return parse(_read(source, place))
    except DataError as error:
        if path is None:
            # A captive portal's page or a truncated file must not stay in the cache.
            place.unlink(missing_ok=True)
        raise DataError(
            f"{source.function} cannot use {'the download' if path is None else place}: {error} "
            f"Get the archive from {source.url} and pass it, or its unpacked folder, as path=."
        ) from error


def _download(source: Source) -> Path:
    purpose = f"{source.function} without path=, which downloads {source.url},"
    pooch = require("pooch", "datasets", purpose)
    folder = Path(os.environ.get(CACHE_VARIABLE) or pooch.os_cache("p15models")).expanduser()
    archive = folder / source.url.rpartition("/")[2]
    if archive.exists():
        return archive
    partial = archive.with_suffix(f".{os.getpid()}.part")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The publishers give no checksums, so the content is validated instead.
        pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(source.url, str(partial), None)
        return partial.replace(archive)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise ConnectionError(
            f"{source.function} could not download {source.url} to {folder} ({type(error).__name__}). "
            "Get that archive in another way and pass it, or its unpacked folder, as path=."
        ) from error


def _read(source: Source, place: Path) -> dict[str, bytes]:
    if not place.exists():
        raise DataError("there is no such file or folder.")
    if place.is_dir():
        found = {str(file.relative_to(place)): file for file in place.rglob("*") if file.is_file()}
        archive = _choose(list(found), source.url.rpartition("/")[2])
        if archive is not None and _choose(list(found), source.required[0]) is None:
            return _read(source, found[archive])
        sizes = {name: file.stat().st_size for name, file in found.items()}
        return _members(source, sizes, lambda name: found[name].read_bytes())
    if not zipfile.is_zipfile(place):
        raise DataError("it is neither a folder nor a zip archive.")
    try:
        with zipfile.ZipFile(place) as zipped:
            return _members(source, {item.filename: item.file_size for item in zipped.infolist()}, zipped.read)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise DataError(f"the archive is damaged ({error}).") from error


def _members(source: Source, sizes: dict[str, int], read: Callable[[str], bytes]) -> dict[str, bytes]:
    files = {}
    for name in [*source.required, *source.optional]:
        member = _choose(list(sizes), name)
        if member is not None:
            if sizes[member] > _LARGEST_FILE:
                raise DataError(f"{name} has {sizes[member]:,} bytes, far more than the published file.")
            files[name] = read(member)
        elif name in source.required:
            raise DataError(f"it has no file named {name}.")
    return files


def _choose(members: list[str], name: str) -> str | None:
    """The shallowest member with this name, in any folder and letter case."""
    paths = {member: PurePosixPath(member.replace("\\", "/")) for member in members}
    matches = [member for member, path in paths.items() if path.name.casefold() == name.casefold()]
    return min(matches, key=lambda member: (len(paths[member].parts), member), default=None)
