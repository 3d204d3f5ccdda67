"""A twin scenario's readings as rows of the plain format."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..scenarios.base import Scenario
from .times import spelled_time


def plain_rows(
    scenario: Scenario, readings: Array, start: float, absolute: bool
) -> Iterator[list[Any]]:
    """The header, and then a row for each sensor and interval that has a reading."""
    sensors: Any = scenario.observation
    wiring, positions = scenario.wiring(), sensors.positions
    on_road = hasattr(sensors, "plain_format")
    columns, extras = sensors.plain_format() if on_road else (["value"] * len(positions), {})
    measures = list(dict.fromkeys(columns))
    yield ["time", "station", "position_km" if on_road else "position", *extras, *measures]
    for step, reading in enumerate(readings.clip(0) if on_road else readings):
        time = spelled_time(start + step * wiring["interval"], absolute)
        for k in np.flatnonzero(np.isfinite(reading)):
            values = [f"{reading[k]:.7g}" * (name == columns[k]) for name in measures]
            place = f"{positions[k]:.4f}" if np.isfinite(positions[k]) else ""
            yield [time, wiring["stations"][k], place, *(e[k] for e in extras.values()), *values]
