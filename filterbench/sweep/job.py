"""One filter with its settings on one scenario, and what makes two such jobs the same."""

import copy
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Annotated, Any

import numpy as np

from ..core.errors import InputError, Refusal, SettingError, under, where_raised
from ..core.gaussian import GaussianObservation
from ..core.interfaces import Filter, Observation
from ..core.keys import spelled
from ..core.provenance import digest, file_digest, own_code, plugin_code
from ..core.registry import create, is_built_in, lookup, registered
from ..core.settings import Configurable, Count, Range, build
from ..readers.paths import matching
from ..scenarios.base import Scenario
from ..scores.panel import Extras, check_extras
from ..scores.run import Keep


class JobSettings(Configurable):
    """The keys of a job's config. Each section is checked by the class that it describes."""

    #: The experiment: `scenario=NAME` chooses it, and `scenario.KEY` changes it.
    scenario: dict[str, Any]
    #: The model that filters are given. The scenario chooses it. `model=NAME` with no scenario runs
    #: a twin experiment on that model.
    model: dict[str, Any]
    #: Changes to `model` for the truth of a twin experiment, such as `truth.forcing=8.5`.
    #: `truth.name=NAME` makes it another model.
    truth: dict[str, Any]
    #: Changes to `model` for the blind forecast: the run with no readings by whose error BEEQ
    #: divides a filter's.
    reference: dict[str, Any]
    #: The sensors. The scenario chooses them, and `observation=NAME` takes others.
    observation: dict[str, Any]
    #: The method: `filter=NAME` chooses it, and `filter.KEY` changes a setting.
    filter: dict[str, Any]
    #: Independent runs of each job. In a twin experiment each has its own truth and readings.
    runs: Annotated[int, Range(1, 1_000_000)]
    #: Of all random numbers. Run r of a seed has the same truth and readings for every filter.
    seed: Annotated[int, Range(0, 2**63 - 1)]
    #: The assimilation cycles in each run. With null, recorded readings are used to their end.
    steps: Count | None
    #: What is stored beyond the scores.
    keep: Keep
    #: Further fields of the state to score, such as `[speed]`.
    scores: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Job:
    """`config` is whole; `overrides` are the values that the command gave for this job."""

    config: dict[str, Any]
    overrides: dict[str, Any] = field(default_factory=dict)
    swept: tuple[str, ...] = ()
    #: Stored with the result: the command, the study's title, a published figure.
    context: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def settings(self) -> JobSettings:
        own, owners = scenario_class(self.config).sections, section_owners()
        for key in owners.keys() - own.keys():
            if self.config.get(key):
                raise SettingError(key, f"applies to scenario={' or '.join(owners[key])} only")
        return build(JobSettings, {k: v for k, v in self.config.items() if k not in owners})

    @property
    def scenario(self) -> Scenario:
        """Built once in a process for all the jobs that share it, since it may read large files."""
        section = {key: value for key, value in self.config.items() if key != "filter"}
        return _scenario(json.dumps(section), json.dumps(self._input_files))

    def method(self) -> Filter:
        method: Filter = create("filter", self.config["filter"])
        return method

    @property
    def extras(self) -> Extras:
        return self.settings.scores

    def code_has_changed(self) -> bool:
        """Whether this process runs other code than the one that planned the job."""
        return Job(self.config).code != self.code

    def check_scenario(self) -> None:
        """Raise an `InputError` if there is no scenario to run on."""
        try:
            _ = self.settings
            check_extras(self.scenario, self.extras)
            _check_errors(self.scenario.observation)
        except (InputError, OSError):
            raise
        except Exception as error:
            name = self.config["scenario"].get("name")
            raise InputError(
                f"the scenario {name} cannot be built: {where_raised(error)}"
            ) from error

    def check(self) -> None:
        """Raise an `InputError` for a bad setting, or a `Refusal` that names filters that fit."""
        method, scenario = self.method(), self.scenario
        try:
            with under("filter"):
                method.check(scenario.model, scenario.observation)
        except Refusal as refusal:
            raise Refusal(
                f"{self.config['filter']['name']} cannot run on {scenario.name}: {refusal}. "
                f"These filters can: {', '.join(fitting_filters(scenario))}"
            ) from None

    @property
    def label(self) -> str:
        named = [self.config[group]["name"] for group in ("scenario", "filter")]
        keys = [key for key in self.swept if key in self.overrides.keys() - {"scenario", "filter"}]
        return " ".join([*named, *(f"{key}={spelled(self.overrides[key])}" for key in keys)])

    @cached_property
    def key(self) -> str:
        """Equal for jobs of the same settings and input files."""
        return digest([self.config, self._input_files])

    @cached_property
    def trial_key(self) -> str:
        """Equal for jobs that share their truths, readings and references."""
        identity = scenario_class(self.config).identity(self.config)
        return digest([identity, self.config["seed"], self._input_files])

    @cached_property
    def reference_key(self) -> str:
        """Equal for jobs that share their references, and the code that makes them."""
        identity = scenario_class(self.config).reference_identity(self.config)
        return digest([identity, self.config["seed"], self._input_files, self.trial_code])

    @cached_property
    def trial_code(self) -> str:
        """The version of the code that makes the trials."""
        parts = [lookup(role, self.config[role]["name"]) for role in ("model", "observation")]
        others = (self.config[key].get("name") for key in ("truth", "reference"))
        parts += [lookup("model", name) for name in others if name]
        law = self.config["observation"].get("error")
        law = law.get("name") if isinstance(law, dict) else law
        parts += [cls for name, cls in registered("error").items() if name == law]
        return digest([own_code(), *map(plugin_code, [*parts, scenario_class(self.config)])])

    @cached_property
    def code(self) -> str:
        """The version of all the code that decides the result."""
        method = lookup("filter", self.config["filter"]["name"])
        scores = [cls for cls in registered("score").values() if not is_built_in(cls)]
        return digest([self.trial_code, *map(plugin_code, [method, *scores])])

    @property
    def inputs(self) -> str:
        """Tells apart jobs whose settings name the same files, at different contents."""
        return digest(self._input_files)

    @cached_property
    def _input_files(self) -> list[str]:
        return [file_digest(path) for path in _named_files(self.config)]


