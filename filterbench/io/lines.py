"""Whole lines from standard input, or from a file that grows, is rotated or is replaced.

A file is known by a checksum of the bytes before the `Place` that has been reached, and not by its
name. So renaming, copy-and-truncate and a restart are one case: find the file that holds those
bytes, read it to its end, and go on with the next.
"""

import os
import queue
import re
import sys
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from .text import marked_encoding

#: Stands for a line that is cut off, endless or partly zeroed, so that the reader counts it as bad.
BROKEN_LINE = b"(a broken line)\n"
_CHUNK, _LONGEST_LINE = 1 << 14, 1 << 20
_FINGERPRINT_BYTES = 512  # Several rows with their times. Checkpoints depend on this number.
_POLL_SECONDS = 0.2
# Windows lets nobody rename or delete a file that Python has open.
_KEEPS_FILES_OPEN = sys.platform != "win32"


@dataclass(frozen=True)
class Place:
    """How far a file has been read, and how to know that file again."""

    offset: int = 0
    #: Checksums of the last bytes before `offset`, and of the file's first bytes.
    fingerprint: int = 0
    head: int | None = None
    inode: int | None = None
    modified_ns: int | None = None


class Lines:
    """Gives out a line only once its end is written."""

    def __init__(
        self, source: str, follow: bool, say: Callable[[str], None], place: Place | None = None
    ) -> None:
        path = None if source == "-" else Path(source)
        self._name = str(path or "standard input")
        self._reader: _Stream | _File
        if path is None or (path.exists() and not path.is_file()):
            self._reader = _Stream(path, follow and path is not None)
        else:
            self._reader = _File(path, follow, say, place or Place())
        #: Whether the lines that were last given out are the first of a file.
        self.begins_file = False

    def read(self) -> bytes | None:
        """The next lines; nothing if none has come yet; None at the end."""
        whole = self._reader.read()
        if not whole:
            return whole
        self.begins_file = self._reader.began
        encoding = marked_encoding(whole.lstrip(b"\0")) if self.begins_file else None
        if encoding and encoding.startswith(("utf-16", "utf-32")):
            raise InputError(f"{self._name} is UTF-16 or UTF-32; a live source must be UTF-8")
        return _without_zeros(whole) if b"\0" in whole else whole

    @property
    def place(self) -> Place:
        return self._reader.place

    @property
    def unfinished(self) -> bool:
        return bool(self._reader.rest.strip(b"\0\x1a \t\r"))

    def close(self) -> None:
        self._reader.close()


def _without_zeros(whole: bytes) -> bytes:
    """A power cut leaves runs of zero bytes, as does a writer whose file is truncated under it."""
    lines = (line.lstrip(b"\0") for line in whole.splitlines(keepends=True))
    return b"".join(BROKEN_LINE if b"\0" in line else line for line in lines)


def _whole_lines(data: bytes) -> tuple[bytes, int]:
    """The lines that `data` begins with, and how many of its bytes they take."""
    end = data.rfind(b"\n") + 1 or data.rfind(b"\r") + 1
    if not end and len(data) >= _LONGEST_LINE:
        return BROKEN_LINE if data.strip(b"\0") else b"\n", len(data)
    return data[:end], end


class _Stream:
    """A pipe. A thread waits for it, since Windows cannot ask whether a read would block."""

    def __init__(self, path: Path | None, follow: bool) -> None:
        self.place, self.rest, self.began = Place(), b"", False
        self._is_new, self._is_closed, self._has_ended = True, False, False
        self._chunks = queue.Queue[bytes | OSError](maxsize=1)
        file = path.open("rb", 0) if path else open(sys.stdin.fileno(), "rb", 0, closefd=False)  # noqa: SIM115
        threading.Thread(target=self._pump, args=(file, follow), daemon=True).start()

    def _pump(self, file: BinaryIO, follow: bool) -> None:
        try:
            with file:
                while not self._is_closed and ((chunk := file.read(_CHUNK)) or follow):
                    if chunk:
                        self._chunks.put(chunk)
                    else:  # A named pipe between two writers.
                        time.sleep(_POLL_SECONDS)
            self._chunks.put(b"")
        except OSError as error:
            self._chunks.put(error)

    def read(self) -> bytes | None:
        try:
            chunk = b"" if self._has_ended else self._chunks.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return b""
        if isinstance(chunk, OSError):
            raise chunk
        if not chunk:
            self._has_ended = True
            return None
        data = self.rest + chunk
        whole, used = _whole_lines(data)
        self.rest = data[used:]
        if whole:
            self.began, self._is_new = self._is_new, False
        return whole

    def close(self) -> None:
        self._is_closed = True


