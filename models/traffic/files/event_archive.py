"""The text of an event file, which may be zipped as USGS serves its grids."""

import io
import zipfile
from pathlib import Path, PurePosixPath

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.paths import BOUNDED_METHODS, UNPACKING_ERRORS
from filterbench.io.text import decode, read_bytes, too_large

_SUFFIXES = (".xml", ".json", ".geojson", ".quakeml", ".qml")


def event_texts(path: Path) -> list[str]:
    """The event's text, and then that of any `uncertainty.xml` zipped with it."""
    content = read_bytes(path, limits.EVENT_BYTES)
    if not content.startswith(b"PK"):
        return [decode(content, path).strip()]
    texts, left = [], limits.EVENT_BYTES
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for entry in _wanted(archive, path):
                if (left := left - entry.file_size) < 0:
                    raise too_large(path, limits.EVENT_BYTES, "bytes unpacked")
                # Deflate alone unpacks no more than is asked for, whatever size the entry claims.
                if entry.compress_type not in BOUNDED_METHODS:
                    raise InputError(f"{path} is not packed by deflate: unzip it first")
                with archive.open(entry) as file:
                    texts.append(decode(file.read(entry.file_size + 1), path).strip())
    except InputError:
        raise
    except UNPACKING_ERRORS as error:
        raise InputError(f"{path} is a damaged or locked zip file: {error}") from None
    return texts


def _wanted(archive: zipfile.ZipFile, path: Path) -> list[zipfile.ZipInfo]:
    named = [(PurePosixPath(each.filename).name.lower(), each) for each in archive.infolist()]
    files = [(name, each) for name, each in named if not each.is_dir() and name[:1] != "."]
    doubts = [each for name, each in files if name.endswith("uncertainty.xml")]
    others = [(name, each) for name, each in files if each not in doubts]
    found = (
        [each for name, each in others if name == "grid.xml"]
        or [each for name, each in others if name.endswith(_SUFFIXES)]
        or [each for _, each in others]
    )
    if len(found) != 1:
        listed = ", ".join(each.filename for each in (found or doubts)[:5]) or "nothing"
        raise InputError(f"{path} should hold one event file or grid.xml, and holds {listed}")
    return found + doubts[:1]
