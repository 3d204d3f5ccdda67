import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.models.ctm.fragility import BRIDGE_CLASSES, state_probabilities
from filterbench.models.ctm.hazard import campbell_pga
from support import plain_i155, rng, shared_file


@pytest.mark.parametrize(
    ("magnitude", "pga", "probabilities"),
    [
        (6.5, 0.22853, [0.3321, 0.3782, 0.2124, 0.0773]),
        (7.5, 0.38008, [0.0871, 0.2684, 0.3355, 0.3090]),
        (8.5, 0.49312, [0.0334, 0.1659, 0.3107, 0.4899]),
    ],
)
def test_shaking_and_damage_at_15_km(magnitude, pga, probabilities):
    shaking = campbell_pga(np.array(magnitude), np.array(15.0), "soil", "strike_slip")
    assert shaking == pytest.approx(pga, abs=1e-5)
    found = state_probabilities(BRIDGE_CLASSES["msc_steel"].exceedance(np.asarray(shaking)))
    np.testing.assert_allclose(found, probabilities, atol=1e-4)


def test_campbells_check_values():
    for row in pd.read_csv(shared_file("hazard/campbell1997_values.csv")).itertuples():
        site = "soil" if row.vs30 < 760 else "soft_rock" if row.vs30 < 1500 else "hard_rock"
        fault = "reverse" if row.rake else "strike_slip"
        assert campbell_pga(row.mag, row.rrup_km, site, fault) == pytest.approx(
            row.pga_g, rel=0.015
        )


def test_members_draw_damage_as_from_an_uncertain_magnitude_and_distance():
    model, members = fb.load_scenario("i155_medium").model, 40_000
    ensemble = model.step(model.initial(members, rng()), 41, rng(1))
    drawn = np.bincount(ensemble[:, model.space["damage"]].ravel().astype(int)) / members
    direct = plain_i155.damage_factors(6.5, 400_000, rng(2))
    np.testing.assert_allclose(
        drawn, [np.mean(direct == f) for f in plain_i155.FACTORS], atol=0.008
    )


def test_without_the_input_members_know_of_no_damage():
    model = fb.load_scenario("i155_total", "model.quake_input=false").model
    assert not model.step(model.initial(50, rng()), 100, rng())[:, model.space["damage"]].any()
