"""Every scenario with every filter: each pair gives sound answers, or is refused for a reason.

The runs are short and the ensembles small, so the checks leave room for any seed's luck.
"""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import filterbench as fb
from filterbench.cli import main
from filterbench.core.loop import Assimilation
from filterbench.filters import KF, EnKF, OpenLoop
from filterbench.plugins.registry import registered
from filterbench.run.compose import Composer
from support import ROOT, rng

ROADS = {"i155_medium", "i155_high", "i155_total", "network", "corridor"}
CHAOTIC = {"lorenz63", "kuramoto_sivashinsky", "quasi_geostrophic", "lorenz96", "lorenz96_sparse"}
CHAOTIC |= {
    "lorenz96_arctan",
    "lorenz96_laplace",
    "lorenz96_two_scale",
    "lorenz96_two_scale_truncated",
}
STATISTICAL = {"growth", "stochastic_volatility", "bearings_only", "epidemic"}
# One reading need not move a small ensemble towards it here: it is of a square, of a variance, or
# so exact that one particle takes all the weight. tests/models/test_statistical_problems.py has
# these.
UNPULLED = STATISTICAL - {"epidemic"}
# A hundred exact readings leave one particle too.
COLLAPSING = {("lorenz96_arctan", "bootstrap_pf"), ("lorenz96_arctan", "apf")}
# These two need the user's files or a simulator, and have tests of their own.
SCENARIOS = sorted(set(Composer().options("scenario")) - {"recorded", "closure"})
QUICK = {"linear", "lorenz63", "lorenz96", "i155_high", "nasch"}
REFUSED = {
    **dict.fromkeys(
        ("california", "adaptive_smoothing"), (set(SCENARIOS) - {"corridor"}, "corridor's stations")
    ),
    "regression": (set(SCENARIOS), "corridor's stations|detectors.history"),
    "kf": (ROADS | CHAOTIC | STATISTICAL | {"nasch"}, "linear"),
    "external": (set(SCENARIOS), "filter.file"),
    **dict.fromkeys(("ekf", "ukf", "ienks", "var4d"), ({"nasch"}, "continuous state")),
    "ensf": ({"nasch", "corridor", "network", "quasi_geostrophic"}, "continuous state|gradient"),
    "adapted_pf": (ROADS | CHAOTIC | STATISTICAL, "closed form"),
    "interpolation": (
        {"network", "lorenz63", "quasi_geostrophic", "lorenz96_arctan"} | STATISTICAL,
        "one line|itself",
    ),
    **dict.fromkeys(("local_pf", "memoryless"), ({"lorenz63"} | STATISTICAL, "position")),
}
SMALL_OCEAN = "size=17", "spin_up=100", "sample_interval=10", "samples=40"
MEMBERS, SEED = 24, 0
BLIND = {"open_loop", "climatology"}
KALMAN = sorted(name for name, cls in registered("filter").items() if ".kalman." in cls.__module__)
# Where a short run must beat the blind forecast. The larger chaotic models start so near the truth
# that six readings add little, and so few particles cannot cover a road.
WINNERS = {
    "lorenz63": set(registered("filter")) - BLIND,
    **{f"i155_{damage}": {*KALMAN, "var3d", "var4d"} for damage in ("medium", "high", "total")},
}


@pytest.fixture(scope="module")
def corridor(tmp_path_factory):
    file = tmp_path_factory.mktemp("corridor") / "readings.csv"
    main(
        ["export", str(file), "observation.density_at=[16,18,21.9,24]", "observation.speed_at=[17]"]
    )
    bridges, event = ROOT / "examples/bridges.csv", ROOT / "examples/event.geojson"
    files = f"detectors.file={file}", f"model.bridges_file={bridges}", f"model.quake.file={event}"
    return *files, "detectors.folds=1"


