import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.series.loading import load_series
from filterbench.io.series.options import SeriesOptions

N = np.nan


@pytest.fixture
def load(tmp_path):
    """Loads text as the content of a file, and anything else as it is."""

    def saved(name, data):
        if not isinstance(data, str | bytes):
            return data
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / name

    def run(readings, truth=None, **options):
        return load_series(
            saved("y.csv", readings), saved("x.csv", truth), SeriesOptions(**options)
        )

    return run


def every_shape(values, folder):
    """The same series in each supported form, with the settings that it needs."""
    steps, sensors = values.shape
    frame = pd.DataFrame(values, columns=[f"s{i}" for i in range(sensors)])
    stepped = frame.set_axis(pd.RangeIndex(1, steps + 1, name="step"))
    timed = frame.set_axis(pd.Index(7 + 0.05 * np.arange(steps), name="time"))
    dated = frame.set_axis(pd.date_range("2024-02-28", periods=steps, freq="6h"))
    labelled = xr.DataArray(values, {"time": dated.index}, ("time", "sensor"), "y")
    path = folder / "series"
    for data in (
        values,
        np.ma.array(np.nan_to_num(values), mask=np.isnan(values)),
        [[None if np.isnan(value) else value for value in row] for row in values],
        frame,
        frame.astype("Float64"),
        frame.to_records(index=False),
        stepped,
        timed.reset_index(),
        dated.tz_localize("UTC"),
        labelled.T,
        labelled.assign_coords(time=dated.index.tz_localize("CET")),
        stepped.to_xarray(),
    ):
        yield data, {}
    for content in (
        frame.to_csv().encode(),
        frame.to_csv(index=False).encode("utf-8-sig"),
        frame.to_csv(index=False, header=False, na_rep="NA").encode(),
        stepped[::-1].to_csv(sep="\t").encode("utf-16"),
        timed.to_csv(sep=";", decimal=",").encode(),
        stepped.to_csv(decimal=",").encode(),
        gzip.compress(dated.to_csv(lineterminator="\r\n").encode()),
    ):
        path.write_bytes(content)
        yield path, {}
    stepped.fillna(-999).to_csv(path)
    yield str(path), {"missing_value": -999}
    for header in ("", " ".join(frame.columns)):
        np.savetxt(path, values, header=header)
        yield path, {}
    for engine in ("scipy", "h5netcdf"):
        labelled.T.to_netcdf(path, engine=engine)
        yield path, {}
    np.save(folder / "series.npy", values)
    yield folder / "series.npy", {}
    dated.to_excel(folder / "series.xlsx")
    yield folder / "series.xlsx", {}


