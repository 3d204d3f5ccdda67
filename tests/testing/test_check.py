"""Every check of the conformance kit catches a fault planted for it, and passes sound plugins."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import filterbench as fb
from filterbench.filters import KF, EnKF
from filterbench.models import DirectSensors, Linear
from filterbench.testing import (
    assert_conforms,
    check_model,
    check_observation,
    observation_checks,
    statistics,
    suites,
)
from filterbench.testing.harness import Budget, OutOfTime, finding_of
from filterbench.testing.subjects import Bounded, ModelUnderTest, Sensors
from filterbench.testing.watch import watched
from support import rng


@pytest.fixture(autouse=True)
def fewer_readings(monkeypatch):
    """Half of the usual sample is quicker, and leaves a planted fault more room to hide."""
    monkeypatch.setattr(observation_checks, "MOST_DRAWS", statistics.MOST_DRAWS // 2)


def one(part, name, budget=None):
    """The finding of a single check."""
    budget = budget or Budget()
    if isinstance(part, fb.Model):
        suite, subject = suites.MODEL_CHECKS, ModelUnderTest(part, budget)
    elif isinstance(part, fb.Observation):
        suite, subject = suites.OBSERVATION_CHECKS, Sensors(part, budget)
    else:
        suite, subject = suites.FILTER_CHECKS, part
    return finding_of(name, lambda: suite[name][0](subject, budget))


def variant(base, **methods):
    return type("Planted", (base,), {"__module__": __name__, **methods})


def assert_found(finding, outcome, words):
    assert finding.outcome == outcome, finding
    assert words in finding.detail


class Walk(fb.Model):
    def prepare(self):
        self.space = fb.StateSpace(fb.Field("x", 3, positions=np.arange(3.0)))

    def initial(self, members, rng):
        return rng.normal(2, 1, (members, 3))

    def drift(self, ensemble, t):
        return 0.7 * ensemble + 0.2 * np.roll(ensemble, 1, axis=1)

    def step(self, ensemble, t, rng):
        return self.drift(ensemble, t) + rng.normal(0, 0.5, ensemble.shape)

    def additive_noise_covariance(self):
        return np.full(3, 0.25)


def walk(**methods):
    return variant(Walk, **methods)()


def with_field(**settings):
    return lambda self: setattr(self, "space", fb.StateSpace(fb.Field("x", 3, **settings)))


def wrapped(self, ensemble):
    return (ensemble + np.pi) % (2 * np.pi) - np.pi


def heading(**settings):
    return walk(
        prepare=with_field(**settings),
        constrain=wrapped,
        initial=lambda s, n, r: wrapped(s, r.normal(3.1, 0.1, (n, 3))),
        drift=lambda s, x, t: x,
        step=lambda s, x, t, r: wrapped(s, x + r.normal(0, 0.5, x.shape)),
    )


def counting(self, ensemble, t, rng):
    self.calls = getattr(self, "calls", 0) + 1
    return ensemble + self.calls


def noise(draw):
    return walk(step=lambda self, x, t, rng: self.drift(x, t) + draw(rng, x.shape))


def form(**changes):
    def linear_form(self):
        sound = Linear.linear_form(self)
        return sound._replace(**{k: change(getattr(sound, k)) for k, change in changes.items()})

    return variant(Linear, linear_form=linear_form)()


NOISE, Q = "noise of each member", "additive_noise_covariance"
MODEL_FAULTS = [
    (walk(prepare=lambda s: None), "shapes", "self.space"),
    (walk(initial=lambda s, n, r: r.normal(size=(3, n))), "shapes", "(members, size)"),
    (walk(step=lambda s, x, t, r: x.squeeze()), "shapes", "step"),
    (walk(step=lambda s, x, t, r: x / x.std(axis=0)), "shapes", "NaN or infinity"),
    (noise(lambda r, shape: np.random.normal(size=shape)), "determinism", "global"),  # noqa: NPY002
    (noise(lambda r, shape: np.random.default_rng().random(shape)), "determinism", "differ"),
    (noise(lambda r, shape: rng().normal(size=shape)), "determinism", "whatever the seed"),
    (walk(step=counting), "determinism", "nothing on self"),
    (walk(drift=lambda s, x, t: 0.7 * x + 0.2 * np.roll(x, 1)), "members apart", "axis=1"),
    (walk(drift=lambda s, x, t: x - 0.1 * x.mean(axis=0)), "members apart", "axis=1"),
    (noise(lambda r, shape: r.normal(size=3)), NOISE, "in step"),
    (noise(lambda r, shape: r.normal() + r.normal(size=shape)), NOISE, "in step"),
    (walk(initial=lambda s, n, r: np.tile(r.normal(size=3), (n, 1))), NOISE, "in initial"),
    (walk(prepare=with_field(lower=-0.5)), "bounds", "step gives"),
    (walk(prepare=with_field(upper=1)), "bounds", "initial gives"),
    (walk(constrain=lambda s, x: x.round()), "constrain", "leave valid states alone"),
    (heading(), "constrain", "period=6.283185"),
    (variant(Bounded, drift=lambda s, x, t: -0.1 * x, step=Bounded().step)(), "drift", "dx/dt"),
    (walk(additive_noise_covariance=lambda s: np.full(3, 0.5)), Q, "variances and not sds"),
    (walk(additive_noise_covariance=lambda s: np.zeros(3)), Q, "no noise is stated"),
    (walk(additive_noise_covariance=lambda s: np.ones(2)), Q, "shape"),
    (walk(additive_noise_covariance=lambda s: 0.125 * (1 + np.eye(3))), Q, "correlation"),
    (form(transition=np.transpose), "linear_form", "transposing"),
    (form(mean=lambda mean: mean + 1), "linear_form", "initial - mean has the mean"),
    (form(noise=np.sqrt), "linear_form", "the variance"),
    (walk(drift=lambda s, x, t: x * x), "free run", "infinite at step"),
    (walk(proposal=lambda s, sensors: 1 / 0), "filters that accept it", "adapted_pf breaks"),
]


@pytest.mark.parametrize(("model", "check", "words"), MODEL_FAULTS)
def test_a_models_fault_is_caught(model, check, words):
    assert_found(one(model, check), "FAIL", words)


def in_place(self, ensemble, t, rng):
    ensemble[:] = Walk.step(self, ensemble, t, rng)
    return ensemble


def jumps(self, ensemble, t, rng):
    """How many random numbers a member takes depends on its state, and shifts the others'."""
    return np.array([[0.5 * v + rng.random(1 + int(9 * v) % 5)[-1] for v in x] for x in ensemble])


