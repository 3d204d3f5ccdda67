"""Files of every released format still open, whole. Those in formats/ are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pytest

import filterbench as fb
from filterbench.filters import MultipleModelEnKF
from filterbench.models import CellTransmission, RoadSensors

FORMATS = Path(__file__).parents[1] / "formats"


def session():
    """What the stored checkpoints are of."""
    links = {name: {"length_km": 1, "lanes": 2} for name in "ab"}
    road = {
        "links": links,
        "bridges": {"B": {"link": "b", "class": "msc_steel", "distance_km": 15}},
    }
    model = CellTransmission(road=road, quake={"time_min": 0, "magnitude": 7.5})
    return fb.Live(MultipleModelEnKF(members=8), model, RoadSensors(model, density_at=[0.5, 2]))


@pytest.mark.parametrize("folder", sorted(FORMATS.iterdir()), ids=lambda folder: folder.name)
class TestVersion:
    def test_results(self, folder, command):
        expected, results = json.loads((folder / "sums.json").read_text()), fb.open_results(folder)
        assert {name: float(results[name].sum()) for name in expected} == pytest.approx(expected)
        assert command("report", folder, "--out", "again").code == 0

    def test_checkpoint(self, folder):
        live = session()
        live.restore(folder / "checkpoint.npz")
        stored, estimate = json.loads((folder / "estimate.json").read_text()), live.estimate()
        assert {key: estimate[key] for key in stored} == stored
        live.update([30, 20])
        assert live.step == 4
        assert np.isfinite(live.belief.ensemble).all()
