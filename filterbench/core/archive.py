"""Named arrays with a JSON header, in one versioned file: work in progress, and checkpoints."""

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Array
from .atomic import write_atomically
from .errors import DamagedFile, NewerFormat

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
