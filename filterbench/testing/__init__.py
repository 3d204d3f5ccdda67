"""The conformance kit behind `filterbench check`. In pytest, call `assert_conforms(MyFilter())`."""

import copy
import pickle
import random
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ..api import load_filter, load_scenario
from ..core.arrays import Array
from ..core.errors import Refusal, where_raised
from ..core.interfaces import Belief, Filter
from ..core.loop import Assimilation, assimilate
from ..core.settings import build, settings_of
from ..scenarios.base import Scenario
from ..scores.marginals import mean_and_sd

__all__ = ["Finding", "assert_conforms", "check_filter"]

_MEMBERS, _REPEATS = 500, 6
# What a filter does only to make up for few members is turned off, where it must be exact.
_EXACT = {"members": _MEMBERS, "inflation": 1.0, "relaxation": 0.0, "jitter": 0.0}
_EXACT |= {"half_width": np.inf, "block_size": 1e9}
_MOST_BIAS = 0.06  # In the Kalman filter's sds.
_VARIANCE_RATIOS = (0.85, 1.18)  # The DEnKF, whose excess is by design, has about 1.12.
_SPREAD_RATIOS = (0.87, 1.2)


class Finding(NamedTuple):
    check: str
    outcome: Literal["pass", "FAIL", "skip"]
    detail: str

    def __str__(self) -> str:
        return f"{self.outcome}  {self.check}: {self.detail}"


Verdict = tuple[bool, str]


def check_filter(method: Filter) -> list[Finding]:
    """Put a filter through every check. One that it refuses, with a reason, is skipped."""
    findings = []
    for name, check in _CHECKS.items():
        try:
            passed, detail = check(method)
            findings.append(Finding(name, "pass" if passed else "FAIL", detail))
        except Refusal as refusal:
            findings.append(Finding(name, "skip", str(refusal)))
        except Exception as error:
            findings.append(Finding(name, "FAIL", where_raised(error)))
    if all(finding.outcome == "skip" for finding in findings):
        findings.append(Finding("any check", "FAIL", "the filter refused them all"))
    return findings


def assert_conforms(method: Filter) -> None:
    """Raise `AssertionError`, listing the checks that the filter fails."""
    if failed := [str(finding) for finding in check_filter(method) if finding.outcome == "FAIL"]:
        raise AssertionError("\n".join(failed))


def _with(method: Filter, **settings: float) -> Filter:
    """The filter built anew, since it may derive things from its settings."""
    own = {key: getattr(method, key) for key in settings_of(type(method)) if hasattr(method, key)}
    return build(type(method), own | {key: v for key, v in settings.items() if key in own})


def _beliefs(method: Filter, scenario: Scenario, readings: Array, seed: int = 0) -> list[Belief]:
    seen: list[Belief] = []
    rng, watchers = np.random.default_rng(seed), [lambda t, b: seen.append(copy.deepcopy(b))]
    assimilate(method, scenario.model, scenario.observation, readings, rng, watchers)
    return seen[1:]


def _moments(method: Filter, scenario: Scenario, readings: Array, seed: int = 0) -> Array:
    """Means and sds, (2, steps, size)."""
    beliefs = _beliefs(method, scenario, readings, seed)
    return np.stack([mean_and_sd(belief, slice(None)) for belief in beliefs], axis=1)


