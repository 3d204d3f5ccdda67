"""Whatever a plugin returns or does is converted, or refused by name."""

import random

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.filters import EKF, KF, UKF, AuxiliaryPF, BootstrapPF, EnKF, SqrtEnKF
from filterbench.models import DirectSensors, Linear
from filterbench.plugins.registry import lookup
from support import rng

SCORES = ["beeq", "rmse", "crps", "rmse_forecast"]
GLOBAL_RNG = np.random.default_rng()


class Walk(fb.Model):
    def prepare(self):
        self.space = fb.StateSpace(fb.Field("x", 2, positions=[0, 1]))

    def initial(self, members, rng):
        return rng.normal(3, 1, (members, 2))

    def step(self, ensemble, t, rng):
        return 0.9 * ensemble + rng.normal(size=ensemble.shape)


def variant(base, **methods):
    return type("Mine", (base,), methods | {"__module__": __name__})


def scores(model=None, sensors=DirectSensors, methods=None, **options):
    model, methods = model or Walk(), methods or [EnKF(members=30), AuxiliaryPF(members=30)]
    twin = fb.Twin(model, sensors(model), 12)
    return fb.compare(twin, methods, **{"runs": 2} | options)[SCORES].to_array().values


def in_place(self, ensemble, t, rng):
    ensemble[:] = Walk.step(self, ensemble, t, rng)
    return ensemble


def one_buffer(self, ensemble, t, rng):
    buffer = vars(self).setdefault("buffer", np.empty((500, 2)))[: len(ensemble)]
    buffer[:] = Walk.step(self, ensemble, t, rng)
    return buffer


def converted(convert):
    return lambda self, *arguments: convert(Walk.step(self, *arguments))


@pytest.mark.parametrize(
    "step",
    [
        in_place,
        one_buffer,
        staticmethod(lambda *arguments: in_place(None, *arguments)),
        *map(
            converted, [np.float32, np.asfortranarray, np.ma.array, pd.DataFrame, np.ndarray.tolist]
        ),
        converted(lambda x: np.fft.ifft(np.fft.fft(x))),
    ],
)
def test_a_step_in_any_style_gives_the_same_scores(step):
    np.testing.assert_allclose(scores(variant(Walk, step=step)()), scores(), rtol=1e-4)


def test_whole_numbers_are_not_rounded_again_by_the_analysis():
    whole, floats = (
        variant(Walk, step=converted(lambda x, k=k: x.round().astype(k)))() for k in (int, float)
    )
    np.testing.assert_array_equal(scores(whole), scores(floats))


def test_sensors_and_analyses_may_work_in_place():
    def predict(self, ensemble, t):
        predicted = ensemble.copy()
        ensemble[:] = 0
        return predicted

    def analyse(self, prior, rng):
        prior.ensemble[:] = EnKF.analyse(self, prior, rng)
        prior.anomalies[:] = prior.noise.variances[:] = 99
        return prior.ensemble

    np.testing.assert_array_equal(scores(sensors=variant(DirectSensors, predict=predict)), scores())
    theirs, ours = (
        scores(methods=[cls(relaxation=0.5)]) for cls in (variant(EnKF, analyse=analyse), EnKF)
    )
    np.testing.assert_allclose(theirs, ours)


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda x: x.T, r"Mine.step must have the shape \(members, size\)"),
        (lambda x: x[:1], "Mine.step must have the shape"),
        (lambda x: None, "Mine.step is None"),
        (lambda x: x * 1j, "complex"),
        (lambda x: x.astype(str), "Mine.step must be an array of real numbers"),
    ],
)
def test_a_step_that_cannot_be_converted_is_refused_by_name(convert, message):
    with pytest.raises(fb.InputError, match=message):
        scores(variant(Walk, step=converted(convert))())


@pytest.mark.parametrize(
    ("R", "message"),
    [
        ([0, 1], "variance 0"),
        ([-1, 1], "variance -1"),
        ([np.nan, 1], "variance nan"),
        ([[1, 1], [1, 1]], "singular"),
        ([[1, 0.5], [0, 1]], "not symmetric"),
        ([1, 1, 1], "shape"),
    ],
)
@pytest.mark.parametrize("from_step", [1, 5])
def test_a_covariance_that_cannot_be_inverted_is_refused(R, message, from_step):
    sensors = variant(DirectSensors, error_covariance=lambda s, y, t: R if t >= from_step else 1)
    with pytest.raises(fb.InputError, match=f"Mine.error_covariance.*{message}"):
        scores(sensors=sensors, methods=[SqrtEnKF()])


