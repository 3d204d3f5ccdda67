"""Files of our own: written whole or not at all, as versioned archives, or kept in a cache."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DamagedFile, NewerFormat
from ..numerics.arrays import Array
from ..plugins.provenance import digest

# Files that are either whole or absent, whatever happens while they are written.

PARTIAL_SUFFIX = ".partial"


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    """Write beside `path`, flush to the disk, and rename into place."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            file.write(
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


# Named arrays with a JSON header, in one versioned file: work in progress, and checkpoints.

FORMAT_VERSION = 1
_HEADER = "header"


def save(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write the file atomically."""
    text = json.dumps({"format_version": FORMAT_VERSION, **header})
    content = io.BytesIO()
    entries: dict[str, Any] = {f"array.{name}": values for name, values in arrays.items()}
    entries[_HEADER] = np.frombuffer(text.encode(), np.uint8)
    np.savez(content, **entries)
    write_atomically(path, content.getbuffer())


def load(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays. Nothing in the file is ever executed."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as content:
            header = json.loads(content[_HEADER].tobytes())
            version = int(header["format_version"])
            arrays = {key.removeprefix("array."): content[key] for key in content if key != _HEADER}
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise DamagedFile(f"{path} is damaged, or was not written by filterbench") from error
    if version > FORMAT_VERSION:
        raise NewerFormat(path, version, FORMAT_VERSION)
    return header, arrays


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
    with suppress(Exception):  # Damage can make NumPy's reader raise almost anything.
        header, arrays = load(cache_folder() / file)
        if header["key"] == key and header["checksum"] == zlib.crc32(arrays[name].tobytes()):
            return arrays[name]
    values = compute()
    header = {"key": dict(key), "checksum": zlib.crc32(values.tobytes())}
    with suppress(OSError, RuntimeError):  # The second is for a user with no home folder.
        save(cache_folder() / file, header, {name: values})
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
