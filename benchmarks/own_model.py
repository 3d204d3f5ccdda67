"""A user's NumPy model with default settings, beside the filter written by hand as one loop.

The loops are vectorised over the members, and give each step's mean and sd, as `estimate` does.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import filterbench as fb
from filterbench.filters import BootstrapPF, EnKF

from .measure import alternating, cpu_seconds

_STEPS, _RUNS, _ROUNDS = 300, 10, 7
_SAME_WITHIN = 8.0  # The two sides' RMS difference, in the posterior's sds over √members.


class Problem(NamedTuple):
    """`step` takes a state (size,), or members as (size, N). The first variable is read."""

    step: Callable[[Any], Any]
    start: list[float]
    start_sd: float
    model_sd: float
    reading_sd: float


def _swing(x: Any) -> Any:
    speed = x[1] - 0.1 * np.sin(x[0])
    return x[0] + 0.1 * speed, speed


def _lorenz(x: Any) -> Any:
    rates = [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]
    return x + 0.01 * np.array(rates)


PROBLEMS = {
    "pendulum": Problem(_swing, [1, 0], 0.3, 0.03, 0.1),
    "lorenz63": Problem(_lorenz, [1, -1, 25], 1.0, 0.3, 1.0),
}


def _enkf(problem: Problem, x: fb.Array, y: float, rng: Generator) -> fb.Array:
    anomalies, sd = x - x.mean(1, keepdims=True), problem.reading_sd
    covariance = anomalies @ anomalies[0] / (x.shape[1] - 1)
    gain = covariance / (covariance[0] + sd**2)
    return x + np.outer(gain, y + rng.normal(0, sd, x.shape[1]) - x[0])


def _bootstrap(problem: Problem, x: fb.Array, y: float, rng: Generator) -> fb.Array:
    edges, N = np.exp(-((y - x[0]) ** 2) / (2 * problem.reading_sd**2)).cumsum(), x.shape[1]
    return x[:, np.searchsorted(edges, (np.arange(N) + rng.random()) / N * edges[-1])]


_ANALYSES = {EnKF: _enkf, BootstrapPF: _bootstrap}


def by_hand(problem: Problem, kind: type, members: int, readings: fb.Array) -> fb.Array:
    """The means and sds from step 1, (steps, 2, size)."""
    rng, moments, analyse = np.random.default_rng(0), [], _ANALYSES[kind]
    x = rng.normal(np.c_[problem.start], problem.start_sd, (len(problem.start), members))
    for (y,) in readings:
        x = np.array(problem.step(x)) + rng.normal(0, problem.model_sd, x.shape)
        x = analyse(problem, x, y, rng)
        moments.append((x.mean(1), x.std(1)))
    return np.array(moments)


def twin(problem: Problem) -> fb.Twin:
    initial = problem.start, problem.start_sd**2
    model = fb.FunctionModel(problem.step, initial=initial, noise=problem.model_sd**2)
    sensor = fb.FunctionObservation(model, lambda x: x[0], noise=problem.reading_sd**2)
    return fb.Twin(model, sensor, _STEPS)


def _ratio(ours: Callable[[], object], loop: Callable[[], object], rounds: int) -> list[float]:
    ours(), loop()  # They pay for compilation.
    return alternating(partial(cpu_seconds, ours), partial(cpu_seconds, loop), rounds=rounds)


def _row(name: str, kind: type, members: int) -> str:
    problem, method = PROBLEMS[name], kind(members=members)
    scenario = twin(problem)
    readings = scenario.trial(0, 0).readings
    loop = partial(by_hand, problem, kind, members, readings)

    def estimate() -> Any:
        return fb.estimate(fb.Recorded(scenario.model, scenario.observation, readings), method)

    means, sds = loop().swapaxes(0, 1)
    apart = np.sqrt(np.mean(((estimate().estimate.values[1:] - means) / sds) ** 2))
    if not apart < _SAME_WITHIN / members**0.5:
        raise RuntimeError(f"the loop's means are {apart:.2f} sds from ours")
    ours, theirs = _ratio(estimate, loop, _ROUNDS)
    compared, loops = _ratio(
        lambda: fb.compare(scenario, [method], runs=_RUNS),
        lambda: [loop() for _ in range(_RUNS)],
        rounds=3,
    )
    return (
        f"{name}, {kind.__name__}, {members} members: {1e6 * ours / _STEPS:.0f} µs against "
        f"{1e6 * theirs / _STEPS:.0f}, {ours / theirs:.2f}× its time; {compared / loops:.2f}× "
        f"through compare; means {apart:.2f} sds apart"
    )


def against_loops() -> Iterator[str]:
    for name in PROBLEMS:
        for kind in _ANALYSES:
            for members in (100, 1000):
                yield _row(name, kind, members)
