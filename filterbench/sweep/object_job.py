"""A job whose scenario, filter and scores are objects, perhaps of a notebook, and not names."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ..core.fingerprint import fingerprint
from ..core.interfaces import Filter, Model
from ..core.isolation import is_foreign, isolated, seeded_globals
from ..core.provenance import digest, own_code
from ..core.registry import is_built_in, registered
from ..scenarios.base import Scenario
from ..scores.panel import Extras, Keep
from . import pool
from .job import Job, JobSettings

# A forked worker finds its job here, whatever the job holds that could not be pickled.
_living: WeakValueDictionary[int, "ObjectJob"] = WeakValueDictionary()
_numbers = itertools.count()
_aliases: dict[str, str] = {}


def behaviour_print(scenario: Scenario) -> str:
    """Of one step and its predicted readings, which shows what a plugin takes from files."""
    found, rng = [], np.random.default_rng(0)
    for model in (each for each in vars(scenario).values() if isinstance(each, Model)):
        model, observation = parts = isolated((model, scenario.observation))
        if any(map(is_foreign, parts)):
            # A fault here is the run's to meet and to report.
            with suppress(Exception), np.errstate(all="ignore"), seeded_globals(rng, parts):
                found.append(model.step(model.initial(2, rng), 1, rng))
                found.append(observation.predict(found[-1], 1))
    return fingerprint(found)


def lasting_print(value: object) -> str:
    """The fingerprint, as it was before any run had used the object."""
    return _aliases.get(now := fingerprint(value), now)


@dataclass(eq=False, kw_only=True)
class ObjectJob(Job):
    """`config` only describes it. What it is, and so whether it is done, its objects decide."""

    given_scenario: Scenario
    given_filter: Filter
    given_extras: Extras
    #: Of the scenario's objects, and of what they do.
    scenario_print: tuple[str, str]

    def __post_init__(self) -> None:
        self._number = next(_numbers)
        _living[self._number] = self
        scores = [cls for cls in registered("score").values() if not is_built_in(cls)]
        self._scores = [*self.given_extras, *scores]
        self._print = lasting_print(self._own_parts)

    @property
    def _own_parts(self) -> list[object]:
        return [self.given_filter, self._scores]

    def note_side_effects(self) -> None:
        """After its runs: what they did to its objects, as to a counter, makes no other job."""
        _aliases[fingerprint(self._own_parts)] = self._print
        _aliases[fingerprint(self.given_scenario)] = self.scenario_print[0]

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        if pool.forks():
            return _found, (self._number,)
        import cloudpickle

        return _rebuilt, (cloudpickle.dumps(vars(self) | {"given_extras": self._scores}),)

    @cached_property
    def settings(self) -> JobSettings:
        sections = dict.fromkeys(
            ("scenario", "model", "truth", "reference", "observation", "filter")
        )
        given: dict[str, Any] = {key: {} for key in sections}
        given |= {key: self.config[key] for key in ("runs", "seed", "steps")}
        return JobSettings(**given, keep=Keep(**self.config["keep"]))

    @property
    def scenario(self) -> Scenario:
        return self.given_scenario

    @property
    def extras(self) -> Extras:
        return self.given_extras

    def method(self) -> Filter:
        return self.given_filter

    def code_has_changed(self) -> bool:
        return False

    @cached_property
    def trial_key(self) -> str:
        return digest([self.scenario_print, self.config["seed"]])

    @cached_property
    def reference_key(self) -> str:
        return digest([self.trial_key, self.trial_code])

    @cached_property
    def trial_code(self) -> str:
        return digest([own_code(), self.scenario_print])

    @cached_property
    def code(self) -> str:
        return digest([self.trial_code, self._print])

    @property
    def inputs(self) -> str:
        return digest(self.scenario_print)

    @cached_property
    def _input_files(self) -> list[str]:
        return []  # What was read from them is in the objects.


def _found(number: int) -> ObjectJob:
    return _living[number]


def _rebuilt(content: bytes) -> ObjectJob:
    import cloudpickle

    job = object.__new__(ObjectJob)
    vars(job).update(cloudpickle.loads(content))
    return job