class _File:
    """The file of a name, and the files that take that name after it."""

    def __init__(self, path: Path, follow: bool, say: Callable[[str], None], place: Place) -> None:
        self._path, self._follow, self._say = path, follow, say
        self.place, self.rest, self.began = place, b"", False
        self._files_begun, self._was_lost, self._is_refused = 0, False, False
        self._file: BinaryIO | None = None
        if not path.exists() and not (place.offset and self._rotated_copy()):
            raise InputError(f"{path} does not exist")
        if not follow and path.exists():
            path.open("rb").close()

    def read(self) -> bytes | None:
        try:
            whole = self._next_lines() or self._move_on()
            self._is_refused = False
        except OSError as error:  # Another program has it to itself, or its disk is away.
            if not self._follow:
                raise
            if not self._is_refused:
                self._say(f"Warning: cannot read {self._path}: {error.strerror}. Trying again.")
            self._is_refused, whole = True, b""
        if self._is_refused or not _KEEPS_FILES_OPEN:
            self.close()
        if whole:
            return whole
        if not self._follow:
            return None
        time.sleep(_POLL_SECONDS)
        return b""

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _next_lines(self) -> bytes:
        data = _read_at(self._file, self.place, _CHUNK) if self._file else None
        if data is None:
            self.close()
            self._file, self.rest = _opened(self._find()), b""
            data = _read_at(self._file, self.place, _CHUNK) if self._file else None
        if data is None or self._file is None:
            return b""
        known = min(self.place.offset, _FINGERPRINT_BYTES)
        whole, used = _whole_lines(data[known:])
        if not used and len(data) - known == _CHUNK:
            data += self._file.read(_LONGEST_LINE - _CHUNK)
            whole, used = _whole_lines(data[known:])
        self.rest = b"" if used else data[known:]
        if used:
            self._advance(data[: known + used], used, os.fstat(self._file.fileno()))
        return whole

    def _advance(self, data: bytes, used: int, status: os.stat_result) -> None:
        """`data` ends with the `used` bytes that are given out."""
        old, self._was_lost = self.place, False
        self.began = not old.offset
        is_early = old.offset < _FINGERPRINT_BYTES
        head = zlib.crc32(data[:_FINGERPRINT_BYTES]) if is_early else old.head
        fingerprint = zlib.crc32(data[-_FINGERPRINT_BYTES:])
        self.place = Place(old.offset + used, fingerprint, head, status.st_ino, status.st_mtime_ns)

    def _find(self) -> Path | None:
        """The file that was being read, under whatever name it has now."""
        # A few bytes may be only a header, which the next file has too.
        if 0 < self.place.offset < _FINGERPRINT_BYTES and (renamed := self._renamed()):
            return renamed
        return self._path if _holds(self._path, self.place) else self._rotated_copy()

    def _renamed(self) -> Path | None:
        with suppress(FileNotFoundError):
            if self._path.stat().st_ino == self.place.inode:
                return None
        same = (path for path, own in _beside(self._path) if own.st_ino == self.place.inode)
        return next((path for path in same if _holds(path, self.place)), None)

    def _rotated_copy(self) -> Path | None:
        copies = (path for path, _ in reversed(_rotated(self._path)) if _holds(path, self.place))
        return self._renamed() or next(copies, None)

    def _move_on(self) -> bytes:
        """At the end of a file: the first lines of the one that follows it, if there is one."""
        own = os.fstat(self._file.fileno()) if self._file else None
        with suppress(FileNotFoundError):
            if own and os.path.samestat(own, self._path.stat()):
                return b""
        if own is None and self._follow and not self._was_lost:
            self._was_lost = True  # It may be in the middle of being written again, whole.
            return b""
        is_longer_copy = self.place.offset >= _FINGERPRINT_BYTES and _holds(self._path, self.place)
        following = self._path if is_longer_copy else self._following(own)
        if following is None:
            return b""
        if not is_longer_copy:
            # Its writer may have added to the old file just before it began the new one.
            if last := self._next_lines():
                return last
            if self._file and self.rest.strip():
                known = min(self.place.offset, _FINGERPRINT_BYTES)
                data = (_read_at(self._file, self.place, 0) or b"")[:known] + self.rest
                self._advance(data, len(self.rest), os.fstat(self._file.fileno()))
                self.rest = b""
                return BROKEN_LINE
        file = following.open("rb", 0)
        self.close()
        self._file = file
        if not is_longer_copy:
            self._announce(following, is_old_finished=own is not None)
            self.place = replace(self.place, offset=0, fingerprint=0)
        return self._next_lines()

    def _following(self, own: os.stat_result | None) -> Path | None:
        """A file that was begun and rotated away meanwhile, or the source once it has rows."""
        series, since = _rotated(self._path), self.place.modified_ns
        found = [k for k, (_, each) in enumerate(series) if own and os.path.samestat(own, each)]
        if found:
            series = series[found[0] + 1 :]
        else:
            since = own.st_mtime_ns if own else since
            series = [pair for pair in series if since and pair[1].st_mtime_ns > since]
        for path, _ in series:
            start = _start_of(path)
            is_copy = zlib.crc32(start[:_FINGERPRINT_BYTES]) == self.place.head
            if _has_rows(start) and not is_copy:
                return path
        return self._path if _has_rows(_start_of(self._path)) else None

    def _announce(self, following: Path, is_old_finished: bool) -> None:
        """Some sources are replaced at every interval, so this is said ever more seldom."""
        self._files_begun += 1
        if self._files_begun.bit_count() > 1:
            return
        if is_old_finished:
            said = f"{self._path} was rotated. The old file is read to its end, and now {following}"
        else:
            said = (
                f"{self._path} is not the file that was being read. Any unread rows of that one "
                f"are lost, since it is not in the same folder. Now {following}"
            )
        count = f" (new file {self._files_begun:,})" * (self._files_begun > 1)
        self._say(f"{said} is read from its start{count}.")


