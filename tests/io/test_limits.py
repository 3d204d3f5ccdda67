"""Input past a limit is refused before it is parsed or expanded."""

import numpy as np
import pytest
import xarray as xr

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.series import delimited, labelled
from filterbench.io.series.loading import load_series


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    monkeypatch.setattr(limits, "SERIES_STEPS", 10)
    monkeypatch.setattr(limits, "SERIES_VALUES", 30)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("a,b\n" + "1,2\n" * 11, "10 steps"),
        ("a,b,c,d\n" + "1,2,3,4\n" * 8, "30 values"),
        ("a\n1\n" + "\n" * 9 + "1", "10 steps"),
    ],
)
def test_too_many_rows(tmp_path, monkeypatch, text, limit):
    monkeypatch.delattr(delimited, "_even_rows")
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"a.csv is too large: the limit is {limit}"):
        load_series(path)


@pytest.mark.parametrize(
    "text", ["# Mine\na,b\n" + "1,2\n\n# So\n" * 10, "a\n1\n# So\n" + "\n" * 8 + "1" + "\n" * 20]
)
def test_rows_up_to_the_limit_are_read_whatever_stands_between(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text)
    assert len(load_series(path).readings) == 10


def test_a_netcdf_coordinate_is_not_unpacked(tmp_path, monkeypatch):
    monkeypatch.delattr(labelled, "from_xarray")
    xr.Dataset({"a": ("time", np.ones(31))}, {"time": range(31)}).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match="the limit is 30 values"):
        load_series(tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("range(0,1000000000)", "at most 20000 jobs"),
        ("shuffle(range(0,1e12,0.5))", "at most 20000 jobs"),
        ("range(0,inf)", "at most 20000 jobs"),
        ("range(0,nan)", "cannot read the value"),
        ("0,range(1,3)", "cannot stand in a list"),
        ("0,interval(1,3)", "cannot stand in a list"),
        ("[0,range(1,3)]", "cannot stand in a list"),
        ("{a:choice(1,3)}", "cannot stand in a list"),
        ("0,glob(*)", "cannot stand in a list"),
    ],
)
def test_a_range_is_refused_in_one_line(command, value, cause):
    done = command(f"-m scenario=linear seed={value}")
    assert (done.code, done.err.count("\n")) == (2, 1)
    assert done.err.startswith("filterbench: seed: ")
    assert cause in done.err
