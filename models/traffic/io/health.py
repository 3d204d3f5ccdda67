"""Screens out dead and stuck stations, and single readings that no road can give.

A station's neighbours tell a fault from a standstill or an empty road. Only the past is used, so a
file and a live source are screened alike.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from filterbench.numerics.arrays import Array

QUANTITIES = ("flow", "speed", "occupancy", "density")
# How long moving traffic can read exactly the same by chance: in seconds, and in intervals.
_REPEATS_OF_SEVERAL, _REPEATS_OF_ONE = (360, 4), (900, 12)
_CROSSING_SECONDS = 120  # Vehicles that have passed a station may take this long to reach the next.
_SIGNIFICANT_VEHICLES = 20
_LIKE_FLOWS = 0.5  # Ramps seldom change the flow by more between two stations.
_JAM_PER_KM = 160.0  # Of one lane: more than any real queue holds.
_USUAL_LANES, _USUAL_KMH, _FASTEST_KMH = 4, 100.0, 130.0
# Above these the traffic is queued, and occupancy or density no longer shows its flow.
_QUEUED_OCCUPANCY, _QUEUED_PER_KM, _QUEUED_KMH = 0.2, 30.0, 50.0
_PER_KM_AT_FULL_OCCUPANCY = 150.0
SOUND, DEAD, STUCK = range(3)


@dataclass
class Screen:
    """Judges one interval after another. All its fields are plain data, for a checkpoint."""

    positions_km: list[float]  # In order along the road, either way.
    interval: float  # s
    #: By station: its last values, how often in a row it has repeated them or seen nothing move,
    #: the vehicles that passed its two neighbours meanwhile (all, and in free flow), and its state.
    last: list[list[float]] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)
    halted: list[int] = field(default_factory=list)
    passed: list[list[float]] = field(default_factory=list)
    state: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.state:
            count = len(self.positions_km)
            self.last, self.passed = [[]] * count, [[0.0] * 4] * count
            self.repeats, self.halted, self.state = [0] * count, [0] * count, [SOUND] * count

    def judge(self, values: Mapping[str, Array]) -> Array:
        """Each station's state now, from each quantity's values (stations,)."""
        return np.asarray(self.judge_all({name: each[None] for name, each in values.items()})[0])

    def judge_all(self, values: Mapping[str, Array]) -> Array:
        """The same for several intervals, (intervals, stations)."""
        seen = _Traffic(values, self.interval)
        states = np.zeros(seen.reports.shape, np.int8)
        for t, measured in enumerate(seen.measured):
            rows, began = measured.tolist(), []
            for s in np.flatnonzero(seen.reports[t]).tolist():
                row, before = rows[s], self.last[s]
                self.last[s], self.repeats[s] = row, self.repeats[s] + 1 if row == before else 0
                # With no count, a queue that reads exactly the same again is standing.
                if seen.vehicles[t, s] == 0 and (not seen.is_guess[t, s] or self.repeats[s]):
                    began += [s] * (not self.halted[s] and seen.was_busy(before))
                    self._watch_halted(seen, t, s)
                    if seen.is_empty[t, s] and seen.was_crowded(before, t, s):
                        self.state[s] = DEAD
                else:
                    self.halted[s], self.state[s] = 0, self._moving_state(seen, t, s)
            self._detect_outage([s for s in began if seen.is_empty[t, s]])
            states[t] = self.state
        judged: Array = states * seen.reports
        return judged

    def _moving_state(self, seen: "_Traffic", t: int, s: int) -> int:
        if not self.repeats[s]:
            return SOUND
        several = sum(value >= 0 for value in self.last[s]) > 1
        seconds, intervals = _REPEATS_OF_SEVERAL if several else _REPEATS_OF_ONE
        needed = max(intervals, seconds / self.interval)
        beside = [n for n in self._neighbours(seen, t, s) if n is not None]
        is_alone = not beside or any(self.repeats[n] < needed / 2 for n in beside)
        return STUCK if self.repeats[s] + 1 >= needed and is_alone else SOUND

    def _neighbours(self, seen: "_Traffic", t: int, s: int) -> list[int | None]:
        """The nearest sound station on each side. One that is as empty as this may be dead too."""
        tells = seen.has_traffic[t] if seen.is_empty[t, s] else seen.reports[t]
        return [
            next((n for n in side if tells[n] and self.state[n] == SOUND), None)
            for side in (range(s - 1, -1, -1), range(s + 1, len(self.state)))
        ]

    def _watch_halted(self, seen: "_Traffic", t: int, s: int) -> None:
        """A station that sees no movement is faulty if vehicles keep passing on both sides."""
        if not self.halted[s]:
            self.passed[s], self.state[s] = [0.0] * 4, SOUND
        self.halted[s] += 1
        if self.state[s] != SOUND or self.halted[s] * self.interval <= _CROSSING_SECONDS:
            return
        passed, overflows, rooms = list(self.passed[s]), [], [0.0]
        beside = self._neighbours(seen, t, s)
        if seen.is_empty[t, s] and len({seen.is_free[t, n] for n in beside if n is not None}) > 1:
            return  # A queue on one side and free traffic on the other: the road may be shut.
        for side, n in enumerate(beside):
            if n is not None:
                passed[side] += float(seen.vehicles[t, n])
                passed[2 + side] += float(seen.vehicles[t, n] * seen.is_free[t, n])
                room = (
                    _JAM_PER_KM
                    * seen.lanes[t, n]
                    * abs(self.positions_km[n] - self.positions_km[s])
                )
                rooms.append(room)
                overflows.append(passed[2 + side] > room + _SIGNIFICANT_VEHICLES)
        self.passed[s], (fewer, more) = passed, sorted(passed[:2])
        # Beside a standstill, one side may count vehicles that join it and the other a ramp's.
        stored = 0 if seen.is_empty[t, s] else max(rooms)
        flows_past = fewer >= max(_SIGNIFICANT_VEHICLES + stored, _LIKE_FLOWS * more)
        if flows_past or (overflows and all(overflows)):
            self.state[s] = DEAD if seen.is_empty[t, s] else STUCK

    def _detect_outage(self, began: list[int]) -> None:
        """Mark adjacent stations dead if they fell to zero faster than traffic could leave."""
        for run in np.split(began, np.flatnonzero(np.diff(began) > 1) + 1) if began else ():
            apart = abs(self.positions_km[run[-1]] - self.positions_km[run[0]])
            if apart > _FASTEST_KMH * self.interval / 3600:
                for s in run:
                    self.state[s] = DEAD


class _Traffic:
    """What the readings say of the traffic, each (intervals, stations)."""

    def __init__(self, values: Mapping[str, Array], interval: float) -> None:
        blank = np.full(next(iter(values.values())).shape, np.nan)
        flow, speed, occupancy, density = given = [values.get(n, blank) for n in QUANTITIES]
        self.measured = np.nan_to_num(np.stack(given, axis=-1), nan=-1)
        self.reports = (self.measured >= 0).sum(axis=-1) > 0
        self.lanes = np.nan_to_num(values.get("lanes", blank), nan=_USUAL_LANES)
        self.is_empty = self.reports & (self.measured.max(axis=-1) <= 0)
        self.is_empty |= (flow == 0) & ~(occupancy > 0) & ~(density > 0)
        self.has_traffic = self.reports & ~self.is_empty
        is_queued = (occupancy > _QUEUED_OCCUPANCY) | (density > _QUEUED_PER_KM * self.lanes)
        self.is_free = ~(is_queued | (speed < _QUEUED_KMH))
        per_km = np.where(
            np.isnan(density), occupancy * _PER_KM_AT_FULL_OCCUPANCY * self.lanes, density
        )
        guessed = per_km * np.where(np.isnan(speed), _USUAL_KMH * self.is_free, speed)
        guessed = np.where(np.isnan(per_km), speed, guessed)  # Only whether anything moves.
        self.is_guess = np.isnan(flow) & ~self.is_empty
        self.vehicles = np.nan_to_num(np.where(np.isnan(flow), guessed, flow)) * interval / 3600
        self._is_brief = interval <= 60
        self._busy_vph = _SIGNIFICANT_VEHICLES / 4 * 3600 / interval

    def was_crowded(self, row: list[float], t: int, s: int) -> bool:
        """Whether the last reading was of a queue, which cannot drain in one short interval."""
        is_dense = bool(row) and (
            row[2] > _QUEUED_OCCUPANCY or row[3] > _QUEUED_PER_KM * self.lanes[t, s]
        )
        return is_dense and self._is_brief and self.was_busy(row)

    def was_busy(self, row: list[float]) -> bool:
        return bool(row) and row[0] >= self._busy_vph


def screened(values: Mapping[str, Array], states: Array) -> dict[str, Array]:
    """The values, with NaN for those of stations that are not sound, and for impossible ones."""
    return {
        name: np.where(states == SOUND, each, np.nan) if name in QUANTITIES else each
        for name, each in possible(values).items()
    }


def note_health(
    values: Mapping[str, Array],
    states: Array,
    names: list[str],
    missing: Counter[str],
    notes: list[str],
) -> None:
    """Count what is blank, and what the screen has left out."""
    measured = np.array([values[name] for name in QUANTITIES if name in values])
    missing["blank"] += int(np.isnan(measured).all(axis=0).sum()) - missing["in gaps"]
    missing["from dead stations"] += int((states == DEAD).sum())
    missing["from stuck ones"] += int((states == STUCK).sum())
    missing.update(count_impossible(values, states == SOUND))
    if bad := [name for name, own in zip(names, states.T, strict=True) if own.any()]:
        notes.append(f"Dead or stuck for a time: {', '.join(bad[:20])}{', ...' * (len(bad) > 20)}.")


# Single readings that no road can give. Each is judged alone, so files and live agree.

# Real 30-second counts reach 3,000 veh/h in a lane, and a jam holds some 160 veh/km.
MOST_VPH_PER_LANE, MOST_PER_KM_PER_LANE, MOST_KMH = 4500.0, 400.0, 250.0
#: What a road may have, where the file does not say.
FEWEST_LANES, MOST_LANES = 1, 10
_CREEPING_VPH_PER_LANE = 150.0  # A full jam that moves at 1 km/h, which may be rounded to 0.
_BUSY_VPH_PER_LANE = 600.0  # These cover a detector for 3 % of the time or more.
_STANDING_OCCUPANCY = 0.25  # A standing queue covers more.
_SPARSE_OCCUPANCY, _COVERED_OCCUPANCY, _FAST_KMH = 0.1, 0.9, 80.0


def impossible(values: Mapping[str, Array]) -> dict[tuple[str, str], Array]:
    """Where a value cannot be right, by its quantity and the words under which it is counted."""
    blank = np.full(next(iter(values.values())).shape, np.nan)
    flow, speed, occupancy, density, lanes = (
        values.get(name, blank) for name in ("flow", "speed", "occupancy", "density", "lanes")
    )
    widest = np.nan_to_num(lanes, nan=MOST_LANES)
    too_many = flow > MOST_VPH_PER_LANE * widest
    flow = np.where(too_many, np.nan, flow)
    is_sparse = (occupancy < _SPARSE_OCCUPANCY) & (flow > 0)
    is_sparse |= np.isnan(flow) & (occupancy > 0) & (occupancy < _STANDING_OCCUPANCY)
    moves = (flow > _CREEPING_VPH_PER_LANE * np.nan_to_num(lanes, nan=2)) | is_sparse
    is_fast = (speed > _FAST_KMH) & (speed <= MOST_KMH)
    return {
        ("speed", "speeds of 0 beside moving traffic"): (speed == 0) & moves,
        ("speed", "speeds that no traffic reaches"): speed > MOST_KMH,
        ("flow", "flows that the lanes cannot carry"): too_many,
        ("flow", "counts of 0 beside moving traffic"): (
            (flow == 0) & is_fast & (occupancy > _SPARSE_OCCUPANCY / 2)
        ),
        ("occupancy", "occupancies of 0 beside busy traffic"): (
            (occupancy == 0) & (flow > _BUSY_VPH_PER_LANE * widest)
        ),
        ("occupancy", "full occupancies at speed"): (occupancy > _COVERED_OCCUPANCY) & is_fast,
        ("density", "densities that the lanes cannot hold"): (
            density > MOST_PER_KM_PER_LANE * widest
        ),
    }


def possible(values: Mapping[str, Array]) -> dict[str, Array]:
    """The values, with NaN for the impossible ones."""
    kept = dict(values)
    for (name, _), wrong in impossible(values).items():
        if wrong.any():
            kept[name] = np.where(wrong, np.nan, kept[name])
    return kept


def count_impossible(values: Mapping[str, Array], among: Array) -> dict[str, int]:
    """How many there are of each kind, where `among` is true."""
    counts = {why: int((wrong & among).sum()) for (_, why), wrong in impossible(values).items()}
    return {why: count for why, count in counts.items() if count}
