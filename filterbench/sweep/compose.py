"""Hydra's part: from a choice of groups, and overrides, to one job's whole config."""

import copy
import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import CachingConfigRepository, ConfigRepository
from hydra._internal.defaults_list import create_defaults_list
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.default_element import GroupDefault
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ..core.errors import InputError, SettingError, under, unknown
from ..core.keys import GROUPS, assign
from ..core.registry import is_built_in, is_reserved, lookup, notice_replaced, registered
from ..core.settings import is_plain, merged, plain, settings_of
from ..readers.documents import read_yaml, unquoted
from .job import scenario_class

_ROLES = ("model", "observation", "filter")
_FALLBACK_SCENARIO = "lorenz96"  # Where the models behind the usual default are not installed.
_OUR_PROVIDERS = ("main", "built-in")


def defaults_of(cls: type) -> dict[str, Any]:
    """The settings of a class whose defaults can stand in a config."""
    return {
        key: plain(each.default) for key, each in settings_of(cls).items() if is_plain(each.default)
    }


class _Repository(ConfigRepository):
    """The first file of a name counts, unless it is a built-in one that a user's may replace."""

    def _find_object_source(self, config_path: str, object_type: ObjectType | None) -> Any:
        first = super()._find_object_source(config_path, object_type)
        name = config_path.removesuffix(".yaml")
        if first is None or first.provider not in _OUR_PROVIDERS or is_reserved("configs", name):
            return first
        for source in self.sources if object_type == ObjectType.CONFIG else ():
            if source.provider == "command-line" and source.is_config(config_path):
                _notice_once(name)
                return source
        return first


def _models_folder() -> Path:
    return Path(import_module("filterbench.models").__path__[0]).resolve()


@cache
def _notice_once(name: str) -> None:
    notice_replaced("config", name)


