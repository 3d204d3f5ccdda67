"""One filter with its settings on one scenario, and what makes two such jobs the same."""

import copy
import json
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..core.gaussian import GaussianObservation
from ..core.interfaces import Filter, Model, Observation
from ..errors import InputError, Refusal, SettingError, under, where_raised
from ..io.paths import matching
from ..plugins.fingerprint import fingerprint
from ..plugins.provenance import digest, file_digest, module_code, own_code
from ..plugins.registry import create, lookup, registered
from ..plugins.settings import Configurable, Count, Range, build, plain, spelled
from ..scenarios.base import Scenario
from ..scores.base import Score
from ..scores.panel import Extras, Keep, check_extras
from ..scores.posterior import POSTERIOR_SCORES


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
    #: Further fields of the state to score, such as `[speed]`. `posterior_error` asks for the
    #: distance from the posterior, where that is not computed anyway.
    scores: list[str] = field(default_factory=list)


class Fingerprints(NamedTuple):
    """Two fingerprints of some objects. `rough` ignores what differs between processes."""

    exact: str
    rough: str

    @classmethod
    def of(cls, value: object) -> "Fingerprints":
        """The fingerprints of these objects, as they were before any run changed them."""
        now = cls(fingerprint(value), fingerprint(value, exact=False))
        return _before_runs.get(now.exact, now)

    def keep_after_runs(self, value: object) -> None:
        """Keep these fingerprints for objects that the runs have changed, such as a counter."""
        _before_runs[fingerprint(value)] = self


_before_runs: dict[str, Fingerprints] = {}


class Objects(NamedTuple):
    """A job's parts where no config can build them, since they may come from a notebook."""

    scenario: Scenario
    scenario_fingerprints: Fingerprints
    method: Filter
    extras: Extras
    #: The registered scores, which a worker that is not forked may lack.
    scores: Mapping[str, type[Score]]


@dataclass(eq=False)
class Job:
    """`config` is whole; `overrides` are the values that the command gave for this job.

    With `given` objects, `config` only describes the job. Either way, `key` names it, and the
    fingerprints of its objects say whether a stored result is of it.
    """

    config: dict[str, Any]
    overrides: dict[str, Any] = field(default_factory=dict)
    swept: tuple[str, ...] = ()
    #: Stored with the result: the command, the study's title, a published figure.
    context: dict[str, Any] = field(default_factory=dict)
    given: Objects | None = None
    #: The filter's settings that the user gave, by a command or a file, and tuning must leave.
    given_settings: tuple[str, ...] = ()

    @cached_property
    def settings(self) -> JobSettings:
        if self.given:
            empty: dict[str, Any] = {"model": {}, "truth": {}, "reference": {}, "observation": {}}
            return build(JobSettings, empty | self.config)
        own, owners = scenario_class(self.config).sections, section_owners()
        for key in owners.keys() - own.keys():
            if self.config.get(key):
                raise SettingError(key, f"applies to scenario={' or '.join(owners[key])} only")
        return build(JobSettings, {k: v for k, v in self.config.items() if k not in owners})

    @property
    def scenario(self) -> Scenario:
        """Built once in a process for all the jobs that share it, since it may read large files."""
        return self.given.scenario if self.given else _scenario(*self._scenario_key)

    @property
    def _scenario_key(self) -> tuple[str, str]:
        return json.dumps(self._without_filter), json.dumps(self._scenario_files)

    @property
    def _without_filter(self) -> dict[str, Any]:
        return {key: value for key, value in self.config.items() if key != "filter"}

    def method(self) -> Filter:
        return self.given.method if self.given else create("filter", self.config["filter"])

    @property
    def extras(self) -> Extras:
        if not self.given:
            return self.settings.scores
        lacking = (c for name, c in self.given.scores.items() if name not in registered("score"))
        return [*self.given.extras, *lacking]

    @property
    def posterior_request(self) -> tuple[str, str] | None:
        """The key that asks for a score against the posterior, and that score; or None."""
        taken = {*registered("score"), *(getattr(each, "name", "") for each in self.extras)}
        free = [name for name in POSTERIOR_SCORES if name not in taken]
        for name in free:
            if name in self.extras and name not in self.scenario.model.space.fields:
                return "scores", name
        name = (self.context.get("rank_by") or self.scenario.rank_by).removeprefix("-")
        return ("rank_by", name) if name in free else None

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
        if self.given:
            return digest([self.inputs, self.config["seed"]])
        identity = scenario_class(self.config).identity(self.config)
        return digest([identity, self.config["seed"], self._scenario_files])

    @cached_property
    def reference_key(self) -> str:
        """Equal for jobs that share their references."""
        if self.given:
            return self.trial_key
        identity = scenario_class(self.config).reference_identity(self.config)
        return digest([identity, self.config["seed"], self._scenario_files])

    @property
    def inputs(self) -> str:
        """Tells apart jobs of the same settings, whose files or arrays have other contents."""
        return self.scenario_fingerprints.exact if self.given else digest(self._input_files)

    @cached_property
    def _input_files(self) -> list[str]:
        return [] if self.given else [file_digest(path) for path in _named_files(self.config)]

    @cached_property
    def _scenario_files(self) -> list[str]:
        """A filter's own files change no trial."""
        if not any(_named_files(self.config["filter"])):
            return self._input_files
        return [file_digest(path) for path in _named_files(self._without_filter)]

    @cached_property
    def scenario_fingerprints(self) -> Fingerprints:
        return (
            self.given.scenario_fingerprints
            if self.given
            else _scenario_fingerprints(*self._scenario_key)
        )

    @cached_property
    def own_fingerprints(self) -> Fingerprints:
        return Fingerprints.of(self.own_parts())

    def own_parts(self) -> list[object]:
        """The filter and the scores."""
        scores = [*self.extras, *registered("score").values()]
        try:
            method = self.method()
        except Exception:  # The job fails, and its row says why.
            method = None
        return [method, scores, [getattr(each, "function", None) for each in scores]]

    @cached_property
    def trial_code(self) -> str:
        """The version of the code and data that make the trials."""
        return digest([own_code(), self.scenario_fingerprints.rough])

    @cached_property
    def code(self) -> str:
        """The version of all the code and data that decide the result."""
        return digest([self.trial_code, self.own_fingerprints.rough])

    @cached_property
    def identity(self) -> str:
        """Equal for jobs of the very same objects and runs, from a command or from Python."""
        runs = [self.settings.runs, self.settings.seed, plain(self.settings.keep)]
        return digest(
            [own_code(), self.scenario_fingerprints.exact, self.own_fingerprints.exact, runs]
        )

    def source(self) -> str:
        """A digest of the source files that this process loaded. A worker must have the same."""
        if self.given:
            return own_code()
        parts = [p for p in vars(self.scenario).values() if isinstance(p, Model | Observation)]
        classes = [*map(type, [self.scenario, *parts]), *registered("score").values()]
        classes += [lookup("filter", self.config["filter"]["name"]), *registered("error").values()]
        tops = {base.__module__.partition(".")[0] for cls in classes for base in cls.__mro__}
        return digest([own_code(), *map(module_code, sorted(tops - sys.stdlib_module_names))])


def _check_errors(sensors: Observation) -> None:
    """Refuse an unusable error covariance once, before it fails every job."""
    if isinstance(sensors, GaussianObservation):
        # R may depend on the reading, so it is refused only if it fails at both of these levels.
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


@cache
def _scenario_fingerprints(config_text: str, input_files: str) -> Fingerprints:
    return Fingerprints.of(_scenario(config_text, input_files))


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
