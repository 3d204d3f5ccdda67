"""Each row's first value says when it was truly measured, so a test sees where it ends up."""

import json

import numpy as np
import pytest

from filterbench._compat.checkpoints import upgraded_feed
from filterbench.models.traffic.commands.live.intervals import Intervals, Outage

SECONDS, YEAR = 60, 525_600


def rows(stations, times, ahead=lambda t, s: 0):
    return [(t + ahead(t, s), s, t) for t in times for s in range(stations)]


def gathered(stations, given, patience=2, new_file_at=None):
    """The `Intervals`, and for each closed interval its stated time and its stations' values."""
    intervals, closed = Intervals(stations, SECONDS, patience), []

    def keep(results):
        for each in results:
            if not isinstance(each, Outage):
                closed.append([intervals.start / SECONDS + intervals.closed - 1, *each["flow"]])

    for count, (stamp, station, value) in enumerate(given):
        intervals.past.is_new_file |= count == new_file_at
        keep(intervals.take(stamp * SECONDS, station, [value] * 5))
        if count % 37 == 0:  # As if it were killed and resumed.
            intervals = Intervals.from_plain(json.loads(json.dumps(intervals.plain())))
    keep(intervals.flush())
    closed = np.array(closed)
    left_out = intervals.late_rows + intervals.stray_rows + intervals.repeated_rows
    assert np.isfinite(closed[:, 1:]).sum() + left_out == len(given)
    return intervals, closed[:, 0], closed[:, 1:]


def whole(times, stations):
    return np.tile(np.array(times, float)[:, None], stations)


def test_late_repeated_missing_and_stray_rows():
    given = [(0, 0), (1, 0), (0.03, 1), (1, 0), (0, 0), (3e5, 1), (2, 0), (3, 1), (3, 0), (1, 1)]
    given += [(100, 0), (100, 1)]
    intervals, _, values = gathered(2, [(*row, k) for k, row in enumerate(given)], patience=1)
    np.testing.assert_array_equal(values[:4], [[0, 2], [3, np.nan], [6, np.nan], [8, 7]])
    np.testing.assert_array_equal(values[4:], [[np.nan] * 2] * 96 + [[10, 11]])
    assert (intervals.late_rows, intervals.stray_rows, intervals.repeated_rows) == (2, 1, 1)


def test_a_slip_in_the_very_first_row_does_not_set_the_clock():
    intervals, times, _ = gathered(1, [(1440, 0, 0), (0, 0, 0), (1, 0, 1)], patience=0)
    assert (times.tolist(), intervals.stray_rows) == ([0, 1], 1)


@pytest.mark.parametrize("stations", [1, 2, 6])
@pytest.mark.parametrize("slip", [8, YEAR])
def test_one_wrong_time_for_all_stations_costs_only_its_rows(stations, slip):
    intervals, times, _ = gathered(
        stations, rows(stations, range(40), lambda t, _: slip * (t == 20))
    )
    assert times.tolist() == list(range(40))
    assert (intervals.late_rows, intervals.stray_rows) == (0, stations)


@pytest.mark.parametrize(("stations", "odd"), [(2, 0), (2, 1), (3, 1), (6, 0), (6, 2), (6, 5)])
@pytest.mark.parametrize("off", [5, 60, YEAR, -5, -60, -YEAR])
def test_one_clock_that_jumps_and_is_mended_is_corrected_meanwhile(stations, odd, off):
    given = rows(stations, range(90), lambda t, s: off * (s == odd and 30 <= t < 60))
    _, times, values = gathered(stations, given)
    assert times.tolist() == list(range(90))
    # A clock that goes back costs the two rows that it takes to be sure.
    expected = whole(range(90), stations)
    expected[30:32, odd] = np.nan if off < 0 else expected[30:32, odd]
    np.testing.assert_array_equal(values, expected)


@pytest.mark.parametrize(("stations", "odd"), [(2, 0), (2, 1), (6, 0), (6, 3)])
@pytest.mark.parametrize("off", [5, 1440])
def test_a_clock_that_is_fast_from_the_start(stations, odd, off):
    _, times, values = gathered(stations, rows(stations, range(40), lambda _, s: off * (s == odd)))
    assert times.tolist() == list(range(40))
    np.testing.assert_array_equal(values, whole(range(40), stations))


@pytest.mark.parametrize("rate", [0.02, -0.02])
def test_a_drifting_clock_leaves_the_others_alone(rate):
    _, _, values = gathered(3, rows(3, range(600), lambda t, s: rate * t * (s == 1)))
    np.testing.assert_array_equal(values[:600, [0, 2]], whole(range(600), 2))
    assert np.nanmax(abs(values[:600, 1] - values[:600, 0])) <= 4