@settings(max_examples=10)
@given(st.integers(1, 9), st.integers(1, 4), st.integers(0, 1000))
def test_every_shape_gives_the_same_numbers(tmp_path_factory, steps, sensors, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(steps, sensors)) * 10.0 ** rng.integers(-9, 7, (steps, sensors))
    values.flat[1:] = np.where(rng.random(values.size - 1) < 0.3, N, values.flat[1:])
    for data, options in every_shape(values, tmp_path_factory.mktemp("shapes")):
        found = load_series(data, None, SeriesOptions(**options)).readings
        assert found.dtype == np.float64
        assert found.shape == values.shape
        assert not np.shares_memory(found, values)
        # A workbook is written with 16 digits.
        np.testing.assert_allclose(found, values, rtol=1e-15 * str(data).endswith("xlsx"))


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        ("level\n1\n\n3\n", {}, [[1], [N], [3]]),
        ("water level\r\r\n1\r\r\n2\r\r\n", {}, [[1], [2]]),
        ("a,b\n1,2\n\n,\n#N/A,null\n3,4\n", {}, [[1, 2], [N, N], [N, N], [3, 4]]),
        ("Trial 4\n\na,b,\n1,2,\na,b,\n3,4\n", {}, [[1, 2], [3, 4]]),
        ("sep=;\na;b\n1.234,5;−2\n", {}, [[1234.5, -2]]),
        ("a;b\n1,234;2\n", {"decimal": "comma"}, [[1.234, 2]]),
        ("a\n1,5\n2\n2,5\n", {"decimal": "comma"}, [[1.5], [2], [2.5]]),
        ("1,5 2,5\n3,5 4,5\n", {}, [[1.5, 2.5], [3.5, 4.5]]),
        ("0,1\n5,6\n", {"header": True}, [[5, 6]]),
        ("0,1\n5,6\n", {"header": False}, [[0, 1], [5, 6]]),
        (",0,1\n0,5,6\n1,7,8\n", {}, [[5, 6], [7, 8]]),
        ("a,b\n1\n2,3\n", {"pad_short_rows": True}, [[1, N], [2, 3]]),
        ("a,remark,b\n1,fine,2\n", {"columns": ["b", "a"]}, [[2, 1]]),
        ("# step,a\n1 5\n3 6\n", {}, [[5], [N], [6]]),
        ("2,5\n3,6\n", {"first_column": "step"}, [[N], [5], [6]]),
        ("step,a\n4,2\n2,1\n4,2\n", {}, [[N], [1], [N], [2]]),
        ("step,a\n0,\n1,5\n", {}, [[5]]),
        ("step,a\n1990,1\n1991,2\n", {"start_step": 1989}, [[1], [2]]),
        ("a,Time (s)\n1,0.333\n2,0.667\n3,1.333\n", {}, [[1], [2], [N], [3]]),
        ("time,a\n10,1\n11,2\n", {"interval": 0.5}, [[1], [N], [2]]),
        ("year,a\n1871,1\n1872,2\n", {}, [[1], [2]]),
        ("date,a\n2024-01-31,1\n2024-02-29,2\n2024-04-30,3\n", {}, [[1], [2], [N], [3]]),
        ("date,a\n20240130,1\n20240131,2\n20240201,3\n", {}, [[1], [2], [3]]),
        (
            "date,a\n01/02/2024,1\n03/02/2024,2\n",
            {"day_first": True, "interval": 86400},
            [[1], [N], [2]],
        ),
        ("date,time,a\n2024-01-01,23:00,1\n2024-01-02,00:00,2\n", {}, [[1], [2]]),
        ([1, None, 3], {}, [[1], [N], [3]]),
        ([[1, 2], None, np.ma.array([3, 4], mask=[1, 0])], {}, [[1, 2], [N, N], [N, 4]]),
        (np.float32([1, -999.9]), {"missing_value": -999.9}, [[1], [N]]),
        (pd.Series([1, 2, 3], pd.to_timedelta([0, 1, 3], "ms")), {}, [[1], [2], [N], [3]]),
        (xr.DataArray([[1, 2]], dims=("a", "b")), {"time_dimension": "b"}, [[1], [2]]),
    ],
)
def test_readings(load, data, options, expected):
    assert_array_equal(load(data, **options).readings, np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    ("data", "truth", "readings", "states"),
    [
        ([1, 2], [7, 8, 9], [1, 2], [7, 8, 9]),
        ([1, 2], [8, 9], [1, 2], [N, 8, 9]),
        ([1, 2], "step,x\n2,9\n0,7\n3,0\n", [1, 2], [7, N, 9]),
        ("step,a\n0,1\n1,2\n", "step,x\n0,8\n1,9\n", [1, 2], [N, 8, 9]),
        ("step,a\n0,1\n1,2\n", [8, 9], [1, 2], [N, 8, 9]),
        ("step,a\n2,1\n", [7, 8, 9], [N, 1], [7, 8, 9]),
        ("time,a\n5,1\n6,2\n", "time,x\n5,8\n6,9\n", [1, 2], [N, 8, 9]),
        ("time,a\n0,\n1,2\n", "time,x\n0,8\n1,9\n", [2], [8, 9]),
        ("time,a\n1,1\n2,2\n", "time,x\n.5,6\n1,7\n1.5,8\n2,9\n", [1, N, 2], [6, 7, 8, 9]),
        ("time,a\n2024-01-01T01:00+01:00,1\n", "time,x\n2024-01-01T00:00Z,9\n", [1], [N, 9]),
    ],
)
def test_the_truth_is_aligned(load, data, truth, readings, states):
    found = load(data, truth)
    assert_array_equal(found.readings[:, 0], readings)
    assert_array_equal(found.truth[:, 0], states)


