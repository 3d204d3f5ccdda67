"""One filter on one trial, watched by all the collectors that apply."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.interfaces import Filter
from ..core.loop import Assimilation, augmented, augmented_states
from ..core.series import Precomputed, for_trial
from ..numerics.arrays import Array
from ..plugins.isolation import isolated, seeded_globals
from ..scenarios.base import Scenario, Trial, stream
from ..scenarios.twin import Twin
from .base import FieldTarget, ReadingTarget, Run, Target, Variable
from .panel import Extras, Keep, Panel, RunResult, with_further
from .posterior import Posterior

TRACKING, LOST, BLEW_UP = 0, 1, 2
_WARM_UP_STEPS = 2
_BLOW_UPS = (FloatingPointError, OverflowError, np.linalg.LinAlgError)


def warm_up(scenario: Scenario, method: Filter, trial: Trial) -> None:
    """Pay for imports and first calls, so that they do not count as the filter's time."""
    if isinstance(method, Precomputed):
        return
    rng, parts = np.random.default_rng(0), isolated((method, trial.model, trial.observation))
    first_read = int(np.argmin(np.isnan(trial.readings).all(axis=1)))
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore"),
        seeded_globals(rng, parts),
    ):
        try:
            cycles = Assimilation(*parts, rng, scenario.steps)
            cycles.run(trial.readings[: first_read + _WARM_UP_STEPS])
        except (ArithmeticError, np.linalg.LinAlgError):
            return  # The run itself will meet this again, and record it.


def score_run(
    scenario: Scenario,
    method: Filter,
    trial: Trial,
    seed: int,
    run: int,
    keep: Keep,
    extras: Extras = (),
    posterior: Posterior | None = None,
) -> RunResult:
    """Run the filter and score it. A blow-up ends the run, and is a result like any other."""
    results, further, reason, finished, seconds = _watched(
        scenario, method, trial, seed, run, keep, extras, posterior=posterior
    )
    folds, further_folds = [], []
    for fold in () if reason else scenario.folds():
        own = fold.trial(seed, run, trial.reference)
        found, more, why, reached, _ = _watched(fold, method, own, seed, run, None, extras)
        reason, finished = reason or why, min(finished, reached)
        folds.append((fold, own, found))
        further_folds.append((fold, own, more))
    if folds:
        results |= pooled(folds)
        further |= pooled(further_folds, roots=["rms_error"])

    errors, spread, reference = (
        results[f"{name}_series"].values for name in ("error", "spread", "reference_error")
    )
    outcome, when = TRACKING, None
    if reason:
        outcome, when = BLEW_UP, finished + 1
    elif not method.baseline:
        when = lost_truth_at(errors, spread, reference, scenario.burn_in)
        outcome = TRACKING if when is None else LOST
    seconds = np.nan if isinstance(method, Precomputed) else seconds
    if outcome == BLEW_UP and "log_evidence" in results:
        # A run that was cut short has summed fewer terms, and would seem the most probable.
        results["log_evidence"] = results["log_evidence"]._replace(values=np.nan)
    return with_further(results, further) | {
        "cpu_seconds": Variable((), seconds, "s", "the filter's, less compilation"),
        "diverged": Variable((), outcome, "1", "0: no; 1: lost the truth; 2: blew up"),
        "diverged_at": Variable((), np.nan if when is None else float(when), "1", "at which step"),
        "diverged_reason": Variable((), reason, "1", "what ended a run that blew up"),
        "trial": Variable((), trial.digest(), "1", "digest of the truth, readings and reference"),
    }


def first_cycles(
    scenario: Scenario, method: Filter, trial: Trial, seed: int, cycles: int, extras: Extras
) -> RunResult:
    """The estimates and scores of run 0, if it is stopped after so many cycles."""
    return _watched(scenario, method, trial, seed, 0, Keep(), extras, cycles).results


def _in_the_filters_columns(scenario: Scenario, method: Filter, trial: Trial) -> Trial:
    """The trial as the scores need it, where the filter appends parameters to the state."""
    model, observation = augmented(method, trial.model, trial.observation)
    if model is trial.model:
        return trial
    truth = scenario.truth if isinstance(scenario, Twin) else None
    states = augmented_states(trial.states, trial.model, model, truth)
    return replace(trial, model=model, observation=observation, states=states)


class _Watched(NamedTuple):
    results: RunResult
    #: The panel's `further_results`.
    further: RunResult
    #: Why it blew up; empty if it did not.
    reason: str
    last_step: int
    cpu_seconds: float


