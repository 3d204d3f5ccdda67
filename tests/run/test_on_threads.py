"""The models and filters that use spare cores give the same bits with any number of them."""

import threading

import pytest
import xarray as xr

import filterbench as fb
from filterbench.filters import OpenLoop
from filterbench.filters.parts import mode_groups
from filterbench.models.quasi_geostrophic import model as ocean
from filterbench.models.traffic.ctm import flux
from filterbench.numerics import memory_order, normals
from filterbench.numerics.threads import side_by_side, using_threads
from filterbench.run import pool
from filterbench.scores import marginals

SMALL_OCEAN = "model={size:17,spin_up:100,sample_interval:10,samples:40}", "observation.count=20"

# Only a forked worker shares the patches.
pytestmark = pytest.mark.skipif(not pool.forks(), reason="workers are not forked")


@pytest.fixture(autouse=True)
def four_cores_and_small_blocks(monkeypatch, tmp_path):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
    monkeypatch.setattr(pool, "available_cores", lambda: 4)
    monkeypatch.setattr(ocean, "_POINT_STEPS_IN_A_BLOCK", 3000)
    monkeypatch.setattr("filterbench.filters.parts.mode_groups._THREADS_FROM", 0)
    monkeypatch.setattr(mode_groups, "_VALUES_IN_A_BLOCK", 1000)


@pytest.mark.parametrize(
    ("name", "overrides", "method"),
    [
        ("quasi_geostrophic", (*SMALL_OCEAN, "steps=6"), "letkf"),
        ("network", ("model.quake.time_min=0", "steps=12"), "mm_enkf"),
    ],
)
def test_one_run_has_the_same_numbers_on_three_cores(name, overrides, method):
    scenario, filters = fb.load_scenario(name, *overrides), [fb.load_filter(method, name)]
    one, three = (fb.compare(scenario, filters, runs=1, workers=count) for count in (1, 3))
    xr.testing.assert_equal(*(each.drop_vars("cpu_seconds") for each in (one, three)))


@pytest.mark.parametrize(
    ("runs", "workers", "threads"), [(1, 3, 3), (2, 4, 2), (2, 2, 1), (1, 9, 4)]
)
def test_spare_workers_become_threads_as_far_as_there_are_cores(runs, workers, threads):
    def threads_at_work(belief, truth):
        """No call ends until as many as are expected have begun."""
        together = threading.Barrier(threads, timeout=20)
        names = side_by_side(lambda _: (together.wait(), threading.get_ident())[1], range(120))
        return len(set(names))

    scenario = fb.load_scenario("linear", "steps=1")
    found = fb.compare(scenario, [OpenLoop()], runs=runs, workers=workers, scores=[threads_at_work])
    assert (found.threads_at_work == threads).all()


def test_a_road_in_blocks_has_the_trial_and_the_scores_of_a_road_in_one_piece(monkeypatch):
    def run():
        scenario = fb.load_scenario("network", "model.quake.time_min=0", "steps=12")
        return fb.compare(scenario, [OpenLoop()], runs=1).drop_vars("cpu_seconds")

    whole = run()
    monkeypatch.setattr(flux, "VALUES_IN_A_BLOCK", 2000)
    monkeypatch.setattr(flux, "_ENDS_IN_A_BLOCK", 300)
    monkeypatch.setattr(normals, "_PAIRS_IN_A_BLOCK", 333)
    monkeypatch.setattr(memory_order, "_VALUES_IN_A_BLOCK", 2000)
    monkeypatch.setattr(marginals, "_VALUES_IN_A_BLOCK", 700)
    with using_threads(3):
        xr.testing.assert_equal(run(), whole)
