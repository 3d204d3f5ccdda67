"""The files that a live run writes. It writes into none that is not provably its own."""

import json
import os
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from glob import escape
from itertools import combinations
from pathlib import Path
from typing import Any, BinaryIO

from filterbench.errors import InputError, SettingError
from filterbench.io.locks import held
from filterbench.io.storage import PARTIAL_SUFFIX

#: How every release begins a line of estimates.
_OPENING = b'{"format_version":1,"time":"'
_BLOCK = 1 << 16
_LONGEST_LINE = 1 << 28
_RETRY_SECONDS = 1.0


@contextmanager
def claimed(source: str, events: list[Path], written: Mapping[str, Path | None]) -> Iterator[None]:
    """Refuse a file with two roles, and lock those that are `written`, which are by their flags."""
    targets = {flag: path for flag, path in written.items() if path}
    roles: list[tuple[str, Path | int]] = [("the source", 0 if source == "-" else Path(source))]
    roles += [*(("--event", path) for path in events), *targets.items()]
    roles += [("standard output", 1)] * ("--output" not in targets)
    for (role, one), (other_role, other) in combinations(roles, 2):
        if role != other_role and _is_same_file(one, other):
            name = other if isinstance(other, Path) else "it"
            raise SettingError(other_role, f"{name} is the same file as {role}; name another")
    with ExitStack() as locks:
        for flag, path in targets.items():
            if path.is_dir():
                raise SettingError(flag, f"{path} is a folder; name a file")
            if _is_stream(path):
                if flag != "--output":
                    raise SettingError(flag, f"{path} is not an ordinary file")
                continue
            real = path.resolve()
            real.parent.mkdir(parents=True, exist_ok=True)
            refusal = f"{flag}: another filterbench live is writing {path}; end it, or name another"
            locks.enter_context(held(real.with_name(f".{real.name}.lock"), refusal))
            # Each kill in the middle of a save leaves one of these.
            for partial in real.parent.glob(f".{escape(real.name)}.*{PARTIAL_SUFFIX}"):
                if partial.name.removeprefix(f".{real.name}.")[: -len(PARTIAL_SUFFIX)].isdigit():
                    with suppress(OSError):
                        partial.unlink()
        yield


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _is_same_file(one: Path | int, other: Path | int) -> bool:
    """By name, link or descriptor. A terminal or a pipe may have several roles."""
    if not all(os.path.isfile(each) for each in (one, other)):
        if not isinstance(one, Path) or not isinstance(other, Path) or one.exists():
            return False
        # macOS and Windows ignore case, which files that are yet to be made cannot show.
        names = [str(each.resolve()) for each in (one, other)]
        return len({name if sys.platform == "linux" else name.casefold() for name in names}) == 1
    return os.path.samestat(os.stat(one), os.stat(other))


