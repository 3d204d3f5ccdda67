"""Real dates and positions in results, by the Climate and Forecast (CF) conventions."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.interfaces import Model
from ..scenarios.base import Scenario

CONVENTIONS = "CF-1.11"
# One epoch for all files lets jobs of different days be joined.
_DATES = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
#: Its dimensions, values and attributes.
Coordinate = tuple[tuple[str, ...], Array, dict[str, str]]


class Signs(Protocol):
    def dates(self, model: Model, steps: int) -> tuple[Array, str]:
        """Each time (steps + 1,) in seconds since 1970, and the name of the readings' clock.

        They are UTC; or if that name is empty, by a local clock of an unknown zone.
        """

    def places(self, model: Model) -> Mapping[str, Coordinate]:
        """Further coordinates by name. The dimension `bound` is of a cell's two ends."""

    def plain(self) -> dict[str, Any]:
        """What pictures need of it, which results keep as `signposts` in their context."""


@runtime_checkable
class Signposted(Protocol):
    """A scenario whose readings came with dates, positions and names of their own."""

    def signposts(self) -> Signs: ...


def storable_text(text: object) -> str:
    """A user's text, with what HDF5 cannot hold spelled out."""
    return str(text).encode(errors="backslashreplace").decode().replace("\0", "\\0")


def global_attributes(config: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, str]:
    return {
        "Conventions": CONVENTIONS,
        "title": storable_text(f"{config['filter']['name']} on {config['scenario']['name']}"),
        "source": "filterbench",
        "history": storable_text(context.get("command", "made in Python")),
    }


def real_coordinates(scenario: Scenario) -> dict[str, xr.Variable]:
    if not isinstance(scenario, Signposted):
        return {}
    signs = scenario.signposts()
    ends, clock = signs.dates(scenario.model, scenario.steps)
    about = {"standard_name": "time", "long_name": "end of the interval", "axis": "T"}
    about |= {"bounds": "datetime_bounds", "time_zone": "UTC" if clock else "local, unknown"}
    about |= {"readings_time_zone": clock} if clock else {}
    bounds = np.column_stack([np.append(ends[0], ends[:-1]), ends])
    found = {
        "datetime": xr.Variable("step", ends, _DATES | about),
        "datetime_bounds": xr.Variable(("step", "bound"), bounds),
    }
    for name, (dims, values, attrs) in signs.places(scenario.model).items():
        is_text = values.dtype.kind == "U"
        found[name] = xr.Variable(dims, [*map(storable_text, values)] if is_text else values, attrs)
    return found


def with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """With its dates as datetime64. Nothing else is decoded, so durations stay numbers."""
    if "datetime" not in dataset.coords:
        return dataset
    stored = {name: dataset.variables[name] for name in ("datetime", "datetime_bounds")}
    return dataset.assign_coords(xr.decode_cf(xr.Dataset(stored)).load().variables)
