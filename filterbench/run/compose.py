"""Hydra's part: from a choice of groups, and overrides, to one job's whole config."""

import copy
import inspect
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, nullcontext
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple, cast

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ..errors import InputError, SettingError, under, unknown
from ..io.documents import read_yaml, unquoted
from ..io.storage import cached_data
from ..plugins.registry import lookup, notice_replaced, registered, shipped
from ..plugins.settings import (
    GROUPS,
    MISSING,
    assign,
    is_plain,
    merged,
    plain,
    select,
    settings_of,
    spelled,
)
from ..plugins.tunable import displaced
from .job import scenario_class
from .search_path import ROLES, SearchPath
from .words import as_word, escaped, parse

PRIMARY = "config"
#: Keys of a config that say how its jobs are run, and are no part of a job.
OPTION_KEYS = ("out", "workers", "study", "rank_by", "max_failures")
_USUAL_SCENARIO = "i155_high"
_FALLBACK_SCENARIO = "lorenz96"  # Where the models behind the usual default are not installed.


class Composed(NamedTuple):
    """Hydra's answer: `whole` with its own `hydra` section, and `plain` as data without that."""

    whole: DictConfig
    plain: dict[str, Any]
    choices: dict[str, Any]


class Completed(NamedTuple):
    """A job's whole config, with what came to light in making it."""

    config: dict[str, Any]
    #: The overrides that its classes lack.
    lacking: list[str]
    #: The filter's settings that were given, and are neither defaults nor tuned.
    given_settings: tuple[str, ...]
    #: Says which tuned settings gave way to those.
    remarks: list[str]


_composed: dict[tuple[object, ...], Composed] = {}


@cache
def _notice_once(name: str) -> None:
    notice_replaced("config", name)


