"""What a subclass or a direct caller of the cell transmission model may count on."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.errors import InputError
from filterbench.models import CellTransmission
from filterbench.plugins.settings import settings_of
from support import rng


@pytest.fixture(scope="module")
def model():
    return fb.load_scenario("i155_high").model


def test_traffic_follows_a_subclass_capacity(model):
    class Closed(CellTransmission):
        def capacity_left(self, ensemble):
            np.testing.assert_array_equal(ensemble, before)
            return 0 * super().capacity_left(ensemble)

    closed = Closed(**{name: getattr(model, name) for name in settings_of(CellTransmission)})
    before, cells = closed.initial(3, rng()), slice(model.grid.cells)
    np.testing.assert_array_equal(closed.step(before, 1, rng())[:, cells], before[:, cells])
    np.testing.assert_array_equal(closed.drift(before, 1)[:, 0], before[:, 0])


def test_it_takes_lists_and_refuses_too_few_columns(model):
    ensemble = model.initial(3, rng())
    for method in (model.constrain, lambda e: model.drift(e, 1), lambda e: model.step(e, 1, rng())):
        np.testing.assert_array_equal(method(ensemble.tolist()), method(ensemble))
        with pytest.raises(InputError, match="members"):
            method(ensemble[:, :10])
