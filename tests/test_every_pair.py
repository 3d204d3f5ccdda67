"""Every scenario with every filter: each pair runs, or is refused for a stated reason."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.cli import main
from filterbench.plugins.registry import registered
from filterbench.run.compose import Composer
from support import ROOT

ROADS = {"i155_medium", "i155_high", "i155_total", "network", "corridor"}
CHAOTIC = {"lorenz63", "kuramoto_sivashinsky", "quasi_geostrophic", "lorenz96", "lorenz96_sparse"}
CHAOTIC |= {"lorenz96_laplace", "lorenz96_two_scale", "lorenz96_two_scale_truncated"}
# These two need the user's files or a simulator, and have tests of their own.
SCENARIOS = sorted(set(Composer().options("scenario")) - {"recorded", "closure"})
REFUSED = {
    **dict.fromkeys(
        ("california", "adaptive_smoothing"), (set(SCENARIOS) - {"corridor"}, "corridor's stations")
    ),
    "regression": (set(SCENARIOS), "corridor's stations|detectors.history"),
    "kf": (ROADS | CHAOTIC | {"nasch"}, "linear model"),
    **dict.fromkeys(("ekf", "ukf", "ienks", "var4d"), ({"nasch"}, "continuous state")),
    "adapted_pf": (ROADS | CHAOTIC, "closed form"),
    "interpolation": ({"network", "lorenz63", "quasi_geostrophic"}, "one line"),
    **dict.fromkeys(("local_pf", "memoryless"), ({"lorenz63"}, "position")),
}
SMALL_OCEAN = "size=17", "spin_up=100", "sample_interval=10", "samples=40"


@pytest.fixture(scope="module")
def corridor(tmp_path_factory):
    file = tmp_path_factory.mktemp("corridor") / "readings.csv"
    main(
        ["export", str(file), "observation.density_at=[16,18,21.9,24]", "observation.speed_at=[17]"]
    )
    bridges, event = ROOT / "examples/bridges.csv", ROOT / "examples/event.geojson"
    files = f"detectors.file={file}", f"model.bridges_file={bridges}", f"model.quake.file={event}"
    return *files, "detectors.folds=1"


@pytest.fixture(scope="module", params=SCENARIOS)
def scenario(request, tmp_path_factory):
    steps = 44 if request.param in ROADS else 6  # A road's earthquake comes after 40.
    words = [f"steps={steps}", "observation.missing=0.1"]
    if request.param == "corridor":
        words += request.getfixturevalue("corridor")
    if request.param == "quasi_geostrophic":
        words += [*(f"model.{each}" for each in SMALL_OCEAN), "observation.count=20"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FILTERBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield request.param, fb.load_scenario(request.param, *words)


@pytest.mark.parametrize("name", sorted(registered("filter")))
def test_the_pair_runs_or_is_refused(scenario, name):
    scenario_name, scenario = scenario
    method = fb.load_filter(name, scenario_name)
    for key, most in {"members": 24, "spin_up": 20, "horizon": 44}.items():
        if hasattr(method, key):
            setattr(method, key, most if key == "members" else min(getattr(method, key), most))
    refusing, reason = REFUSED.get(name, ((), ""))
    if scenario_name in refusing:
        with pytest.raises(fb.Refusal, match=reason):
            fb.compare(scenario, [method], runs=1)
    else:
        result = fb.compare(scenario, [method], runs=1)
        assert np.isfinite([result.beeq, result.rmse, result.spread, result.crps]).all()
