import pandas as pd
import pytest


@pytest.mark.slow
def test_a_launcher_finds_the_traffic_configs(command):
    assert command("hydra/launcher=joblib workers=1 runs=1 steps=5 out=a").code == 0
    assert list(pd.read_csv("a/summary.csv").scenario) == ["i155_high"]
