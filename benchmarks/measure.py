"""Timing, and the bare cost of arithmetic on this machine."""

import time
from collections.abc import Callable
from functools import cache

import numpy as np

from filterbench.core.interfaces import Filter
from filterbench.numerics.normals import standard_normal
from filterbench.scenarios.base import Scenario
from filterbench.scores.panel import Keep
from filterbench.scores.run import score_run


def best_cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of several tries, after one that pays for compilation."""
    times = []
    for _ in range(repeats + 1):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times[1:])


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def alternating(*timers: Callable[[], float], rounds: int = 3) -> list[float]:
    """The median of each timer's seconds. They take turns, since a shared machine's speed drifts.

    Each must have paid for its compilation already.
    """
    times = np.array([[timer() for timer in timers] for _ in range(rounds)])
    return list(map(float, np.median(times, axis=0)))


def scored_cycle(scenario: Scenario, method: Filter, repeats: int = 3) -> tuple[float, float]:
    """CPU seconds for one cycle with the default scores on, and the RMSE."""
    trial, rmse = scenario.trial(0, 0), []

    def run() -> None:
        rmse.append(score_run(scenario, method, trial, 0, 0, Keep(runs=0))["rmse"].values)

    return best_cpu_seconds(run, repeats) / scenario.steps, rmse[0]


@cache
def unit_costs() -> tuple[float, float]:
    """Seconds for one flop of a large matrix product, and for one of our normal draws."""
    matrix, rng = np.ones((1000, 1000)), np.random.default_rng(0)
    flop = best_cpu_seconds(lambda: matrix @ matrix) / 2e9
    draw = best_cpu_seconds(lambda: [standard_normal((50_000,), rng) for _ in range(200)]) / 1e7
    return flop, draw


def above_bare(seconds: float, flops: float, normals: float = 0) -> str:
    flop, draw = unit_costs()
    return f"{seconds / (flops * flop + normals * draw):.0f}× its bare arithmetic"