def test_rows_that_are_delayed_on_the_way_are_late_and_never_taken_for_new():
    given = [(t - 10 * (s == 1 and t >= 20), s) for t in range(60) for s in range(4)]
    given = [(t, s, t) for k, (t, s) in enumerate(given) if (t, s) not in given[:k]]
    intervals, _, values = gathered(4, given)
    assert np.isnan(values[20:, 1]).all()
    assert intervals.late_rows == 30


@pytest.mark.parametrize("stations", [1, 2, 6])
@pytest.mark.parametrize("off", [-7, -60, -300, -50 * YEAR])
def test_when_all_clocks_go_back_the_time_does_too_and_no_row_is_lost(stations, off):
    _, times, values = gathered(stations, rows(stations, range(150), lambda t, _: off * (t >= 80)))
    assert times.tolist() == [t + off * (t >= 80) for t in range(150)]
    np.testing.assert_array_equal(values, whole(range(150), stations))


@pytest.mark.parametrize("stations", [1, 2, 6])
def test_all_clocks_leap_a_year_and_come_back(stations):
    given = rows(stations, range(90), lambda t, _: YEAR * (30 <= t < 45))
    _, times, values = gathered(stations, given)
    is_read = np.isfinite(values[:, 0])
    assert times[is_read].tolist() == [t + YEAR * (30 <= t < 45) for t in range(90)]
    np.testing.assert_array_equal(values[is_read], whole(range(90), stations))


@pytest.mark.parametrize("off", [60, -60])
def test_the_time_follows_most_clocks_and_the_rest_are_corrected(off):
    _, times, values = gathered(6, rows(6, range(140), lambda t, s: off * (t >= 80 and s > 1)))
    assert times[-1] == 139 + off
    np.testing.assert_array_equal(values[-50:], whole(range(90, 140), 6))


@pytest.mark.parametrize("again", [range(1000), range(990, 1000), range(-300, 1000)])
def test_rows_that_are_sent_again_are_not_used_again(again):
    given = rows(2, [*range(1000), *again, *range(1000, 1010)])
    intervals, _, values = gathered(2, given, new_file_at=2000 if again[0] < 0 else None)
    np.testing.assert_array_equal(values, whole(range(1010), 2))
    assert intervals.late_rows == 2 * len(again)
    assert len(intervals.past.samples) <= 400


@pytest.mark.parametrize("stations", [1, 6])
@pytest.mark.parametrize(("gap", "lines"), [(300, 300), (30_000, 2), (100 * YEAR, 2)])
def test_an_outage_of_any_length(stations, gap, lines):
    read = [*range(10), *range(10 + gap, 20 + gap)]
    _, times, values = gathered(stations, rows(stations, read))
    assert len(times) == 20 + lines  # Two, for which rows might still have come.
    np.testing.assert_array_equal(values[np.isin(times, read)], whole(read, stations))


def test_the_last_station_that_reports_keeps_the_time():
    given = [row for row in rows(6, range(60)) if row[1] == 4 or not 20 <= row[0] < 50]
    intervals = Intervals(6, SECONDS, 2)
    for stamp, station, value in given[: 20 * 6 + 20]:
        list(intervals.take(stamp * SECONDS, station, [value] * 5))
    assert intervals.closed == 37
    assert np.isfinite(gathered(6, given)[2]).sum() == len(given)


@pytest.mark.parametrize("seed", range(20))
def test_any_rows_are_each_used_or_counted(seed):
    rng = np.random.default_rng(seed)
    stations, given = int(rng.integers(1, 6)), []
    off = np.zeros(stations)
    for t in range(200):
        if rng.random() < 0.08:
            off[rng.random(stations) < rng.random() + 0.3] += rng.choice(
                [-900, -30, -4, 4, 30, 900]
            )
        for s in rng.permutation(stations)[rng.random(stations) < 0.9]:
            slip = rng.integers(-50, 50) * (rng.random() < 0.05)
            given.append((t + off[s] + slip, int(s), len(given)))
    _, _, values = gathered(stations, given, patience=int(rng.integers(4)))
    used = values[np.isfinite(values)]
    assert len(set(used)) == len(used) > len(given) / 3


@pytest.mark.parametrize(("start", "leap", "closed"), [(None, 600, 4), (0, 100, 104)])
def test_the_unconfirmed_row_of_an_earlier_releases_checkpoint_is_kept(start, leap, closed):
    old = {"stations": 1, "seconds": SECONDS, "patience": 0, "start": start, "closed": 0}
    old |= {"waiting": [], "leap": [leap, 0, *[7] * 5], "late_rows": 0, "stray_rows": 0}
    setup = {"layout": {"header_lines": 1}, "options": {"decimal": None}}
    extra = upgraded_feed({"intervals": old, "setup": setup, "offset": 0, "fingerprint": 0})
    intervals, first = Intervals.from_plain(extra["intervals"]), 10 if start is None else leap
    found = [each for k in (1, 2, 3) for each in intervals.take((first + k) * SECONDS, 0, [k] * 5)]
    assert (len(found), [each["flow"][0] for each in found[-4:]]) == (closed, [7, 1, 2, 3])
