"""Every scenario with every filter: each pair runs, or is refused for a stated reason."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.cli import main
from filterbench.core.registry import registered
from filterbench.sweep.compose import Composer
from support import ROOT

ROADS = {"i155_medium", "i155_high", "i155_total", "network", "corridor"}
LORENZ = {"lorenz96", "lorenz96_sparse"}
# These two need the user's files or a simulator, and have tests of their own.
SCENARIOS = sorted(set(Composer().options("scenario")) - {"recorded", "closure"})
REFUSED = {
    "california": (set(SCENARIOS) - {"corridor"}, "corridor's stations"),
    "kf": (ROADS | LORENZ | {"nasch"}, "linear model"),
    "ekf": ({"nasch"}, "continuous state"),
    "ukf": ({"nasch"}, "continuous state"),
    "adapted_pf": (ROADS | LORENZ, "closed form"),
    "interpolation": ({"network"}, "one line"),
}


@pytest.fixture(scope="module")
def corridor(tmp_path_factory):
    file = tmp_path_factory.mktemp("corridor") / "readings.csv"
    main(
        ["export", str(file), "observation.density_at=[16,18,21.9,24]", "observation.speed_at=[17]"]
    )
    bridges, event = ROOT / "examples/bridges.csv", ROOT / "examples/event.geojson"
    files = f"detectors.file={file}", f"model.bridges_file={bridges}", f"model.quake.file={event}"
    return *files, "detectors.folds=1"


@pytest.mark.parametrize("name", sorted(registered("filter")))
@pytest.mark.parametrize("scenario_name", SCENARIOS)
def test_the_pair_runs_or_is_refused(scenario_name, name, corridor):
    steps = 44 if scenario_name in ROADS else 6  # A road's earthquake comes after 40.
    files = corridor if scenario_name == "corridor" else ()
    scenario = fb.load_scenario(scenario_name, f"steps={steps}", "observation.missing=0.1", *files)
    method = fb.load_filter(name, scenario_name)
    if hasattr(method, "members"):
        method.members = 24
    refusing, reason = REFUSED.get(name, ((), ""))
    if scenario_name in refusing:
        with pytest.raises(fb.Refusal, match=reason):
            fb.compare(scenario, [method], runs=1)
    else:
        result = fb.compare(scenario, [method], runs=1)
        assert np.isfinite([result.beeq, result.rmse, result.spread, result.crps]).all()
