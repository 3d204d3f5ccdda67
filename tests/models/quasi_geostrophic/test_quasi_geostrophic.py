import numpy as np
import pytest

import filterbench as fb
from filterbench.io import storage
from filterbench.models import MovingSensors, QuasiGeostrophic
from filterbench.models.quasi_geostrophic import dynamics
from filterbench.models.quasi_geostrophic import model as ocean
from support import rng

TINY = {"size": 17, "spin_up": 100, "sample_interval": 10, "samples": 40}
TINY_SCENARIO = [*(f"model.{key}={value}" for key, value in TINY.items()), "observation.count=20"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path / "cache"))
    ocean.free_run.cache_clear()
    return tmp_path / "cache"


def random_field(size, seed=0):
    return np.pad(rng(seed).normal(size=(size - 2, size - 2)), 1)


def laplacian(f):
    inner = np.diff(f, 2, axis=0)[:, 1:-1] + np.diff(f, 2, axis=1)[1:-1]
    return np.pad(inner, 1) * (len(f) - 1) ** 2


def compiled_tendency(psi, q, *physics):
    rate = np.zeros_like(psi)
    dynamics.tendency(psi, q, dynamics.Physics(*physics), np.zeros((2, *psi.shape)), rate)
    return rate


def d(f, axis):
    return (np.roll(f, -1, axis) - np.roll(f, 1, axis)) * (len(f) - 1) / 2


def stepped(psi, **settings):
    return (
        QuasiGeostrophic(size=len(psi), **settings).drift(psi.reshape(1, -1), 1).reshape(psi.shape)
    )


@pytest.mark.parametrize("froude", [0.0, 1600.0])
@pytest.mark.parametrize("size", [4, 5, 16, 129])
def test_the_helmholtz_solve_leaves_no_residual(size, froude):
    q, psi, factors = random_field(size), np.zeros((size, size)), dynamics.helmholtz_factors
    factors = factors(size, froude)
    dynamics.invert(q, factors, np.empty((2, *factors.inverse_pivots.shape)), psi)
    np.testing.assert_allclose(laplacian(psi) - froude * psi, q, atol=1e-11)


def test_the_tendency_is_the_equation_in_plain_numpy():
    psi = random_field(17)
    q, x, y = laplacian(psi) - 1600 * psi, 1, 0
    # Arakawa's Jacobian is the mean of the plain form and the two flux forms.
    jacobian = (
        (d(psi, x) * d(q, y) - d(psi, y) * d(q, x))
        + (d(psi * d(q, y), x) - d(psi * d(q, x), y))
        + (d(q * d(psi, x), y) - d(q * d(psi, y), x))
    ) / 3
    wind = 2 * np.pi * np.sin(2 * np.pi * np.linspace(0, 1, 17))[:, None]
    expected = -d(psi, x) - 1e-5 * jacobian - 2e-12 * laplacian(laplacian(laplacian(psi))) - wind
    found = compiled_tendency(psi, q, *QuasiGeostrophic()._physics)
    np.testing.assert_allclose(found, np.pad(expected[1:-1, 1:-1], 1), atol=1e-11)


def test_advection_conserves_energy_and_enstrophy():
    psi, q = random_field(17), random_field(17, 1)
    advection = compiled_tendency(psi, q, 0.0, 1.0, 0.0, 0.0) - compiled_tendency(
        psi, q, *[0.0] * 4
    )
    for field in (psi, q):
        assert abs((field * advection).sum()) < 1e-13 * abs(field * advection).sum()


def test_steps_converge_at_the_fourth_order():
    psi = random_field(17)
    exact, *coarse = (stepped(psi, dt=40 / steps, substeps=steps) for steps in (512, 32, 16))
    fine_error, coarse_error = (np.linalg.norm(each - exact) for each in coarse)
    assert np.log2(coarse_error / fine_error) == pytest.approx(4, abs=0.15)


def test_a_rossby_basin_mode_goes_west_with_an_error_of_the_second_order():
    # ψ = cos(k x + ω t) sin πx sin πy, with k² = 2π² + F and ω = 1 / 2k, solves q_t = -ψ_x.
    k, time, errors = np.sqrt(2 * np.pi**2 + 10), 20, []
    for size in (33, 65):
        x = np.linspace(0, 1, size)
        start, end = (
            np.outer(np.sin(np.pi * x), np.cos(k * x + t / (2 * k)) * np.sin(np.pi * x))
            for t in (0, time)
        )
        found = stepped(start, froude=10, rossby=0, friction=0, wind=0, dt=0.5, substeps=2 * time)
        errors.append(abs(found - end).max())
    assert errors[1] < 0.005
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_members_are_stepped_apart_and_the_boundary_is_held_at_zero():
    model, ensemble = QuasiGeostrophic(size=9), rng().normal(size=(3, 81))
    ensemble[0, 40] = np.nan
    given, moved = ensemble.copy(), model.step(ensemble, 1, rng())
    np.testing.assert_array_equal(ensemble, given)
    inner = np.pad(ensemble[2].reshape(9, 9)[1:-1, 1:-1], 1)
    np.testing.assert_array_equal(moved[2].reshape(9, 9), stepped(inner))


