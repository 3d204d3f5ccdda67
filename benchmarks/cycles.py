"""One filter cycle beside its peers'. Flop counts are the leading terms of our own algorithm."""

from collections.abc import Iterator

import numpy as np
from filterpy.kalman import EnsembleKalmanFilter

import filterbench as fb
from filterbench.scores.marginals import mean_and_sd
from filterbench.scores.panel import Keep
from filterbench.scores.run import score_run

from .environments import started
from .measure import above_bare, alternating, cpu_seconds, scored_cycle


def against_filterpy() -> Iterator[str]:
    scenario = fb.load_scenario("lorenz96", "steps=1000")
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

    method = fb.load_filter("enkf", "lorenz96")

    def scored() -> None:
        score_run(scenario, method, trial, 0, 0, Keep(runs=0))

    scored(), theirs()  # They pay for compilation.
    seconds = alternating(lambda: cpu_seconds(scored), lambda: cpu_seconds(theirs), rounds=5)
    ours, peer = (each / scenario.steps for each in seconds)
    yield f"enkf, 40 members: {ours * 1e6:.0f} µs against {peer * 1e6:.0f}, {peer / ours:.1f}×"


def against_particles() -> Iterator[str]:
    count, steps = 100_000, 200
    scenario = fb.load_scenario("linear", "model.size=1", f"steps={steps}")
    method = fb.load_filter("bootstrap_pf", "linear", f"filter.members={count}")
    parts = method, scenario.model, scenario.observation, scenario.trial(0, 0).readings
    watchers = [lambda t, belief: mean_and_sd(belief, slice(None))]

    def run() -> None:
        fb.assimilate(*parts, np.random.default_rng(0), watchers)

    with started("particles", "filter", count, steps) as peer:
        run(), peer.seconds()  # They pay for compilation.
        seconds = alternating(lambda: cpu_seconds(run), peer.seconds)
    ours, theirs = (each / steps for each in seconds)
    yield (
        f"bootstrap_pf, {count} particles: {ours * 1e6:.0f} µs against {theirs * 1e6:.0f}, "
        f"{theirs / ours:.1f}×; {above_bare(ours, 40 * count, count)}"
    )


def automaton() -> Iterator[str]:
    scenario = fb.load_scenario("nasch")
    cycle, _ = scored_cycle(scenario, fb.load_filter("local_pf", "nasch"))
    bare = above_bare(cycle, 1000 * (2 * 200 + 70 * 20), 1000 * 70)  # About 70 vehicles.
    yield f"local_pf, 1000 particles, 500 steps: {cycle * scenario.steps:.2f} s; {bare}"
