"""Keeps on disk what is slow to compute and always comes out the same."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from . import archive
from .arrays import Array
from .errors import InputError
from .provenance import digest

# `Path.home` raises the second for a user who has no home folder.
_UNUSABLE = (OSError, RuntimeError)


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
    with suppress(*_UNUSABLE, InputError, KeyError):
        header, arrays = archive.load(cache_folder() / file)
        if header["key"] == key:
            return arrays[name]
    values = compute()
    with suppress(*_UNUSABLE):
        archive.save(cache_folder() / file, {"key": dict(key)}, {name: values})
    return values
