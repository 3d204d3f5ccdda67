"""An `enkf` cycle beside the same as one compiled loop, and beside itself with the scores on."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import filterbench as fb
from filterbench.scores.panel import Keep
from filterbench.scores.run import score_run

from .measure import alternating, cpu_seconds

_ROUNDS = 25
_LOST_ABOVE = 0.5  # Lorenz-96's RMSE is about 0.2 while a filter keeps the truth.


def _one_loop(
    name: str, scenario: fb.Scenario, trial: fb.Trial, members: int
) -> Callable[[], object]:
    from . import one_loop

    rng = np.random.default_rng(0)
    start = rng.normal(trial.truth[0], 0.03, (members, trial.truth.shape[1])).T.copy()
    if name == "lorenz96":
        error = one_loop.lorenz96(start.copy(), trial.readings, 1.06) - trial.truth[-1]
        if not np.sqrt(np.mean(error**2)) < _LOST_ABOVE:
            raise RuntimeError("the loop lost the truth, so it does not do the filter's work")
        return lambda: one_loop.lorenz96(start.copy(), trial.readings, 1.06)
    diagram = rng.normal(110, 3, members), rng.normal(4000, 200, members)
    read = scenario.observation.cells  # type: ignore[attr-defined]
    return lambda: one_loop.road(start.copy(), trial.readings, read, *diagram)


def _row(name: str, steps: int) -> str:
    scenario, method = fb.load_scenario(name, f"steps={steps}"), fb.load_filter("enkf", name)
    trial, members = scenario.trial(0, 0), vars(method)["members"]
    parts = method, trial.model, trial.observation, trial.readings
    works = [
        _one_loop(name, scenario, trial, members),
        lambda: fb.assimilate(*parts, np.random.default_rng(0)),
        lambda: score_run(scenario, method, trial, 0, 0, Keep(runs=0)),
    ]
    for work in works:
        work()
    seconds = alternating(*(partial(cpu_seconds, work) for work in works), rounds=_ROUNDS)
    loop, bare, scored = (1e6 * each / steps for each in seconds)
    return (
        f"{name}, {members} members: {bare:.0f} µs against {loop:.0f} as one loop, "
        f"{bare / loop:.2f}× its time; {scored:.0f} µs with the scores, {scored / bare - 1:+.0%}"
    )


def against_one_loop() -> Iterator[str]:
    yield _row("lorenz96", 1000)
    yield _row("i155_high", 160)
