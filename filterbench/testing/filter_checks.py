"""The checks of a filter: the contract that all keep, and its accuracy on a linear model."""

import copy
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from ..api import load_filter, load_scenario
from ..core.interfaces import Belief, Filter
from ..errors import InputError, Refusal, where_raised
from ..numerics.arrays import Array
from ..plugins.boundary import guards_lifted
from ..plugins.registry import create
from ..plugins.settings import ranges_of, rebuilt, settings_of
from ..run.compose import Composer
from ..scenarios.base import Scenario
from ..scenarios.twin import Twin
from .harness import (
    Budget,
    Fault,
    OutOfTime,
    Skip,
    beliefs,
    global_randomness,
    moments,
    remark,
    started,
)
from .statistics import LEAST_PAIRS, differ, leaning
from .subjects import Bounded

_SHORT_RUN = 10
_BOUNDED_STEPS, _BOUNDED_MEMBERS, _BOUND_SLACK = 30, 30, 1e-9
_BOUNDED_SIGMA = 0.3  # Below the model's noise, so that a reading pulls members past a bound.
_PEEK_STEPS, _PEEK_SHIFT, _SEEDS_IF_EQUAL = 2, 2.0, 2


def _short_run(*overrides: str) -> tuple[Scenario, Array]:
    scenario = load_scenario("linear", f"steps={_SHORT_RUN}", *overrides)
    return scenario, scenario.trial(0, 0).readings


def determinism(method: Filter, budget: Budget) -> str:
    (scenario, readings), before = _short_run(), global_randomness()
    first, second = (
        list(map(moments, beliefs(method, scenario, readings, budget))) for _ in range(2)
    )
    if global_randomness() != before:
        raise Fault("it uses a global random generator; draw from the `rng` that is passed in")
    if not np.array_equal(first, second):
        raise Fault("two runs with one seed differ; draw only from `rng`, and reset state in start")
    return "two runs with one seed are identical"


def inputs_unchanged(method: Filter, budget: Budget) -> str:
    scenario, readings = _short_run("observation.missing=0.2")
    cycles = started(method, scenario)
    belief = cycles.belief
    for row in budget.paced(len(readings), "cycles"):
        reading = readings[row]
        given = {"belief": belief.ensemble, "reading": reading, "weights": belief.log_weights}
        given |= {f"memory {name!r}": values for name, values in belief.memory.items()}
        before = {name: pickle.dumps(values) for name, values in given.items()}
        belief = cycles.method.cycle(belief, reading, row + 1, cycles.rng)
        if changed := [name for name in given if pickle.dumps(given[name]) != before[name]]:
            raise Fault(f"cycle changed the {changed[0]} that it was given; work on a copy")
    return "cycle leaves its belief and its reading as they were"


def _bounded_scenarios() -> Iterator[Scenario]:
    """Scenarios with bounds: the built-in small one, then others for filters that refuse it."""
    model = Bounded()
    sensors = create("observation", {"name": "direct", "sigma": _BOUNDED_SIGMA}, model)
    yield Twin(model, sensors, _BOUNDED_STEPS, name="a small bounded model")
    for name in Composer().options("scenario"):
        try:
            scenario = load_scenario(name, f"steps={_BOUNDED_STEPS}")
        except InputError:  # It needs the user's files.
            continue
        target = scenario.model.space.target
        if target.period is None and np.isfinite(np.append(target.lower, target.upper)).any():
            yield scenario


def _accepted(method: Filter) -> Scenario:
    refusals = []
    for scenario in _bounded_scenarios():
        try:
            method.check(scenario.model, scenario.observation)
            return scenario
        except Refusal as refusal:
            refusals.append(refusal)
    raise refusals[0]


def bounds(method: Filter, budget: Budget) -> str:
    scenario = _accepted(method)
    target, readings = scenario.model.space.target, scenario.trial(0, 0).readings
    # A guard would clip for a filter that wraps the model in a class of its own.
    with guards_lifted():
        run = beliefs(rebuilt(method, members=_BOUNDED_MEMBERS), scenario, readings, budget)
        values = np.concatenate([belief.ensemble[:, : target.size].copy() for belief in run])
    low, high = np.subtract(target.lower, _BOUND_SLACK), np.add(target.upper, _BOUND_SLACK)
    span = f"from {values.min():.4g} to {values.max():.4g}"
    detail = f"on {scenario.name}, the {target.name} runs {span}"
    if not ((values >= low) & (values <= high)).all():
        raise Fault(f"{detail}, out of its bounds; pass the analysis through model.constrain")
    return detail