class Composer:
    """Composes configs from `filterbench.conf`, the registry, and the user's own folders."""

    def __init__(self, config_dirs: Sequence[Path] = (), config_name: str = PRIMARY) -> None:
        self.search_path, self.config_name = SearchPath(config_dirs), config_name
        #: Overrides of Hydra's own settings, which hold for every job.
        self.hydra_words: list[str] = []
        #: The keys that were given with a +.
        self.added: set[str] = set()
        #: The folder of the results, once it is known.
        self.out: str | None = None
        self._options: dict[str, list[str]] = {}
        self._moments = OmegaConf.create({})  # Holds what ${now:} gave, so that all jobs agree.

    @property
    def loader(self) -> ConfigLoader:
        return self.search_path.loader

    def options(self, group: str) -> list[str]:
        """The entries of a group."""
        if group not in self._options:
            self._options[group] = sorted(set(self.loader.get_group_options(group)))
        return self._options[group]

    def entry(self, group: str, name: str) -> dict[str, Any]:
        """One file of a group, on its own."""
        if name not in self.options(group):
            raise SettingError(group, unknown(group, name, self.options(group)))
        self._notice([path := f"{group}/{name}"])
        with as_input_error():
            source = next(each for each in self.loader.get_sources() if each.is_config(path))
            content = OmegaConf.to_container(source.load_config(path).config)
        if not isinstance(content, dict):
            raise InputError(f"the config {path} must hold keys and values")
        return {str(key): value for key, value in content.items() if key != "defaults"}

    def _notice(self, paths: Iterable[str]) -> None:
        for path in self.search_path.replacing.keys() & set(paths):
            _notice_once(path)

    def parse(self, words: Sequence[str]) -> dict[str, list[Any]]:
        """Each key's values: several where it is swept."""
        self.added |= {word.lstrip("+").partition("=")[0] for word in words if word[:1] == "+"}
        return parse(words, self.loader)

    def is_group(self, key: str) -> bool:
        group = key.lstrip("~").partition("@")[0]
        return group in GROUPS or (
            "." not in group and group not in OPTION_KEYS and bool(self.options(group))
        )

    @cached_property
    def default_scenario(self) -> str:
        return (
            _USUAL_SCENARIO if _USUAL_SCENARIO in self.options("scenario") else _FALLBACK_SCENARIO
        )

    def composed(self, overrides: Mapping[str, Any]) -> Composed:
        """What the choices of groups among these overrides compose."""
        name = overrides.get("filter")
        if isinstance(name, str) and name in registered("filter") and self._has_only_our_files:
            # A filter's entry is no file: it is only its name, so all filters share a composition.
            found = self.composed({key: v for key, v in overrides.items() if key != "filter"})
            plain = found.plain | {"filter": found.plain["filter"] | {"name": name}}
            return Composed(found.whole, plain, found.choices | {"filter": name})
        return self._compose((*self.words_of(overrides), *self.hydra_words))

    @property
    def _has_only_our_files(self) -> bool:
        return self.search_path.is_default and "hydra.searchpath" not in "".join(self.hydra_words)

    def words_of(self, overrides: Mapping[str, Any]) -> tuple[str, ...]:
        """Their choices of groups, for Hydra. A model that is named alone gets a plain twin."""
        choices = self._choices(overrides)
        if "scenario" in choices:
            return self._words(choices)
        is_plain = self.config_name == PRIMARY and choices.keys() <= set(GROUPS)
        needs_another = self.default_scenario != _USUAL_SCENARIO or "model" in choices
        if needs_another and (is_plain or self._leaves_the_scenario(choices)):
            choices["scenario"] = "twin" if "model" in choices else self.default_scenario
        return self._words(choices)

    def _leaves_the_scenario(self, choices: Mapping[str, Any]) -> bool:
        """Whether no file among these chooses one."""
        try:
            found = self._compose((*self._words(choices), *self.hydra_words))
        except SettingError as error:
            return error.key == "scenario"
        return bool(found.choices["scenario"] == _USUAL_SCENARIO)

    def _choices(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        return {k: v for k, v in overrides.items() if not isinstance(v, dict) and self.is_group(k)}

    def _words(self, choices: Mapping[str, Any]) -> tuple[str, ...]:
        # Groups that are appended keep their order, since a later one wins.
        keys = [
            *(key for key in GROUPS if key in choices),
            *(k for k in choices if k not in GROUPS),
        ]
        is_new = {key: key in self.added and key not in GROUPS for key in keys}
        return tuple("+" * is_new[key] + as_word(key, choices[key]) for key in keys)

    def _compose(self, words: tuple[str, ...]) -> Composed:
        key = (self.search_path.stamp, self.config_name, words)
        if key not in _composed:
            # Hydra stores the working folder's name, and takes a ${ in it for an interpolation.
            is_odd = "${" in os.getcwd()
            with as_input_error(), chdir(Path.cwd().anchor) if is_odd else nullcontext():
                whole = self.loader.load_configuration(self.config_name, list(words), RunMode.RUN)
                plain = OmegaConf.to_container(
                    OmegaConf.masked_copy(whole, [str(k) for k in whole if k != "hydra"])
                )
            choices = dict(whole.hydra.runtime.choices)
            _composed[key] = Composed(whole, cast(dict[str, Any], plain), choices)
        self._notice(f"{group}/{name}" for group, name in _composed[key].choices.items())
        return _composed[key]

    def config(self, overrides: Mapping[str, Any], number: int = 0) -> Completed:
        """The config of a sweep's job of this `number`."""
        choices = self._choices(overrides)
        return self._completed(self.composed(choices).plain, overrides, number)

    def default_config(self, scenario: str) -> dict[str, Any]:
        """A scenario's config with no overrides. Our own files' composition is kept on disk."""
        choice = {"scenario": scenario}
        if not (self._has_only_our_files and self.search_path.has_file(f"scenario/{scenario}")):
            return self.config(choice)[0]
        key = [self.search_path.digest, self.config_name, scenario]
        return self._completed(
            cached_data("config", key, lambda: self.composed(choice).plain), choice
        )[0]

    def _completed(
        self, composed: dict[str, Any], overrides: Mapping[str, Any], number: int = 0
    ) -> Completed:
        config, choices = copy.deepcopy(composed), self._choices(overrides)
        values = {key: value for key, value in overrides.items() if key not in choices}
        completed = complete(config, values)
        for key in OPTION_KEYS:
            config.pop(key, None)
        return completed._replace(config=self.resolved(config, overrides, number))

    def resolved(
        self, config: dict[str, Any], overrides: Mapping[str, Any], number: int = 0
    ) -> dict[str, Any]:
        """With its interpolations replaced by their values."""
        if "${" not in (text := repr(config)):
            return config
        with as_input_error():
            node = OmegaConf.create(config)
            OmegaConf.copy_cache(self._moments, node)
            with self._as_job(overrides, number, needed="${hydra" in text):
                if "${hydra." in text and "hydra" not in config:
                    node.hydra = HydraConfig.get()
                found = {key: _plain_value(node, key) for key in config}
            OmegaConf.copy_cache(node, self._moments)
        return found

    @contextmanager
    def _as_job(self, overrides: Mapping[str, Any], number: int, needed: bool) -> Iterator[None]:
        """Inside, ${hydra:} tells of this job."""
        holder = HydraConfig.instance()
        before = holder.cfg
        try:
            if needed:
                holder.set_config(self.with_hydra(overrides, number))
            yield
        finally:
            holder.cfg = before

    def with_hydra(self, overrides: Mapping[str, Any], number: int = 0) -> DictConfig:
        """Hydra's own composition of a job, whose `hydra` section knows all of its overrides."""
        composed = self.composed(overrides)
        whole = copy.deepcopy(composed.whole)
        words = ["+" * (key in self.added) + as_word(key, v) for key, v in overrides.items()]
        naming = whole.hydra.job.config.override_dirname
        named = (
            w for w, key in zip(words, overrides, strict=True) if key not in naming.exclude_keys
        )
        with read_write(whole.hydra), open_dict(whole.hydra):
            whole.hydra.overrides.task = list(map(escaped, words))
            name = naming.item_sep.join(sorted(named)).replace("=", naming.kv_sep)
            whole.hydra.job.override_dirname = escaped(name)
            whole.hydra.job.num, whole.hydra.job.id = number, str(number)
            whole.hydra.runtime.choices = composed.choices
            whole.hydra.runtime.output_dir = escaped(str(Path(self.out or "results").absolute()))
            whole.hydra.runtime.cwd = escaped(str(Path.cwd()))
        return whole


def _plain_value(node: DictConfig, key: str) -> Any:
    value = node[key]
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value


@contextmanager
def as_input_error() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if group and error.options:
            hint = " (submitit needs the extra: pip install '.[slurm]')" * ("submitit" in name)
            problem = unknown(group.removeprefix("hydra/"), name, sorted(error.options))
            raise SettingError(group, problem + hint) from None
        raise InputError(
            f"there is no config {error.missing_cfg_file}; give --config-dir"
        ) from None
    except (HydraException, OmegaConfBaseException, YAMLError, ValueError, AssertionError) as error:
        if isinstance(error, InputError):
            raise
        cause = (str(error) or str(error.__cause__ or error.__context__)).split(
            "\n\nConfig search path"
        )[0]
        raise InputError(f"the config cannot be composed: {cause}") from None


# From what Hydra composes to a job's whole config: the classes' defaults, tuning and overrides.
#
# Hydra is asked once for each choice of files, since it takes far longer than a job takes to plan.
# So values are laid over its answer here, by its own rules.

_TARGET = "_target_"
_CHANGED_MODELS = ("truth", "reference")


def defaults_of(cls: type) -> dict[str, Any]:
    """The settings of a class whose defaults can stand in a config."""
    return {
        key: plain(each.default) for key, each in settings_of(cls).items() if is_plain(each.default)
    }


def complete(config: dict[str, Any], values: Mapping[str, Any]) -> Completed:
    """Make a composed config whole, in place.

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
    given = _given_settings(config["filter"], values, classes["filter"])
    remarks = [
        f"{config['filter']['name']}: the scenario's {key}={spelled(value)} was dropped, since you "
        f"set {name}, which does its job. Give both to combine them."
        for key, name in displaced(classes["filter"], given).items()
        if (value := tuned.pop(key, MISSING)) is not MISSING
    ]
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
    lacking += [k for k in values if k not in changes and not _delete(config, k, values[k])]
    return Completed(config, lacking, tuple(given), remarks)


def _given_settings(
    section: Mapping[str, Any], values: Mapping[str, Any], cls: type
) -> dict[str, Any]:
    """The filter's settings in a config file's own `filter` section, and among the overrides."""
    whole = values["filter"] if isinstance(values.get("filter"), dict) else {}
    single = {key.split(".")[1]: v for key, v in values.items() if key.startswith("filter.")}
    return {key: v for key, v in {**section, **whole, **single}.items() if key in settings_of(cls)}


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