def _opened(path: Path | None) -> BinaryIO | None:
    with suppress(FileNotFoundError):
        return path.open("rb", 0) if path else None
    return None


def _read_at(file: BinaryIO, place: Place, count: int) -> bytes | None:
    """The fingerprint's bytes and up to `count` more; None if this file does not have the first."""
    known = min(place.offset, _FINGERPRINT_BYTES)
    file.seek(place.offset - known)
    data = file.read(known + count)
    return data if len(data) >= known and zlib.crc32(data[:known]) == place.fingerprint else None


def _holds(path: Path, place: Place) -> bool:
    if not (file := _opened(path)):
        return False
    with file:
        return _read_at(file, place, 0) is not None


def _start_of(path: Path) -> bytes:
    """The first bytes, after any run of zeros."""
    if not (file := _opened(path)):
        return b""
    with file:
        while (chunk := file.read(_LONGEST_LINE)) and not chunk.strip(b"\0"):
            pass
        return (chunk.lstrip(b"\0") + file.read(_CHUNK))[:_LONGEST_LINE]


def _has_rows(start: bytes) -> bool:
    """Whether it holds more than a header, which would not tell it from the next file."""
    return max(start.count(b"\n"), start.count(b"\r")) > 1 or len(start) >= _LONGEST_LINE


def _beside(path: Path) -> list[tuple[Path, os.stat_result]]:
    """The other files in its folder, and in that of a link's target."""
    found = []
    for folder in {path.parent.resolve(), path.resolve().parent}:
        with suppress(OSError):  # A folder may let its files be read, and not listed.
            for each in list(folder.iterdir()):
                with suppress(OSError):
                    if each.name != path.name and each.is_file():
                        found.append((each, each.stat()))
    return found


def _rotated(path: Path) -> list[tuple[Path, os.stat_result]]:
    """Files named as feed.csv.1, feed.csv-20241103 or feed.2024-11-03.csv, the oldest first."""
    stem, suffix, stamp = re.escape(path.stem), re.escape(path.suffix), r"[-_.]\d[-_.T\d]*"
    names = re.compile(rf"{stem}({suffix}({stamp}|\.old)|{stamp}{suffix})")

    def age(pair: tuple[Path, os.stat_result]) -> tuple[int, int, str]:
        number = re.search(r"\.(\d{1,3})$", pair[0].name)  # Of these, the highest is the oldest.
        return pair[1].st_mtime_ns, -int(number[1]) if number else 0, pair[0].name

    return sorted((pair for pair in _beside(path) if names.fullmatch(pair[0].name)), key=age)