@pytest.mark.parametrize(
    ("data", "truth", "message"),
    [
        ("", None, "is empty"),
        ([10**400], None, "is infinite"),
        ("time,a\n0,1\n1e-300,2\n1e300,3\n", None, "too large"),
        ("a,b\n-,-\n1,2\n", None, "line 2 has only dashes"),
        ("a\n1\n####\n2\n", None, "line 3, column 'a' is '####'"),
        ("a,b\n", None, "has no values"),
        ("a,b\n,\n", None, "every value .* is missing"),
        ("0,1,2\n.5,.6,.7\n", None, "data.header"),
        ("401,402\n0.5,0.6\n", None, "data.header"),
        ("1.5,oops\n2.5,3.5\n", None, "data.header"),
        ([1], "0,1\n.5,.6\n", "data.truth_header"),
        (",a\n0,1\n5,2\n", None, "data.first_column"),
        ("a,b\n1\n2,3\n", None, "line 2 has 1 cell .*data.pad_short_rows"),
        ("a,b\n1,2\n3,4,5\n", None, "line 3 has 3 cells"),
        ("a\n1,5\n2,5\n", None, "data.decimal=comma"),
        ("a;b\n1,234;2\n", None, "data.decimal"),
        ("a;b\n1,5;2.5\n", None, "line 2, column 'b' is '2.5'"),
        ("a,b\n1,2\n3,1 2\n", None, "line 3, column 'b' is '1 2'"),
        ("a,b\n1,1_0\n", None, "'1_0'"),
        ("a\n1\n#DIV/0!\n", None, "line 3"),
        ("a,b\n1,-inf\n", None, "line 2, column 'b' is infinite"),
        ('a,b\n1,"2\n3,4\n5,6\n', None, "quotation mark"),
        ('a,b\n1,2\n3,"4', None, "line 3: a quotation mark"),
        ("a,b\n1,5%\n", None, "line 2, column 'b' is '5%'"),
        ("time,sensor,value\n1,a,5\n1,b,6\n", None, "a column for each sensor.*Pivot"),
        ("step,a\n1,5\n1,6\n", None, "line 2 and line 3 both have step 1"),
        ("step,a\n1.5,5\n", None, "whole numbers"),
        ("step,a\n1,5\n,6\n", None, "line 3 has values, but no step"),
        ("step,a\n1990,1\n1991,2\n", None, "data.start_step.*set it to 1989"),
        ("step,a\n-1,1\n0,2\n", None, "data.start_step"),
        ("step,a\n1,1\n2,2\n30000,3\n", None, "line 3 and line 4 are 29,998 steps apart"),
        ("step,a\n1,1\n1e30,2\n", None, "too large"),
        ("time,a\n0,1\n1,1\n2,1\n3.5,1\n", None, "data.interval.*line 5.*set it to 0.5"),
        ("time,a\n23:00,1\n00:00,2\n", None, "midnight"),
        ("date,a\n01/02/2024,1\n", None, "data.day_first"),
        ("time,a\n2024-01-01,1\nsoon,2\n", None, "line 3.*'soon'"),
        ("time,a\n2024-01-01,1\n", "time,x\n1,1\n", "one has dates"),
        ("time,a\n2024-01-01,1\n", "time,x\n2024-01-01T00:00Z,1\n", "zone"),
        ("step,a\n2,1\n1,2\n", [1, 2], "out of order"),
        ("a\n1\n2\n\n", [1, 2, 3], "ends with a blank line"),
        ([1, 2], [1, 2, 3, 4], "needs 3 rows .* or 2"),
        ([1, 2], "step,x\n5,1\n", "no value at any"),
        ([[1, 2], [3]], None, "row 2 has 1 values"),
        ([[1, 2], [3, "4"]], None, "row 2, column 2 is the text '4'"),
        (np.array([1j]), None, "row 1, column 1 is the complex number"),
        (3.0, None, "must be a path"),
        (b"CDF\x01 cut", None, "cannot be read as netCDF"),
        (b"\x89HDF cut", None, "cannot be read as netCDF"),
        (xr.DataArray([[1, 2]], dims=("a", "b")), None, "data.time_dimension"),
    ],
)
def test_doubts_are_refused_with_their_cause(load, data, truth, message):
    with pytest.raises(InputError, match=message):
        load(data, truth)


