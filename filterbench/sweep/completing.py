"""From what Hydra composes to a job's whole config: the classes' defaults, tuning and overrides.

Hydra is asked once for each choice of files, since it takes far longer than a job takes to plan.
So values are laid over its answer here, by its own rules.
"""

import copy
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core.errors import InputError, SettingError, under
from ..core.keys import MISSING, assign, select, spelled
from ..core.registry import lookup, registered, shipped
from ..core.settings import is_plain, merged, plain, settings_of
from ..readers.documents import read_yaml, unquoted
from .job import scenario_class
from .search_path import ROLES

_TARGET = "_target_"
_CHANGED_MODELS = ("truth", "reference")


def defaults_of(cls: type) -> dict[str, Any]:
    """The settings of a class whose defaults can stand in a config."""
    return {
        key: plain(each.default) for key, each in settings_of(cls).items() if is_plain(each.default)
    }


def complete(config: dict[str, Any], values: Mapping[str, Any]) -> list[str]:
    """Make a composed config whole, in place. Gives the overrides that its classes lack.

    A value comes from the class's default, then the scenario, then the overrides.
    """
    values = dict(values)
    for key in (*ROLES, *_CHANGED_MODELS):
        if not isinstance(config.get(key), dict):
            raise SettingError(key, "must be a section; a primary config should extend `config`")
        _take_name(config[key], key, values)
    for key, cls in scenario_class(config).sections.items():
        config[key] = merged(defaults_of(cls), config.get(key) or {})
    classes = {role: lookup(role, config[role].get("name")) for role in ROLES}
    tuned = _tuned(config.pop("tuned", {}), classes["filter"], config["filter"]["name"])
    config["filter"] = merged(tuned, config["filter"])
    for role, cls in classes.items():
        config[role] = merged({"name": None, **defaults_of(cls)}, config[role])
    for key in _CHANGED_MODELS:
        name = config[key].get("name")
        with under(key):
            classes[key] = classes["model"] if name is None else lookup("model", name)

    # Files go first, so that other overrides can change what they hold. The order in which the
    # rest were typed must not make another job, unless one reaches into another.
    changes = [key for key in values if not key.startswith("~")]
    files = sorted(key for key in changes if key.endswith("_file"))
    others = [key for key in changes if key not in files]
    nested = [
        k for k in others if any(o.startswith(f"{k}.") or k.startswith(f"{o}.") for o in others)
    ]
    order = [*files, *sorted(set(others) - set(nested)), *nested]
    lacking = [key for key in order if not _set(config, key, values[key], classes)]
    return lacking + [k for k in values if k not in changes and not _delete(config, k, values[k])]


def _take_name(section: dict[str, Any], key: str, values: dict[str, Any]) -> None:
    """Settle which class a section is of. A `_target_` is a name that needs no registering."""
    if isinstance(given := values.get(key), dict):
        section |= {own: given[own] for own in ("name", _TARGET) if own in given}
        values[key] = {own: value for own, value in given.items() if own not in ("name", _TARGET)}
    for own in (_TARGET, *["name"] * (key in _CHANGED_MODELS)):
        if f"{key}.{own}" in values:
            section[own] = values.pop(f"{key}.{own}")
    if _TARGET in section:
        section["name"] = section.pop(_TARGET)


def _set(config: dict[str, Any], key: str, value: Any, classes: Mapping[str, type]) -> bool:
    role, _, rest = key.partition(".")
    known = settings_of(classes[role]) if role in classes and rest else None
    if known is None or rest.split(".")[0] in known:
        before = config[key] if key in config else select(config, key)
        both_sections = isinstance(value, dict) and isinstance(before, dict)
        assign(config, key, copy.deepcopy(merged(before, value) if both_sections else value))
    elif rest.removesuffix("_file") in known and isinstance(value, str):
        assign(config, key.removesuffix("_file"), _section_from(Path(value), rest))
    else:
        return False
    return True


def _delete(config: dict[str, Any], word: str, expected: Any) -> bool:
    """`~key` leaves a setting to its class's default. `~key=value` must name the present value."""
    key = word.removeprefix("~")
    if (present := select(config, key)) is MISSING:
        return False
    if expected is not None and expected != present:
        raise SettingError(key, f"is {spelled(present)}, and not {spelled(expected)}")
    parent, _, last = key.rpartition(".")
    section: Any = (
        (config[parent] if parent in config else select(config, parent)) if parent else config
    )
    del section[int(last) if isinstance(section, list) else last]
    return True


def _section_from(path: Path, key: str) -> Any:
    """`model.KEY_file=FILE` sets `model.KEY` to the file's YAML, which may sit under `KEY:`."""
    content, name = unquoted(read_yaml(path.expanduser())), key.removesuffix("_file")
    if not isinstance(content, dict | list):
        raise InputError(f"{path} must hold the keys and values of {name}")
    if "${" in repr(content):
        raise InputError(f"{path} holds ${{...}}, which is not expanded in a data file")
    return content[name] if isinstance(content, dict) and list(content) == [name] else content


def _tuned(table: Mapping[str, Any], cls: type, name: str) -> dict[str, Any]:
    """The scenario's settings for a filter. A plugin keeps the defaults that it declares itself."""
    # A plugin that has replaced a built-in filter may have other settings than that one.
    ours = shipped("filter")
    if name in table and (cls is ours.get(name) or table[name].keys() <= settings_of(cls).keys()):
        return dict(table[name])
    own: set[str] = set()
    for base in set(cls.__mro__).difference(*(each.__mro__ for each in ours.values())):
        own |= set(inspect.get_annotations(base))
        if "__dataclass_fields__" not in vars(base) and "__init__" in vars(base):
            own |= set(inspect.signature(vars(base)["__init__"]).parameters)
    names = {each: known for known, each in registered("filter").items()}
    inherited = (table[names[base]] for base in cls.__mro__ if names.get(base) in table)
    values = next(inherited, table.get("other", {}))
    return {key: v for key, v in values.items() if key in settings_of(cls) and key not in own}
