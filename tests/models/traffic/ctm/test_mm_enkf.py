import html
from pathlib import Path

import numpy as np
import pytest

import filterbench as fb

STATES = ["insignificant", "medium", "high", "total"]
# Capacity shows only where it limits the flow.
NARROWED = "truth.damage=medium", "model.damage=medium"


def run(name, *overrides, scenario="i155_high", runs=6):
    own = [each for each in overrides if each.startswith("filter.")]
    twin = fb.load_scenario(scenario, *(each for each in overrides if each not in own))
    return fb.compare(twin, [fb.load_filter(name, scenario, *own)], runs=runs).isel(filter=0)


def beeq(result):
    return float(np.exp(np.log(result.beeq).mean()))


@pytest.mark.parametrize("state", STATES)
def test_it_learns_the_true_state_within_ten_minutes(state):
    result = run("mm_enkf", f"truth.damage={state}")
    assert (result.damage_probability.sel(state=state, step=[80, 160]).mean("run") >= 0.9).all()
    assert beeq(result) <= dict(zip(STATES, [0.40, 0.21, 0.11, 0.07], strict=True))[state]
    assert result.damage_sure_at.median() < 20


@pytest.mark.slow
def test_probabilities_are_calibrated_while_they_are_still_unsure():
    overrides = "truth.damage=prior", "steps=46", "observation.sigma=20"
    result = run("mm_enkf", *overrides, runs=260).sel(step=[41, 42, 44, 46])
    said = result.damage_probability.values.ravel()
    happened = (result.true_damage.values[..., None] == np.arange(4)).ravel()
    for low, high in ((0, 0.15), (0.15, 0.4), (0.4, 0.7), (0.7, 1.01)):
        own = (said >= low) & (said < high)
        assert own.sum() > 100
        assert happened[own].mean() == pytest.approx(said[own].mean(), abs=0.08)


def test_on_the_network_it_finds_the_closed_bridge_and_leaves_the_unseen_one_at_its_prior():
    result = run("mm_enkf", scenario="network", runs=5)
    final = result.damage_probability.sel(step=180)
    assert (final.sel(site="North river", state="total") > 0.9).all()
    assert (final.sel(site="South creek", state="high") > 0.9).all()
    assert (final.sel(state="total").drop_sel(site="North river") < 0.1).all()
    unseen = result.sel(site="Town")
    assert abs(unseen.damage_probability - unseen.damage_prior.isel(kept_run=0)).max() < 1e-6


def test_with_a_third_of_the_sensors_lost_and_one_stuck_it_beats_the_papers_filter():
    assert beeq(run("mm_enkf", "observation.faults.silent=3", "observation.faults.stuck=1")) < 0.193


@pytest.mark.parametrize("fault", ["stuck=[4]", "biased=[6]", "biased=[1]"])
def test_the_quality_check_discounts_a_spoiled_sensor(fault):
    checked, naive = (
        run("mm_enkf", f"observation.faults.{fault}", f"filter.quality_check={on}", runs=4)
        for on in ("true", "false")
    )
    assert checked.doubted_sensors_series[:, 60:].mean() > 0.4
    assert beeq(checked) < 0.9 * beeq(naive)


@pytest.mark.parametrize("state", STATES[1:])
def test_the_quality_check_believes_a_real_queue_that_the_model_knows_nothing_of(state):
    overrides = "model.quake_input=false", f"truth.damage={state}", "filter.quality_check=true"
    result = run("local_enkf", *overrides, runs=1).isel(kept_run=0, step=-1, cell=31)  # At 16 km.
    assert result.estimate > 0.75 * result.truth > 60


@pytest.mark.slow
def test_speeds_flows_and_probes_can_each_find_the_damage():
    for sensors in ("speed_at=[12,16,19]", "flow_at=[16,23]", "probes=15"):
        overrides = "observation.density_at=[]", f"observation.{sensors}"
        assert run("mm_enkf", *overrides, runs=3).p_true_damage.mean() > 0.8


@pytest.mark.parametrize("name", ["local_pf", "local_enkf"])
def test_other_filters_can_use_lasting_damage(name):
    assert run(name, "filter.estimate=[damage,inflow]", runs=4).p_true_damage.mean() > 0.8


@pytest.mark.parametrize("name", ["enkf", "letkf", "local_pf"])
@pytest.mark.parametrize(
    ("parameter", "overrides", "column", "truth", "tolerance"),
    [
        ("inflow", ["truth.upstream_density=20"], 0, 20, 4),
        ("free_speed", ["truth.road.free_speed_kmh=104", "observation.speed_at=[8,10]"], 0, 104, 3),
        (
            "capacity",
            ["truth.road.links.bridge.capacity_vph_per_lane=1800", *NARROWED],
            1,
            3600,
            200,
        ),
    ],
)
def test_joint_estimation(name, parameter, overrides, column, truth, tolerance):
    calm = "truth.damage=insignificant", "model.quake_input=false", "observation.sigma=3"
    cells = [
        f"model.road.links.{link}.cells={n}" for link, n in (("approach", 39), ("departure", 31))
    ]
    result = run(name, *calm, *cells, *overrides, f"filter.estimate=[{parameter}]", runs=3)
    assert float(result[f"{parameter}_final"][:, column].mean()) == pytest.approx(
        truth, abs=tolerance
    )


@pytest.mark.figures
def test_the_report_draws_the_network_and_its_bridges(command, tmp_path):
    assert "North river" in command("scenario=network filter=mm_enkf runs=1 steps=60 out=a").out
    page = (tmp_path / "a/report.html").read_text()
    for part in (
        "The network at the last step",
        "Damage probabilities",
        "sure after",
        "Queue length",
    ):
        assert part in page


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("scenario=i155_high", None),
        ("scenario=i155_high model.quake_input=false", "only one mode is possible"),
        ("scenario=linear", "this model has no modes"),
        ("scenario=corridor detectors.file=readings.csv detectors.folds=1", "the sensors' monitor"),
    ],
)
def test_the_report_says_where_it_is_only_the_serial_filter(command, words, reason):
    command("export readings.csv steps=45 observation.density_at=[16,18,21.9,24]")
    command(f"{words} filter=mm_enkf filter.members=12 steps=45 runs=1 workers=1 out=a")
    page = html.unescape(Path("a/report.html").read_text())
    assert (f"the results are those of serial_enkf, since {reason or ''}" in page) == bool(reason)
