"""`kf`, `ekf` and `ukf` through `estimate`, beside statsmodels, a filterpy loop and dynamax."""

import json
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numba
import numpy as np
from filterpy.kalman import (
    ExtendedKalmanFilter,
    KalmanFilter,
    MerweScaledSigmaPoints,
    UnscentedKalmanFilter,
)

import filterbench as fb
from filterbench.core.loop import Assimilation
from filterbench.filters import EKF, KF, UKF
from filterbench.protocols import AffineMaps
from tests.support.linear_systems import System, moments_in, random_system

from .environments import started
from .measure import alternating, cpu_seconds

_STEPS = 10_000


def _fixed_system(n: int, steps: int, missing: float) -> tuple[System, fb.Scenario]:
    """Full matrices, and half as many sensors as variables."""
    rng, p = np.random.default_rng(n), n // 2
    F, H = 0.95 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(p, n))
    Q, R = (np.atleast_2d(np.cov(rng.normal(size=(size, 4 * n)))) for size in (n, p))
    model = fb.FunctionModel(F, initial=(np.zeros(n), 1.0), noise=Q)
    twin = fb.Twin(model, fb.FunctionObservation(model, H, noise=R, missing=missing), steps)
    readings = twin.given_to_filters(0, 0)[2]
    maps = (AffineMaps(M[None], np.zeros((1, len(M))), C[None]) for M, C in ((F, Q), (H, R)))
    scenario = fb.Recorded(model, fb.FunctionObservation(model, H, noise=R), readings)
    return System(np.zeros(n), np.eye(n), *maps, readings), scenario


def _save(path: Path, system: System, **options: object) -> None:
    names = "transition", "state_intercept", "state_cov", "design", "obs_intercept", "obs_cov"
    maps = dict(zip(names, (*system.model, *system.sensors), strict=True))
    start = {"mean": system.mean, "covariance": system.covariance}
    np.savez(path, readings=system.readings, options=json.dumps(options), **start, **maps)


def _difference(found: object, path: Path, first_smoothed: int = 0) -> float:
    """The largest of any finite mean, variance or log likelihood; relative for those above 1."""
    theirs = np.load(f"{path}.answer.npz")
    pairs = [(found.log_evidence.values, theirs["log_evidence"])]
    for stage, ending in (("filtered", ""), ("smoothed", "_smoothed")):
        if stage in theirs:
            ours = moments_in(found, ending)
            known = np.isfinite(ours[1])
            known[: first_smoothed if ending else 0] = False
            pairs.append((ours[:, known], theirs[stage][:, known]))
    return max(np.max(abs(a - b) / np.maximum(abs(b), 1)) for a, b in pairs)


def against_statsmodels() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "system.npz")
        for task, method in (("filter", KF()), ("smooth", KF(lag="all"))):
            with started("statsmodels", path, task) as peer:
                # With gaps, neither side's covariance settles.
                for n, missing in product((2, 20), (0.0, 0.1)):
                    system, scenario = _fixed_system(n, _STEPS, missing)
                    _save(path, system)
                    run = partial(fb.estimate, scenario, method)
                    found, _ = run(), peer.seconds()
                    ours, theirs = alternating(partial(cpu_seconds, run), peer.seconds, rounds=5)
                    yield (
                        f"kf, {task}, {n} variables, {missing:.0%} missing: {ours * 1e3:.1f} ms "
                        f"against {theirs * 1e3:.1f}, ratio {ours / theirs:.2f}; they differ by "
                        f"{_difference(found, path):.0e}"
                    )


def agreement() -> Iterator[str]:
    """Offsets, changing matrices, a singular Q, and repeated and missing sensors, in each case."""
    cases = {
        "a known start": {},
        "a diffuse start": {"start": np.inf},
        "a diffuse start and fixed matrices": {"start": np.inf, "changing": False},
        "a singular R": {"exact": True},
        "fixed matrices": {"changing": False},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "system.npz")
        with started("statsmodels", path, "smooth") as peer:
            for name, settings in cases.items():
                differences = []
                for seed in range(25):
                    system = random_system(seed, n=4, p=3, steps=40, **settings)
                    # Ours is the mean that a diffuse variable has in statsmodels.
                    system.mean[np.isinf(system.covariance.diagonal())] = 0
                    _save(path, system, tolerance=0, filter_univariate=name == "a singular R")
                    peer.seconds()
                    found = fb.estimate(system.scenario(), KF(lag="all"))
                    # With changing matrices, statsmodels' smoothed values of the diffuse steps are
                    # not those of exact algebra, against which the tests hold ours.
                    diffuse = np.isinf(found.estimate_sd.values).any(axis=1).sum()
                    skipped = diffuse if settings.get("changing", True) else 0
                    differences.append(_difference(found, path, skipped))
                yield f"kf, 25 random systems with {name}: at most {max(differences):.0e} apart"


