"""Keeps on disk what is slow to compute and always comes out the same."""

import json
import os
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import archive
from .arrays import Array
from .atomic import write_atomically
from .provenance import digest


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
        header, arrays = archive.load(cache_folder() / file)
        if header["key"] == key and header["checksum"] == zlib.crc32(arrays[name].tobytes()):
            return arrays[name]
    values = compute()
    header = {"key": dict(key), "checksum": zlib.crc32(values.tobytes())}
    with suppress(OSError, RuntimeError):  # The second is for a user with no home folder.
        archive.save(cache_folder() / file, header, {name: values})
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
