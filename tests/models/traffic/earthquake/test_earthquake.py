import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import filterbench as fb
from filterbench.models import CellTransmission
from filterbench.models.traffic.earthquake.fragility import (
    BRIDGE_CLASSES,
    class_key,
    state_probabilities,
)
from filterbench.models.traffic.earthquake.hazard import campbell_pga, great_circle_km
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
    found = state_probabilities(BRIDGE_CLASSES["msc_steel"].exceedance({"pga": shaking}))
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


def two_bridges(quake, fragility=None, **settings):
    links = {name: {"length_km": 2, "lanes": 2} for name in "abc"}
    bridges = {name: {"link": name, "class": "own", "distance_km": 15} for name in "ac"}
    return CellTransmission(
        road={"links": links, "bridges": bridges},
        quake={"time_min": 0, **quake},
        fragility={"own": fragility or {"medians": [0.2, 0.4, 0.8], "dispersion": 0.3}},
        **settings,
    )


def shaken(**measures):
    return {"shaking": dict.fromkeys("ac", measures)}


def test_scatter_widens_the_curves_and_is_shared_by_the_bridges():
    for scatter in (0, 0.4):
        model = two_bridges({**shaken(pga=0.3), "scatter_sd": scatter})
        exceeded = norm.cdf(np.log(0.3 / np.array([0.2, 0.4, 0.8])) / np.hypot(0.3, scatter))
        np.testing.assert_allclose(model.mode_prior(1)[0], state_probabilities(exceeded), atol=3e-3)
        states = model.step(model.initial(5000, rng()), 1, rng())[:, model.space["damage"]]
        correlation = np.corrcoef(states.T)[0, 1]
        assert correlation > 0.4 if scatter else abs(correlation) < 0.05


def test_surfaces_in_two_measures():
    product = {"medians": [0.1, 0.2, 0.4], "dispersion": 0.5, "measure": {"pga": 0.5, "sa10": 0.5}}
    assert two_bridges(shaken(pga=0.1, sa10=0.4), product).mode_prior(1)[
        0, 2:
    ].sum() == pytest.approx(0.5)
    table = {"axes": {"pga": [0, 1], "sa10": [0, 2]}, "medium": [[1, 1], [1, 1]]}
    table |= {"high": [[0, 0.4], [0.8, 1]], "total": [[0, 0], [0, 0.8]]}
    prior = two_bridges(shaken(pga=0.5, sa10=0.5), {"surface": table}).mode_prior(1)
    np.testing.assert_allclose(prior[0], [0, 1 - 0.475, 0.375, 0.1], atol=1e-12)
    with pytest.raises(fb.SettingError, match="needs the intensity measure pgv"):
        two_bridges({"magnitude": 7}, product | {"measure": {"pga": 0.5, "pgv": 0.5}})


def test_a_class_may_have_its_own_capacity_factors():
    own = {"medians": [0.2, 0.4, 0.8], "dispersion": 0.3, "capacity_factors": [1, 0.9, 0.2, 0]}
    model = two_bridges({"magnitude": 7}, own, damage={"a": "high"})
    left = model.capacity_left(model.step(model.initial(1, rng()), 1, rng()))
    assert list(left[:3, 0]) == pytest.approx([0.2, 1, 1])


def test_an_aftershock_adds_to_lasting_damage_as_the_transition_says():
    later = [{"time_min": 1, **shaken(pga=0.35)}]
    model = two_bridges(shaken(pga=0.3), aftershocks=later, damage_redraw=0.1)
    lasting, random, law = model.estimating(["damage"]), rng(), np.eye(4)[0]
    ensemble = lasting.initial(20_000, random)
    for t in range(1, 8):
        before, ensemble = ensemble[:, -1].astype(int), lasting.step(ensemble, t, random)
        joint = np.bincount(4 * before + ensemble[:, -1].astype(int), minlength=16) / len(before)
        np.testing.assert_allclose(
            joint, (law[:, None] * model.mode_transition(t)[1]).ravel(), atol=0.01
        )
        law = law @ model.mode_transition(t)[1]
        np.testing.assert_allclose(law, model.mode_prior(t)[1], atol=1e-12)
    spared = norm.sf(np.log(np.array([0.3, 0.35]) / 0.2) / 0.3).prod()
    assert law[0] == pytest.approx(spared)


def test_distances_come_from_coordinates():
    assert great_circle_km((0, 0), (0, 90)) == pytest.approx(6371 * np.pi / 2)
    bridge = "model.road.bridges.Caruthersville"
    north = f"model.quake.lat={36 + np.degrees(30 / 6371)}", "model.quake.lon=-89"
    placed = fb.load_scenario("i155_high", f"{bridge}.lat=36", f"{bridge}.lon=-89", *north)
    given = fb.load_scenario("i155_high", f"{bridge}.distance_km=30")
    np.testing.assert_allclose(placed.model.mode_prior(99), given.model.mode_prior(99))


def test_the_hazus_classes_equal_femas_table():
    table = pd.read_csv(shared_file("hazard/hazus_fragility.csv"), index_col="ID").filter(
        like="HWB.GS", axis=0
    )
    assert len(table) == 28
    for name, row in table.iterrows():
        own = BRIDGE_CLASSES[class_key(name)]
        assert own.medians == tuple(row[f"LS{k}-Theta_0"] for k in (1, 2, 4))
        assert own.extensive_median == row["LS3-Theta_0"]
        assert (own.dispersion, own.measure) == (row["LS1-Theta_1"], "sa10")
