import numpy as np
import pytest

from filterbench.filters.parts.resampling import normalise


@pytest.mark.parametrize(
    "logs", [[-900.0, -901.0, -905.0], [0.0, np.nan, -np.inf], [np.nan, -np.inf]]
)
def test_one_set_of_weights_is_normalised_as_one_of_several_is(logs):
    for alone, among in zip(normalise(np.array(logs)), normalise(np.array([logs])), strict=True):
        np.testing.assert_allclose(alone, among[0], rtol=1e-14)