SCALES = np.array([1e6, 1, 1e-9])
MIXED_UNITS = walk(
    initial=lambda s, n, r: r.normal(2, 1, (n, 3)) * SCALES,
    drift=lambda s, x, t: 0.9 * x,
    step=lambda s, x, t, r: 0.9 * x + r.normal(0, 0.5, x.shape) * SCALES,
    additive_noise_covariance=lambda s: 0.25 * SCALES**2,
)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Linear(), "kf, letkf"),
        (Bounded(), "not kf: "),
        (fb.FunctionModel(np.sin, ([0.5, 1], 0.1), 0.01, lower=0, vectorized=True), "ekf"),
        (heading(period=2 * np.pi), "wraps no value"),
        (noise(lambda r, shape: r.laplace(0, 0.125**0.5, shape)), "it is the covariance"),
        (walk(step=in_place), "remark: an argument is changed in place by step"),
        (walk(initial=lambda s, n, r: r.random((n, 3), "f")), "remark: initial gives float32"),
        (MIXED_UNITS, "remark: the scales"),
    ],
)
def test_a_sound_model_passes(model, words):
    findings = check_model(model)
    assert [each for each in findings if each.outcome == "FAIL"] == []
    assert words in "\n".join(map(str, findings))


def test_what_only_looks_like_a_fault_of_a_model_passes():
    assert one(walk(step=jumps), "members apart").outcome == "pass"
    for valid in (np.abs, np.rint, lambda x: x.clip(0, 4)):
        model = walk(
            constrain=lambda s, x, valid=valid: valid(x),
            initial=lambda s, n, r: s.constrain(Walk.initial(s, n, r)),
            step=lambda s, x, t, r: s.constrain(Walk.step(s, x, t, r)),
        )
        assert one(model, "constrain").outcome == "pass"


def test_the_filters_that_refuse_a_model_name_the_method_to_write():
    model = fb.FunctionModel(lambda x, rng: x + rng.normal(size=1), ([0.0], 1.0))
    assert_found(one(model, "filters that accept it"), "pass", "drift(ensemble, t)")


