"""A seed gives the same trial, bit for bit, whatever the processor and the kernel cache."""

import pytest

from support.processors import OTHERS, trial_bits

LORENZ96 = ["lorenz96 steps=30 model.noise_sd=0.1"]
THE_REST = [
    # The C library's logarithm differs in only one draw of 10,000.
    "lorenz96_laplace steps=5000 scenario.reference_members=1",
    "lorenz96 steps=500 observation.error=lognormal observation.sigma=0.3",
    "lorenz96 steps=500 observation.error=student",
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


def test_lorenz96_on_a_processor_with_no_vectors_and_no_fused_product(tmp_path):
    here = trial_bits(LORENZ96, tmp_path / "here")
    assert trial_bits(LORENZ96, tmp_path / "plain", "plain") == here


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("kernels")


@pytest.fixture(scope="module")
def cold(cache):
    return trial_bits(LORENZ96 + THE_REST, cache)


@pytest.mark.slow
@pytest.mark.xdist_group("processors")
class TestEveryModel:
    def test_with_a_warm_cache(self, cold, cache):
        assert trial_bits(LORENZ96 + THE_REST, cache) == cold

    @pytest.mark.parametrize("processor", OTHERS)
    def test_on_another_processor(self, cold, tmp_path, processor):
        assert trial_bits(LORENZ96 + THE_REST, tmp_path / processor, processor) == cold
