"""Models, observations, filters and scenario kinds by name. Ours join as a plugin's do."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from ..scenarios.base import Scenario
from .errors import InputError, SettingError, under, unknown
from .interfaces import Filter, Model, Observation
from .settings import build, plain, settings_of

C = TypeVar("C", bound=type)

ROLES: dict[str, type] = {
    "model": Model,
    "observation": Observation,
    "filter": Filter,
    "scenario": Scenario,
}
_classes: dict[str, dict[str, Any]] = {role: {} for role in ROLES}
_OURS = ("filterbench.scenarios.twin", "filterbench.models", "filterbench.filters")


def register(name: str) -> Callable[[C], C]:
    """Give a model, observation or filter class its name on the command line."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise InputError(f'register takes a name such as "my_filter", not {name!r}')

    def add(cls: C) -> C:
        role = next((role for role, base in ROLES.items() if issubclass(cls, base)), None)
        if role is None:
            raise InputError(f"{cls.__name__} must extend Model, Observation or Filter")
        if not cls.__module__.startswith(_OURS):
            _load_ours()
            settings_of(cls)  # An annotation that cannot be resolved fails here, and not later.
        if unwritten := sorted(getattr(cls, "__abstractmethods__", ())):
            raise InputError(f"{cls.__name__} has to define {' and '.join(unwritten)}")
        taken = _classes[role].get(name, cls)
        # Running a notebook's cell again defines the same class again, which is no clash.
        if _origin(taken) != _origin(cls):
            raise InputError(f"the {role} name {name!r} is taken by {_origin(taken)}; pick another")
        _classes[role][name] = cls
        return cls

    return add


def _origin(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


@cache
def _load_ours() -> None:
    for module in _OURS:
        import_module(module)


def registered(role: str) -> Mapping[str, Any]:
    """The classes of one role, by name."""
    from .plugins import load_installed

    load_installed()
    _load_ours()
    return _classes[role]


@contextmanager
def all_or_none() -> Iterator[None]:
    """Take back what was registered inside, if it ends in an error."""
    _load_ours()
    before = {role: dict(classes) for role, classes in _classes.items()}
    try:
        yield
    except BaseException:
        _classes.update(before)
        raise


def lookup(role: str, name: str) -> Any:
    """The class of that name."""
    if name not in registered(role):
        raise SettingError(role, unknown(role, name, sorted(registered(role))))
    return registered(role)[name]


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
