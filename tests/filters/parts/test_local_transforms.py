"""The LETKF's finite-size prior, and its transforms on a coarser set of points."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import filterbench as fb
from filterbench.filters import LETKF, EnKFN, SqrtEnKF
from filterbench.filters.parts.local_transforms import choose_anchors
from filterbench.filters.parts.localization import gaspari_cohn
from filterbench.models import DirectSensors, Lorenz96
from filterbench.numerics.threads import using_threads
from support import rng

MODEL = Lorenz96(size=80, initial_sd=1)
READING = rng(1).normal(2, 3, 80)


def analysis(method, reading=READING, **sensors):
    sensors = DirectSensors(MODEL, **sensors)
    return fb.assimilate(method, MODEL, sensors, [reading[sensors.columns]], rng()).ensemble


@pytest.mark.parametrize("xN", [1, 2])
@pytest.mark.parametrize("stride", [1, 16])
def test_with_no_taper_the_finite_size_letkf_is_the_enkf_n(xN, stride):
    local = analysis(LETKF(members=10, half_width=np.inf, finite_size=True, xN=xN), stride=stride)
    np.testing.assert_allclose(local, analysis(EnKFN(members=10, xN=xN), stride=stride), atol=1e-8)
    assert abs(local - analysis(SqrtEnKF(members=10), stride=stride)).max() > 0.01


def test_each_variable_finds_its_own_inflation():
    local = analysis(LETKF(members=10, half_width=6, finite_size=True))
    for variable in (3, 50):
        apart = abs(np.arange(80) - variable)
        taper = gaspari_cohn(np.minimum(apart, 80 - apart), 6)
        near = np.flatnonzero(taper)
        R = np.diag(1 / taper[near]).tolist()
        expected = analysis(EnKFN(members=10), variables=near.tolist(), covariance=R)
        np.testing.assert_allclose(local[:, variable], expected[:, variable], atol=1e-4)


@pytest.mark.parametrize("settings", [{"finite_size": True, "xN": 2}, {"transform_spacing": 2}])
def test_variables_far_from_every_reading_keep_their_forecast(settings):
    method, reading = LETKF(members=25, half_width=2, **settings), READING.copy()
    reading[10:] = np.nan
    found, forecast = analysis(method, reading), analysis(method, reading * np.nan)
    np.testing.assert_allclose(found[:, 20:70], forecast[:, 20:70], atol=1e-12)
    assert abs(found - forecast)[:, :10].max() > 0.5


@pytest.mark.parametrize("finite_size", [False, True])
def test_a_whole_block_of_anchors_may_have_no_sensor_near(finite_size):
    model = Lorenz96(size=400, initial_sd=1)
    method = LETKF(members=25, half_width=2, transform_spacing=2, finite_size=finite_size)
    found = fb.assimilate(method, model, DirectSensors(model, variables=[20]), [[5.0]], rng())
    np.testing.assert_allclose(found.ensemble[:, 40:], found.forecast.ensemble[:, 40:], atol=1e-12)


def test_interpolated_transforms_approach_the_exact_ones():
    exact = analysis(LETKF(members=10, half_width=15))
    change = np.linalg.norm(exact - analysis(LETKF(members=10), READING * np.nan))
    none, fine, coarse = (
        np.linalg.norm(analysis(LETKF(members=10, half_width=15, transform_spacing=each)) - exact)
        for each in (0.4, 2, 4)
    )
    assert none < 1e-10 * change
    assert fine < 0.02 * change
    assert coarse / fine == pytest.approx(4, rel=0.25)  # The error is of the second order.


def test_anchors_are_apart_cover_every_variable_and_share_it_out():
    positions = rng().uniform(0, 20, (400, 2))
    positions[[5, 9]] = np.nan
    variables, shares = choose_anchors(fb.Box(), positions, 3)
    shares, distances = shares.toarray(), cdist(positions[variables[:-1]], positions)
    assert pdist(positions[variables[:-1]]).min() >= 3
    assert np.nanmax(distances.min(axis=0)) < 3
    np.testing.assert_allclose(shares.sum(axis=0), 1)
    np.testing.assert_array_equal(shares[:-1] > 0, distances < 6)
    assert variables[-1] == 5
    assert list(np.flatnonzero(shares[-1])) == [5, 9]


@pytest.mark.parametrize("settings", [{}, {"transform_spacing": 2}, {"finite_size": True}])
def test_two_threads_give_the_numbers_of_one(settings):
    model, method = Lorenz96(size=600, initial_sd=1), LETKF(members=12, **settings)
    parts = method, model, DirectSensors(model), [rng(1).normal(2, 3, 600)]
    alone = fb.assimilate(*parts, rng()).ensemble
    with using_threads(2):
        np.testing.assert_array_equal(fb.assimilate(*parts, rng()).ensemble, alone)
