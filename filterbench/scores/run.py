"""One filter on one trial, watched by all the collectors that apply."""

import warnings
from dataclasses import replace

import numpy as np

from ..core.augmentation import augmented, augmented_states
from ..core.interfaces import Filter
from ..core.isolation import isolated, seeded_globals
from ..core.loop import Assimilation
from ..scenarios.base import Scenario, Trial, stream
from ..scenarios.twin import Twin
from .base import Run, Variable
from .divergence import lost_truth_at
from .folds import pooled
from .panel import Extras, Panel
from .panel import Keep as Keep
from .panel import RunResult as RunResult
from .targets import FieldTarget, ReadingTarget, Target

TRACKING, LOST, BLEW_UP = 0, 1, 2
_WARM_UP_STEPS = 2
_BLOW_UPS = (FloatingPointError, OverflowError, np.linalg.LinAlgError)


def warm_up(scenario: Scenario, method: Filter, trial: Trial) -> None:
    """Pay for imports and first calls, so that they do not count as the filter's time."""
    rng, parts = np.random.default_rng(0), isolated((method, trial.model, trial.observation))
    first_read = int(np.argmin(np.isnan(trial.readings).all(axis=1)))
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore"),
        seeded_globals(rng, parts),
    ):
        try:
            Assimilation(*parts, rng).run(trial.readings[: first_read + _WARM_UP_STEPS])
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
) -> RunResult:
    """Run the filter and score it. A blow-up ends the run, and is a result like any other."""
    results, reason, finished, seconds = _watched(scenario, method, trial, seed, run, keep, extras)
    folds = []
    for fold in () if reason else scenario.folds():
        own = fold.trial(seed, run, trial.reference)
        found, why, reached, _ = _watched(fold, method, own, seed, run, None, extras)
        reason, finished = reason or why, min(finished, reached)
        folds.append((fold, own, found))
    results |= pooled(folds) if folds else {}

    errors, spread, reference = (
        results[f"{name}_series"].values for name in ("error", "spread", "reference_error")
    )
    outcome, when = TRACKING, None
    if reason:
        outcome, when = BLEW_UP, finished + 1
    elif not method.baseline:
        when = lost_truth_at(errors, spread, reference, scenario.burn_in)
        outcome = TRACKING if when is None else LOST
    return results | {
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
    return _watched(scenario, method, trial, seed, 0, Keep(), extras, cycles)[0]


def _in_the_filters_columns(scenario: Scenario, method: Filter, trial: Trial) -> Trial:
    """The trial as the scores need it, where the filter appends parameters to the state."""
    model, observation = augmented(method, trial.model, trial.observation)
    if model is trial.model:
        return trial
    truth = scenario.truth if isinstance(scenario, Twin) else None
    states = augmented_states(trial.states, trial.model, model, truth)
    return replace(trial, model=model, observation=observation, states=states)


def _watched(
    scenario: Scenario,
    method: Filter,
    trial: Trial,
    seed: int,
    run: int,
    keep: Keep | None,
    extras: Extras,
    steps: int | None = None,
) -> tuple[RunResult, str, int, float]:
    """The results, why it blew up, its last step and its CPU time. A fold has no `keep`."""
    trial = _in_the_filters_columns(scenario, method, trial)
    target: Target = FieldTarget(scenario, trial, scenario.model.space.target.name)
    if not scenario.has_truth:
        target = ReadingTarget(trial, stream(seed, run, "scores"))
    parts, reason = isolated((method, trial.model, trial.observation)), ""
    with (
        np.errstate(all="ignore"),
        seeded_globals(stream(seed, run, "globals of the filter"), parts),
    ):
        cycles = Assimilation(*parts, stream(seed, run, "filter"))
        is_kept = keep is not None and run < keep.runs
        context = Run(scenario, trial, trial.model, cycles.method, seed, run, is_kept, target)
        panel = Panel(context, keep or Keep(), extras, is_fold=keep is None)
        try:
            cycles.run(trial.readings[:steps], [panel.__call__])
        except _BLOW_UPS as error:
            reason = str(error) or type(error).__name__
        return panel.results(), reason, panel.finished, cycles.cpu_seconds