def test_a_likelihood_that_silent_sensors_spoil_is_refused():
    sensors = variant(DirectSensors, log_likelihood=lambda s, x, y, t: -abs(y - x).sum(axis=1))
    with pytest.raises(fb.InputError, match="leave out the sensors that are silent"):
        scores(sensors=lambda model: sensors(model, missing=0.3), methods=[BootstrapPF()])


def test_a_masked_reading_is_a_silent_one():
    parts = KF(), (model := Linear()), DirectSensors(model)
    masked = np.ma.masked_equal([[0.5, -999, 0.2, 0.1]], -999)
    expected, live = fb.assimilate(*parts, masked.filled(np.nan), rng()).mean, fb.Live(*parts)
    for readings in (masked, list(masked), pd.DataFrame(masked), [[0.5, None, 0.2, 0.1]]):
        np.testing.assert_array_equal(fb.assimilate(*parts, readings, rng()).mean, expected)
    live.update(masked[0])
    np.testing.assert_array_equal(live.belief.mean, expected)
    with pytest.raises(fb.InputError, match="infinite"):
        fb.assimilate(*parts, [[0, np.inf, 0, 0]], rng())


@pytest.mark.parametrize("name", ["bootstrap_pf", "apf", "local_pf", "enkf", "letkf", "open_loop"])
@pytest.mark.parametrize("every", [1, 2])
def test_one_failed_member_does_not_reach_the_estimate(name, every):
    def step(self, ensemble, t, rng):
        moved = np.ma.array(Walk.step(self, ensemble, t, rng))
        if t == 5 and len(moved) > 1:
            moved[0, 1] = np.ma.masked  # No sensor reads this column.
        return moved

    def run(model):
        twin = fb.Twin(model, DirectSensors(model, variables=[0], every=every), 12)
        return fb.compare(twin, [lookup("filter", name)(members=3000)], runs=1)

    found, sound = run(variant(Walk, step=step)()), run(Walk())
    assert found.beeq.item() == pytest.approx(sound.beeq.item(), rel=0.04)
    assert (found.status.item(), found.failed_members.item()) == ("ok", 1)
    assert "some members failed" in found._repr_html_()


def test_a_step_that_fails_for_most_members_is_a_blow_up_with_its_cause():
    model = variant(Walk, step=converted(lambda x: x * np.nan if len(x) == 30 else x))()
    found = fb.compare(fb.Twin(model, DirectSensors(model), 5), [EnKF(members=30)], runs=1)
    assert (found.beeq.item(), found.diverged_at.item()) == (np.inf, 1)
    assert "the model's step gave NaN" in found.diverged_reason.item()


@pytest.mark.parametrize("name", ["enkf", "letkf", "bootstrap_pf", "local_pf"])
def test_declared_bounds_hold_for_the_members_and_the_truth(name):
    def prepare(self):
        self.space = fb.StateSpace(fb.Field("x", 2, lower=0, upper=[4, 5], positions=[0, 1]))

    model = variant(Walk, prepare=prepare)()
    twin, keep = fb.Twin(model, DirectSensors(model), 30), {"runs": 1, "ensembles": True}
    found = fb.compare(twin, [lookup("filter", name)()], runs=1, keep=keep).squeeze()
    assert found.ensemble.min() == found.truth.min() == 0
    assert list(found.ensemble.max(["step", "member"])) == [4, 5]


@pytest.mark.parametrize(
    "method", [EKF(), UKF(), EnKF(), SqrtEnKF(), BootstrapPF(members=99)], ids=repr
)
def test_estimates_do_not_depend_on_units(method):
    def estimate(unit, reading_unit):
        def drift(x):
            return (0.5 * (y := x / unit) + 0.4 * np.roll(y, 1, axis=-1) + np.tanh(y) / 9) * unit

        model = fb.FunctionModel(drift, (unit, unit**2 / 9), unit**2 / 100, vectorized=True)
        gauges = fb.FunctionObservation(
            model,
            lambda x: np.tanh(x / unit) * reading_unit,
            reading_unit**2 / 1e3,
            vectorized=True,
        )
        trial = fb.Twin(model, gauges, 20).trial(0, 0)
        return fb.assimilate(method, model, gauges, trial.readings, rng()).mean / unit

    mixed, plain = np.array([1e6, 1, 1e-9]), np.ones(3)
    for units in ((mixed, plain), (1e-9 * plain, plain), (mixed, mixed[::-1])):
        np.testing.assert_allclose(estimate(*units), estimate(plain, plain), rtol=1e-5)


def test_live_output_keeps_the_digits_of_small_units():
    model = fb.FunctionModel(np.eye(1), (3e-9, 1e-20))
    assert fb.Live(KF(), model, DirectSensors(model)).estimate()["x"]["mean"] == pytest.approx(
        [3e-9], rel=1e-3, abs=0
    )


