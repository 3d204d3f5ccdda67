"""Readings summed to five minutes, and as speeds alone."""

import numpy as np
import pandas as pd

from filterbench.models.traffic.sumo.forms import files_in_form
from filterbench.models.traffic.sumo.outputs import moment
from filterbench.models.traffic.sumo.stories import draw_story


def test_five_minutes_sum_the_counts_and_weigh_the_speeds(tmp_path):
    times = [moment(30 * k).isoformat() for k in range(20)]
    counts, speeds = [1, 3] * 5 + [0] * 10, [100, 60] * 5 + [np.nan] * 10
    rows = pd.DataFrame({"time": times, "position_km": 1.0, "speed_kmh": speeds})
    rows.assign(density_vpkm=counts).to_csv(tmp_path / "truth.csv", index=False)
    rows = rows.assign(station="s01", lanes=2, direction="increasing", count=counts)
    rows = rows.assign(occupancy_pct=counts).drop([0, 1])  # Missing rows do not lower the count.
    rows.to_csv(tmp_path / "readings.csv", index=False)

    case = draw_story("night", 0)
    readings, truth = map(pd.read_csv, files_in_form(case, tmp_path, "five_minutes"))
    assert list(readings["time"]) == list(truth["time"]) == times[::10]
    np.testing.assert_array_equal(
        readings[["count", "occupancy_pct", "speed_kmh"]], [[20, 2, 70], [0, 0, np.nan]]
    )
    np.testing.assert_array_equal(truth[["density_vpkm", "speed_kmh"]], [[2, 70], [0, np.nan]])
    for form, length in ("speeds", 18), ("five_minute_speeds", 2):
        alone = pd.read_csv(files_in_form(case, tmp_path, form)[0])
        assert len(alone) == length
        assert set(readings) - set(alone) == {"count", "occupancy_pct"}
