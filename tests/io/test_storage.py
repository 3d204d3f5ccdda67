"""Work in progress, checkpoints and the cache, when the disk or another program is in the way."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from filterbench.errors import DamagedFile, InputError
from filterbench.io import storage

ARRAYS = {"wave": np.array([1j, 2]), "names": np.array(["a", "β"])}


def test_any_flipped_byte_or_cut_is_named_or_harmless(tmp_path):
    storage.save(path := tmp_path / "a.npz", {"step": 3}, ARRAYS)
    whole = path.read_bytes()
    flipped = (
        whole[:at] + bytes([byte ^ bit]) + whole[at + 1 :]
        for at, byte in enumerate(whole)
        for bit in (1, 128)
    )
    for content in (whole, *flipped, *(whole[:size] for size in range(0, len(whole), 50))):
        path.write_bytes(content)
        try:
            found = storage.load(path)
        except DamagedFile as error:
            found = str(error)
        if content == whole or str(path) not in found:
            np.testing.assert_equal(found, ({"format_version": 1, "step": 3}, ARRAYS))


def test_a_damaged_shape_does_not_give_part_of_an_array(tmp_path):
    storage.save(path := tmp_path / "a.npz", {}, {"x": np.ones(9000)})
    path.write_bytes(path.read_bytes().replace(b"(9000,)", b"(1000,)"))
    with pytest.raises(DamagedFile):
        storage.load(path)


@pytest.mark.parametrize(
    ("header", "arrays", "name"),
    [({"extra": {"a": 1, "z": [1j]}}, {}, "extra.z"), ({}, {"odd": np.array([None])}, "odd")],
)
def test_what_could_not_be_read_back_is_refused_by_name(tmp_path, header, arrays, name):
    with pytest.raises(InputError, match=f"cannot hold {name}:"):
        storage.save(tmp_path / "a.npz", header, arrays)


def test_a_damaged_cache_is_computed_again(tmp_path, monkeypatch):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
    storage.cached_array("a", {"size": 2}, lambda: np.ones(2000))
    assert storage.cached_array("a", {"size": 2}, lambda: np.zeros(1)).sum() == 2000
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:4096] + bytes(4096) + path.read_bytes()[8192:])
    assert storage.cached_array("a", {"size": 2}, lambda: np.ones(2000)).sum() == 2000


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path, monkeypatch):
    def fsync(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space left") as raised:
        storage.write_or_divert(path, "new")
    assert raised.value.filename == str(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError(errno.EACCES, "Access is denied")] * 2

    def reluctant(new, old):
        if refusals:
            raise refusals.pop()
        return replace(new, old)

    monkeypatch.setattr(Path, "replace", reluctant)
    storage.write_atomically(tmp_path / "a", "new")
    assert (tmp_path / "a").read_text() == "new"