def growth() -> Iterator[str]:
    for n, missing in product((2, 20), (0.0, 0.1)):
        runs = [
            partial(fb.estimate, _fixed_system(n, steps, missing)[1], KF(lag="all"))
            for steps in (_STEPS // 5, 2 * _STEPS)
        ]
        peaks = []
        for run in runs:
            run()  # It pays for imports and compilation.
            tracemalloc.start()
            run()
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        short, long = alternating(*(partial(cpu_seconds, run) for run in runs))
        yield (
            f"kf, smooth, {n} variables, {missing:.0%} missing, ten times the steps: "
            f"{long / short:.1f} times the time, {peaks[1] / peaks[0]:.1f} times the memory"
        )


def _wide_line(n: int, steps: int) -> str:
    rng = np.random.default_rng(n)
    F, H = 0.95 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, n))
    model = fb.FunctionModel(F, initial=(np.zeros(n), 1.0), noise=1.0)
    cycles = Assimilation(KF(), model, fb.FunctionObservation(model, H, noise=1.0), rng)
    kalman, readings = KalmanFilter(n, n), rng.normal(size=(steps, n))
    kalman.F, kalman.H = F, H

    def loop() -> None:
        for reading in readings:
            kalman.predict()
            kalman.update(reading)

    runs = partial(cycles.run, readings), loop
    runs[0](), runs[1]()
    ours, theirs = alternating(*(partial(cpu_seconds, run) for run in runs), rounds=5)
    difference = abs(cycles.belief.mean - kalman.x.ravel()).max()
    return (
        f"kf, {n} variables: {ours / steps * 1e3:.1f} ms against {theirs / steps * 1e3:.1f}, ratio "
        f"{ours / theirs:.2f}; the means differ by {difference:.0e}"
    )


def wide() -> Iterator[str]:
    """Cycles of `kf` and of filterpy, with full matrices and as many sensors as variables."""
    for n, steps in ((100, 50), (400, 4), (800, 1)):
        yield _wide_line(n, steps)


# A pendulum, of which the horizontal position is read.

_DT, _GRAVITY, _SWINGS = 0.0125, 9.8, 2000
_START = np.array([np.pi / 2, 0.0]), 0.1 * np.eye(2)
_Q, _R = np.array([[_DT**3 / 3, _DT**2 / 2], [_DT**2 / 2, _DT]]) * 0.1, np.array([[0.09]])


def _swing(x):
    return np.array([x[0] + _DT * x[1], x[1] - _DT * _GRAVITY * np.sin(x[0])])


def _position(x):
    return np.sin(x[:1])


def _pendulum(compiled: bool = False) -> tuple[fb.Scenario, np.ndarray]:
    swing, position = (numba.njit(f) if compiled else f for f in (_swing, _position))
    model = fb.FunctionModel(swing, initial=_START, noise=_Q)
    sensor = fb.FunctionObservation(model, position, noise=_R)
    readings = fb.Twin(model, sensor, _SWINGS).given_to_filters(0, 0)[2]
    return fb.Recorded(model, sensor, readings), readings


class _SwingingEKF(ExtendedKalmanFilter):
    def predict_x(self, u=0):
        self.F = np.array([[1, _DT], [-_DT * _GRAVITY * np.cos(self.x[0]), 1]])
        self.x = _swing(self.x)


def _slope(x):
    return np.array([[np.cos(x[0]), 0]])


def _filterpy_loop(name: str, readings: np.ndarray) -> np.ndarray:
    """The means. Its extended filter is given the Jacobians, and neither finds the likelihood."""
    kalman, arguments = _SwingingEKF(2, 1), (_slope, _position)
    if name == "ukf":
        points, arguments = MerweScaledSigmaPoints(2, 1.0, 2.0, 0.0), ()
        kalman = UnscentedKalmanFilter(2, 1, _DT, _position, lambda x, dt: _swing(x), points)
    (kalman.x, kalman.P), kalman.Q, kalman.R = _START, _Q, _R
    means, covariances = np.empty((len(readings), 2)), np.empty((len(readings), 2, 2))
    for t, reading in enumerate(readings):
        kalman.predict()
        kalman.update(reading, *arguments)
        means[t], covariances[t] = kalman.x, kalman.P
    return means


def _pendulum_line(name: str, ours: float, theirs: float, difference: float) -> str:
    return (
        f"{name}: {ours / _SWINGS * 1e6:.1f} µs against {theirs / _SWINGS * 1e6:.1f}, ratio "
        f"{ours / theirs:.2f}; the means differ by {difference:.0e}"
    )


def against_filterpy() -> Iterator[str]:
    problems = {"": _pendulum(), ", our functions under numba.njit": _pendulum(compiled=True)}
    for (name, method), how in product((("ekf", EKF()), ("ukf", UKF())), problems):
        scenario, readings = problems[how]
        runs = partial(fb.estimate, scenario, method), partial(_filterpy_loop, name, readings)
        difference = abs(runs[0]().estimate.values[1:] - runs[1]()).max()
        seconds = alternating(*(partial(cpu_seconds, run) for run in runs), rounds=5)
        yield _pendulum_line(name + how, *seconds, difference)


def against_dynamax() -> Iterator[str]:
    scenario, readings = _pendulum()
    for name, method in (("ekf", EKF()), ("ukf", UKF())):
        parts = scenario.model, scenario.observation
        first = fb.assimilate(method, *parts, [[np.nan]], np.random.default_rng(0))
        keeper = fb.Live(method, *parts).moment().method
        start = {"mean": first.mean, "covariance": keeper.belief_covariance(first)}
        run = partial(fb.estimate, scenario, method)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "pendulum.npz")
            np.savez(path, readings=readings, constants=[_DT, _GRAVITY], Q=_Q, R=_R, **start)
            with started("dynamax", path, name) as peer:
                means, _ = run().estimate.values[1:], peer.seconds()
                seconds = alternating(partial(cpu_seconds, run), peer.seconds, rounds=5)
        yield _pendulum_line(name, *seconds, abs(means - peer.answer["means"]).max())
