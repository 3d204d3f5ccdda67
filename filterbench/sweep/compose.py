"""Hydra's part: from a choice of groups, and overrides, to one job's whole config."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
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

from ..core.cache import cached_data
from ..core.errors import InputError, SettingError, unknown
from ..core.keys import GROUPS
from ..core.registry import notice_replaced, registered
from .completing import complete
from .completing import defaults_of as defaults_of
from .overrides import as_word, parse
from .search_path import SearchPath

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
            with as_input_error():
                whole = self.loader.load_configuration(self.config_name, list(words), RunMode.RUN)
                plain = OmegaConf.to_container(
                    OmegaConf.masked_copy(whole, [str(k) for k in whole if k != "hydra"])
                )
            choices = dict(whole.hydra.runtime.choices)
            _composed[key] = Composed(whole, cast(dict[str, Any], plain), choices)
        self._notice(f"{group}/{name}" for group, name in _composed[key].choices.items())
        return _composed[key]

    def config(
        self, overrides: Mapping[str, Any], number: int = 0
    ) -> tuple[dict[str, Any], list[str]]:
        """The config of a sweep's job of this `number`, and the overrides that its classes lack."""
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
    ) -> tuple[dict[str, Any], list[str]]:
        config, choices = copy.deepcopy(composed), self._choices(overrides)
        values = {key: value for key, value in overrides.items() if key not in choices}
        lacking = complete(config, values)
        for key in OPTION_KEYS:
            config.pop(key, None)
        return self.resolved(config, overrides, number), lacking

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
            whole.hydra.overrides.task = [word.replace("${", "\\${") for word in words]
            name = naming.item_sep.join(sorted(named)).replace("=", naming.kv_sep)
            whole.hydra.job.override_dirname = name.replace("${", "\\${")
            whole.hydra.job.num, whole.hydra.job.id = number, str(number)
            whole.hydra.runtime.choices = composed.choices
            whole.hydra.runtime.output_dir = str(Path(self.out or "results").absolute())
            whole.hydra.runtime.cwd = str(Path.cwd())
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