def _against_kalman(method: Filter, *overrides: str) -> Verdict:
    if method.baseline:
        raise Refusal("a baseline does not claim to be a Bayesian filter")
    # R is not I, so that a filter which confuses sds with variances is caught.
    scenario = load_scenario("linear", "steps=30", "observation.sigma=1.4", *overrides)
    readings, exact = scenario.trial(0, 0).readings, _with(method, **_EXACT)
    mean, sd = _moments(load_filter("kf", "linear"), scenario, readings)
    runs = np.array([_moments(exact, scenario, readings, seed) for seed in range(_REPEATS)])
    errors = (runs[:, 0] - mean) / sd
    # What the repeats do not share is sampling error, which more members would remove.
    shared = np.mean(errors.mean(axis=0) ** 2) - errors.var(axis=0, ddof=1).mean() / _REPEATS
    bias, ratio = np.sqrt(np.maximum(shared, 0)), np.mean(runs[:, 1] ** 2 / sd**2)
    low, high = _VARIANCE_RATIOS
    return bool(bias <= _MOST_BIAS and low <= ratio <= high), (
        f"the mean is {bias:.3f} sd from the exact one (at most {_MOST_BIAS}), and the variance is "
        f"{ratio:.2f} of it ({low} to {high})"
    )


def _missing_readings(method: Filter) -> Verdict:
    return _against_kalman(method, "observation.missing=0.3", "observation.every=2")


def _global_randomness() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002


def _determinism(method: Filter) -> Verdict:
    scenario, before = load_scenario("linear", "steps=10"), _global_randomness()
    readings = scenario.trial(0, 0).readings
    first, second = (_moments(method, scenario, readings) for _ in range(2))
    if _global_randomness() != before:
        return False, "it uses a global random generator; draw from the `rng` that is passed in"
    if not np.array_equal(first, second):
        return (
            False,
            "two runs with one seed differ; draw only from `rng`, and reset state in start",
        )
    return True, "two runs with one seed are identical"


def _inputs_unchanged(method: Filter) -> Verdict:
    scenario = load_scenario("linear", "steps=10", "observation.missing=0.2")
    cycles = Assimilation(method, scenario.model, scenario.observation, np.random.default_rng(0))
    belief = cycles.belief
    for t, reading in enumerate(scenario.trial(0, 0).readings, 1):
        given = {"belief": belief.ensemble, "reading": reading, "weights": belief.log_weights}
        given |= {f"memory {name!r}": values for name, values in belief.memory.items()}
        before = {name: pickle.dumps(values) for name, values in given.items()}
        belief = cycles.method.cycle(belief, reading, t, cycles.rng)
        if changed := [name for name in given if pickle.dumps(given[name]) != before[name]]:
            return False, f"cycle changed the {changed[0]} that it was given; work on a copy"
    return True, "cycle leaves its belief and its reading as they were"


def _bounds(method: Filter) -> Verdict:
    scenario = load_scenario("i155_total", "steps=70")
    try:
        method.check(scenario.model, scenario.observation)
    except Refusal:
        scenario = load_scenario("nasch", "steps=10")
    target = scenario.model.space.target
    beliefs = _beliefs(_with(method, members=30), scenario, scenario.trial(0, 0).readings)
    values = np.concatenate([belief.ensemble[:, : target.size] for belief in beliefs])
    inside = (values >= np.subtract(target.lower, 1e-9)) & (values <= np.add(target.upper, 1e-9))
    advice = "" if inside.all() else "; pass the analysis through model.constrain"
    span = f"from {values.min():.4g} to {values.max():.4g}"
    return bool(inside.all()), f"on {scenario.name}, the {target.name} runs {span}{advice}"


def _calibration(method: Filter) -> Verdict:
    if method.baseline:
        raise Refusal("a baseline does not claim to know its error")
    scenario = load_scenario("linear", "steps=600")
    trial = scenario.trial(0, 0)
    mean, sd = _moments(method, scenario, trial.readings)
    ratio, (low, high) = (
        np.sqrt(np.mean(sd**2) / np.mean((mean - trial.truth[1:]) ** 2)),
        _SPREAD_RATIOS,
    )
    return bool(low <= ratio <= high), f"its spread is {ratio:.2f} of its error ({low} to {high})"


_CHECKS: dict[str, Callable[[Filter], Verdict]] = {
    "agreement with the Kalman filter": _against_kalman,
    "missing readings": _missing_readings,
    "determinism": _determinism,
    "inputs left unchanged": _inputs_unchanged,
    "bounds": _bounds,
    "calibration": _calibration,
}
