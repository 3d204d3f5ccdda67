import numpy as np
import pytest

from filterbench.models.traffic.corridor.curve import Curve
from support import rng


@pytest.mark.parametrize(
    "corners",
    [[4], [4, 4], [0, 9], [2, 2, 5, 5.0001, 5.0002, 7, 7], np.linspace(0, 9, 400).tolist()],
)
def test_a_curve_of_many_values_is_numpys_interpolation(corners):
    heights = rng().random(len(corners)).tolist()
    near = [np.nextafter(corners, way) for way in (-np.inf, np.inf)]
    x = np.concatenate([rng().uniform(-1, 11, 900), corners, *near, [np.nan, np.inf, -np.inf]])
    found = Curve(density=corners, value=heights)(x)
    np.testing.assert_allclose(found, np.interp(x, corners, heights), rtol=1e-14)