@pytest.fixture(
    scope="module",
    params=[pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in SCENARIOS],
)
def scenario(request, tmp_path_factory):
    words = []
    if request.param == "corridor":
        words += request.getfixturevalue("corridor")
    if request.param == "quasi_geostrophic":
        words += [*(f"model.{each}" for each in SMALL_OCEAN), "observation.count=20"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FILTERBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield shortened(request.param, *words)


def shortened(name, *words):
    steps = 44 if name in ROADS else 6  # A road's earthquake comes after 40.
    return fb.load_scenario(name, f"steps={steps}", "observation.missing=0.1", *words)


def small_filter(name, scenario):
    method = fb.load_filter(name, scenario.name)
    for key, most in {"members": MEMBERS, "spin_up": 20, "horizon": 44}.items():
        if hasattr(method, key):
            setattr(method, key, most if key == "members" else min(getattr(method, key), most))
    return method


def one_run(scenario, method):
    keep = {"runs": 1, "ensembles": True}
    found = fb.compare(scenario, [method], runs=1, seed=SEED, keep=keep)
    return {name: each.values[0, 0] for name, each in found.data_vars.items() if each.ndim > 1}


@cache
def trial_of(scenario):
    return scenario.trial(SEED, 0)


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values, dtype=float), axis=axis))


def assert_within_bounds(scenario, run):
    space = scenario.model.space
    members = run["ensemble"][..., : space.size]
    lower, upper = space.lower.astype(np.float32), space.upper.astype(np.float32)
    assert not ((members < lower) | (members > upper)).any(), "a state is out of bounds"


def assert_scores_follow_from_the_fields(scenario, run):
    assert np.isfinite([run[name] for name in ("beeq", "rmse", "spread", "crps")]).all()
    if scenario.folds():  # Its scores are of further passes, whose fields are not stored.
        return
    names = "truth", "estimate", "estimate_sd", "reference", "ensemble", "weight"
    truth, mean, sd, reference, members, weights = (run[n][scenario.burn_in :] for n in names)
    expected = {
        "rmse": rms(mean - truth, axis=1).mean(),
        "beeq": rms(mean - truth) / rms(reference - truth),
    }
    if len(scenario.model.space.target.states) == 2:  # The mean is a probability.
        expected["crps"], sd = rms(mean - truth) ** 2, np.sqrt(abs(mean * (1 - mean)))
    elif np.isfinite(weights[-1]).sum() > 1:  # A sample, and not only moments.
        errors = np.nan_to_num(members[..., : truth.shape[1]] - truth[:, None])
        weights, apart = np.nan_to_num(weights), abs(errors[:, None] - errors[:, :, None])
        crps = np.einsum("tm,tmc->tc", weights, abs(errors))
        expected["crps"] = np.mean(crps - np.einsum("tm,tn,tmnc->tc", weights, weights, apart) / 2)
    for name, value in expected.items():  # The fields are stored in single precision.
        assert run[name] == pytest.approx(value, rel=1e-3), f"{name} is not that of the fields"
    # Only members of equal weight have their variance multiplied by N / (N - 1).
    least, most = rms(sd, axis=1).mean() * np.sqrt([1, MEMBERS / (MEMBERS - 1)])
    assert 0.999 * least <= run["spread"] <= 1.001 * most, "spread is not that of the fields"


def pull(scenario, method):
    """The share of a change in the first reading that the analysis follows, at the sensors.

    By Bayes' rule it is positive for any prior, if the errors are normal and the change is measured
    in their sds. Both analyses draw the same random numbers, so a blind filter's is exactly 0.
    """
    trial = trial_of(scenario)
    sensors, reading = trial.observation, trial.readings[0]
    variances = sensors.error_covariance(np.nan_to_num(reading), 1)
    sds = np.sqrt(np.diag(variances) if np.ndim(variances) == 2 else variances)
    change = sds * rng(SEED).choice([-1, 1], len(reading))
    started, expected = Assimilation(method, trial.model, sensors, rng(SEED)), []
    for sign in (-1, 1):
        cycles = copy.copy(started)
        cycles.belief, cycles.rng = copy.deepcopy(started.belief), rng(SEED + 1)
        cycles.monitor = None  # It would move the members of a blind filter too.
        belief = cycles.advance(reading + sign * change)
        states = belief.ensemble[:, : trial.model.space.size]
        expected.append(belief.weights @ sensors.predict(states, 1))
    return np.mean(((expected[1] - expected[0]) / (2 * change))[np.isfinite(reading)])


def assert_sound(scenario, method, name):
    """Holds `method` to what is expected of the filter called `name`."""
    followed = pull(scenario, method)
    if name in BLIND:
        assert followed == 0, "it looks at the readings"
    elif scenario.name not in UNPULLED and (scenario.name, name) not in COLLAPSING:
        assert followed > 0, "it does not move towards the readings"
    run = one_run(scenario, method)
    assert_within_bounds(scenario, run)
    assert_scores_follow_from_the_fields(scenario, run)
    if name in WINNERS.get(scenario.name, ()):
        assert run["beeq"] < 0.95, "it does not beat the blind forecast"


