"""A twin scenario's readings as rows of the plain format."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from filterbench.io.times import spelled_time
from filterbench.numerics.arrays import Array
from filterbench.scenarios.base import Scenario

from ..ctm import RoadSensors
from ..ctm.base import RoadModel


def twin_wiring(scenario: Scenario) -> dict[str, Any]:
    """The `stations`' names and the `interval` (s) under which a twin's readings are written."""
    model, count = scenario.model, len(scenario.observation.positions)
    interval = model.step_seconds if isinstance(model, RoadModel) else 1.0
    return {"stations": [f"s{index}" for index in range(count)], "interval": interval}


def plain_rows(
    scenario: Scenario, readings: Array, start: float, absolute: bool
) -> Iterator[list[Any]]:
    """The header, and then a row for each sensor and interval that has a reading."""
    sensors, wiring = scenario.observation, twin_wiring(scenario)
    positions = sensors.positions
    if positions.ndim > 1:  # The format has room for one coordinate.
        positions = np.full(len(positions), np.nan)
    on_road = isinstance(sensors, RoadSensors)
    columns, extras = (
        sensors.plain_format()
        if isinstance(sensors, RoadSensors)
        else (["value"] * len(positions), {})
    )
    measures = list(dict.fromkeys(columns))
    yield ["time", "station", "position_km" if on_road else "position", *extras, *measures]
    for step, reading in enumerate(readings.clip(0) if on_road else readings):
        time = spelled_time(start + step * wiring["interval"], absolute)
        for k in np.flatnonzero(np.isfinite(reading)):
            values = [f"{reading[k]:.7g}" * (name == columns[k]) for name in measures]
            place = f"{positions[k]:.4f}" if np.isfinite(positions[k]) else ""
            yield [time, wiring["stations"][k], place, *(e[k] for e in extras.values()), *values]
