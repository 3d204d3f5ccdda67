"""How time and memory grow with the problem."""

import multiprocessing
import resource
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import filterbench as fb
from filterbench.filters import LocalEnKF, MultipleModelEnKF
from filterbench.models import CellTransmission, RoadSensors
from filterbench.models.traffic.io.detectors import read_detectors
from filterbench.models.traffic.io.options import DetectorOptions
from filterbench.run.pool import available_cores
from filterbench.scenarios.base import Scenario
from filterbench.scores.panel import Keep
from filterbench.scores.run import score_run

from .environments import Unavailable
from .measure import above_bare, alternating, cpu_seconds


def _ring(size: int) -> tuple[Scenario, fb.Filter]:
    scenario = fb.load_scenario("lorenz96", f"model.size={size}", "steps=40")
    return scenario, fb.load_filter("letkf", "lorenz96")


def _road(cells: int) -> tuple[Scenario, fb.Filter]:
    road: Any = {"links": {"all": {"length_km": cells / 2, "lanes": 2, "cells": cells}}}
    model = CellTransmission(road=road)
    sensors = RoadSensors(model, density_at=list(range(0, cells // 2, 5)))
    return fb.Twin(model, sensors, 40), LocalEnKF(members=50, half_width=5)


def _cycle_timer(scenario: Scenario, method: fb.Filter) -> Callable[[], float]:
    """What gives the CPU seconds of one cycle with the default scores. It is compiled already."""
    run = partial(score_run, scenario, method, scenario.trial(0, 0), 0, 0, Keep(runs=0))
    run()
    return lambda: cpu_seconds(run) / scenario.steps


def _peak_bytes(scenario: Scenario, method: fb.Filter) -> int:
    parts = method, scenario.model, scenario.observation, scenario.trial(0, 0).readings
    fb.assimilate(*parts, np.random.default_rng(0))  # Compiling takes memory too.
    tracemalloc.start()
    fb.assimilate(*parts, np.random.default_rng(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> Iterator[str]:
    for what, make, small in (
        ("letkf, variables", _ring, 4000),
        ("local_enkf, cells", _road, 1000),
    ):
        problems = [make(size) for size in (small, 10 * small)]
        memory, large = (_peak_bytes(*problem) for problem in problems)
        short, long = alternating(*(_cycle_timer(*problem) for problem in problems))
        yield (
            f"{what} {small} to {10 * small}: {short * 1e3:.2f} to {long * 1e3:.1f} ms, "
            f"{long / short:.1f}×; "
            f"{memory / 1e6:.0f} to {large / 1e6:.0f} MB, {large / memory:.1f}×"
        )


def _ladder(steps: int = 40, sections: int = 50) -> tuple[Scenario, fb.Filter]:
    """Sections of 100 km: a trunk that forks into two routes, each with a bridge, which rejoin."""
    nodes: dict[str, Any] = {"j0": {"demand_vph": 5400}}
    links, bridges = {}, {}
    for k in range(sections):
        nodes |= {f"f{k}": {"fractions": {f"a{k}0": 0.5, f"b{k}0": 0.5}}, f"j{k + 1}": {}}
        links[f"t{k}"] = {"from": f"j{k}", "to": f"f{k}", "length_km": 20, "lanes": 3}
        for side in (f"a{k}", f"b{k}"):
            nodes |= {f"{side}p": {}, f"{side}q": {}}
            stops = f"f{k}", f"{side}p", f"{side}q", f"j{k + 1}"
            for part, km in enumerate((19, 1, 20)):
                links[f"{side}{part}"] = {
                    "from": stops[part],
                    "to": stops[part + 1],
                    "length_km": km,
                    "lanes": 2,
                }
            bridges[side] = {"link": f"{side}1", "class": "msc_steel", "distance_km": 10 + k}
    nodes[f"j{sections}"] = {"exit": True}
    settings: dict[str, Any] = {"road": {"nodes": nodes, "links": links, "bridges": bridges}}
    settings |= {"quake": {"time_min": 0, "magnitude": 7.5}, "initial_density": None}
    model = CellTransmission(**settings)
    places: list[Any] = [
        f"{n}:{km}" for n, link in links.items() for km in (1, 6, 12, 18) if link["length_km"] > 1
    ]
    truth = CellTransmission(**settings, deterministic=True, damage="prior")
    method = MultipleModelEnKF(members=100, half_width=5, estimate=("inflow",), quality_check=True)
    return fb.Twin(model, RoadSensors(model, density_at=places), steps, truth=truth), method


def _time_ladder() -> str:
    scenario: Any
    scenario, method = _ladder()
    (cycle,) = alternating(_cycle_timer(scenario, method))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    grid, sensors = scenario.model.grid, len(scenario.observation.positions)
    bare = above_bare(cycle, 100 * (25 * grid.cells + 4 * 45 * sensors), 2 * 100 * grid.cells)
    return (
        f"mm_enkf on {grid.edges_km[-1]:.0f} km, {grid.cells} cells, {sensors} sensors, "
        f"{len(grid.bridge_links)} bridges: {cycle * 1e3:.0f} ms for 15 s, "
        f"{15 / cycle:.0f}× real time, "
        f"{peak / 1e9:.2f} GB; {bare}"
    )


def large_network() -> Iterator[str]:
    # In a process of its own, for its peak memory.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield pool.apply(_time_ladder)


def two_threads() -> Iterator[str]:
    """One run as a user asks for it, with its truth, blind forecast and scores, by the clock."""
    if available_cores() < 2:
        raise Unavailable("it needs two cores")
    ocean = fb.load_scenario("quasi_geostrophic", "steps=100")
    for what, (scenario, method) in {
        "letkf on quasi_geostrophic": (ocean, fb.load_filter("letkf", "quasi_geostrophic")),
        "mm_enkf on 5000 km": _ladder(steps=240),
    }.items():
        one, two = _on_one_core_and_two(scenario, method)
        yield (
            f"{what}, {scenario.steps} steps: {one:.1f} s on one core and {two:.1f} s on two, "
            f"{one / two:.2f}×, to the same numbers"
        )


def _on_one_core_and_two(scenario: Scenario, method: fb.Filter) -> list[float]:
    results = []

    def wall_seconds(workers: int) -> float:
        began = time.perf_counter()
        results.append(fb.compare(scenario, [method], runs=1, keep=0, workers=workers))
        return time.perf_counter() - began

    wall_seconds(1)
    seconds = alternating(partial(wall_seconds, 1), partial(wall_seconds, 2))
    first, *others = (each.drop_vars("cpu_seconds") for each in results)
    assert all(first.equals(other) for other in others), "the numbers follow the threads"
    return seconds


def _reading_seconds(paths: list[Path]) -> list[float]:
    reads = [partial(read_detectors, DetectorOptions(file=str(path))) for path in paths]
    reads[0]()  # The first pays for the imports.
    return alternating(*(partial(cpu_seconds, read) for read in reads))


def reading() -> Iterator[str]:
    rng, paths = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            paths.append(Path(folder, f"{rows}.csv"))
            lines = (
                f"{1_700_000_000 + 30 * (k // 50)},s{k % 50},{k % 50},"
                f"{rng.integers(60)},{rng.random():.4f}\n"
                for k in range(rows)
            )
            paths[-1].write_text("time,station,position_km,count,occupancy\n" + "".join(lines))
        short, long = _reading_seconds(paths)
    yield f"100,000 to 1,000,000 rows: {short:.2f} to {long:.1f} s, {long / short:.1f}×"


def many_files() -> Iterator[str]:
    rng, paths = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for files in (200, 2000):
            paths.append(Path(folder, str(files)))
            paths[-1].mkdir()
            # A file for each of 50 stations and each hour.
            for file in range(files):
                hour, station = divmod(file, 50)
                lines = (
                    f"{1_700_000_000 + 3600 * hour + 30 * k},s{station},{station},"
                    f"{rng.integers(20, 40)},{rng.uniform(0.05, 0.1):.4f}\n"
                    for k in range(120)
                )
                text = "time,station,position_km,count,occupancy\n" + "".join(lines)
                Path(paths[-1], f"{file}.csv").write_text(text)
        few, many = _reading_seconds(paths)
    yield f"200 to 2,000 files: {few:.2f} to {many:.1f} s, {many / few:.1f}×"