def changed(change):
    return variant(BootstrapPF, cycle=lambda s, *a: change(BootstrapPF.cycle(s, *a)))(members=40)


def test_weights_are_normalised_and_a_weightless_nan_is_ignored():
    class Sloppy(BootstrapPF):
        def cycle(self, belief, reading, t, rng):
            own = fb.Belief(belief.ensemble[:40], belief.log_weights[:40] if t > 1 else None)
            found = super().cycle(own, reading, t, rng)
            members, logs = [*found.ensemble, [np.nan] * 2], [*found.log_weights + 7, -np.inf]
            return fb.Belief(members, logs)

    found, expected = (scores(methods=[cls(members=40)])[:3] for cls in (Sloppy, BootstrapPF))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda b: b.ensemble, "Mine must return a Belief"),
        (lambda b: fb.Belief(b.ensemble.T), r"shape \(members, 2\)"),
        (lambda b: fb.Belief(b.ensemble, b.log_weights[1:]), "log_weights of Mine"),
        (lambda b: fb.Belief(b.ensemble, variance=np.ones(2)), "one row"),
        (lambda b: fb.Belief(b.ensemble, diagnostics={"a": [1, 2]}), "diagnostic 'a' of Mine"),
    ],
)
def test_a_belief_that_cannot_be_converted_is_refused_by_name(change, message):
    with pytest.raises(fb.InputError, match=message):
        scores(methods=[changed(change)])


def test_any_name_is_stored_and_hides_no_score(tmp_path):
    def named(belief):
        numbers = dict.fromkeys(["rmse", "beeq", "a/b", "step", "é \0"], 0.0)
        return fb.Belief(belief.ensemble, belief.log_weights, diagnostics=numbers)

    label = "a/b\0\n\udc80 日本"
    found = scores(methods={label: changed(named), 7: BootstrapPF(members=40)}, out=tmp_path)
    np.testing.assert_allclose(found[:3, 0], found[:3, 1])
    stored = fb.open_results(tmp_path)
    assert {"filter_rmse", "a%2Fb", "filter_step"} <= set(stored.data_vars)
    np.testing.assert_array_equal(stored.rmse, found[1])


def test_a_filter_that_changes_the_model_or_itself_reaches_no_other_run():
    class Meddler(EnKF):
        def prepare(self):
            self.seen = []

        def start(self, model, observation, rng):
            self.seen.append(1)
            model.noise_sd *= 1 + len(self.seen)
            return super().start(model, observation, rng)

    model = Linear()
    twin, alone = fb.Twin(model, DirectSensors(model), 40), scores(Linear(), methods=[KF()])
    np.testing.assert_array_equal(scores(model, methods=[Meddler(), KF()])[:, 1], alone[:, 0])
    assert np.ptp(fb.compare(twin, [Meddler(members=500)], runs=3).spread.values) < 0.01


def own_generator(self):
    Walk.prepare(self)
    self.rng = np.random.default_rng(0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda self, shape: np.random.normal(size=shape),  # noqa: NPY002
        lambda self, shape: GLOBAL_RNG.normal(size=shape),
        lambda self, shape: self.rng.normal(size=shape),
        lambda self, shape: np.reshape([random.gauss() for _ in range(np.prod(shape))], shape),
    ],
)
def test_other_generators_than_the_one_passed_give_independent_repeatable_runs(draw):
    methods = {"initial": lambda s, n, rng: np.zeros((n, 2)), "prepare": own_generator}
    model = variant(Walk, step=lambda s, x, t, rng: 0.9 * x + draw(s, x.shape), **methods)()
    np.testing.assert_array_equal(scores(model), scores(model, workers=2))
    twin = fb.Twin(model, DirectSensors(model), 5)
    assert not np.array_equal(twin.trial(0, 0).truth, twin.trial(0, 1).truth)


@pytest.mark.parametrize("name", ["kf", "ekf", "adapted_pf"])
def test_an_inherited_statement_that_a_subclass_belies_is_refused(name):
    forced = variant(Linear, step=lambda s, *arguments: Linear.step(s, *arguments) + 0.4)()
    with pytest.raises(fb.Refusal, match=r"Mine\.drift is not its step"):
        scores(forced, methods=[lookup("filter", name)()])
    biased = variant(DirectSensors, predict=lambda s, x, t: x + 3)
    if name != "ekf":  # It takes no matrix.
        with pytest.raises(fb.Refusal, match=r"Mine\.linear_operator"):
            scores(Linear(), biased, [lookup("filter", name)()])
