"""A twin scenario's readings as rows of the plain format."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from filterbench.io.times import spelled_time
from filterbench.numerics.arrays import Array
from filterbench.scenarios.base import Scenario

from ..ctm import RoadSensors
from ..ctm.base import RoadModel

_QUANTITIES = ("density", "speed", "flow", "speed")  # By a sensor's kind. The last is a probe's.


def twin_wiring(scenario: Scenario) -> dict[str, Any]:
    """The `stations`' names and the `interval` (s) under which a twin's readings are written.

    On a road, each sensor also has its quantity, and its home: the first sensor at its place, whose
    name it shares unless that station has such a sensor already.
    """
    model, sensors = scenario.model, scenario.observation
    wiring: dict[str, Any] = {"stations": [f"s{k}" for k in range(len(sensors.positions))]}
    wiring["interval"] = model.step_seconds if isinstance(model, RoadModel) else 1.0
    if isinstance(sensors, RoadSensors):
        quantities = [_QUANTITIES[kind] for kind in sensors.kinds]
        homes, taken = list(range(len(quantities))), set[tuple[int, str]]()
        first: dict[int, int] = {}
        for k, cell in enumerate(sensors.cells[: sensors.fixed].tolist()):
            if (own := (first.setdefault(cell, k), quantities[k])) not in taken:
                homes[k] = own[0]
                taken.add(own)
        wiring |= {"quantities": quantities, "homes": homes}
    return wiring


def twin_reading(wiring: Mapping[str, Any], values: Mapping[str, Array]) -> Array:
    """One interval's reading, from each quantity's values (stations,).

    Files and checkpoints of earlier releases have a station for every sensor.
    """
    own = np.fmax.reduce([values[name] for name in _QUANTITIES])
    if "homes" not in wiring:
        return np.asarray(own)
    places = enumerate(zip(wiring["quantities"], wiring["homes"], strict=True))
    return np.array([np.fmax(*values[name][[k, home]]) for k, (name, home) in places])


def plain_rows(
    scenario: Scenario, readings: Array, start: float, absolute: bool
) -> Iterator[list[Any]]:
    """The header, and then a row for each station and interval that has a reading."""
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
    measures, homes = list(dict.fromkeys(columns)), wiring.get("homes", range(len(columns)))
    yield ["time", "station", "position_km" if on_road else "position", *extras, *measures]
    for step, reading in enumerate(readings.clip(0) if on_road else readings):
        time = spelled_time(start + step * wiring["interval"], absolute)
        stations: dict[int, dict[str, str]] = {}
        for k in np.flatnonzero(np.isfinite(reading)):
            stations.setdefault(homes[k], {})[columns[k]] = f"{reading[k]:.7g}"
        for home, values in stations.items():
            place = f"{positions[home]:.4f}" if np.isfinite(positions[home]) else ""
            about = [time, wiring["stations"][home], place, *(e[home] for e in extras.values())]
            yield [*about, *(values.get(name, "") for name in measures)]