class Gauges(fb.Observation):
    """Laplace errors, with a likelihood that leaves out its constant."""

    def prepare(self):
        self.positions = self.model.space.positions

    def predict(self, ensemble, t):
        return ensemble

    def log_likelihood(self, ensemble, reading, t):
        return -np.nansum(abs(reading - ensemble), axis=1) / 0.5

    def sample(self, state, t, rng):
        return rng.laplace(state, 0.5)


def gauges(**methods):
    return variant(Gauges, **methods)(Walk())


def direct(**methods):
    return variant(DirectSensors, **methods)(Walk(), sigma=0.5)


def scaled(factor):
    return gauges(log_likelihood=lambda s, x, y, t: factor * Gauges.log_likelihood(s, x, y, t))


def gaps(treat):
    return gauges(log_likelihood=lambda s, x, y, t: -abs(treat(x, y)).sum(axis=1) / 0.5)


def first_columns(ensemble, reading):
    present = reading[~np.isnan(reading)]
    return present - ensemble[:, : len(present)]


def thins_twice(self, states, rng):
    readings = DirectSensors.record(self, states, rng)
    self.thin(readings, np.arange(1, len(states)), rng)
    return readings


class SdForVariance(fb.ErrorLaw):
    def sample(self, expected, sd, rng):
        return rng.normal(expected, sd)

    def log_density(self, reading, expected, sd):
        return -(((reading - expected) / sd) ** 2) / 2

    def variance(self, expected, sd):
        return sd


R, TERMS, THINNING = "error_covariance", "log_likelihood_terms", "every and missing"
OBSERVATION_FAULTS = [
    (gauges(prepare=lambda s: None), "positions", "self.positions"),
    (gauges(positions_at=lambda s, t: np.zeros((3, 2))), "positions", "shape"),
    (gauges(predict=lambda s, x, t: x.T), "shapes", "(members, sensors)"),
    (gauges(predict=lambda s, x, t: x - x.mean(axis=0)), "shapes", "than alone"),
    (gauges(predict=lambda s, x, t: np.log(-x * x)), "shapes", "not finite"),
    (direct(error_covariance=lambda s, y, t: [0, 1, 1]), R, "above 0"),
    (direct(error_covariance=lambda s, y, t: np.ones((3, 3))), R, "singular"),
    (gauges(sample=lambda s, x, t, r: np.random.laplace(x)), "determinism", "global"),  # noqa: NPY002
    (direct(sample=lambda s, x, t, r: r.normal(x, 0.25)), "sample", "variances and not sds"),
    (direct(sample=lambda s, x, t, r: x), "sample", "the same reading"),
    (DirectSensors(Walk(), sigma=0.5, error=SdForVariance()), "sample", "law's variance"),
    (gauges(predict=lambda s, x, t: x + 3), "sample", "without its error"),
    (scaled(-1), "log_likelihood", "its sign"),
    (scaled(2), "log_likelihood", "its sign"),
    (scaled(0.5), "log_likelihood", "its sign"),
    (scaled(0), "log_likelihood", "its sign"),
    (gaps(lambda x, y: y - x - 0.7), "log_likelihood", "centred"),
    (gaps(lambda x, y: y - x), "silent sensors", "NaN"),
    (gaps(lambda x, y: np.nan_to_num(y) - x), "silent sensors", "still weighs"),
    (gaps(lambda x, y: 0 * x if np.isnan(y).any() else y - x), "silent sensors", "the rest"),
    (gaps(first_columns), "silent sensors", "the rest"),
    (gauges(log_likelihood_terms=lambda s, x, y, t: -abs(y - x)), TERMS, "do not sum"),
    (direct(predict=lambda s, x, t: x + 1), "linear_operator", "by H"),
    (gauges(thin=lambda s, y, steps, r: None), THINNING, "other steps"),
    (direct(record=thins_twice), THINNING, "are silent"),
]


@pytest.mark.parametrize(("observation", "check", "words"), OBSERVATION_FAULTS)
def test_an_observations_fault_is_caught(observation, check, words):
    assert_found(one(observation, check), "FAIL", words)


COUNTS = variant(
    Gauges,
    sample=lambda s, x, t, r: r.poisson(x),
    log_likelihood=lambda s, x, y, t: np.nansum(y * np.log(x) - x, axis=1),
)(Bounded())
UNIFORM = gauges(
    sample=lambda s, x, t, r: r.uniform(x - 1, x + 1),
    log_likelihood=lambda s, x, y, t: np.where((abs(y - x) > 1).any(axis=1), -np.inf, 0),
)


