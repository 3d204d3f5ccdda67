import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.cli import main
from filterbench.models.traffic.baselines.regression import Regression
from support import rng
from support.running import beliefs


def readings(path, km, day="2024-05-20", seconds=30, **columns):
    steps = len(next(iter(columns.values())))
    rows = {
        "time": pd.date_range(day, periods=steps, freq=f"{seconds}s").repeat(len(km)),
        "station": np.tile([f"s{k}" for k in range(len(km))], steps),
        "position_km": np.tile(km, steps),
        **{name: values.ravel() for name, values in columns.items()},
    }
    pd.DataFrame(rows).assign(lanes=1, direction="increasing").to_csv(path, index=False)
    return path


def corridor(file, *words):
    return fb.load_scenario("corridor", f"detectors.file={file}", "detectors.folds=0", *words)


def smoothing(*words):
    return fb.load_filter("adaptive_smoothing", "corridor", *(f"filter.{each}" for each in words))


@pytest.mark.parametrize(("kmh", "level"), [(-24, 25), (24, 100)])
def test_adaptive_smoothing_carries_a_pure_wave_exactly(tmp_path, kmh, level):
    def speed(km, step):
        return level + 9 * np.sin(step - km / kmh * 120)

    km, steps = np.arange(4.0), np.arange(1, 51)[:, None]
    columns = {"speed_kmh": speed(km, steps), "density_vpkm": 140 - speed(km, steps)}
    scenario = corridor(readings(tmp_path / "r.csv", km, **columns))
    method = smoothing(
        "congested_wave_kmh=24", "free_wave_kmh=24", "transition_kmh=1", "tau_seconds=1", "lag=30"
    )
    revised = list(beliefs(method, scenario))[-1].revised[20]
    # At these cells the wave is a whole number of steps from every station.
    at = scenario.model.grid.centres_km - scenario.observation.density_at[0]
    delay = at / kmh * 120
    whole = np.flatnonzero((abs(delay - delay.round()) < 1e-6) & (abs(at - at.round()) > 0.1))
    assert len(whole) >= 3
    assert method.own_speeds(revised)[whole] == pytest.approx(speed(at[whole], 20))
    assert revised.mean[whole] == pytest.approx(140 - speed(at[whole], 20))


def test_adaptive_smoothing_is_the_published_sum_now_and_revised(tmp_path):
    speeds, km = rng().uniform(20, 100, (20, 3)), np.array([0, 0.7, 1.8])
    speeds[rng(1).random(speeds.shape) < 0.2] = np.nan
    speeds[[0, -1]] = [[30, 60, 90], [80, 40, 50]]
    scenario = corridor(readings(tmp_path / "r.csv", km, speed_kmh=speeds))
    method = smoothing("sigma_km=0.6", "lag=5")
    last = list(beliefs(method, scenario))[-1]
    apart = scenario.model.grid.centres_km[:, None, None] - scenario.observation.density_at
    for step, tau, belief in ((20, 20, last), (15, 45, last.revised[15])):
        means, ago = [], 30 * (step - np.arange(1, 21))[:, None]
        for kmh in (-method.congested_wave_kmh, method.free_wave_kmh):
            weights = np.exp(-abs(apart) / 0.6 - abs(ago - 3600 * apart / kmh) / tau)
            weights *= np.isfinite(speeds)
            means.append(np.nansum(weights * speeds, (1, 2)) / weights.sum((1, 2)))
        slow = (1 + np.tanh((method.crossover_kmh - np.min(means, 0)) / method.transition_kmh)) / 2
        assert method.own_speeds(belief) == pytest.approx(slow * means[0] + (1 - slow) * means[1])


def related(folder, noise=0.0):
    """The middle of five stations is a known function of the two beside it."""
    for name, day, seed in (("past", "2024-05-20", 0), ("now", "2024-05-23", 1)):
        density = rng(seed).uniform(10, 40, (600, 5))
        density[:, 2] = 5 + 0.5 * density[:, 1] + 1.5 * density[:, 3]
        density[:, 2] += rng(seed + 2).normal(0, noise, 600)
        speed = 120 - density
        shown = np.where((np.arange(5) == 2) & (name == "now"), np.nan, 1)
        columns = {"density_vpkm": density * shown, "speed_kmh": speed * shown}
        readings(folder / f"{name}.csv", np.arange(5.0), day, 300, **columns)
    scenario = corridor(folder / "now.csv", f"detectors.history={folder / 'past.csv'}")
    given = scenario.trial(0, 0, reference=np.empty(0)).readings
    found = list(beliefs(Regression(), scenario, given))[-600:]
    return found, scenario.observation.cells[2], density[:, 2]


