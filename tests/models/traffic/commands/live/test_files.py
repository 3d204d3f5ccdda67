import json
import os
import shutil
from pathlib import Path

import pytest

from filterbench.errors import InputError
from filterbench.io import storage
from filterbench.models.traffic.commands.live import files

LIVE = "live feed.csv scenario=i155_high filter=enkf filter.members=4 --forecast 0 --once"
KEPT = f"{LIVE} --checkpoint state --output"


def contents():
    found = (path for path in Path().iterdir() if path.is_file() and path.suffix != ".lock")
    return {path: path.read_bytes() for path in found}


def steps(name="out"):
    return [json.loads(line)["step"] for line in Path(name).read_text().splitlines()]


@pytest.fixture
def grow(command):
    """Four intervals are assimilated, and it adds further ones to the source."""
    command("export whole.csv scenario=i155_high steps=8")
    lines = Path("whole.csv").read_text().splitlines(keepends=True)

    def up_to(count):
        Path("feed.csv").write_text("".join(lines[: 1 + 9 * count]))

    up_to(4)
    assert command(f"{KEPT} out").code == 0
    up_to(6)
    return up_to


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
@pytest.mark.parametrize(
    "flags",
    [
        "--output {feed.csv}",
        "--checkpoint {feed.csv}",
        "--page {feed.csv}",
        "--event {feed.csv}",
        "--output a --checkpoint {a}",
        "--event a --output {a}",
        "--checkpoint a --page {a}",
    ],
)
def test_no_file_has_two_roles(command, flags, link):
    Path("feed.csv").write_text("time,station\n")
    Path("a").touch()
    flags, name = flags.rstrip("}").split("{")
    if link:
        link(name, name := "link")
    before, done = contents(), command(f"{LIVE} {flags}{name}")
    assert (done.code, contents()) == (2, before)
    assert "is the same file as" in done.err


def test_nor_does_one_that_is_yet_to_be_made(command):
    assert "is the same file as" in command(f"{LIVE} --output a --checkpoint b/../a").err


def test_the_files_of_others_are_left_alone(command, grow):
    Path("notes").write_text("my own notes\n" * 20_000)
    Path("data").write_text('{"format_version":1,"step":9}\n')
    command(f"{LIVE} seed=1 --output other")
    before = contents()
    for words in (
        *(f"{KEPT} {name}" for name in ("notes", "data", "other")),
        *(f"{LIVE} {flag} notes" for flag in ("--output", "--page", "--checkpoint")),
        f"{LIVE} --output data",
    ):
        assert (command(words).code, contents()) == (2, before), words
    with Path("out").open("a") as file:
        file.write("a remark\n")
    before = contents()
    assert "did not write" in command(f"{KEPT} out").err
    assert contents() == before


def test_the_output_may_be_moved_rotated_or_trimmed(command, grow):
    Path("out").rename("moved")
    assert command(f"{KEPT} moved").code == 0
    assert steps("moved") == [1, 2, 3, 4, 5, 6]
    Path("moved").write_text(Path("moved").read_text().splitlines(keepends=True)[-1])
    grow(7)
    command(f"{KEPT} moved")
    grow(8)
    command(f"{KEPT} out")
    assert (steps("moved"), steps()) == ([6, 7], [8])


@pytest.mark.parametrize("is_rotated", [False, True])
def test_lines_after_the_checkpoint_are_written_once(command, grow, is_rotated):
    shutil.copy("state", "earlier")
    if is_rotated:
        Path("out").write_text("")
    command(f"{KEPT} out")
    expected = Path("out").read_bytes()
    Path("out").write_bytes(expected + expected[:70] + b"\0\0")
    Path(".state.123.partial").touch()
    shutil.copy("earlier", "state")
    assert command(f"{KEPT} out").code == 0
    assert Path("out").read_bytes() == expected
    assert not Path(".state.123.partial").exists()


def test_a_new_run_adds_to_the_lines_of_an_earlier_one(command, grow):
    command(f"{LIVE} --output out")
    assert steps() == [1, 2, 3, 4, 1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("flag", ["--output", "--checkpoint", "--page"])
def test_a_second_command_is_refused(command, flag):
    Path("link").symlink_to("mine")
    with files.claimed("feed.csv", [], {flag: Path("mine")}):
        assert "another filterbench live is writing" in command(f"{LIVE} {flag} link").err


def test_files_that_are_open_elsewhere_are_tried_again(command, grow, monkeypatch):
    """Windows refuses to open or replace them."""
    refusals, opened, save = {"a+b": 2}, Path.open, storage.save
    saves = iter([True, True, False, True])

    def busy(path, mode="r", *others, **named):
        if refusals.get(mode):
            refusals[mode] -= 1
            raise PermissionError(13, "Permission denied")
        return opened(path, mode, *others, **named)

    def busy_save(*given):
        if not next(saves):
            raise PermissionError(13, "Permission denied")
        save(*given)

    monkeypatch.setattr(Path, "open", busy)
    monkeypatch.setattr(storage, "save", busy_save)
    monkeypatch.setattr(files, "_RETRY_SECONDS", 0)
    done = command(f"{KEPT} out")
    assert (done.code, done.err.count("Warning: cannot write")) == (0, 2)
    assert (steps()[-1], storage.load(Path("state"))[0]["step"]) == (6, 6)


def test_an_output_that_is_replaced_while_it_runs_is_left_alone(tmp_path):
    output = files.Output(path := tmp_path / "out", print)
    output.write(["one\n"], print)
    path.write_text("my own notes\n")
    with pytest.raises(InputError, match="changed by another program"):
        output.write(["two\n"], print)
    assert path.read_text() == "my own notes\n"


def test_a_checkpoint_of_a_later_release_is_refused(command, grow):
    header, arrays = storage.load(Path("state"))
    header["extra"]["feed_version"] += 1
    storage.save(Path("state"), header, arrays)
    assert "upgrade filterbench" in command(f"{KEPT} out").err
