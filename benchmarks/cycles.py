"""One filter cycle beside its peers'. Flop counts are the leading terms of our own algorithm."""

import json
from collections.abc import Iterator

import numpy as np
from filterpy.kalman import EnsembleKalmanFilter

import filterbench as fb
from filterbench.core.settings import plain
from filterbench.scores.marginals import mean_and_sd

from .environments import ask
from .measure import above_bare, best_cpu_seconds, scored_cycle

_STEP_FLOPS = 36  # Of Lorenz-96, for each variable and member.


def _flops(name: str, N: int, n: int, near: float) -> float:
    """For N members, n variables that are all read, and `near` sensors within each taper."""
    analysis = {
        "enkf": 6 * N * n * n + 3 * n**3,
        "sqrt_enkf": 8 * N * N * n + 9 * N**3,
        "letkf": n * (near * N * (N + 3) + 20 * 2 * N * N),  # About 20 Chebyshev terms.
        "serial_enkf": n * 2 * near * 4 * N,
    }
    return _STEP_FLOPS * N * n + analysis[name]


def against_dapper() -> Iterator[str]:
    rows = [(name, 40, 2000) for name in ("enkf", "sqrt_enkf", "letkf", "serial_enkf")]
    for name, size, steps in [*rows, ("letkf", 4000, 20)]:
        method = fb.load_filter(name, "lorenz96")
        settings = plain(method)
        theirs, their_rmse = ask("dapper", name, size, steps, json.dumps(settings))
        scenario = fb.load_scenario("lorenz96", f"model.size={size}", f"steps={steps}")
        ours, rmse = scored_cycle(scenario, method)
        N, near = settings["members"], 4 * settings.get("half_width", 0)
        bare = above_bare(ours, _flops(name, N, size, near), N * size * (name == "enkf"))
        yield (
            f"{name}, {N} members, {size} variables: {ours * 1e6:.0f} µs against "
            f"{theirs * 1e6:.0f}, {theirs / ours:.1f}× (RMSE {rmse:.3f}, {their_rmse:.3f}); {bare}"
        )


def against_filterpy() -> Iterator[str]:
    scenario = fb.load_scenario("lorenz96", "steps=300")
    trial, model = scenario.trial(0, 0), scenario.model

    def theirs() -> None:
        def step(x: fb.Array, _dt: float) -> fb.Array:
            return model.drift(x[None], 0)[0]  # It is given our compiled model.

        kalman = EnsembleKalmanFilter(
            trial.truth[0], 0.001 * np.eye(40), 40, 1, 40, lambda x: x, step
        )
        kalman.Q *= 0
        for reading in trial.readings:
            kalman.predict()
            kalman.update(reading)

    peer = best_cpu_seconds(theirs) / scenario.steps
    ours, _ = scored_cycle(scenario, fb.load_filter("enkf", "lorenz96"))
    yield f"enkf, 40 members: {ours * 1e6:.0f} µs against {peer * 1e6:.0f}, {peer / ours:.1f}×"


def against_particles() -> Iterator[str]:
    count, steps = 100_000, 200
    theirs, _ = ask("particles", count, steps)
    scenario = fb.load_scenario("linear", "model.size=1", f"steps={steps}")
    method = fb.load_filter("bootstrap_pf", "linear", f"filter.members={count}")
    parts = method, scenario.model, scenario.observation, scenario.trial(0, 0).readings
    watchers = [lambda t, belief: mean_and_sd(belief, slice(None))]
    ours = (
        best_cpu_seconds(lambda: fb.assimilate(*parts, np.random.default_rng(0), watchers)) / steps
    )
    yield (
        f"bootstrap_pf, {count} particles: {ours * 1e6:.0f} µs against {theirs * 1e6:.0f}, "
        f"{theirs / ours:.1f}×; {above_bare(ours, 40 * count, count)}"
    )


def automaton() -> Iterator[str]:
    scenario = fb.load_scenario("nasch")
    cycle, _ = scored_cycle(scenario, fb.load_filter("local_pf", "nasch"))
    bare = above_bare(cycle, 1000 * (2 * 200 + 70 * 20), 1000 * 70)  # About 70 vehicles.
    yield f"local_pf, 1000 particles, 500 steps: {cycle * scenario.steps:.2f} s; {bare}"