def test_starts_are_states_of_a_run_from_rest_and_no_member_is_the_truth():
    model = QuasiGeostrophic(**TINY)
    run = np.array([stepped(np.zeros((17, 17)), substeps=80 + 8 * k).ravel() for k in range(40)])

    def which(states):
        distances = abs(states[:, None] - run).max(axis=2)
        assert distances.min(axis=1).max() < 1e-5
        return set(distances.argmin(axis=1))

    twin = fb.Twin(model, MovingSensors(model), 1, reference_members=1)
    truths = which(np.array([twin.trial(0, number).truth[0] for number in range(20)]))
    assert len(truths) > 5
    assert len(which(model.initial(30, rng()))) == 30
    assert not truths & which(model.initial(100, rng()))


def test_a_free_run_that_blows_up_says_what_to_change(folder):
    with pytest.raises(fb.InputError, match="shorter dt"):
        QuasiGeostrophic(**TINY | {"dt": 1000, "spin_up": 1e5}).initial(2, rng())
    assert not folder.exists()


def fresh_start(**changes):
    ocean.free_run.cache_clear()
    return QuasiGeostrophic(**TINY | changes).initial(5, rng())


def test_the_free_run_is_computed_once_for_the_settings_that_decide_it(folder, monkeypatch):
    first = fresh_start()
    with monkeypatch.context() as patch:
        patch.setattr(ocean, "advance", None)
        np.testing.assert_array_equal(fresh_start(substeps=2), first)
    changes = {"size": 9, "froude": 900, "rossby": 0, "friction": 1e-9, "wind": 1, "dt": 1}
    changes |= {"spin_up": 50, "sample_interval": 5, "samples": 20}
    for key, value in changes.items():
        assert not np.array_equal(fresh_start(**{key: value}), first)
    monkeypatch.setattr(ocean, "FORMAT_VERSION", ocean.FORMAT_VERSION + 1)
    fresh_start()
    assert len(list(folder.iterdir())) == len(changes) + 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:-100],
        lambda b: b[:9000] + bytes(50) + b[9050:],
        lambda b: b.replace(b"(40, 289)", b"(20, 289)"),
        lambda b: b.replace(b"(40, 289)", b"(40, 289 "),
    ],
)
def test_a_damaged_file_is_replaced(folder, damage, monkeypatch):
    first = fresh_start()
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    np.testing.assert_array_equal(fresh_start(), first)
    monkeypatch.setattr(ocean, "advance", None)
    np.testing.assert_array_equal(fresh_start(), first)


def test_a_cache_that_cannot_be_written_is_done_without(folder, monkeypatch):
    first = fresh_start()
    (file,) = folder.iterdir()
    monkeypatch.setenv("FILTERBENCH_CACHE", str(file / "below a file"))
    assert not storage.cache_folder().exists()
    np.testing.assert_array_equal(fresh_start(), first)


def test_listing_and_showing_a_job_do_not_spin_up(command, monkeypatch):
    calls = []
    monkeypatch.setattr(ocean, "cached_array", lambda *given: calls.append(given))
    assert "An ocean basin" in command("list").out
    assert command("scenario=quasi_geostrophic filter=letkf --cfg job").code == 0
    assert not calls


def test_sensors_shift_together_whatever_the_order_of_calls():
    model = QuasiGeostrophic()
    sensors, other = (MovingSensors(model, count=300) for _ in range(2))
    numbers, times = np.arange(129.0**2)[None], range(1, 600)
    read = np.array([sensors.predict(numbers, t)[0] for t in times])
    shifts = read - np.floor(np.linspace(0, 129**2, 301)[:-1] + 1e-9)
    assert not np.ptp(shifts, axis=1).any()
    assert set(shifts[:, 0]) == set(range(55))
    for t in reversed(times):
        np.testing.assert_array_equal(other.positions_at(t) @ [1, 129], read[t - 1])
    with pytest.raises(fb.SettingError, match="at most the 16641 variables"):
        MovingSensors(model, count=20_000)


def test_the_blind_forecast_has_the_members_asked_for():
    def trial(members):
        words = f"scenario.reference_members={members}", "steps=1"
        scenario = fb.load_scenario("quasi_geostrophic", *TINY_SCENARIO, *words)
        return scenario.model.initial(30, rng()), scenario.trial(0, 0)

    (allowed, one), (_, whole) = trial(1), trial(30)
    assert (allowed == one.reference[0]).all(axis=1).any()
    np.testing.assert_allclose(whole.reference[0], allowed.mean(axis=0), atol=1e-12)
    np.testing.assert_array_equal(one.readings, whole.readings)


def test_references_of_other_sizes_are_not_shared():
    config = {"model": {"name": "linear"}, "reference": {}, "steps": 5}
    unset, usual, small = (
        fb.Twin.reference_identity(config | {"scenario": section})
        for section in ({}, {"reference_members": 200}, {"reference_members": 20})
    )
    assert unset == usual != small


@pytest.mark.slow
def test_the_letkf_reaches_the_listed_score():
    scenario = fb.load_scenario("quasi_geostrophic", "scenario.reference_members=2")
    result = fb.compare(scenario, [fb.load_filter("letkf", "quasi_geostrophic")], runs=1)
    assert result.rmse_analysis.item() <= 0.70
