"""Damaged netCDF files of ours, and sound ones that a user has saved again."""

import h5py
import numpy as np
import pytest
import xarray as xr

import filterbench as fb
from filterbench.errors import DamagedFile
from filterbench.io.integrity import check_intact, is_netcdf4, with_digest
from filterbench.io.series.loading import load_series
from filterbench.models.traffic.corridor.history.reading import read_calibration
from filterbench.results.store import read_result, write_result
from support import ROOT

BLOCK = 512
(OLD,) = (ROOT / "tests/formats/1").glob("*.nc")


@pytest.fixture
def path(tmp_path):
    write_result(tmp_path / OLD.name, read_result(OLD).dataset)
    return tmp_path / OLD.name


def zeroed(content, start):
    return (content[:start] + bytes(BLOCK) + content[start + BLOCK :])[: len(content)]


def test_every_zeroed_block_is_found(path):
    whole = path.read_bytes()
    check_intact(whole, path)
    for start in (*range(0, len(whole), BLOCK), len(whole) - BLOCK, len(whole) - 1):
        if (content := zeroed(whole, start)) != whole:
            with pytest.raises(DamagedFile, match=r"a\.nc is damaged.*digest"):
                check_intact(content, "a.nc")


@pytest.mark.parametrize("size", [0, 5, 30, 5000])
def test_a_cut_file_is_named(path, size):
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(DamagedFile, match=path.name):
        read_result(path)


def test_a_file_with_no_digest_is_refused_where_hdf5_would_hang():
    whole = OLD.read_bytes()
    with pytest.raises(DamagedFile, match="text is lost"):
        check_intact(zeroed(whole, whole.index(b"GCOL") + 16), OLD)


@pytest.mark.parametrize("start", [0, 20 * BLOCK])
@pytest.mark.parametrize("read", [read_calibration, load_series])
def test_calibrations_and_readings_are_checked_too(tmp_path, read, start):
    whole = with_digest((OLD.parent / "corridor.calibration").read_bytes())
    (path := tmp_path / "june.nc").write_bytes(whole[: start + 9] + b"?" + whole[start + 10 :])
    with pytest.raises(DamagedFile, match=r"june\.nc is damaged"):
        read(path)
    path.write_bytes(zeroed(whole, start))
    assert is_netcdf4(path)


def with_xarray(path):
    xr.load_dataset(path).assign_attrs(note=["mine", "ours"]).to_netcdf(path)


def with_h5py(path):
    with h5py.File(path, "r+") as file:
        file.attrs["note"] = ["mine", "ours"]
        file["mine/inner"], file["bare"] = 1, [1, 2]


def in_place(path):
    with h5py.File(path, "r+") as file:
        file["rmse"][0] = file["rmse"][0]
        file["step"][0] = 0


def appended(path):
    xr.Dataset(attrs={"note": "mine"}).to_netcdf(path, mode="a")


@pytest.mark.parametrize("save", [with_xarray, with_h5py, in_place, appended])
def test_a_result_that_a_user_has_saved_again_opens(path, save):
    expected = fb.open_results(OLD)
    save(path)
    xr.testing.assert_equal(fb.open_results(path), expected)


@pytest.mark.filterwarnings("ignore:Variable datetime has datetime type")
@pytest.mark.parametrize("keeps_encoding", [True, False])
def test_dates_that_xarray_has_saved_in_other_units(path, keeps_encoding):
    dataset = read_result(path).dataset
    ends = 1.7e9 + 60.0 * np.arange(dataset.sizes["step"])
    about = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
    dataset.coords["datetime"] = "step", ends, about | {"bounds": "datetime_bounds"}
    dataset.coords["datetime_bounds"] = ("step", "bound"), np.column_stack([ends - 60, ends])
    write_result(path, dataset)
    theirs = xr.load_dataset(path)
    (theirs if keeps_encoding else theirs.drop_encoding()).to_netcdf(path)
    found = read_result(path).dataset
    for name in ("datetime", "datetime_bounds"):
        xr.testing.assert_identical(found.variables[name], dataset.variables[name])


def test_a_sweep_names_a_damaged_result_and_runs_it_again(command, tmp_path):
    words = "scenario=linear filter=kf steps=5 runs=2 workers=1 out=a"
    command(words)
    expected, (path,) = fb.open_results("a").rmse, (tmp_path / "a").glob("*.nc")
    path.write_bytes(path.read_bytes().replace(b"the model's time", b"the model's tide"))
    done = command(words)
    assert f"{path.name} is damaged" in done.err
    assert "done already" not in done.err
    xr.testing.assert_identical(fb.open_results("a").rmse, expected)