def forecast(method: Filter, budget: Budget) -> str:
    scenario, readings = _short_run()

    def before_reading(shift: float, seed: int) -> Array:
        cycles = started(method, scenario, seed)
        cycles.run(readings[: _PEEK_STEPS - 1])
        if (prior := cycles.advance(readings[_PEEK_STEPS - 1] + shift).forecast) is None:
            raise Skip("it gives no Belief.forecast")
        return moments(prior).ravel()

    # The reading may change which random numbers a forecast gets, so only a lasting shift counts.
    shifts = []
    for seed in budget.paced(2 * LEAST_PAIRS, "pairs of runs", _SEEDS_IF_EQUAL):
        first, second = before_reading(0, seed), before_reading(_PEEK_SHIFT, seed)
        shifts.append(np.sign(second - first) * differ(first, second))
        if len(shifts) == _SEEDS_IF_EQUAL and not np.any(shifts):
            break
        if leaning(np.array(shifts)).any():
            raise Fault(
                "Belief.forecast changes with the reading of its own step, which flatters its "
                "score; take it before the reading is used, or give none"
            )
    if np.any(shifts) and len(shifts) < LEAST_PAIRS:
        raise OutOfTime("it changes with the reading, and time ran out to tell that from chance")
    return "Belief.forecast does not depend on the reading of its own step"


def _stored(belief: Belief) -> Belief:
    """What a checkpoint keeps of it."""
    kept = belief.ensemble, belief.log_weights, belief.variance, dict(belief.memory)
    return Belief(*copy.deepcopy(kept))


