"""netCDF and xarray by the CF conventions, from a file and from memory alike."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import filterbench as fb
from filterbench.io.series.loading import load_series
from filterbench.io.series.options import SeriesOptions

NAN = np.nan
HOURS = ("time", np.arange(4), {"units": "hours since 2020-01-01"})


@pytest.fixture(params=["file", "opened", "raw"])
def read(request, tmp_path):
    def read(variables, **options):
        data = xr.Dataset(variables)
        if request.param != "raw":
            data.to_netcdf(path := tmp_path / "d.nc", engine="h5netcdf")
            data = (
                path if request.param == "file" else xr.load_dataset(path, decode_timedelta=False)
            )
        read.found = load_series(data, options=SeriesOptions(**options))
        return read.found.readings.T.squeeze().tolist()

    read.how = request.param
    return read


PACKED = {"scale_factor": np.float32(0.5), "add_offset": np.float32(10)}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("kind", "lost", "attributes"),
    [
        ("i2", -32767, {}),
        ("u2", 65535, {}),
        ("i4", -2147483647, {}),
        ("f4", 9.969209968386869e36, {}),
        ("i2", -32767, PACKED),
        ("i2", -1, PACKED | {"_FillValue": np.int16(-1)}),
        ("f4", -999.9, {"missing_value": -999.9}),
        ("f8", -999.9, {"missing_value": np.float32(-999.9)}),
        ("f4", -999, {"missing_value": "-999.0"}),
        ("i2", -9, {"missing_value": np.array([-8, -9], "i2")}),
        ("i2", -218, PACKED | {"missing_value": -99.0}),
        ("f4", 51, {"valid_range": [0, 50]}),
        ("f4", -1, {"valid_min": 2}),
        ("i2", 9, PACKED | {"valid_max": np.int16(8)}),
        ("i2", 9, PACKED | {"valid_range": np.array([11, 14], "f4")}),
    ],
)
def test_a_value_that_is_no_data(read, kind, lost, attributes):
    found = read({"level": ("time", np.array([2, 4, lost, 8], kind), attributes), "time": HOURS})
    right = [11, 12, NAN, 14] if "scale_factor" in attributes else [2, 4, NAN, 8]
    assert found == pytest.approx(right, nan_ok=True)


def test_bytes_and_variables_with_their_own_fill_have_no_default(read):
    assert read({"a": ("time", np.array([1, -127], "i1"))}) == [1, -127]
    own = {"_FillValue": np.int16(-1)}
    assert read({"a": ("time", np.array([1, -32767], "i2"), own)}) == [1, -32767]


@pytest.mark.parametrize(
    ("codes", "attributes"),
    [
        ([1, 3, 4, 1], {"flag_values": [1, 3, 4], "flag_meanings": "PASS SUSPECT FAIL"}),
        ([0, 1, 3, 0], {"flag_masks": [1, 2], "flag_meanings": "suspect sensor_failure"}),
    ],
)
def test_flags_are_obeyed_and_are_no_sensors(read, codes, attributes):
    variables = {
        "temp": ("time", [1.0, 2, 45, 4], {"ancillary_variables": "qc error"}),
        "qc": ("time", np.array(codes, "i1"), attributes),
        "error": ("time", [0.1] * 4),
    }
    assert read(variables | {"time": HOURS}) == pytest.approx([1, 2, NAN, 4], nan_ok=True)
    assert any("flags as suspect are used" in note for note in read.found.notes)


NAMES = {
    "name": ("station", ["north", "south"], {"cf_role": "timeseries_id"}),
    "lat": ("station", [1.0, 2]),
}
SINCE, ROWS = {"units": "days since 2020-01-01"}, [[1, 2, NAN], [NAN, 3, 4]]


@pytest.mark.parametrize(
    "layout",
    [
        {"level": (("station", "time"), ROWS), "time": ("time", [0, 1, 2], SINCE)},
        {
            "level": (("station", "obs"), [[1.0, 2], [3, 4]]),
            "time": (("station", "obs"), [[0, 1], [1, 2]], SINCE),
        },
        {
            "level": ("obs", [1.0, 2, 3, 4]),
            "time": ("obs", [0, 1, 1, 2], SINCE),
            "rows": ("station", [2, 2], {"sample_dimension": "obs"}),
        },
        {
            "level": ("obs", [1.0, 3, 2, 4]),
            "time": ("obs", [0, 1, 1, 2], SINCE),
            "index": ("obs", [0, 1, 0, 1], {"instance_dimension": "station"}),
        },
    ],
    ids=["orthogonal", "incomplete", "contiguous", "indexed"],
)
def test_the_layouts_of_stations(read, layout):
    np.testing.assert_array_equal(read(NAMES | layout), ROWS)
    assert read.found.sensor_names == ["north", "south"]


def test_one_station_on_a_grid_of_one_point(read):
    variables = {
        name: (("time", "lat", "lon"), np.full((4, 1, 1), k)) for k, name in enumerate("abc")
    }
    assert read(variables | {"time": HOURS}, columns=["c", "a"]) == [[2] * 4, [0] * 4]


def test_a_coordinate_in_units_of_time_is_the_time_only_if_no_other_is(read):
    period, values = ("period", [5, 10], {"units": "seconds"}), [[1, 2, 3], [4, 5, 6]]
    dated = {"energy": (("period", "t"), values), "period": period, "t": ("t", [0, 1, 2], SINCE)}
    assert read(dated) == values
    lead = {"energy": (("site", "lead"), values), "lead": ("lead", [0, 6, 18], {"units": "hours"})}
    np.testing.assert_array_equal(read(lead), [[1, 2, NAN, 3], [4, 5, NAN, 6]])


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_the_middles_of_months(read, calendar):
    time = "time", [15.5, 45, 74.5, 135.5], {"units": "days since 2019-01-01", "calendar": calendar}
    if calendar != "standard" and read.how == "opened":
        pytest.importorskip("cftime")
    assert read({"a": ("time", [1, 2, 3, 5]), "time": time}) == pytest.approx(
        [1, 2, 3, NAN, 5], nan_ok=True
    )


@pytest.mark.parametrize(
    ("first", "step", "unit"), [(15_000, 1 / 24, "days"), (1.6e9, 900, "seconds")]
)
def test_times_in_single_precision(read, first, step, unit):
    kept = np.delete(np.arange(60), 7)
    time = "time", (first + step * kept).astype("f4"), {"units": f"{unit} since 1970-01-01"}
    assert np.flatnonzero(np.isnan(read({"a": ("time", kept), "time": time}))).tolist() == [7]


class TestTruth:
    field = xr.DataArray(
        np.arange(18.0).reshape(3, 2, 3),
        {"time": [1, 2, 3], "lat": [10.1, 20.1], "lon": [-10.0, 0, 10]},
    )

    @pytest.mark.parametrize(
        "stored",
        [
            lambda f: f.transpose("lon", "time", "lat"),
            lambda f: f[:, ::-1].assign_coords(lat=f.lat[::-1].values.astype("f4")),
            lambda f: f.assign_coords(lon=f.lon % 360).sortby("lon").rename(lon="longitude"),
        ],
    )
    def test_it_is_matched_by_names_and_coordinates(self, stored):
        found = load_series(self.field, stored(self.field))
        np.testing.assert_array_equal(found.truth[1:], found.readings)

    def test_a_shifted_grid_is_refused_and_other_dimensions_are_noted(self):
        with pytest.raises(fb.InputError, match="has no lon -10"):
            load_series(self.field, self.field.assign_coords(lon=[0.0, 10, 20]))
        notes = load_series(self.field, self.field.rename(lat="y", lon="x")).notes
        assert any("(y, x) and the readings' (lat, lon) differ" in note for note in notes)


def test_every_coordinate_of_a_result_has_a_long_name(command):
    assert command("scenario=i155_high steps=50 runs=1 out=a").code == 0
    (file,) = Path("a").glob("*.nc")
    assert all(each.attrs.get("long_name") for each in xr.load_dataset(file).coords.values())
