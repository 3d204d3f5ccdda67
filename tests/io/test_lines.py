import io
import os
import shutil
import sys
from pathlib import Path

import pytest

from filterbench.errors import InputError
from filterbench.io import lines as module
from filterbench.io.lines import BROKEN_LINE, Lines


def text(first, last):
    return b"".join(b"row %d, with a few more bytes\n" % k for k in range(first, last))


def add(path, content):
    with Path(path).open("ab") as file:
        file.write(content)


class Reader:
    """Follows feed.csv: without a break, as on Windows, or with a restart before each read."""

    def __init__(self, way):
        self.way, self.said, self.lines = way, [], None

    def __call__(self):
        if self.lines is None or self.way == "restarted":
            place = self.lines and (self.lines.close() or self.lines.place)
            self.lines = Lines("feed.csv", True, self.said.append, place)
        return b"".join(self.lines.read() for _ in range(8))


@pytest.fixture(params=["open", "windows", "restarted"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(module, "_POLL_SECONDS", 0)
    monkeypatch.setattr(module, "_KEEPS_FILES_OPEN", request.param != "windows" and os.name != "nt")
    monkeypatch.delattr(os, "pread", raising=False)
    add("feed.csv", text(0, 40))
    reader = Reader(request.param)
    assert reader() == text(0, 40)
    yield reader
    reader.lines.close()


def renamed(name):
    Path("feed.csv").rename(name)


def copied(name):
    shutil.copy("feed.csv", name)
    Path("feed.csv").write_bytes(b"")


@pytest.mark.parametrize("rotate", [renamed, copied])
@pytest.mark.parametrize("name", ["feed.csv.1", "feed-2024-11-03.csv"])
@pytest.mark.parametrize("last", [60, 200], ids=["shorter", "longer"])
def test_a_rotated_file_is_read_to_its_end(read, rotate, name, last):
    add("feed.csv", text(40, 50))
    rotate(name)
    assert read() == text(40, 50)
    add("feed.csv", text(50, last))
    assert read() == text(50, last)
    assert read.lines.begins_file
    assert ["was rotated" in each for each in read.said] == [True]


def test_a_writer_may_go_on_in_the_renamed_file_and_leave_half_a_line(read):
    renamed("old")
    add("feed.csv", b"header\n")
    assert read() == b""
    add("old", text(40, 45) + b"row 4")
    add("feed.csv", text(46, 50))
    assert read() == text(40, 45) + BROKEN_LINE + b"header\n" + text(46, 50)


def test_several_rotations_between_two_reads(read):
    add("feed.csv", text(40, 50))
    renamed("feed.csv.3")
    for name, first in (("feed.csv.2", 50), ("feed.csv.1", 80), ("feed.csv", 110)):
        add(name, text(first, first + 30))
    add("feed.csv.4", text(-30, 0))
    os.utime("feed.csv.4", (1e9, 1e9))
    assert read() == text(40, 140)


def test_a_file_that_is_written_again_longer_goes_on(read):
    add("new", text(0, 50))
    Path("new").replace("feed.csv")
    assert (read(), read.said) == (text(40, 50), [])


def test_a_file_that_is_gone_is_reported_and_no_other_is_taken_for_it(read):
    add("feed_whole.csv", text(0, 90))
    Path("feed.csv").write_bytes(text(100, 110))
    assert read() == text(100, 110)
    assert "Any unread rows of that one are lost" in read.said[0]


def test_zeros_and_endless_lines_cost_only_their_own_line(read):
    add("feed.csv", b"\0" * 99 + text(40, 41) + b"row\0\0 41\n" + b"x" * (1 << 20) + text(42, 44))
    assert read() == text(40, 41) + BROKEN_LINE * 2 + text(42, 44)


def test_a_file_that_another_program_holds_is_waited_for(read, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    add("feed.csv", text(40, 50))
    with monkeypatch.context() as patch:
        patch.setattr(module, "_read_at", refuse)
        assert read() == b""
    assert read() == text(40, 50)
    assert read.said == ["Warning: cannot read feed.csv: Permission denied. Trying again."]


def test_a_new_file_in_utf_16_is_refused(read):
    Path("feed.csv").write_bytes(text(40, 50).decode().encode("utf-16"))
    with pytest.raises(InputError, match="must be UTF-8"):
        read()


def test_an_idle_pipe_does_not_block(monkeypatch):
    monkeypatch.setattr(module, "_POLL_SECONDS", 0.01)
    out, into = os.pipe()
    with io.FileIO(out) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        lines = Lines("-", True, print)
        assert lines.read() == b""
        os.write(into, b"one\ntw")
        os.close(into)
        assert b"".join(iter(lines.read, None)) == b"one\n"
    assert lines.unfinished
