"""Whether a filter finds the right answer on a linear model, where that is known."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from ..api import load_filter, load_scenario
from ..core.arrays import Array
from ..core.interfaces import Belief, Filter
from ..core.settings import ranges_of, settings_of
from ..scenarios.base import Scenario
from .budget import Budget, OutOfTime
from .findings import Fault, Skip, remark
from .runs import beliefs, moments, rebuilt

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
