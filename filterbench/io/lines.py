"""Whole lines from a growing file or from standard input."""

import os
import select
import sys
import time
import zlib
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

_CHUNK, _LONGEST_LINE = 1 << 14, 1 << 20
_FINGERPRINT_BYTES = 512
_POLL_SECONDS = 0.2


class Lines:
    """Gives out a line only once its end is written. `offset` counts the bytes given out."""

    def __init__(self, source: str, follow: bool, offset: int = 0) -> None:
        self._path = None if source == "-" else Path(source)
        self._follow, self._rest = follow and self._path is not None, b""
        self._file: BinaryIO = self._path.open("rb", 0) if self._path else sys.stdin.buffer
        self.offset = offset if self._path else 0
        if self._path and offset:
            self._file.seek(offset)

    def _check_length(self) -> None:
        if self._path and self._path.is_file() and self._path.stat().st_size < self.offset:
            raise InputError(f"{self._path} is shorter than what was read of it; it may only grow")

    def read(self) -> bytes | None:
        """The next lines; nothing if none has come yet; None at the end."""
        # Do not block on an idle pipe, since the caller has other work to do.
        if sys.platform != "win32" and not select.select([self._file], [], [], _POLL_SECONDS)[0]:
            return b""
        chunk = os.read(self._file.fileno(), _CHUNK)
        if not chunk and not self._follow:
            return None
        if not chunk:
            self._check_length()
            time.sleep(_POLL_SECONDS)
        whole, end, self._rest = (self._rest + chunk).rpartition(b"\n")
        if len(self._rest) > _LONGEST_LINE:
            raise InputError(f"a line is longer than {_LONGEST_LINE:,} bytes")
        self.offset += len(whole + end)
        return whole + end

    def fingerprint(self) -> int:
        """A checksum of the last bytes given out, by which to recognise the file on resuming."""
        if self._path is None or not self._path.is_file():
            return 0
        count = min(self.offset, _FINGERPRINT_BYTES)
        return zlib.crc32(os.pread(self._file.fileno(), count, self.offset - count))

    @property
    def unfinished(self) -> bool:
        return bool(self._rest.strip())

    def close(self) -> None:
        if self._path:
            self._file.close()
