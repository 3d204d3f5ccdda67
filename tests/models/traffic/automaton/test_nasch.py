import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filterbench as fb
from filterbench.core.gaussian import Noise
from filterbench.models import DirectSensors, NagelSchreckenberg
from support import exact_automaton, rng


@given(
    seed=st.integers(0, 10**6), ring=st.booleans(), vehicles=st.integers(0, 30), p=st.floats(0, 1)
)
def test_no_collision_no_overtaking_and_every_vehicle_accounted_for(seed, ring, vehicles, p):
    model, random = (
        NagelSchreckenberg(cells=30, vehicles=vehicles, ring=ring, slowdown=p),
        rng(seed),
    )
    before = model.initial(1, random)
    for t in range(1, 40):
        after = model.step(before, t, random)
        old, new = (np.flatnonzero(state[0, :30]) for state in (before, after))
        came_from = list(new - after[0, 30 + new].astype(int))
        if ring:
            turn = int(np.argmin(np.mod(came_from, 30))) if len(new) else 0
            assert list(np.roll(np.mod(came_from, 30), -turn)) == list(old)
        else:
            # One that enters comes from cell -1; the leader may have left, or stopped at the end.
            stayed = came_from[came_from[:1] == [-1] :]
            at_the_end = len(old) and old[-1] + 5 >= 30
            endings = [list(old)] + [list(old[:-1]), [*old[:-1], 29]] * int(at_the_end)
            assert stayed in endings
        np.testing.assert_array_equal(model.constrain(after), after)
        before = after


SENSORS = [
    {},
    {"variables": [7, 0, 3, 4]},
    {"correlation": 0.7},
    {"correlation": -0.6, "variables": [8, 1, 2, 6]},
]


@pytest.mark.parametrize(("ring", "sensors"), [(False, s) for s in SENSORS] + [(True, {})])
@pytest.mark.parametrize(
    "road", [(), ((0, 0),), ((2, 1), (3, 0), (6, 2)), ((1, 2), (4, 1), (8, 0)), ((4, 3), (7, 3))]
)
def test_the_compiled_proposal_equals_enumeration(road, ring, sensors):
    model = NagelSchreckenberg(
        cells=9, vehicles=2, top_speed=3, slowdown=0.3, entry=0.6, exit=0.35, ring=ring
    )
    observation = DirectSensors(model, sigma=0.8, **sensors)
    reading = rng().normal(0.4, 0.6, len(observation.columns))
    reading[2] = np.nan
    R = Noise(observation.error_covariance(reading, 1)).matrix
    exact, density = exact_automaton.update({road: 1}, reading, model, observation.columns, R)

    proposal, state = model.proposal(observation), exact_automaton.as_state(road, model)
    shares = proposal.log_predictive(state[None], reading, 1, np.arange(len(state)) % 3)
    assert shares.sum() == pytest.approx(np.log(density), abs=1e-9)
    drawn = proposal.propose(np.tile(state, (20_000, 1)), reading, 1, rng())[:, :18]
    matches = [(drawn == exact_automaton.as_state(r, model)[:18]).all(axis=1) for r in exact]
    assert np.any(matches, axis=0).all()
    np.testing.assert_allclose(np.mean(matches, axis=1), list(exact.values()), atol=0.015)


def test_constrain_makes_a_road_of_any_real_fields():
    model = NagelSchreckenberg(cells=4, vehicles=1)
    valid = model.constrain(np.array([[-0.3, 0.4, 0.6, 1.7, 2, 2, 1.8, 40, 1.2, 0, 0]]))
    np.testing.assert_array_equal(valid[0, :9], [0, 0, 1, 1, 0, 0, 3, 5, 1])


def test_the_start_is_known_only_when_the_setting_says_so():
    for known in (True, False):
        scenario = fb.load_scenario("nasch", f"model.known_start={known}", "steps=1")
        result = fb.compare(scenario, [fb.load_filter("open_loop", "nasch")], runs=2)
        assert (result.error_series.sel(step=0) < 1e-9).all() == known


def scores(name, *overrides, estimate="[]"):
    method = fb.load_filter(name, "nasch", f"filter.estimate={estimate}")
    return fb.compare(fb.load_scenario("nasch", *overrides), [method], runs=2)


@pytest.mark.parametrize(
    ("name", "overrides", "most"),
    [
        ("adapted_pf", ["observation.sigma=0.3", "model.known_start=true"], 0.012),
        ("local_pf", ["observation.sigma=0.3"], 0.008),
        ("local_pf", ["observation.sigma=0.5", "observation.correlation=0.8", "steps=100"], 0.02),
        ("local_enkf", [], 0.15),  # The open loop scores 0.21.
    ],
)
@pytest.mark.slow
def test_brier_scores(name, overrides, most):
    assert scores(name, *overrides).brier.mean() <= most


@pytest.mark.parametrize("truth", [0.2, 0.5])
@pytest.mark.slow
def test_the_slowdown_probability_is_learnt_from_a_flat_prior(truth):
    overrides = "observation.sigma=0.3", f"truth.slowdown={truth}", "steps=250"
    result = scores("local_pf", *overrides, estimate="[slowdown]")
    np.testing.assert_allclose(result.slowdown_sd.sel(step=0), 12**-0.5, atol=0.02)
    np.testing.assert_allclose(result.slowdown_final, truth, atol=0.05)
