"""The marks that verdicts get against a simulator's bridges."""

import json

import numpy as np
import pandas as pd
import pytest

from filterbench.models.traffic.sumo.marking import marks


def test_marks_are_those_counted_by_hand(tmp_path):
    minutes = np.arange(1, 21)
    loses = {"minutes_since_loss": np.where(minutes > 5, minutes - 5, np.nan)}
    loses["verdict"] = np.where(minutes > 5, "restricted", "open")
    rows = [{"bridge": "A", **loses}, *({"bridge": name, "verdict": "open"} for name in "BC")]
    truth = pd.concat(pd.DataFrame({"time": minutes, **each}) for each in rows)
    truth = truth.assign(flow_vph=2000, reached=True, lanes_open=1)
    truth.to_csv(tmp_path / "bridge_truth.csv", index=False)
    case = {"bridges": [{"cell": cell} for cell in (4, 6, 8)], "road": {"on_ramps": []}}
    case["stations"] = [{"cell": 9, "fault": None}]
    (tmp_path / "case.json").write_text(json.dumps(case))

    said = {"verdict": np.full((20, 3), "open", object), "reason": np.full((20, 3), "", object)}
    said["verdict"][8:19, 0] = "restricted"  # From the loss's 4th minute, and not in its last.
    said["verdict"][10:13, 1:] = "restricted"
    said["reason"][:, 1] = "one of these, with no station between them: A, B; queue upstream"
    capacity = np.full((20, 3), 2100.0)
    capacity[18] = 2600
    said |= {"capacity_vph": capacity, "capacity_low": capacity - 200}
    said["probability"] = np.array([[0.95, 0.5, 0.95]] * 20)
    said["capacity_high"] = capacity + 200

    assert marks(tmp_path, said.__getitem__, 0.5) == {
        "loss_minutes": 6,
        "right_minutes": 5,
        "right_and_close_minutes": 4,
        "other_minutes": 40,
        "false_minutes": 3,
        "sure_minutes": 14,
        "sure_and_wrong_minutes": 3,
        "measured_minutes": 5,
        "covered_minutes": 4,
        "verdict_delay": 4,
        "capacity_error": pytest.approx((4 * 100 + 600) / 5),
    }


def test_without_sumo_the_study_says_how_to_install_it(command, monkeypatch, tmp_path):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path / "empty"))
    monkeypatch.setattr("filterbench.models.traffic.sumo.simulation.sumo_version", lambda: None)
    done = command("study=closures")
    assert done.code == 2
    assert "pip install '.[sumo]'" in done.err
