"""All that a plugin can add, by role and name. Our own models and filters join in the same way."""

import re
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable

from .._compat.reserved import is_reserved
from ..errors import InputError, SettingError, under, unknown
from .provenance import digest
from .settings import build, plain, settings_of

T = TypeVar("T")

ENTRY_POINT_GROUP = "filterbench.plugins"
ROLES = (
    *("model", "observation", "error", "filter", "scenario"),
    *("score", "picture", "table", "overview", "file", "command", "live output", "configs"),
    "opening",
)
_BUILT_IN = tuple(f"filterbench.{name}" for name in ("core.laws", "scenarios", "models", "filters"))
_classes: dict[str, dict[str, Any]] = {role: {} for role in ROLES}
# The roles whose classes a config may name by an import path.
_IMPORTABLE = ("filter", "model", "observation", "scenario")
_shipped: dict[str, dict[str, Any]] = {role: {} for role in ROLES}
_stored_file: ContextVar[Path | None] = ContextVar("stored file", default=None)


@runtime_checkable
class ConvertibleToClass(Protocol):
    """An object made of the user's functions, which can stand in the registry as a class."""

    def as_class(self) -> type: ...


def register(name: str) -> Callable[[T], T]:
    """Give a model, observation, error law, filter or scenario kind its name on the command line.

    Write `@register("my_filter")` above the class, and `filterbench --plugin FILE filter=my_filter`
    runs it. It also takes a `FunctionModel` or a `FunctionObservation` itself, as in
    `register("pendulum")(model)`. Objects that are given to `compare` need no name.

    Args:
        name: Letters, digits and underscores. Another plugin's name raises `InputError`.
    """
    check_name(name)

    def decorate(given: T) -> T:
        cls: Any = given
        if not isinstance(given, type) and isinstance(given, ConvertibleToClass):
            cls = given.as_class()
        role = getattr(cls, "registry_role", None)
        if role is None or not isinstance(cls, type):
            raise InputError(
                f"{getattr(cls, '__name__', type(cls).__name__)} must extend Model, Observation or "
                "Filter (or else ErrorLaw or Scenario), and be a class"
            )
        if not _is_importing_built_in() and role != "scenario":
            settings_of(cls)  # An annotation that cannot be resolved fails here, and not later.
        add(role, name, cls)
        return given

    return decorate


def check_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise InputError(f'register takes a name such as "my_filter", not {name!r}')


def add(role: str, name: str, entry: Any) -> None:
    """Enter a class or a function. A plugin may take any built-in name that is not reserved."""
    if not (is_shipped := _is_importing_built_in()):
        load_built_in()
    if unwritten := sorted(getattr(entry, "__abstractmethods__", ())):
        raise InputError(f"{entry.__name__} has to define {' and '.join(unwritten)}")
    taken = _classes[role].get(name, entry)
    # Running a notebook's cell again defines the same class again, which is no clash.
    if _origin(taken) != _origin(entry):
        if taken is not _shipped[role].get(name) or is_shipped or is_reserved(role, name):
            raise InputError(f"the {role} name {name!r} is taken by {_origin(taken)}; pick another")
        notice_replaced(role, name)
    _classes[role][name] = entry
    if is_shipped:
        _shipped[role][name] = entry


def _is_importing_built_in() -> bool:
    """Whether the innermost import under way is of one of the packages that we ship."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    names = (f.f_globals.get("__name__") for f in frames if f.f_code.co_name == "<module>")
    return str(next(names, "")).startswith(_BUILT_IN)


def shipped(role: str) -> Mapping[str, Any]:
    """The entries that our own packages registered, even if a plugin has taken their names."""
    load_built_in()
    return _shipped[role]


def notice_replaced(role: str, name: str) -> None:
    print(f"filterbench: your {role} {name!r} is used instead of the built-in one", file=sys.stderr)


def _origin(entry: Any) -> str:
    named = entry if hasattr(entry, "__qualname__") else type(entry)
    return f"{named.__module__}.{named.__qualname__}"


@cache
def load_built_in() -> None:
    for module in _BUILT_IN:
        import_module(module)


@cache
def _load_installed() -> None:
    for entry in sorted(metadata.entry_points(group=ENTRY_POINT_GROUP), key=lambda e: e.name):
        load_plugin(f"{entry.name} ({entry.value})", entry.load)


def load_plugin(name: str, load: Callable[[], object]) -> bool:
    """Run a plugin's registrations. One that fails is left out whole, with a message."""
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


@contextmanager
def all_or_none() -> Iterator[None]:
    """Take back what was registered inside, if it ends in an error."""
    load_built_in()
    before = {role: dict(entries) for role, entries in _classes.items()}
    try:
        yield
    except BaseException:
        _classes.update(before)
        raise


def registered(role: str) -> Mapping[str, Any]:
    """The entries of one role, by name."""
    _load_installed()
    load_built_in()
    return _classes[role]


def lookup(role: str, name: str) -> Any:
    """The entry of that name. A name with dots is a class to import, as Hydra's `_target_` is."""
    is_path = role in _IMPORTABLE and isinstance(name, str) and "." in name
    if is_path and name not in registered(role):
        _classes[role][name] = _imported(role, name)
    if name not in registered(role):
        raise SettingError(role, unknown(role, name, sorted(registered(role))))
    return registered(role)[name]


@contextmanager
def named_by(file: Path) -> Iterator[None]:
    """Inside, names come from this stored file, so each module is announced before its import."""
    token = _stored_file.set(file)
    try:
        yield
    finally:
        _stored_file.reset(token)


def _imported(role: str, path: str) -> type:
    module, _, name = path.rpartition(".")
    wrong = SettingError(f"{role}._target_", f"{path} must be a class that extends {role.title()}")
    if (file := _stored_file.get()) and module not in sys.modules:
        # Importing a program runs it, and Python's own library holds no class of ours.
        parts = module.split(".")
        if "__main__" in parts or parts[0] in sys.stdlib_module_names:
            raise wrong
        said = f"filterbench: importing the module {module!r}, for the {role} that {file} names"
        print(said, file=sys.stderr, flush=True)
    # As for a script, the working folder's modules can be named.
    sys.path += [folder for folder in [str(Path.cwd())] if folder not in sys.path]
    try:
        cls = getattr(import_module(module), name)
    except (Exception, SystemExit) as error:
        raise SettingError(f"{role}._target_", f"cannot import {path}: {_cause(error)}") from None
    if not isinstance(cls, type) or getattr(cls, "registry_role", None) != role:
        raise wrong
    return cls


def name_of(component: object) -> str:
    """The name under which an object's class is registered, or else the class's own."""
    named = (n for role in _classes.values() for n, cls in role.items() if cls is type(component))
    return next(named, type(component).__name__)


def create(role: str, section: Mapping[str, Any], *arguments: Any, key: str = "") -> Any:
    """Build what a config section describes. Its `name` picks the class; `key` is its place."""
    cls = lookup(role, section["name"])
    with under(key or role):
        return build(cls, {k: v for k, v in section.items() if k != "name"}, *arguments)


def section_of(part: Any) -> dict[str, Any]:
    """The config section from which `create` would build this part again."""
    return {"name": name_of(part), **plain(part)}


# Plugins that are single files, named by the user.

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
    # The source is run directly, so a stale .pyc is never used. It may import the files beside it.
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