class Output:
    """Appends lines of estimates to a file, or writes them to a stream.

    A file is open only while lines are added, so it can be rotated, also on Windows.
    """

    def __init__(self, path: Path | None, say: Callable[[str], None]) -> None:
        self._say, self._name = say, path or "standard output"
        self._path = None if path is None or _is_stream(path) else path
        self._stream = (
            sys.stdout.buffer if path is None else None if self._path else path.open("ab")
        )
        #: The file's size after our last line, and that line's checksum.
        self._size = 0
        self._last_line: int | None = None
        #: The size at which it was found to end in something that is to be cut off.
        self._checked_size = 0
        self._is_device = path is not None and self._path is None

    def plain(self) -> dict[str, Any]:
        name = str(self._path.resolve()) if self._path else None
        size = self._size if self._path else None
        return {"written": size, "last_line": self._last_line, "output": name}

    def begin(self) -> None:
        """Start a new run, which may add to the lines of earlier ones."""
        if self._path is None or not self._path.exists():
            return
        with self._path.open("rb") as file:
            size = self._checked_size = file.seek(0, os.SEEK_END)
            half = _line_before(file, size)
            half = b"" if half.endswith(b"\n") else half
            last = _line_before(file, size - len(half))
            file.seek(0)
            is_ours = _step_of(file.readline(_LONGEST_LINE)) and _step_of(last) and _is_begun(half)
        if size and not is_ours:
            raise self._refusal("holds something other than the lines of filterbench live")
        if size and self._path.stat().st_nlink > 1:
            raise self._refusal("has a second name, by which another command may be writing it")
        self._size, self._last_line = size - len(half), zlib.crc32(last) if last else None

    def resume(self, stored: Mapping[str, Any], step: int) -> None:
        """Go on after the line of `step`. Any later lines are about to be written again."""
        self._last_line = stored["last_line"]
        if self._path is None or not self._path.exists():
            return
        with self._path.open("rb") as file:
            size = self._checked_size = file.seek(0, os.SEEK_END)
            # Our last line is where it was; or the lines before it have been taken away.
            ends = [end for end in (stored["written"], size) if end and end <= size]
            known = [end for end in ends if self._is_last(_line_before(file, end), step)]
            # With no such line, it is the same file only by its name: it was new, or rotated.
            is_unnamed = stored["output"] is None and stored["written"] == 0
            is_named = stored["output"] == str(self._path.resolve()) or is_unnamed
            if size and not known and not is_named:
                raise self._refusal("is not the output of this checkpoint")
            if known:
                self._last_line = zlib.crc32(_line_before(file, known[0]))
            self._size = file.seek(known[0] if known else 0)
            while line := file.readline(_LONGEST_LINE):
                is_whole = line.endswith(b"\n")
                if not ((_step_of(line) or 0) > step if is_whole else _is_begun(line)):
                    raise self._refusal("holds lines that this checkpoint's run did not write")

    def _is_last(self, line: bytes, step: int) -> bool:
        if self._last_line is None:  # The checkpoints of earlier releases have no checksum.
            return _step_of(line) == step
        return zlib.crc32(line) == self._last_line

    def _refusal(self, problem: str) -> SettingError:
        return SettingError(
            "--output", f"{self._path} {problem}. It is left alone; name a new file"
        )

    def prepare(self) -> None:
        """Make the file, or cut off what `begin` or `resume` found to be ours and unfinished."""
        if self._path:
            with self._naming_errors(), self._path.open("ab") as file:
                if self._size < file.tell() == self._checked_size:
                    file.truncate(self._size)

    def write(self, records: Iterable[str], after_each: Callable[[], None]) -> None:
        """The lines are on the disk when it returns, as the next checkpoint will say they are."""
        with ExitStack() as opened:
            file = self._stream
            for record in records:
                line = record.encode()
                with self._naming_errors():
                    file = file or opened.enter_context(self._reopened(after_each))
                    rest = memoryview(line)
                    while rest:
                        rest = rest[file.write(rest) :]
                    file.flush()
                self._size = file.tell() if self._path else 0
                self._last_line = zlib.crc32(line)
                after_each()
            if file and self._path:
                with self._naming_errors():
                    os.fsync(file.fileno())

    def _reopened(self, waiting: Callable[[], None]) -> BinaryIO:
        """Waits while another program has the file to itself, as a spreadsheet has on Windows."""
        assert self._path is not None
        has_warned = False
        while True:
            try:
                file = self._path.open("a+b", 0)
                break
            except PermissionError as error:
                if not has_warned:
                    self._say(f"Warning: cannot write {self._path}: {error.strerror}. Waiting.")
                has_warned = True
                waiting()
                time.sleep(_RETRY_SECONDS)
        size = file.seek(0, os.SEEK_END)
        last = _line_before(file, size)
        if size and zlib.crc32(last) != self._last_line:
            file.close()
            raise self._refusal("has been changed by another program")
        return file

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(f"cannot write {self._name}: {error.strerror}") from None

    def close(self) -> None:
        if self._stream and self._is_device:
            with suppress(OSError):  # Every line was flushed, so any failure has been reported.
                self._stream.close()


def _line_before(file: BinaryIO, end: int) -> bytes:
    """The line whose last byte is just before `end`."""
    count = _BLOCK
    while True:
        begin = file.seek(max(end - count, 0))
        data = file.read(end - begin)
        cut = data.rfind(b"\n", 0, -1) + 1
        if cut or not begin or count >= _LONGEST_LINE:
            return data[cut:]
        count *= 4


def _step_of(line: bytes) -> int | None:
    """The step of a whole line of estimates; None for any other line."""
    if line.startswith(_OPENING) and line.endswith(b"\n"):
        with suppress(ValueError, KeyError, TypeError):
            return int(json.loads(line)["step"])
    return None


def _is_begun(half: bytes) -> bool:
    """Whether it can be a line of estimates that a kill or a power cut left unfinished."""
    return _OPENING.startswith(half.rstrip(b"\0")[: len(_OPENING)])
