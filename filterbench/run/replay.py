"""A job's first cycles as a few numbers, which show inputs that no fingerprint can see.

They are recorded when the job runs, and replayed before any of its work is reused.
"""

import copy
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.interfaces import Filter, Model, Observation
from ..errors import Refusal
from ..numerics.arrays import Array
from ..plugins.fingerprint import fingerprint, is_generator, reachable
from ..plugins.isolation import is_stateless, isolated, seeded_globals
from ..plugins.settings import plain
from ..scenarios.base import Scenario, Trial
from ..scores.run import first_cycles
from .job import Job

#: By name, an array's norm, a weighted sum of its values, and how many of them are not finite.
Record = dict[str, list[float]]

_READINGS = 3
_REFERENCE_MEMBERS = 8
# The tolerance, as a share of an array's norm. It allows for float32 on another processor.
_ROUNDING = 1e-5
# A result below this share of the estimate's norm is noise, as the spread of equal members is.
_NOISE = 1e-12
_TRIAL = "the trial's "


class Replay:
    """Run 0 of a scenario, up to its third reading, with a small blind forecast."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = copy.copy(scenario), seed
        self._arrays: dict[str, Array] = {}
        self._cycles = 0
        # An error here is ignored. The real run will raise it again, and report it.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            vars(self._scenario).update(reference_members=_REFERENCE_MEMBERS, burn_in=0)
            self._arrays = self._scenario.trial(seed, 0).arrays()
            self._cycles = cycles_to_replay(self._arrays["readings"], self._arrays["truth"])
        self._first = {
            name: values[: self._cycles + (name != "readings")]
            for name, values in self._arrays.items()
        }
        self.of_trial = _record(
            {_TRIAL + name: values for name, values in self._first.items()}
            | {f"{_TRIAL}length": self._cycles}
        )

    def of_job(self, job: Job) -> Record:
        """The record of the trial, and of the filter's estimates and scores on it."""
        short = copy.copy(self._scenario)
        vars(short)["steps"] = self._cycles
        # Some scores have results only at a run's end. Others need the scenario at its whole
        # length.
        for scenario, arrays in ((short, self._first), (self._scenario, self._arrays)):
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                trial = scenario.completed(arrays, self._seed, 0)
                found = first_cycles(
                    scenario, job.method(), trial, self._seed, self._cycles, job.extras
                )
                return self.of_trial | _record({name: v.values for name, v in found.items()})
        return self.of_trial | _record({"an error": 1})


def cycles_to_replay(readings: Array, truth: Array) -> int:
    """Enough for the filter to meet a few readings, and for the scores to meet a truth."""
    read = np.flatnonzero(np.isfinite(readings).any(axis=1))[:_READINGS] + 1
    known = np.flatnonzero(np.isfinite(truth[1:]).any(axis=1))[:1] + 1
    return int(min(max([_READINGS, *read, *known]), len(readings)))


def _record(arrays: Mapping[str, Any]) -> Record:
    record = {}
    for name, given in arrays.items():
        if (values := np.ravel(given)).dtype.kind in "biuf":
            is_finite = np.isfinite(values)
            values = np.where(is_finite, values, 0).astype(float)
            with np.errstate(over="ignore", invalid="ignore"):
                sums = np.linalg.norm(values), values @ np.cos(np.arange(len(values)))
            record[name] = [*np.nan_to_num(sums).tolist(), int((~is_finite).sum())]
    return record


def differing(old: Record, new: Record) -> list[str]:
    """The names whose numbers differ by more than rounding. Those of the trial come first."""
    noise = _NOISE * old.get("estimate", [0.0])[0]

    def agree(name: str) -> bool:
        if name not in old or name not in new:
            return False
        (norm, total, gaps), now = old[name], new[name]
        change = max(abs(now[0] - norm), abs(now[1] - total))
        return gaps == now[2] and change <= _ROUNDING * norm + noise

    return [name for name in new | old if not agree(name)]


def is_of_trial(reason: str) -> bool:
    """Whether a failed check names a part of the trial, which other jobs share."""
    return _TRIAL in reason


