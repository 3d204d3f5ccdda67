import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filterbench as fb
from filterbench.models import CellTransmission
from filterbench.models.traffic.ctm import flux
from support import rng


@pytest.mark.parametrize(
    ("offers", "priorities", "room", "flows"),
    [
        ([1000, 500], [0.75, 0.25], 4000, [1000, 500]),
        ([4000, 2000], [0.75, 0.25], 4000, [3000, 1000]),
        ([4000, 600], [0.75, 0.25], 4000, [3400, 600]),
        ([2500, 2000], [0.75, 0.25], 4000, [2500, 1500]),
        ([200, 1300, 4000], [0.25, 0.25, 0.5], 4400, [200, 1300, 2900]),
        ([200, 1500, 4000], [0.25, 0.25, 0.5], 4400, [200, 1400, 2800]),
        ([1000, 0], [0.5, 0.5], 0, [0, 0]),
    ],
)
def test_merges_worked_by_hand(offers, priorities, room, flows):
    sent, received = np.c_[offers].astype(float), np.array([room], float)
    flux.merge(sent, received, np.arange(len(offers)), np.array(priorities))
    assert [*sent[:, 0], received[0]] == pytest.approx([*flows, sum(flows)])


@pytest.mark.parametrize(
    ("fractions", "rooms", "flows"),
    [
        ([0.8, 0.2], [4000, 2000], [2400, 600]),
        ([0.8, 0.2], [4000, 300], [1200, 300]),
        ([0.8, 0.2], [4000, 0], [0, 0]),
        ([1.0, 0.0], [4000, 0], [3000, 0]),
    ],
)
def test_diverges_worked_by_hand(fractions, rooms, flows):
    sent, received = np.array([3000.0]), np.c_[rooms].astype(float)
    flux.diverge(sent, received, np.arange(2), np.array(fractions))
    assert [*received[:, 0], sent[0]] == pytest.approx([*flows, sum(flows)])


def link(start, end, km=2, lanes=2):
    return {"from": start, "to": end, "length_km": km, "lanes": lanes}


def loop(**settings):
    """Traffic that never leaves: a three-way diverge, a lane drop and a three-way merge."""
    links = {"trunk": link("m", "d", 3, 3), "a": link("d", "m", 0.3, 1), "b": link("d", "m", 4)}
    links |= {"c1": link("d", "drop"), "c2": link("drop", "m", 1, 1)}
    nodes = {"m": {}, "d": {"fractions": {"a": 0.333, "b": 0.333, "c1": 0.333}}, "drop": {}}
    return CellTransmission(road={"links": links, "nodes": nodes}, **settings)


@given(seed=st.integers(0, 10**6), density=st.floats(0, 100))
def test_vehicles_are_conserved_at_every_junction_with_noise_on(seed, density):
    model, random = loop(initial_density=density), rng(seed)
    ensemble, cells = model.initial(5, random), model.space["density"]
    vehicles = ensemble[:, cells] @ model.grid.lengths
    for t in range(1, 40):
        ensemble = model.step(ensemble, t, random)
    np.testing.assert_allclose(ensemble[:, cells] @ model.grid.lengths, vehicles, rtol=1e-12)


def test_distances_run_along_the_roads():
    model = loop()
    grid, at = model.grid, model.grid.centres_km
    apart = np.full((grid.cells, grid.cells), np.inf)
    for i, j in grid.adjacent:
        apart[i, j] = apart[j, i] = (grid.lengths[i] + grid.lengths[j]) / 2
    np.fill_diagonal(apart, 0)
    for via in range(grid.cells):  # Floyd and Warshall.
        apart = np.minimum(apart, apart[:, [via]] + apart[via])
    # The ends of two branches are far apart as positions, and neighbours on the road.
    assert apart[grid.cell_at("b:4"), grid.cell_at("trunk:0")] == pytest.approx(0.5)
    for first, second in ((slice(None), [3, 9, 9]), ([20, 1], slice(None))):
        i, j, distance = model.space.geometry.pairs(at[first], at[second], 2.01)
        found, expected = np.full_like(apart[first][:, second], np.inf), apart[first][:, second]
        found[i, j] = distance
        np.testing.assert_allclose(found, np.where(expected < 2.01, expected, np.inf))


