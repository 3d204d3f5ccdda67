import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filterbench as fb
from filterbench.models.traffic.ctm import CellTransmission, flux
from support import plain_i155, rng

PAPER_CELLS = [
    f"model.road.links.{link}.cells={cells}"
    for link, cells in (("approach", 42), ("bridge", 4), ("departure", 34))
]


def true_densities(name, *overrides):
    scenario = fb.load_scenario(name, *overrides)
    return scenario.model.grid, scenario.trial(0, 0).truth


def test_cells_follow_from_the_cfl_bound_and_finer_ones_take_substeps():
    grid = fb.load_scenario("i155_high").model.grid
    assert (list(np.bincount(grid.link_of)), grid.substeps) == ([39, 4, 31], 1)
    grid = fb.load_scenario("i155_high", *PAPER_CELLS).model.grid
    assert (grid.cells, grid.substeps) == (80, 2)


def test_a_sensor_on_an_edge_reads_the_downstream_cell():
    grid = fb.load_scenario("i155_high").model.grid
    assert [grid.cell_at(km) for km in (0, 19.7, 21.9, 37.5)] == [0, 39, 43, 73]


@pytest.mark.parametrize("substeps", [1, 3])
def test_kernel_equals_plain_numpy(substeps):
    model, random, members = fb.load_scenario("i155_high").model, rng(), 37
    grid, space = model.grid, model.space
    ensemble = model.initial(members, random)
    ensemble[:, :76] = random.uniform(0, 1, (members, 76)) ** 3 * 210
    factor = np.ones((5, members))
    factor[1] = random.choice([1, 0.75, 0.5, 0], members)
    noise = random.standard_normal((2, 76, members)).astype(np.float32)

    order = [74, *range(74), 75]
    stretch = grid.stretch_of[order]
    diagram = [ensemble[:, space[n]][:, stretch] for n in ("free_speed", "capacity", "jam_density")]
    expected, hours = ensemble[:, order], plain_i155.HOURS / substeps
    for _ in range(substeps):
        errors = noise[:, order].transpose(0, 2, 1).astype(float)
        expected[:, 1:-1] = plain_i155.godunov(
            expected, *diagram, factor[stretch].T, errors, hours=hours
        )
    layout = grid.layout._replace(
        sweep_kmh=grid.lengths[grid.first_cell] / hours, substeps=substeps
    )
    state, moved = ensemble.T.copy(), np.empty((74, members))
    flux.advance(state, factor, noise, np.array([50.0, 100, 150]), tuple(layout), moved)
    np.testing.assert_allclose(moved.T, expected[:, 1:-1], atol=1e-10)


@given(seed=st.integers(0, 10**6), cells=st.sampled_from([None, 9, 30]))
def test_vehicles_between_two_closed_bridges_are_conserved_with_noise_on(seed, cells):
    bridge = {"class": "msc_steel", "distance_km": 15}
    links = {
        "first": {"length_km": 1, "lanes": 2},
        "wide": {"length_km": 4, "lanes": 3, "cells": cells},
        "narrow": {"length_km": 3, "lanes": 1},
        "last": {"length_km": 1, "lanes": 2},
    }
    road = {"links": links, "bridges": {n: {"link": n, **bridge} for n in ("first", "last")}}
    model = CellTransmission(
        road=road, quake={"time_min": 0, "magnitude": 8}, damage="total", initial_density=40
    )
    random, cells = rng(seed), model.space["density"]
    ensemble = model.initial(8, random)
    vehicles = ensemble[:, cells] @ model.grid.lengths
    for t in range(1, 60):
        ensemble = model.step(ensemble, t, random)
    np.testing.assert_allclose(ensemble[:, cells] @ model.grid.lengths, vehicles, rtol=1e-12)
    np.testing.assert_allclose(model.constrain(ensemble), ensemble, atol=1e-9)
    assert ensemble[:, cells].std() > 10


@pytest.mark.parametrize("overrides", [[], PAPER_CELLS])
def test_the_queue_has_the_density_and_speed_worked_by_hand(overrides):
    grid, truth = true_densities("i155_high", *overrides)
    approach = truth[:, grid.link_of == 0]
    assert approach[-1, -5] == pytest.approx(143.2, abs=0.05)
    queue_km = (approach - 36.36) @ grid.lengths[grid.link_of == 0] / (143.2 - 36.36)
    assert (queue_km[160] - queue_km[100]) / 0.25 == pytest.approx(18.72, abs=0.05)


def test_damage_acts_from_the_step_that_starts_at_ten_minutes():
    _, intact = true_densities("i155_total", "truth.damage=insignificant")
    _, closed = true_densities("i155_total")
    np.testing.assert_array_equal(closed[:41], intact[:41])
    assert closed[41, 38] > intact[41, 38] + 20
    np.testing.assert_array_equal(closed[-1, 39:43], closed[40, 39:43])
    np.testing.assert_allclose(closed, plain_i155.truth(3), atol=1e-9)


def test_members_start_as_the_experiment_says():
    model = fb.load_scenario("i155_high").model
    ensemble = model.initial(5000, rng())
    # The mean of normal(10, 20²) cut below at 0 is 10 + 20 φ(0.5) / Φ(0.5).
    assert ensemble[:, :74].mean() == pytest.approx(20.18, abs=0.1)
    speeds = ensemble[:, model.space["free_speed"]]
    assert speeds.std() == pytest.approx(3.3 * 0.9866, rel=0.02)
    assert speeds.max() <= 110 * 1.09