def resumption(method: Filter, budget: Budget) -> str:
    scenario, readings = _short_run("observation.missing=0.2")
    advice = "keep what changes in Belief.memory, since a checkpoint holds nothing else"
    whole = started(method, scenario)
    for row in budget.paced(_SHORT_RUN, "cycles"):
        if row == _SHORT_RUN // 2:
            stored, rng = _stored(whole.belief), copy.deepcopy(whole.rng)
        whole.advance(readings[row])
    resumed = started(method, scenario)
    resumed.rng = rng
    resumed.adopt(stored, _SHORT_RUN // 2)
    for _ in budget.paced(_SHORT_RUN - resumed.t, "cycles"):
        try:
            resumed.advance(readings[resumed.t])
        except Exception as error:
            return remark(f"a copy cannot resume from the belief ({where_raised(error)}); {advice}")
    if not np.array_equal(moments(whole.belief), moments(resumed.belief)):
        return remark(f"a copy that resumes from the belief gives other numbers; {advice}")
    return "a copy that resumes from the belief alone gives the same numbers"


# Whether a filter finds the right answer on a linear model, where that is known.

_MEMBERS, _REPEATS, _STEPS = 500, 6, 30
# The neutral values of settings that have these usual names, and declare none.
_USUAL = {
    "inflation": 1.0,
    "relaxation": 0.0,
    "jitter": 0.0,
    "half_width": np.inf,
    "block_size": 1e9,
}
_MOST_BIAS = 0.06  # In the Kalman filter's sds.
_VARIANCE_RATIOS = (0.85, 1.18)  # The DEnKF, whose excess is by design, has about 1.12.
_SPREAD_RATIOS = (0.87, 1.2)
_LAG = 2  # For a filter whose own is 0.
_CALIBRATION_STEPS, _LEAST_CALIBRATION_STEPS = 600, 50
# Over n steps, the log of the ratio of spread to error has an sd of about 0.5 / √n. This is six.
_SHORT_RUN_MARGIN = 3.0


def _require_covariance(method: Filter) -> None:
    if not method.carries_covariance:
        raise Skip("with a fixed covariance it does not claim to be a Bayesian filter")


def _linear(method: Filter, *overrides: str) -> tuple[Scenario, Array]:
    if method.baseline:
        raise Skip("a baseline does not claim to be a Bayesian filter")
    _require_covariance(method)
    # R is not I, so that a filter which confuses sds with variances is caught.
    scenario = load_scenario("linear", f"steps={_STEPS}", "observation.sigma=1.4", *overrides)
    return scenario, scenario.trial(0, 0).readings


def _judge(runs: Array, exact: Array, advice: str) -> str:
    """`runs` (repeats, beliefs, 2, size) are moments, and `exact` is like one repeat or all."""
    mean, sd = exact[..., 0, :], exact[..., 1, :]
    errors = (runs[:, :, 0] - mean) / sd
    # What the repeats do not share is sampling error, which more members would remove.
    shared = np.mean(errors.mean(axis=0) ** 2) - errors.var(axis=0, ddof=1).mean() / _REPEATS
    bias, ratio = np.sqrt(np.maximum(shared, 0)), np.mean(runs[:, :, 1] ** 2 / sd**2)
    low, high = _VARIANCE_RATIOS
    detail = (
        f"the mean is {bias:.3f} sd from the exact one (at most {_MOST_BIAS}), and the variance is "
        f"{ratio:.2f} of it ({low} to {high})"
    )
    if not (bias <= _MOST_BIAS and low <= ratio <= high):
        raise Fault(f"{detail}; {advice}")
    return detail


def _neutral_settings(method: Filter) -> tuple[dict[str, float], list[tuple[str, float]]]:
    """Settings that give many members, and switch off what only makes up for few.

    A setting that has a range and no neutral value may be such a remedy too. The ends of
    those ranges come second, each with its key.
    """
    neutral: dict[str, float] = {"members": _MEMBERS, **_USUAL}
    ends: list[tuple[str, float]] = []
    for key, setting in settings_of(type(method)).items():
        ranges = ranges_of(setting.hint)
        if values := [each.neutral for each in ranges if each.neutral is not None]:
            neutral[key] = values[-1]
        if key not in neutral and isinstance(own := getattr(method, key, None), float):
            limits = [end for each in ranges for end in (each.low, each.high) if each.admits(end)]
            ends += [(key, end) for end in limits if end != own]
    return neutral, ends


def _with_remedies_off(method: Filter, judge: Callable[[Filter], str]) -> str:
    neutral, ends = _neutral_settings(method)
    try:
        return judge(rebuilt(method, **neutral))
    except Fault:
        with suppress(OutOfTime):
            for key, value in ends:
                with suppress(Fault, ArithmeticError, ValueError):
                    variant = rebuilt(method, **neutral, **{key: value})
                    advice = (
                        f"that is with {key}={value:g}, and not with its own. If {key} only makes "
                        f"up for few members, declare Range(..., neutral={value:g})"
                    )
                    return f"{judge(variant)}; {remark(advice)}"
        raise


def _against_kalman(method: Filter, budget: Budget, advice: str, *overrides: str) -> str:
    scenario, readings = _linear(method, *overrides)
    kalman = beliefs(load_filter("kf", "linear"), scenario, readings, Budget())
    exact = np.array(list(map(moments, kalman)))

    def judge(variant: Filter) -> str:
        runs = np.array(list(map(moments, beliefs(variant, scenario, readings, budget, _REPEATS))))
        return _judge(runs.reshape(_REPEATS, *exact.shape), exact, advice)

    return _with_remedies_off(method, judge)


def agreement(method: Filter, budget: Budget) -> str:
    advice = (
        "check the gain or the weights, that no sd stands where a variance belongs, and that the "
        "readings' error adds to the spread"
    )
    return _against_kalman(method, budget, advice)


def missing_readings(method: Filter, budget: Budget) -> str:
    gaps = "observation.missing=0.3", "observation.every=2"
    advice = "if it agrees when every sensor reports, leave out the sensors that are NaN"
    return _against_kalman(method, budget, advice, *gaps)


def _revisions(run: Iterable[Belief]) -> list[dict[tuple[int, int], Array]]:
    """For each repeat, the moments of each revised step, by that step and the latest reading's."""
    repeats: list[dict[tuple[int, int], Array]] = []
    for turn, belief in enumerate(run):
        if not (row := turn % _STEPS):
            repeats.append({})
        repeats[-1] |= {(k, row + 1): moments(each) for k, each in belief.revised.items()}
    return repeats


def smoothing(method: Filter, budget: Budget) -> str:
    scenario, readings = _linear(method)
    if getattr(method, "lag", None) == 0:
        method = rebuilt(method, lag=_LAG)
    if not any(belief.revised for belief in beliefs(method, scenario, readings, budget)):
        raise Skip("it revises no earlier belief")
    smoother = load_filter("kf", "linear", f"filter.lag={_STEPS}")
    exact = list(beliefs(smoother, scenario, readings, Budget()))

    def judge(variant: Filter) -> str:
        runs = _revisions(beliefs(variant, scenario, readings, budget, _REPEATS))
        if not (common := [key for key in runs[0] if all(key in run for run in runs)]):
            raise Skip("it revises other steps with each seed")
        # A revision of the present step is the analysis.
        wanted = [moments(exact[t - 1].revised.get(k, exact[t - 1])) for k, t in common]
        found = np.array([[run[key] for key in common] for run in runs])
        advice = "revised[k] must be the belief about step k, given every reading so far"
        return _judge(found, np.array(wanted), advice)

    return _with_remedies_off(method, judge)


def calibration(method: Filter, budget: Budget) -> str:
    if method.baseline:
        raise Skip("a baseline does not claim to know its error")
    _require_covariance(method)
    scenario = load_scenario("linear", f"steps={_CALIBRATION_STEPS}")
    trial = scenario.trial(0, 0)
    run = beliefs(method, scenario, trial.readings, budget, least=_LEAST_CALIBRATION_STEPS)
    mean, sd = np.stack(list(map(moments, run)), axis=1)
    steps, (low, high) = len(mean), _SPREAD_RATIOS
    ratio = np.sqrt(np.mean(sd**2) / np.mean((mean - trial.truth[1 : steps + 1]) ** 2))
    detail = f"its spread is {ratio:.2f} of its error ({low} to {high})"
    margin = math.exp(_SHORT_RUN_MARGIN * math.sqrt(1 / steps - 1 / _CALIBRATION_STEPS))
    if not low / margin <= ratio <= high * margin:
        raise Fault(f"{detail}; check its inflation and its number of members")
    if steps < _CALIBRATION_STEPS:
        raise OutOfTime(f"time allowed {steps} of {_CALIBRATION_STEPS} cycles, in which {detail}")
    return detail
