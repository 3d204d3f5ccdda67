"""All the collectors that watch one run."""

import copy
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from ..core.belief import checked_belief
from ..core.interfaces import Belief
from ..core.protocols import Estimating, EvidenceSampling, Summarising, Switching
from ..errors import BrokenContract, SettingError, unknown
from ..numerics.arrays import Array, as_floats
from ..plugins.declarations import is_guarded
from ..plugins.registry import registered
from ..plugins.settings import Configurable, Range
from ..scenarios.base import Scenario
from .accuracy import Accuracy, FieldAccuracy, Reliability
from .base import Collector, FieldTarget, ReadingTarget, Run, Score, Variable
from .fields import (
    Diagnostics,
    Ensembles,
    EvidenceError,
    Fields,
    Modes,
    Parameters,
    Predictions,
    Summaries,
    first_read,
)
from .nees import Nees
from .posterior import POSTERIOR_SCORES, Posterior, PosteriorDistance
from .stages import Forecaster, Stages
from .whiteness import Innovations

RunResult = dict[str, Variable]
#: What is scored beyond the common scores and the registered ones: fields by name, and classes.
Extras = Sequence[str | type[Score]]


class Keep(Configurable):
    """What is stored beyond the scores: fields for the first `runs` runs, and their members."""

    #: How many runs, from the first, have their estimates and truths stored for every step.
    runs: Annotated[int, Range(0)] = 1
    #: Whether those runs also store every member.
    ensembles: bool = False


def check_extras(scenario: Scenario, extras: Extras) -> None:
    """Refuse a name that is neither a score nor a field whose truth is known."""
    fields = scenario.model.space.fields
    for name in extras:
        if isinstance(name, str) and name not in registered("score"):
            if name in POSTERIOR_SCORES and name not in fields:
                continue
            if name not in fields:
                known = [*fields, *registered("score"), *POSTERIOR_SCORES]
                raise SettingError("scores", unknown("field or score", name, known))
            if not scenario.knows_states:
                raise SettingError("scores", f"{scenario.name} has no truth of the field {name!r}")


class Panel:
    """All the collectors of one run. A fold gets only those that score its held-out sensors."""

    def __init__(
        self,
        run: Run,
        keep: Keep,
        extras: Extras,
        is_fold: bool = False,
        posterior: Posterior | None = None,
    ) -> None:
        self._run, self.finished = run, 0
        self._forecaster = Forecaster(run)
        self._stages = Stages(
            run, FieldTarget(run.scenario, run.trial, run.model.space.target.name)
        )
        self._accuracy, self._nees = _accuracy(run), Nees(run)
        self._common = [self._accuracy, *([] if is_fold else _common_collectors(run, keep))]
        self._further: list[Collector] = [PosteriorDistance(run, posterior)] if posterior else []
        if isinstance(run.target, ReadingTarget) and not is_fold:
            self._further.append(Innovations(run.target, run.scenario.burn_in))
        if isinstance(run.method, EvidenceSampling) and not is_fold:
            self._further.append(EvidenceError(run.method))
        self._of_fields = [] if is_fold else _field_collectors(run, extras)
        self._diagnostics = Diagnostics(run.scenario.steps)
        classes = [*registered("score").values(), *(e for e in extras if not isinstance(e, str))]
        classes = [cls for cls in classes if cls.held_out or not is_fold]
        self._scores = [
            cls(_own_copy(run, cls)) for cls in dict.fromkeys(classes) if cls.applies(run)
        ]
        self._scores += run.scenario.collectors(run.trial, run.seed, run.number, run.kept)
        self._watchers: list[Callable[[int, Belief], None]]
        self._watchers = [*self._common, self._stages, *self._of_fields, *self._further]
        self._watchers += [self._nees] if self._nees.is_joint else []
        self._watchers += [] if is_fold else [self._diagnostics]
        self._watchers += [
            _with_checked_beliefs(s, run.model.space.size) if is_guarded(s) else s
            for s in self._scores
        ]
        # Calling a bound method takes half as long as calling an object.
        self._watchers = [each.__call__ for each in self._watchers]  # type: ignore[operator]

    def __call__(self, t: int, belief: Belief) -> None:
        belief = self._forecaster.completed(t, belief)
        for watch in self._watchers:
            watch(t, belief)
        self.finished = t

    def results(self) -> RunResult:
        results: RunResult = {}
        for collector in self._common:
            add_results(results, collector.results(), "model")
        add_results(results, self._stages.results(results), "stage")
        for collector in self._of_fields:
            add_results(results, collector.results(), "field")
        add_results(results, self._diagnostics.results(), "filter")
        for score in self._scores:
            add_results(results, score_results(score, self._run.scenario.steps), "score")
        return results

    def further_results(self) -> RunResult:
        """The results that leave their names to any others; see `with_further`."""
        accuracy = self._accuracy
        results = accuracy.further_results()
        results |= self._nees.results(accuracy.marginal_nees, accuracy.finished)
        for collector in self._further:
            results |= collector.results()
        return results


def _accuracy(run: Run) -> Accuracy:
    scenario, trial = run.scenario, run.trial
    if trial.reference_readings is None:
        reference, initial = trial.reference[:, scenario.scored], scenario.initial_estimate
    else:
        reference, initial = trial.reference_readings, None
    return Accuracy(scenario, run.target, reference, initial)


def _common_collectors(run: Run, keep: Keep) -> list[Collector]:
    scenario, trial, model = run.scenario, run.trial, run.model
    collectors: list[Collector] = []
    if isinstance(run.target, ReadingTarget):
        collectors.append(Predictions(run, run.target))
    if run.kept:
        collectors.append(Fields(scenario, trial))
    if run.kept and keep.ensembles:
        collectors.append(Ensembles(scenario.steps))
    if isinstance(model, Switching) and model.space.fields[model.mode_field].size:
        collectors.append(Modes(run, model))
    if run.kept and len(model.space.target.states) == 2 and np.isfinite(trial.truth).all():
        collectors.append(Reliability(model, trial, run.rng()))
    return collectors


