"""What every filter has to keep to, a baseline too."""

import copy
import pickle
from collections.abc import Iterator

import numpy as np

from ..api import load_scenario
from ..core.arrays import Array
from ..core.errors import InputError, Refusal, where_raised
from ..core.guards import guards_lifted
from ..core.interfaces import Belief, Filter
from ..core.registry import create
from ..scenarios.base import Scenario
from ..scenarios.twin import Twin
from ..sweep.compose import Composer
from .bounded import Bounded
from .budget import Budget, OutOfTime
from .calls import global_randomness
from .evidence import LEAST_PAIRS, differ, leaning
from .findings import Fault, Skip, remark
from .runs import beliefs, moments, rebuilt, started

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
    """The kit's own, and then any others, for a filter that is made for one kind of model."""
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
