"""A seed gives the same trial, bit for bit, whatever the processor and the kernel cache."""

import pandas as pd
import pytest

from support import weeks
from support.processors import OTHERS, trial_bits

LORENZ96 = ["lorenz96 steps=30 model.noise_sd=0.1"]
THE_REST = [
    # The C library's logarithm differs in only one draw of 10,000.
    "lorenz96_laplace steps=5000 scenario.reference_members=1",
    "lorenz96 steps=500 observation.error=lognormal observation.sigma=0.3",
    "lorenz96 steps=500 observation.error=student",
    "lorenz96 steps=30 observation.correlation=0.7",
    "lorenz96 steps=30 observation.correlation=-0.93 observation.stride=3 observation.sigma=0.3",
    "linear steps=30 observation.covariance=[[3,1,1,1],[1,2,1,1],[1,1,5,1],[1,1,1,7]]",
    "lorenz96 steps=30 observation.operator=tanh",
    "angles",
    "growth",
    "stochastic_volatility",
    "bearings_only",
    "epidemic",
    "lorenz96_arctan steps=3 scenario.reference_members=9",
    "lorenz96_sparse steps=30",
    "lorenz96_two_scale steps=5 scenario.reference_members=9",
    "lorenz96_two_scale_truncated steps=5 scenario.reference_members=9",
    "lorenz63 steps=20",
    "kuramoto_sivashinsky steps=20",
    "kuramoto_sivashinsky steps=5 model.size=75 model.length=50",
    "quasi_geostrophic steps=3 model.spin_up=50 model.sample_interval=5 model.samples=20 "
    "scenario.reference_members=3",
    "linear steps=30",
    "linear steps=30 model.size=37",
    "i155_high",
    "i155_medium",
    "i155_total",
    "network",
    "nasch steps=60",
]


@pytest.mark.slow
def test_lorenz96_on_a_processor_with_no_vectors_and_no_fused_product(tmp_path):
    here = trial_bits(LORENZ96, tmp_path / "here")
    assert trial_bits(LORENZ96, tmp_path / "plain", "plain") == here


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("kernels")


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corridor")
    past, today = weeks.days(0, 3), weeks.days(3.25, 0.2, seed=1)
    past.to_csv(folder / "past.csv", index=False)
    today.to_csv(folder / "today.csv", index=False)
    ramps = pd.concat([past, today]).query("position_km < 5")[["time", "station", "flow_vph"]]
    ramps["position_km"] = 2.2 + ramps.station.str[1:].astype(int) / 10
    ramps.assign(kind="on", flow_vph=ramps.flow_vph / 9).to_csv(folder / "ramps.csv", index=False)
    corridor = f"corridor detectors.file={folder}/today.csv"
    return [
        *LORENZ96,
        *THE_REST,
        corridor,
        f"{corridor} detectors.ramps_file={folder}/ramps.csv",
        f"{corridor} detectors.history={folder}/past.csv",
    ]


@pytest.fixture(scope="module")
def cold(cases, cache):
    return trial_bits(cases, cache)


@pytest.mark.slow
@pytest.mark.xdist_group("processors")
class TestEveryModel:
    def test_with_a_warm_cache(self, cases, cold, cache):
        assert trial_bits(cases, cache) == cold

    @pytest.mark.parametrize("processor", OTHERS)
    def test_on_another_processor(self, cases, cold, tmp_path, processor):
        assert trial_bits(cases, tmp_path / processor, processor) == cold
