import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filterbench as fb
from filterbench.filters import LETKF, EnKF
from filterbench.models import DirectSensors, Linear
from filterbench.plugins.registry import lookup
from support import rng

SIDE = 10
PLACES = np.array(list(itertools.product(range(SIDE), repeat=2)), float)
LOCAL = ["letkf", "local_enkf", "serial_enkf", "local_pf"]


@given(
    seed=st.integers(0, 99),
    periods=st.lists(st.sampled_from([None, 4.0, 9.0]), min_size=1, max_size=4),
    radius=st.floats(0, 8),
)
def test_a_box_finds_the_pairs_that_all_distances_give(seed, periods, radius):
    first, second = (
        rng(seed + k).uniform(-6, 12, (n, len(periods))) for k, n in enumerate((20, 9))
    )
    second[0] = first[0]
    apart = abs(first[:, None] - second)
    for axis, period in enumerate(periods):
        if period:
            apart[..., axis] = np.minimum(apart[..., axis] % period, -apart[..., axis] % period)
    expected, found = np.linalg.norm(apart, axis=2), np.full((20, 9), np.inf)
    i, j, distance = fb.Box(periods).pairs(first, second, radius)
    found[i, j] = distance
    np.testing.assert_allclose(found, np.where(expected <= radius, expected, np.inf), atol=1e-12)


def sheet():
    def drift(x):
        grid = x.reshape(-1, SIDE, SIDE)
        return (0.6 * grid + 0.38 * np.roll(grid, 1, axis=1)).reshape(x.shape)

    apart = np.minimum(abs(PLACES[:, None] - PLACES), SIDE - abs(PLACES[:, None] - PLACES))
    root = np.exp(-(apart**2).sum(axis=2) / 2)
    Q, box = 0.03 * root @ root, fb.Box([SIDE, SIDE])
    return fb.FunctionModel(
        drift, (np.zeros(SIDE**2), Q), Q, vectorized=True, positions=PLACES, geometry=box
    )


def local(name):
    extra = {"block_size": 2, "members": 60} if name == "local_pf" else {"members": 10}
    return lookup("filter", name)(half_width=1.5, **extra)


@pytest.mark.slow
def test_localization_pays_in_two_dimensions_and_is_drawn_as_maps(tmp_path):
    model = sheet()
    twin = fb.Twin(model, DirectSensors(model, sigma=0.3, stride=3), 30)
    methods = [EnKF(members=10), *map(local, LOCAL), lookup("filter", "memoryless")()]
    beeq = fb.compare(twin, methods, runs=1, out=tmp_path).beeq.values[:, 0]
    assert (beeq[1:-1] < 0.9 * beeq[0]).all()
    assert beeq[-1] < 0.9  # It improves only the third of the cells that are read.
    assert "at step 30 of the first run. Triangles" in (tmp_path / "report.html").read_text()
    np.testing.assert_array_equal(fb.open_results(tmp_path).location, PLACES)


@pytest.mark.parametrize("name", LOCAL)
def test_the_taper_follows_a_sensor_that_moves(name):
    model = fb.FunctionModel(np.eye(100), (np.zeros(100), 1), positions=PLACES)
    sensor = fb.FunctionObservation(
        model, lambda x, t: x[33 * t], 0.01, positions=lambda t: PLACES[[33 * t]]
    )
    seen = []
    fb.assimilate(local(name), model, sensor, [[np.nan], [1]], rng(), [lambda t, b: seen.append(b)])
    moved = abs(seen[2].mean - seen[1].mean)
    assert seen[2].mean[66] == pytest.approx(1, abs=0.15)
    assert moved[np.linalg.norm(PLACES - PLACES[66], axis=1) > 4].max() < 1e-12


@pytest.mark.parametrize(
    "name",
    [
        "enkf",
        "sqrt_enkf",
        "letkf",
        "ekf",
        "ukf",
        "bootstrap_pf",
        "local_pf",
        "memoryless",
        "climatology",
    ],
)
@pytest.mark.slow
def test_the_scores_of_an_angle_do_not_depend_on_where_it_is_cut(name):
    found = []
    for start, period in ((0, None), (3.1, 2 * np.pi)):
        model = fb.FunctionModel(
            np.array([[1]]), (start, 0.01), 0.0025, period=period, positions=[0], lower=-np.pi
        )
        cls = lookup("filter", name)
        method = cls(spin_up=0, horizon=20) if name == "climatology" else cls()
        result = fb.compare(fb.Twin(model, DirectSensors(model, sigma=0.1), 40), [method], runs=1)
        names = ["beeq", "rmse", "spread", "crps", "rmse_forecast"]
        found.append([result[n].item() for n in names])
    assert result.truth.min() < -2 < 2 < result.truth.max()
    assert abs(result.estimate).min() > 2
    np.testing.assert_allclose(*found, rtol=1e-4)


def test_a_mean_is_taken_round_the_circle():
    model = fb.FunctionModel(
        lambda x: x, lambda n, rng: np.resize([350, 20], n), lower=0, period=360
    )
    belief = fb.assimilate(EnKF(members=2), model, DirectSensors(model), [[np.nan]], rng())
    assert belief.mean == pytest.approx([5])


class Richer(fb.Model):
    """The linear model's x, behind a forcing that the filters know nothing of."""

    def prepare(self):
        self.space = fb.StateSpace(fb.Field("forcing", 3), fb.Field("x", 4))

    def initial(self, members, rng):
        return rng.normal(size=(members, 7))

    def step(self, ensemble, t, rng):
        return 0.9 * ensemble + 0.1 * ensemble[:, :1] + rng.normal(0, 0.4, ensemble.shape)


def test_a_truth_may_have_other_variables():
    model = Linear()
    sensors = DirectSensors(model, sigma=1e-6)
    whole = fb.Twin(Richer(), DirectSensors(Richer()), 9).trial(0, 0).states
    by_name = fb.Twin(model, sensors, 9, truth=Richer()).trial(0, 0)
    np.testing.assert_allclose(
        [by_name.truth[1:], by_name.readings], [whole[1:, 3:]] * 2, atol=1e-5
    )
    mapped = fb.Twin(model, sensors, 9, truth=Richer(), project=lambda x: x[:, ::2])
    np.testing.assert_array_equal(mapped.trial(0, 0).truth, whole[:, ::2])
    assert fb.compare(mapped, [LETKF()], runs=1).rmse_analysis < 1e-3
    with pytest.raises(fb.SettingError, match="project_states"):
        fb.Twin(Linear(size=5), sensors, 9, truth=Richer())


def test_the_truth_is_another_model_on_the_command_line(command):
    fb.register("richer")(Richer)
    assert command("scenario=linear truth.name=richer steps=9 runs=1 workers=1 out=a").code == 0
    expected = fb.Twin(Richer(), DirectSensors(Richer()), 9).trial(0, 0).states[:, 3:]
    np.testing.assert_allclose(fb.open_results("a").truth.squeeze(), expected, rtol=1e-6)
