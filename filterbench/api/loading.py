"""Named scenarios and filters, as objects."""

from ..core.interfaces import Filter
from ..scenarios.base import Scenario
from ..sweep.compose import Composer
from ..sweep.job import Job
from ..sweep.plan import make_plan


def _job(*words: str) -> Job:
    job = make_plan(words, False, Composer()).jobs[0]
    _ = job.settings
    return job


def load_scenario(name: str, *overrides: str) -> Scenario:
    """A named scenario, as in `load_scenario("lorenz96", "observation.sigma=2")`."""
    return _job(f"scenario={name}", *overrides).scenario


def load_filter(name: str, scenario: str, *overrides: str) -> Filter:
    """A named filter, with the settings that a named scenario brings for it."""
    return _job(f"filter={name}", f"scenario={scenario}", *overrides).method()
