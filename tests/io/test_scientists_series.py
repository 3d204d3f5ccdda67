"""Series as scientists keep them. Unless a test says otherwise, each is 1, 2, a gap, and 4."""

import re

import h5py
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.io import savemat

import filterbench as fb
from filterbench.io.series.loading import load_series
from filterbench.io.series.options import SeriesOptions

NAN = np.nan
RIGHT = pytest.approx([1, 2, NAN, 4], nan_ok=True)


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        if isinstance(data, str):
            (path := tmp_path / "d.txt").write_text(data.replace("|", "\n") + "\n")
            data = path
        found = load_series(data, options=SeriesOptions(**options))
        read.notes = " ".join(found.notes)
        return found.readings.T.squeeze().tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "year,month,day,x|2021,2,27,1|2021,2,28,2|2021,3,2,4",
        "x,Day,Month,Year|1,27,Feb,2021|2,28,Feb,2021|4,2,March,2021",
        "Year,Month,x|2020,11,1|2020,12,2|2021,2,4",
        "year,quarter,x|2020,3,1|2020,4,2|2021,2,4",
        "year,doy,hour,x|2020,366,2200,1|2020,366,2300,2|2021,1,100,4",
        "YY MM DD hh x|99 12 31 23 1|00 01 01 00 2|00 01 01 02 4",
        "year,month,day,time,x|2021,2,28,23:00,1|2021,3,1,00:00,2|2021,3,1,02:00,4",
        "date,hour,x|2021-02-28,23,1|2021-02-28,24,2|2021-03-01,2,4",
        "date,hour,minute,x|20210228,0,50,1|20210228,1,0,2|20210228,1,20,4",
        "time,tz_cd,x|2022-11-06 01:00,EDT,1|2022-11-06 01:00,EST,2|2022-11-06 03:00,EST,4",
        "time,x,zone|"
        + "|".join(f"2022-03-13 0{h}:00,{v},US/Central" for h, v in ("11", "32", "54")),
        "time,utc_offset,x|2022-03-13 01:00,-6,1|2022-03-13 03:00,-5,2|2022-03-13 05:00,-5,4",
        "time,x|2023-03-25T00:00+01:00,1|2023-03-26T00:00+01:00,2|2023-03-28T00:00+02:00,4",
        "time,x|2023-03-01T00:00+01:00,1|2023-04-01T00:00+02:00,2|2023-06-01T00:00+02:00,4",
        "time,x|2023-01-31,1|2023-02-28,2|2023-04-28,4",
        "time,x|2023.0411,1|2023.1260,2|2023.2877,4",
        "time,x|UTC,m3/s|2020-01-01,1|2020-01-02,2|2020-01-04,4",
        "time,x|(s),1|1,1|2,2|4,4",
        "x|deg C|1|2|NaN|4",
        "# time x|# s m|1 1|2 2|4 4",
        "#YY MM DD hh mm WVHT|#yr mo dy hr mn m|"
        + "|".join(f"2022 06 01 0{3 - k} 00 {v}" for k, v in enumerate([4, "99.00", 2, 1])),
        "# A river|agency_cd\tsite_no\tdatetime\tq\tq_cd|5s\t15s\t20d\t14n\t10s|"
        + "|".join(f"USGS\t01\t2022-01-0{k}\t{v}\tA" for k, v in enumerate([1, 2, "Ice", 4], 1)),
        "x,remarks|1,|2,3|,gauge moved|4,",
        "time,x,Bemerkung|1,1,|2,2,Pegel neu|4,4,",
    ],
)
def test_a_layout_is_read_with_no_setting(read, text):
    assert read(text) == RIGHT


def test_a_buoys_codes_are_by_column_and_may_stand_in_its_first_row(read):
    text = "#YY MM DD hh WDIR WVHT|#yr mo dy hr degT m|2022 06 01 00 99 MM|2022 06 01 01 999 2"
    np.testing.assert_array_equal(read(text), [[99, NAN], [NAN, 2]])


def test_a_frame_with_a_date_in_columns_or_local_days(read):
    assert read(pd.DataFrame({"year": 2021, "month": 3, "day": [1, 2, 4], "x": [1, 2, 4]})) == RIGHT
    days = pd.date_range("2023-10-28", periods=4, tz="Europe/Berlin").delete(2)
    assert read(pd.Series([1, 2, 4], days)) == RIGHT


def test_an_array_of_times_in_single_precision(read):
    times = (45_000 + np.delete(np.arange(40), 2) / 24).astype("f4")
    assert read(pd.DataFrame({"time": times, "x": np.delete(np.arange(40), 2) + 1}))[:4] == RIGHT