# Finds a model or an observation whose answers depend on the calls that came before.
#
# Each run has its own copies of them. So state that a copy holds is harmless under a filter that
# calls once in each cycle, as the truth does. State that the copies share is never harmless.

Part = Model | Observation

# A probe takes few steps if a call leaves the object unchanged, and otherwise up to the most.
_FEW_STEPS, _MOST_STEPS = 2, 401
# A share of the largest answer. It allows for a solver that starts from its last result.
_SOLVER_TOLERANCE = 1e-4
# Answers in the test for a trend, and its threshold in sds: chance passes it once in 100,000.
_TREND_ANSWERS, _TREND_SDS = 100, 5.0
_ADVICE = "Take the time from the argument `t`, and keep any other memory in the state"


class _Probe:
    """Calls a new copy of a part, always with the same states and the same random numbers."""

    def __init__(self, part: Part, states: Array, samples: bool = False) -> None:
        self._samples = samples
        self.part, self._states = isolated((part,))[0], states
        self._generators = list(filter(is_generator, reachable([self.part])))
        if isinstance(self.part, Model):
            with self._seeded() as rng:
                self.part = self.part.for_run(rng)
                self.part.initial(len(states), rng)  # A wrapped simulator may start again here.

    @contextmanager
    def _seeded(self) -> Iterator[np.random.Generator]:
        with seeded_globals(rng := np.random.default_rng(0), self._generators):
            yield rng

    def answers(self, times: Sequence[int]) -> Array:
        """(times, members, values). From a call that fails, they are all infinite."""
        found: list[Array] = []
        with suppress(Exception):
            for t in times:
                with self._seeded() as rng:
                    found.append(self._answer(t, rng))
        return np.array(found + [np.full_like(found[0], np.inf)] * (len(times) - len(found)))

    def _answer(self, t: int, rng: np.random.Generator) -> Array:
        if isinstance(self.part, Model):
            return self.part.step(self._states.copy(), t, rng)
        if self._samples:
            return self.part.sample(self._states[0].copy(), t, rng)[None]
        return self.part.predict(self._states.copy(), t)


def _differences(first: Array, second: Array) -> Array:
    """Zero where two answers agree to rounding."""
    scale = abs(first).max(initial=0, where=np.isfinite(first))
    agree = np.isclose(first, second, 0, _SOLVER_TOLERANCE * scale, equal_nan=True)
    return np.where(agree, 0, np.nan_to_num(second - first, nan=1, posinf=1, neginf=-1))


@contextmanager
def _quietly() -> Iterator[None]:
    """Ignore errors in a probe. The real run will raise them again, and report them."""
    with suppress(Exception), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


def _equal_members(scenario: Scenario, part: Part) -> Array:
    model = isolated((part if isinstance(part, Model) else scenario.model,))[0]
    with seeded_globals(rng := np.random.default_rng(0), [model]):
        return np.repeat(model.for_run(rng).initial(1, rng), 2, axis=0)


def stateful_parts(scenario: Scenario) -> list[str]:
    """Which of `model` and `observation` remember their calls. Shared state is refused."""
    parts = {id(p): p for p in vars(scenario).values() if isinstance(p, Model | Observation)}
    stateful = []
    for part in (part for part in parts.values() if not is_stateless(part)):
        is_shared = remembers = False
        with _quietly():
            states = _equal_members(scenario, part)
            is_shared, remembers = _probe(part, states, scenario.steps)
            # Only the truth calls `sample`, so that may have a memory of its own.
            if isinstance(part, Observation) and not is_shared:
                is_shared = _probe(part, states, scenario.steps, samples=True)[0]
        if is_shared:
            raise Refusal(
                f"{_named(part)} answers the same call differently each time: it keeps state, such "
                "as a count of its steps, in a global, a closure or a class. The truth and all "
                f"runs would share that. {_ADVICE}"
            )
        roles = ("model", "observation")
        stateful += [role for role in roles if remembers and getattr(scenario, role) is part]
    return stateful