@pytest.mark.parametrize(
    "observation",
    [
        Gauges(Walk()),
        COUNTS,
        UNIFORM,
        DirectSensors(Walk(), correlation=0.6, operator="square", every=5, missing=0.9),
        DirectSensors(Walk(), error={"name": "student", "degrees_of_freedom": 2.2}),
        DirectSensors(heading(period=2 * np.pi), sigma=0.3),
        fb.FunctionObservation(MIXED_UNITS, np.eye(3), SCALES**2),
    ],
)
@pytest.mark.slow
def test_a_sound_observation_passes(observation):
    assert [each for each in check_observation(observation) if each.outcome == "FAIL"] == []


def test_an_error_that_grows_with_the_reading_is_not_the_authors_fault():
    growing = variant(DirectSensors, error_covariance=lambda s, y, t: np.exp(2 * y - 5))
    assert_found(one(growing(Bounded()), "log_likelihood"), "skip", "only an approximation")


def test_one_fault_is_reported_once():
    findings = check_observation(direct(error_covariance=lambda s, y, t: [0, 1, 1]))
    assert [each.check for each in findings if each.outcome == "FAIL"] == ["error_covariance"]


def test_assert_conforms_takes_models_and_observations():
    with pytest.raises(AssertionError, match="period"):
        assert_conforms(heading())
    with pytest.raises(AssertionError, match="positions"):
        assert_conforms(gauges(prepare=lambda s: None))
    with pytest.raises(fb.InputError, match="object"):
        assert_conforms(Walk)


@pytest.mark.parametrize("draws", [statistics.LEAST_DRAWS, statistics.MOST_DRAWS])
def test_sound_errors_raise_no_false_alarm(draws):
    source, shape = rng(), (draws, 4)
    for _ in range(40):
        for errors in (
            source.normal(size=shape),
            source.exponential(size=shape) - 1,
            source.standard_t(3, shape) / 3**0.5,
        ):
            assert statistics.covariance_mismatch(errors, np.ones(4)) is None


class Peeking(EnKF):
    def cycle(self, belief, reading, t, rng):
        analysis = super().cycle(belief, reading, t, rng)
        return replace(analysis, forecast=fb.Belief(analysis.ensemble))


class DrawsByReading(EnKF):
    def cycle(self, belief, reading, t, rng):
        rng.random(int(abs(100 * reading[0])))
        return super().cycle(belief, reading, t, rng)


class Remembering(EnKF):
    def cycle(self, belief, reading, t, rng):
        self.level = 0.9 * getattr(self, "level", 0) + np.nan_to_num(reading)
        return super().cycle(belief, reading + 1e-3 * self.level, t, rng)


class OffByOne(KF):
    def cycle(self, belief, reading, t, rng):
        analysis = super().cycle(belief, reading, t, rng)
        return replace(analysis, revised={k + 1: b for k, b in analysis.revised.items()})


class Unperturbed(EnKF):
    def analyse(self, prior, rng):
        return prior.ensemble + prior.gain()(prior.reading - prior.predicted)


class Unconstrained(EnKF):
    def _whole(self, states, analysis):
        return analysis


SMOOTHER = "agreement with the Kalman smoother"


@pytest.mark.parametrize(
    ("method", "check", "outcome", "words"),
    [
        (Peeking(), "forecast", "FAIL", "before the reading"),
        (DrawsByReading(), "forecast", "pass", "does not depend"),
        (Remembering(), "resuming", "pass", "remark: a copy that resumes"),
        (EnKF(), "resuming", "pass", "the same numbers"),
        (OffByOne(), SMOOTHER, "FAIL", "revised[k]"),
        (KF(lag=1), SMOOTHER, "pass", "0.000 sd"),
        (EnKF(), SMOOTHER, "skip", "revises no"),
        (Unperturbed(), "agreement with the Kalman filter", "FAIL", "error adds to the spread"),
        (Unperturbed(), "missing readings", "FAIL", "if it agrees when every sensor reports"),
        (Unconstrained(), "bounds", "FAIL", "model.constrain"),
        (EnKF(), "bounds", "pass", "a small bounded model"),
    ],
)
def test_the_checks_of_a_filter(method, check, outcome, words):
    assert_found(one(method, check), outcome, words)


class Clock:
    """Time passes only in the methods that `slow` makes."""

    now = 0.0

    def __call__(self):
        return self.now

    def slow(self, method, seconds):
        def slowed(part, first, *others):
            self.now += seconds(first)
            return method(part, first, *others)

        return slowed


