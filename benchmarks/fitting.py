"""The time of a fit."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

import filterbench as fb
from filterbench.filters import KF, BootstrapPF
from filterbench.models import Returns, StochasticVolatility
from tests.support import ROOT

from .environments import Unavailable, started
from .measure import alternating, best_cpu_seconds, cpu_seconds

PARTICLES, STEPS, ITERATIONS = 1000, 200, 100


def pmmh_against_particles() -> Iterator[str]:
    readings = fb.load_scenario("stochastic_volatility", f"steps={STEPS}").trial(0, 0).readings
    built = []

    def build(**parameters: float) -> fb.Scenario:
        built.append(model := StochasticVolatility(**parameters))
        return fb.Recorded(model, Returns(model), readings)

    def seconds_a_step() -> float:
        """Of a whole fit, over the filter's runs in it."""
        built.clear()
        start = {"mu": -1.02, "rho": 0.9702, "sigma": 0.178}
        priors = {"mu": stats.norm(0, 2), "rho": stats.uniform(), "sigma": stats.uniform()}
        counts = {"chains": 1, "draws": ITERATIONS, "warmup": ITERATIONS}
        method = BootstrapPF(members=PARTICLES)
        spent = cpu_seconds(lambda: fb.fit(build, start, method, "pmmh", priors, **counts))
        return spent / len(built)

    with started("particles", "pmmh", PARTICLES, STEPS, ITERATIONS) as peer:
        seconds_a_step(), peer.seconds()  # They pay for compilation.
        ours, theirs = alternating(seconds_a_step, lambda: peer.seconds() / ITERATIONS)
    yield (
        f"a PMMH step, {PARTICLES} particles, {STEPS} readings: {ours * 1e3:.1f} ms against "
        f"{theirs * 1e3:.1f}, {ours / theirs:.2f} of its time"
    )


def nile() -> Iterator[str]:
    if not (file := ROOT.parent / "shared/data/series/nile.csv").exists():
        raise Unavailable("the Nile's flows are not beside the project")
    flows = np.loadtxt(file, delimiter=",", skiprows=1)[:, 1]

    def build(R: float, Q: float) -> fb.Scenario:
        level = fb.FunctionModel(lambda x: x, initial=([1000.0], 1e5), noise=Q)
        return fb.Recorded(level, fb.FunctionObservation(level, lambda x: x, noise=R), flows)

    seconds = best_cpu_seconds(lambda: fb.fit(build, {"R": 1e4, "Q": 1e3}, KF()))
    yield f"maximum likelihood of the Nile's two variances: {seconds:.2f} s"
