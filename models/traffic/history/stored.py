"""A calibration as a netCDF file: what was learnt, and the readings that it was learnt from."""

import json
from pathlib import Path

import xarray as xr

from filterbench.errors import DamagedFile, NewerFormat
from filterbench.results.store import write_result

from .past import Past

FORMAT_VERSION = 1
_KIND, _HDF5_MARK = "filterbench calibration", b"\x89HDF"
_UNITS = {"flow": "veh/h", "speed": "km/h", "occupancy": "1", "density": "veh/km", "lanes": "1"}


def is_calibration(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_HDF5_MARK)) == _HDF5_MARK


def write_calibration(path: Path, past: Past, learnt: xr.Dataset) -> None:
    """`learnt` has the past's stations as its `station`."""
    stored = learnt.reindex(station=list(past.stations.index)).assign_coords(
        seconds=("row", past.seconds, {"long_name": "start of the interval, in s since 1970"})
    )
    for name, values in past.values.items():
        stored[f"read_{name}"] = ("row", "station"), values, {"units": _UNITS[name]}
    for column, listed in past.stations.items():
        stored[f"listed_{column}"] = "station", listed.to_numpy(float)
    stored["listed_position"].attrs["units"] = "km"
    stored.attrs |= {"kind": _KIND, "format_version": FORMAT_VERSION, "interval": past.interval}
    stored.attrs |= {"absolute": int(past.absolute), "position_column": past.position_column}
    stored.attrs["direction"] = past.direction or ""
    stored.attrs["offsets"] = json.dumps(past.offsets)
    write_result(path, stored)


def read_calibration(path: Path) -> Past:
    try:
        stored = xr.load_dataset(path, engine="h5netcdf")
        attrs, version = stored.attrs, int(stored.attrs["format_version"])
        if attrs["kind"] != _KIND:
            raise ValueError(attrs["kind"])
        if version <= FORMAT_VERSION:
            values = {name: each.to_numpy() for name, each in _named("read_", stored).items()}
            stations = xr.Dataset(_named("listed_", stored)).to_dataframe()
            about = bool(attrs["absolute"]), float(attrs["interval"]), stations, values
            ends = attrs["direction"] or None, attrs["position_column"]
            offsets = tuple(map(tuple, json.loads(attrs["offsets"])))
            return Past(stored["seconds"].to_numpy(), *about, *ends, offsets)
    except Exception as error:  # HDF5 reports damage as almost any kind of error.
        raise DamagedFile(f"{path} is damaged, or is no filterbench calibration") from error
    raise NewerFormat(path, version, FORMAT_VERSION)


def _named(prefix: str, stored: xr.Dataset) -> dict[str, xr.DataArray]:
    names = (name for name in map(str, stored.data_vars) if name.startswith(prefix))
    return {name.removeprefix(prefix): stored[name] for name in names}
