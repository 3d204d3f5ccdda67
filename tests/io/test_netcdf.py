"""Our netCDF files against xarray's: each side reads what the other wrote."""

import h5py
import numpy as np
import pytest
import xarray as xr

from filterbench.errors import InputError
from filterbench.io.netcdf import from_netcdf, to_netcdf
from support import rng

USUAL = xr.Dataset(
    {
        "score": ("run", [1.5, np.nan], {"units": "m²", "long_name": ""}),
        "field": (("run", "step", "cell"), rng().random((2, 3, 5000), np.float32)),
        "count": (("run", "site"), [[1, 2], [3, 4]], {"range": [1, 4]}),
        "reason": ("run", ["", "überlaufen"]),
        "zone": "UTC",
        "one": 0.25,
    },
    {
        "run": [0, 1],
        "site": ["a", "β"],
        "time": ("step", [0.0, 0.5, 1.0], {"units": "s"}),
        "gappy": ("step", [0.0, np.nan, 1.0]),
        "ends": (("step", "bound"), np.ones((3, 2))),
    },
    {"seed": 3, "interval": 0.5, "title": "ε", "code": ""},
)
UNUSUAL = {
    "flags": USUAL.assign(flag=("run", [True, False])),
    "empty": USUAL.assign(none=(("run", "nothing"), np.ones((2, 0)))),
    "complex": USUAL.assign(wave=("run", [1j, 2 + 0j])).assign_attrs(pole=1 - 1j),
    "lists of text": USUAL.assign(n=("run", [1, 2], {"of": ["a", "β"]})).assign_attrs(a=["x", ""]),
    "namesake": USUAL.assign_coords(cell=(("run", "cell"), np.ones((2, 5000)))),
}


@pytest.mark.parametrize("dataset", [USUAL, *UNUSUAL.values()], ids=["usual", *UNUSUAL])
def test_xarray_reads_what_we_write_and_so_do_we(dataset, tmp_path):
    (path := tmp_path / "a.nc").write_bytes(to_netcdf(dataset))
    for read in xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False), from_netcdf(path):
        xr.testing.assert_identical(read, dataset)
        assert all(read[name].dtype.kind == dataset[name].dtype.kind for name in dataset)
        assert read.field.dtype == np.float32


@pytest.mark.parametrize(
    ("dataset", "name"),
    [
        (USUAL.assign(mixed=("run", np.array([1j, "a"], object))), "variable 'mixed'"),
        (USUAL.assign_attrs(nothing=None), "attribute 'nothing'"),
    ],
)
def test_what_cannot_be_stored_is_refused_by_name(dataset, name):
    with pytest.raises(InputError, match=name):
        to_netcdf(dataset)


def test_we_read_what_xarray_writes(tmp_path):
    USUAL.to_netcdf(path := tmp_path / "a.nc", engine="h5netcdf")
    xr.testing.assert_identical(from_netcdf(path), USUAL)


def test_large_data_are_compressed_and_a_flipped_bit_is_an_error(tmp_path):
    content = bytearray(to_netcdf(USUAL))
    (path := tmp_path / "a.nc").write_bytes(content)
    with h5py.File(path) as file:
        assert (file["field"].compression, file["score"].compression) == ("gzip", None)
        assert "_FillValue" not in file["time"].attrs
        content[file["score"].id.get_chunk_info(0).byte_offset] ^= 1
    path.write_bytes(content)
    with pytest.raises(OSError, match=r"filter returned failure|checksum"):
        from_netcdf(path)
