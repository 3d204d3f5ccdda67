"""The files that a setting names, and their contents, also from inside zip archives."""

import glob
import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from ..errors import InputError
from . import limits
from .text import read_bytes, too_large


def is_hidden(name: str) -> bool:
    """Whether a system or a spreadsheet keeps this file or folder for itself."""
    return name.startswith((".", "~$", "__MACOSX")) and name != ".."


def matching(name: str) -> list[Path]:
    """The file of this name, the visible files in this folder, or those that fit this pattern.

    A folder that holds only folders stands for the files in those.
    """
    path = Path(name).expanduser()
    if path.is_dir():
        found = [each for each in path.iterdir() if not is_hidden(each.name)]
        if not any(each.is_file() for each in found):
            inner = (each for folder in found if folder.is_dir() for each in folder.iterdir())
            found = [each for each in inner if not is_hidden(each.name)]
    elif path.exists():
        return [path]
    else:
        # Brackets in the name of a folder that exists are no pattern, and nor are any that fit
        # nothing.
        home = next(each for each in path.parents if os.path.isdir(each))
        rest = str(path.relative_to(home))
        names = (
            glob.glob(own, root_dir=home, recursive=True)
            for own in (rest, rest.replace("[", "[[]"))
        )
        found = [home / each for each in next(filter(None, names), ())]
    return sorted(each for each in found if each.is_file())


def named_files(names: str | Sequence[str]) -> list[Path]:
    """All the files that the names stand for, each once."""
    files: dict[Path, Path] = {}
    for name in [names] if isinstance(names, str) else names:
        if not (found := matching(name)):
            is_missing = not Path(name).expanduser().exists() and glob.escape(name) == name
            raise InputError(f"{name}{' does not exist, and' * is_missing} names no file")
        files |= {each.resolve(): each for each in found}
    return list(files.values())


# The contents of several files and zip archives, within limits that hold for their sum.

_ZIP_MARKS, _GZIP_MARK = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
# Python unpacks the other methods with no bound on the size.
BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
UNPACKING_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)


class Unpacker:
    """Opens files within the limits. `name` is for messages; `wanted` picks archives' members."""

    def __init__(self, name: str, wanted: Callable[[Path], bool]) -> None:
        self._name, self._wanted = name, wanted
        self._bytes = self._workbook_bytes = self._files = 0

    def contents(self, path: Path) -> Iterator[tuple[Path, bytes]]:
        """The path and content of the file, or of each member if it is an archive."""
        self._count_files(1)
        return self._opened(path, read_bytes(path, limits.TABLE_BYTES), 0)

    def _opened(self, path: Path, content: bytes, depth: int) -> Iterator[tuple[Path, bytes]]:
        self._bytes += len(content)
        self._require_room(0)
        if not content.startswith((_GZIP_MARK, *_ZIP_MARKS)):
            yield path, content
            return
        if depth >= limits.ARCHIVE_NESTING:
            raise too_large(path, limits.ARCHIVE_NESTING, "archives within each other")
        try:
            if content.startswith(_GZIP_MARK):
                with gzip.open(io.BytesIO(content)) as file:
                    inner = file.read(limits.TABLE_BYTES - self._bytes + 1)
                yield from self._opened(path, inner, depth + 1)
                return
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    yield from self._members(path, archive, depth)
                else:
                    self._count_workbook(archive)
                    yield path, content
        except InputError:
            raise
        except UNPACKING_ERRORS as error:
            problem = "is damaged, and cannot be read as an xlsx workbook or an archive"
            raise InputError(f"{path} {problem}: {error}") from None

    def _members(
        self, path: Path, archive: zipfile.ZipFile, depth: int
    ) -> Iterator[tuple[Path, bytes]]:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        self._count_files(len(entries))
        members = []
        for entry in sorted(entries, key=lambda entry: entry.filename):
            parts = PurePosixPath(entry.filename.replace("\\", "/").lstrip("/")).parts
            if not any(map(is_hidden, parts)) and self._wanted(inner := path.joinpath(*parts)):
                members.append((inner, entry))
        self._require_room(sum(entry.file_size for _, entry in members))
        for inner, entry in members:
            if entry.flag_bits & 1 or entry.compress_type not in BOUNDED_METHODS:
                raise InputError(f"{inner} has a password, or is not deflated: unpack it first")
            self._require_room(entry.file_size)
            # A member that holds more than it declares is cut off here, and fails its checksum.
            with archive.open(entry) as file:
                content = file.read(entry.file_size + 1)
            yield from self._opened(inner, content, depth + 1)

    def _require_room(self, more: int) -> None:
        if self._bytes + more > limits.TABLE_BYTES:
            raise too_large(self._name, limits.TABLE_BYTES, "bytes unpacked, in all")

    def _count_files(self, more: int) -> None:
        self._files += more
        if self._files > limits.FILES:
            raise too_large(self._name, limits.FILES, "files")

    def _count_workbook(self, archive: zipfile.ZipFile) -> None:
        self._workbook_bytes += sum(entry.file_size for entry in archive.infolist())
        if self._workbook_bytes > limits.WORKBOOK_BYTES:
            raise too_large(self._name, limits.WORKBOOK_BYTES, "bytes unpacked, in workbooks")
