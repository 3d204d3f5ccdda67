"""Fingerprints of settings, files and code, so that a result is reused only where it holds."""

import hashlib
import json
import os
import sys
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from .. import __version__

_PACKAGES = ("numpy", "scipy", "numba", "filterpy", "xarray", "hydra-core")


@cache
def package_versions() -> dict[str, str]:
    own = {"filterbench": __version__, "python": sys.version.split()[0]}
    return own | {name: metadata.version(name) for name in _PACKAGES}


def digest(value: Any) -> str:
    """A digest of plain data, in which 1 and 1.0 are the same. The order of keys counts."""
    uniform = json.loads(json.dumps(value), parse_float=_shortest_number)
    return hashlib.sha256(json.dumps(uniform).encode()).hexdigest()[:12]


def _shortest_number(text: str) -> float:
    return int(float(text)) if float(text).is_integer() else float(text)


def file_digest(path: str | Path) -> str:
    """A digest of a file's content."""
    status = os.stat(path)
    return _content_digest(os.path.abspath(path), status.st_mtime_ns, status.st_size)


@cache
def _content_digest(path: str, *_stamp: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _package_code(name: str) -> list[str]:
    folders = import_module(name).__path__
    return [file_digest(file) for folder in folders for file in sorted(Path(folder).rglob("*.py"))]


@cache
def own_code() -> str:
    """A digest of this package's source and of its numerical libraries' versions."""
    packages = ("filterbench", "filterbench.models", "filterbench.filters")
    # A set, since an installed copy holds the second and third inside the first.
    files = sorted({each for package in packages for each in _package_code(package)})
    return digest([files, package_versions()])


def installed_version(module: str | None) -> str:
    """The version of the library that a module belongs to. It is empty for the user's own code."""
    top = (module or "").partition(".")[0]
    if top == "filterbench" or top in sys.stdlib_module_names:
        return __version__
    if "site-packages" not in (getattr(sys.modules.get(top), "__file__", None) or ""):
        return ""
    return str(getattr(sys.modules[top], "__version__", None) or module_code(top))


@cache
def module_code(module: str) -> list[str]:
    """Digests of a module's whole package, or of its file and the neighbours that it imports."""
    top = module.partition(".")[0]
    if hasattr(loaded := sys.modules.get(top), "__path__"):
        return _package_code(top)
    file = getattr(loaded, "__file__", None)
    files = [file, *getattr(loaded, "__sources__", [])] if file and os.path.isfile(file) else []
    return list(map(file_digest, files))
