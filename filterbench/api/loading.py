"""Named scenarios and filters, as objects."""

import sys

from ..core.interfaces import Filter
from ..run.compose import Composer
from ..run.job import Job, scenario_class
from ..run.plan import make_plan
from ..scenarios.base import Scenario


def _job(*words: str) -> Job:
    job = make_plan(words, False, Composer()).jobs[0]
    _ = job.settings
    return job


def load_scenario(name: str, *overrides: str) -> Scenario:
    """A named scenario as a `Scenario`, as in `load_scenario("lorenz96", "observation.sigma=2")`.

    Each call builds a new one, which is the caller's to change.

    Args:
        name: One of those that `filterbench list` shows.
        overrides: `key=value` words, as on the command line.
    """
    config = _job(f"scenario={name}", *overrides).config
    return scenario_class(config).from_config(config)


def load_filter(name: str, scenario: str, *overrides: str) -> Filter:
    """A named filter as a `Filter`, with the settings that a named scenario brings for it.

    Args:
        name: The filter's name, such as `"letkf"`.
        scenario: The name of the scenario whose tuned settings it takes, such as `"lorenz96"`.
        overrides: `key=value` words, such as `"filter.members=20"`.
    """
    job = _job(f"filter={name}", f"scenario={scenario}", *overrides)
    for remark in job.context.get("remarks", ()):
        print(remark, file=sys.stderr)
    return job.method()
