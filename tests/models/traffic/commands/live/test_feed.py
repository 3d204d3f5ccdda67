import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from filterbench.errors import InputError
from filterbench.io.delimited import find_header
from filterbench.models.traffic.commands.live.feed import Feed
from filterbench.models.traffic.commands.live.intervals import Intervals
from filterbench.models.traffic.commands.live.setup import _in_one_layout
from filterbench.models.traffic.io.formats import header_rule
from filterbench.models.traffic.io.options import DetectorOptions

HEADER, ROW = "time,station,count,speed_kmh\n", "2024-05-01T08:00Z,a,10,90\n"


def parsed(*pieces, seconds=60, **options):
    """Each row's time, station, flow and speed, and the feed. It restarts before each piece."""
    options, intervals, found, kept = DetectorOptions(**options), Intervals(2, seconds, 2), [], None
    for piece in (HEADER, *pieces):
        feed = Feed(find_header(HEADER, header_rule(options)), options, ["a", "b"], False, print)
        if kept:
            feed.restore(json.loads(kept), True)
        for time, station, values in feed.rows(piece.lstrip("^"), piece[0] == "^", intervals):
            list(intervals.take(time, station, values))
            found.append((time, station, *values[:2]))
        kept = json.dumps(feed.plain())
    return found, feed


@pytest.mark.parametrize("new_file", ["^", ""], ids=["in a new file", "in mid-stream"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,station,speed_kmh,count\n", "2024-05-01T08:01Z,a,80.5,20\n"),
        ("station;flow_vph;note;speed_kmh;time\n", "a;1200;x;80,5;2024-05-01T08:01Z\n"),
        ("", "2024-05-01T08:01Z,a,20,80.5\n"),
    ],
)
def test_rows_are_read_by_the_latest_header(new_file, header, row):
    found, feed = parsed(ROW, new_file + header + row, row, decimal="point")
    assert [each[2:] for each in found] == [(600, 90), (1200, 80.5), (1200, 80.5)]
    assert feed.unreadable == 0


def test_the_first_intervals_calibrate_by_their_own_header():
    options = DetectorOptions()
    text = f"{HEADER}{ROW}speed_kmh;time;station;count\n90;2024-05-01T08:00Z;a;10\n"
    layout = find_header(text, header_rule(options))
    assert _in_one_layout(text, layout, options) == f"{HEADER}{ROW}\n{ROW}"


@pytest.mark.parametrize(
    ("header", "message"),
    [("when,where,v,n", "has the header 'when,"), ("time,station,speed,count", "say its unit")],
)
def test_a_new_header_that_cannot_be_used_is_refused(header, message):
    with pytest.raises(InputError, match=message):
        parsed(ROW, f"^{header}\n{ROW}")


def test_rows_that_are_left_out_are_counted():
    quoted = ROW.replace(",a,", ',"a,') + ROW + ROW.replace(",a,", ',a",')
    found, feed = parsed(ROW * 2, ROW.replace(",a,", ",c,") + ROW.replace("Z", ""), quoted)
    assert len(found) + feed.unreadable + feed.unknown == 7
    assert len(found) == 3


@pytest.mark.parametrize("minutes", [1, 5, 15])
@pytest.mark.parametrize("day", [(3, 10), (11, 3)], ids=["forward", "back"])
@pytest.mark.parametrize("size", [7, 1000])
def test_local_times_across_a_change_of_the_clocks(day, minutes, size):
    start, zone = datetime(2024, *day, 5, 30, tzinfo=UTC), "America/Chicago"
    times = [start + timedelta(minutes=k) for k in range(0, 180, minutes)]
    rows = [f"{t.astimezone(ZoneInfo(zone)):%F %R},{s},10,90\n" for t in times for s in "ab"]
    pieces = ["".join(rows[k : k + size]) for k in range(0, len(rows), size)]
    found, _ = parsed(*pieces, seconds=60 * minutes, timezone=zone)
    assert [each[0] for each in found] == [t.timestamp() for t in times for _ in "ab"]


def test_times_with_no_date_pass_midnight():
    found, _ = parsed("23:58,a,1,9\n23:59,a,1,9\n", "00:00,a,1,9\n23:59,b,1,9\n")
    assert [each[0] / 60 for each in found] == [1438, 1439, 1440, 1439]


def test_a_value_that_is_no_number_is_named(capsys):
    parsed(ROW.replace("90", '"90,5"'), decimal="point")
    assert "line 2: speed_kmh is '90,5'" in capsys.readouterr().out