def test_a_slow_filter_keeps_to_the_budget_and_what_is_cut_short_is_no_pass():
    clock = Clock()
    slow = variant(EnKF, cycle=clock.slow(EnKF.cycle, lambda belief: 0.05))
    found = {each.check: each for each in suites.findings_of(slow(), Budget(40, clock))}
    assert clock.now <= 40
    assert_found(found.pop("calibration"), "skip", "of 600 cycles")
    assert [name for name, each in found.items() if each.outcome != "pass"] == [SMOOTHER]
    assert one(slow(inflation=0.7), "calibration", Budget(10, clock)).outcome == "FAIL"


def test_a_filter_too_slow_for_any_check_has_not_refused_them():
    clock = Clock()
    slow = variant(EnKF, cycle=clock.slow(EnKF.cycle, lambda belief: 9))
    assert {each.outcome for each in suites.findings_of(slow(), Budget(40, clock))} == {"skip"}
    assert clock.now < 50


@pytest.mark.parametrize("seconds", [0.03, 0.3])
def test_slow_models_and_observations_keep_to_the_budget_with_no_false_alarm(seconds):
    clock = Clock()
    model = walk(step=clock.slow(Walk.step, lambda ensemble: seconds * len(ensemble)))
    for part in (model, gauges(sample=clock.slow(Gauges.sample, lambda state: seconds))):
        clock.now = 0
        outcomes = {each.outcome for each in suites.findings_of(part, Budget(40, clock))}
        assert outcomes == {"pass", "skip"}
        assert clock.now < 45


def test_a_slow_first_turn_is_not_the_pace_and_a_hopeless_loop_ends_early():
    clock = Clock()
    for turn in Budget(10, clock).paced(100, "turns"):
        clock.now += 0.01 if turn else 5
    clock.now = 0

    def hopeless():
        for _ in Budget(50, clock).paced(100, "turns"):
            clock.now += 1

    with pytest.raises(OutOfTime, match="100 turns would take 100 s"):
        hopeless()
    assert clock.now == 5


def hangs(send):
    send("adding")
    sum(range(10**18))  # One call, in which Python handles no signal and lets no thread run.


def exits(send):
    raise SystemExit(3)


@pytest.mark.parametrize(
    ("work", "seconds", "check", "words"),
    [(hangs, 1, "adding", "hangs in hangs (test_check.py"), (exits, 60, "building it", "code 3")],
)
def test_a_hang_or_a_crash_is_a_fail(work, seconds, check, words):
    *_, last = watched(work, seconds)
    assert last.check == check
    assert_found(last, "FAIL", words)


PLUGIN = """
import filterbench as fb
from filterbench.models import Linear

@fb.register("slopes")
class Slopes(Linear):
    def drift(self, ensemble, t):
        return -ensemble

@fb.register("unbuilt")
class Unbuilt(Linear):
    def prepare(self):
        1 / 0
"""


@pytest.mark.parametrize(
    ("words", "code", "shown"),
    [
        ("model=linear model.size=3", 0, "(members, 3)"),
        ("slopes --plugin mine.py", 1, "FAIL  linear_form"),
        ("unbuilt --plugin mine.py", 1, "FAIL  building it: ZeroDivisionError"),
        ("observation=direct model=linear model.size=6 observation.stride=2", 0, "3 sensors"),
        ("direct scenario=linear observation.variables=[1]", 0, "1 sensors"),
        ("student observation.error.degrees_of_freedom=9", 0, "the error law's variance"),
        ("filter=open_loop filter.members=5", 0, "skip  calibration"),
    ],
)
@pytest.mark.slow
def test_the_command_finds_what_is_named(command, words, code, shown):
    Path("mine.py").write_text(PLUGIN)
    done = command(f"check {words} --seconds 1000")
    assert (done.code, shown in done.out) == (code, True), done.out + done.err
    assert "running: " in done.err
    assert "running: " not in done.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("lorenz69", "did you mean lorenz96"),
        ("enkf model=linear", "takes only filter.*"),
        ("linear filter.members=3", "does not apply"),
        ("linear model.sise=3", "did you mean size"),
        ("enkf kf", "one name"),
        ("scenario=linear", "say what to check"),
        ("enkf --seconds 0", "above 0"),
    ],
)
def test_the_command_refuses_what_it_cannot_check(command, words, message):
    done = command(f"check {words}")
    assert (done.code, message in done.err) == (2, True), done.err