class Composer:
    """Composes configs from `filterbench.conf`, the registry, and the user's own folders."""

    def __init__(self, config_dirs: Sequence[Path] = ()) -> None:
        store = ConfigStore.instance()
        for role in _ROLES:
            for name in registered(role):
                store.store(group=role, name=name, node={"name": name})
        search_path = create_config_search_path("pkg://filterbench.conf")
        for folder in [*registered("configs").values(), *config_dirs]:
            if not folder.is_dir():
                raise InputError(f"--config-dir {folder} is not a folder")
            provider = "built-in" if folder.is_relative_to(_models_folder()) else "command-line"
            search_path.prepend(provider, f"file://{folder.resolve()}", SearchPathQuery("schema"))
        self.loader = ConfigLoaderImpl(search_path)
        self.loader.repository = _Repository(search_path)
        self._repository = CachingConfigRepository(self.loader.repository)
        self._options: dict[str, list[str]] = {}
        self._contents: dict[str, dict[str, Any]] = {}
        self._composed: dict[tuple[str, ...], dict[str, Any]] = {}

    def options(self, group: str) -> list[str]:
        """The entries of a group."""
        if group not in self._options:
            kinds = registered("scenario") if group == "scenario" else ()
            self._options[group] = sorted({*self.loader.get_group_options(group), *kinds})
        return self._options[group]

    def entry(self, group: str, name: str) -> dict[str, Any]:
        """One file of a group, on its own."""
        if name not in self.options(group):
            raise SettingError(group, unknown(group, name, self.options(group)))
        with as_input_error():
            return self._content(f"{group}/{name}")

    def groups(self, choices: Mapping[str, Any]) -> dict[str, Any]:
        """The config of these group choices, before any override of a value."""
        kind = registered("scenario").get(str(name := choices.get("scenario")))
        if kind and not self._repository.config_exists(f"scenario/{name}"):
            # A kind with no file of its own starts from the plainest scenario's groups.
            about = inspect.cleandoc(kind.__doc__ or "").partition("\n")[0]
            own = {"name": name, "kind": name, "about": about}
            return self.groups({**choices, "scenario": "twin"}) | {"scenario": own}
        words = tuple(f"{group}={choice}" for group, choice in choices.items())
        if words not in self._composed:
            for group, choice in choices.items():
                if choice not in self.options(group):
                    raise SettingError(group, unknown(group, choice, self.options(group)))
            self._composed[words] = self._compose(words)
        return copy.deepcopy(self._composed[words])

    def _compose(self, words: Sequence[str]) -> dict[str, Any]:
        """Hydra's defaults list, merged as plain data: ten times quicker than through OmegaConf."""
        composed: dict[str, Any] = {}
        with as_input_error():
            choices = OverridesParser.create().parse_overrides(list(words))
            for entry in create_defaults_list(
                self._repository, "config", choices, False, False
            ).defaults:
                content = self._content(str(entry.config_path))
                for key in reversed(entry.package.split(".") if entry.package else []):
                    content = {key: content}
                composed = merged(composed, content)
        return composed

    def _content(self, path: str) -> dict[str, Any]:
        if path not in self._contents:
            loaded: Any = self._repository.load_config(path)
            content = OmegaConf.to_container(loaded.config)
            if not isinstance(content, dict):
                raise InputError(f"the config {path} must hold keys and values")
            self._contents[path] = {str(k): v for k, v in content.items() if k != "defaults"}
        return self._contents[path]

    @cached_property
    def default_scenario(self) -> str:
        loaded: Any = self._repository.load_config("config")
        groups = (each for each in loaded.defaults_list if isinstance(each, GroupDefault))
        named = next(str(each.value) for each in groups if each.group == "scenario")
        return named if named in self.options("scenario") else _FALLBACK_SCENARIO

    def config(self, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """One job's config, and the overrides that its model, observation or filter lack.

        A value comes from the class's default, then the scenario, then the overrides.
        """
        choices = {group: overrides[group] for group in GROUPS if group in overrides}
        if "model" in choices:
            choices.setdefault("scenario", "twin")
        choices.setdefault("scenario", self.default_scenario)
        config = self.groups(choices)
        for key, cls in scenario_class(config).sections.items():
            config[key] = merged(defaults_of(cls), config.get(key) or {})
        classes = {role: lookup(role, config[role]["name"]) for role in _ROLES}
        tuned = _tuned(config.pop("tuned"), classes["filter"], config["filter"]["name"])
        config["filter"] = merged(tuned, config["filter"])
        for role, cls in classes.items():
            config[role] = merged({"name": None, **defaults_of(cls)}, config[role])

        for key in ("truth", "reference"):
            name = overrides.get(f"{key}.name", config[key].get("name"))
            with under(key):
                classes[key] = classes["model"] if name is None else lookup("model", name)
        lacking = []
        # Files go first, so that other overrides can change what they hold. The order in which
        # they were typed must not make another job.
        for key in sorted(overrides, key=lambda key: (not key.endswith("_file"), key)):
            value = overrides[key]
            role, _, rest = key.partition(".")
            known = settings_of(classes[role]) if role in classes and rest else None
            if key in ("truth.name", "reference.name"):
                known = None
            if known is None or rest.split(".")[0] in known:
                if key not in GROUPS:
                    assign(config, key, copy.deepcopy(value))
            elif rest.removesuffix("_file") in known and isinstance(value, str):
                assign(config, key.removesuffix("_file"), _section_from(Path(value), rest))
            else:
                lacking.append(key)
        if "${" in repr(config):
            with as_input_error():
                resolved = OmegaConf.to_container(OmegaConf.create(config), resolve=True)
            config = cast(dict[str, Any], resolved)
        return config, lacking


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
    if name in table and (is_built_in(cls) or table[name].keys() <= settings_of(cls).keys()):
        return dict(table[name])
    own: set[str] = set()
    for base in (
        each for each in cls.__mro__ if each.__module__.partition(".")[0] != "filterbench"
    ):
        own |= set(inspect.get_annotations(base))
        if "__dataclass_fields__" not in vars(base) and "__init__" in vars(base):
            own |= set(inspect.signature(vars(base)["__init__"]).parameters)
    names = {each: known for known, each in registered("filter").items()}
    inherited = (table[names[base]] for base in cls.__mro__ if names.get(base) in table)
    values = next(inherited, table.get("other", {}))
    return {key: v for key, v in values.items() if key in settings_of(cls) and key not in own}


@contextmanager
def as_input_error() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        cause = str(error).split("\n\nConfig search path")[0]
        raise InputError(f"the config cannot be composed: {cause}") from None