def _check_errors(sensors: Observation) -> None:
    """Meet a covariance that no filter can use now, and not in every job."""
    if isinstance(sensors, GaussianObservation):
        # A variance of 0 that is only for readings near 1 is the runs' own to find.
        problems = []
        for level in (1.0, 1000.0):
            try:
                copy.copy(sensors).noise(np.full(len(sensors.positions), level), 1)
            except InputError as error:
                problems.append(error)
        if len(problems) == 2:
            raise problems[0]


def fitting_filters(scenario: Scenario) -> list[str]:
    """The filters that accept a scenario with their default settings."""
    fitting = []
    for name in sorted(registered("filter")):
        try:
            create("filter", {"name": name}).check(scenario.model, scenario.observation)
        except Exception:  # A faulty plugin fits nothing, and must not take the others with it.
            continue
        fitting.append(name)
    return fitting


def scenario_class(config: Mapping[str, Any]) -> type[Scenario]:
    cls: type[Scenario] = lookup("scenario", config["scenario"].get("kind", "twin"))
    return cls


def section_owners() -> dict[str, list[str]]:
    """The config sections that only some kinds of scenario have, each with those kinds."""
    owners: dict[str, list[str]] = {}
    for kind, cls in registered("scenario").items():
        for key in cls.sections:
            owners.setdefault(key, []).append(kind)
    return owners


@cache
def _scenario(config_text: str, _input_files: str) -> Scenario:
    config = json.loads(config_text)
    return scenario_class(config).from_config(config)


def _named_files(value: Any, key: str = "") -> Iterator[str]:
    """Any text may name a file. Only settings that take several may name a folder or pattern."""
    if isinstance(value, str):
        if key.endswith(("file", "history")) or os.path.isfile(os.path.expanduser(value)):
            yield from map(str, matching(value) if value else ())
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _named_files(item, str(name)) if name != "name" else ()
    elif isinstance(value, list):
        for item in value:
            yield from _named_files(item, key)
