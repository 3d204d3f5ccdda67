"""A feed with every kind of fault, followed by a command that is killed again and again.

Each row has a value of its own, and each line of the output shows the reading that the filter got.
"""

import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import filterbench as fb
from filterbench.io import lines, storage
from filterbench.models.traffic.commands.live import follower

ZONE, STATIONS, SECONDS = "America/Chicago", 9, 15
START = datetime(2024, 11, 3, 6, 50, tzinfo=UTC)  # The clocks go back 40 intervals later.
WORDS = (
    "live feed.csv scenario=i155_high filter=enkf filter.members=4 --forecast 0 "
    "--checkpoint state --output out"
)
COUNTS = ("late_rows", "bad_rows", "repeated_rows", "unknown_rows")
FAULTS = ("outage", "gap", "fast", "slow", "rename", "truncate", "columns", "again", "noise")
APART = 12  # Intervals between two faults.


class Killed(BaseException):
    pass


class Writer:
    """Plays the feed, an interval at a time."""

    def __init__(self, rng):
        self.rng, self.columns = rng, ["time", "station", "density_vpkm"]
        self.t, self.off, self.rotations = 0, np.zeros(STATIONS, int), 0
        #: Each sound row's true interval and station, by its value; and all rows written.
        self.truth, self.rows, self.latest = {}, 0, []
        self.may_be_late = set()
        self.add(",".join(self.columns) + "\n")

    def add(self, text):
        with Path("feed.csv").open("a") as file:
            file.write(text)

    def line(self, t, station, value):
        time = (START + timedelta(seconds=int(t) * SECONDS)).astimezone(ZoneInfo(ZONE))
        cells = {"time": time.isoformat(), "station": f"s{station}", "density_vpkm": str(value)}
        self.rows += 1
        return ",".join(cells[name] for name in self.columns) + "\n"

    def interval(self):
        text = ""
        for station in range(STATIONS):
            value = round(20 + len(self.truth) / 1000, 3)
            self.truth[value] = self.t, station
            self.latest = [*self.latest[-60:], (self.t + self.off[station], station, value)]
            text += self.line(*self.latest[-1])
        self.t += 1
        return text

    def fault(self, kind):
        station = int(self.rng.choice(np.flatnonzero(self.off == 0)))
        if kind in ("outage", "gap"):
            self.t += int(self.rng.integers(*{"outage": (400, 3_000_000), "gap": (3, 30)}[kind]))
        elif kind in ("fast", "slow"):
            self.off[station] = self.rng.integers(8, 5000) * (1 if kind == "fast" else -1)
            self.may_be_late |= {(self.t + k, station) for k in range(2 * (kind == "slow"))}
        elif kind == "again":
            self.add("".join(self.line(*row) for row in self.latest))
        elif kind == "noise":
            self.add(f'garbage,"\n{self.line(self.t + 9e5, station, 1)}{self.line(self.t, 99, 1)}')
            self.rows += 1
        else:
            self.rotations += 1
            name = f"feed.csv-{self.rotations:04}"
            (shutil.copy if kind == "truncate" else shutil.move)("feed.csv", name)
            self.columns = self.columns[::-1] if kind == "columns" else self.columns
            Path("feed.csv").write_text(",".join(self.columns) + "\n")

    def play(self):
        """Pauses now and then, often in the middle of a line."""
        for kind in [*self.rng.permutation(FAULTS), *self.rng.permutation(FAULTS), None]:
            for _ in range(APART):
                text = self.interval()
                cut = int(self.rng.integers(len(text)))
                self.add(text[:cut])
                if self.rng.random() < 0.25:
                    yield
                self.add(text[cut:])
            if kind:
                self.fault(kind)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))]
)
def test_each_reading_is_used_once_or_reported(command, monkeypatch, seed):
    rng, kills = np.random.default_rng(seed), []
    writer = Writer(rng)
    playing, ended = writer.play(), []
    fb.register_live_output("taken")(lambda now: now.reading)

    def mortal(function, chance):
        def wrapped(*given):
            if not ended and rng.random() < chance:
                raise Killed
            return function(*given)

        return wrapped

    def idle(_):
        if next(playing, "end"):
            ended.append(True)
            raise Killed

    monkeypatch.setattr(lines, "time", SimpleNamespace(sleep=mortal(idle, 0.05)))
    monkeypatch.setattr(lines, "_KEEPS_FILES_OPEN", lines._KEEPS_FILES_OPEN and seed % 2 == 0)
    monkeypatch.setattr(storage, "save", mortal(storage.save, 0.05))
    monkeypatch.setattr(fb.Live, "estimate", mortal(fb.Live.estimate, 0.01))
    monkeypatch.setattr(follower, "_MOST_AGEING_STEPS", 20)
    while not ended:
        with pytest.raises(Killed):
            print(command(WORDS).err)
        kills.append(True)
        if Path("out").exists() and Path("state").exists():
            with Path("out").open("a") as file:  # The kill may have cut a line short.
                file.write('{"format_version":1,"time":"20'[: rng.integers(30)] * ends_a_line())
        for _ in range(rng.integers(8) * Path("state").exists()):  # The feed does not wait.
            next(playing, None)
    assert command(f"{WORDS} --once").code == 0

    records = [json.loads(line) for line in Path("out").read_text().splitlines()]
    assert len(kills) > 3
    assert records[-1]["step"] == writer.t == len(records) + records[-1]["skipped_intervals"]
    used = []
    for record in records:
        end = START + timedelta(seconds=record["step"] * SECONDS)
        assert datetime.fromisoformat(record["time"]) == end
        taken = {value: station for station, value in enumerate(record["taken"]) if value}
        assert all(writer.truth[value] == (record["step"] - 1, s) for value, s in taken.items())
        used += taken
    assert len(used) == len(set(used))
    assert {writer.truth[value] for value in writer.truth.keys() - used} <= writer.may_be_late
    assert len(used) + sum(records[-1][name] for name in COUNTS) == writer.rows


def ends_a_line():
    return Path("out").read_bytes()[-1:] in (b"", b"\n")
