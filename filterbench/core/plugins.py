"""Plugins that are single files, named by the user."""

import sys
import types
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .errors import InputError
from .provenance import digest
from .registry import load_plugin

_files: list[Path] = []


def load_file(path: Path) -> None:
    """Run a file's `register` decorators, once."""
    if not path.is_file():
        raise InputError(f"--plugin {path}: there is no such file")
    path = path.resolve()
    if path not in _files and load_plugin(str(path), partial(_execute, path)):
        _files.append(path)


def loaded_files() -> tuple[Path, ...]:
    """What a worker in another process has to load too."""
    return tuple(_files)


def _execute(path: Path) -> None:
    # Like a script, it may import its neighbours. Unlike an import, it is never a stale .pyc.
    module = types.ModuleType(f"plugin_{path.stem.replace('.', '_')}_{digest(str(path))[:6]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    vars(module)["__sources__"] = sorted(_neighbours(path.parent))


def _neighbours(folder: Path) -> Iterator[str]:
    """The source of what has been imported from a plugin's folder: it decides results too."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__file__", None)
        # Thousands of modules are loaded, so the cheap questions come first.
        if not file or "site-packages" in file or name.startswith(("filterbench", "plugin_", "__")):
            continue
        path, pythons = Path(file), (sys.prefix, sys.base_prefix)
        is_beside = path.is_relative_to(folder) and not any(map(path.is_relative_to, pythons))
        if is_beside and path.is_file():
            yield file