def test_regression_finds_a_linear_relation_for_a_station_that_falls_silent(tmp_path):
    found, cell, truth = related(tmp_path)
    assert [each.mean[cell] for each in found] == pytest.approx(truth, abs=0.01)
    speeds = [Regression().own_speeds(each)[cell] for each in found]
    assert speeds == pytest.approx(120 - truth, abs=0.01)


def test_the_intervals_of_regression_are_those_of_the_noise(tmp_path):
    found, cell, _ = related(tmp_path, noise=2)
    assert np.mean([each.variance[cell] for each in found]) == pytest.approx(4, rel=0.2)


def test_forecasts_of_a_sine_at_both_horizons(tmp_path):
    def density(steps):
        return 30 + 10 * np.sin(steps[:, None] / 3 + np.arange(3))

    km, steps = np.arange(3.0), np.arange(1, 61)
    past = readings(tmp_path / "p.csv", km, "2024-05-01", 300, density_vpkm=density(np.arange(280)))
    file = readings(tmp_path / "r.csv", km, "2024-05-20", 300, density_vpkm=density(steps))
    scenario = corridor(file, f"detectors.history={past}")
    result = fb.compare(scenario, [fb.load_filter("regression", "corridor")], runs=1)
    for mark, ahead, every in (("", 2, 1), ("30", 6, 3)):
        made = steps[(steps % every == 0) & (steps + ahead <= 60)]
        held = np.sqrt(((density(made + ahead) - density(made)) ** 2).mean(axis=1)).mean()
        assert result[f"persistence{mark}_rmse"].item() == pytest.approx(held)
        # A sine follows from its own past, once the running means have forgotten their start.
        assert result[f"forecast{mark}_rmse"].item() < 0.1 * held


@pytest.mark.slow
def test_scattered_points_score_a_smoother_and_the_report_says_what_it_saw(tmp_path, capsys):
    speeds = np.tile([[50.0], [50.5]], (15, 3)) + rng().uniform(-1e-3, 1e-3, (30, 3))
    file = readings(tmp_path / "r.csv", np.arange(3.0), speed_kmh=speeds)
    points = {
        "time": pd.Timestamp("2024-05-20") + pd.to_timedelta(rng().uniform(0, 900, 99), "s"),
        "milepost": rng(1).uniform(0, 1.2, 99),
        "speed_mph": 80.25 / 1.609344,
    }
    pd.DataFrame(points).to_csv(tmp_path / "t.csv", index=False)
    words = f"detectors.file={file}", f"detectors.truth_file={tmp_path / 't.csv'}"
    assert "99 points of the truth" in " ".join(corridor(file, words[1]).notes())
    out = tmp_path / "out"
    main(
        [
            "scenario=corridor",
            "filter=adaptive_smoothing",
            "detectors.folds=0",
            *words,
            f"out={out}",
        ]
    )
    printed = " ".join(capsys.readouterr().out.split())
    assert "For adaptive_smoothing, the smoothed scores use readings from after" in printed
    assert "up to 15 later times" in printed
    result = fb.open_results(out)
    assert np.nanmax(result.field_speed_rmse_smoothed) == pytest.approx(30, abs=0.25)


def test_regression_says_why_it_cannot_run_live(tmp_path, capsys):
    past, now = (
        readings(
            tmp_path / f"{day}.csv", np.arange(3.0), day, density_vpkm=rng().uniform(9, 40, (40, 3))
        )
        for day in ("2024-05-20", "2024-05-21")
    )
    assert main(["live", str(now), "filter=regression", f"detectors.history={past}", "--once"])
    assert "cannot run live" in " ".join(capsys.readouterr().err.split())
