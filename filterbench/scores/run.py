"""One filter on one trial, watched by all the collectors that apply."""

import warnings
from typing import Annotated

import numpy as np

from ..core.interfaces import Filter
from ..core.loop import Assimilation
from ..core.protocols import Estimating, Summarising, Switching
from ..core.registry import registered
from ..core.settings import Configurable, Range
from ..scenarios.base import Scenario, Trial, stream
from .accuracy import Accuracy
from .base import Collector, Run, Variable
from .divergence import lost_truth_at
from .fields import Diagnostics, Ensembles, Fields, Parameters
from .modes import Modes
from .reliability import Reliability
from .summaries import Summaries

RunResult = dict[str, Variable]
TRACKING, LOST, BLEW_UP = 0, 1, 2
_WARM_UP_STEPS = 2


class Keep(Configurable):
    """What is stored beyond the scores: fields for the first `runs` runs, and their members."""

    runs: Annotated[int, Range(0)] = 1
    ensembles: bool = False


def warm_up(scenario: Scenario, method: Filter, trial: Trial) -> None:
    """Pay for imports and first calls, so that they do not count as the filter's time."""
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            cycles = Assimilation(method, scenario.model.for_run(rng), scenario.observation, rng)
            cycles.run(trial.readings[:_WARM_UP_STEPS])
        except (ArithmeticError, np.linalg.LinAlgError):
            return  # The run itself will meet this again, and record it.


def score_run(
    scenario: Scenario, method: Filter, trial: Trial, seed: int, run: int, keep: Keep
) -> RunResult:
    """Run the filter and score it. A blow-up ends the run, and is a result like any other."""
    kept = run < keep.runs
    model = scenario.model.for_run(stream(seed, run, "common"))
    collectors: list[Collector] = [Accuracy(scenario, trial), Diagnostics(scenario.steps)]
    context = Run(scenario, trial, model, method, seed, run, kept)
    collectors += [cls(context) for cls in registered("score").values() if cls.applies(context)]
    estimate = method.estimate if isinstance(method, Estimating) else ()
    estimated = [name for name in estimate if name in model.space.fields]
    if estimated:
        collectors.append(Parameters(scenario, trial, estimated, kept))
    if kept:
        collectors.append(Fields(scenario, trial))
    if isinstance(model, Switching) and model.space.fields[model.mode_field].size:
        collectors.append(Modes(context, model))
    if kept and isinstance(model, Summarising):
        collectors.append(Summaries(model, scenario.steps, trial.states))
    if kept and len(model.space.target.states) == 2:
        collectors.append(Reliability(model, trial, stream(seed, run, "scores")))
    if kept and keep.ensembles:
        collectors.append(Ensembles(scenario.steps))

    cycles = Assimilation(method, model, scenario.observation, stream(seed, run, "filter"))
    outcome, when = TRACKING, None
    with np.errstate(all="ignore"):
        try:
            cycles.run(trial.readings, collectors)
        except (FloatingPointError, OverflowError, np.linalg.LinAlgError):
            outcome = BLEW_UP
        results = {name: value for each in collectors for name, value in each.results().items()}

    error, spread, reference = (
        results[f"{name}_series"].values for name in ("error", "spread", "reference_error")
    )
    if outcome == BLEW_UP:
        when = int(np.flatnonzero(np.isfinite(error)).max(initial=0)) + 1
    elif not method.baseline:
        when = lost_truth_at(error, spread, reference, scenario.burn_in)
        outcome = TRACKING if when is None else LOST
    return results | {
        "cpu_seconds": Variable((), cycles.cpu_seconds, "s", "the filter's, less compilation"),
        "diverged": Variable((), outcome, "1", "0: no; 1: lost the truth; 2: blew up"),
        "diverged_at": Variable((), np.nan if when is None else float(when), "1", "at which step"),
        "trial": Variable((), trial.digest(), "1", "digest of the truth, readings and reference"),
    }