def test_names_and_notes(load):
    found = load("step,a,b\n1,-999,\n3,2,\n", np.ones((4, 5)))
    assert (found.sensor_names, found.truth_names) == (["a", "b"], [])
    assert "2 rows of 2 sensors, for steps 1 to 3; 66.7% missing" in found.notes[0]
    assert any("data.missing_value=-999" in note for note in found.notes)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("a,b\n1,2\n,\n", "the last rows have no values"),
        ("a,b\n1,2\n#3,4\n5,6\n", "the first is line 3"),
        ("1,5\n2,5\n", "data.decimal"),
        ("n,a\n1,4\n2,4\n3,4\n4,4\n5,4\n", "data.first_column"),
        ("step,a\n0,4\n", "moved on by one"),
    ],
)
def test_assumptions_are_noted(load, text, note):
    assert note in " ".join(load(text).notes)


def test_header_does_not_take_a_row_from_a_truth_that_plainly_has_none(load):
    found = load("0,1\n5,6\n", "1.5,2.5\n3.5,4.5\n", header=True)
    assert_array_equal(found.truth, [[1.5, 2.5], [3.5, 4.5]])


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_is_unpacked_and_flattened(load, tmp_path, engine):
    field = np.arange(12.0).reshape(3, 2, 2) / 2
    field[1, 0, 1] = N
    time = ("n", [0, 30, 60], {"units": "days since 2000-01-01", "calendar": "360_day"})
    dataset = xr.Dataset(
        {"h": (("y", "n", "x"), field.swapaxes(0, 1)), "gauge": (("n", "s"), [[1], [2], [3]])},
        {"n": time, "s": ["weir"]},
    )
    packing = {"h": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    dataset.to_netcdf(path := tmp_path / "both.nc", engine=engine, encoding=packing)
    with pytest.raises(InputError, match=r"data\.variable.*one of (h, gauge|gauge, h)"):
        load(path)
    found = load(path, path, variable="gauge", truth_variable="h")
    assert found.sensor_names == ["weir"]
    assert_array_equal(found.truth[1:], field.reshape(3, 4))
    assert any("C order" in note for note in found.notes)


def test_pickles_are_not_loaded(load, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([1, None]))
    with pytest.raises(InputError, match="cannot be read as an array of numbers"):
        load(tmp_path / "objects.npy")


def test_a_truth_may_be_very_wide(load, tmp_path, monkeypatch):
    truth = np.random.default_rng(0).normal(size=(2, 20_000))
    np.savetxt(path := tmp_path / "wide.csv", truth, delimiter=",")
    assert_array_equal(load([1], path).truth, truth)
    monkeypatch.setattr(limits, "SERIES_VALUES", 30_000)
    with pytest.raises(InputError, match="the limit is 30,000 values"):
        load([1], path)


def test_the_options_import_no_table_library():
    code = (
        "import sys, filterbench.io.series.options;"
        "assert not {'pandas', 'xarray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