def test_demand_varies_in_time_and_splits_by_the_fractions():
    scenario = fb.load_scenario("network", "truth.damage=insignificant", "truth.demand_factor=1")
    grid, truth = scenario.model.grid, scenario.trial(0, 0).truth
    places = {"west:0": 110, "north_3:1": 110, "off_ramp:1": 70, "south_3:1": 110, "east_2:1": 110}
    flows = truth[:, list(map(grid.cell_at, places))] * list(places.values())
    np.testing.assert_allclose(flows[0], [4400, 1870, 330, 2900, 4770])
    np.testing.assert_allclose(flows[[41, 81], 0], [4700, 5000], rtol=0.002)


@pytest.mark.parametrize(
    ("override", "fragments"),
    [
        ("road.links.north_4.to=jion", ["links.north_4.to", "dangles", "did you mean join"]),
        ("road.links.north_4.to=null", ["links.north_4.to", "missing"]),
        ("road.nodes.town.exit=false", ["nodes.town", "town_road dangles"]),
        ("road.nodes.village.demand_vph=null", ["nodes.village", "on_ramp dangles"]),
        ("road.nodes.fork.fractions.north_1=0.6", ["nodes.fork.fractions", "sum to 1, not 1.1"]),
        ("road.nodes.fork.fractions=null", ["nodes.fork.fractions", "north_1, south_1"]),
        ("road.nodes.on_slip.priorities.west=0.1", ["nodes.on_slip.priorities", "south_2"]),
        ("road.nodes.lone.exit=true", ["nodes.lone", "no link"]),
        ("road.bridges.Town.link=nowhere", ["bridges.Town.link", "unknown link"]),
        ("road.routes.north=[west,north_2]", ["routes.north", "north_2 does not start"]),
        ("road.nodes.t1.lat=null", ["nodes.t1.lat", "both or none"]),
        ("damage={Nowhere:total}", ["damage.Nowhere", "unknown bridge"]),
    ],
)
def test_a_bad_network_is_refused_with_the_place_named(command, override, fragments):
    done = command("scenario=network", f"model.{override}")
    assert done.code == 2
    assert all(fragment in done.err for fragment in fragments), done.err


def test_queue_length_and_travel_time_worked_by_hand():
    scenario = fb.load_scenario("i155_high")
    states = scenario.trial(0, 0).states[[0, 160]]
    states[1, :74] = np.repeat([30, 143.2, 2000 / 110], [19, 20, 35])  # A queue with a sharp tail.
    found, queue_km = scenario.model.summaries(states), 20 * 19.7 / 39
    np.testing.assert_allclose(found["queue_length"].values[:, 0], [0, queue_km])
    minutes = 60 * np.array([37.5 / 110, queue_km * 143.2 / 2000 + (37.5 - queue_km) / 110])
    np.testing.assert_allclose(found["travel_time"].values[:, 0], minutes, rtol=1e-3)
    closed = fb.load_scenario("i155_total").trial(0, 0).states[-1:]
    assert scenario.model.summaries(closed)["travel_time"].values[0, 0] == np.inf


def test_a_network_steps_to_the_same_bits_in_either_order():
    model = fb.load_scenario("network").model.estimating(["inflow", "capacity"])
    by_row = model.initial(9, rng())
    by_column = np.asfortranarray(by_row)
    for t in range(38, 45):
        by_row, by_column = (model.constrain(model.step(x, t, rng(t))) for x in (by_row, by_column))
    np.testing.assert_array_equal(by_row, by_column)
    assert by_row.flags.c_contiguous
    assert by_column.flags.f_contiguous
