"""A lock keeps a second process out, and ends with its holder."""

import errno
import subprocess
import sys

import filelock
import pytest

from filterbench.errors import InputError
from filterbench.io import locks

HOLD = """
import pathlib, sys
from filterbench.io.locks import held
with held(pathlib.Path(sys.argv[1]), "busy"):
    print("held", flush=True)
    input()
"""


def test_a_second_process_is_refused_until_the_first_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_WAIT_SECONDS", 0.1)
    path, pipe = tmp_path / "lock", subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", HOLD, path], stdin=pipe, stdout=pipe) as first:
        assert first.stdout.readline().strip() == b"held"
        with pytest.raises(InputError, match=r"^it is in use$"), locks.held(path, "it is in use"):
            pass
        first.kill()
    for _ in range(2):
        with locks.held(path, "it is in use"):
            pass


def test_a_file_system_with_no_locks_is_used_without_one(tmp_path, monkeypatch):
    def acquire(self, timeout):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", acquire)
    with locks.held(tmp_path / "lock", "busy"):
        pass


def test_a_lock_file_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    path = tmp_path / "file" / "lock"
    with pytest.raises(InputError, match="cannot make the lock file"), locks.held(path, "busy"):
        pass
