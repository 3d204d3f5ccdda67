"""Files of our own: written whole or not at all, as versioned archives, or kept in a cache."""

import io
import itertools
import json
import os
import sys
import time
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DamagedFile, InputError, NewerFormat
from ..numerics.arrays import Array
from ..plugins.provenance import digest

# Files that are either whole or absent, whatever happens while they are written.

PARTIAL_SUFFIX = ".partial"
# Windows cannot replace a file that is open, and a virus scanner opens each new one for a moment.
_RETRY_SECONDS = (0.01, 0.05, 0.1, 0.3)


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    """Write beside `path`, flush to the disk, and rename into place. An `OSError` names `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            file.write(
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _replace(new: Path, old: Path) -> Path:
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            return new.replace(old)
        time.sleep(seconds)
    return new.replace(old)


def write_or_divert(path: Path, content: bytes | str) -> Path:
    """Write a file that the user may have open, as in a spreadsheet, and say where it went.

    If it cannot be replaced, the content goes to a new file beside it, with a note on stderr.
    """
    try:
        write_atomically(path, content)
    except PermissionError:
        if not path.exists() or not os.access(path.parent, os.W_OK):
            raise
        places = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
        other = next(place for place in places if not place.exists())
        write_atomically(other, content)
        problem = "cannot be replaced, perhaps because another program has it open"
        print(f"{path} {problem}: the new one is {other.name}", file=sys.stderr)
        return other
    return path


# Named arrays with a JSON header, in one versioned file: work in progress, and checkpoints.

FORMAT_VERSION = 1
_HEADER = "header"


def save(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write the file atomically. What could not be read back is refused by name."""
    try:
        text = json.dumps({"format_version": FORMAT_VERSION, **header})
    except TypeError as error:
        raise InputError(f"{path} cannot hold {_unstorable(header)}: {error}") from None
    for name, values in arrays.items():
        if np.asarray(values).dtype.hasobject:
            raise InputError(f"{path} cannot hold {name}: it must be all numbers, or all text")
    content = io.BytesIO()
    entries: dict[str, Any] = {f"array.{name}": values for name, values in arrays.items()}
    entries[_HEADER] = np.frombuffer(text.encode(), np.uint8)
    np.savez(content, **entries)
    write_atomically(path, content.getbuffer())


def _unstorable(header: Mapping[str, Any]) -> str:
    """The dotted key of the first value that JSON cannot hold."""
    for key, value in header.items():
        try:
            json.dumps({key: value})
        except TypeError:
            inner = _unstorable(value) if isinstance(value, Mapping) else ""
            return f"{key}.{inner}" if inner else str(key)
    return ""


def load(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays. Nothing in the file is ever executed."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                # `read` checks a member's CRC before NumPy parses it, which `np.load` does not.
                arrays = {
                    name.removesuffix(".npy"): np.lib.format.read_array(
                        io.BytesIO(archive.read(name)), allow_pickle=False
                    )
                    for name in archive.namelist()
                }
            # The header is the last member, so it is lost if the list of members is cut short.
            header = json.loads(arrays.pop(_HEADER).tobytes())
            version = int(header["format_version"])
        except MemoryError:
            raise
        except Exception as error:  # A damaged archive raises almost anything.
            raise DamagedFile(f"{path} is damaged, or was not written by filterbench") from error
    if version > FORMAT_VERSION:
        raise NewerFormat(path, version, FORMAT_VERSION)
    return header, {name.removeprefix("array."): values for name, values in arrays.items()}


# Keeps on disk what is slow to compute and always comes out the same.


def cache_folder() -> Path:
    if chosen := os.environ.get("FILTERBENCH_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "filterbench"


def cached_array(name: str, key: Mapping[str, float], compute: Callable[[], Array]) -> Array:
    """What `compute` gives, read from the cache if it was stored there under this name and key.

    The cache only saves time: a damaged file is replaced, and an unusable folder is done without.
    Processes that find no file each compute it, and each puts a whole one in place.
    """
    file = f"{name}-{digest(dict(key))}.npz"
    with suppress(OSError, RuntimeError, InputError, KeyError):
        header, arrays = load(cache_folder() / file)
        if header["key"] == key:
            return arrays[name]
    values = compute()
    with suppress(OSError, RuntimeError):  # The second is for a user with no home folder.
        save(cache_folder() / file, {"key": dict(key)}, {name: values})
    return values


def cached_data(name: str, key: Any, compute: Callable[[], Any]) -> Any:
    """As `cached_array`, for data that JSON holds. Anything else is computed every time."""
    file = f"{name}-{digest(key)}.json"
    with suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):
        stored = json.loads((cache_folder() / file).read_text())
        if stored["format_version"] == 1 and stored["checksum"] == digest([key, stored["data"]]):
            return stored["data"]
    data = compute()
    with suppress(OSError, RuntimeError, TypeError):
        if json.loads(json.dumps(data)) == data:
            stored = {"format_version": 1, "checksum": digest([key, data]), "data": data}
            cache_folder().mkdir(parents=True, exist_ok=True)
            write_atomically(cache_folder() / file, json.dumps(stored))
    return data
