"""Filters on real roads: against cameras, with history, when the road breaks, and the cost."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import filterbench as fb
from filterbench.scores.base import as_score
from filterbench.scores.panel import Keep
from filterbench.scores.run import score_run
from tests.support import ROOT

from .environments import Unavailable

KM_PER_MILE = 1.609344
DAYS = ("2024-07-08", "2024-07-09", "2024-07-10")
#: Each road's files, and the first of its scored days.
SPLITS = {
    "sr57": ("sr57/sr57_s.csv.gz", "2022-01-22"),
    "i210": ("i210/i210_w.csv.gz", "2014-02-06"),
    "i24_week": ("i24_week/radar_*", "2024-07-10"),
}
WITH_HISTORY = ("interpolation", "regression", "local_enkf")
_CALIBRATE = """
import resource, sys, time
import filterbench as fb
began = time.process_time()
fb.load_scenario("corridor", *sys.argv[1:])
print(time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def cameras() -> Iterator[str]:
    for every in (3, 1):
        errors: dict[str, list[float]] = {}
        for day in DAYS:
            radar, truth = (_data(f"i24_week/{kind}_{day}.csv.gz") for kind in ("radar", "truth"))
            errors.setdefault("linear", []).append(_linear_speed_error(radar, truth, every))
            scenario = _corridor(file=radar, truth_file=truth, keep_every=every)
            for name in ("local_enkf", "enks", "adaptive_smoothing"):
                scores = _scores(scenario, name)
                for stage, end in (("now", ""), ("after", "_smoothed")):
                    if (key := f"field_speed_rmse{end}") in scores:
                        errors.setdefault(f"{name} {stage}", []).append(scores[key])
        linear = np.array(errors.pop("linear"))
        yield f"cameras, keep_every={every}: linear interpolation {linear.mean():.2f} km/h"
        for name, own in errors.items():
            by_day = ", ".join(f"{each:.3f}" for each in own / linear)
            yield f"  {name}: {np.mean(own) / linear.mean():.3f} of it (by day {by_day})"


def _linear_speed_error(radar: Path, truth: Path, every: int) -> float:
    """In km/h, of straight lines between the latest readings. It uses none of the product."""
    read, seen = (
        pd.read_csv(file, parse_dates=["time"]).pivot_table(
            index="time", columns="milepost", values="speed_mph", dropna=False
        )
        for file in (radar, truth)
    )
    kept = sorted({*range(0, read.shape[1], every), read.shape[1] - 1})
    latest = read.iloc[:, kept].reindex(seen.index).ffill().dropna(how="all")
    rows = (row.dropna() for _, row in latest.iterrows())
    lines = np.array([np.interp(seen.columns, row.index, row) for row in rows])
    return KM_PER_MILE * np.sqrt(np.nanmean((lines - seen.loc[latest.index].to_numpy()) ** 2))


def history(roads: tuple[str, ...] = tuple(SPLITS)) -> Iterator[str]:
    ratios = []
    for road in roads:
        with tempfile.TemporaryDirectory() as folder:
            scenario = _corridor(**_split(road, Path(folder)), keep_every=3)
        scores = {name: _scores(scenario, name) for name in WITH_HISTORY}
        plain, fitted, own = (scores[name]["rmse"] for name in WITH_HISTORY)
        ratios.append(own / plain)
        yield (
            f"{road}, keep_every=3: density RMSE of local_enkf {own:.2f} veh/km, {own / plain:.3f} "
            f"of interpolation's, {own / fitted:.3f} of regression's (itself {fitted / plain:.3f})"
        )
        for name in WITH_HISTORY[1:]:
            found = scores[name]
            soon, late = (
                found[f"forecast{m}_rmse"] / found[f"persistence{m}_rmse"] for m in ("", 30)
            )
            yield (
                f"  {name}: forecasts over persistence {soon:.3f} (10 min), {late:.3f} (30 min); "
                f"90% intervals cover {found['coverage']:.1%}"
            )
    if len(ratios) > 1:
        yield f"local_enkf over interpolation, geometric mean: {np.exp(np.log(ratios).mean()):.3f}"


def blockage() -> Iterator[str]:
    scenario = _corridor(
        file=_data("i24_blockage/i24_2023-12-08.csv.gz"),
        history=_data("i24_week") / "radar_*",
        keep_every=3,
    )
    minutes = scenario.model.time(np.arange(scenario.steps + 1))
    clock = np.array([f"{scenario.clock.at(minute):%H:%M:%S}" for minute in minutes])
    during = (clock > "08:00:00") & (clock <= "09:30:00")
    errors = {n: np.nanmean(_scores(scenario, n)["error_series"][during]) for n in WITH_HISTORY}
    yield f"blockage, 08:00 to 09:30, keep_every=3: density RMSE {_beside(errors)}"


def closures() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        for weeks, name in enumerate(("intact", "intact_busy"), 1):
            rows = pd.read_csv(_data(f"sumo_closure/{name}/readings.csv.gz"), parse_dates=["time"])
            rows["time"] -= pd.Timedelta(weeks=weeks)
            rows.to_csv(Path(folder, f"{name}.csv"), index=False)
        for name in ("B_closed", "B_one_lane", "D_two_lanes"):
            case = _data(f"sumo_closure/{name}")
            scenario = _corridor(
                f"model.bridges_file={case / 'bridges.csv'}",
                f"model.quake.file={case / 'event.geojson'}",
                file=case / "readings.csv.gz",
                truth_file=case / "truth.csv.gz",
                history=Path(folder, "*.csv"),
                direction="increasing",
                keep_every=3,
            )
            scores = {each: _scores(scenario, each) for each in WITH_HISTORY}
            for key, where in (("rmse", "silent stations"), ("field_density_rmse", "whole road")):
                errors = {each: found[key] for each, found in scores.items()}
                yield f"{name}, keep_every=3, {where}: density RMSE {_beside(errors)}"


def calibration() -> Iterator[str]:
    """In a process of its own, so that the peak of memory is the calibration's."""
    with tempfile.TemporaryDirectory() as folder:
        words = [f"detectors.{key}={file}" for key, file in _split("sr57", Path(folder)).items()]
        printed = subprocess.check_output([sys.executable, "-c", _CALIBRATE, *words], text=True)
    seconds, peak = map(float, printed.split()[-2:])
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    yield f"reading and calibrating three weeks of sr57: {seconds:.1f} CPU s, {megabytes:.0f} MB"


PARTS = {each.__name__: each for each in (cameras, history, blockage, closures, calibration)}
#: Each can be run alone, as `roads.cameras` or `roads.sr57`.
SUB_ROWS = PARTS | {road: lambda road=road: history((road,)) for road in SPLITS}


def everything() -> Iterator[str]:
    for part in PARTS.values():
        yield from part()


def _data(name: str) -> Path:
    path = ROOT.parent / "shared" / "data" / name
    if not any(path.parent.glob(path.name)):
        raise Unavailable(f"../shared/data/{name} is not beside the project")
    return path


def _split(road: str, folder: Path) -> dict[str, Path]:
    """Writes the earlier days and the scored ones apart."""
    pattern, first_day = _data(SPLITS[road][0]), SPLITS[road][1]
    rows = pd.concat(pd.read_csv(f, dtype=str) for f in sorted(pattern.parent.glob(pattern.name)))
    files = {"history": folder / "past.csv", "file": folder / "now.csv"}
    rows[rows.time < first_day].to_csv(files["history"], index=False)
    rows[rows.time >= first_day].to_csv(files["file"], index=False)
    return files


def _corridor(*words: str, **detectors: object) -> fb.Scenario:
    given = (f"detectors.{key}={value}" for key, value in detectors.items())
    return fb.load_scenario("corridor", "detectors.folds=0", *words, *given)


def _scores(scenario: fb.Scenario, name: str) -> dict[str, np.ndarray]:
    method = fb.load_filter(name, "corridor")
    # No figure here is over the blind forecast, which would take longer than the baselines.
    trial = scenario.trial(0, 0, np.zeros((scenario.steps + 1, scenario.model.space.target.size)))
    found = score_run(scenario, method, trial, 0, 0, Keep(runs=0), [as_score(_covered, "coverage")])
    return {key: each.values for key, each in found.items()}


def _covered(belief: fb.Belief, truth: np.ndarray) -> float:
    """The share of the silent stations' readings that lie within the 90% interval."""
    if belief.variance is not None:
        return np.mean(abs(truth - belief.mean) <= norm.ppf(0.95) * np.sqrt(belief.variance))
    below = belief.weights @ (belief.ensemble < truth)
    return np.mean(abs(below - 0.5) <= 0.45)


def _beside(errors: dict[str, float]) -> str:
    each = ", ".join(f"{name} {error:.2f}" for name, error in errors.items())
    return f"{each}; local_enkf over regression {errors['local_enkf'] / errors['regression']:.3f}"