def _field_collectors(run: Run, extras: Extras) -> list[Collector]:
    """The collectors whose results are named after the model's fields and quantities."""
    scenario, trial, model = run.scenario, run.trial, run.model
    collectors: list[Collector] = [
        FieldAccuracy(scenario, FieldTarget(scenario, trial, name), name)
        for name in model.space.fields
        if name in extras and scenario.knows_states
    ]
    estimate = run.method.estimate if isinstance(run.method, Estimating) else ()
    if isinstance(estimate, Sequence) and (
        names := [n for n in estimate if n in model.space.fields]
    ):
        collectors.append(Parameters(scenario, trial, names, run.kept))
    if run.kept and isinstance(model, Summarising):
        first = 0 if scenario.knows_start else first_read(trial.readings)
        collectors.append(Summaries(model, scenario.steps, trial.states, first))
    return collectors


def _own_copy(run: Run, score: type[Score]) -> Run:
    """A score may write to the arrays that it is given, and so gets its own."""
    if not is_guarded(score):
        return run
    target = copy.copy(run.target)
    arrays: dict[str, Any] = {name: values.copy() for name, values in run.trial.arrays().items()}
    target.truth = target.truth.copy()
    return replace(run, trial=replace(run.trial, **arrays), target=target)


def _with_checked_beliefs(score: Score, size: int) -> Callable[[int, Belief], None]:
    name = type(score).__name__
    return lambda t, belief: score(t, checked_belief(belief, size, t, name))


# Results under names that can be stored, and of which none hides another.

#: What a stored job or its summary has beside the collectors' results.
_TAKEN = frozenset(
    [
        "step",
        "time",
        "cell",
        "position",
        "location",
        "axis",
        "run",
        "kept_run",
        "member",
        "column",
        "rank_bin",
        "site",
        "state",
        "level",
        "forecast_bin",
        "status",
        "config",
        "versions",
        "reason",
        "scenario",
        "filter",
        "members",
        "runs",
        "seed",
        "steps",
        "code",
        "inputs",
        "cpu_seconds",
        "diverged",
        "diverged_at",
        "diverged_reason",
        "diverged_runs",
        "trial",
        "beeq_low",
        "beeq_high",
        "beeq_gsd",
    ]
)


def storable(name: str) -> str:
    """A name that netCDF takes. What it does not take is written as in a web address."""
    escaped = re.sub(
        r"[/%\x00-\x1f\x7f\ud800-\udfff]|^[\s._]|\s$", lambda found: f"%{ord(found[0]):02X}", name
    )
    return escaped or "%"


def add_results(results: dict[str, Variable], more: Mapping[str, Variable], prefix: str) -> None:
    """Add a collector's results. One whose name is in use gets `prefix` before it."""
    for given, variable in more.items():
        name = storable(given)
        while name in results or name in _TAKEN:
            name = f"{prefix}_{name}"
        results[name] = variable._replace(
            dims=tuple(map(storable, variable.dims)),
            labels=[(storable(dim), names) for dim, names in variable.labels],
            heading=name if variable.heading and name != storable(given) else variable.heading,
        )


def with_further(results: RunResult, further: RunResult) -> RunResult:
    """Both. A user's result keeps its name, and the frame's then has `builtin_` before it.

    The further results are younger than the first release, so plugins may have their names.
    """
    found = dict(results)
    for given, variable in further.items():
        # A score and its series are renamed together, so that neither is taken for another's.
        score, prefix = given.removesuffix("_series"), ""
        while prefix + score in results or f"{prefix}{score}_series" in results:
            prefix += "builtin_"
        found[prefix + given] = variable
    return found


def score_results(score: Score, steps: int) -> dict[str, Variable]:
    """A plugin's results as `Variable`s. Each single number gets a column."""
    headings = score.headings if isinstance(score, Score) else {}
    who, given, results = type(score).__name__, score.results(), {}
    if not isinstance(given, Mapping):
        raise BrokenContract(f"{who}.results must return a dict, not {type(given).__name__}")
    for name, value in given.items():
        variable = value if isinstance(value, Variable) else Variable((), value, "", str(name))
        values = _text_or_floats(variable.values, f"the result {name!r} of {who}")
        dims = tuple(variable.dims)
        if not dims and values.shape == (steps + 1,):
            dims = ("step",)
        sizes = dict(zip(dims, values.shape, strict=False))
        if values.ndim != len(dims) or sizes.get("step", steps + 1) != steps + 1:
            raise BrokenContract(
                f"the result {name!r} of {who} has the shape {values.shape}: give one number, one "
                f"for each of the {steps + 1} times, or a Variable that names each dimension"
            )
        is_number = not dims and values.dtype.kind != "U"
        heading = variable.heading or headings.get(name, str(name) * is_number)
        results[str(name)] = variable._replace(
            dims=dims,
            values=values,
            units=str(variable.units),
            description=str(variable.description),
            labels=[(dim, list(map(str, names))) for dim, names in variable.labels],
            heading=heading,
        )
    return results


def _text_or_floats(values: Any, what: str) -> Array:
    if isinstance(values, np.ndarray) and values.dtype.kind == "U":
        return values
    is_listed = isinstance(values, list | tuple) or np.ndim(values) == 1
    if is_listed and len(values) and all(isinstance(each, str) for each in values):
        return np.array(values, str)
    return as_floats(values, what)
