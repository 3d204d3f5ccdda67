import numpy as np
import pytest

import filterbench as fb
from filterbench.core.gaussian import Noise
from filterbench.filters.kalman import serial_enkf
from filterbench.filters.parts.localization import Localization, gaspari_cohn
from filterbench.filters.parts.prior import Prior
from filterbench.numerics.threads import using_threads
from support import rng

SIZE, MEMBERS, HALF_WIDTH, SIGMA = 77, 9, 7.0, 0.7  # Two tiles and a part of one.


@pytest.mark.parametrize("order", ["C", "F"])
def test_tiles_and_silent_sensors_give_the_update_of_one_reading_after_another(order, monkeypatch):
    random, places = rng(), np.arange(float(SIZE))
    ensemble = np.array(1000 + random.normal(size=(MEMBERS, SIZE)), order=order)
    ensemble[:, 40] = 0.1
    # No sensor that is present reaches the last tile.
    columns, present = np.array([30, 2, 35, 70, 33, 11, 45]), np.array([0, 1, 2, 4, 6])
    reading = 1000 + random.normal(size=len(present))
    noise = Noise(np.full(len(present), SIGMA**2))
    prior = Prior(ensemble, ensemble[:, columns[present]], reading, noise, present)
    localization = Localization(fb.Line(), places, places[columns], HALF_WIDTH)

    mean, A, in_turn = prior.mean, prior.anomalies, []
    for j, y in zip(columns[present], reading, strict=True):
        total = A[:, j].var(ddof=1) + SIGMA**2
        in_turn.append([(y - mean[j]) / SIGMA, total / SIGMA**2])
        gain = gaspari_cohn(abs(places - j), HALF_WIDTH) * (A.T @ A[:, j]) / (MEMBERS - 1) / total
        mean = mean + gain * (y - mean[j])
        A = A - np.outer(A[:, j], gain) / (1 + SIGMA / total**0.5)

    analysis, found = serial_enkf.serial_analysis(prior, localization)
    np.testing.assert_allclose(analysis, mean + A, rtol=0, atol=1e-10)
    np.testing.assert_allclose(found.T, in_turn, rtol=0, atol=1e-10)
    assert (analysis[:, 40] == 0.1).all()

    monkeypatch.setattr("filterbench.filters.parts.localization._PRODUCTS_IN_A_BLOCK", 1)
    with using_threads(3):
        np.testing.assert_array_equal(serial_enkf.serial_analysis(prior, localization)[0], analysis)