def _watched(
    scenario: Scenario,
    method: Filter,
    trial: Trial,
    seed: int,
    run: int,
    keep: Keep | None,
    extras: Extras,
    steps: int | None = None,
    posterior: Posterior | None = None,
) -> _Watched:
    """Run the filter before a panel. A fold has no `keep`."""
    trial = _in_the_filters_columns(scenario, method, trial)
    target: Target = FieldTarget(scenario, trial, scenario.model.space.target.name)
    if not scenario.has_truth:
        target = ReadingTarget(trial, stream(seed, run, "scores"))
    method = for_trial(method, trial.readings, run)
    parts, reason = isolated((method, trial.model, trial.observation)), ""
    with (
        np.errstate(all="ignore"),
        seeded_globals(stream(seed, run, "globals of the filter"), parts),
    ):
        cycles = Assimilation(*parts, stream(seed, run, "filter"), scenario.steps)
        is_kept = keep is not None and run < keep.runs
        context = Run(scenario, trial, trial.model, cycles.method, seed, run, is_kept, target)
        panel = Panel(context, keep or Keep(), extras, keep is None, posterior)
        try:
            cycles.run(trial.readings[:steps], [panel.__call__])
        except _BLOW_UPS as error:
            reason = str(error) or type(error).__name__
        results, further = panel.results(), panel.further_results()
        return _Watched(results, further, reason, panel.finished, cycles.cpu_seconds)


# The scores of a scenario's folds as one, as if all their held-out sensors were scored at once.

# The series that are RMS values over sensors, each with the name of its time mean.
_ROOT_SERIES = {
    "error_series": "rmse",
    "spread_series": "spread",
    "reference_error_series": "",
    "error_forecast_series": "",
    "error_smoothed_series": "",
}


def pooled(
    folds: Sequence[tuple[Scenario, Trial, RunResult]], roots: Sequence[str] = ()
) -> RunResult:
    """`roots` names the numbers that are roots of a mean square."""
    scenarios, trials, results = zip(*folds, strict=True)
    counts = np.array([np.isfinite(trial.truth).sum(axis=1) for trial in trials])
    weights = counts * (np.arange(counts.shape[1]) >= scenarios[0].burn_in)
    found: RunResult = {}
    for name, first in results[0].items():
        if not all(name in each for each in results) or name == "block_of_step":
            continue
        parts = [np.asarray(each[name].values) for each in results]
        if name == "block_sums":
            cells = np.arange(scenarios[0].model.space.target.size)
            order = np.concatenate([cells[each.scored] for each in scenarios]).argsort()
            found[name] = first._replace(values=np.concatenate(parts, axis=-1)[..., order])
        elif name == "rank_histogram":
            found[name] = first._replace(values=sum(parts))
        elif name in _ROOT_SERIES:
            found[name] = first._replace(values=np.sqrt(_mean(np.square(parts), counts)))
        elif name in roots:
            squared = _mean(np.square(parts), weights.sum(axis=1))
            found[name] = first._replace(values=np.sqrt(squared))
        elif first.dims in ((), ("step",)) and parts[0].dtype.kind == "f":
            shares = counts if first.dims else weights.sum(axis=1)
            found[name] = first._replace(values=_mean(np.array(parts), shares))
    if "rmse" in found and np.isfinite(found["rmse"].values):
        found |= _time_means(found, weights.sum(axis=0))
    return found


def _mean(values: Array, weights: Array) -> Array:
    weights = weights * ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values * weights, axis=0) / weights.sum(axis=0))


def _time_means(found: RunResult, counts: Array) -> RunResult:
    series = {name: found[name].values[counts > 0] for name in list(_ROOT_SERIES)[:3]}
    means = {_ROOT_SERIES[name]: series[name].mean() for name in ("error_series", "spread_series")}
    error, reference = (
        counts[counts > 0] @ series[name] ** 2
        for name in ("error_series", "reference_error_series")
    )
    means["beeq"] = np.sqrt(error / reference)
    return {name: found[name]._replace(values=value) for name, value in means.items()}


# When a run counts as having lost the truth.

WINDOW_SHARE = 0.25
SHORTEST_WINDOW = 10
WORSE_THAN_REFERENCE = 1.1
OVERCONFIDENCE = 2.0


def lost_truth_at(error: Array, spread: Array, reference_error: Array, burn_in: int) -> int | None:
    """The step at which the truth was lost, if it was. All three series are (steps + 1,).

    It was lost if, over some quarter of the scored steps, the filter was both worse than having no
    readings at all and sure of itself: its RMS error was a tenth above the reference's (there, and
    over the whole run) and above twice its own spread.
    """
    squares = np.nan_to_num(np.array([error, spread, reference_error])) ** 2
    scored = squares[:, burn_in:]
    window = max(SHORTEST_WINDOW, int(WINDOW_SHARE * scored.shape[1]))
    if scored.shape[1] < window:
        return None
    totals = np.cumsum(np.pad(scored, ((0, 0), (1, 0))), axis=1)
    own, claimed, reference = (totals[:, window:] - totals[:, :-window]) / window
    worse = own > WORSE_THAN_REFERENCE**2 * np.maximum(reference, scored[2].mean())
    lost = worse & (own > OVERCONFIDENCE**2 * claimed)
    if not lost.any():
        return None
    # The loss began after the last step at which the error was still small.
    first = int(np.argmax(lost))
    worst = burn_in + first + int(np.argmax(scored[0, first : first + window]))
    sound = np.flatnonzero(squares[0, :worst] < reference[first] / 4)
    return int(sound[-1]) + 1 if len(sound) else 1