def test_a_part_of_a_date_is_never_silently_a_sensor_or_dropped(read):
    text = "a,month,day|1,3,1|2,3,2"
    assert len(read(text)) == 3
    assert "'month' looks like part of a date, and is read as values" in read.notes
    read(text, columns=["a"])
    assert "'day' looks like part of a date, and is left out" in read.notes
    assert read("year,month,day,x|2021,2,27,1|2021,2,28,2|2021,3,2,4", columns=["x"]) == RIGHT


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year,month,day,x|2021,2,28,1|2021,2,30,2", "line 3 has year 2021, month 2, day 30"),
        ("time,tz,x|2020-01-01 00:00,IST,1|2020-01-01 01:00,IST,2", "line 2, column 'tz' is 'IST'"),
        ("time,sensor,x|1,a,1|2,b,2|3,a,3|4,b,4", "Pivot a long table"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, words):
    with pytest.raises(fb.InputError, match=words):
        read(text)


def test_codes_by_column_as_a_list_and_as_text(read):
    text = "a,b|1,99|99,999|M,4"
    np.testing.assert_array_equal(
        read(text, missing_value={"a": [99, "M"], "b": 999}), [[1, NAN, NAN], [99, NAN, 4]]
    )
    np.testing.assert_array_equal(
        read(text, missing_value=[999, "M"]), [[1, 99, NAN], [99, NAN, 4]]
    )
    with pytest.raises(fb.InputError, match="unknown column 'c'"):
        read("a,b|1,2|3,4", missing_value={"c": 9})


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("a,b|1,98|2,99|99,100|4,97", [[1, 2, NAN, 4], [98, 99, 100, 97]]),
        ("a|1|2|M|4", [1, 2, NAN, 4]),
        ("time,a|0,1|2,2|4,3|7,4", [1, NAN, 2, NAN, 3, NAN, NAN, 4]),
    ],
)
def test_the_advice_of_a_message_is_right_when_followed(read, text, right):
    try:
        read(text)
        said = read.notes
    except fb.InputError as error:
        said = str(error)
    key, value = re.search(
        r"data\.(missing_value|interval)(?:=|:.* set it to )(\{.*\}|\w+)", said
    ).groups()
    np.testing.assert_array_equal(
        read(text, **{key: yaml.safe_load(value.replace(":", ": "))}), right
    )


class TestArchives:
    times, levels = np.array([1.0, 2, 4]), np.array([[1.0, 10], [2, 20], [4, 40]])

    def saved(self, path, **arrays):
        if path.suffix == ".npz":
            np.savez_compressed(path, **arrays)
        elif path.stem == "old":
            savemat(path, arrays)
        else:
            with h5py.File(path, "w", userblock_size=512) as file:
                file.update({name: np.atleast_2d(own).T for name, own in arrays.items()})
            path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:])
        return path

    @pytest.mark.parametrize("name", ["a.npz", "old.mat", "new.mat"])
    def test_vectors_and_matrices_with_their_times(self, read, tmp_path, name):
        path = tmp_path / name
        assert read(self.saved(path, t=self.times, x=self.levels[:, 0], rate=2.0)) == RIGHT
        for matrix in (self.levels, self.levels.T):
            assert read(self.saved(path, time=self.times, y=matrix))[0] == RIGHT
        with pytest.raises(fb.InputError, match=r"data\.variable.*one of (x, y|y, x)"):
            read(self.saved(path, x=self.levels, y=2 * self.levels))
        assert read(path, variable="y")[0] == [2, 4, 8]

    def test_no_pickle_is_run_and_damage_is_named(self, read, tmp_path):
        with pytest.raises(fb.InputError, match="cannot be read as arrays"):
            read(self.saved(tmp_path / "a.npz", x=np.array([{}, {}])))
        (path := self.saved(tmp_path / "old.mat", x=self.levels)).write_bytes(
            path.read_bytes()[:-20]
        )
        with pytest.raises(fb.InputError, match="cannot be read as arrays"):
            read(path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("level,remarks\nm,ok\n1.5,ok\n2.5,ok\n", [1.5, 2.5]),
        ("level,remarks\n,iced\n1.5,\n2.5,\n", [np.nan, 1.5, 2.5]),
    ],
)
def test_a_remark_neither_makes_a_row_of_units_nor_hides_one(tmp_path, text, expected):
    (path := tmp_path / "a.csv").write_text(text)
    np.testing.assert_array_equal(load_series(path).readings[:, 0], expected)