def _probe(part: Part, states: Array, steps: int, samples: bool = False) -> tuple[bool, bool]:
    """Whether the part has state that its copies share, and whether each has state of its own."""
    probe = _Probe(part, states, samples)
    probe.answers([1])  # This fills its caches.
    before = fingerprint(probe.part, exact=False)
    probe.answers([1])
    changes = fingerprint(probe.part, exact=False) != before
    times = range(1, min(steps, _MOST_STEPS if changes else _FEW_STEPS) + 1)

    def answers() -> Array:
        return _Probe(part, states, samples).answers(times)

    once = answers()
    if not (between_copies := _differences(once, answers())).any():
        repeating = [each for t in times for each in (t, max(t - 1, 1), t)]
        return False, not samples and _contradicts(once, _Probe(part, states), repeating)
    # A generator that cannot be seeded also makes copies differ. But its draws differ between
    # members, and show no trend from one call to the next.
    if changes and not samples and np.allclose(between_copies[:, 0], between_copies[:, 1], atol=0):
        return True, False
    series = [between_copies]
    while len(series) * len(times) < _TREND_ANSWERS:
        series.append(_differences(answers(), answers()))
    whole = np.concatenate(series)
    products = (whole[1:] * whole[:-1]).sum(axis=(1, 2))
    return bool(abs(products.sum()) > _TREND_SDS * np.linalg.norm(products)), False


def _contradicts(once: Array, probe: _Probe, times: Sequence[int]) -> bool:
    """Whether calls at these times get other answers than one call at each time got."""
    return bool(_differences(once[np.array(times) - 1], probe.answers(times)).any())


def check_calls(scenario: Scenario, role: str, method: Filter, trial: Trial) -> None:
    """Refuse a filter whose calls put a stateful part out of step with the truth's copy."""
    part, is_wrong = getattr(scenario, role), False
    with _quietly():
        states, last = _equal_members(scenario, part), min(scenario.steps, _MOST_STEPS)
        once = _Probe(part, states).answers(range(1, last + 1))
        for times in _traced_calls(scenario, role, method, trial):
            # A clock may matter only later, so the calls go on as they began.
            period = max(times)
            laps = range(0, last, period)
            times = [t + lap for lap in laps for t in times if 1 <= t + lap <= last][: 3 * last]
            is_wrong = is_wrong or _contradicts(once, _Probe(part, states), times)
    if is_wrong:
        raise Refusal(
            f"{_named(part)} keeps state between its calls, such as a count of its steps, and "
            f"{type(method).__name__} does not call it exactly once in each cycle. {_ADVICE}"
        )


def _traced_calls(scenario: Scenario, role: str, method: Filter, trial: Trial) -> list[list[int]]:
    """For each copy of the part that the filter uses, the `t` of each call in the first cycles."""
    part = copy.copy(getattr(trial, role))
    calls: dict[int, tuple[Part, list[int]]] = {}
    inside: list[str] = []
    # A function of one state that keeps state is called once for each member.
    by_member = getattr(getattr(part, "_function", None), "way", None) in ("loop", "compiled")

    def traced(name: str) -> Callable[..., Any]:
        def call(self: Any, ensemble: Array, t: int, *others: Any, **named: Any) -> Any:
            if not inside and self is not part:  # That copy is the scores' own.
                times = calls.setdefault(id(self), (self, []))[1]
                times += [t] * (len(ensemble) if by_member else 1)
            inside.append(name)
            try:
                return getattr(super(cls, self), name)(ensemble, t, *others, **named)
            finally:
                inside.pop()

        return call

    names = [name for name in ("step", "drift", "predict") if callable(getattr(part, name, None))]
    cls: Any = type(type(part).__name__, (type(part),), {name: traced(name) for name in names})
    part.__class__ = cls
    cycles = cycles_to_replay(trial.readings, trial.truth)
    first_cycles(scenario, method, replace(trial, **{role: part}), 0, cycles, ())
    # A filter's `check` tries copies of its own, at step 1 only.
    return [times for _, times in calls.values() if max(times) > 1]


def _named(part: Part) -> str:
    name = plain(part).get("function", type(part).__name__)
    return f"the {part.registry_role} {name}"