def assert_near_the_kalman_filter(method):
    """With 1,000 members, the sampling errors are a few hundredths of the exact sd."""
    for key, value in {"members": 1000, "half_width": np.inf}.items():
        if hasattr(method, key):
            setattr(method, key, value)
    scenario, exact = kalman_filter()
    run = one_run(scenario, method)
    for name in ("estimate", "estimate_sd"):
        distance = rms((run[name] - exact[name]) / exact["estimate_sd"])
        assert distance < 0.15, f"its {name} is not the Kalman filter's"


@cache
def kalman_filter():
    scenario = shortened("linear")
    return scenario, one_run(scenario, KF())


@pytest.mark.parametrize("name", sorted(registered("filter")))
def test_the_pair_is_sound_or_is_refused(scenario, name):
    method = small_filter(name, scenario)
    refusing, reason = REFUSED.get(name, ((), ""))
    if scenario.name in refusing:
        with pytest.raises(fb.Refusal, match=reason):
            fb.compare(scenario, [method], runs=1)
    else:
        assert_sound(scenario, method, name)


def test_the_open_loop_is_the_blind_forecast(scenario):
    """They are two samples of one size, so they differ by a tenth of the spread."""
    run = one_run(scenario, OpenLoop(members=scenario.reference_members))
    before = slice(1, 40)  # After an earthquake, the reference may know less than the filters.
    assert rms((run["estimate"] - run["reference"])[before]) < 0.3 * rms(run["estimate_sd"][before])
    assert run["beeq"] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("name", KALMAN)
def test_the_kalman_family_is_near_the_exact_answer(name):
    assert_near_the_kalman_filter(fb.load_filter(name, "linear"))


class Deaf(EnKF):
    def analyse(self, prior, rng):
        return prior.ensemble


class WrongSign(EnKF):
    def analyse(self, prior, rng):
        return prior.ensemble - prior.gain()(prior.perturbed_innovations(rng))


class HalfGain(EnKF):
    def analyse(self, prior, rng):
        return prior.ensemble + prior.gain()(prior.perturbed_innovations(rng)) / 2


class Unperturbed(EnKF):
    def analyse(self, prior, rng):
        return prior.ensemble + prior.gain()(prior.perturbed_innovations(rng, 0.0))


class ReadsOnce(EnKF):
    def cycle(self, belief, reading, t, rng):
        return super().cycle(belief, reading if t == 1 else reading * np.nan, t, rng)


class Unbounded(EnKF):
    def cycle(self, belief, reading, t, rng):
        belief = super().cycle(belief, reading, t, rng)
        ensemble = belief.ensemble.copy()
        ensemble[0, 0] = -1
        return replace(belief, ensemble=ensemble)


@pytest.fixture(scope="module")
def road():
    return shortened("i155_high")


class TestPlantedFaults:
    @pytest.mark.parametrize("fault", [Deaf, WrongSign])
    def test_on_every_scenario(self, scenario, fault):
        if scenario.name in UNPULLED:
            pytest.skip("no filter is held to this here")
        with pytest.raises(AssertionError, match="does not move towards the readings"):
            assert_sound(scenario, fault(members=MEMBERS), "enkf")

    @pytest.mark.parametrize(
        ("fault", "words"), [(ReadsOnce, "does not beat"), (Unbounded, "out of bounds")]
    )
    def test_on_a_road(self, road, fault, words):
        with pytest.raises(AssertionError, match=words):
            assert_sound(road, fault(members=MEMBERS), "enkf")

    @pytest.mark.parametrize("fault", [HalfGain, Unperturbed])
    def test_that_only_the_exact_answer_shows(self, fault):
        with pytest.raises(AssertionError, match="not the Kalman filter's"):
            assert_near_the_kalman_filter(fault())

    @pytest.mark.parametrize("score", ["beeq", "rmse", "spread", "crps"])
    def test_in_a_score(self, road, score):
        run = one_run(road, EnKF(members=MEMBERS))
        with pytest.raises(AssertionError, match=f"{score} is not"):
            assert_scores_follow_from_the_fields(road, run | {score: 1.01 * run[score]})
