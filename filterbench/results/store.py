"""Result files: one netCDF file for each job."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import xarray as xr

from ..errors import DamagedFile, InputError, NewerFormat
from ..io.integrity import check_intact, with_digest
from ..io.netcdf import file_attributes, from_netcdf, to_netcdf
from ..io.storage import write_atomically
from .layout import FORMAT_VERSION, with_our_epoch
from .result import Result


def write_result(path: Path, dataset: xr.Dataset) -> None:
    """Store a job. The file is built in memory, since HDF5 does not survive a full disk."""
    write_atomically(path, with_digest(to_netcdf(dataset)))


def read_result(path: Path) -> Result:
    """Load a job. Raises `DamagedFile` or `NewerFormat`."""
    try:
        check_intact(path.read_bytes(), path)
        version = int(file_attributes(path)["format_version"])
        if version <= FORMAT_VERSION:
            result = Result(with_our_epoch(from_netcdf(path)))
            _ = result.config, result.overrides, result.swept, result.context, result.status
            return result
    except DamagedFile:
        raise
    except Exception as error:  # HDF5 reports damage as almost any kind of error.
        raise DamagedFile(f"{path} is damaged, or is no filterbench result") from error
    raise NewerFormat(path, version, FORMAT_VERSION)


def read_results(
    folders: Iterable[str | os.PathLike[str]],
    warn: Callable[[str], None],
    known: Mapping[Path, Result] | None = None,
) -> list[Result]:
    """Every job in the folders, once. A damaged file is named to `warn`, and skipped.

    `known` results are in memory already, and their files are not read.
    """
    results: dict[tuple[str, str], Result] = {}
    for folder in (Path(each).expanduser() for each in folders):
        paths = [folder] if folder.is_file() else sorted(folder.glob("*.nc"))
        if not paths:
            problem = "holds no results (*.nc)" if folder.is_dir() else "does not exist"
            raise InputError(f"{folder} {problem}")
        for path in paths:
            try:
                result = (known or {}).get(path) or read_result(path)
            except DamagedFile as error:
                warn(f"{error}: skipped")
                continue
            # A job that is in two folders counts once, and a success beats a failure.
            key = (result.dataset.attrs["config"] + path.name, result.dataset.attrs["code"])
            if key not in results or results[key].status == "failed":
                results[key] = result
    if not results:
        raise InputError("no result could be read")
    return sorted(results.values(), key=lambda result: result.context.get("order", 0))
