"""Other people's code: installed packages' entry points, and single files named by the user."""

import sys
import traceback
import types
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import metadata
from pathlib import Path

from .errors import InputError
from .provenance import digest
from .registry import all_or_none

ENTRY_POINT_GROUP = "filterbench.plugins"
_files: list[Path] = []


@cache
def load_installed() -> None:
    for entry in sorted(metadata.entry_points(group=ENTRY_POINT_GROUP), key=lambda e: e.name):
        _load(f"{entry.name} ({entry.value})", entry.load)


def load_file(path: Path) -> None:
    """Run a file's `register` decorators, once."""
    if not path.is_file():
        raise InputError(f"--plugin {path}: there is no such file")
    path = path.resolve()
    if path not in _files and _load(str(path), partial(_execute, path)):
        _files.append(path)


def loaded_files() -> tuple[Path, ...]:
    """What a worker in another process has to load too."""
    return tuple(_files)


def _load(name: str, load: Callable[[], object]) -> bool:
    try:
        with all_or_none():
            load()
    except (Exception, SystemExit) as error:
        print(f"filterbench: the plugin {name} is left out: {_cause(error)}", file=sys.stderr)
        return False
    return True


def _cause(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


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
        if file and not name.startswith(("filterbench", "plugin_", "__")) and Path(file).is_file():
            is_installed = (
                any(map(Path(file).is_relative_to, (sys.prefix, sys.base_prefix)))
                or "site-packages" in file
            )
            if Path(file).is_relative_to(folder) and not is_installed:
                yield file
