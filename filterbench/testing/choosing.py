"""From the words of `filterbench check` to the filter, model or observation that they name."""

from collections.abc import Sequence

from ..core.interfaces import Filter, Model, Observation
from ..core.timeline import NoTimeline
from ..errors import InputError, unknown
from ..plugins.registry import create, registered
from ..run.compose import Composer
from ..run.job import Job, scenario_class
from ..run.plan import make_plan
from .subjects import Bounded

# With several named, the first of these is checked and the others are its setting.
_ROLES = ("filter", "observation", "model")
_LAW_SIGMA = 0.3  # Not 1, so that a law which confuses sds with variances is caught.


def chosen(words: Sequence[str], composer: Composer) -> Filter | Model | Observation:
    names = [word for word in words if "=" not in word]
    given = {word.lstrip("+").partition("=")[0]: word for word in words if "=" in word}
    if len(names) > 1:
        raise InputError(f"check takes one name, not {' and '.join(names)}")
    if names:
        role, name = _role_of(names[0], composer), names[0]
        if role in given:
            raise InputError(f"check takes one name, not {name} and {given[role]}")
    elif role := next((each for each in _ROLES if each in given), ""):
        name = given.pop(role).partition("=")[2]
    else:
        raise InputError("say what to check: NAME, filter=NAME, model=NAME or observation=NAME")

    if role == "filter":
        return _filter(name, given, composer)
    if stray := [word for key, word in given.items() if key.partition(".")[0] == "filter"]:
        raise InputError(f"{name} is checked with no filter, so {stray[0]!r} does not apply")
    if role == "error":
        return _with_law(name, given, composer)
    job = _home(role, name, given, composer)
    try:
        scenario = job.scenario
    except NoTimeline:
        scenario = scenario_class(job.config).sketch(job.config)
    return scenario.model if role == "model" else scenario.observation


def _role_of(name: str, composer: Composer) -> str:
    known = {role: composer.options(role) for role in ("filter", "model", "observation")}
    known["error"] = sorted(registered("error"))
    for role, names in known.items():
        if name in names:
            return role
    every = [each for names in known.values() for each in names]
    raise InputError(unknown("filter, model, observation or error law", name, every))


def _job(words: Sequence[str], composer: Composer) -> Job:
    job = make_plan(words, False, composer).jobs[0]
    _ = job.settings
    return job


def _filter(name: str, given: dict[str, str], composer: Composer) -> Filter:
    for key, word in given.items():
        if not key.startswith("filter."):
            raise InputError(
                f"check has scenarios of its own, and takes only filter.*, not {word!r}"
            )
    return _job(["scenario=linear", f"filter={name}", *given.values()], composer).method()


def _with_law(name: str, given: dict[str, str], composer: Composer) -> Observation:
    """Direct readings with this law of error: by default, of values that are all positive."""
    sensors = ["observation=direct", f"observation.sigma={_LAW_SIGMA}", f"observation.error={name}"]
    if given.keys() & {"model", "scenario"}:
        return _job([*sensors, *given.values()], composer).scenario.observation
    section = _job(["scenario=twin", *sensors, *given.values()], composer).config["observation"]
    observation: Observation = create("observation", section, Bounded())
    return observation


def _home(role: str, name: str, given: dict[str, str], composer: Composer) -> Job:
    """A job in which the part is set up: that of a scenario that uses it, or else a plain twin."""
    if "scenario" in given:
        scenarios = [given["scenario"].partition("=")[2]]
    else:
        # Some parts have settings with no default, or fit only one kind of model.
        scenarios = [] if "model" in given else ["twin", *composer.options("scenario")]
    for scenario in scenarios:
        try:
            config = composer.config({"scenario": scenario})[0]
        except InputError:  # It is for another command to report a faulty scenario.
            continue
        if config[role]["name"] == name:
            return _job([f"scenario={scenario}", *given.values()], composer)
    return _job(["scenario=twin", f"{role}={name}", *given.values()], composer)
